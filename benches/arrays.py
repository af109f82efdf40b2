"""The Python module beside its peers. Every call makes a new output.

Arguments choose among the groups `casts`, `quantize`, `pictures` and `processes`.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import halfpipe
import ml_dtypes
import numpy as np
import OpenEXR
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

# Prints the milliseconds that the first call takes, imports included.
FIRST_CALL = """
import numpy, time
start = time.perf_counter()
import halfpipe
halfpipe.convert(numpy.ones(100, numpy.float32), "f16")
print(round((time.perf_counter() - start) * 1e3, 1))
"""


def seconds(work: Callable[[], object], calls: int) -> float:
    # PyTorch's threads spin for some milliseconds after their work, and would hold a core.
    time.sleep(0.02)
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
    print(f"{label:<52} {ratio:6.2f}x ({low:.2f} to {high:.2f})  {our:.1f} us against {theirs:.1f}")


def race_cast(label: str, values: np.ndarray, to: type, calls: int = 1) -> None:
    race(label, lambda: halfpipe.convert(values, to), lambda: values.astype(to), calls)


def normal(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(shape, np.float32)


def casts() -> None:
    floats = normal(4096, 4096)
    race_cast("f32 -> f16, beside NumPy", floats, np.float16)
    race_cast("f32 -> f8e4m3, beside ml_dtypes", floats, ml_dtypes.float8_e4m3fn)
    race_cast("f32 -> bf16, beside ml_dtypes", floats, ml_dtypes.bfloat16)
    race_cast("100 values, beside NumPy", floats[0, :100], np.float16, 20_000)
    short = torch.from_numpy(normal(10_000))
    race(
        "a tensor of 10,000 values, beside PyTorch",
        lambda: halfpipe.convert(short, torch.float16),
        lambda: short.to(torch.float16),
        5_000,
    )


def race_fp8(label: str, values: torch.Tensor, by_rows: bool = True) -> None:
    def peer() -> object:
        scales = (values.abs().amax(-1, keepdim=True) if by_rows else values.abs().max()) / 448
        return (values / scales).to(torch.float8_e4m3fn), scales

    race(
        f"{label}, {round(values.numel() / 2**20)}M values, beside PyTorch",
        lambda: halfpipe.quantize(values, "fp8" if by_rows else "fp8-tensor"),
        peer,
        max(1, (1 << 25) // values.numel()),
    )


def quantize() -> None:
    for side in 1024, 4096:
        matrix = torch.from_numpy(normal(side, side))
        race_fp8("fp8", matrix)
        race_fp8("fp8, transposed", matrix.T)
        for columns in 8, 32, 100:
            rows = matrix.view(-1)[: side * side // columns * columns].view(-1, columns)
            race_fp8(f"fp8, rows of {columns}", rows)
        race_fp8("fp8-tensor", matrix, by_rows=False)
    race(
        "mxfp4, 16M values, beside torchao",
        lambda: halfpipe.quantize(matrix, "mxfp4"),
        lambda: to_mx(matrix, torch.float4_e2m1fn_x2, 32, ScaleCalculationMode.EVEN),
    )


def pictures() -> None:
    """A smooth sky of 4096 x 2048 with 2% of noise, as halves with ZIP compression."""
    rows, columns = np.ogrid[:2048, :4096]
    smooth = np.exp(np.sin(rows / 300) + np.cos(columns / 500))[..., None] * [0.4, 0.7, 1]
    sky = (smooth * (1 + 0.02 * normal(2048, 4096, 3))).astype(np.float32)
    OpenEXR.set_global_thread_count(torch.get_num_threads())
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs = Path(folder, "ours.exr"), Path(folder, "theirs.exr")

        def write() -> None:
            ours.unlink(missing_ok=True)
            halfpipe.convert_file(sky, ours)

        def peer_write() -> None:
            theirs.unlink(missing_ok=True)
            header = {"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage}
            OpenEXR.File(header, {"RGB": sky.astype(np.float16)}).write(str(theirs))

        race("an array to a 4k EXR, beside OpenEXR", write, peer_write)
        race(
            "that EXR to an array, beside OpenEXR",
            lambda: halfpipe.read(theirs),
            lambda: OpenEXR.File(str(theirs)).channels()["RGB"].pixels,
        )
        print(f"our EXR's size, over theirs: {ours.stat().st_size / theirs.stat().st_size:.3f}")


def processes() -> None:
    def printed(program: str) -> str:
        return subprocess.check_output([sys.executable, "-c", program], text=True).strip()

    print(f"the first call in a process: {printed(FIRST_CALL)} ms")
    for label, view in ("contiguous", "[:2048]"), ("strided", "[:, ::2]"):
        print(f"memory beyond input and output, {label}: {printed(MEMORY.format(view))} MB")


if __name__ == "__main__":
    for group in casts, quantize, pictures, processes:
        if group.__name__ in sys.argv[1:] or not sys.argv[1:]:
            group()
