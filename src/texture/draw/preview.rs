//! A picture of the result as it decodes: each cube as a wide cross, layers or slices as a sheet, and
//! the smaller levels in a column to the right. Colour gets a tone curve, and one channel spans its range.

use std::ops::Range;

use super::{Drawing, new_cells, tone_curve};
use crate::converter::widen;
use crate::parallel;
use crate::spec::notice::NoticeKind;
use crate::spec::{Format, Result, Setting, memory, message};
use crate::texture::channels::{in_order, is_alpha, split};
use crate::texture::decode::decode_rows;
use crate::texture::steps::WIDE_CROSS;
use crate::texture::{Context, Image, OutputImage, Sample, Surface};

/// The picture is shrunk or enlarged by a whole factor, so that its longer side lies between these.
const MIN_SIDE: u64 = 256;
const MAX_SIDE: u64 = 2048;

/// A texture of one row is drawn this many pixels high, or more.
const MIN_HEIGHT: u64 = 32;

const NAN_COLOUR: [u8; 3] = [255, 0, 255];

/// Where one level is drawn, in cells of the picture.
struct Sheet {
    corner: [u64; 2],
    /// The size of one face, layer or slice.
    tile: [u64; 2],
    /// The layers or slices, or the whole crosses, in one row.
    columns: u64,
}

/// The sum of the texels that one cell covers, and their number.
#[derive(Clone, Copy, bytemuck::Zeroable)]
struct Cell {
    sum: [f32; 3],
    count: f32,
}

pub(crate) struct Preview {
    sheets: Vec<Sheet>,
    /// The texels along one side of a cell.
    shrink: u64,
    size: [u64; 2],
    cells: Vec<Cell>,
    /// The channels that are drawn: grey, or red and green, or all three.
    shown: Vec<usize>,
    decoded: Vec<Vec<u8>>,
    threads: usize,
}

impl Preview {
    /// Starts a preview of the first of `outputs`. Channels are identified `by_name`, or else by
    /// their order.
    pub fn new(context: &mut Context<'_>, outputs: &[OutputImage], by_name: bool) -> Result<Self> {
        if outputs.len() > 1 {
            let warning = message!(
                "the preview shows the first part alone: choose another with ",
                Setting::Part
            );
            context.notices.warn(NoticeKind::LeftOut, warning);
        }
        let (image, mut shrink) = (&outputs[0].image, 1);
        let (sheets, size) = loop {
            let (sheets, size) = lay_out(image, shrink);
            // With very many layers, the picture is too large even at one cell for each layer.
            if size[0].max(size[1]) <= MAX_SIDE || sheets[0].tile == [1, 1] {
                break (sheets, size);
            }
            shrink += 1 + shrink / 16;
        };
        let cells = new_cells(context, size[0] * size[1])?;
        let shown = shown_channels(image, by_name);
        Ok(Self {
            sheets,
            shrink,
            size,
            cells,
            shown,
            decoded: Vec::new(),
            threads: context.budget.threads,
        })
    }

    /// Takes in `rows` of a surface of `image`, as the `planes` that go to the writer.
    pub fn add(
        &mut self,
        image: &Image,
        surface: Surface,
        rows: Range<u32>,
        planes: &[&[u8]],
    ) -> Result<()> {
        let (sheet, width) =
            (&self.sheets[surface.level], image.levels[surface.level].width as usize);
        let (item, face) =
            (surface.slice / u64::from(image.faces), surface.slice % u64::from(image.faces));
        let (grid, [column, row]) =
            (tiles_of_item(image), WIDE_CROSS.cells[face as usize].map(u64::from));
        let [column, row] = if image.faces == 6 { [column, row] } else { [0, 0] };
        let left = sheet.corner[0] + (item % sheet.columns * grid[0] + column) * sheet.tile[0];
        let top = sheet.corner[1] + (item / sheet.columns * grid[1] + row) * sheet.tile[1];

        let packed = image.channels[0].sample;
        let colours: Vec<(&[u8], Sample)> = match packed.decoded_format() {
            Some(format) => {
                self.decoded.resize(3, Vec::new());
                let bytes = (rows.len() * width * format.size()) as u64;
                self.decoded.iter_mut().try_for_each(|plane| memory::resize(plane, bytes))?;
                decode_rows(packed, planes[0], width, rows.clone(), &mut self.decoded)?;
                self.decoded.iter().map(|plane| (&plane[..], Sample::Float(format))).collect()
            }
            None => self.shown.iter().map(|&at| (planes[at], image.channels[at].sample)).collect(),
        };
        let (shrink, pitch) = (self.shrink as usize, self.size[0] as usize);
        let (rows, no_data) = (rows.start as usize..rows.end as usize, image.meaning.no_data);
        let cell_rows = rows.start / shrink..rows.end.div_ceil(shrink);
        let lines = self.cells.chunks_mut(pitch).skip(top as usize + cell_rows.start);
        parallel::map(self.threads, cell_rows.zip(lines), |(cell_row, line)| {
            let covered = rows.start.max(cell_row * shrink)..rows.end.min((cell_row + 1) * shrink);
            let (mut values, mut sums) = (vec![0f32; width], vec![0f32; width]);
            for (colour, &(plane, sample)) in colours.iter().enumerate() {
                // Integer IDs are no light, and stay black.
                let Sample::Float(format) = sample else { continue };
                sums.fill(0.0);
                let stored = plane.chunks_exact(width * format.size());
                for row in stored.skip(covered.start - rows.start).take(covered.len()) {
                    widen(row, format, bytemuck::cast_slice_mut(&mut values), Format::F32);
                    let marker = no_data.map_or(f32::NAN, |marker| marker as f32);
                    for (sum, &value) in sums.iter_mut().zip(&values) {
                        *sum += if value == marker { f32::NAN } else { value };
                    }
                }
                for (cell, sums) in line[left as usize..].iter_mut().zip(sums.chunks(shrink)) {
                    cell.sum[colour] += sums.iter().sum::<f32>();
                    cell.count +=
                        if colour == 0 { (sums.len() * covered.len()) as f32 } else { 0.0 };
                }
            }
        });
        Ok(())
    }

