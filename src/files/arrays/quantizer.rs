//! Quantises one stored weight in bands of rows, and writes the tensors that it becomes.

use std::cell::Cell;
use std::collections::HashMap;
use std::io::{Seek, Write};
use std::ops::Range;
use std::rc::Rc;

use tempfile::SpooledTempFile;

use super::scaling::Scaling;
use super::value_converter::ValueConverter;
use crate::converter::{BandedMatrix, widen};
use crate::files::arrays::shard::StoredTensor;
use crate::files::arrays::{Array, Writer};
use crate::files::input::fill;
use crate::files::memory;
use crate::files::work::Work;
use crate::spec::{Error, Format, Quantized, Result, ScaledLayout, ScaledPart};

/// The most bytes of one tensor that wait in memory to be written. A larger tensor waits in a
/// temporary file.
const MAX_WAITING: usize = 8 << 20;

/// One of the tensors that a weight becomes.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum WeightTensor {
    Codes,
    Scales,
    TensorScale,
    /// Fixed text that describes the layer, such as ComfyUI's marker.
    Description(&'static str),
}

/// A matrix of the input, which is read as floats however it is stored.
#[derive(Clone)]
pub struct Weight {
    pub stored: StoredTensor,
    pub storage: Storage,
    pub shape: [usize; 2],
}

#[derive(Clone)]
pub enum Storage {
    Plain(Format),
    Scaled(Rc<Scaling>),
}

impl Weight {
    /// The format in which the weight is read. Codes are widened to f32.
    pub fn format(&self) -> Format {
        match self.storage {
            Storage::Plain(format) if format.bits() > 8 => format,
            _ => Format::F32,
        }
    }

    /// Reads the values at `positions` into `values`, and gives the bytes that they took in the file.
    fn read(&self, work: &Work<'_>, positions: Range<usize>, values: &mut Vec<u8>) -> Result<u64> {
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
                scaling.read(bytes)?.apply(ValueConverter::new(work, to), &codes, values)?;
            }
        }
        Ok(codes.len() as u64)
    }
}

/// Feeds a weight to the converter band by band, and passes the codes and scales to `emit`.
struct WeightBands<'a, 'work> {
    weight: &'a Weight,
    work: &'a mut Work<'work>,
    buffers: &'a mut BandBuffers,
    emit: &'a mut dyn FnMut(WeightTensor, &[u8]) -> Result<()>,
    /// The bytes that the open band took in the file.
    bytes_read: u64,
    scales_stored: usize,
}

impl BandedMatrix for WeightBands<'_, '_> {
    type Error = Error;

    fn format(&self) -> Format {
        self.weight.format()
    }

    fn band_values(&self) -> usize {
        self.work.converter.batch_bytes() / self.format().size()
    }

    fn verify(&self) -> bool {
        self.work.job.verify
    }

    fn open(&mut self, band: &ScaledPart) -> Result<(&[u8], &mut [u8], &mut [u8])> {
        let BandBuffers { values, codes, scales } = self.buffers;
        self.work.progress.check_cancelled()?;
        self.bytes_read = self.weight.read(self.work, band.values.clone(), values)?;
        memory::resize(codes, band.codes.len() as u64)?;
        memory::resize(scales, band.scales.len() as u64)?;
        Ok((values, codes, scales))
    }

    fn store(&mut self, band: &ScaledPart) -> Result<()> {
        (self.emit)(WeightTensor::Codes, &self.buffers.codes)?;
        // Bands that lie in one block give the same scale again.
        if std::mem::replace(&mut self.scales_stored, band.scales.end) < band.scales.end {
            (self.emit)(WeightTensor::Scales, &self.buffers.scales)?;
        }
        self.work.progress.advance(self.bytes_read)
    }
}

/// The weights that share a tensor scale.
#[derive(Default)]
pub struct WeightGroup {
    pub weights: Vec<Weight>,
    max_magnitude: Cell<Option<f32>>,
}

/// How one weight is quantised.
pub struct Quantizer {
    pub weight: Weight,
    pub layout: ScaledLayout,
    /// The weights that share this one's tensor scale, if the scheme has such a scale.
    pub group: Option<Rc<WeightGroup>>,
    pub outputs: Vec<(WeightTensor, Array)>,
}

impl Quantizer {
    /// Gives each tensor's bytes to `emit`, band by band.
    fn run(
        &self,
        work: &mut Work<'_>,
        buffers: &mut BandBuffers,
        emit: &mut dyn FnMut(WeightTensor, &[u8]) -> Result<()>,
    ) -> Result<Quantized> {
        let (converter, weight, mut layout) = (work.converter, &self.weight, self.layout);
        let mut bands =
            WeightBands { weight, work, buffers, emit, bytes_read: 0, scales_stored: 0 };
        if let Some(group) = &self.group {
            // The first weight of a group to be quantised finds the largest magnitude of the whole
            // group.
            if group.max_magnitude.get().is_none() {
                let mut largest = 0;
                for weight in &group.weights {
                    bands.weight = weight;
                    let shape = ScaledLayout::new(layout.scheme, weight.shape[0], weight.shape[1]);
                    largest = converter
                        .max_magnitude_of_bands(&mut bands, &shape)?
                        .to_bits()
                        .max(largest);
                }
                group.max_magnitude.set(Some(f32::from_bits(largest)));
            }
            (bands.weight, layout.max_magnitude) = (weight, group.max_magnitude.get());
        }
        let quantized = converter.quantize_bands(&mut bands, &layout)?;
        if let Some(scale) = quantized.layout.tensor_scale {
            emit(WeightTensor::TensorScale, &scale.to_le_bytes())?;
        }
        for &(tensor, _) in &self.outputs {
            if let WeightTensor::Description(text) = tensor {
                emit(tensor, text.as_bytes())?;
            }
        }
        Ok(quantized)
    }
}

#[derive(Default)]
struct BandBuffers {
    values: Vec<u8>,
    codes: Vec<u8>,
    scales: Vec<u8>,
}

/// Writes the tensors of a file's quantised weights, in any order. A weight is quantised when the
/// first of its tensors is due, and the others wait.
#[derive(Default)]
pub struct QuantizedWriter {
    /// The tensors that wait, by the index of their weight among the work's parts.
    waiting: HashMap<(usize, WeightTensor), SpooledTempFile>,
    buffers: BandBuffers,
}

impl QuantizedWriter {
    pub fn write(
        &mut self,
        work: &mut Work<'_>,
        (part, quantizer, due): (usize, &Quantizer, WeightTensor),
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
        let mut emit = |tensor, bytes: &[u8]| {
            if tensor == due {
                return writer.write(bytes);
            }
            let waiting = self.waiting.entry((part, tensor));
            let file = waiting.or_insert_with(|| SpooledTempFile::new(MAX_WAITING));
            Ok(file.write_all(bytes).map_err(crate::files::scratch::failure)?)
        };
        let quantized = quantizer.run(work, &mut self.buffers, &mut emit);
        let part = &mut work.parts[part];
        let Quantized { report, error, .. } =
            quantized.map_err(|error| error.within(&part.name))?;
        (part.report, part.relative_error) = (report, Some(error.relative()));
        work.squared_error += error;
        Ok(())
    }
}
