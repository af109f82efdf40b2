//! Runs a job: identifies the input, chooses the output's format, hands both to `images`, `arrays`
//! or `model`, and puts the output in place unless `fail_on` forbids it.

use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use send_wrapper::SendWrapper;

use super::input::{Opened, panic_text};
use super::names::listed;
use super::outcome::Refusal;
use super::output::{Folder, Readers, Sink, overwriting};
use super::sniff::InputKind;
use super::target::{Destination, OpenOutput};
use super::watch::Watch;
use super::work::Work;
use super::{
    Container, Input, Job, Loss, NoticeKind, Outcome, Output, face_names, foreign, images,
    layer_names, model, sniff,
};
use crate::blocking::block;
use crate::converter::Converter;
use crate::spec::harm::Role;
use crate::spec::{Error, ErrorKind, Format, Result, Setting, message};

impl Job {
    /// Converts `input` into `output`; each is a path or a stream. A file replaces an older one
    /// only when it is complete, and an output that is the input is refused. A model's folder
    /// becomes a folder that loads, at a path that is new or an empty folder.
    pub fn convert<'a>(
        &self,
        converter: &Converter,
        input: impl Into<Input<'a>>,
        output: impl Into<Output<'a>>,
    ) -> Result<Outcome> {
        self.convert_with_progress(converter, input, output, |_, _| {})
    }

    /// [`convert`](Self::convert), telling `progress` how many bytes of values are done, and of how
    /// many if that is known.
    pub fn convert_with_progress<'a>(
        &self,
        converter: &Converter,
        input: impl Into<Input<'a>>,
        output: impl Into<Output<'a>>,
        mut progress: impl FnMut(u64, Option<u64>),
    ) -> Result<Outcome> {
        run(self, converter, input.into(), Some(output.into()), &mut progress)
    }

    /// Tells what `input` holds and what converting it would lose. Writes nothing, but the loss map
    /// if one was asked for.
    pub fn inspect<'a>(
        &self,
        converter: &Converter,
        input: impl Into<Input<'a>>,
    ) -> Result<Outcome> {
        run(self, converter, input.into(), None, &mut |_, _| {})
    }
}

/// Without an `output`, the results are counted and thrown away.
fn run(
    job: &Job,
    converter: &Converter,
    input: Input<'_>,
    output: Option<Output<'_>>,
    progress: &mut dyn FnMut(u64, Option<u64>),
) -> Result<Outcome> {
    let (name, mut watch) = (input.name(), Watch::default());
    let attempt = AssertUnwindSafe(|| attempt(job, converter, input, output, &mut watch, progress));
    let result = catch_unwind(attempt).unwrap_or_else(|panic| {
        let cause = panic_text(&*panic);
        Err(Error::new(ErrorKind::Bug, format!("met a bug in halfpipe; please report it: {cause}")))
    });
    // An input that changed under the job looks damaged, but is not.
    result.map_err(|error| watch.check().err().unwrap_or(error).in_file(name))
}

fn attempt(
    job: &Job,
    converter: &Converter,
    mut input: Input<'_>,
    output: Option<Output<'_>>,
    watch: &mut Watch,
    progress: &mut dyn FnMut(u64, Option<u64>),
) -> Result<Outcome> {
    let job = Job { reads: matches!(output, Some(Output::Array(_))), ..job.clone() };
    let job = &match input {
        Input::Layers(_) | Input::Memory { layers: true, .. } => Job { array: true, ..job },
        Input::Faces(_) | Input::Memory { files: [_, _, _, _, _, _], .. } => {
            let side = job.texture.cube.flatten();
            job.cube(side)
        }
        Input::Memory { files: [_, _, ..], .. } => {
            return Err(Error::usage("several files are the six faces of a cube, or layers"));
        }
        _ => job,
    };
    if job.texture.projection.is_some() && job.texture.cube.is_none() {
        return Err(Error::usage(message!(Setting::Projection, " is for ", Setting::Cube)));
    }
    // The steps of a texture may move between threads, but a job runs them on this one.
    let mut progress = SendWrapper::new(progress);
    let progress = &mut move |done, total| (*progress)(done, total);
    let mut work = Work::new(job, converter, job.format().unwrap_or(Format::F16), watch, progress);
    match &mut input {
        Input::Path(root) if root.is_dir() => convert_folder(work, root, output),
        Input::Faces(paths) => {
            let faces_ordered_by_name = face_names::put_in_order(paths, job.texture.as_stored)?;
            Ok(Outcome { faces_ordered_by_name, ..convert_file(work, input, output)? })
        }
        Input::Layers(paths) if !job.texture.as_stored => {
            let mut paths = paths.to_vec();
            if layer_names::put_in_order(&mut paths) {
                work.notices.remark("the layers were ordered by the numbers in their names");
            }
            convert_file(work, Input::Layers(&paths), output)
        }
        _ => convert_file(work, input, output),
    }
}

