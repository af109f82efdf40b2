//! Conversions between the caller's buffers, recorded into the caller's encoder.

use wgpu::BufferUsages;

use super::Gpu;
use super::bc6h::Encoding;
use super::buffer::whole_words;
use super::dispatch::Batch;
use super::plan::Grid;
use super::texture::RowCopy;
use crate::blocking::block;
use crate::spec::{Counting, Error, Layout, Options, Report, Result, Side};

/// A conversion between buffers or textures, ready to be recorded any number of times. It keeps
/// its own parameters, and may be dropped as soon as it has been recorded.
///
/// [`Gpu::prepare`] and [`Gpu::prepare_texture`] make one; the [module's page](super) has an
/// example.
#[must_use = "nothing is converted until this is recorded and submitted"]
pub struct Conversion {
    pub(super) gpu: Gpu,
    pub(super) counting: Counting,
    pub(super) stages: Vec<Stage>,
}

/// One compute pass, and the copies that bring it a texture's rows or take them there.
pub(super) struct Stage {
    pub from_texture: Option<RowCopy>,
    /// Within one buffer, the source goes to a scratch buffer first: no dispatch may bind a buffer
    /// for reading and for writing.
    pub set_aside: Option<Batch>,
    pub convert: Batch,
    /// For BC6H, what `convert` makes is halves, and this makes blocks of them.
    pub encode: Option<Encoding>,
    pub to_texture: Option<RowCopy>,
}

impl Stage {
    pub fn record(
        &self,
        encoder: &mut wgpu::CommandEncoder,
        timestamps: Option<wgpu::ComputePassTimestampWrites<'_>>,
    ) {
        self.from_texture.iter().for_each(|copy| copy.read(encoder));
        Batch::record(self.set_aside.iter().chain([&self.convert]), encoder, timestamps);
        self.encode.iter().for_each(|encoding| encoding.record(encoder));
        self.to_texture.iter().for_each(|copy| copy.write(encoder));
    }
}

impl Conversion {
    /// Records the conversion: between buffers one compute pass, and for a texture a copy too.
    /// This creates nothing, submits nothing and does not wait.
    pub fn record(&self, encoder: &mut wgpu::CommandEncoder) {
        self.record_timed(encoder, None);
    }

    /// The timestamps are those of the first compute pass.
    pub(super) fn record_timed(
        &self,
        encoder: &mut wgpu::CommandEncoder,
        mut timestamps: Option<wgpu::ComputePassTimestampWrites<'_>>,
    ) {
        self.stages.iter().for_each(|stage| stage.record(encoder, timestamps.take()));
    }

    /// Waits for the last submitted run of this conversion, and reads its report. It must have
    /// come from [`Gpu::prepare_with_report`] or [`Gpu::prepare_texture_with_report`].
    pub fn report(&self) -> Result<Report> {
        block(self.report_async())
    }

    /// [`report`](Self::report), without blocking.
    pub async fn report_async(&self) -> Result<Report> {
        if self.counting == Counting::Off {
            return Err(Error::usage("this conversion does not count: use prepare_with_report"));
        }
        let mut total = Report::default();
        for stage in &self.stages {
            let Some(report) = stage.convert.report(&self.gpu).await? else {
                let early = "there is no report yet: record the conversion and submit it first";
                return Err(self.gpu.diagnose(Error::usage(early)).await);
            };
            total += report;
        }
        Ok(total)
    }
}

impl std::fmt::Debug for Conversion {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Conversion").field("counting", &self.counting).finish_non_exhaustive()
    }
}

impl Gpu {
    /// Prepares a conversion from `source` to `target`, which need [`BufferUsages::STORAGE`]. They
    /// may be one buffer, if no element of the source overlaps one of the target.
    ///
    /// This waits for the GPU only if it has a new pipeline to check.
    pub fn prepare(
        &self,
        source: &wgpu::Buffer,
        target: &wgpu::Buffer,
        layout: &Layout,
        options: &Options,
    ) -> Result<Conversion> {
        block(self.prepare_async(source, target, layout, options))
    }

