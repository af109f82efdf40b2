"""Sees the memory of the caller's arrays and tensors through NumPy, and makes results of their kind.

A type goes by the name that NumPy, ml_dtypes and PyTorch share, such as "bfloat16". A tensor of a
type that NumPy lacks is seen as integers. So ml_dtypes is imported only to make an array of one of
its types, and PyTorch never is.
"""

from __future__ import annotations

import math
import sys
from functools import lru_cache
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from . import _native

if TYPE_CHECKING:
    from numpy.typing import NDArray

Array: TypeAlias = "NDArray[Any]"

# The type of each format.
TYPES = {
    "f16": "float16",
    "bf16": "bfloat16",
    "f32": "float32",
    "f64": "float64",
    "f8e4m3": "float8_e4m3fn",
    "f8e5m2": "float8_e5m2",
}
FORMATS = {type_: name for name, type_ in TYPES.items()}
# The types that NumPy lacks, each with an integer type of its size.
_CARRIERS = {
    "bfloat16": "int16",
    "float8_e4m3fn": "uint8",
    "float8_e5m2": "uint8",
    "float8_e4m3fnuz": "uint8",
    "float8_e5m2fnuz": "uint8",
    "float8_e8m0fnu": "uint8",
    "float4_e2m1fn_x2": "uint8",
}


@lru_cache(typed=True)
def type_name(dtype: object) -> str:
    """The name of a dtype of NumPy, in either byte order, or of PyTorch."""
    return dtype.name if isinstance(dtype, np.dtype) else str(dtype).removeprefix("torch.")


def _not_float(type_: str, advice: str = "") -> TypeError:
    return TypeError(f"{type_} is none of halfpipe's float types ({', '.join(FORMATS)}){advice}")


@lru_cache(typed=True)
def format_named(target: object) -> str:
    """The format that a name, or a dtype of NumPy or PyTorch, stands for."""
    if isinstance(target, str):
        return _native.format_name(target)
    if isinstance(target, type | np.dtype):
        target = np.dtype(target)
    elif not isinstance(target, getattr(sys.modules.get("torch"), "dtype", ())):
        kind = type(target).__name__
        raise TypeError(f'a format is a name such as "f16", or a float dtype, not {kind}')
    if type_name(target) not in FORMATS:
        raise _not_float(type_name(target))
    return FORMATS[type_name(target)]


def is_tensor(values: object) -> bool:
    return isinstance(values, getattr(sys.modules.get("torch"), "Tensor", ()))


def memory_of(values: Any) -> tuple[Array, str]:
    """`values` as an array, which is not a copy where that can be avoided, and their type."""
    if is_tensor(values):
        return tensor_memory(values)
    if isinstance(values, getattr(sys.modules.get("numpy.ma"), "MaskedArray", ())):
        raise TypeError("a masked array would lose its mask: pass its .data or .filled()")
    if isinstance(values, bytes):
        values = memoryview(values)
    elif hasattr(values, "__dlpack__") and not hasattr(values, "__array__"):
        try:
            values = np.from_dlpack(values)
        except (BufferError, RuntimeError):
            # NumPy takes no bf16 or fp8 through DLPack.
            if "torch" not in sys.modules:
                raise
            return tensor_memory(sys.modules["torch"].from_dlpack(values))
    array = np.asarray(values)
    return array, type_name(array.dtype)


def tensor_memory(tensor: Any) -> tuple[Array, str]:
    if not tensor.is_cpu:
        raise ValueError(f"the tensor is on the device {tensor.device}: pass its .cpu()")
    type_ = type_name(tensor.dtype)
    try:
        if type_ in _CARRIERS:
            tensor = tensor.resolve_neg().view(getattr(sys.modules["torch"], _CARRIERS[type_]))
        return tensor.numpy(force=True), type_
    except (RuntimeError, TypeError):
        if tensor.layout != sys.modules["torch"].strided or tensor.is_nested:
            raise TypeError("the tensor is sparse or nested: pass a dense one") from None
        raise


