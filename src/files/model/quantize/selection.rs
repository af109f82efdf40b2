//! Chooses the matrices that are quantised, and gives the reason for each one that is not.

use std::collections::HashSet;

use super::linear;
use super::loaders::Departures;
use crate::files::Loader;
use crate::files::arrays::{Action, Array, Shard, Storage, Weight};
use crate::files::model::checkpoint::Checkpoint;
use crate::files::model::comfy;
use crate::files::model::names::layer;
use crate::files::names::{Keep, Pattern};
use crate::spec::{ScaledLayout, Scheme};

/// Why a matrix is not quantised.
#[derive(Clone, Copy, PartialEq)]
pub enum Reason {
    /// `--keep` matches the matrix, or `--only` does not.
    Requested,
    /// The matrix is an embedding or a head.
    Embedding,
    /// Loaders do not treat the matrix as a linear layer's weight.
    NotLinear,
    /// The matrix may be a linear layer's weight, and `--only` can choose it.
    UnknownLayer,
    /// The tensor holds the matrices of many experts.
    StackedExperts,
    /// The scheme's blocks do not divide the matrix.
    Misfit,
    /// Loaders fuse the matrix with one that is kept.
    Fused,
    InTower,
    InClipEncoder,
}

/// A float tensor of two axes, or a stack of experts.
pub struct Matrix<'a> {
    /// The tensor that holds the matrix, or its codes if it is dequantised first.
    pub array: &'a Array,
    pub name: &'a str,
    pub values: u64,
    /// `None` unless the tensor has two axes and the leaf `weight`.
    pub weight: Option<Weight>,
    pub kept: Option<Reason>,
}

impl<'a> Matrix<'a> {
    fn new(checkpoint: &'a Checkpoint, array: &'a Array, shard: &Shard) -> Option<Self> {
        // The last axis of a convolution is its kernel, which is shorter than this.
        const FEWEST_COLUMNS: u64 = 16;
        let (name, shape, storage) = match checkpoint.actions.get(&array.name) {
            None => (&array.name, &array.shape, Storage::Plain(array.dtype.format()?)),
            Some(Action::Dequantize(scaling)) => {
                (&scaling.name, &scaling.shape, Storage::Scaled(scaling.clone()))
            }
            Some(_) => return None,
        };
        let (weight, kept) = match shape[..] {
            _ if shape.contains(&0) || name.ends_with("bias") => return None,
            [rows, columns] if name.ends_with(".weight") => {
                let shape = [rows as usize, columns as usize];
                (Some(Weight { stored: shard.stored(array), storage, shape }), None)
            }
            [_, _] | [_, _, _] if name.contains("expert") => (None, Some(Reason::StackedExperts)),
            _ if name.contains("emb") || name.contains("conv") => return None,
            [(2..), (2..), (FEWEST_COLUMNS..)] => (None, Some(Reason::StackedExperts)),
            [_, _] => (None, Some(Reason::NotLinear)),
            _ => return None,
        };
        Some(Self { array, name, values: shape.iter().product(), weight, kept })
    }

    /// The layer that a declaration must leave out for this matrix, if there is one.
    pub fn kept_layer(&self) -> Option<String> {
        match self.kept? {
            Reason::StackedExperts => Some(format!("{}.experts", layer(self.name))),
            _ => self.weight.is_some().then(|| layer(self.name).into()),
        }
    }
}

/// Applies a job's settings to each checkpoint of a model.
pub struct Selector<'a> {
    pub scheme: Scheme,
    pub loader: Loader,
    /// The job's `only` patterns, each with whether it has chosen anything yet.
    only: Vec<(&'a str, Pattern<'a>, bool)>,
    /// What the columns of a matrix must be a multiple of.
    columns: usize,
    /// What the rows must be a multiple of, if an engine puts another matrix below them.
    fused_rows: usize,
}

impl<'a> Selector<'a> {
    pub fn new(scheme: Scheme, loader: Loader, only: &'a [String]) -> Self {
        let block = ScaledLayout::new(scheme, 0, 0).block;
        let [rows, columns] = block.map(|length| if length == usize::MAX { 1 } else { length });
        let fused_rows = if matches!(loader, Loader::Vllm | Loader::Sglang) { rows } else { 1 };
        let only = only.iter().map(|text| (&**text, Pattern::new(text), false)).collect();
        Self { scheme, loader, only, columns, fused_rows }
    }

    /// The patterns that have chosen nothing.
    pub fn unmatched(&self) -> impl Iterator<Item = &str> {
        self.only.iter().filter(|(.., matched)| !matched).map(|&(text, ..)| text)
    }

