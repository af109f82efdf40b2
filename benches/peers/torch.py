"""Times PyTorch's `copy_` for benches/peers/torch.rs: a line of seconds for each line of work."""

import functools
import sys
import time

import torch

DTYPES = {
    "f16": torch.float16,
    "bf16": torch.bfloat16,
    "f32": torch.float32,
    "f64": torch.float64,
    "f8e4m3": torch.float8_e4m3fn,
    "f8e5m2": torch.float8_e5m2,
}


@functools.lru_cache(maxsize=1)
def tensors(source: str, target: str, count: int) -> tuple[torch.Tensor, torch.Tensor]:
    values = torch.randn(min(count, 1 << 21)).to(DTYPES[source])
    return values.repeat(count // len(values)), torch.zeros(count, dtype=DTYPES[target])


def main() -> None:
    print(torch.__version__, flush=True)
    for line in sys.stdin:
        source, target, count, threads, repeats = line.split()
        values, results = tensors(source, target, int(count))
        torch.set_num_threads(int(threads))
        start = time.perf_counter()
        for _ in range(int(repeats)):
            results.copy_(values)
        seconds = time.perf_counter() - start
        # Its threads spin for a while, and would take a core from the other side's turn.
        time.sleep(0.01)
        print(seconds / int(repeats), flush=True)


if __name__ == "__main__":
    main()
