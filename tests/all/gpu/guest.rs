//! Inside a host that has its own threads, callbacks and graphics context, we disturb none.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use halfpipe::gpu::AdapterFilter;
use halfpipe::{Device, ErrorKind, Format, Options, internal, wgpu};

use crate::support::assert_like_reference;
use crate::support::gpus::{self, fresh_devices, narrow, while_busy};

fn is_our_polling_thread() -> bool {
    thread::current().name() == Some("halfpipe poller")
}

#[test]
fn a_callback_on_our_polling_thread_may_call_us() {
    while_busy(|gpu| {
        let ((sender, results), inner, outer) = (mpsc::channel(), gpu.clone(), gpu.clone());
        gpu.queue().on_submitted_work_done(move || {
            sender.send(is_our_polling_thread().then(|| narrow(&inner))).unwrap();
        });
        let outer = thread::spawn(move || narrow(&outer));
        let result = results.recv_timeout(Duration::from_secs(60)).expect("it hangs");
        outer.join().unwrap().unwrap();
        result.transpose().unwrap().is_some()
    });
}

#[test]
fn a_callback_that_panics_loses_no_device() {
    while_busy(|gpu| {
        let (sender, panicked) = mpsc::channel();
        gpu.queue().on_submitted_work_done(move || {
            sender.send(is_our_polling_thread()).unwrap();
            assert!(!is_our_polling_thread(), "the host's own fault");
        });
        narrow(gpu).unwrap();
        narrow(gpu).unwrap();
        panicked.try_recv().unwrap()
    });
}

#[test]
fn an_error_in_a_callback_stays_the_hosts() {
    for gpu in fresh_devices() {
        narrow(&gpu).unwrap();
        let errors = Arc::new(AtomicUsize::new(0));
        let counter = Arc::clone(&errors);
        gpu.device()
            .on_uncaptured_error(Arc::new(move |_| _ = counter.fetch_add(1, Ordering::SeqCst)));
        let (queue, buffer) = (gpu.queue().clone(), gpus::buffer(&gpu, &[0; 8]));
        gpu.queue().on_submitted_work_done(move || queue.write_buffer(&buffer, 1, &[0; 4]));
        narrow(&gpu).unwrap();
        assert_eq!(errors.load(Ordering::SeqCst), 1, "{:?}", gpu.info());
    }
}

#[test]
fn each_wait_keeps_its_own_deadline() {
    while_busy(|gpu| {
        thread::scope(|scope| {
            let long = scope.spawn(|| narrow(gpu));
            thread::sleep(Duration::from_millis(10));
            let short = narrow(&gpu.clone().timeout(Duration::from_millis(20)));
            long.join().unwrap().unwrap();
            short.inspect_err(|error| assert_eq!(error.kind(), ErrorKind::Timeout)).is_err()
        })
    });
}

/// Waiting inside wgpu would hold a lock that destroying needs, so that the host would get through
/// its buffers only after the device's work had ended.
#[test]
fn the_host_destroys_buffers_while_we_wait() {
    while_busy(|gpu| {
        let buffer = || {
            let (label, usage) = (None, wgpu::BufferUsages::MAP_READ);
            let descriptor =
                wgpu::BufferDescriptor { label, size: 4, usage, mapped_at_creation: false };
            gpu.device().create_buffer(&descriptor)
        };
        let buffers: Vec<_> = (0..1000).map(|_| buffer()).collect();
        thread::scope(|scope| {
            let waiting = scope.spawn(|| narrow(gpu).unwrap());
            // An idle buffer is mapped by the next poll, which shows that our wait has begun.
            let (sender, polls) = mpsc::channel();
            while !waiting.is_finished() && !polls.try_iter().any(|is_ours| is_ours) {
                let (probe, sender) = (buffer(), sender.clone());
                let (kept, mode) = (probe.clone(), wgpu::MapMode::Read);
                probe.map_async(mode, .., move |_| {
                    _ = sender.send(is_our_polling_thread());
                    drop(kept);
                });
                thread::sleep(Duration::from_millis(1));
            }
            for buffer in buffers {
                buffer.destroy();
            }
            !waiting.is_finished()
        })
    });
}

