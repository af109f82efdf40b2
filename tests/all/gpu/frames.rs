//! Conversions into and out of textures, recorded in the caller's encoder.

use halfpipe::Format::{F16, F32, F64};
use halfpipe::gpu::{BufferImage, Gpu, TextureSlice};
use halfpipe::internal::probes;
use halfpipe::wgpu::TextureFormat::{self, R16Float, Rg16Float, Rgba16Float};
use halfpipe::{ErrorKind, Format, Layout, Options, Report, Result, wgpu};

use crate::support::gpus::{self, buffer, on_each, read_after, submit};
use crate::support::reference;
use crate::support::textures::{BOTH, texels, texture};

#[derive(Clone, Copy, Debug)]
struct Case {
    texels: TextureFormat,
    /// The texture's size, and the level and the layer.
    place: ([u32; 3], u32, u32),
    /// The buffer's values, how many a pixel has, and how many lie before the top row and between rows.
    pixels: (Format, u32, u64, u64),
}

/// There and back, each as the reference converts it row by row on the host.
fn check(gpu: &Gpu, case: Case, counting: bool) {
    let Case { place: (size, level, layer), pixels: (format, channels, before, gap), .. } = case;
    let context = format!("{} ({}), {case:?}", gpu.info().name, gpu.info().backend);
    let [width, height] = [size[0], size[1]].map(|side| u64::from(side >> level).max(1));
    let texel = u64::from(case.texels.block_copy_size(None).unwrap());
    let [offset, pitch] =
        [before, width * u64::from(channels) + gap].map(|values| values * format.size() as u64);
    let length = (offset + height * pitch).next_multiple_of(8) as usize;
    let options = Options::default();
    let by_rows = |input: &[u8], output: &mut [u8], row: &dyn Fn(u64) -> Layout| -> Report {
        let convert = |y| reference().convert_bytes(input, output, &row(y), &options).unwrap();
        (0..height).map(convert).sum()
    };

    let input = probes::scattered(format, length / format.size(), width);
    let mut stored = vec![0; (width * height * texel) as usize];
    let there = by_rows(&input, &mut stored, &|y| {
        let row = Layout::new(format, F16, width).components(channels);
        let row = if channels == 3 { row.pad_to_four() } else { row };
        row.source_offset(offset + y * pitch).target_offset(y * width * texel)
    });
    let mut output = vec![0xff; length];
    let back = by_rows(&stored, &mut output, &|y| {
        let row = Layout::new(F16, format, width).components(channels).source_stride(texel);
        row.source_offset(y * width * texel).target_offset(offset + y * pitch)
    });

    let texture = texture(gpu, case.texels, size, BOTH);
    let slice = TextureSlice::new(&texture).level(level).layer(layer);
    let buffers = [buffer(gpu, &input), buffer(gpu, &vec![0xff; length])];
    let [source, target] = (buffers.each_ref())
        .map(|buffer| BufferImage::new(buffer, format, channels).offset(offset).pitch(pitch));
    let [write, read] = if counting {
        [
            gpu.prepare_texture_with_report(source, slice, &options),
            gpu.prepare_texture_with_report(slice, target, &options),
        ]
    } else {
        [gpu.prepare_texture(source, slice, &options), gpu.prepare_texture(slice, target, &options)]
    }
    .map(Result::unwrap);
    let actual = read_after(gpu, &buffers[1], |encoder| {
        write.record(encoder);
        read.record(encoder);
    });
    assert!(texels(gpu, &texture, level, layer) == stored, "into the texture: {context}");
    assert!(actual == output, "out of the texture: {context}");
    if counting {
        assert_eq!([write.report().unwrap(), read.report().unwrap()], [there, back], "{context}");
    }
}

#[test]
fn any_width_level_layer_offset_and_pitch() {
    let places = [([1, 1, 1], 0, 0), ([3, 9, 1], 0, 0), ([67, 13, 3], 1, 2), ([128, 2, 2], 0, 1)];
    on_each(|gpu, _| {
        for (texels, channels) in
            [(R16Float, 1), (Rg16Float, 2), (Rgba16Float, 3), (Rgba16Float, 4)]
        {
            for (format, counting) in [(F32, false), (F32, true), (F16, false), (F64, false)] {
                for (place, (before, gap)) in places
                    .into_iter()
                    .flat_map(|place| [(0, 0), (1, 0), (8, 3)].map(|at| (place, at)))
                {
                    let pixels = (format, channels, before, gap);
                    check(gpu, Case { texels, place, pixels }, counting);
                }
            }
        }
    });
}

#[test]
fn past_one_binding_one_dispatch_and_one_band() {
    let limits = wgpu::Limits {
        max_storage_buffer_binding_size: 20_000,
        max_compute_workgroups_per_dimension: 3,
        ..wgpu::Limits::downlevel_defaults()
    };
    let case = |size, pixels| Case { texels: Rgba16Float, place: (size, 0, 0), pixels };
    check(&gpus::device(0, limits), case([2001, 11, 1], (F32, 3, 1, 1)), true);
    check(&gpus::all()[0].callers, case([2047, 1030, 1], (F16, 4, 0, 0)), false);
}

#[test]
fn each_frame_converts_what_the_buffer_holds_then() {
    on_each(|gpu, name| {
        let floats = buffer(gpu, &[0; 12]);
        let [first, second] = [(); 2].map(|()| texture(gpu, Rgba16Float, [1, 1, 1], BOTH));
        let (slice, options) = (TextureSlice::new, Options::default());
        let steps = [
            gpu.prepare_texture(BufferImage::new(&floats, F32, 3), slice(&first), &options),
            gpu.prepare_texture(slice(&first), slice(&second), &options),
        ];
        for (value, half) in [(2.0f32, 0x4000u16), (-0.5, 0xb800), (1e9, 0x7c00)] {
            gpu.queue().write_buffer(&floats, 0, bytemuck::cast_slice(&[value; 3]));
            steps.iter().for_each(|step| submit(gpu, step.as_ref().unwrap()));
            let expected = [half, half, half, 0x3c00];
            assert_eq!(texels(gpu, &second, 0, 0), bytemuck::bytes_of(&expected), "{name}");
        }
    });
}

#[test]
fn misuse_is_named() {
    let gpu = &gpus::all()[0].callers;
    let (floats, options) = (buffer(gpu, &[0; 64]), Options::default());
    let [small, large] = [2, 3].map(|side| texture(gpu, Rg16Float, [side, side, 1], BOTH));
    let (pixels, slice) = (BufferImage::new(&floats, F32, 2), TextureSlice::new(&small));
    let write = |pixels| gpu.prepare_texture(pixels, slice, &options);
    for (result, words) in [
        (write(BufferImage::new(&floats, F32, 3)), "3 channels do not fit"),
        (write(pixels.pitch(12)), "pitch 12 does not fit rows of 16 bytes"),
        (write(pixels.pitch(18)), "multiple of 4"),
        (write(pixels.pitch(u64::MAX - 3)), "out of bounds"),
        (write(pixels.offset(36)), "source range 36..68 is out of bounds"),
        (write(pixels.offset(u64::MAX - 3)), "out of bounds"),
        (write(pixels.offset(2)), "misaligned"),
        (gpu.prepare_texture(slice, pixels.pitch(52), &options), "target range 0..68"),
        (gpu.prepare_texture(pixels, pixels, &options), "neither side is a texture"),
        (gpu.prepare_texture(slice, TextureSlice::new(&large), &options), "differ in size"),
    ] {
        let error = result.unwrap_err();
        assert!(error.kind() == ErrorKind::Usage && error.to_string().contains(words), "{error}");
    }
}
