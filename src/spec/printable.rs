//! Text from a file or a user, made safe to show.

use std::fmt::{self, Write};

/// Displays untrusted text, with every character escaped that could control a terminal.
#[derive(Clone, Copy, Debug)]
pub struct Printable<'a>(pub &'a str);

impl Printable<'_> {
    /// Whether `character` is a control character, or a mark that reverses the direction of text.
    pub fn must_escape(character: char) -> bool {
        character.is_control()
            || matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    }
}

impl fmt::Display for Printable<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|character| match Self::must_escape(character) {
            true => character.escape_default().fmt(f),
            false => f.write_char(character),
        })
    }
}
