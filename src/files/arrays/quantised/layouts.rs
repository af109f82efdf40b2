//! The layouts of scaled weights that we read. The table is an allow-list, because a wrong guess
//! gives a model that loads and speaks noise. A new family is one more row.

use super::blocks::ScaleShape;

/// How one family of checkpoints stores a weight. The names are leaves, in which `*` stands for
/// the same text throughout a row.
pub(super) struct Layout {
    pub codes: &'static str,
    /// The types that the codes can have, as safetensors names them.
    pub code_types: &'static [&'static str],
    /// How many axes the codes must have, if that is fixed.
    pub axes: Option<usize>,
    /// The scales have one of these names.
    pub scales: &'static [&'static str],
    pub scale_types: &'static [&'static str],
    pub shape: ScaleShape,
}

const FP8: Layout = Layout {
    codes: "weight",
    code_types: &["F8_E4M3", "F8_E5M2"],
    axes: None,
    scales: &[],
    scale_types: &["F32", "BF16", "F16", "F8_E8M0"],
    shape: ScaleShape::Blocks,
};

pub(super) const LAYOUTS: [Layout; 3] = [
    // DeepSeek, Qwen, Mistral and transformers. The scale multiplies, whatever its name says.
    Layout { scales: &["weight_scale_inv", "scale"], ..FP8 },
    // compressed-tensors, ComfyUI and ModelOpt.
    Layout { scales: &["weight_scale", "scale_weight"], shape: ScaleShape::Any, ..FP8 },
    // Fused experts.
    Layout { codes: "*", axes: Some(3), scales: &["*_scale_inv", "*_scale"], ..FP8 },
];

/// The scales of a layer's activations, which mean nothing once its weight is plain floats. A leaf
/// is one of these, or ends in `_` and one of these.
const ACTIVATION_SCALES: [&str; 6] = [
    "input_scale",
    "input_scale_ub",
    "input_global_scale",
    "output_scale",
    "scale_input",
    "activation_scale",
];

pub(super) fn is_activation_scale(leaf: &str) -> bool {
    let mut starts = ACTIVATION_SCALES.iter().filter_map(|end| leaf.strip_suffix(end));
    starts.any(|start| start.is_empty() || start.ends_with('_'))
}

impl Layout {
    /// What `*` stands for, if `leaf` is the name of this layout's codes.
    pub fn stem<'a>(&self, leaf: &'a str) -> Option<&'a str> {
        match self.codes.strip_prefix('*') {
            Some(end) => leaf.strip_suffix(end),
            None => (leaf == self.codes).then_some(""),
        }
    }
}
