//! The end of the chain: the one rounding and the encoding, a band of rows at a time.

mod bc6h;
mod pack;
mod parts;

use std::ops::Range;

pub use bc6h::Compression;
use pack::{Packer, PlanesToPack, common_format};
use parts::PartTally;

use super::draw::{LossMap, Preview};
use super::source::BYTES_A_THREAD;
use super::steps::check_spread;
use super::{Context, Drawing, Origin, OutputImage, RowSource, Sample, Step, Surface, interleave};
use crate::spec::filter::Planes;
use crate::spec::harm::Rounded;
use crate::spec::{Bc6hGrid, Counting, Encoding, Format, Recipe, Result, Span, memory, resize};

/// The results of a texture, which a writer pulls in bands of rows, in the order that its format needs.
pub(crate) struct Bands<'a> {
    pub context: Context<'a>,
    pub outputs: &'a [OutputImage],
    pub loss_map: Option<LossMap>,
    pub preview: Option<Preview>,
    source: RowSource<'a>,
    /// The tallies of each image's parts.
    parts: Vec<Vec<PartTally>>,
    /// Whether any alpha that has been read is not 1.
    translucent: bool,
    /// The memory that the largest band of any level needs.
    band_bytes: u64,
    /// The last band: a plane for each channel of the source, its results, and those interleaved.
    inputs: Planes,
    results: ResultPlanes,
    pixels: Vec<u8>,
    packer: Option<Packer>,
}

/// The planes of one band of the output.
#[derive(Default)]
struct ResultPlanes {
    /// One for each channel of the source, or one of packed colour.
    planes: Planes,
    zeros: Vec<u8>,
    ones: Vec<u8>,
}

/// What was learnt from all the bands.
pub(crate) struct Encoded {
    /// In order, one for each channel of each image of the source, or one for each image if it is packed.
    pub parts: Vec<Rounded>,
    pub translucent: bool,
    pub compression: Option<Compression>,
    pub steps: Vec<Step>,
    pub clamped: Option<u64>,
    /// The loss map and the preview, if they were asked for.
    pub drawings: [Option<Drawing>; 2],
}

impl ResultPlanes {
    /// A plane for each channel of `output`.
    fn of(&self, output: &OutputImage) -> Vec<&[u8]> {
        let plane = |origin: &Origin| match *origin {
            Origin::Channel(channel) => &self.planes[channel][..],
            Origin::Zero => &self.zeros,
            Origin::One => &self.ones,
        };
        match output.image.texel() {
            (Sample::Packed(_), _) => vec![&self.planes[0]],
            _ => output.origins.iter().map(plane).collect(),
        }
    }
}

impl<'a> Bands<'a> {
    pub fn new(
        mut context: Context<'a>,
        source: RowSource<'a>,
        outputs: &'a [OutputImage],
    ) -> Self {
        memory::keep_freed_memory();
        outputs.iter().for_each(|output| context.progress.add_to_total(output.image.bytes()));
        let packer = context.to.packing().map(Packer::new);
        let mut bands = Self {
            parts: source
                .images
                .iter()
                .zip(outputs)
                .map(|(input, output)| PartTally::list(&context, input, output))
                .collect(),
            context,
            outputs,
            loss_map: None,
            preview: None,
            source,
            translucent: false,
            band_bytes: 0,
            inputs: Planes::new(),
            results: ResultPlanes::default(),
            pixels: Vec::new(),
            packer,
        };
        for (image, output) in outputs.iter().enumerate() {
            for level in 0..output.image.levels.len() {
                let surface = Surface { image, level, slice: 0 };
                let need =
                    bands.memory(surface, bands.band_rows(surface, output.image.block_side()));
                bands.band_bytes = bands.band_bytes.max(need);
            }
        }
        bands
    }

    /// Starts the loss map and the preview, where they are wanted. See [`Preview::new`] for `by_name`.
    pub fn draw(&mut self, [loss_map, preview]: [bool; 2], by_name: bool) -> Result<()> {
        self.loss_map =
            loss_map.then(|| LossMap::new(&mut self.context, self.outputs)).transpose()?;
        self.preview =
            preview.then(|| Preview::new(&mut self.context, self.outputs, by_name)).transpose()?;
        Ok(())
    }