fn convert_folder(mut work: Work<'_>, root: &Path, output: Option<Output<'_>>) -> Result<Outcome> {
    if let Some(setting) = work.job.image_setting() {
        return Err(Error::usage(message!(
            "is a folder, and ",
            setting,
            " is for images: to convert those in it, pass ",
            Setting::OutDir,
            " and ",
            Setting::Ext.with(Container::Ktx2)
        )));
    }
    refuse_preview(work.job)?;
    let (container, to) = (Container::Safetensors, work.to);
    let destination = output.is_some().then_some(Destination { container, to, named: None });
    let harm = (Destination::holder(destination), Role::Weights);
    let folder =
        work.until_unharmed(harm, |work| model::convert_folder(work, root, output.as_ref()))?;
    let outcome = conclude(work, container)?;
    folder.map_or(Ok(()), Folder::finish).map(|()| outcome)
}

fn convert_file(
    mut work: Work<'_>,
    input: Input<'_>,
    output: Option<Output<'_>>,
) -> Result<Outcome> {
    let (job, name, others) = (work.job, input.name(), input.others());
    let input_path = matches!(input, Input::Path(_)).then_some(name);
    let readers = guard_files(&mut work, &input, output.as_ref())?;
    let opened =
        input.open().map_err(|error| error.in_file(name))?.cancel_on(job.cancelled.clone());
    let pictures = [job.loss_map.as_deref(), job.preview.as_deref()];
    let kind = identify(&mut work, name, &opened)?;
    let from = kind.container();

    let choose =
        |path| Destination::choose(job, (name, from), path).map_err(|error| error.in_file(path));
    let destination = output.as_ref().map(Output::name).map(choose).transpose()?;
    let container = destination.map(|destination| destination.container);
    work.to = destination.map_or(work.to, |destination| destination.to);
    let is_safetensors = |container| container == Container::Safetensors;
    model::check_settings(job, is_safetensors(from) && container.is_none_or(is_safetensors))?;
    // Only raw output is never judged, so any other may have to start again.
    let hold = container != Some(Container::Raw)
        || job.verify
        || !job.fail_on.is_empty()
        || !job.keep.is_empty();
    let mut sink = output.map(|output| Sink::create(output, &readers, hold)).transpose()?;
    let create = |path: Option<_>| {
        path.map(|path| Sink::create(Output::Path(path), &readers, false)).transpose()
    };
    let mut picture_sinks = [create(pictures[0])?, create(pictures[1])?];

    let is_image = from.capacity().image
        || container.map_or(pictures != [None; 2], |to| to.capacity().image)
        || job.image_setting().is_some();
    let flows = container.is_none_or(|container| container == Container::Raw);
    let mut inputs = vec![(name, kind, opened)];
    for other in others {
        let path = other.name();
        let opened = other.open().map_err(|error| error.in_file(path))?;
        inputs.push((path, identify(&mut work, path, &opened)?, opened));
    }
    let pictures = work.until_unharmed((Destination::holder(destination), Role::Data), |work| {
        sink.iter_mut().try_for_each(Sink::start_again)?;
        let target =
            container.zip(sink.as_mut()).map(|(container, sink)| OpenOutput { container, sink });
        if !is_image {
            refuse_preview(job)?;
            model::convert_file(work, kind, inputs[0].2.for_attempt(flows)?, input_path, target)?;
            return Ok([None, None]);
        }
        let sources = inputs.iter_mut().map(|(path, kind, opened)| {
            Ok((*path, *kind, opened.for_attempt(flows)?.into_source()?))
        });
        block(images::convert(work, sources.collect::<Result<_>>()?, target))
    })?;
    let outcome = conclude(work, from)?;

    for (sink, picture) in picture_sinks.iter_mut().flatten().zip(pictures.iter().flatten()) {
        sink.write_all(picture)?;
        sink.flush()?;
    }
    sink.into_iter().chain(picture_sinks.into_iter().flatten()).try_for_each(Sink::finish)?;
    Ok(outcome)
}

