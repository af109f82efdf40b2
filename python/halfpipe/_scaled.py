"""Scaled floats: fp8, MXFP8, MXFP4 and NVFP4, in both directions."""

# A tensor is an `object` too. The first overload that fits is the one that is meant.
# mypy: disable-error-code="overload-overlap"

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, TypeVar, overload

import numpy as np

from . import _native
from ._arrays import (
    FORMATS,
    TYPES,
    Array,
    as_stack,
    as_tensor,
    bits,
    contiguous_bits,
    dtype_for,
    floats_of,
    format_named,
    is_tensor,
    memory_of,
    writable_memory,
)
from ._convert import Tensor, refuse_overflow
from ._errors import Error
from ._help import DEVICES, FROM, OPTIONS, OUT, TO, check_keywords, choices, documented
from ._settings import resolve
from .typing import ScaleRule, Scheme

if TYPE_CHECKING:
    from numpy.typing import NDArray
    from typing_extensions import Unpack

    from .typing import F16, F32, F64, DeviceKeywords, FormatLike, Keywords, TensorLike

# NumPy arrays or PyTorch tensors.
Values_co = TypeVar("Values_co", covariant=True)

_FP8 = ("float8_e4m3fn", "float8_e5m2")
_FP4 = ("uint8", "float4_e2m1fn_x2")
_FLOATS = ("float32", "bfloat16", "float16", "float8_e8m0fnu")
_E8M0 = ("uint8", "float8_e8m0fnu")
# The types that each scheme's codes and scales may have. Quantising gives the first.
_STORAGE = {
    "fp8": (_FP8, _FLOATS),
    "fp8-block": (_FP8, _FLOATS),
    "fp8-tensor": (_FP8, _FLOATS),
    "mxfp8": (_FP8, _E8M0),
    "mxfp4": (_FP4, _E8M0),
    "nvfp4": (_FP4, ("float8_e4m3fn",)),
}


@dataclass(frozen=True, eq=False)
class Scaled(Generic[Values_co]):
    """Codes and their scales. 4-bit codes lie two to a byte, the even index in the low nibble.

    `tensor_scale` is NVFP4's scale for the whole tensor. It multiplies the values, unless
    `tensor_scale_divides` is set, as it must be for compressed-tensors' `weight_global_scale`.
    `relative_error` is the RMS of the error over the RMS of the values that were quantised.
    """

    scheme: Scheme
    codes: Values_co
    scales: Values_co
    tensor_scale: float | None = None
    relative_error: float = math.nan
    report: _native.Report = field(default_factory=_native.Report)
    tensor_scale_divides: bool = False


