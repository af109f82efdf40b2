//! The BC6H encoder's pipeline: its known answers, and one dispatch of it.

use wgpu::BufferUsages;

use super::Gpu;
use super::buffer::{SCRATCH, Transient};
use super::dispatch::binding;
use super::kernel::STAMP;
use super::pipeline::{Program, record_pass};
use crate::blocking::block;
use crate::cpu::check::Check;
use crate::cpu::{bc6h, probes};
use crate::parallel::lock;
use crate::spec::{Picture, Recipe, Result};
use crate::wgsl::bc6h_kernel;

/// `WORKGROUP_SIZE` in `shaders/bc6h/main.wgsl`.
const WORKGROUP_SIZE: u64 = 64;

/// The blocks of one dispatch, unless one row has more: enough to fill a large card, and some
/// 10^9 operations, which is far from any watchdog's limit on a small one.
const MOST_BLOCKS: u64 = 1 << 15;

/// An encoder that has given the known answers.
pub(super) struct Encoder(Program);

/// One dispatch, ready to be recorded.
pub(super) struct Encoding {
    compute: wgpu::ComputePipeline,
    bindings: wgpu::BindGroup,
    workgroups: u64,
}

impl Encoding {
    pub fn record(&self, encoder: &mut wgpu::CommandEncoder) {
        record_pass(encoder, None, [(&self.compute, &self.bindings, [self.workgroups, 1])]);
    }
}

impl Encoder {
    pub async fn of(gpu: &Gpu) -> Result<Self> {
        let known = lock(&gpu.shared.pipelines.encoder).clone();
        match known {
            Some(program) => Ok(Self(program)),
            None => Box::pin(Self::admit(gpu, &bc6h_kernel())).await,
        }
    }

    /// The rows of texels that one dispatch takes of a picture of this `width`: a multiple of four.
    pub fn rows_at_a_time(gpu: &Gpu, width: u64) -> Result<u64> {
        let row = Picture { width: width as usize, height: Picture::BLOCK_SIDE };
        let (columns, limits) = (row.columns() as u64, &gpu.shared.limits);
        let most_blocks = u64::from(limits.max_compute_workgroups_per_dimension) * WORKGROUP_SIZE;
        // A texture's row of blocks is padded.
        let bytes = (row.texel_bytes() as u64).max(wgpu::COPY_BYTES_PER_ROW_ALIGNMENT.into());
        match (gpu.max_binding() / bytes).min(most_blocks / columns) {
            0 => Err(gpu.limits_too_small()),
            fit => Ok(fit.min(MOST_BLOCKS.div_ceil(columns)) * Picture::BLOCK_SIDE as u64),
        }
    }

    /// Binds a picture's `halves` to rows of `blocks` that are `pitch` bytes apart. The dispatch
    /// writes `stamp` to the start of `ran`. Call this inside `Gpu::guarded`.
    pub fn bind(
        &self,
        gpu: &Gpu,
        picture: Picture,
        pitch: u64,
        [halves, blocks, ran]: [&wgpu::Buffer; 3],
        stamp: u32,
    ) -> Result<Encoding> {
        let Picture { width, height } = picture;
        let params =
            [width as u32, height as u32, pitch as u32 / Picture::BLOCK_BYTES as u32, stamp];
        let params =
            gpu.buffer_with("halfpipe params", bytemuck::bytes_of(&params), BufferUsages::UNIFORM)?;
        let buffers = [
            params.as_entire_buffer_binding(),
            binding(halves, 0..picture.texel_bytes() as u64),
            binding(blocks, 0..height.div_ceil(Picture::BLOCK_SIDE) as u64 * pitch),
            binding(ran, 0..4),
        ];
        Ok(Encoding {
            compute: self.0.compute.clone(),
            bindings: self.0.bind(gpu, buffers),
            workgroups: (picture.blocks() as u64).div_ceil(WORKGROUP_SIZE),
        })
    }

    /// Builds `source`, and keeps it if it gives the plain twin's blocks: hard ones, in three
    /// workgroups, with edge blocks and padded rows.
    async fn admit(gpu: &Gpu, source: &str) -> Result<Self> {
        const EXAM: Picture = Picture { width: 54, height: 43 };
        const PITCH: usize = 256;
        const UNTOUCHED: u8 = 0xa5;
        let program = gpu.build(source).await?;
        let tables = || gpu.buffer_with("halfpipe tables", bc6h::tables(), BufferUsages::STORAGE);
        let encoder = Self(program.with_tables(gpu.guarded(tables).await?));

        let halves = probes::hard_picture(EXAM, 1);
        let prepare = || {
            let make = |bytes| gpu.buffer_with("halfpipe exam", bytes, SCRATCH).map(Transient);
            let rows = vec![UNTOUCHED; PITCH * EXAM.height.div_ceil(Picture::BLOCK_SIDE)];
            let buffers = [make(&halves)?, make(&rows)?, make(&[0; 4])?];
            let bound = buffers.each_ref().map(|buffer| &buffer.0);
            Ok((encoder.bind(gpu, EXAM, PITCH as u64, bound, STAMP)?, buffers))
        };
        let (encoding, buffers) = gpu.guarded(prepare).await?;
        let rows = gpu.read_after(|encoder| encoding.record(encoder), &buffers[1]).await?;
        let (blocks, padding): (Vec<&[u8]>, Vec<&[u8]>) = rows
            .chunks(PITCH)
            .map(|row| row.split_at(EXAM.columns() * Picture::BLOCK_BYTES))
            .unzip();

        let mut check = Check::new("known answers", &Recipe::blocks(EXAM.width));
        check.compare(&halves, &[&blocks.concat()], None, 1);
        let stray = padding.concat().iter().any(|&byte| byte != UNTOUCHED);
        if let Some(failure) = check.failure().or(stray.then(|| "bc6h: padding changed".into())) {
            return Err(gpu.refuse(&failure).await);
        }
        *lock(&gpu.shared.pipelines.encoder) = Some(encoder.0.clone());
        Ok(encoder)
    }
}

/// Offers `source` as the encoder's code, as a driver that miscompiles it would.
pub fn admit_encoder(gpu: &Gpu, source: &str) -> Result<()> {
    block(Encoder::admit(gpu, source)).map(drop)
}
