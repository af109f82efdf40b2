//! Makes a picture cover its display window, for an output that has no such thing: cropped, and
//! with zeros where nothing is stored.

use crate::spec::Result;
use crate::spec::notice::NoticeKind;
use crate::texture::{Context, Extent, RowRequest, RowSource, Rows, Window};

struct Framed<'s> {
    input: RowSource<'s>,
    display: Window,
    planes: Vec<Vec<u8>>,
}

/// Crops and pads `input` to its display window. Smaller levels have no such window, so an image
/// with several levels is left as it is, for the output to refuse.
pub(super) fn frame<'s>(context: &mut Context<'_>, input: RowSource<'s>) -> Result<RowSource<'s>> {
    let mut image = input.images[0].clone();
    let (Some(display), &[extent]) = (image.display.take(), &image.levels[..]) else {
        return Ok(input);
    };
    let stored = Window::of(extent);
    let shown = stored.intersect(display).area();
    let cropped = stored.area() - shown;
    if cropped > 0 {
        let warning = format!("{cropped} pixels lie outside the display window, and are cropped");
        context.notices.warn(NoticeKind::LeftOut, warning);
    }
    image.input_row = image.row_cost(0);
    image.levels = vec![Extent::new(display.width, display.height, 1)?];
    image.edits.padding = display.area() - shown;
    // The file's size does not bound the display window, so the limit on memory must.
    context.budget.spend(image.bytes());
    Ok(RowSource::single(image, Framed { input, display, planes: Vec::new() }))
}

impl Rows for Framed<'_> {
    async fn read(&mut self, context: &mut Context<'_>, wanted: RowRequest<'_>) -> Result<()> {
        let RowRequest { image, surface, rows, planes } = wanted;
        let y = self.display.y + i64::from(rows.start);
        let wanted = Window { y, height: rows.len() as u64, ..self.display };
        let stored = Window::of(self.input.images[0].levels[0]);
        let common = stored.intersect(wanted);
        planes.iter_mut().for_each(|plane| plane.fill(0));
        if common.area() == 0 {
            return Ok(());
        }
        let rows = common.y as u32..common.y as u32 + common.height as u32;
        self.input.read(context, surface, rows.clone(), &mut self.planes).await?;

        let read = Window { y: common.y, ..stored };
        for ((to, from), channel) in planes.iter_mut().zip(&self.planes).zip(&image.channels) {
            let size = channel.sample.size();
            let bytes = common.width as usize * size;
            for y in rows.clone().map(i64::from) {
                let at = |window: Window| {
                    ((y - window.y) * window.width as i64 + common.x - window.x) as usize * size
                };
                to[at(wanted)..][..bytes].copy_from_slice(&from[at(read)..][..bytes]);
            }
        }
        Ok(())
    }
}
