//! f32 pixels into textures and back.

use halfpipe::gpu::TextureSlice;
use halfpipe::wgpu::{self, TextureDimension, TextureFormat, TextureUsages};
use halfpipe::{ErrorKind, Nan, Options, f16};

use crate::support::gpus::on_each;
use crate::support::textures::{BOTH, texels, texture};

#[test]
fn any_width_level_and_layer() {
    let formats = [
        (TextureFormat::R16Float, 1, 1),
        (TextureFormat::Rg16Float, 2, 2),
        (TextureFormat::Rgba16Float, 3, 4),
        (TextureFormat::Rgba16Float, 4, 4),
    ];
    // The last is more than is staged at a time.
    let shapes = [
        ([1, 1, 1], 0, 0),
        ([3, 5, 1], 0, 0),
        ([67, 6, 3], 1, 2),
        ([128, 2, 2], 0, 1),
        ([1501, 1000, 1], 0, 0),
    ];
    on_each(|gpu, name| {
        for ((format, given, stored), (size, level, layer)) in
            formats.into_iter().flat_map(|f| shapes.map(|s| (f, s)))
        {
            let context = format!("{name}, {format:?} from {given}, {size:?}");
            let texture = texture(gpu, format, size, BOTH);
            let slice = TextureSlice::new(&texture).level(level).layer(layer);
            let count = ((size[0] >> level) * (size[1] >> level)) as usize;
            let pixels: Vec<f32> =
                (0..count * given).map(|index| (index % 9973) as f32 / 7.0 - 500.0).collect();
            let report =
                gpu.write_texture(slice, &pixels, given as u32, &Options::default()).unwrap();

            let texel = |pixel: &[f32]| {
                pixel
                    .iter()
                    .map(|&value| f16::from_f32(value))
                    .chain([f16::ONE])
                    .take(stored)
                    .collect::<Vec<_>>()
            };
            let expected: Vec<f16> = pixels.chunks(given).flat_map(texel).collect();
            let bits: &[u8] = bytemuck::cast_slice(&expected);
            assert!(texels(gpu, &texture, level, layer) == bits, "{context}");
            let inexact =
                pixels.iter().filter(|&&value| f16::from_f32(value).to_f32() != value).count();
            assert_eq!(
                (report.values, report.inexact),
                (pixels.len() as u64, inexact as u64),
                "{context}"
            );
            if layer > 0 {
                assert!(texels(gpu, &texture, level, 0).iter().all(|&byte| byte == 0), "{context}");
            }

            let mut back = vec![f32::NAN; expected.len()];
            gpu.read_texture(slice, &mut back, &Options::default()).unwrap();
            assert!(
                back.iter().zip(&expected).all(|(&float, half)| float == half.to_f32()),
                "{context}"
            );
        }
    });
}

/// Every image of a texture gets bits of its own, and all are written before any is read. Together
/// they hold every half, so a driver's copy that flushes or quiets one shows.
#[test]
fn every_image_of_every_shape_comes_back() {
    use TextureDimension::{D1, D2, D3};
    let shapes = [
        ("a line", D1, [37, 1, 1]),
        ("a picture", D2, [257, 256, 1]),
        ("an array", D2, [9, 5, 3]),
        ("a cube", D2, [8, 8, 6]),
        ("an array of cubes", D2, [4, 4, 12]),
        ("a volume", D3, [7, 6, 5]),
        ("a volume of one slice", D3, [4, 3, 1]),
    ];
    let options = Options::default().nan(Nan::Preserve);
    // By hand, since `half` quiets a NaN.
    let widen = |bits: u16| match f16::from_bits(bits) {
        nan if nan.is_nan() => {
            u32::from(bits >> 15) << 31 | 0xff << 23 | u32::from(bits & 0x3ff) << 13
        }
        number => number.to_f32().to_bits(),
    };
    on_each(|gpu, name| {
        for (format, channels) in
            [TextureFormat::R16Float, TextureFormat::Rg16Float, TextureFormat::Rgba16Float]
                .into_iter()
                .zip([1, 2, 4])
        {
            for (shape, dimension, [width, height, depth_or_array_layers]) in shapes {
                let size = wgpu::Extent3d { width, height, depth_or_array_layers };
                let texture = gpu.device().create_texture(&wgpu::TextureDescriptor {
                    mip_level_count: size.max_mips(dimension),
                    usage: BOTH | TextureUsages::TEXTURE_BINDING,
                    ..halfpipe::internal::texture_descriptor(format, dimension, size)
                });
                let mut floats = (1..).map(|count: u32| widen((count as u16).wrapping_mul(40_503)));
                let mut images = Vec::new();
                for level in 0..texture.mip_level_count() {
                    let size = size.mip_level_size(level, dimension);
                    for layer in 0..size.depth_or_array_layers {
                        let slice = TextureSlice::new(&texture).level(level).layer(layer);
                        let count = (size.width * size.height * channels) as usize;
                        let bits: Vec<u32> = floats.by_ref().take(count).collect();
                        gpu.write_texture(slice, bytemuck::cast_slice(&bits), channels, &options)
                            .unwrap();
                        images.push((level, layer, slice, bits));
                    }
                }
                for (level, layer, slice, bits) in images {
                    let mut back = vec![u32::MAX; bits.len()];
                    gpu.read_texture(slice, bytemuck::cast_slice_mut(&mut back), &options).unwrap();
                    let wrong = bits.iter().zip(&back).find(|(written, read)| written != read);
                    let context = format!("{name}, {shape}, {format:?}, {level}, {layer}");
                    assert!(wrong.is_none(), "{context}: (written, read) is {wrong:08x?}");
                }
            }
        }
    });
}

#[test]
fn misuse_is_named() {
    on_each(|gpu, _| {
        let good = texture(gpu, TextureFormat::Rg16Float, [2, 2, 1], BOTH);
        let bytes = texture(gpu, TextureFormat::Rgba8Unorm, [2, 2, 1], BOTH);
        let closed =
            texture(gpu, TextureFormat::Rg16Float, [2, 2, 1], TextureUsages::TEXTURE_BINDING);
        let slice = TextureSlice::new;
        let gone = texture(gpu, TextureFormat::Rg16Float, [2, 2, 1], BOTH);
        gone.destroy();
        let error = gpu.write_texture(slice(&gone), &[0.0; 8], 2, &Options::default()).unwrap_err();
        assert!(error.to_string().contains("destroyed"), "{error}");
        for (slice, values, channels, words) in [
            (slice(&bytes), 16, 4, "texture format is Rgba8Unorm"),
            (slice(&closed), 8, 2, "COPY_DST"),
            (slice(&good).level(2), 8, 2, "level 2 is out of bounds"),
            (slice(&good).layer(1), 8, 2, "layer 1 is out of bounds"),
            (slice(&good), 12, 3, "3 channels do not fit"),
            (slice(&good), 7, 2, "8 values, but the slice has 7"),
        ] {
            let error = gpu
                .write_texture(slice, &vec![0.0; values], channels, &Options::default())
                .unwrap_err();
            assert!(
                error.kind() == ErrorKind::Usage && error.to_string().contains(words),
                "{error}"
            );
        }
        let error =
            gpu.read_texture(slice(&closed), &mut [0.0; 8], &Options::default()).unwrap_err();
        assert!(error.to_string().contains("COPY_SRC"), "{error}");
    });
}
