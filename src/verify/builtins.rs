//! How a driver's own `pack2x16float` and `unpack2x16float` differ from IEEE 754.

use crate::cpu::{probes, reference};
use crate::gpu::Gpu;
use crate::gpu::internal::{ForeignShader, read_after, storage};
use crate::spec::Format::{F16, F32};
use crate::spec::{Format, Nan, Options, Result};

/// The driver's `pack2x16float`, in a kernel of the same shape as ours.
pub const BUILTIN_NARROW: &str = shader!("tools/builtin_narrow");

/// The driver's `unpack2x16float`, likewise.
pub const BUILTIN_WIDEN: &str = shader!("tools/builtin_widen");

/// One built-in on one class of value.
#[derive(Clone, Debug)]
pub struct Finding {
    /// The built-in's name.
    pub function: &'static str,
    /// The class of the inputs.
    pub class: &'static str,
    /// The inputs tried.
    pub values: u64,
    /// The results that are not IEEE's. A NaN may be quieted, as IEEE asks.
    pub differences: u64,
    /// The first difference, in hex.
    pub example: Option<String>,
}

const CLASSES: [&str; 8] = [
    "zero",
    "underflow",
    "subnormal",
    "normal, exact",
    "normal, rounded",
    "overflow",
    "infinity",
    "NaN payload",
];

/// Runs both built-ins: on every half, and on every rounding boundary and random bits.
pub fn builtins(gpu: &Gpu) -> Result<Vec<Finding>> {
    let mut floats = probes::boundaries(F32, F16);
    floats.extend(probes::known_hard(F32, F16));
    floats.extend(probes::scattered(F32, 1 << 20, 0));
    let mut findings = survey(gpu, "pack2x16float", BUILTIN_NARROW, F32, F16, floats)?;
    let halves = probes::boundaries(F16, F32);
    findings.extend(survey(gpu, "unpack2x16float", BUILTIN_WIDEN, F16, F32, halves)?);
    Ok(findings)
}

fn survey(
    gpu: &Gpu,
    function: &'static str,
    shader: &str,
    from: Format,
    to: Format,
    mut input: Vec<u8>,
) -> Result<Vec<Finding>> {
    let invocations = input.len() / from.size() / 8;
    input.truncate(invocations * 8 * from.size());
    let source = storage(gpu, &input)?;
    let target = storage(gpu, &vec![0; invocations * 8 * to.size()])?;
    let builtin = ForeignShader::new(gpu, shader, [&source, &target], invocations as u64)?;
    let output = read_after(gpu, |encoder| builtin.record(encoder), &target)?;

    let mut findings =
        CLASSES.map(|class| Finding { function, class, values: 0, differences: 0, example: None });
    for (value, result) in input.chunks_exact(from.size()).zip(output.chunks_exact(to.size())) {
        let (bits, actual) = (from.load(value), to.load(result));
        let [expected, quieted] = [Nan::Preserve, Nan::Quiet]
            .map(|nan| reference::convert(bits, from, to, &Options::default().nan(nan)).bits);
        let class = class_of(bits, from);
        for finding in findings.iter_mut().filter(|finding| finding.class == class) {
            finding.values += 1;
            if actual != expected && actual != quieted {
                finding.differences += 1;
                finding.example.get_or_insert_with(|| {
                    format!("{} gives {}, not {}", from.hex(bits), to.hex(actual), to.hex(quieted))
                });
            }
        }
    }
    Ok(findings.into_iter().filter(|finding| finding.values > 0).collect())
}

/// The entry of `CLASSES` that describes what converting a value to f16 does.
fn class_of(bits: u64, format: Format) -> &'static str {
    let half = reference::convert(bits, format, F16, &Options::default());
    match half.bits & !F16.sign_bit() {
        _ if half.underflowed => "underflow",
        _ if half.overflowed => "overflow",
        0 => "zero",
        magnitude if magnitude < F16.min_normal() => "subnormal",
        magnitude if magnitude > F16.infinity() => "NaN payload",
        magnitude if magnitude == F16.infinity() => "infinity",
        _ if half.inexact => "normal, rounded",
        _ => "normal, exact",
    }
}
