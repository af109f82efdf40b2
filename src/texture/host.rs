//! Textures from pixels in host memory: resizing, cubes, levels, packed colour and BC6H, with no file.

use std::ops::Range;

use super::steps::{self, Inputs, StepInput};
use super::{
    Bands, Channel, Compression, Context, Extent, Image, Interleaved, Origin, OutputImage, RGBA,
    RowSource, Sample,
};
use crate::blocking::block;
use crate::converter::Converter;
use crate::spec::harm::{Holder, HolderKind, Rounded, Verdict, Widths, judge};
use crate::spec::memory::Budget;
use crate::spec::notice::{Notice, Notices};
use crate::spec::progress::Progress;
use crate::spec::{
    Encoding, Error, Format, HostImage, Packing, Report, Result, TextureOptions, zeroed,
};

/// A texture in host memory, ready to upload. [`Converter::make_texture`] has an example.
#[derive(Clone)]
#[non_exhaustive]
pub struct HostTexture {
    /// The width of level 0. Each further level halves every side, rounding down, to at least 1.
    pub width: u32,
    /// The height of level 0.
    pub height: u32,
    /// The depth of level 0, which is 1 unless this is a volume.
    pub depth: u32,
    /// The layers, of which a cube has six.
    pub layers: u32,
    /// How the texels are stored.
    pub encoding: Encoding,
    /// The channels of a texel. Packed colour and BC6H have three.
    pub channels: u32,
    /// Level after level, the largest first, each with all its layers: wgpu's
    /// `TextureDataOrder::MipMajor`. Rows of texels or of blocks have no padding.
    pub bytes: Vec<u8>,
    /// Where each level lies in `bytes`.
    pub levels: Vec<Range<usize>>,
    /// `nans`, `infinities` and `max_magnitude` are the image's. The other counts are those of the
    /// rounding, over all levels.
    pub report: Report,
    /// The error of the blocks, if the texture is BC6H.
    pub compression: Option<Compression>,
    /// What you should be warned of, such as negative values that packed colour made zero.
    pub notices: Vec<Notice>,
}

#[cfg(feature = "_wgpu")]
impl HostTexture {
    /// The texture's format. It is an error if wgpu has none, as for three channels of floats: see
    /// [`TextureOptions::pad_to_four`].
    pub fn format(&self) -> Result<wgpu::TextureFormat> {
        crate::gpu::format_of(self.encoding, self.channels)
    }

    /// What `create_texture_with_data` needs beside `bytes` and `TextureDataOrder::MipMajor`.
    pub fn descriptor(
        &self,
        usage: wgpu::TextureUsages,
    ) -> Result<wgpu::TextureDescriptor<'static>> {
        let (dimension, depth_or_array_layers) = match (self.depth, self.layers) {
            (1, layers) => (wgpu::TextureDimension::D2, layers),
            (depth, 1) => (wgpu::TextureDimension::D3, depth),
            _ => return Err(Error::usage("wgpu has no arrays of 3D textures")),
        };
        let size = wgpu::Extent3d { width: self.width, height: self.height, depth_or_array_layers };
        let one_level = crate::gpu::texture_descriptor(self.format()?, dimension, size);
        Ok(wgpu::TextureDescriptor {
            mip_level_count: self.levels.len() as u32,
            usage,
            ..one_level
        })
    }
}

impl std::fmt::Debug for HostTexture {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("HostTexture")
            .field("size", &[self.width, self.height, self.depth])
            .field("layers", &self.layers)
            .field("encoding", &self.encoding)
            .field("levels", &self.levels)
            .field("report", &self.report)
            .finish_non_exhaustive()
    }
}

impl Converter {
    /// Makes a texture of borrowed pixels: resized or made a cube, with levels, and rounded once to
    /// floats, packed colour or BC6H. The bytes are those that a file would get, on every device.
    ///
    /// The projection of a panorama runs on the CPU, and all else on this converter's device.
    ///
    /// ```
    /// use halfpipe::{Converter, Device, HostImage, Packing, TextureOptions};
    ///
    /// let pixels = vec![0.5f32; 64 * 32 * 3];
    /// let panorama = HostImage::new(&pixels, 64, 32, 3);
    /// let wanted = TextureOptions::default().cube(None).mips(true).pack(Packing::Rgb9e5);
    /// let cube = Converter::new(Device::Auto)?.make_texture(panorama, &wanted)?;
    /// assert_eq!((cube.width, cube.layers, cube.levels.len()), (16, 6, 5));
    /// assert_eq!(cube.bytes[cube.levels[0].clone()].len(), 6 * 16 * 16 * 4);
    /// # Ok::<(), halfpipe::Error>(())
    /// ```
    pub fn make_texture(
        &self,
        image: HostImage<'_>,
        wanted: &TextureOptions,
    ) -> Result<HostTexture> {
        block(self.make_texture_async(image, wanted))
    }

