//! Packed colour: the reference against the formats' definitions, and every device against it.

use halfpipe::Format::{F16, F32, F64};
use halfpipe::PackedColour;
use halfpipe::Packing::{Rg11b10, Rgb9e5};
use halfpipe::internal::{self, InstructionSet, probes};
use halfpipe::{
    Converter, ErrorKind, Format, Layout, Nan, Options, Overflow, Packing, Report, Rounding,
    Subnormals,
};

use crate::support::{self, converters, cpu, reference};

pub fn pack(
    converter: &Converter,
    input: &[u8],
    from: Format,
    packing: Packing,
    options: &Options,
) -> (Vec<u32>, Report) {
    let mut words = vec![!0u32; input.len() / from.size() / 3];
    let layout = Layout::pack(from, packing, words.len() as u64);
    let report =
        converter.convert_bytes(input, bytemuck::cast_slice_mut(&mut words), &layout, options);
    (words, report.unwrap())
}

pub fn unpack(
    converter: &Converter,
    words: &[u32],
    packing: Packing,
    to: Format,
    options: &Options,
) -> (Vec<u8>, Report) {
    let mut values = vec![0xff; 3 * words.len() * to.size()];
    let layout = Layout::unpack(packing, to, words.len() as u64);
    let report =
        converter.convert_bytes(bytemuck::cast_slice(words), &mut values, &layout, options);
    (values, report.unwrap())
}

fn word(texel: [f32; 3], packing: Packing, options: Options) -> (u32, Report) {
    let (words, report) = pack(&reference(), bytemuck::bytes_of(&texel), F32, packing, &options);
    (words[0], report)
}

#[track_caller]
fn assert_words(input: &[u8], expected: &[u32], actual: &[u32], context: &str) {
    let texels = input.chunks(input.len() / expected.len());
    for ((texel, expected), actual) in texels.zip(expected).zip(actual) {
        assert!(
            expected == actual,
            "{context}: {texel:02x?} gave {actual:08x}, not {expected:08x}"
        );
    }
}

#[test]
fn known_texels_give_known_words() {
    let (default, tie) = (Options::default(), 1.0 + 1.0 / 512.0);
    let (away, saturate) = (default.rounding(Rounding::NearestAway), Overflow::Saturate);
    let (inf, nan) = (f32::INFINITY, f32::NAN);
    for (packing, texel, options, expected) in [
        (Rgb9e5, [1.0; 3], default, 0x8402_0100),
        (Rgb9e5, [tie; 3], default, 0x8402_0100),
        (Rgb9e5, [tie; 3], away, 0x8406_0301),
        (Rgb9e5, [1.999; 3], default, 0x8c02_0100),
        (Rgb9e5, [nan, 1.0, 0.5], default, 0x8202_0000),
        (Rgb9e5, [inf, 1e9, -inf], default, 0xf803_ffff),
        (Rgb9e5, [-0.0, -1.0, 0.0], default, 0),
        (Rgb9e5, [6e-8, 0.0, 0.0], default.subnormals(Subnormals::Flush), 1),
        (Rg11b10, [1.0; 3], default, 0x781e_03c0),
        (Rg11b10, [-1.0, -inf, -0.0], default.overflow(Overflow::Clamp), 0),
        (Rg11b10, [1e9, inf, 65024.0], default, 0xf83e_07c0),
        (Rg11b10, [1e9, inf, 65024.0], default.overflow(saturate), 0xf7fe_07bf),
        (Rg11b10, [0.0, inf, 0.0], default.overflow(Overflow::Clamp), 0x7bf << 11),
        (Rg11b10, [-nan, f32::from_bits(0x7f80_2000), 0.0], default, 0x7c1 << 11 | 0x7e0),
        (Rg11b10, [0.0, 0.0, f32::from_bits(0x7f84_0000)], default.nan(Nan::Quiet), 0x3f1 << 22),
        (Rg11b10, [f32::from_bits(!0), 0.0, 0.0], default.nan(Nan::Canonical), 0x7e0),
        (Rg11b10, [nan, 3e-5, 0.0], default.nan(Nan::Zero).subnormals(Subnormals::Flush), 0),
    ] {
        let actual = word(texel, packing, options).0;
        assert!(actual == expected, "{packing} of {texel:?}, {options}: {actual:08x}");
    }
}

