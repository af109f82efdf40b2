//! Puts WGSL together from the files under `shaders/`.

use crate::spec::{Method, Options};

/// The text of a file under `shaders/`.
macro_rules! shader {
    ($name:literal) => {
        include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders/", $name, ".wgsl"))
    };
}

macro_rules! files {
    ($($name:literal,)+) => { &[$(($name, shader!($name))),+] };
}

/// The files that [`link`] can join, by name.
const FILES: &[(&str, &str)] = files![
    "bc6h/block",
    "bc6h/endpoints",
    "bc6h/light",
    "bc6h/lines",
    "bc6h/main",
    "bc6h/numbers",
    "bc6h/pack",
    "bc6h/partitions",
    "bc6h/search",
    "bc6h/tables",
    "branching",
    "branchless",
    "classic",
    "convert",
    "default_method",
    "filter/halve/four",
    "filter/halve/main",
    "filter/halve/store_f16",
    "filter/halve/store_f32",
    "filter/halve/store_packed",
    "filter/main",
    "filter/mean",
    "filter/pairs",
    "formats",
    "kernel/coding/pack",
    "kernel/coding/unpack",
    "kernel/coding/values",
    "kernel/contiguous",
    "kernel/contiguous/eight",
    "kernel/contiguous/load",
    "kernel/contiguous/load_bytes",
    "kernel/contiguous/store",
    "kernel/contiguous/store_bytes",
    "kernel/counting",
    "kernel/params",
    "kernel/plain",
    "kernel/strided",
    "library",
    "lighting/gather",
    "lighting/numbers",
    "lighting/tree",
    "packing",
    "policy",
    "scaled/codes",
    "scaled/kernel/dequantize",
    "scaled/kernel/dequantize_dividing",
    "scaled/kernel/dequantize_e2m1",
    "scaled/kernel/dequantize_fp8",
    "scaled/kernel/dequantize_groups",
    "scaled/kernel/find_scales",
    "scaled/kernel/float_scales",
    "scaled/kernel/group_e2m1",
    "scaled/kernel/group_e4m3",
    "scaled/kernel/load_codes",
    "scaled/kernel/maxima",
    "scaled/kernel/mx_scales",
    "scaled/kernel/nvfp4_scales",
    "scaled/kernel/params",
    "scaled/kernel/quantize",
    "scaled/kernel/stored_scales",
    "scaled/kernel/values",
    "scaled/product",
    "scaled/quotient",
    "scaled/scales",
    "table",
];

/// The conversion functions as WGSL, for your own shaders: put this text before yours.
///
/// It is the source that halfpipe's kernels use. It has no bindings and no entry point, needs no
/// optional feature, and every name in it starts with `halfpipe` in some letter case. These are
/// kept in every later release:
///
/// | Function | Converts |
/// |---|---|
/// | `halfpipe_f32_to_f16(u32) -> u32` | one f32's bits |
/// | `halfpipe_f16_to_f32(u32) -> u32` | one f16's bits, in the low half |
/// | `halfpipe_pack2x16(vec2<u32>) -> u32` | two f32 to one word, the first in the low half |
/// | `halfpipe_unpack2x16(u32) -> vec2<u32>` | the reverse |
/// | `halfpipe_convert4(vec4<u32>, src, dst) -> vec4<u32>` | four values, neither side f64 |
/// | `halfpipe_convert(vec2<u32>, src, dst) -> vec2<u32>` | any pair, as (low word, high word) |
/// | `halfpipe_pack_rg11b10(vec3<u32>) -> u32` | three f32 to one word; likewise `halfpipe_pack_rgb9e5` |
/// | `halfpipe_unpack_rg11b10(u32) -> vec3<u32>` | the reverse, exactly; likewise `halfpipe_unpack_rgb9e5` |
/// | `halfpipe_unpack4x8(u32, src) -> vec4<u32>` | four 8-bit floats to f32, the first from the low byte |
/// | `halfpipe_unpack2xbf16(u32) -> vec2<u32>` | two bf16 to f32, the first from the low half |
/// | `halfpipe_unpack_mxfp4(codes, scale) -> vec4<u32>` | the four e2m1 codes in the low 16 bits, times an E8M0 byte, to f32 |
/// | `halfpipe_unpack_mxfp8(codes, scale) -> vec4<u32>` | four e4m3 codes, times an E8M0 byte, to f32 |
/// | `halfpipe_unpack_nvfp4(codes, scale, tensor_scale) -> vec4<u32>` | four e2m1 codes, times an e4m3 byte, times an f32's bits, rounded once to f32 |
///
/// `src` and `dst` are `HALFPIPE_F16`, `HALFPIPE_BF16`, `HALFPIPE_F32`, `HALFPIPE_F64`,
/// `HALFPIPE_F8E4M3` or `HALFPIPE_F8E5M2`.
///
/// [`Method::Table`] needs a binding, so it gives the branchless functions: the bits are the same.
///
/// ```
/// use halfpipe::{Options, Overflow};
///
/// let library = halfpipe::wgsl(&Options::default().overflow(Overflow::Saturate));
/// assert!(library.contains("fn halfpipe_pack2x16("));
/// ```
pub fn wgsl(options: &Options) -> String {
    let options = match options.method {
        Method::Table => options.method(Method::Branchless),
        Method::Branchless | Method::Branching => *options,
    };
    let title = format!("// halfpipe {}: {options}\n", env!("CARGO_PKG_VERSION"));
    link(&[title, option_constants(&options)], &["library", method_file(options.method)])
}

/// Joins `constants`, the named `files`, and every file that those name in a line `// import NAME`.
/// Each file comes once. A name that is not in [`FILES`] adds nothing, so the shader fails to compile.
pub(crate) fn link(constants: &[String], files: &[&str]) -> String {
    let (mut wanted, mut source) = (files.to_vec(), constants.concat());
    let mut next = 0;
    while let Some(&name) = wanted.get(next) {
        let text = FILES.iter().find(|file| file.0 == name).map_or("", |file| file.1);
        for import in text.lines().filter_map(|line| line.strip_prefix("// import ")) {
            if !wanted.contains(&import) {
                wanted.push(import);
            }
        }
        source.extend(["\n", text]);
        next += 1;
    }
    source
}

/// The file that gives `convert.wgsl` its f16 ↔ f32 functions.
pub(crate) fn method_file(method: Method) -> &'static str {
    match method {
        Method::Branchless => "default_method",
        Method::Table => "table",
        Method::Branching => "branching",
    }
}

/// The constants that `policy.wgsl` needs.
pub(crate) fn option_constants(options: &Options) -> String {
    let choice = |option: &str, value: &str| {
        constant(&format!("HALFPIPE_{option}"), name(&format!("{option}_{value}")))
    };
    let choices = [
        choice("ROUND", options.rounding.name()),
        choice("OVERFLOW", options.overflow.name()),
        choice("NAN", options.nan.name()),
        choice("SUBNORMALS", options.subnormals.name()),
    ];
    choices.concat()
}

/// The shaders' name for a format or an option's value.
pub(crate) fn name(text: &str) -> String {
    format!("HALFPIPE_{}", text.to_uppercase().replace('-', "_"))
}

pub(crate) fn constant(name: &str, value: impl std::fmt::Display) -> String {
    format!("const {name} = {value};\n")
}
