"""Arrays and tensors, beside NumPy, ml_dtypes and PyTorch."""

import itertools
import pickle
import tracemalloc

import halfpipe
import ml_dtypes
import numpy as np
import pytest
import torch

DTYPES = {
    "f16": np.float16,
    "bf16": ml_dtypes.bfloat16,
    "f32": np.float32,
    "f64": np.float64,
    "f8e4m3": ml_dtypes.float8_e4m3fn,
    "f8e5m2": ml_dtypes.float8_e5m2,
}
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def random_bits(dtype, count=100_003):
    return (
        np.random.default_rng(1)
        .integers(0, 256, count * np.dtype(dtype).itemsize, np.uint8)
        .view(dtype)
    )


def assert_same(actual, expected):
    """Equal bits, but for the payloads of NaNs, on which the libraries differ."""
    assert (actual.dtype, actual.shape) == (expected.dtype, expected.shape)
    nan = np.isnan(expected.astype(np.float32))
    assert np.array_equal(np.isnan(actual.astype(np.float32)), nan)
    assert actual[~nan].tobytes() == expected[~nan].tobytes()


@pytest.mark.parametrize(("from_", "to"), list(itertools.product(DTYPES, DTYPES)))
def test_random_bits_equal_numpy_and_ml_dtypes(device, from_, to):
    values = random_bits(DTYPES[from_])
    if from_ == "f64" and to not in ("f16", "f32", "f64"):
        # ml_dtypes rounds a double twice, so it gets doubles that are floats.
        values = random_bits(np.float32).astype(np.float64)
    exact = values if from_ == "f64" else values.astype(np.float32)
    assert_same(
        halfpipe.convert(values, to, overflow="ieee", device=device), exact.astype(DTYPES[to])
    )


@pytest.mark.parametrize(
    ("dtype", "overflow"),
    [
        (torch.float16, "ieee"),
        (torch.bfloat16, "ieee"),
        (torch.float8_e5m2, "ieee"),
        (torch.float8_e4m3fn, "clamp"),
    ],
)
def test_random_bits_equal_pytorch(device, dtype, overflow):
    values = torch.from_numpy(random_bits(np.float32, 90_000)).reshape(300, 300).T
    narrowed = halfpipe.convert(values, dtype, overflow=overflow, device=device)
    assert narrowed.dtype == dtype
    assert_same(
        halfpipe.convert(narrowed, "f32", device=device).numpy(), values.to(dtype).float().numpy()
    )


def test_options_and_the_report(device):
    values = np.array([1 + 2**-10 - 2**-20, 1e6, 1e-9, np.nan, -np.inf], np.float32)
    keywords = {"round": "toward-zero", "overflow": "clamp", "nan": "zero", "device": device}
    halves, report = halfpipe.convert_with_report(values, np.float16, **keywords)
    assert halves.tolist() == [1, 65504, 0, 0, -65504]
    assert report == halfpipe.Report(5, 3, 1, 1, 1, 1, 1e6)
    assert pickle.loads(pickle.dumps(report)) == report
    assert "overflowed=1" in repr(report)
    counts = {"values": 10, "inexact": 6, "overflowed": 2, "underflowed": 2, "nans": 2}
    assert dict(sum([report, report])) == {**counts, "infinities": 2, "max_magnitude": 1e6}


@pytest.mark.parametrize(
    ("value", "to", "keywords"),
    [
        (1e5, "f16", {}),
        (500, "f8e4m3", {}),
        (-1e39, "f32", {"nan": "zero"}),
        (1e5, "f16", {"round": "up"}),
        (1e5, "f16", {"round": "truncate"}),
    ],
)
def test_a_finite_value_that_would_not_stay_finite_raises(device, value, to, keywords):
    values = np.array([1, np.nan, np.inf, value] * 3)
    for given in values, values[::3], torch.from_numpy(values):
        with pytest.raises(halfpipe.Error, match='overflow="saturate"') as refused:
            halfpipe.convert(given, to, device=device, **keywords)
        assert refused.value.kind == "Loss"
    assert not np.isfinite(halfpipe.convert(values, to, overflow="ieee", **keywords)[3])


def test_a_value_that_stays_finite_or_never_was_raises_nothing():
    values = [-1e5, np.inf, np.nan]
    for rounding in "up", "toward-zero":
        assert_same(
            halfpipe.convert(values, "f16", round=rounding), np.float16([-65504, np.inf, np.nan])
        )


class OnlyDlpack:
    def __init__(self, array):
        self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__


class OnlyArray:
    """As an array of JAX, h5py, xarray or pandas. The last has a method called `mask`."""

    mask = print

    def __array__(self, dtype=None, copy=None):
        return np.float32([1, -2])


@pytest.mark.parametrize(
    ("values", "from_"),
    [
        ([1.0, -2.0], None),
        ((1, -2), None),
        (memoryview(np.float32([1, -2])), None),
        (OnlyArray(), None),
        (OnlyDlpack(np.float32([1, -2])), None),
        (OnlyDlpack(torch.tensor([1, -2], dtype=torch.bfloat16)), None),
        (b"\x00\x3c\x00\xc0", "f16"),
        (bytearray([0x38, 0xC0]), "f8e4m3"),
        ([0x3C00, 0xC000], np.float16),
        (np.array([0x3F80, 0xC000], ">u2"), "bf16"),
        (np.uint16([0x3F80, 0xC000]).view("V2"), "bf16"),
    ],
)
def test_whatever_numpy_or_dlpack_takes_gives_an_array(values, from_):
    assert_same(halfpipe.convert(values, "f32", from_=from_), np.float32([1, -2]))