    /// The least and the greatest finite mean, if one channel is shown and it is not flat.
    fn range_of_grey(&self) -> Option<[f32; 2]> {
        let cells = self.cells.iter().filter(|_| self.is_grey());
        let means = cells.map(|cell| cell.sum[0] / cell.count).filter(|mean| mean.is_finite());
        let ends = [f32::INFINITY, f32::NEG_INFINITY];
        let [low, high] = means.fold(ends, |[low, high], mean| [low.min(mean), high.max(mean)]);
        // The sums of a flat picture differ by their rounding.
        (high - low > 1e-6 * high.abs()).then_some([low, high])
    }

    fn is_grey(&self) -> bool {
        self.shown.len() == 1 && self.decoded.is_empty()
    }

    pub fn draw(&self) -> Drawing {
        let (is_grey, range, tone) = (self.is_grey(), self.range_of_grey(), tone_curve());
        // Halves of the values cannot overflow when they are subtracted.
        let brightness = |mean: f32| match range {
            Some([low, high]) => (mean / 2.0 - low / 2.0) / (high / 2.0 - low / 2.0),
            None => tone(mean),
        };
        let colour = |cell: &Cell| match if is_grey { [cell.sum[0]; 3] } else { cell.sum } {
            [red, green, blue] if red.is_nan() || green.is_nan() || blue.is_nan() => NAN_COLOUR,
            _ if cell.count == 0.0 => [0; 3],
            sums => sums.map(|sum| (255.0 * brightness(sum / cell.count) + 0.5) as u8),
        };
        let [columns, rows] = self.size;
        let mut pixels = vec![[0; 3]; self.cells.len()];
        let lines = pixels.chunks_mut(columns as usize).zip(self.cells.chunks(columns as usize));
        parallel::map(self.threads, lines, |(pixels, cells)| {
            pixels.iter_mut().zip(cells).for_each(|(pixel, cell)| *pixel = colour(cell));
        });
        let across = MIN_SIDE.div_ceil(columns.max(rows));
        let down = if self.sheets[0].tile[1] == 1 { across.max(MIN_HEIGHT / rows) } else { across };
        Drawing { pixels, width: columns as u32 }.enlarged([across as usize, down as usize])
    }
}

/// The columns and rows of tiles that one layer takes.
fn tiles_of_item(image: &Image) -> [u64; 2] {
    if image.faces == 6 { [WIDE_CROSS.columns, WIDE_CROSS.rows].map(u64::from) } else { [1, 1] }
}

/// A sheet for each level, and the size of the whole picture.
fn lay_out(image: &Image, shrink: u64) -> (Vec<Sheet>, [u64; 2]) {
    let (mut sheets, mut size, mut corner) = (Vec::new(), [0, 0], [0, 0]);
    let grid = tiles_of_item(image);
    for (level, extent) in image.levels.iter().enumerate() {
        let tile = [extent.width, extent.height].map(|side| u64::from(side).div_ceil(shrink));
        let items = image.slices(level) / u64::from(image.faces);
        let columns = (items - 1).isqrt() + 1;
        let right = corner[0] + columns * grid[0] * tile[0];
        let bottom = corner[1] + items.div_ceil(columns) * grid[1] * tile[1];
        sheets.push(Sheet { corner, tile, columns });
        size = [size[0].max(right), size[1].max(bottom)];
        corner = if level == 0 { [right, 0] } else { [corner[0], bottom] };
    }
    (sheets, size)
}

/// Up to three channels: the first of an output that interleaves them, or else the first layer's.
fn shown_channels(image: &Image, by_name: bool) -> Vec<usize> {
    let name = |index: usize| &image.channels[index].name;
    let mut shown: Vec<usize> = (0..image.channels.len()).collect();
    if by_name {
        shown = in_order(&image.channels);
        let layer = split(name(shown[0])).0;
        shown.retain(|&index| split(name(index)).0 == layer);
    }
    // Grey with alpha is grey.
    if shown.len() > 1 && is_alpha(name(shown[1])) && !is_alpha(name(shown[0])) {
        shown.truncate(1);
    }
    shown.truncate(3);
    shown
}
