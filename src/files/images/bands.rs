//! Bands of rows on their way from a reader, through the converter, to a writer.

use std::io::Write;
use std::ops::Range;

use super::channels::Feed;
use super::interleave::{flip, interleave};
use super::loss_map::LossMap;
use super::model::{ImageFile, Sample, Surface};
use super::pack::{Band, Packer, common_format};
use super::plan::Plan;
use crate::files::cast::Values;
use crate::files::memory;
use crate::files::work::Work;
use crate::spec::{Encoding, Picture, Result};

/// The input bytes in a band, for each thread that decodes it.
const BYTES_A_THREAD: u64 = 4 << 20;

pub(super) struct Bands<'a, 'w> {
    pub work: &'a mut Work<'w>,
    pub plans: &'a [Plan],
    /// Whether any alpha that has been read is not 1.
    pub translucent: bool,
    file: ImageFile,
    /// A plane for each channel of the input, and one for its results.
    inputs: Vec<Vec<u8>>,
    results: Vec<Vec<u8>>,
    zeros: Vec<u8>,
    ones: Vec<u8>,
    packer: Packer,
    loss_map: Option<LossMap>,
}

impl<'a, 'w> Bands<'a, 'w> {
    pub fn new(work: &'a mut Work<'w>, mut file: ImageFile, plans: &'a [Plan]) -> Result<Self> {
        plans.iter().for_each(|plan| work.expect(plan.image.bytes()));
        file.prepare(work)?;
        let loss_map = work.job.loss_map.is_some().then(|| LossMap::new(work, plans));
        let (translucent, inputs, results, zeros, ones, packer) = Default::default();
        Ok(Self { work, plans, translucent, file, inputs, results, zeros, ones, packer, loss_map })
    }

    /// Cuts a surface of the output into bands, each a multiple of `unit` rows.
    pub fn split(&self, surface: Surface, unit: u32) -> Vec<Range<u32>> {
        let input = &self.file.images[surface.image];
        let extent = input.levels[surface.level];

        let threads = self.work.threads() as u64;
        let bytes = (threads * BYTES_A_THREAD).max(self.work.batch_bytes() as u64);
        let blocks = threads * u64::from(input.block_rows.max(unit));
        let rows = (bytes / input.row_cost(surface.level)).max(1);
        // A block for each thread, unless blocks are huge.
        let rows = rows.max(blocks.min(16 * rows)).next_multiple_of(input.block_rows.into());
        let rows = rows.next_multiple_of(unit.into()).min(extent.height.into()) as u32;
        let band = |start: u32| start..extent.height.min(start + rows);
        (0..extent.height).step_by(rows as usize).map(band).collect()
    }

    /// A plane for each channel of the output, holding `rows` of `surface`, converted.
    pub fn read(&mut self, surface: Surface, rows: Range<u32>) -> Result<Vec<&[u8]>> {
        let plan = &self.plans[surface.image];
        let input = &self.file.images[surface.image];
        let area = rows.len() as u64 * u64::from(input.levels[surface.level].width);
        // The planes, their results, and a reader's and a writer's own copies.
        self.work.budget.allows(4 * rows.len() as u64 * input.row_cost(surface.level))?;
        self.file.read(surface, rows.clone(), &mut self.inputs)?;
        let old_blocks = match plan.image.grain() {
            1 => None,
            _ => self.file.pixels.blocks(surface, rows.clone())?,
        };
        let input = &self.file.images[surface.image];
        let mut map = self.loss_map.as_mut().and_then(|map| map.move_to(surface, rows.start));
        if let Some(map) = &mut map {
            map.add(self.work, plan, input, &self.inputs);
        }
        if let Some(alpha) = plan.alpha.filter(|_| !self.translucent) {
            self.translucent = !all_one(&self.inputs[alpha], input.channels[alpha].sample);
        }
        if let Some(packing) = self.work.job.packing {
            self.results.resize(1, Vec::new());
            let words = &mut self.results[0];
            let width = input.levels[surface.level].width as usize;
            let picture = Picture { width, height: rows.len() };
            let band = Band { plan, input, planes: &self.inputs, picture, old_blocks };
            self.packer.pack(self.work, band, words)?;
            if let (Some(map), Encoding::Colour(packing)) = (map, packing.encoding()) {
                map.add_texels(self.work, &self.packer.texels, common_format(plan, input), packing);
            }
            self.work.advance(words.len() as u64);
            return Ok(vec![words]);
        }
        self.convert(surface.image, area)?;

        let to = self.work.to;
        let bytes = area as usize * to.size();
        let constants = [(Feed::Zero, &mut self.zeros, 0), (Feed::One, &mut self.ones, to.one())];
        for (feed, plane, bits) in constants {
            if plan.feeds.contains(&feed) && plane.len() < bytes {
                memory::resize(plane, bytes as u64)?;
                plane.chunks_exact_mut(to.size()).for_each(|value| to.store(bits, value));
            }
        }
        self.work.advance(area * plan.image.pixel_bytes());
        let plane = |feed: &Feed| match *feed {
            Feed::Channel(channel) => &self.results[channel][..],
            Feed::Zero => &self.zeros[..bytes],
            Feed::One => &self.ones[..bytes],
        };
        Ok(plan.feeds.iter().map(plane).collect())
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
        let mut bands = self.split(surface, image.grain());
        if bottom_up {
            bands.reverse();
        }
        let mut pixels = Vec::new();
        for rows in bands {
            let bytes = image.stored_rows(rows.clone()).len() as u64 * row;
            let planes = self.read(surface, rows)?;
            memory::resize(&mut pixels, bytes)?;
            interleave(&planes, size, &mut pixels);
            if bottom_up {
                flip(&mut pixels, row as usize);
            }
            sink.write_all(&pixels)?;
        }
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
        if let Some(packing) = self.work.job.packing {
            self.packer.finish(self.work, packing, self.translucent);
        }
        self.loss_map.map(|map| map.png()).transpose()
    }
}

fn all_one(plane: &[u8], sample: Sample) -> bool {
    let Sample::Float(format) = sample else { return false };
    let size = format.size();
    // The first is 1, and each is the same as the next.
    format.load(&plane[..size]) == format.one() && plane[size..] == plane[..plane.len() - size]
}
