//! The adapters of this machine. Each is opened once: drivers have crashed when many threads start
//! them.

use std::sync::{Mutex, OnceLock};
use std::time::Instant;

use halfpipe::gpu::{AdapterFilter, Conversion, Gpu};
use halfpipe::{Converter, DeviceInfo, Options, internal, wgpu};

pub struct Adapter {
    pub name: String,
    /// Opened by halfpipe, which maps storage buffers where it can.
    pub own: Gpu,
    /// As an engine would open it: default limits, no feature, and so staging buffers.
    pub callers: Gpu,
}

impl Adapter {
    /// SwiftShader says that it has such textures, and loads zeros from any.
    pub fn samples_bc6h(&self) -> bool {
        self.own.device().features().contains(wgpu::Features::TEXTURE_COMPRESSION_BC)
            && !self.name.contains("SwiftShader")
    }
}

/// Fails, and says how to get one, if there is none.
pub fn all() -> &'static [Adapter] {
    static ADAPTERS: OnceLock<Vec<Adapter>> = OnceLock::new();
    ADAPTERS.get_or_init(|| {
        if log::set_logger(&VALIDATION).is_ok() {
            log::set_max_level(log::LevelFilter::Warn);
        }
        let open = |(index, adapter)| {
            let own = internal::open(adapter).unwrap();
            let callers = device(index, wgpu::Limits::default());
            Adapter { name: DeviceInfo::from(own.info()).to_string(), own, callers }
        };
        found().iter().enumerate().map(open).collect()
    })
}

fn found() -> &'static [wgpu::Adapter] {
    static FOUND: OnceLock<Vec<wgpu::Adapter>> = OnceLock::new();
    FOUND.get_or_init(|| {
        internal::adapters(&AdapterFilter::default())
            .unwrap_or_else(|error| panic!("{error}. scripts/test installs a software driver."))
    })
}

/// A new device on the adapter of that index, for a test that limits or breaks it.
pub fn device(index: usize, limits: wgpu::Limits) -> Gpu {
    static OPENING: Mutex<()> = Mutex::new(());
    let _one_at_a_time = OPENING.lock();
    let adapter = &found()[index];
    let required_limits = limits.or_worse_values_from(&adapter.limits());
    let descriptor = wgpu::DeviceDescriptor { required_limits, ..Default::default() };
    let (device, queue) = pollster::block_on(adapter.request_device(&descriptor)).unwrap();
    Gpu::from_device(&device, &queue)
}

pub fn fresh_devices() -> impl Iterator<Item = Gpu> {
    (0..all().len()).map(|index| device(index, wgpu::Limits::default()))
}

/// Runs `test` on new devices that are ready to [`narrow`], and have just been given work.
///
/// How long work takes depends on the device and on the machine's load, so it is not foretold.
/// `test` says whether it saw what a busy device should show, and until it has, it runs again behind
/// twice the work. OpenGL's software driver works inside `submit`, so it is never busy.
pub fn while_busy(test: impl Fn(&Gpu) -> bool) {
    for gpu in fresh_devices().filter(|gpu| gpu.info().backend != wgpu::Backend::Gl) {
        narrow(&gpu).unwrap();
        let (submit, mut long_tries) = (busy_work(&gpu), 0);
        for doublings in 0.. {
            let start = Instant::now();
            submit(1 << (doublings / 2), 1 << (doublings % 2));
            if test(&gpu) {
                break;
            }
            gpu.device().poll(wgpu::PollType::wait_indefinitely()).unwrap();
            long_tries += u32::from(start.elapsed().as_secs() >= 1);
            assert!(long_tries < 4, "not seen behind seconds of work on {}", gpu.info().name);
        }
    }
}

/// Gives a function that submits squares of workgroups that only compute. It takes a square's side
/// and their number.
fn busy_work(gpu: &Gpu) -> impl Fn(u32, u32) {
    let device = gpu.device();
    let pipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label: None,
        layout: None,
        module: &device.create_shader_module(wgpu::include_wgsl!("busy.wgsl")),
        entry_point: None,
        compilation_options: Default::default(),
        cache: None,
    });
    let result = buffer(gpu, &[0; 4]);
    let bindings = device.create_bind_group(&wgpu::BindGroupDescriptor {
        label: None,
        layout: &pipeline.get_bind_group_layout(0),
        entries: &[wgpu::BindGroupEntry { binding: 0, resource: result.as_entire_binding() }],
    });
    move |side, count| {
        let mut encoder = device.create_command_encoder(&Default::default());
        let mut pass = encoder.begin_compute_pass(&Default::default());
        pass.set_pipeline(&pipeline);
        pass.set_bind_group(0, &bindings, &[]);
        (0..count).for_each(|_| pass.dispatch_workgroups(side, side, 1));
        drop(pass);
        gpu.queue().submit([encoder.finish()]);
    }
}

/// A short host-to-host call, whose results are checked.
pub fn narrow(gpu: &Gpu) -> halfpipe::Result<()> {
    let mut halves = [0u16; 100];
    Converter::from_gpu(gpu.clone()).convert(&[1f32; 100], &mut halves, &Options::default())?;
    assert_eq!(halves, [0x3c00; 100]);
    Ok(())
}

/// Runs `test` on each adapter's default device, and fails if Vulkan's validation layer, where it
/// is on, has objected to anything.
pub fn on_each(test: impl Fn(&Gpu, &str)) {
    for adapter in all() {
        test(&adapter.callers, &adapter.name);
        assert_eq!(*VALIDATION.0.lock().unwrap(), Vec::<String>::new(), "{}", adapter.name);
    }
}

pub fn buffer(gpu: &Gpu, bytes: &[u8]) -> wgpu::Buffer {
    internal::storage(gpu, bytes).unwrap()
}

pub fn submit(gpu: &Gpu, conversion: &Conversion) {
    let mut encoder = gpu.device().create_command_encoder(&Default::default());
    conversion.record(&mut encoder);
    gpu.queue().submit([encoder.finish()]);
}

pub fn read_after(
    gpu: &Gpu,
    buffer: &wgpu::Buffer,
    record: impl FnOnce(&mut wgpu::CommandEncoder),
) -> Vec<u8> {
    internal::read_after(gpu, record, buffer).unwrap()
}

struct Messages(Mutex<Vec<String>>);

static VALIDATION: Messages = Messages(Mutex::new(Vec::new()));

impl log::Log for Messages {
    fn enabled(&self, _: &log::Metadata) -> bool {
        true
    }

    fn log(&self, record: &log::Record) {
        let message = record.args().to_string();
        if record.target().starts_with("wgpu_hal::vulkan") && message.starts_with("VALIDATION") {
            self.0.lock().unwrap().push(message);
        }
    }

    fn flush(&self) {}
}
