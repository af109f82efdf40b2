//! The scaled fp8 checkpoints that we know. All else is refused, because a wrong guess gives a
//! model that loads and speaks noise.

use serde_json::Value;

use super::layers::{self, Codes, is_companion, is_model_marker, is_telling, leaf};
use super::product::{Grid, Scaling};
use super::{Declared, Fate, Fates, hold};
use crate::files::arrays::Array;
use crate::files::arrays::shard::Shard;
use crate::files::work::Work;
use crate::spec::{Error, Result};

/// Where ComfyUI lists each layer's format in a file's metadata.
pub(in crate::files) const METADATA_KEY: &str = "_quantization_metadata";

const BY_BLOCK: &str = "weight_scale_inv";
const BY_EVEN_SHARE: &str = "weight_scale";
const FOR_ALL: &str = "scale_weight";
const SCALES: [&str; 3] = [BY_BLOCK, BY_EVEN_SHARE, FOR_ALL];

/// ComfyUI's description of one layer, as JSON.
const DESCRIPTION: &str = "comfy_quant";
const MAX_DESCRIPTION: u64 = 1 << 16;

/// They mean nothing once the weight is wide.
const MARKERS: [&str; 3] = ["input_scale", "scale_input", DESCRIPTION];

const FORMATS: [&str; 2] = ["float8_e4m3fn", "float8_e5m2"];

type Tensor<'a> = (&'a Array, &'a Shard);

pub(super) fn fates(
    work: &mut Work<'_>,
    shards: &[Shard],
    declared: &Declared,
    folder: &str,
) -> Result<Fates> {
    declared.check()?;
    shards.iter().try_for_each(check_metadata)?;
    let tensors =
        || shards.iter().flat_map(|shard| shard.arrays.iter().map(move |one| (one, shard)));
    tensors().try_for_each(check_tensor)?;

    let (markers, tensors): (Vec<_>, Vec<_>) = tensors().partition(|(one, _)| is_model_marker(one));
    let said_of_all = declared.is_some()
        || !markers.is_empty()
        || shards.iter().any(|shard| shard.metadata.get(METADATA_KEY).is_some());
    let removed = |(array, _): &Tensor<'_>| (array.name.clone(), Fate::Removed);
    let (mut fates, mut kept): (Fates, _) = (markers.iter().map(removed).collect(), Vec::new());
    let blocks = Blocks { of_inverse: declared.block()?, declared: declared.blocks() };

    for layer in layers::layers(tensors.into_iter(), |(array, _)| array) {
        let Some(Layer { weight, scale, markers }) = Layer::of(&layer)? else { continue };
        let name = &weight.name;
        if !work.keeps(&[name, &format!("{folder}{name}")]) {
            fates.extend(scale.iter().chain(&markers).map(removed));
            if let Some(scale) = scale {
                fates.insert(name.clone(), Fate::Scaled(blocks.scaling(weight, scale)?));
            }
        } else if said_of_all && scale.is_some() {
            let message = "--keep would leave it fp8 in a model that no longer says so";
            return Err(Error::usage(message).within(name));
        } else {
            let others = scale.iter().chain(&markers).map(|&(array, _)| array);
            kept.extend([weight].into_iter().chain(others).map(|array| (array, Codes::Fp8)));
        }
    }
    fates.extend(hold(work, kept));
    let mut arrays = shards.iter().flat_map(|shard| &shard.arrays).filter(|_| declared.is_some());
    if let Some(bare) = arrays.find(|one| one.dtype.is_fp8() && !fates.contains_key(&one.name)) {
        return Err(unknown(bare, "has no scale, though config.json declares a quantisation"));
    }
    Ok(fates)
}

fn unknown(array: &Array, why: &str) -> Error {
    Error::unsupported(format!("{why}, so --dequantize wrote nothing")).within(&array.name)
}

fn check_tensor((array, shard): Tensor<'_>) -> Result<()> {
    let dtype = &array.dtype;
    if leaf(array) == DESCRIPTION {
        let text = shard.read(array, 0..array.bytes.unwrap_or(0).min(MAX_DESCRIPTION))?;
        let description: Value = serde_json::from_slice(&text).unwrap_or_default();
        return check_format(&description["format"]).map_err(|error| error.within(&array.name));
    }
    match Codes::of(array) {
        _ if dtype.is_fp8() && dtype.format().is_none() => Err(unknown(
            array,
            &format!("is {}, whose bias is another", dtype.to_string().to_uppercase()),
        )),
        Some(Codes::FourBit) => Err(unknown(array, "belongs to a 4-bit weight, not to an fp8 one")),
        Some(Codes::Other) => {
            Err(unknown(array, &format!("holds 4-bit or other codes as {dtype}, and not fp8")))
        }
        _ => Ok(()),
    }
}

