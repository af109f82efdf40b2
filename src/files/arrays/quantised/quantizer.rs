//! Quantises one stored weight in bands of rows, and writes the tensors that it becomes.

use std::cell::Cell;
use std::collections::HashMap;
use std::io::{Seek, Write};
use std::ops::Range;
use std::rc::Rc;

use tempfile::SpooledTempFile;

use super::{Scaling, comfy};
use crate::blocking::block;
use crate::converter::{Converter, Device};
use crate::files::arrays::shard::Stored;
use crate::files::arrays::{Array, Writer};
use crate::files::cast::{Cast, widen};
use crate::files::input::fill;
use crate::files::memory;
use crate::files::work::Work;
use crate::spec::{Error, ErrorKind, Format, Losses, Result, ScaledLayout};

/// The most bytes of one tensor that wait in memory for their turn. More go to a temporary file.
const MAX_WAITING: usize = 8 << 20;

/// One of the tensors that a weight becomes.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(in crate::files) enum Plane {
    Codes,
    Scales,
    TensorScale,
    /// ComfyUI's marker.
    Description,
}

/// A matrix in an input, as floats.
#[derive(Clone)]
pub(super) struct Weight {
    pub stored: Stored,
    pub storage: Storage,
    pub shape: [usize; 2],
}

#[derive(Clone)]
pub(super) enum Storage {
    Plain(Format),
    Scaled(Rc<Scaling>),
}

impl Weight {
    /// The format in which it is read. Codes are widened to f32.
    pub fn format(&self) -> Format {
        match self.storage {
            Storage::Plain(format) if format.bits() > 8 => format,
            _ => Format::F32,
        }
    }

    /// Reads the values at `positions` into `values`, and gives the bytes that they took in the file.
    fn read(&self, cast: Cast<'_>, positions: Range<usize>, values: &mut Vec<u8>) -> Result<u64> {
        let (to, mut codes) = (self.format(), Vec::new());
        let [start, end] = [positions.start as u64, positions.end as u64];
        let size = to.size() as u64;
        memory::resize(values, (end - start) * size)?;
        match &self.storage {
            &Storage::Plain(from) if from == to => {
                self.stored.read(start * size..end * size, values)?;
                return Ok(values.len() as u64);
            }
            &Storage::Plain(from) => {
                self.stored.read(start..end, &mut codes)?;
                widen(&codes, from, values, to);
            }
            Storage::Scaled(scaling) => {
                let bytes = start / scaling.values_in(1)..end / scaling.values_in(1);
                self.stored.read(bytes.clone(), &mut codes)?;
                scaling.read(bytes)?.apply(Cast { to, ..cast }, &codes, values)?;
            }
        }
        Ok(codes.len() as u64)
    }

    fn values_in_a_band(&self, cast: Cast<'_>) -> usize {
        cast.batch_bytes() / self.format().size()
    }
}

/// The weights that share a tensor scale.
pub(super) struct WeightGroup {
    weights: Vec<Weight>,
    max_magnitude: Cell<Option<f32>>,
}

impl WeightGroup {
    pub fn new(weights: Vec<Weight>) -> Self {
        Self { weights, max_magnitude: Cell::new(None) }
    }

    /// The first call reads every weight of the group.
    fn max_magnitude(&self, work: &Work<'_>, values: &mut Vec<u8>) -> Result<f32> {
        if let Some(known) = self.max_magnitude.get() {
            return Ok(known);
        }
        // Magnitudes have the order of their bits, whatever the processor makes of subnormals.
        let (cast, mut largest) = (work.cast(), 0);
        for weight in &self.weights {
            let (count, band) = (weight.shape[0] * weight.shape[1], weight.values_in_a_band(cast));
            for start in (0..count).step_by(band) {
                weight.read(cast, start..count.min(start + band), values)?;
                largest = max_magnitude(cast, values, weight.format())?.max(largest);
                work.progress.check_cancelled()?;
            }
        }
        self.max_magnitude.set(Some(f32::from_bits(largest)));
        Ok(f32::from_bits(largest))
    }
}

/// The bits of the largest magnitude, verified if the job says so.
fn max_magnitude(
    Cast { job, converter, .. }: Cast<'_>,
    values: &[u8],
    from: Format,
) -> Result<u32> {
    let on = |converter: &Converter| block(converter.max_magnitude_bytes(values, from));
    let found = on(converter)?;
    let expected = if job.verify { on(&Converter::new(Device::Reference)?)? } else { found };
    if found.to_bits() != expected.to_bits() {
        let device = converter.device_info();
        let message = format!(
            "{device} differs from the reference: the largest magnitude is {expected}, not {found}"
        );
        return Err(Error::new(ErrorKind::Mismatch, message));
    }
    Ok(found.to_bits())
}

