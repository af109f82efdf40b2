//! Bands of rows on their way from a reader, through the converter, to a writer.

use std::io::Write;
use std::ops::Range;

use super::channels::Origin;
use super::loss_map::LossMap;
use super::model::{Sample, Surface};
use super::pack::{Packer, PlanesToPack, common_format};
use super::plan::Plan;
use super::preview::Preview;
use super::steps::Filtered;
use super::stored::flip;
use crate::cpu::interleave::interleave;
use crate::files::cast::Values;
use crate::files::work::Work;
use crate::files::{NoticeKind, memory};
use crate::spec::{
    Encoding, Message, Nan, Options, Overflow, Picture, Report, Result, Setting, message,
};

/// The input bytes in a band, for each thread that decodes it.
const BYTES_A_THREAD: u64 = 4 << 20;

pub(super) struct Bands<'a, 'w> {
    pub work: &'a mut Work<'w>,
    pub plans: &'a [Plan],
    /// Whether any alpha that has been read is not 1.
    pub translucent: bool,
    pub preview: Option<Preview>,
    file: Filtered,
    /// The memory that the largest band of any level needs.
    band_bytes: u64,
    /// A plane for each channel of the input, and one for its results.
    inputs: Vec<Vec<u8>>,
    results: Vec<Vec<u8>>,
    zeros: Vec<u8>,
    ones: Vec<u8>,
    /// The last band that was written, with its channels interleaved.
    pixels: Vec<u8>,
    packer: Option<Packer>,
    loss_map: Option<LossMap>,
}

impl<'a, 'w> Bands<'a, 'w> {
    pub fn new(work: &'a mut Work<'w>, file: Filtered, plans: &'a [Plan]) -> Self {
        plans.iter().for_each(|plan| work.progress.add_to_total(plan.image.bytes()));
        let loss_map = work.job.loss_map.is_some().then(|| LossMap::new(work, plans));
        let packer = work.job.texture.packing().map(|packing| Packer::new(packing, work.job));
        let (translucent, band_bytes, inputs, results, zeros, ones, pixels) = Default::default();
        let mut bands = Self {
            work,
            plans,
            translucent,
            preview: None,
            file,
            band_bytes,
            inputs,
            results,
            zeros,
            ones,
            pixels,
            packer,
            loss_map,
        };
        for (image, plan) in plans.iter().enumerate() {
            for level in 0..plan.image.levels.len() {
                let surface = Surface { image, level, slice: 0 };
                let need = bands.memory(surface, bands.band_rows(surface, plan.image.block_side()));
                bands.band_bytes = bands.band_bytes.max(need);
            }
        }
        bands
    }

    /// What so many rows need: the planes, their results, and a reader's and a writer's own copies.
    fn memory(&self, surface: Surface, rows: u32) -> u64 {
        4 * u64::from(rows) * self.file.images[surface.image].row_cost(surface.level)
    }

    /// Cuts a surface of the output into bands, each a multiple of `unit` rows.
    pub fn split(&self, surface: Surface, unit: u32) -> Vec<Range<u32>> {
        let height = self.file.images[surface.image].levels[surface.level].height;
        let rows = self.band_rows(surface, unit);
        (0..height).step_by(rows as usize).map(|start| start..height.min(start + rows)).collect()
    }

    fn band_rows(&self, surface: Surface, unit: u32) -> u32 {
        let input = &self.file.images[surface.image];
        let threads = self.work.budget.threads as u64;
        let bytes = (threads * BYTES_A_THREAD).max(self.work.cast().batch_bytes() as u64);
        let blocks = threads * u64::from(input.block_rows.max(unit));
        let rows = (bytes / input.row_cost(surface.level)).max(1);
        // A block for each thread, unless blocks are huge.
        let rows = rows.max(blocks.min(16 * rows)).next_multiple_of(input.block_rows.into());
        rows.next_multiple_of(unit.into()).min(input.levels[surface.level].height.into()) as u32
    }

