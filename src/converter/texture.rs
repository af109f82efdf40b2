//! Textures from pixels in host memory: resizing, cubes, levels, packed colour and BC6H, with no file.

use std::ops::Range;

use super::Converter;
use super::filter::PlaneFilter;
use super::pack::ColourPacker;
use crate::blocking::block;
use crate::cpu;
use crate::cpu::census::census;
use crate::cpu::interleave::{deinterleave, interleave};
use crate::cpu::panorama::Projector;
use crate::spec::filter::Planes;
use crate::spec::filter::{Filter, Size, Slab, Substitutes, level_sizes, mean_format};
use crate::spec::{
    Counting, Error, Format, HostImage, MAX_SIDE, Options, Picture, Recipe, Report, Result,
    TextureOptions, resize, zeroed,
};

/// The texels that are rounded and encoded at a time.
const BAND_TEXELS: usize = 1 << 18;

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
    /// Level after level, the largest first, each with all its layers: wgpu's
    /// `TextureDataOrder::MipMajor`. Rows of texels or of blocks have no padding.
    pub bytes: Vec<u8>,
    /// Where each level lies in `bytes`.
    pub levels: Vec<Range<usize>>,
    /// `nans`, `infinities` and `max_magnitude` are the image's. The other counts are those of the
    /// rounding, over all levels.
    pub report: Report,
}

impl std::fmt::Debug for HostTexture {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("HostTexture")
            .field("size", &[self.width, self.height, self.depth])
            .field("layers", &self.layers)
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
        image.check()?;
        let channels = match (wanted.packing(), image.channels) {
            (None, channels) => channels as usize,
            (Some(_), 3 | 4) => 3,
            (Some(packing), channels) => {
                let refusal =
                    format!("{packing} needs 3 or 4 channels, and the image has {channels}");
                return Err(Error::usage(refusal));
            }
        };
        let input = Level {
            size: image.size(),
            layers: image.layers as usize,
            format: mean_format([image.format]),
            channels,
            values: Values::Borrowed(image),
        };
        let substitutes =
            Substitutes::new(&wanted.options, wanted.to.unwrap_or(Format::F16.into()));
        let reshaped = self.reshape(&input, wanted, substitutes).await?;
        let largest = reshaped.as_ref().unwrap_or(&input);
        let mut smaller = Vec::new();
        if wanted.mips {
            let filter = Filter::levels(largest.size, wanted.cube.is_some());
            let filter = PlaneFilter::new(&filter, (input.format, channels), substitutes, false)?;
            let read = &mut |slab: &Slab, planes: &mut Planes| largest.read(slab, planes);
            let levels = filter.levels(self, 0..largest.layers, read).await?;
            let sizes = level_sizes(largest.size).into_iter().skip(1);
            smaller.extend(sizes.zip(levels).map(|(size, planes)| largest.with(size, planes)));
        }

