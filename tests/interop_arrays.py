"""8-bit floats, bf16 and Fortran order, as ml_dtypes, NumPy and safetensors write and read them.

scripts/test-interop runs this.
"""

import hashlib
from pathlib import Path

import ml_dtypes
import numpy as np
from interop import Case, halfpipe, random
from safetensors import deserialize, safe_open
from safetensors.numpy import load_file, save_file

FP8 = {"f8e4m3": (ml_dtypes.float8_e4m3fn, "F8_E4M3"), "f8e5m2": (ml_dtypes.float8_e5m2, "F8_E5M2")}


class Arrays(Case):
    def same(self, actual: np.ndarray, expected: np.ndarray) -> None:
        """ml_dtypes gives every NaN the same payload, so that alone may differ."""
        self.assertEqual((actual.dtype, actual.shape), (expected.dtype, expected.shape))
        nans = np.isnan(expected)
        self.assertTrue(np.array_equal(np.isnan(actual), nans), "the NaNs differ")
        self.assertTrue(actual[~nans].tobytes() == expected[~nans].tobytes(), "the bits differ")

    def test_floats_narrow_to_fp8_as_in_ml_dtypes(self) -> None:
        # Every tie of both formats is a bf16, and these are those with their neighbours.
        upper = np.arange(1 << 16, dtype=np.uint32) << 16
        floats = np.concatenate([upper, upper + 1, upper - 1]).view(np.float32)
        save_file({"w": floats}, "in.safetensors")
        for name, (dtype, spelt) in FP8.items():
            for device in ["cpu", "gpu"]:
                halfpipe("in.safetensors", f"out.{name}", "--device", device)
                self.same(np.fromfile(f"out.{name}", dtype), floats.astype(dtype))
            halfpipe("in.safetensors", "out.safetensors", "--to", name)
            [(_, tensor)] = deserialize(Path("out.safetensors").read_bytes())
            self.assertEqual((tensor["dtype"], tensor["data"]), (spelt, Path(f"out.{name}").read_bytes()))

    def test_what_numpy_saves_of_ml_dtypes_widens(self) -> None:
        types = {"bf16": ml_dtypes.bfloat16, **{name: dtype for name, (dtype, _) in FP8.items()}}
        for name, dtype in types.items():
            size = np.dtype(dtype).itemsize
            values = np.arange(256**size, dtype=f"u{size}").view(dtype).reshape(16, -1).T
            np.save("in.npy", values)
            halfpipe("in.npy", "out.npy", "--from", name, "--to", "f32")
            self.same(np.load("out.npy"), values.astype(np.float32))

    def test_a_scaled_weight_is_the_product(self) -> None:
        for dtype, _ in FP8.values():
            weight = random.integers(0, 256, (300, 200), dtype=np.uint8).view(dtype)
            scale = np.exp(random.normal(-5, 3, (3, 2))).astype(np.float32)
            save_file({"l.weight": weight, "l.weight_scale_inv": scale}, "in.safetensors")
            halfpipe("in.safetensors", "out.safetensors", "--dequantize")
            exact = weight.astype(np.float64) * scale.repeat(128, 0).repeat(128, 1)[:300, :200]
            [result] = load_file("out.safetensors").values()
            self.same(result, exact.astype(np.float16))

    def test_an_archive_of_any_order_becomes_safetensors(self) -> None:
        weight, ids = random.normal(0, 1, (5, 7, 9)).transpose(), np.arange(6, dtype=">i8").reshape(2, 3).T
        np.savez("in.npz", flag=np.array([True]), weight=weight, ids=ids)
        halfpipe("in.npz", "out.safetensors")
        found = load_file("out.safetensors")
        self.same(found["weight"], weight.astype(np.float16))
        self.same(found["ids"], ids.astype("<i8"))

    def test_a_hash_is_that_of_the_tensors(self) -> None:
        weight = random.normal(0, 1, 999)
        save_file({"w": weight}, "in.safetensors", {"sshs_model_hash": "old"})
        halfpipe("in.safetensors", "out.safetensors")
        with safe_open("out.safetensors", "np") as file:
            self.assertEqual(file.metadata(), {"sshs_model_hash": hashlib.sha256(weight.astype("<f2")).hexdigest()})