def floats_of(values: Any, from_: object = None) -> tuple[Array, str]:
    """The memory of `values`, and their format. `from_` is the format of bare bytes or integers."""
    array, type_ = memory_of(values)
    given = None if from_ is None else format_named(from_)
    is_numbers = isinstance(values, list | tuple | range | int)
    if given is None and is_numbers and array.dtype.kind in "iu":
        if array.size and max(int(array.max()), -int(array.min())) > 1 << 53:
            raise ValueError("f64 cannot hold whole numbers above 2**53, so they would round twice")
        return array.astype(np.float64), "f64"
    if type_ in FORMATS:
        if given not in (None, FORMATS[type_]):
            raise ValueError(f'the values are {type_}, but from_ says "{given}"')
        return array, FORMATS[type_]
    if not type_.startswith(("int", "uint", "void")) or array.dtype.names:
        raise _not_float(type_)
    if given is None:
        raise _not_float(type_, ": if these are the bits of floats, pass their format as from_=")
    return _as_bits_of(given, array, is_numbers), given


def _as_bits_of(format_: str, array: Array, is_numbers: bool) -> Array:
    """Integers or bytes, with one item for each value of `format_`."""
    unsigned = np.dtype(f"u{dtype_for(TYPES[format_], True).itemsize}")
    if is_numbers and np.array_equal(narrowed := array.astype(unsigned), array):
        return narrowed
    if array.itemsize == unsigned.itemsize:
        return bits(array)
    if array.itemsize == 1 and array.ndim and array.shape[-1] % unsigned.itemsize == 0:
        return np.ascontiguousarray(array).view(unsigned)
    raise ValueError(
        f'from_="{format_}" takes integers of {8 * unsigned.itemsize} bits, or bytes in multiples '
        f"of {unsigned.itemsize}, not {array.dtype} of the shape {array.shape}"
    )


@lru_cache
def dtype_for(type_: str, for_tensor: bool) -> np.dtype[Any]:
    """The dtype of the array in which to make results of this type."""
    if type_ not in _CARRIERS:
        return np.dtype(type_)
    if for_tensor:
        return np.dtype(_CARRIERS[type_])
    import ml_dtypes

    dtype: np.dtype[Any] = np.dtype(getattr(ml_dtypes, type_))
    return dtype


def as_tensor(array: Array, type_: str) -> Any:
    """The tensor that shares the memory of an array of `dtype_for(type_, True)`."""
    torch = sys.modules["torch"]
    tensor = torch.from_numpy(array)
    return tensor.view(getattr(torch, type_)) if type_ in _CARRIERS else tensor


def bits(array: Array) -> Array:
    """`array` as unsigned integers, which NumPy copies without touching a NaN."""
    return array.view(np.dtype(f"u{array.itemsize}").newbyteorder(array.dtype.byteorder))


def as_stack(array: Array) -> Array:
    """The bits of `array` as a stack of matrices, which Rust can read whatever their strides."""
    stack = bits(array).reshape(math.prod(array.shape[:-2]), *(1, 1, *array.shape)[-2:])
    return np.require(stack, f"=u{array.itemsize}", ["ALIGNED"])


def contiguous_bits(array: Array) -> Array:
    """The bits of `array` in C order and with three axes, copied only if they lie otherwise."""
    stack = as_stack(array)
    if stack.flags.c_contiguous:
        return stack
    copy = np.empty(stack.shape, stack.dtype)
    _native.copy_in_order(stack, copy)
    return copy


def writable_memory(out: Any, shape: tuple[int, ...], to: str, inputs: list[Array]) -> Array:
    """The memory of `out`, which is about to take results of this shape and format."""
    if not isinstance(out, np.ndarray | memoryview) and not is_tensor(out):
        raise TypeError(f"out must be a NumPy array or a tensor, not {type(out).__name__}")
    array, type_ = memory_of(out)
    if type_ != TYPES[to]:
        raise TypeError(f"out holds {type_}, but the results are {TYPES[to]}")
    if array.shape != shape:
        raise ValueError(f"out has the shape {array.shape}, but the results have {shape}")
    if not array.flags.writeable:
        raise ValueError("out is read-only")
    if array.size and any(
        n > 1 and step == 0 for n, step in zip(shape, array.strides, strict=True)
    ):
        raise ValueError("out is expanded, so its values share memory")
    if any(np.shares_memory(array, other) for other in inputs):
        raise ValueError("out overlaps the input")
    if is_tensor(out):
        _mark_written(out)
    return array


def _mark_written(tensor: Any) -> None:
    """Tells autograd that a tensor changes, so that it refuses a gradient that needs the old one."""
    if tensor.requires_grad or tensor.is_neg():
        raise ValueError("out requires a gradient or is a negated view, so it cannot be written")
    sys.modules["torch"].autograd.graph.increment_version(tensor)
