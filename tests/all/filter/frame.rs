//! `prepare_levels` gives the bytes that the CPU gives.

use halfpipe::gpu::{BufferImage, Gpu, TextureLevels, TextureSlice};
use halfpipe::internal::count_passes;
use halfpipe::wgpu::TextureDimension::{self, D2, D3};
use halfpipe::wgpu::{self, TextureFormat, TextureUsages};
use halfpipe::{
    ErrorKind, Format, HostImage, Layout, Nan, Options, Overflow, Packing, Rounding, ScaledLayout,
    Scheme, TextureOptions,
};

use super::{Size, mips, pictures, spreading};
use crate::support::cpu;
use crate::support::gpus::{self, buffer, submit};
use crate::support::textures::{ALL, texels};

fn texture(
    gpu: &Gpu,
    format: TextureFormat,
    dimension: TextureDimension,
    size: Size,
) -> wgpu::Texture {
    let size = wgpu::Extent3d { width: size[0], height: size[1], depth_or_array_layers: size[2] };
    let drawn = format == TextureFormat::Rgba16Float && dimension == D2;
    gpu.device().create_texture(&wgpu::TextureDescriptor {
        mip_level_count: size.max_mips(dimension),
        usage: if drawn { ALL | TextureUsages::RENDER_ATTACHMENT } else { ALL },
        ..halfpipe::internal::texture_descriptor(format, dimension, size)
    })
}

/// One level of every layer.
fn level(gpu: &Gpu, texture: &wgpu::Texture, level: u32) -> Vec<u8> {
    let layers = texture.size().mip_level_size(level, texture.dimension()).depth_or_array_layers;
    (0..layers).flat_map(|layer| texels(gpu, texture, level, layer)).collect()
}

#[track_caller]
fn assert_like_cpu(
    gpu: &Gpu,
    texture: &wgpu::Texture,
    image: HostImage<'_>,
    wanted: TextureOptions,
) {
    let expected = cpu().make_texture(image, &wanted).unwrap();
    for (index, range) in (0..texture.mip_level_count()).zip(expected.levels) {
        let same = level(gpu, texture, index) == expected.bytes[range];
        assert!(
            same,
            "{}: level {index} of {:?} from {image:?}",
            gpu.info().name,
            texture.format()
        );
    }
}

/// wgpu's OpenGL back end cannot read layers back, so only plain 2D textures are checked there.
fn reads_layers(gpu: &Gpu) -> bool {
    gpu.info().backend != wgpu::Backend::Gl
}

#[test]
fn a_rendered_cube_gets_its_levels_and_blocks_in_the_same_frame() {
    const SIDE: u32 = 36;
    let has_blocks =
        |gpu: &&Gpu| gpu.device().features().contains(wgpu::Features::TEXTURE_COMPRESSION_BC);
    let mut able = gpus::all().iter().map(|it| &it.own).filter(has_blocks);
    let gpu = able.find(|gpu| reads_layers(gpu)).expect("an adapter that is not OpenGL has BC6H");
    let [rendered, blocks] = [TextureFormat::Rgba16Float, TextureFormat::Bc6hRgbUfloat]
        .map(|format| texture(gpu, format, D2, [SIDE, SIDE, 6]));
    let conversions = [&rendered, &blocks].map(|target| {
        let levels = TextureLevels::new(target).cube();
        gpu.prepare_levels(TextureSlice::new(&rendered), levels, &Options::default()).unwrap()
    });

    let module = &gpu
        .device()
        .create_shader_module(wgpu::include_wgsl!("../../../examples/engine/probe.wgsl"));
    let (entry_point, compilation_options) = (None, wgpu::PipelineCompilationOptions::default);
    let pipeline = gpu.device().create_render_pipeline(&wgpu::RenderPipelineDescriptor {
        label: None,
        layout: None,
        vertex: wgpu::VertexState {
            module,
            entry_point,
            compilation_options: compilation_options(),
            buffers: &[],
        },
        fragment: Some(wgpu::FragmentState {
            module,
            entry_point,
            compilation_options: compilation_options(),
            targets: &[Some(rendered.format().into())],
        }),
        primitive: Default::default(),
        depth_stencil: None,
        multisample: Default::default(),
        multiview_mask: None,
        cache: None,
    });
    let mut frames = Vec::new();
    for frame in 0..2 {
        let mut encoder = gpu.device().create_command_encoder(&Default::default());
        for face in 0..6 {
            let view = &rendered.create_view(&wgpu::TextureViewDescriptor {
                dimension: Some(wgpu::TextureViewDimension::D2),
                mip_level_count: Some(1),
                base_array_layer: face,
                array_layer_count: Some(1),
                ..Default::default()
            });
            let ops = Default::default();
            let attachment = wgpu::RenderPassColorAttachment {
                view,
                depth_slice: None,
                resolve_target: None,
                ops,
            };
            let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
                color_attachments: &[Some(attachment)],
                ..Default::default()
            });
            pass.set_pipeline(&pipeline);
            pass.draw(3 * (6 * frame + face)..3 * (6 * frame + face + 1), 0..1);
        }
        conversions.iter().for_each(|conversion| conversion.record(&mut encoder));
        gpu.queue().submit([encoder.finish()]);

        let halves = level(gpu, &rendered, 0);
        let image = HostImage::from_bytes(&halves, Format::F16, SIDE, SIDE, 4).layers(6);
        assert_like_cpu(gpu, &rendered, image, mips().cube(None));
        assert_like_cpu(gpu, &blocks, image, mips().cube(None).pack(Packing::Bc6h));
        frames.push(halves);
    }
    assert!(frames[0] != frames[1]);
}

