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

/// New devices that are ready to [`narrow`], and have just been given about 0.3 seconds of work.
/// OpenGL's software driver works inside `submit`, so it is never busy.
pub fn busy_devices() -> impl Iterator<Item = Gpu> {
    fresh_devices().filter(|gpu| gpu.info().backend != wgpu::Backend::Gl).inspect(|gpu| {
        narrow(gpu).unwrap();
        let submit = busy_work(gpu);
        let time = |side: u32| {
            let start = Instant::now();
            submit(side, 1);
            gpu.device().poll(wgpu::PollType::wait_indefinitely()).unwrap();
            start.elapsed().as_secs_f64()
        };
        // A card is thousands of times as fast as a software driver. So the work grows until it
        // takes much longer than a submission's overhead, and far less than a watchdog allows.
        let fastest = |side: u32| (side, time(side).min(time(side)).min(time(side)));
        let mut trials = (0..16).map(|doublings| fastest(1 << doublings));
        let (side, seconds) = trials.find(|&(_, seconds)| seconds >= 0.01).unwrap();
        submit(side, (0.3 / seconds).ceil() as u32);
    })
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
