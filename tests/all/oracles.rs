//! The reference itself, against what we did not write: LLVM's soft floats, `half`, and values that
//! other converters got wrong.

use halfpipe::internal::probes;
use halfpipe::{
    Converter, Format, Method, Nan, Options, Overflow, Report, Rounding, Subnormals, bf16, f16,
};
use rustc_apfloat::ieee::{
    BFloat, Double, Float8E4M3FN, Float8E5M2, Half, IeeeFloat, Semantics, Single,
};
use rustc_apfloat::{Float, FloatConvert, Round, Status};

use crate::support::{self, assert_bits, bytes, convert, reference, values};

const ROUNDINGS: [(Rounding, Round); 5] = [
    (Rounding::NearestEven, Round::NearestTiesToEven),
    (Rounding::NearestAway, Round::NearestTiesToAway),
    (Rounding::TowardZero, Round::TowardZero),
    (Rounding::Up, Round::TowardPositive),
    (Rounding::Down, Round::TowardNegative),
];

/// Checks each value, and its report, by itself. LLVM quiets a NaN.
fn like_llvm<S: Semantics, T: Semantics>(from: IeeeFormat<S>, to: IeeeFormat<T>) {
    let (from, to) = (from.0, to.0);
    let input = [
        probes::boundaries(from, to),
        probes::known_hard(from, to),
        probes::scattered(from, 20_000, 1),
    ];
    let reference = reference();
    let widen = |float: IeeeFloat<T>| -> Double { float.convert(&mut false).value };
    let (last, before) = (IeeeFloat::<T>::largest(), IeeeFloat::<T>::largest().next_down().value);
    let end = (widen(last) + (widen(last) - widen(before)).value).value;
    for (rounding, round) in ROUNDINGS {
        let options = Options::default().rounding(rounding).nan(Nan::Quiet);
        for value in input.concat().chunks(from.size()) {
            let bits = values(from, value).next().unwrap();
            let float = IeeeFloat::<S>::from_bits(bits.into());
            let (status, result): (Status, IeeeFloat<T>) = {
                // Where a negative value meets E4M3's NaN, this port of LLVM takes up for down. So
                // it is asked for the mirror image.
                let converted = match to == Format::F8E4M3 && float.is_negative() {
                    true => (-float).convert_r(-round, &mut false).map(|it: IeeeFloat<T>| -it),
                    false => float.convert_r(round, &mut false),
                };
                (converted.status, converted.value)
            };
            let (actual, report) = convert(&reference, value, from, to, &options);
            let context = || format!("{from} {bits:#x} -> {to}, {rounding}");
            let mut expected = result.to_bits() as u64;
            if from == Format::F8E4M3 && float.is_nan() {
                // LLVM gives this NaN no payload, where ours is its three fraction bits.
                let fraction = to.fraction_bits();
                expected |= 0b111 << fraction >> 3;
            }
            assert_eq!(values(to, &actual).next(), Some(expected), "{}", context());

            // LLVM raises no overflow where the result stays finite, though IEEE 754 does. That is
            // from one step past the largest value on.
            let magnitude: Double = float.abs().convert(&mut false).value;
            let past_the_end = float.is_finite() && magnitude >= end;
            let expected = [
                float.is_finite() && status.contains(Status::INEXACT),
                float.is_finite() && status.contains(Status::OVERFLOW) || past_the_end,
                status.contains(Status::UNDERFLOW) && result.is_zero(),
                float.is_nan(),
                float.is_infinite(),
            ];
            assert_eq!(counts(&report), expected.map(u64::from), "{}", context());
            let largest = if float.is_finite() { magnitude.to_bits() as u64 } else { 0 };
            assert_eq!(report.max_magnitude.to_bits(), largest, "{}", context());
        }
    }
}

fn counts(report: &Report) -> [u64; 5] {
    [report.inexact, report.overflowed, report.underflowed, report.nans, report.infinities]
}

/// One of our formats, with LLVM's type for it.
struct IeeeFormat<S>(Format, std::marker::PhantomData<S>);

