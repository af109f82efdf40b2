"""The two ends of a job on files, each a path, a file object or memory, in the form that Rust takes."""

from __future__ import annotations

import io
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._arrays import contiguous_bits, floats_of

# No system takes a longer path.
_LONGEST_PATH = 32767


@dataclass
class Source:
    # A list of paths, a list of contiguous arrays, or a file object.
    native: Any
    is_layers: bool
    is_in_memory: bool = False
    name: str | None = None
    # What the job must be told of an array.
    keywords: dict[str, Any] = field(default_factory=dict)


@dataclass
class Target:
    # As `_native.run_job` lists them.
    kind: str
    native: Any = None
    name: str | None = None
    extension: str | None = None


def source_of(input: Any, keywords: Mapping[str, Any]) -> Source:
    is_layers = keywords.get("array", False)
    if not isinstance(is_layers, bool):
        raise TypeError(f"array must be True or False, not {type(is_layers).__name__}")
    makes_cube = any(keywords.get(name) for name in ("cube", "specular", "diffuse"))
    # Nested lists of numbers are one array.
    is_list = isinstance(input, list | tuple) and not any(
        isinstance(it, list | tuple | int | float) for it in input[:1]
    )
    items = list(input) if is_list else [input]
    if not items or len(items) > 1 and not is_layers and not (len(items) == 6 and makes_cube):
        raise ValueError("a list of inputs is six faces with cube=True, or layers with array=True")

    # Bytes are values if from_ says what they hold and they cannot be a path.
    is_raw = (
        isinstance(items[0], bytes)
        and keywords.get("from_") is not None
        and not os.path.exists(items[0])
    )
    if isinstance(items[0], str | bytes | os.PathLike) and not is_raw:
        paths = [_path(item, "input") for item in items]
        return Source(paths, is_layers, name=paths[0])
    if hasattr(items[0], "read"):
        for item in items:
            _check_binary(item, "read")
        if len(items) == 1 and not is_layers and not isinstance(items[0], io.BytesIO):
            return Source(items[0], False, name=_name(items[0]))
        return Source([np.frombuffer(item.read(), np.uint8) for item in items], is_layers, True)

    arrays, formats = zip(*(floats_of(item, keywords.get("from_")) for item in items), strict=True)
    if keywords.get("shape") is not None:
        arrays = tuple(array.reshape(keywords["shape"]) for array in arrays)
    # `read` gives faces and layers along the first axis.
    first = arrays[0]
    if (
        not is_list
        and first.size
        and (is_layers and first.ndim > 2 or makes_cube and first.ndim == 4 and len(first) == 6)
    ):
        arrays = tuple(first)
    if len({*formats}) > 1 or len({array.shape for array in arrays}) > 1:
        raise ValueError("the arrays of a list must all have the same shape and type")
    described = {"from_": formats[0], "shape": arrays[0].shape or (1,)}
    return Source([*map(contiguous_bits, arrays)], is_layers, True, keywords=described)


def target_of(output: Any, extension: str | None) -> Target:
    if not hasattr(output, "write"):
        path = _path(output, "output")
        return Target("path", path, path)
    _check_binary(output, "write")
    name = _name(output)
    if not (extension := extension or os.path.splitext(name or "")[1]):
        raise ValueError('a file object does not say what to write: pass a format, as in ext="exr"')
    return Target("memory" if isinstance(output, io.BytesIO) else "stream", output, name, extension)


def _path(path: Any, role: str) -> str:
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"the {role} must be a path or a file object, not {type(path).__name__}")
    text = os.fsdecode(path)
    if "\0" in text or len(text) > _LONGEST_PATH or isinstance(path, bytes) and "\n" in text:
        advice = "if it is the content of a file, pass it as io.BytesIO(content)"
        raise ValueError(f"the {role}, of length {len(text)}, is no path: {advice}")
    return text


def _check_binary(file: Any, method: str) -> None:
    if isinstance(file, io.TextIOBase) or not hasattr(file, method):
        raise TypeError(f'expected a binary file object, as open(path, "{method[0]}b") gives')


def _name(file: Any) -> str | None:
    name = getattr(file, "name", None)
    return name if isinstance(name, str) else None
