"""Tells users which keywords a function takes: in `help()`, and when one is mistyped."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeVar, get_args

from . import typing as types

Function = TypeVar("Function", bound=Callable[..., Any])


def choices(literal: object) -> str:
    return ", ".join(f'"{name}"' for name in get_args(literal))


OPTIONS = {
    "round": f"Which neighbour an inexact value takes: {choices(types.Rounding)}.",
    "overflow": f"What becomes of a value that is too large: {choices(types.Overflow)}.",
    "nan": f"What becomes of a NaN: {choices(types.Nan)}.",
    "subnormals": f"What becomes of a subnormal result: {choices(types.Subnormals)}.",
    "method": f"The algorithm for f16 and f32, which changes no bit: {choices(types.Method)}.",
}
DEVICES = {
    "device": f"Where the work is done, which changes no bit: {choices(types.Device)}.",
    "backend": 'The GPU back ends to use: "vulkan", "metal", "dx12", "gl".',
    "adapter": "A part of the name of the GPU to use, as `devices()` lists it.",
    "threads": "The most threads to use. The default is one for each core.",
}
TO = {"to": f"The format of the results: a dtype, or {choices(types.Format)}."}
FROM = {"from_": "The format that bare bytes or integers hold."}
OUT = {"out": "An array or a tensor of the results' type and shape, which takes them."}


def documented(arguments: Mapping[str, str]) -> Callable[[Function], Function]:
    """Adds a paragraph for each of `arguments` to a function's docstring."""

    def decorate(function: Function) -> Function:
        # Python 3.13 and later remove a docstring's indentation, so this does too.
        summary = (function.__doc__ or "").replace("\n    ", "\n").rstrip()
        listed = "".join(f"\n{name}\n    {text}" for name, text in arguments.items())
        function.__doc__ = f"{summary}\n\nArguments\n---------{listed}"
        return function

    return decorate


def check_keywords(function: str, given: Iterable[str], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            from difflib import get_close_matches

            nearest = get_close_matches(name, known, 1)
            advice = f"did you mean {nearest[0]!r}?" if nearest else f"it takes {', '.join(known)}"
            raise TypeError(f"{function}() got an unexpected keyword argument {name!r}: {advice}")
