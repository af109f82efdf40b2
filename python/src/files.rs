//! `convert_file`: keywords as a `Job`, which runs with the GIL released.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use halfpipe::files::{Input, Job, Outcome};
use pyo3::exceptions::{PyOverflowError, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{Array, borrow};
use crate::errors::{exception, keyword, parse};
use crate::settings::{Device, Options};

/// The least time between two looks for Ctrl-C, each of which takes the GIL.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(20);

/// `job` with one more setting. The Python side has put each value into its one form.
fn with_setting(job: Job, name: &str, value: &Bound<'_, PyAny>) -> PyResult<Job> {
    let text = || value.extract::<String>();
    let texts = || value.extract::<Vec<String>>();
    Ok(match name {
        "to" => job.encoding(parse(&text()?)?),
        "from_" => job.from(parse(&text()?)?),
        "shape" => job.shape(value.extract::<Vec<u64>>()?),
        "ext" => job.extension(text()?.trim_start_matches('.')).map_err(exception)?,
        "keep" => texts()?.into_iter().fold(job, Job::keep),
        "convert_all" => job.convert_all(value.extract()?),
        "dequantize" => job.dequantize(value.extract()?),
        "quantize" => job.quantize(parse(&text()?)?),
        "scale_rule" => job.scale_rule(parse(&text()?)?),
        "only" => texts()?.into_iter().fold(job, Job::only),
        "verify" => job.verify(value.extract()?),
        "fail_on" => {
            texts()?.iter().try_fold(job, |job, loss| parse(loss).map(|it| job.fail_on(it)))?
        }
        "part" => job.part(text()?),
        "channels" => job.channels(texts()?),
        "level" => job.level(value.extract()?),
        "layer" => job.layer(value.extract()?),
        "flip" => job.flip(value.extract()?),
        "cube" => match value.extract::<bool>() {
            Ok(false) => job,
            Ok(true) => job.cube(None),
            Err(_) => job.cube(Some(value.extract()?)),
        },
        "projection" => job.projection(parse(&text()?)?),
        "preview" => job.preview(value.extract::<PathBuf>()?),
        "resize" => match value.extract::<Vec<u32>>()?[..] {
            [width] => job.resize(width, None),
            [width, height] => job.resize(width, Some(height)),
            _ => return Err(PyValueError::new_err("expected a width, or a width and a height")),
        },
        "mips" => job.mips(value.extract()?),
        "compression" => job.compression(parse(&text()?)?),
        "zstd" => job.zstd(value.extract()?),
        "loss_map" => job.loss_map(value.extract::<PathBuf>()?),
        "max_memory" => job.max_memory(value.extract()?),
        _ => return Err(PyTypeError::new_err("no such keyword")),
    })
}

fn job(options: &Options, settings: &Bound<'_, PyDict>) -> PyResult<Job> {
    let py = settings.py();
    settings.iter().try_fold(Job::default().options(options.0), |job, (name, value)| {
        with_setting(job, &name.to_string(), &value).map_err(|error| {
            let message = format!("{name}={value:?}: {}", error.value(py));
            match error.is_instance_of::<PyOverflowError>(py) {
                true => PyValueError::new_err(message),
                false => PyErr::from_type(error.get_type(py), message),
            }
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
pub fn convert_file(
    device: &Device,
    options: &Options,
    paths: Vec<PathBuf>,
    array: Option<Array<'_>>,
    layers: bool,
    output: PathBuf,
    settings: Bound<'_, PyDict>,
) -> PyResult<Described> {
    let (py, cancelled) = (settings.py(), Arc::new(AtomicBool::new(false)));
    let job = job(options, &settings)?.cancel_on(Arc::clone(&cancelled));
    let mut bytes = array.as_ref().map(|array| borrow([array], [])).transpose()?.map(|it| it.0[0]);
    let paths: Vec<&Path> = paths.iter().map(PathBuf::as_path).collect();

    let is_cube = settings.get_item("cube")?.map_or(Ok(false), |cube| cube.is_truthy())?;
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
