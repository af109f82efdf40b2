//! What `halfpipe bench` measures. To add a kernel, write a function that makes its input, asks
//! `Bench::reference` for the right results and calls `Bench::host` or `Bench::resident`, and list it
//! in [`ALL`].

use std::hint::black_box;

use super::{Bench, Path, Prepared, Timer, Workload, median};
use crate::converter::{Converter, encode_blocks};
use crate::cpu::probes;
use crate::gpu::internal::{bare_move, float_levels, read_after, storage, texture_with_levels};
use crate::gpu::{Conversion, Gpu, TextureLevels, TextureSlice};
use crate::spec::Format::{Bf16, F16, F32};
use crate::spec::{
    Bc6hGrid, Encoding, Format, Layout, Method, Options, Result, ScaledLayout, Scheme,
};
use crate::{HostImage, HostTexture, Lighting, Specular, TextureOptions, bf16, f16, wgpu};

/// Measures some kernels, given the values that a plain conversion takes.
type Measure = fn(&mut Bench<'_>, usize) -> Result<()>;

/// Slower kernels take fewer values. There is one scheme for each kind of scale.
pub(super) const ALL: &[Measure] = &[
    moves,
    |bench, values| floats(bench, F32, F16, values),
    |bench, values| floats(bench, F16, F32, values),
    |bench, values| scaled(bench, Scheme::Fp8, values / 4),
    |bench, values| scaled(bench, Scheme::Mxfp4, values / 4),
    |bench, values| scaled(bench, Scheme::Nvfp4, values / 4),
    |bench, values| levels(bench, values / 4),
    |bench, values| lighting(bench, values / 16),
    |bench, values| blocks(bench, values / 16),
];

/// The name of the work whose bandwidth the others are compared with.
pub(super) const MOVE: &str = "move";

fn work(
    kernel: &'static str,
    from: impl Into<Encoding>,
    to: impl Into<Encoding>,
    values: usize,
    bytes: usize,
) -> Workload {
    Workload { kernel, from: from.into(), to: to.into(), method: None, values, bytes }
}

/// A shader that only moves as many bytes as a plain conversion does, if one binding holds them.
fn moves(bench: &mut Bench<'_>, values: usize) -> Result<()> {
    let source = vec![1u8; (3 * values).next_multiple_of(32).min(64 << 20)];
    let work = work(MOVE, F32, F32, source.len() / F32.size(), 2 * source.len());
    bench.resident(work, Timer::Timestamp, |gpu| {
        Ok((bare_move(gpu, &storage(gpu, &source)?, &storage(gpu, &source)?)?, None))
    });
    Ok(())
}

fn floats(bench: &mut Bench<'_>, from: Format, to: Format, values: usize) -> Result<()> {
    let (source, blank) = (probes::ordinary(from, values), vec![0; values * to.size()]);
    let (layout, bytes) = (Layout::new(from, to, values as u64), source.len() + blank.len());

    let (original, mut copy) = (vec![1u8; bytes / 2], vec![0; bytes / 2]);
    let time = median(|| {
        black_box(&mut copy).copy_from_slice(&original);
        Ok(None)
    });
    bench.add(work(MOVE, from, to, values, bytes), 0, Path::Memcpy, time.map(|time| (time, None)));

    let mut expected = blank.clone();
    bench.reference.convert_bytes(&source, &mut expected, &layout, &Options::default())?;
    for &method in Method::ALL {
        let work = Workload { method: Some(method), ..work("convert", from, to, values, bytes) };
        let options = Options::default().method(method);
        bench.host(work, &blank, &expected, |converter, target| {
            converter.convert_bytes(&source, target, &layout, &options).map(drop)
        });
        bench.resident(work, Timer::Timestamp, |gpu| {
            let target = storage(gpu, &blank)?;
            let conversion = gpu.prepare(&storage(gpu, &source)?, &target, &layout, &options)?;
            Ok(filling(gpu, conversion, vec![(target, &expected)]))
        });
    }
    Ok(())
}

/// From bf16 and back.
fn scaled(bench: &mut Bench<'_>, scheme: Scheme, values: usize) -> Result<()> {
    const COLUMNS: usize = 2048;
    let layout = ScaledLayout::new(scheme, values.div_ceil(COLUMNS).max(1), COLUMNS);
    let (values, options) = (layout.values(), Options::default());
    let bits = probes::ordinary(Bf16, values);
    let source: Vec<bf16> = bytemuck::pod_collect_to_vec(&bits);
    let blank = [layout.code_bytes(), layout.scale_bytes()].map(|bytes| vec![0; bytes]);
    let quantize = |converter: &Converter, [codes, scales]: &mut [Vec<u8>; 2]| {
        converter.quantize(&source, codes, scales, &layout)
    };
    let mut expected = blank.clone();
    let stored = quantize(&bench.reference, &mut expected)?.layout;
    let [codes, scales] = &expected;

    let (encoding, bytes) = (Encoding::Scaled(scheme), bits.len() + codes.len() + scales.len());
    let there = work("quantize", Bf16, encoding, values, bytes);
    bench.host(there, &blank, &expected, |converter, target| quantize(converter, target).map(drop));
    bench.resident(there, Timer::Timestamp, |gpu| {
        // A GPU keeps the tensor scale after the scales of the blocks.
        let made = [storage(gpu, &blank[0])?, storage(gpu, &vec![0; scales.len() + 8])?];
        let values = storage(gpu, &bits)?;
        let conversion = gpu.prepare_quantize(
            values.slice(..),
            Bf16,
            made[0].slice(..),
            made[1].slice(..),
            &layout,
        )?;
        Ok(filling(gpu, conversion, made.into_iter().zip([&codes[..], scales]).collect()))
    });

    let dequantize = |converter: &Converter, target: &mut Vec<bf16>| {
        converter.dequantize(codes, scales, target, &stored, &options).map(drop)
    };
    let (blank, mut expected) = (vec![bf16::ZERO; values], vec![bf16::ZERO; values]);
    dequantize(&bench.reference, &mut expected)?;
    let back = work("dequantize", encoding, Bf16, values, bytes);
    bench.host(back, &blank, &expected, dequantize);
    bench.resident(back, Timer::Timestamp, |gpu| {
        let (codes, scales) = (storage(gpu, codes)?, storage(gpu, scales)?);
        let target = storage(gpu, bytemuck::cast_slice(&blank))?;
        let conversion = gpu.prepare_dequantize(
            codes.slice(..),
            scales.slice(..),
            target.slice(..),
            Bf16,
            &stored,
            &options,
        )?;
        Ok(filling(gpu, conversion, vec![(target, bytemuck::cast_slice(&expected))]))
    });
    Ok(())
}

/// The levels of a resident `Rgba16Float` texture, and those of a plain float shader.
fn levels(bench: &mut Bench<'_>, values: usize) -> Result<()> {
    let side = 1u32 << (values / 4).isqrt().max(4).ilog2();
    let (values, options) = (4 * (side as usize).pow(2), Options::default());
    let halves: Vec<f16> = bytemuck::pod_collect_to_vec(&probes::ordinary(F16, values));
    let floats: Vec<f32> = halves.iter().map(|half| half.to_f32()).collect();
    let wanted = TextureOptions::default().mips(true);
    let expected = bench.reference.make_texture(HostImage::new(&halves, side, side, 4), &wanted)?;
    let filled = |gpu: &Gpu| {
        let texture = texture_with_levels(gpu, wgpu::TextureFormat::Rgba16Float, side, 1)?;
        gpu.write_texture(TextureSlice::new(&texture), &floats, 4, &options).map(|_| texture)
    };
    let work = work("levels", F16, F16, values, expected.bytes.len());
    bench.resident(work, Timer::Clock, |gpu| {
        let texture = filled(gpu)?;
        let conversion = gpu.prepare_levels(
            TextureSlice::new(&texture),
            TextureLevels::new(&texture),
            &options,
        )?;
        Ok(filling_texture(gpu, conversion, texture, &expected))
    });
    let peer = Workload { kernel: "levels by a float shader", ..work };
    bench.resident(peer, Timer::Clock, |gpu| Ok((float_levels(gpu, &filled(gpu)?)?, None)));
    Ok(())
}

/// A specular cube with a side of 16 to 256. Its values are those of the blurred levels.
fn lighting(bench: &mut Bench<'_>, values: usize) -> Result<()> {
    let side = 1u32 << (values / 16).isqrt().clamp(16, 256).ilog2();
    let (area, options) = ((side as usize).pow(2), Options::default());
    let halves: Vec<f16> = bytemuck::pod_collect_to_vec(&probes::ordinary(F16, 6 * area * 3));
    let floats: Vec<f32> = halves.iter().map(|half| half.to_f32().abs()).collect();
    let sky = HostImage::new(&floats, side, side, 3).layers(6);
    let wanted =
        TextureOptions::default().specular(Specular::Babylon).cube(Some(side)).pad_to_four();
    let expected = bench.reference.make_texture(sky, &wanted)?;
    let work = work("specular", F16, F16, 6 * (area - 1), expected.bytes.len());
    bench.host(work, &Vec::new(), &expected.bytes, |converter, bytes| {
        converter.make_texture(sky, &wanted).map(|made| *bytes = made.bytes)
    });
    bench.resident(work, Timer::Clock, |gpu| {
        let cube = texture_with_levels(gpu, wgpu::TextureFormat::Rgba16Float, side, 6)?;
        for (face, floats) in (0..).zip(floats.chunks(3 * area)) {
            gpu.write_texture(TextureSlice::new(&cube).layer(face), floats, 3, &options)?;
        }
        let (source, lighting) = (TextureSlice::new(&cube), Lighting::Specular(Specular::Babylon));
        let conversion = gpu.prepare_lighting(source, &cube, lighting, &options)?;
        Ok(filling_texture(gpu, conversion, cube, &expected))
    });
    Ok(())
}

fn blocks(bench: &mut Bench<'_>, values: usize) -> Result<()> {
    let side = (values / 3).isqrt().max(1).next_multiple_of(Bc6hGrid::BLOCK_SIDE);
    let picture = Bc6hGrid { width: side, height: side };
    let halves = probes::hard_picture(picture, 0);
    let bytes = picture.texel_bytes() + picture.block_bytes();
    let expected = encode_blocks(&bench.reference, side, &halves)?;
    let work = work("encode", F16, Encoding::Bc6h, 3 * side * side, bytes);
    bench.host(work, &Vec::new(), &expected, |converter, blocks| {
        encode_blocks(converter, side, &halves).map(|made| *blocks = made)
    });
    Ok(())
}

/// A `conversion` that is right if each buffer then starts with the bytes beside it.
fn filling<'a>(
    gpu: &Gpu,
    conversion: Conversion,
    buffers: Vec<(wgpu::Buffer, &'a [u8])>,
) -> Prepared<'a> {
    let gpu = gpu.clone();
    let is_right = move || {
        buffers.iter().try_fold(true, |so_far, (buffer, expected)| {
            Ok(so_far && read_after(&gpu, |_| {}, buffer)?.starts_with(expected))
        })
    };
    (conversion, Some(Box::new(is_right)))
}

/// A `conversion` that is right if an `Rgba16Float` texture then holds `expected`.
fn filling_texture<'a>(
    gpu: &Gpu,
    conversion: Conversion,
    texture: wgpu::Texture,
    expected: &'a HostTexture,
) -> Prepared<'a> {
    let gpu = gpu.clone();
    let is_right = move || {
        let mut bytes = Vec::new();
        for level in 0..texture.mip_level_count() {
            let size = texture.size().mip_level_size(level, texture.dimension());
            let mut floats = vec![0.0; 4 * (size.width * size.height) as usize];
            for layer in 0..size.depth_or_array_layers {
                let slice = TextureSlice::new(&texture).level(level).layer(layer);
                gpu.read_texture(slice, &mut floats, &Options::default())?;
                bytes.extend(floats.iter().flat_map(|&value| f16::from_f32(value).to_le_bytes()));
            }
        }
        Ok(bytes == expected.bytes)
    };
    (conversion, Some(Box::new(is_right)))
}
