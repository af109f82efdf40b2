//! The layouts of scaled weights that halfpipe reads. Only these are accepted, because a wrong
//! guess gives a model that loads and then produces nonsense. A new family is one more row.

use super::scale_grid::ScaleShape;
use crate::spec::Scheme;

/// How one family of checkpoints stores a weight. The names are leaves, in which `*` stands for
/// the same text throughout a row.
pub struct Family {
    pub codes: &'static str,
    /// The types that the codes can have, as safetensors names them.
    pub code_types: &'static [&'static str],
    /// How many axes the codes must have, if that is fixed.
    pub axes: Option<usize>,
    /// The scales have one of these names.
    pub scales: &'static [&'static str],
    pub scale_types: &'static [&'static str],
    pub shape: ScaleShape,
    /// The scheme in which the converter reads the weight. 8-bit codes can have blocks of any size.
    pub scheme: Scheme,
    /// An f32 that applies to the whole tensor.
    pub tensor_scale: Option<(&'static str, TensorScale)>,
    /// The library that a config must declare, if ComfyUI uses the same names for swizzled scales.
    pub declared_by: Option<&'static str>,
    /// The name of the plain weight.
    pub result: &'static str,
    /// Whether each matrix of the plain weight is the transpose of the stored one.
    pub is_transposed: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum TensorScale {
    Multiplies,
    Divides,
}

const FP8: Family = Family {
    codes: "weight",
    code_types: &["F8_E4M3", "F8_E5M2"],
    axes: None,
    scales: &[],
    scale_types: &["F32", "BF16", "F16", "F8_E8M0"],
    shape: ScaleShape::Blocks,
    scheme: Scheme::Fp8Block,
    tensor_scale: None,
    declared_by: None,
    result: "weight",
    is_transposed: false,
};

const MXFP4: Family = Family {
    codes: "weight_packed",
    code_types: &["U8"],
    axes: Some(2),
    scales: &["weight_scale"],
    scale_types: &["U8"],
    shape: ScaleShape::Groups(32),
    scheme: Scheme::Mxfp4,
    ..FP8
};

const NVFP4: Family = Family {
    scale_types: &["F8_E4M3"],
    shape: ScaleShape::Groups(16),
    scheme: Scheme::Nvfp4,
    ..MXFP4
};

pub const FAMILIES: [Family; 8] = [
    // DeepSeek, Qwen, Mistral and transformers. The scale multiplies, whatever its name says.
    Family { scales: &["weight_scale_inv", "scale"], ..FP8 },
    // compressed-tensors, ComfyUI and ModelOpt.
    Family { scales: &["weight_scale", "scale_weight"], shape: ScaleShape::Any, ..FP8 },
    // Fused experts.
    Family { codes: "*", axes: Some(3), scales: &["*_scale_inv", "*_scale"], result: "*", ..FP8 },
    // compressed-tensors' mxfp8-quantized.
    Family {
        codes: "weight",
        code_types: &["F8_E4M3"],
        scheme: Scheme::Mxfp8,
        declared_by: Some("compressed-tensors"),
        ..MXFP4
    },
    // compressed-tensors' mxfp4-pack-quantized.
    MXFP4,
    // compressed-tensors' nvfp4-pack-quantized.
    Family { tensor_scale: Some(("weight_global_scale", TensorScale::Divides)), ..NVFP4 },
    // ModelOpt's NVFP4.
    Family {
        codes: "weight",
        tensor_scale: Some(("weight_scale_2", TensorScale::Multiplies)),
        declared_by: Some("modelopt"),
        ..NVFP4
    },
    // gpt-oss, whose last axis is the 16 bytes of one block.
    Family {
        codes: "*_blocks",
        axes: Some(4),
        scales: &["*_scales"],
        result: "*",
        is_transposed: true,
        ..MXFP4
    },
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

pub fn is_activation_scale(leaf: &str) -> bool {
    let mut starts = ACTIVATION_SCALES.iter().filter_map(|end| leaf.strip_suffix(end));
    starts.any(|start| start.is_empty() || start.ends_with('_'))
}

impl Family {
    pub fn is_4_bit(&self) -> bool {
        matches!(self.scheme, Scheme::Mxfp4 | Scheme::Nvfp4)
    }

    /// The shape of the values that codes of this shape hold, as they are stored.
    pub fn shape_of_values(&self, codes: &[u64]) -> Vec<u64> {
        match *codes {
            [rows, bytes] if self.is_4_bit() => vec![rows, bytes.saturating_mul(2)],
            [experts, rows, blocks, bytes] if self.is_4_bit() => {
                vec![experts, rows, blocks.saturating_mul(bytes).saturating_mul(2)]
            }
            _ => codes.to_vec(),
        }
    }

    /// What `*` stands for, if `leaf` is the name of this layout's codes.
    pub fn stem<'a>(&self, leaf: &'a str) -> Option<&'a str> {
        match self.codes.strip_prefix('*') {
            Some(end) => leaf.strip_suffix(end),
            None => (leaf == self.codes).then_some(""),
        }
    }
}
