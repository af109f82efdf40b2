//! `Device::Auto`: the CPU, until a GPU has proved itself faster on this machine.
//!
//! A trip to the GPU copies every byte in and out, which is as much memory traffic as converting
//! on the CPU. So the CPU nearly always wins, and nothing is assumed: it is measured, but only once
//! the job has outlasted what the measurement costs.
//!
//! BC6H and lighting have enough arithmetic for a GPU to win, so each gets a choice of its own.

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
    Lighting,
}

impl Workload {
    fn of(recipe: &Recipe) -> Self {
        match recipe {
            Recipe::Convert(..) => Self::Values,
            Recipe::Bc6h { .. } => Self::Blocks,
        }
    }

    /// How long the CPU works before a GPU is tried: about twice the time that starting one takes.
    /// That is longer for BC6H and lighting, whose shaders are slow to compile.
    fn delay(self) -> Duration {
        Duration::from_millis([500, 1500, 1000][self as usize])
    }

    /// Smaller calls neither count towards that delay nor go to a GPU.
    fn fewest_values(self) -> usize {
        [MIN_GPU_VALUES, MIN_GPU_VALUES / 8, MIN_GPU_VALUES / 64][self as usize]
    }
}

/// Where one call runs.
pub(super) enum Turn {
    /// On the CPU, since it is too short for any GPU.
    Short,
    Cpu,
    /// On the CPU, and then on each GPU, to choose between them.
    Race,
    Gpu(Gpu),
}

#[derive(Debug)]
pub(super) struct Auto {
    filter: AdapterFilter,
    state: Mutex<State>,
    /// For tests: the time that counts as the CPU's in a race, and whether software drivers enter.
    rigging: Option<(Duration, bool)>,
}

#[derive(Debug)]
struct State {
    /// For each `Workload`.
    choices: [Choice; 3],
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
        let state = State { choices: std::array::repeat(choice), fallbacks: Vec::new() };
        Self { filter, state: Mutex::new(state), rigging: None }
    }

    pub fn device_info(&self, work: Workload) -> DeviceInfo {
        let state = lock(&self.state);
        let device = match &state.choices[work as usize] {
            Choice::Gpu(gpu) => DeviceInfo::from(gpu.info()),
            _ => DeviceInfo::cpu(),
        };
        DeviceInfo { fallbacks: state.fallbacks.clone(), ..device }
    }

    /// Where a call with this many `values` runs. Unless that is a GPU, call `after_cpu` afterwards.
    pub fn turn(&self, work: Workload, values: usize) -> Turn {
        if values < work.fewest_values() {
            return Turn::Short;
        }
        let choice = &mut lock(&self.state).choices[work as usize];
        match choice {
            Choice::Gpu(gpu) => Turn::Gpu(gpu.clone()),
            Choice::Undecided { worked } if *worked >= work.delay() => {
                *choice = Choice::Cpu;
                Turn::Race
            }
            _ => Turn::Cpu,
        }
    }

    /// Counts the time that the CPU has `taken`. If the turn was a race, gives the hardware adapters:
    /// let each do the same work, and `judge` it.
    pub async fn after_cpu(
        &self,
        work: Workload,
        turn: &Turn,
        taken: Duration,
    ) -> Vec<wgpu::Adapter> {
        if let (Turn::Cpu, Choice::Undecided { worked }) =
            (turn, &mut lock(&self.state).choices[work as usize])
        {
            *worked += taken;
        }
        if !matches!(turn, Turn::Race) {
            return Vec::new();
        }
        let mut adapters = Box::pin(self.filter.contenders()).await;
        let admits_software = matches!(self.rigging, Some((_, true)));
        adapters.retain(|adapter| admits_software || !is_software(&adapter.get_info()));
        adapters
    }

    /// Chooses the GPU of a `trial` if its time is below `to_beat`, and says whether it did.
    pub fn judge(&self, work: Workload, trial: Result<(Gpu, Duration)>, to_beat: Duration) -> bool {
        let to_beat = self.rigging.map_or(to_beat, |(cpu_time, _)| cpu_time);
        match trial {
            Ok((gpu, taken)) if taken < to_beat => {
                lock(&self.state).choices[work as usize] = Choice::Gpu(gpu);
                return true;
            }
            Ok(_) => {}
            Err(error) => self.fall_back_to_cpu(&error),
        }
        false
    }

    pub async fn convert(
        &self,
        recipe: &Recipe,
        spans: &mut [Span<'_>],
        counting: Counting,
        on_cpu: impl Fn(&mut [Span<'_>]),
    ) {
        /// A GPU's trial takes at most this much of what the CPU has just converted.
        const MOST_VALUES: usize = 1 << 23;
        let bytes: usize = spans.iter().map(|span| span.source.len()).sum();
        let (work, value_bytes) = (Workload::of(recipe), recipe.sides()[0].block().bytes);
        let turn = self.turn(work, bytes / value_bytes);
        match &turn {
            Turn::Short => return on_cpu(spans),
            Turn::Gpu(gpu) => match Box::pin(gpu.stream(recipe, spans, counting)).await {
                Ok(()) => return,
                Err(error) => self.fall_back_to_cpu(&error),
            },
            Turn::Cpu | Turn::Race => {}
        }

        let start = Instant::now();
        on_cpu(spans);
        let taken = start.elapsed();
        for adapter in self.after_cpu(work, &turn, taken).await {
            let share = bytes.min((MOST_VALUES * value_bytes).next_multiple_of(recipe.sizes()[0]));
            let source: Vec<u8> =
                spans.iter().flat_map(|span| span.source).take(share).copied().collect();
            let trial = Box::pin(time(&adapter, recipe, &source, counting)).await;
            if self.judge(work, trial, taken.mul_f64(share as f64 / bytes as f64)) {
                break;
            }
        }
    }

    pub fn fall_back_to_cpu(&self, error: &Error) {
        let mut state = lock(&self.state);
        state.choices = std::array::repeat(Choice::Cpu);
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

/// For tests, `Device::Auto` whose next large call starts a race in which the CPU takes `cpu_time`.
pub fn auto_rigged(filter: AdapterFilter, cpu_time: Duration, admits_software: bool) -> Converter {
    let due = Auto::starting(filter, Choice::Undecided { worked: Duration::from_secs(60) });
    Converter::on(Engine::Auto(Auto { rigging: Some((cpu_time, admits_software)), ..due }.into()))
}

/// For tests, whether `converter` has looked for a GPU to convert values on.
pub fn has_raced(converter: &Converter) -> bool {
    let Engine::Auto(auto) = &converter.engine else { return false };
    !matches!(lock(&auto.state).choices[Workload::Values as usize], Choice::Undecided { .. })
}
