//! What to do with a file.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::Container;
use crate::spec::{
    Encoding, Error, Format, Message, Options, Packing, Projection, Report, Result, ScaleRule,
    Scheme, Setting, Specular, TextureOptions, named_enum,
};

named_enum! {
    /// Something that a [`Job`] can refuse to let happen.
    pub enum Loss ("loss") {
        /// A finite value was too large for the target, whatever the overflow policy.
        Overflow = "overflow",
        /// A value that was not zero became zero.
        Underflow = "underflow",
        /// The input held a NaN.
        Nan = "nan",
        /// A finite value changed.
        Inexact = "inexact",
        /// The job has a warning: [`Outcome::notices`](super::Outcome::notices) is not empty.
        Warning = "warning",
    }
}

impl Loss {
    /// The values in `report` that suffered this loss.
    pub(super) fn count(self, report: &Report) -> u64 {
        match self {
            Self::Overflow => report.overflowed,
            Self::Underflow => report.underflowed,
            Self::Nan => report.nans,
            Self::Inexact => report.inexact,
            Self::Warning => 0,
        }
    }
}

named_enum! {
    /// The program that is to load a quantised model's folder.
    #[derive(Default)]
    pub enum Loader ("loader") {
        /// Hugging Face's transformers.
        #[default]
        Transformers = "transformers",
        /// vLLM.
        Vllm = "vllm",
        /// SGLang.
        Sglang = "sglang",
        /// None in particular, so no model is refused for a loader's sake.
        Unchecked = "unchecked",
    }
}

named_enum! {
    /// The lossless compressions of OpenEXR.
    pub enum ExrCompression ("compression") {
        /// None.
        None = "none",
        /// Run lengths.
        Rle = "rle",
        /// Deflate, a row at a time.
        Zips = "zips",
        /// Deflate, 16 rows at a time.
        Zip = "zip",
        /// Wavelets and Huffman codes.
        Piz = "piz",
    }
}

/// How to convert files. One job serves any number of them; the [module's page](super) has an
/// example.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Job {
    /// The rounding and the encoding, which arrays take too, and the steps for pictures.
    pub(super) texture: TextureOptions,
    pub(super) from: Option<Format>,
    pub(super) shape: Option<Vec<u64>>,
    pub(super) container: Option<Container>,
    pub(super) keep: Vec<String>,
    /// Whether the job is for one file of a batch, in which `keep` may match only other files.
    pub(crate) is_one_of_many: bool,
    pub(super) dequantize: bool,
    pub(super) quantize: Option<Scheme>,
    pub(super) scale_rule: Option<ScaleRule>,
    pub(super) only: Vec<String>,
    pub(super) loader: Option<Loader>,
    pub(super) verify: bool,
    pub(super) force: bool,
    /// Whether a shell chose the paths, and the streams are standard input and output.
    pub(super) from_shell: bool,
    pub(super) fail_on: Vec<Loss>,
    pub(super) part: Option<String>,
    pub(super) channels: Vec<String>,
    /// Set for `Input::Layers`.
    pub(super) array: bool,
    /// Set for `Output::Array`.
    pub(super) reads: bool,
    pub(super) compression: Option<ExrCompression>,
    pub(super) zstd: Option<i32>,
    pub(super) loss_map: Option<PathBuf>,
    pub(super) preview: Option<PathBuf>,
    pub(super) max_memory: Option<u64>,
    pub(super) cancelled: Option<Arc<AtomicBool>>,
}

impl Job {
    /// Sets the rounding, the policies and the method.
    pub fn options(self, options: Options) -> Self {
        Self { texture: self.texture.options(options), ..self }
    }

    /// Sets the format of raw input whose extension does not name one, and of NumPy arrays of bare
    /// bytes. A stream with this set is raw, whatever it starts with.
    pub fn from(self, format: Format) -> Self {
        Self { from: Some(format), ..self }
    }

