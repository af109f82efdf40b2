//! All traffic between the host and the GPU: chunks go through a ring of reused buffers, so that
//! filling one, converting the next and reading a third overlap.

use std::collections::{HashMap, VecDeque};
use std::sync::Mutex;

use wgpu::{BufferUsages, MapMode};

use super::Gpu;
use super::adapter::shares_memory;
use super::buffer::{SCRATCH, Transient, whole_words};
use super::kernels::convert::TILE_VALUES;
use super::kernels::{Kernel, STAMP};
use super::poll::Mapping;
use crate::parallel::lock;
use crate::spec::{ErrorKind, Format, Result};

/// Chunks in flight.
const IN_FLIGHT: usize = 3;

/// The bytes of a chunk on its wider side.
pub(super) const CHUNK_BYTES: u64 = 4 << 20;

/// The usual size of a slot: a chunk, and a workgroup of the widest values for its canary.
pub(super) const SLOT_BYTES: u64 = CHUNK_BYTES + TILE_VALUES * Format::F64.size() as u64;

/// A short call takes a smaller slot, because a browser copies all that is mapped.
const SLOT_SIZES: [u64; 3] = [SLOT_BYTES / 64, SLOT_BYTES / 8, SLOT_BYTES];

/// Idle slots of each size that are kept; threads that convert at once take a ring each.
const MOST_IDLE: usize = 2 * IN_FLIGHT;

/// Work that goes through the ring in chunks.
pub(super) trait ChunkedWork {
    /// As much of the work as one slot takes.
    type Chunk;

    /// Puts `chunk` into `slot`, and records the work on it.
    fn load(
        &self,
        chunk: &Self::Chunk,
        slot: &mut Slot,
        encoder: &mut wgpu::CommandEncoder,
    ) -> Result<ResultSizes>;

    /// Takes what came back in the slot that had this `stamp`, reading it once and in order: mapped
    /// memory can be uncached. `None` if the kernel has not run.
    fn unload(
        &mut self,
        chunk: &Self::Chunk,
        stamp: u32,
        output: &[u8],
        tallies: &[u8],
    ) -> Option<()>;
}

/// The bytes of a slot's output and tallies that come back to the host.
#[derive(Clone, Copy)]
pub(super) struct ResultSizes {
    pub output: u64,
    pub tallies: u64,
}

#[derive(Default)]
pub(super) struct Pool {
    /// A conversion that fails or is dropped takes its slots with it, so these are always sound.
    idle: Mutex<Vec<Slot>>,
}

impl Pool {
    fn take(&self, size: u64) -> Option<Slot> {
        let mut idle = lock(&self.idle);
        let index = idle.iter().rposition(|slot| slot.size == size)?;
        Some(idle.remove(index))
    }

    fn keep(&self, slot: Slot) {
        let mut idle = lock(&self.idle);
        let alike = idle.iter().filter(|other| other.size == slot.size).count();
        if slot.size <= SLOT_BYTES && alike < MOST_IDLE {
            idle.push(slot);
        }
    }
}

impl Gpu {
    /// Runs every chunk of `work`, in slots of at least `bytes` each.
    pub(super) async fn run_chunks<C: ChunkedWork>(
        &self,
        work: &mut C,
        chunks: &[C::Chunk],
        bytes: u64,
    ) -> Result<()> {
        let size = SLOT_SIZES.into_iter().find(|&size| size >= bytes).unwrap_or(bytes);
        let size = size.min(self.limits().max_buffer);
        self.await_earlier_work().await?;
        let mut waiting = chunks.iter();
        let mut in_flight = VecDeque::with_capacity(IN_FLIGHT);
        loop {
            for chunk in waiting.by_ref().take(IN_FLIGHT - in_flight.len()) {
                let load = |encoder: &mut wgpu::CommandEncoder| {
                    let mut slot =
                        self.shared.ring.take(size).unwrap_or_else(|| Slot::new(self, size));
                    slot.stamp = slot.stamp.checked_add(1).unwrap_or(STAMP + 1);
                    let sizes = work.load(chunk, &mut slot, encoder)?;
                    slot.finish_recording(encoder, sizes);
                    Ok((slot, sizes))
                };
                let (mut slot, sizes) = self.submit(load).await?;
                let mapping = self.guarded(|| Ok(slot.map(sizes))).await?;
                in_flight.push_back((chunk, slot, sizes, mapping));
            }
            let Some((chunk, slot, sizes, mapping)) = in_flight.pop_front() else { return Ok(()) };
            self.wait(mapping).await?;
            self.guarded(|| slot.unload(self, work, chunk, sizes)).await?;
            self.shared.ring.keep(slot);
        }
    }
}

