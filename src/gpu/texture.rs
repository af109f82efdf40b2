//! One image of a texture, and the copies between its rows and a buffer.

use std::ops::Range;

use wgpu::{Extent3d, TextureDimension, TextureFormat, TextureUsages};

use super::Gpu;
use super::region::Region;
use super::version::texture_descriptor;
use crate::spec::filter::Slab;
use crate::spec::{Encoding, Error, Format, PackedColour, Result, Side};

/// One 2D image of a texture: by default, the first layer of its largest level.
///
/// The texture is `R16Float`, `Rg16Float`, `Rgba16Float`, one of their `32Float` kin,
/// `Rg11b10Ufloat` or `Rgb9e5Ufloat`; or, to be written, `Bc6hRgbUfloat`.
///
/// ```
/// use halfpipe::gpu::{AdapterFilter, Gpu, TextureSlice};
/// use halfpipe::{Options, wgpu};
///
/// let gpu = Gpu::open(&AdapterFilter::default())?;
/// let texture = gpu.device().create_texture(&wgpu::TextureDescriptor {
///     label: None,
///     size: wgpu::Extent3d { width: 2, height: 2, depth_or_array_layers: 1 },
///     mip_level_count: 2,
///     sample_count: 1,
///     dimension: wgpu::TextureDimension::D2,
///     format: wgpu::TextureFormat::Rgba16Float,
///     usage: wgpu::TextureUsages::COPY_DST | wgpu::TextureUsages::COPY_SRC,
///     view_formats: &[],
///     texture_binding_view_dimension: None,
/// });
/// let smallest = TextureSlice::new(&texture).level(1);
/// gpu.write_texture(smallest, &[0.25, 0.5, 8.0], 3, &Options::default())?;
///
/// let mut pixel = [0.0; 4];
/// gpu.read_texture(smallest, &mut pixel, &Options::default())?;
/// assert_eq!(pixel, [0.25, 0.5, 8.0, 1.0]);
/// # Ok::<(), halfpipe::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct TextureSlice<'a> {
    texture: &'a wgpu::Texture,
    level: u32,
    layer: u32,
}

impl<'a> TextureSlice<'a> {
    /// Level 0 and layer 0 of `texture`.
    pub fn new(texture: &'a wgpu::Texture) -> Self {
        Self { texture, level: 0, layer: 0 }
    }

    /// Sets the mip level.
    pub fn level(self, level: u32) -> Self {
        Self { level, ..self }
    }

    /// Sets the array layer, the cube face, or the depth of a slice of a 3D texture.
    pub fn layer(self, layer: u32) -> Self {
        Self { layer, ..self }
    }

    /// The slice that lies this many layers further.
    pub(super) fn after(self, layers: u32) -> Self {
        self.layer(self.layer.saturating_add(layers))
    }

    pub(super) fn is_same(self, other: Self) -> bool {
        (self.texture, self.level, self.layer) == (other.texture, other.level, other.layer)
    }
}

/// Each texture format, its encoding, and the channels of its texels.
const FORMATS: [(TextureFormat, Encoding, u32); 9] = [
    (TextureFormat::R16Float, Encoding::Float(Format::F16), 1),
    (TextureFormat::Rg16Float, Encoding::Float(Format::F16), 2),
    (TextureFormat::Rgba16Float, Encoding::Float(Format::F16), 4),
    (TextureFormat::R32Float, Encoding::Float(Format::F32), 1),
    (TextureFormat::Rg32Float, Encoding::Float(Format::F32), 2),
    (TextureFormat::Rgba32Float, Encoding::Float(Format::F32), 4),
    (TextureFormat::Rg11b10Ufloat, Encoding::Colour(PackedColour::Rg11b10), 3),
    (TextureFormat::Rgb9e5Ufloat, Encoding::Colour(PackedColour::Rgb9e5), 3),
    (TextureFormat::Bc6hRgbUfloat, Encoding::Bc6h, 3),
];

/// The encoding of a texture format, and how many blocks of that encoding make one texel block.
fn encoding_of(format: TextureFormat) -> Result<(Encoding, u32)> {
    let &(_, encoding, channels) =
        FORMATS.iter().find(|known| known.0 == format).ok_or_else(|| {
            let known = FORMATS.map(|known| format!("{:?}", known.0)).join(", ");
            Error::usage(format!("the texture format is {format:?}, not one of {known}"))
        })?;
    Ok((encoding, channels / encoding.block().channels as u32))
}

/// The texture format that holds this many `channels` in `encoding`.
pub(crate) fn format_of(encoding: Encoding, channels: u32) -> Result<TextureFormat> {
    let known = FORMATS.iter().find(|known| (known.1, known.2) == (encoding, channels));
    known.map(|known| known.0).ok_or_else(|| {
        Error::usage(format!("wgpu has no texture format for {channels} channels of {encoding}"))
    })
}

