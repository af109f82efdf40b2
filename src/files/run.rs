//! A job from its input to its output: what they are, who converts them, and whether the result
//! may be put in place.

use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use super::input::{Source, panic_text};
use super::names::listed;
use super::outcome::Refusal;
use super::output::{Folder, Sink, same_file};
use super::sniff::Kind;
use super::target::{Destination, Target};
use super::work::Work;
use super::{
    Container, Input, Job, Loss, NoticeKind, Outcome, Output, arrays, foreign, images, model,
    overflow, sniff,
};
use crate::converter::Converter;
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
    let name = input.name();
    let attempt = AssertUnwindSafe(|| attempt(job, converter, input, output, progress));
    let result = catch_unwind(attempt).unwrap_or_else(|panic| {
        let cause = panic_text(&*panic);
        Err(Error::new(ErrorKind::Bug, format!("met a bug in halfpipe; please report it: {cause}")))
    });
    result.map_err(|error| error.in_file(name))
}

fn attempt(
    job: &Job,
    converter: &Converter,
    input: Input<'_>,
    output: Option<Output<'_>>,
    progress: &mut dyn FnMut(u64, Option<u64>),
) -> Result<Outcome> {
    let name = input.name();
    let input_path = matches!(input, Input::Path(_)).then_some(name);
    let paths = input.paths();
    let job = &if paths.len() > 1 { job.clone().cube(job.cube.flatten()) } else { job.clone() };
    if let Some(root) = input_path.filter(|path| path.is_dir()) {
        if let Some(setting) = job.texture_setting().or(job.resize.map(|_| Setting::Resize.into()))
        {
            return Err(Error::usage(message!(
                "is a folder, and ",
                setting,
                " is for images: to convert those in it, pass ",
                Setting::OutDir,
                " and ",
                Setting::Ext.with(Container::Ktx2)
            )));
        }
        let (container, to) = (Container::Safetensors, job.to.unwrap_or(Format::F16));
        let destination = output.is_some().then_some(Destination { container, to, named: None });
        let mut work = Work::new(job, converter, to, progress);
        let folder = model::convert(&mut work, root, output)?;
        let outcome = conclude(work, container, destination)?;
        return folder.map_or(Ok(()), Folder::finish).map(|()| outcome);
    }
    let output_path =
        output.as_ref().filter(|output| matches!(output, Output::Path(_))).map(Output::name);
    let opened = input.open()?;
    refuse_overwriting(&paths, output_path, job.loss_map.as_deref())?;
    let kind = sniff::identify(name, &opened.head, opened.length(), job.from)?;

    let choose = |path| {
        Destination::choose(job, (name, kind.container()), path)
            .map_err(|error| error.in_file(path))
    };
    let destination = output.as_ref().map(Output::name).map(choose).transpose()?;
    let container = destination.map(|destination| destination.container);
    let to = destination.map(|destination| destination.to).or(job.to).unwrap_or(Format::F16);
    let is_safetensors = [Some(kind.container()), container]
        .iter()
        .flatten()
        .all(|&one| one == Container::Safetensors);
    arrays::check_settings(job, is_safetensors)?;
    let hold = job.quantize.is_some()
        || job.verify
        || !job.fail_on.is_empty()
        || container.is_some_and(|to| to.capacity().seeks);
    let mut sink = output.map(|output| Sink::create(output, hold)).transpose()?;
    let mut map = job.loss_map.as_ref().map(|path| Sink::create(path.into(), false)).transpose()?;

    let mut work = Work::new(job, converter, to, progress);
    if let (Kind::Raw(format), Some(what)) = (kind, foreign::by_extension(name)) {
        let warning = format!("is read as raw {format}, but by its name it is {what}");
        work.notices.warn(NoticeKind::DoubtfulInput, warning);
    }
    let target = container.zip(sink.as_mut()).map(|(container, sink)| Target { container, sink });
    let as_image = container.is_some_and(|to| to.capacity().image)
        || kind.container().capacity().image
        || job.texture_setting().is_some()
        || job.resize.is_some();
    let picture = match as_image {
        true => {
            let mut inputs = vec![(name, kind, opened.into_source()?)];
            for &face in paths.iter().skip(1) {
                inputs.push(open_face(job, face).map_err(|error| error.in_file(face))?);
            }
            images::convert(&mut work, inputs, target)?
        }
        false => {
            let beside =
                || input_path.map_or(Ok(Default::default()), |path| model::beside(job, path));
            arrays::convert(&mut work, kind, opened, beside, target).map(|()| None)?
        }
    };
    let outcome = conclude(work, kind.container(), destination)?;

    if let Some((map, picture)) = map.as_mut().zip(picture) {
        map.write_all(&picture)?;
        map.flush()?;
    }
    sink.into_iter().chain(map).try_for_each(Sink::finish)?;
    Ok(outcome)
}

fn open_face<'a>(job: &Job, path: &'a Path) -> Result<(&'a Path, Kind, Source)> {
    let opened = Input::Path(path).open()?;
    let kind = sniff::identify(path, &opened.head, opened.length(), job.from)?;
    Ok((path, kind, opened.into_source()?))
}

fn refuse_overwriting(inputs: &[&Path], output: Option<&Path>, map: Option<&Path>) -> Result<()> {
    let with_input = |&input| {
        let input = Some(input);
        [(input, output, "the output is the input"), (input, map, "the loss map is the input")]
    };
    let clashes =
        inputs.iter().flat_map(with_input).chain([(output, map, "the loss map is the output")]);
    for (first, second, clash) in clashes {
        if let Some((_, path)) =
            first.zip(second).filter(|(first, second)| same_file(first, second))
        {
            return Err(Error::usage(format!("{clash}: give it another name")).in_file(path));
        }
    }
    Ok(())
}

/// Makes the outcome, and refuses it if it has a loss that the job forbids.
fn conclude(work: Work<'_>, input: Container, output: Option<Destination>) -> Result<Outcome> {
    let job = work.job;
    let mut outcome = work.finish(input)?;
    outcome.notices.extend(overflow::notice(&outcome, job.options, output));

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