    /// Gives raw input the shape of an array, the slowest axis first, so that it can be an image.
    pub fn shape(self, axes: impl IntoIterator<Item = u64>) -> Self {
        Self { shape: Some(axes.into_iter().collect()), ..self }
    }

    /// Sets the format of the results. The default is the one that a raw output's extension names,
    /// else the only one that the output can hold, else f16.
    pub fn to(self, format: Format) -> Self {
        self.encoding(format.into())
    }

    /// Packs red, green and blue together, for KTX2, DDS or raw output, in place of [`to`](Self::to).
    pub fn pack(self, packing: Packing) -> Self {
        self.encoding(packing.into())
    }

    /// [`to`](Self::to), [`pack`](Self::pack) or [`quantize`](Self::quantize), whichever takes
    /// `encoding`.
    pub fn encoding(self, encoding: Encoding) -> Self {
        match encoding {
            Encoding::Scaled(scheme) => self.quantize(scheme),
            _ => Self { texture: self.texture.encoding(encoding), ..self },
        }
    }

    /// Sets the output's file format. The default is its extension's, or the input's if it has no
    /// extension.
    pub fn container(self, container: Container) -> Self {
        Self { container: Some(container), ..self }
    }

    /// Sets the output's file format by an extension such as `exr`. One such as `bf16` names the
    /// format of the results too, unless [`to`](Self::to) does. It is an error if halfpipe writes
    /// no such files.
    pub fn extension(self, extension: &str) -> Result<Self> {
        let container = Container::from_extension(extension).filter(|it| it.is_written());
        let known =
            "exr, ktx2, dds, tiff, pfm, safetensors, npy, npz, raw, bin, or a format such as f16";
        let container = container.ok_or_else(|| Error::usage(format!("expected {known}")))?;
        let named = Format::from_extension(extension).filter(|_| self.texture.to.is_none());
        Ok(named.into_iter().fold(self.container(container), Self::to))
    }

    /// Leaves as they are the tensors, channels, layers and parts whose name is `glob` or matches
    /// it. Repeatable. One that matches nothing is an error.
    pub fn keep(mut self, glob: impl Into<String>) -> Self {
        self.keep.push(glob.into());
        self
    }

    /// Also rounds what would stay wide or be refused: data that the format would ruin, and the
    /// tensors that a model needs wide. See [`Outcome::kept_wide`](super::Outcome::kept_wide).
    pub fn convert_all(self, convert_all: bool) -> Self {
        Self { texture: self.texture.convert_all(convert_all), ..self }
    }

    /// Converts the scaled weights of safetensors too. Each value is the exact product of its code and
    /// its scale, rounded once, and the scales are removed. A layout that is not known is
    /// [`ErrorKind::Unsupported`](crate::ErrorKind::Unsupported).
    pub fn dequantize(self, dequantize: bool) -> Self {
        Self { dequantize, ..self }
    }

    /// Quantises the weights of a model's linear layers. A folder gets compressed-tensors' layout. A
    /// single file takes [`Scheme::Fp8Tensor`] alone, and gets ComfyUI's. The other tensors keep
    /// their types, unless [`to`](Self::to) is set.
    pub fn quantize(self, scheme: Scheme) -> Self {
        Self { quantize: Some(scheme), ..self }
    }

    /// Sets how [`quantize`](Self::quantize) chooses a block's scale, for the MX schemes and NVFP4.
    pub fn scale_rule(self, rule: ScaleRule) -> Self {
        Self { scale_rule: Some(rule), ..self }
    }

    /// Quantises the weights whose name, or whose layer's, is `glob` or matches it, in place of
    /// those that are known as linear layers. Repeatable.
    pub fn only(mut self, glob: impl Into<String>) -> Self {
        self.only.push(glob.into());
        self
    }

    /// Names the program that is to load the folder that [`quantize`](Self::quantize) writes. A
    /// model that it is not known to load is [`ErrorKind::Unsupported`](crate::ErrorKind::Unsupported).
    /// The default is transformers.
    pub fn loader(self, loader: Loader) -> Self {
        Self { loader: Some(loader), ..self }
    }

