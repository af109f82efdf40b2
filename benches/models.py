"""A block-scaled fp8 checkpoint to bf16, beside PyTorch. `scripts/bench models` runs this."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import torch
from safetensors.torch import save_file

ROUNDS = 3
BLOCK = 128
SHARDS = 4

# The matrices of one layer of a model of seven billion weights: 268 MB as fp8.
SHAPES = [(4096, 4096)] * 4 + [(16384, 4096), (16384, 4096), (4096, 16384)]

# It broadcasts the scales and multiplies in place, which is quicker than the usual repeat_interleave.
TORCH_SCRIPT = """
import sys, pathlib, torch
from safetensors.torch import load_file, save_file
source, target = map(pathlib.Path, sys.argv[1:])
target.mkdir()
for shard in sorted(source.glob("*.safetensors")):
    tensors = load_file(shard)
    for name in [name for name in tensors if name + "_scale_inv" in tensors]:
        weight, scale = tensors[name], tensors.pop(name + "_scale_inv")
        blocks = weight.float().view(scale.shape[0], 128, scale.shape[1], 128)
        tensors[name] = blocks.mul_(scale[:, None, :, None]).view(weight.shape).bfloat16()
    save_file(tensors, target / shard.name)
"""


def write_checkpoint(folder: Path) -> None:
    folder.mkdir()
    codes = (torch.randn(4096 * 4096) * 100).clamp(-448, 448).to(torch.float8_e4m3fn).view(torch.uint8)
    for shard in range(SHARDS):
        tensors = {}
        for index, (rows, columns) in enumerate(SHAPES):
            weight = codes.repeat(rows * columns // len(codes)).view(rows, columns)
            tensors[f"{shard}.{index}.weight"] = weight.view(torch.float8_e4m3fn)
            tensors[f"{shard}.{index}.weight_scale_inv"] = (torch.rand(rows // BLOCK, columns // BLOCK) + 1) * 1e-4
        save_file(tensors, folder / f"model-{shard}.safetensors")
    config = {"quantization_config": {"quant_method": "fp8", "weight_block_size": [BLOCK, BLOCK]}}
    (folder / "config.json").write_text(json.dumps(config))


def run(command: list[str]) -> tuple[float, float]:
    """The seconds and megabytes of a command whose input is in the page cache, and whose output is new."""
    start = time.perf_counter()
    subprocess.run(["/usr/bin/time", "-f", "%M", "-o", "peak", *command, "fp8", "out"], check=True)
    seconds = time.perf_counter() - start
    shutil.rmtree("out")
    return seconds, int(Path("peak").read_text()) * 1024 / 1e6


def main() -> None:
    write_checkpoint(Path("fp8"))
    os.sync()
    ours = [os.environ["HALFPIPE"], "convert", "--quiet", "--device", "cpu", "--to", "bf16", "--dequantize"]
    rounds = [(run(ours), run([sys.executable, "-c", TORCH_SCRIPT])) for _ in range(ROUNDS + 1)][1:]
    ratios = sorted(theirs[0] / our[0] for our, theirs in rounds)
    sides = [
        f"{statistics.median(seconds for seconds, _ in runs):.2f} s, {max(peak for _, peak in runs):.0f} MB"
        for runs in zip(*rounds)
    ]
    size = sum(file.stat().st_size for file in Path("fp8").iterdir()) / 1e9
    print(
        f"{size:.2f} GB of fp8 to bf16, PyTorch {torch.__version__} + safetensors  {statistics.median(ratios):5.2f}x "
        f"({ratios[0]:.2f} to {ratios[-1]:.2f})  {sides[0]} against {sides[1]}"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
