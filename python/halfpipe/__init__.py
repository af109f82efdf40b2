"""Half precision and smaller floats in bulk, on the GPU or the CPU, with the same bits everywhere.

>>> halves = halfpipe.convert(floats, "f16", overflow="saturate", device="gpu")
>>> halfpipe.convert_file("sky.hdr", "sky.ktx2", cube=True, mips=True, to="bc6h")
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ._errors import Error, Warning
from ._native import VERSION, Report
from ._settings import devices, wgsl

__version__: str = VERSION
__all__ = [
    "Error",
    "Report",
    "Scaled",
    "Warning",
    "convert",
    "convert_file",
    "convert_with_report",
    "dequantize",
    "devices",
    "quantize",
    "wgsl",
]

if TYPE_CHECKING:
    from ._convert import convert, convert_with_report
    from ._files import convert_file
    from ._scaled import Scaled, dequantize, quantize
else:
    # These need NumPy, which the command starts a tenth of a second sooner without.
    def __getattr__(name: str) -> object:
        for module in ("._convert", "._files", "._scaled") if name in __all__ else ():
            if found := getattr(import_module(module, __name__), name, None):
                return globals().setdefault(name, found)
        raise AttributeError(f"module 'halfpipe' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
