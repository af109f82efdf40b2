from typing import Any, TypeAlias, final

from numpy.typing import NDArray

# A contiguous array, and the format of its values.
_Values: TypeAlias = tuple[NDArray[Any], str]

VERSION: str

@final
class Options:
    def __new__(
        cls, round: str, overflow: str, nan: str, subnormals: str, method: str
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
class Matrix:
    def __new__(
        cls,
        scheme: str,
        rows: int,
        columns: int,
        scale_rule: str | None,
        tensor_scale: float | None,
    ) -> Matrix: ...
    @property
    def scheme(self) -> str: ...
    @property
    def scale_shape(self) -> tuple[int, int]: ...
    @property
    def tensor_scale(self) -> float | None: ...
    @property
    def relative_error(self) -> float: ...
    def set_max_magnitude(self, magnitude: float) -> None: ...
    @staticmethod
    def max_magnitude(device: Device, values: _Values) -> float: ...
    def quantize(
        self, device: Device, rows: int, values: _Values, codes: NDArray[Any], scales: NDArray[Any]
    ) -> Report: ...
    def dequantize(
        self,
        device: Device,
        options: Options,
        rows: int,
        codes: NDArray[Any],
        scales: NDArray[Any],
        target: _Values,
    ) -> None: ...

def command(arguments: list[str]) -> int: ...
def convert(
    device: Device, options: Options, source: _Values, target: _Values, count: bool
) -> Report: ...
def convert_file(
    device: Device,
    options: Options,
    paths: list[str],
    array: NDArray[Any] | None,
    layers: bool,
    output: str,
    settings: dict[str, Any],
) -> tuple[str, list[tuple[str, str]]]: ...
def devices(backend: str | None, adapter: str | None) -> list[str]: ...
def format_name(name: str) -> str: ...
