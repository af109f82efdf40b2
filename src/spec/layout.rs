//! Where the values of a conversion lie in two buffers.

use std::ops::Range;

use super::{Coding, Encoding, Error, Format, Packing, Result};

/// Where the values lie in a source and a target buffer, on the host or on the GPU.
///
/// An *element* is one to four neighbouring values, such as a vertex attribute. By default an
/// element is one value, and both sides run without gaps from their first byte. Offsets and strides are
/// in bytes, and are multiples of the size of a value on their side. No byte outside the target's
/// elements changes.
///
/// ```
/// use halfpipe::{Format, Layout};
///
/// // The normals of 100 vertices: three floats at byte 12 of every 32, to four halves at byte 8
/// // of every 16.
/// let normals = Layout::new(Format::F32, Format::F16, 100)
///     .components(3)
///     .pad_to_four()
///     .source_offset(12)
///     .source_stride(32)
///     .target_offset(8)
///     .target_stride(16);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Layout {
    from: Encoding,
    to: Encoding,
    count: u64,
    components: u32,
    pad_to_four: bool,
    source_offset: u64,
    source_stride: Option<u64>,
    target_offset: u64,
    target_stride: Option<u64>,
}

impl Layout {
    /// `count` elements, converted `from` one format `to` another.
    pub const fn new(from: Format, to: Format, count: u64) -> Self {
        Self::between(Encoding::Float(from), Encoding::Float(to), count)
    }

    const fn between(from: Encoding, to: Encoding, count: u64) -> Self {
        Self {
            from,
            to,
            count,
            components: 1,
            pad_to_four: false,
            source_offset: 0,
            source_stride: None,
            target_offset: 0,
            target_stride: None,
        }
    }

    /// `count` texels of red, green and blue, each packed into a word. With
    /// [`components(4)`](Self::components), the source has an alpha, which is passed over.
    ///
    /// ```
    /// use halfpipe::{Converter, Device, Format, Layout, Options, Packing};
    ///
    /// let (white, mut word) = ([1.0f32; 3].map(f32::to_le_bytes), [0; 4]);
    /// let layout = Layout::pack(Format::F32, Packing::Rgb9e5, 1);
    /// let converter = Converter::new(Device::Cpu)?;
    /// converter.convert_bytes(white.as_flattened(), &mut word, &layout, &Options::default())?;
    /// assert_eq!(u32::from_le_bytes(word), 0x8402_0100);
    /// # Ok::<(), halfpipe::Error>(())
    /// ```
    pub const fn pack(from: Format, packing: Packing, count: u64) -> Self {
        Self::between(Encoding::Float(from), packing.encoding(), count).components(3)
    }

    /// `count` words, each unpacked into red, green and blue. With
    /// [`pad_to_four`](Self::pad_to_four), an alpha of 1 follows.
    pub const fn unpack(packing: Packing, to: Format, count: u64) -> Self {
        Self::between(packing.encoding(), Encoding::Float(to), count).components(3)
    }

    /// Sets the number of values in an element, from 1 to 4.
    pub const fn components(self, components: u32) -> Self {
        Self { components, ..self }
    }

    /// Writes 1.0 as a fourth value after an element's three: GPUs have no `Float16x3`.
    pub const fn pad_to_four(self) -> Self {
        Self { pad_to_four: true, ..self }
    }

    /// Sets the first byte of the source's first element.
    pub const fn source_offset(self, bytes: u64) -> Self {
        Self { source_offset: bytes, ..self }
    }

    /// Sets the distance from the start of one source element to the start of the next.
    pub const fn source_stride(self, bytes: u64) -> Self {
        Self { source_stride: Some(bytes), ..self }
    }

    /// Sets the first byte of the target's first element.
    pub const fn target_offset(self, bytes: u64) -> Self {
        Self { target_offset: bytes, ..self }
    }

    /// Sets the distance from the start of one target element to the start of the next.
    pub const fn target_stride(self, bytes: u64) -> Self {
        Self { target_stride: Some(bytes), ..self }
    }

