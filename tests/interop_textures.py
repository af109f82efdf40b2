"""Cubes, levels, packed colour and BC6H, judged by Khronos's tool, Mesa and imagecodecs."""

import ctypes
import itertools
from pathlib import Path

import imagecodecs
import numpy as np
from interop import Case, halfpipe, pixels

TEXTURE_2D, RGB, FLOAT = 0x0DE1, 0x1907, 0x1406

# OpenGL's format for each of ours, and the type of its words.
PACKINGS = {"rgb9e5": (0x8C3D, 0x8C3E), "rg11b10": (0x8C3A, 0x8C3B)}


def mesa_packs(picture, packing):
    """Uploads floats to a texture of Mesa's OpenGL, and reads its words back."""
    surfaceless, opengl, handle = 0x31DD, 0x30A2, ctypes.c_void_p
    egl = ctypes.CDLL("libEGL.so.1")
    egl.eglGetPlatformDisplay.restype = egl.eglCreateContext.restype = egl.eglGetProcAddress.restype = handle
    display = handle(egl.eglGetPlatformDisplay(surfaceless, None, None))
    assert egl.eglInitialize(display, None, None) and egl.eglBindAPI(opengl)
    assert egl.eglMakeCurrent(display, None, None, handle(egl.eglCreateContext(display, None, None, None)))

    def call(name, *arguments):
        ctypes.CFUNCTYPE(None, *[ctypes.c_int] * (len(arguments) - 1), handle)(egl.eglGetProcAddress(name))(*arguments)

    (height, width, _), (internal, word) = picture.shape, PACKINGS[packing]
    words = np.zeros((height, width), np.uint32)
    call(b"glTexImage2D", TEXTURE_2D, 0, internal, width, height, 0, RGB, FLOAT, picture.ctypes.data)
    call(b"glGetTexImage", TEXTURE_2D, 0, RGB, word, words.ctypes.data)
    return words


class Textures(Case):
    def words(self, picture, packing, *flags):
        np.save("in.npy", picture)
        halfpipe("in.npy", "out.ktx2", "--to", packing, *flags)
        [raw] = self.valid_texture("out.ktx2").values()
        return np.frombuffer(raw, np.uint32).reshape(picture.shape[:2])

    def test_rgb9e5_to_nearest_away_is_mesas(self):
        picture = pixels(300, 200, 1) * pixels(300, 200, 3) ** 0.2
        # Halves are ties often.
        picture[:100] = picture[:100].astype(np.float16)
        picture[0, :3] = [[np.nan, 1, -1], [np.inf, 0, 1e-9], [65408, 65500, -np.inf]]
        for device in ["cpu", "gpu"]:
            ours = self.words(picture, "rgb9e5", "--round", "nearest-away", "--device", device)
            self.same(ours, mesa_packs(picture, "rgb9e5"))

    def test_rg11b10_is_mesas(self):
        # Releases of Mesa differ in how they round, so these values need no rounding.
        picture = (pixels(100, 200, 3).clip(1e-4, 6e4).view(np.uint32) >> 18 << 18).view(np.float32)
        picture[0, :2] = [[-1, 1e9, np.inf], [0, -np.inf, 1e9]]
        self.same(self.words(picture, "rg11b10", "--overflow", "saturate"), mesa_packs(picture, "rg11b10"))

    def test_every_cube_volume_and_chain_is_valid(self):
        np.save("sky.npy", pixels(32, 64, 3))
        np.save("odd.npy", pixels(5, 7, 4))
        np.save("volume.npy", pixels(4, 8, 12, 3))
        sources = [("sky.npy", ["--cube"], 30), ("sky.npy", ["--cube=5"], 18), ("odd.npy", [], 3), ("volume.npy", [], 8)]
        formats = ["f16", "f32", "rg11b10", "rgb9e5", "bc6h"]
        for (source, flags, images), to, zstd in itertools.product(sources, formats, [[], ["--zstd", "3"]]):
            halfpipe(source, "out.ktx2", "--mips", "--to", to, *flags, *zstd)
            self.assertEqual(len(self.valid_texture("out.ktx2")), images, (source, flags, to))

    def test_bc6h_decodes_as_imagecodecs_decodes_it(self):
        y, x = np.mgrid[0:48, 0:64]
        picture = np.exp(np.sin(x / 9) * 4 + y / 12)[..., None] * pixels(48, 64, 3) ** 0.01
        np.save("in.npy", picture)
        for device in ["cpu", "gpu"]:
            halfpipe("in.npy", "out.dds", "--to", "bc6h", "--device", device)
            decoded = imagecodecs.dds_decode(Path("out.dds").read_bytes())
            self.assertLess(np.sqrt(np.mean(np.log2(decoded / picture) ** 2)), 0.1)
            halfpipe("out.dds", "back.npy")
            self.same(np.load("back.npy"), decoded)
            halfpipe("out.dds", "out.ktx2", "--to", "bc6h")
            self.assertEqual(list(self.valid_texture("out.ktx2").values()), [Path("out.dds").read_bytes()[148:]])
