"""NumPy's view of arrays, tensors and their types. PyTorch is used only if the caller has it."""

import sys
from functools import lru_cache
from typing import Any, TypeAlias, TypeVar

import ml_dtypes
import numpy as np
from numpy.typing import NDArray

from . import _native

Array: TypeAlias = NDArray[Any]
# A NumPy array or a PyTorch tensor; a result is of the same kind.
Values = TypeVar("Values")

DTYPES: dict[str, np.dtype[Any]] = {
    "f16": np.dtype(np.float16),
    "bf16": np.dtype(ml_dtypes.bfloat16),
    "f32": np.dtype(np.float32),
    "f64": np.dtype(np.float64),
    "f8e4m3": np.dtype(ml_dtypes.float8_e4m3fn),
    "f8e5m2": np.dtype(ml_dtypes.float8_e5m2),
}
FORMATS = {dtype: name for name, dtype in DTYPES.items()}
# PyTorch has the same names for these types.
_TENSOR_DTYPES = {f"torch.{dtype.name}": dtype for dtype in [*FORMATS, np.dtype(np.uint8)]}


def format_of(dtype: np.dtype[Any]) -> str:
    """The format of `dtype`, in either byte order."""
    name = FORMATS.get(dtype if dtype.isnative else dtype.newbyteorder())
    if name is None:
        known = ", ".join(dtype.name for dtype in FORMATS)
        raise TypeError(f"{dtype} is no float type that halfpipe has: they are {known}")
    return name


@lru_cache(typed=True)
def format_named(target: object) -> str:
    """The format that a name, or a type of NumPy or PyTorch, stands for."""
    if isinstance(target, str):
        return _native.format_name(target)
    if str(target) in _TENSOR_DTYPES:
        return format_of(_TENSOR_DTYPES[str(target)])
    if not isinstance(target, type | np.dtype):
        raise TypeError(f'a format is a name such as "f16", or a float dtype, not {target!r}')
    return format_of(np.dtype(target))


def is_tensor(values: object) -> bool:
    return isinstance(values, getattr(sys.modules.get("torch"), "Tensor", ()))


def as_array(values: Any) -> Array:
    """The memory of an array or a tensor, not copied."""
    if isinstance(values, np.ndarray | np.generic):
        if hasattr(values, "mask"):
            raise TypeError("a masked array would lose its mask: pass its .data or .filled()")
        return np.asarray(values)
    if not is_tensor(values):
        raise TypeError(f"expected a NumPy array or a PyTorch tensor, not {type(values).__name__}")
    torch = sys.modules["torch"]
    if values.device.type != "cpu":
        raise ValueError(f"the tensor is on the device {values.device}: pass its .cpu()")
    if values.layout != torch.strided or values.is_nested:
        raise TypeError("the tensor is sparse or nested: pass a dense one")
    if str(values.dtype) not in _TENSOR_DTYPES:
        raise TypeError(f"{values.dtype} is no float type that halfpipe has")
    # PyTorch gives NumPy no bf16 or fp8, so the bits go across as integers.
    dtype = _TENSOR_DTYPES[str(values.dtype)]
    integers = values.detach().resolve_neg().view(getattr(torch, f"int{8 * dtype.itemsize}"))
    array: Array = integers.numpy().view(dtype)
    return array


def like(original: object, array: Array) -> Any:
    """`array` as a tensor if `original` is one, and else as it is."""
    if not is_tensor(original):
        return array
    torch = sys.modules["torch"]
    return torch.from_numpy(array.view(f"i{array.itemsize}")).view(getattr(torch, array.dtype.name))


def bits(array: Array) -> Array:
    """`array` as unsigned integers, which NumPy copies without touching a NaN."""
    return array.view(np.dtype(f"u{array.itemsize}").newbyteorder(array.dtype.byteorder))


def contiguous_bits(array: Array) -> Array:
    """The bits of `array` as Rust takes them, copied only if they lie otherwise."""
    return np.require(bits(array), f"=u{array.itemsize}", ["C", "ALIGNED"])


def checked_out(out: Any, shape: tuple[int, ...], to: str, inputs: list[Array]) -> Array:
    """The memory of `out`, if results of this shape and format can go there."""
    array = as_array(out)
    if format_of(array.dtype) != to:
        raise TypeError(f"out holds {array.dtype}, but the results are {DTYPES[to]}")
    if array.shape != shape:
        raise ValueError(f"out has the shape {array.shape}, but the results have {shape}")
    if not array.flags.writeable or isinstance(out, np.generic):
        raise ValueError("out is read-only")
    if is_tensor(out) and (out.requires_grad or out.is_neg()):
        raise ValueError("out requires a gradient or is a negated view, so it cannot be written")
    if array.size and any(
        n > 1 and step == 0 for n, step in zip(shape, array.strides, strict=True)
    ):
        raise ValueError("out is expanded, so its values share memory")
    if any(np.shares_memory(array, other) for other in inputs):
        raise ValueError("out overlaps the input")
    return array
