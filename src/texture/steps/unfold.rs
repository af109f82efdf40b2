//! Finds how a picture that is to become a cube is laid out, and cuts a cross or a strip into its six
//! faces, which are turned if their edges need it. No value changes.

use super::seams::BAND_BYTES;
use super::turn::turn;
use crate::cpu::panorama::Projector;
use crate::spec::notice::NoticeKind;
use crate::spec::{Error, Projection, Result, Setting, message};
use crate::texture::{
    Context, Extent, Fact, Image, RowRequest, RowSource, Rows, Surface, flip_rows,
};

/// A grid of square cells, six of which are the faces.
#[derive(PartialEq)]
pub(crate) struct Net {
    pub columns: u32,
    pub rows: u32,
    /// The column and the row of +X, −X, +Y, −Y, +Z and −Z.
    pub cells: [[u32; 2]; 6],
    /// The faces that are stored turned by 180°.
    turned: &'static [usize],
}

pub(crate) const WIDE_CROSS: Net = Net {
    columns: 4,
    rows: 3,
    cells: [[2, 1], [0, 1], [1, 0], [1, 2], [1, 1], [3, 1]],
    turned: &[],
};
const TALL_CROSS: Net = Net {
    columns: 3,
    rows: 4,
    cells: [[2, 1], [0, 1], [1, 0], [1, 2], [1, 1], [1, 3]],
    turned: &[5],
};
const WIDE_STRIP: Net = Net {
    columns: 6,
    rows: 1,
    cells: [[0, 0], [1, 0], [2, 0], [3, 0], [4, 0], [5, 0]],
    turned: &[],
};
const TALL_STRIP: Net = Net {
    columns: 1,
    rows: 6,
    cells: [[0, 0], [0, 1], [0, 2], [0, 3], [0, 4], [0, 5]],
    turned: &[],
};

/// OpenEXR's X axis is the opposite of a texture's: its panoramas have +X to the left of the centre.
const OPENEXR_CUBE: Net =
    Net { cells: [[0, 1], [0, 0], [0, 2], [0, 3], [0, 4], [0, 5]], turned: &[2, 3], ..TALL_STRIP };

impl Net {
    fn fits(&self, Extent { width, height, .. }: Extent) -> bool {
        width.is_multiple_of(self.columns) && width / self.columns * self.rows == height
    }

    /// Whether each cell that is no face has one value throughout, as no photograph has.
    async fn has_flat_gaps(
        &self,
        context: &mut Context<'_>,
        file: &mut RowSource<'_>,
    ) -> Result<bool> {
        let image = file.images[0].clone();
        let side = image.levels[0].width / self.columns;
        let step = (BAND_BYTES / image.row_cost(0)).max(1) as u32;
        let step = step.next_multiple_of(image.block_rows);
        context.budget.allows(2 * u64::from(step.min(side)) * image.row_cost(0))?;
        let mut planes = Vec::new();
        for row in 0..self.rows {
            let gaps = (0..self.columns).filter(|&column| !self.cells.contains(&[column, row]));
            let gaps: Vec<usize> = gaps.map(|column| column as usize).collect();
            // The first value of each gap, by channel.
            let mut firsts = Vec::new();
            let end = if gaps.is_empty() { 0 } else { (row + 1) * side };
            for top in (row * side..end).step_by(step as usize) {
                context.progress.check_cancelled()?;
                file.read(context, Surface::FIRST, top..end.min(top + step), &mut planes).await?;
                let cells = planes.iter().zip(&image.channels).flat_map(|(plane, channel)| {
                    gaps.iter().map(move |&column| (plane, channel.sample.size(), column))
                });
                for (index, (plane, size, column)) in cells.enumerate() {
                    let lines = plane.chunks_exact(side as usize * size).skip(column);
                    let mut values = lines
                        .step_by(self.columns as usize)
                        .flat_map(|line| line.chunks_exact(size))
                        .peekable();
                    if index == firsts.len() {
                        firsts.extend(values.peek().map(|first| first.to_vec()));
                    }
                    if !values.all(|value| value == firsts[index]) {
                        return Ok(false);
                    }
                }
            }
        }
        Ok(true)
    }
}

