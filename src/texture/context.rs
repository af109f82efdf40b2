//! What all the steps of one texture share.

use crate::converter::{Converter, DeviceInfo};
use crate::spec::filter::Substitutes;
use crate::spec::memory::Budget;
use crate::spec::notice::Notices;
use crate::spec::progress::Progress;
use crate::spec::{Encoding, Report, Setting, TextureOptions};

/// A step that took means of pixels, and where it ran.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Step {
    /// What asked for it: [`Setting::Resize`], [`Setting::Cube`] or [`Setting::Mips`].
    pub setting: Setting,
    /// The device that ran it. A panorama is always projected on the CPU.
    pub device: DeviceInfo,
}

/// The settings of one texture, the resources that its steps use, and what they record.
pub(crate) struct Context<'a> {
    pub converter: &'a Converter,
    pub wanted: TextureOptions,
    /// The encoding of the results.
    pub to: Encoding,
    /// Whether every result is compared with the reference's.
    pub verify: bool,
    /// Whether the inputs become the layers of an array.
    pub is_array: bool,
    /// Whether the output can state a display window. If not, the picture is made to cover it.
    pub keeps_display_window: bool,
    pub budget: Budget,
    pub progress: Progress<'a>,
    pub notices: &'a mut Notices,
    pub steps: Vec<Step>,
    /// If means are taken, the NaNs, infinities and largest magnitude of each channel of the input.
    pub census: Vec<Report>,
}

impl<'a> Context<'a> {
    pub fn new(
        converter: &'a Converter,
        (wanted, to): (TextureOptions, Encoding),
        budget: Budget,
        progress: Progress<'a>,
        notices: &'a mut Notices,
    ) -> Self {
        Self {
            converter,
            wanted,
            to,
            verify: false,
            is_array: false,
            keeps_display_window: false,
            budget,
            progress,
            notices,
            steps: Vec::new(),
            census: Vec::new(),
        }
    }

    /// What the options make of a NaN and an infinity before any mean is taken.
    pub fn substitutes(&self) -> Substitutes {
        Substitutes::new(&self.wanted.options, self.to)
    }
}