/// A [`TextureSlice`] whose format, usage and bounds have been checked. No kernel binds a texture,
/// because the driver would then do the rounding. Its bits are copied from a buffer, or to one.
#[derive(Clone)]
pub(super) struct CheckedSlice {
    texture: wgpu::Texture,
    level: u32,
    layer: u32,
    /// The number of layers covered, from `layer` on. The same rows are taken of each.
    layers: u32,
    /// The first row of texels: 0, unless only some rows of the image are taken.
    top: u32,
    /// The width and the height, in texels.
    pub size: [u32; 2],
    /// The layout of one layer in a staging buffer. A block is one texel, except in BC6H.
    pub staged: Region,
    /// A plain 2D texture that reads pass through. wgpu's OpenGL back end silently copies nothing
    /// to a buffer from a cube, or from a volume's later slices.
    relay: Option<wgpu::Texture>,
}

impl CheckedSlice {
    pub async fn for_writing(gpu: &Gpu, slice: TextureSlice<'_>) -> Result<Self> {
        check_not_destroyed(gpu, slice.texture).await?;
        let checked = Self::new(slice, TextureUsages::COPY_DST, "COPY_DST")?;
        let is_padded = checked.staged.pitch != checked.staged.row.bytes().end;
        if gpu.info().backend == wgpu::Backend::Gl && is_padded && checked.is_bc6h() {
            return Err(Error::usage(format!(
                "wgpu's OpenGL back end copies BC6H only into a level whose width is a multiple of \
                 64, and this one's is {}: use another back end",
                checked.size[0]
            )));
        }
        Ok(checked)
    }

    pub async fn for_reading(gpu: &Gpu, slice: TextureSlice<'_>) -> Result<Self> {
        check_not_destroyed(gpu, slice.texture).await?;
        let checked = Self::new(slice, TextureUsages::COPY_SRC, "COPY_SRC")?;
        let on_gl = gpu.info().backend == wgpu::Backend::Gl;
        if checked.is_bc6h() {
            return Err(Error::usage("a BC6H texture can only be written: sample it to read it"));
        }
        if on_gl && slice.texture.format() == TextureFormat::Rgb9e5Ufloat {
            return Err(Error::usage(
                "wgpu's OpenGL back end cannot copy out of an Rgb9e5Ufloat texture: sample it, \
                 or use another back end",
            ));
        }
        if !on_gl || slice.texture.depth_or_array_layers() == 1 {
            return Ok(checked);
        }
        let size = checked.extent(checked.staged.rows);
        let descriptor = texture_descriptor(slice.texture.format(), TextureDimension::D2, size);
        let relay = gpu.guarded(|| Ok(gpu.device().create_texture(&descriptor))).await?;
        Ok(Self { relay: Some(relay), ..checked })
    }

    fn new(slice: TextureSlice<'_>, usage: TextureUsages, flag: &str) -> Result<Self> {
        let TextureSlice { texture, level, layer } = slice;
        let refuse = |why: String| Err(Error::usage(why));
        let (encoding, components) = encoding_of(texture.format())?;
        if !texture.usage().contains(usage) {
            return refuse(format!("the texture lacks the usage flag {flag}"));
        }
        if texture.sample_count() > 1 {
            return refuse("a multisampled texture cannot be copied".into());
        }
        let levels = texture.mip_level_count();
        if level >= levels {
            return refuse(format!("level {level} is out of bounds: the texture has {levels}"));
        }
        let Extent3d { width, height, depth_or_array_layers: layers } =
            texture.size().mip_level_size(level, texture.dimension());
        if layer >= layers {
            return refuse(format!("layer {layer} is out of bounds: the level has {layers}"));
        }
        let (block_width, block_height) = texture.format().block_dimensions();
        let row = Side::contiguous(encoding, components, width.div_ceil(block_width).into());
        let pitch = row.bytes().end.next_multiple_of(wgpu::COPY_BYTES_PER_ROW_ALIGNMENT.into());
        let staged = Region { row, rows: height.div_ceil(block_height).into(), pitch };
        let (texture, size) = (texture.clone(), [width, height]);
        Ok(Self { texture, level, layer, layers: 1, top: 0, size, staged, relay: None })
    }

    /// Only these rows of texels, which start at a row of blocks.
    pub fn rows(&self, rows: &Range<usize>) -> Self {
        let block_rows = rows.len().div_ceil(self.staged.row.encoding.block().extent[1]);
        let (top, size) = (self.top + rows.start as u32, [self.size[0], rows.len() as u32]);
        Self {
            top,
            size,
            staged: Region { rows: block_rows as u64, ..self.staged },
            ..self.clone()
        }
    }

