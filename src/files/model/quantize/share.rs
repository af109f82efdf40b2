//! How much of a model's matrices is quantised, and what keeps the rest from it.

use std::cmp::Reverse;

use super::selection::{Matrix, Reason};
use crate::spec::{Message, message};

/// Below this share, a user would be surprised by the size of the output.
const EXPECTED_SHARE: f64 = 2.0 / 3.0;
const TENSORS_NAMED: usize = 4;

/// Counts the values that are quantised and kept. Embeddings and heads are not counted.
#[derive(Default)]
pub struct Share {
    quantized: u64,
    kept: Vec<KeptMatrix>,
}

struct KeptMatrix {
    name: String,
    values: u64,
    reason: Reason,
}

impl Share {
    /// `prefix` goes before each name.
    pub fn add(&mut self, prefix: &str, matrices: &[Matrix<'_>]) {
        for &Matrix { name, values, kept, .. } in matrices {
            match kept {
                None => self.quantized += values,
                Some(Reason::Embedding) => {}
                Some(reason) => {
                    self.kept.push(KeptMatrix { name: format!("{prefix}{name}"), values, reason })
                }
            }
        }
    }

    /// The share that is quantised, from 0 to 1.
    pub fn quantized(&self) -> f64 {
        self.beside(self.kept.iter())
    }

    /// The share that the quantised values have among themselves and `kept`.
    fn beside<'a>(&self, kept: impl Iterator<Item = &'a KeptMatrix>) -> f64 {
        let kept: u64 = kept.map(|matrix| matrix.values).sum();
        self.quantized as f64 / (self.quantized + kept) as f64
    }

    /// The names of the matrices that are kept for `reason`, unless there is none.
    pub fn kept_for(&self, reason: Reason) -> Option<Vec<&str>> {
        let kept = self.kept.iter().filter(|matrix| matrix.reason == reason);
        Some(kept.map(|matrix| &*matrix.name).collect::<Vec<_>>()).filter(|names| !names.is_empty())
    }

    /// Names the largest matrices that are kept, if the share is low and the user did not ask for that.
    pub fn warning(&self) -> Option<Message> {
        let mut unasked: Vec<_> =
            self.kept.iter().filter_map(|one| Some((one, why(one.reason)?))).collect();
        if self.beside(unasked.iter().map(|&(matrix, _)| matrix)) >= EXPECTED_SHARE {
            return None;
        }
        unasked.sort_by_key(|(matrix, _)| Reverse(matrix.values));
        let largest = unasked.iter().take(TENSORS_NAMED);
        let largest: Vec<String> =
            largest.map(|(one, why)| format!("{} ({why})", one.name)).collect();
        let (percent, largest) = ((100.0 * self.quantized()).floor(), largest.join(", "));
        Some(message!(
            "only {percent}% of the matrices' values are quantised, and the largest that stay are {largest}"
        ))
    }
}

/// `None` for a reason that needs no warning, or has one of its own.
fn why(reason: Reason) -> Option<&'static str> {
    Some(match reason {
        Reason::Requested | Reason::Embedding | Reason::Fused => return None,
        Reason::NotLinear => "loaders do not treat it as a linear layer",
        Reason::UnknownLayer => "it is not known as a linear layer",
        Reason::StackedExperts => {
            "loaders take no scales for experts that are stacked in one tensor"
        }
        Reason::Misfit => "the scheme's blocks do not divide it",
        Reason::InTower => "the loader takes no scales in a vision or audio tower",
        Reason::InClipEncoder => "ComfyUI ignores the scales of a CLIP encoder",
    })
}
