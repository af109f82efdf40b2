//! The `targets` and `ignore` lists of a declaration. Loaders rename and fuse layers, so a list of
//! the file's own names would miss some. We target every linear layer, and ignore those that are
//! kept, under our names and under the loaders'.
//!
//! An entry is a name, or `re:` and one of Python's regular expressions. Loaders mostly change how a
//! name starts, so a pattern matches from the block's number on.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use super::linear::{self, ROUTERS, is_number};
use crate::files::model::checkpoint::Layers;

/// Heads that have no tensor when they are tied to the embedding.
const TIED_HEADS: [&str; 2] = ["lm_head", "proj_out"];

/// Every module outside the numbered blocks: heads, poolers and projectors, whatever their names.
const OUTSIDE_BLOCKS: &str = r"re:(?!(.*\.)?\d+\.)[^.]";
const ANY_WORDS: &str = r"(.*\.)?";

pub fn targets(layers: &[Layers]) -> Vec<String> {
    // To the engines a head is no linear layer.
    let is_head = |layer: &String| linear::split(layer).1 == TIED_HEADS[0];
    let has_head = layers.iter().flat_map(|layers| &layers.quantized).any(is_head);
    let head = has_head.then(|| format!("re:{ANY_WORDS}{}$", TIED_HEADS[0]));
    ["Linear".into()].into_iter().chain(head).collect()
}

pub fn ignore(layers: &[Layers]) -> Vec<String> {
    let quantized: HashSet<&str> =
        layers.iter().flat_map(|layers| &layers.quantized).map(String::as_str).collect();
    let is_tied = |head: &&str| !quantized.iter().any(|layer| linear::split(layer).1 == *head);
    let kept = layers.iter().flat_map(|layers| &layers.kept).map(String::as_str);
    let kept = kept.chain(TIED_HEADS.into_iter().filter(is_tied));
    let kept: BTreeSet<&str> = kept.filter(|layer| !quantized.contains(layer)).collect();
    let all_in_blocks = quantized.iter().all(|layer| linear::is_in_block(layer));

    // For the tail of each kept layer, the quantised layers that end in the same way.
    let mut rivals: HashMap<Vec<&str>, Vec<Vec<&str>>> = HashMap::new();
    rivals.extend(kept.iter().map(|layer| (split(&engine_words(layer)).1.into(), Vec::new())));
    for words in quantized.iter().map(|layer| engine_words(layer)) {
        for start in 0..words.len() {
            rivals.get_mut(&words[start..]).into_iter().for_each(|all| all.push(words.clone()));
        }
    }

    let mut entries = BTreeSet::new();
    // The numbers of the blocks, for each pattern's text before and after that number.
    let mut blocks = BTreeMap::<(String, String), BTreeSet<&str>>::new();
    for layer in kept {
        let words = engine_words(layer);
        let (start, tail) = split(&words);
        let (guards, end) = (guards(start, &rivals[tail]), end_pattern(layer, tail));
        // A name also matches a class in transformers, and the end of a longer name in SGLang.
        let is_ambiguous = layer.starts_with("re:")
            || layer == "Linear"
            || rivals[tail].iter().any(|rival| rival.ends_with(&words));
        if !is_ambiguous && linear::experts_parent(layer).is_none() {
            entries.insert(layer.to_owned());
        }
        match guards {
            _ if all_in_blocks && !linear::is_in_block(layer) => {
                entries.insert(OUTSIDE_BLOCKS.into())
            }
            _ if linear::is_router(layer) => {
                entries.insert(format!(r"re:{ANY_WORDS}({})(\.\w+)?$", ROUTERS.join("|")))
            }
            None => entries.insert(format!("re:{}$", escaped(layer))),
            Some(guards) if tail.len() == 1 => {
                entries.insert(format!("re:{guards}{ANY_WORDS}{end}"))
            }
            Some(guards) => blocks.entry((guards, end)).or_default().insert(tail[0]),
        };
    }
    let patterns = blocks.into_iter().map(|((guards, end), numbers)| {
        format!(r"re:{guards}{ANY_WORDS}({})\.{end}", Vec::from_iter(numbers).join("|"))
    });
    entries.into_iter().chain(patterns).collect()
}

/// The words of the name that `layer` has once it is fused. All experts of a block are one layer,
/// and the words between its number and `experts` are dropped, since each loader has its own.
fn engine_words(layer: &str) -> Vec<&str> {
    let (parent, last) = linear::group(layer);
    let mut words: Vec<&str> = parent.split('.').filter(|_| !parent.is_empty()).collect();
    if last == "experts" {
        words.truncate(words.iter().rposition(|word| is_number(word)).map_or(0, |at| at + 1));
    }
    words.push(last);
    words
}

/// Splits a name before its first number, or else before its last word.
fn split<'a, 'b>(words: &'b [&'a str]) -> (&'b [&'a str], &'b [&'a str]) {
    words.split_at(words.iter().position(|word| is_number(word)).unwrap_or(words.len() - 1))
}

/// Lookaheads that tell a name which begins with `start` from each of `rivals`, by a word that
/// only one of the two has. `None` if there is no such word.
fn guards(start: &[&str], rivals: &[Vec<&str>]) -> Option<String> {
    // Loaders add and drop this word freely.
    const WRAPPER: &str = "model";
    let guard = |rival: &Vec<&str>| {
        let only_in = |ours: &[&str], theirs: &[&str]| {
            ours.iter()
                .find(|word| **word != WRAPPER && !theirs.contains(word))
                .map(|word| escaped(word))
        };
        let needed = only_in(start, rival).map(|word| format!(r"(?={ANY_WORDS}{word}\.)"));
        needed.or_else(|| Some(format!(r"(?!{ANY_WORDS}{}\.)", only_in(split(rival).0, start)?)))
    };
    Some(rivals.iter().map(guard).collect::<Option<BTreeSet<_>>>()?.into_iter().collect())
}

/// The pattern for `tail` after the block's number. It takes the name of `layer` and its fused one.
fn end_pattern(layer: &str, tail: &[&str]) -> String {
    let (own, fused) = (linear::split(layer).1, tail[tail.len() - 1]);
    let between = tail.iter().take(tail.len() - 1).skip(1);
    let between: String = between.map(|word| format!(r"{}\.", escaped(word))).collect();
    match fused {
        "experts" => format!(r"{between}(\D\w*\.)*experts(\.|$)"),
        _ if fused == own => format!("{between}{}$", escaped(own)),
        // SGLang adds `_with_mqa` to one of vLLM's names.
        _ => format!(r"{between}({own}|{fused}(_with_mqa)?)$"),
    }
}

fn escaped(text: &str) -> String {
    let backslash = |c: char| (c.is_ascii_punctuation() && c != '_').then_some('\\');
    text.chars().flat_map(|c| backslash(c).into_iter().chain([c])).collect()
}
