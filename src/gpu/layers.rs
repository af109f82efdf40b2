//! Work on many layers of the caller's textures, in few compute passes.
//!
//! No kernel binds a texture, so texels are copied to buffers and back, and every copy ends a pass.
//! Metal loses a device that has some thousands of passes unsubmitted. A [`LayerBatch`] therefore
//! sorts its commands: all copies out of textures, then one pass, then all copies into textures.

use super::Gpu;
use super::commands::Command;
use super::image::Image;
use super::kernels::bc6h::Bc6h;
use super::kernels::halve::PADDED_VALUES;
use super::kernels::{Dispatch, Kernel, STAMP};
use super::limits::split;
use super::pipeline::Buffers;
use super::region::Region;
use super::resident::Conversion;
use super::route::Endpoint;
use super::texture::{CheckedSlice, RowCopy};
use crate::spec::Format::{F16, F32};
use crate::spec::filter::Slab;
use crate::spec::{Bc6hGrid, Counting, Format, Options, Result, Side};

/// Rows of texels in a buffer. Those of several slices follow each other, at the same pitch.
#[derive(Clone)]
pub(super) struct BufferRows {
    pub buffer: wgpu::Buffer,
    pub region: Region,
}

impl BufferRows {
    /// `count` of these rows, from row `first`.
    pub fn band(&self, first: u64, count: u64) -> Self {
        let region = Region { pitch: self.region.pitch, ..self.region.band(first, count) };
        Self { buffer: self.buffer.clone(), region }
    }
}

/// A region of `rows` rows like `row`, padded as the halving kernel needs them.
pub(super) fn padded(row: Side, rows: u64) -> Region {
    Region { row, rows, pitch: row.bytes().end.next_multiple_of(PADDED_VALUES * row.block_size()) }
}

/// Pictures of one size that follow each other in a buffer, or are layers of a texture.
pub(super) struct PictureStack {
    first: Endpoint,
}

impl PictureStack {
    /// Checks that `source` has `count` pictures that can each fill `target`.
    pub async fn check(
        gpu: &Gpu,
        source: Image<'_>,
        target: &CheckedSlice,
        count: u32,
    ) -> Result<Self> {
        let first = gpu.source_for(source, target).await?;
        if count > 1 {
            gpu.source_for(source.picture(count - 1, target), target).await?;
        }
        Ok(Self { first })
    }

    /// A row as [`LayerBatch::read`] gives it: in the narrowest of f16, f32 and f64 that holds every
    /// value, and with an alpha of 1 where there are three channels.
    pub fn float_row(&self) -> Side {
        let row = self.first.region().row;
        let format = match row.encoding.format() {
            None | Some(F16 | Format::F8E4M3 | Format::F8E5M2) => F16,
            Some(F32 | Format::Bf16) => F32,
            Some(Format::F64) => Format::F64,
        };
        Side::contiguous(format, row.channels().next_power_of_two(), row.count)
    }
}

/// The commands of a conversion, as they are gathered. Each round ends with [`flush`](Self::flush),
/// takes one compute pass, and reuses the staging buffers of the round before.
pub(super) struct LayerBatch<'a> {
    gpu: &'a Gpu,
    parts: Vec<Vec<Command>>,
    /// This round's dispatches, in parts, and the copies that come before and after them.
    dispatches: Vec<Vec<Command>>,
    reads: Vec<Command>,
    writes: Vec<Command>,
    staging: Vec<wgpu::Buffer>,
    staging_in_use: usize,
}

impl<'a> LayerBatch<'a> {
    pub fn new(gpu: &'a Gpu) -> Self {
        let (parts, dispatches, reads, writes, staging) = Default::default();
        Self { gpu, parts, dispatches, reads, writes, staging, staging_in_use: 0 }
    }

    /// Ends a round.
    pub fn flush(&mut self) {
        let mut parts = std::mem::take(&mut self.dispatches);
        if let Some(first) = parts.first_mut() {
            first.splice(..0, self.reads.drain(..));
        }
        if let Some(last) = parts.last_mut() {
            last.append(&mut self.writes);
        }
        self.parts.extend(parts.into_iter().filter(|part| !part.is_empty()));
        self.staging_in_use = 0;
    }

