//! Every image and texture goes through one pipeline. A reader describes its file and gives rows on
//! demand. The `steps` select from those rows and change them. `fit` checks that the output can hold
//! the result, and `plan` maps input channels to output channels. Last, a writer pulls converted
//! `bands` of rows, in the order that its format needs.

mod bands;
mod blocks;
mod channels;
mod dds;
mod exr;
mod extras;
mod fit;
mod hdr;
mod ktx2;
mod loss_map;
mod lut;
mod meaning;
mod model;
mod npy;
mod pack;
mod pfm;
mod plan;
mod png;
mod preview;
mod primaries;
mod steps;
mod stored;
mod texture;
mod tiff;

use std::path::Path;

use super::Container;
use super::arrays::{self, Array};
use super::input::Source;
use super::sniff::Kind;
use super::target::Target;
use super::work::Work;
use crate::spec::{Error, Result, Setting, message};
use bands::Bands;
pub(super) use lut::is_colour_table;
use meaning::Holds;
use model::{ImageFile, Surface};
use preview::Preview;
pub(super) use tiff::check_holds_floats;

/// What a file format can say about the meaning of its values.
fn holds(container: Container) -> Holds {
    match container {
        Container::Exr => exr::holds,
        Container::Ktx2 => ktx2::holds,
        Container::Dds => dds::holds,
        Container::Pfm => pfm::holds,
        Container::Tiff => tiff::holds,
        _ => meaning::values_hold,
    }
}

/// The PNGs of the loss map and of the preview, where the job asks for them.
pub(super) type Pictures = [Option<Vec<u8>>; 2];

/// Converts one input, six faces, or the layers of an array.
pub(super) fn convert(
    work: &mut Work<'_>,
    inputs: Vec<(&Path, Kind, Source)>,
    target: Option<Target<'_, '_>>,
) -> Result<Pictures> {
    let output = target.as_ref().map(|target| target.container);
    let (input, mut files) = (inputs[0].1.container(), Vec::new());
    for (path, kind, source) in inputs {
        files.push((path, open(work, kind, source).map_err(|error| error.in_file(path))?));
    }
    let file = steps::apply(work, files, output)?;
    let plans = plan::plan(work, &file.images, input, output)?;
    let mut bands = Bands::new(work, file, &plans);
    if bands.work.job.preview.is_some() {
        bands.preview = Some(Preview::new(&plans, output, &mut bands.work.notices)?);
    }
    match target {
        None => inspect(&mut bands)?,
        Some(Target { container: Container::Exr, sink }) => exr::write(&mut bands, sink)?,
        Some(Target { container: Container::Ktx2, sink }) => ktx2::write(&mut bands, sink)?,
        Some(Target { container: Container::Dds, sink }) => dds::write(&mut bands, sink)?,
        Some(Target { container: Container::Pfm, sink }) => pfm::write(&mut bands, sink)?,
        Some(Target { container: Container::Tiff, sink }) => tiff::write(&mut bands, sink)?,
        Some(Target { container: Container::Npy, sink }) => npy::write(&mut bands, sink)?,
        Some(Target { sink, .. }) => npy::write_values(&mut bands, sink)?,
    }
    for plan in &plans {
        let job = bands.work.job;
        let would_work =
            |to: Container| to.suits(job, input) && fit::shape(&plan.image, to).is_ok();
        let facts = plan.image.meaning.facts(bands.translucent);
        meaning::warn(facts, output, would_work, &mut bands.work.notices);
    }
    let preview = bands.preview.as_ref().map(Preview::png).transpose()?;
    Ok([bands.finish()?, preview])
}

fn open(work: &mut Work<'_>, input: Kind, source: Source) -> Result<ImageFile> {
    let cast = work.cast();
    let Work { job, budget, notices, .. } = work;
    match input.container() {
        Container::Exr => exr::open(source, *budget, notices),
        Container::Ktx2 => ktx2::open(source, budget, notices),
        Container::Dds => dds::open(source, notices),
        Container::Hdr => hdr::open(source, budget, notices),
        Container::Pfm => pfm::open(source, job.texture.flip, notices),
        Container::Tiff => tiff::open(source, job.part.is_some(), *budget, notices),
        Container::Cube => lut::open(&source, cast, budget, notices),
        Container::Npy => npy::open(arrays::npy::read_file(&source)?, source, work),
        Container::Raw if let (Kind::Raw(format), Some(_)) = (input, &job.shape) => {
            npy::open(Array::raw(job, format, Some(source.length))?, source, work)
        }
        _ => Err(Error::unsupported(message!(
            "is no image: of the array formats, only a .npy can become one, and raw values with ",
            Setting::Shape
        ))),
    }
}

/// Converts everything, and writes it nowhere.
fn inspect(bands: &mut Bands<'_, '_>) -> Result<()> {
    for (index, plan) in bands.plans.iter().enumerate() {
        for level in 0..plan.image.levels.len() {
            for slice in 0..plan.image.slices(level) {
                let surface = Surface { image: index, level, slice };
                for rows in bands.split(surface, plan.image.block_side()) {
                    bands.read(surface, rows)?;
                }
            }
        }
    }
    Ok(())
}