#[test]
fn a_negative_counts_as_underflow_and_an_infinity_as_itself() {
    for packing in [Rg11b10, Rgb9e5] {
        let counts = |texel| {
            let report = word(texel, packing, Options::default()).1;
            assert_eq!(report.values, 3);
            [report.inexact, report.overflowed, report.underflowed, report.nans, report.infinities]
        };
        assert_eq!(counts([-1e9, -0.0, 1.0]), [1, 0, 1, 0, 0], "{packing}");
        assert_eq!(counts([f32::NEG_INFINITY, f32::INFINITY, f32::NAN]), [0, 0, 0, 1, 2]);
        assert_eq!(counts([65500.0, 1e-9, 0.0]), [2, 1, 1, 0, 0], "{packing}");
    }
}

/// Rounds to a whole number.
fn whole(units: f64, rounding: Rounding) -> f64 {
    match rounding {
        Rounding::NearestEven => units.round_ties_even(),
        Rounding::NearestAway => units.round(),
        Rounding::Up => units.ceil(),
        _ => units.floor(),
    }
}

/// Both formats as Khronos defines them, in floating point, saturating.
fn by_definition(texel: [f64; 3], packing: Packing, rounding: Rounding) -> u32 {
    let binade = |value: f64, least: i32| ((value.to_bits() >> 52) as i32 - 1023).max(least);
    if packing == Rg11b10 {
        let field = |value: f64, bits: i32| {
            let exponent = binade(value, -14);
            let units = whole(value / 2f64.powi(exponent - bits), rounding) as u32;
            ((((exponent + 14) as u32) << bits) + units).min((31 << bits) - 1)
        };
        return field(texel[0], 6) | field(texel[1], 6) << 11 | field(texel[2], 5) << 22;
    }
    let texel = texel.map(|value| value.min(65408.0));
    let largest = texel[0].max(texel[1]).max(texel[2]);
    let units =
        |value: f64, exponent: i32| whole(value / 2f64.powi(exponent - 24), rounding) as u32;
    let guess = binade(largest, -16) + 16;
    let exponent = guess + i32::from(units(largest, guess) == 512);
    let [red, green, blue] = texel.map(|value| units(value, exponent));
    red | green << 9 | blue << 18 | (exponent as u32) << 27
}

#[test]
fn the_reference_follows_the_definitions() {
    let floats: Vec<f32> = bytemuck::pod_collect_to_vec(&probes::texels(F32, 60_000));
    let light = |value: &f32| if value.is_finite() { value.abs() } else { 0.0 };
    let floats: Vec<f32> = floats.iter().map(light).collect();
    let input = bytemuck::cast_slice(&floats);
    for (packing, &rounding) in
        [Rg11b10, Rgb9e5].iter().flat_map(|&p| Rounding::ALL.iter().map(move |r| (p, r)))
    {
        let options = Options::default().rounding(rounding).overflow(Overflow::Saturate);
        let defined = |texel: &[f32; 3]| by_definition(texel.map(f64::from), packing, rounding);
        let expected: Vec<u32> = floats.as_chunks().0.iter().map(defined).collect();
        let (words, report) = pack(&reference(), input, F32, packing, &options);
        assert_words(input, &expected, &words, &format!("{packing}, {rounding}"));

        let back = unpack(&reference(), &words, packing, F32, &options).0;
        let back: Vec<f32> = bytemuck::pod_collect_to_vec(&back);
        let count = |lost: fn(f32, f32) -> bool| {
            floats.iter().zip(&back).filter(|(before, after)| lost(**before, **after)).count()
                as u64
        };
        assert_eq!(report.inexact, count(|before, after| before != after));
        assert_eq!(report.underflowed, count(|before, after| before != 0.0 && after == 0.0));
    }
}

#[test]
fn an_f64_is_rounded_once() {
    let above = |tie: f64| (tie + 2f64.powi(-40)).to_le_bytes().repeat(3);
    for converter in converters().into_iter().chain([reference()]) {
        let word =
            |tie, packing| pack(&converter, &above(tie), F64, packing, &Options::default()).0;
        assert_eq!(word(1.0 + 1.0 / 512.0, Rgb9e5), [0x8406_0301]);
        assert_eq!(word(1.0 + 1.0 / 128.0, Rg11b10), [0x781e_0bc1]);
    }
}

/// Each format, and each rounding and policy, at least once.
fn cases() -> Vec<(Packing, Format, Options)> {
    let formats = Format::ALL.iter().copied().zip(support::varied_options());
    let both = |(format, options)| [(Rg11b10, format, options), (Rgb9e5, format, options)];
    formats.flat_map(both).collect()
}

