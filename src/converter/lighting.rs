//! Prefilters a cube on the converter's device, a part at a time.

use super::verified::must_match;
use super::{Converter, DeviceInfo, Engine};
use crate::cpu::check::Check;
use crate::cpu::lighting::geometry::{Group, Level, Quadtree};
use crate::cpu::lighting::{self, Sky, Texel, TexelBatch};
use crate::cpu::simd::InstructionSet;
use crate::spec::{Result, zeroed};

/// The making of one cube's blurred levels. Each device sums up the sky when it is first needed.
pub(crate) struct Prefilter<'a> {
    converter: &'a Converter,
    tree: &'a Quadtree,
    #[cfg_attr(not(feature = "_wgpu"), allow(dead_code, reason = "only a GPU reads them all"))]
    levels: &'a [Level],
    sky: Sky<'a>,
    on_cpu: Vec<Group>,
    #[cfg(feature = "_wgpu")]
    on_gpu: Option<crate::gpu::DeviceSky>,
}

impl Converter {
    /// Starts to blur `sky`, whose faces have the side of `tree`, into `levels`.
    pub(crate) fn prefilter<'a>(
        &'a self,
        tree: &'a Quadtree,
        levels: &'a [Level],
        sky: Sky<'a>,
    ) -> Prefilter<'a> {
        Prefilter {
            converter: self,
            tree,
            levels,
            sky,
            on_cpu: Vec::new(),
            #[cfg(feature = "_wgpu")]
            on_gpu: None,
        }
    }

    /// The device that prefilters. [`Device::Auto`](crate::Device::Auto) may pick another for this
    /// than for other work.
    pub(crate) fn lighting_device(&self) -> DeviceInfo {
        match &self.engine {
            #[cfg(feature = "_wgpu")]
            Engine::Auto(auto) => auto.device_info(super::auto::Workload::Lighting),
            _ => self.device_info(),
        }
    }
}

impl Prefilter<'_> {
    /// The texels of one of the parts of the levels.
    pub async fn texels(&mut self, part: &TexelBatch) -> Result<Vec<Texel>> {
        match &self.converter.engine {
            Engine::Reference => self.on_cpu(None, part),
            Engine::Cpu => self.on_cpu(Some(InstructionSet::best()), part),
            #[cfg(feature = "_wgpu")]
            Engine::Gpu(gpu) => Box::pin(self.on_gpu(gpu, part)).await,
            #[cfg(feature = "_wgpu")]
            Engine::Auto(auto) => Box::pin(self.on_fastest(auto, part)).await,
        }
    }

    /// Compares the `texels` of `part` with the plain twin's.
    pub fn compare(
        &mut self,
        part: &TexelBatch,
        texels: &[Texel],
        check: &mut Check,
    ) -> Result<()> {
        check.compare_texels(part.texels.start, &self.on_cpu(None, part)?, texels);
        Ok(())
    }

    /// Fails unless the `texels` of `part` are the plain twin's.
    pub fn verify(&mut self, part: &TexelBatch, texels: &[Texel]) -> Result<()> {
        let mut check = Check::of_lighting("texels");
        self.compare(part, texels, &mut check)?;
        must_match(check.failure(), || self.converter.lighting_device())
    }

    fn sum_up_on_cpu(&mut self) -> Result<()> {
        if self.on_cpu.is_empty() {
            self.on_cpu = zeroed(6 * self.tree.groups.len())?;
            lighting::sum_up(self.tree, self.sky, &mut self.on_cpu, self.converter.thread_limit());
        }
        Ok(())
    }

    fn on_cpu(&mut self, set: Option<InstructionSet>, part: &TexelBatch) -> Result<Vec<Texel>> {
        self.sum_up_on_cpu()?;
        Ok(lighting::gather(set, (self.tree, &self.on_cpu), part, self.converter.thread_limit()))
    }
}

#[cfg(feature = "_wgpu")]
mod with_gpu {
    use std::time::Instant;

    use super::{InstructionSet, Prefilter, Result, Texel, TexelBatch};
    use crate::converter::auto::{Auto, Turn, Workload};
    use crate::gpu::{DeviceSky, Gpu};

    impl Prefilter<'_> {
        pub(super) async fn on_gpu(&mut self, gpu: &Gpu, part: &TexelBatch) -> Result<Vec<Texel>> {
            let device = match self.on_gpu.take() {
                Some(device) => device,
                None => DeviceSky::new(gpu, self.tree, self.sky).await?,
            };
            let texels = device.gather(self.tree, self.levels, part).await?;
            self.on_gpu = Some(device);
            Ok(texels)
        }

        pub(super) async fn on_fastest(
            &mut self,
            auto: &Auto,
            part: &TexelBatch,
        ) -> Result<Vec<Texel>> {
            let turn = auto.turn(Workload::Lighting, 3 * part.texels.len());
            if let Turn::Gpu(gpu) = &turn {
                match self.on_gpu(gpu, part).await {
                    Ok(texels) => return Ok(texels),
                    Err(error) => auto.fall_back_to_cpu(&error),
                }
            }
            self.sum_up_on_cpu()?;
            let start = Instant::now();
            let texels = self.on_cpu(Some(InstructionSet::best()), part)?;
            let to_beat = start.elapsed();
            for adapter in auto.after_cpu(Workload::Lighting, &turn, to_beat).await {
                // The first run builds the pipelines, and sums up the sky.
                let trial = async {
                    let gpu = Gpu::from_adapter(&adapter).await?;
                    self.on_gpu(&gpu, part).await?;
                    let start = Instant::now();
                    self.on_gpu(&gpu, part).await.map(|_| (gpu, start.elapsed()))
                };
                if auto.judge(Workload::Lighting, trial.await, to_beat) {
                    break;
                }
                self.on_gpu = None;
            }
            Ok(texels)
        }
    }
}
