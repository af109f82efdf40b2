"""Skies to textures, as whole commands beside ctt. `scripts/bench textures` runs this."""

import os
import statistics
import tempfile
from pathlib import Path

import imagecodecs
import numpy as np
from race import race, run

CONVERT = [os.environ["HALFPIPE"], "convert", "--quiet", "--overflow", "clamp"]
CTT = os.environ["CTT"]
SKIES = os.environ.get("SKIES")

# Each of our formats, and ctt's name for it.
FORMATS = {"f16": "rgba16float", "rgb9e5": "rgb9e5ufloat", "bc6h": "bc6h"}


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


def drawn() -> dict[str, np.ndarray]:
    """Content that skies by day lack: stars, a room with lamps and coloured edges, and heavy noise."""
    random = np.random.default_rng(1)
    y, x = np.mgrid[0:512, 0:1024]
    glow = 2e-3 * np.exp(3 * y / 512)[..., None] * [1.0, 0.7, 0.9]
    stars = (random.random(x.shape) < 2e-3)[..., None] * np.exp(random.normal(0, 2, (512, 1024, 1)))
    paints = np.exp(random.normal(-1.5, 0.8, (997, 3)))
    walls = paints[((x + y // 3) // 37 * 31 + (y + x // 7) // 23) % 997]
    lamps = sum(3e3 / (9 + (x - left) ** 2 + (y - 90) ** 2) for left in range(100, 1024, 200))
    room = walls * (0.2 + lamps[..., None])
    return {
        "night": glow * random.normal(1, 0.05, glow.shape) + stars * random.uniform(0.6, 1, glow.shape),
        "indoor": room * random.normal(1, 0.01, room.shape),
        "noisy": room * np.exp(random.normal(0, 0.35, room.shape)),
    }


def discs(background: float, brightest: float) -> np.ndarray:
    """Antialiased discs of saturated colour, from a brightness of 1 up, on grey."""
    random = np.random.default_rng(2)
    y, x = np.mgrid[0:512, 0:512]
    picture = np.full((512, 512, 3), background)
    for _ in range(240):
        left, top, radius = random.uniform([0, 0, 3], [512, 512, 24])
        cover = np.clip(radius - np.hypot(x - left, y - top) + 0.5, 0, 1)[..., None]
        colour = random.permutation([1, random.choice([0, 1, random.random()]), 0]) * brightest ** random.random()
        picture = picture * (1 - cover) + colour * cover
    return picture


def error(command: list[str], halves: np.ndarray) -> tuple[float, float]:
    """The RMS error in stops of the blocks that a command writes, by a decoder of neither's, and
    the most that a decoded value exceeds the largest of its block and channel, as a ratio."""
    run(command, "blocks.dds")
    height, width, _ = halves.shape
    blocks = Path("blocks.dds").read_bytes()[-height * width :]
    decoded = imagecodecs.bcn_decode(blocks, format=6, shape=(height, width, 3))
    got, given = (it.astype(np.float64).reshape(height // 4, 4, width // 4, 4, 3) + 2**-10 for it in (decoded, halves))
    overshoot = got.max(axis=(1, 3)) / given.max(axis=(1, 3))
    return float(np.sqrt(np.mean(np.log2(got / given) ** 2))), float(overshoot.max())


def errors(pictures: dict[str, np.ndarray]) -> None:
    """Both encoders get the same halves."""
    ratios = []
    for name, picture in pictures.items():
        height, width = (side // 4 * 4 for side in picture.shape[:2])
        halves = np.clip(picture[:height, :width, :3], 0, 65504).astype(np.float16)
        np.save("halves.npy", halves)
        run([*CONVERT, "halves.npy"], "halves.ktx2")
        ours, our_overshoot = error([*CONVERT, "--to", "bc6h", "halves.ktx2"], halves)
        theirs, their_overshoot = error([CTT, "halves.ktx2", "-f", "bc6h", "-o"], halves)
        ratios.append(ours / theirs)
        print(f"RMS stops of {name:<39} {ratios[-1]:5.3f}x  {ours:.4f} against {theirs:.4f}", end="")
        print(f"; overshoot {our_overshoot:.2f}x against {their_overshoot:.2f}x")
    print(f"{'Their geometric mean':<52} {statistics.geometric_mean(ratios):5.3f}x")


def load(path: Path) -> np.ndarray:
    run([*CONVERT, "--nan", "zero", "--channels", "R,G,B", str(path)], "loaded.npy")
    return np.load("loaded.npy")


def main() -> None:
    write_hdr("sky.hdr", 4096)
    cube = [*CONVERT, "--mips", "--cube", "sky.hdr", "--to"]
    ctt = [CTT, "sky.hdr", "--cubemap", "--cubemap-layout", "equirectangular", "--mipmap", "-f"]
    for ours, theirs in FORMATS.items():
        race(f"Sky to a cube of {ours}, ctt", [*cube, ours], [*ctt, theirs, "-o"], "out.ktx2")

    # Both the panorama and the cube have ten times the pixels.
    write_hdr("large.hdr", 12928)
    large = [*CONVERT, "--mips", "--cube=3232", "large.hdr", "--to", "rgb9e5"]
    race("The cube of rgb9e5, ten times the pixels", [*cube, "rgb9e5"], large, "out.ktx2", count=3)

    write_hdr("large.hdr", 16384)
    for ours in FORMATS:
        seconds, megabytes = run([*CONVERT, "--mips", "--cube", "large.hdr", "--to", ours], "out.ktx2")
        print(f"{f'A 16k sky to a cube of {ours}':<52} {seconds:.1f} s, {megabytes:.0f} MB", flush=True)

    write_hdr("small.hdr", 2048)
    run([*CONVERT, "small.hdr"], "halves.ktx2")
    encode = [*CONVERT, "--to", "bc6h", "halves.ktx2"]
    ctt = [CTT, "halves.ktx2", "-f", "bc6h", "-o"]
    alone = ["taskset", "--cpu-list", str(min(os.sched_getaffinity(0)))]
    race("2M texels to bc6h on one core, ctt", [*alone, *encode], [*alone, *ctt], "out.ktx2")
    race("The same on the GPU and all cores, ctt", [*encode, "--device", "gpu"], ctt, "out.ktx2", count=3)

    errors(drawn())
    edges = [(0.0, 1.0), (0.0, 100.0), (0.05, 20.0), (1.0, 1.0)]
    errors({f"discs up to {top:g} on {grey:g}": discs(grey, top) for grey, top in edges})
    if SKIES:
        errors({path.name: load(path) for path in sorted(Path(SKIES).iterdir())})


if __name__ == "__main__":
    SKIES = SKIES and os.path.abspath(SKIES)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
