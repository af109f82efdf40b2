"""The types of halfpipe's arguments, for programs that pass them on. `help()` is made from these."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, TypedDict, TypeVar

if TYPE_CHECKING:
    import numpy as np

F16: TypeAlias = Literal["f16", "float16", "fp16", "half"]
F32: TypeAlias = Literal["f32", "float32", "fp32"]
F64: TypeAlias = Literal["f64", "float64", "fp64", "double"]
Format: TypeAlias = Literal["f16", "bf16", "f32", "f64", "f8e4m3", "f8e5m2"]
Scheme: TypeAlias = Literal["fp8", "fp8-block", "fp8-tensor", "mxfp8", "mxfp4", "nvfp4"]
ScaleRule: TypeAlias = Literal["floor", "even", "up", "nearest", "search"]
Rounding: TypeAlias = Literal[
    "nearest-even", "nearest-away", "toward-zero", "up", "down", "truncate"
]
Overflow: TypeAlias = Literal["ieee", "saturate", "clamp"]
Nan: TypeAlias = Literal["preserve", "quiet", "canonical", "zero"]
Subnormals: TypeAlias = Literal["keep", "flush"]
Method: TypeAlias = Literal["branchless", "table", "branching"]
Device: TypeAlias = Literal["auto", "gpu", "cpu", "reference"]

_Tensor_co = TypeVar("_Tensor_co", covariant=True)


class TensorLike(Protocol[_Tensor_co]):
    """A PyTorch tensor, described so that types can be checked where PyTorch is not installed."""

    def detach(self) -> _Tensor_co: ...


class TensorDtype(Protocol):
    """A PyTorch dtype."""

    @property
    def is_floating_point(self) -> bool: ...
    def __hash__(self) -> int: ...


# A float format: its name, or a dtype of NumPy, ml_dtypes or PyTorch.
FormatLike: TypeAlias = (
    "Format | F16 | F32 | F64 | Literal['bfloat16', 'float8_e4m3fn', 'float8_e5m2']"
    " | type | np.dtype[Any] | TensorDtype"
)


class OptionKeywords(TypedDict, total=False):
    round: Rounding
    overflow: Overflow | None
    nan: Nan | None
    subnormals: Subnormals
    method: Method


class DeviceKeywords(TypedDict, total=False):
    device: Device
    backend: str | None
    adapter: str | None
    threads: int | None


class Keywords(OptionKeywords, DeviceKeywords, total=False):
    """The keywords of every function that converts."""


class ArrayKeywords(Keywords, total=False):
    """The keywords of `convert` and `convert_with_report`."""

    out: Any
    from_: FormatLike | None


Path: TypeAlias = str | os.PathLike[str]
Names: TypeAlias = str | Sequence[str]
Loss: TypeAlias = Literal["overflow", "underflow", "nan", "inexact", "warning"]
Packing: TypeAlias = Literal["rgb9e5", "rg11b10", "bc6h"]


class ReadKeywords(Keywords, total=False):
    """The keywords of `read`, which choose a part of the input or say how to take it."""

    from_: FormatLike | None
    shape: Sequence[int] | None
    part: str | int | None
    channels: Names | None
    level: int | None
    layer: int | None
    flip: bool
    as_stored: bool
    dequantize: bool
    max_memory: int | str | None
    progress: Callable[[int, int | None], object] | None


class FileKeywords(ReadKeywords, total=False):
    """The keywords of `convert_file` and `inspect`. A new flag needs only its line here."""

    to: FormatLike | Packing | None
    keep: Names | None
    convert_all: bool
    quantize: Scheme | None
    scale_rule: ScaleRule | None
    only: Names | None
    loader: Literal["transformers", "vllm", "sglang", "unchecked"] | None
    exposure: int | None
    clamp: float | None
    loss_map: Path | None
    preview: Path | None
    resize: int | str | tuple[int, int] | None
    cube: bool | int
    projection: Literal["panorama", "cross", "strip"] | None
    mips: bool
    specular: bool | Literal["gltf", "bevy", "three", "babylon"]
    diffuse: bool
    array: bool
    ext: str | None
    compression: Literal["none", "rle", "zips", "zip", "piz"] | None
    zstd: int | None
    verify: bool
    fail_on: Loss | Sequence[Loss] | None
    force: bool
