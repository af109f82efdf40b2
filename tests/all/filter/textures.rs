//! `make_texture`: its formats, its report and its refusals.

use halfpipe::{ErrorKind, Format, HostImage, Layout, Options, Packing, TextureOptions, f16};

use super::{floats, image, mips, pictures};
use crate::support::{bytes, cpu};

#[test]
fn every_float_format_is_read() {
    for &format in Format::ALL {
        let one = ((1 << (format.exponent_bits() - 1)) - 1) << format.fraction_bits();
        let two = one + (1 << format.fraction_bits());
        // The slice starts at an odd address.
        let stored = [&[0][..], &bytes(format, [one, 0, two, two])].concat();
        let levels = floats(HostImage::from_bytes(&stored[1..], format, 2, 1, 2), mips());
        assert_eq!(levels, [&[1.0, 0.0, 2.0, 2.0][..], &[1.5, 1.0]], "{format}");
    }
}

#[test]
fn each_target_is_the_one_rounding_of_the_float_levels() {
    let [(_, values), ..] = pictures(22 * 9 * 2 * 3);
    let (image, options) = (image(&values, [22, 9, 1], 2), Options::default());
    let made = |wanted: TextureOptions| cpu().make_texture(image, &wanted).unwrap().bytes;
    let levels = floats(image, mips()).concat();
    let converted = |layout: Layout, texel_bytes: usize| {
        let mut bytes = vec![0; levels.len() / 3 * texel_bytes];
        cpu().convert_bytes(bytemuck::cast_slice(&levels), &mut bytes, &layout, &options).unwrap();
        bytes
    };
    let texels = levels.len() as u64 / 3;
    let halves =
        converted(Layout::new(Format::F32, Format::F16, texels).components(3).pad_to_four(), 8);
    assert_eq!(made(mips().pad_to_four()), halves);
    for packing in [Packing::Rg11b10, Packing::Rgb9e5] {
        assert_eq!(
            made(mips().pack(packing)),
            converted(Layout::pack(Format::F32, packing, texels), 4)
        );
    }

    let (mut rest, mut blocks) = (&halves[..], Vec::new());
    for [width, height] in [[22, 9], [11, 4], [5, 2], [2, 1], [1, 1]] {
        for _layer in 0..2 {
            let picture = rest.split_off(..8 * width * height).unwrap();
            blocks.extend(halfpipe::internal::encode_blocks(&cpu(), width, picture).unwrap());
        }
    }
    assert_eq!(made(mips().pack(Packing::Bc6h)), blocks);
}

#[test]
fn a_panorama_of_any_parity_keeps_its_directions() {
    for (width, height) in [(64, 32), (65, 32), (62, 31), (63, 32)] {
        let pixel = |index: u32| {
            let longitude = ((index % width) as f32 + 0.5) / width as f32 * 2.0 - 1.0;
            let polar = ((index / width) as f32 + 0.5) / height as f32;
            let [(x, z), (radius, y)] =
                [longitude, polar].map(|it| (it * std::f32::consts::PI).sin_cos());
            [x * radius, y, z * radius].map(f16::from_f32)
        };
        let directions: Vec<f16> = (0..width * height).flat_map(pixel).collect();
        let cube = floats(HostImage::new(&directions, width, height, 3), mips().cube(Some(6)));
        // The mean direction over a face is 3/(2π) · √2 · atan(1/√2) · 2 along its axis.
        let length = 3.0 * 2f32.sqrt() * 0.5f32.sqrt().atan() / std::f32::consts::PI;
        for (index, mean) in cube[2].iter().enumerate() {
            let (face, axis) = (index / 3, index % 3);
            let expected = if face / 2 == axis { [length, -length][face % 2] } else { 0.0 };
            assert!((mean - expected).abs() < 2e-3, "{width} x {height}, face {face}: {mean}");
        }
    }
}

