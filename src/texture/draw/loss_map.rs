//! A picture of where a conversion lost something: the image, dimmed, with marks on it.

use std::ops::RangeInclusive;

use super::{Drawing, new_cells, tone_curve};
use crate::converter::widen;
use crate::cpu::reference::{self, Converted};
use crate::cpu::simd::InstructionSet;
use crate::parallel;
use crate::spec::notice::NoticeKind;
use crate::spec::{
    Encoding, Format, Options, PackedColour, Packing, Result, Rounding, Setting, message,
};
use crate::texture::channels::place;
use crate::texture::{Context, Image, Origin, OutputImage, Surface, Window};

/// The longer side of the picture lies between these, so that it fits a screen.
const SIDES: [u64; 2] = [512, 2048];

/// Underflow, NaN and overflow, in the order in which they are painted.
const COLOURS: [[u8; 3]; 3] = [[0, 220, 255], [255, 230, 0], [255, 30, 30]];

/// Up to this many marks of a kind get a ring each, so that the eye finds them.
const FEW: usize = 100;
const RING_RADIUS: i64 = 12;

/// The values that are searched for losses together.
const STRETCH: usize = 256;

/// One or more pixels of the image.
#[derive(Clone, Copy, Default, bytemuck::Zeroable)]
struct Cell {
    colour: [u8; 3],
    marks: [bool; 3],
}

impl Cell {
    fn mark(&mut self, bits: u64, from: Format, result: Converted) {
        let nan = bits & !from.sign_bit() >= from.first_nan();
        for (mark, lost) in self.marks.iter_mut().zip([result.underflowed, nan, result.overflowed])
        {
            *mark |= lost;
        }
    }
}

pub(crate) struct LossMap {
    cells: Vec<Cell>,
    columns: u64,
    /// The side of a cell in pixels of the image, and in pixels of the map.
    shrink: u64,
    grow: u64,
    /// One image, and how many of them are shown: the faces of a new cube lie in two rows.
    image: Window,
    shown: u64,
    /// Where the rows that are added start.
    start: [u64; 2],
}

impl LossMap {
    pub fn new(context: &mut Context<'_>, outputs: &[OutputImage]) -> Result<Self> {
        let image = &outputs[0].image;
        let [across, down] = if image.edits.cube { [3, 2] } else { [1, 1] };
        if outputs.len() > 1 || image.slices(0) > across * down {
            let advice = match outputs.len() {
                2.. => message!("choose another with ", Setting::Part),
                _ if context.is_array => message!("inspect another by itself"),
                _ => message!("choose another with ", Setting::Layer),
            };
            let warning = message!("the loss map shows the first image alone: ", advice);
            context.notices.warn(NoticeKind::LeftOut, warning);
        }
        let image = Window::of(image.levels[0]);
        let (width, height) = (across * image.width, down * image.height);
        let shrink = width.max(height).div_ceil(SIDES[1]);
        let (columns, rows) = (width.div_ceil(shrink), height.div_ceil(shrink));
        let cells = new_cells(context, columns * rows)?;
        let grow = SIDES[0].div_ceil(columns.max(rows));
        Ok(Self { cells, columns, shrink, grow, image, shown: across * down, start: [0; 2] })
    }

    /// Prepares for the rows of `surface` from `top` on. Returns `None` if the map does not show
    /// them.
    pub fn move_to(&mut self, surface: Surface, top: u32) -> Option<&mut Self> {
        let (Surface { image, level, slice }, Window { width, height, .. }) = (surface, self.image);
        self.start = [slice % 3 * width, slice / 3 * height + u64::from(top)];
        (image == 0 && level == 0 && slice < self.shown).then_some(self)
    }

    /// The cell of a pixel of those rows, and whether that pixel gives the cell its colour.
    fn cell(&mut self, index: usize) -> &mut Cell {
        let x = self.start[0] + index as u64 % self.image.width;
        let y = self.start[1] + index as u64 / self.image.width;
        &mut self.cells[(y / self.shrink * self.columns + x / self.shrink) as usize]
    }

