//! Picks a device: files and the command convert through this module alone.

#[cfg(feature = "_wgpu")]
pub(crate) mod auto;
mod bands;
mod device;
pub(crate) mod filter;
mod gather;
pub(crate) mod interleave;
pub(crate) mod lighting;
mod projection;
mod scaled;
mod verified;

pub use bands::BandedMatrix;
pub use device::{Device, DeviceInfo};

use crate::blocking::block;
use crate::cpu::{self, reference};
#[cfg(feature = "_wgpu")]
use crate::gpu::{AdapterFilter, Gpu};
use crate::parallel::available_threads;
use crate::spec::{
    Counting, Element, Error, Format, Layout, Options, Recipe, Report, Result, Span,
};

/// Converts slices in host memory, on the device of your choice. The bits and the report are the
/// same on all of them.
///
/// A converter keeps its GPU's pipelines and buffers, so make one and use it again. Clones share
/// them, and any number of threads may convert at once. After an error, the target's contents are
/// unspecified.
///
/// ```
/// use halfpipe::{Converter, Device, Options, bf16, f16};
///
/// let converter = Converter::new(Device::Auto)?;
/// let mut halves = [f16::ZERO; 2];
/// converter.convert(&[bf16::ONE, bf16::MAX], &mut halves, &Options::default())?;
/// assert_eq!(halves, [f16::ONE, f16::INFINITY]);
/// # Ok::<(), halfpipe::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Converter {
    engine: Engine,
    threads: Option<usize>,
}

#[derive(Clone, Debug)]
enum Engine {
    Reference,
    Cpu,
    #[cfg(feature = "_wgpu")]
    Gpu(Gpu),
    #[cfg(feature = "_wgpu")]
    Auto(std::sync::Arc<auto::Auto>),
}

impl Converter {
    /// A converter on `device`. Only [`Device::Gpu`] can fail, and it never falls back to the CPU.
    pub fn new(device: Device) -> Result<Self> {
        block(Self::new_async(device))
    }

    /// [`new`](Self::new), without blocking.
    pub async fn new_async(device: Device) -> Result<Self> {
        match device {
            Device::Reference => Ok(Self::on(Engine::Reference)),
            #[cfg(feature = "_wgpu")]
            Device::Gpu => Gpu::open_async(&AdapterFilter::default()).await.map(Self::from_gpu),
            #[cfg(feature = "_wgpu")]
            Device::Auto => Ok(Self::auto(AdapterFilter::default())),
            #[cfg(not(feature = "_wgpu"))]
            Device::Gpu => Err(Error::new(
                crate::ErrorKind::NoAdapter,
                "this build of halfpipe has no GPU support: turn on its `gpu` feature",
            )),
            _ => Ok(Self::on(Engine::Cpu)),
        }
    }

    fn on(engine: Engine) -> Self {
        Self { engine, threads: None }
    }

