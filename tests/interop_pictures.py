"""TIFF beside tifffile and oiiotool, and OpenEXR's codecs and cubes beside its own library and tools."""

import itertools
import subprocess

import imagecodecs
import numpy as np
import OpenEXR
import tifffile
from interop import Case, halfpipe, patterns, pixels


def run(*command):
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def read_exr(name):
    with OpenEXR.File(name) as file:
        (channels,) = file.channels().values()
        return channels.pixels.copy()


class Tiff(Case):
    def test_what_tifffile_writes(self):
        types = {"f16": np.float16, "f32": np.float32, "f64": np.float64}
        codecs = [(None, None), ("lzw", None), ("lzw", 3), ("zlib", None), ("zlib", 3), ("zstd", 3)]
        layouts = [{"rowsperstrip": 5}, {"tile": (16, 32), "bigtiff": True}, {"byteorder": ">"}]
        cases = itertools.product(types, codecs, layouts, ["contig", "separate"])
        for index, (to, (compression, predictor), layout, planar) in enumerate(cases):
            count = [3, 4, 2, 6, 1][index % 5]
            with self.subTest(to=to, compression=compression, predictor=predictor, planar=planar, count=count, **layout):
                picture = pixels(37, 45, count).astype(types[to])
                stored = np.moveaxis(picture, 2, 0) if planar == "separate" else picture
                tifffile.imwrite(
                    "in.tif",
                    stored.squeeze(),
                    photometric="rgb" if count in (3, 4) else "minisblack",
                    planarconfig=planar if count > 1 else None,
                    compression=compression,
                    predictor=predictor,
                    **layout,
                )
                halfpipe("in.tif", "out.npy", "--to", to)
                self.same(np.load("out.npy"), picture)
                halfpipe("in.tif", "out.tif", "--to", to)
                self.same(tifffile.imread("out.tif"), picture.squeeze())

    def test_every_bit_survives_a_stack(self):
        stack = patterns(5, 9, 7)
        tifffile.imwrite("in.tif", stack, photometric="minisblack")
        for layer, page in enumerate(stack):
            halfpipe("in.tif", "out.tif", "--to", "f32", "--layer", str(layer))
            self.same(tifffile.imread("out.tif"), page)

    def test_the_profiles_of_little_cms(self):
        spaces = {
            "ACEScg": [0.713, 0.293, 0.165, 0.83, 0.128, 0.044, 0.32168, 0.33767],
            "Rec. 2020": [0.708, 0.292, 0.17, 0.797, 0.131, 0.046, 0.3127, 0.329],
            "ProPhoto": [0.7347, 0.2653, 0.1596, 0.8404, 0.0366, 0.0001, 0.3457, 0.3585],
            "DCI-P3": [0.68, 0.32, 0.265, 0.69, 0.15, 0.06, 0.314, 0.351],
        }
        for name, points in spaces.items():
            with self.subTest(name):
                xyy = [value for at in (0, 2, 4, 6) for value in (*points[at : at + 2], 1.0)]
                profile = imagecodecs.cms_profile("rgb", whitepoint=xyy[9:], primaries=xyy[:9], gamma=1.0)
                tifffile.imwrite("in.tif", pixels(4, 4, 3), photometric="rgb", iccprofile=profile)
                halfpipe("in.tif", "out.exr")
                np.testing.assert_allclose(OpenEXR.File("out.exr").header()["chromaticities"], points, atol=2e-4)

        tifffile.imwrite("in.tif", pixels(4, 4, 3), photometric="rgb", iccprofile=imagecodecs.cms_profile("srgb"))
        self.assertRaises(subprocess.CalledProcessError, halfpipe, "in.tif", "out.exr")

    def test_oiiotool_reads_the_aspect_of_pixels(self):
        OpenEXR.File({"pixelAspectRatio": 2.0}, {"RGB": pixels(4, 4, 3)}).write("in.exr")
        halfpipe("in.exr", "out.tif", "--to", "f32")
        run("oiiotool", "out.tif", "-o", "back.exr")
        self.assertAlmostEqual(OpenEXR.File("back.exr").header()["pixelAspectRatio"], 2.0, places=4)

    def test_oiiotool_in_both_directions(self):
        picture = pixels(300, 230, 4).clip(0, 6e4).astype(np.float16)
        OpenEXR.File({}, {"RGBA": picture}).write("in.exr")
        half = ["-d", "half", "--attrib", "tiff:half", "1"]
        for flags in [half, ["-d", "float", "--tile", "32", "32"], ["-d", "double", "--planarconfig", "separate"]]:
            for compression in ["zip", "lzw", "none"]:
                with self.subTest(flags=flags, compression=compression):
                    run("oiiotool", "in.exr", *flags, "--compression", compression, "-o", "theirs.tif")
                    halfpipe("theirs.tif", "back.exr", "--fail-on", "warning,inexact")
                    self.same(read_exr("back.exr"), picture)
        for to in ["f16", "f32", "f64"]:
            halfpipe("in.exr", "ours.tif", "--to", to)
            run("oiiotool", "ours.tif", "-d", "half", "-o", "back.exr")
            self.same(read_exr("back.exr"), picture)


