//! Wrong calls get an error that says what is wrong.

use halfpipe::{ErrorKind, Format, Options, Result, ScaleRule, ScaledLayout, Scheme};

use crate::support::cpu;

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: Result<T>, words: &str) {
    let error = result.unwrap_err();
    assert!(error.kind() == ErrorKind::Usage && error.to_string().contains(words), "{error}");
}

#[test]
fn a_layout_that_cannot_be_written_is_refused() {
    let new = |scheme| ScaledLayout::new(scheme, 2, 32);
    let cases = [
        (ScaledLayout::new(Scheme::Mxfp8, 4, 16), "multiple of 32 columns, not 16"),
        (ScaledLayout::new(Scheme::Nvfp4, 8, 8), "multiple of 16 columns, not 8"),
        (new(Scheme::Mxfp4).rule(ScaleRule::Search), "choose one of even, floor, up"),
        (new(Scheme::Fp8).rule(ScaleRule::Up), "no scale rule to choose"),
        (new(Scheme::Fp8).scale_format(Format::F64), "f32, bf16 or f16"),
        (new(Scheme::Mxfp8).scale_format(Format::F32), "one format of scales"),
        (new(Scheme::Fp8).code_format(Format::F8E5M2), "f8e4m3 codes alone"),
        (new(Scheme::Fp8).block(0, 1), "at least 1 × 1"),
        (new(Scheme::Nvfp4).block(1, 32), "one block"),
        (new(Scheme::Mxfp4).tensor_scale(1.0), "only nvfp4"),
        (new(Scheme::Nvfp4).tensor_scale(0.0), "positive and finite"),
        (new(Scheme::Nvfp4).max_magnitude(f32::NAN), "finite and not negative"),
        (new(Scheme::Fp8).max_magnitude(1.0), "takes no magnitude"),
        (ScaledLayout::new(Scheme::Fp8, usize::MAX, usize::MAX), "values, but the slice has 64"),
        (new(Scheme::Mxfp4), "32 bytes of codes, but the slice has 64"),
        (new(Scheme::Fp8Tensor), "4 bytes of scales, but the slice has 8"),
    ];
    for (layout, words) in cases {
        assert_refused(cpu().quantize(&[0f32; 64], &mut [0; 64], &mut [0; 8], &layout), words);
    }
    assert_refused(
        cpu().quantize(&[0f64; 64], &mut [0; 64], &mut [0; 8], &new(Scheme::Fp8)),
        "f64",
    );
}

#[test]
fn nvfp4_is_not_read_without_its_tensor_scale() {
    let (layout, options) = (ScaledLayout::new(Scheme::Nvfp4, 1, 16), Options::default());
    assert_refused(
        cpu().dequantize(&[0; 8], &[0], &mut [0f32; 16], &layout, &options),
        "tensor scale",
    );
}
