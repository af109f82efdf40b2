//! Decodes packed colour and BC6H.

use std::ops::Range;

use super::{Sample, deinterleave};
use crate::cpu;
use crate::spec::Format::F32;
use crate::spec::{Bc6hGrid, Counting, Encoding, Options, Packing, Recipe, Result, memory};

pub(super) type Bc6hBlock = [u8; Bc6hGrid::BLOCK_BYTES];
type Texel = [u16; Packing::CHANNELS];

/// A block's texels, row by row.
pub(super) fn decode_block(block: &Bc6hBlock, signed: bool) -> [Texel; 16] {
    let mut texels = [Texel::default(); 16];
    let pitch = Bc6hGrid::BLOCK_SIDE * Packing::CHANNELS;
    bcdec_rs::bc6h_half(block, texels.as_flattened_mut(), pitch, signed);
    texels
}

/// Fills three planes of `sample.decoded_format()` with `rows`, from the stored rows that hold them.
pub(super) fn decode_rows(
    sample: Sample,
    stored: &[u8],
    width: usize,
    rows: Range<u32>,
    planes: &mut [Vec<u8>],
) -> Result<()> {
    match sample {
        Sample::Packed(packing) if let Encoding::Colour(colour) = packing.into() => {
            let mut texels = memory::zeroed(Packing::CHANNELS * planes[0].len())?;
            let recipe = Recipe::unpack(colour, F32, &Options::default());
            cpu::convert(&recipe, stored, &mut texels, Counting::Off, 1);
            deinterleave(&texels, F32.size(), planes);
        }
        _ => decode_blocks(stored, sample == Sample::SignedBlock, width, rows, planes),
    }
    Ok(())
}

fn decode_blocks(
    blocks: &[u8],
    signed: bool,
    width: usize,
    rows: Range<u32>,
    planes: &mut [Vec<u8>],
) {
    const SIDE: usize = Bc6hGrid::BLOCK_SIDE;
    let (columns, above) = (width.div_ceil(SIDE), rows.start as usize % SIDE);
    for (index, block) in blocks.as_chunks().0.iter().enumerate() {
        let (left, top) = (index % columns * SIDE, index / columns * SIDE);
        for (at, texel) in decode_block(block, signed).iter().enumerate() {
            let (x, y) = (left + at % SIDE, (top + at / SIDE).wrapping_sub(above));
            if x < width && y < rows.len() {
                for (plane, half) in planes.iter_mut().zip(texel) {
                    plane.as_chunks_mut().0[y * width + x] = half.to_le_bytes();
                }
            }
        }
    }
}
