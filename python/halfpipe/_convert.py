"""Conversion of arrays from one float format to another."""

# A tensor is an `object` too. The first overload that fits is the one that is meant.
# mypy: disable-error-code="overload-overlap"

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING, Any, TypeVar, overload

import numpy as np

from . import _native
from ._arrays import (
    FORMATS,
    TYPES,
    Array,
    as_tensor,
    bits,
    dtype_for,
    floats_of,
    format_named,
    is_tensor,
    tensor_memory,
    type_name,
    writable_memory,
)
from ._errors import Error
from ._help import DEVICES, FROM, OPTIONS, OUT, TO, documented
from ._native import Report
from ._settings import resolve

if TYPE_CHECKING:
    from numpy.typing import NDArray
    from typing_extensions import Unpack

    from .typing import F16, F32, F64, ArrayKeywords, FormatLike, Keywords, TensorLike

Tensor = TypeVar("Tensor")

# The formats in the order of their largest values.
_BY_RANGE = ("f8e4m3", "f8e5m2", "f16", "bf16", "f32", "f64")
# The values of a strided array that are gathered at a time.
_BUFFER_VALUES = 1 << 19


@overload
def convert(
    values: TensorLike[Tensor], to: FormatLike, **keywords: Unpack[ArrayKeywords]
) -> Tensor: ...
@overload
def convert(
    values: object, to: F16 | type[np.float16], **keywords: Unpack[ArrayKeywords]
) -> NDArray[np.float16]: ...
@overload
def convert(
    values: object, to: F32 | type[np.float32], **keywords: Unpack[ArrayKeywords]
) -> NDArray[np.float32]: ...
@overload
def convert(
    values: object, to: F64 | type[np.float64], **keywords: Unpack[ArrayKeywords]
) -> NDArray[np.float64]: ...
@overload
def convert(values: object, to: FormatLike, **keywords: Unpack[ArrayKeywords]) -> Array: ...
@documented(TO | OUT | FROM | OPTIONS | DEVICES)
def convert(
    values: object,
    to: FormatLike,
    *,
    out: Any = None,
    from_: FormatLike | None = None,
    **keywords: Unpack[Keywords],
) -> Any:
    """Converts `values` to another float format, with one rounding. The shape is kept.

    A PyTorch tensor gives a tensor. Whatever else `np.asarray` or DLPack takes gives a NumPy array.
    A finite value that would become infinite or NaN raises `halfpipe.Error`, unless `overflow` is
    given.
    """
    # A short array spends most of its time in Python, so the usual inputs take a cached way.
    found = None
    kind: Any = type(values)
    if out is None and from_ is None and kind.__name__ in ("ndarray", "Tensor"):
        try:
            found = _shortcut(kind, getattr(values, "dtype", None), to, **keywords)(values)
        except TypeError:
            # The cache cannot hash an argument. `_convert` says which is wrong.
            pass
    result, report = found or _convert("convert", values, to, out, from_, keywords)
    if report.overflowed and keywords.get("overflow") is None:
        refuse_overflow(result, report, keywords)
    return result


@overload
def convert_with_report(
    values: TensorLike[Tensor], to: FormatLike, **keywords: Unpack[ArrayKeywords]
) -> tuple[Tensor, Report]: ...
@overload
def convert_with_report(
    values: object, to: F16 | type[np.float16], **keywords: Unpack[ArrayKeywords]
) -> tuple[NDArray[np.float16], Report]: ...
@overload
def convert_with_report(
    values: object, to: F32 | type[np.float32], **keywords: Unpack[ArrayKeywords]
) -> tuple[NDArray[np.float32], Report]: ...
@overload
def convert_with_report(
    values: object, to: F64 | type[np.float64], **keywords: Unpack[ArrayKeywords]
) -> tuple[NDArray[np.float64], Report]: ...
@overload
def convert_with_report(
    values: object, to: FormatLike, **keywords: Unpack[ArrayKeywords]
) -> tuple[Array, Report]: ...
@documented(TO | OUT | FROM | OPTIONS | DEVICES)
def convert_with_report(
    values: object,
    to: FormatLike,
    *,
    out: Any = None,
    from_: FormatLike | None = None,
    **keywords: Unpack[Keywords],
) -> tuple[Any, Report]:
    """As `convert`, and also gives a `Report` of what was lost. Overflow is counted, not raised."""
    return _convert("convert_with_report", values, to, out, from_, keywords)


