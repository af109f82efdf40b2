//! Dequantises a stored weight piece by piece: reads the scales that a piece of codes needs, and
//! hands both to the converter.

use std::ops::Range;

use super::value_converter::ValueConverter;
use crate::files::arrays::shard::StoredTensor;
use crate::files::arrays::{Array, Dtype};
use crate::spec::{CodeFormat, Format, Report, Result, ScaledLayout};

/// How a stored weight is scaled, and what it becomes.
pub struct Scaling {
    /// The layout of one matrix. Fused experts are several, one after the other.
    pub layout: ScaledLayout,
    pub scales: StoredTensor,
    /// The name and the shape of the plain weight.
    pub name: String,
    pub shape: Vec<u64>,
    /// Whether each matrix of the plain weight is the transpose of the stored one.
    pub is_transposed: bool,
}

impl Scaling {
    /// The name of the codes' type.
    pub fn code_type(&self) -> &'static str {
        match self.layout.codes {
            CodeFormat::E2M1 => "e2m1",
            CodeFormat::Float(format) => format.name(),
        }
    }

    pub fn values_in(&self, code_bytes: u64) -> u64 {
        if self.layout.codes == CodeFormat::E2M1 { 2 * code_bytes } else { code_bytes }
    }

    /// The plain weight that `codes` become.
    pub fn result(&self, codes: &Array, to: Format) -> Array {
        let bytes = self.values_in(codes.bytes.unwrap_or(0)).saturating_mul(to.size() as u64);
        let dtype = Dtype::float(to);
        Array::new(&self.name, dtype, self.shape.clone(), 0, Some(bytes))
    }

    /// Reads the scales of these bytes of the weight's codes.
    pub fn read(&self, code_bytes: Range<u64>) -> Result<Scales> {
        let [mut position, end] =
            [code_bytes.start, code_bytes.end].map(|bytes| self.values_in(bytes) as usize);
        let (matrix_values, mut parts) = (self.layout.values(), Vec::new());
        while position < end {
            let (matrix, start) = (position / matrix_values, position % matrix_values);
            let count = (end - position).min(matrix_values - start);
            let offset = matrix * self.layout.scale_bytes();
            for part in self.layout.parts(start..start + count, count) {
                parts.push((part.layout, offset + part.scales.start..offset + part.scales.end));
            }
            position += count;
        }
        let first = parts.iter().map(|(_, scales)| scales.start).min().unwrap_or(0);
        let last = parts.iter().map(|(_, scales)| scales.end).max().unwrap_or(0);
        let mut bytes = Vec::new();
        self.scales.read(first as u64..last as u64, &mut bytes)?;
        Ok(Scales { parts, first, bytes })
    }
}

/// The scales for a piece of a weight's codes.
pub struct Scales {
    /// The matrices that the piece consists of, each with the range of its scales among the
    /// weight's.
    parts: Vec<(ScaledLayout, Range<usize>)>,
    /// The offset of `bytes` among the weight's scales.
    first: usize,
    bytes: Vec<u8>,
}

impl Scales {
    pub fn values(&self) -> usize {
        self.parts.iter().map(|(layout, _)| layout.values()).sum()
    }

    /// Dequantises the piece `codes` into `target`.
    pub(super) fn apply(
        &self,
        converter: ValueConverter<'_>,
        mut codes: &[u8],
        mut target: &mut [u8],
    ) -> Result<Report> {
        let part = |(layout, scales): &(ScaledLayout, Range<usize>)| {
            let (part_codes, part_target);
            (part_codes, codes) = codes.split_at(layout.code_bytes());
            (part_target, target) =
                std::mem::take(&mut target).split_at_mut(layout.values() * converter.to.size());
            let scales = &self.bytes[scales.start - self.first..scales.end - self.first];
            converter.dequantize(layout, part_codes, scales, part_target)
        };
        self.parts.iter().map(part).sum()
    }
}
