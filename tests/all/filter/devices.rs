//! Every device filters to the bits of the plain twin.

use halfpipe::{Converter, Format, HostImage, Nan, Options, Overflow};

use super::{image, mips, pictures, plain};
use crate::support::{converters, reference};

/// Results in f64 of a source in f64 show every bit of the sums.
fn assert_like_reference(converter: &Converter, side: u32) {
    let substituting = Options::default().nan(Nan::Zero).overflow(Overflow::Clamp);
    let all = pictures(side * side * 6).map(|(_, values)| values).concat();
    let doubles: Vec<f64> = all.iter().map(|&value| f64::from(value).powi(7) / 3.0).collect();
    let cases = [
        (image(&all, [side, side, 1], 42), mips().cube(None).to(Format::F32)),
        (image(&all, [2 * side, side, 7], 1), mips().options(substituting).to(Format::F32)),
        (image(&all, [3 * side, 7 * side, 1], 1), plain().resize(2, 8 * side)),
        (
            image(&all[..8 * (side * side) as usize], [8 * side, side, 1], 1),
            plain().resize(side, side / 2),
        ),
        (image(&all, [side, side, 1], 42), plain().cube(Some(3)).to(Format::F32)),
        (HostImage::new(&doubles, side, 21 * side, 2), mips().to(Format::F64)),
    ];
    for (image, wanted) in cases {
        let [expected, actual] =
            [&reference(), converter].map(|it| it.make_texture(image, &wanted).unwrap());
        let device = converter.device_info();
        assert!(actual.bytes == expected.bytes, "{device}: {image:?}, {wanted:?}");
        assert_eq!(actual.report, expected.report, "{device}: {image:?}, {wanted:?}");
    }
}

#[test]
fn every_device_gives_the_same_bits() {
    for converter in converters() {
        assert_like_reference(&converter, 12);
        assert_like_reference(&converter.threads(3), 13);
    }
}

#[test]
#[cfg(feature = "_wgpu")]
fn a_picture_larger_than_one_binding_is_filtered() {
    use halfpipe::wgpu::Limits;

    let limits = Limits { max_storage_buffer_binding_size: 1 << 16, ..Limits::default() };
    assert_like_reference(&Converter::from_gpu(crate::support::gpus::device(0, limits)), 35);
}

#[test]
#[cfg(feature = "_wgpu")]
fn a_kernel_that_rounds_wrongly_is_refused() {
    use halfpipe::internal::{Kernel, build_checked};

    let gpu = &crate::support::gpus::all()[0].callers;
    let cases = [
        ("filter", "| min(lost, vec4(1u))", ""),
        ("filter", "less64(key, bounds.least));\n    key", "vec4(false));\n    key"),
        ("filter-f16-pairs", "(word & rest) + rest", "word & rest"),
        ("filter-wide", "multiply32(aligned.low, weight.factor_high).high", "0u"),
        (
            "halve-twice-f16x4-to-f16",
            "| min(values.significand - (shifted << shift), vec4(1u))",
            "",
        ),
        ("halve-twice-f16x4-to-f16", "| (a.sign & b.sign & c.sign & d.sign)", ""),
        ("halve-twice-f16x4-to-f16-cube", "weighted && subnormal", "false"),
        ("halve-twice-f16x4-to-f16-cube", "| i32(min(lost, 1u))", ""),
        ("halve-once-f64x2-to-f16", "vec4(left.zw, right.zw)", "right"),
    ];
    let kernels = Kernel::all(&Options::default());
    for (name, right, wrong) in cases {
        let kernel = *kernels.iter().find(|it| it.describe().name() == name).expect(name);
        let source = kernel.describe().source();
        assert!(source.contains(right), "{right}");
        let error = build_checked(gpu, kernel, &source.replace(right, wrong)).expect_err(right);
        assert_eq!(error.kind(), halfpipe::ErrorKind::AdapterRefused, "{right}: {error}");
    }
}
