//! Puts WGSL together from the files under `shaders/`.

use crate::spec::{Method, Options};

/// The text of a file under `shaders/`.
macro_rules! shader {
    ($name:literal) => {
        include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders/", $name, ".wgsl"))
    };
}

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
        _ => *options,
    };
    let title = format!("// halfpipe {}: {options}\n", env!("CARGO_PKG_VERSION"));
    [&title, shader!("library"), &functions(&options)].join("\n")
}

/// The functions that the library and the kernels share.
pub(crate) fn functions(options: &Options) -> String {
    let choice = |option: &str, value: &str| {
        constant(&format!("HALFPIPE_{option}"), name(&format!("{option}_{value}")))
    };
    let choices = [
        choice("ROUND", options.rounding.name()),
        choice("OVERFLOW", options.overflow.name()),
        choice("NAN", options.nan.name()),
        choice("SUBNORMALS", options.subnormals.name()),
    ];
    let choices = choices.concat();
    let mut files = vec![
        &choices,
        shader!("formats"),
        shader!("policy"),
        shader!("branchless"),
        shader!("convert"),
        shader!("packing"),
    ];
    match options.method {
        Method::Branchless => files.push(shader!("default_method")),
        Method::Table => files.extend([shader!("classic"), shader!("table")]),
        Method::Branching => files.extend([shader!("classic"), shader!("branching")]),
    }
    files.join("\n")
}

/// The BC6H encoder, whose entry point is `main`.
pub fn bc6h_kernel() -> String {
    let files = [
        shader!("bc6h/main"),
        shader!("bc6h/numbers"),
        shader!("bc6h/tables"),
        shader!("bc6h/block"),
        shader!("bc6h/shapes"),
        shader!("bc6h/endpoints"),
        shader!("bc6h/search"),
        shader!("bc6h/pack"),
    ];
    files.join("\n")
}

/// The shaders' name for a format or an option's value.
pub(crate) fn name(text: &str) -> String {
    format!("HALFPIPE_{}", text.to_uppercase().replace('-', "_"))
}

pub(crate) fn constant(name: &str, value: impl std::fmt::Display) -> String {
    format!("const {name} = {value};\n")
}