def refuse_overflow(results: Any, report: Report, keywords: Keywords) -> None:
    """Raises if more of the `results` are infinite or NaN than `report` says that the inputs were.

    Not every value that overflows is: a directed rounding may stop at the largest finite value.
    """
    to = floats_of(results)[1]
    found = _convert("convert_with_report", results, to, None, None, {"device": "cpu"})[1]
    kept_nans = 0 if keywords.get("nan") == "zero" else report.nans
    if (count := found.nans + found.infinities - kept_nans - report.infinities) > 0:
        raise Error(
            f"{count} of {report.values} values would become {'NaN' if to == 'f8e4m3' else 'infinite'} "
            f"in {to} (the largest is {report.max_magnitude:g}): choose a wider format, or pass "
            'overflow="saturate" for the largest finite value, or overflow="ieee" to accept that',
            "Loss",
        )


def _conversion(function: str, from_: str, to: str, keywords: Keywords) -> _native.Conversion:
    # `convert` counts only to notice overflow.
    can_overflow = _BY_RANGE.index(to) < _BY_RANGE.index(from_)
    count = function != "convert" or can_overflow and keywords.get("overflow") is None
    return _native.Conversion(*resolve(function, keywords, "out", "from_"), from_, to, count)


def _convert(
    function: str, values: object, to: object, out: Any, from_: object, keywords: Keywords
) -> tuple[Any, Report]:
    (source, from_), to = floats_of(values, from_), format_named(to)
    conversion = _conversion(function, from_, to, keywords)
    if out is not None:
        target = writable_memory(out, source.shape, to, [source])
        return out, _convert_strided(conversion, source, target)
    for_tensor = is_tensor(values)
    dtype = dtype_for(TYPES[to], for_tensor)
    if found := conversion.run_plain(source, dtype):
        target, report = found
    else:
        target = np.empty_like(source, dtype)
        report = _convert_strided(conversion, source, target)
    return (as_tensor(target, TYPES[to]) if for_tensor else target), report


@lru_cache(typed=True)
def _shortcut(
    kind: type, dtype: object, to: object, /, **keywords: Unpack[Keywords]
) -> Callable[[Any], tuple[Any, Report] | None]:
    """What `_convert` does to contiguous values of this class and dtype, with all look-ups made.

    The function gives `None` for the values that it does not take.
    """
    torch, from_, to = sys.modules.get("torch"), FORMATS.get(type_name(dtype)), format_named(to)
    for_tensor = torch is not None and kind is torch.Tensor
    if from_ is None or not (for_tensor or kind is np.ndarray):
        return lambda _: None
    run, type_ = _conversion("convert", from_, to, keywords).run_plain, TYPES[to]
    results = dtype_for(type_, for_tensor)
    if torch is None or not for_tensor:
        return lambda array: run(array, results)
    is_seen_as_it_is = dtype_for(TYPES[from_], True).kind == "f"
    wrap = torch.from_numpy if results.kind == "f" else lambda array: as_tensor(array, type_)

    def convert_tensor(tensor: Any) -> tuple[Any, Report] | None:
        try:
            found = run(
                tensor.numpy()
                if is_seen_as_it_is and not tensor.requires_grad
                else tensor_memory(tensor)[0],
                results,
            )
        except (RuntimeError, TypeError):
            # PyTorch lends NumPy only a plain tensor on the CPU. `_convert` deals with the rest.
            return None
        return found and (wrap(found[0]), found[1])

    return convert_tensor


if hasattr(os, "register_at_fork"):
    # A child opens devices of its own.
    os.register_at_fork(after_in_child=_shortcut.cache_clear)


def _convert_strided(conversion: _native.Conversion, source: Array, target: Array) -> Report:
    """Converts arrays of any strides. NumPy passes their runs through a buffer only where it must."""
    # NumPy's own annotations misspell "contig".
    plain: list[Any] = ["contig", "aligned", "nbo"]
    with np.nditer(
        [bits(source), bits(target)],
        flags=["external_loop", "buffered", "grow_inner", "zerosize_ok"],
        op_flags=[["readonly", *plain], ["writeonly", *plain]],
        casting="equiv",
        buffersize=_BUFFER_VALUES,
    ) as runs:
        return sum((conversion.run(run, results) for run, results in runs), Report())