    /// Converts, checks and decodes on at most this many threads, the caller's included. The
    /// default is one for each core, and short jobs take one in any case.
    #[must_use]
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads.max(1)), ..self }
    }

    #[inline]
    pub(crate) fn thread_limit(&self) -> usize {
        self.threads.unwrap_or_else(available_threads)
    }

    /// Call this before handing work to other threads, because in a browser a `Converter` is not
    /// `Sync`.
    fn is_reference(&self) -> bool {
        matches!(self.engine, Engine::Reference)
    }

    /// The device that converts. With [`Device::Auto`], the one that it has chosen by now.
    pub fn device_info(&self) -> DeviceInfo {
        match &self.engine {
            Engine::Reference => DeviceInfo::reference(),
            Engine::Cpu => DeviceInfo::cpu(),
            #[cfg(feature = "_wgpu")]
            Engine::Gpu(gpu) => DeviceInfo::from(gpu.info()),
            #[cfg(feature = "_wgpu")]
            Engine::Auto(auto) => auto.device_info(auto::Workload::Values),
        }
    }

    /// The bytes of input worth gathering for one call: what stays in the cache for the CPU, and
    /// enough to fill the staging ring for a GPU.
    pub(crate) fn batch_bytes(&self) -> usize {
        if self.device_info().kind == Device::Gpu { 8 << 20 } else { 2 << 20 }
    }

    /// The device that encodes BC6H. [`Device::Auto`] may pick a different one for that.
    pub(crate) fn encoder_info(&self) -> DeviceInfo {
        match &self.engine {
            #[cfg(feature = "_wgpu")]
            Engine::Auto(auto) => auto.device_info(auto::Workload::Blocks),
            _ => self.device_info(),
        }
    }

    /// Converts `source` into `target`, which must be as long. Their types pick the formats.
    pub fn convert<S: Element, T: Element>(
        &self,
        source: &[S],
        target: &mut [T],
        options: &Options,
    ) -> Result<()> {
        self.slices(source, target, options, Counting::Off).map(drop)
    }

    /// [`convert`](Self::convert), without blocking on the GPU. It works on any executor, and may
    /// be dropped half-way. Work on the CPU is done within the poll.
    pub async fn convert_async<S: Element, T: Element>(
        &self,
        source: &[S],
        target: &mut [T],
        options: &Options,
    ) -> Result<()> {
        self.slices_async(source, target, options, Counting::Off).await.map(drop)
    }

    /// [`convert`](Self::convert), counting in the same pass what is lost. [`Report`] has an
    /// example.
    pub fn convert_with_report<S: Element, T: Element>(
        &self,
        source: &[S],
        target: &mut [T],
        options: &Options,
    ) -> Result<Report> {
        self.slices(source, target, options, Counting::On)
    }

    /// [`convert_with_report`](Self::convert_with_report), without blocking on the GPU.
    pub async fn convert_with_report_async<S: Element, T: Element>(
        &self,
        source: &[S],
        target: &mut [T],
        options: &Options,
    ) -> Result<Report> {
        self.slices_async(source, target, options, Counting::On).await
    }

    /// Converts between little-endian bytes as `layout` says: for formats that are known only at
    /// run time, and for attributes of interleaved vertices. The slices need no alignment.
    ///
    /// ```
    /// use halfpipe::{Converter, Device, Format, Layout, Options};
    ///
    /// // Two vertices of a position and a weight; the positions become Float16x4.
    /// let vertices = [1.0f32, 2.0, 3.0, 0.5, -1.0, -2.0, -3.0, 0.5].map(f32::to_le_bytes);
    /// let layout =
    ///     Layout::new(Format::F32, Format::F16, 2).components(3).pad_to_four().source_stride(16);
    /// let mut positions = [0; 16];
    /// let converter = Converter::new(Device::Cpu)?;
    /// converter.convert_bytes(vertices.as_flattened(), &mut positions, &layout, &Options::default())?;
    /// assert_eq!(positions[8..], [0x00, 0xbc, 0x00, 0xc0, 0x00, 0xc2, 0x00, 0x3c]);
    /// # Ok::<(), halfpipe::Error>(())
    /// ```
    pub fn convert_bytes(
        &self,
        source: &[u8],
        target: &mut [u8],
        layout: &Layout,
        options: &Options,
    ) -> Result<Report> {
        block(self.convert_bytes_async(source, target, layout, options))
    }

    /// [`convert_bytes`](Self::convert_bytes), without blocking on the GPU.
    pub async fn convert_bytes_async(
        &self,
        source: &[u8],
        target: &mut [u8],
        layout: &Layout,
        options: &Options,
    ) -> Result<Report> {
        let (input, output) = layout.sides(source.len() as u64, target.len() as u64)?;
        gather::convert(self, (source, input), (target, output), options).await
    }

    /// Converts typed slices. Work that stays on the CPU skips the future, which costs as much as
    /// converting a thousand values.
    #[inline]
    fn slices<S: Element, T: Element>(
        &self,
        source: &[S],
        target: &mut [T],
        options: &Options,
        counting: Counting,
    ) -> Result<Report> {
        let stays_on_cpu = match self.engine {
            Engine::Cpu => true,
            #[cfg(feature = "_wgpu")]
            Engine::Auto(_) => source.len() < auto::MIN_GPU_VALUES,
            _ => false,
        };
        if !stays_on_cpu {
            return block(self.slices_async(source, target, options, counting));
        }
        let (recipe, source, target) = as_bytes(source, target, options)?;
        Ok(cpu::convert(&recipe, source, target, counting, self.thread_limit()))
    }

    async fn slices_async<S: Element, T: Element>(
        &self,
        source: &[S],
        target: &mut [T],
        options: &Options,
        counting: Counting,
    ) -> Result<Report> {
        let (recipe, source, target) = as_bytes(source, target, options)?;
        self.run(&recipe, source, target, counting).await
    }

    /// Converts contiguous items.
    pub(crate) async fn run(
        &self,
        recipe: &Recipe,
        source: &[u8],
        target: &mut [u8],
        counting: Counting,
    ) -> Result<Report> {
        let mut spans = [Span::new(source, target)];
        self.spans(recipe, &mut spans, counting).await?;
        Ok(spans[0].report)
    }

    /// Converts each of `spans`, and fills in its report.
    pub(crate) async fn spans(
        &self,
        recipe: &Recipe,
        spans: &mut [Span<'_>],
        counting: Counting,
    ) -> Result<()> {
        let on_cpu = |spans: &mut [Span<'_>]| {
            for Span { source, target, report } in spans {
                *report = cpu::convert(recipe, source, target, counting, self.thread_limit());
            }
        };
        match &self.engine {
            Engine::Reference => {
                for span in spans {
                    span.report = reference::convert_all(span.source, span.target, recipe);
                }
            }
            Engine::Cpu => on_cpu(spans),
            // Boxed, so that the CPU's callers do not carry the GPU's state on their stacks.
            #[cfg(feature = "_wgpu")]
            Engine::Gpu(gpu) => Box::pin(gpu.stream(recipe, spans, counting)).await?,
            #[cfg(feature = "_wgpu")]
            Engine::Auto(auto) => auto.convert(recipe, spans, counting, on_cpu).await,
        }
        Ok(())
    }
}

