"""Turns the keywords of a job on files into the text that the command's flags would be given."""

from __future__ import annotations

import operator
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from . import _native
from ._arrays import format_named
from .typing import FileKeywords

# For each keyword: what its flag takes, and its help.
_SETTINGS = _native.settings()
TAKES = {name: takes for name, takes, _ in _SETTINGS}
HELP = {name: text for name, _, text in _SETTINGS}


def flags(keywords: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Each of these keywords that is a flag, once for each of its values."""
    given = [name for name in keywords if name in TAKES and keywords[name] is not None]
    return [(name, text) for name in given for text in _texts(name, keywords[name])]


def _texts(name: str, value: Any) -> Iterator[str]:
    takes = TAKES[name]
    if takes in ("switch", "optional") and isinstance(value, bool | np.bool_):
        yield "true" if value else "false"
    elif takes == "switch":
        raise TypeError(f"{name} must be True or False, not {type(value).__name__}")
    elif takes == "list" and isinstance(value, str):
        yield from value.split(",")
    elif name in ("to", "from_") and not isinstance(value, str):
        yield format_named(value)
    elif name == "resize" and isinstance(value, tuple | list):
        yield "x".join(_text(name, side) for side in value)
    elif (
        takes in ("list", "repeated") and isinstance(value, Iterable) and not isinstance(value, str)
    ):
        yield from (_text(name, item) for item in value)
    else:
        yield _text(name, value)


def _text(name: str, value: Any) -> str:
    if isinstance(value, str | os.PathLike):
        return os.fsdecode(value)
    if hasattr(value, "__index__") and not isinstance(value, bool):
        return str(operator.index(value))
    takes_fractions = "float" in str(FileKeywords.__annotations__.get(name))
    if isinstance(value, float | np.floating) and takes_fractions:
        return repr(float(value))
    raise TypeError(f"{name} cannot be {type(value).__name__}: {HELP[name]}")
