//! Every device and method against the reference, through `Converter`.

use halfpipe::Format::{F16, F32};
use halfpipe::internal::probes;
use halfpipe::{
    Converter, Device, ErrorKind, Format, Layout, Method, Options, bf16, f8e4m3, f8e5m2, f16,
    verify,
};

use crate::support::{
    self, all_options, assert_like_reference, converters, cpu, in_parallel, reference,
};

/// Every rounding boundary, and random bits that differ from case to case.
fn hard(from: Format, to: Format, seed: usize) -> Vec<u8> {
    [
        probes::boundaries(from, to),
        probes::known_hard(from, to),
        probes::scattered(from, 10_001, seed as u64),
    ]
    .concat()
}

fn each_method(options: Vec<Options>) -> Vec<(usize, Options)> {
    let methods = |options: Options| Method::ALL.iter().map(move |&method| options.method(method));
    options.into_iter().flat_map(methods).enumerate().collect()
}

#[test]
fn sweeps_all_options_and_methods_narrow_alike() {
    in_parallel(&each_method(all_options()), |(seed, options)| {
        assert_like_reference(&converters(), &hard(F32, F16, *seed), F32, F16, options);
    });
}

/// Widening does not round, so each combination of policies takes one of the roundings.
#[test]
fn sweeps_all_policies_and_methods_widen_alike() {
    let roundings = halfpipe::Rounding::ALL.iter().cycle();
    let options = support::policies()
        .into_iter()
        .zip(roundings)
        .map(|(options, &rounding)| options.rounding(rounding));
    in_parallel(&each_method(options.collect()), |(seed, options)| {
        assert_like_reference(&converters(), &hard(F16, F32, *seed), F16, F32, options);
    });
}

#[test]
fn sweeps_every_pair_converts_alike_under_every_rounding() {
    for (from, to) in support::pairs() {
        for (seed, options) in each_method(support::varied_options()) {
            if options.method == Method::Branchless || matches!((from, to), (F16, F32) | (F32, F16))
            {
                assert_like_reference(&converters(), &hard(from, to, seed), from, to, &options);
            }
        }
    }
}

/// Each format is read and written twice, and each rounding, policy and method has a turn.
#[test]
fn every_format_rounding_and_method_converts_alike() {
    let next = |step| Format::ALL.iter().zip(Format::ALL.iter().cycle().skip(step));
    let pairs = next(2).chain(next(3)).map(|(&from, &to)| (from, to, Method::Branchless));
    let classic = Method::ALL.iter().flat_map(|&method| [(F32, F16, method), (F16, F32, method)]);
    let options = support::varied_options().into_iter().cycle();
    for (seed, ((from, to, method), options)) in pairs.chain(classic).zip(options).enumerate() {
        assert_like_reference(
            &converters(),
            &hard(from, to, seed),
            from,
            to,
            &options.method(method),
        );
    }
}

/// This also runs the code that does not count.
#[test]
fn sweeps_the_verifier_passes_every_device() {
    for converter in converters() {
        let checks = verify::sample(&converter, &Options::default()).unwrap();
        assert_eq!(
            checks.len(),
            Format::ALL.len().pow(2) + 8 + 5 + 2 * halfpipe::Scheme::ALL.len()
        );
        for check in checks {
            assert!(
                check.passed() && check.values() >= 1 << 8,
                "{}: {check}",
                converter.device_info()
            );
        }
    }
}

#[test]
fn every_half_comes_back_from_f32() {
    let halves: Vec<u16> = (0..=u16::MAX).collect();
    for converter in converters() {
        for (_, options) in each_method(vec![Options::default()]) {
            let (mut floats, mut back) = (vec![0f32; halves.len()], vec![0u16; halves.len()]);
            converter.convert(&halves, &mut floats, &options).unwrap();
            converter.convert(&floats, &mut back, &options).unwrap();
            assert!(back == halves, "{}, {options}", converter.device_info());
        }
    }
}

#[test]
fn the_element_types_pick_the_formats() {
    let (converter, options) = (cpu(), Options::default());
    let (mut brain, mut half, mut bits, mut double) = ([bf16::ZERO], [f16::ZERO], [0u16], [0f64]);
    converter.convert(&[1.5f32], &mut brain, &options).unwrap();
    converter.convert(&brain, &mut half, &options).unwrap();
    converter.convert(&half, &mut bits, &options).unwrap();
    converter.convert(&bits, &mut double, &options).unwrap();
    assert_eq!(
        (brain[0].to_bits(), half[0].to_bits(), bits, double),
        (0x3fc0, 0x3e00, [0x3e00], [1.5])
    );
    let (mut e4m3, mut e5m2) = ([f8e4m3::default()], [f8e5m2::default()]);
    converter.convert(&double, &mut e4m3, &options).unwrap();
    converter.convert(&[f8e4m3::from_bits(0xc4)], &mut e5m2, &options).unwrap();
    assert_eq!((e4m3[0].to_bits(), e5m2[0].to_bits()), (0x3c, 0xc2));
}

