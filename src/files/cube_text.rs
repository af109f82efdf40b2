//! The text of a `.cube` colour table, as both recognising and reading one need it.

use std::borrow::Cow;

/// Whether `head` gives a table's size, and its first line that is no comment has a keyword.
pub(super) fn is_colour_table(head: &[u8]) -> bool {
    let text = decode(head);
    let first = lines(&text).next().and_then(|(_, line)| line.split_whitespace().next());
    let has_size =
        ["LUT_1D_SIZE", "LUT_3D_SIZE"].iter().any(|size| text.to_uppercase().contains(size));
    has_size && first.is_some_and(is_keyword)
}

fn is_keyword(word: &str) -> bool {
    let word = word.to_uppercase();
    ["TITLE", "BMD_TITLE", "LUT_", "DOMAIN_"].iter().any(|start| word.starts_with(start))
}

/// The text of a file in UTF-8, or in UTF-16 after a byte order mark. Other bytes can only stand in
/// a title or a comment, so they are replaced.
pub(super) fn decode(bytes: &[u8]) -> Cow<'_, str> {
    encoding_rs::UTF_8.decode(bytes).0
}

/// A line up to its comment. Microsoft's C library prints infinity and NaN as `1.#INF00` and
/// `-1.#IND00`, and that `#` does not start a comment.
fn without_comment(line: &str) -> &str {
    let mut marks = line.match_indices('#').map(|(at, _)| &line[..at]);
    marks.find(|before| !before.ends_with("1.")).unwrap_or(line)
}

/// The lines that hold more than a comment, each with its number from 1.
pub(super) fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    // Editors leave byte order marks, and DOS its end-of-file mark.
    let is_blank = |letter: char| letter.is_whitespace() || matches!(letter, '\u{feff}' | '\x1a');
    let lines = text.lines().flat_map(|line| line.trim_end_matches('\r').split('\r'));
    let lines = lines.map(move |line| without_comment(line).trim_matches(is_blank));
    (1..).zip(lines).filter(|(_, line)| !line.is_empty())
}
