//! All traffic between the host and the GPU: chunks go through a ring of reused buffers, so that
//! filling one, converting the next and reading a third overlap.

use std::collections::{HashMap, VecDeque};
use std::sync::Mutex;

use wgpu::{BufferUsages, BufferViewMut, MapMode};

use super::Gpu;
use super::adapter::shares_memory;
use super::buffer::{SCRATCH, Transient, whole_words};
use super::commands::{Command, record};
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

/// The sizes that slots come in. A short call takes a small one, because a browser copies all that
/// is mapped.
const SLOT_SIZES: [u64; 3] = [SLOT_BYTES / 64, SLOT_BYTES / 8, SLOT_BYTES];

/// Idle slots of each size that are kept; threads that convert at once take a ring each.
const MOST_IDLE: usize = 2 * IN_FLIGHT;

/// Work that goes through the ring in chunks.
pub(super) trait ChunkedWork {
    /// As much of the work as one slot takes.
    type Chunk;

    /// Puts the input of `chunk` into `slot`, and gives the work that the GPU is to do on it.
    fn load(&self, gpu: &Gpu, chunk: &Self::Chunk, slot: &mut Slot) -> Result<SlotWork>;

    /// Takes the results from the slot that had this `stamp`. Read them once and in order, because
    /// mapped memory can be uncached. Gives `None` if the kernel has not run.
    fn unload(
        &mut self,
        chunk: &Self::Chunk,
        stamp: u32,
        output: &[u8],
        tallies: &[u8],
    ) -> Option<()>;
}

/// The commands for one chunk, and how many bytes of the slot's output and tallies they fill.
pub(super) struct SlotWork {
    pub commands: Vec<Command>,
    pub output: u64,
    pub tallies: u64,
}

/// The slots that no call is using. A call that fails or is cancelled drops its slots, so those
/// here are never in an unknown state.
#[derive(Default)]
pub(super) struct IdleSlots(Mutex<Vec<Slot>>);

impl IdleSlots {
    fn take(&self, size: u64) -> Option<Slot> {
        let mut idle = lock(&self.0);
        let index = idle.iter().rposition(|slot| slot.size == size)?;
        Some(idle.remove(index))
    }

    fn keep(&self, slot: Slot) {
        let mut idle = lock(&self.0);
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
                    let slot_work = work.load(self, chunk, &mut slot)?;
                    slot.record(encoder, slot_work);
                    Ok(slot)
                };
                let mut slot = self.submit(load).await?;
                let mapping = self.guarded(|| Ok(slot.map())).await?;
                in_flight.push_back((chunk, slot, mapping));
            }
            let Some((chunk, slot, mapping)) = in_flight.pop_front() else { return Ok(()) };
            self.wait(mapping).await?;
            self.guarded(|| slot.unload(self, work, chunk)).await?;
            self.shared.ring.keep(slot);
        }
    }
}

/// The slots that the ring keeps for later calls.
pub fn idle_slots(gpu: &Gpu) -> usize {
    lock(&gpu.shared.ring.0).len()
}

/// Whether the ring maps its storage buffers, and needs no staging.
pub fn maps_storage(gpu: &Gpu) -> bool {
    let mappable = gpu.device().features().contains(wgpu::Features::MAPPABLE_PRIMARY_BUFFERS);
    mappable && shares_memory(gpu.info())
}

/// A buffer that the host maps, and a second one for the kernel to bind. Where the host and the GPU
/// share memory there is no second one, and the kernel binds the first.
struct HostBuffer {
    host: Transient,
    device: Option<Transient>,
    /// The bytes that the current chunk moves between the host and the GPU.
    used: u64,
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
        Self { host: Transient(host), device, used: 0 }
    }

    fn storage(&self) -> &wgpu::Buffer {
        self.device.as_ref().unwrap_or(&self.host)
    }
}

/// The buffers for one chunk.
pub(super) struct Slot {
    size: u64,
    input: HostBuffer,
    output: HostBuffer,
    tallies: HostBuffer,
    /// Always true while the slot is idle, so that filling it needs no wait.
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

    /// Lets `write` fill the first `bytes` of the input.
    pub fn fill(
        &mut self,
        gpu: &Gpu,
        bytes: u64,
        write: impl FnOnce(&mut BufferViewMut),
    ) -> Result<()> {
        self.input.used = whole_words(bytes);
        write(&mut gpu.view_mut(&self.input.host, self.input.used)?);
        self.unmap_input();
        Ok(())
    }

    /// Copies `bytes` to the start of the input.
    pub fn copy_in(&mut self, gpu: &Gpu, bytes: &[u8]) -> Result<()> {
        self.fill(gpu, bytes.len() as u64, |view| view.slice(..bytes.len()).copy_from_slice(bytes))
    }

    fn unmap_input(&mut self) {
        if std::mem::take(&mut self.input_is_mapped) {
            self.input.host.unmap();
        }
    }

    /// The buffers that the host reads, and how many bytes of each.
    fn results(&self) -> impl Iterator<Item = (&HostBuffer, u64)> {
        let buffers = [&self.output, &self.tallies].map(|it| (it, whole_words(it.used)));
        buffers.into_iter().filter(|&(_, bytes)| bytes > 0)
    }

    /// Records `work`, between the copies to and from the buffers that the host maps.
    fn record(&mut self, encoder: &mut wgpu::CommandEncoder, work: SlotWork) {
        match &self.input.device {
            None => self.unmap_input(),
            // The work has not filled the input.
            Some(_) if self.input_is_mapped => {}
            Some(device) => {
                encoder.copy_buffer_to_buffer(&self.input.host, 0, device, 0, self.input.used)
            }
        }
        record(&work.commands, encoder, None);
        (self.output.used, self.tallies.used) = (work.output, work.tallies);
        for (buffer, bytes) in self.results() {
            if let Some(device) = &buffer.device {
                encoder.copy_buffer_to_buffer(device, 0, &buffer.host, 0, bytes);
            }
        }
    }

    /// Starts to map the results, and the input for the next chunk.
    fn map(&mut self) -> Mapping {
        let was_mapped = std::mem::replace(&mut self.input_is_mapped, true);
        let input =
            (!was_mapped).then(|| (&*self.input.host, MapMode::Write, self.input.host.size()));
        let results = self.results().map(|(buffer, bytes)| (&*buffer.host, MapMode::Read, bytes));
        Mapping::start(&input.into_iter().chain(results).collect::<Vec<_>>())
    }

    fn unload<C: ChunkedWork>(&self, gpu: &Gpu, work: &mut C, chunk: &C::Chunk) -> Result<()> {
        let view = |HostBuffer { host, used, .. }: &HostBuffer| {
            (*used > 0).then(|| gpu.view(host, whole_words(*used))).transpose()
        };
        let ran = {
            let (output, tallies) = (view(&self.output)?, view(&self.tallies)?);
            let output = &output.as_deref().unwrap_or_default()[..self.output.used as usize];
            work.unload(chunk, self.stamp, output, tallies.as_deref().unwrap_or_default())
        };
        self.results().for_each(|(buffer, _)| buffer.host.unmap());
        ran.ok_or_else(|| {
            gpu.fault(ErrorKind::Driver, "gave back results that it had not computed")
        })
    }
}
