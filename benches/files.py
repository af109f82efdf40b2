"""Whole commands beside the tools that people use today. `scripts/bench files` runs this."""

import os
import subprocess
import sys
import tempfile

import numpy as np
import OpenEXR
from huggingface_hub import hf_hub_download
from race import race

NUMPY_SCRIPT = """
import sys, numpy
from safetensors.numpy import load_file, save_file
tensors = load_file(sys.argv[1])
save_file({k: v.astype(numpy.float16) if v.dtype.kind == "f" else v for k, v in tensors.items()}, sys.argv[2])
"""


def write_sky(path: str, width: int, height: int) -> None:
    """Smooth light with a renderer's grain, as RGBA f32 with ZIP compression."""
    y, x = np.mgrid[0:1 : height * 1j, 0:1 : width * 1j].astype(np.float32)
    light = np.exp(2 * np.sin(9 * x) * np.cos(5 * y)) + 1 / (1e-4 + (x - 0.6) ** 2 + (y - 0.2) ** 2)
    grain = np.random.default_rng(0).normal(1, 0.01, (height, width, 3))
    pixels = np.dstack([light[..., None] * [0.6, 0.8, 1.0] * grain, np.ones_like(x)]).astype(np.float32)
    OpenEXR.File({"compression": OpenEXR.ZIP_COMPRESSION}, {"RGBA": pixels}).write(path)


def race_compressions(convert: list[str]) -> None:
    """Each of OpenEXR's compressions to halves. The second race leaves the output uncompressed."""
    write_sky("2k.exr", 2048, 1024)
    for compression in ["none", "rle", "zips", "zip", "piz", "pxr24", "b44", "dwaa", "dwab"]:
        for layout, tiles in {"scanlines": [], "tiles of 32": ["--tile", "32", "32"]}.items():
            subprocess.run(["oiiotool", "2k.exr", "--compression", compression, *tiles, "-o", "in.exr"], check=True)
            ours, peer = [*convert, "in.exr"], ["oiiotool", "in.exr", "-d", "half"]
            race(f"{compression} in {layout}, oiiotool", ours, [*peer, "-o"], "out.exr", count=3)
            plain = ["--compression", "none"]
            race("The same, written uncompressed", [*ours, *plain], [*peer, *plain, "-o"], "out.exr", count=3)


def race_options(convert: list[str]) -> None:
    """Each ratio is how many times as long the job takes with the option, or with exact numbers."""
    write_sky("3k.exr", 3072, 1536)
    subprocess.run(["oiiotool", "3k.exr", "-d", "half", "--compression", "piz", "-o", "piz.exr"], check=True)
    race("The time of --mips, from PIZ", [*convert, "piz.exr"], [*convert, "piz.exr", "--mips"], "out.ktx2")
    for flag in ["--preview", "--loss-map"]:
        race(f"The time of {flag}", [*convert, "3k.exr"], [*convert, "3k.exr", flag, "out.png"], "out.ktx2")
    identity = np.mgrid[0:1:65j, 0:1:65j, 0:1:65j].reshape(3, -1).T[:, ::-1]
    for name, rows in {"identity": identity, "random": np.random.default_rng(0).random(identity.shape)}.items():
        np.savetxt(f"{name}.cube", rows, fmt="%.6f", header="LUT_3D_SIZE 65", comments="")
    race("The time of an identity .cube", [*convert, "random.cube"], [*convert, "identity.cube"], "out.ktx2")


def main() -> None:
    convert = [os.environ["HALFPIPE"], "convert", "--quiet"]
    model = hf_hub_download("openai-community/gpt2", "model.safetensors")
    script = [sys.executable, "-c", NUMPY_SCRIPT, model]
    for device in ["auto", "gpu"]:
        race(f"gpt2 on {device}, NumPy + safetensors", [*convert, "--device", device, model], script, "out.safetensors")

    write_sky("sky.exr", 4096, 2048)
    race("EXR to half EXR, oiiotool", [*convert, "sky.exr"], ["oiiotool", "sky.exr", "-d", "half", "-o"], "out.exr")
    resize = ["oiiotool", "sky.exr", "--resize:filter=box", "1024x512", "-d", "half", "-o"]
    race("EXR resized to 1k, oiiotool", [*convert, "--resize", "1024", "sky.exr"], resize, "out.exr")
    create = [os.environ["KTX"], "create", "--format", "R16G16B16A16_SFLOAT", "sky.exr"]
    race("EXR to KTX2, ktx create", [*convert, "sky.exr"], create, "out.ktx2")

    race_compressions(convert)
    race_options(convert)

    write_sky("tall.exr", 4096, 20480)
    race("EXR to half EXR, ten times the rows", [*convert, "sky.exr"], [*convert, "tall.exr"], "out.exr")

    for name in ["sky", "tall"]:
        subprocess.run(["oiiotool", f"{name}.exr", "-o", f"{name}.tif"], check=True)
    race("TIFF to half EXR, oiiotool", [*convert, "sky.tif"], ["oiiotool", "sky.tif", "-d", "half", "-o"], "out.exr")
    race("TIFF to half EXR, ten times the rows", [*convert, "sky.tif"], [*convert, "tall.tif"], "out.exr")
    np.ones(1000, np.float32).tofile("small.f32")
    race("1,000 values, cp", [*convert, "small.f32"], ["cp", "small.f32"], "out.f16")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
