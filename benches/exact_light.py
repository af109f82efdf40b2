"""The sum that defines prefiltered light, by brute force in f64.

`exact_light.py SKY.ktx2 KIND CUBE.ktx2` replaces the blurred levels of CUBE by the exact sums over
level 0 of SKY. Both are plain KTX2 of f32, and KIND is `diffuse` or an engine.
"""

import itertools
import struct
import sys

import numpy as np

# The axis along which each face's s, t and distance lie, and their signs.
AXES = np.array([[2, 1, 0], [2, 1, 0], [0, 2, 1], [0, 2, 1], [0, 1, 2], [0, 1, 2]])
SIGNS = np.array([[-1, -1, 1], [1, -1, -1], [1, 1, 1], [1, -1, -1], [1, -1, 1], [-1, -1, -1]])


def levels_of(path: str) -> list[np.ndarray]:
    """Each level of a cube as faces, rows, columns and RGB. Writing to one changes the file."""
    file = np.memmap(path, np.uint8, "r+")
    (side,), (count,) = (
        struct.unpack("<I", file[20:24].tobytes()),
        struct.unpack("<I", file[40:44].tobytes()),
    )
    index = file[80 : 80 + 24 * count].view(np.uint64).reshape(count, 3)
    return [
        file[start : start + size]
        .view(np.float32)
        .reshape(6, side >> level, side >> level, -1)[..., :3]
        for level, (start, size, _) in enumerate(index)
    ]


def alphas(kind: str, side: int) -> list[float]:
    """GGX's alpha for each blurred level."""
    last = side.bit_length() - (1 if kind == "babylon" else 4)
    curves = {
        "bevy": lambda level: (level / last) ** 2,
        "three": lambda level: (1 - (1 - level / last) ** 0.5) ** 2,
        "babylon": lambda level: min(1, 2 ** (level / 0.8) / side),
    }
    return [1.0] if kind == "diffuse" else [curves[kind](level) for level in range(1, last + 1)]


def centres(side: int) -> np.ndarray:
    """The centre of every texel, in whole numbers."""
    t, s = np.mgrid[1 - side : side : 2, 1 - side : side : 2].reshape(2, -1)
    on_face = np.stack([s, t, np.full_like(s, side)], axis=1)
    return np.concatenate(
        [(on_face * signs)[:, np.argsort(axes)] for axes, signs in zip(AXES, SIGNS, strict=True)]
    )


def texel_at(points: np.ndarray, side: int) -> np.ndarray:
    """The reverse of `centres`."""
    face = 2 * np.abs(points).argmax(axis=1) + (points.min(axis=1) == -side)
    x, y, _ = ((np.take_along_axis(points, AXES[face], axis=1) * SIGNS[face] + side) // 2).T
    return np.asarray((face * side + y) * side + x)


def solid_angles(side: int) -> np.ndarray:
    t, s = np.meshgrid(*[np.linspace(-1, 1, side + 1)] * 2)
    from_centre = np.arctan2(s * t, np.sqrt(1 + s * s + t * t))
    return np.tile(np.diff(np.diff(from_centre, axis=0), axis=1).ravel(), 6)


def exact_levels(sky: np.ndarray, lobes: list[tuple[int, float]]) -> list[np.ndarray]:
    """A level for each side and alpha. The cube's 48 symmetries share their weights."""
    side, colours = sky.shape[1], sky.reshape(-1, sky.shape[-1])
    symmetries = list(
        itertools.product(itertools.permutations(range(3)), itertools.product([1, -1], repeat=3))
    )
    points, angles = centres(side), solid_angles(side)
    images = np.stack(
        [texel_at(points[:, order] * signs, side).astype(np.int32) for order, signs in symmetries],
        1,
    )
    directions = points / np.linalg.norm(points, axis=1, keepdims=True)
    levels = []
    for level_side, alpha in lobes:
        x, y, z = centres(level_side).T
        wedge = centres(level_side)[(x >= 0) & (x <= y) & (z == level_side)]
        normals = wedge / np.linalg.norm(wedge, axis=1, keepdims=True)
        light, total = np.zeros((len(wedge), 48 * colours.shape[1])), np.zeros((len(wedge), 1))
        for first in range(0, len(points), 256):
            block = slice(first, first + 256)
            cosines = np.maximum(normals @ directions[block].T, 0)
            if cosines.any():
                weights = angles[block] * cosines / (1 + alpha**2 + (alpha**2 - 1) * cosines) ** 2
                light += weights @ colours[images[block]].reshape(weights.shape[1], -1).astype(
                    np.float64
                )
                total += weights.sum(axis=1, keepdims=True)
        level = np.empty((6 * level_side**2, colours.shape[1]))
        for (order, signs), means in zip(
            symmetries, np.split(light / total, 48, axis=1), strict=True
        ):
            level[texel_at(wedge[:, order] * signs, level_side)] = means
        levels.append(level.reshape(6, level_side, level_side, -1))
    return levels


def main(sky: str, kind: str, cube: str) -> None:
    levels = levels_of(cube)
    curve = alphas(kind, levels[0].shape[1])
    blurred = levels[-len(curve) :]
    lobes = [(level.shape[1], alpha) for level, alpha in zip(blurred, curve, strict=True)]
    for level, exact in zip(blurred, exact_levels(np.array(levels_of(sky)[0]), lobes), strict=True):
        level[:] = exact


if __name__ == "__main__":
    main(*sys.argv[1:])
