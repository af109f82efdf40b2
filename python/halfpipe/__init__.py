"""Half precision and smaller floats in bulk, on the GPU or the CPU, with the same bits everywhere.

>>> halves = halfpipe.convert(floats, "f16", overflow="saturate", device="gpu")
>>> sky = halfpipe.read("sky.hdr")
>>> halfpipe.convert_file(sky, "sky.ktx2", cube=True, mips=True, to="bc6h")
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ._errors import Error, Warning
from ._native import VERSION, Report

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
    "inspect",
    "quantize",
    "read",
    "wgsl",
]

if TYPE_CHECKING:
    from ._convert import convert, convert_with_report
    from ._files import convert_file, inspect, read
    from ._scaled import Scaled, dequantize, quantize
    from ._settings import devices, wgsl
else:
    # A module is imported on first use. Most need NumPy, which the command starts sooner without.
    _MODULES = {
        "._convert": ("convert", "convert_with_report"),
        "._files": ("convert_file", "inspect", "read"),
        "._scaled": ("Scaled", "dequantize", "quantize"),
        "._settings": ("devices", "wgsl"),
    }

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return globals().setdefault(name, getattr(import_module(module, __name__), name))
        raise AttributeError(f"module 'halfpipe' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
