"""`read`, on files that NumPy wrote or whose bytes are put together here."""

import io
import json
from pathlib import Path

import halfpipe
import ml_dtypes
import numpy as np
import pytest

PIXELS = np.random.default_rng(4).random((8, 16, 3), np.float32)


def assert_same(actual, expected):
    assert (actual.dtype, actual.shape) == (expected.dtype, expected.shape)
    assert actual.tobytes() == expected.tobytes()


def safetensors(tensors):
    header, data = {"__metadata__": {"format": "pt"}}, b""
    for name, (dtype, values) in tensors.items():
        offsets = [len(data), len(data) + values.nbytes]
        header[name] = {"dtype": dtype, "shape": values.shape, "data_offsets": offsets}
        data += values.tobytes()
    text = json.dumps(header).encode()
    Path("model.safetensors").write_bytes(len(text).to_bytes(8, "little") + text + data)
    return "model.safetensors"


def test_a_picture_keeps_its_type_and_its_values():
    Path("sky.pfm").write_bytes(b"PF\n16 8\n-1.0\n" + PIXELS[::-1].tobytes())
    assert_same(halfpipe.read("sky.pfm"), PIXELS)
    assert_same(halfpipe.read("sky.pfm", channels="B,R"), PIXELS[..., [2, 0]])
    assert_same(halfpipe.read("sky.pfm", to="bf16"), PIXELS.astype(ml_dtypes.bfloat16))
    halfpipe.convert_file(PIXELS, "sky.exr", keep="G")
    mixed = np.where([False, True, False], PIXELS, PIXELS.astype(np.float16))
    assert_same(halfpipe.read("sky.exr"), mixed)
    assert_same(halfpipe.read("sky.exr", channels="R"), PIXELS[..., :1].astype(np.float16))


def test_a_policy_acts_on_values_in_their_own_type():
    np.save("holes.npy", np.float32([1, np.nan]))
    assert_same(halfpipe.read("holes.npy", nan="zero"), np.float32([1, 0]))


def test_radiance_is_f32_and_keeps_its_sun():
    file = b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y 1 +X 1\n" + bytes([128, 64, 0, 128 + 20])
    assert_same(halfpipe.read(io.BytesIO(file)), np.float32([[[2**19, 2**18, 0]]]))


@pytest.mark.parametrize(("to", "dtype"), [("rgb9e5", np.float32), ("bc6h", np.float16)])
def test_a_texture_has_its_faces_first_and_gives_one_level(to, dtype):
    faces = np.broadcast_to(2.0 ** np.arange(6)[:, None, None, None], (6, 8, 8, 3))
    halfpipe.convert_file(faces, "cube.ktx2", cube=True, mips=True, to=to)
    assert_same(halfpipe.read("cube.ktx2"), faces.astype(dtype))
    assert_same(halfpipe.read("cube.ktx2", level=1), faces[:, :4, :4].astype(dtype))
    assert_same(halfpipe.read("cube.ktx2", level=3, layer=5), faces[5, :1, :1].astype(dtype))


@pytest.mark.parametrize(
    "values",
    [PIXELS.astype(">f8"), PIXELS.T, np.arange(6).reshape(2, 3), np.array(True), PIXELS[:0]],
)
def test_an_array_of_numpys_comes_back(values):
    np.save("one.npy", values)
    np.savez_compressed("two.npz", first=PIXELS, second=values)
    expected = values.astype(values.dtype.name, "C")
    assert_same(halfpipe.read("one.npy"), expected)
    assert_same(halfpipe.read("two.npz", part="second"), expected)


def test_a_quantised_weight_gives_its_codes_or_its_values():
    codes, scales = PIXELS[0].astype(ml_dtypes.float8_e4m3fn), np.full(1, 3, ml_dtypes.bfloat16)
    model = safetensors({"fc.weight": ("F8_E4M3", codes), "fc.weight_scale": ("BF16", scales)})
    assert_same(halfpipe.read(model, part="fc.weight"), codes)
    assert_same(halfpipe.read(model, part="fc.weight_scale"), scales)
    values = halfpipe.read(model, part="fc.weight", dequantize=True)
    assert_same(values, codes.astype(np.float32) * 3)
    with pytest.raises(halfpipe.Error, match="dequantize=True"):
        halfpipe.read(model, part="fc.weight", to="f32")
    with pytest.raises(halfpipe.Error, match="2 tensors.*an array.*part="):
        halfpipe.read(model)


def test_what_cannot_be_read_as_asked_is_refused():
    np.save("integers.npy", np.arange(1000))
    with pytest.raises(halfpipe.Error, match="cannot become f16"):
        halfpipe.read("integers.npy", to="f16")
    with pytest.raises(halfpipe.Error, match="max_memory"):
        halfpipe.read("integers.npy", max_memory="1K")
    with pytest.raises(TypeError, match=r"read\(\).*mips"):
        halfpipe.read("integers.npy", mips=True)
    Path("model").mkdir()
    halfpipe.convert_file(PIXELS, "model/model.safetensors")
    with pytest.raises(ValueError, match="name the file in it"):
        halfpipe.read("model")
