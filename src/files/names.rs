//! Matching and listing the names of tensors, channels and parts.

use globset::{Glob, GlobMatcher};

pub(super) use crate::spec::listed;
use crate::spec::{Error, Message, Result, Setting, message};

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

/// The job's `keep` patterns, each with whether it has matched anything yet.
pub(super) struct Keep<'a>(Vec<(Pattern<'a>, bool)>);

impl<'a> Keep<'a> {
    pub fn new(patterns: &'a [String]) -> Self {
        Self(patterns.iter().map(|text| (Pattern::new(text), false)).collect())
    }

    /// Whether a pattern matches any of these names of one part. The patterns that match are
    /// marked.
    pub fn matches(&mut self, names: &[&str]) -> bool {
        let mut kept = false;
        for (pattern, matched) in &mut self.0 {
            let matches = names.iter().any(|name| pattern.matches(name));
            *matched |= matches;
            kept |= matches;
        }
        kept
    }

    /// The patterns that have matched nothing.
    pub fn unmatched(&self) -> impl Iterator<Item = &'a str> {
        self.0.iter().filter(|(_, matched)| !matched).map(|(pattern, _)| pattern.text)
    }
}

/// The index of the name `wanted` in `names`. If no name matches, `wanted` is read as an index.
pub(super) fn find_part(wanted: &str, names: &[&str]) -> Result<usize> {
    let by_index = || wanted.parse().ok().filter(|&index| index < names.len());
    names.iter().position(|&name| name == wanted).or_else(by_index).ok_or_else(|| {
        let (count, names) = (names.len(), listed(names));
        Error::usage(format!("has no part `{wanted}`; it has {count}: {names}"))
    })
}

/// Says that a pattern of `keep` has matched nothing, and suggests those of `names` that are like it.
pub(crate) fn matches_nothing<'a>(
    pattern: &str,
    names: impl Iterator<Item = &'a str> + Clone,
) -> Message {
    let names_where = |test: &dyn Fn(&str) -> bool| {
        Some(listed(names.clone().filter(|name| test(&name.to_lowercase()))))
            .filter(|names| !names.is_empty())
    };
    let wanted = pattern.trim_matches('*').to_lowercase();
    let hint = names_where(&|name| name.split(['.', '/']).any(|word| word == wanted))
        .or_else(|| names_where(&|name| name.contains(&wanted)))
        .map(|names| format!(": it takes a whole name or a glob, and there is {names}"));
    message!(Setting::Keep.with(pattern), " matches nothing", hint.unwrap_or_default())
}
