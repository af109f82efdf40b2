//! What a job found in a file, and what it cost.

use std::fmt;

use super::{Container, Notice};
use crate::converter::DeviceInfo;
use crate::spec::{Encoding, Error, Report};
use crate::texture::{Compression, Step, TextureShape};

/// What became of one file. Names and warnings can hold any text that the file held, so escape
/// them before they reach a terminal.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The input's file format.
    pub container: Container,
    /// How the results are stored. For a quantised model, this is the scheme of its weights.
    pub to: Encoding,
    /// Over all the weights that were quantised, the root mean square of the errors over that of the
    /// values.
    pub relative_error: Option<f64>,
    /// The share of the values of a model's matrices that was quantised, from 0 to 1. Embeddings and
    /// heads do not count.
    pub quantized_share: Option<f64>,
    /// What making BC6H of the halves cost, if they became that.
    pub compression: Option<Compression>,
    /// What kind of picture or texture the result is, if it is one and has one part.
    pub texture: Option<TextureShape>,
    /// The values that [`Job::clamp`](super::Job::clamp) lowered, if it was set.
    pub clamped: Option<u64>,
    /// Whether the six files of a cube were put in another order, by their names.
    pub faces_ordered_by_name: bool,
    /// What else was done that is no loss, such as turning a face, each as a phrase for people.
    pub remarks: Vec<String>,
    /// The device that converted.
    pub device: DeviceInfo,
    /// The steps that took means, in order.
    pub steps: Vec<Step>,
    /// The sum of the parts' reports.
    pub report: Report,
    /// The tensors or channels, in the file's order.
    pub parts: Vec<Part>,
    /// The parts that stayed wide: those that rounding would have ruined, and the tensors that a model
    /// needs wide. [`Job::convert_all`](super::Job::convert_all) converts them too.
    pub kept_wide: Vec<String>,
    /// The patterns of `keep` that matched nothing in an inspection.
    #[cfg_attr(not(feature = "cli"), allow(dead_code))]
    pub(crate) unmatched_keeps: Vec<String>,
    /// The warnings: first of any GPU that was given up, and last of overflow. Only the notice of
    /// overflow has several lines.
    pub notices: Vec<Notice>,
}

impl Outcome {
    /// What a job had found when [`Job::fail_on`](super::Job::fail_on) made it give `error`.
    pub fn of_refusal(error: &Error) -> Option<&Self> {
        std::error::Error::source(error)?.downcast_ref().map(|Refusal(outcome)| outcome)
    }
}

/// One tensor, one channel of an image, or the three channels that are packed together.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Part {
    /// Its name. In an OpenEXR file of several parts, `part/channel`.
    pub name: String,
    /// The name of its values' type in the input: a [`Format`](crate::Format)'s, `e2m1` for 4-bit codes that were
    /// dequantised, or the file's own for another.
    pub dtype: String,
    /// Its extent, the slowest axis first. An image's is that of its largest level.
    pub shape: Vec<u64>,
    /// The mip levels that were read; 1 for a tensor.
    pub levels: u32,
    /// Whether it was converted, and not left as it was.
    pub converted: bool,
    /// What converting it lost.
    pub report: Report,
    /// If it was quantised, the root mean square of the errors over that of the values.
    pub relative_error: Option<f64>,
}

/// Carries an outcome as an error's source.
#[derive(Debug)]
pub(super) struct Refusal(pub Outcome);

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}", self.0.report)
    }
}

impl std::error::Error for Refusal {}