    /// [`make_texture`](Self::make_texture), without blocking on the GPU.
    pub async fn make_texture_async(
        &self,
        image: HostImage<'_>,
        wanted: &TextureOptions,
    ) -> Result<HostTexture> {
        let mut widths = Widths::default();
        loop {
            let to = widths.all.map(Encoding::from).or(wanted.to).unwrap_or(Format::F16.into());
            let mut notices = Notices::default();
            let (texture, parts) = self.attempt_texture(image, (*wanted, to), &mut notices).await?;
            let holder = Holder {
                kind: HolderKind::OneType,
                formats: &[Format::F16, Format::F32, Format::F64],
            };
            if judge(&parts, holder, wanted, &mut widths, &mut notices)? == Verdict::Done {
                return Ok(HostTexture { notices: notices.0, ..texture });
            }
        }
    }

    /// Makes the texture in the encoding `to`, whatever harm that does.
    async fn attempt_texture(
        &self,
        image: HostImage<'_>,
        (wanted, to): (TextureOptions, Encoding),
        notices: &mut Notices,
    ) -> Result<(HostTexture, Vec<Rounded>)> {
        let channels = match (to.packing(), image.channels) {
            (None, channels) => channels as usize,
            (Some(_), 3 | 4) => Packing::CHANNELS,
            (Some(packing), channels) => {
                let refusal =
                    format!("{packing} needs 3 or 4 channels, and the image has {channels}");
                return Err(Error::usage(refusal));
            }
        };
        let choose_channels = &|_: &[Channel]| Ok((0..channels).collect());
        let open = &|_: &mut Context<'_>, _| {
            let (source, corrections) = (image.into_source()?, Default::default());
            Ok(StepInput { source, images: vec![0], choose_channels, corrections })
        };

        let mut ignore_progress = |_, _| {};
        let budget = Budget::new(Some(u64::MAX), self.thread_limit());
        let progress = Progress::new(&mut ignore_progress, None);
        let mut context = Context::new(self, (wanted, to), budget, progress, notices);
        let source = steps::apply(&mut context, Inputs { paths: &[], open }).await?;

        let mut origins: Vec<Origin> = (0..channels).map(Origin::Channel).collect();
        origins.extend((wanted.pad_to_four && channels == 3).then_some(Origin::One));
        let formats = vec![to.format(); channels];
        let outputs = [OutputImage::new(&mut context, &source.images[0], origins, formats)?];
        let mut bands = Bands::new(context, source, &outputs);
        let (bytes, levels) = collect(&mut bands).await?;
        let encoded = bands.finish()?;

        let [OutputImage { image, origins, .. }] = &outputs;
        let Extent { width, height, depth } = image.levels[0];
        let texture = HostTexture {
            width,
            height,
            depth,
            layers: image.items() as u32,
            encoding: to,
            channels: origins.len() as u32,
            bytes,
            levels,
            report: encoded.parts.iter().map(|part| part.report).sum(),
            compression: encoded.compression,
            notices: Vec::new(),
        };
        Ok((texture, encoded.parts))
    }
}

/// All the bytes of the first image, level after level, and where each level lies among them.
async fn collect(bands: &mut Bands<'_>) -> Result<(Vec<u8>, Vec<Range<usize>>)> {
    let image = &bands.outputs[0].image;
    let (mut bytes, mut levels) = (zeroed(image.bytes())?, Vec::<Range<usize>>::new());
    for level in 0..image.levels.len() {
        let start = levels.last().map_or(0, |above| above.end);
        levels.push(start..start + image.level_bytes(level) as usize);
    }
    for surface in image.surfaces_by_item() {
        let mut at = levels[surface.level].start
            + (surface.slice * image.slice_bytes(surface.level)) as usize;
        for rows in bands.split(surface, image.block_side()) {
            let pixels = bands.read_pixels(surface, rows).await?;
            bytes[at..][..pixels.len()].copy_from_slice(pixels);
            at += pixels.len();
        }
    }
    Ok((bytes, levels))
}

impl<'a> HostImage<'a> {
    /// Makes these pixels a source of rows. The channels get the names that an array in a file
    /// would get.
    pub(crate) fn into_source(self) -> Result<RowSource<'a>> {
        self.check()?;
        let name = |index: usize| match self.channels {
            1 => "Y".to_owned(),
            2..=4 => RGBA[index].to_owned(),
            _ => format!("{index:07}"),
        };
        let channel = |index| Channel::new(&name(index), Sample::Float(self.format), index);
        let extent = Extent { width: self.width, height: self.height, depth: self.depth };
        let image = Image {
            channels: (0..self.channels as usize).map(channel).collect(),
            dimensions: if self.depth > 1 { 3 } else { 2 },
            layers: Some(self.layers).filter(|&layers| layers > 1),
            ..Image::new(&[], self.format, extent)
        };
        Ok(RowSource::single(image, Interleaved(self.bytes)))
    }
}
