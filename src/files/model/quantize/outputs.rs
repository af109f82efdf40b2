//! Decides how each chosen weight is quantised, and which tensors it becomes.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use super::linear;
use super::selection::Matrix;
use crate::files::Job;
use crate::files::arrays::{Action, Array, Dtype, Quantizer, Weight, WeightGroup, WeightTensor};
use crate::files::model::checkpoint::Checkpoint;
use crate::files::model::comfy;
use crate::files::model::names::{by_layer, is_companion, layer, leaf};
use crate::spec::{CodeFormat, Error, Format, Result, ScaleFormat, ScaledLayout, Scheme};

/// The actions for the `chosen` weights of one checkpoint.
pub fn quantizers(
    job: &Job,
    scheme: Scheme,
    checkpoint: &Checkpoint,
    chosen: &[(&Matrix<'_>, &Weight)],
) -> Result<Vec<(String, Action)>> {
    let is_for_comfy = checkpoint.folder.is_none();
    // A loader of compressed-tensors rounds fp8's scales to the model's type, so we write that.
    let scale_format = match job.format().unwrap_or(checkpoint.dtype()) {
        format @ (Format::F16 | Format::Bf16) if !is_for_comfy => format,
        _ => Format::F32,
    };
    let remaining = checkpoint.arrays().filter(|array| !checkpoint.removes(array));
    let layers = by_layer(remaining, |array| &array.name);
    let names: HashSet<&str> = chosen.iter().map(|(one, _)| &*one.array.name).collect();

    let mut groups = HashMap::<_, WeightGroup>::new();
    for &(one, weight) in
        chosen.iter().filter(|_| matches!(scheme, Scheme::Fp8Tensor | Scheme::Nvfp4))
    {
        groups.entry(group_key(scheme, one)).or_default().weights.push(weight.clone());
    }
    let groups: HashMap<_, _> = groups.into_iter().map(|(key, one)| (key, Rc::new(one))).collect();

    let quantizer = |&(one, weight): &(&Matrix<'_>, &Weight)| {
        let Matrix { array, name, .. } = one;
        let in_the_way =
            |other: &&&Array| !names.contains(&*other.name) && is_companion(leaf(&other.name));
        if let Some(other) = layers[layer(name)].iter().find(in_the_way) {
            let message =
                format!("lies beside {}, which a loader would take for its scale", other.name);
            return Err(Error::unsupported(message).within(name));
        }
        ScaledLayout::check_source(weight.format()).map_err(|error| error.within(name))?;
        let mut layout = ScaledLayout::new(scheme, weight.shape[0], weight.shape[1]);
        layout = job.scale_rule.map_or(layout, |rule| layout.rule(rule));
        layout = match scheme {
            Scheme::Fp8 | Scheme::Fp8Block | Scheme::Fp8Tensor => layout.scale_format(scale_format),
            Scheme::Mxfp8 | Scheme::Mxfp4 => layout,
            Scheme::Nvfp4 => layout.tensor_scale_divides(true),
        };

        let quantizer = Quantizer {
            weight: weight.clone(),
            layout,
            group: groups.get(&group_key(scheme, one)).cloned(),
            outputs: outputs(layer(name), &layout, is_for_comfy),
        };
        Ok((array.name.clone(), Action::Quantize(Box::new(quantizer))))
    };
    chosen.iter().map(quantizer).collect()
}

/// A key that is equal for the weights that share a tensor scale.
fn group_key<'a>(scheme: Scheme, one: &Matrix<'a>) -> (&'a str, &'a str) {
    if scheme == Scheme::Nvfp4 { linear::fused_name(layer(one.name)) } else { (one.name, "") }
}

/// The tensors that a layer's weight becomes, for ComfyUI or else for compressed-tensors.
fn outputs(layer: &str, layout: &ScaledLayout, is_for_comfy: bool) -> Vec<(WeightTensor, Array)> {
    let tensor = |leaf: &str, dtype, shape: &[usize], bytes: usize| {
        let shape = shape.iter().map(|&length| length as u64).collect();
        Array::new(&format!("{layer}.{leaf}"), dtype, shape, 0, Some(bytes as u64))
    };
    let (leaf, code_type) = match layout.codes {
        CodeFormat::E2M1 => ("weight_packed", Dtype::byte()),
        CodeFormat::Float(format) => ("weight", Dtype::float(format)),
    };
    let code_shape = [layout.rows, layout.code_offset(layout.columns)];
    let scale_type = match layout.scales {
        ScaleFormat::E8M0 => Dtype::byte(),
        ScaleFormat::Float(format) => Dtype::float(format),
    };
    let scale_shape: &[usize] = match layout.scheme {
        Scheme::Fp8Tensor if is_for_comfy => &[],
        Scheme::Fp8Tensor => &[1],
        _ => &layout.scale_shape(),
    };
    let mut outputs = vec![
        (WeightTensor::Codes, tensor(leaf, code_type, &code_shape, layout.code_bytes())),
        (
            WeightTensor::Scales,
            tensor("weight_scale", scale_type, scale_shape, layout.scale_bytes()),
        ),
    ];
    if layout.scheme == Scheme::Nvfp4 {
        let (dtype, bytes) = (Dtype::float(Format::F32), Format::F32.size());
        outputs
            .push((WeightTensor::TensorScale, tensor("weight_global_scale", dtype, &[1], bytes)));
    }
    if is_for_comfy {
        let (text, bytes) = (comfy::FP8_DESCRIPTION, comfy::FP8_DESCRIPTION.len());
        let marker = tensor(comfy::DESCRIPTION, Dtype::byte(), &[bytes], bytes);
        outputs.push((WeightTensor::Description(text), marker));
    }
    outputs
}