@overload
def quantize(
    values: TensorLike[Tensor],
    scheme: Scheme,
    *,
    scale_rule: ScaleRule | None = None,
    from_: FormatLike | None = None,
    **keywords: Unpack[DeviceKeywords],
) -> Scaled[Tensor]: ...
@overload
def quantize(
    values: object,
    scheme: Scheme,
    *,
    scale_rule: ScaleRule | None = None,
    from_: FormatLike | None = None,
    **keywords: Unpack[DeviceKeywords],
) -> Scaled[Array]: ...
@documented(
    {
        "scheme": f"How the values are stored: {choices(Scheme)}.",
        "scale_rule": f"How an MX or NVFP4 block's scale is chosen: {choices(ScaleRule)}.",
    }
    | FROM
    | DEVICES
)
def quantize(
    values: object,
    scheme: Scheme,
    *,
    scale_rule: ScaleRule | None = None,
    from_: FormatLike | None = None,
    **keywords: Unpack[DeviceKeywords],
) -> Scaled[Any]:
    """Quantises f32, bf16 or f16 `values` to codes and scales, in blocks along the last axis.

    A NaN or an infinity raises `halfpipe.Error`.
    """
    check_keywords("quantize", keywords, [*DEVICES, "scale_rule", "from_"])
    device, _ = resolve("quantize", keywords)
    source, format_ = floats_of(values, from_)
    scheme = _native.scheme_name(scheme)
    matrix, scale_shape = _matrix(scheme, source.shape)
    (code_type, *_), (scale_type, *_) = _STORAGE[scheme]
    for_tensor, per_byte = is_tensor(values), 2 if code_type in _FP4 else 1
    code_shape = (*source.shape[:-1], source.shape[-1] // per_byte)
    codes = np.empty(code_shape, dtype_for(code_type, for_tensor))
    scales = np.empty(scale_shape, dtype_for(scale_type, for_tensor))

    # Rust gathers the bands of a stack of matrices, whatever their strides.
    stack = as_stack(source)
    try:
        found = matrix.quantize(device, scale_rule, stack, format_, codes, scales)
    except Error as error:
        # Rust leaves it to its caller to name what holds a NaN.
        if str(error).startswith("holds"):
            raise Error(f"the array {error}", error.kind) from None
        raise
    if for_tensor:
        codes, scales = as_tensor(codes, code_type), as_tensor(scales, scale_type)
    return Scaled(scheme, codes, scales, *found)


@overload
def dequantize(
    scaled: Scaled[TensorLike[Tensor]],
    to: FormatLike,
    *,
    out: Any = None,
    **keywords: Unpack[Keywords],
) -> Tensor: ...
@overload
def dequantize(
    scaled: Scaled[object],
    to: F16 | type[np.float16],
    *,
    out: Any = None,
    **keywords: Unpack[Keywords],
) -> NDArray[np.float16]: ...
@overload
def dequantize(
    scaled: Scaled[object],
    to: F32 | type[np.float32],
    *,
    out: Any = None,
    **keywords: Unpack[Keywords],
) -> NDArray[np.float32]: ...
@overload
def dequantize(
    scaled: Scaled[object],
    to: F64 | type[np.float64],
    *,
    out: Any = None,
    **keywords: Unpack[Keywords],
) -> NDArray[np.float64]: ...
@overload
def dequantize(
    scaled: Scaled[object], to: FormatLike, *, out: Any = None, **keywords: Unpack[Keywords]
) -> Array: ...
@documented(TO | OUT | OPTIONS | DEVICES)
def dequantize(
    scaled: Scaled[Any], to: FormatLike, *, out: Any = None, **keywords: Unpack[Keywords]
) -> Any:
    """The exact product of each code and its scales, rounded once to a float format.

    A finite product that would become infinite or NaN raises `halfpipe.Error`, unless `overflow`
    is given.
    """
    if not isinstance(scaled, Scaled):
        raise TypeError(f"expected a halfpipe.Scaled, not {type(scaled).__name__}")
    device, options = resolve("dequantize", keywords, "out")
    scheme, format_ = _native.scheme_name(scaled.scheme), format_named(to)
    codes, code_type = memory_of(scaled.codes)
    scales, scale_type = memory_of(
        np.float32(scaled.scales) if type(scaled.scales) is float else scaled.scales
    )
    for what, type_, known in zip(
        ("codes", "scales"), (code_type, scale_type), _STORAGE[scheme], strict=True
    ):
        if type_ not in known:
            raise TypeError(f"{scheme} has {what} of {' or '.join(known)}, not of {type_}")
    per_byte = 2 if code_type in _FP4 else 1
    shape = (*codes.shape[:-1], *(length * per_byte for length in codes.shape[-1:]))
    matrix = _matrix_with_scales(scheme, shape, scales.shape).stored_as(
        FORMATS.get(code_type),
        FORMATS.get(scale_type),
        None if scaled.tensor_scale is None else _one_number(scaled.tensor_scale),
        scaled.tensor_scale_divides,
    )

    for_tensor = is_tensor(scaled.codes)
    given = None if out is None else writable_memory(out, shape, format_, [codes, scales])
    if given is not None and given.flags.carray and given.dtype.isnative:
        target = given
    else:
        target = np.empty(shape, dtype_for(TYPES[format_], for_tensor))
    stored = contiguous_bits(codes), contiguous_bits(scales)
    report = matrix.dequantize(device, options, *stored, target, format_)
    if given is None:
        out = as_tensor(target, TYPES[format_]) if for_tensor else target
    elif given is not target:
        bits(given)[...] = bits(target)
    if report.overflowed and keywords.get("overflow") is None:
        refuse_overflow(out, report, keywords)
    return out


def _matrix(scheme: str, shape: tuple[int, ...]) -> tuple[_native.Matrix, tuple[int, ...]]:
    """The matrix that values of this shape are, or are a stack of, and the shape of the scales."""
    if not shape:
        raise ValueError("scaled floats need at least one axis")
    # A block of several rows must not reach from one matrix into the next.
    stacked = shape[:-2] if scheme == "fp8-block" else ()
    matrix = _native.Matrix(scheme, math.prod(shape[len(stacked) : -1]), shape[-1])
    if scheme in ("fp8-block", "fp8-tensor"):
        return matrix, (*stacked, *matrix.scale_shape)
    return matrix, (*shape[:-1], matrix.scale_shape[1])


def _matrix_with_scales(
    scheme: str, shape: tuple[int, ...], scales: tuple[int, ...]
) -> _native.Matrix:
    """The matrix of values of this shape, if scales of the shape `scales` can mean only one thing."""
    matrix, needed = _matrix(scheme, shape)
    if scales == needed:
        return matrix
    # The scales of a stack may be those of one tall matrix, whose blocks reach across the stack.
    tall, tall_scales = _matrix(scheme, (math.prod(shape[:-1]), shape[-1]))
    if scales == tall_scales:
        return tall
    # Checkpoints drop axes of length 1.
    count = math.prod(needed)
    if needed[-1] == 1 and scales in (needed[:-1], (count,)) or scales == (count,) == needed[-1:]:
        return matrix
    if math.prod(scales) == 1 and (count == 1 or scheme.startswith("fp8")):
        return matrix if count == 1 else _matrix("fp8-tensor", shape)[0]
    raise ValueError(f"these {scheme} codes need scales of the shape {needed}, not {scales}")


def _one_number(number: Any) -> float:
    """A number, which checkpoints hold as an array or a tensor of one value."""
    return float(number.item() if hasattr(number, "item") else number)