fn identify(work: &mut Work<'_>, name: &Path, opened: &Opened<'_>) -> Result<InputKind> {
    // With no length, raw values are not searched for a signature that they could show by chance.
    let length = opened.length().filter(|_| !(opened.is_in_memory() && work.job.shape.is_some()));
    let kind = sniff::identify(name, &opened.head, length, work.job.from)
        .map_err(|error| error.in_file(name))?;
    if let (InputKind::Raw(format), Some(what)) = (kind, foreign::by_extension(name)) {
        let warning = format!("is read as raw {format}, but by its name it is {what}");
        work.notices.warn(NoticeKind::DoubtfulInput, warning);
    }
    Ok(kind)
}

/// Refuses a preview in a job on arrays.
fn refuse_preview(job: &Job) -> Result<()> {
    match job.preview {
        Some(_) => Err(Error::usage(message!(
            "is converted as arrays, and ",
            Setting::Preview,
            " is for images"
        ))),
        None => Ok(()),
    }
}

/// Refuses a job that would destroy a file by mistake, begins to watch the inputs for changes, and
/// gives those who may read the outputs.
fn guard_files(
    work: &mut Work<'_>,
    input: &Input<'_>,
    output: Option<&Output<'_>>,
) -> Result<Readers> {
    // A shell may have redirected a standard stream to a file.
    let job = work.job;
    let standard = |stream| job.from_shell.then_some(Path::new(stream));
    let mut inputs = input.paths();
    inputs.extend(standard("/dev/stdin").filter(|_| matches!(input, Input::Stream(_))));
    let output = output.and_then(|output| match output {
        Output::Path(path) => Some(*path),
        Output::Stream(_) => standard("/dev/stdout"),
        Output::Memory(_) | Output::Array(_) => None,
    });
    let outputs = [
        ("output", output),
        ("loss map", job.loss_map.as_deref()),
        ("preview", job.preview.as_deref()),
    ];
    let outputs: Vec<_> = outputs.iter().filter_map(|&(role, path)| Some((role, path?))).collect();
    overwriting::refuse_clashes(&inputs, &outputs)?;
    for (_, output) in outputs.iter().filter(|_| !job.force) {
        overwriting::refuse_read_only(output)?;
        if job.from_shell {
            overwriting::refuse_forgotten_output(&inputs, output)?;
        }
    }
    inputs.iter().for_each(|input| work.watch.add(input));
    Ok(Readers::of(inputs))
}

/// Makes the outcome, and refuses it if it has a loss that the job forbids.
fn conclude(work: Work<'_>, input: Container) -> Result<Outcome> {
    let job = work.job;
    let outcome = work.finish(input)?;
    let lost = job.fail_on.iter().find(|loss| loss.count(&outcome.report) > 0);
    let (loss, what) = match (lost, outcome.notices.is_empty()) {
        (Some(&loss), _) => {
            let (count, values) = (loss.count(&outcome.report), outcome.report.values);
            let parts = outcome.parts.iter().filter(|part| loss.count(&part.report) > 0);
            let parts = listed(parts.map(|part| &part.name));
            (loss, format!("{count} of {values} values (in {parts})"))
        }
        (None, false) if job.fail_on.contains(&Loss::Warning) => {
            let kinds = listed(outcome.notices.iter().map(|notice| notice.kind().name()));
            (Loss::Warning, format!("its warnings ({kinds})"))
        }
        _ => return Ok(outcome),
    };
    let message =
        message!(Setting::FailOn.with(loss), " objects to {what}, so nothing was written");
    Err(Error::new(ErrorKind::Loss, message).caused_by(Refusal(outcome)))
}
