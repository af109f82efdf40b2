//! Every instruction set that this machine has, and not only the best.

use halfpipe::Format::{Bf16, F8E4M3, F16, F32, F64};
use halfpipe::internal::{Anatomy, Counting, InstructionSet, Pair, Stores, probes};
use halfpipe::{Format, Options, Report, Rounding, Subnormals};

use crate::support::{self, assert_bits, convert, reference};

const MODES: [(Counting, Stores); 4] = [
    (Counting::Off, Stores::Cached),
    (Counting::Off, Stores::Streaming),
    (Counting::On, Stores::Cached),
    (Counting::On, Stores::Streaming),
];

/// Converts to `offset` bytes past a cache line, on every set and in every mode.
fn check(
    input: &[u8],
    pair: &Pair,
    offset: usize,
    (expected, expected_report): &(Vec<u8>, Report),
) {
    let mut room = vec![0; expected.len() + 256];
    let start = room.as_ptr().align_offset(64) + 64 + offset;
    for set in InstructionSet::available() {
        for (counting, stores) in MODES {
            room.fill(0xff);
            let report =
                set.convert(pair, input, &mut room[start..][..expected.len()], counting, stores);
            let (before, rest) = room.split_at(start);
            let (actual, after) = rest.split_at(expected.len());
            let stray = before.iter().chain(after).any(|&byte| byte != 0xff);
            if actual != expected || stray || counting == Counting::On && report != *expected_report
            {
                let context =
                    format!("{}, {pair:?}, {counting:?}, {stores:?}, offset {offset}", set.name());
                assert_bits(input, (pair.from, pair.to), expected, actual, &context);
                panic!("{context}: a stray write ({stray}), or {report:?} for {expected_report:?}");
            }
        }
    }
}

fn expect(input: &[u8], pair: &Pair) -> (Vec<u8>, Report) {
    convert(&reference(), input, pair.from, pair.to, &pair.options)
}

#[test]
fn the_expected_sets_are_found() {
    let names: Vec<_> = InstructionSet::available().iter().map(|set| set.name()).collect();
    assert_eq!(names.last(), Some(&"portable"));
    #[cfg(target_arch = "aarch64")]
    assert_eq!(names[0], "NEON");
    #[cfg(target_arch = "x86_64")]
    assert_eq!(
        names.contains(&"AVX2"),
        is_x86_feature_detected!("avx2") && is_x86_feature_detected!("f16c")
    );
}

#[test]
fn every_short_length_and_alignment() {
    for (from, to) in support::pairs() {
        let pair = Pair::new(from, to, &Options::default());
        // The processor's own conversions have steps, heads and tails to get wrong.
        let native = matches!((from, to), (F16, F32) | (F32, F16) | (F64, F16 | F32));
        let offsets = if native { 0..64 } else { 63..65 };
        for values in [probes::ordinary(from, 200), probes::scattered(from, 200, 3)] {
            for length in 0..200 {
                let input = &values[..length * from.size()];
                let expected = expect(input, &pair);
                for offset in offsets.clone() {
                    let shifted = [&vec![0; offset % 5][..], input].concat();
                    check(&shifted[offset % 5..], &pair, offset, &expected);
                }
            }
        }
    }
}