    /// A plane for each channel of the output, holding `rows` of `surface`, converted.
    pub fn read(&mut self, surface: Surface, rows: Range<u32>) -> Result<Vec<&[u8]>> {
        let plan = &self.plans[surface.image];
        let input = &self.file.images[surface.image];
        let area = rows.len() as u64 * u64::from(input.levels[surface.level].width);
        // The steps have allocated nothing before the first read, so this names the whole need.
        self.work.budget.allows(self.band_bytes.max(self.memory(surface, rows.len() as u32)))?;
        self.file.read(self.work, surface, rows.clone(), &mut self.inputs)?;
        let old_blocks = match plan.image.block_side() {
            1 => None,
            _ => self.file.blocks(surface, rows.clone())?,
        };
        let input = &self.file.images[surface.image];
        let mut map = self.loss_map.as_mut().and_then(|map| map.move_to(surface, rows.start));
        if let Some(map) = &mut map {
            map.add(self.work, plan, input, &self.inputs);
        }
        if let Some(alpha) = plan.alpha.filter(|_| !self.translucent) {
            self.translucent = !all_one(&self.inputs[alpha], input.channels[alpha].sample);
        }
        if let Some((packer, packing)) = self.packer.as_mut().zip(self.work.job.texture.packing()) {
            self.results.resize(1, Vec::new());
            let words = &mut self.results[0];
            let width = input.levels[surface.level].width as usize;
            let picture = Picture { width, height: rows.len() };
            let band = PlanesToPack { plan, input, planes: &self.inputs, picture, old_blocks };
            packer.pack(self.work, band, words)?;
            if let (Some(map), Encoding::Colour(packing)) = (map, packing.encoding()) {
                map.add_texels(self.work, packer.texels(), common_format(plan, input), packing);
            }
            self.work.progress.advance(words.len() as u64)?;
            return with_preview(&mut self.preview, plan, surface, rows, vec![words]);
        }
        self.convert(surface.image, area)?;

        let to = self.work.to;
        let bytes = area as usize * to.size();
        let constants =
            [(Origin::Zero, &mut self.zeros, 0), (Origin::One, &mut self.ones, to.one())];
        for (origin, plane, bits) in constants {
            if plan.origins.contains(&origin) && plane.len() < bytes {
                memory::resize(plane, bytes as u64)?;
                plane.chunks_exact_mut(to.size()).for_each(|value| to.store(bits, value));
            }
        }
        self.work.progress.advance(area * plan.image.pixel_bytes())?;
        let plane = |origin: &Origin| match *origin {
            Origin::Channel(channel) => &self.results[channel][..],
            Origin::Zero => &self.zeros[..bytes],
            Origin::One => &self.ones[..bytes],
        };
        with_preview(
            &mut self.preview,
            plan,
            surface,
            rows,
            plan.origins.iter().map(plane).collect(),
        )
    }

    /// Turns `inputs`, of `area` pixels of `image`, into `results`.
    fn convert(&mut self, image: usize, area: u64) -> Result<()> {
        let channels = self.file.images[image].channels.iter().zip(&self.plans[image].parts);
        self.results.resize(self.inputs.len(), Vec::new());
        let planes = self.inputs.iter_mut().zip(&mut self.results);
        let mut batch = Vec::new();
        for ((channel, &part), (source, target)) in channels.zip(planes) {
            match channel.sample {
                Sample::Float(from) if self.work.parts[part].converted => {
                    memory::resize(target, area * self.work.to.size() as u64)?;
                    batch.push(Values { part, from, source, target });
                }
                _ => std::mem::swap(source, target),
            }
        }
        self.work.record(self.work.cast().run(&mut batch)?)
    }

    /// Writes a surface with its channels interleaved, the top row first.
    pub fn write_pixels(&mut self, surface: Surface, sink: &mut dyn Write) -> Result<()> {
        self.write_rows(surface, false, sink)
    }

