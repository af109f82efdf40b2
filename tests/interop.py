"""Other people's writers make the inputs, and their readers check the outputs.

scripts/test-interop runs this. Khronos's tool is trusted for containers, not for rounding.
"""

import json
import os
import subprocess
import tempfile
import unittest
from pathlib import Path

import numpy as np
import OpenEXR
from safetensors import safe_open
from safetensors.numpy import save_file

np.seterr(all="ignore")
random = np.random.default_rng(0)


def patterns(*shape):
    """Random f32 bits: NaNs, subnormals and values out of range among them."""
    return random.integers(0, 1 << 32, shape, dtype=np.uint32).view(np.float32)


def pixels(*shape):
    return np.exp(random.normal(0, 5, shape)).astype(np.float32)


def halfpipe(*arguments):
    """Rounds as NumPy does, so values that are too large become infinite and nothing stays wide."""
    plainly = ["--convert-all"] + ([] if "--overflow" in arguments else ["--overflow", "ieee"])
    subprocess.run([os.environ["HALFPIPE"], "convert", "--quiet", "--verify", "--force", *plainly, *arguments], check=True)


def ktx(*arguments):
    return subprocess.run([os.environ["KTX"], *arguments], check=True, stdout=subprocess.PIPE).stdout


class Case(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.addCleanup(os.chdir, os.getcwd())
        os.chdir(folder.name)

    def same(self, actual, expected):
        self.assertEqual((actual.dtype, actual.shape), (expected.dtype, expected.shape))
        self.assertTrue(actual.tobytes() == expected.tobytes(), "the bits differ")

    def valid_texture(self, name):
        """Validates, and gives the bytes of every image of every level."""
        ktx("validate", "--warnings-as-errors", name)
        folder = Path(tempfile.mkdtemp(dir="."))
        ktx("extract", "--raw", "--all", name, folder)
        return {file.name: file.read_bytes() for file in folder.iterdir()}


class Files(Case):
    def test_safetensors(self):
        tensors = {"w": patterns(300, 1001), "ids": np.arange(5), "d": random.normal(0, 1, 7), "s": pixels()[...]}
        save_file(tensors, "in.safetensors", metadata={"format": "pt"})
        for device in ["cpu", "gpu"]:
            halfpipe("in.safetensors", "out.safetensors", "--device", device)
            with safe_open("out.safetensors", "np") as file:
                self.assertEqual((file.metadata(), sorted(file.keys())), ({"format": "pt"}, sorted(tensors)))
                for name, tensor in tensors.items():
                    self.same(file.get_tensor(name), tensor if name == "ids" else tensor.astype(np.float16))

    def test_npy(self):
        doubles = patterns(2000).view(np.float64)
        arrays = [patterns(1 << 20), doubles, np.asfortranarray(pixels(3, 4)).astype(">f8"), pixels(0, 2), np.array(1.1)]
        for version, array in zip([(1, 0), (2, 0), (3, 0)] * 2, arrays):
            with open("in.npy", "wb") as file:
                np.lib.format.write_array(file, array, version)
            halfpipe("in.npy", "out.npy")
            self.same(np.load("out.npy"), array.astype(np.float16))

    def test_every_half_widens_as_numpy_widens_it(self):
        halves = np.arange(1 << 16, dtype=np.uint16).view(np.float16)
        np.save("in.npy", halves)
        for name, dtype in [("f32", np.float32), ("f64", np.float64)]:
            halfpipe("in.npy", "out.npy", "--to", name)
            self.same(np.load("out.npy"), halves.astype(dtype))

    def test_npz(self):
        others = {"ids": np.arange(4, dtype=">i2"), "words": np.array(["a", "bc"]), "rows": np.zeros(2, "f4,i4")}
        weights = patterns(99, 99)
        for save in [np.savez, np.savez_compressed]:
            save("in.npz", weights=weights, **others)
            halfpipe("in.npz", "out.npz")
            with np.load("out.npz") as file:
                self.assertEqual(file.files, ["weights", *others])
                for name, array in {"weights": weights.astype(np.float16), **others}.items():
                    self.same(file[name], array)

    def test_exr(self):
        tiles = OpenEXR.TileDescription()
        tiles.xSize, tiles.ySize = 16, 24
        beauty = {"R": pixels(50, 70), "G": pixels(50, 70), "Z": pixels(50, 70), "id": patterns(50, 70).view(np.uint32)}
        depth = {"Y": pixels(50, 70)}
        for compression in ["NO", "RLE", "ZIPS", "ZIP", "PIZ"]:
            header = {"compression": getattr(OpenEXR, f"{compression}_COMPRESSION"), "owner": "someone", "gain": 2.5}
            parts = [
                OpenEXR.Part({**header, "lineOrder": OpenEXR.DECREASING_Y}, dict(beauty), "beauty"),
                OpenEXR.Part({**header, "type": OpenEXR.tiledimage, "tiles": tiles}, dict(depth), "depth"),
            ]
            OpenEXR.File(parts).write("in.exr")
            halfpipe("in.exr", "out.exr", "--keep", "Z")
            before, after = (OpenEXR.File(name, separate_channels=True) for name in ["in.exr", "out.exr"])
            self.assertEqual(len(after.parts), 2)
            for old, new, channels in zip(before.parts, after.parts, [beauty, depth]):
                described = [{k: repr(v) for k, v in part.header.items() if k != "channels"} for part in [old, new]]
                self.assertEqual(*described)
                for name, plane in channels.items():
                    self.same(new.channels[name].pixels, plane if name in ["Z", "id"] else plane.astype(np.float16))

    def test_a_picture_becomes_exr_and_ktx2(self):
        picture = pixels(37, 53, 3)
        Path("in.pfm").write_bytes(b"PF\n53 37\n-1\n" + picture[::-1].tobytes())
        halfpipe("in.pfm", "out.exr")
        self.same(OpenEXR.File("out.exr").channels()["RGB"].pixels, picture.astype(np.float16))
        rgba = np.dstack([picture, np.ones((37, 53))]).astype(np.float16)
        for source, flags in [("in.pfm", []), ("out.exr", ["--zstd", "9"])]:
            halfpipe(source, "out.ktx2", *flags)
            self.assertEqual(list(self.valid_texture("out.ktx2").values()), [rgba.tobytes()])

    def test_a_colour_space_reaches_khronos_by_name(self):
        names = {"lin_ap0_scene": "ACES", "lin_ap1_scene": "ACESCC", "lin_p3d65_scene": "DISPLAYP3", "data": "UNSPECIFIED"}
        for space, primaries in names.items():
            OpenEXR.File({"colorInteropID": space}, {"RGB": pixels(2, 2, 3)}).write("in.exr")
            halfpipe("in.exr", "out.ktx2")
            self.valid_texture("out.ktx2")
            info = json.loads(ktx("info", "--format", "json", "out.ktx2"))
            self.assertEqual(info["dataFormatDescriptor"]["blocks"][0]["colorPrimaries"], f"KHR_DF_PRIMARIES_{primaries}")

    def test_openexr_reads_what_we_add_to_a_header(self):
        Path("in.hdr").write_bytes(b"PIXASPECT=2\nFORMAT=32-bit_rle_rgbe\n\n-Y 1 +X 1\n\x80\x80\x80\x81")
        halfpipe("in.hdr", "out.exr")
        self.assertEqual(OpenEXR.File("out.exr").header()["pixelAspectRatio"], 0.5)

        ids = pixels(3, 4)
        declared = {"cryptomatte/abc1234/name": "Things", "colorInteropID": "lin_ap1_scene"}
        parts = [OpenEXR.Part(dict(declared), {"Y": pixels(3, 4)}, "beauty"), OpenEXR.Part({}, {"Things00.R": ids}, "ids")]
        OpenEXR.File(parts).write("in.exr")
        halfpipe("in.exr", "out.exr", "--part", "ids", "--flip")
        file = OpenEXR.File("out.exr", separate_channels=True)
        self.assertEqual({name: file.header()[name] for name in declared}, declared)
        self.same(file.channels()["Things00.R"].pixels, ids[::-1])

    def test_a_table_of_zeros_is_rebuilt_as_openexr_rebuilds_it(self):
        OpenEXR.File({"compression": OpenEXR.ZIP_COMPRESSION}, {"RGB": pixels(40, 8, 3)}).write("whole.exr")
        whole = Path("whole.exr").read_bytes()
        # The first of three offsets points just past the last.
        table = next(at for at in range(len(whole)) if whole[at : at + 8] == (at + 24).to_bytes(8, "little"))
        Path("in.exr").write_bytes(whole[:table] + bytes(24) + whole[table + 24 :])
        halfpipe("in.exr", "out.npy", "--to", "f32")
        self.same(np.load("out.npy"), OpenEXR.File("in.exr").channels()["RGB"].pixels)

    def test_arrays_become_pictures_and_volumes(self):
        picture = pixels(5, 7, 3)
        np.save("in.npy", np.asfortranarray(picture))
        halfpipe("in.npy", "out.exr")
        self.same(OpenEXR.File("out.exr").channels()["RGB"].pixels, picture.astype(np.float16))

        for volume in [pixels(6, 4, 5), pixels(3, 4, 5, 2)]:
            np.save("in.npy", volume)
            volume.tofile("in.r32")
            for source, flags in [("in.npy", []), ("in.r32", ["--shape", ",".join(map(str, volume.shape))])]:
                halfpipe(source, "out.ktx2", *flags)
                slices = [raw for _, raw in sorted(self.valid_texture("out.ktx2").items())]
                self.assertEqual(b"".join(slices), volume.astype(np.float16).tobytes())
                halfpipe("out.ktx2", "back.npy")
                self.same(np.load("back.npy"), volume.astype(np.float16))

    def test_ktx2_of_every_shape(self):
        # The flags, and the pixels in each input image.
        shapes = [
            (["--1d", "--width", "5", "--height", "1"], [5]),
            (["--width", "5", "--height", "3", "--levels", "3", "--layers", "2", "--zlib", "5"], [15] * 2 + [2] * 2 + [1] * 2),
            (["--width", "2", "--height", "2", "--levels", "2", "--cubemap", "--zstd", "5"], [4] * 6 + [1] * 6),
            (["--width", "3", "--height", "1", "--depth", "2", "--assign-primaries", "bt2020"], [3] * 2),
        ]
        for channels in range(1, 5):
            vulkan = "".join(f"{letter}32" for letter in "RGBA"[:channels]) + "_SFLOAT"
            for flags, sizes in shapes:
                for index, size in enumerate(sizes):
                    pixels(size * channels).tofile(f"{index}.raw")
                ktx("create", "--raw", "--format", vulkan, *flags, *(f"{i}.raw" for i in range(len(sizes))), "in.ktx2")
                floats = self.valid_texture("in.ktx2")
                expected = {name: np.frombuffer(raw, np.float32).astype(np.float16).tobytes() for name, raw in floats.items()}
                for packing in [[], ["--zstd", "3"]]:
                    halfpipe("in.ktx2", "out.ktx2", *packing)
                    self.assertEqual(self.valid_texture("out.ktx2"), expected)
                infos = [json.loads(ktx("info", "--format", "json", name)) for name in ["in.ktx2", "out.ktx2"]]
                self.assertEqual(*(info["dataFormatDescriptor"]["blocks"][0]["colorPrimaries"] for info in infos))

                halfpipe("in.ktx2", "wide.dds", "--to", "f32", "--as-stored")
                halfpipe("wide.dds", "back.ktx2", "--to", "f32")
                self.assertEqual(self.valid_texture("back.ktx2"), floats)