/// RGB floats in a buffer, with an offset and a gap between rows, into each kind of texture.
fn assert_fills_from_a_buffer(gpu: &Gpu, [width, height]: [u32; 2]) {
    let options = Options::default().nan(Nan::Zero).overflow(Overflow::Clamp);
    let wanted = mips().options(options).pad_to_four();
    let cases = [
        (TextureFormat::Rg11b10Ufloat, D2, 1, wanted.pack(Packing::Rg11b10)),
        (TextureFormat::Rgb9e5Ufloat, D2, 3, wanted.pack(Packing::Rgb9e5)),
        (TextureFormat::Rgba32Float, D3, 7, wanted.to(Format::F32)),
    ];
    for (format, dimension, slices, wanted) in
        cases.into_iter().filter(|it| it.2 == 1 || reads_layers(gpu))
    {
        let count = 3 * width * height * slices;
        let values =
            &pictures(count.div_ceil(7)).map(|(_, values)| values).concat()[..count as usize];
        let rows = values.chunks(3 * width as usize).flat_map(|row| [&[7.0][..], row].concat());
        let floats = buffer(gpu, bytemuck::cast_slice(&rows.collect::<Vec<f32>>()));
        let source =
            BufferImage::new(&floats, Format::F32, 3).offset(4).pitch(12 * u64::from(width) + 4);
        let target = texture(gpu, format, dimension, [width, height, slices]);
        submit(gpu, &gpu.prepare_levels(source, TextureLevels::new(&target), &options).unwrap());

        let image = HostImage::new(values, width, height, 3);
        let image = if dimension == D3 { image.depth(slices) } else { image.layers(slices) };
        assert_like_cpu(gpu, &target, image, wanted);
    }
}

#[test]
fn levels_come_from_a_buffer() {
    gpus::on_each(|gpu, _| assert_fills_from_a_buffer(gpu, [13, 22]));
}

#[test]
fn levels_larger_than_one_binding_are_filled() {
    let limits = wgpu::Limits { max_storage_buffer_binding_size: 1 << 16, ..Default::default() };
    assert_fills_from_a_buffer(&gpus::device(0, limits), [39, 151]);
}

