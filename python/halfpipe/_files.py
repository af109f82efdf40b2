"""Conversion of files and folders, as the command's `convert` does it."""

from __future__ import annotations

import json
import os
import re
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from . import _native
from ._arrays import as_array, contiguous_bits, format_named, format_of, is_tensor
from ._errors import Error, Warning
from ._settings import Keywords, resolve

if TYPE_CHECKING:
    from typing_extensions import Unpack

Path: TypeAlias = str | os.PathLike[str]
Names: TypeAlias = str | Sequence[str] | None


def convert_file(
    input: Path | Sequence[Path] | Any,
    output: Path,
    *,
    to: object = None,
    from_: object = None,
    shape: Sequence[int] | None = None,
    ext: str | None = None,
    keep: Names = None,
    convert_all: bool = False,
    dequantize: bool = False,
    quantize: str | None = None,
    scale_rule: str | None = None,
    only: Names = None,
    verify: bool = False,
    fail_on: Names = None,
    part: str | int | None = None,
    channels: Names = None,
    level: int | None = None,
    layer: int | None = None,
    flip: bool = False,
    cube: bool | int = False,
    projection: str | None = None,
    array: bool = False,
    resize: int | str | tuple[int, int] | None = None,
    mips: bool = False,
    compression: str | None = None,
    zstd: int | None = None,
    loss_map: Path | None = None,
    preview: Path | None = None,
    max_memory: int | str | None = None,
    **keywords: Unpack[Keywords],
) -> dict[str, Any]:
    """Converts a file, a model's folder, a list of faces or layers, or an array of pixels.

    The keywords are the flags of `halfpipe convert`, and the result has the fields of its JSON.
    The output appears whole or not at all.
    """
    device, options = resolve(**keywords)
    pixels, paths = None, []
    if isinstance(input, np.ndarray) or is_tensor(input):
        if from_ is not None or shape is not None or array:
            raise ValueError("from_=, shape= and array=True are for files, not for pixels")
        values = as_array(input)
        from_, shape, pixels = format_of(values.dtype), values.shape, contiguous_bits(values)
    else:
        several: Sequence[Any] = input if isinstance(input, list | tuple) else [input]
        paths = [os.fsdecode(path) for path in several]
    if not isinstance(array, bool):
        raise TypeError(f"array={array!r}: expected True or False")
    settings = {
        "ext": ext,
        "to": to if to is None or isinstance(to, str) else format_named(to),
        "from_": None if from_ is None else format_named(from_),
        "shape": shape,
        "keep": _listed(keep),
        "convert_all": convert_all,
        "dequantize": dequantize,
        "quantize": quantize,
        "scale_rule": scale_rule,
        "only": _listed(only),
        "verify": verify,
        "fail_on": _listed(fail_on, ","),
        "part": str(part) if type(part) is int else part,
        "channels": _listed(channels, ","),
        "level": level,
        "layer": layer,
        "flip": flip,
        "cube": cube,
        "projection": projection,
        "resize": _sides(resize),
        "mips": mips,
        "compression": compression,
        "zstd": zstd,
        "loss_map": loss_map,
        "preview": preview,
        "max_memory": _bytes(max_memory) if isinstance(max_memory, str) else max_memory,
    }
    given = {name: value for name, value in settings.items() if value is not None}
    names = {"input": paths[0] if paths else None, "output": os.fsdecode(output)}
    try:
        found = _native.convert_file(
            device, options, paths, pixels, array, os.fsdecode(output), given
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


def _listed(names: Names, separator: str | None = None) -> Sequence[str] | None:
    if not isinstance(names, str):
        return names
    return names.split(separator) if separator else [names]


def _sides(size: int | str | tuple[int, int] | None) -> Sequence[int] | None:
    """A width, or a width and a height."""
    if not isinstance(size, str):
        return size if size is None or isinstance(size, tuple | list) else [size]
    if not re.fullmatch(r"\d+([xX]\d+)?", size):
        raise ValueError(f"resize={size!r}: expected a width, or a size such as (1024, 512)")
    return [int(side) for side in size.lower().split("x")]


def _bytes(size: str) -> int:
    parts = re.fullmatch(r"(\d+(?:\.\d*)?) *([KMGT]?)I?B?", size.upper())
    if not parts:
        raise ValueError(f'max_memory={size!r}: expected bytes, or a size such as "512M"')
    return int(float(parts[1]) * 1024 ** " KMGT".index(parts[2] or " "))
