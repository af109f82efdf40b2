//! The encoder on the CPU. The plain twin's arithmetic is checked, so an overflow fails a test.

use std::collections::BTreeSet;

use halfpipe::f16;
use halfpipe::internal::{Bc6hGrid, InstructionSet, bc6h, probes};

use super::{LARGEST, Texel, assert_blocks, decode, padded, paint, plain, sky, stops};

const HARD: Bc6hGrid = Bc6hGrid { width: 254, height: 255 };

fn round_trip(picture: Bc6hGrid, texels: &[Texel]) -> Vec<Texel> {
    decode(picture, &plain(picture, &padded(texels.to_vec())), false)
}

#[test]
fn every_instruction_set_and_thread_count_gives_the_plain_twins_blocks() {
    let halves = probes::hard_picture(HARD, 1);
    let expected = plain(HARD, &halves);
    for (set, threads) in InstructionSet::available().into_iter().zip([3, 1, 2, 7]) {
        let mut blocks = vec![0xff; expected.len()];
        bc6h::encode(set, HARD, &halves, &mut blocks, threads);
        assert_blocks(&expected, &blocks, set.name());
    }
    // This ties the platforms to each other. A better search changes it.
    assert_eq!(crc32fast::hash(&expected), 0xc57c_1087);
}

#[test]
fn the_hard_picture_uses_every_mode_and_partition() {
    let blocks = plain(HARD, &probes::hard_picture(HARD, 2));
    let mode = |block: &[u8]| if block[0] & 2 == 0 { block[0] & 1 } else { block[0] & 31 };
    let modes: BTreeSet<u8> = blocks.chunks(16).map(mode).collect();
    assert_eq!(Vec::from_iter(modes), [0, 1, 2, 3, 6, 7, 10, 11, 14, 15, 18, 22, 26, 30]);
    let in_two = blocks.chunks(16).filter(|block| block[0] & 3 != 3);
    let partitions: BTreeSet<u8> = in_two.map(|b| b[9] >> 5 | (b[10] & 3) << 3).collect();
    assert_eq!(partitions.len(), 32);
}

/// A wrong bit in a header, or a wrong partition, would put a texel far outside its block's range.
#[test]
fn no_hard_block_decodes_far_outside_its_own_range() {
    let picture = Bc6hGrid { width: 4, height: 4 << 12 };
    let halves = probes::hard_picture(picture, 3);
    let half = |at: usize| u16::from_le_bytes([halves[2 * at], halves[2 * at + 1]]).min(LARGEST);
    let texels = paint(picture, |x, y| [0, 1, 2].map(|channel| half(16 * y + 4 * x + channel)));
    for (given, decoded) in texels.chunks(16).zip(round_trip(picture, &texels).chunks(16)) {
        let range = |channel: usize| {
            let values = || given.iter().map(|texel| texel[channel]);
            values().max().unwrap() - values().min().unwrap()
        };
        let widest = u32::from(range(0).max(range(1)).max(range(2)));
        let pairs = given.as_flattened().iter().zip(decoded.as_flattened());
        let worst = u32::from(pairs.map(|(a, b)| a.abs_diff(*b)).max().unwrap());
        assert!(worst <= widest + 16, "{given:04x?} became {decoded:04x?}");
    }
}

#[test]
fn a_block_of_one_colour_is_exact() {
    let picture = Bc6hGrid { width: 4, height: 4 * (usize::from(LARGEST) / 3 + 1) };
    let texels = paint(picture, |_, y| {
        let (step, third) = ((y / 4) as u16, LARGEST / 3);
        [step, LARGEST - step, third + step]
    });
    assert!(round_trip(picture, &texels) == texels);
}

#[test]
fn the_ends_of_the_range_are_exact_in_any_pattern() {
    let picture = Bc6hGrid { width: 4, height: 4 << 12 };
    let texels = paint(picture, |x, y| {
        let (pattern, channels) = (y / 4 * 40503, y / 4 % 8);
        let lit = pattern >> (y % 4 * 4 + x) & 1;
        [0, 1, 2].map(|channel| if lit == channels >> channel & 1 { LARGEST } else { 0 })
    });
    for (given, decoded) in texels.chunks(16).zip(round_trip(picture, &texels).chunks(16)) {
        assert!(given == decoded, "{given:04x?} became {decoded:04x?}");
    }
}

#[test]
fn negatives_and_nans_become_zero_and_infinity_the_largest() {
    let one = Bc6hGrid { width: 1, height: 1 };
    assert_eq!(round_trip(one, &[[0xbc00, 0x7e00, 0x7c00]]), [[0, 0, LARGEST]]);
    assert_eq!(round_trip(one, &[[0x8000, 0xfc00, 0xffff]]), [[0; 3]]);
    assert_eq!(round_trip(one, &[[0x7c01, 0x8001, 0x0001]]), [[0, 0, 1]]);
}