#[test]
fn unequal_lengths_are_refused_and_change_nothing() {
    for converter in converters() {
        let mut halves = [0xffffu16; 2];
        let error = converter.convert(&[1f32; 3], &mut halves, &Options::default()).unwrap_err();
        assert_eq!((error.kind(), halves), (ErrorKind::Usage, [0xffff; 2]));
        assert!(error.to_string().contains("3 values and the target 2"), "{error}");
    }
}

#[test]
fn threads_and_streaming_stores_change_nothing() {
    let converters = [1, 2, 5].map(|threads| cpu().threads(threads));
    for (from, to) in [(F32, F16), (F16, F32), (Format::F64, Format::Bf16)] {
        let input = [probes::ordinary(from, 9_000_001), probes::scattered(from, 3000, 0)].concat();
        assert_like_reference(&converters, &input, from, to, &Options::default());
    }
}

#[test]
fn a_strided_conversion_writes_its_own_bytes_alone() {
    let vertices: [[f32; 5]; 2] = [[9.0, 1.0, 2.0, 1e9, 9.0], [9.0, -1.0, -2.0, -3.0, 9.0]];
    let layout = Layout::new(F32, F16, 2).components(3).source_offset(4).source_stride(20);
    let layout = layout.pad_to_four().target_offset(2).target_stride(10);
    for converter in converters().into_iter().chain([reference()]) {
        let mut target = [0xffffu16; 11];
        let (source, bytes) =
            (bytemuck::cast_slice(&vertices), bytemuck::cast_slice_mut(&mut target));
        let report = converter.convert_bytes(source, bytes, &layout, &Options::default()).unwrap();
        let first = [0xffff, 0x3c00, 0x4000, 0x7c00, 0x3c00];
        assert_eq!(
            target[..],
            [&first[..], &[0xffff, 0xbc00, 0xc000, 0xc200, 0x3c00, 0xffff]].concat()
        );
        assert_eq!((report.values, report.overflowed, report.max_magnitude), (6, 1, 1e9));
    }
}

#[test]
fn a_wrong_layout_is_named() {
    let layout = Layout::new(F32, F16, 4);
    for (layout, words) in [
        (layout.components(5), "1 to 4 components"),
        (layout.components(2).pad_to_four(), "needs 3 components"),
        (layout.source_offset(2), "source offset 2 is misaligned"),
        (layout.target_stride(3), "target stride 3 is misaligned"),
        (layout.target_stride(0), "elements overlap"),
        (layout.target_offset(58), "target range 58..66 is out of bounds"),
        (Layout::new(F32, F16, u64::MAX), "out of bounds"),
        (layout.source_offset(u64::MAX - 3), "out of bounds"),
    ] {
        let error =
            cpu().convert_bytes(&[0; 64], &mut [0; 64], &layout, &Options::default()).unwrap_err();
        assert!(error.kind() == ErrorKind::Usage && error.to_string().contains(words), "{error}");
    }
}

/// Software drivers are all that CI has, and `auto` must pass them over when it looks for a GPU.
#[cfg(feature = "_wgpu")]
#[test]
fn auto_looks_for_a_gpu_after_enough_work_and_takes_no_software_driver() {
    use halfpipe::internal::has_raced;
    let converter = Converter::new(Device::Auto).unwrap().threads(1);
    let (floats, mut halves) = (vec![1.5f32; 1 << 22], vec![0u16; 1 << 22]);
    assert!(!has_raced(&converter));
    let raced = (0..20_000).any(|_| {
        converter.convert(&floats, &mut halves, &Options::default().method(Method::Table)).unwrap();
        has_raced(&converter)
    });
    assert!(raced && !converter.device_info().software);
    assert!(halves.iter().all(|&half| half == 0x3e00));
}

#[cfg(not(feature = "_wgpu"))]
#[test]
fn asking_for_a_gpu_without_the_feature_fails() {
    assert_eq!(Converter::new(Device::Gpu).unwrap_err().kind(), ErrorKind::NoAdapter);
}
