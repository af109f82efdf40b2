//! Conversions between the caller's buffers. Targets start as 0xff, so a stray write shows.

use halfpipe::Format::{Bf16, F8E4M3, F8E5M2, F16, F32, F64};
use halfpipe::gpu::Gpu;
use halfpipe::internal::probes;
use halfpipe::{ErrorKind, Format, Layout, Options, Rounding, f16, wgpu};

use crate::support::gpus::{self, buffer, on_each, read_after};
use crate::support::{self, reference};

/// Both ways of preparing give the bytes and the report that the reference gives on the host.
pub fn check(gpu: &Gpu, input: &[u8], size: usize, layout: &Layout, options: &Options) {
    let mut expected = vec![0xff; size];
    let expected_report = reference().convert_bytes(input, &mut expected, layout, options).unwrap();
    let context = format!("{}, {layout:?}, {options}", gpu.info().name);
    let source = buffer(gpu, input);
    for counting in [false, true] {
        let target = buffer(gpu, &vec![0xff; size]);
        let prepare = if counting { Gpu::prepare_with_report } else { Gpu::prepare };
        let conversion = prepare(gpu, &source, &target, layout, options).unwrap();
        let actual = read_after(gpu, &target, |encoder| conversion.record(encoder));
        if let Some(at) = (0..size).find(|&at| actual[at] != expected[at]) {
            panic!("{context}: byte {at} is {:02x}, not {:02x}", actual[at], expected[at]);
        }
        if counting {
            assert_eq!(conversion.report().unwrap(), expected_report, "{context}");
        }
    }
}

const PAIRS: [(Format, Format); 7] =
    [(F32, F16), (F16, F32), (Bf16, F16), (F64, F16), (F16, F64), (F32, F8E4M3), (F8E5M2, Bf16)];

#[test]
fn any_offset_and_count() {
    on_each(|gpu, _| {
        for (from, to) in PAIRS {
            let input = probes::scattered(from, 400, 5);
            for (source, target) in
                [0, 1, 2, 3, 8, 133].into_iter().flat_map(|at| [0, 1, 2, 7, 129].map(|to| (at, to)))
            {
                for count in [0, 1, 2, 3, 7, 8, 9, 30, 201] {
                    let layout =
                        Layout::new(from, to, count).source_offset(source * from.size() as u64);
                    let layout = layout.target_offset(target * to.size() as u64);
                    check(gpu, &input, 400 * to.size(), &layout, &Options::default());
                }
            }
        }
    });
}

#[test]
fn any_stride_and_number_of_components() {
    on_each(|gpu, _| {
        for (from, to) in PAIRS {
            let (input, options) = (probes::scattered(from, 2000, 6), Options::default());
            let (wide, narrow) = (from.size() as u64, to.size() as u64);
            for (read, written) in [(1, 1), (2, 2), (3, 3), (3, 4), (4, 4)] {
                for (gap_in, gap_out) in [(0, 0), (1, 0), (0, 1), (3, 2)] {
                    for (count, offset) in [(1, 1), (2, 0), (150, 0), (151, 1)] {
                        let layout = Layout::new(from, to, count).components(read as u32);
                        let layout = if written > read { layout.pad_to_four() } else { layout };
                        let layout = layout
                            .source_offset(offset * wide)
                            .source_stride((read + gap_in) * wide);
                        let layout = layout
                            .target_offset(offset * narrow)
                            .target_stride((written + gap_out) * narrow);
                        check(gpu, &input, 1000 * to.size(), &layout, &options);
                    }
                }
            }
        }
    });
}

#[test]
fn sweeps_every_pair_and_method_with_strides() {
    on_each(|gpu, _| {
        let classic = [(F32, F16), (F16, F32)]
            .into_iter()
            .flat_map(|pair| halfpipe::Method::ALL[1..].iter().map(move |&m| (pair, m)));
        let cases = support::pairs().map(|pair| (pair, Default::default())).chain(classic);
        for (((from, to), method), options) in
            cases.zip(support::varied_options().into_iter().cycle())
        {
            let layout = Layout::new(from, to, 3000).components(3).pad_to_four();
            check(
                gpu,
                &probes::scattered(from, 9000, 7),
                12_000 * to.size(),
                &layout,
                &options.method(method),
            );
        }
    });
}

#[test]
fn past_one_binding_and_one_dispatch() {
    let limits = wgpu::Limits {
        max_storage_buffer_binding_size: 20_000,
        max_compute_workgroups_per_dimension: 3,
        ..wgpu::Limits::downlevel_defaults()
    };
    for index in 0..gpus::all().len() {
        let (gpu, input) =
            (gpus::device(index, limits.clone()), probes::scattered(F32, 100_000, 8));
        let packed = Layout::new(F32, F16, 99_001);
        let sparse = Layout::new(F32, F16, 9).source_stride(40_000).target_stride(22_222);
        for layout in
            [packed, packed.target_offset(2), packed.source_offset(12).target_offset(6), sparse]
        {
            check(&gpu, &input, 200_000, &layout, &Options::default());
        }
    }
}

#[test]
fn sweeps_past_the_default_binding_of_128_mib() {
    let count = 34_000_001;
    let input = probes::scattered(F32, 1 << 16, 9).repeat(520);
    let layout = Layout::new(F32, F16, count).source_offset(4).target_offset(2);
    check(&gpus::all()[0].callers, &input, 68_000_008, &layout, &Options::default());
}