    /// Compares every value with the CPU reference before the output is put in place. A difference
    /// is [`ErrorKind::Mismatch`](crate::ErrorKind::Mismatch).
    pub fn verify(self, verify: bool) -> Self {
        Self { verify, ..self }
    }

    /// Replaces an output even if it is read-only.
    pub fn force(self, force: bool) -> Self {
        Self { force, ..self }
    }

    /// Guards against a shell's mistakes: a forgotten output, and a redirection to or from a file
    /// that the job also names.
    #[cfg(feature = "cli")]
    pub(crate) fn run_from_shell(self) -> Self {
        Self { from_shell: true, ..self }
    }

    /// Writes nothing, and gives [`ErrorKind::Loss`](crate::ErrorKind::Loss), if `loss` happens.
    /// Repeatable.
    pub fn fail_on(mut self, loss: Loss) -> Self {
        self.fail_on.push(loss);
        self
    }

    /// Takes one part of an OpenEXR file, or one tensor: by name, else by index from 0.
    pub fn part(self, name: impl Into<String>) -> Self {
        Self { part: Some(name.into()), ..self }
    }

    /// Takes these channels of an image, by name, layer or glob. In a texture they become R, G, B
    /// and A in this order.
    pub fn channels(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { channels: names.into_iter().map(Into::into).collect(), ..self }
    }

    /// Takes one mip level; 0 is the largest.
    pub fn level(self, level: u32) -> Self {
        Self { texture: TextureOptions { level: Some(level), ..self.texture }, ..self }
    }

    /// Takes one 2D image of an array, a cube (six to a layer) or a 3D texture, from 0.
    pub fn layer(self, layer: u32) -> Self {
        Self { texture: TextureOptions { layer: Some(layer), ..self.texture }, ..self }
    }

    /// Turns each picture upside down, before anything else is made of it. A cube is refused.
    pub fn flip(self, flip: bool) -> Self {
        Self { texture: self.texture.flip(flip), ..self }
    }

    /// Takes the values as they lie in the file. Without this, what the input says of its pixels is
    /// carried over, or applied to them, or the job is refused.
    pub fn as_stored(self, as_stored: bool) -> Self {
        Self { texture: TextureOptions { as_stored, ..self.texture }, ..self }
    }

    /// Multiplies the colour, and not the alpha, by 2^`stops`. That is exact.
    pub fn exposure(self, stops: i32) -> Self {
        Self { texture: self.texture.exposure(stops), ..self }
    }

    /// After the exposure, lowers every value of the colour that is above `max` to `max`.
    /// [`Outcome::clamped`](super::Outcome::clamped) counts them.
    pub fn clamp(self, max: f64) -> Self {
        Self { texture: self.texture.clamp(max), ..self }
    }

    /// Gives each picture this size, before its levels are made. With no `height`, the aspect is
    /// kept. An axis that shrinks takes the mean by area, and one that grows is linear between the
    /// centres of pixels. A cube is refused: [`cube`](Self::cube) takes its side.
    pub fn resize(self, width: u32, height: Option<u32>) -> Self {
        Self { texture: TextureOptions { resize: Some((width, height)), ..self.texture }, ..self }
    }

    /// Makes a cube, in KTX2 or DDS, of a panorama, a cross, a strip or six faces. A texel is the
    /// mean of the solid angle that it covers. The default `side` is the faces' own, or the power of two at or
    /// below a quarter of the panorama's width.
    pub fn cube(self, side: Option<u32>) -> Self {
        Self { texture: self.texture.cube(side), ..self }
    }

    /// Says how the input of [`cube`](Self::cube) is laid out, where its shape does not.
    pub fn projection(self, projection: Projection) -> Self {
        Self { texture: self.texture.projection(projection), ..self }
    }

