//! Calls into wgpu, and waits for it, with failures that come back as errors.
//!
//! wgpu's default is to panic, and a device's handler belongs to its owner. So everything runs
//! inside error scopes, which are per thread.

use wgpu::{BufferUsages, ErrorFilter, MapMode};

use super::buffer::{SCRATCH, Transient};
use super::poll::Mapping;
use super::{Gpu, is_software};
use crate::blocking::block;
use crate::spec::{Error, ErrorKind, Result};

/// A copy of a buffer on its way to the host.
pub(crate) struct Reading {
    mapping: Mapping,
    staging: Transient,
}

impl Gpu {
    /// Runs `work`, and returns any wgpu error that it causes as ours.
    pub(crate) async fn guarded<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let error = match self.scoped(work).await {
            (Ok(value), None) => return Ok(value),
            (_, Some(wgpu::Error::OutOfMemory { .. })) => {
                return Err(self.fault(ErrorKind::OutOfMemory, "is out of memory"));
            }
            (_, Some(error)) => {
                let text = error.to_string();
                let words: Vec<&str> = text.split_whitespace().collect();
                self.fault(ErrorKind::Driver, format!("failed: {}", words.join(" ")))
            }
            (Err(error), None) => error,
        };
        Err(self.diagnose(error).await)
    }

    pub(super) async fn scoped<T>(&self, work: impl FnOnce() -> T) -> (T, Option<wgpu::Error>) {
        let (value, errors) = {
            let [validation, internal, memory] =
                [ErrorFilter::Validation, ErrorFilter::Internal, ErrorFilter::OutOfMemory]
                    .map(|filter| self.device().push_error_scope(filter));
            let value = work();
            (value, [memory.pop(), internal.pop(), validation.pop()])
        };
        let mut first = None;
        for error in errors {
            first = first.or(error.await);
        }
        (value, first)
    }

    /// Gives "device lost" if that is the cause of `symptom`, and else `symptom` itself. A lost
    /// device shows only as invalid objects, failed maps or zeros, so test whether a new buffer
    /// still maps.
    pub(super) async fn diagnose(&self, symptom: Error) -> Error {
        let probe = || {
            let buffer = Transient(self.buffer("halfpipe probe", 8, BufferUsages::MAP_READ));
            (Mapping::start(&[(&buffer, MapMode::Read, 8)]), buffer)
        };
        let ((mapping, _buffer), _) = self.scoped(probe).await;
        match self.wait_for(mapping).await {
            Err(ErrorKind::MapFailed | ErrorKind::DeviceLost) => self.lost(),
            _ => symptom,
        }
    }

    fn lost(&self) -> Error {
        self.fault(ErrorKind::DeviceLost, "was lost: open the device again, or convert on the CPU")
    }

    /// Mesa's software driver waits for earlier work inside `submit`, where nothing bounds the
    /// time. So on such a driver, wait for that work here before submitting more.
    pub(super) async fn await_earlier_work(&self) -> Result<()> {
        if !is_software(self.info()) || self.info().backend != wgpu::Backend::Vulkan {
            return Ok(());
        }
        self.wait(Mapping::of_work(self.queue())).await
    }

    pub(super) async fn wait(&self, mapping: Mapping) -> Result<()> {
        let error = match self.wait_for(mapping).await {
            Ok(()) => return Ok(()),
            Err(ErrorKind::Timeout) => {
                if self.shared.owned {
                    // Dropping the last handle to a queue waits for it, without a limit.
                    std::mem::forget(self.queue().clone());
                }
                let what = format!("did not finish its work within {:?}", self.timeout);
                self.fault(ErrorKind::Timeout, what)
            }
            Err(ErrorKind::DeviceLost) => self.lost(),
            Err(ErrorKind::OutOfMemory) => {
                self.fault(ErrorKind::OutOfMemory, "cannot be polled: no thread would start")
            }
            Err(kind) => self.diagnose(self.fault(kind, "could not map a buffer")).await,
        };
        Err(error)
    }

    async fn wait_for(&self, mapping: Mapping) -> Result<(), ErrorKind> {
        self.shared.poller.wait_for(self.device(), mapping, self.timeout).await
    }

    /// Submits what `record` records.
    ///
    /// `Queue::submit` runs the host's callbacks, whose errors are not ours to catch. So it stands
    /// outside the scopes, and gets only commands that have passed validation inside them.
    pub(super) async fn submit<T>(
        &self,
        record: impl FnOnce(&mut wgpu::CommandEncoder) -> Result<T>,
    ) -> Result<T> {
        let encode = || {
            let descriptor = wgpu::CommandEncoderDescriptor { label: Some("halfpipe") };
            let mut encoder = self.device().create_command_encoder(&descriptor);
            Ok((record(&mut encoder)?, encoder.finish()))
        };
        let (value, commands) = self.guarded(encode).await?;
        // A device of our own has no handler but wgpu's, which panics. Running out of memory here
        // loses the device, and the wait that follows says so.
        let catch = || self.device().push_error_scope(ErrorFilter::OutOfMemory);
        let _memory = self.shared.owned.then(catch);
        self.queue().submit([commands]);
        Ok(value)
    }

    /// A new storage buffer of zeros that can be copied both ways.
    pub(crate) async fn scratch(&self, size: u64) -> Result<wgpu::Buffer> {
        self.guarded(|| Ok(self.buffer("halfpipe scratch", size, SCRATCH))).await
    }

    /// Submits what `record` records, and reads all of `buffer` after it.
    pub(super) async fn read_after(
        &self,
        record: impl FnOnce(&mut wgpu::CommandEncoder),
        buffer: &wgpu::Buffer,
    ) -> Result<Vec<u8>> {
        self.finish_read(self.start_read(record, buffer).await?).await
    }

    /// Starts a `read_after` without waiting. `finish_read` gives its result.
    pub(crate) async fn start_read(
        &self,
        record: impl FnOnce(&mut wgpu::CommandEncoder),
        buffer: &wgpu::Buffer,
    ) -> Result<Reading> {
        self.await_earlier_work().await?;
        let (size, usage) = (buffer.size(), BufferUsages::MAP_READ | BufferUsages::COPY_DST);
        let copy = |encoder: &mut wgpu::CommandEncoder| {
            let staging = Transient(self.buffer("halfpipe read-back", size, usage));
            record(encoder);
            encoder.copy_buffer_to_buffer(buffer, 0, &staging, 0, size);
            Ok(staging)
        };
        let staging = self.submit(copy).await?;
        let mapping = self.guarded(|| Ok(Mapping::start(&[(&staging, MapMode::Read, size)])));
        Ok(Reading { mapping: mapping.await?, staging })
    }

    pub(crate) async fn finish_read(
        &self,
        Reading { mapping, staging }: Reading,
    ) -> Result<Vec<u8>> {
        self.wait(mapping).await?;
        self.guarded(|| Ok(self.view(&staging, staging.size())?.to_vec())).await
    }
}

/// A new storage buffer that holds `bytes`, and can be copied both ways.
pub fn storage(gpu: &Gpu, bytes: &[u8]) -> Result<wgpu::Buffer> {
    block(gpu.guarded(|| gpu.buffer_with("halfpipe", bytes, SCRATCH)))
}

/// Submits what `record` records, and reads all of `buffer` after it.
pub fn read_after(
    gpu: &Gpu,
    record: impl FnOnce(&mut wgpu::CommandEncoder),
    buffer: &wgpu::Buffer,
) -> Result<Vec<u8>> {
    block(gpu.read_after(record, buffer))
}

/// Maps `buffer` for reading, as the ring maps its own.
pub fn map(gpu: &Gpu, buffer: &wgpu::Buffer) -> Result<()> {
    let start = || Mapping::start(&[(buffer, MapMode::Read, buffer.size())]);
    block(async { gpu.wait(gpu.scoped(start).await.0).await })
}