/// Makes a cube of a cross or a strip, and returns a panorama unchanged.
pub(super) async fn unfold<'s>(
    context: &mut Context<'_>,
    mut input: RowSource<'s>,
) -> Result<RowSource<'s>> {
    let Some(net) = net_of(context, &input.images[0])? else { return Ok(input) };
    let (mut image, is_stated) = (input.images[0].clone(), context.wanted.projection.is_some());
    let Extent { width, height, .. } = image.levels[0];
    let side = width / net.columns;
    // A cell of one pixel is flat in any picture.
    let is_clean = net.columns * net.rows == 6
        || (side > 1 || is_stated) && net.has_flat_gaps(context, &mut input).await?;
    image.input_row = image.row_cost(0);
    image.levels = vec![Extent { width: side, height: side, depth: 1 }];
    (image.layers, image.faces, image.dimensions) = (None, 6, 2);
    image.edits.padding = 0;
    // The fact stays where the faces have yet to be resampled.
    let is_openexr = *net == OPENEXR_CUBE;
    image.meaning.others.retain(|fact| *fact != Fact::CubeStrip || is_openexr);
    let faces = RowSource::single(image, Unfolded { input, net, planes: Vec::new() });
    if is_openexr {
        return Ok(faces);
    }
    let (faces, meet) = turn(context, faces).await?;
    if is_clean {
        return Ok(faces);
    }
    if !(meet || is_stated && context.wanted.as_stored) {
        context.refuse(message!(
            "is {width} x {height} as a cross is, but does not look like one: its unused cells are \
             not flat, and its faces do not meet. If it shows the whole sphere, pass ",
            Setting::Projection.with(Projection::Panorama),
            "; if its faces lie in other cells, rearrange them"
        ))?;
    }
    context
        .notices
        .warn(NoticeKind::LeftOut, "the pixels in its cross's unused cells are left out");
    Ok(faces)
}

/// Finds how the faces are laid out in `input`. Returns `None` for a panorama.
fn net_of(context: &Context<'_>, image: &Image) -> Result<Option<&'static Net>> {
    let extent = image.levels[0];
    let Extent { width, height, .. } = extent;
    let fitting = |nets: [&'static Net; 2]| nets.into_iter().find(|net| net.fits(extent));
    let (cross, strip) = (fitting([&WIDE_CROSS, &TALL_CROSS]), fitting([&WIDE_STRIP, &TALL_STRIP]));
    let misfit = |shape: &str| Error::unsupported(format!("is {width} x {height}, and {shape}"));
    let pass = |projection: Projection| Setting::Projection.with(projection);
    let net = match (context.wanted.projection, cross) {
        (Some(Projection::Panorama), _) => return Ok(None),
        (Some(Projection::Cross), _) => {
            cross.ok_or_else(|| misfit("a cross is exactly 4:3 or 3:4"))?
        }
        (Some(Projection::Strip), _) => {
            strip.ok_or_else(|| misfit("a strip is exactly 6:1 or 1:6"))?
        }
        _ if image.meaning.is_panorama => return Ok(None),
        _ if image.meaning.others.contains(&Fact::CubeStrip) => {
            let net = Some(&OPENEXR_CUBE).filter(|net| net.fits(extent));
            net.ok_or_else(|| misfit("the OpenEXR cube map that it says it is would be 1:6"))?
        }
        (None, Some(net)) => net,
        _ if let Some(net) = strip => net,
        _ if Projector::is_panorama(width as usize, height as usize) => return Ok(None),
        _ => {
            return Err(Error::unsupported(message!(
                "is {width} x {height}, and ",
                Setting::Cube,
                " needs a panorama of 2:1, a cross, a strip, or six square faces: \
                 if it shows the whole sphere, pass ",
                pass(Projection::Panorama)
            )));
        }
    };
    Ok(Some(net))
}

struct Unfolded<'s> {
    input: RowSource<'s>,
    net: &'static Net,
    planes: Vec<Vec<u8>>,
}

impl Rows for Unfolded<'_> {
    async fn read(&mut self, context: &mut Context<'_>, wanted: RowRequest<'_>) -> Result<()> {
        let RowRequest { image, surface, rows, planes } = wanted;
        let (face, side) = (surface.slice as usize, image.levels[0].width);
        let ([column, row], is_turned) = (self.net.cells[face], self.net.turned.contains(&face));
        let rows = if is_turned { side - rows.end..side - rows.start } else { rows };
        let top = row * side;
        self.input
            .read(context, Surface::FIRST, top + rows.start..top + rows.end, &mut self.planes)
            .await?;
        for ((plane, picture), channel) in planes.iter_mut().zip(&self.planes).zip(&image.channels)
        {
            let size = channel.sample.size();
            let lines = picture.chunks_exact(side as usize * size).skip(column as usize);
            for (to, from) in plane
                .chunks_exact_mut(side as usize * size)
                .zip(lines.step_by(self.net.columns as usize))
            {
                to.copy_from_slice(from);
            }
            if is_turned {
                flip_rows(plane, size);
            }
        }
        Ok(())
    }
}