    /// Makes every smaller level anew, in KTX2 or DDS. A texel is the mean of what it covers in the
    /// unrounded level above, so each level has the same energy.
    pub fn mips(self, mips: bool) -> Self {
        Self { texture: self.texture.mips(mips), ..self }
    }

    /// Makes a [`cube`](Self::cube) whose smaller levels are prefiltered for rough surfaces: see
    /// [`TextureOptions::specular`].
    pub fn specular(self, engine: Specular) -> Self {
        Self { texture: self.texture.specular(engine), ..self }
    }

    /// Makes a [`cube`](Self::cube) of the diffuse light: see [`TextureOptions::diffuse`].
    pub fn diffuse(self, diffuse: bool) -> Self {
        Self { texture: self.texture.diffuse(diffuse), ..self }
    }

    /// Sets the compression of OpenEXR output. The default is the input's if that is lossless,
    /// else ZIP.
    pub fn compression(self, compression: ExrCompression) -> Self {
        Self { compression: Some(compression), ..self }
    }

    /// Compresses KTX2 output with Zstandard, at a level from 1 to 22.
    pub fn zstd(self, level: i32) -> Self {
        Self { zstd: Some(level), ..self }
    }

    /// Also writes a PNG of the image, dimmed, with overflow in red, underflow in cyan and NaN in
    /// yellow.
    pub fn loss_map(self, path: impl Into<PathBuf>) -> Self {
        Self { loss_map: Some(path.into()), ..self }
    }

    /// Also writes a PNG of the result as it decodes, with a tone curve: a cube as a wide cross,
    /// layers or slices as a sheet, and the smaller levels beside them.
    pub fn preview(self, path: impl Into<PathBuf>) -> Self {
        Self { preview: Some(path.into()), ..self }
    }

    /// Sets the most memory that one image may need. The default is 16 GiB, or what the machine or
    /// its container has if that is less.
    pub fn max_memory(self, bytes: u64) -> Self {
        Self { max_memory: Some(bytes), ..self }
    }

    /// Lets any thread, or the progress callback, cancel the job by setting `flag`. The job stops
    /// after the batch of values that it is converting, gives
    /// [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled), and leaves no file behind.
    pub fn cancel_on(self, flag: Arc<AtomicBool>) -> Self {
        Self { cancelled: Some(flag), ..self }
    }

    /// The format that [`to`](Self::to) has set.
    pub(super) fn format(&self) -> Option<Format> {
        self.texture.to?.format()
    }

    /// Whether the values are read into an array in their own type.
    pub(super) fn keeps_type(&self) -> bool {
        self.reads && self.texture.to.is_none()
    }

    /// What messages call an output in this file format.
    pub(super) fn holder(&self, container: Container) -> String {
        if self.reads { "an array".into() } else { format!("a .{container} file") }
    }

    /// A setting that asks for what only a texture can hold.
    pub(super) fn texture_setting(&self) -> Option<Setting> {
        let asked = [
            (self.array, Setting::Array),
            (self.texture.specular.is_some(), Setting::Specular),
            (self.texture.diffuse, Setting::Diffuse),
            (self.texture.cube.is_some(), Setting::Cube),
            (self.texture.mips, Setting::Mips),
        ];
        asked.into_iter().find_map(|(is_set, setting)| is_set.then_some(setting))
    }

    /// A setting that makes sense only if the input is taken as an image.
    pub(super) fn image_setting(&self) -> Option<Message> {
        let TextureOptions { resize, exposure, clamp, .. } = self.texture;
        let asked = [
            (resize.is_some(), Setting::Resize),
            (exposure != 0, Setting::Exposure),
            (clamp.is_some(), Setting::Clamp),
        ];
        let step = asked.into_iter().find_map(|(is_set, setting)| is_set.then_some(setting));
        let packed = self.texture.packing().map(|packing| Setting::To.with(packing));
        packed.or(self.texture_setting().or(step).map(Message::from))
    }
}
