"""Scaled floats, decoded again in NumPy."""

import dataclasses

import halfpipe
import ml_dtypes
import numpy as np
import pytest
import torch

E2M1 = np.array([0, 0.5, 1, 1.5, 2, 3, 4, 6, -0.0, -0.5, -1, -1.5, -2, -3, -4, -6])
# For each scheme: its block, and a bound on the relative error of normally distributed values.
SCHEMES = {
    "fp8": ((1, 1 << 20), 0.03),
    "fp8-block": ((128, 128), 0.03),
    "fp8-tensor": ((1 << 20, 1 << 20), 0.03),
    "mxfp8": ((1, 32), 0.03),
    "mxfp4": ((1, 32), 0.12),
    "nvfp4": ((1, 16), 0.09),
}


def weights(*shape):
    return np.random.default_rng(2).standard_normal(shape, np.float32)


def decoded(scaled):
    """The exact products, in f64."""
    codes, scales = scaled.codes, scaled.scales
    if codes.dtype == np.uint8:
        codes = E2M1[np.stack([codes & 15, codes >> 4], -1).reshape(len(codes), -1)]
    scales = 2.0 ** (scales - 127.0) if scales.dtype == np.uint8 else scales.astype(np.float64)
    high, wide = SCHEMES[scaled.scheme][0]
    rows, columns = np.ogrid[: codes.shape[0], : codes.shape[1]]
    return (
        codes.astype(np.float64)
        * scales[rows // high, columns // wide]
        * (scaled.tensor_scale or 1)
    )


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_matrix_of_several_bands_comes_back(device, scheme):
    values = weights(2200, 1024)
    values[-1, -1] = 9
    scaled = halfpipe.quantize(values, scheme, device=device)
    exact = decoded(scaled)
    error = np.linalg.norm(exact - values) / np.linalg.norm(values.astype(np.float64))
    assert error < SCHEMES[scheme][1]
    assert scaled.relative_error == pytest.approx(error, rel=1e-3)
    assert scaled.tensor_scale == (np.float32(9 / 2688) if scheme == "nvfp4" else None)
    assert np.array_equal(
        halfpipe.dequantize(scaled, "f32", device=device), exact.astype(np.float32)
    )


def test_a_tensor_keeps_its_axes_and_any_strides():
    values = torch.from_numpy(weights(64, 3, 2)).to(torch.bfloat16).permute(2, 1, 0)
    scaled = halfpipe.quantize(values, "nvfp4", scale_rule="nearest")
    assert (scaled.codes.shape, scaled.scales.shape) == ((2, 3, 32), (2, 3, 4))
    flat = values.float().numpy().reshape(6, 64).astype(ml_dtypes.bfloat16)
    expected = decoded(halfpipe.quantize(flat, "nvfp4", scale_rule="nearest")).reshape(2, 3, 64)
    out = torch.zeros(64, 3, 2, dtype=torch.float64).permute(2, 1, 0)
    assert halfpipe.dequantize(scaled, torch.float64, out=out) is out
    assert np.array_equal(out.numpy(), expected)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_strides_change_no_code(scheme):
    matrix, stack = weights(1056, 2080), weights(3, 96, 150)
    views = [
        matrix.T,
        matrix[::-2, 32::2],
        stack.transpose(0, 2, 1),
        stack.T[..., :1].repeat(32, 2),
    ]
    for view in [*views, stack.astype(np.float16).transpose(2, 0, 1), matrix[0].astype(">f4")]:
        scaled = halfpipe.quantize(view, scheme)
        plain = halfpipe.quantize(np.ascontiguousarray(view, view.dtype.name), scheme)
        assert scaled.codes.tobytes() == plain.codes.tobytes()
        assert scaled.scales.tobytes() == plain.scales.tobytes()


def test_each_matrix_of_a_stack_has_blocks_of_its_own():
    experts = weights(2, 100, 200) * np.float32([1e3, 1e-3])[:, None, None]
    scaled = halfpipe.quantize(experts, "fp8-block")
    assert scaled.scales.shape == (2, 1, 2)
    back = halfpipe.dequantize(scaled, "f64")
    for expert, codes, scales, values in zip(
        experts, scaled.codes, scaled.scales, back, strict=True
    ):
        assert np.array_equal(values, decoded(halfpipe.Scaled("fp8-block", codes, scales)))
        assert np.linalg.norm(values - expert) / np.linalg.norm(expert) < 0.03


def test_a_stack_with_the_scales_of_one_tall_matrix_is_read():
    tall = halfpipe.quantize(weights(200, 64), "fp8-block")
    stack = dataclasses.replace(tall, codes=tall.codes.reshape(2, 100, 64))
    assert np.array_equal(halfpipe.dequantize(stack, "f64").reshape(200, 64), decoded(tall))


@pytest.mark.parametrize("scheme", ["mxfp4", "fp8-tensor"])
@pytest.mark.parametrize(("value", "words"), [(np.nan, "a NaN"), (-np.inf, "an infinity")])
def test_a_value_that_is_not_finite_raises(scheme, value, words):
    values = np.zeros((2200, 1024), np.float32)
    values[-1, -1] = value
    with pytest.raises(halfpipe.Error, match=words):
        halfpipe.quantize(values, scheme)


def test_a_product_that_would_not_stay_finite_raises():
    scaled = halfpipe.quantize(np.full(32, 57344, np.float16), "mxfp4")
    with pytest.raises(halfpipe.Error, match="32 of 32 values would become infinite in f16"):
        halfpipe.dequantize(scaled, "f16")
    assert (halfpipe.dequantize(scaled, "f16", overflow="saturate") == 65504).all()


@pytest.mark.parametrize(
    "dtype", [torch.float32, torch.bfloat16, torch.float16, torch.float8_e8m0fnu]
)
@pytest.mark.parametrize(
    ("scheme", "shape"),
    [("fp8", (3, 1)), ("fp8", (3,)), ("fp8", ()), ("fp8-tensor", (1,)), ("fp8-block", (1, 1))],
)
def test_fp8_scales_as_checkpoints_hold_them(scheme, shape, dtype):
    codes = torch.from_numpy(weights(3, 3)).to(torch.float8_e4m3fn)
    scales = torch.tensor([0.3, 2, 70])[: np.prod(shape, dtype=int)].reshape(shape).to(dtype)
    values = halfpipe.dequantize(halfpipe.Scaled(scheme, codes, scales), "f64")
    assert torch.equal(values, codes.double() * scales.double().reshape(-1, 1))


def test_transposed_codes_are_read():
    codes = torch.from_numpy(weights(300, 100)).to(torch.float8_e5m2).T
    values = halfpipe.dequantize(halfpipe.Scaled("fp8-tensor", codes, 2.0), "f32")
    assert torch.equal(values, codes.float() * 2)


def test_four_bit_codes_as_pytorch_and_compressed_tensors_hold_them():
    mx = halfpipe.quantize(weights(4, 64), "mxfp4")
    codes = torch.from_numpy(mx.codes).view(torch.float4_e2m1fn_x2)
    scales = torch.from_numpy(mx.scales).view(torch.float8_e8m0fnu)
    values = halfpipe.dequantize(halfpipe.Scaled("mxfp4", codes, scales), "f64")
    assert np.array_equal(values.numpy(), decoded(mx))

    nv = dataclasses.replace(halfpipe.quantize(weights(4, 64), "nvfp4"), tensor_scale=None)
    stored = dataclasses.replace(nv, tensor_scale=torch.tensor([3.0]), tensor_scale_divides=True)
    assert np.array_equal(halfpipe.dequantize(stored, "f64"), decoded(nv) / 3)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("shape", [(0, 32), (4, 0)])
def test_an_empty_matrix(scheme, shape):
    assert halfpipe.dequantize(halfpipe.quantize(weights(*shape), scheme), "f16").shape == shape


def test_wrong_arguments_are_named():
    with pytest.raises(ValueError, match="multiple of 32"):
        halfpipe.quantize(weights(2, 33), "mxfp4")
    with pytest.raises(ValueError, match="search"):
        halfpipe.quantize(weights(2, 32), "mxfp4", scale_rule="search")
    with pytest.raises(ValueError, match="nvfp4"):
        halfpipe.quantize(weights(2, 32), "int4")
    with pytest.raises(TypeError, match="round"):
        halfpipe.quantize(weights(2, 32), "fp8", round="up")
    square = halfpipe.quantize(weights(4, 4), "fp8")
    with pytest.raises(ValueError, match=r"\(4, 1\), not \(1, 4\)"):
        halfpipe.dequantize(dataclasses.replace(square, scales=square.scales.T), "f16")
    scaled = halfpipe.quantize(weights(2, 32), "nvfp4")
    for change, error in [
        ({"scales": scaled.scales[:1]}, ValueError),
        ({"scales": scaled.scales.reshape(1, 4)}, ValueError),
        ({"scales": scaled.scales.astype(np.float32)}, TypeError),
        ({"tensor_scale": None}, ValueError),
    ]:
        with pytest.raises(error, match="scale"):
            halfpipe.dequantize(dataclasses.replace(scaled, **change), "f16")
