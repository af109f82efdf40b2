//! The encoder on every adapter: from the host, and in the caller's frame.

use halfpipe::Format::F16;
use halfpipe::gpu::{BufferImage, Gpu, TextureSlice};
use halfpipe::internal::{self, Bc6hGrid, encode_blocks, probes};
use halfpipe::wgpu::TextureFormat::{Bc6hRgbUfloat, Rgba16Float};
use halfpipe::{Converter, ErrorKind, Options, f16, wgpu};

use super::{Texel, assert_blocks, decode, padded, plain, sky};
use crate::support::gpus::{self, buffer, submit};
use crate::support::textures::{ALL, filled, sampled, texels, texture};

fn floats(texels: &[Texel]) -> Vec<[f32; 3]> {
    texels.iter().map(|texel| texel.map(|half| f16::from_bits(half).to_f32())).collect()
}

fn with_textures() -> Vec<&'static Gpu> {
    let found: Vec<_> =
        gpus::all().iter().filter(|one| one.samples_bc6h()).map(|one| &one.own).collect();
    assert!(!found.is_empty(), "no adapter has BC6H textures: lavapipe has");
    found
}

/// The caller's devices have no optional feature.
#[test]
fn every_adapter_gives_the_plain_twins_blocks() {
    let sizes = [(1, 1), (2, 3), (3, 5), (5, 2), (254, 255)];
    for adapter in gpus::all() {
        let converter = Converter::from_gpu(adapter.callers.clone());
        for (seed, (width, height)) in (4..).zip(sizes) {
            let picture = Bc6hGrid { width, height };
            let halves = probes::hard_picture(picture, seed);
            let blocks = encode_blocks(&converter, width, &halves).unwrap();
            assert_blocks(
                &plain(picture, &halves),
                &blocks,
                &format!("{}, {picture:?}", adapter.name),
            );
        }
    }
}

#[test]
fn a_picture_longer_than_the_ring_goes_in_strips() {
    let limits = wgpu::Limits { max_compute_workgroups_per_dimension: 3, ..Default::default() };
    let (converter, picture) =
        (Converter::from_gpu(gpus::device(0, limits)), Bc6hGrid { width: 101, height: 150 });
    let halves = probes::hard_picture(picture, 9);
    assert_blocks(&plain(picture, &halves), &encode_blocks(&converter, 101, &halves).unwrap(), "");
}

#[test]
fn full_strips_of_a_screens_width_reuse_the_rings_buffers() {
    for width in [1920, 3840] {
        let gpu = gpus::device(0, wgpu::Limits::default());
        // A few rows more than one strip holds.
        let picture = Bc6hGrid { width, height: (1 << 19) / width + 8 };
        let converter = Converter::from_gpu(gpu.clone());
        encode_blocks(&converter, width, &vec![0; picture.texel_bytes()]).unwrap();
        assert_eq!(internal::idle_slots(&gpu), 2, "{width}");
    }
}

#[test]
fn a_large_texture_is_encoded_in_parts_over_several_submissions() {
    let (gpu, picture) = (with_textures()[0], Bc6hGrid { width: 1024, height: 520 });
    let ones = buffer(gpu, &0x3c00u16.to_le_bytes().repeat(picture.texel_bytes() / 2));
    let target = texture(gpu, Bc6hRgbUfloat, [1024, 520, 1], ALL);
    let (source, slice) = (BufferImage::new(&ones, F16, 4), TextureSlice::new(&target));
    let conversion = gpu.prepare_texture(source, slice, &Options::default()).unwrap();
    assert_eq!(conversion.parts(), 2);
    // The third part is past the last.
    for (part, rows) in [512, 520, 520].into_iter().enumerate() {
        let mut encoder = gpu.device().create_command_encoder(&Default::default());
        conversion.record_part(&mut encoder, part);
        gpu.queue().submit([encoder.finish()]);
        let white = sampled(gpu, &target, 0).into_iter().take_while(|texel| *texel == [1.0; 3]);
        assert_eq!(white.count(), rows * 1024, "after part {part}");
    }
}

#[test]
fn a_buffer_or_a_texture_is_encoded_in_the_frame_and_drawn_by_the_driver() {
    let (picture, options) = (Bc6hGrid { width: 128, height: 52 }, Options::default());
    let (given, size) = (sky(picture), [128, 52, 1]);
    let halves = padded(given.clone());
    let expected = floats(&decode(picture, &plain(picture, &halves), false));
    for gpu in with_textures() {
        let targets = [(); 3].map(|()| texture(gpu, Bc6hRgbUfloat, size, ALL));
        let [first, second, third] = targets.each_ref().map(TextureSlice::new);
        let (resident, probe) =
            (buffer(gpu, &halves), filled(gpu, Rgba16Float, [128, 52], &halves));
        let source = BufferImage::new(&resident, F16, 4);
        let counted = gpu.prepare_texture_with_report(source, first, &options).unwrap();
        submit(gpu, &counted);
        assert_eq!(counted.report().unwrap().values, 3 * 128 * 52);
        submit(gpu, &gpu.prepare_texture(TextureSlice::new(&probe), second, &options).unwrap());
        gpu.write_texture(third, floats(&given).as_flattened(), 3, &options).unwrap();
        for (index, target) in targets.iter().enumerate() {
            assert!(sampled(gpu, target, 0) == expected, "{:?}: way {index}", gpu.info());
        }
        let error = gpu.prepare_texture(first, source, &options).unwrap_err();
        assert!(error.to_string().contains("can only be written"), "{error}");
    }
}