#[test]
fn conversions_in_one_encoder_keep_their_own_parameters() {
    on_each(|gpu, name| {
        let source = buffer(gpu, bytemuck::cast_slice(&[1.0001f32, 2.0, 3.0]));
        let target = buffer(gpu, &[0xff; 8]);
        let prepare = |from: u64, to: u64, rounding| {
            let layout = Layout::new(F32, F16, 1).source_offset(from).target_offset(to);
            gpu.prepare(&source, &target, &layout, &Options::default().rounding(rounding)).unwrap()
        };
        let all = [
            prepare(0, 0, Rounding::Up),
            prepare(0, 2, Rounding::Down),
            prepare(8, 4, Rounding::Up),
        ];
        let bytes =
            read_after(gpu, &target, move |encoder| all.iter().for_each(|one| one.record(encoder)));
        assert_eq!(bytes, support::bytes(F16, [0x3c01, 0x3c00, 0x4200, 0xffff]), "{name}");
    });
}

#[test]
fn a_report_is_that_of_the_last_run() {
    on_each(|gpu, name| {
        let (source, target) = (buffer(gpu, &[0; 8]), buffer(gpu, &[0xff; 4]));
        let (layout, options) = (Layout::new(F32, F16, 2), Options::default());
        let conversion = gpu.prepare_with_report(&source, &target, &layout, &options).unwrap();
        assert!(conversion.report().unwrap_err().to_string().contains("no report yet"), "{name}");
        for (values, overflowed) in [([1e9f32, 1e9], 2), ([1.0, 1e8], 1)] {
            gpu.queue().write_buffer(&source, 0, bytemuck::cast_slice(&values));
            read_after(gpu, &target, |encoder| conversion.record(encoder));
            let report = conversion.report().unwrap();
            assert_eq!(
                (report.overflowed, report.max_magnitude),
                (overflowed, values[1].into()),
                "{name}"
            );
        }
        let plain = gpu.prepare(&source, &target, &layout, &options).unwrap();
        assert_eq!(plain.report().unwrap_err().kind(), ErrorKind::Usage);
    });
}

#[test]
fn one_buffer_can_be_both_sides() {
    let apart = Layout::new(F32, F16, 101).source_offset(4).target_offset(410);
    let interleaved = Layout::new(F32, F16, 50)
        .components(2)
        .source_stride(16)
        .target_offset(10)
        .target_stride(16);
    on_each(|gpu, name| {
        for layout in [apart, interleaved] {
            let (input, options) = (probes::scattered(F32, 200, 10), Options::default());
            let mut expected = input.clone();
            reference().convert_bytes(&input, &mut expected, &layout, &options).unwrap();
            let both = buffer(gpu, &input);
            let conversion = gpu.prepare(&both, &both, &layout, &options).unwrap();
            assert_eq!(
                read_after(gpu, &both, |encoder| conversion.record(encoder)),
                expected,
                "{name}"
            );
        }
    });
}

#[test]
fn misuse_is_named() {
    on_each(|gpu, _| {
        let make = |size, usage| {
            gpu.device().create_buffer(&wgpu::BufferDescriptor {
                label: None,
                size,
                usage,
                mapped_at_creation: false,
            })
        };
        let storage = wgpu::BufferUsages::STORAGE;
        let (a, b, odd, vertex) = (
            make(64, storage),
            make(64, storage),
            make(6, storage),
            make(64, wgpu::BufferUsages::VERTEX),
        );
        let layout = Layout::new(F32, F16, 3);
        for (source, target, layout, words) in [
            (&vertex, &b, layout, "source buffer lacks the usage flag STORAGE"),
            (&a, &vertex, layout, "target buffer lacks the usage flag STORAGE"),
            (&a, &b, layout.source_offset(56), "out of bounds"),
            (&a, &b, layout.target_offset(1), "misaligned"),
            (&a, &a, layout.target_offset(10), "overlap"),
            (&a, &a, layout.source_stride(8).target_offset(2).target_stride(8), "overlap"),
            (&a, &odd, layout, "multiple of 4"),
        ] {
            let error = gpu.prepare(source, target, &layout, &Options::default()).unwrap_err();
            assert!(
                error.kind() == ErrorKind::Usage && error.to_string().contains(words),
                "{error}"
            );
        }
        let mapped = gpu.device().create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size: 8,
            usage: storage,
            mapped_at_creation: true,
        });
        b.destroy();
        for (buffer, words) in [(&mapped, "is mapped"), (&b, "destroyed")] {
            let error = gpu.upload(&[0u16; 2], buffer, 0, F32, &Options::default()).unwrap_err();
            assert!(error.to_string().contains(words), "{error}");
        }
        let error = gpu.upload(&[0u16; 17], &a, 0, F32, &Options::default()).unwrap_err();
        assert!(error.to_string().contains("target range 0..68 is out of bounds"), "{error}");
    });
}

#[test]
fn halves_go_up_and_come_down() {
    on_each(|gpu, name| {
        // The last is more than is staged at a time.
        for count in [0, 1, 3, 9_000_001] {
            let halves: Vec<f16> =
                (0..count).map(|index| f16::from_bits((index % 0x7c00) as u16)).collect();
            let floats = buffer(gpu, &vec![0xff; 4 * count + 8]);
            let report = gpu.upload(&halves, &floats, 4, F32, &Options::default()).unwrap();
            assert_eq!(report.values, count as u64);

            let widened = halves.iter().map(|half| half.to_f32().to_bits());
            let expected: Vec<u32> =
                [u32::MAX].into_iter().chain(widened).chain([u32::MAX]).collect();
            assert!(
                read_after(gpu, &floats, |_| {}) == bytemuck::cast_slice::<_, u8>(&expected),
                "{name}, {count}"
            );

            let mut back = vec![f16::NAN; count];
            let report = gpu.download(&floats, 4, F32, &mut back, &Options::default()).unwrap();
            assert!(
                back == halves && (report.values, report.inexact) == (count as u64, 0),
                "{name}, {count}"
            );
        }
    });
}
