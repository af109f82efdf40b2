//! The order of an array's files, where their names number them.

use std::path::Path;

use super::face_names::is_sorted_by_a_shell;

/// Puts numbered files that a shell has sorted (1, 10, 2) in the order of their numbers, and says
/// whether any moved. Any other order is the user's own.
pub(super) fn put_in_order(paths: &mut [&Path]) -> bool {
    if !is_sorted_by_a_shell(paths) {
        return false;
    }
    let mut named: Vec<_> = paths.iter().map(|&path| (split(path), path)).collect();
    for alike in named.chunk_by_mut(|a, b| a.0.0 == b.0.0) {
        // The digits after a point are a fraction if those before it are 0 or vary, as in t0.25 and
        // t0.5. Fractions are in order as text.
        let (text, first) = alike[0].0.clone();
        let is_whole_part = |at: usize| {
            first[at].is_empty() || alike.iter().any(|((_, numbers), _)| numbers[at] != first[at])
        };
        if (1..first.len()).any(|at| text[at] == "." && is_whole_part(at - 1)) {
            continue;
        }
        let key = |number: &String| (number.len(), number.clone());
        alike.sort_by_cached_key(|((_, numbers), _)| numbers.iter().map(key).collect::<Vec<_>>());
    }
    let ordered: Vec<&Path> = named.into_iter().map(|(_, path)| path).collect();
    let moved = ordered != paths;
    paths.copy_from_slice(&ordered);
    moved
}

/// The text around a path's numbers, and the digits of those numbers without leading zeros.
fn split(path: &Path) -> (Vec<String>, Vec<String>) {
    let letters: Vec<char> = path.to_string_lossy().chars().collect();
    let (mut text, mut numbers) = (vec![String::new()], Vec::new());
    for run in letters.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()) {
        if run[0].is_ascii_digit() {
            numbers.push(String::from_iter(run).trim_start_matches('0').into());
            text.push(String::new());
        } else {
            text[numbers.len()].extend(run);
        }
    }
    (text, numbers)
}