/// The slots that the ring keeps for later calls.
pub fn idle_slots(gpu: &Gpu) -> usize {
    lock(&gpu.shared.ring.idle).len()
}

/// Whether the ring maps its storage buffers, and needs no staging.
pub fn maps_storage(gpu: &Gpu) -> bool {
    let mappable = gpu.device().features().contains(wgpu::Features::MAPPABLE_PRIMARY_BUFFERS);
    mappable && shares_memory(gpu.info())
}

/// A buffer that the host maps, and the one that the kernel binds if that is another: they are the
/// same where memory is shared.
struct HostBuffer {
    host: Transient,
    device: Option<Transient>,
}

impl HostBuffer {
    fn new(gpu: &Gpu, size: u64, mode: MapMode) -> Self {
        use BufferUsages as Usage;
        let label = "halfpipe ring";
        let device = (!maps_storage(gpu)).then(|| Transient(gpu.buffer(label, size, SCRATCH)));
        let unless_staged = if device.is_none() { SCRATCH } else { Usage::empty() };
        let host = match mode {
            MapMode::Write => {
                gpu.mapped_buffer(label, size, Usage::MAP_WRITE | Usage::COPY_SRC | unless_staged)
            }
            MapMode::Read => {
                gpu.buffer(label, size, Usage::MAP_READ | Usage::COPY_DST | unless_staged)
            }
        };
        Self { host: Transient(host), device }
    }

    fn storage(&self) -> &wgpu::Buffer {
        self.device.as_ref().unwrap_or(&self.host)
    }
}

/// One place in the ring.
pub(super) struct Slot {
    size: u64,
    input: HostBuffer,
    output: HostBuffer,
    tallies: HostBuffer,
    /// Always so while the slot is idle.
    input_is_mapped: bool,
    bindings: HashMap<Kernel, wgpu::BindGroup>,
    stamp: u32,
}

impl Slot {
    fn new(gpu: &Gpu, size: u64) -> Self {
        const FIRST_TALLY_BYTES: u64 = 20 << 10;
        Self {
            size,
            input: HostBuffer::new(gpu, size, MapMode::Write),
            output: HostBuffer::new(gpu, size, MapMode::Read),
            tallies: HostBuffer::new(gpu, FIRST_TALLY_BYTES, MapMode::Read),
            input_is_mapped: true,
            bindings: HashMap::new(),
            stamp: STAMP,
        }
    }

    pub fn input(&self) -> &wgpu::Buffer {
        self.input.storage()
    }

    pub fn output(&self) -> &wgpu::Buffer {
        self.output.storage()
    }

    pub fn tallies(&self) -> &wgpu::Buffer {
        self.tallies.storage()
    }

    /// A number that changes at each use of the slot, so that old results cannot pass for new.
    pub fn stamp(&self) -> u32 {
        self.stamp
    }

    pub fn reserve_tallies(&mut self, gpu: &Gpu, bytes: u64) {
        if self.tallies.host.size() < bytes {
            self.tallies = HostBuffer::new(gpu, bytes, MapMode::Read);
            self.bindings.clear();
        }
    }

