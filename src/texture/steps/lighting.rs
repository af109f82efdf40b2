//! Prefilters a sky for lighting: the levels of a specular cube, or a diffuse cube.

use std::collections::HashMap;
use std::ops::Range;

use super::cube::cube;
use super::means::{self, format_of_means};
use crate::converter::widen;
use crate::cpu::census::{census, negatives};
use crate::cpu::lighting::geometry::{Group, Level, Quadtree};
use crate::cpu::lighting::{Sky, TexelBatch};
use crate::spec::filter::{Planes, ReadSlab, Slab};
use crate::spec::notice::NoticeKind;
use crate::spec::{Error, Format, Lighting, Result, message, zeroed};
use crate::texture::channels::is_alpha;
use crate::texture::{Alpha, Context, Extent, Image, RowRequest, RowSource, Rows, Surface};

/// The side of the cube that is summed, unless a specular cube is given another.
const SKY_SIDE: u32 = 256;

/// The default side of a diffuse cube.
const DIFFUSE_SIDE: u32 = 32;

/// The bytes of red, green and blue as f32. Progress counts a blurred texel as this much.
const TEXEL_BYTES: u64 = 12;

/// Makes a cube of `input`, and prefilters it. `side` is `None` for the default.
pub(super) fn lighting<'s>(
    context: &mut Context<'_>,
    input: RowSource<'s>,
    lighting: Lighting,
    side: Option<u32>,
) -> Result<RowSource<'s>> {
    let (image, is_diffuse) = (&input.images[0], lighting == Lighting::Diffuse);
    let side = side.unwrap_or(if is_diffuse { DIFFUSE_SIDE } else { SKY_SIDE });
    lighting.check_side(side as usize)?;
    let sky_side = match (is_diffuse, image.slices(0)) {
        (false, _) => side,
        (true, 1) => SKY_SIDE,
        (true, _) => SKY_SIDE.min(image.levels[0].width),
    };
    let colours = colour_channels(image, lighting)?;
    let mut plain = image.clone();
    // Alpha is dropped, so it weighs no colour.
    if plain.meaning.alpha == Alpha::Straight {
        plain.meaning.alpha = Alpha::Unstated;
    }
    let input = RowSource::single(plain, NonNegative { input, colours });
    let sky = cube(context, input, Some(sky_side))?;
    let sky = means::begin(context, sky, lighting.setting(), context.converter.lighting_device())?;

    let lobes = lighting.lobes(side as usize);
    let mut image = Image { block_rows: 1, input_row: 0, ..sky.images[0].clone() };
    let first_blurred = usize::from(!is_diffuse);
    let square = |side: usize| Extent { width: side as u32, height: side as u32, depth: 1 };
    image.levels.truncate(first_blurred);
    image.levels.extend(lobes.iter().map(|lobe| square(lobe.side)));
    (image.meaning.lighting, image.meaning.alpha) = (Some(lighting), Alpha::Unstated);
    image.edits.levels = true;

    let blurred: u64 = image.levels[first_blurred..].iter().map(|level| level.area()).sum();
    let work = (blurred * TEXEL_BYTES).saturating_mul(image.items());
    context.progress.add_to_total(work);
    // The blurred levels; one sky, and that again while it is read or narrowed; and its seven trees.
    let trees = 7 * Quadtree::group_count(sky_side as usize) * size_of::<Group>();
    context.budget.spend(work);
    context.budget.spend(9 * sky.images[0].slice_bytes(0) + trees as u64);
    context.budget.spend(sky.memory(sky_side.into()));

    let (levels, held) = (lobes.into_iter().map(Level::new).collect(), HashMap::new());
    let step = Prefiltered { sky, lighting, colours, first_blurred, levels, tree: None, held };
    Ok(RowSource::single(image, step))
}

/// Forgets that an input was prefiltered, if a step has changed the image so that this is no longer
/// true.
pub(super) fn forget_if_changed(image: &mut Image) {
    let edits = image.edits;
    if edits.means || edits.flip || edits.layer || edits.level.is_some() {
        image.meaning.lighting = None;
    }
}

