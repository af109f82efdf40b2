//! Conversions into and out of the caller's textures, recorded into the caller's encoder.

use super::Gpu;
use super::region::Region;
use super::resident::{Conversion, check_buffer};
use super::route::{Endpoint, Route};
use super::texture::{CheckedSlice, TextureSlice};
use crate::blocking::block;
use crate::spec::{Counting, Error, Format, Options, Result, Side};

/// The most that a conversion keeps staged for a texture. A larger image goes in several bands.
const STAGED_BYTES: u64 = 16 << 20;

/// Pixels in a buffer, with the width and the height of the texture that they go to or come from.
/// By default they start at byte 0, and each row follows the one above it without a gap.
///
/// The buffer needs [`STORAGE`](wgpu::BufferUsages::STORAGE). [`Gpu::prepare_texture`] has an
/// example.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct BufferImage<'a> {
    buffer: &'a wgpu::Buffer,
    format: Format,
    channels: u32,
    offset: u64,
    pitch: Option<u64>,
}

impl<'a> BufferImage<'a> {
    /// Pixels of as many `channels` as the texture has, each a value of `format`. Three go with
    /// four too: an alpha that the target lacks is passed over, and one that the source lacks is 1.
    pub fn new(buffer: &'a wgpu::Buffer, format: Format, channels: u32) -> Self {
        Self { buffer, format, channels, offset: 0, pitch: None }
    }

    /// Sets the first byte of the top row: any multiple of a value's size.
    pub fn offset(self, bytes: u64) -> Self {
        Self { offset: bytes, ..self }
    }

    /// Sets the distance from the start of one row to the start of the next: any multiple of a
    /// value's size. The bytes between rows do not change.
    pub fn pitch(self, bytes: u64) -> Self {
        Self { pitch: Some(bytes), ..self }
    }

    /// Checks that the buffer holds an image of the size and the channels of `slice`.
    fn check(self, name: &str, slice: &CheckedSlice) -> Result<Endpoint> {
        let Self { buffer, format, channels, offset, pitch } = self;
        slice.check_channels(channels)?;
        let [width, height] = slice.size.map(u64::from);
        let row = Side::contiguous(format, channels, width);
        let (row_bytes, size) = (row.bytes().end, format.size() as u64);
        let pitch = pitch.unwrap_or(row_bytes);
        if pitch < row_bytes || !pitch.is_multiple_of(size) {
            return Err(Error::usage(format!(
                "the {name} pitch {pitch} does not fit rows of {row_bytes} bytes: it must be no \
                 less, and a multiple of {size}"
            )));
        }
        let region = Region { row: Side { offset, ..row }, rows: height, pitch };
        let values = (region.bytes().end - offset) / size;
        Side { offset, ..Side::contiguous(format, 1, values.max(1)) }.check(name, buffer.size())?;
        check_buffer(name, buffer, region)?;
        Ok(Endpoint::Buffer(buffer.clone(), region))
    }
}

/// The source or the target of [`Gpu::prepare_texture`]. A [`BufferImage`] and a [`TextureSlice`]
/// each convert into one.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Image<'a> {
    /// Pixels in a buffer.
    Buffer(BufferImage<'a>),
    /// One image of a texture.
    Texture(TextureSlice<'a>),
}

impl Image<'_> {
    /// The picture `index` places after this one, where consecutive pictures have the size of
    /// `target`.
    pub(super) fn picture(self, index: u32, target: &CheckedSlice) -> Self {
        match self {
            Self::Texture(slice) => slice.after(index).into(),
            Self::Buffer(pixels @ BufferImage { format, channels, offset, pitch, .. }) => {
                let [width, height] = target.size.map(u64::from);
                let pitch = pitch.unwrap_or(width * u64::from(channels) * format.size() as u64);
                let skipped = pitch.saturating_mul(height * u64::from(index));
                pixels.offset(offset.saturating_add(skipped)).into()
            }
        }
    }
}

impl<'a> From<BufferImage<'a>> for Image<'a> {
    fn from(pixels: BufferImage<'a>) -> Self {
        Self::Buffer(pixels)
    }
}

impl<'a> From<TextureSlice<'a>> for Image<'a> {
    fn from(slice: TextureSlice<'a>) -> Self {
        Self::Texture(slice)
    }
}