        let levels: Vec<&Level<'_>> = [largest].into_iter().chain(&smaller).collect();
        let mut texture = self.encode(&levels, wanted).await?;
        if reshaped.is_some() || !smaller.is_empty() {
            texture.report = texture.report.with_input(input.census()?);
        }
        Ok(texture)
    }

    /// Level 0, if it is not the input as it is.
    async fn reshape<'a>(
        &self,
        input: &Level<'a>,
        wanted: &TextureOptions,
        substitutes: Substitutes,
    ) -> Result<Option<Level<'a>>> {
        let Level { size: [width, height, depth], format, channels, layers, .. } = *input;
        let read = &mut |slab: &Slab, planes: &mut Planes| input.read(slab, planes);
        let checked = |side: u32| match (1..=MAX_SIDE).contains(&side) {
            true => Ok(side as usize),
            false => Err(Error::usage(format!("a side has 1 to {MAX_SIDE} texels, not {side}"))),
        };
        let to = match (wanted.resize, wanted.cube) {
            (None, None) => return Ok(None),
            (Some((width, height)), None) => [checked(width)?, checked(height.unwrap_or(0))?],
            (Some(_), Some(_)) => {
                return Err(Error::usage("a cube is not resized: give `cube` its side"));
            }
            (None, Some(side)) if (layers % 6, depth, width) == (0, 1, height) => {
                [side.map_or(Ok(width), checked)?; 2]
            }
            (None, Some(side))
                if (layers, depth) == (1, 1) && Projector::is_panorama(width, height) =>
            {
                let side = side.map_or(Ok(Projector::default_side(width)), checked)?;
                let bytes = side.saturating_mul(side).saturating_mul(6 * format.size());
                let mut faces = (0..channels).map(|_| zeroed(bytes)).collect::<Result<Planes>>()?;
                let projector = Projector { width, height, side, format, substitutes };
                projector.project(0..3, read, &mut faces, self.thread_limit()).await?;
                return Ok(Some(Level { layers: 6, ..input.with([side, side, 1], faces) }));
            }
            (None, Some(_)) => {
                return Err(Error::usage(format!(
                    "a cube needs one 2:1 panorama or six square faces, and the image has {layers} \
                     of {width} x {height} x {depth}"
                )));
            }
        };
        if to == [width, height] {
            return Ok(None);
        }
        let filter = Filter::resize(input.size, to, wanted.cube.is_some());
        let filter = PlaneFilter::new(&filter, (format, channels), substitutes, false)?;
        let all = Slab { slices: 0..layers * depth, rows: 0..to[1] };
        Ok(Some(input.with([to[0], to[1], depth], filter.rows(self, all, read).await?)))
    }

    /// Rounds `levels` once, to what is wanted.
    async fn encode(&self, levels: &[&Level<'_>], wanted: &TextureOptions) -> Result<HostTexture> {
        let (encoding, &Level { size, layers, format, channels, .. }) =
            (wanted.to.unwrap_or(Format::F16.into()), levels[0]);
        let stored_channels = if wanted.pad_to_four && channels == 3 { 4 } else { channels };
        let block = encoding.block();
        let block_bytes = block.bytes * encoding.format().map_or(1, |_| stored_channels);
        let bytes_of = |width: usize, rows: usize| {
            let blocks = width.div_ceil(block.extent[0]) * rows.div_ceil(block.extent[1]);
            blocks.saturating_mul(block_bytes)
        };
        let (mut ranges, mut total) = (Vec::new(), 0usize);
        for &&Level { size: [width, height, depth], .. } in levels {
            let start = total;
            total = total.saturating_add(bytes_of(width, height).saturating_mul(layers * depth));
            ranges.push(start..total);
        }

        let (mut bytes, mut report) = (zeroed(total)?, Report::default());
        let mut packer = wanted.packing().map(|it| ColourPacker::new(it, wanted.options, false));
        let (mut unwritten, mut planes) = (&mut bytes[..], Planes::new());
        for level in levels {
            for band in level.bands() {
                level.read(&band, &mut planes)?;
                let width = level.size[0];
                let target;
                (target, unwritten) = unwritten.split_at_mut(bytes_of(width, band.rows.len()));
                let colours = || ([0, 1, 2].map(|at| &planes[at][..]), format);
                report += match &mut packer {
                    None => {
                        let recipe = Recipe::new(
                            format,
                            encoding.format().unwrap_or(Format::F16),
                            &wanted.options,
                        );
                        let texel = (encoding.format().unwrap_or(Format::F16), stored_channels);
                        self.round_planes(&recipe, &planes, texel, target).await?
                    }
                    Some(packer) if encoding.is_compressed() => {
                        let report = packer.round_for_blocks(self, colours()).await?;
                        self.run(&Recipe::blocks(width), &packer.texels, target, Counting::Off)
                            .await?;
                        report
                    }
                    Some(packer) => packer.pack_words(self, colours(), target).await?,
                };
            }
        }
        let [width, height, depth] = size.map(|side| side as u32);
        Ok(HostTexture {
            width,
            height,
            depth,
            layers: layers as u32,
            bytes,
            levels: ranges,
            report,
        })
    }

    /// Converts `planes`, and interleaves them in texels of so many channels. Any further channel is 1.
    async fn round_planes(
        &self,
        recipe: &Recipe,
        planes: &Planes,
        (to, channels): (Format, usize),
        texels: &mut [u8],
    ) -> Result<Report> {
        let one = &to.one().to_le_bytes()[..to.size()];
        let mut results = vec![one.repeat(texels.len() / channels / to.size()); channels];
        let mut report = Report::default();
        for (plane, result) in planes.iter().zip(&mut results) {
            report += self.run(recipe, plane, result, Counting::On).await?;
        }
        let results: Vec<&[u8]> = results.iter().map(Vec::as_slice).collect();
        interleave(&results, to.size(), texels, self.thread_limit());
        Ok(report)
    }
}

