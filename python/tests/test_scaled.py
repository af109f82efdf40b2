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


@pytest.mark.parametrize(("scheme", "spoiled"), [("mxfp4", 32), ("fp8-tensor", 2200 * 1024)])
def test_a_nan_spoils_its_block_with_a_warning(scheme, spoiled):
    values = weights(2200, 1024)
    values[0, 0] = np.nan
    with pytest.warns(halfpipe.Warning, match="NaN"):
        scaled = halfpipe.quantize(values, scheme)
    assert np.isnan(halfpipe.dequantize(scaled, "f16")).sum() == spoiled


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
    scaled = halfpipe.quantize(weights(2, 32), "nvfp4")
    for change, error in [
        ({"scales": scaled.scales[:1]}, ValueError),
        ({"scales": scaled.scales.astype(np.float32)}, TypeError),
        ({"tensor_scale": None}, ValueError),
    ]:
        with pytest.raises(error, match="scale"):
            halfpipe.dequantize(dataclasses.replace(scaled, **change), "f16")
