//! What a model's config.json says of its quantisation.

use serde_json::Value;

use crate::files::json::each_object;
use crate::spec::{Error, Result};

/// compressed-tensors used the second at first.
const KEYS: [&str; 2] = ["quantization_config", "compression_config"];

/// The methods whose weights mean fp8 × scale.
const METHODS: [&str; 3] = ["fp8", "compressed-tensors", "fbgemm_fp8"];

const DEFAULT_BLOCK: [u64; 2] = [128, 128];

/// Every quantisation that a config.json declares, at any depth.
#[derive(Default)]
pub(in crate::files) struct Declared(Vec<Value>);

impl Declared {
    /// Takes the declarations out of `config`.
    pub fn take(config: &mut Value) -> Self {
        let mut found = Vec::new();
        each_object(config, &mut |object| {
            found.extend(KEYS.iter().filter_map(|key| object.shift_remove(*key)));
        });
        found.retain(|declaration| !is_empty(declaration));
        Self(found)
    }

    pub(super) fn is_some(&self) -> bool {
        !self.0.is_empty()
    }

    /// What is said under `key`, at any depth.
    fn all(&self, key: &str) -> Vec<Value> {
        let mut found = Vec::new();
        each_object(&mut self.0.clone().into(), &mut |object| {
            found.extend(object.get(key).filter(|value| !is_empty(value)).cloned());
        });
        found
    }

    /// Refuses all that is not fp8 × scale.
    pub(super) fn check(&self) -> Result<()> {
        let refuse = |what: String| {
            let message = format!("config.json declares {what}, which --dequantize does not know");
            Err(Error::unsupported(message))
        };
        let is_known = |method: &Value| METHODS.iter().any(|known| method == known);
        if let Some(method) = self.all("quant_method").iter().find(|method| !is_known(method)) {
            return refuse(format!("the quant_method {method}"));
        }
        if !self.all("transform_config").is_empty() {
            return refuse("a transform_config".into());
        }
        let weights = self.all("weights").into_iter().map(|weights| weights["num_bits"].clone());
        if let Some(bits) = weights.chain(self.all("bits")).find(|bits| bits.is_u64() && bits != 8)
        {
            return refuse(format!("{bits}-bit weights"));
        }
        if self.0.iter().any(|declared| declared.to_string().to_lowercase().contains("fnuz")) {
            return refuse("FNUZ weights".into());
        }
        Ok(())
    }

    /// The rows and columns that a `weight_scale_inv` covers.
    pub(super) fn block(&self) -> Result<[u64; 2]> {
        let mut sizes = self.all("weight_block_size");
        sizes.dedup();
        let block = match &sizes[..] {
            [] => Some(DEFAULT_BLOCK),
            [size] => as_block(size),
            _ => None,
        };
        let sizes = Value::from(sizes);
        block.ok_or_else(|| {
            Error::unsupported(format!("config.json gives no one weight_block_size, but {sizes}"))
        })
    }

    /// Every block that is declared for any weight.
    pub(super) fn blocks(&self) -> Vec<[u64; 2]> {
        let sizes = [self.all("weight_block_size"), self.all("block_structure")].concat();
        sizes.iter().filter_map(as_block).collect()
    }
}

fn as_block(size: &Value) -> Option<[u64; 2]> {
    serde_json::from_value(size.clone()).ok().filter(|block: &[u64; 2]| !block.contains(&0))
}

fn is_empty(value: &Value) -> bool {
    value.is_null()
        || value.as_object().is_some_and(|members| members.is_empty())
        || value.as_array().is_some_and(Vec::is_empty)
}