/// The input, or one level that was made of it, before the rounding.
struct Level<'a> {
    size: Size,
    layers: usize,
    /// The format and the number of the planes that it is read as.
    format: Format,
    channels: usize,
    values: Values<'a>,
}

enum Values<'a> {
    Borrowed(HostImage<'a>),
    Made(Planes),
}

impl Level<'_> {
    /// The same layers at another size.
    fn with(&self, size: Size, planes: Planes) -> Self {
        Self { size, values: Values::Made(planes), ..*self }
    }

    /// All its rows in order, in bands that hold whole rows of blocks.
    fn bands(&self) -> impl Iterator<Item = Slab> + use<> {
        let [width, height, depth] = self.size;
        let count = BAND_TEXELS.div_ceil(width).next_multiple_of(Picture::BLOCK_SIDE);
        (0..self.layers * depth).flat_map(move |slice| {
            let rows = move |first: usize| first..height.min(first + count);
            (0..height)
                .step_by(count)
                .map(move |y| Slab { slices: slice..slice + 1, rows: rows(y) })
        })
    }

    fn read(&self, slab: &Slab, planes: &mut Planes) -> Result<()> {
        let [width, height, _] = self.size;
        let rows_of = |bytes_a_texel: usize, slice: usize| {
            let [start, end] = [slab.rows.start, slab.rows.end].map(|y| slice * height + y);
            start * width * bytes_a_texel..end * width * bytes_a_texel
        };
        planes.resize(self.channels, Vec::new());
        planes.iter_mut().for_each(Vec::clear);
        let mut stored = Planes::new();
        for slice in slab.slices.clone() {
            match &self.values {
                Values::Made(all) => {
                    for (plane, all) in planes.iter_mut().zip(all) {
                        plane.extend_from_slice(&all[rows_of(self.format.size(), slice)]);
                    }
                }
                Values::Borrowed(HostImage { bytes, format, channels, .. }) => {
                    let (channels, texels) = (*channels as usize, slab.rows.len() * width);
                    stored.resize(channels, Vec::new());
                    stored
                        .iter_mut()
                        .try_for_each(|plane| resize(plane, texels * format.size()))?;
                    let rows = &bytes[rows_of(channels * format.size(), slice)];
                    deinterleave(rows, format.size(), &mut stored);
                    let widen = Recipe::new(*format, self.format, &Options::default());
                    for (plane, stored) in planes.iter_mut().zip(&stored) {
                        let start = plane.len();
                        plane.resize(start + texels * self.format.size(), 0);
                        cpu::convert(&widen, stored, &mut plane[start..], Counting::Off, 1);
                    }
                }
            }
        }
        Ok(())
    }

    fn census(&self) -> Result<Report> {
        let (mut report, mut planes) = (Report::default(), Planes::new());
        for band in self.bands() {
            self.read(&band, &mut planes)?;
            report += planes.iter().map(|plane| census(plane, self.format)).sum();
        }
        Ok(report)
    }
}
