//! One image of a texture, and the copies between its rows and a buffer.

use wgpu::{Extent3d, TextureDimension, TextureFormat, TextureUsages};

use super::Gpu;
use super::plan::Grid;
use super::version::texture_descriptor;
use crate::spec::{Error, Format, Packing, Result, Side};

/// One 2D image of a texture: by default, the first layer of its largest level.
///
/// The texture is `R16Float`, `Rg16Float`, `Rgba16Float`, `Rg11b10Ufloat` or `Rgb9e5Ufloat`; or, to
/// be written, `Bc6hRgbUfloat`.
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
}

/// What `count` texels of a texture, or blocks of them, are to a kernel.
fn row_of(format: TextureFormat, count: u64) -> Result<Side> {
    Ok(match format {
        TextureFormat::R16Float => Side::packed(Format::F16, 1, count),
        TextureFormat::Rg16Float => Side::packed(Format::F16, 2, count),
        TextureFormat::Rgba16Float => Side::packed(Format::F16, 4, count),
        TextureFormat::Rg11b10Ufloat => Side::words(Packing::Rg11b10, count),
        TextureFormat::Rgb9e5Ufloat => Side::words(Packing::Rgb9e5, count),
        TextureFormat::Bc6hRgbUfloat => Side::packed(Packing::WORD, 4, count),
        other => {
            return Err(Error::usage(format!(
                "the texture format is {other:?}, not R16Float, Rg16Float, Rgba16Float, \
                 Rg11b10Ufloat, Rgb9e5Ufloat or Bc6hRgbUfloat"
            )));
        }
    })
}

/// A checked slice. No kernel writes a texture, since that would convert by the driver's rules:
/// its bits are copied from a buffer, or to one.
#[derive(Clone)]
pub(super) struct Surface {
    texture: wgpu::Texture,
    level: u32,
    layer: u32,
    /// The width and the height, in texels.
    pub size: [u32; 2],
    /// How its rows of blocks lie in a buffer that is copied. A block is one texel, unless the
    /// format is compressed.
    pub staged: Grid,
    /// A plain 2D texture through which it is read. wgpu's OpenGL back end copies nothing to a
    /// buffer from a cube or from a volume's later slices, and gives no error.
    relay: Option<wgpu::Texture>,
}

impl Surface {
    pub async fn for_writing(gpu: &Gpu, slice: TextureSlice<'_>) -> Result<Self> {
        check_not_destroyed(gpu, slice.texture).await?;
        let surface = Self::new(slice, TextureUsages::COPY_DST, "COPY_DST")?;
        let is_padded = surface.staged.pitch != surface.staged.row.bytes().end;
        if gpu.info().backend == wgpu::Backend::Gl && is_padded && surface.is_compressed() {
            return Err(Error::usage(format!(
                "wgpu's OpenGL back end copies BC6H only into a level whose width is a multiple of \
                 64, and this one's is {}: use another back end",
                surface.size[0]
            )));
        }
        Ok(surface)
    }

    pub async fn for_reading(gpu: &Gpu, slice: TextureSlice<'_>) -> Result<Self> {
        check_not_destroyed(gpu, slice.texture).await?;
        let surface = Self::new(slice, TextureUsages::COPY_SRC, "COPY_SRC")?;
        let on_gl = gpu.info().backend == wgpu::Backend::Gl;
        if surface.is_compressed() {
            return Err(Error::usage("a BC6H texture can only be written: sample it to read it"));
        }
        if on_gl && slice.texture.format() == TextureFormat::Rgb9e5Ufloat {
            return Err(Error::usage(
                "wgpu's OpenGL back end cannot copy out of an Rgb9e5Ufloat texture: sample it, \
                 or use another back end",
            ));
        }
        if !on_gl || slice.texture.depth_or_array_layers() == 1 {
            return Ok(surface);
        }
        let size = surface.extent(surface.staged.rows);
        let descriptor = texture_descriptor(slice.texture.format(), TextureDimension::D2, size);
        let relay = gpu.guarded(|| Ok(gpu.device().create_texture(&descriptor))).await?;
        Ok(Self { relay: Some(relay), ..surface })
    }

