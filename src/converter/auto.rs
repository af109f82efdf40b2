//! `Device::Auto`: the CPU, until a GPU has proved itself faster on this machine.
//!
//! A trip to the GPU copies every byte in and out, which is as much memory traffic as converting
//! on the CPU. So the CPU nearly always wins, and nothing is assumed: it is measured, but only once
//! the job has outlasted what the measurement costs.
//!
//! BC6H is a search, with enough arithmetic for a GPU to win. So it is judged apart.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::{Converter, DeviceInfo, Engine};
use crate::gpu::{AdapterFilter, Gpu, is_software};
use crate::parallel::lock;
use crate::spec::{Counting, Error, Recipe, Result, Span};

/// Calls with fewer values end on the CPU before a submission would come back.
pub(super) const MIN_GPU_VALUES: usize = 1 << 18;

/// The kinds of work, each of which gets a choice of its own.
#[derive(Clone, Copy)]
pub(super) enum Workload {
    Values,
    Blocks,
}

impl Workload {
    fn of(recipe: &Recipe) -> Self {
        if recipe.sides()[1].is_compressed() { Self::Blocks } else { Self::Values }
    }

    /// The time that the CPU works before a GPU is tried: about twice what starting one takes. The encoder
    /// takes longer to compile.
    fn delay(self) -> Duration {
        Duration::from_millis([500, 1500][self as usize])
    }

    /// Smaller calls neither count towards that delay nor go to a GPU.
    fn fewest_values(self) -> usize {
        [MIN_GPU_VALUES, MIN_GPU_VALUES / 8][self as usize]
    }
}

#[derive(Debug)]
pub(super) struct Auto {
    filter: AdapterFilter,
    state: Mutex<State>,
}

#[derive(Debug)]
struct State {
    /// For each `Workload`.
    choices: [Choice; 2],
    fallbacks: Vec<String>,
}

#[derive(Clone, Debug)]
enum Choice {
    Undecided { worked: Duration },
    Cpu,
    Gpu(Gpu),
}

impl Auto {
    pub fn new(filter: AdapterFilter) -> Self {
        Self::starting(filter, Choice::Undecided { worked: Duration::ZERO })
    }

    fn starting(filter: AdapterFilter, choice: Choice) -> Self {
        let state = State { choices: [choice.clone(), choice], fallbacks: Vec::new() };
        Self { filter, state: Mutex::new(state) }
    }

    pub fn device_info(&self, work: Workload) -> DeviceInfo {
        let state = lock(&self.state);
        let device = match &state.choices[work as usize] {
            Choice::Gpu(gpu) => DeviceInfo::from(gpu.info()),
            _ => DeviceInfo::cpu(),
        };
        DeviceInfo { fallbacks: state.fallbacks.clone(), ..device }
    }

    pub async fn convert(
        &self,
        recipe: &Recipe,
        spans: &mut [Span<'_>],
        counting: Counting,
        on_cpu: impl Fn(&mut [Span<'_>]),
    ) {
        let bytes: usize = spans.iter().map(|span| span.source.len()).sum();
        let work = Workload::of(recipe);
        if bytes / recipe.sides()[0].block().bytes < work.fewest_values() {
            return on_cpu(spans);
        }
        let (chosen, time_to_choose) = {
            let choice = &mut lock(&self.state).choices[work as usize];
            match choice {
                Choice::Gpu(gpu) => (Some(gpu.clone()), false),
                Choice::Undecided { worked } if *worked >= work.delay() => {
                    *choice = Choice::Cpu;
                    (None, true)
                }
                _ => (None, false),
            }
        };
        if let Some(gpu) = chosen {
            match Box::pin(gpu.stream(recipe, spans, counting)).await {
                Ok(()) => return,
                Err(error) => self.fall_back_to_cpu(&error),
            }
        }

        let start = Instant::now();
        on_cpu(spans);
        let on_cpu = start.elapsed();
        if time_to_choose {
            Box::pin(self.race(recipe, spans, counting, on_cpu)).await;
        } else if let Choice::Undecided { worked } = &mut lock(&self.state).choices[work as usize] {
            *worked += on_cpu;
        }
    }

    /// Lets each hardware adapter convert the start of what the CPU has just converted, and chooses
    /// the first that is faster.
    async fn race(
        &self,
        recipe: &Recipe,
        spans: &[Span<'_>],
        counting: Counting,
        on_cpu: Duration,
    ) {
        const MOST_VALUES: usize = 1 << 23;
        let bytes: usize = spans.iter().map(|span| span.source.len()).sum();
        let trial = bytes.min(
            (MOST_VALUES * recipe.sides()[0].block().bytes).next_multiple_of(recipe.sizes()[0]),
        );
        let to_beat = on_cpu.mul_f64(trial as f64 / bytes as f64);

        let adapters = self.filter.contenders().await;
        for adapter in adapters.iter().filter(|adapter| !is_software(&adapter.get_info())) {
            let source: Vec<u8> =
                spans.iter().flat_map(|span| span.source).take(trial).copied().collect();
            match time(adapter, recipe, &source, counting).await {
                Ok((gpu, taken)) if taken < to_beat => {
                    lock(&self.state).choices[Workload::of(recipe) as usize] = Choice::Gpu(gpu);
                    return;
                }
                Ok(_) => {}
                Err(error) => self.fall_back_to_cpu(&error),
            }
        }
    }

    fn fall_back_to_cpu(&self, error: &Error) {
        let mut state = lock(&self.state);
        state.choices = [Choice::Cpu, Choice::Cpu];
        state.fallbacks.push(error.to_string());
    }
}

/// Opens `adapter`, and times its second conversion: the first builds the pipeline and the ring.
async fn time(
    adapter: &wgpu::Adapter,
    recipe: &Recipe,
    source: &[u8],
    counting: Counting,
) -> Result<(Gpu, Duration)> {
    let gpu = Gpu::from_adapter(adapter).await?;
    let mut target = vec![0; recipe.result_bytes(source.len())];
    let mut spans = [Span::new(source, &mut target)];
    gpu.stream(recipe, &mut spans, counting).await?;
    let start = Instant::now();
    gpu.stream(recipe, &mut spans, counting).await?;
    Ok((gpu, start.elapsed()))
}

/// `Device::Auto` as it is once `gpu` has won the race.
pub fn auto_after_choosing(gpu: Gpu) -> Converter {
    let auto = Auto::starting(AdapterFilter::default(), Choice::Gpu(gpu));
    Converter::on(Engine::Auto(auto.into()))
}