    /// The memory that `rows` rows need: the planes, their results, and a reader's and a writer's
    /// own copies.
    fn memory(&self, surface: Surface, rows: u32) -> u64 {
        4 * u64::from(rows) * self.source.images[surface.image].row_cost(surface.level)
    }

    /// Cuts a surface of the output into bands, each a multiple of `unit` rows.
    pub fn split(&self, surface: Surface, unit: u32) -> Vec<Range<u32>> {
        let height = self.source.images[surface.image].levels[surface.level].height;
        let rows = self.band_rows(surface, unit);
        (0..height).step_by(rows as usize).map(|start| start..height.min(start + rows)).collect()
    }

    fn band_rows(&self, surface: Surface, unit: u32) -> u32 {
        let input = &self.source.images[surface.image];
        let threads = self.context.budget.threads as u64;
        let bytes = (threads * BYTES_A_THREAD).max(self.context.converter.batch_bytes() as u64);
        let blocks = threads * u64::from(input.block_rows.max(unit));
        let rows = (bytes / input.row_cost(surface.level)).max(1);
        // A block for each thread, unless blocks are huge.
        let rows = rows.max(blocks.min(16 * rows)).next_multiple_of(input.block_rows.into());
        rows.next_multiple_of(unit.into()).min(input.levels[surface.level].height.into()) as u32
    }

    /// A plane for each channel of the output, holding `rows` of `surface`.
    pub async fn read(&mut self, surface: Surface, rows: Range<u32>) -> Result<Vec<&[u8]>> {
        self.encode(surface, rows).await?;
        Ok(self.results.of(&self.outputs[surface.image]))
    }

    /// Like [`read`](Self::read), with the channels interleaved.
    pub async fn read_pixels(&mut self, surface: Surface, rows: Range<u32>) -> Result<&[u8]> {
        self.encode(surface, rows).await?;
        let output = &self.outputs[surface.image];
        let planes = self.results.of(output);
        if let [plane] = planes[..] {
            return Ok(plane);
        }
        resize(&mut self.pixels, planes.len() * planes[0].len())?;
        let size = output.image.channels[0].sample.size();
        interleave(&planes, size, &mut self.pixels, self.context.budget.threads);
        Ok(&self.pixels)
    }

    /// Fills `results` with `rows` of `surface`.
    async fn encode(&mut self, surface: Surface, rows: Range<u32>) -> Result<()> {
        let output = &self.outputs[surface.image];
        let width = output.image.levels[surface.level].width as usize;
        // The steps have allocated nothing before the first read, so this names the whole need.
        let (budget, need) = (self.context.budget, self.memory(surface, rows.len() as u32));
        match self.inputs.is_empty() {
            true => budget.has_room_for_all(self.band_bytes.max(need))?,
            false => budget.allows(need)?,
        }
        self.source.read(&mut self.context, surface, rows.clone(), &mut self.inputs).await?;
        let old_blocks = match self.context.to {
            Encoding::Bc6h => self.source.blocks(surface, rows.clone())?,
            Encoding::Float(_) | Encoding::Colour(_) | Encoding::Scaled(_) => None,
        };
        let (input, options) = (&self.source.images[surface.image], self.context.wanted.options);
        let mut map = self.loss_map.as_mut().and_then(|map| map.move_to(surface, rows.start));
        if let Some(map) = &mut map {
            map.add(&self.context, output, input, &self.inputs);
        }
        if let Some(alpha) = output.alpha.filter(|_| !self.translucent) {
            self.translucent = !all_one(&self.inputs[alpha], input.channels[alpha].sample);
        }
        if surface.level == 0 {
            self.parts[surface.image]
                .iter_mut()
                .for_each(|part| part.survey(&self.context, input, &self.inputs));
        }
        if let Some(packer) = &mut self.packer {
            self.results.planes.resize(1, Vec::new());
            let picture = Bc6hGrid { width, height: rows.len() };
            let band = PlanesToPack { output, input, planes: &self.inputs, picture, old_blocks };
            let report = packer.pack(&mut self.context, band, &mut self.results.planes[0]).await?;
            self.parts[surface.image][0].add(report, surface.level);
            if let (Some(map), Encoding::Colour(packing)) = (map, self.context.to) {
                map.add_texels(&options, &packer.texels, common_format(output, input), packing);
            }
        } else {
            self.round(surface, width * rows.len()).await?;
        }
        let planes = self.results.of(output);
        if let Some(preview) = self.preview.as_mut().filter(|_| surface.image == 0) {
            preview.add(&output.image, surface, rows, &planes)?;
        }
        self.context.progress.advance(planes.iter().map(|plane| plane.len() as u64).sum())
    }

