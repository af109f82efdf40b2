//! Finds the pictures of a file: its directories other than thumbnails, overviews and masks, and
//! the slices of a stack that have no directory of their own.

use super::codec::Codec;
use super::directory::{Directory, TiffFile, damaged};
use super::page::{self, Page};
use super::tags::{DESCRIPTION, IMAGE_LENGTH, IMAGE_WIDTH, NEW_SUBFILE_TYPE, SUB_DIRECTORIES};
use crate::files::input::InputFile;
use crate::files::notice::{NoticeKind, Notices};
use crate::spec::{Error, Result};

const MAX_PAGES: u64 = 1 << 16;

/// The bits of NewSubfileType that mark an overview and a mask.
const NOT_A_PAGE: u64 = 0b101;

/// Gives the error for a TIFF that has no picture of floats.
pub(in crate::files) fn check_holds_floats(source: &InputFile) -> Result<()> {
    let file = TiffFile::open(source)?;
    let first = file.directories().next().transpose()?;
    if first.is_some_and(|first| page::format(&first).is_ok()) {
        return Ok(());
    }
    pictures(&file)?.0.iter().try_for_each(|tags| page::format(tags).map(drop))
}

/// The directories of a file's pictures, and the number of those that are left out.
fn pictures<'a>(file: &'a TiffFile<'a>) -> Result<(Vec<Directory<'a>>, usize)> {
    let mut all = file.directories().collect::<Result<Vec<_>>>()?;
    let holds_floats = |tags: &Directory<'_>| page::format(tags).is_ok();
    if !all.iter().any(holds_floats) {
        // Cameras put the picture below its thumbnail.
        let below = all[0].numbers(SUB_DIRECTORIES)?.into_iter().take(MAX_PAGES as usize);
        all.extend(below.filter_map(|offset| file.directory_at(offset).ok()));
    }
    let number = |tags: &Directory<'_>, tag| tags.number(tag).ok().flatten().unwrap_or(0);
    let area =
        |tags: &Directory<'_>| number(tags, IMAGE_WIDTH).saturating_mul(number(tags, IMAGE_LENGTH));
    let largest = all.iter().filter(|tags| holds_floats(tags)).map(area).max().unwrap_or(0);
    // Not every writer marks its thumbnail.
    let is_picture = |tags: &Directory<'_>| {
        number(tags, NEW_SUBFILE_TYPE) & NOT_A_PAGE == 0
            && (holds_floats(tags) || area(tags) >= largest)
    };
    let count = all.len();
    let (mut pictures, mut others): (Vec<_>, Vec<_>) = all.into_iter().partition(is_picture);
    if pictures.is_empty() {
        let best = others.iter().position(|tags| holds_floats(tags) && area(tags) == largest);
        pictures.push(others.swap_remove(best.unwrap_or(0)));
    }
    let left_out = count - pictures.len();
    Ok((pictures, left_out))
}

pub(super) fn read_all(source: &InputFile, notices: &mut Notices) -> Result<Vec<Page>> {
    let file = TiffFile::open(source)?;
    let (pictures, left_out) = pictures(&file)?;
    // Pages can share their chunks, so a small file could claim any amount of work.
    let (mut pages, mut claimed) = (Vec::new(), 0u64);
    for tags in &pictures {
        let page = page::read(tags, notices)?;
        let stated = stated_slices(&tags.text(DESCRIPTION), &page, pictures.len() as u64);
        let slices = stored_slices(source, &page, stated, pictures.len() as u64)?;
        let stored = page.bytes().div_ceil(page.codec.ratio()).max(page.chunks.len() as u64);
        claimed = claimed.saturating_add(stored.saturating_mul(slices));
        if claimed > source.length {
            return Err(damaged("it claims more pixels than a file of its size can hold"));
        }
        if pages.len() as u64 + slices > MAX_PAGES {
            return Err(Error::unsupported(format!("has more than {MAX_PAGES} pages")));
        }
        pages.extend((0..slices).map(|slice| page.moved_by(slice * page.bytes())));
    }
    if left_out > 0 {
        let warning =
            format!("its thumbnails, overviews and masks, {left_out} in all, are left out");
        notices.warn(NoticeKind::LeftOut, warning);
    }
    Ok(pages)
}

/// The slices that a page's description says lie behind its directory. ImageJ and tifffile write a
/// large stack as one directory, and then all the slices with no gap.
fn stated_slices(description: &str, page: &Page, directories: u64) -> u64 {
    let of_imagej = || {
        let lines = description.strip_prefix("ImageJ=")?.lines();
        let count = lines.filter_map(|line| line.strip_prefix("images=")).next()?;
        count.trim().parse().ok().filter(|&count| count > directories)
    };
    let of_tifffile = || {
        let json: serde_json::Value = serde_json::from_str(description).ok()?;
        let shape =
            json["shape"].as_array().filter(|_| json["truncated"] == true || directories == 1)?;
        let values = shape.iter().try_fold(1u64, |all, side| all.checked_mul(side.as_u64()?))?;
        let in_a_page = page.image.levels[0].area() * page.image.channels.len() as u64;
        values.is_multiple_of(in_a_page).then_some(values / in_a_page)
    };
    of_imagej().or_else(of_tifffile).unwrap_or(1).max(1)
}

/// How many of the `stated` slices there are. Programs that take one slice from a stack keep its
/// description, so that is believed only if the file has room for a further slice.
fn stored_slices(source: &InputFile, page: &Page, stated: u64, directories: u64) -> Result<u64> {
    let room = (source.length - page.chunks[0].0) / page.bytes();
    if stated == 1 || page.codec != Codec::None || room <= directories.min(stated - 1) {
        return Ok(1);
    }
    if room < stated || !page.is_contiguous() {
        return Err(damaged(format!(
            "it says that it is a stack of {stated}, and holds only a part"
        )));
    }
    Ok(stated)
}