/// How one weight is quantised.
pub(in crate::files) struct Quantizer {
    pub(super) weight: Weight,
    pub(super) layout: ScaledLayout,
    /// For a scheme with a tensor scale.
    pub(super) group: Option<Rc<WeightGroup>>,
    pub outputs: Vec<(Plane, Array)>,
}

impl Quantizer {
    /// The scaling of the input, if the weight is dequantised first.
    pub fn scaling(&self) -> Option<&Scaling> {
        if let Storage::Scaled(scaling) = &self.weight.storage { Some(scaling) } else { None }
    }

    /// Gives each plane's bytes to `emit`, band by band.
    fn run(
        &self,
        work: &mut Work<'_>,
        Buffers { values, codes, scales }: &mut Buffers,
        emit: &mut dyn FnMut(Plane, &[u8]) -> Result<()>,
    ) -> Result<Losses> {
        let (cast, from) = (work.cast(), self.weight.format());
        let layout = match &self.group {
            Some(group) => self.layout.max_magnitude(group.max_magnitude(work, values)?),
            None => self.layout,
        };
        let (mut losses, mut scales_done, mut tensor_scale) = (Losses::default(), 0, None);
        for band in layout.parts_to_quantize(self.weight.values_in_a_band(cast)) {
            let part = if band.values.len() == layout.values() { layout } else { band.layout };
            let bytes = self.weight.read(cast, band.values, values)?;
            memory::resize(codes, band.codes.len() as u64)?;
            memory::resize(scales, band.scales.len() as u64)?;
            let done = block(cast.converter.quantize_bytes(values, from, codes, scales, &part))?;
            if done.report.nans + done.report.infinities > 0 {
                let what = if done.report.nans > 0 { "a NaN" } else { "an infinity" };
                let message =
                    format!("holds {what}, so it cannot be quantised, and nothing was written");
                return Err(Error::unsupported(message));
            }
            if cast.job.verify {
                cast.converter.verify_quantized(values, from, codes, scales, &done)?;
            }
            emit(Plane::Codes, codes)?;
            // Bands that lie in one block give the same scale again.
            if band.scales.end > scales_done {
                emit(Plane::Scales, scales)?;
                scales_done = band.scales.end;
            }
            losses += Losses { report: done.report, error: done.error };
            tensor_scale = done.layout.tensor_scale;
            work.progress.advance(bytes)?;
        }
        tensor_scale
            .into_iter()
            .try_for_each(|scale| emit(Plane::TensorScale, &scale.to_le_bytes()))?;
        if self.outputs.iter().any(|&(plane, _)| plane == Plane::Description) {
            emit(Plane::Description, comfy::FP8_DESCRIPTION.as_bytes())?;
        }
        Ok(losses)
    }
}

#[derive(Default)]
struct Buffers {
    values: Vec<u8>,
    codes: Vec<u8>,
    scales: Vec<u8>,
}

/// Writes the planes of a file's quantised weights, in any order. A weight is quantised when the
/// first of its planes is due, and the others wait.
#[derive(Default)]
pub(in crate::files::arrays) struct PlaneWriter {
    /// By the weight's place among the work's parts.
    waiting: HashMap<(usize, Plane), SpooledTempFile>,
    buffers: Buffers,
}

impl PlaneWriter {
    pub fn write(
        &mut self,
        work: &mut Work<'_>,
        (part, quantizer, due): (usize, &Quantizer, Plane),
        writer: &mut dyn Writer,
    ) -> Result<()> {
        if let Some(mut waiting) = self.waiting.remove(&(part, due)) {
            let mut buffer = [0; 1 << 16];
            waiting.rewind()?;
            while let bytes @ 1.. = fill(&mut waiting, &mut buffer)? {
                writer.write(&buffer[..bytes])?;
            }
            return Ok(());
        }
        let mut emit = |plane, bytes: &[u8]| {
            if plane == due {
                return writer.write(bytes);
            }
            let waiting = self.waiting.entry((part, plane));
            Ok(waiting.or_insert_with(|| SpooledTempFile::new(MAX_WAITING)).write_all(bytes)?)
        };
        let losses = quantizer.run(work, &mut self.buffers, &mut emit);
        let part = &mut work.parts[part];
        let Losses { report, error } = losses.map_err(|error| error.within(&part.name))?;
        (part.report, part.relative_error) = (report, Some(error.relative()));
        work.squared_error += error;
        Ok(())
    }
}
