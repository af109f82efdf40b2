//! Pictures for people: the preview of a result, and the map of what it lost.

mod loss_map;
mod preview;

use std::iter::repeat_n;
use std::sync::LazyLock;

pub(crate) use loss_map::LossMap;
pub(crate) use preview::Preview;

use super::Context;
use crate::spec::{Result, zeroed};

/// Pixels of 8-bit red, green and blue, row by row.
pub(crate) struct Drawing {
    pub pixels: Vec<[u8; 3]>,
    pub width: u32,
}

/// Gives the brightness on a screen, from 0 to 1, of linear light: Reinhard's curve and a gamma of 2.2.
fn tone_curve() -> impl Fn(f32) -> f32 + Copy + Sync {
    /// Beyond these the screen shows black and white. The table drops the low bits of an f32 between
    /// them, which moves no result by a tenth of a screen's step.
    const ENDS: [f32; 2] = [1.0 / (1 << 24) as f32, 4096.0];
    const DROPPED_BITS: u32 = 14;
    static TABLE: LazyLock<Vec<f32>> = LazyLock::new(|| {
        let all = (ENDS[0].to_bits()..=ENDS[1].to_bits()).step_by(1 << DROPPED_BITS);
        all.map(f32::from_bits).map(|light| libm::powf(light / (1.0 + light), 1.0 / 2.2)).collect()
    });
    let table = &TABLE[..];
    move |light| {
        let light = if light > ENDS[0] { light.min(ENDS[1]) } else { ENDS[0] };
        table[((light.to_bits() - ENDS[0].to_bits()) >> DROPPED_BITS) as usize]
    }
}

impl Drawing {
    /// Repeats each pixel `across` and `down`.
    fn enlarged(self, [across, down]: [usize; 2]) -> Self {
        if [across, down] == [1, 1] {
            return self;
        }
        let rows = self.pixels.chunks(self.width as usize).flat_map(|row| repeat_n(row, down));
        let pixels = rows.flatten().flat_map(|&pixel| repeat_n(pixel, across)).collect();
        Self { pixels, width: self.width * across as u32 }
    }
}

/// The empty cells of a drawing. The budget also pays for the pixels and the PNG that they become.
fn new_cells<T: bytemuck::Zeroable>(context: &mut Context<'_>, count: u64) -> Result<Vec<T>> {
    context.budget.spend(count * (size_of::<T>() + 2 * size_of::<[u8; 3]>()) as u64);
    zeroed(count)
}
