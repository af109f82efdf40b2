//! Quantises a matrix a band at a time, for callers that do not hold it in one slice.

use super::verified::must_match;
use super::{Converter, Device};
use crate::blocking::block;
use crate::spec::{Error, ErrorKind, Format, Losses, Quantized, ScaledLayout, ScaledPart};

/// A matrix that [`Converter::quantize_bands`] reads, and stores the results of, a band at a time.
pub trait BandedMatrix {
    /// What reading or storing a band can fail with.
    type Error: From<Error>;

    /// The format of the values: f32, bf16 or f16.
    fn format(&self) -> Format;

    /// About how many values a band should have. One has more if its blocks need that.
    fn band_values(&self) -> usize;

    /// Whether to compare every result with the CPU reference's.
    fn verify(&self) -> bool {
        false
    }

    /// Gives the bytes of the band's values, then room for its codes, and room for its scales.
    #[allow(clippy::type_complexity, reason = "three slices are plainer than a type for them")]
    fn open(&mut self, band: &ScaledPart) -> Result<(&[u8], &mut [u8], &mut [u8]), Self::Error>;

    /// Called when the room that [`open`](Self::open) gave has been filled. Bands come in order.
    fn store(&mut self, band: &ScaledPart) -> Result<(), Self::Error>;
}

impl Converter {
    /// Gives the codes and scales that [`quantize`](Self::quantize) gives, a band at a time. If a
    /// scale for the whole tensor is needed and `layout` has none, the matrix is read twice.
    ///
    /// A NaN or an infinity is [`ErrorKind::Unsupported`], because it would spoil a block whose
    /// other bands may have been stored already.
    pub fn quantize_bands<M: BandedMatrix>(
        &self,
        matrix: &mut M,
        layout: &ScaledLayout,
    ) -> Result<Quantized, M::Error> {
        let (from, verify, mut layout) = (matrix.format(), matrix.verify(), *layout);
        ScaledLayout::check_source(from)?;
        layout.check_quantizable()?;
        if layout.needs_max_magnitude() && layout.max_magnitude.is_none() {
            layout = layout.max_magnitude(self.max_magnitude_of_bands(matrix, &layout)?);
        }
        let (layout, mut total) = (self.with_tensor_scale(layout), Losses::default());
        for band in layout.parts_to_quantize(matrix.band_values()) {
            // A band that is the whole matrix may have had its rows joined.
            let part = if band.values.len() == layout.values() { layout } else { band.layout };
            let (values, codes, scales) = matrix.open(&band)?;
            let done = block(self.quantize_bytes(values, from, codes, scales, &part))?;
            if done.report.nans + done.report.infinities > 0 {
                let what = if done.report.nans > 0 { "a NaN" } else { "an infinity" };
                let message = format!("holds {what}, so it cannot be quantised");
                return Err(Error::new(ErrorKind::Unsupported, message).into());
            }
            if verify {
                self.verify_quantized(values, from, codes, scales, &done)?;
            }
            total += Losses { report: done.report, error: done.error };
            matrix.store(&band)?;
        }
        Ok(Quantized { layout, report: total.report, error: total.error })
    }

    /// The largest finite magnitude of a matrix that has the shape of `layout`.
    pub(crate) fn max_magnitude_of_bands<M: BandedMatrix>(
        &self,
        matrix: &mut M,
        layout: &ScaledLayout,
    ) -> Result<f32, M::Error> {
        // Magnitudes have the order of their bits, whatever the processor makes of subnormals.
        let (from, verify, mut largest) = (matrix.format(), matrix.verify(), 0);
        for band in layout.bands(matrix.band_values()) {
            let values = matrix.open(&band)?.0;
            let on = |converter: &Self| block(converter.max_magnitude_bytes(values, from));
            let found = on(self)?;
            let expected = if verify { on(&Self::new(Device::Reference)?)? } else { found };
            let difference = (found.to_bits() != expected.to_bits())
                .then(|| format!("the largest magnitude: expected {expected}, got {found}"));
            must_match(difference, || self.device_info())?;
            largest = largest.max(found.to_bits());
        }
        Ok(f32::from_bits(largest))
    }
}
