"""Scaled floats against gfloat, torchao and exact fractions, on every bf16 and f16 value."""

import bisect
from fractions import Fraction

import gfloat
import halfpipe
import ml_dtypes
import numpy as np
import pytest
import torch
from gfloat import formats
from torchao.prototype.mx_formats.config import ScaleCalculationMode
from torchao.prototype.mx_formats.mx_tensor import to_dtype, to_mx
from torchao.prototype.mx_formats.nvfp4_tensor import nvfp4_quantize

pytestmark = pytest.mark.filterwarnings("ignore::halfpipe.Warning", "ignore::RuntimeWarning")

E2M1, E4M3, E8M0 = formats.format_info_ocp_e2m1, formats.format_info_ocp_e4m3, formats.format_info_ocp_e8m0
ELEMENTS = {"mxfp4": (E2M1, torch.float4_e2m1fn_x2), "mxfp8": (E4M3, torch.float8_e4m3fn)}
MODES = {"floor": ScaleCalculationMode.FLOOR, "even": ScaleCalculationMode.EVEN, "up": ScaleCalculationMode.RCEIL}
SOURCES = [ml_dtypes.bfloat16, np.float16]


def every_value(dtype):
    """Blocks of 32. Each finite value is the largest of one, and a smaller one in others."""
    bits = np.arange(1 << 16, dtype=np.uint16)
    bits = bits[np.isfinite(bits.view(dtype).astype(np.float32))].astype(np.int32)[:, None]
    below = np.arange(32) * ((1 << ml_dtypes.finfo(dtype).nmant) // 2 + 1)
    return (bits & 0x8000 | np.maximum((bits & 0x7FFF) - below, 0)).astype(np.uint16).view(dtype)


def thresholds():
    """Blocks whose largest is an f32 on a threshold of a rule, or a step from it, in every binade."""
    on = np.outer(2.0 ** np.arange(-149, 128), [1, 1.5, 1.75, 1.9375]).astype(np.float32).view(np.uint32)
    largest = (on.reshape(-1, 1) + np.array([-1, 0, 1])).astype(np.uint32).view(np.float32)
    return largest.reshape(-1, 1) * np.linspace(1, -1, 32, dtype=np.float32)


def unpacked(scaled):
    codes = scaled.codes.view(np.uint8)
    if scaled.scheme in ("mxfp4", "nvfp4"):
        return np.stack([codes & 15, codes >> 4], axis=-1).reshape(len(codes), -1)
    return codes


def meanings(element):
    return gfloat.decode_ndarray(element, np.arange(1 << element.k))


@pytest.mark.parametrize("device", ["cpu", "gpu"])
@pytest.mark.parametrize("scheme", ELEMENTS)
def test_the_floor_rule_is_gfloats(scheme, device):
    element = ELEMENTS[scheme][0]
    for values in [*map(every_value, SOURCES), thresholds()]:
        scaled = halfpipe.quantize(values, scheme, scale_rule="floor", device=device)
        wide = values.astype(np.float64)
        scales = np.array([[gfloat.compute_scale_amax(element.emax, block)] for block in wide])
        np.testing.assert_array_equal(meanings(E8M0)[scaled.scales], scales)
        rounded = gfloat.round_ndarray(element, wide / scales, sat=True)
        np.testing.assert_array_equal(unpacked(scaled), gfloat.encode_ndarray(element, rounded))


@pytest.mark.parametrize("rule", MODES)
@pytest.mark.parametrize("scheme", ELEMENTS)
@pytest.mark.parametrize("dtype", SOURCES)
def test_each_mx_rule_is_torchaos(dtype, scheme, rule):
    values = every_value(dtype)
    scaled = halfpipe.quantize(values, scheme, scale_rule=rule)
    scales, codes = to_mx(torch.from_numpy(values.astype(np.float32)), ELEMENTS[scheme][1], 32, MODES[rule])
    scales, codes = scales.view(torch.uint8).numpy(), codes.view(torch.uint8).numpy()
    np.testing.assert_array_equal(scaled.scales, scales)
    # Under the smallest scale, which is a subnormal f32, torchao divides by another.
    ordinary = scales[:, 0] > 0
    np.testing.assert_array_equal(scaled.codes.view(np.uint8)[ordinary], codes[ordinary])


@pytest.mark.parametrize("device", ["cpu", "gpu"])
@pytest.mark.parametrize("scheme", ELEMENTS)
def test_every_code_with_every_scale_is_gfloats_and_torchaos(scheme, device):
    element, torch_type = ELEMENTS[scheme]
    codes = np.tile(np.arange(256, dtype=np.uint8), (256, 1))
    scales = np.repeat(np.arange(256, dtype=np.uint8)[:, None], 256 * (8 // element.k) // 32, axis=1)
    scaled = halfpipe.Scaled(scheme, codes.view(ml_dtypes.float8_e4m3fn) if element is E4M3 else codes, scales)
    exact = meanings(element)[unpacked(scaled)] * meanings(E8M0)[scales[:, :1]]
    np.testing.assert_array_equal(halfpipe.dequantize(scaled, "f64", device=device), exact)

    theirs = torch.from_numpy(codes).view(torch_type) if element is E4M3 else torch.from_numpy(codes)
    theirs = to_dtype(theirs, torch.from_numpy(scales).view(torch.float8_e8m0fnu), torch_type, 32, torch.float32)
    np.testing.assert_array_equal(halfpipe.dequantize(scaled, "f32", overflow="ieee", device=device), theirs.numpy())


def nearest(wanted, grid):
    """The index of the nearest of some ascending fractions. A tie goes to the even one."""
    above = min(bisect.bisect_left(grid, wanted), len(grid) - 1)
    return min({max(above - 1, 0), above}, key=lambda index: (abs(grid[index] - wanted), index % 2))


@pytest.mark.parametrize("scheme", ["fp8", "nvfp4"])
@pytest.mark.parametrize("dtype", SOURCES)
def test_a_code_is_the_exact_quotient_rounded_once(dtype, scheme):
    element = E2M1 if scheme == "nvfp4" else E4M3
    grid = [Fraction(value) for value in meanings(element)[: 1 << (element.k - 1)] if np.isfinite(value)]
    bits = np.arange(1 << 15, dtype=np.uint16)
    bits = bits[np.isfinite(bits.view(dtype).astype(np.float32))]
    # Each tensor has eight binades, shuffled.
    for part in np.split(bits, range(0, len(bits), 8 << ml_dtypes.finfo(dtype).nmant)[1:]):
        values = np.random.default_rng(0).permutation(part).view(dtype).reshape(-1, 16)
        scaled = halfpipe.quantize(values, scheme)
        for block, scale, codes in zip(values, scaled.scales.reshape(-1), unpacked(scaled), strict=True):
            scale = Fraction(float(scale)) * Fraction(scaled.tensor_scale or 1)
            assert [nearest(Fraction(float(value)) / scale, grid) for value in block] == list(codes)


def test_nvfp4s_nearest_rule_is_torchaos_but_for_its_roundings():
    values = np.random.default_rng(0).standard_normal((512, 512), dtype=np.float32)
    scaled = halfpipe.quantize(values, "nvfp4", scale_rule="nearest")
    scales, codes = nvfp4_quantize(torch.from_numpy(values), 16, torch.tensor(scaled.tensor_scale))
    assert np.mean(scaled.scales.view(np.uint8) != scales.view(torch.uint8).numpy()) < 1e-4
    assert np.mean(scaled.codes != codes.numpy()) < 1e-4
