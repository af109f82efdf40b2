"""Jobs on files: converting, inspecting and reading them."""

from __future__ import annotations

import json
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _native
from ._arrays import FORMATS, TYPES, Array, dtype_for, type_name
from ._convert import convert
from ._ends import Target, source_of, target_of
from ._errors import Error, Warning
from ._flags import HELP, flags
from ._help import DEVICES, OPTIONS, TO, check_keywords, documented
from ._settings import resolve
from .typing import ReadKeywords

if TYPE_CHECKING:
    from typing import IO

    from typing_extensions import Unpack

    from .typing import FileKeywords, FormatLike, Path

_PROGRESS = {"progress": "A function that is given the work done, and the total if it is known."}
_KEYWORDS = HELP | _PROGRESS | OPTIONS | DEVICES
_READ_KEYWORDS = {
    name: _KEYWORDS[name] for name in _KEYWORDS if name in ReadKeywords.__annotations__
}

# The types of safetensors that NumPy spells otherwise. Those of integers differ only in length.
_OTHER_TYPES = {
    "c64": "complex64",
    "f8_e8m0": "float8_e8m0fnu",
    "f8_e4m3fnuz": "float8_e4m3fnuz",
    "f8_e5m2fnuz": "float8_e5m2fnuz",
}
_INTEGERS = {
    f"{kind[0]}{bits}": f"{kind}{bits}" for kind in ("int", "uint") for bits in (8, 16, 32, 64)
}


@documented(_KEYWORDS)
def convert_file(
    input: object, output: Path | IO[bytes], **keywords: Unpack[FileKeywords]
) -> dict[str, Any]:
    """Converts a file, a model's folder, an array of pixels, or a list of faces or layers.

    A file is a path or a binary file object. The keywords are the flags of `halfpipe convert`, and
    the result has the fields of its JSON. A file at a path appears whole or not at all.
    """
    check_keywords("convert_file", keywords, _KEYWORDS)
    return _run("convert_file", input, target_of(output, keywords.get("ext")), keywords)


@documented({name: _KEYWORDS[name] for name in _KEYWORDS if name != "progress"})
def inspect(source: object, **keywords: Unpack[FileKeywords]) -> dict[str, Any]:
    """What a file, a model's folder or an array holds, and what converting it would lose.

    The result is that of `halfpipe inspect --json`. Warnings are in its "notices", and not issued.
    """
    check_keywords("inspect", keywords, [name for name in _KEYWORDS if name != "progress"])
    return _run("inspect", source, Target("nothing"), keywords)


@documented(TO | _READ_KEYWORDS)
def read(
    source: object, *, to: FormatLike | None = None, **keywords: Unpack[ReadKeywords]
) -> Array:
    """A picture, a texture or a tensor in a file, as a NumPy array.

    The values are exact and have their own type, unless `to` is given: f32 for packed colour and
    Radiance, and f16 for BC6H. A picture's axes are rows, columns and channels. A texture has its
    faces or layers before them, and gives its first level unless `level` chooses another.
    """
    check_keywords("read", keywords, [*_READ_KEYWORDS, "to"])
    made: list[Array] = []

    def make(stored: str, shape: list[int]) -> Array:
        made[:] = [np.empty(shape, _dtype(stored))]
        return made[0]

    _run("read", source, Target("array", make), {**keywords, "to": to})
    if to is None and keywords.keys() & OPTIONS.keys() and type_name(made[0].dtype) in FORMATS:
        # Values in their own type were copied, so the policies have yet to act on them.
        policies: Any = {name: value for name, value in keywords.items() if name in OPTIONS}
        return convert(made[0], made[0].dtype, **policies)
    return made[0]


def _dtype(stored: str) -> np.dtype[Any]:
    """The dtype for the name that Rust gives the type of a tensor."""
    if type_ := (TYPES | _INTEGERS | _OTHER_TYPES).get(stored):
        return dtype_for(type_, False)
    if stored != "bool" and stored[0] not in "<>|=":
        raise Error(f"NumPy has no type for a tensor of {stored}", "Unsupported")
    return np.dtype(stored)


def _run(
    function: str, input: object, target: Target, keywords: Mapping[str, Any]
) -> dict[str, Any]:
    settings = dict(keywords)
    shared = {name: settings.pop(name) for name in [*OPTIONS, *DEVICES] if name in settings}
    progress = settings.pop("progress", None)
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function, not {type(progress).__name__}")
    source = source_of(input, settings)
    settings |= source.keywords | {"array": None, "ext": settings.get("ext") or target.extension}
    # Memory stays in memory, and does not wait in a temporary file for a stream to take it.
    kind = "memory" if target.kind == "stream" and source.is_in_memory else target.kind
    names = {"input": source.name, "output": target.name}
    try:
        fields, notices = _native.run_job(
            *resolve(function, shared),
            flags(settings),
            (source.native, source.is_layers),
            (target.native, kind),
            progress,
        )
    except Error as error:
        if refused := vars(error).pop("found", None):
            error.outcome = names | json.loads(refused[0])
            _warn(source.name, refused[1])
        raise
    if function != "inspect":
        _warn(source.name, notices)
    return {**names, **json.loads(fields)}


def _warn(name: str | None, notices: list[tuple[str, str]]) -> None:
    for kind, message in notices:
        warnings.warn(Warning(f"{name}: {message}" if name else message, kind), stacklevel=4)