/// No machine without a graphics card has a GPU that wins, so these races are rigged.
#[test]
fn auto_takes_a_gpu_only_if_it_is_faster_and_no_software_driver() {
    let input = internal::probes::scattered(Format::F32, 300_000, 0);
    let after_race = |cpu_time, admits_software| {
        let filter = AdapterFilter::default().backends(gpus::all()[0].own.info().backend.into());
        let auto = [internal::auto_rigged(filter, cpu_time, admits_software)];
        for _race_and_then_the_winner in 0..2 {
            assert_like_reference(&auto, &input, Format::F32, Format::F16, &Options::default());
            assert!(internal::has_raced(&auto[0]));
        }
        let device = auto[0].device_info();
        assert_eq!(device.fallbacks, [""; 0]);
        device
    };
    assert_eq!(after_race(Duration::MAX, true).kind, Device::Gpu);
    assert_eq!(after_race(Duration::ZERO, true).kind, Device::Cpu);
    assert!(!after_race(Duration::MAX, false).software);
}

#[test]
fn auto_tries_each_card_once() {
    let named = AdapterFilter::default().backends(wgpu::Backends::VULKAN | wgpu::Backends::GL);
    let names = |adapters: halfpipe::Result<Vec<wgpu::Adapter>>| {
        let software = |adapter: &wgpu::Adapter| {
            let name = adapter.get_info().name;
            ["llvmpipe", "SwiftShader"].into_iter().find(|known| name.starts_with(known))
        };
        let mut names: Vec<_> = adapters.iter().flatten().filter_map(software).collect();
        names.sort();
        names
    };
    // Mesa's driver is on both back ends, perhaps in two versions.
    let mut cards = names(internal::adapters(&named));
    cards.dedup();
    assert_eq!(names(internal::contenders(&named)), cards);
}

#[cfg(target_os = "linux")]
mod egl {
    #![allow(unsafe_code, reason = "the host's context is made by calling EGL")]

    use std::ffi::c_void;
    use std::ptr::null_mut;

    use halfpipe::gpu::AdapterFilter;
    use halfpipe::{Converter, Device, Options, internal, wgpu};

    use crate::support::{gpus, is_alone};

    type Handle = *mut c_void;

    /// Makes a context current, and gives a way to ask whether it still is.
    fn make_current() -> impl Fn() -> bool {
        const SURFACELESS: u32 = 0x31dd;
        const VERSION_2: [i32; 3] = [0x3098, 2, 0x3038];
        // SAFETY: these are EGL 1.5's signatures, the library is never unloaded, and each handle
        // is null or one that EGL gave.
        unsafe {
            let egl = Box::leak(Box::new(libloading::Library::new("libEGL.so.1").unwrap()));
            let display: extern "C" fn(u32, Handle, Handle) -> Handle =
                *egl.get(b"eglGetPlatformDisplay").unwrap();
            let initialize: extern "C" fn(Handle, Handle, Handle) -> u32 =
                *egl.get(b"eglInitialize").unwrap();
            let create: extern "C" fn(Handle, Handle, Handle, *const i32) -> Handle =
                *egl.get(b"eglCreateContext").unwrap();
            let bind: extern "C" fn(Handle, Handle, Handle, Handle) -> u32 =
                *egl.get(b"eglMakeCurrent").unwrap();
            let current: extern "C" fn() -> Handle = *egl.get(b"eglGetCurrentContext").unwrap();

            let display = display(SURFACELESS, null_mut(), null_mut());
            assert_eq!(initialize(display, null_mut(), null_mut()), 1);
            let context = create(display, null_mut(), null_mut(), VERSION_2.as_ptr());
            assert!(!context.is_null() && bind(display, null_mut(), null_mut(), context) == 1);
            move || current() == context
        }
    }

    #[test]
    fn auto_starts_opengl_only_where_it_is_named() {
        if !is_alone() {
            return;
        }
        let gl = AdapterFilter::default().backends(wgpu::Backends::GL);
        let has_gl = gpus::all().iter().any(|one| one.own.info().backend == wgpu::Backend::Gl);
        if !has_gl || wgpu::Backends::from_env().is_some() {
            return;
        }
        let is_current = make_current();
        let auto = Converter::new(Device::Auto).unwrap();
        let (floats, mut halves) = (vec![1f32; 1 << 20], vec![0u16; 1 << 20]);
        // After enough work, a call looks for a GPU.
        let has_raced = |_| {
            auto.convert(&floats, &mut halves, &Options::default()).unwrap();
            internal::has_raced(&auto)
        };
        assert!((0..200_000).any(has_raced));
        assert!(is_current());

        assert!(!internal::contenders(&gl).unwrap().is_empty());
        assert!(!is_current(), "OpenGL starts without harm now: the docs can drop their warning");
    }
}
