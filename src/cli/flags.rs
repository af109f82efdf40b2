//! The flags that several subcommands share.

use std::ffi::OsStr;
use std::marker::PhantomData;
use std::path::PathBuf;
use std::str::FromStr;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use halfpipe::files::Job;
use halfpipe::gpu::{AdapterFilter, Gpu};
use halfpipe::wgpu::Backends;
use halfpipe::{
    Converter, Device, Encoding, Format, Method, Nan, Options, Overflow, Packing, Rounding,
    ScaleRule, Scheme, Subnormals,
};

/// A parser for one of the library's enums, so that help and completions list its names.
macro_rules! names {
    ($type:ty) => {
        $crate::cli::flags::one_of::<$type>(<$type>::ALL.iter().map(|value| value.name()))
    };
}
pub(crate) use names;

/// Takes all that `T::from_str` does, which is more than the `names` that help lists.
pub fn one_of<T>(names: impl Iterator<Item = &'static str>) -> OneOf<T> {
    OneOf(PossibleValuesParser::new(names), PhantomData)
}

#[derive(Clone)]
pub struct OneOf<T>(PossibleValuesParser, PhantomData<T>);

impl<T> TypedValueParser for OneOf<T>
where
    T: FromStr<Err = halfpipe::Error> + Clone + Send + Sync + 'static,
{
    type Value = T;

    fn parse_ref(
        &self,
        command: &clap::Command,
        flag: Option<&clap::Arg>,
        text: &OsStr,
    ) -> Result<T, clap::Error> {
        match text.to_str().map(str::parse) {
            Some(Ok(value)) => Ok(value),
            // Clap's own error lists the names, and suggests the nearest.
            _ => self.0.clone().try_map(|name| name.parse()).parse_ref(command, flag, text),
        }
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        self.0.possible_values()
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Conversion")]
pub struct Conversion {
    /// Which neighbour an inexact value takes
    #[arg(long, default_value_t, value_parser = names!(Rounding))]
    round: Rounding,

    /// saturate: finite values stay finite; clamp: infinities become finite too
    #[arg(long, default_value_t, value_parser = names!(Overflow))]
    overflow: Overflow,

    /// What becomes of a NaN
    #[arg(long, default_value_t, value_parser = names!(Nan))]
    nan: Nan,

    /// flush: a subnormal result becomes zero
    #[arg(long, default_value_t, value_parser = names!(Subnormals))]
    subnormals: Subnormals,

    /// The algorithm for f16 <-> f32; it changes the speed, never the bits
    #[arg(long, default_value_t, value_parser = names!(Method))]
    method: Method,
}

impl Conversion {
    pub fn options(&self) -> Options {
        let options = Options::default().rounding(self.round).overflow(self.overflow);
        options.nan(self.nan).subnormals(self.subnormals).method(self.method)
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Backend {
    Vulkan,
    Metal,
    Dx12,
    Gl,
}

#[derive(clap::Args, Default)]
#[command(next_help_heading = "Device")]
pub struct Adapters {
    /// Use GPUs of this back end alone [env: WGPU_BACKEND]
    #[arg(long)]
    backend: Option<Backend>,

    /// Use a GPU with this in its name [env: WGPU_ADAPTER_NAME]
    #[arg(long, value_name = "NAME")]
    adapter: Option<String>,
}

impl Adapters {
    pub fn filter(&self) -> AdapterFilter {
        let backends = self.backend.map(|backend| match backend {
            Backend::Vulkan => Backends::VULKAN,
            Backend::Metal => Backends::METAL,
            Backend::Dx12 => Backends::DX12,
            Backend::Gl => Backends::GL,
        });
        let filter = backends.into_iter().fold(AdapterFilter::default(), AdapterFilter::backends);
        self.adapter.iter().fold(filter, AdapterFilter::name)
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Device")]
pub struct Devices {
    /// gpu takes a software driver if there is no other; auto takes what is fastest
    #[arg(long, default_value_t, value_parser = names!(Device))]
    pub device: Device,

    /// Use at most this many CPU threads [default: one for each core]
    #[arg(long, value_name = "COUNT")]
    threads: Option<std::num::NonZeroUsize>,

    #[command(flatten)]
    pub adapters: Adapters,
}

impl Devices {
    pub fn converter(&self) -> halfpipe::Result<Converter> {
        Ok(self.open()?.0)
    }

    /// The converter, and with `--device gpu` the GPU that it runs on.
    pub fn open(&self) -> halfpipe::Result<(Converter, Option<Gpu>)> {
        let (converter, gpu) = match self.device {
            Device::Gpu => {
                let gpu = Gpu::open(&self.adapters.filter())?;
                (Converter::from_gpu(gpu.clone()), Some(gpu))
            }
            Device::Auto => (Converter::auto(self.adapters.filter()), None),
            device => (Converter::new(device)?, None),
        };
        Ok((self.threads.map(usize::from).into_iter().fold(converter, Converter::threads), gpu))
    }
}

/// What `--to` takes.
fn encodings() -> OneOf<Encoding> {
    let formats = Format::ALL.iter().map(|format| format.name());
    one_of(formats.chain(Packing::ALL.iter().map(|packing| packing.name())))
}

/// What `convert` and `inspect` both ask of a file.
#[derive(clap::Args)]
pub struct Reading {
    /// The format of the results [default: a raw output's extension, else the only one that the
    /// output can hold, else f16]
    #[arg(long, value_name = "FORMAT", value_parser = encodings())]
    pub to: Option<Encoding>,

    /// The format of raw input (.raw, .bin, -), or of NumPy arrays of bare bytes
    #[arg(long, value_name = "FORMAT", value_parser = names!(Format))]
    pub from: Option<Format>,

    /// The shape of raw input, the slowest axis first, such as 1025,1025 for a height map
    #[arg(long, value_name = "AXES", value_delimiter = ',')]
    shape: Vec<u64>,

    /// Tensors, channels or parts to leave as they are; repeatable
    #[arg(long, value_name = "GLOB")]
    keep: Vec<String>,

    /// Also narrow the f32 tensors that a model's routers and recurrences need
    #[arg(long, help_heading = "Models")]
    convert_all: bool,

    /// Convert scaled weights too: multiply each code by its scale, and remove the scales
    #[arg(long, help_heading = "Models")]
    dequantize: bool,

    /// Store the weights of linear layers as codes and scales; other tensors follow --to, if given
    #[arg(long, value_name = "SCHEME", value_parser = names!(Scheme), help_heading = "Models")]
    quantize: Option<Scheme>,

    /// How a block's scale is chosen [default: up for mxfp8, even for mxfp4, search for nvfp4]
    #[arg(long, value_name = "RULE", value_parser = names!(ScaleRule), help_heading = "Models")]
    scale_rule: Option<ScaleRule>,

    /// The weights to quantise, in place of the known linear layers; repeatable
    #[arg(long, value_name = "GLOB", help_heading = "Models")]
    only: Vec<String>,

    /// Print one line of JSON for each file
    #[arg(long)]
    pub json: bool,

    /// Take one part of an OpenEXR file, or one tensor
    #[arg(long, value_name = "NAME|INDEX", help_heading = "Images")]
    part: Option<String>,

    /// Take these channels; in a texture they become R, G, B, A in this order
    #[arg(long, value_name = "NAMES", value_delimiter = ',', help_heading = "Images")]
    channels: Vec<String>,

    /// Take one mip level; 0 is the largest
    #[arg(long, value_name = "INDEX", help_heading = "Images")]
    level: Option<u32>,

    /// Take one layer, cube face or depth slice, from 0
    #[arg(long, value_name = "INDEX", help_heading = "Images")]
    layer: Option<u32>,

    /// Turn each picture upside down
    #[arg(long, help_heading = "Images")]
    flip: bool,

    /// Draw the image with overflow in red, underflow in cyan and NaN in yellow
    #[arg(long, value_name = "PNG", help_heading = "Images")]
    pub loss_map: Option<PathBuf>,

    /// Draw the decoded result: a cube as a cross, layers as a sheet, and the levels beside them
    #[arg(long, value_name = "PNG", help_heading = "Images")]
    pub preview: Option<PathBuf>,

    /// The most memory that one image may need, such as 512M or 64G [default: 16G]
    #[arg(long, value_name = "SIZE", value_parser = size, help_heading = "Images")]
    max_memory: Option<u64>,

    #[command(flatten)]
    pub conversion: Conversion,

    #[command(flatten)]
    pub devices: Devices,
}

impl Reading {
    /// What `--to` names, unless that is packed.
    pub fn format(&self) -> Option<Format> {
        self.to?.format()
    }

    pub fn job(&self) -> Job {
        let mut job = Job::default().options(self.conversion.options()).channels(&self.channels);
        job = self.to.into_iter().fold(job, Job::encoding);
        job = self.from.into_iter().fold(job, Job::from);
        job = self.keep.iter().fold(job, Job::keep).dequantize(self.dequantize).flip(self.flip);
        job = self.only.iter().fold(job, Job::only).convert_all(self.convert_all);
        job = self.quantize.into_iter().fold(job, Job::quantize);
        job = self.scale_rule.into_iter().fold(job, Job::scale_rule);
        if !self.shape.is_empty() {
            job = job.shape(self.shape.iter().copied());
        }
        job = self.part.iter().fold(job, Job::part);
        job = self.level.into_iter().fold(job, Job::level);
        job = self.layer.into_iter().fold(job, Job::layer);
        job = self.loss_map.iter().fold(job, Job::loss_map);
        job = self.preview.iter().fold(job, Job::preview);
        self.max_memory.into_iter().fold(job, Job::max_memory)
    }
}

/// Bytes, or K, M, G or T of them by powers of 1024.
fn size(text: &str) -> Result<u64, &'static str> {
    let text = text.to_uppercase();
    let text = text.trim_end_matches('B').trim_end_matches('I');
    let mut units = (1..).zip(['K', 'M', 'G', 'T']);
    let scaled = units.find_map(|(power, unit)| Some((text.strip_suffix(unit)?, power)));
    let (number, power) = scaled.unwrap_or((text, 0));
    let number = number.trim().parse::<f64>().ok().filter(|&number| number > 0.0);
    number
        .map(|number| (number * 1024f64.powi(power)) as u64)
        .ok_or("expected a size such as 512M or 64G")
}