    pub fn finish(mut self) -> Conversion {
        self.flush();
        Conversion {
            gpu: self.gpu.clone(),
            counting: Counting::Off,
            parts: self.parts,
            tallies: Vec::new(),
        }
    }

    /// Starts a new part, which the caller may submit separately. Parts that are recorded together
    /// still share a compute pass.
    pub fn end_part(&mut self) {
        self.dispatches.push(Vec::new());
    }

    /// A buffer for `region`, which nothing else uses in this round.
    pub async fn scratch(&mut self, region: Region) -> Result<BufferRows> {
        let bytes = region.row.offset + region.rows * region.pitch;
        let (index, most) = (self.staging_in_use, self.gpu.limits().max_buffer);
        if bytes > most {
            return Err(self.gpu.limits_too_small());
        }
        if self.staging.get(index).is_none_or(|buffer| buffer.size() < bytes) {
            // Leave some slack, because later rounds can have a few more rows.
            let buffer = self.gpu.scratch((bytes + bytes / 16).min(most)).await?;
            self.staging.splice(index..self.staging.len().min(index + 1), [buffer]);
        }
        self.staging_in_use += 1;
        Ok(BufferRows { buffer: self.staging[index].clone(), region })
    }

    /// Room for each of `regions`, one after another in one buffer.
    pub async fn shared_scratch(&mut self, mut regions: Vec<Region>) -> Result<Vec<BufferRows>> {
        let mut offset = 0;
        for region in &mut regions {
            region.row.offset = offset;
            offset += region.rows * region.pitch;
        }
        let Some(&last) = regions.last() else { return Ok(Vec::new()) };
        let buffer = self.scratch(last).await?.buffer;
        Ok(regions
            .into_iter()
            .map(|region| BufferRows { buffer: buffer.clone(), region })
            .collect())
    }

    /// Adds one call of `kernel`.
    pub async fn dispatch(
        &mut self,
        kernel: Kernel,
        dispatch: &Dispatch,
        buffers: &Buffers<'_>,
    ) -> Result<()> {
        let pipeline = self.gpu.pipeline(kernel).await?;
        let command = self.gpu.guarded(|| pipeline.bind(self.gpu, dispatch, buffers)).await?;
        self.add([command]);
        Ok(())
    }

    fn add(&mut self, commands: impl IntoIterator<Item = Command>) {
        match self.dispatches.last_mut() {
            Some(part) => part.extend(commands),
            None => self.dispatches.push(commands.into_iter().collect()),
        }
    }

    /// Converts rows between two buffers. An alpha that the target lacks is passed over.
    pub async fn convert(
        &mut self,
        source: &BufferRows,
        target: &BufferRows,
        options: &Options,
    ) -> Result<()> {
        let mut read = source.region;
        read.row.components = read.row.components.min(target.region.row.channels());
        let plan = self.gpu.plan(read, target.region, options, Counting::Off).await?;
        let buffers = [&source.buffer, &target.buffer];
        let (commands, _) = self.gpu.guarded(|| plan.bind(self.gpu, buffers)).await?;
        self.add(commands);
        Ok(())
    }

    /// The rows `slab` of `source`, each a padded [`PictureStack::float_row`]. They start where a binding
    /// can, and may be in the caller's own buffer, so they are only for reading.
    pub async fn read(&mut self, source: &PictureStack, slab: &Slab) -> Result<BufferRows> {
        let wanted = padded(source.float_row(), slab.row_count() as u64);
        let runs = match &source.first {
            Endpoint::Texture(first) => {
                let slices = first.slab(slab);
                let staged = self.scratch(slices.all_staged()).await?;
                self.reads.push(Command::ReadRows(RowCopy::whole(slices, &staged.buffer, 0)));
                if staged.region.row.encoding == wanted.row.encoding {
                    return Ok(staged);
                }
                vec![staged]
            }
            Endpoint::Buffer(buffer, picture) => {
                let all = BufferRows { buffer: buffer.clone(), region: *picture };
                let start = |slice: usize| slice as u64 * picture.rows + slab.rows.start as u64;
                match slab.rows.len() as u64 {
                    rows if rows == picture.rows => {
                        vec![all.band(start(slab.slices.start), wanted.rows)]
                    }
                    rows => slab.slices.clone().map(|slice| all.band(start(slice), rows)).collect(),
                }
            }
            Endpoint::Host(_) => Vec::new(),
        };
        if let [BufferRows { region: Region { row, pitch, .. }, .. }] = runs[..]
            && (row.encoding, row.components) == (wanted.row.encoding, wanted.row.components)
            && [pitch, wanted.pitch] == [wanted.row.bytes().end; 2]
            && row.offset.is_multiple_of(self.gpu.limits().alignment)
        {
            return Ok(runs[0].clone());
        }
        let floats = self.scratch(wanted).await?;
        for (index, run) in (0..).zip(&runs) {
            let rows = floats.band(index * run.region.rows, run.region.rows);
            self.convert(run, &rows, &Options::default()).await?;
        }
        Ok(floats)
    }