fn format<S: Semantics>(format: Format, _: IeeeFloat<S>) -> IeeeFormat<S> {
    IeeeFormat(format, std::marker::PhantomData)
}

fn to_each_like_llvm<S: Semantics>(from: Format, zero: IeeeFloat<S>) {
    like_llvm(format(from, zero), format(Format::F16, Half::ZERO));
    like_llvm(format(from, zero), format(Format::Bf16, BFloat::ZERO));
    like_llvm(format(from, zero), format(Format::F32, Single::ZERO));
    like_llvm(format(from, zero), format(Format::F64, Double::ZERO));
    like_llvm(format(from, zero), format(Format::F8E4M3, Float8E4M3FN::ZERO));
    like_llvm(format(from, zero), format(Format::F8E5M2, Float8E5M2::ZERO));
}

#[test]
fn the_reference_is_llvms_from_8_bits() {
    to_each_like_llvm(Format::F8E4M3, Float8E4M3FN::ZERO);
    to_each_like_llvm(Format::F8E5M2, Float8E5M2::ZERO);
}

#[test]
fn the_reference_is_llvms_from_16_bits() {
    to_each_like_llvm(Format::F16, Half::ZERO);
    to_each_like_llvm(Format::Bf16, BFloat::ZERO);
}

#[test]
fn the_reference_is_llvms_from_f32() {
    to_each_like_llvm(Format::F32, Single::ZERO);
}

#[test]
fn the_reference_is_llvms_from_f64() {
    to_each_like_llvm(Format::F64, Double::ZERO);
}

#[test]
fn quiet_nans_give_the_bits_of_half() {
    let options = Options::default().nan(Nan::Quiet);
    let input =
        [probes::boundaries(Format::F32, Format::F16), probes::scattered(Format::F32, 1 << 20, 2)]
            .concat();
    let floats = || values(Format::F32, &input).map(|bits| f32::from_bits(bits as u32));
    let halves = bytes(Format::F16, floats().map(|float| f16::from_f32(float).to_bits().into()));
    let brains = bytes(Format::Bf16, floats().map(|float| bf16::from_f32(float).to_bits().into()));
    for (to, expected) in [(Format::F16, halves), (Format::Bf16, brains)] {
        let actual = convert(&reference(), &input, Format::F32, to, &options).0;
        assert_bits(&input, (Format::F32, to), &expected, &actual, "half");
    }
}

fn assert_edge_cases(converters: &[Converter], wanted: impl Fn(&Options) -> bool) {
    let rows = support::rows(include_str!("../vectors/edge-cases.tsv"));
    assert_eq!(rows.len(), 45);
    let hex = |text: &str| u64::from_str_radix(text, 16).unwrap();
    for converter in converters {
        for row in &rows {
            let (from, to) = (row[0].parse().unwrap(), row[1].parse().unwrap());
            let input = bytes(from, [hex(row[2])]);
            for (&rounding, expected) in Rounding::ALL.iter().zip(&row[3..9]) {
                for &method in Method::ALL {
                    let options = Options::default().rounding(rounding).method(method);
                    if !wanted(&options) {
                        continue;
                    }
                    let actual = convert(converter, &input, from, to, &options).0;
                    let context = format!("{}, {options}: {}", converter.device_info(), row[9]);
                    assert_bits(&input, (from, to), &bytes(to, [hex(expected)]), &actual, &context);
                }
            }
        }
    }
}

#[test]
fn every_edge_case_is_right() {
    assert_edge_cases(&[reference(), support::cpu()], |_| true);
    assert_edge_cases(&support::converters(), |options| *options == Options::default());
}

#[test]
fn sweeps_every_edge_case_is_right_on_every_device() {
    assert_edge_cases(&support::converters(), |_| true);
}

