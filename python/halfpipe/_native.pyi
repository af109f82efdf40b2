from typing import Any, final

import numpy as np
from numpy.typing import NDArray

from .typing import Scheme

VERSION: str

@final
class Options:
    def __new__(
        cls,
        round: str | None,
        overflow: str | None,
        nan: str | None,
        subnormals: str | None,
        method: str | None,
    ) -> Options: ...
    def wgsl(self, kernel: str | None) -> str: ...

@final
class Device:
    def __new__(cls, kind: str, backend: str | None, adapter: str | None) -> Device: ...
    def with_threads(self, threads: int) -> Device: ...

@final
class Report:
    def __new__(
        cls,
        values: int = 0,
        inexact: int = 0,
        overflowed: int = 0,
        underflowed: int = 0,
        nans: int = 0,
        infinities: int = 0,
        max_magnitude: float = 0.0,
    ) -> Report: ...
    def __add__(self, other: Report, /) -> Report: ...
    def __radd__(self, start: int, /) -> Report: ...
    def keys(self) -> list[str]: ...
    def __getitem__(self, name: str, /) -> float: ...
    @property
    def values(self) -> int: ...
    @property
    def inexact(self) -> int: ...
    @property
    def overflowed(self) -> int: ...
    @property
    def underflowed(self) -> int: ...
    @property
    def nans(self) -> int: ...
    @property
    def infinities(self) -> int: ...
    @property
    def max_magnitude(self) -> float: ...

@final
class Conversion:
    def __new__(
        cls, device: Device, options: Options, from_: str, to: str, count: bool, /
    ) -> Conversion: ...
    def run(self, source: NDArray[Any], target: NDArray[Any]) -> Report: ...
    def run_plain(
        self, source: NDArray[Any], dtype: np.dtype[Any]
    ) -> tuple[NDArray[Any], Report] | None: ...

@final
class Matrix:
    def __new__(cls, scheme: str, rows: int, columns: int) -> Matrix: ...
    @property
    def scale_shape(self) -> tuple[int, int]: ...
    def stored_as(
        self, codes: str | None, scales: str | None, tensor_scale: float | None, divides: bool
    ) -> Matrix: ...
    def quantize(
        self,
        device: Device,
        rule: str | None,
        values: NDArray[Any],
        from_: str,
        codes: NDArray[Any],
        scales: NDArray[Any],
        /,
    ) -> tuple[float | None, float, Report]: ...
    def dequantize(
        self,
        device: Device,
        options: Options,
        codes: NDArray[Any],
        scales: NDArray[Any],
        target: NDArray[Any],
        to: str,
    ) -> Report: ...

def command(arguments: list[str]) -> int: ...
def run_job(
    device: Device,
    options: Options,
    flags: list[tuple[str, str]],
    source: tuple[object, bool],
    target: tuple[object, str],
    progress: object,
    /,
) -> tuple[str, list[tuple[str, str]]]: ...
def copy_in_order(source: NDArray[Any], target: NDArray[Any]) -> None: ...
def devices(backend: str | None, adapter: str | None) -> list[str]: ...
def format_name(name: str) -> str: ...
def scheme_name(name: str) -> Scheme: ...
def settings() -> list[tuple[str, str, str]]: ...
