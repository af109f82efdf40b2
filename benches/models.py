"""A block-scaled fp8 checkpoint to bf16, beside PyTorch. `scripts/bench models` runs this."""

import json
import os
import sys
import tempfile
from pathlib import Path

import torch
from race import race
from safetensors.torch import save_file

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


def main() -> None:
    write_checkpoint(Path("fp8"))
    os.sync()
    ours = [os.environ["HALFPIPE"], "convert", "--quiet", "--device", "cpu", "--to", "bf16", "--dequantize"]
    size = sum(file.stat().st_size for file in Path("fp8").iterdir()) / 1e9
    label = f"{size:.2f} GB of fp8 to bf16, PyTorch + safetensors"
    race(label, [*ours, "fp8"], [sys.executable, "-c", TORCH_SCRIPT, "fp8"], "out", count=3)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