    /// The source and the target, checked against the sizes of their buffers.
    pub(crate) fn sides(&self, source_size: u64, target_size: u64) -> Result<(Side, Side)> {
        let components = self.components;
        if !(1..=4).contains(&components) {
            return Err(Error::usage(format!(
                "an element has 1 to 4 components, not {components}"
            )));
        }
        if self.pad_to_four && components != 3 {
            return Err(Error::usage(format!("pad_to_four needs 3 components, not {components}")));
        }
        let written = if self.pad_to_four { 4 } else { components };
        let mut source = Side::contiguous(self.from, components, self.count);
        let mut target = Side::contiguous(self.to, written, self.count);
        let too_few = |colour: Encoding| {
            Error::usage(format!(
                "a texel of {colour} goes with 3 or 4 components, not {components}"
            ))
        };
        match Coding::between(self.from, self.to)? {
            Coding::Values(..) => {}
            Coding::Pack(..) if components < 3 => return Err(too_few(self.to)),
            Coding::Unpack(..) if components < 3 => return Err(too_few(self.from)),
            Coding::Pack(..) if self.pad_to_four => {
                return Err(Error::usage(format!("{} has no room for a fourth value", self.to)));
            }
            Coding::Pack(..) => {
                (source.components, target) = (3, Side::contiguous(self.to, 1, self.count));
            }
            Coding::Unpack(..) => source = Side::contiguous(self.from, 1, self.count),
        }
        let place = |side: Side, offset, stride: Option<u64>| Side {
            offset,
            stride: stride.unwrap_or(side.stride),
            ..side
        };
        let source = place(source, self.source_offset, self.source_stride);
        let target = place(target, self.target_offset, self.target_stride);
        source.check("source", source_size)?;
        target.check("target", target_size)?;
        Ok((source, target))
    }
}

/// The source or the target of a [`Layout`], with its defaults filled in.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Side {
    pub encoding: Encoding,
    /// The blocks in an element: its values, or one word of packed colour.
    pub components: u32,
    pub offset: u64,
    pub stride: u64,
    pub count: u64,
}

impl Side {
    /// `count` elements with no gaps, from byte 0.
    pub fn contiguous(encoding: impl Into<Encoding>, components: u32, count: u64) -> Self {
        let side = Self { encoding: encoding.into(), components, offset: 0, stride: 0, count };
        Self { stride: side.element_size(), ..side }
    }

    /// The values in an element.
    #[cfg(feature = "_wgpu")]
    pub fn channels(&self) -> u32 {
        self.components * self.encoding.block().channels as u32
    }

    pub fn block_size(&self) -> u64 {
        self.encoding.block().bytes as u64
    }

    pub fn element_size(&self) -> u64 {
        self.block_size() * u64::from(self.components)
    }

    pub fn is_contiguous(&self) -> bool {
        self.count <= 1 || self.stride == self.element_size()
    }

    /// From the first byte of the first element to the end of the last.
    pub fn bytes(&self) -> Range<u64> {
        let length = match self.count {
            0 => 0,
            count => (count - 1).saturating_mul(self.stride).saturating_add(self.element_size()),
        };
        self.offset..self.offset.saturating_add(length)
    }

    /// `count` of these elements, from element `first`.
    pub fn slice(&self, first: u64, count: u64) -> Self {
        Self { offset: self.offset + first * self.stride, count, ..*self }
    }

    pub fn check(&self, side: &str, buffer_size: u64) -> Result<()> {
        let (format, size) = (self.encoding, self.block_size());
        for (name, bytes) in [("offset", self.offset), ("stride", self.stride)] {
            if !bytes.is_multiple_of(size) {
                return Err(Error::usage(format!(
                    "the {side} {name} {bytes} is misaligned: {format} needs a multiple of {size}"
                )));
            }
        }
        if self.stride < self.element_size() {
            return Err(Error::usage(format!(
                "the {side} stride {} is less than an element's {} bytes, so elements overlap",
                self.stride,
                self.element_size()
            )));
        }
        if self.bytes().end > buffer_size {
            return Err(Error::usage(format!(
                "the {side} range {:?} is out of bounds: the buffer has {buffer_size} bytes",
                self.bytes()
            )));
        }
        Ok(())
    }
}
