//! What the steps that average share: reading pixels as f64, and holding the means.
//!
//! Their arithmetic is IEEE 754's basic operations in a fixed order, and `libm`'s functions, which
//! are built from those. So the means have the same bits on every platform and thread count.

use std::ops::Range;

use crate::files::cast::widen;
use crate::files::images::model::{Channel, Edits, Image, ImageFile, Pixels, Sample, Surface};
use crate::files::memory;
use crate::files::work::Work;
use crate::spec::Format::{F32, F64};
use crate::spec::{Format, Nan, Options, Overflow, Packing, Result};

/// Level 0 of `image`, with channels that can hold its means: f32, or f64 if it has any.
pub(super) fn of_means(image: &Image, flag: &str) -> Result<Image> {
    image.channels.iter().try_for_each(|channel| channel.must_be_light(flag))?;
    let has_f64 = image.channels.iter().any(|channel| channel.sample == Sample::Float(F64));
    let sample = Sample::Float(if has_f64 { F64 } else { F32 });
    let channels = image.channels.iter().map(|channel| Channel { sample, ..channel.clone() });
    let (channels, levels) = (channels.collect(), vec![image.levels[0]]);
    let edits = Edits { values: true, padding: 0, ..image.edits };
    Ok(Image { channels, levels, edits, ..image.clone() })
}

/// Some rows of the largest level of an input.
pub(super) struct Rows {
    formats: Vec<Format>,
    width: usize,
    /// Rows are read in multiples of this, so that a block is seldom decoded twice.
    unit: u32,
    /// What `--nan zero` and `--overflow clamp` make of a NaN and an infinity.
    for_nan: Option<f64>,
    for_infinity: Option<f64>,
    slice: u64,
    held: Range<u32>,
    planes: Vec<Vec<u8>>,
}

impl Rows {
    /// For at most `count` rows at a time.
    pub fn new(work: &Work<'_>, image: &Image, count: u32) -> Result<Self> {
        let Options { nan, overflow, .. } = work.job.options;
        let unit = image.block_rows;
        let most = image.levels[0].height.min(count + 2 * unit);
        // The planes, the reader's own copy, and the f64s that a step makes of them.
        work.budget.allows(image.row_cost(0).saturating_mul(8 * u64::from(most)))?;
        // A sum of the largest f64s would be infinite again.
        let to = if work.to == F64 { F32 } else { work.to };
        let largest =
            work.job.packing.map_or(to.magnitude_as_f64(to.max_finite()), Packing::largest);
        Ok(Self {
            formats: image.channels.iter().map(|channel| channel.sample.format()).collect(),
            width: image.levels[0].width as usize,
            unit,
            for_nan: (nan == Nan::Zero).then_some(0.0),
            for_infinity: (overflow == Overflow::Clamp).then_some(largest),
            slice: 0,
            held: 0..0,
            planes: Vec::new(),
        })
    }

    pub fn load(&mut self, input: &mut ImageFile, slice: u64, rows: Range<u32>) -> Result<()> {
        if slice == self.slice && self.held.start <= rows.start && rows.end <= self.held.end {
            return Ok(());
        }
        let end = rows.end.next_multiple_of(self.unit).min(input.images[0].levels[0].height);
        (self.slice, self.held) = (slice, rows.start / self.unit * self.unit..end);
        input.read(Surface { slice, ..Surface::FIRST }, self.held.clone(), &mut self.planes)
    }

    /// Fills `light` with one channel of a row that has been loaded.
    #[inline(always)]
    pub fn get(&self, channel: usize, y: u32, light: &mut [f64]) {
        let from = self.formats[channel];
        let bytes = self.width * from.size();
        let row = &self.planes[channel][(y - self.held.start) as usize * bytes..][..bytes];
        if from == F32 {
            let values = row.as_chunks().0.iter().map(|bytes| f32::from_le_bytes(*bytes));
            light.iter_mut().zip(values).for_each(|(light, value)| *light = value.into());
        } else {
            widen(row, from, bytemuck::cast_slice_mut(light), F64);
        }
        if let Some(zero) = self.for_nan {
            light.iter_mut().filter(|value| value.is_nan()).for_each(|value| *value = zero);
        }
        if let Some(largest) = self.for_infinity {
            let infinite = light.iter_mut().filter(|value| value.is_infinite());
            infinite.for_each(|value| *value = largest.copysign(*value));
        }
    }
}

/// Writes means as f32 or f64. Processors disagree on the NaN that arithmetic gives, so every one
/// becomes the canonical NaN.
#[inline(always)]
pub(super) fn store(means: impl Iterator<Item = f64>, format: Format, bytes: &mut [u8]) {
    let nan = format.infinity() | format.quiet_bit();
    if format == F32 {
        for (slot, mean) in bytes.as_chunks_mut().0.iter_mut().zip(means) {
            *slot = if mean.is_nan() { nan as u32 } else { (mean as f32).to_bits() }.to_le_bytes();
        }
    } else {
        for (slot, mean) in bytes.as_chunks_mut().0.iter_mut().zip(means) {
            *slot = if mean.is_nan() { nan } else { mean.to_bits() }.to_le_bytes();
        }
    }
}

/// One level in memory: a plane for each channel, with one slice after another.
pub(super) struct Held {
    pub planes: Vec<Vec<u8>>,
}

impl Held {
    pub fn new(image: &Image) -> Result<Self> {
        let texels = image.levels[0].area().saturating_mul(image.slices(0));
        let plane =
            |channel: &Channel| memory::zeroed(texels.saturating_mul(channel.sample.size() as u64));
        Ok(Self { planes: image.channels.iter().map(plane).collect::<Result<_>>()? })
    }
}

impl Pixels for Held {
    fn read(
        &mut self,
        image: &Image,
        surface: Surface,
        rows: Range<u32>,
        planes: &mut [Vec<u8>],
    ) -> Result<()> {
        let first = surface.slice as usize * image.levels[0].height as usize + rows.start as usize;
        for (plane, held) in planes.iter_mut().zip(&self.planes) {
            let (length, row) = (plane.len(), plane.len() / rows.len());
            plane.copy_from_slice(&held[first * row..][..length]);
        }
        Ok(())
    }
}

/// How a [`Means`] finds its pixels.
type Average = fn(&mut Work<'_>, &mut ImageFile, &Image) -> Result<Held>;

/// An image whose pixels are means of another's. They are found all at once, and the input is then
/// let go.
pub(super) struct Means {
    input: Option<ImageFile>,
    average: Average,
    held: Held,
}

impl Means {
    pub fn of(
        work: &mut Work<'_>,
        input: ImageFile,
        image: Image,
        average: Average,
    ) -> Result<ImageFile> {
        work.budget.spend(image.bytes())?;
        work.expect(input.images[0].level_bytes(0));
        let means = Self { input: Some(input), average, held: Held { planes: Vec::new() } };
        Ok(ImageFile::single(Image { block_rows: 1, input_row: 0, ..image }, means))
    }
}

impl Pixels for Means {
    fn prepare(&mut self, work: &mut Work<'_>, image: &Image) -> Result<()> {
        if let Some(mut input) = self.input.take() {
            input.prepare(work)?;
            self.held = (self.average)(work, &mut input, image)?;
        }
        Ok(())
    }

    fn read(
        &mut self,
        image: &Image,
        surface: Surface,
        rows: Range<u32>,
        planes: &mut [Vec<u8>],
    ) -> Result<()> {
        self.held.read(image, surface, rows, planes)
    }
}
