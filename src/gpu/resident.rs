//! Conversions between the caller's buffers, recorded into the caller's encoder.

use wgpu::BufferUsages;

use super::Gpu;
use super::buffer::whole_words;
use super::commands::{Command, record};
use super::plan::Tallies;
use super::region::Region;
use crate::blocking::block;
use crate::spec::{Counting, Error, Format, Layout, Options, Report, Result, Side};

/// A conversion between buffers or textures, ready to be recorded any number of times. It keeps
/// its own parameters, and may be dropped as soon as it has been recorded.
///
/// [`Gpu::prepare`] and [`Gpu::prepare_texture`] make one; the [module's page](super) has an
/// example.
#[must_use = "nothing is converted until this is recorded and submitted"]
pub struct Conversion {
    pub(super) gpu: Gpu,
    pub(super) counting: Counting,
    /// The commands, in groups that may go into separate submissions.
    pub(super) parts: Vec<Vec<Command>>,
    pub(super) tallies: Vec<Tallies>,
}

impl Conversion {
    /// Records the conversion: between buffers one compute pass, and for a texture a copy too.
    /// This creates nothing, submits nothing and does not wait.
    pub fn record(&self, encoder: &mut wgpu::CommandEncoder) {
        self.record_timed(encoder, None);
    }

    /// The number of parts that [`record_part`](Self::record_part) takes. A part of BC6H has about
    /// half a million texels, and any other moves no more than one binding holds.
    pub fn parts(&self) -> usize {
        self.parts.len()
    }

    /// Records one part of the conversion, so that long work can be spread over several frames: a
    /// driver's watchdog times each whole submission. Submit the parts in order, from 0, and keep
    /// the source unchanged until the last. A `part` past the last records nothing.
    pub fn record_part(&self, encoder: &mut wgpu::CommandEncoder, part: usize) {
        record(self.parts.get(part).into_iter().flatten(), encoder, None);
    }

    /// Records the whole conversion, and writes `timestamps` around its first compute pass.
    pub(super) fn record_timed(
        &self,
        encoder: &mut wgpu::CommandEncoder,
        timestamps: Option<wgpu::ComputePassTimestampWrites<'_>>,
    ) {
        record(self.parts.iter().flatten(), encoder, timestamps);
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
        for tallies in &self.tallies {
            let Some(report) = tallies.read(&self.gpu).await? else {
                let early = "there is no report yet: record the conversion and submit it first";
                return Err(self.gpu.diagnose(Error::usage(early)).await);
            };
            total += report;
        }
        Ok(total)
    }
}

/// The compute passes that recording `conversion` opens.
pub fn count_passes(conversion: &Conversion) -> usize {
    let mut encoder = conversion.gpu.device().create_command_encoder(&Default::default());
    record(conversion.parts.iter().flatten(), &mut encoder, None)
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
        let (commands, tallies) = if source != target {
            self.commands((source, input), (target, output), options, counting).await?
        } else if overlap(&input, &output) {
            return Err(Error::usage(format!(
                "the source range {:?} and the target range {:?} overlap in one buffer",
                input.bytes(),
                output.bytes()
            )));
        } else {
            // No dispatch may bind a buffer for reading and for writing, so the source is copied
            // first. Under the default options, any format converts to itself bit for bit, so
            // words of packed colour can be copied as a format of their size.
            let as_values = input.encoding.format().unwrap_or(Format::F32).into();
            let copy = Side::contiguous(input.encoding, input.components, input.count);
            let scratch = self.scratch(copy.bytes().end).await?;
            let from = (source, Side { encoding: as_values, ..input });
            let to = (&scratch, Side { encoding: as_values, ..copy });
            let (copying, _) = self.commands(from, to, &Options::default(), Counting::Off).await?;
            let (converting, tallies) =
                self.commands((&scratch, copy), (target, output), options, counting).await?;
            ([copying, converting].concat(), tallies)
        };
        let parts = commands.into_iter().map(|command| vec![command]).collect();
        Ok(Conversion { gpu: self.clone(), counting, parts, tallies: vec![tallies] })
    }

    async fn commands(
        &self,
        (source, input): (&wgpu::Buffer, Side),
        (target, output): (&wgpu::Buffer, Side),
        options: &Options,
        counting: Counting,
    ) -> Result<(Vec<Command>, Tallies)> {
        let plan = self.plan(input.into(), output.into(), options, counting).await?;
        self.guarded(|| plan.bind(self, [source, target])).await
    }
}

/// Checks that a shader can reach `region`, which lies within `buffer`.
pub(super) fn check_buffer(name: &str, buffer: &wgpu::Buffer, region: Region) -> Result<()> {
    if !buffer.usage().contains(BufferUsages::STORAGE) {
        return Err(Error::usage(format!("the {name} buffer lacks the usage flag STORAGE")));
    }
    if region.values() > 0 && whole_words(region.bytes().end) > buffer.size() {
        return Err(Error::usage(format!(
            "the {name} range ends in the last half word of a buffer of {} bytes, which no shader \
             can reach: make the buffer's size a multiple of 4",
            buffer.size()
        )));
    }
    Ok(())
}

/// Whether a source and a target in one buffer may share a byte. Interleaved attributes of the same
/// vertices do not.
fn overlap(a: &Side, b: &Side) -> bool {
    let (first, second) = if a.offset <= b.offset { (a, b) } else { (b, a) };
    let place = (second.offset - first.offset) % first.stride;
    let interleaved = a.stride == b.stride
        && place >= first.element_size()
        && second.element_size() <= first.stride - place;
    second.offset < first.bytes().end && !interleaved
}