    /// Rounds each of `inputs`, which hold `area` pixels of `surface`, into `results`.
    async fn round(&mut self, Surface { image, level, .. }: Surface, area: usize) -> Result<()> {
        let (input, output) = (&self.source.images[image], &self.outputs[image]);
        let Context { converter, verify, .. } = self.context;
        self.results.planes.resize(self.inputs.len(), Vec::new());
        // Channels with one recipe go to the converter together, which saves a GPU its round trips.
        let mut batches: Vec<(Recipe, Vec<usize>, Vec<Span<'_>>)> = Vec::new();
        for (channel, (source, target)) in
            self.inputs.iter_mut().zip(&mut self.results.planes).enumerate()
        {
            let Some((from, to)) =
                input.channels[channel].sample.format().zip(output.formats[channel])
            else {
                std::mem::swap(source, target);
                continue;
            };
            resize(target, area * to.size())?;
            let recipe = Recipe::new(from, to, &self.context.options(output.is_colour[channel]));
            let at = batches.iter().position(|batch| batch.0 == recipe).unwrap_or_else(|| {
                batches.push((recipe, Vec::new(), Vec::new()));
                batches.len() - 1
            });
            batches[at].1.push(channel);
            batches[at].2.push(Span::new(source, target));
        }
        for (recipe, channels, mut spans) in batches {
            converter.spans(&recipe, &mut spans, Counting::On).await?;
            for (channel, span) in channels.into_iter().zip(&spans) {
                let part = &mut self.parts[image][channel];
                if verify {
                    converter
                        .verify_span(&recipe, span)
                        .map_err(|error| error.within(&part.rounded.name))?;
                }
                part.add(span.report, level);
            }
        }

        let to = self.context.to.format().unwrap_or(Format::F16);
        let ResultPlanes { zeros, ones, .. } = &mut self.results;
        for (origin, plane, bits) in [(Origin::Zero, zeros, 0), (Origin::One, ones, to.one())] {
            if output.origins.contains(&origin) {
                let filled = plane.len().min(area * to.size());
                resize(plane, area * to.size())?;
                plane[filled..].chunks_exact_mut(to.size()).for_each(|value| to.store(bits, value));
            }
        }
        Ok(())
    }

    /// Completes the reports and the warnings, once every band has been read.
    pub fn finish(mut self) -> Result<Encoded> {
        check_spread(&mut self.context, &self.source.images[0], true)?;
        let (mut parts, translucent) = (Vec::new(), self.translucent);
        for (own, output) in self.parts.into_iter().zip(self.outputs) {
            parts.extend(
                own.into_iter()
                    .map(|part| part.finish(output.image.edits.padding, &self.context.census)),
            );
        }
        let total = parts.iter().map(|part| part.report).sum();
        Ok(Encoded {
            clamped: self.context.wanted.clamp.map(|_| self.context.clamped),
            compression: self
                .packer
                .and_then(|it| it.finish(&mut self.context, total, translucent)),
            drawings: [self.loss_map.map(|map| map.draw()), self.preview.map(|it| it.draw())],
            steps: self.context.steps,
            parts,
            translucent,
        })
    }
}

fn all_one(plane: &[u8], sample: Sample) -> bool {
    let Sample::Float(format) = sample else { return false };
    let size = format.size();
    // The first value is 1, and each value equals the next.
    format.load(&plane[..size]) == format.one() && plane[size..] == plane[..plane.len() - size]
}
