"""Draws an afternoon in the hills as a Radiance panorama: `drawn_sky.py OUT.hdr`.

The sun has its true size, and gives most of the light, as in a photograph that is not clipped.
"""

import sys
from pathlib import Path

import numpy as np

WIDTH = 1024
SUN = np.array([0.52, 0.47, 0.71]) / np.linalg.norm([0.52, 0.47, 0.71])
SUN_RADIUS = np.radians(0.27)
SUN_LIGHT = np.array([140_000, 123_000, 95_000])
HAZE = np.array([0.78, 0.84, 0.92])


def noise(x: np.ndarray, y: np.ndarray, octaves: int, seed: int) -> np.ndarray:
    """Fractal value noise around 0, with features of about size 1."""
    lattice, total = np.random.default_rng(seed).uniform(-1, 1, (64, 64)), np.zeros_like(x)
    for octave in range(octaves):
        (column, s), (row, t) = np.divmod(x, 1), np.divmod(y, 1)
        s, t = s * s * (3 - 2 * s), t * t * (3 - 2 * t)
        for across, down in np.ndindex(2, 2):
            corner = lattice[(column.astype(int) + across) % 64, (row.astype(int) + down) % 64]
            total += corner * (s if across else 1 - s) * (t if down else 1 - t) * 0.52**octave
        x, y = 1.6 * x + 1.2 * y + 7, 1.6 * y - 1.2 * x + 3
    return total


def mix(a: np.ndarray, b: np.ndarray, share: np.ndarray) -> np.ndarray:
    return np.asarray(a + (b - a) * np.clip(share, 0, 1)[..., None])


def directions(width: int, rows: slice = slice(None)) -> np.ndarray:
    latitude = (0.5 - (np.arange(width // 2)[rows, None] + 0.5) / (width // 2)) * np.pi
    longitude = ((np.arange(width) + 0.5) / width - 0.5) * 2 * np.pi
    flat = np.cos(latitude)
    return np.stack(
        np.broadcast_arrays(flat * np.sin(longitude), np.sin(latitude), flat * np.cos(longitude)),
        -1,
    )


def scenery(towards: np.ndarray) -> np.ndarray:
    """The light in each direction, without the sun's disc."""
    x, y, z = np.moveaxis(towards, -1, 0)
    from_sun = np.arccos(np.clip(towards @ SUN, -1, 1))
    glow = 1.1 * np.exp(-4 * from_sun) + 0.012 / (from_sun**2 + 2e-4)
    light = mix(np.array([0.07, 0.19, 0.55]), HAZE, np.exp(-6 * np.abs(y)))

    # Clouds lie in one layer, and are brighter where they thin out towards the sun.
    u, v = 2.8 * x / (np.abs(y) + 0.2) + 9, 2.8 * z / (np.abs(y) + 0.2)
    density = noise(u, v, 6, 5) - 0.22 - 1.5 * np.exp(-6 * from_sun)
    slope = noise(u, v, 3, 5) - noise(u + 0.2 * SUN[0], v + 0.2 * SUN[2], 3, 5)
    cloud = mix(
        np.array([0.62, 0.66, 0.76]), np.array([1.7, 1.6, 1.45]), 0.65 + 1.5 * slope - 0.5 * density
    )
    light = mix(light, cloud, np.clip(3 * density, 0, 1) * np.clip(14 * y - 0.3, 0, 1))
    light += glow[..., None] * [1, 0.88, 0.68]

    for seed, (height, haze) in enumerate([(0.06, 0.5), (0.035, 0.27), (0.012, 0.12)]):
        ridge = height * (1 + 0.75 * noise((3 + seed) * x, (3 + seed) * z, 6, 10 + seed))
        hills = mix(
            np.array([0.06, 0.11, 0.05]),
            HAZE * [0.6, 0.75, 1],
            haze + 0.05 * noise(40 * x + 60 * y, 40 * z, 3, 1),
        )
        light = mix(light, hills, 400 * (ridge - y))

    distance = 1 / (np.abs(y) + 0.02)
    grass = mix(
        np.array([0.10, 0.17, 0.035]),
        np.array([0.34, 0.27, 0.10]),
        0.4 + 0.7 * noise(x * distance, z * distance, 6, 2),
    )
    return mix(light, mix(grass, HAZE, 0.003 * distance), -400 * y)


def sky() -> np.ndarray:
    light = scenery(directions(2 * WIDTH)).reshape(WIDTH // 2, 2, WIDTH, 2, 3).mean(axis=(1, 3))
    first = int(np.arccos(SUN[1]) / np.pi * WIDTH / 2) - 2
    disc = directions(16 * WIDTH, slice(16 * first, 16 * (first + 5))) @ SUN > np.cos(SUN_RADIUS)
    light[first : first + 5] += (
        disc.reshape(5, 16, WIDTH, 16).mean(axis=(1, 3))[..., None] * SUN_LIGHT
    )
    return np.asarray(light)


def write_sky(path: str) -> None:
    """Each scanline is run-length coded, as literal runs of 128."""
    light = np.moveaxis(sky(), -1, 1)
    exponent = np.frexp(light.max(axis=1, keepdims=True))[1]
    planes = np.concatenate([np.ldexp(light, 8 - exponent), exponent + 128], axis=1).astype(
        np.uint8
    )
    runs = np.insert(planes.reshape(len(planes), -1, 128), 0, 128, axis=2)
    rows = b"".join(bytes([2, 2, WIDTH >> 8, WIDTH & 255]) + row.tobytes() for row in runs)
    Path(path).write_bytes(
        f"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y {WIDTH // 2} +X {WIDTH}\n".encode() + rows
    )


if __name__ == "__main__":
    write_sky(sys.argv[1])
