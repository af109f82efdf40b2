"""Conversion of arrays from one float format to another."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from . import _native
from ._arrays import (
    DTYPES,
    FORMATS,
    Array,
    Values,
    as_array,
    bits,
    checked_out,
    format_named,
    format_of,
    like,
)
from ._settings import Keywords, resolve

if TYPE_CHECKING:
    from typing_extensions import Unpack

# The values of a strided array that are gathered at a time.
_BUFFER_VALUES = 1 << 19


def convert(
    values: Values, to: object, *, out: Values | None = None, **keywords: Unpack[Keywords]
) -> Values:
    """Converts an array or a tensor `to` a format, with one rounding. The shape is kept.

    `to` is a name ("f16", "bf16", "f32", "f64", "f8e4m3", "f8e5m2") or a dtype. The keywords are
    round, overflow, nan, subnormals, method, device, backend, adapter and threads.
    """
    result: Values = _convert(values, to, out, keywords, False)[0]
    return result


def convert_with_report(
    values: Values, to: object, *, out: Values | None = None, **keywords: Unpack[Keywords]
) -> tuple[Values, _native.Report]:
    """As `convert`, and counts in the same pass what is lost."""
    return _convert(values, to, out, keywords, True)


def _convert(
    values: Any, to: Any, out: Any, keywords: Keywords, count: bool
) -> tuple[Any, _native.Report]:
    device, options = resolve(**keywords)
    # A short array spends most of its time here, so the usual case skips the general look-ups.
    source = values if type(values) is np.ndarray else as_array(values)
    native_format = FORMATS.get(source.dtype)
    from_ = native_format or format_of(source.dtype)
    to = format_named(to)
    if out is None and native_format and source.flags.carray:
        target = np.empty(source.shape, DTYPES[to])
        report = _native.convert(device, options, (source, from_), (target, to), count)
        return (target if source is values else like(values, target)), report

    if out is None:
        target = np.empty_like(source, DTYPES[to])
    else:
        target = checked_out(out, source.shape, to, [source])
    report = _native.Report()
    with _runs(source, target) as runs:
        for source_run, target_run in runs:
            report += _native.convert(device, options, (source_run, from_), (target_run, to), count)
    return (like(values, target) if out is None else out), report


def _runs(source: Array, target: Array) -> np.nditer:
    """Contiguous runs of both arrays. NumPy passes them through a buffer only where it must."""
    # NumPy's own annotations misspell "contig".
    plain: list[Any] = ["contig", "aligned", "nbo"]
    return np.nditer(
        [bits(source), bits(target)],
        flags=["external_loop", "buffered", "grow_inner", "zerosize_ok"],
        op_flags=[["readonly", *plain], ["writeonly", *plain]],
        casting="equiv",
        buffersize=_BUFFER_VALUES,
    )
