//! Files, through the library. The inputs are built here, byte by byte or by other crates, and the
//! expected halves come from `half`.

mod arrays;
pub mod build;
pub mod checkpoint;
mod corrections;
mod cubes;
mod damage;
mod exr;
mod exr_codecs;
mod filtered;
mod harm;
mod headers;
mod layouts;
pub mod light;
mod loaders;
mod meaning;
mod memory;
mod models;
mod oddities;
pub mod outputs;
mod packed;
mod pictures;
mod profiles;
mod quantize;
mod safety;
mod scaled;
mod shapes;
mod tables;
mod tensors;
mod textures;
mod tiffs;
mod wide;

use halfpipe::files::{Container, Input, Job, NoticeKind, Outcome, Output};
use halfpipe::{Converter, ErrorKind, Result};

use crate::support::cpu;

/// Converts a file that is given as bytes, and gives the output's.
pub fn convert_on(
    converter: &Converter,
    job: &Job,
    input: &[u8],
    container: Container,
) -> Result<(Vec<u8>, Outcome)> {
    let mut output = Vec::new();
    let job = job.clone().container(container);
    let outcome =
        job.convert(converter, Input::Stream(&mut &input[..]), Output::Stream(&mut output))?;
    Ok((output, outcome))
}

pub fn convert(job: &Job, input: &[u8], container: Container) -> (Vec<u8>, Outcome) {
    convert_on(&cpu(), job, input, container).unwrap_or_else(|error| panic!("{error}"))
}

#[track_caller]
pub fn assert_refused(job: &Job, input: &[u8], container: Container, kind: ErrorKind, words: &str) {
    let Err(error) = convert_on(&cpu(), job, input, container) else {
        panic!("not refused: {words}")
    };
    assert!(
        error.kind() == kind && error.to_string().contains(words),
        "{:?}, not {kind:?} with `{words}`: {error}",
        error.kind()
    );
}

/// The text of each notice but that of overflow, which tests read from the report.
pub fn warnings(outcome: &Outcome) -> Vec<String> {
    let notices = outcome.notices.iter().filter(|it| it.kind() != NoticeKind::Overflow);
    notices.map(ToString::to_string).collect()
}

#[track_caller]
pub fn assert_warns(outcome: &Outcome, words: &str) {
    assert!(
        warnings(outcome).iter().any(|warning| warning.contains(words)),
        "{:?}",
        warnings(outcome)
    );
}

#[track_caller]
pub fn assert_quiet(outcome: &Outcome) {
    assert!(warnings(outcome).is_empty(), "{:?}", warnings(outcome));
}