    /// Marks what packing loses of interleaved red, green and blue.
    pub fn add_texels(
        &mut self,
        options: &Options,
        texels: &[u8],
        from: Format,
        packing: PackedColour,
    ) {
        /// Both packed formats hold these, and `rgb9e5` holds channels within this ratio of each other.
        const HELD: RangeInclusive<f64> = 1.0 / 8192.0..=64512.0;
        const RATIO: f64 = 128.0;
        let size = Packing::CHANNELS * from.size();
        let mut wide = [[0f64; Packing::CHANNELS]; 1024];
        for (start, texels) in (0..).step_by(wide.len()).zip(texels.chunks(size * wide.len())) {
            let wide = &mut wide[..texels.len() / size];
            widen(texels, from, bytemuck::cast_slice_mut(wide), Format::F64);
            for (index, (texel, wide)) in (start..).zip(texels.chunks_exact(size).zip(&*wide)) {
                let least = (wide[0] + wide[1] + wide[2]) / RATIO;
                if wide.iter().all(|value| *value >= least && HELD.contains(value) || *value == 0.0)
                {
                    continue;
                }
                let texel = [0, 1, 2].map(|channel| from.load(&texel[channel * from.size()..]));
                let (_, results) = reference::packing::pack(texel, from, packing, options);
                let cell = self.cell(index);
                texel
                    .into_iter()
                    .zip(results)
                    .for_each(|(bits, result)| cell.mark(bits, from, result));
            }
        }
    }

    /// Takes in the input's `planes`, which hold whole rows.
    pub fn add(
        &mut self,
        context: &Context<'_>,
        output: &OutputImage,
        input: &Image,
        planes: &[Vec<u8>],
    ) {
        let coloured = |lane: usize| {
            input.channels.iter().position(|channel| place(&channel.name) == Some(lane))
        };
        let grey = output.origins[0];
        let shown =
            [0, 1, 2].map(|lane| coloured(lane).filter(|_| planes.len() > 1).map(Origin::Channel));
        let shown = if shown == [None; 3] { [Some(grey); 3] } else { shown };

        let float =
            |channel: usize| Some((&planes[channel][..], input.channels[channel].sample.format()?));
        let colours = shown.map(|origin| match origin {
            Some(Origin::Channel(channel)) => float(channel),
            _ => None,
        });
        self.add_colours(colours, context.budget.threads);

        let channels = output.formats.iter().enumerate();
        let rounded = channels.filter_map(|(channel, &to)| Some((float(channel)?, to?)));
        let drops_sign = context.to == Encoding::Bc6h;
        let doubtful = parallel::map(context.budget.threads, rounded, |((plane, from), to)| {
            (plane, from, to, doubtful_stretches(plane, from, to, drops_sign))
        });
        for (plane, from, to, stretches) in doubtful {
            let (is_safe, values) = (is_safe(from, to, drops_sign), plane.len() / from.size());
            for index in stretches.into_iter().flat_map(|start| start..values.min(start + STRETCH))
            {
                let bits = from.load(&plane[index * from.size()..]);
                if is_safe(bits) {
                    continue;
                }
                let mut result = reference::convert(bits, from, to, &context.wanted.options);
                if drops_sign
                    && (from.sign_bit() + 1..from.sign_bit() + from.infinity()).contains(&bits)
                {
                    // The encoder makes a negative value zero.
                    (result.underflowed, result.overflowed) = (true, false);
                }
                self.cell(index).mark(bits, from, result);
            }
        }
    }

    /// Colours each cell by its top left pixel, at half the brightness so that the marks stand out.
    fn add_colours(&mut self, colours: [Option<(&[u8], Format)>; 3], threads: usize) {
        let Some(&(plane, format)) = colours.iter().flatten().next() else { return };
        let [width, shrink, left, top] =
            [self.image.width, self.shrink, self.start[0], self.start[1]].map(|it| it as usize);
        let (bottom, tone) = (top + plane.len() / format.size() / width, tone_curve());
        let lines = self.cells.chunks_mut(self.columns as usize).enumerate();
        let lines = lines.take(bottom.div_ceil(shrink)).skip(top.div_ceil(shrink));
        parallel::map(threads, lines, |(cell_row, cells)| {
            let (mut values, first) = (vec![0f32; width], left.div_ceil(shrink));
            for (lane, colour) in colours.iter().enumerate() {
                let Some((plane, format)) = *colour else { continue };
                let row = &plane[(cell_row * shrink - top) * width * format.size()..];
                let floats = bytemuck::cast_slice_mut(&mut values);
                widen(&row[..width * format.size()], format, floats, Format::F32);
                let values = values.iter().skip(first * shrink - left).step_by(shrink);
                for (cell, &value) in cells.iter_mut().skip(first).zip(values) {
                    cell.colour[lane] = (tone(value) * 128.0) as u8;
                }
            }
        });
    }

