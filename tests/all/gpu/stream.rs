//! Host to host: the ring, with mapped storage and with staging.

use std::pin::pin;
use std::task::{Context, Waker};

use halfpipe::Format::{F16, F32, F64};
use halfpipe::internal::{maps_storage, probes};
use halfpipe::{Converter, Options, wgpu};

use crate::support::{assert_like_reference, gpus};

fn both_paths() -> Vec<Converter> {
    let paths = gpus::all().iter().flat_map(|adapter| [&adapter.own, &adapter.callers]);
    paths.cloned().map(Converter::from_gpu).collect()
}

#[test]
fn shared_memory_is_mapped_and_a_default_device_is_staged() {
    for gpus::Adapter { own, callers, name } in gpus::all() {
        let shares = own.info().device_type == wgpu::DeviceType::Cpu
            && own.info().backend == wgpu::Backend::Vulkan;
        assert!(maps_storage(own) || !shares, "{name}");
        assert!(!maps_storage(callers), "{name}");
    }
}

#[test]
fn any_length_works() {
    // Around an item, a workgroup, a tile and a chunk, and more chunks than the ring has.
    let lengths =
        [0, 1, 2, 7, 8, 9, 1023, 1025, 15_871, 15_872, 15_873, 1_063_423, 1_063_425, 4_500_001];
    for (from, to) in [(F32, F16), (F16, F64)] {
        for length in lengths {
            let input = probes::scattered(from, length, length as u64);
            assert_like_reference(&both_paths(), &input, from, to, &Options::default());
        }
    }
}

/// More than one binding of 128 MiB, and more than 65,535 workgroups.
#[test]
fn sweeps_a_long_slice_is_converted_without_counting() {
    let floats: Vec<f32> = (0..68_000_001).map(|index| (index % 2047) as f32).collect();
    let expected: Vec<u16> =
        (0..2047).map(|index| halfpipe::f16::from_f32(index as f32).to_bits()).collect();
    for converter in both_paths() {
        let mut halves = vec![0xffffu16; floats.len()];
        converter.convert(&floats, &mut halves, &Options::default()).unwrap();
        assert!(
            halves.chunks(2047).all(|run| *run == expected[..run.len()]),
            "{}",
            converter.device_info()
        );
    }
}

#[test]
fn sweeps_small_limits_are_enough() {
    let limits = wgpu::Limits {
        max_storage_buffer_binding_size: 300_001,
        max_compute_workgroups_per_dimension: 40,
        ..wgpu::Limits::downlevel_defaults()
    };
    let converter = Converter::from_gpu(gpus::device(0, limits));
    let checks = halfpipe::verify::sample(&converter, &Options::default()).unwrap();
    checks.iter().for_each(|check| assert!(check.passed(), "{check}"));
}

#[test]
fn several_threads_convert_at_once() {
    let converters = both_paths();
    std::thread::scope(|scope| {
        for seed in 0..4 {
            let converters = &converters;
            scope.spawn(move || {
                for length in [5, 1_200_000, 70_000] {
                    assert_like_reference(
                        converters,
                        &probes::scattered(F32, length, seed),
                        F32,
                        F16,
                        &Options::default(),
                    );
                }
            });
        }
    });
}

#[test]
fn a_future_dropped_half_way_leaves_the_converter_usable() {
    let (floats, options) = (vec![2.5f32; 9_000_000], Options::default());
    for converter in both_paths() {
        let mut halves = vec![0u16; floats.len()];
        for polls in 1..6 {
            let mut future = pin!(converter.convert_async(&floats, &mut halves, &options));
            for _ in 0..polls {
                if future.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_ready() {
                    break;
                }
                std::thread::sleep(std::time::Duration::from_millis(2));
            }
        }
        assert_like_reference(
            &[converter],
            &probes::scattered(F32, 3_000_000, 0),
            F32,
            F16,
            &options,
        );
    }
}

/// Nobody else polls the device here, and the future moves to another thread.
#[test]
fn the_async_calls_work_on_any_executor() {
    for converter in both_paths() {
        let future = async move {
            let mut halves = [0u16; 2];
            let report = converter
                .convert_with_report_async(&[1.0f32, 1e9], &mut halves, &Options::default())
                .await;
            (halves, report.unwrap().overflowed)
        };
        assert_eq!(
            std::thread::spawn(|| pollster::block_on(future)).join().unwrap(),
            ([0x3c00, 0x7c00], 1)
        );
    }
}

/// Memory is the process's, so this runs in one of its own.
#[cfg(target_os = "linux")]
#[test]
fn sweeps_ten_thousand_conversions_leak_nothing() {
    if !crate::support::is_alone() {
        return;
    }
    let pages = || {
        std::fs::read_to_string("/proc/self/statm")
            .unwrap()
            .split(' ')
            .nth(1)
            .unwrap()
            .parse::<i64>()
            .unwrap()
    };
    let handles = || {
        ["fd", "task"].map(|kind| std::fs::read_dir(format!("/proc/self/{kind}")).unwrap().count())
    };
    for converter in both_paths() {
        let run = |times| {
            for _ in 0..times {
                converter
                    .convert_with_report(&[1f32; 100], &mut [0u16; 100], &Options::default())
                    .unwrap();
            }
            (pages(), handles())
        };
        let (before, after) = (run(500), run(10_000));
        assert!(
            after.0 - before.0 < 256 && after.1 == before.1,
            "{}: {before:?}, {after:?}",
            converter.device_info()
        );
    }
}
