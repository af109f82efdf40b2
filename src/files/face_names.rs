//! The order of a cube's six files, where their names say which face each is.

use std::cmp::Reverse;
use std::path::Path;

use crate::spec::{Error, Result, Setting, message};
use crate::texture::FACE_NAMES as FACES;

/// Words for the faces in their order. Programs disagree on whether +Z is the front.
const SIDES: [&[&str]; 6] = [
    &["right"],
    &["left"],
    &["top", "up"],
    &["bottom", "down"],
    &["front", "back"],
    &["front", "back"],
];

/// Puts the files in face order if their names state their faces and a shell has sorted them, and
/// says whether it did. Any other order is the user's own, and is refused if the names
/// contradict it, unless the faces are taken `as_stored`.
pub(super) fn put_in_order(paths: &mut [&Path], as_stored: bool) -> Result<bool> {
    let names = distinct_parts(paths);
    let faces: Vec<Option<usize>> = names.iter().map(|name| face_of(name)).collect();
    let contradicts = |&place: &usize| match faces[place] {
        Some(face) => face != place,
        None => {
            let is_among =
                |words: &[&str]| words.iter().any(|word| last_word(&names[place]) == *word);
            SIDES.iter().any(|words| is_among(words)) && !is_among(SIDES[place])
        }
    };
    let Some(wrong) = (0..FACES.len()).find(contradicts) else { return Ok(false) };
    let by_name = (0..FACES.len())
        .map(|face| faces.iter().position(|&it| it == Some(face)).map(|at| paths[at]));
    if let Some(ordered) =
        by_name.collect::<Option<Vec<_>>>().filter(|_| is_sorted_by_a_shell(paths))
    {
        paths.copy_from_slice(&ordered);
        return Ok(true);
    }
    let (path, face, order) = (paths[wrong].display(), FACES[wrong], FACES.join(" "));
    match as_stored {
        true => Ok(false),
        false => Err(Error::unsupported(message!(
            "in the order given, {path} would become {face}, against its name: list the faces as \
             {order}, or pass ",
            Setting::AsStored
        ))),
    }
}

/// A shell sorts by bytes, or by the locale, which passes over case and punctuation.
pub(super) fn is_sorted_by_a_shell(paths: &[&Path]) -> bool {
    let letters = |path: &&Path| {
        path.to_string_lossy().to_lowercase().replace(|letter: char| !letter.is_alphanumeric(), "")
    };
    paths.is_sorted_by_key(|path| path.as_os_str())
        // Locales differ on whether `+x` or `-x` comes first.
        || paths.is_sorted_by_key(|path| (letters(path), *path))
        || paths.is_sorted_by_key(|path| (letters(path), Reverse(*path)))
}

/// Each path in lower case, without its extension and the start and end that all share.
fn distinct_parts(paths: &[&Path]) -> Vec<String> {
    let letters =
        |path: &&Path| path.with_extension("").to_string_lossy().to_lowercase().chars().collect();
    let mut names: Vec<Vec<char>> = paths.iter().map(letters).collect();
    // Once from the end, and once from the start.
    for _ in 0..2 {
        while names.iter().all(|name| !name.is_empty() && name.last() == names[0].last()) {
            names.iter_mut().for_each(|name| _ = name.pop());
        }
        names.iter_mut().for_each(|name| name.reverse());
    }
    names.into_iter().map(String::from_iter).collect()
}

fn last_word(name: &str) -> &str {
    name.rsplit(['_', '.', ' ', '/', '\\']).next().unwrap_or(name)
}

/// The face that a name such as `px`, `neg_y`, `+z` or `xpos` states.
fn face_of(name: &str) -> Option<usize> {
    let is_separator = |letter: char| !letter.is_alphabetic() && !"+-".contains(letter);
    [name, last_word(name)].into_iter().find_map(|name| {
        let name = name.trim_matches(is_separator);
        let without = |axis| name.strip_prefix(axis).or(name.strip_suffix(axis));
        let (axis, sign) = ['x', 'y', 'z']
            .into_iter()
            .enumerate()
            .find_map(|(at, axis)| Some((at, without(axis)?)))?;
        // The end of a word is gone if all the names share it.
        let word = sign.trim_matches(|letter: char| !letter.is_alphabetic());
        let is_negative = match word {
            "" => sign.contains('-') && !sign.contains('+'),
            _ if ["positive", "plus"].iter().any(|whole| whole.starts_with(word)) => false,
            _ if ["negative", "minus"].iter().any(|whole| whole.starts_with(word)) => true,
            _ => return None,
        };
        Some(2 * axis + usize::from(is_negative))
    })
}
