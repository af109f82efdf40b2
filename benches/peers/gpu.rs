//! The GPU path beside the built-ins, a bare move, and the way of the tutorials.

use halfpipe::gpu::{AdapterFilter, Gpu};
use halfpipe::internal::{self, BUILTIN_NARROW, BUILTIN_WIDEN, ForeignShader, probes};
use halfpipe::wgpu::util::DeviceExt;
use halfpipe::wgpu::{self, BufferUsages};
use halfpipe::{Converter, Device, DeviceInfo, Element, Format, Layout, Options, Result, f16};

use crate::race::race;
use crate::{direction, ordinary};

pub const VALUES: usize = 1 << 24;

pub fn open() -> Result<Gpu> {
    let gpu = Gpu::open(&AdapterFilter::default())?;
    println!("{}", DeviceInfo::from(gpu.info()));
    Ok(gpu)
}

pub fn run(gpu: &Gpu, record: impl FnOnce(&mut wgpu::CommandEncoder)) {
    let mut encoder = gpu.device().create_command_encoder(&Default::default());
    record(&mut encoder);
    gpu.queue().submit([encoder.finish()]);
    wait(gpu);
}

fn wait(gpu: &Gpu) {
    gpu.device().poll(wgpu::PollType::wait_indefinitely()).expect("the device answers");
}

pub fn kernels() -> Result<()> {
    let gpu = open()?;
    kernel(&gpu, Format::F32, Format::F16, BUILTIN_NARROW, include_str!("move_narrow.wgsl"))?;
    kernel(&gpu, Format::F16, Format::F32, BUILTIN_WIDEN, include_str!("move_widen.wgsl"))
}

fn kernel(gpu: &Gpu, from: Format, to: Format, builtin: &str, mover: &str) -> Result<()> {
    let source = internal::storage(gpu, &probes::ordinary(from, VALUES))?;
    let target = internal::storage(gpu, &vec![0; VALUES * to.size()])?;
    let (layout, options) = (Layout::new(from, to, VALUES as u64), Options::default());
    let plain = gpu.prepare(&source, &target, &layout, &options)?;
    let ours = |(): &mut ()| run(gpu, |encoder| plain.record(encoder));
    let label = |peer: &str| format!("{from} -> {to}, {VALUES} resident values, {peer}");

    for (name, shader) in [("the built-in", builtin), ("a bare move", mover)] {
        let peer = ForeignShader::new(gpu, shader, [&source, &target], VALUES as u64 / 8)?;
        race(&label(name), VALUES, &mut (), ours, |()| run(gpu, |encoder| peer.record(encoder)));
    }
    let counted = gpu.prepare_with_report(&source, &target, &layout, &options)?;
    let counting = |(): &mut ()| {
        run(gpu, |encoder| counted.record(encoder));
        counted.report().expect("it has run");
    };
    race(&label("counting against not"), VALUES, &mut (), counting, ours);
    Ok(())
}

pub fn host_to_host() -> Result<()> {
    let gpu = open()?;
    host::<f32, f16>(&gpu, "narrow");
    host::<f16, f32>(&gpu, "widen");
    Ok(())
}

fn host<S: Element, T: Element>(gpu: &Gpu, entry_point: &str) {
    let (source, options) = (ordinary::<S>(VALUES), Options::default());
    let converter = Converter::from_gpu(gpu.clone());
    let pipeline = gpu.device().create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label: None,
        layout: None,
        module: &gpu.device().create_shader_module(wgpu::include_wgsl!("tutorial.wgsl")),
        entry_point: Some(entry_point),
        compilation_options: Default::default(),
        cache: None,
    });
    let ours =
        |target: &mut [T]| converter.convert(&source, target, &options).expect("the GPU works");
    let label =
        |peer: &str| format!("{}, {VALUES} values, host to host, {peer}", direction::<S, T>());
    let target = &mut vec![T::zeroed(); VALUES][..];
    race(&label("the tutorial way"), VALUES, target, ours, |target| {
        tutorial(gpu, &pipeline, &source, target)
    });
    let counting = |target: &mut [T]| {
        converter.convert_with_report(&source, target, &options).expect("the GPU works");
    };
    race(&label("counting against not"), VALUES, target, counting, ours);
}

/// New buffers, one upload, one dispatch, one read-back. Its pipeline is ready, as ours is.
fn tutorial<S: Element, T: Element>(
    gpu: &Gpu,
    pipeline: &wgpu::ComputePipeline,
    source: &[S],
    target: &mut [T],
) {
    let (device, label, size) = (gpu.device(), None, size_of_val(target) as u64);
    let contents = bytemuck::cast_slice(source);
    let input = device.create_buffer_init(&wgpu::util::BufferInitDescriptor {
        label,
        contents,
        usage: BufferUsages::STORAGE,
    });
    let [output, staging] = [
        BufferUsages::STORAGE | BufferUsages::COPY_SRC,
        BufferUsages::MAP_READ | BufferUsages::COPY_DST,
    ]
    .map(|usage| {
        device.create_buffer(&wgpu::BufferDescriptor {
            label,
            size,
            usage,
            mapped_at_creation: false,
        })
    });
    let floats_first = u32::from(S::FORMAT == Format::F32);
    let entries = [(1 - floats_first, &input), (floats_first, &output)].map(|(binding, buffer)| {
        wgpu::BindGroupEntry { binding, resource: buffer.as_entire_binding() }
    });
    let layout = &pipeline.get_bind_group_layout(0);
    let bindings =
        device.create_bind_group(&wgpu::BindGroupDescriptor { label, layout, entries: &entries });
    run(gpu, |encoder| {
        let mut pass = encoder.begin_compute_pass(&Default::default());
        pass.set_pipeline(pipeline);
        pass.set_bind_group(0, &bindings, &[]);
        pass.dispatch_workgroups((source.len() / 2).div_ceil(256) as u32, 1, 1);
        drop(pass);
        encoder.copy_buffer_to_buffer(&output, 0, &staging, 0, size);
    });
    staging.map_async(wgpu::MapMode::Read, .., |mapped| mapped.expect("the buffer maps"));
    wait(gpu);
    bytemuck::cast_slice_mut(target)
        .copy_from_slice(&staging.get_mapped_range(..).expect("it is mapped"));
}

/// How many times as long ten times the values take.
pub fn scale() -> Result<()> {
    let (source, options) = (ordinary::<f32>(10 * VALUES), Options::default());
    for converter in [Converter::new(Device::Cpu)?, Converter::from_gpu(open()?)] {
        let convert = |target: &mut [f16], count: usize| {
            converter
                .convert(&source[..count], &mut target[..count], &options)
                .expect("the device works");
        };
        race(
            &format!(
                "f32 -> f16, {VALUES} values on the {}, ten times as many",
                converter.device_info().kind
            ),
            VALUES,
            &mut vec![f16::ZERO; source.len()][..],
            |target| convert(target, VALUES),
            |target| convert(target, 10 * VALUES),
        );
    }
    Ok(())
}