    /// [`prepare`](Self::prepare), without blocking.
    pub async fn prepare_async(
        &self,
        source: &wgpu::Buffer,
        target: &wgpu::Buffer,
        layout: &Layout,
        options: &Options,
    ) -> Result<Conversion> {
        self.conversion(source, target, layout, options, Counting::Off).await
    }

    /// [`prepare`](Self::prepare), for a conversion that also counts a [`Conversion::report`].
    pub fn prepare_with_report(
        &self,
        source: &wgpu::Buffer,
        target: &wgpu::Buffer,
        layout: &Layout,
        options: &Options,
    ) -> Result<Conversion> {
        block(self.prepare_with_report_async(source, target, layout, options))
    }

    /// [`prepare_with_report`](Self::prepare_with_report), without blocking.
    pub async fn prepare_with_report_async(
        &self,
        source: &wgpu::Buffer,
        target: &wgpu::Buffer,
        layout: &Layout,
        options: &Options,
    ) -> Result<Conversion> {
        self.conversion(source, target, layout, options, Counting::On).await
    }

    async fn conversion(
        &self,
        source: &wgpu::Buffer,
        target: &wgpu::Buffer,
        layout: &Layout,
        options: &Options,
        counting: Counting,
    ) -> Result<Conversion> {
        let (input, output) = layout.sides(source.size(), target.size())?;
        check_buffer("source", source, input.into())?;
        check_buffer("target", target, output.into())?;
        let (set_aside, convert) = if source != target {
            (None, self.batch((source, input), (target, output), options, counting).await?)
        } else if overlap(&input, &output) {
            return Err(Error::usage(format!(
                "the source range {:?} and the target range {:?} overlap in one buffer",
                input.bytes(),
                output.bytes()
            )));
        } else {
            let packed = Side::packed(input.format, input.components, input.count);
            let scratch = self.scratch(packed.bytes().end).await?;
            // Under the default options, a format converts to itself bit for bit.
            let (plain, default) = ((source, Side { packing: None, ..input }), Options::default());
            let copy = self.batch(plain, (&scratch, packed), &default, Counting::Off).await?;
            let aside = (&scratch, Side { packing: input.packing, ..packed });
            (Some(copy), self.batch(aside, (target, output), options, counting).await?)
        };
        let stages =
            vec![Stage { from_texture: None, set_aside, convert, encode: None, to_texture: None }];
        Ok(Conversion { gpu: self.clone(), counting, stages })
    }

    async fn batch(
        &self,
        (source, input): (&wgpu::Buffer, Side),
        (target, output): (&wgpu::Buffer, Side),
        options: &Options,
        counting: Counting,
    ) -> Result<Batch> {
        let windows = self.windows(input.into(), output.into(), options, counting).await?;
        self.guarded(|| Batch::new(self, windows, [source, target])).await
    }
}

/// Checks that a shader can reach `grid`, which lies within `buffer`.
pub(super) fn check_buffer(name: &str, buffer: &wgpu::Buffer, grid: Grid) -> Result<()> {
    if !buffer.usage().contains(BufferUsages::STORAGE) {
        return Err(Error::usage(format!("the {name} buffer lacks the usage flag STORAGE")));
    }
    if grid.values() > 0 && whole_words(grid.bytes().end) > buffer.size() {
        return Err(Error::usage(format!(
            "the {name} range ends in the last half word of a buffer of {} bytes, which no shader \
             can reach: make the buffer's size a multiple of 4",
            buffer.size()
        )));
    }
    Ok(())
}

/// Whether two sides of one buffer may share a byte. Attributes of the same vertices do not.
fn overlap(a: &Side, b: &Side) -> bool {
    let (first, second) = if a.offset <= b.offset { (a, b) } else { (b, a) };
    let place = (second.offset - first.offset) % first.stride;
    let interleaved = a.stride == b.stride
        && place >= first.element_size()
        && second.element_size() <= first.stride - place;
    second.offset < first.bytes().end && !interleaved
}
