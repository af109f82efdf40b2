"""Measures two whole commands in turn."""

import shutil
import statistics
import subprocess
import time
from pathlib import Path
from typing import NamedTuple


class Run(NamedTuple):
    seconds: float
    megabytes: float


def run(command: list[str], output: str) -> Run:
    """Times a command whose input is in the page cache, and whose output is new."""
    shutil.rmtree(output) if Path(output).is_dir() else Path(output).unlink(missing_ok=True)
    start = time.perf_counter()
    subprocess.run(["/usr/bin/time", "-f", "%M", "-o", "peak", *command, output], check=True, capture_output=True)
    return Run(time.perf_counter() - start, int(Path("peak").read_text()) * 1024 / 1e6)


def race(label: str, ours: list[str], peer: list[str], output: str, count: int = 7) -> None:
    """Prints how many times as fast `ours` is: the median of the rounds, and the quartiles."""
    rounds = [(run(ours, output), run(peer, output)) for _ in range(count + 1)][1:]
    low, ratio, high = statistics.quantiles(theirs.seconds / our.seconds for our, theirs in rounds)
    sides = [
        f"{statistics.median(one.seconds for one in runs):.3f} s, {max(one.megabytes for one in runs):.0f} MB"
        for runs in zip(*rounds)
    ]
    print(f"{label:<52} {ratio:5.2f}x ({low:.2f} to {high:.2f})  {sides[0]} against {sides[1]}", flush=True)
