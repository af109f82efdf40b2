//! Finds adapters, and opens a device on one.

use std::sync::Mutex;

use wgpu::{Backends, DeviceType, Features};

use super::Gpu;
use crate::blocking::block;
use crate::parallel::lock;
use crate::spec::{Error, ErrorKind, Result};

/// Drivers have crashed when several threads start them at once. Native wgpu does that work in the
/// call that returns a future, so the lock is never held across an `await`.
static STARTING: Mutex<()> = Mutex::new(());

/// Which adapters may be used. What is not set here comes from wgpu's environment variables,
/// `WGPU_BACKEND` and `WGPU_ADAPTER_NAME`.
///
/// ```
/// use halfpipe::gpu::{AdapterFilter, Gpu};
/// use halfpipe::{ErrorKind, wgpu};
///
/// let filter = AdapterFilter::default().backends(wgpu::Backends::VULKAN).name("no such card");
/// assert_eq!(Gpu::open(&filter).unwrap_err().kind(), ErrorKind::NoAdapter);
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct AdapterFilter {
    backends: Option<Backends>,
    name: Option<String>,
}

impl AdapterFilter {
    /// Allows these back ends alone.
    pub fn backends(self, backends: Backends) -> Self {
        Self { backends: Some(backends), ..self }
    }

    /// Allows only adapters whose name contains this text, in any letter case.
    pub fn name(self, text: impl Into<String>) -> Self {
        Self { name: Some(text.into()), ..self }
    }

    fn allowed_backends(&self) -> Backends {
        self.backends.or_else(Backends::from_env).unwrap_or(Backends::all())
    }

    fn wanted_name(&self) -> Option<String> {
        self.name.clone().or_else(|| std::env::var("WGPU_ADAPTER_NAME").ok())
    }

    /// The adapters that `Device::Auto` may try: each card once, and none on OpenGL unless that was
    /// named, because starting it unbinds the context that the host has current.
    pub(crate) async fn contenders(&self) -> Vec<wgpu::Adapter> {
        let allowed = self.allowed_backends();
        let allowed = if allowed.is_all() { allowed - Backends::GL } else { allowed };
        let mut cards: Vec<wgpu::Adapter> = Vec::new();
        for adapter in self.clone().backends(allowed).find(|_| false).await {
            if !cards.iter().any(|card| is_same_card(&card.get_info(), &adapter.get_info())) {
                cards.push(adapter);
            }
        }
        cards
    }

    /// The best adapter that fits.
    pub(crate) async fn best(&self) -> Result<wgpu::Adapter> {
        let adapters = self.find(|adapter| !is_software(&adapter.get_info())).await;
        match adapters.into_iter().next() {
            Some(adapter) => Ok(adapter),
            None => Err(self.nothing_found().await),
        }
    }

    /// The adapters that fit, the best first. OpenGL is slow to start and a last resort, so it is
    /// skipped if another back end has an adapter for which `enough` holds.
    async fn find(&self, enough: impl Fn(&wgpu::Adapter) -> bool) -> Vec<wgpu::Adapter> {
        let name = self.wanted_name().unwrap_or_default().to_lowercase();
        let fits = |adapter: &wgpu::Adapter| {
            let flags = adapter.get_downlevel_capabilities().flags;
            flags.contains(wgpu::DownlevelFlags::COMPUTE_SHADERS)
                && adapter.get_info().name.to_lowercase().contains(&name)
        };
        let mut found = Vec::new();
        for tier in [Backends::PRIMARY, Backends::SECONDARY] {
            if !found.iter().any(&enough) {
                found.extend(
                    enumerate(tier & self.allowed_backends()).await.into_iter().filter(fits),
                );
            }
        }
        found.sort_by_key(|adapter| match adapter.get_info() {
            info if is_software(&info) => 3,
            info if info.device_type == DeviceType::DiscreteGpu => 0,
            info if info.device_type == DeviceType::IntegratedGpu => 1,
            _ => 2,
        });
        found
    }

    async fn nothing_found(&self) -> Error {
        let mut wanted = String::from("no GPU adapter found");
        if let Some(name) = self.wanted_name() {
            wanted += &format!(" with `{name}` in its name");
        }
        if self.allowed_backends() != Backends::all() {
            let names: Vec<&str> =
                self.allowed_backends().iter_names().map(|(name, _)| name).collect();
            wanted += &format!(" on the back ends [{}]", names.join(", ").to_lowercase());
        }
        if let Some(reason) = why_wgpu_has_none(self.allowed_backends()).await {
            wanted += &format!(" (wgpu says: {reason})");
        }
        let advice = "`halfpipe devices` lists the adapters; if there is none, install a Vulkan, \
                      Metal or DX12 driver (in software on Debian and Ubuntu: apt install \
                      mesa-vulkan-drivers libvulkan1), or convert on the CPU";
        Error::new(ErrorKind::NoAdapter, format!("{wanted}. {advice}"))
    }
}

