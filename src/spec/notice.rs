//! Warnings, each with a kind that a program can match on.

use std::collections::HashSet;
use std::fmt;

use super::{Message, Setting, named_enum};

named_enum! {
    /// What a [`Notice`] is about. Its name is the `kind` in the command's JSON.
    pub enum NoticeKind ("kind of notice") {
        /// A setting has no effect on this input.
        IgnoredSetting = "ignored-setting",
        /// The input is irregular or ambiguous, and may have been misread.
        DoubtfulInput = "doubtful-input",
        /// Values, tensors or files were left as they are.
        NotConverted = "not-converted",
        /// Files, pixels or a channel of the input are not in the output.
        LeftOut = "left-out",
        /// Values lost more than a user would expect of the conversion.
        ValuesChanged = "values-changed",
        /// Finite values were too large for the target.
        Overflow = "overflow",
        /// 8-bit weights were read or written without a scale.
        NoScale = "no-scale",
        /// The output does not say something that the input said.
        MetadataLost = "metadata-lost",
        /// The input asks for an exposure, a scale or the like, and the values are as it stored them.
        NotApplied = "not-applied",
        /// The output is arranged or compressed in another way than the input.
        LayoutChanged = "layout-changed",
        /// Some programs will not load the output.
        Compatibility = "compatibility",
        /// An inspection found something for which a conversion would be refused.
        WouldRefuse = "would-refuse",
        /// `Device::Auto` gave up a GPU, and went on with another device.
        DeviceFallback = "device-fallback",
    }
}

/// A warning. `Display` names settings by the command's flags. It can hold any text that the file
/// held, so escape it before it reaches a terminal.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Notice {
    kind: NoticeKind,
    message: Message,
}

impl Notice {
    pub(crate) fn new(kind: NoticeKind, message: impl Into<Message>) -> Self {
        Self { kind, message: message.into() }
    }

    /// What it is about.
    pub fn kind(&self) -> NoticeKind {
        self.kind
    }

    /// Its text, with settings in the caller's own words, as in
    /// [`Error::spelled`](crate::Error::spelled).
    pub fn spelled(&self, spelling: impl Fn(Setting, Option<&str>) -> String) -> String {
        self.message.spelled(spelling)
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.spelled(Setting::flag))
    }
}

/// The warnings of one job, in the order in which they were given, and as a set.
#[derive(Clone, Default)]
pub(crate) struct Notices(pub Vec<Notice>, HashSet<Notice>, Vec<String>);

impl Notices {
    /// Adds a warning, unless it was given already.
    pub fn warn(&mut self, kind: NoticeKind, message: impl Into<Message>) {
        let notice = Notice::new(kind, message);
        if self.1.insert(notice.clone()) {
            self.0.push(notice);
        }
    }

    /// Records something for the summary that is no warning, since nothing was lost.
    pub fn remark(&mut self, phrase: impl Into<String>) {
        self.2.push(phrase.into());
    }

    #[cfg(feature = "files")]
    pub fn take_remarks(&mut self) -> Vec<String> {
        std::mem::take(&mut self.2)
    }
}