#[test]
fn one_special_value_is_noticed_in_any_place() {
    let specials: [(Format, Format, &[u64]); 8] = [
        (F32, Bf16, &[0x7f80_0001, 0x7fff_ffff, 0x7f7f_8000]),
        (Bf16, F16, &[0xff81, 0x4780]),
        (F32, F8E4M3, &[0x7f80_0000, 0x43e8_0001]),
        (F8E4M3, Bf16, &[0xff]),
        (F32, F16, &[0x7f80_0001, 0xff80_0000, 0x477f_f000, 0x0000_0001]),
        (F16, F32, &[0xfc01, 0x7c00, 0x7bff]),
        // A signalling NaN, the first value that overflows, and one just past a tie.
        (F64, F16, &[0x7ff0_0000_0000_0001, 0x40ef_fe00_0000_0000, 0x3ff0_0200_0000_0001]),
        (F64, F32, &[0xfff0_0000_0000_0001, 0x47ef_ffff_f000_0000, 0x3ff0_0000_1000_0001]),
    ];
    for (from, to, specials) in specials {
        for options in [Options::default(), Options::default().overflow(halfpipe::Overflow::Clamp)]
        {
            let pair = Pair::new(from, to, &options);
            for (&special, place) in
                specials.iter().flat_map(|special| (0..700).map(move |place| (special, place)))
            {
                let mut input = probes::ordinary(from, 700);
                input[place * from.size()..][..from.size()]
                    .copy_from_slice(&support::bytes(from, [special]));
                check(&input, &pair, 8, &expect(&input, &pair));
            }
        }
    }
}

#[test]
fn an_underflow_or_a_new_largest_value_is_counted_in_any_step() {
    // The first rounds to the same half as the largest value before it.
    let notable = [100.01f32, -100.5, 0.0, -1e-9, 2.9e-8, 70_000.0, f32::NAN];
    let pair = Pair::new(F32, F16, &Options::default());
    for (value, place) in notable.iter().flat_map(|it| (1..3000).step_by(7).map(move |at| (it, at)))
    {
        let mut input = probes::ordinary(F32, 3000);
        input[..4].copy_from_slice(&100f32.to_le_bytes());
        input[4 * place..][..4].copy_from_slice(&value.to_le_bytes());
        check(&input, &pair, 0, &expect(&input, &pair));
    }
}

#[test]
fn every_pair_under_every_option() {
    let pairs: Vec<_> = support::pairs().collect();
    support::in_parallel(&pairs, |&(from, to)| {
        let input = [
            probes::known_hard(from, to),
            probes::ordinary(from, 700),
            probes::scattered(from, 2000, 4),
        ];
        for options in support::all_options() {
            let (input, pair) = (input.concat(), Pair::new(from, to, &options));
            check(&input, &pair, 0, &expect(&input, &pair));
        }
        let input = probes::boundaries(from, to);
        for options in support::varied_options() {
            let pair = Pair::new(from, to, &options);
            check(&input, &pair, 0, &expect(&input, &pair));
        }
    });
}

/// One value that meets a policy takes its neighbours off the vector loop, so here there is none.
#[test]
fn the_vector_loops_round_at_every_boundary() {
    let pairs: Vec<_> = support::pairs().collect();
    support::in_parallel(&pairs, |&(from, to)| {
        let all = [probes::known_hard(from, to), probes::boundaries(from, to)].concat();
        let exact = convert(&reference(), &all, from, F64, &Options::default()).0;
        let largest = Anatomy::max_finite(to).value().min(f32::MAX.into());
        let is_ordinary = |bits: u64| {
            let magnitude = f64::from_bits(bits).abs();
            magnitude <= largest && (from != F64 || magnitude == 0.0 || magnitude > 2e-38)
        };
        let values = support::values(from, &all).zip(support::values(F64, &exact));
        let input =
            support::bytes(from, values.filter(|pair| is_ordinary(pair.1)).map(|pair| pair.0));
        for (&rounding, flush) in Rounding::ALL.iter().flat_map(|one| [(one, 0), (one, 1)]) {
            let options = Options::default().rounding(rounding).subnormals(Subnormals::ALL[flush]);
            let pair = Pair::new(from, to, &options);
            check(&input, &pair, 0, &expect(&input, &pair));
        }
    });
}

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
#[allow(unsafe_code)]
mod mode {
    use std::arch::asm;

    use super::*;

    /// Flush to zero, denormals are zero, trap on overflow, and round up or down.
    #[cfg(target_arch = "x86_64")]
    const HOSTILE: [u64; 2] = {
        let common = 0x8000 | 0x40 | (0x1f80 & !0x400);
        [common | 0x4000, common | 0x2000]
    };

