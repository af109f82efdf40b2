//! Scaled floats in both directions, against the reference.

use crate::converter::Converter;
use crate::cpu::check::Check;
use crate::cpu::scaled::probes;
use crate::spec::Format::{Bf16, F8E5M2, F16, F32};
use crate::spec::{Encoding, Format, Options, Result, ScaledLayout, Scheme};

/// Checks every scheme in both directions. Each is tried with only one source and one target
/// format, so that a GPU has few pipelines to build.
pub(super) async fn sample(converter: &Converter, options: &Options) -> Result<Vec<Check>> {
    let mut checks = Vec::new();
    for &scheme in Scheme::ALL {
        let (from, to) = match scheme {
            Scheme::Mxfp8 => (F16, Bf16),
            Scheme::Mxfp4 => (F32, F16),
            Scheme::Nvfp4 => (Bf16, F32),
            _ => (Bf16, Bf16),
        };
        checks.push(quantize(converter, from, scheme).await?);
        checks.push(dequantize(converter, scheme, to, options).await?);
    }
    Ok(checks)
}

/// Checks hard blocks under every rule, format of scales and form of the tensor scale.
async fn quantize(converter: &Converter, from: Format, scheme: Scheme) -> Result<Check> {
    let plain = ScaledLayout::new(scheme, 130, 288);
    let mut layouts = Vec::from_iter(scheme.rules().iter().map(|&rule| plain.rule(rule)));
    match scheme {
        Scheme::Nvfp4 => layouts.push(plain.tensor_scale_divides(true)),
        Scheme::Mxfp8 | Scheme::Mxfp4 => {}
        _ => layouts.extend([F32, Bf16, F16].map(|format| plain.scale_format(format))),
    }
    let mut check = Check::of_scaled("hard blocks", [from.into(), Encoding::Scaled(scheme)]);
    for (seed, layout) in (0..).zip(layouts) {
        // A large block would nearly always hold a NaN.
        let special = layout.block[0] == 1 || seed == 2;
        let values = probes::values(from, layout.values(), 20, special, seed);
        let (mut codes, mut scales) = (vec![0; layout.code_bytes()], vec![0; layout.scale_bytes()]);
        let mut quantized =
            converter.quantize_bytes(&values, from, &mut codes, &mut scales, &layout).await?;
        // The reference then finds the tensor scale again.
        if scheme == Scheme::Nvfp4 {
            let largest = crate::cpu::reference::scaled::max_magnitude(&values, from);
            quantized.layout = quantized.layout.max_magnitude(f32::from_bits(largest));
        }
        let verdict = converter.verify_quantized(&values, from, &codes, &scales, &quantized);
        check.add_matrix(layout.values(), verdict.err().map(|error| error.to_string()));
    }
    Ok(check)
}

/// Checks every code, with every 8-bit scale or with wider scales of every class.
async fn dequantize(
    converter: &Converter,
    scheme: Scheme,
    to: Format,
    options: &Options,
) -> Result<Check> {
    let plain = ScaledLayout::new(scheme, 256, 256);
    let layouts = match scheme {
        Scheme::Mxfp8 | Scheme::Mxfp4 => vec![plain],
        Scheme::Nvfp4 => {
            vec![plain.tensor_scale(3.7e-4), plain.tensor_scale(3841.3).tensor_scale_divides(true)]
        }
        Scheme::Fp8Block => vec![plain, plain.code_format(F8E5M2).block(3, 5)],
        _ => [F32, Bf16, F16].map(|format| plain.scale_format(format)).into(),
    };
    let mut check = Check::of_scaled("every code", [Encoding::Scaled(scheme), to.into()]);
    for layout in layouts {
        let (codes, scales) = probes::codes_and_scales(&layout, 0);
        let mut values = vec![0; layout.values() * to.size()];
        let report =
            converter.dequantize_bytes(&codes, &scales, &mut values, to, &layout, options).await?;
        let verdict =
            converter.verify_dequantized(&codes, &scales, &values, to, &layout, options, report);
        check.add_matrix(layout.values(), verdict.err().map(|error| error.to_string()));
    }
    Ok(check)
}
