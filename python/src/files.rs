//! `convert_file`: keywords as a `Job`, which runs with the GIL released.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use halfpipe::files::{Input, Job, Outcome};
use halfpipe::{Setting, Takes};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrays::{Array, borrow};
use crate::errors::{exception, keyword, keyword_name, parse};
use crate::settings::{Device, Options};

/// The least time between two looks for Ctrl-C, each of which takes the GIL.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(20);

/// The keyword, the kind of value and the help of each setting that `Job::set` takes.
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
        (keyword_name(setting), takes, setting.help().into())
    };
    let elsewhere = [Setting::Overflow, Setting::Nan, Setting::OutDir];
    Setting::ALL.iter().copied().filter(|it| !elsewhere.contains(it)).map(describe).collect()
}

/// `settings` are keywords, each with a value as the command would be given it.
fn job(options: &Options, settings: Vec<(String, OsString)>) -> PyResult<Job> {
    settings.into_iter().try_fold(Job::default().options(options.0), |job, (name, value)| {
        let setting = parse(&name.trim_end_matches('_').replace('_', "-"))?;
        job.set(setting, &value).map_err(|error| {
            let given = keyword(setting, Some(&value.to_string_lossy()));
            PyValueError::new_err(format!("{given}: {}", error.spelled(keyword)))
        })
    })
}

/// The outcome's JSON, and the kind and the text of each warning.
type Described = (String, Vec<(&'static str, String)>);

fn describe(outcome: &Outcome) -> Described {
    let notices = outcome.notices.iter().map(|it| (it.kind().name(), it.spelled(keyword)));
    (outcome.to_json(keyword), notices.collect())
}

/// Converts the files at `paths`, which may be `layers`, or else the bytes of `array`. If `fail_on`
/// stops the job, the exception has what was found as its attribute `found`.
#[pyfunction]
#[allow(clippy::too_many_arguments)]
pub fn convert_file(
    py: Python<'_>,
    device: &Device,
    options: &Options,
    paths: Vec<PathBuf>,
    array: Option<Array<'_>>,
    layers: bool,
    output: PathBuf,
    settings: Vec<(String, OsString)>,
) -> PyResult<Described> {
    let cancelled = Arc::new(AtomicBool::new(false));
    let is_cube = settings.iter().any(|(name, value)| name == "cube" && value != "false");
    let job = job(options, settings)?.cancel_on(Arc::clone(&cancelled));
    let mut bytes = array.as_ref().map(|array| borrow([array], [])).transpose()?.map(|it| it.0[0]);
    let paths: Vec<&Path> = paths.iter().map(PathBuf::as_path).collect();

    let faces = <[&Path; 6]>::try_from(&paths[..]).ok().filter(|_| is_cube);
    if bytes.is_none() && !layers && faces.is_none() && paths.len() != 1 {
        let message = "a list of inputs is six faces with cube=True, or layers with array=True";
        return Err(PyValueError::new_err(message));
    }

    let (mut last_look, mut interrupt) = (Instant::now(), None);
    let result = py.detach(|| {
        let input = match &mut bytes {
            Some(bytes) => Input::Stream(bytes),
            None if layers => Input::Layers(&paths),
            None => faces.map_or(Input::Path(paths[0]), Input::Faces),
        };
        job.convert_with_progress(&device.0, input, output.as_path(), |_, _| {
            if interrupt.is_none() && last_look.elapsed() >= SIGNAL_INTERVAL {
                interrupt = Python::attach(|py| py.check_signals()).err();
                cancelled.store(interrupt.is_some(), Ordering::Relaxed);
                last_look = Instant::now();
            }
        })
    });
    interrupt.map_or(Ok(()), Err)?;
    result.map(|outcome| describe(&outcome)).or_else(|error| {
        let found = Outcome::of_refusal(&error).map(describe);
        let exception = exception(error);
        found.into_iter().try_for_each(|found| exception.value(py).setattr("found", found))?;
        Err(exception)
    })
}