#[test]
fn the_report_counts_what_the_image_held() {
    let mut values = vec![1.0; 32 * 16 * 3];
    (values[700], values[701], values[900], values[5]) = (f32::NAN, f32::NAN, f32::INFINITY, 9.0);
    let plain = super::plain();
    for wanted in [plain, mips(), mips().cube(Some(20)), plain.resize(3, 40).pack(Packing::Bc6h)] {
        let report = cpu().make_texture(image(&values, [32, 16, 1], 1), &wanted).unwrap().report;
        assert_eq!(
            (report.nans, report.infinities, report.max_magnitude),
            (2, 1, 9.0),
            "{wanted:?}"
        );
    }
    let signed = [-5.0, -1e-20, -1e9, 1.0, -0.0, f32::NEG_INFINITY];
    for &packing in Packing::ALL {
        let report = cpu()
            .make_texture(image(&signed, [2, 1, 1], 1), &plain.pack(packing).convert_all(true))
            .unwrap()
            .report;
        assert_eq!((report.underflowed, report.inexact, report.overflowed), (3, 3, 0), "{packing}");
    }
}

#[cfg(feature = "_wgpu")]
#[test]
fn a_texture_tells_its_format_and_the_error_of_its_blocks() {
    use halfpipe::wgpu::{TextureDimension, TextureFormat, TextureUsages};

    let [(_, values), ..] = pictures(8 * 4 * 3);
    let made =
        |size, layers, wanted| cpu().make_texture(image(&values, size, layers), &wanted).unwrap();
    let volume = made([4, 4, 2], 1, mips().to(Format::F32).pad_to_four());
    let descriptor = volume.descriptor(TextureUsages::COPY_DST).unwrap();
    assert_eq!(
        (descriptor.format, descriptor.dimension),
        (TextureFormat::Rgba32Float, TextureDimension::D3)
    );
    assert_eq!((descriptor.mip_level_count, descriptor.size.depth_or_array_layers), (3, 2));
    assert!(volume.compression.is_none());
    let unpadded = made([4, 4, 1], 2, mips()).format().unwrap_err();
    assert!(unpadded.to_string().contains("3 channels of f16"), "{unpadded}");

    let ramp: Vec<f32> = (0..48).map(|index| (index * 7 % 48) as f32).collect();
    let wanted = TextureOptions::default().pack(Packing::Bc6h);
    let block = cpu().make_texture(image(&ramp, [4, 4, 1], 1), &wanted).unwrap();
    assert_eq!(block.format().unwrap(), TextureFormat::Bc6hRgbUfloat);
    let mut decoded = [0.0; 48];
    bcdec_rs::bc6h_float(&block.bytes, &mut decoded, 12, false);
    let stops = |value: f32| (f64::from(value) + 1.0 / 1024.0).log2();
    let errors =
        decoded.iter().zip(&ramp).map(|(&decoded, &given)| (stops(decoded) - stops(given)).abs());
    assert!((block.compression.unwrap().max_stops - errors.fold(0.0, f64::max)).abs() < 1e-9);
}

#[test]
fn the_future_can_move_to_another_thread() {
    let (converter, wanted) = (cpu(), mips());
    let future = converter.make_texture_async(image(&[1.0, 3.0], [2, 1, 1], 1), &wanted);
    let texture = std::thread::scope(|scope| scope.spawn(|| pollster::block_on(future)).join());
    assert_eq!(texture.unwrap().unwrap().bytes[4..], f16::from_f32(2.0).to_le_bytes());
}

#[test]
fn misuse_is_refused_by_name() {
    let (values, plain) = ([0f32; 24], TextureOptions::default());
    let picture = |width, height, channels| HostImage::new(&values, width, height, channels);
    let cases = [
        (picture(5, 5, 1), plain, "needs 100 bytes, and has 96"),
        (picture(0, 5, 1), plain, "each count is 1 to"),
        (picture(6, 2, 2), plain.pack(Packing::Bc6h), "needs 3 or 4 channels"),
        (picture(2, 3, 4), plain.cube(None), "a panorama of 2:1, a cross, a strip, or six square"),
        (picture(4, 2, 3), plain.cube(Some(0)), "not 0"),
        (picture(4, 2, 3), plain.resize(7, u32::MAX), "cannot make 7 x 4294967295"),
        (picture(4, 2, 3), plain.cube(None).resize(2, 2), "is not for a cube"),
    ];
    for (image, wanted, words) in cases {
        let error = cpu().make_texture(image, &wanted).unwrap_err();
        let is_refusal = matches!(error.kind(), ErrorKind::Usage | ErrorKind::Unsupported);
        assert!(is_refusal && error.to_string().contains(words), "{error}");
    }
}
