//! `prepare_lighting` gives the bytes that the CPU gives.

use halfpipe::gpu::{BufferImage, Gpu, TextureSlice};
use halfpipe::internal::{count_passes, texture_descriptor};
use halfpipe::wgpu::TextureFormat::{
    Bc6hRgbUfloat, R16Float, Rgb9e5Ufloat, Rgba16Float, Rgba32Float,
};
use halfpipe::wgpu::{self, TextureFormat};
use halfpipe::{
    ErrorKind, Format, HostImage, Lighting, Options, Packing, Specular, TextureOptions,
};

use super::{Sky, diffuse, specular};
use crate::support::cpu;
use crate::support::gpus::{self, buffer, submit};
use crate::support::textures::{ALL, texels};

const BABYLON: Lighting = Lighting::Specular(Specular::Babylon);

/// An adapter that has BC6H, and reads layers back, as wgpu's OpenGL back end cannot.
fn able_gpu() -> &'static Gpu {
    let is_able = |gpu: &&Gpu| {
        gpu.device().features().contains(wgpu::Features::TEXTURE_COMPRESSION_BC)
            && gpu.info().backend != wgpu::Backend::Gl
    };
    gpus::all().iter().map(|it| &it.own).find(is_able).expect("an adapter beside OpenGL has BC6H")
}

fn cubes(gpu: &Gpu, format: TextureFormat, [side, cubes, levels]: [u32; 3]) -> wgpu::Texture {
    let size = wgpu::Extent3d { width: side, height: side, depth_or_array_layers: 6 * cubes };
    let plain = texture_descriptor(format, wgpu::TextureDimension::D2, size);
    gpu.device().create_texture(&wgpu::TextureDescriptor {
        mip_level_count: levels,
        usage: ALL,
        ..plain
    })
}

fn level(gpu: &Gpu, texture: &wgpu::Texture, level: u32) -> Vec<u8> {
    (0..texture.depth_or_array_layers())
        .flat_map(|layer| texels(gpu, texture, level, layer))
        .collect()
}

#[track_caller]
fn assert_like_cpu(gpu: &Gpu, texture: &wgpu::Texture, sky: HostImage<'_>, wanted: TextureOptions) {
    let levels = (0..texture.mip_level_count()).flat_map(|index| level(gpu, texture, index));
    let expected = cpu().make_texture(sky, &wanted.pad_to_four()).unwrap();
    assert!(levels.eq(expected.bytes), "{:?} of {sky:?}", texture.format());
}

#[test]
fn an_array_of_probes_gets_its_own_levels_its_blocks_and_its_diffuse_light_in_every_frame() {
    let (gpu, options) = (able_gpu(), Options::default());
    let [probes, blocks] =
        [Rgba16Float, Bc6hRgbUfloat].map(|format| cubes(gpu, format, [16, 2, 5]));
    let irradiance = cubes(gpu, Rgb9e5Ufloat, [5, 2, 1]);
    let work = [(&probes, BABYLON), (&blocks, BABYLON), (&irradiance, Lighting::Diffuse)];
    let conversions = work.map(|(target, lighting)| {
        gpu.prepare_lighting(TextureSlice::new(&probes), target, lighting, &options).unwrap()
    });
    for frame in 0..2 {
        let glow = Sky::drawn(16, |direction| direction.map(|along| 1.5 + along));
        let mut skies = [Sky::day(16).texels, glow.texels];
        skies[frame][700] = [6e4, 5e4, 4e4];
        for (layer, face) in (0..).zip(skies.concat().chunks(16 * 16)) {
            let slice = TextureSlice::new(&probes).layer(layer);
            gpu.write_texture(slice, face.as_flattened(), 3, &options).unwrap();
        }
        conversions.iter().for_each(|conversion| submit(gpu, conversion));

        let halves = level(gpu, &probes, 0);
        let sky = HostImage::from_bytes(&halves, Format::F16, 16, 16, 4).layers(12);
        assert_like_cpu(gpu, &probes, sky, specular(Specular::Babylon, 16).to(Format::F16));
        assert_like_cpu(gpu, &blocks, sky, specular(Specular::Babylon, 16).pack(Packing::Bc6h));
        assert_like_cpu(gpu, &irradiance, sky, diffuse(5).pack(Packing::Rgb9e5));
    }
}

#[test]
fn cubes_in_a_buffer_are_spread_over_frames_within_small_limits() {
    let limits = wgpu::Limits {
        max_storage_buffer_binding_size: 1 << 16,
        max_compute_workgroups_per_dimension: 16,
        ..Default::default()
    };
    let gpu = &gpus::device(0, limits);
    let floats = [[0, 1, 2], [5, 31, 0]].map(|sun| Sky::day(32).with_sun(sun).texels).concat();
    let (source, target) =
        (buffer(gpu, bytemuck::cast_slice(&floats)), cubes(gpu, Rgba32Float, [32, 2, 6]));
    let source = BufferImage::new(&source, Format::F32, 3);
    let conversion = gpu.prepare_lighting(source, &target, BABYLON, &Options::default()).unwrap();
    // For each cube: its sky, two faces at a time; 2,046 texels, 1,024 at a time; and the copies.
    assert_eq!(conversion.parts(), 2 * (3 + 2 + 1));
    for part in 0..conversion.parts() {
        let mut encoder = gpu.device().create_command_encoder(&Default::default());
        conversion.record_part(&mut encoder, part);
        gpu.queue().submit([encoder.finish()]);
    }
    let sky = HostImage::new(floats.as_flattened(), 32, 32, 3).layers(12);
    assert_like_cpu(gpu, &target, sky, specular(Specular::Babylon, 32));
}

#[test]
fn more_cubes_take_no_more_passes() {
    let gpu = able_gpu();
    for count in [1, 40] {
        let [probes, blocks] =
            [Rgba16Float, Bc6hRgbUfloat].map(|it| cubes(gpu, it, [64, count, 7]));
        let irradiance = cubes(gpu, Rgba16Float, [32, count, 1]);
        for (target, lighting) in
            [(&probes, BABYLON), (&blocks, BABYLON), (&irradiance, Lighting::Diffuse)]
        {
            let conversion = gpu.prepare_lighting(
                TextureSlice::new(&probes),
                target,
                lighting,
                &Options::default(),
            );
            assert_eq!(count_passes(&conversion.unwrap()), 1, "{count} cubes");
        }
    }
}

#[test]
fn misuse_is_refused_by_name() {
    let gpu = &gpus::all()[0].callers;
    let sky = cubes(gpu, Rgba16Float, [16, 1, 1]);
    for (format, shape, lighting, words) in [
        (
            Rgba16Float,
            [16, 1, 2],
            BABYLON,
            "mip_level_count is 2, and specular babylon of side 16 needs 5",
        ),
        (Rgba16Float, [24, 1, 5], BABYLON, "a power of two"),
        (Rgba16Float, [32, 1, 6], BABYLON, "differ in size"),
        (Rgba16Float, [8, 2, 1], Lighting::Diffuse, "layer 11 is out of bounds"),
        (R16Float, [8, 1, 1], Lighting::Diffuse, "red, green and blue"),
    ] {
        let target = cubes(gpu, format, shape);
        let error =
            gpu.prepare_lighting(TextureSlice::new(&sky), &target, lighting, &Options::default());
        let error = error.unwrap_err();
        assert!(error.kind() == ErrorKind::Usage && error.to_string().contains(words), "{error}");
    }
}