    /// Other halves, default NaN, flush to zero, and round up or down.
    #[cfg(target_arch = "aarch64")]
    const HOSTILE: [u64; 2] = [0b11101 << 22, 0b11110 << 22];

    /// The status bit that records *integer* saturation, which any compiled code may set.
    #[cfg(target_arch = "aarch64")]
    const SATURATED: u64 = 1 << 27;

    /// Sets the control and status bits, and gives the old ones.
    fn exchange(new: u64) -> u64 {
        let mut old = 0u64;
        // SAFETY: the test does no floating-point arithmetic until it has put the old mode back.
        unsafe {
            #[cfg(target_arch = "x86_64")]
            asm!("stmxcsr [{}]", "ldmxcsr [{}]", in(reg) &raw mut old, in(reg) &raw const new);
            #[cfg(target_arch = "aarch64")]
            {
                let status: u64;
                asm!("mrs {}, fpcr", "mrs {}, fpsr", inout(reg) old, out(reg) status);
                asm!("msr fpcr, {}", "msr fpsr, {}", in(reg) new & 0xffff_ffff, in(reg) new >> 32);
                old |= (status & !SATURATED) << 32;
            }
        }
        old
    }

    /// Subnormal values and scales among them.
    #[test]
    fn scaled_floats_are_the_same_on_each_set_and_in_each_mode() {
        use halfpipe::internal::{Dequantizer, quantize, scaled_probes};

        use crate::scaled;
        let (from, options) = (halfpipe::Format::F32, Options::default());
        for (seed, mut layout) in (0..).zip(scaled::variants(40, 160)) {
            let input = scaled_probes::values(
                from,
                40 * 160,
                300,
                layout.scheme != halfpipe::Scheme::Fp8Tensor,
                seed,
            );
            layout.tensor_scale = (layout.scheme == halfpipe::Scheme::Nvfp4).then_some(1e-40);
            let expected = scaled::quantize(&support::reference(), &input, from, &layout);
            let stored = (&expected.codes[..], &expected.scales[..]);
            let back = scaled::dequantize(&support::reference(), stored, from, &layout, &options);
            for (set, hostile) in InstructionSet::available()
                .into_iter()
                .flat_map(|set| HOSTILE.map(|mode| (set, mode)))
            {
                let (mut codes, mut scales) = (vec![0; stored.0.len()], vec![0; stored.1.len()]);
                let mut values = vec![0; input.len()];
                let usual = exchange(hostile);
                let losses = quantize(set, &layout, (&input, from), &mut codes, &mut scales);
                let report = Dequantizer::new(set, &layout, from, &options).run(
                    &layout,
                    &codes,
                    &scales,
                    &mut values,
                );
                assert_eq!(exchange(usual), hostile, "{}, {layout:?}", set.name());
                assert!(
                    (&codes[..], &scales[..]) == stored && (values, report) == back,
                    "{}, {layout:?}",
                    set.name()
                );
                assert_eq!(
                    (losses.report, losses.error),
                    (expected.quantized.report, expected.quantized.error)
                );
            }
        }
    }

    #[test]
    fn the_callers_mode_neither_matters_nor_changes() {
        for (from, to) in support::pairs() {
            let pair = Pair::new(from, to, &Options::default());
            let input = [probes::boundaries(from, to), probes::known_hard(from, to)].concat();
            let (expected, expected_report) = expect(&input, &pair);
            for (set, hostile) in InstructionSet::available()
                .into_iter()
                .flat_map(|set| HOSTILE.map(|mode| (set, mode)))
            {
                for counting in [Counting::Off, Counting::On] {
                    let mut actual = vec![0; expected.len()];
                    let usual = exchange(hostile);
                    let report = set.convert(&pair, &input, &mut actual, counting, Stores::Cached);
                    assert_eq!(exchange(usual), hostile, "{}, {pair:?}", set.name());
                    assert_bits(&input, (from, to), &expected, &actual, set.name());
                    if counting == Counting::On {
                        assert_eq!(report, expected_report, "{}, {pair:?}", set.name());
                    }
                }
            }
        }
    }
}