    pub fn write_rows(
        &mut self,
        surface: Surface,
        bottom_up: bool,
        sink: &mut dyn Write,
    ) -> Result<()> {
        let image = &self.plans[surface.image].image;
        let (row, size) = (image.row_bytes(surface.level), image.channels[0].sample.size());
        let mut bands = self.split(surface, image.block_side());
        if bottom_up {
            bands.reverse();
        }
        let (mut pixels, threads) = (std::mem::take(&mut self.pixels), self.work.budget.threads);
        for rows in bands {
            let bytes = image.stored_rows(rows.clone()).len() as u64 * row;
            let planes = self.read(surface, rows)?;
            if let ([words], false) = (&planes[..], bottom_up) {
                sink.write_all(words)?;
                continue;
            }
            memory::resize(&mut pixels, bytes)?;
            interleave(&planes, size, &mut pixels, threads);
            if bottom_up {
                flip(&mut pixels, row as usize);
            }
            sink.write_all(&pixels)?;
        }
        self.pixels = pixels;
        Ok(())
    }

    /// Completes the reports, and gives the PNG of the loss map if there is one.
    pub fn finish(self) -> Result<Option<Vec<u8>>> {
        for plan in self.plans {
            for &part in &plan.parts {
                let values = &mut self.work.parts[part].report.values;
                *values = values.saturating_sub(plan.image.edits.padding);
            }
        }
        if let Some(census) = self.file.census() {
            report_input(self.work, &self.plans[0], census);
        }
        if let Some(packer) = &self.packer {
            packer.finish(self.work, self.translucent);
        }
        self.loss_map.map(|map| map.png()).transpose()
    }
}

/// Makes the reports count the NaNs and infinities of the input, and not those of its means, and warns
/// where they spread. `census` has an entry for each channel of the input.
fn report_input(work: &mut Work<'_>, plan: &Plan, census: &[Report]) {
    for (index, part) in work.parts.iter_mut().enumerate().filter(|(_, part)| part.converted) {
        let is_own = |&channel: &usize| {
            plan.parts[channel] == index && plan.origins.contains(&Origin::Channel(channel))
        };
        let input = (0..census.len()).filter(is_own).map(|channel| census[channel]).sum();
        part.report = part.report.with_input(input);
    }
    let input: Report = work.parts.iter().map(|part| part.report).sum();
    let Options { nan, overflow, .. } = work.job.texture.options;
    let mut warn = |count: u64, kind: &str, remedy: Message| {
        let values = if count == 1 { "value is" } else { "values are" };
        let warning = message!(
            "{count} {values} {kind} in the input and spread to every mean that covers one: pass ",
            remedy,
            " to replace them first"
        );
        work.notices.warn(NoticeKind::ValuesChanged, warning);
    };
    if input.nans > 0 && nan != Nan::Zero {
        warn(input.nans, "NaN", Setting::Nan.with(Nan::Zero));
    }
    if input.infinities > 0 && overflow != Overflow::Clamp {
        warn(input.infinities, "infinite", Setting::Overflow.with(Overflow::Clamp));
    }
}

/// Shows `planes` to the preview, if there is one and it draws their image, and gives them back.
fn with_preview<'a>(
    preview: &mut Option<Preview>,
    plan: &Plan,
    surface: Surface,
    rows: Range<u32>,
    planes: Vec<&'a [u8]>,
) -> Result<Vec<&'a [u8]>> {
    if let Some(preview) = preview.as_mut().filter(|_| surface.image == 0) {
        preview.add(&plan.image, surface, rows, &planes)?;
    }
    Ok(planes)
}

fn all_one(plane: &[u8], sample: Sample) -> bool {
    let Sample::Float(format) = sample else { return false };
    let size = format.size();
    // The first is 1, and each is the same as the next.
    format.load(&plane[..size]) == format.one() && plane[size..] == plane[..plane.len() - size]
}
