//! The kernels, each described once as plain data. Nothing here talks to a device.

pub(super) mod bc6h;
pub(super) mod convert;
pub(super) mod filter;
pub(super) mod halve;
pub(super) mod lighting;
mod rows;
pub(super) mod scaled;

use std::collections::BTreeMap;
use std::ops::Range;

use super::limits::Limits;
use crate::spec::{Error, Options, Result};
use convert::Convert;
use filter::FilterKernel;
use halve::Halve;
use scaled::ScaledKernel;

/// Everything that is fixed when a pipeline is built.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kernel {
    /// Converts values, or packs or unpacks texels.
    Convert(Convert),
    /// Encodes BC6H.
    Bc6h,
    /// Takes the weighted means of levels and of resizing.
    Filter(FilterKernel),
    /// Makes one or two levels of a resident texture whose sides are even.
    Halve(Halve),
    /// Sums the light of a sky in a tree.
    LightingTree,
    /// Gathers prefiltered texels from that tree.
    Lighting,
    /// Quantises or dequantises scaled floats.
    Scaled(ScaledKernel),
}

impl Kernel {
    /// Every kernel under `options`, but only samples of the halving kernel's many variants. The
    /// tests, and the checks on compilers, take them from here.
    pub fn all(options: &Options) -> Vec<Self> {
        let scaled = ScaledKernel::all(options).into_iter().map(Self::Scaled);
        Convert::all(options)
            .map(Self::Convert)
            .chain(scaled)
            .chain([Self::Bc6h])
            .chain(FilterKernel::all().map(Self::Filter))
            .chain(Halve::samples(options).map(Self::Halve))
            .chain([Self::Lighting, Self::LightingTree])
            .collect()
    }

    /// The kernel's name, source and known answers.
    pub fn describe(&self) -> &dyn Description {
        match self {
            Self::Convert(kernel) => kernel,
            Self::Scaled(kernel) => kernel,
            Self::Bc6h => &bc6h::Bc6h,
            Self::LightingTree => &lighting::TreeKernel,
            Self::Lighting => &lighting::GatherKernel,
            Self::Filter(kernel) => kernel,
            Self::Halve(kernel) => kernel,
        }
    }
}

/// A kernel's name, source, tables and known answers.
pub trait Description: Sync {
    /// The kernel's name for `halfpipe wgsl --kernel`.
    fn name(&self) -> String;

    /// The WGSL, whose entry point is `main`. Its bindings are read from it, and bound by name:
    /// `params` to [`Dispatch::params`], `tables` to [`tables`](Self::tables), and the others to
    /// the caller's buffers. Downlevel devices allow four storage buffers.
    fn source(&self) -> String;

    /// The constant data that the kernel reads, if any.
    fn tables(&self) -> &'static [u8] {
        &[]
    }

    /// The work that the kernel's pipeline must get right before it is used.
    fn known_answers(&self, limits: Limits) -> KnownAnswers;
}

/// One call of a kernel, before it has buffers.
#[derive(Clone, Debug)]
pub struct Dispatch {
    /// The contents of the uniform `params`.
    pub params: Vec<u8>,
    /// The bytes of its buffer that each named binding covers. A binding that is not listed covers
    /// its whole buffer.
    pub ranges: Vec<(&'static str, Range<u64>)>,
    /// The workgroups across and down.
    pub workgroups: [u64; 2],
}

impl Dispatch {
    /// Whether a device with these `limits` can run it.
    fn fits(&self, limits: Limits) -> bool {
        let can_bind = |(_, bytes): &(_, Range<u64>)| {
            bytes.end - bytes.start <= limits.max_binding && bytes.end <= limits.max_buffer
        };
        self.ranges.iter().all(can_bind)
            && self.workgroups.iter().all(|&it| it <= limits.max_workgroups)
    }
}

/// The contents of buffers, by the name of their binding.
pub type BufferContents = BTreeMap<&'static str, Vec<u8>>;

/// The byte that fills a buffer where a kernel must not write. It reads as neither zero nor one in
/// any format.
pub(super) const UNTOUCHED: u8 = 0xa5;

/// The stamp for a dispatch whose buffers are not reused. A kernel copies its stamp to its results,
/// so that neither zeros nor an earlier run's results can be mistaken for new ones.
pub(super) const STAMP: u32 = 1;

/// Hard inputs for a kernel, and the test of its results. Some drivers compile a shader wrongly and
/// report nothing.
#[allow(missing_debug_implementations, reason = "it holds a closure")]
pub struct KnownAnswers {
    /// What the buffers start with.
    pub buffers: BufferContents,
    /// The calls to make on them, in order.
    pub dispatches: Vec<Dispatch>,
    /// Given the buffers that the kernel can write, says what is wrong with them, if anything.
    pub failure: Box<dyn FnOnce(BufferContents) -> Option<String> + Send>,
}

/// One of halfpipe's kernels as a whole shader, whose entry point is `main`.
///
/// The names are `bc6h`, `filter`, `lighting`, and conversions such as `f32-to-f16` or `f16-to-rgb9e5-strided`. Each
/// source documents its bindings; only those of `bc6h` are kept in every release.
///
/// ```
/// let source = halfpipe::gpu::kernel_wgsl("bc6h", &halfpipe::Options::default())?;
/// assert!(source.contains("fn main("));
/// # Ok::<(), halfpipe::Error>(())
/// ```
pub fn kernel_wgsl(name: &str, options: &Options) -> Result<String> {
    let kernels = Kernel::all(options);
    let descriptions = || kernels.iter().map(Kernel::describe);
    if let Some(kernel) = descriptions().find(|kernel| kernel.name().eq_ignore_ascii_case(name)) {
        return Ok(kernel.source());
    }
    // The error lists the names that start as `name` does, or else one of each kind.
    let first_word = |name: &str| name.split('-').next().unwrap_or_default().to_lowercase();
    let mut names: Vec<String> = descriptions().map(Description::name).collect();
    if names.iter().any(|known| first_word(known) == first_word(name)) {
        names.retain(|known| first_word(known) == first_word(name));
    } else {
        names.dedup_by_key(|known| first_word(known));
    }
    Err(Error::usage(format!("unknown kernel `{name}`: some names are {}", names.join(", "))))
}