    /// Only the rows and layers of `slab`, whose layers are counted from this slice's first.
    pub fn slab(&self, Slab { slices, rows }: &Slab) -> Self {
        Self {
            layer: self.layer + slices.start as u32,
            layers: slices.len() as u32,
            ..self.rows(rows)
        }
    }

    /// The layout of all the layers together in a staging buffer.
    pub fn all_staged(&self) -> Region {
        Region { rows: self.staged.rows * u64::from(self.layers), ..self.staged }
    }

    pub fn is_bc6h(&self) -> bool {
        self.staged.row.encoding == Encoding::Bc6h
    }

    pub fn channels(&self) -> u32 {
        self.staged.row.channels()
    }

    /// Checks that pixels of this many `channels` can go to this slice, or come from it.
    pub fn check_channels(&self, channels: u32) -> Result<()> {
        let own = self.channels();
        if channels == own || matches!((channels, own), (3, 4) | (4, 3)) {
            return Ok(());
        }
        let format = self.texture.format();
        Err(Error::usage(format!("{channels} channels do not fit the format {format:?}")))
    }

    /// The size in texels of `rows` rows of blocks.
    fn extent(&self, rows: u64) -> Extent3d {
        let (block_width, block_height) = self.texture.format().block_dimensions();
        let width = self.staged.row.count as u32 * block_width;
        Extent3d { width, height: rows as u32 * block_height, depth_or_array_layers: 1 }
    }
}

/// wgpu reports a copy to a destroyed texture only in `Queue::submit`, where the error would go to
/// the caller's handler. But `create_view` checks that first, so ask for a view that cannot be made
/// and read the error.
async fn check_not_destroyed(gpu: &Gpu, texture: &wgpu::Texture) -> Result<()> {
    let empty = wgpu::TextureViewDescriptor { mip_level_count: Some(0), ..Default::default() };
    let (_, error) = gpu.scoped(|| drop(texture.create_view(&empty))).await;
    if error.is_some_and(|error| error.to_string().contains("has been destroyed")) {
        return Err(Error::usage("the texture has been destroyed"));
    }
    Ok(())
}

/// A copy between a buffer and some rows of a slice, or the same rows of several.
#[derive(Clone)]
pub(super) struct RowCopy {
    pub slice: CheckedSlice,
    pub buffer: wgpu::Buffer,
    /// The byte of the buffer at which the rows start.
    pub offset: u64,
    pub first: u64,
    pub rows: u64,
}

impl RowCopy {
    /// A copy of every row of `slice`.
    pub fn whole(slice: CheckedSlice, buffer: &wgpu::Buffer, offset: u64) -> Self {
        Self { first: 0, rows: slice.staged.rows, slice, buffer: buffer.clone(), offset }
    }

    /// From the buffer into the texture.
    pub fn write(&self, encoder: &mut wgpu::CommandEncoder) {
        encoder.copy_buffer_to_texture(self.in_buffer(0), self.in_texture(), self.size());
    }

    /// From the texture into the buffer.
    pub fn read(&self, encoder: &mut wgpu::CommandEncoder) {
        let Some(relay) = &self.slice.relay else {
            return encoder.copy_texture_to_buffer(
                self.in_texture(),
                self.in_buffer(0),
                self.size(),
            );
        };
        let (mut source, size) = (self.in_texture(), self.slice.extent(self.rows));
        for layer in 0..self.slice.layers {
            encoder.copy_texture_to_texture(source, relay.as_image_copy(), size);
            encoder.copy_texture_to_buffer(relay.as_image_copy(), self.in_buffer(layer), size);
            source.origin.z += 1;
        }
    }

    fn size(&self) -> Extent3d {
        Extent3d { depth_or_array_layers: self.slice.layers, ..self.slice.extent(self.rows) }
    }

    /// The buffer's side of the copy, from the copy's layer number `layer` on.
    fn in_buffer(&self, layer: u32) -> wgpu::TexelCopyBufferInfo<'_> {
        let pitch = self.slice.staged.pitch;
        let layout = wgpu::TexelCopyBufferLayout {
            offset: self.offset + u64::from(layer) * self.rows * pitch,
            bytes_per_row: Some(pitch as u32),
            rows_per_image: Some(self.rows as u32),
        };
        wgpu::TexelCopyBufferInfo { buffer: &self.buffer, layout }
    }

    fn in_texture(&self) -> wgpu::TexelCopyTextureInfo<'_> {
        let CheckedSlice { texture, level, layer, top, .. } = &self.slice;
        let origin =
            wgpu::Origin3d { x: 0, y: top + self.slice.extent(self.first).height, z: *layer };
        wgpu::TexelCopyTextureInfo { mip_level: *level, origin, ..texture.as_image_copy() }
    }
}