/// How many of the first channels hold light. At most one follows them, which is taken for alpha.
fn colour_channels(image: &Image, lighting: Lighting) -> Result<usize> {
    match &image.channels[..] {
        [_, last] | [_, _, last] if is_alpha(&last.name) => Ok(image.channels.len() - 1),
        channels if channels.len() <= 4 => Ok(channels.len().min(3)),
        channels => {
            let count = channels.len();
            let refusal =
                message!("has {count} channels, and ", lighting.setting(), " takes 1 to 4");
            Err(Error::unsupported(refusal))
        }
    }
}

/// Makes negative light 0 before any mean is taken, so that it darkens none of its neighbours.
struct NonNegative<'s> {
    input: RowSource<'s>,
    colours: usize,
}

impl Rows for NonNegative<'_> {
    async fn read(&mut self, context: &mut Context<'_>, wanted: RowRequest<'_>) -> Result<()> {
        let RowRequest { image, surface, rows, planes } = wanted;
        self.input.read(context, surface, rows, planes).await?;
        // An infinity that the options do not replace is left to be refused.
        let clamps = context.substitutes().for_infinity.is_finite();
        for (plane, channel) in planes.iter_mut().zip(&image.channels[..self.colours]) {
            let format = channel.sample.format();
            let Some(format) = format.filter(|&it| !negatives(plane, it).is_empty()) else {
                continue;
            };
            let most = if clamps { format.first_nan() - 1 } else { format.max_finite() };
            for value in plane.chunks_exact_mut(format.size()) {
                if (format.sign_bit()..=format.sign_bit() + most).contains(&format.load(value)) {
                    value.fill(0);
                }
            }
            let warning = "it has negative values, which count as 0: light is not negative";
            context.notices.warn(NoticeKind::ValuesChanged, warning);
        }
        Ok(())
    }

    fn blocks(&mut self, _: &Image, surface: Surface, rows: Range<u32>) -> Result<Option<Vec<u8>>> {
        self.input.blocks(surface, rows)
    }

    fn memory(&self, rows: u64) -> u64 {
        self.input.memory(rows)
    }
}

/// All the blurred levels of a cube are made when one is first read, and dropped after the last.
struct Prefiltered<'s> {
    sky: RowSource<'s>,
    lighting: Lighting,
    colours: usize,
    /// The levels before this one are the sky's own.
    first_blurred: usize,
    levels: Vec<Level>,
    /// The tree is made at its first use, once the work is known to fit in memory.
    tree: Option<Quadtree>,
    held: HashMap<u64, Blurred>,
}

/// The blurred levels of one cube.
struct Blurred {
    /// A plane of f32 for each colour, level after level and face after face.
    planes: Planes,
    unread_bytes: usize,
}

