//! Packed colour in textures, with the driver's own decoding as the oracle.

use halfpipe::Format::{F16, F32};
use halfpipe::Packing::{Rg11b10, Rgb9e5};
use halfpipe::gpu::{BufferImage, TextureSlice};
use halfpipe::internal::probes;
use halfpipe::wgpu::{self, TextureFormat};
use halfpipe::{ErrorKind, Layout, Options, Packing};

use super::resident::check;
use crate::packing::{pack, unpack};
use crate::support::gpus::{buffer, on_each, read_after, submit};
use crate::support::reference;
use crate::support::textures::{ALL, filled, sampled, texels, texture};

const FORMATS: [(Packing, TextureFormat); 2] =
    [(Rg11b10, TextureFormat::Rg11b10Ufloat), (Rgb9e5, TextureFormat::Rgb9e5Ufloat)];

/// Fails unless the driver's colours are what the reference unpacks. A driver may change a NaN.
#[track_caller]
fn assert_means(words: &[u32], packing: Packing, colours: &[[f32; 3]], context: &str) {
    let expected = unpack(&reference(), words, packing, F32, &Options::default()).0;
    let expected: Vec<[f32; 3]> = bytemuck::pod_collect_to_vec(&expected);
    assert_eq!(expected.len(), colours.len());
    for ((word, expected), actual) in words.iter().zip(expected).zip(colours) {
        let same =
            |at: usize| expected[at] == actual[at] || expected[at].is_nan() && actual[at].is_nan();
        assert!(
            (0..3).all(same),
            "{context}, {packing}: {word:08x} is {actual:?}, not {expected:?}"
        );
    }
}

#[test]
fn drivers_decode_every_value_as_the_reference_does() {
    on_each(|gpu, name| {
        for (packing, format) in FORMATS {
            let words = crate::support::words(packing);
            let colours = sampled(gpu, &filled(gpu, format, [128, 128], &words), 0);
            assert_means(&bytemuck::pod_collect_to_vec(&words), packing, &colours, name);
        }
    });
}

#[test]
fn floats_go_into_a_packed_texture_and_come_back() {
    let ([width, height], options) = ([67, 5], Options::default());
    let input = probes::texels(F32, (width * height) as usize);
    let with_alpha: Vec<u8> = input.chunks(12).flat_map(|rgb| [rgb, &[0xff; 4]].concat()).collect();
    on_each(|gpu, name| {
        for (packing, format) in FORMATS {
            let (words, report) = pack(&reference(), &input, F32, packing, &options);
            let [recorded, written] =
                [(); 2].map(|()| texture(gpu, format, [width, height, 1], ALL));
            let (floats, slice) = (buffer(gpu, &with_alpha), TextureSlice::new(&recorded));
            let source = BufferImage::new(&floats, F32, 4);
            let conversion = gpu.prepare_texture_with_report(source, slice, &options).unwrap();
            submit(gpu, &conversion);
            let pixels: Vec<f32> = bytemuck::pod_collect_to_vec(&input);
            let direct = gpu.write_texture(TextureSlice::new(&written), &pixels, 3, &options);
            assert_eq!([conversion.report().unwrap(), direct.unwrap()], [report; 2], "{name}");
            assert_means(&words, packing, &sampled(gpu, &recorded, 0), name);
            assert_means(&words, packing, &sampled(gpu, &written, 0), name);

            let mut back = vec![0f32; pixels.len()];
            let read = gpu.read_texture(slice, &mut back, &options);
            if (gpu.info().backend, packing) == (wgpu::Backend::Gl, Rgb9e5) {
                assert!(read.unwrap_err().to_string().contains("OpenGL back end cannot"));
                continue;
            }
            let expected = unpack(&reference(), &words, packing, F32, &options);
            assert!((bytemuck::cast_slice(&back).to_vec(), read.unwrap()) == expected, "{name}");

            let halves = texture(gpu, TextureFormat::Rgba16Float, [width, height, 1], ALL);
            submit(gpu, &gpu.prepare_texture(slice, TextureSlice::new(&halves), &options).unwrap());
            let rgb = unpack(&reference(), &words, packing, F16, &options).0;
            let rgba: Vec<u8> = rgb.chunks(6).flat_map(|rgb| [rgb, &[0, 0x3c]].concat()).collect();
            assert!(texels(gpu, &halves, 0, 0) == rgba, "{name}, {packing}");
            let twice = gpu.prepare_texture(slice, TextureSlice::new(&written), &options);
            assert_eq!(twice.unwrap_err().kind(), ErrorKind::Usage);
        }
    });
}

#[test]
fn resident_texels_take_any_layout() {
    let (input, options) = (probes::texels(F32, 700), Options::default());
    on_each(|gpu, name| {
        let packing = Layout::pack(F32, Rgb9e5, 500).components(4).source_offset(4);
        check(gpu, &input, 6008, &packing.target_offset(8).target_stride(12), &options);
        let unpacking = Layout::unpack(Rg11b10, F16, 501).source_offset(4).target_offset(2);
        check(gpu, &input, 4016, &unpacking, &options);
        check(gpu, &input, 4016, &unpacking.pad_to_four(), &options);

        let both = buffer(gpu, bytemuck::bytes_of(&[0x8202_0000u32, !0, !0, !0]));
        let layout = Layout::unpack(Rgb9e5, F32, 1).target_offset(4);
        let conversion = gpu.prepare(&both, &both, &layout, &options).unwrap();
        let bytes = read_after(gpu, &both, |encoder| conversion.record(encoder));
        assert_eq!(bytes[4..], *bytemuck::bytes_of(&[0f32, 1.0, 0.5]), "{name}");
    });
}