/// Fills the levels of a texture from its own level 0, which holds every class of value.
fn assert_fills_own_levels(
    gpu: &Gpu,
    format: TextureFormat,
    size: Size,
    cube: bool,
    options: Options,
) {
    let [width, height, layers] = size;
    let channels = u32::from(format.components());
    let to =
        if format.block_copy_size(None) == Some(2 * channels) { Format::F16 } else { Format::F32 };
    let count = width * height * channels;
    let mut values = pictures((count * layers).div_ceil(7)).map(|(_, values)| values).concat();
    if to == Format::F16 {
        // Subnormal halves.
        values[..count as usize / 4].iter_mut().for_each(|value| *value *= 1e-10);
    }
    let target = texture(gpu, format, D2, size);
    for (layer, values) in (0..layers).zip(values.chunks(count as usize)) {
        let slice = TextureSlice::new(&target).layer(layer);
        gpu.write_texture(slice, values, channels, &Options::default()).unwrap();
    }
    let (levels, wanted) = match cube {
        true => (TextureLevels::new(&target).cube(), mips().cube(None)),
        false => (TextureLevels::new(&target), mips()),
    };
    let conversion = gpu.prepare_levels(TextureSlice::new(&target), levels, &options).unwrap();
    for part in 0..conversion.parts() {
        let mut encoder = gpu.device().create_command_encoder(&Default::default());
        conversion.record_part(&mut encoder, part);
        gpu.queue().submit([encoder.finish()]);
    }

    let stored = level(gpu, &target, 0);
    let image = HostImage::from_bytes(&stored, to, width, height, channels).layers(layers);
    let expected = cpu().make_texture(image, &wanted.options(options).to(to)).unwrap();
    for (index, range) in (0..).zip(expected.levels).skip(1) {
        let same = level(gpu, &target, index) == expected.bytes[range];
        assert!(same, "{}: level {index} of {format:?}, {size:?}", gpu.info().name);
    }
}

#[test]
fn even_sides_are_halved_to_the_bits_of_the_cpu() {
    let default = spreading();
    let unusual = default.rounding(Rounding::Up).nan(Nan::Zero).overflow(Overflow::Clamp);
    gpus::on_each(|gpu, _| {
        let layers = if reads_layers(gpu) { 6 } else { 1 };
        assert_fills_own_levels(gpu, TextureFormat::Rgba16Float, [48, 16, layers], false, default);
    });
    let gpu = gpus::all().iter().map(|it| &it.callers).find(|gpu| reads_layers(gpu)).unwrap();
    assert_fills_own_levels(gpu, TextureFormat::Rgba32Float, [16, 16, 6], true, default);
    assert_fills_own_levels(gpu, TextureFormat::R16Float, [20, 20, 6], true, unusual);
    assert_fills_own_levels(gpu, TextureFormat::Rg32Float, [6, 14, 2], false, default);
}

#[test]
fn layers_larger_than_one_binding_are_halved_in_bands() {
    let limits = wgpu::Limits { max_storage_buffer_binding_size: 1 << 16, ..Default::default() };
    let (gpu, options) = (gpus::device(0, limits), spreading());
    assert_fills_own_levels(&gpu, TextureFormat::Rgba16Float, [80, 80, 6], true, options);
}

#[test]
fn levels_of_f64_come_from_a_buffer() {
    let gpu = &gpus::all()[0].callers;
    let values: Vec<f64> = (0..12 * 10 * 2).map(|index| f64::from(index).sqrt()).collect();
    let (doubles, target) = (
        buffer(gpu, bytemuck::cast_slice(&values)),
        texture(gpu, TextureFormat::Rg32Float, D2, [12, 10, 1]),
    );
    let source = BufferImage::new(&doubles, Format::F64, 2);
    submit(
        gpu,
        &gpu.prepare_levels(source, TextureLevels::new(&target), &Options::default()).unwrap(),
    );
    assert_like_cpu(gpu, &target, HostImage::new(&values, 12, 10, 2), mips().to(Format::F32));
}

#[test]
fn one_face_comes_from_a_texture_of_f32() {
    for gpu in gpus::all().iter().map(|it| &it.callers).filter(|gpu| reads_layers(gpu)) {
        let [(_, values), ..] = pictures(10 * 10 * 4);
        let source = texture(gpu, TextureFormat::Rgba32Float, D2, [20, 20, 2]);
        let (source, options) = (TextureSlice::new(&source).level(1).layer(1), Options::default());
        gpu.write_texture(source, &values, 4, &options).unwrap();
        let cube = texture(gpu, TextureFormat::Rgba16Float, D2, [10, 10, 6]);
        submit(
            gpu,
            &gpu.prepare_levels(source, TextureLevels::new(&cube).cube().layer(4), &options)
                .unwrap(),
        );

        let mut faces = vec![0.0; 6 * values.len()];
        faces[4 * values.len()..][..values.len()].copy_from_slice(&values);
        assert_like_cpu(gpu, &cube, HostImage::new(&faces, 10, 10, 4).layers(6), mips().cube(None));
    }
}

