"""Conversion of files and folders, as the command's `convert` does it."""

from __future__ import annotations

import json
import os
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _native
from ._arrays import contiguous_bits, floats_of, is_tensor
from ._errors import Error, Warning
from ._flags import HELP, flags
from ._help import DEVICES, OPTIONS, check_keywords, documented
from ._settings import resolve

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from .typing import FileKeywords, Path

_KEYWORDS = HELP | OPTIONS | DEVICES


@documented(_KEYWORDS)
def convert_file(input: object, output: Path, **keywords: Unpack[FileKeywords]) -> dict[str, Any]:
    """Converts a file, a model's folder, a list of faces or layers, or an array of pixels.

    The keywords are the flags of `halfpipe convert`, and the result has the fields of its JSON.
    The output appears whole or not at all.
    """
    check_keywords("convert_file", keywords, _KEYWORDS)
    settings: dict[str, Any] = dict(keywords)
    shared = {name: settings.pop(name) for name in [*OPTIONS, *DEVICES] if name in settings}
    device, options = resolve("convert_file", **shared)
    pixels, paths, array = None, [], settings.pop("array", False)
    if isinstance(input, np.ndarray) or is_tensor(input):
        values, format_ = floats_of(input, settings.get("from_"))
        settings |= {"from_": format_, "shape": values.shape}
        pixels = contiguous_bits(values)
    else:
        several: Any = input if isinstance(input, list | tuple) else [input]
        paths = [os.fsdecode(path) for path in several]
    names = {"input": paths[0] if paths else None, "output": os.fsdecode(output)}
    try:
        found = _native.convert_file(
            device, options, paths, pixels, array, os.fsdecode(output), flags(settings)
        )
    except Error as error:
        if refused := vars(error).pop("found", None):
            error.outcome = _outcome(names, *refused)
        raise
    return _outcome(names, *found)


def _outcome(names: dict[str, Any], fields: str, notices: list[tuple[str, str]]) -> dict[str, Any]:
    for kind, message in notices:
        text = f"{names['input']}: {message}" if names["input"] else message
        warnings.warn(Warning(text, kind), stacklevel=3)
    return {**names, **json.loads(fields)}
