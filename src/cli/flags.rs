//! The flags that several subcommands share.

use std::ffi::OsStr;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

use crate::gpu::{AdapterFilter, Gpu};
use crate::wgpu::Backends;
use crate::{Converter, Device, Method, Nan, Options, Overflow, Result, Rounding, Subnormals};

/// A parser for one of the library's enums.
macro_rules! names {
    ($type:ty) => {
        $crate::cli::flags::Named(|name: &str| name.parse::<$type>(), <$type>::NAMES.to_vec())
    };
}
pub(crate) use names;

/// A parser, and the names that help and completions list for it. The parser may also accept
/// aliases.
#[derive(Clone)]
pub struct Named<P>(pub P, pub Vec<&'static str>);

impl<P: TypedValueParser> TypedValueParser for Named<P> {
    type Value = P::Value;

    fn parse_ref(
        &self,
        command: &clap::Command,
        flag: Option<&clap::Arg>,
        text: &OsStr,
    ) -> Result<P::Value, clap::Error> {
        self.0.parse_ref(command, flag, text).map_err(|error| {
            // Clap's own error lists the names, and suggests the nearest.
            let listed = PossibleValuesParser::new(&self.1).parse_ref(command, flag, text);
            listed.err().filter(|_| !self.1.is_empty()).unwrap_or(error)
        })
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        (!self.1.is_empty()).then(|| Box::new(self.1.iter().map(PossibleValue::new)) as _)
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Conversion")]
pub struct OptionFlags {
    /// Which neighbour an inexact value takes
    #[arg(long, default_value_t, value_parser = names!(Rounding))]
    round: Rounding,

    /// saturate: finite values stay finite; clamp: infinities become finite too [default: ieee,
    /// but in files that are not raw, colour saturates, and other data stays wide or is refused]
    #[arg(long, value_parser = names!(Overflow))]
    overflow: Option<Overflow>,

    /// What becomes of a NaN [default: preserve, but one that a mean would spread is refused]
    #[arg(long, value_parser = names!(Nan))]
    nan: Option<Nan>,

    /// flush: a subnormal result becomes zero
    #[arg(long, default_value_t, value_parser = names!(Subnormals))]
    subnormals: Subnormals,

    /// The algorithm for f16 <-> f32; it changes the speed, never the bits
    #[arg(long, default_value_t, value_parser = names!(Method))]
    method: Method,
}

impl OptionFlags {
    pub fn options(&self) -> Options {
        let options =
            Options::default().rounding(self.round).subnormals(self.subnormals).method(self.method);
        self.nan
            .into_iter()
            .fold(self.overflow.into_iter().fold(options, Options::overflow), Options::nan)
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
    pub fn converter(&self) -> Result<Converter> {
        let converter = match self.device {
            Device::Gpu => Converter::from_gpu(Gpu::open(&self.adapters.filter())?),
            Device::Auto => Converter::auto(self.adapters.filter()),
            device => Converter::new(device)?,
        };
        Ok(self.threads.map(usize::from).into_iter().fold(converter, Converter::threads))
    }
}