#[test]
fn edge_blocks_repeat_the_last_texel() {
    for (width, height) in [(1, 1), (2, 3), (3, 5), (5, 2), (5, 5), (37, 1)] {
        let picture = Bc6hGrid { width, height };
        let texels = sky(picture);
        let whole =
            Bc6hGrid { width: width.next_multiple_of(4), height: height.next_multiple_of(4) };
        let repeated = paint(whole, |x, y| texels[y.min(height - 1) * width + x.min(width - 1)]);
        let expected = plain(whole, &padded(repeated));
        assert_blocks(&expected, &plain(picture, &padded(texels)), &format!("{picture:?}"));
    }
}

#[test]
fn a_sky_with_a_sun_loses_little() {
    let picture = Bc6hGrid { width: 64, height: 64 };
    let texels = sky(picture);
    let (rms, most) = stops(&texels, &round_trip(picture, &texels));
    assert!(rms < 0.023 && most < 0.41, "{rms} and {most} stops");
}

/// The six faces of each small level of a sky lie one below the other.
#[test]
fn a_sun_keeps_its_light() {
    let mut random = fastrand::Rng::with_seed(7);
    for side in [4, 8, 16, 32].repeat(12) {
        let picture = Bc6hGrid { width: side, height: 6 * side };
        let mut place = || random.f32() * side as f32;
        let (left, top, radius) = (place(), place(), 0.3 + place() / 24.0);
        let sun =
            [1.0, 0.8, 0.5].map(|tint| tint * (side * side) as f32 * (10.0 + 20.0 * random.f32()));
        let texels = paint(picture, |x, y| {
            let distance = (x as f32 + 0.5 - left).hypot(y as f32 + 0.5 - top);
            let (cover, glow) =
                ((radius + 0.5 - distance).clamp(0.0, 1.0), 1.0 + 4.0 / (1.0 + distance));
            [0, 1, 2].map(|c| f16::from_f32([0.2, 0.3, 0.6][c] * glow + sun[c] * cover).to_bits())
        });
        let decoded = round_trip(picture, &texels);
        for channel in 0..3 {
            let light = |texels: &[Texel]| -> f64 {
                texels.iter().map(|texel| f16::from_bits(texel[channel]).to_f64()).sum()
            };
            let kept = light(&decoded) / light(&texels);
            assert!((kept - 1.0).abs() < 0.03, "{kept} of a sun of {sun:?}, at a side of {side}");
        }
    }
}

/// The most that a decoded value exceeds the largest of its channel in its block, as a ratio of
/// both plus 2^-10. The picture is one block wide.
fn overshoot(given: &[Texel]) -> f64 {
    let picture = Bc6hGrid { width: 4, height: given.len() / 4 };
    let peak = |block: &[Texel], channel: usize| {
        let bits = block.iter().map(|texel| texel[channel]).max().unwrap();
        f16::from_bits(bits).to_f64() + 1.0 / 1024.0
    };
    let decoded = round_trip(picture, given);
    let blocks = given.chunks(16).zip(decoded.chunks(16));
    let ratios = blocks.flat_map(|(given, got)| [0, 1, 2].map(|c| peak(got, c) / peak(given, c)));
    ratios.fold(0.0, f64::max)
}

/// Up to four colours from the whole range of halves, with blends of them. Many channels are 0.
fn random_block(random: &mut fastrand::Rng) -> [Texel; 16] {
    let top = random.u16(1..=LARGEST);
    let range = top >> random.u32(0..6);
    let mut channel = || match random.u8(0..4) {
        0 => 0.0,
        1 => f16::from_bits(top).to_f32(),
        _ => f16::from_bits(top - random.u16(0..=range)).to_f32(),
    };
    let colours = [(); 4].map(|()| [channel(), channel(), channel()]);
    let (count, blends) = (random.usize(2..=4), random.f32());
    [(); 16].map(|()| {
        let (a, b) = (colours[random.usize(..count)], colours[random.usize(..count)]);
        let share = if random.f32() < blends { random.f32() } else { 0.0 };
        [0, 1, 2].map(|c| f16::from_f32(a[c] + (b[c] - a[c]) * share).to_bits())
    })
}

#[test]
fn no_value_decodes_a_quarter_above_the_largest_of_its_channel() {
    let mut random = fastrand::Rng::with_seed(6);
    let texels: Vec<Texel> = (0..20_000).flat_map(|_| random_block(&mut random)).collect();
    let most = overshoot(&texels);
    assert!(most <= 1.25, "{most}");
}

/// A line through white and the two dark texels would pass far above white.
#[test]
fn two_saturated_texels_in_white_make_no_firefly() {
    const ONE: u16 = 0x3c00;
    for (first, second) in (0..16).flat_map(|first| (0..16).map(move |second| (first, second))) {
        let mut texels = [[ONE; 3]; 16];
        (texels[first], texels[second]) = ([ONE, 0, ONE], [ONE, ONE, 0]);
        assert!(overshoot(&texels) <= 1.25, "{texels:04x?}");
    }
}
