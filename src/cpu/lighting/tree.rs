//! The twin of `shaders/lighting/tree.wgsl`, which explains it: the light in each cell of a face.

use super::geometry::{Group, Quadtree};
use super::numbers::{first_group, log_of};
use crate::cpu::numbers::Int;

const F32_INFINITY: u32 = 0x7f80_0000;

/// Red, green and blue as mantissas that share an exponent, and how unevenly they fill their cell.
#[derive(Clone, Copy)]
struct Light {
    rgb: [u32; 3],
    exponent: u32,
    imbalance: u32,
}

#[inline(always)]
fn store(group: &mut Group, child: usize, light: Light) {
    let shift = (((light.rgb[0] + light.rgb[1] + light.rgb[2]) >> 15) | 1).ilog2();
    let round = |channel: usize| shift_and_round(light.rgb[channel], shift).min(0xffff);
    let imbalance = (log_of(Int(light.imbalance as i32 | 1)).0 >> 12) as u32;
    group[0][child] = round(0) | round(1) << 16;
    group[1][child] = round(2) | imbalance << 16 | (light.exponent + shift) << 23;
}

#[inline(always)]
fn load([red_green, blue_exponent]: &Group, child: usize) -> Light {
    let (low, high) = (red_green[child], blue_exponent[child]);
    let imbalance = ((8 | ((high >> 16) & 7)) << ((high >> 19) & 7)) >> 3;
    Light { rgb: [low & 0xffff, low >> 16, high & 0xffff], exponent: high >> 23, imbalance }
}

#[inline(always)]
fn shift_and_round(value: u32, shift: u32) -> u32 {
    let shift = shift.min(31);
    (value + ((1 << shift) >> 1)) >> shift
}

/// The light of a texel of three f32.
#[inline(always)]
fn leaf(texel: [u32; 3], mass: u32, for_infinity: u32) -> Light {
    // Every negative value and every NaN has larger bits than infinity.
    let usable = |bits: u32| match bits {
        F32_INFINITY => for_infinity,
        ..F32_INFINITY => bits,
        _ => 0,
    };
    let bits = [usable(texel[0]), usable(texel[1]), usable(texel[2])];
    let exponent = (bits[0].max(bits[1]).max(bits[2]) >> 23).max(1);
    let weigh = |bits: u32| {
        let own = (bits >> 23).max(1);
        shift_and_round(bits - ((own - 1) << 23), 9 + exponent - own) * mass
    };
    Light { rgb: [weigh(bits[0]), weigh(bits[1]), weigh(bits[2])], exponent, imbalance: 0 }
}

#[inline(always)]
fn parent(children: &Group) -> Light {
    let exponent = children[1].into_iter().fold(0, u32::max) >> 23;
    let children = [load(children, 0), load(children, 1), load(children, 2), load(children, 3)];
    let (mut rgb, mut moment) = ([0; 3], 0);
    for (channel, sum) in rgb.iter_mut().enumerate() {
        let (mut aligned, mut within) = ([0; 4], 0);
        for (value, light) in aligned.iter_mut().zip(&children) {
            *value = shift_and_round(light.rgb[channel], exponent - light.exponent);
            within += *value * light.imbalance;
        }
        let [a, b, c, d] = aligned;
        *sum = a + b + c + d;
        moment += (within >> 1) + 32 * ((a + c).abs_diff(b + d) + (a + b).abs_diff(c + d));
    }
    Light { rgb, exponent, imbalance: moment / (rgb[0] + rgb[1] + rgb[2]).max(1) }
}

/// Moves each of the low 16 bits to twice its place.
#[inline(always)]
fn spread_bits(value: usize) -> usize {
    let value = (value | value << 8) & 0x00ff_00ff;
    let value = (value | value << 4) & 0x0f0f_0f0f;
    let value = (value | value << 2) & 0x3333_3333;
    (value | value << 1) & 0x5555_5555
}

/// Fills the `groups` of a face, which start as zeros, from its red, green and blue as planes of f32.
#[inline(always)]
pub(super) fn build(tree: &Quadtree, planes: [&[u8]; 3], for_infinity: u32, groups: &mut [Group]) {
    let first_leaves = first_group(tree.depth - 1);
    let [red, green, blue] = planes.map(|plane| plane.as_chunks::<4>().0);
    for y in 0..tree.side {
        for x in 0..tree.side {
            let at = y * tree.side + x;
            let texel = [red[at], green[at], blue[at]].map(u32::from_le_bytes);
            let cell = 4 * first_leaves + (spread_bits(x) | spread_bits(y) << 1);
            let mass = tree.groups[cell / 4][1][cell % 4] >> 16;
            store(&mut groups[cell / 4], cell % 4, leaf(texel, mass, for_infinity));
        }
    }
    for cell in (0..4 * first_leaves).rev() {
        let light = parent(&groups[cell + 1]);
        store(&mut groups[cell / 4], cell % 4, light);
    }
}
