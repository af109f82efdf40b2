//! Image files. A reader describes its file and gives rows on demand, which `texture` takes through
//! its steps. `plan` maps the channels to the output's, `fit` checks that the output can hold them,
//! and a writer pulls bands of finished rows in the order that its format needs.

mod channels;
mod dds;
mod decoded;
mod exr;
mod fit;
mod hdr;
mod ktx2;
mod lut;
mod meaning;
mod npy;
mod pfm;
mod plan;
mod stored;
mod texture;
mod tiff;

use std::path::Path;

use super::arrays::{self, Array};
use super::input::InputFile;
use super::sniff::InputKind;
use super::target::OpenOutput;
use super::work::Work;
use super::{Container, Job};
use crate::spec::{Error, ErrorKind, Format, Result, Setting, TextureOptions, message};
use crate::texture::steps::{self, Inputs, StepInput};
use crate::texture::{Bands, Channel, Context, Drawing, RowSource, Surface, TextureShape};
use decoded::RowCache;
use meaning::{FormatRoute, Holds};
use plan::OutputPlanner;
use texture::Surplus;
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
pub(super) type PngFiles = [Option<Vec<u8>>; 2];

/// Converts one input, six faces, or the layers of an array.
pub(super) async fn convert(
    work: &mut Work<'_>,
    files: Vec<(&Path, InputKind, InputFile)>,
    target: Option<OpenOutput<'_, '_>>,
) -> Result<PngFiles> {
    let (job, from) = (work.job, files[0].1.container());
    let output = target.as_ref().map(|target| target.container);
    // What is joined or averaged is seen as a texture would hold it, in an inspection too.
    let is_made = files.len() > 1 || job.array || job.texture.averages();
    let holder = output.or(is_made.then_some(Container::Ktx2));
    let choose_channels = &|all: &[Channel]| channels::choose(all, &job.channels);
    let (route, to) = (FormatRoute { job, from, output }, work.to);
    let is_strict = output.is_some() && !job.texture.as_stored;
    let surplus = if is_strict { Surplus::Refused } else { Surplus::Ignored };
    let decoded = RowCache::default();
    let paths = &Vec::from_iter(files.iter().map(|file| file.0));
    let open = &|context: &mut Context<'_>, index: usize| {
        let (_, kind, source) = &files[index];
        let stored = source.length;
        let mut source =
            open(context, (job, to), *kind, source.try_clone()?, holder.is_none(), surplus)?;
        let images = plan::choose_images(job, &mut source.images, holder, context.notices)?;
        // A colour table is text, which is read as f32.
        if job.keeps_type() && from != Container::Cube {
            context.to = npy::own_format(&source.images[images[0]], &job.channels).into();
        }
        let corrections = route.corrections(&mut source.images[images[0]]);
        if matches!(kind.container(), Container::Exr | Container::Tiff) {
            source = decoded.keep(source, stored, &job.texture);
        }
        Ok(StepInput { source, images, choose_channels, corrections })
    };
    if from == Container::Npy {
        // Tells `work` whether the job's `from` is of use.
        arrays::npy::read_file(&files[0].2)?.retype(work);
    }

    let Work { converter, budget, progress, notices, keep, parts, widths, to, .. } = work;
    let level = job.texture.level.or(job.reads.then_some(0));
    let wanted = (TextureOptions { level, ..job.texture }, job.texture.encoding_or(*to));
    let mut context = Context {
        verify: job.verify,
        is_array: job.array,
        is_inspection: output.is_none(),
        is_texture: holder.unwrap_or(from).capacity().texture,
        is_raw: output == Some(Container::Raw),
        keeps_display_window: holder.is_none_or(|holder| holder == Container::Exr),
        ..Context::new(converter, wanted, *budget, progress.lend(), notices)
    };
    let source = steps::apply(&mut context, Inputs { paths, open }).await?;
    *to = context.to.format().unwrap_or(*to);
    let mut planner = OutputPlanner { route, keep, parts, widths };
    let plan = |image| planner.plan(&mut context, image).map_err(|error| image.name_part_in(error));
    let outputs = source.images.iter().map(plan).collect::<Result<Vec<_>>>()?;

    let is_plain = |target: &&OpenOutput<'_, '_>| match target.container {
        Container::Exr | Container::Tiff => false,
        _ => job.zstd.is_none(),
    };
    if let Some(target) = target.as_ref().filter(is_plain) {
        target.sink.expect_size(outputs[0].image.bytes())?;
    }
    let mut bands = Bands::new(context, source, &outputs);
    let by_name = output.is_none_or(|output| output.capacity().mixed_types);
    bands.draw([job.loss_map.is_some(), job.preview.is_some()], by_name)?;
    match target {
        None => inspect(&mut bands).await?,
        Some(OpenOutput { container, sink }) => match container {
            Container::Exr => exr::write(&mut bands, job, sink).await?,
            Container::Ktx2 => ktx2::write(&mut bands, job.zstd, sink).await?,
            Container::Dds => dds::write(&mut bands, sink).await?,
            Container::Pfm => pfm::write(&mut bands, sink).await?,
            Container::Tiff => tiff::write(&mut bands, sink).await?,
            Container::Npy if job.reads => npy::write_to_memory(&mut bands, sink).await?,
            Container::Npy => npy::write(&mut bands, sink).await?,
            _ => stored::write_all(&mut bands, sink).await?,
        },
    }

    let encoded = bands.finish()?;
    work.parts
        .iter_mut()
        .zip(&encoded.parts)
        .for_each(|(part, rounded)| part.report = rounded.report);
    work.rounded = encoded.parts;
    (work.steps, work.compression, work.clamped) =
        (encoded.steps, encoded.compression, encoded.clamped);
    work.texture = (outputs.len() == 1).then(|| TextureShape::of(&outputs[0].image));
    for output in &outputs {
        meaning::warn(route, &output.image, encoded.translucent, &mut work.notices);
    }
    let [loss_map, preview] = encoded.drawings.map(|drawing| drawing.map(png).transpose());
    Ok([loss_map?, preview?])
}

