//! All 2^32 floats, against digests that other converters gave.

use halfpipe::Format::{F16, F32};
use halfpipe::internal::{Counting, InstructionSet, Pair, Stores};
use halfpipe::{Format, Layout, Method, Options};

use crate::support;

/// The input's format, the options and the CRC-32 of all results.
fn digests() -> Vec<(Format, Options, u32)> {
    let digest = |row: Vec<&str>| {
        let options = Options::default()
            .rounding(row[2].parse().unwrap_or_default())
            .nan(row[3].parse().unwrap());
        (row[0].parse().unwrap(), options, u32::from_str_radix(row[4], 16).unwrap())
    };
    support::rows(include_str!("../vectors/digests.tsv")).into_iter().map(digest).collect()
}

/// The CRC-32 of what `convert` makes of every pattern of `from`, in ascending order.
fn digest(from: Format, convert: impl Fn(&[u8], &mut [u8])) -> u32 {
    const STEP: usize = 1 << 16;
    let mut crc = crc32fast::Hasher::new();
    if from == F16 {
        let mut floats = vec![0; 4 * STEP];
        convert(&support::bytes(F16, 0..STEP as u64), &mut floats);
        return crc32fast::hash(&floats);
    }
    let (mut floats, mut halves) = (vec![0u32; STEP], vec![0; 2 * STEP]);
    for high in 0..=u16::MAX {
        floats
            .iter_mut()
            .zip(0..STEP as u32)
            .for_each(|(float, low)| *float = u32::from(high) << 16 | low);
        convert(bytemuck::cast_slice(&floats), &mut halves);
        crc.update(&halves);
    }
    crc.finalize()
}

fn other(format: Format) -> Format {
    if format == F16 { F32 } else { F16 }
}

fn assert_digest(
    converter: &halfpipe::Converter,
    (from, options, expected): (Format, Options, u32),
) {
    let layout = Layout::new(from, other(from), 1 << 16);
    let convert = |input: &[u8], output: &mut [u8]| {
        drop(converter.convert_bytes(input, output, &layout, &options))
    };
    assert_eq!(
        digest(from, convert),
        expected,
        "{}, from {from}, {options}",
        converter.device_info()
    );
}

fn assert_reference_digests(count: usize, wanted: impl Fn(Options) -> bool) {
    let rows: Vec<_> = digests().into_iter().filter(|row| wanted(row.1)).collect();
    assert_eq!(rows.len(), count);
    support::in_parallel(&rows, |&row| assert_digest(&support::reference(), row));
}

#[test]
fn the_reference_gives_the_default_digests() {
    assert_reference_digests(2, |options| options == Options::default());
}

#[test]
fn the_reference_gives_the_other_digests() {
    assert_reference_digests(6, |options| options != Options::default());
}

#[test]
fn the_branching_method_with_truncate_is_the_classic_routine() {
    let classic = digests()
        .into_iter()
        .filter(|row| row.0 == F16 || row.1.rounding == halfpipe::Rounding::Truncate);
    for (from, options, expected) in classic {
        assert_digest(&support::cpu(), (from, options.method(Method::Branching), expected));
    }
}

fn assert_default_digests(set: InstructionSet) {
    for (from, options, expected) in digests().into_iter().filter(|row| row.1 == Options::default())
    {
        let pair = Pair::new(from, other(from), &options);
        let convert = |input: &[u8], output: &mut [u8]| {
            set.convert(&pair, input, output, Counting::Off, Stores::Cached);
        };
        assert_eq!(digest(from, convert), expected, "{}, {pair:?}", set.name());
    }
}

#[test]
fn the_best_instruction_set_on_every_float() {
    assert_default_digests(InstructionSet::best());
}

#[test]
fn the_other_instruction_sets_on_every_float() {
    InstructionSet::available().into_iter().skip(1).for_each(assert_default_digests);
}

#[cfg(feature = "_wgpu")]
#[test]
fn the_gpu_on_every_float() {
    // SwiftShader takes several times as long as any other.
    let adapter =
        support::gpus::all().iter().min_by_key(|adapter| adapter.name.contains("SwiftShader"));
    let converter = halfpipe::Converter::from_gpu(adapter.unwrap().own.clone());
    let check = halfpipe::verify::exhaustive(&converter, &Options::default(), |_, _| {}).unwrap();
    assert!(check.passed() && check.values() == 1 << 32, "{check}");
}