    /// What the scheme asks of a matrix's shape, in words.
    pub fn requirement(&self) -> String {
        let columns = format!("{} needs a multiple of {} columns", self.scheme, self.columns);
        match self.fused_rows {
            1 => columns,
            rows => format!("{columns}, and of {rows} rows where {} fuses layers", self.loader),
        }
    }

    /// Every matrix of `checkpoint`, and how the choice among them differs from the usual one.
    pub fn select<'c>(
        &mut self,
        checkpoint: &'c Checkpoint,
        keep: &mut Keep<'_>,
    ) -> (Vec<Matrix<'c>>, Departures) {
        let tensors = checkpoint.tensors().filter(|(_, shard)| !shard.is_extra);
        let mut matrices: Vec<Matrix<'c>> =
            tensors.filter_map(|(array, shard)| Matrix::new(checkpoint, array, shard)).collect();
        let is_folder = checkpoint.folder.is_some();
        let by_block = is_folder && matrices.iter().any(|one| linear::is_in_block(layer(one.name)));

        let (mut departures, mut kept_groups) = (Departures::default(), HashSet::new());
        for matrix in &mut matrices {
            let layer = layer(matrix.name);
            let is_requested = checkpoint.is_kept(keep, matrix.name);
            let Some(Weight { shape: [rows, columns], .. }) = matrix.weight else {
                matrix.kept = if is_requested { Some(Reason::Requested) } else { matrix.kept };
                continue;
            };
            let fixed = fixed_reason(checkpoint, layer);
            let usual = fixed.or(usual_reason(checkpoint, layer, rows, by_block));
            let fits = columns.is_multiple_of(self.columns)
                && (rows.is_multiple_of(self.fused_rows) || linear::is_last_fused_part(layer));
            let is_chosen = fixed.is_none()
                && match self.only.is_empty() {
                    true => usual.is_none(),
                    false => self.matches(checkpoint, matrix.name),
                };
            matrix.kept = match usual {
                _ if is_chosen && !is_requested => (!fits).then_some(Reason::Misfit),
                Some(Reason::Embedding) => usual,
                _ if is_requested || !self.only.is_empty() && fixed.is_none() => {
                    Some(Reason::Requested)
                }
                _ => usual,
            };
            departures.fewer |= usual.is_none() && matrix.kept.is_some();
            departures.more |= usual.is_some() && matrix.kept.is_none();
            if is_folder && usual.is_none() && matrix.kept.is_some() {
                kept_groups.insert(linear::group(layer));
            }
        }
        for matrix in matrices.iter_mut().filter(|matrix| matrix.kept.is_none()) {
            let is_fused = kept_groups.contains(&linear::group(layer(matrix.name)));
            matrix.kept = is_fused.then_some(Reason::Fused);
        }
        (matrices, departures)
    }

    /// Whether an `only` pattern matches the tensor called `name`, or its layer.
    fn matches(&mut self, checkpoint: &Checkpoint, name: &str) -> bool {
        let (names, head) = ([name, layer(name)], linear::head_word(layer(name)));
        let in_folder = |name| format!("{}{name}", checkpoint.prefix);
        let mut chosen = false;
        for (text, pattern, matched) in &mut self.only {
            // A head is quantised only if the pattern spells it out.
            let matches = head.is_none_or(|word| text.contains(word))
                && names
                    .iter()
                    .any(|name| pattern.matches(name) || pattern.matches(&in_folder(name)));
            *matched |= matches;
            chosen |= matches;
        }
        chosen
    }
}

/// Why `layer` stays whatever the job's settings, if it does.
fn fixed_reason(checkpoint: &Checkpoint, layer: &str) -> Option<Reason> {
    let config = &checkpoint.configs.main;
    if linear::is_embedding(layer) || layer == "lm_head" && config["tie_word_embeddings"] == true {
        Some(Reason::Embedding)
    } else if linear::must_stay(layer, config["model_type"].as_str().unwrap_or("")) {
        Some(Reason::NotLinear)
    } else {
        let is_for_comfy = checkpoint.folder.is_none();
        (is_for_comfy && comfy::is_in_clip_encoder(layer)).then_some(Reason::InClipEncoder)
    }
}

/// Why `layer` stays unless `--only` chooses it. In a model of numbered blocks, `by_block`, every
/// other matrix inside them is a linear layer's. Elsewhere the name must say so.
fn usual_reason(
    checkpoint: &Checkpoint,
    layer: &str,
    rows: usize,
    by_block: bool,
) -> Option<Reason> {
    let is_linear =
        if by_block { linear::is_in_block(layer) } else { linear::has_linear_name(layer) };
    let has_a_row_a_token = checkpoint.configs.main["vocab_size"] == rows;
    match linear::head_word(layer).is_some() || !is_linear && has_a_row_a_token {
        true => Some(Reason::Embedding),
        false => (!is_linear).then_some(Reason::UnknownLayer),
    }
}
