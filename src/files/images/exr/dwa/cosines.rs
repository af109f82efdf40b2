//! DWA's lossy channels: blocks of 8 × 8 cosines of values on a perceptual curve.
//!
//! The constants have only the few digits that OpenEXR gives them, and the sums are in OpenEXR's
//! order, since any difference would round some values to other halves.

use std::array::from_fn;
use std::sync::LazyLock;

use half::f16;

pub(super) const SIDE: usize = 8;

pub(super) type CosineBlock = [[f32; SIDE]; SIDE];

/// A coefficient with this high byte is a run of zeros. A run of length 0 ends the block.
const RUN: u8 = 0xff;

/// The column and the row of each coefficient, in JPEG's zigzag order.
static ZIGZAG: LazyLock<[[usize; 2]; SIDE * SIDE]> = LazyLock::new(|| {
    let mut places = from_fn(|index| [index % SIDE, index / SIDE]);
    places.sort_by_key(|&[x, y]| (x + y, if (x + y) % 2 == 0 { x } else { y }));
    places
});

/// Half the cosine of each multiple of π/16.
#[expect(clippy::approx_constant)]
static COSINES: LazyLock<[f32; SIDE]> =
    LazyLock::new(|| from_fn(|index| 0.5 * libm::cosf(index as f32 * 3.14159 / 16.0)));

/// The bits of the linear half for each half on the curve: a gamma of 2.2 up to 1, and a logarithm
/// above it.
pub(super) static TO_LINEAR: LazyLock<Vec<u16>> = LazyLock::new(|| {
    let linear = |bits: u16| match f16::from_bits(bits).to_f32() {
        value @ ..=1.0 => f16::from_f32(libm::powf(value, 2.2)).to_bits(),
        value => f16::from_f32(libm::powf(9.025_013, value - 1.0)).to_bits(),
    };
    let finite: Vec<u16> = (0..f16::INFINITY.to_bits()).map(linear).collect();
    let signed = |bits: usize| match finite.get(bits & 0x7fff) {
        Some(magnitude) if bits != 0x8000 => magnitude | bits as u16 & 0x8000,
        _ => 0,
    };
    (0..1 << 16).map(signed).collect()
});

/// The rows of the block that has the coefficient `mean`, and takes its others from `stream`.
#[inline(always)]
pub(super) fn decode_block(
    mean: u16,
    stream: &mut std::slice::Iter<'_, u16>,
) -> Option<CosineBlock> {
    let (zigzag, mut columns) = (&*ZIGZAG, [[0.0; SIDE]; SIDE]);
    let (mean, mut index, mut is_flat) = (f16::from_bits(mean).to_f32_const(), 1, true);
    while let Some(&[x, y]) = zigzag.get(index) {
        index += match stream.next()?.to_be_bytes() {
            [RUN, 0] => break,
            [RUN, zeros] => zeros.into(),
            bytes => {
                (columns[x][y], is_flat) = (f16::from_be_bytes(bytes).to_f32_const(), false);
                1
            }
        };
    }
    if is_flat {
        return Some([[mean * 0.353_553_6 * 0.353_553_6; SIDE]; SIDE]);
    }
    columns[0][0] = mean;
    let columns = inverse_transform(&columns);
    Some(inverse_transform(&from_fn(|y| from_fn(|x| columns[x][y]))))
}

/// Eight inverse transforms side by side, each down the first index.
#[inline(always)]
fn inverse_transform(x: &CosineBlock) -> CosineBlock {
    let ([_, c1, c2, c3, c4, c5, c6, c7], mut result) = (*COSINES, [[0.0; SIDE]; SIDE]);
    for at in 0..SIDE {
        let [x0, x1, x2, x3, x4, x5, x6, x7] = from_fn(|row| x[row][at]);
        let odd = [
            c1 * x1 + c3 * x3 + c5 * x5 + c7 * x7,
            c3 * x1 - c7 * x3 - c1 * x5 - c5 * x7,
            c5 * x1 - c1 * x3 + c7 * x5 + c3 * x7,
            c7 * x1 - c5 * x3 + c3 * x5 - c1 * x7,
        ];
        let (sum, difference) = (c4 * (x0 + x4), c4 * (x0 - x4));
        let (outer, inner) = (c2 * x2 + c6 * x6, c6 * x2 - c2 * x6);
        let even = [sum + outer, difference + inner, difference - inner, sum - outer];
        for row in 0..SIDE / 2 {
            result[row][at] = even[row] + odd[row];
            result[SIDE - 1 - row][at] = even[row] - odd[row];
        }
    }
    result
}

/// Turns planes of Rec. 709's luma and its blue and red differences into red, green and blue.
pub(super) fn to_colour([first, second, third]: &mut [Vec<f32>; 3]) {
    for ((first, second), third) in first.iter_mut().zip(second).zip(third) {
        let (luma, blue, red) = (*first, *second, *third);
        (*first, *second, *third) =
            (luma + 1.5747 * red, luma - 0.1873 * blue - 0.4682 * red, luma + 1.8556 * blue);
    }
}
