//! The text of errors and warnings. The settings that it names stay typed until it is shown, so
//! that the command can spell them as flags and a binding as keywords.

use super::named_enum;

named_enum! {
    /// A setting that an error or a warning can name. Its name is its flag's, without the dashes in
    /// front. [`Error::spelled`](super::Error::spelled) has an example.
    pub enum Setting ("setting") {
        /// The format of the results.
        To = "to",
        /// The format of raw input.
        From = "from",
        /// The shape of raw input.
        Shape = "shape",
        /// The output's file format.
        Ext = "ext",
        /// The output folder of a batch.
        OutDir = "out-dir",
        /// What becomes of a value that is too large.
        Overflow = "overflow",
        /// What becomes of a NaN.
        Nan = "nan",
        /// What makes a job write nothing.
        FailOn = "fail-on",
        /// The tensors or channels that stay as they are.
        Keep = "keep",
        /// Whether the tensors that would stay wide are converted too.
        ConvertAll = "convert-all",
        /// Whether scaled weights become plain floats.
        Dequantize = "dequantize",
        /// The scheme of the scaled weights to write.
        Quantize = "quantize",
        /// How a block's scale is chosen.
        ScaleRule = "scale-rule",
        /// The tensors to quantise.
        Only = "only",
        /// The one part or tensor to take.
        Part = "part",
        /// The channels to take.
        Channels = "channels",
        /// The one mip level to take.
        Level = "level",
        /// The one layer, face or slice to take.
        Layer = "layer",
        /// Whether pictures are turned upside down.
        Flip = "flip",
        /// Whether a cube is made, and its side.
        Cube = "cube",
        /// How the picture that becomes a cube is laid out.
        Projection = "projection",
        /// Whether the inputs become the layers of one texture.
        Array = "array",
        /// The new size of a picture.
        Resize = "resize",
        /// Whether mip levels are made.
        Mips = "mips",
        /// The compression of OpenEXR output.
        Compression = "compression",
        /// The Zstandard level of KTX2 output.
        Zstd = "zstd",
        /// The picture of where values were lost.
        LossMap = "loss-map",
        /// The picture of the result.
        Preview = "preview",
        /// The most memory that one image may need.
        MaxMemory = "max-memory",
    }
}

impl Setting {
    /// The command's spelling: `--flip`, or `--to f16`. It is the one that `Display` uses for
    /// errors and warnings.
    pub fn flag(self, value: Option<&str>) -> String {
        match (self, value) {
            (_, None) => format!("--{self}"),
            // Its value is optional, so the command takes it only after an equals sign.
            (Self::Cube, Some(value)) => format!("--{self}={value}"),
            (_, Some(value)) => format!("--{self} {value}"),
        }
    }

    /// This setting with a value, as a part of a message.
    pub(crate) fn with(self, value: impl ToString) -> Message {
        Message(vec![Phrase::Setting(self, Some(value.to_string()))])
    }
}

/// Text that can name settings. Build one with [`message!`], or from a string that names none.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Message(Vec<Phrase>);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Phrase {
    Text(String),
    Setting(Setting, Option<String>),
}

impl Message {
    /// The text, with each setting and its value as `spelling` writes them.
    pub fn spelled(&self, spelling: impl Fn(Setting, Option<&str>) -> String) -> String {
        let words = self.0.iter().map(|phrase| match phrase {
            Phrase::Text(text) => text.clone(),
            Phrase::Setting(setting, value) => spelling(*setting, value.as_deref()),
        });
        words.collect()
    }

    /// This message followed by `more`.
    pub fn then(mut self, more: impl Into<Self>) -> Self {
        self.0.extend(more.into().0);
        self
    }
}

impl<T: Into<String>> From<T> for Message {
    fn from(text: T) -> Self {
        Self(vec![Phrase::Text(text.into())])
    }
}

impl From<Setting> for Message {
    fn from(setting: Setting) -> Self {
        Self(vec![Phrase::Setting(setting, None)])
    }
}

/// Joins its arguments into a [`Message`]. A string literal is a format string, and anything else is
/// a `Setting`, a `Message` or a string:
/// `message!("{count} values are lost: pass ", Setting::To.with("f32"), " or ", Setting::Keep)`.
macro_rules! message {
    () => { $crate::spec::Message::default() };
    ($text:literal $(, $($rest:tt)*)?) => {
        $crate::spec::Message::from(std::fmt::format(format_args!($text)))
            .then($crate::spec::message!($($($rest)*)?))
    };
    ($part:expr $(, $($rest:tt)*)?) => {
        $crate::spec::Message::from($part).then($crate::spec::message!($($($rest)*)?))
    };
}
pub(crate) use message;
