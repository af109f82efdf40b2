//! What the tests share: options, devices, and comparisons that fail in hex.

#[cfg(feature = "_wgpu")]
pub mod gpus;
#[cfg(feature = "_wgpu")]
pub mod textures;

use halfpipe::{
    Converter, Device, Format, Layout, Nan, Options, Overflow, Report, Rounding, Subnormals,
};

pub fn pairs() -> impl Iterator<Item = (Format, Format)> {
    Format::ALL.iter().flat_map(|&from| Format::ALL.iter().map(move |&to| (from, to)))
}

/// Every combination of the three policies.
pub fn policies() -> Vec<Options> {
    let mut all = Vec::new();
    for &overflow in Overflow::ALL {
        for &nan in Nan::ALL {
            for &subnormals in Subnormals::ALL {
                all.push(Options::default().overflow(overflow).nan(nan).subnormals(subnormals));
            }
        }
    }
    all
}

/// Every rounding with every combination of policies.
pub fn all_options() -> Vec<Options> {
    Rounding::ALL
        .iter()
        .flat_map(|&rounding| policies().into_iter().map(move |p| p.rounding(rounding)))
        .collect()
}

/// Six options in which every rounding and every policy's every value appears.
pub fn varied_options() -> Vec<Options> {
    let vary = |(index, &rounding): (usize, &Rounding)| {
        let options = Options::default().rounding(rounding).overflow(Overflow::ALL[index * 2 % 3]);
        options.nan(Nan::ALL[index % 4]).subnormals(Subnormals::ALL[index % 2])
    };
    Rounding::ALL.iter().enumerate().map(vary).collect()
}

pub fn reference() -> Converter {
    Converter::new(Device::Reference).unwrap()
}

pub fn cpu() -> Converter {
    Converter::new(Device::Cpu).unwrap()
}

/// The CPU and every adapter.
pub fn converters() -> Vec<Converter> {
    #[cfg(feature = "_wgpu")]
    let gpus = gpus::all().iter().map(|adapter| Converter::from_gpu(adapter.own.clone()));
    #[cfg(not(feature = "_wgpu"))]
    let gpus = [];
    [cpu()].into_iter().chain(gpus).collect()
}

pub fn values(format: Format, bytes: &[u8]) -> impl Iterator<Item = u64> {
    let value =
        |bytes: &[u8]| bytes.iter().rev().fold(0, |bits, &byte| bits << 8 | u64::from(byte));
    bytes.chunks_exact(format.size()).map(value)
}

pub fn bytes(format: Format, values: impl IntoIterator<Item = u64>) -> Vec<u8> {
    values.into_iter().flat_map(|bits| bits.to_le_bytes().into_iter().take(format.size())).collect()
}

/// Packed values, into a target that starts as 0xff.
pub fn convert(
    converter: &Converter,
    input: &[u8],
    from: Format,
    to: Format,
    options: &Options,
) -> (Vec<u8>, Report) {
    let count = input.len() / from.size();
    let mut output = vec![0xff; count * to.size()];
    let report =
        converter.convert_bytes(input, &mut output, &Layout::new(from, to, count as u64), options);
    (output, report.unwrap())
}

/// Fails on the first value that differs.
#[track_caller]
pub fn assert_bits(
    input: &[u8],
    (from, to): (Format, Format),
    expected: &[u8],
    actual: &[u8],
    context: &str,
) {
    assert_eq!(expected.len(), actual.len(), "{context}");
    if expected == actual {
        return;
    }
    let results = values(to, expected).zip(values(to, actual));
    for (index, (input, (expected, actual))) in values(from, input).zip(results).enumerate() {
        assert!(
            expected == actual,
            "{context}: {from} -> {to}, value {index}: input {input:#x}, expected {expected:#x}, got {actual:#x}"
        );
    }
}

/// Each converter gives the reference's bits and report. They run at once, because a driver
/// compiles its pipelines on one core.
pub fn assert_like_reference(
    converters: &[Converter],
    input: &[u8],
    from: Format,
    to: Format,
    options: &Options,
) {
    let (expected, expected_report) = convert(&reference(), input, from, to, options);
    let compare = |converter: &Converter| {
        let context = format!("{}, {options}", converter.device_info());
        let (actual, report) = convert(converter, input, from, to, options);
        assert_bits(input, (from, to), &expected, &actual, &context);
        assert_eq!(report, expected_report, "{context}: {from} -> {to}");
    };
    std::thread::scope(|scope| {
        for converter in converters {
            scope.spawn(|| compare(converter));
        }
    });
}

/// The rows of a file under tests/vectors, less its header.
pub fn rows(table: &str) -> Vec<Vec<&str>> {
    table.lines().skip(1).map(|line| line.split('\t').collect()).collect()
}

/// Whether this test has a process to itself. If not, it is run in one, and must pass there.
#[cfg(all(feature = "_wgpu", target_os = "linux"))]
pub fn is_alone() -> bool {
    if std::env::var_os("HALFPIPE_ALONE").is_some() {
        return true;
    }
    let mut alone = std::process::Command::new(std::env::current_exe().unwrap());
    alone.args([std::thread::current().name().unwrap(), "--exact"]).env("HALFPIPE_ALONE", "1");
    let printed = String::from_utf8(alone.output().unwrap().stdout).unwrap();
    assert!(printed.contains("1 passed"), "{printed}");
    false
}

/// Spreads `items` over the cores.
pub fn in_parallel<T: Sync>(items: &[T], work: impl Fn(&T) + Sync) {
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    std::thread::scope(|scope| {
        for first in 0..threads {
            let work = &work;
            scope.spawn(move || items.iter().skip(first).step_by(threads).for_each(work));
        }
    });
}

/// Words of `packing` in which each channel takes every value that it has.
pub fn words(packing: halfpipe::Packing) -> Vec<u8> {
    use halfpipe::{Encoding, internal::probes};
    let Encoding::Colour(colour) = packing.into() else { panic!("{packing} has no words") };
    probes::words(colour)
}