/// The same values in a format that holds them all. Nothing is rounded, so this always runs on the CPU.
pub(crate) fn widen(source: &[u8], from: Format, target: &mut [u8], to: Format) {
    cpu::convert(&Recipe::new(from, to, &Options::default()), source, target, Counting::Off, 1);
}

#[inline]
fn as_bytes<'a, S: Element, T: Element>(
    source: &'a [S],
    target: &'a mut [T],
    options: &Options,
) -> Result<(Recipe, &'a [u8], &'a mut [u8])> {
    if source.len() != target.len() {
        return Err(Error::usage(format!(
            "the slices differ in length: the source has {} values and the target {}",
            source.len(),
            target.len()
        )));
    }
    let recipe = Recipe::new(S::FORMAT, T::FORMAT, options);
    Ok((recipe, bytemuck::cast_slice(source), bytemuck::cast_slice_mut(target)))
}

#[cfg(feature = "_wgpu")]
impl Converter {
    /// [`Device::Gpu`] on a GPU of your choosing, or on your own device.
    ///
    /// ```
    /// use halfpipe::gpu::{AdapterFilter, Gpu};
    /// use halfpipe::{Converter, Device};
    ///
    /// let converter = Converter::from_gpu(Gpu::open(&AdapterFilter::default())?);
    /// assert_eq!(converter.device_info().kind, Device::Gpu);
    /// # Ok::<(), halfpipe::Error>(())
    /// ```
    pub fn from_gpu(gpu: Gpu) -> Self {
        Self::on(Engine::Gpu(gpu))
    }

    /// [`Device::Auto`], among the adapters that fit `filter`.
    pub fn auto(filter: AdapterFilter) -> Self {
        // In a browser, `std` has no clock to time a GPU with, and no job that fits in memory is
        // long enough to gain from one.
        match cfg!(target_family = "wasm") {
            true => Self::on(Engine::Cpu),
            false => Self::on(Engine::Auto(auto::Auto::new(filter).into())),
        }
    }

    pub(crate) fn gpu(&self) -> Option<&Gpu> {
        match &self.engine {
            Engine::Gpu(gpu) => Some(gpu),
            _ => None,
        }
    }
}

/// Encodes a picture of this `width`, with four halves a texel, as BC6H.
pub fn encode_blocks(converter: &Converter, width: usize, halves: &[u8]) -> Result<Vec<u8>> {
    let recipe = Recipe::blocks(width);
    let mut blocks = vec![0; recipe.result_bytes(halves.len())];
    block(converter.run(&recipe, halves, &mut blocks, Counting::Off)).map(|_| blocks)
}