impl Prefiltered<'_> {
    /// Makes the alpha of `planes` 1, with a warning if it was not.
    fn make_opaque(&self, context: &mut Context<'_>, planes: &mut Planes) {
        let Some(alpha) = planes.get_mut(self.colours) else { return };
        let (sky, mut was_opaque) = (&self.sky.images[0], true);
        let format = format_of_means(sky);
        for value in alpha.chunks_exact_mut(format.size()) {
            was_opaque &= format.load(value) == format.one();
            value.copy_from_slice(&format.one().to_le_bytes()[..format.size()]);
        }
        if !was_opaque && sky.meaning.alpha != Alpha::Opaque {
            let warning = message!(
                "its alpha is not 1 everywhere and is dropped, since the cubes of ",
                self.lighting.setting(),
                " hold light alone"
            );
            context.notices.warn(NoticeKind::LeftOut, warning);
        }
    }

    /// The colours of the sky of a `cube`, as planes of f32.
    async fn read_sky(&mut self, context: &mut Context<'_>, cube: u64) -> Result<Planes> {
        let (image, first, mut planes) = (&self.sky.images[0], 6 * cube as usize, Planes::new());
        let (format, side) = (format_of_means(image), image.levels[0].height as usize);
        let faces = Slab { slices: first..first + 6, rows: 0..side };
        self.sky.slabs(context).read(&faces, &mut planes).await?;
        self.make_opaque(context, &mut planes);
        planes.truncate(self.colours);
        for plane in planes.iter_mut().filter(|_| format != Format::F32) {
            if census(plane, format).max_magnitude > f32::MAX.into() {
                let why = message!(self.lighting.setting(), " takes no light that f32 cannot hold");
                return Err(Error::unsupported(why));
            }
            let mut floats = zeroed(plane.len() / 2)?;
            widen(plane, format, &mut floats, Format::F32);
            *plane = floats;
        }
        Ok(planes)
    }

    async fn blur(&mut self, context: &mut Context<'_>, cube: u64) -> Result<Blurred> {
        let colours = self.read_sky(context, cube).await?;
        let side = self.sky.images[0].levels[0].width as usize;
        let tree = self.tree.get_or_insert_with(|| Quadtree::new(side));
        // A sky of fewer than three colours repeats its last.
        let planes = [0, 1, 2].map(|channel| &colours[channel.min(self.colours - 1)][..]);
        let sky = Sky { planes, for_infinity: Sky::largest(context.to) };
        let mut prefilter = context.converter.prefilter(tree, &self.levels, sky);

        let parts = TexelBatch::all(&self.levels);
        let bytes = parts.last().map_or(0, |last| last.texels.end * size_of::<f32>());
        let mut planes = colours.iter().map(|_| zeroed(bytes)).collect::<Result<Planes>>()?;
        for part in &parts {
            let texels = prefilter.texels(part).await?;
            if context.verify {
                prefilter.verify(part, &texels)?;
            }
            for (channel, plane) in planes.iter_mut().enumerate() {
                let values = plane.as_chunks_mut().0[part.texels.clone()].iter_mut();
                values
                    .zip(&texels)
                    .for_each(|(value, texel)| *value = texel[channel].to_le_bytes());
            }
            context.progress.advance(texels.len() as u64 * TEXEL_BYTES)?;
        }
        // `Device::Auto` may have moved to a GPU meanwhile.
        if let Some(step) = context.steps.last_mut() {
            step.device = context.converter.lighting_device();
        }
        Ok(Blurred { planes, unread_bytes: bytes })
    }
}

impl Rows for Prefiltered<'_> {
    async fn read(&mut self, context: &mut Context<'_>, wanted: RowRequest<'_>) -> Result<()> {
        let RowRequest { image, surface: surface @ Surface { level, slice, .. }, rows, planes } =
            wanted;
        if level < self.first_blurred {
            self.sky.read(context, surface, rows, planes).await?;
            self.make_opaque(context, planes);
            return Ok(());
        }
        let mut blurred = match self.held.remove(&(slice / 6)) {
            Some(blurred) => blurred,
            None => self.blur(context, slice / 6).await?,
        };
        let (format, extent) = (format_of_means(image), image.levels[level]);
        let above: u64 = image.levels[self.first_blurred..level].iter().map(|it| it.area()).sum();
        let face = (6 * above + slice % 6 * extent.area()) as usize;
        let at = |y: u32| (face + (y * extent.width) as usize) * size_of::<f32>();
        let bytes = at(rows.start)..at(rows.end);
        for (plane, colour) in planes.iter_mut().zip(&blurred.planes) {
            widen(&colour[bytes.clone()], Format::F32, plane, format);
        }
        if let Some(alpha) = planes.get_mut(self.colours) {
            let one = &format.one().to_le_bytes()[..format.size()];
            alpha.chunks_exact_mut(one.len()).for_each(|value| value.copy_from_slice(one));
        }
        blurred.unread_bytes = blurred.unread_bytes.saturating_sub(bytes.len());
        if blurred.unread_bytes > 0 {
            self.held.insert(slice / 6, blurred);
        }
        Ok(())
    }

    fn blocks(&mut self, _: &Image, surface: Surface, rows: Range<u32>) -> Result<Option<Vec<u8>>> {
        if surface.level < self.first_blurred { self.sky.blocks(surface, rows) } else { Ok(None) }
    }
}
