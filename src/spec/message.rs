//! The text of errors and warnings. The settings that it names stay typed until it is shown, so
//! that the command can spell them as flags and a binding as keywords.

use super::{Printable, Setting};

impl Setting {
    /// This setting with a value, as a part of a message.
    pub(crate) fn with(self, value: impl ToString) -> Message {
        Message(vec![Phrase::Setting(self, Some(value.to_string()))])
    }
}

/// Text that can name settings. Build one with [`message!`], or from a string that names none.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Message(Vec<Phrase>);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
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

/// The first few of some names, for a message.
pub(crate) fn listed(names: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    const SHOWN: usize = 8;
    let mut names = names.into_iter();
    let shown: Vec<String> = names.by_ref().take(SHOWN).map(|name| name.as_ref().into()).collect();
    match names.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// The glob that matches `name` and no other, for advice that names a tensor or a channel.
pub(crate) fn literal(name: &str) -> String {
    let escape = |letter: char| match letter {
        '?' | '*' | '[' | ']' | '{' | '}' | '\\' => format!("[{letter}]"),
        // A terminal cannot show this letter, so each of its bytes is "one that is not printable".
        _ if Printable::must_escape(letter) => "[! -~]".repeat(letter.len_utf8()),
        _ => letter.into(),
    };
    name.chars().map(escape).collect()
}
