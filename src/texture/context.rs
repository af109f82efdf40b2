//! What all the steps of one texture share.

use crate::converter::{Converter, DeviceInfo};
use crate::spec::filter::Substitutes;
use crate::spec::memory::Budget;
use crate::spec::notice::{NoticeKind, Notices};
use crate::spec::progress::Progress;
use crate::spec::{Encoding, Error, Message, Options, Report, Result, Setting, TextureOptions};

/// A step that took means of pixels, and where it ran.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Step {
    /// The setting that asked for the step: [`Setting::Resize`], [`Setting::Cube`],
    /// [`Setting::Mips`], [`Setting::Specular`] or [`Setting::Diffuse`].
    pub setting: Setting,
    /// The device that ran the step. A panorama is always projected on the CPU.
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
    /// Whether the results are only counted. What would be a refusal is then a warning.
    pub is_inspection: bool,
    /// Whether the output is for a GPU to sample.
    pub is_texture: bool,
    /// Whether the output is raw values, which are plain IEEE 754 casts.
    pub is_raw: bool,
    pub budget: Budget,
    pub progress: Progress<'a>,
    pub notices: &'a mut Notices,
    pub steps: Vec<Step>,
    /// If means are taken, the NaNs, infinities and largest magnitude of each channel of the input.
    pub census: Vec<Report>,
    /// The values that the clamp has lowered.
    pub clamped: u64,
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
            is_inspection: false,
            is_texture: true,
            is_raw: false,
            budget,
            progress,
            notices,
            steps: Vec::new(),
            census: Vec::new(),
            clamped: 0,
        }
    }

    /// Refuses the texture. In an inspection, only warns that a conversion would refuse it.
    pub fn refuse(&mut self, why: impl Into<Message>) -> Result<()> {
        if !self.is_inspection {
            return Err(Error::unsupported(why));
        }
        self.notices.warn(NoticeKind::WouldRefuse, why);
        Ok(())
    }

    /// The options for the rounding of colour, or of data.
    pub fn options(&self, is_colour: bool) -> Options {
        if is_colour && !self.is_raw {
            self.wanted.options.for_colour()
        } else {
            self.wanted.options
        }
    }

    /// What the options make of a NaN and an infinity before any mean is taken.
    pub fn substitutes(&self) -> Substitutes {
        Substitutes::new(&self.wanted.options, self.to)
    }
}
