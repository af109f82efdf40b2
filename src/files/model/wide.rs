//! The tensors that stay f32 while the rest of a model is narrowed.

use super::checkpoint::Checkpoint;
use crate::files::arrays::{Action, Array};
use crate::files::work::Work;
use crate::spec::Format;

/// The ends of names that always stay. The first two choose a token's experts, by differences far
/// below their size. The others set the decay of a recurrence.
const ALWAYS: [&str; 4] = ["e_score_correction_bias", "expert_bias", "A_log", "dt_bias"];

/// A model is mixed if fewer than one in this many of its values are wide, which shows that its
/// author chose to keep those wide.
const MIXED_SHARE: u128 = 10;

/// Marks the tensors that stay wide to be copied: those in `ALWAYS`, and every wide tensor of a
/// mixed model. As bf16, for example, a rotary embedding's `inv_freq` is 3.9 radians off at
/// position 4,096.
pub fn hold(work: &mut Work<'_>, checkpoints: &mut [Checkpoint]) {
    if work.job.texture.convert_all || work.to.bits() >= Format::F32.bits() {
        return;
    }
    let model_is_mixed = is_mixed(checkpoints.iter().flat_map(Checkpoint::arrays));
    for checkpoint in checkpoints {
        let mixed = model_is_mixed || is_mixed(checkpoint.arrays());
        for array in checkpoint.shards.iter().flat_map(|shard| &shard.arrays) {
            let name = &*array.name;
            let would_narrow = is_wide(array)
                && !checkpoint.actions.contains_key(name)
                && !checkpoint.is_kept(&mut work.keep, name);
            if would_narrow && (mixed || ALWAYS.iter().any(|end| name.ends_with(end))) {
                checkpoint.actions.insert(name.into(), Action::Copy);
                work.kept_wide.push(format!("{}{name}", checkpoint.prefix));
            }
        }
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