class Codecs(Case):
    def test_piz_and_dwa_beside_openexr(self):
        y, x = np.mgrid[0:150, 0:333]
        smooth = np.dstack([1.5 + np.sin((x + step * y) / 30) for step in range(4)])
        for kind, tiles in itertools.product(["half", "float"], [[], ["--tile", "32", "32"]]):
            with self.subTest(kind=kind, tiles=tiles):
                OpenEXR.File({}, {"RGBA": smooth.astype(np.float32)}).write("in.exr")
                run("oiiotool", "in.exr", "-d", kind, *tiles, "--compression", "piz", "-o", "piz.exr")
                halfpipe("piz.exr", "ours.exr", "--keep", "*")
                self.same(read_exr("ours.exr"), read_exr("piz.exr"))
                run("oiiotool", "in.exr", "-d", kind, *tiles, "--compression", "dwaa", "-o", "dwa.exr")
                halfpipe("dwa.exr", "ours.exr", "--keep", "*")
                ours, theirs = read_exr("ours.exr"), read_exr("dwa.exr")
                # OpenEXR's vector code adds in another order, which moves a few values.
                self.assertLess(np.mean(ours != theirs), 0.002)
                self.assertLess(np.abs(ours / theirs - 1).max(), 0.01)


class Cubes(Case):
    def test_a_tagged_cube_gives_what_its_panorama_gives(self):
        # Each colour is one axis of the direction, so a face that is turned or mirrored is far off.
        down, across = np.mgrid[0 : np.pi : 128j, -np.pi : np.pi : 256j]
        sky = 2 + np.dstack([np.sin(down) * np.sin(across), np.cos(down), np.sin(down) * np.cos(across)])
        OpenEXR.File({"envmap": OpenEXR.ENVMAP_LATLONG}, {"RGB": sky.astype(np.float16)}).write("panorama.exr")
        run("exrenvmap", "-c", "-w", "64", "panorama.exr", "cube.exr")
        cubes = []
        for name in ["panorama", "cube"]:
            halfpipe(f"{name}.exr", "out.ktx2", "--cube=64", "--to", "f32", "--channels", "R,G,B")
            faces = sorted(self.valid_texture("out.ktx2").items())
            cubes.append(np.array([np.frombuffer(face, np.float32) for _, face in faces]))
        self.assertEqual(cubes[0].shape, (6, 64 * 64 * 4))
        self.assertLess(np.abs(cubes[0] - cubes[1]).max(), 0.04)

    def test_khronos_takes_arrays_and_tables(self):
        np.save("a.npy", pixels(8, 48, 3))
        halfpipe("a.npy", "a.npy", "cubes.ktx2", "--array", "--cube", "--mips", "--to", "bc6h")
        self.assertEqual(len(self.valid_texture("cubes.ktx2")), 2 * 6 * 4)
        for keyword, rows, images in [("LUT_3D_SIZE", 27, 3), ("LUT_1D_SIZE", 3, 1)]:
            np.savetxt("a.cube", pixels(rows, 3), header=f"{keyword} 3", comments="")
            halfpipe("a.cube", "table.ktx2")
            self.assertEqual(len(self.valid_texture("table.ktx2")), images)