    /// A bind group of the slot's own buffers, which is made once for each kernel.
    pub fn bindings(
        &mut self,
        kernel: Kernel,
        make: impl FnOnce(&Self) -> Result<wgpu::BindGroup>,
    ) -> Result<wgpu::BindGroup> {
        let bindings = self.bindings.remove(&kernel).map_or_else(|| make(self), Ok)?;
        Ok(self.bindings.entry(kernel).or_insert(bindings).clone())
    }

    /// Lets `write` give the first `bytes` of the input.
    pub fn fill(
        &mut self,
        gpu: &Gpu,
        encoder: &mut wgpu::CommandEncoder,
        bytes: u64,
        write: impl FnOnce(&mut wgpu::BufferViewMut),
    ) -> Result<()> {
        let bytes = whole_words(bytes);
        write(&mut gpu.view_mut(&self.input.host, bytes)?);
        self.unmap_input();
        if let Some(device) = &self.input.device {
            encoder.copy_buffer_to_buffer(&self.input.host, 0, device, 0, bytes);
        }
        Ok(())
    }

    /// Makes `bytes` the start of the input.
    pub fn copy_in(
        &mut self,
        gpu: &Gpu,
        encoder: &mut wgpu::CommandEncoder,
        bytes: &[u8],
    ) -> Result<()> {
        self.fill(gpu, encoder, bytes.len() as u64, |view| {
            view.slice(..bytes.len()).copy_from_slice(bytes);
        })
    }

    fn unmap_input(&mut self) {
        if std::mem::take(&mut self.input_is_mapped) {
            self.input.host.unmap();
        }
    }

    /// The buffers that the host reads, and how many bytes of each.
    fn results(&self, sizes: ResultSizes) -> impl Iterator<Item = (&HostBuffer, u64)> {
        let buffers = [(&self.output, whole_words(sizes.output)), (&self.tallies, sizes.tallies)];
        buffers.into_iter().filter(|&(_, bytes)| bytes > 0)
    }

    /// Unmaps the input, and records the copies of the results to the buffers that the host maps.
    fn finish_recording(&mut self, encoder: &mut wgpu::CommandEncoder, sizes: ResultSizes) {
        if self.input.device.is_none() {
            self.unmap_input();
        }
        for (buffer, bytes) in self.results(sizes) {
            if let Some(device) = &buffer.device {
                encoder.copy_buffer_to_buffer(device, 0, &buffer.host, 0, bytes);
            }
        }
    }

    /// Starts to map the results, and the input for the next chunk.
    fn map(&mut self, sizes: ResultSizes) -> Mapping {
        let was_mapped = std::mem::replace(&mut self.input_is_mapped, true);
        let input =
            (!was_mapped).then(|| (&*self.input.host, MapMode::Write, self.input.host.size()));
        let results =
            self.results(sizes).map(|(buffer, bytes)| (&*buffer.host, MapMode::Read, bytes));
        Mapping::start(&input.into_iter().chain(results).collect::<Vec<_>>())
    }

    fn unload<C: ChunkedWork>(
        &self,
        gpu: &Gpu,
        work: &mut C,
        chunk: &C::Chunk,
        sizes: ResultSizes,
    ) -> Result<()> {
        let view = |buffer: &HostBuffer, bytes: u64| {
            (bytes > 0).then(|| gpu.view(&buffer.host, whole_words(bytes))).transpose()
        };
        let ran = {
            let output = view(&self.output, sizes.output)?;
            let tallies = view(&self.tallies, sizes.tallies)?;
            let output = &output.as_deref().unwrap_or_default()[..sizes.output as usize];
            work.unload(chunk, self.stamp, output, tallies.as_deref().unwrap_or_default())
        };
        self.results(sizes).for_each(|(buffer, _)| buffer.host.unmap());
        ran.ok_or_else(|| {
            gpu.fault(ErrorKind::Driver, "gave back results that it had not computed")
        })
    }
}
