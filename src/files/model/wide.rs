//! The tensors that stay f32 while the rest of a model is narrowed.

use std::collections::{BTreeMap, HashSet};

use super::checkpoint::Checkpoint;
use crate::files::NoticeKind;
use crate::files::arrays::{Action, Array};
use crate::files::names::{listed, literal};
use crate::files::work::Work;
use crate::spec::{Format, Message, Setting, message};

/// The ends of names that always stay. The first two choose a token's experts, by differences far
/// below their size. The others set the decay of a recurrence.
const ALWAYS: [&str; 4] = ["e_score_correction_bias", "expert_bias", "A_log", "dt_bias"];

/// The ends of the routers' names, which stay in a mixed model.
const ROUTERS: [&str; 2] = [".gate.weight", ".router.weight"];

/// A model is mixed if under one in this many of its values is wide: its author chose those.
const MIXED_SHARE: u128 = 10;

/// Has the tensors copied that stay wide, and warns of the others that the model's author
/// had kept wide.
pub fn hold(work: &mut Work<'_>, checkpoints: &mut [Checkpoint]) {
    if work.job.convert_all || work.to.bits() >= Format::F32.bits() {
        return;
    }
    let model_is_mixed = is_mixed(checkpoints.iter().flat_map(Checkpoint::arrays));
    let (mut narrowed, mut others) = (Vec::new(), Vec::new());
    for checkpoint in checkpoints {
        let mixed = model_is_mixed || is_mixed(checkpoint.arrays());
        for array in checkpoint.shards.iter().flat_map(|shard| &shard.arrays) {
            let (name, dotted) = (&*array.name, format!(".{}", array.name));
            let ends_in = |ends: &[&str]| ends.iter().any(|end| dotted.ends_with(end));
            let full_name = format!("{}{name}", checkpoint.prefix);
            let would_narrow = is_wide(array)
                && !checkpoint.actions.contains_key(name)
                && !checkpoint.is_kept(&mut work.keep, name);
            if would_narrow && (ends_in(&ALWAYS) || mixed && ends_in(&ROUTERS)) {
                checkpoint.actions.insert(name.into(), Action::Copy);
                work.kept_wide.push(full_name);
            } else if would_narrow && mixed {
                narrowed.push(full_name);
            } else {
                others.push(full_name);
            }
        }
    }
    if !narrowed.is_empty() {
        let (names, to) = (listed(&narrowed), work.to);
        let keeps = globs(&narrowed, &others).into_iter().map(|glob| Setting::Keep.with(glob));
        let keeps = keeps.fold(Message::default(), |all, keep| all.then(" ").then(keep));
        let warning = message!(
            "the model holds only a few tensors as f32 or f64, perhaps on purpose, and these \
             become {to}: {names}; to leave them as they are, pass",
            keeps
        );
        work.notices.warn(NoticeKind::ValuesChanged, warning);
    }
}

fn is_wide(array: &Array) -> bool {
    matches!(array.dtype.format(), Some(Format::F32 | Format::F64))
}

fn is_mixed<'a>(arrays: impl Iterator<Item = &'a Array> + Clone) -> bool {
    let values = |array: &Array| u128::from(array.values());
    let wide: u128 = arrays.clone().filter(|array| is_wide(array)).map(values).sum();
    wide * MIXED_SHARE < arrays.map(values).sum()
}

/// A few names and globs that match all of `wanted`. A glob stands for a whole part of the model, or
/// for one tensor of every numbered layer, where none of the `others` is of that kind.
fn globs(wanted: &[String], others: &[String]) -> Vec<String> {
    let kinds = |name: &String| {
        let part = name.split_inclusive(['.', '/']).next().unwrap_or("");
        let is_number = |word: &str| word.parse::<u64>().is_ok();
        let words = name.split('.').map(|word| if is_number(word) { "*" } else { word });
        [format!("{part}*"), words.collect::<Vec<_>>().join(".")]
    };
    let too_broad: HashSet<String> = others.iter().flat_map(kinds).collect();
    let mut groups = BTreeMap::<String, Vec<&String>>::new();
    for name in wanted {
        let is_plain = literal(name) == *name;
        let glob = kinds(name).into_iter().find(|glob| is_plain && !too_broad.contains(glob));
        groups.entry(glob.unwrap_or_else(|| name.clone())).or_default().push(name);
    }
    let shortest = |(glob, names): (String, Vec<&String>)| match names[..] {
        [name] => literal(name),
        _ => glob,
    };
    groups.into_iter().map(shortest).collect()
}
