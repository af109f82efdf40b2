//! Keeps the decoded rows of compressed inputs in the temporary folder, for a job that reads them
//! more than once. If that folder cannot take them, they are decoded again.

use std::collections::HashMap;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::{Arc, Mutex};

use crate::files::scratch::Scratch;
use crate::parallel::lock;
use crate::spec::filter::Planes;
use crate::spec::{Result, TextureOptions, zeroed};
use crate::texture::{Context, Image, RowRequest, RowSource, Rows};

/// The most bytes that one job keeps.
const MAX_BYTES: u64 = 2 << 30;

/// The file that a job's inputs share, and the bytes of it that they have claimed.
#[derive(Clone, Default)]
pub(super) struct RowCache(Arc<Mutex<(Option<Scratch>, u64)>>);

impl RowCache {
    /// Wraps `input`, whose file has `stored` bytes, if that saves decoding.
    pub fn keep<'s>(
        &self,
        input: RowSource<'s>,
        stored: u64,
        wanted: &TextureOptions,
    ) -> RowSource<'s> {
        let image = &input.images[0];
        let is_panorama =
            image.levels[0].width / image.levels[0].height == 2 || image.meaning.is_panorama;
        // Levels read their source twice, and so does the check of a cube's edges.
        let rereads = if wanted.cube.is_some() { !is_panorama } else { wanted.mips };
        if !rereads || wanted.resize.is_some() || stored >= image.level_bytes(0) {
            return input;
        }
        RowSource::new(
            input.images.clone(),
            CachedRows { input, file: self.clone(), slices: HashMap::new() },
        )
    }

    /// Reserves `bytes` in the file, and returns their offset.
    fn claim(&self, bytes: u64) -> Option<u64> {
        let (file, claimed) = &mut *lock(&self.0);
        let end = claimed.checked_add(bytes).filter(|&end| end <= MAX_BYTES)?;
        if file.is_none() {
            *file = Some(Scratch::new().ok()?);
        }
        Some(std::mem::replace(claimed, end))
    }

    /// Reads or writes the `planes` of some rows from `top` on, in the slice that starts at `offset`.
    fn transfer(
        &self,
        (image, mut offset): (&Image, u64),
        top: u32,
        planes: &mut Planes,
        transfer: impl Fn(&mut Scratch, &mut [u8]) -> io::Result<()>,
    ) -> Option<()> {
        let mut shared = lock(&self.0);
        let (file, extent) = (shared.0.as_mut()?, image.levels[0]);
        for (plane, channel) in planes.iter_mut().zip(&image.channels) {
            let row = u64::from(extent.width) * channel.sample.size() as u64;
            file.seek(SeekFrom::Start(offset + u64::from(top) * row)).ok()?;
            transfer(file, plane).ok()?;
            offset += row * u64::from(extent.height);
        }
        Some(())
    }
}

struct CachedRows<'s> {
    input: RowSource<'s>,
    file: RowCache,
    /// By image and slice: where its level 0 lies in the file, and which of its rows are there.
    slices: HashMap<(usize, u64), (u64, Vec<bool>)>,
}

impl Rows for CachedRows<'_> {
    async fn read(&mut self, context: &mut Context<'_>, wanted: RowRequest<'_>) -> Result<()> {
        let RowRequest { image, surface, rows, planes } = wanted;
        let key = (surface.image, surface.slice);
        if surface.level == 0
            && !self.slices.contains_key(&key)
            && let Some(offset) = self.file.claim(image.slice_bytes(0))
        {
            self.slices.insert(key, (offset, zeroed(image.levels[0].height)?));
        }
        let Some((offset, is_kept)) = self.slices.get_mut(&key).filter(|_| surface.level == 0)
        else {
            return self.input.read(context, surface, rows, planes).await;
        };
        let (slice, lengths): (_, Vec<_>) =
            ((image, *offset), planes.iter().map(Vec::len).collect());
        let mut missing = rows.clone().filter(|&y| !is_kept[y as usize]);
        if let Some(first) = missing.next() {
            let new: Range<u32> = first..missing.next_back().unwrap_or(first) + 1;
            self.input.read(context, surface, new.clone(), planes).await?;
            let written = self.file.transfer(slice, first, planes, |file, it| file.write_all(it));
            is_kept[first as usize..new.end as usize].fill(written.is_some());
            if new == rows {
                return Ok(());
            }
            planes.iter_mut().zip(lengths).for_each(|(plane, length)| plane.resize(length, 0));
        }
        let are_kept = rows.clone().all(|y| is_kept[y as usize]);
        let read = |file: &mut Scratch, plane: &mut [u8]| file.0.read_exact(plane);
        if are_kept && self.file.transfer(slice, rows.start, planes, read).is_some() {
            return Ok(());
        }
        self.input.read(context, surface, rows, planes).await
    }
}
