//! Quantised weights. Their codes and all that belongs to them are copied bit for bit, unless the
//! job is to dequantise them.

mod declared;
mod layers;
mod product;
mod scaled;

use std::collections::{BTreeMap, HashMap};

use super::Array;
use super::shard::Shard;
use crate::files::work::{Work, listed};
use crate::spec::Result;
pub(in crate::files) use declared::Declared;
use layers::Codes;
pub(super) use product::{Scales, Scaling};
pub(super) use scaled::METADATA_KEY;

/// What becomes of a tensor that is not simply converted.
pub(in crate::files) enum Fate {
    Held,
    Scaled(Scaling),
    Removed,
}

/// By the tensors' names.
pub(in crate::files) type Fates = HashMap<String, Fate>;

/// Decides for the tensors of one checkpoint. `folder` goes before their names for `--keep`.
pub(in crate::files) fn fates(
    work: &mut Work<'_>,
    shards: &[Shard],
    declared: &Declared,
    folder: &str,
) -> Result<Fates> {
    if work.job.dequantize {
        return scaled::fates(work, shards, declared, folder);
    }
    let arrays = || shards.iter().flat_map(|shard| &shard.arrays);
    let unscaled = arrays().filter(|array| array.dtype.is_fp8()).map(|array| (array, Codes::Fp8));
    let mut held = layers::quantised(arrays());
    held.extend(unscaled);
    Ok(hold(work, held))
}

/// Decides for arrays that cannot be dequantised, such as those of a .npz.
pub(super) fn held(work: &mut Work<'_>, arrays: &[Array]) -> Fates {
    let for_good = |(array, codes): (_, Codes)| (array, codes.max(Codes::Other));
    hold(work, layers::quantised(arrays.iter()).into_iter().map(for_good).collect())
}

/// A tensor that is listed twice is of the kind that it is listed with first.
fn hold(work: &mut Work<'_>, tensors: Vec<(&Array, Codes)>) -> Fates {
    let (mut fates, mut names) = (Fates::new(), BTreeMap::<_, Vec<_>>::new());
    for (array, codes) in tensors {
        if fates.insert(array.name.clone(), Fate::Held).is_none() {
            names.entry(codes).or_default().push(array.name.as_str());
        }
    }
    for (codes, names) in names {
        let (kind, advice) = match codes {
            Codes::Fp8 => ("fp8", "pass --dequantize to convert them"),
            Codes::FourBit => ("4-bit", "for floats, start from the unquantised model"),
            Codes::Other => ("quantised", "for floats, start from the unquantised model"),
        };
        let names = listed(names);
        work.warn(format!(
            "the model is still {kind}, and these stay as they are: {names}; {advice}"
        ));
    }
    fates
}
