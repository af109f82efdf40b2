//! Inputs on which converters go wrong, as little-endian bytes.

use crate::spec::{Bc6hGrid, Format, PackedColour};

/// A few thousand values: each class, at both ends of both formats' ranges, with a bit, a run of
/// bits and a tie at every place of the fraction.
pub fn known_hard(from: Format, to: Format) -> Vec<u8> {
    let (bias, top) = (from.bias() as i32, from.top_exponent() as i32);
    let reach = to.bias() as i32;
    let smallest = bias + 1 - reach - to.fraction_bits() as i32;
    let mut fields = vec![0, 1, bias, top - 1, top];
    let largest = bias - reach + (to.max_finite() >> to.fraction_bits()) as i32;
    fields.extend([smallest, bias - reach, largest].iter().flat_map(|at| at - 2..=at + 1));
    fields.retain(|field| (0..=top).contains(field));
    fields.sort_unstable();
    fields.dedup();

    let fractions = |place: u32| [1 << place, (1 << place) - 1, 3 << place, u64::MAX << place];
    let magnitudes = fields.into_iter().flat_map(|field| {
        let exponent = (field as u64) << from.fraction_bits();
        let fractions = (0..from.fraction_bits()).flat_map(fractions);
        fractions.map(move |fraction| exponent | fraction & from.fraction_mask())
    });
    from.pack(magnitudes.flat_map(|magnitude| [magnitude, magnitude | from.sign_bit()]))
}

/// Every input at which the result changes: each value of the target and each tie between two, with
/// the inputs just below and above. A source of up to 16 bits gives all its values instead. For a
/// target of more than 16 bits, an evenly spread sample of its values is taken.
pub fn boundaries(from: Format, to: Format) -> Vec<u8> {
    const STEPS: u64 = 1 << 15;
    if from.size() <= 2 {
        return from.pack(0..2 * from.sign_bit());
    }
    let to = if to.size() < from.size() { to } else { Format::F16 };
    let value = |magnitude: u64| match magnitude == to.infinity() {
        // Where the next value would be, were the exponent unlimited.
        true => 2.0 * to.magnitude_as_f64(magnitude - to.min_normal()),
        false => to.magnitude_as_f64(magnitude),
    };
    let encode = |value: f64| match from.size() == size_of::<f32>() {
        true => u64::from((value as f32).to_bits()),
        false => value.to_bits(),
    };
    // An odd step reaches odd and even results alike.
    let step = (to.sign_bit() / STEPS).saturating_sub(1) | 1;
    let magnitudes = (0..to.infinity()).rev().step_by(step as usize).flat_map(|magnitude| {
        let (low, high) = (value(magnitude), value(magnitude + 1));
        [encode(low), encode((low + high) / 2.0)]
    });
    let around = magnitudes.flat_map(|at| [at.saturating_sub(1), at, at + 1]);
    from.pack(around.flat_map(|magnitude| [magnitude, magnitude | from.sign_bit()]))
}

/// `count` bit patterns from `seed`. Every other one has an exponent in or near f16's range.
pub fn scattered(from: Format, count: usize, seed: u64) -> Vec<u8> {
    from.pack((0..count as u64).map(|index| {
        let bits = mix(mix(seed).wrapping_add(index));
        if index % 2 == 0 || from.size() <= 2 {
            return bits;
        }
        let field = u64::from(from.bias()) - 28 + mix(bits) % 48;
        bits & !from.exponent_mask() | field << from.fraction_bits()
    }))
}

/// `count` values of either sign and of magnitudes from 2^-8 to 2^4, as weights and pixels have.
pub fn ordinary(from: Format, count: usize) -> Vec<u8> {
    from.pack((0..count as u64).map(|index| {
        let bits = mix(index);
        let field = (u64::from(from.bias()) + mix(bits) % 12).saturating_sub(8);
        bits & !from.exponent_mask() | field << from.fraction_bits()
    }))
}

/// `count` texels for packing. In most, the channels lie within a few binades of each other, in or
/// near f16's range, and end in a tie, a run of ones or of zeros. The rest hold any class of value.
pub fn texels(from: Format, count: usize) -> Vec<u8> {
    let (infinity, sign, place) = (from.infinity(), from.sign_bit(), from.fraction_bits());
    let value = |texel: u64, channel: u64| {
        let (bits, dice) = (mix(3 * texel + channel), mix(!(3 * texel + channel)));
        let field = (u64::from(from.bias()) + mix(!texel) % 48)
            .saturating_sub(28 + (dice >> 8) % 12 / 3 * (texel % 4));
        let run = (1 << place.saturating_sub((dice >> 16) as u32 % 12)) - 1;
        let fraction =
            [bits, bits & !run, bits | run, bits & !run | 1, !(bits & run)][dice as usize % 5];
        let number =
            field.min(from.top_exponent().into()) << place | fraction & from.fraction_mask();
        match (dice >> 32) % 48 {
            0 => bits,
            1 => bits & sign,
            2 => bits & sign | infinity,
            3 => {
                bits & sign
                    | infinity
                    | (bits & from.fraction_mask()) >> ((dice >> 40) as u32 % place)
            }
            4 | 5 => sign | number,
            _ => number,
        }
    };
    from.pack((0..3 * count as u64).map(|index| value(index / 3, index % 3)))
}

/// Words in which each channel takes every value that it has, in a scattered order.
pub fn words(packing: PackedColour) -> Vec<u8> {
    let words = (0..1 << 14).map(|index: u64| {
        let field = |factor: u64, bits: u32| index * factor % (1 << bits);
        match packing {
            PackedColour::Rg11b10 => field(331, 11) | field(1237, 11) << 11 | field(709, 10) << 22,
            PackedColour::Rgb9e5 => {
                field(1, 9)
                    | field(331, 9) << 9
                    | field(709, 9) << 18
                    | (index + (index >> 9)) << 27
            }
        }
    });
    words.flat_map(|word| (word as u32).to_le_bytes()).collect()
}

/// The texels of a picture that is hard for the BC6H encoder. Each block has a few colours, from
/// nearly equal to the ends of the range. Some blocks have noise, and a few have values that BC6H
/// cannot store.
pub fn hard_picture(picture: Bc6hGrid, seed: u64) -> Vec<u8> {
    const LARGEST: u64 = 0x7bff;
    let half = |index: usize| {
        let (x, y) = (index / 4 % picture.width, index / 4 / picture.width);
        let block = mix(mix(seed) ^ (y / 4 * picture.columns() + x / 4) as u64);
        let choose = |choice: u64, count: u64| mix(block ^ choice) % count;
        let channel = if choose(0, 4) == 0 { 0 } else { index as u64 % 4 };
        let colour = |number: u64| match mix(block ^ (number << 2 | channel) << 8) {
            bits if bits % 8 == 0 => 0,
            bits if bits % 8 == 1 => LARGEST,
            bits => (bits >> 8) % LARGEST,
        };
        let number = mix(block ^ ((y % 4 * 4 + x % 4) as u64) << 16) % (1 << choose(1, 5));
        let value = match choose(2, 16) {
            0 => colour(number),
            closeness => colour(16) + (colour(number) >> closeness),
        };
        let random = mix(block ^ (index as u64) << 24);
        let grain = random % (1 << choose(3, 20).saturating_sub(10));
        if choose(4, 64) == 0 { random & 0xffff } else { LARGEST.min(value + grain) }
    };
    Format::F16.pack((0..picture.texel_bytes() / 2).map(half))
}

/// SplitMix64's output function.
pub(super) fn mix(index: u64) -> u64 {
    let bits = index.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ bits >> 31
}
