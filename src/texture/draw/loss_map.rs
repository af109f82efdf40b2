//! A picture of where a conversion lost something: the image, dimmed, with marks on it.

use super::{Drawing, tone};
use crate::cpu::reference::{self, Converted};
use crate::spec::notice::NoticeKind;
use crate::spec::{Encoding, Format, Options, PackedColour, Packing, Setting, message};
use crate::texture::channels::place;
use crate::texture::{Context, Image, Origin, OutputImage, Sample, Surface, Window};

/// The longer side of the picture lies between these, so that it fits a screen.
const SIDES: [u64; 2] = [512, 2048];

/// Underflow, NaN and overflow, in the order in which they are painted.
const COLOURS: [[u8; 3]; 3] = [[0, 220, 255], [255, 230, 0], [255, 30, 30]];

/// Up to this many marks of a kind get a ring each, so that the eye finds them.
const FEW: usize = 100;
const RING_RADIUS: i64 = 12;

/// One or more pixels of the image.
#[derive(Clone, Copy, Default)]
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
    /// Pixels of the image to a cell's side, and pixels of the picture.
    shrink: u64,
    grow: u64,
    /// One image, and how many of them are shown: the faces of a new cube lie in two rows.
    image: Window,
    shown: u64,
    /// Where the rows that are added start.
    start: [u64; 2],
}

impl LossMap {
    pub fn new(context: &mut Context<'_>, outputs: &[OutputImage]) -> Self {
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
        let cells = vec![Cell::default(); (columns * rows) as usize];
        let grow = SIDES[0].div_ceil(columns.max(rows));
        Self { cells, columns, shrink, grow, image, shown: across * down, start: [0; 2] }
    }

    /// Gets ready for the rows of `surface` from `top` on, if it is shown.
    pub fn move_to(&mut self, surface: Surface, top: u32) -> Option<&mut Self> {
        let (Surface { image, level, slice }, Window { width, height, .. }) = (surface, self.image);
        self.start = [slice % 3 * width, slice / 3 * height + u64::from(top)];
        (image == 0 && level == 0 && slice < self.shown).then_some(self)
    }

    /// The cell of a pixel of those rows, and whether it is the pixel that gives it its colour.
    fn cell(&mut self, index: u64) -> (&mut Cell, bool) {
        let x = self.start[0] + index % self.image.width;
        let y = self.start[1] + index / self.image.width;
        let cell = &mut self.cells[(y / self.shrink * self.columns + x / self.shrink) as usize];
        (cell, x.is_multiple_of(self.shrink) && y.is_multiple_of(self.shrink))
    }

    /// Marks what packing loses of interleaved red, green and blue.
    pub fn add_texels(
        &mut self,
        options: &Options,
        texels: &[u8],
        from: Format,
        packing: PackedColour,
    ) {
        for (index, texel) in (0..).zip(texels.chunks_exact(Packing::CHANNELS * from.size())) {
            let texel = [0, 1, 2].map(|channel| from.load(&texel[channel * from.size()..]));
            let (_, results) = reference::packing::pack(texel, from, packing, options);
            let (cell, _) = self.cell(index);
            texel.into_iter().zip(results).for_each(|(bits, result)| cell.mark(bits, from, result));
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

        for (channel, &to) in output.formats.iter().enumerate() {
            let Sample::Float(from) = input.channels[channel].sample else { continue };
            let lanes = shown.map(|origin| origin == Some(Origin::Channel(channel)));
            for (index, value) in (0..).zip(planes[channel].chunks_exact(from.size())) {
                let ((cell, gives_colour), bits) = (self.cell(index), from.load(value));
                if let Some(to) = to {
                    let mut result = reference::convert(bits, from, to, &context.wanted.options);
                    let negatives = from.sign_bit() + 1..from.sign_bit() + from.infinity();
                    if context.to == Encoding::Bc6h && negatives.contains(&bits) {
                        // The encoder makes it zero.
                        (result.underflowed, result.overflowed) = (true, false);
                    }
                    cell.mark(bits, from, result);
                }
                if gives_colour {
                    for (level, _) in cell.colour.iter_mut().zip(lanes).filter(|&(_, shown)| shown)
                    {
                        *level = dimmed(bits, from);
                    }
                }
            }
        }
    }

    pub fn draw(&self) -> Drawing {
        let (columns, grow) = (self.columns as i64, self.grow as i64);
        let (width, height) = (columns * grow, self.cells.len() as i64 / columns * grow);
        let cell = |pixel: i64| {
            &self.cells[(pixel / width / grow * columns + pixel % width / grow) as usize]
        };
        let mut pixels: Vec<[u8; 3]> =
            (0..width * height).map(|pixel| cell(pixel).colour).collect();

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

/// At half the brightness, so that the marks stand out.
fn dimmed(bits: u64, from: Format) -> u8 {
    let light = reference::convert(bits, from, Format::F64, &Options::default()).bits;
    (tone(f64::from_bits(light)) * 128.0) as u8
}