def test_a_number_gives_an_array_with_no_axes():
    assert_same(halfpipe.convert(0.1, "f16"), np.array(0.1, np.float16))


CUBE = random_bits(np.float32, 2 * 700 * 500).reshape(2, 700, 500)
VIEWS = {
    "strided": CUBE[:, ::2, 1::3],
    "reversed": CUBE[::-1, :, ::-1],
    "transposed": CUBE.transpose(2, 0, 1),
    "fortran": CUBE.T,
    "big-endian": CUBE.view(np.uint32).astype(">u4").view(">f4"),
    "unaligned": np.frombuffer(b"\0" + CUBE.tobytes(), np.float32, offset=1),
    "broadcast": np.broadcast_to(CUBE[0, 0], (3, 500)),
    "no axes": CUBE[0, 0, 0, ...],
    "empty": CUBE[:, :0],
}


@pytest.mark.parametrize("name", VIEWS)
def test_any_layout_keeps_its_shape_and_its_nans(name):
    values = VIEWS[name]
    expected = values.astype(np.float16)
    halves, report = halfpipe.convert_with_report(values, "float16")
    assert (halves.shape, halves.tobytes(), report.values) == (
        values.shape,
        expected.tobytes(),
        values.size,
    )
    for out in np.zeros((*values.shape, 2), np.float16)[..., 0], np.zeros(values.shape, ">f2"):
        assert halfpipe.convert(values, "f16", out=out, overflow="ieee") is out
        assert out.astype("<f2").tobytes() == expected.tobytes()


def test_no_layout_is_copied_whole():
    values = np.ones((4096, 2048), np.float32)
    for view in values, values.T, values[:, ::2], values.view(">f4"):
        out = np.empty_like(view, np.float16)
        tracemalloc.start()
        halfpipe.convert(view, "f16", out=out)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 8 << 20


def test_a_tensor_may_need_a_gradient_and_out_may_be_a_tensor():
    out = torch.zeros(3, dtype=torch.bfloat16)
    assert halfpipe.convert(torch.nn.Parameter(torch.full((3,), 2.0)), "bf16", out=out) is out
    assert out.tolist() == [2, 2, 2]


def test_autograd_notices_that_out_has_changed():
    weight, out = torch.ones(3, requires_grad=True), torch.ones(3)
    product = (weight * out).sum()
    halfpipe.convert(np.full(3, 2.0), "f32", out=out)
    with pytest.raises(RuntimeError, match="inplace"):
        product.backward()


FLOATS = np.ones(8, np.float32)


@pytest.mark.parametrize(
    ("values", "to", "keywords", "error", "words"),
    [
        (np.ones(3, np.uint16), "f32", {}, TypeError, "uint16.*from_="),
        (np.ones(3, object), "f32", {}, TypeError, "object"),
        (np.ones(3, np.complex64), "f32", {}, TypeError, "complex64"),
        (np.ma.ones(3), "f32", {}, TypeError, "mask"),
        ("1.0", "f16", {}, TypeError, "str"),
        ([2**53 + 1], "f32", {}, ValueError, "round twice"),
        (bytes(3), "f32", {"from_": "f16"}, ValueError, "multiples of 2"),
        (np.ones(2, np.uint32), "f32", {"from_": "f16"}, ValueError, "16 bits"),
        (FLOATS, "f16", {"from_": "bf16"}, ValueError, "float32"),
        (FLOATS, "f64", {"out": [0.0] * 8}, TypeError, "list"),
        (torch.ones(3, dtype=torch.int16), "f32", {}, TypeError, "int16"),
        (torch.ones(3, dtype=torch.uint8), "f32", {}, TypeError, "uint8"),
        (torch.ones(3, device="meta"), "f16", {}, ValueError, "meta"),
        (torch.ones(3).to_sparse(), "f16", {}, TypeError, "sparse"),
        (FLOATS, "f12", {}, ValueError, "choose one of f16"),
        (FLOATS, None, {}, TypeError, "format"),
        (FLOATS, np.int16, {}, TypeError, "int16"),
        (FLOATS, "f16", {"round": "sideways"}, ValueError, "nearest-even"),
        (FLOATS, "f16", {"rounding": "up"}, TypeError, r"^convert\(\).*rounding.*'round'"),
        (FLOATS, "f16", {"output": FLOATS}, TypeError, "output.*'out'"),
        (FLOATS, "f16", {"round": ["up"]}, TypeError, "round"),
        (FLOATS, "f16", {"device": 0}, TypeError, "device"),
        (FLOATS, "f16", {"threads": 0}, ValueError, "threads"),
        (FLOATS, "f16", {"backend": "glide"}, ValueError, "vulkan"),
        (FLOATS, "f16", {"device": "gpu", "adapter": "no such card"}, halfpipe.Error, "no such"),
        (FLOATS, "f16", {"out": FLOATS.view(np.float16)[:8]}, ValueError, "overlaps"),
        (FLOATS, "f32", {"out": FLOATS}, ValueError, "overlaps"),
        (FLOATS, "f16", {"out": np.frombuffer(bytes(16), np.float16)}, ValueError, "read-only"),
        (FLOATS, "f16", {"out": np.ones((2, 4), np.float16)}, ValueError, "shape"),
        (FLOATS, "f16", {"out": np.ones(8, ml_dtypes.bfloat16)}, TypeError, "bfloat16"),
        (FLOATS, "f16", {"out": torch.ones(1).half().expand(8)}, ValueError, "share memory"),
    ],
)
def test_a_wrong_argument_is_named(values, to, keywords, error, words):
    with pytest.raises(error, match=words):
        halfpipe.convert(values, to, **keywords)
