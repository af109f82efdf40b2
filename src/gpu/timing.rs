//! Times a conversion, by the device's own clock or by the host's.

use std::time::{Duration, Instant};

use wgpu::BufferUsages;

use super::Gpu;
use super::resident::Conversion;
use super::submit::read_after;
use crate::blocking::block;
use crate::spec::Result;

/// The average time of some runs of `conversion` in one submission, which spreads the cost of
/// submitting and waiting.
pub fn time_by_clock(gpu: &Gpu, conversion: &Conversion) -> Result<Duration> {
    const RUNS: u32 = 4;
    let (unread, start) = (block(gpu.scratch(4))?, Instant::now());
    read_after(gpu, |encoder| (0..RUNS).for_each(|_| conversion.record(encoder)), &unread)?;
    Ok(start.elapsed() / RUNS)
}

/// Runs `conversion` once and waits for it. Gives the time between two timestamps around it, if the
/// device has them.
pub fn time_on_device(gpu: &Gpu, conversion: &Conversion) -> Result<Option<Duration>> {
    let (queries, ticks) = block(gpu.guarded(|| {
        let descriptor =
            wgpu::QuerySetDescriptor { label: None, ty: wgpu::QueryType::Timestamp, count: 2 };
        let has_timestamps = gpu.device().features().contains(wgpu::Features::TIMESTAMP_QUERY);
        let queries = has_timestamps.then(|| gpu.device().create_query_set(&descriptor));
        let usage = BufferUsages::QUERY_RESOLVE | BufferUsages::COPY_SRC;
        Ok((queries, gpu.buffer("halfpipe ticks", 16, usage)))
    }))?;
    let record = |encoder: &mut wgpu::CommandEncoder| {
        let timestamps = queries.as_ref().map(|query_set| wgpu::ComputePassTimestampWrites {
            query_set,
            beginning_of_pass_write_index: Some(0),
            end_of_pass_write_index: Some(1),
        });
        conversion.record_timed(encoder, timestamps);
        if let Some(queries) = &queries {
            encoder.resolve_query_set(queries, 0..2, &ticks, 0);
        }
    };
    let [start, end]: [u64; 2] = bytemuck::pod_read_unaligned(&read_after(gpu, record, &ticks)?);
    let nanoseconds =
        end.saturating_sub(start) as f64 * f64::from(gpu.queue().get_timestamp_period());
    Ok((nanoseconds > 0.0).then(|| Duration::from_nanos(nanoseconds as u64)))
}