/// No oracle has the policies, so these are worked out from their definitions.
#[test]
fn the_policies_mean_what_they_say() {
    use Format::{Bf16, F8E4M3, F8E5M2, F16, F32, F64};
    let default = Options::default();
    let (saturate, clamp) =
        (default.overflow(Overflow::Saturate), default.overflow(Overflow::Clamp));
    let flush = default.subnormals(Subnormals::Flush);
    // The counts are inexact, overflowed, underflowed, NaNs and infinities.
    let cases = [
        (F32, F16, saturate, 0xc7c3_5000, 0xfbff, [1, 1, 0, 0, 0]),
        (F32, F16, saturate, 0x7f80_0000, 0x7c00, [0, 0, 0, 0, 1]),
        (F32, F16, clamp, 0xff80_0000, 0xfbff, [0, 0, 0, 0, 1]),
        (F16, F64, clamp, 0x7c00, 0x7fef_ffff_ffff_ffff, [0, 0, 0, 0, 1]),
        (F32, F16, default.rounding(Rounding::Truncate), 0x477f_ffff, 0x7bff, [1, 0, 0, 0, 0]),
        (F32, F16, saturate.rounding(Rounding::Truncate), 0x4780_0000, 0x7bff, [1, 1, 0, 0, 0]),
        (F32, F16, default, 0xff80_1fff, 0xfc01, [0, 0, 0, 1, 0]),
        (F16, F64, default, 0x7c01, 0x7ff0_0400_0000_0000, [0, 0, 0, 1, 0]),
        (F32, F16, default.nan(Nan::Quiet), 0xff80_1fff, 0xfe00, [0, 0, 0, 1, 0]),
        (F32, F16, default.nan(Nan::Canonical), 0xffff_ffff, 0x7e00, [0, 0, 0, 1, 0]),
        (F64, F64, default.nan(Nan::Zero), 0xfff0_0000_0000_0001, 0, [0, 0, 0, 1, 0]),
        (F32, F16, flush, 0xb800_0000, 0x8000, [1, 0, 1, 0, 0]),
        (F32, F16, flush, 0x387f_e000, 0x0400, [1, 0, 0, 0, 0]),
        (F16, F32, flush, 0x0001, 0x3380_0000, [0, 0, 0, 0, 0]),
        (Bf16, F32, flush, 0x8001, 0x8000_0000, [1, 0, 1, 0, 0]),
        (F16, F16, flush, 0x03ff, 0x0000, [1, 0, 1, 0, 0]),
        // 464 is the last value to round to 448. Past it lies the NaN, whatever the NaN policy.
        (F32, F8E4M3, default, 0x43e8_0000, 0x7e, [1, 0, 0, 0, 0]),
        (F32, F8E4M3, default.nan(Nan::Zero), 0xc3e8_0001, 0xff, [1, 1, 0, 0, 0]),
        (F32, F8E4M3, default.nan(Nan::Canonical), 0xff80_0000, 0xff, [0, 0, 0, 0, 1]),
        (F32, F8E4M3, saturate, 0x7f80_0000, 0x7f, [0, 0, 0, 0, 1]),
        (F32, F8E4M3, clamp, 0xff80_0000, 0xfe, [0, 0, 0, 0, 1]),
        (F32, F8E4M3, default.rounding(Rounding::Truncate), 0x43f0_0000, 0x7f, [1, 1, 0, 0, 0]),
        (F32, F8E4M3, default, 0xff80_0001, 0xff, [0, 0, 0, 1, 0]),
        (F8E4M3, F32, clamp, 0xff, 0xfff0_0000, [0, 0, 0, 1, 0]),
        (F8E4M3, F8E4M3, default.nan(Nan::Zero), 0xff, 0x00, [0, 0, 0, 1, 0]),
        (F32, F8E5M2, default, 0x7f80_0001, 0x7d, [0, 0, 0, 1, 0]),
        (F8E5M2, F16, flush, 0x83, 0x8000, [1, 0, 1, 0, 0]),
    ];
    for (from, to, options, input, expected, expected_counts) in cases {
        let input = bytes(from, [input]);
        let (actual, report) = convert(&reference(), &input, from, to, &options);
        assert_bits(&input, (from, to), &bytes(to, [expected]), &actual, &options.to_string());
        assert_eq!(counts(&report), expected_counts, "{input:x?}, {options}");
    }
}