fn check_metadata(shard: &Shard) -> Result<()> {
    let Some(text) = shard.metadata.get(METADATA_KEY) else { return Ok(()) };
    let metadata: Value = serde_json::from_str(text.as_str().unwrap_or("")).unwrap_or_default();
    if let Some(format) = metadata.get("format") {
        check_format(format).map_err(|error| error.within(METADATA_KEY))?;
    }
    let Some(layers) = metadata["layers"].as_object() else {
        let message = "lists no layers, so --dequantize cannot tell their formats";
        return Err(Error::unsupported(message).within(METADATA_KEY));
    };
    layers.iter().try_for_each(|(name, layer)| {
        let format = layer.get("format").unwrap_or(layer);
        check_format(format).map_err(|error| error.within(name).within(METADATA_KEY))
    })
}

fn check_format(format: &Value) -> Result<()> {
    match FORMATS.iter().any(|known| format == known) {
        true => Ok(()),
        false => Err(Error::unsupported(format!(
            "has the format {format}, and --dequantize knows only {}",
            FORMATS.join(" and ")
        ))),
    }
}

/// An fp8 weight, and what belongs to it.
struct Layer<'a> {
    weight: &'a Array,
    scale: Option<Tensor<'a>>,
    markers: Vec<Tensor<'a>>,
}

impl<'a> Layer<'a> {
    /// `None` for a layer with no fp8 `weight`, and nothing else that could be scaled.
    fn of(tensors: &[Tensor<'a>]) -> Result<Option<Self>> {
        let arrays = || tensors.iter().map(|&(array, _)| array);
        let Some(weight) = arrays().find(|array| leaf(array) == "weight" && array.dtype.is_fp8())
        else {
            let has_codes = arrays().any(|array| Codes::of(array).is_some());
            let stray =
                arrays().find(|array| is_telling(array) || has_codes && is_companion(array));
            let why = "has no fp8 `weight` beside it: it is of a scheme that halfpipe does not \
                       know, or this is one shard of a folder";
            return stray.map_or(Ok(None), |stray| Err(unknown(stray, why)));
        };
        let mut layer = Self { weight, scale: None, markers: Vec::new() };
        for &tensor in tensors.iter().filter(|(array, _)| is_companion(array)) {
            match leaf(tensor.0) {
                name if MARKERS.contains(&name) => layer.markers.push(tensor),
                name if SCALES.contains(&name) && layer.scale.is_none() => {
                    layer.scale = Some(tensor)
                }
                _ => return Err(unknown(tensor.0, "is of a scheme that halfpipe does not know")),
            }
        }
        Ok(Some(layer))
    }
}

/// The sizes of blocks that config.json gives.
struct Blocks {
    of_inverse: [u64; 2],
    declared: Vec<[u64; 2]>,
}

impl Blocks {
    fn scaling(&self, weight: &Array, (scale, shard): Tensor<'_>) -> Result<Scaling> {
        let grid = self.grid(weight, scale).ok_or_else(|| {
            let blocks = format!(" in blocks of {:?}", self.of_inverse);
            let blocks = if leaf(scale) == BY_BLOCK { &blocks } else { "" };
            let (ours, theirs) = (&scale.shape, &weight.shape);
            unknown(
                scale,
                &format!("its shape {ours:?} does not fit a weight of {theirs:?}{blocks}"),
            )
        })?;
        Scaling::new(grid, scale, shard).ok_or_else(|| {
            unknown(scale, &format!("is {}, and not f32, bf16, f16 or f8_e8m0", scale.dtype))
        })
    }

    fn grid(&self, weight: &Array, scale: &Array) -> Option<Grid> {
        if leaf(scale) != BY_BLOCK && scale.shape.iter().all(|&length| length == 1) {
            return Some(Grid::WHOLE);
        }
        let (&[rows, columns], &[down, across]) = (&weight.shape[..], &scale.shape[..]) else {
            return None;
        };
        let fits = |[high, wide]: [u64; 2]| {
            [rows.div_ceil(high), columns.div_ceil(wide)] == [down, across]
        };
        let block = match leaf(scale) {
            BY_BLOCK => Some(self.of_inverse).filter(|&block| fits(block))?,
            BY_EVEN_SHARE => {
                let even = [rows.checked_div(down)?, columns.checked_div(across)?];
                // Blocks of 128 over 200 rows have the shape of two even ones, and are not.
                let is_partial = |&block: &[u64; 2]| {
                    fits(block) && [block[0].min(rows), block[1].min(columns)] != even
                };
                let is_even = [even[0] * down, even[1] * across] == [rows, columns];
                (is_even && !self.declared.iter().any(is_partial)).then_some(even)?
            }
            _ => return None,
        };
        Some(Grid { columns, block, across })
    }
}
