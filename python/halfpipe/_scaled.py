"""Scaled floats: fp8, MXFP8, MXFP4 and NVFP4, in both directions."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic

import numpy as np

from . import _native
from ._arrays import (
    DTYPES,
    Array,
    Values,
    as_array,
    bits,
    checked_out,
    contiguous_bits,
    format_named,
    format_of,
    like,
)
from ._errors import Warning
from ._settings import DeviceKeywords, Keywords, resolve

if TYPE_CHECKING:
    from typing_extensions import Unpack

_BYTES = np.dtype(np.uint8)
# For each scheme: the types of the codes and of the scales, and the codes in a byte.
_STORAGE: dict[str, tuple[np.dtype[Any], np.dtype[Any], int]] = {
    "fp8": (DTYPES["f8e4m3"], DTYPES["f32"], 1),
    "fp8-block": (DTYPES["f8e4m3"], DTYPES["f32"], 1),
    "fp8-tensor": (DTYPES["f8e4m3"], DTYPES["f32"], 1),
    "mxfp8": (DTYPES["f8e4m3"], _BYTES, 1),
    "mxfp4": (_BYTES, _BYTES, 2),
    "nvfp4": (_BYTES, DTYPES["f8e4m3"], 2),
}

# About so many values are converted between two looks for Ctrl-C, or copied at a time.
_BAND_VALUES = 1 << 21


@dataclass(frozen=True, eq=False)
class Scaled(Generic[Values]):
    """Codes and their scales. 4-bit codes lie two to a byte, the even index in the low nibble."""

    scheme: str
    codes: Values
    scales: Values
    # NVFP4's scale for the whole tensor, which multiplies.
    tensor_scale: float | None = None
    # The RMS of the error over the RMS of the values.
    relative_error: float = math.nan
    report: _native.Report = field(default_factory=_native.Report)


def quantize(
    values: Values,
    scheme: str,
    *,
    scale_rule: str | None = None,
    **keywords: Unpack[DeviceKeywords],
) -> Scaled[Values]:
    """Quantises along the last axis, to "fp8", "fp8-block", "fp8-tensor", "mxfp8", "mxfp4" or "nvfp4"."""
    if unknown := keywords.keys() - DeviceKeywords.__optional_keys__:
        raise TypeError(f"quantize() got an unexpected keyword argument {unknown.pop()!r}")
    device, _ = resolve(**keywords)
    source = as_array(values)
    from_ = format_of(source.dtype)
    rows = _as_rows(source)
    matrix = _native.Matrix(scheme, len(rows), rows.shape[1], scale_rule, None)
    code_type, scale_type, per_byte = _STORAGE[matrix.scheme]
    codes = np.empty((len(rows), rows.shape[1] // per_byte), code_type)
    scales = np.empty(matrix.scale_shape, scale_type)
    bands = list(_bands(matrix, rows))

    if matrix.scheme in ("fp8-tensor", "nvfp4"):
        parts = ((contiguous_bits(rows[band]), from_) for band, _ in bands)
        matrix.set_max_magnitude(max(matrix.max_magnitude(device, part) for part in parts))
    report = _native.Report()
    for band, scale_band in bands:
        part = contiguous_bits(rows[band])
        report += matrix.quantize(device, len(part), (part, from_), codes[band], scales[scale_band])
    if not_finite := report.nans + report.infinities:
        if matrix.scheme == "fp8-tensor":
            # The bands share one block, and not all of them have seen the value.
            scales[...] = np.nan
        message = f"{not_finite} values are NaN or infinite, so their whole blocks decode to NaN"
        warnings.warn(Warning(message, "values-changed"), stacklevel=2)

    codes = codes.reshape(*source.shape[:-1], codes.shape[1])
    scales = scales.reshape(_scale_shape(matrix, source.shape))
    stored = (like(values, codes), like(values, scales))
    return Scaled(matrix.scheme, *stored, matrix.tensor_scale, matrix.relative_error, report)


def dequantize(
    scaled: Scaled[Values], to: object, *, out: Values | None = None, **keywords: Unpack[Keywords]
) -> Values:
    """The exact product of each code and its scales, rounded once `to` a format."""
    if not isinstance(scaled, Scaled):
        raise TypeError(f"expected a halfpipe.Scaled, not {type(scaled).__name__}")
    device, options = resolve(**keywords)
    codes, scales, to = as_array(scaled.codes), as_array(scaled.scales), format_named(to)
    code_type, scale_type, per_byte = _STORAGE[
        _native.Matrix(scaled.scheme, 0, 0, None, None).scheme
    ]
    if (codes.dtype, scales.dtype) != (code_type, scale_type):
        raise TypeError(
            f"{scaled.scheme} has codes of {code_type} and scales of {scale_type}, "
            f"not {codes.dtype} and {scales.dtype}"
        )
    code_rows = _as_rows(codes)
    shape = (*codes.shape[:-1], codes.shape[-1] * per_byte)
    matrix = _native.Matrix(scaled.scheme, len(code_rows), shape[-1], None, scaled.tensor_scale)
    if scales.shape != (needed := _scale_shape(matrix, shape)):
        raise ValueError(f"these codes need scales of the shape {needed}, not {scales.shape}")

    given = None if out is None else checked_out(out, shape, to, [codes, scales])
    is_direct = given is not None and given.flags.carray and given.dtype.isnative
    target = given if given is not None and is_direct else np.empty(shape, DTYPES[to])
    rows, scales = _as_rows(target), scales.reshape(matrix.scale_shape)
    for band, scale_band in _bands(matrix, rows):
        stored = contiguous_bits(code_rows[band]), contiguous_bits(scales[scale_band])
        matrix.dequantize(device, options, len(rows[band]), *stored, (rows[band], to))
    if given is not None and not is_direct:
        bits(given)[...] = bits(target)
    result: Values = like(scaled.codes, target) if out is None else out
    return result


def _as_rows(array: Array) -> Array:
    if array.ndim == 0:
        raise ValueError("scaled floats need at least one axis")
    return array.reshape(math.prod(array.shape[:-1]), array.shape[-1])


def _scale_shape(matrix: _native.Matrix, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Where each row has scales of its own, they keep the leading axes of the values."""
    if matrix.scheme in ("fp8-block", "fp8-tensor"):
        return matrix.scale_shape
    return (*shape[:-1], matrix.scale_shape[1])


def _bands(matrix: _native.Matrix, rows: Array) -> Iterator[tuple[slice, slice]]:
    """Bands of whole blocks: the rows of each, and the rows of its scales. There is at least one."""
    block_height = 128 if matrix.scheme == "fp8-block" else 1
    step = max(1, _BAND_VALUES // max(1, block_height * rows.shape[1]))
    for first in range(0, max(1, math.ceil(len(rows) / block_height)), step):
        scale_rows = slice(None) if matrix.scheme == "fp8-tensor" else slice(first, first + step)
        yield slice(first * block_height, (first + step) * block_height), scale_rows
