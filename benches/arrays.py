"""The Python module beside NumPy, ml_dtypes and torchao. Every call makes a new output."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable

import halfpipe
import ml_dtypes
import numpy as np
import torch
from torchao.prototype.mx_formats.config import ScaleCalculationMode
from torchao.prototype.mx_formats.mx_tensor import to_mx

ROUNDS = 11

# Prints the megabytes that a conversion adds to the peak, beyond its output.
MEMORY = """
import halfpipe, numpy
def peak():
    line = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
    return int(line.split()[1]) * 1024
values = numpy.ones((4096, 8192), numpy.float32){}
halfpipe.convert(values[:1], "f16")
before = peak()
halves = halfpipe.convert(values, "f16", device="cpu")
print(round((peak() - before - halves.nbytes) / 1e6, 1))
"""


def seconds(work: Callable[[], object], calls: int) -> float:
    start = time.perf_counter()
    for _ in range(calls):
        work()
    return (time.perf_counter() - start) / calls


def race(
    label: str, ours: Callable[[], object], peer: Callable[[], object], calls: int = 1
) -> None:
    """Prints how many times as fast `ours` is: the median of the rounds, and the quartiles."""
    rounds = [(seconds(ours, calls), seconds(peer, calls)) for _ in range(ROUNDS + 1)][1:]
    low, ratio, high = statistics.quantiles(theirs / our for our, theirs in rounds)
    our, theirs = (statistics.median(side) * 1e6 for side in zip(*rounds, strict=True))
    print(f"{label:<36} {ratio:6.2f}x ({low:.2f} to {high:.2f})  {our:.1f} us against {theirs:.1f}")


def race_cast(label: str, values: np.ndarray, to: type, calls: int = 1) -> None:
    race(label, lambda: halfpipe.convert(values, to), lambda: values.astype(to), calls)


def main() -> None:
    floats = np.random.default_rng(0).standard_normal((4096, 4096), np.float32)
    race_cast("f32 -> f16, beside NumPy", floats, np.float16)
    race_cast("f32 -> f8e4m3, beside ml_dtypes", floats, ml_dtypes.float8_e4m3fn)
    race_cast("f32 -> bf16, beside ml_dtypes", floats, ml_dtypes.bfloat16)
    race_cast("100 values, beside NumPy", floats[0, :100], np.float16, 20_000)
    tensor = torch.from_numpy(floats)
    race(
        "mxfp4, beside torchao",
        lambda: halfpipe.quantize(tensor, "mxfp4"),
        lambda: to_mx(tensor, torch.float4_e2m1fn_x2, 32, ScaleCalculationMode.EVEN),
    )
    for label, view in ("contiguous", "[:2048]"), ("strided", "[:, ::2]"):
        extra = subprocess.check_output([sys.executable, "-c", MEMORY.format(view)], text=True)
        print(f"memory beyond input and output, {label}: {extra.strip()} MB")


if __name__ == "__main__":
    main()
