"""Prefiltered lighting, as whole commands beside Filament's cmgen. `scripts/bench lighting` runs this.

SKIES can name a folder of .hdr panoramas, whose errors are measured too. PICTURE can name a PNG, in
which one rough level is drawn as each tool makes it.
"""

import os
import tempfile
from pathlib import Path

import imagecodecs
import numpy as np
from drawn_sky import write_sky
from exact_light import alphas, exact_levels, levels_of
from race import race, run

CONVERT = [os.environ["HALFPIPE"], "convert", "--quiet"]
# It is followed by the sky and the output, which cmgen wants inside a flag.
CMGEN = ["sh", "-c", 'exec cmgen -q -s 256 --no-mirror -f exr --ibl-ld="$1" "$0"']
FACES = ["px", "nx", "py", "ny", "pz", "nz"]


def ours(sky: str, *flags: str) -> list[np.ndarray]:
    run([*CONVERT, "--to", "f32", *flags, sky], "ours.ktx2")
    return [np.array(level) for level in levels_of("ours.ktx2")]


def cmgens(sky: str) -> list[np.ndarray]:
    """Its levels, which end at 16 x 16 with a roughness of 1."""
    run([*CMGEN, sky], "cmgen")
    levels = []
    for level in range(5):
        faces = [str(next(Path("cmgen").rglob(f"m{level}_{face}.exr"))) for face in FACES]
        run([*CONVERT, "--to", "f32", "--cube", *faces], "theirs.ktx2")
        levels.append(np.array(levels_of("theirs.ktx2")[0]))
    return levels


def print_errors(label: str, levels: list[np.ndarray], exact: list[np.ndarray]) -> None:
    """The RMS and the largest error of each level."""
    errors = [
        np.abs(got - want).sum(axis=-1) / want.sum(axis=-1)
        for got, want in zip(levels, exact, strict=True)
    ]
    cells = [f"{np.sqrt(np.mean(error**2)):7.2%} /{error.max():7.1%}" for error in errors]
    print(f"{label:<36}", *cells, flush=True)


def draw(levels: list[np.ndarray], path: str) -> None:
    """The face +Z of each level, side by side, with each texel enlarged."""
    light = np.hstack(
        [np.pad(level[4], ((0, 0), (0, 1), (0, 0)), constant_values=1e9) for level in levels]
    )[:, :-1]
    pixels = np.round(255 * np.minimum(0.7 * light, 1) ** (1 / 1.8)).astype(np.uint8)
    Path(path).write_bytes(
        imagecodecs.png_encode(pixels.repeat(7, axis=0).repeat(7, axis=1), level=9)
    )


def errors(sky: str, picture: str | None = None) -> None:
    """Each tool is compared with the exact sum over our level 0, at its own roughness."""
    levels, theirs = ours(sky, "--specular=three"), cmgens(sky)
    lobes = [(128 >> index, alpha) for index, alpha in enumerate(alphas("three", 256))]
    their_lobes = [(128 >> index, alpha) for index, alpha in enumerate(alphas("three", 128))]
    exact = exact_levels(levels[0], [*lobes, (32, 1.0), *their_lobes])
    name = Path(sky).stem
    print_errors(f"{name}, specular", levels[1:], exact[:5])
    print_errors(f"{name}, diffuse", ours(sky, "--diffuse"), exact[5:6])
    print_errors(f"{name}, cmgen", theirs[1:], exact[6:])
    if picture:
        # Both of these have a side of 64 and a roughness of 0.29.
        draw([theirs[2], ours(sky, "--specular=three", "--cube=512")[3]], picture)


def times(sky: str) -> None:
    specular, cmgen = [*CONVERT, "--specular=three", "--ext", "ktx2", sky], [*CMGEN, sky]
    for device in ["cpu", "gpu"]:
        race(
            f"A specular cube on the {device.upper()}, cmgen",
            [*specular, "--device", device],
            cmgen,
            "out",
            count=3,
        )
    on_cpu = [*specular, "--device", "cpu"]
    race("A side of 256, a side of 1,024", on_cpu, [*on_cpu, "--cube=1024"], "out", count=3)


def main(skies: list[Path], picture: str | None) -> None:
    write_sky("drawn.hdr")
    times("drawn.hdr")
    print("The RMS and the largest error of each level:")
    errors("drawn.hdr", picture)
    for sky in skies:
        errors(str(sky))


if __name__ == "__main__":
    folder, named = os.environ.get("SKIES"), os.environ.get("PICTURE")
    arguments = (
        sorted(Path(folder).resolve().glob("*.hdr")) if folder else [],
        named and os.path.abspath(named),
    )
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        main(*arguments)
