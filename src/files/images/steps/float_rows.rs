//! Reads the largest level of an input as f32 or f64, for the steps that take means, and counts what
//! the input itself holds.

use std::ops::Range;

use crate::cpu::census::census;
use crate::files::cast::widen;
use crate::files::images::model::{Image, ImageFile, Pixels, Surface};
use crate::files::progress::Progress;
use crate::spec::filter::Planes;
use crate::spec::filter::{Slab, mean_format};
use crate::spec::{Error, ErrorKind, Format, Report, Result, resize, zeroed};

pub(super) struct FloatRows {
    pub file: ImageFile,
    /// For each channel, the NaNs, the infinities and the largest magnitude in the rows read so far.
    pub census: Vec<Report>,
    /// Whether each row of each slice has been counted. A filter can read a row more than once.
    counted: Vec<bool>,
    /// The last two reads, the later first. A projection reads two hemispheres in turn.
    recent: [DecodedRows; 2],
}

/// Rows as the file's reader gave them.
#[derive(Default)]
struct DecodedRows {
    slice: usize,
    rows: Range<usize>,
    planes: Planes,
}

/// Stands in for a reader that has been freed.
struct Closed;

impl Pixels for Closed {
    fn read(&mut self, _: &Image, _: Surface, _: Range<u32>, _: &mut [Vec<u8>]) -> Result<()> {
        Err(Error::new(
            ErrorKind::Bug,
            "met a bug in halfpipe: it read an input that it had closed",
        ))
    }
}

/// The format that holds the means of `image`.
pub(super) fn format_of_means(image: &Image) -> Format {
    mean_format(image.channels.iter().filter_map(|channel| channel.sample.format()))
}

impl FloatRows {
    pub fn new(file: ImageFile) -> Self {
        Self { file, census: Vec::new(), counted: Vec::new(), recent: Default::default() }
    }

    /// The memory that reading so many rows at a time takes: the reader's own copy, two recent
    /// reads, and the floats.
    pub fn memory(&self, rows: u64) -> u64 {
        let image = &self.file.images[0];
        let all_rows = u64::from(image.levels[0].height).saturating_mul(image.slices(0));
        let rows = all_rows.min(rows + 2 * u64::from(image.block_rows));
        let floats = image.channels.len() * format_of_means(image).size();
        rows.saturating_mul(
            3 * image.row_cost(0) + u64::from(image.levels[0].width) * floats as u64,
        )
    }

    /// Fills `planes` with `slab`. Progress advances by the bytes of the rows that are new.
    pub fn read(
        &mut self,
        slab: &Slab,
        planes: &mut Planes,
        progress: &mut Progress<'_>,
    ) -> Result<()> {
        let image = &self.file.images[0];
        let (format, width) = (format_of_means(image), image.levels[0].width as usize);
        let stored: Vec<Format> =
            image.channels.iter().filter_map(|it| it.sample.format()).collect();
        let slice_bytes = slab.rows.len() * width * format.size();
        planes.resize(stored.len(), Vec::new());
        for (index, slice) in slab.slices.clone().enumerate() {
            self.decode(slice, &slab.rows)?;
            let decoded = &mut self.recent[0];
            let is_exact = slab.slices.len() == 1 && decoded.rows == slab.rows;
            let first = (slab.rows.start - decoded.rows.start) * width;
            for ((plane, values), &from) in planes.iter_mut().zip(&mut decoded.planes).zip(&stored)
            {
                if is_exact && from == format {
                    std::mem::swap(plane, values);
                    decoded.rows = 0..0;
                    continue;
                }
                resize(plane, slab.slices.len() * slice_bytes)?;
                let values =
                    &values[first * from.size()..][..slab.rows.len() * width * from.size()];
                widen(values, from, &mut plane[index * slice_bytes..][..slice_bytes], format);
            }
        }
        let new_rows = self.count(slab, planes)?;
        progress.advance(new_rows * self.file.images[0].row_bytes(0))
    }

    /// Frees what the file's reader holds, once no more rows will be read.
    pub fn close(&mut self) {
        (self.file.pixels, self.recent) = (Box::new(Closed), Default::default());
    }

    /// Makes the first of `recent` hold `rows`. It reads whole blocks, so that few are decoded twice.
    fn decode(&mut self, slice: usize, rows: &Range<usize>) -> Result<()> {
        let holds = |it: &DecodedRows| {
            it.slice == slice && it.rows.start <= rows.start && rows.end <= it.rows.end
        };
        if !holds(&self.recent[0]) && (holds(&self.recent[1]) || !self.recent[0].rows.is_empty()) {
            self.recent.swap(0, 1);
        }
        if holds(&self.recent[0]) {
            return Ok(());
        }
        let (image, decoded) = (&self.file.images[0], &mut self.recent[0]);
        let (unit, height) = (image.block_rows as usize, image.levels[0].height as usize);
        let (start, end) = (rows.start / unit * unit, rows.end.next_multiple_of(unit).min(height));
        (decoded.slice, decoded.rows) = (slice, start..end);
        let surface = Surface { slice: slice as u64, ..Surface::FIRST };
        self.file.read(surface, start as u32..end as u32, &mut decoded.planes)
    }

    /// Adds the rows of `slab` that are new to the census, and says how many those are.
    fn count(&mut self, slab: &Slab, planes: &Planes) -> Result<u64> {
        let image = &self.file.images[0];
        let (format, height) = (format_of_means(image), image.levels[0].height as usize);
        if self.counted.is_empty() {
            self.counted = zeroed(height.saturating_mul(image.slices(0) as usize))?;
            self.census = vec![Report::default(); planes.len()];
        }
        let (pitch, mut new_rows) = (image.levels[0].width as usize * format.size(), 0);
        for index in 0..slab.row_count() {
            let [slice, y] = slab.position(index);
            if !std::mem::replace(&mut self.counted[slice * height + y], true) {
                new_rows += 1;
                for (total, plane) in self.census.iter_mut().zip(planes) {
                    *total += census(&plane[index * pitch..][..pitch], format);
                }
            }
        }
        Ok(new_rows)
    }
}
