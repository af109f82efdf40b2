//! Scaled floats: the CPU beside torchao, the GPU beside the CPU, and the upload beside widening on
//! the host.

use halfpipe::Format::{Bf16, F32};
use halfpipe::{Converter, Device, Element, Options, Result, ScaledLayout, Scheme, bf16, internal};

use crate::gpu::{VALUES, open, run};
use crate::ordinary;
use crate::race::{race, race_timed, time};
use crate::torch::Torch;

const COLUMNS: usize = 4096;

/// A matrix of weights, as values and quantised.
struct Matrix {
    layout: ScaledLayout,
    /// The same, with the tensor scale.
    stored: ScaledLayout,
    values: Vec<bf16>,
    codes: Vec<u8>,
    scales: Vec<u8>,
}

impl Matrix {
    fn new(scheme: Scheme, count: usize) -> Result<Self> {
        let (layout, values) =
            (ScaledLayout::new(scheme, count / COLUMNS, COLUMNS), ordinary(count));
        let (mut codes, mut scales) = (vec![0; layout.code_bytes()], vec![0; layout.scale_bytes()]);
        let stored = Converter::new(Device::Cpu)?
            .quantize(&values, &mut codes, &mut scales, &layout)?
            .layout;
        Ok(Self { layout, stored, values, codes, scales })
    }

    fn quantize(&mut self, converter: &Converter) {
        converter
            .quantize(&self.values, &mut self.codes, &mut self.scales, &self.layout)
            .expect("it fits");
    }

    fn dequantize<T: Element>(&self, converter: &Converter, target: &mut [T]) {
        converter
            .dequantize(&self.codes, &self.scales, target, &self.stored, &Options::default())
            .expect("it fits");
    }
}

/// torchao's NVFP4 takes the nearest scale, where ours searches.
pub fn beside_torchao() -> Result<()> {
    let Some(mut torch) = Torch::start(include_str!("torchao_turns.py")) else { return Ok(()) };
    let (cpu, target) = (Converter::new(Device::Cpu)?, &mut vec![bf16::ZERO; VALUES]);
    for scheme in [Scheme::Mxfp4, Scheme::Mxfp8, Scheme::Nvfp4] {
        let mut matrix = Matrix::new(scheme, VALUES)?;
        let work = |direction, repeats| {
            format!("{direction} {scheme} {} {COLUMNS} {repeats}", VALUES / COLUMNS)
        };
        race_timed(
            &format!("bf16 -> {scheme}, {VALUES} values, torchao"),
            VALUES,
            |repeats| time(repeats, || matrix.quantize(&cpu)),
            |repeats| torch.seconds(&work("quantize", repeats)),
        );
        race_timed(
            &format!("{scheme} -> bf16, {VALUES} values, torchao"),
            VALUES,
            |repeats| time(repeats, || matrix.dequantize(&cpu, target)),
            |repeats| torch.seconds(&work("dequantize", repeats)),
        );
    }
    Ok(())
}

/// Resident buffers, beside the same work on the CPU.
pub fn resident() -> Result<()> {
    const COUNT: usize = VALUES / 4;
    let (gpu, cpu) = (open()?, Converter::new(Device::Cpu)?);
    for &scheme in Scheme::ALL {
        let matrix = &mut Matrix::new(scheme, COUNT)?;
        let values = internal::storage(&gpu, bytemuck::cast_slice(&matrix.values))?;
        let codes = internal::storage(&gpu, &matrix.codes)?;
        let scales = internal::storage(&gpu, &vec![0; matrix.scales.len() + 4])?;
        let (values, codes, scales) = (values.slice(..), codes.slice(..), scales.slice(..));
        let there = gpu.prepare_quantize(values, Bf16, codes, scales, &matrix.layout)?;
        let back = gpu.prepare_dequantize(
            codes,
            scales,
            values,
            Bf16,
            &matrix.layout,
            &Options::default(),
        )?;
        race(
            &format!("bf16 -> {scheme}, {COUNT} resident values, the CPU"),
            COUNT,
            matrix,
            |_| run(&gpu, |encoder| there.record(encoder)),
            |matrix| matrix.quantize(&cpu),
        );
        race(
            &format!("{scheme} -> bf16, {COUNT} resident values, the CPU"),
            COUNT,
            &mut vec![bf16::ZERO; COUNT][..],
            |_| run(&gpu, |encoder| back.record(encoder)),
            |target| matrix.dequantize(&cpu, target),
        );
    }
    Ok(())
}

/// Resident dequantising to bf16, beside a kernel that only moves the codes and the results.
pub fn beside_a_move() -> Result<()> {
    let gpu = open()?;
    let target = internal::storage(&gpu, &vec![0; 2 * VALUES])?;
    for &scheme in Scheme::ALL {
        let matrix = Matrix::new(scheme, VALUES)?;
        let codes = internal::storage(&gpu, &matrix.codes)?;
        let scales = internal::storage(&gpu, &matrix.scales)?;
        let (values, options) = (target.slice(..), Options::default());
        let ours = gpu.prepare_dequantize(
            codes.slice(..),
            scales.slice(..),
            values,
            Bf16,
            &matrix.stored,
            &options,
        )?;
        let mover = match matrix.codes.len() {
            VALUES => include_str!("move_widen.wgsl"),
            _ => include_str!("move_nibbles.wgsl"),
        };
        let peer = internal::ForeignShader::new(&gpu, mover, [&codes, &target], codes.size() / 16)?;
        race(
            &format!("{scheme} -> bf16, {VALUES} resident values, a bare move"),
            VALUES,
            &mut (),
            |()| run(&gpu, |encoder| ours.record(encoder)),
            |()| run(&gpu, |encoder| peer.record(encoder)),
        );
    }
    Ok(())
}

/// Into a buffer of f32.
pub fn upload() -> Result<()> {
    let (gpu, cpu, options) = (open()?, Converter::new(Device::Cpu)?, Options::default());
    let target = internal::storage(&gpu, &vec![0; 4 * VALUES])?;
    for scheme in [Scheme::Fp8Block, Scheme::Mxfp4, Scheme::Nvfp4] {
        let matrix = Matrix::new(scheme, VALUES)?;
        let Matrix { codes, scales, stored, .. } = &matrix;
        race(
            &format!("{scheme} -> f32, upload_scaled, the CPU and Queue::write_buffer"),
            VALUES,
            &mut vec![0f32; VALUES][..],
            |_| {
                _ = gpu
                    .upload_scaled(codes, scales, target.slice(..), F32, stored, &options)
                    .expect("the GPU works")
            },
            |floats| {
                matrix.dequantize(&cpu, floats);
                gpu.queue().write_buffer(&target, 0, bytemuck::cast_slice(floats));
                run(&gpu, |_| {});
            },
        );
    }
    Ok(())
}