/// The largest level takes two dispatches, and the smallest have sides of 5, 2 and 1.
#[test]
fn every_level_and_layer_gets_its_own_blocks() {
    for gpu in with_textures() {
        // OpenGL cannot copy blocks out again, so there one layer is sampled. It takes level 0 alone.
        let layers = if gpu.info().backend == wgpu::Backend::Gl { 1 } else { 2 };
        let size = wgpu::Extent3d { width: 1344, height: 400, depth_or_array_layers: layers };
        let descriptor =
            internal::texture_descriptor(Bc6hRgbUfloat, wgpu::TextureDimension::D2, size);
        let descriptor = wgpu::TextureDescriptor { mip_level_count: 11, usage: ALL, ..descriptor };
        let target = gpu.device().create_texture(&descriptor);
        for level in [0, 5, 6, 7, 8, 9, 10] {
            let picture = Bc6hGrid { width: 1344 >> level, height: (400 >> level).max(1) };
            let (halves, context) =
                (padded(sky(picture)), format!("{:?}, {picture:?}", gpu.info()));
            let (resident, expected) = (buffer(gpu, &halves), plain(picture, &halves));
            let slice = TextureSlice::new(&target).layer(layers - 1).level(level);
            let source = BufferImage::new(&resident, F16, 4);
            match gpu.prepare_texture(source, slice, &Options::default()) {
                Err(error) if layers == 1 && level > 0 => {
                    assert!(error.to_string().contains("multiple of 64"), "{error}");
                    continue;
                }
                conversion => submit(gpu, &conversion.unwrap()),
            }
            match layers {
                1 => assert!(
                    sampled(gpu, &target, level) == floats(&decode(picture, &expected, false)),
                    "{context}"
                ),
                _ => assert_blocks(&expected, &texels(gpu, &target, level, 1), &context),
            }
        }
    }
}

#[cfg(feature = "files")]
#[test]
fn files_of_random_blocks_are_read_as_drivers_read_them() {
    use halfpipe::files::{Container, Job};
    let blocks = probes::scattered(halfpipe::Format::F64, 2 * 32 * 32, 1);
    for (dxgi, format) in [(95, Bc6hRgbUfloat), (96, wgpu::TextureFormat::Bc6hRgbFloat)] {
        let file = crate::files::build::dds_of_blocks([128, 128], dxgi, &blocks);
        let job = Job::default().to(halfpipe::Format::F32);
        let read = crate::files::convert(&job, &file, Container::Raw).0;
        let read: Vec<[f32; 3]> = bytemuck::pod_collect_to_vec(&read);
        for gpu in with_textures() {
            let drawn = sampled(gpu, &filled(gpu, format, [128, 128], &blocks), 0);
            let wrong =
                read.iter().zip(&drawn).enumerate().find(|(_, (read, drawn))| read != drawn);
            assert_eq!(wrong, None, "{format:?} on {:?}", gpu.info());
        }
    }
}

#[test]
fn an_encoder_that_a_driver_has_compiled_wrongly_is_refused() {
    let (gpu, source) =
        (gpus::device(0, wgpu::Limits::default()), internal::Kernel::Bc6h.describe().source());
    for (truth, lie) in [
        ("candidate.error < best.error", "candidate.error <= best.error"),
        ("block.y * params.output_pitch", "block.y * columns"),
        ("attempt == 1 && raise_black", "false && raise_black"),
        ("trials == 1 || !is_missed", "true"),
    ] {
        assert!(source.contains(truth));
        let error =
            internal::build_checked(&gpu, internal::Kernel::Bc6h, &source.replace(truth, lie))
                .expect_err(lie);
        assert_eq!(error.kind(), ErrorKind::AdapterRefused, "{error}");
    }
}

#[cfg(feature = "files")]
#[test]
fn auto_says_which_device_encoded() {
    use halfpipe::files::{Container, Job};
    use halfpipe::{Device, Packing};
    let gpu = gpus::device(0, wgpu::Limits::default());
    let (auto, job) =
        (internal::auto_after_choosing(gpu.clone()), Job::default().pack(Packing::Bc6h));
    let input = crate::files::light::picture(128, 128, &crate::files::build::ramp(3 * 128 * 128));
    let convert = || crate::files::convert_on(&auto, &job, &input, Container::Dds).unwrap();
    let (on_gpu, outcome) = convert();
    assert_eq!(outcome.compression.unwrap().device.kind, Device::Gpu);

    // So few values stay on the CPU, so it is the encoder that finds the device lost.
    gpu.device().destroy();
    let (on_cpu, outcome) = convert();
    let device = outcome.compression.unwrap().device;
    assert!(on_cpu == on_gpu && device.kind == Device::Cpu && device.fallbacks.len() == 1);
}