fn assert_devices_agree(cases: &[(Packing, Format, Options)]) {
    support::in_parallel(cases, |&(packing, format, options)| {
        let (input, words) = (probes::texels(format, 30_000), support::words(packing));
        let words: Vec<u32> = bytemuck::pod_collect_to_vec(&words);
        let packed = pack(&reference(), &input, format, packing, &options);
        let unpacked = unpack(&reference(), &words, packing, format, &options);
        for converter in converters() {
            let context = format!("{}, {format}, {packing}, {options}", converter.device_info());
            let (actual, report) = pack(&converter, &input, format, packing, &options);
            assert_words(&input, &packed.0, &actual, &context);
            assert_eq!(report, packed.1, "{context}");
            assert!(unpack(&converter, &words, packing, format, &options) == unpacked, "{context}");
        }
    });
}

#[test]
fn every_device_packs_and_unpacks_alike() {
    assert_devices_agree(&cases());
}

#[test]
fn sweeps_every_device_under_each_rounding_and_policy() {
    let mut cases = Vec::new();
    for (index, options) in support::all_options().into_iter().enumerate().step_by(5) {
        cases.push(([Rg11b10, Rgb9e5, Rg11b10][index % 3], F32, options));
    }
    for (&format, options) in Format::ALL.iter().rev().zip(support::varied_options()) {
        cases.extend([(Rg11b10, format, options), (Rgb9e5, format, options)]);
    }
    assert_devices_agree(&cases);
}

#[test]
fn every_instruction_set_packs_alike_under_all_options() {
    for (index, options) in support::all_options().into_iter().enumerate() {
        let from = Format::ALL[index / 2 % Format::ALL.len()];
        let input = probes::texels(from, 1000 + index);
        for (packing, colour) in [Rg11b10, Rgb9e5].into_iter().zip(PackedColour::ALL) {
            let (expected, report) = pack(&reference(), &input, from, packing, &options);
            for set in InstructionSet::available() {
                let context = format!("{}, {from} -> {packing} ({options})", set.name());
                let mut words = vec![!0; expected.len()];
                let target = bytemuck::cast_slice_mut(&mut words);
                let actual = internal::pack(set, from, colour, &options, &input, target);
                assert_words(&input, &expected, &words, &context);
                assert_eq!(actual, report, "{context}");
            }
        }
    }
}

#[test]
fn long_jobs_are_cut_between_texels() {
    let input = probes::ordinary(F32, 3 * 1_500_001);
    let expected = pack(&reference(), &input, F32, Rgb9e5, &Options::default());
    let values = unpack(&reference(), &expected.0, Rgb9e5, F16, &Options::default());
    for converter in converters().into_iter().take(2).map(|converter| converter.threads(3)) {
        assert!(pack(&converter, &input, F32, Rgb9e5, &Options::default()) == expected);
        assert!(unpack(&converter, &expected.0, Rgb9e5, F16, &Options::default()) == values);
    }
}

#[test]
fn alpha_is_passed_over_and_can_be_added() {
    let texels = [[1.0f32, 1.0, 1.0, f32::NAN], [0.0, 1.0, 0.5, 1e9]];
    for converter in converters().into_iter().chain([reference()]) {
        let (mut words, mut halves, options) = ([!0u32; 4], [!0u16; 8], Options::default());
        let layout = Layout::pack(F32, Rgb9e5, 2).components(4).target_offset(4).target_stride(8);
        let (source, target) =
            (bytemuck::cast_slice(&texels), bytemuck::cast_slice_mut(&mut words));
        let report = converter.convert_bytes(source, target, &layout, &options).unwrap();
        assert_eq!(words, [!0, 0x8402_0100, !0, 0x8202_0000]);
        assert_eq!((report.values, report.nans, report.max_magnitude), (6, 0, 1.0));

        let layout = Layout::unpack(Rgb9e5, F16, 2).pad_to_four().source_offset(4).source_stride(8);
        let (source, target) =
            (bytemuck::cast_slice(&words), bytemuck::cast_slice_mut(&mut halves));
        assert_eq!(converter.convert_bytes(source, target, &layout, &options).unwrap().values, 6);
        assert_eq!(halves, [0x3c00, 0x3c00, 0x3c00, 0x3c00, 0, 0x3c00, 0x3800, 0x3c00]);
    }
}

#[test]
fn a_wrong_layout_of_texels_is_named() {
    let layout = Layout::pack(F32, Rgb9e5, 4);
    for (layout, words) in [
        (layout.components(2), "3 or 4 components"),
        (layout.pad_to_four(), "no room for a fourth"),
        (layout.target_offset(2), "rgb9e5 needs a multiple of 4"),
        (Layout::unpack(Rg11b10, F64, 3), "target range 0..72 is out of bounds"),
    ] {
        let error =
            cpu().convert_bytes(&[0; 64], &mut [0; 64], &layout, &Options::default()).unwrap_err();
        assert!(error.kind() == ErrorKind::Usage && error.to_string().contains(words), "{error}");
    }
}
