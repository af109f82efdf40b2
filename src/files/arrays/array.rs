//! One array, as any of the formats describes it.

use super::Dtype;
use crate::files::Job;
use crate::files::work::Work;
use crate::spec::{Error, Format, Result, Setting, message};

/// The name of the array in a file that has only one. It is the name that NumPy would give it.
pub(super) const UNNAMED: &str = "arr_0";

/// The most axes that an array may have. This is NumPy's limit, and far above any real tensor's.
const MAX_AXES: usize = 64;

/// One array of an input or of an output.
#[derive(Clone, Debug)]
pub(in crate::files) struct Array {
    pub name: String,
    pub dtype: Dtype,
    pub shape: Vec<u64>,
    pub fortran_order: bool,
    /// The offset of the values in the file, or in the array's member of an archive.
    pub offset: u64,
    /// The size of the values, which is not known for raw values in a stream.
    pub bytes: Option<u64>,
    /// The array's index in the input's own list.
    pub(super) index: usize,
    /// The header of the input's .npy, as long as that header still describes the array.
    pub(super) npy_header: Option<Vec<u8>>,
}

impl Array {
    pub fn new(name: &str, dtype: Dtype, shape: Vec<u64>, offset: u64, bytes: Option<u64>) -> Self {
        let name = name.into();
        Self { name, dtype, shape, fortran_order: false, offset, bytes, index: 0, npy_header: None }
    }

    /// Describes raw values, in the job's shape if the job has one.
    pub fn raw(job: &Job, format: Format, bytes: Option<u64>) -> Result<Self> {
        whole_values(bytes.unwrap_or(0), format)?;
        let count = bytes.map(|bytes| bytes / format.size() as u64);
        let shape = job.shape.clone().unwrap_or_else(|| count.into_iter().collect());
        if shape.len() > MAX_AXES {
            return Err(Error::usage(message!(Setting::Shape, " takes at most {MAX_AXES} axes")));
        }
        if let Some(count) = count.filter(|&count| size_of_shape(&shape, 8) != Some(count)) {
            return Err(Error::damaged(message!(
                "has {count} values of {format}, which do not make the ",
                Setting::Shape,
                " {shape:?}"
            )));
        }
        Ok(Self::new(UNNAMED, Dtype::float(format), shape, 0, bytes))
    }

    pub(super) fn converted(&self, from: Format, to: Format) -> Self {
        let resize = |bytes: u64| (bytes / from.size() as u64).saturating_mul(to.size() as u64);
        Self {
            dtype: Dtype::float(to),
            bytes: self.bytes.map(resize),
            npy_header: None,
            ..self.clone()
        }
    }

    /// The number of values, according to the shape.
    pub fn values(&self) -> u64 {
        self.shape.iter().fold(1, |count, &length| count.saturating_mul(length))
    }

    /// Whether the values lie in Fortran order, and that order differs from C order for this shape.
    pub fn in_fortran_order(&self) -> bool {
        self.fortran_order && self.shape.iter().filter(|&&length| length > 1).count() > 1
    }

    /// Makes the array little-endian and C-ordered, for a file format that knows nothing else.
    pub(super) fn make_plain(&mut self) {
        self.fortran_order = false;
        if let Dtype::Named { big_endian, .. } = &mut self.dtype {
            *big_endian = false;
        }
    }

    /// NumPy saves the floats that it has no type for as bare bytes. The job's `from` says what they are.
    pub fn retype(&mut self, work: &mut Work<'_>) {
        if let Some(dtype) = work.job.from.and_then(|format| self.dtype.read_as(format)) {
            self.dtype = dtype;
            work.used_from = true;
        }
    }

    /// The error for an output that cannot hold this array's type, with any advice on converting
    /// it.
    pub fn unfit(&self, why: String) -> Error {
        let advice = self.dtype.advice().map(|advice| message!("; ", advice));
        Error::unsupported(message!(why, advice.unwrap_or_default())).within(&self.name)
    }

    pub(super) fn wrong_length(&self) -> Error {
        Error::damaged("does not have as many bytes as its header says").within(&self.name)
    }
}

/// Refuses a shape from a file if the shape has too many axes.
pub(super) fn check_axes(shape: &[u64]) -> Result<()> {
    match shape.len() {
        ..=MAX_AXES => Ok(()),
        axes => Err(Error::unsupported(format!("has {axes} axes, and the limit is {MAX_AXES}"))),
    }
}

/// The bytes that values of `bits` bits take in this shape, if that fits 64 bits.
pub(super) fn size_of_shape(shape: &[u64], bits: u64) -> Option<u64> {
    if shape.contains(&0) {
        return Some(0);
    }
    let bits = shape.iter().try_fold(bits, |product, &length| product.checked_mul(length))?;
    Some(bits.div_ceil(8))
}

pub(super) fn whole_values(bytes: u64, format: Format) -> Result<()> {
    let size = format.size();
    match bytes % size as u64 {
        0 => Ok(()),
        _ => Err(Error::damaged(format!(
            "ends inside a value: its {bytes} bytes are not a multiple of {size}, the size of an {format}"
        ))),
    }
}
