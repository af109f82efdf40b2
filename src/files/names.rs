//! Matching and listing the names of tensors, channels and parts.

use globset::{Glob, GlobMatcher};

use super::notice::Notices;
use super::{NoticeKind, Part};
use crate::spec::{Error, Printable, Result, Setting, message};

/// A name, or a glob. A name that is not a valid glob still matches itself.
pub(super) struct Pattern<'a> {
    text: &'a str,
    glob: Option<GlobMatcher>,
}

impl<'a> Pattern<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, glob: Glob::new(text).ok().map(|glob| glob.compile_matcher()) }
    }

    pub fn matches(&self, name: &str) -> bool {
        name == self.text || self.glob.as_ref().is_some_and(|glob| glob.is_match(name))
    }
}

/// The glob that matches `name` and no other, for advice that names a tensor or a channel.
pub(super) fn literal(name: &str) -> String {
    let escape = |letter: char| match letter {
        '?' | '*' | '[' | ']' | '{' | '}' | '\\' => format!("[{letter}]"),
        // A terminal cannot show this letter, so each of its bytes is "one that is not printable".
        _ if Printable::must_escape(letter) => "[! -~]".repeat(letter.len_utf8()),
        _ => letter.into(),
    };
    name.chars().map(escape).collect()
}

/// The job's `keep` patterns, each with whether it has matched anything yet.
pub(super) struct Keep<'a>(Vec<(Pattern<'a>, bool)>);

impl<'a> Keep<'a> {
    pub fn new(patterns: &'a [String]) -> Self {
        Self(patterns.iter().map(|text| (Pattern::new(text), false)).collect())
    }

    /// Whether something that has any of these names is to stay as it is.
    pub fn matches(&mut self, names: &[&str]) -> bool {
        let mut kept = false;
        for (pattern, matched) in &mut self.0 {
            let matches = names.iter().any(|name| pattern.matches(name));
            *matched |= matches;
            kept |= matches;
        }
        kept
    }

    /// Warns of each pattern that has matched nothing, and suggests similar names from `parts`.
    pub fn warn_of_unmatched(&self, parts: &[Part], notices: &mut Notices) {
        let names_where = |test: &dyn Fn(&str) -> bool| {
            let names = parts.iter().map(|part| part.name.as_str());
            Some(listed(names.filter(|name| test(&name.to_lowercase()))))
                .filter(|names| !names.is_empty())
        };
        for (pattern, _) in self.0.iter().filter(|(_, matched)| !matched) {
            let wanted = pattern.text.trim_matches('*').to_lowercase();
            let hint = names_where(&|name| name.split(['.', '/']).any(|word| word == wanted))
                .or_else(|| names_where(&|name| name.contains(&wanted)))
                .map(|names| format!(": it takes a whole name or a glob, and there is {names}"));
            let keep = Setting::Keep.with(pattern.text);
            let warning = message!(keep, " matches nothing", hint.unwrap_or_default());
            notices.warn(NoticeKind::IgnoredSetting, warning);
        }
    }
}

/// The first few of some names, for a message.
pub(super) fn listed(names: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    const SHOWN: usize = 8;
    let mut names = names.into_iter();
    let shown: Vec<String> = names.by_ref().take(SHOWN).map(|name| name.as_ref().into()).collect();
    match names.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// The place of `wanted` among `names`: by name, or else read as an index.
pub(super) fn find_part(wanted: &str, names: &[&str]) -> Result<usize> {
    let by_index = || wanted.parse().ok().filter(|&index| index < names.len());
    names.iter().position(|&name| name == wanted).or_else(by_index).ok_or_else(|| {
        let (count, names) = (names.len(), listed(names));
        Error::usage(format!("has no part `{wanted}`; it has {count}: {names}"))
    })
}
