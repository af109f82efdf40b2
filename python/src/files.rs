//! Jobs on files, which run with the GIL released.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use halfpipe::files::{Input, Job, Outcome, Output, SharedBytes};
use halfpipe::{Setting, Takes};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrays::{Array, SharedArray};
use crate::callbacks::{ArrayMaker, Callbacks, FileObject};
use crate::errors::{exception, keyword, keyword_name, parse};
use crate::settings::{Device, Options};

/// The least time between two reports of progress and looks for Ctrl-C, which take the GIL.
const INTERVAL: Duration = Duration::from_millis(20);

/// The keyword, the kind of value and the help of each setting of a job.
#[pyfunction]
pub fn settings() -> Vec<(String, &'static str, String)> {
    let describe = |setting: Setting| {
        let takes = match setting.takes() {
            Takes::Switch => "switch",
            Takes::One(_) => "one",
            Takes::Optional(_) => "optional",
            Takes::Repeated(_) => "repeated",
            Takes::List(_) => "list",
        };
        let names = Job::names_for(setting);
        let names = if names.is_empty() { String::new() } else { format!(" Names: {names:?}.") };
        (keyword_name(setting), takes, format!("{}{names}", setting.help()))
    };
    let elsewhere = [Setting::Overflow, Setting::Nan, Setting::OutDir];
    Setting::ALL.iter().copied().filter(|it| !elsewhere.contains(it)).map(describe).collect()
}

/// `flags` are keywords, each with a value as the command would be given it.
fn job(options: &Options, flags: Vec<(String, OsString)>) -> PyResult<Job> {
    flags.into_iter().try_fold(Job::default().options(options.0), |job, (name, value)| {
        let setting = parse(&name.trim_end_matches('_').replace('_', "-"))?;
        job.set(setting, &value).map_err(|error| {
            let given = keyword(setting, Some(&value.to_string_lossy()));
            PyValueError::new_err(format!("{given}: {}", error.spelled(keyword)))
        })
    })
}

/// What a job reads. Python has checked that a list is of layers, of six faces, or of one file.
#[derive(FromPyObject)]
pub enum Source<'py> {
    Paths(Vec<PathBuf>),
    /// The bytes of files, or of arrays.
    Memory(Vec<Array<'py>>),
    FileObject(Py<PyAny>),
}

/// The outcome's JSON, and the kind and the text of each warning.
type Described = (String, Vec<(&'static str, String)>);

fn describe(outcome: &Outcome) -> Described {
    let notices = outcome.notices.iter().map(|it| (it.kind().name(), it.spelled(keyword)));
    (outcome.to_json(keyword), notices.collect())
}

/// Runs a job. If `fail_on` stops it, the exception has what was found as its attribute `found`.
///
/// `target` is an object, and what it is: a `path`; a `stream`, which is a file object; `memory`,
/// which is a file object that gets the whole file at the end; `array`, a function that makes one
/// of a type and a shape; or `nothing`, for an inspection.
#[pyfunction]
pub fn run_job(
    device: &Device,
    options: &Options,
    flags: Vec<(String, OsString)>,
    source: (Source<'_>, bool),
    target: (Bound<'_, PyAny>, &str),
    progress: Option<Py<PyAny>>,
) -> PyResult<Described> {
    let ((source, layers), (target, kind)) = (source, target);
    let (py, converter, callbacks) = (target.py(), &device.0, Callbacks::default());
    let job = job(options, flags)?.cancel_on(callbacks.failed());
    let (mut paths, mut files, mut reader) = (Vec::new(), Vec::new(), None);
    match source {
        Source::Paths(given) => paths = given,
        Source::Memory(arrays) => {
            let share = |array| Ok(Arc::new(SharedArray::new(array)?) as SharedBytes);
            files = arrays.into_iter().map(share).collect::<PyResult<_>>()?;
        }
        Source::FileObject(object) => reader = Some(FileObject::new(object, &callbacks)),
    }
    let paths: Vec<&Path> = paths.iter().map(PathBuf::as_path).collect();
    let path: Option<PathBuf> = (kind == "path").then(|| target.extract()).transpose()?;
    let mut writer = FileObject::new(target.clone().unbind(), &callbacks);
    let mut maker = ArrayMaker::new(target.unbind(), &callbacks);

    let result = py.detach(|| {
        let input = match (&mut reader, &paths[..]) {
            (Some(reader), _) => Input::Stream(reader),
            (None, []) => Input::Memory { files: &files, layers },
            (None, paths) if layers => Input::Layers(paths),
            (None, paths) => paths.try_into().map_or(Input::Path(paths[0]), Input::Faces),
        };
        let mut bytes = Vec::new();
        let output = match (kind, &path) {
            (_, Some(path)) => Output::Path(path),
            ("stream", _) => Output::Stream(&mut writer),
            ("memory", _) => Output::Memory(&mut bytes),
            ("array", _) => Output::Array(&mut maker),
            _ => return job.inspect(converter, input),
        };
        let mut last_report: Option<Instant> = None;
        let outcome = job.convert_with_progress(converter, input, output, |done, total| {
            let is_due = last_report.is_none_or(|last| last.elapsed() >= INTERVAL);
            if is_due || progress.is_some() && Some(done) == total {
                // An exception is kept, and cancels the job.
                _ = callbacks.call(|py| {
                    py.check_signals()?;
                    progress.iter().try_for_each(|it| it.call1(py, (done, total)).map(drop))
                });
                last_report = Some(Instant::now());
            }
        })?;
        std::io::Write::write_all(&mut writer, &bytes)?;
        Ok(outcome)
    });
    callbacks.finish()?;
    result.map(|outcome| describe(&outcome)).or_else(|error| {
        let found = Outcome::of_refusal(&error).map(describe);
        let exception = exception(error);
        found.into_iter().try_for_each(|found| exception.value(py).setattr("found", found))?;
        Err(exception)
    })
}
