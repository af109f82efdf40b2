//! The kinds of device, and the description of one.

use std::fmt;

use crate::cpu::simd::InstructionSet;
use crate::spec::named_enum;

named_enum! {
    /// Where a [`Converter`](crate::Converter) works. It changes the speed, never the bits.
    #[derive(Default)]
    pub enum Device ("device") {
        /// What is fastest for the job. It starts on the CPU, tries a hardware GPU once the CPU
        /// has worked for longer than a GPU takes to start, and comes back if that GPU fails.
        /// It starts OpenGL only if `WGPU_BACKEND` or a filter names it.
        #[default]
        Auto = "auto",
        /// The best adapter: a software driver if there is no other, an error if there is none.
        /// OpenGL is the last resort, and starting it unbinds this thread's EGL context.
        Gpu = "gpu",
        /// The CPU, with the best SIMD instructions that it has.
        Cpu = "cpu",
        /// The slow, plain code against which the others are proved.
        Reference = "reference",
    }
}

/// What a converter works on. `Display` names it in a few words.
///
/// ```
/// use halfpipe::{Converter, Device};
///
/// let info = Converter::new(Device::Cpu)?.device_info();
/// assert_eq!((info.kind, info.backend), (Device::Cpu, None));
/// # Ok::<(), halfpipe::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeviceInfo {
    /// Never [`Device::Auto`].
    pub kind: Device,
    /// The adapter's name, or the CPU's instruction set.
    pub name: String,
    /// A GPU's back end: `vulkan`, `metal`, `dx12`, `gl` or `webgpu`.
    pub backend: Option<&'static str>,
    /// Whether this is a GPU driver that runs on the CPU.
    pub software: bool,
    /// A GPU's type: `discrete`, `integrated`, `virtual`, `software` or `other`. Else `host`.
    pub class: &'static str,
    /// A GPU's driver and its version, where the back end tells them.
    pub driver: String,
    /// Why [`Device::Auto`] gave up each GPU that it gave up.
    pub fallbacks: Vec<String>,
}

impl DeviceInfo {
    fn host(kind: Device, name: &str) -> Self {
        Self {
            kind,
            name: name.into(),
            backend: None,
            software: false,
            class: "host",
            driver: String::new(),
            fallbacks: Vec::new(),
        }
    }

    pub(crate) fn cpu() -> Self {
        Self::host(Device::Cpu, InstructionSet::best().name())
    }

    pub(super) fn reference() -> Self {
        Self::host(Device::Reference, "reference")
    }
}

#[cfg(feature = "_wgpu")]
impl DeviceInfo {
    /// Every adapter that fits `filter` and runs compute shaders. The first is the one that
    /// [`Gpu::open`](crate::gpu::Gpu::open) takes. If there is none, the error says why.
    pub fn of_adapters(filter: &crate::gpu::AdapterFilter) -> crate::Result<Vec<Self>> {
        let adapters = crate::gpu::internal::adapters(filter)?;
        Ok(adapters.iter().map(|adapter| Self::from(&adapter.get_info())).collect())
    }
}

#[cfg(feature = "_wgpu")]
impl From<&wgpu::AdapterInfo> for DeviceInfo {
    fn from(info: &wgpu::AdapterInfo) -> Self {
        Self {
            backend: Some(info.backend.to_str()),
            software: crate::gpu::is_software(info),
            class: match info.device_type {
                wgpu::DeviceType::DiscreteGpu => "discrete",
                wgpu::DeviceType::IntegratedGpu => "integrated",
                wgpu::DeviceType::VirtualGpu => "virtual",
                wgpu::DeviceType::Cpu => "software",
                wgpu::DeviceType::Other => "other",
            },
            driver: format!("{} {}", info.driver, info.driver_info).trim().into(),
            // A browser withholds the name.
            ..Self::host(Device::Gpu, if info.name.is_empty() { "unnamed" } else { &info.name })
        }
    }
}

impl fmt::Display for DeviceInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let software = if self.software { ", software driver" } else { "" };
        match (self.kind, self.backend) {
            (_, Some(backend)) => write!(f, "GPU {} [{backend}{software}]", self.name),
            (Device::Reference, _) => f.write_str("the CPU reference"),
            _ => write!(f, "CPU [{}]", self.name),
        }
    }
}