    pub fn draw(&self) -> Drawing {
        let (columns, grow) = (self.columns as i64, self.grow as i64);
        let (width, height) = (columns * grow, self.cells.len() as i64 / columns * grow);
        let pixels = self.cells.iter().map(|cell| cell.colour).collect();
        let mut pixels =
            Drawing { pixels, width: columns as u32 }.enlarged([grow as usize; 2]).pixels;

        for (kind, colour) in COLOURS.into_iter().enumerate() {
            let marked: Vec<i64> = (0..)
                .zip(&self.cells)
                .filter(|(_, cell)| cell.marks[kind])
                .map(|(index, _)| index)
                .collect();
            let pen = pen(grow, marked.len() <= FEW);
            for index in marked {
                for &(right, down) in &pen {
                    let (x, y) = (index % columns * grow + right, index / columns * grow + down);
                    if (0..width).contains(&x) && (0..height).contains(&y) {
                        pixels[(y * width + x) as usize] = colour;
                    }
                }
            }
        }

        Drawing { pixels, width: width as u32 }
    }
}

/// The pixels of one mark, from the top left of its cell: the cell, at least 3 x 3, and its ring.
fn pen(grow: i64, ringed: bool) -> Vec<(i64, i64)> {
    let margin = i64::from(grow < 3);
    let radius = RING_RADIUS + grow;
    let offsets = -radius..radius + grow;
    let painted = |&(x, y): &(i64, i64)| {
        let distance = ((x - grow / 2).pow(2) + (y - grow / 2).pow(2)).isqrt();
        [x, y].iter().all(|at| (-margin..grow + margin).contains(at))
            || ringed && (radius - 2..radius).contains(&distance)
    };
    offsets.clone().flat_map(|y| offsets.clone().map(move |x| (x, y))).filter(painted).collect()
}

/// Gives a test of whether a value surely loses nothing but precision: it is zero, or normal in both
/// formats.
fn is_safe(from: Format, to: Format, drops_sign: bool) -> impl Fn(u64) -> bool {
    let in_source = |bits: u64, rounding: Rounding| {
        reference::convert(bits, to, from, &Options::default().rounding(rounding)).bits
    };
    let low = in_source(to.min_normal(), Rounding::Up).max(from.min_normal());
    let high = in_source(to.max_finite(), Rounding::TowardZero).min(from.max_finite());
    let ignored = if drops_sign { 0 } else { from.sign_bit() };
    move |bits| (low..=high).contains(&(bits & !ignored)) | (bits & !ignored == 0)
}

/// The first index of each stretch of a plane that has a value which is not safe.
fn doubtful_stretches(plane: &[u8], from: Format, to: Format, drops_sign: bool) -> Vec<usize> {
    fn all<const SIZE: usize>(values: &[u8], is_safe: impl Fn(u64) -> bool) -> bool {
        values.as_chunks::<SIZE>().0.iter().fold(true, |all, value| {
            let mut bytes = [0; 8];
            bytes[..SIZE].copy_from_slice(value);
            all & is_safe(u64::from_le_bytes(bytes))
        })
    }
    let is_safe = &is_safe(from, to, drops_sign);
    let is_doubtful = |(_, values): &(usize, &[u8])| !match from.size() {
        1 => all::<1>(values, is_safe),
        2 => all::<2>(values, is_safe),
        4 => all::<4>(values, is_safe),
        _ => all::<8>(values, is_safe),
    };
    let stretches = (0..).step_by(STRETCH).zip(plane.chunks(STRETCH * from.size()));
    InstructionSet::best().run_floats(
        #[inline(always)]
        || stretches.filter(is_doubtful).map(|(start, _)| start).collect(),
    )
}