/// Metal loses a device that has about 1,365 compute passes unsubmitted.
#[test]
fn no_prepared_call_opens_more_passes_for_more_layers() {
    let has_blocks =
        |gpu: &&Gpu| gpu.device().features().contains(wgpu::Features::TEXTURE_COMPRESSION_BC);
    let gpu = gpus::all().iter().map(|it| &it.own).filter(has_blocks).find(|gpu| reads_layers(gpu));
    let (gpu, options) = (gpu.expect("an adapter that is not OpenGL has BC6H"), Options::default());
    for layers in [6, 60] {
        let mut conversions = Vec::new();
        let [rendered, blocks] = [TextureFormat::Rgba16Float, TextureFormat::Bc6hRgbUfloat]
            .map(|format| texture(gpu, format, D2, [36, 36, layers]));
        for target in [&rendered, &blocks] {
            let source = TextureSlice::new(&rendered);
            conversions.push(gpu.prepare_levels(
                source,
                TextureLevels::new(target).cube(),
                &options,
            ));
        }
        let last = TextureSlice::new(&blocks).layer(layers - 1);
        conversions.push(gpu.prepare_texture(TextureSlice::new(&rendered), last, &options));

        // A matrix has no layers, so it gets more rows.
        let count = 128 * 128 * layers as usize;
        let [values, codes, scales] =
            [2 * count, count, count].map(|bytes| buffer(gpu, &vec![0; bytes]));
        let layout = Layout::new(Format::Bf16, Format::F8E4M3, count as u64);
        conversions.push(gpu.prepare(&values, &codes, &layout, &options));
        let layout = ScaledLayout::new(Scheme::Nvfp4, 128 * layers as usize, 128);
        let (values, codes, scales) = (values.slice(..), codes.slice(..), scales.slice(..));
        conversions.push(gpu.prepare_quantize(values, Format::Bf16, codes, scales, &layout));
        conversions.push(gpu.prepare_dequantize(
            codes,
            scales,
            values,
            Format::Bf16,
            &layout,
            &options,
        ));

        let passes: Vec<usize> =
            conversions.into_iter().map(|it| count_passes(&it.unwrap())).collect();
        assert_eq!(passes, [1; 6], "{layers} layers");
    }

    // The passes follow the size alone: one for each 32 MiB.
    let probes = texture(gpu, TextureFormat::Rgba16Float, D2, [128, 128, 29 * 6]);
    let levels = gpu.prepare_levels(
        TextureSlice::new(&probes),
        TextureLevels::new(&probes).cube(),
        &options,
    );
    assert_eq!(count_passes(&levels.unwrap()), 1);
}

#[test]
fn misuse_is_refused_by_name() {
    let gpu = &gpus::all()[0].callers;
    let [small, one, three] = [[4, 4, 3], [8, 8, 1], [8, 8, 3]]
        .map(|size| texture(gpu, TextureFormat::R16Float, D2, size));
    let (levels, short) = (TextureLevels::new(&three), buffer(gpu, &[0; 4 * 8 * 8 * 2]));
    let cases = [
        (TextureSlice::new(&small).into(), levels, "differ in size"),
        (TextureSlice::new(&one).into(), levels, "layer 2 is out of bounds"),
        (TextureSlice::new(&one).into(), levels.layer(3), "layer 3 is out of bounds"),
        (TextureSlice::new(&three).into(), levels.cube(), "a cube has six square layers"),
        (halfpipe::gpu::Image::from(BufferImage::new(&short, Format::F32, 1)), levels, "source"),
    ];
    for (source, target, words) in cases {
        let error = gpu.prepare_levels(source, target, &Options::default()).unwrap_err();
        assert!(error.kind() == ErrorKind::Usage && error.to_string().contains(words), "{error}");
    }
}