fn png(Drawing { pixels, width }: Drawing) -> Result<Vec<u8>> {
    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, width, pixels.len() as u32 / width);
    encoder.set_color(png::ColorType::Rgb);
    encoder.set_compression(png::Compression::Fast);
    let written = encoder
        .write_header()
        .and_then(|mut writer| writer.write_image_data(pixels.as_flattened()));
    written.map_err(|error| Error::new(ErrorKind::Io, format!("cannot make a PNG: {error}")))?;
    Ok(file)
}

/// Opens an image file. An inspection that makes no texture `takes_all_parts`, whether or not they
/// are alike.
fn open(
    context: &mut Context<'_>,
    (job, to): (&Job, Format),
    input: InputKind,
    source: InputFile,
    takes_all_parts: bool,
    surplus: Surplus,
) -> Result<RowSource<'static>> {
    let Context { budget, notices, .. } = context;
    match input.container() {
        Container::Exr => exr::open(source, budget, notices),
        Container::Ktx2 => ktx2::open(source, surplus, budget, notices),
        Container::Dds => dds::open(source, surplus, notices),
        Container::Hdr => hdr::open(source, surplus, budget, notices),
        Container::Pfm => pfm::open(source, notices),
        Container::Tiff => {
            tiff::open(source, job.part.is_some(), takes_all_parts, *budget, notices)
        }
        Container::Cube => lut::open(&source, (to, job.texture.options), budget),
        Container::Npy => npy::open(arrays::npy::read_file(&source)?, source, job, *budget),
        Container::Raw if let (InputKind::Raw(format), Some(_)) = (input, &job.shape) => {
            npy::open(Array::raw(job, format, Some(source.length))?, source, job, *budget)
        }
        _ => Err(Error::unsupported(message!(
            "is no image: of the array formats, only a .npy can become one, and raw values with ",
            Setting::Shape
        ))),
    }
}

/// Converts everything, and writes it nowhere.
async fn inspect(bands: &mut Bands<'_>) -> Result<()> {
    for (image, output) in bands.outputs.iter().enumerate() {
        for surface in output.image.surfaces_by_item().map(|it| Surface { image, ..it }) {
            for rows in bands.split(surface, output.image.block_side()) {
                bands.read(surface, rows).await?;
            }
        }
    }
    Ok(())
}
