//! What a model's configs say of its quantisation.

use serde_json::Value;

use crate::files::json::each_object;
use crate::spec::{Error, Result};

/// The keys under which a config declares a quantisation. The second is compressed-tensors' old one.
const KEYS: [&str; 2] = ["quantization_config", "compression_config"];

/// TensorRT-LLM, ModelOpt, MLX and Mistral use this key. Some models mean something else by it, so
/// it counts only if one of the `SHORT_KEY_MEMBERS` is set in it.
const SHORT_KEY: &str = "quantization";
const SHORT_KEY_MEMBERS: [&str; 4] =
    ["quant_algo", "kv_cache_quant_algo", "bits", "qformat_weight"];

/// The values of `quant_method` whose weights mean what the table of layouts says.
const METHODS: [&str; 7] = [
    "fp8",
    "compressed-tensors",
    "fbgemm_fp8",
    "modelopt",
    "modelopt_fp4",
    "modelopt_mixed",
    "mxfp4",
];

/// The values of ModelOpt's `quant_algo` that the table of layouts describes. A mixed model also
/// names an algorithm for each layer.
const ALGORITHMS: [&str; 6] =
    ["FP8", "FP8_PER_CHANNEL_PER_TOKEN", "FP8_PB_WO", "NVFP4", "W4A16_NVFP4", "MIXED_PRECISION"];

/// Every quantisation that the configs of one folder declare, at any depth.
#[derive(Default)]
pub struct Declared {
    /// The name of the first config that declares one.
    pub file: Option<&'static str>,
    /// The members of all the declarations, from any depth, except null or empty ones.
    members: Vec<(String, Value)>,
    /// The rows and columns that share a scale, for any weight.
    pub blocks: Vec<[u64; 2]>,
}

impl Declared {
    /// Takes the declarations out of a config that describes the whole model.
    pub fn take_from(config: &mut Value) -> Vec<Value> {
        let mut found = Vec::new();
        each_object(config, &mut |object| {
            found.extend(KEYS.iter().filter_map(|key| object.shift_remove(*key)));
            let is_set = |short: &Value| SHORT_KEY_MEMBERS.iter().any(|key| !is_empty(&short[key]));
            if object.get(SHORT_KEY).is_some_and(is_set) {
                found.extend(object.shift_remove(SHORT_KEY));
            }
        });
        found
    }

    /// Adds a declaration that the config called `file` makes.
    pub fn add(&mut self, file: &'static str, mut declaration: Value) {
        if is_empty(&declaration) {
            return;
        }
        self.file.get_or_insert(file);
        each_object(&mut declaration, &mut |object| {
            let group = |size: &Value| Some([1, size.as_u64().filter(|&size| size > 0)?]);
            for (key, value) in object.iter().filter(|(_, value)| !is_empty(value)) {
                self.blocks.extend(match key.as_str() {
                    "weight_block_size" | "block_structure" => as_block(value),
                    "weights" => group(&value["group_size"]),
                    "quant_algo" if value == "FP8_PB_WO" => {
                        as_block(&vec![object.get("group_size").cloned(); 2].into())
                    }
                    _ => None,
                });
                self.members.push((key.clone(), value.clone()));
            }
        });
        self.blocks.sort_unstable();
        self.blocks.dedup();
    }

    /// Whether a declaration is that of `library`, as `quant_method` names it. ModelOpt's older
    /// configs name only an algorithm.
    pub fn is_by(&self, library: &str) -> bool {
        let mut methods = self.values(&["quant_method"]).filter_map(Value::as_str);
        methods.any(|method| method.starts_with(library))
            || library == "modelopt" && self.values(&["quant_algo"]).next().is_some()
    }

    /// Whether the attention cache is declared quantised.
    pub fn has_cache_scales(&self) -> bool {
        self.values(&["kv_cache_scheme", "kv_cache_quant_algo"]).next().is_some()
    }

    fn values(&self, keys: &[&str]) -> impl Iterator<Item = &Value> {
        let members = self.members.iter().filter(|(key, _)| keys.contains(&key.as_str()));
        members.map(|(_, value)| value)
    }

    /// Refuses a declaration of anything that the table of layouts does not describe.
    pub fn check(&self) -> Result<()> {
        let is_among = |value: &Value, known: &[&str]| known.iter().any(|known| value == known);
        let unknown = |(key, value): &(String, Value)| match key.as_str() {
            "quant_method" if !is_among(value, &METHODS) => Some(format!("the {key} {value}")),
            "quant_algo" if !is_among(value, &ALGORITHMS) => Some(format!("the {key} {value}")),
            "weight_block_size" | "block_structure" if as_block(value).is_none() => {
                Some(format!("the {key} {value}"))
            }
            "transform_config" => Some(format!("a {key}")),
            "bits" if value.is_u64() && value != 8 => Some(format!("{value}-bit weights")),
            "weights" => match (value["num_bits"].as_u64(), value["type"].as_str()) {
                (Some(bits), Some("int")) => Some(format!("{bits}-bit integer weights")),
                (None | Some(8), _) | (Some(4), Some("float")) => None,
                (Some(bits), _) => Some(format!("{bits}-bit weights")),
            },
            _ => value.as_str()?.to_lowercase().contains("fnuz").then(|| "FNUZ weights".into()),
        };
        match self.file.zip(self.members.iter().find_map(unknown)) {
            Some((file, what)) => Err(Error::unsupported(format!(
                "{file} declares {what}, which halfpipe cannot dequantise"
            ))),
            None => Ok(()),
        }
    }
}

/// Reads a block size such as `[128, 128]` or the text `128x128`.
fn as_block(size: &Value) -> Option<[u64; 2]> {
    let block: [u64; 2] = match size.as_str().and_then(|text| text.split_once('x')) {
        Some((rows, columns)) => [rows.trim().parse().ok()?, columns.trim().parse().ok()?],
        None => serde_json::from_value(size.clone()).ok()?,
    };
    (!block.contains(&0)).then_some(block)
}

fn is_empty(value: &Value) -> bool {
    value.is_null()
        || value.as_object().is_some_and(|members| members.is_empty())
        || value.as_array().is_some_and(Vec::is_empty)
}