    /// Reserves space in one buffer for each of `targets`, which is copied into the texture at the
    /// end of the round.
    pub async fn stage(&mut self, targets: &[CheckedSlice]) -> Result<Vec<BufferRows>> {
        let staged =
            self.shared_scratch(targets.iter().map(CheckedSlice::all_staged).collect()).await?;
        for (target, BufferRows { buffer, region }) in targets.iter().zip(&staged) {
            let copy = RowCopy::whole(target.clone(), buffer, region.row.offset);
            self.writes.push(Command::WriteRows(copy));
        }
        Ok(staged)
    }

    /// Converts `source` to the format of `target`. The layers of `target` together have as many
    /// rows as `source`.
    pub async fn write(
        &mut self,
        source: &BufferRows,
        target: CheckedSlice,
        options: &Options,
    ) -> Result<()> {
        let (is_bc6h, height) = (target.is_bc6h(), target.size[1].into());
        let staged = self.stage(&[target]).await?.remove(0);
        match is_bc6h {
            true => self.compress(source, height, &staged, options).await,
            false => self.convert(source, &staged, options).await,
        }
    }

    /// Encodes pictures of this `height` as BC6H. A part ends once it has half the rows that a
    /// dispatch can take, so that no submission runs long.
    async fn compress(
        &mut self,
        source: &BufferRows,
        height: u64,
        blocks: &BufferRows,
        options: &Options,
    ) -> Result<()> {
        const SIDE: u64 = Bc6hGrid::BLOCK_SIDE as u64;
        let Region { row: Side { count: width, .. }, rows, .. } = source.region;
        let most = Bc6h::rows_at_a_time(self.gpu.limits(), width)
            .ok_or_else(|| self.gpu.limits_too_small())?;
        let row = Side::contiguous(Bc6hGrid::FORMAT, 4, width);
        let halves = self.scratch(Region::contiguous(row, most.min(rows))).await?;
        let unread = self.gpu.scratch(4).await?;
        // Pictures are encoded as one, unless a row of blocks would then lie in two of them.
        let together = if height.is_multiple_of(SIDE) { rows } else { height };
        let (mut block_row, mut rows_in_part) = (0, 0);
        for start in (0..rows).step_by(together as usize) {
            for (first, count) in split(together, most) {
                self.convert(&source.band(start + first, count), &halves.band(0, count), options)
                    .await?;
                let picture = Bc6hGrid { width: width as usize, height: count as usize };
                let mut dispatch = Bc6h::dispatch(picture, blocks.region.pitch, STAMP);
                let skipped = blocks.band(block_row, 1).region.row.offset;
                for (_, bytes) in dispatch.ranges.iter_mut().filter(|(name, _)| *name == "output") {
                    *bytes = skipped + bytes.start..skipped + bytes.end;
                }
                let buffers =
                    [("input", &halves.buffer), ("output", &blocks.buffer), ("ran", &unread)];
                self.dispatch(Kernel::Bc6h, &dispatch, &buffers).await?;
                (block_row, rows_in_part) =
                    (block_row + count.div_ceil(SIDE), rows_in_part + count);
                if rows_in_part >= most / 2 {
                    self.end_part();
                    rows_in_part = 0;
                }
            }
        }
        Ok(())
    }
}
