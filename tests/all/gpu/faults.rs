//! What goes wrong on a GPU gives a typed error in bounded time, and never zeros and success.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use halfpipe::Format::{F16, F32};
use halfpipe::gpu::{AdapterFilter, Gpu};
use halfpipe::internal::{self, probes};
use halfpipe::{Converter, Device, ErrorKind, Layout, Options, wgpu};

use crate::support::assert_like_reference;
use crate::support::gpus::{self, fresh_devices, narrow};

#[test]
fn no_adapter_is_an_error_that_says_what_to_do() {
    let error = Gpu::open(&AdapterFilter::default().backends(wgpu::Backends::empty())).unwrap_err();
    assert!(
        error.kind() == ErrorKind::NoAdapter && error.to_string().contains("mesa-vulkan-drivers"),
        "{error}"
    );
}

#[test]
fn a_lost_device_is_named_and_its_owners_callbacks_stay() {
    for (gpu, warm) in
        fresh_devices().map(|gpu| (gpu, true)).chain(fresh_devices().map(|gpu| (gpu, false)))
    {
        let (lost, uncaptured) = (Arc::new(AtomicUsize::new(0)), Arc::new(AtomicUsize::new(0)));
        let count = |counter: &Arc<AtomicUsize>| {
            let counter = Arc::clone(counter);
            move || _ = counter.fetch_add(1, Ordering::SeqCst)
        };
        let (on_lost, on_error) = (count(&lost), count(&uncaptured));
        gpu.device().set_device_lost_callback(move |_, _| on_lost());
        gpu.device().on_uncaptured_error(Arc::new(move |_| on_error()));
        let (source, target, options) =
            (gpus::buffer(&gpu, &[0; 16]), gpus::buffer(&gpu, &[0; 16]), Options::default());
        let prepare =
            || gpu.prepare_with_report(&source, &target, &Layout::new(F32, F16, 4), &options);
        let prepared = warm.then(|| narrow(&gpu).and_then(|()| prepare()).unwrap());

        // The owner's own mistake still reaches the owner's handler.
        gpu.queue().write_buffer(&source, 1, &[0; 4]);
        assert_eq!(uncaptured.load(Ordering::SeqCst), 1);

        gpu.device().destroy();
        let mut results = vec![narrow(&gpu), narrow(&gpu), prepare().map(drop)];
        results.push(gpu.download(&source, 0, F32, &mut [0u16; 4], &options).map(drop));
        results.extend(prepared.map(|conversion| conversion.report().map(drop)));
        for result in results {
            let error = result.unwrap_err();
            assert!(
                error.kind() == ErrorKind::DeviceLost
                    && error.to_string().contains(&gpu.info().name),
                "{error}"
            );
        }
        let _ = gpu.device().poll(wgpu::PollType::Poll);
        assert_eq!((lost.load(Ordering::SeqCst), uncaptured.load(Ordering::SeqCst)), (1, 1));
    }
}

/// The device goes between two polls, while chunks are in flight. wgpu does not allow that while
/// another thread is copying through a mapping.
#[test]
fn a_device_lost_in_mid_stream_never_gives_wrong_bits() {
    for gpu in fresh_devices() {
        let (converter, options) = (Converter::from_gpu(gpu.clone()), Options::default());
        let (floats, mut halves) = (vec![1.5f32; 20_000_000], vec![0u16; 20_000_000]);
        narrow(&gpu).unwrap();
        let result = {
            let mut future = pin!(converter.convert_async(&floats, &mut halves, &options));
            let early = (0..3).find_map(|_| {
                std::thread::sleep(Duration::from_millis(2));
                match future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
                    Poll::Ready(result) => Some(result),
                    Poll::Pending => None,
                }
            });
            gpu.device().destroy();
            early.unwrap_or_else(|| pollster::block_on(future))
        };
        // A driver that works inside `submit` may have finished by then.
        assert!(result.is_err() || halves.iter().all(|&half| half == 0x3e00));
        let error = result.and_then(|()| narrow(&gpu)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::DeviceLost, "{error}");
    }
}

#[test]
fn auto_ends_on_the_cpu_and_says_so() {
    for gpu in fresh_devices() {
        let converter = [internal::auto_after_choosing(gpu.clone())];
        let input = probes::scattered(F32, 300_000, 0);
        assert_like_reference(&converter, &input, F32, F16, &Options::default());
        assert_eq!(converter[0].device_info().kind, Device::Gpu);

        gpu.device().destroy();
        assert_like_reference(&converter, &input, F32, F16, &Options::default());
        let info = converter[0].device_info();
        assert!(info.kind == Device::Cpu && info.fallbacks[0].contains("was lost"), "{info:?}");
    }
}

#[test]
fn too_little_memory_is_named() {
    let small = wgpu::Limits::downlevel_defaults;
    for limits in [
        wgpu::Limits { max_storage_buffer_binding_size: 1024, ..small() },
        wgpu::Limits {
            max_storage_buffer_binding_size: 14_000,
            max_buffer_size: 14_000,
            ..small()
        },
    ] {
        let error = narrow(&gpus::device(0, limits)).unwrap_err();
        assert!(
            error.kind() == ErrorKind::OutOfMemory && error.to_string().contains("limits"),
            "{error}"
        );
    }
}

#[test]
fn a_failed_map_is_named() {
    for gpu in fresh_devices() {
        let usage = wgpu::BufferUsages::MAP_READ;
        let buffer = gpu.device().create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size: 8,
            usage,
            mapped_at_creation: false,
        });
        buffer.destroy();
        assert_eq!(internal::map(&gpu, &buffer).unwrap_err().kind(), ErrorKind::MapFailed);
        narrow(&gpu).unwrap();
    }
}

#[test]
fn a_submission_that_takes_too_long_times_out() {
    gpus::while_busy(|gpu| {
        let hurried = narrow(&gpu.clone().timeout(Duration::from_millis(1)));
        narrow(gpu).unwrap();
        hurried.inspect_err(|error| assert_eq!(error.kind(), ErrorKind::Timeout)).is_err()
    });
}