impl Gpu {
    /// Prepares a conversion from a buffer into a texture, from a texture into a buffer, or between
    /// textures of one size. A texture's format says what its texels are. It needs
    /// [`COPY_DST`](wgpu::TextureUsages::COPY_DST) as a target, and
    /// [`COPY_SRC`](wgpu::TextureUsages::COPY_SRC) as a source.
    ///
    /// Into `Bc6hRgbUfloat`, values are rounded to f16, which is what a report counts, and those
    /// are encoded. Negatives and NaNs then become 0, and infinity 65504.
    ///
    /// This waits for the GPU only if it has a new pipeline to check.
    ///
    /// ```
    /// use halfpipe::gpu::{BufferImage, Conversion, Gpu, TextureSlice};
    /// use halfpipe::{Format, Options, Result, wgpu};
    ///
    /// /// RGB floats, which a shader of yours writes, into one face of an `Rgba16Float` cube.
    /// fn prepare(gpu: &Gpu, floats: &wgpu::Buffer, sky: &wgpu::Texture) -> Result<Conversion> {
    ///     let source = BufferImage::new(floats, Format::F32, 3);
    ///     gpu.prepare_texture(source, TextureSlice::new(sky).layer(4), &Options::default())
    /// }
    /// ```
    pub fn prepare_texture<'a>(
        &self,
        source: impl Into<Image<'a>>,
        target: impl Into<Image<'a>>,
        options: &Options,
    ) -> Result<Conversion> {
        block(self.prepare_texture_async(source, target, options))
    }

    /// [`prepare_texture`](Self::prepare_texture), without blocking.
    pub async fn prepare_texture_async<'a>(
        &self,
        source: impl Into<Image<'a>>,
        target: impl Into<Image<'a>>,
        options: &Options,
    ) -> Result<Conversion> {
        self.image_conversion(source.into(), target.into(), options, Counting::Off).await
    }

    /// [`prepare_texture`](Self::prepare_texture), for a conversion that also counts a
    /// [`Conversion::report`].
    pub fn prepare_texture_with_report<'a>(
        &self,
        source: impl Into<Image<'a>>,
        target: impl Into<Image<'a>>,
        options: &Options,
    ) -> Result<Conversion> {
        block(self.prepare_texture_with_report_async(source, target, options))
    }

    /// [`prepare_texture_with_report`](Self::prepare_texture_with_report), without blocking.
    pub async fn prepare_texture_with_report_async<'a>(
        &self,
        source: impl Into<Image<'a>>,
        target: impl Into<Image<'a>>,
        options: &Options,
    ) -> Result<Conversion> {
        self.image_conversion(source.into(), target.into(), options, Counting::On).await
    }

    async fn image_conversion(
        &self,
        source: Image<'_>,
        target: Image<'_>,
        options: &Options,
        counting: Counting,
    ) -> Result<Conversion> {
        let [source, target] = match (source, target) {
            (source, Image::Texture(target)) => {
                let target = CheckedSlice::for_writing(self, target).await?;
                [self.source_for(source, &target).await?, Endpoint::Texture(target)]
            }
            (Image::Texture(source), Image::Buffer(target)) => {
                let source = CheckedSlice::for_reading(self, source).await?;
                let target = target.check("target", &source)?;
                [Endpoint::Texture(source), target]
            }
            (Image::Buffer(_), Image::Buffer(_)) => {
                return Err(Error::usage("neither side is a texture: use prepare, with a Layout"));
            }
        };
        let route = Route::new(self, source, target, STAGED_BYTES).await?;
        let bands = route.bands(self, options, counting).await?;
        let sizes = bands.first().map_or([0; 2], |band| band.staged);
        let staging = [self.scratch(sizes[0]).await?, self.scratch(sizes[1]).await?];
        // Each band becomes one part of the conversion.
        let bind = || {
            let (mut parts, mut tallies) = (Vec::new(), Vec::new());
            for band in &bands {
                parts.push(route.commands(self, band, staging.each_ref(), |buffers| {
                    let (commands, own) = band.plan.bind(self, buffers)?;
                    tallies.push(own);
                    Ok(commands)
                })?);
            }
            Ok(Conversion { gpu: self.clone(), counting, parts, tallies })
        };
        self.guarded(bind).await
    }

    /// Checks that `source` can fill `target`.
    pub(super) async fn source_for(
        &self,
        source: Image<'_>,
        target: &CheckedSlice,
    ) -> Result<Endpoint> {
        let source = match source {
            Image::Buffer(pixels) => return pixels.check("source", target),
            Image::Texture(slice) => CheckedSlice::for_reading(self, slice).await?,
        };
        target.check_channels(source.channels())?;
        if source.size != target.size {
            return Err(Error::usage(format!(
                "the textures differ in size: the source is {:?} and the target {:?}",
                source.size, target.size
            )));
        }
        Ok(Endpoint::Texture(source))
    }
}