async fn enumerate(backends: Backends) -> Vec<wgpu::Adapter> {
    let backends = backends & wgpu::Instance::enabled_backend_features();
    if backends.is_empty() || !can_start().await {
        return Vec::new();
    }
    let adapters = {
        let _starting = lock(&STARTING);
        instance(backends).enumerate_adapters(backends)
    };
    adapters.await
}

/// wgpu's reason for having no adapter on `backends`, or `None` if it has one.
async fn why_wgpu_has_none(backends: Backends) -> Option<wgpu::RequestAdapterError> {
    if !can_start().await {
        return None;
    }
    let request = {
        let _starting = lock(&STARTING);
        instance(backends).request_adapter(&Default::default())
    };
    request.await.err()
}

/// Whether an instance can be made. wgpu panics if it was built with no back end, or if the browser
/// has no WebGPU.
async fn can_start() -> bool {
    !wgpu::Instance::enabled_backend_features().is_empty()
        && (!cfg!(target_family = "wasm") || wgpu::util::is_browser_webgpu_supported().await)
}

/// Call this with `STARTING` locked.
fn instance(backends: Backends) -> wgpu::Instance {
    wgpu::Instance::new(wgpu::InstanceDescriptor {
        backends,
        // Validation layers are slow, so only the environment turns them on, even in a debug build.
        flags: wgpu::InstanceFlags::empty().with_env(),
        ..wgpu::InstanceDescriptor::new_without_display_handle_from_env()
    })
}

/// Whether `a` and `b` are one card, listed by two back ends. OpenGL gives no device number, and
/// Metal gives only a name.
fn is_same_card(a: &wgpu::AdapterInfo, b: &wgpu::AdapterInfo) -> bool {
    let same_device = a.device == b.device || a.device == 0 || b.device == 0;
    let same_numbers = a.vendor != 0 && a.vendor == b.vendor && same_device;
    a.backend != b.backend && (same_numbers || a.name == b.name)
}

/// Whether the adapter is a software driver, which runs on the CPU.
pub(crate) fn is_software(info: &wgpu::AdapterInfo) -> bool {
    info.device_type == DeviceType::Cpu
}

/// Whether the host and this adapter have the same memory. On a discrete card, a storage buffer
/// that the host can map lies on the wrong side of the bus.
pub(super) fn shares_memory(info: &wgpu::AdapterInfo) -> bool {
    matches!(info.device_type, DeviceType::IntegratedGpu | DeviceType::Cpu)
}

impl Gpu {
    pub(crate) async fn from_adapter(adapter: &wgpu::Adapter) -> Result<Self> {
        let info = adapter.get_info();
        let mut useful = Features::TIMESTAMP_QUERY | Features::TEXTURE_COMPRESSION_BC;
        useful.set(Features::MAPPABLE_PRIMARY_BUFFERS, shares_memory(&info));
        let descriptor = wgpu::DeviceDescriptor {
            label: Some("halfpipe"),
            required_features: adapter.features() & useful,
            required_limits: adapter.limits(),
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        let request = {
            let _starting = lock(&STARTING);
            adapter.request_device(&descriptor)
        };
        let (device, queue) = request.await.map_err(|error| {
            Error::new(ErrorKind::Driver, format!("{} would not start: {error}", info.name))
        })?;
        Ok(Self::new(device, queue, true))
    }
}

/// Every adapter that fits `filter`, the best first; at least one.
pub fn adapters(filter: &AdapterFilter) -> Result<Vec<wgpu::Adapter>> {
    block(async {
        let adapters = filter.find(|_| false).await;
        if adapters.is_empty() { Err(filter.nothing_found().await) } else { Ok(adapters) }
    })
}

/// The adapters that `Device::Auto` would try, if none were a software driver.
pub fn contenders(filter: &AdapterFilter) -> Result<Vec<wgpu::Adapter>> {
    block(async { Ok(filter.contenders().await) })
}

/// Opens a device on `adapter`, as [`Gpu::open`] would.
pub fn open(adapter: &wgpu::Adapter) -> Result<Gpu> {
    block(Gpu::from_adapter(adapter))
}
