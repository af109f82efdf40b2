"""Skies to cubes with levels, as whole commands beside ctt. `scripts/bench textures` runs this."""

import os
import tempfile
from pathlib import Path

import numpy as np
from files import race

# Each of our formats, and ctt's name for it.
FORMATS = {"f16": "rgba16float", "rgb9e5": "rgb9e5ufloat"}


def write_hdr(path: str, width: int) -> None:
    """A 2:1 sky with a sun and a camera's grain, in Radiance's usual run-length scanlines."""
    height = width // 2
    random = np.random.default_rng(0)
    x = np.linspace(0, 1, width, dtype=np.float32)
    with Path(path).open("wb") as file:
        file.write(f"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y {height} +X {width}\n".encode())
        for y in np.linspace(0, 1, height):
            light = np.exp(2 * np.sin(9 * x) * np.cos(5 * y)) + 0.05 / (1e-6 + (x - 0.6) ** 2 + (y - 0.2) ** 2)
            colour = light * np.array([[0.6], [0.8], [1.0]]) * random.normal(1, 0.01, (3, width))
            exponent = np.frexp(colour.max(axis=0))[1]
            planes = np.vstack([np.ldexp(colour, 8 - exponent), exponent + 128]).astype(np.uint8)
            literals = np.insert(planes.reshape(-1, 128), 0, 128, axis=1)
            file.write(bytes([2, 2, width >> 8, width & 255]) + literals.tobytes())


def main() -> None:
    convert = [os.environ["HALFPIPE"], "convert", "--quiet", "--cube", "--mips", "--overflow", "saturate"]
    ctt = [os.environ["CTT"], "sky.hdr", "--cubemap", "--cubemap-layout", "equirectangular", "--mipmap"]
    write_hdr("sky.hdr", 4096)
    for ours, theirs in FORMATS.items():
        race(f"Sky to a cube of {ours}, ctt", [*convert, "--to", ours, "sky.hdr"], [*ctt, "-f", theirs, "-o"], "out.ktx2")

    # Both the panorama and the cube have ten times the pixels.
    write_hdr("large.hdr", 12928)
    large = [word.replace("--cube", "--cube=3232") for word in [*convert, "--to", "rgb9e5", "large.hdr"]]
    race("The same, ten times the pixels", [*convert, "--to", "rgb9e5", "sky.hdr"], large, "out.ktx2")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
