//! All 2^32 floats.

use super::{Check, compare};
use crate::blocking::block;
use crate::converter::Converter;
use crate::spec::Format::{F16, F32};
use crate::spec::{Format, Options, Recipe, Result};

const FLOATS: u64 = 1 << 32;

/// The floats of one step.
const STEP: u64 = 1 << 20;

/// Checks f32 → f16 under `options` on every one of the 2^32 inputs, results and reports. A GPU
/// generates its own inputs. `progress` is told how many values are done, and of how many.
///
/// ```no_run
/// use halfpipe::{Converter, Device, Options, verify};
///
/// let converter = Converter::new(Device::Gpu)?;
/// let check = verify::exhaustive(&converter, &Options::default(), |_done, _of| {})?;
/// assert!(check.passed() && check.values() == 1 << 32, "{check}");
/// # Ok::<(), halfpipe::Error>(())
/// ```
pub fn exhaustive(
    converter: &Converter,
    options: &Options,
    progress: impl FnMut(u64, u64),
) -> Result<Check> {
    block(exhaustive_async(converter, options, progress))
}

/// [`exhaustive`], without blocking on the GPU.
pub async fn exhaustive_async(
    converter: &Converter,
    options: &Options,
    progress: impl FnMut(u64, u64),
) -> Result<Check> {
    sweep(converter, F16, options, progress).await
}

/// [`exhaustive`], into any format.
#[cfg(feature = "cli")]
pub fn exhaustive_into(
    converter: &Converter,
    to: Format,
    options: &Options,
    progress: impl FnMut(u64, u64),
) -> Result<Check> {
    block(sweep(converter, to, options, progress))
}

async fn sweep(
    converter: &Converter,
    to: Format,
    options: &Options,
    mut progress: impl FnMut(u64, u64),
) -> Result<Check> {
    let recipe = Recipe::new(F32, to, options);
    let mut check = Check::new("every value", &recipe);
    #[cfg(feature = "_wgpu")]
    let mut resident = match converter.gpu() {
        Some(gpu) => Some(on_gpu::Sweep::new(gpu, to, options).await?),
        None => None,
    };
    let mut patterns = vec![0u32; STEP as usize];
    for first in (0..FLOATS).step_by(STEP as usize) {
        progress(first, FLOATS);
        for (pattern, offset) in patterns.iter_mut().zip(0..STEP as u32) {
            *pattern = first as u32 | offset;
        }
        let input = bytemuck::cast_slice(&patterns);
        #[cfg(feature = "_wgpu")]
        if let Some(sweep) = &mut resident {
            sweep.step(first, input, &mut check, converter.thread_limit()).await?;
            continue;
        }
        compare(converter, &recipe, input, &mut check).await?;
    }
    Ok(check)
}

#[cfg(feature = "_wgpu")]
mod on_gpu {
    use super::{Check, F32, FLOATS, Format, Options, Result, STEP};
    use crate::gpu::internal::ForeignShader;
    use crate::gpu::{Conversion, Gpu, Reading};
    use crate::spec::Layout;

    /// Generates a step's floats, and converts them with counting and without, side by side.
    pub struct Sweep<'a> {
        gpu: &'a Gpu,
        first: wgpu::Buffer,
        generate: ForeignShader,
        plain: Conversion,
        counted: Conversion,
        results: wgpu::Buffer,
        /// The step that the GPU works on while the CPU checks the one before.
        ahead: Option<Reading>,
    }

    impl<'a> Sweep<'a> {
        pub async fn new(gpu: &'a Gpu, to: Format, options: &Options) -> Result<Self> {
            let bytes = to.size() as u64 * STEP;
            let first = gpu.scratch(4).await?;
            let floats = gpu.scratch(4 * STEP).await?;
            let results = gpu.scratch(2 * bytes).await?;
            let generate =
                ForeignShader::build(gpu, shader!("tools/ascending"), [&first, &floats], STEP / 4)
                    .await?;
            let layout = Layout::new(F32, to, STEP);
            let plain = gpu.prepare_async(&floats, &results, &layout, options).await?;
            let layout = layout.target_offset(bytes);
            let counted =
                gpu.prepare_with_report_async(&floats, &results, &layout, options).await?;
            Ok(Self { gpu, first, generate, plain, counted, results, ahead: None })
        }

        async fn start(&self, first: u64) -> Result<Reading> {
            let record = |encoder: &mut wgpu::CommandEncoder| {
                self.gpu.queue().write_buffer(&self.first, 0, &(first as u32).to_le_bytes());
                self.generate.record(encoder);
                self.plain.record(encoder);
                self.counted.record(encoder);
            };
            self.gpu.start_read(record, &self.results).await
        }

        /// Checks the step whose floats are `input`, from `first` on. Steps come in order.
        pub async fn step(
            &mut self,
            first: u64,
            input: &[u8],
            check: &mut Check,
            threads: usize,
        ) -> Result<()> {
            let reading = match self.ahead.take() {
                Some(reading) => reading,
                None => self.start(first).await?,
            };
            let report = self.counted.report_async().await?;
            if first + STEP < FLOATS {
                self.ahead = Some(self.start(first + STEP).await?);
            }
            let results = self.gpu.finish_read(reading).await?;
            let (plain, counted) = results.split_at(results.len() / 2);
            check.compare(input, &[plain, counted], Some(report), threads);
            Ok(())
        }
    }
}