    fn new(slice: TextureSlice<'_>, usage: TextureUsages, flag: &str) -> Result<Self> {
        let TextureSlice { texture, level, layer } = slice;
        let refuse = |why: String| Err(Error::usage(why));
        let one = row_of(texture.format(), 1)?;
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
        let row = Side { count: width.div_ceil(block_width).into(), ..one };
        let pitch = row.bytes().end.next_multiple_of(wgpu::COPY_BYTES_PER_ROW_ALIGNMENT.into());
        let staged = Grid { row, rows: height.div_ceil(block_height).into(), pitch };
        let (texture, size) = (texture.clone(), [width, height]);
        Ok(Self { texture, level, layer, size, staged, relay: None })
    }

    pub fn is_compressed(&self) -> bool {
        self.texture.format().is_compressed()
    }

    pub fn channels(&self) -> u32 {
        if self.is_compressed() { Packing::CHANNELS as u32 } else { self.staged.row.channels() }
    }

    /// Checks that pixels of so many `channels` can go to this surface, or come from it.
    pub fn check_channels(&self, channels: u32) -> Result<()> {
        let own = self.channels();
        if channels == own || matches!((channels, own), (3, 4) | (4, 3)) {
            return Ok(());
        }
        let format = self.texture.format();
        Err(Error::usage(format!("{channels} channels do not fit the format {format:?}")))
    }

    /// The texels in so many rows of blocks.
    fn extent(&self, rows: u64) -> Extent3d {
        let (block_width, block_height) = self.texture.format().block_dimensions();
        let width = self.staged.row.count as u32 * block_width;
        Extent3d { width, height: rows as u32 * block_height, depth_or_array_layers: 1 }
    }
}

/// wgpu objects to a copy only in `Queue::submit`, where the error would be the host's. But it is
/// the first thing that it holds against a view, so ask for one that cannot be made.
async fn check_not_destroyed(gpu: &Gpu, texture: &wgpu::Texture) -> Result<()> {
    let empty = wgpu::TextureViewDescriptor { mip_level_count: Some(0), ..Default::default() };
    let (_, objection) = gpu.scoped(|| drop(texture.create_view(&empty))).await;
    if objection.is_some_and(|error| error.to_string().contains("has been destroyed")) {
        return Err(Error::usage("the texture has been destroyed"));
    }
    Ok(())
}

/// A copy between some rows of a surface and the start of a buffer.
pub(super) struct RowCopy {
    pub surface: Surface,
    pub buffer: wgpu::Buffer,
    pub first: u64,
    pub rows: u64,
}

impl RowCopy {
    /// From the buffer into the texture.
    pub fn write(&self, encoder: &mut wgpu::CommandEncoder) {
        let size = self.surface.extent(self.rows);
        encoder.copy_buffer_to_texture(self.in_buffer(), self.in_texture(), size);
    }

    /// From the texture into the buffer.
    pub fn read(&self, encoder: &mut wgpu::CommandEncoder) {
        let (mut source, size) = (self.in_texture(), self.surface.extent(self.rows));
        if let Some(relay) = &self.surface.relay {
            encoder.copy_texture_to_texture(source, relay.as_image_copy(), size);
            source = relay.as_image_copy();
        }
        encoder.copy_texture_to_buffer(source, self.in_buffer(), size);
    }

    fn in_buffer(&self) -> wgpu::TexelCopyBufferInfo<'_> {
        let bytes_per_row = Some(self.surface.staged.pitch as u32);
        let layout = wgpu::TexelCopyBufferLayout { offset: 0, bytes_per_row, rows_per_image: None };
        wgpu::TexelCopyBufferInfo { buffer: &self.buffer, layout }
    }

    fn in_texture(&self) -> wgpu::TexelCopyTextureInfo<'_> {
        let Surface { texture, level, layer, .. } = &self.surface;
        let origin = wgpu::Origin3d { x: 0, y: self.surface.extent(self.first).height, z: *layer };
        wgpu::TexelCopyTextureInfo { mip_level: *level, origin, ..texture.as_image_copy() }
    }
}
