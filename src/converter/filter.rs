//! Runs a filter on the converter's device, over an image that the caller reads on demand.

use std::ops::Range;

use super::verified::must_match;
use super::{Converter, DeviceInfo};
use crate::cpu::check::Check;
use crate::cpu::filter::Plane;
use crate::cpu::simd::InstructionSet;
use crate::cpu::{self, filter};
use crate::parallel;
use crate::spec::filter::{
    Filter, FilterStep, Filtering, Pass, Planes, ReadSlab, Samples, Slab, Substitutes,
};
use crate::spec::{Counting, Encoding, Format, Options, Recipe, Result, zeroed};

/// The texels of a step for each thread of the CPU. Its planes then stay in the cache.
const TEXELS_A_THREAD: usize = 1 << 17;

/// More threads than this do not make a step larger.
const MOST_THREADS: usize = 16;

/// A filter with its weights, for planes of one format.
pub(crate) struct PlaneFilter {
    passes: Vec<Pass>,
    samples: Samples,
    planes: usize,
    /// How means are stored in the planes' format. `None` stands for f32 that is rounded to odd.
    storing: Option<Recipe>,
    /// Whether every mean is compared with the plain twin's.
    verify: bool,
}

impl PlaneFilter {
    /// The results will be converted to `target` under `options`. They are stored so that together
    /// the two steps are one rounding of the means.
    pub fn new(
        filter: &Filter,
        (format, planes): (Format, usize),
        (target, options): (Encoding, &Options),
        verify: bool,
    ) -> Result<Self> {
        let passes = InstructionSet::best().run_floats(|| filter.passes())?;
        let samples =
            Samples { format, channels: 1, substitutes: Substitutes::new(options, target) };
        let is_last_rounding = target.format().is_some_and(|to| to.size() >= format.size());
        let rounding = Options::default().rounding(options.rounding);
        let storing = (format == Format::F64 || is_last_rounding)
            .then(|| Recipe::new(Format::F64, format, &rounding));
        Ok(Self { passes, samples, planes, storing, verify })
    }

    /// Every smaller level of some layers or faces, in the source's format.
    pub async fn levels(
        &self,
        converter: &Converter,
        items: Range<usize>,
        input: &mut dyn ReadSlab,
    ) -> Result<Vec<Planes>> {
        let whole = |Pass { to: [_, height, depth], .. }: &Pass| Slab {
            slices: items.start * depth..items.end * depth,
            rows: 0..*height,
        };
        self.run(converter, &self.passes.iter().map(whole).collect::<Vec<_>>(), input).await
    }

    /// Some rows of the last pass's result.
    pub async fn rows(
        &self,
        converter: &Converter,
        wanted: Slab,
        input: &mut dyn ReadSlab,
    ) -> Result<Planes> {
        Ok(self.run(converter, &[wanted], input).await?.remove(0))
    }

    /// Gives the rows `kept` of as many of the last passes as there are.
    async fn run(
        &self,
        converter: &Converter,
        kept: &[Slab],
        input: &mut dyn ReadSlab,
    ) -> Result<Vec<Planes>> {
        let Some(wanted) = kept.last() else { return Ok(Vec::new()) };
        let (first_kept, size) = (self.passes.len() - kept.len(), self.samples.format.size());
        let mut results = Vec::new();
        for (slab, pass) in kept.iter().zip(&self.passes[first_kept..]) {
            let bytes = slab.row_count().saturating_mul(pass.to[0] * size);
            results.push((0..self.planes).map(|_| zeroed(bytes)).collect::<Result<Planes>>()?);
        }

        let mut source = Planes::new();
        let texels = vec![converter.filter_step_texels(); self.passes.len()];
        let steps = FilterStep::list(&self.passes, wanted, &texels, 1);
        // For each pass and plane, the means that the next pass reads.
        let mut means = Vec::new();
        for (index, pass) in self.passes.iter().enumerate() {
            let room =
                || zeroed::<f64>(FilterStep::rows_held(&steps, index).saturating_mul(pass.to[0]));
            means.push((0..self.planes).map(|_| room()).collect::<Result<Vec<_>>>()?);
        }
        for step in steps {
            let job = step.filtering(&self.passes, self.samples);
            let (earlier, own) = means.split_at_mut(step.pass);
            let sources: Vec<&[u8]> = match earlier.last() {
                Some(planes) => planes.iter().map(|plane| bytemuck::cast_slice(plane)).collect(),
                None => {
                    input.read(&step.source, &mut source).await?;
                    source.iter().map(Vec::as_slice).collect()
                }
            };
            let first = step.first_row * job.row_values();
            let mut planes: Vec<Plane<'_>> = Vec::new();
            for (source, means) in sources.into_iter().zip(&mut own[0]) {
                planes.push((source, &mut means[first..][..job.mean_count()]));
            }
            converter.filter(&job, &mut planes).await?;
            if self.verify {
                verify(converter, &job, &planes)?;
            }
            if let Some(index) = step.pass.checked_sub(first_kept) {
                self.store(converter, &job, &planes, &kept[index], &mut results[index]);
            }
        }
        Ok(results)
    }

    /// Rounds the means of `job` to the source's format, and puts them among the rows `kept`.
    fn store(
        &self,
        converter: &Converter,
        job: &Filtering<'_>,
        planes: &[Plane<'_>],
        kept: &Slab,
        results: &mut Planes,
    ) {
        let (Slab { slices, rows }, format) = (job.target, self.samples.format);
        let pitch = job.row_values() * format.size();
        let threads = converter.thread_limit().min(job.mean_count().div_ceil(1 << 14));
        parallel::map(threads, planes.iter().zip(results), |((_, means), result)| {
            for (slice, means) in slices.clone().zip(means.chunks(rows.len() * job.row_values())) {
                let target =
                    &mut result[kept.index([slice, rows.start]) * pitch..][..rows.len() * pitch];
                match &self.storing {
                    Some(recipe) => {
                        _ = cpu::convert(
                            recipe,
                            bytemuck::cast_slice(means),
                            target,
                            Counting::Off,
                            1,
                        )
                    }
                    None => filter::round_to_odd(means, target),
                }
            }
        });
    }
}

fn verify(converter: &Converter, job: &Filtering<'_>, planes: &[Plane<'_>]) -> Result<()> {
    let checks = parallel::map(converter.thread_limit(), planes, |(source, means)| {
        let mut check = Check::of_filter("means", job.samples.format);
        check.compare_means(job, source, bytemuck::cast_slice(means));
        check
    });
    checks.iter().try_for_each(|check| must_match(check.failure(), || converter.filter_device()))
}

impl Converter {
    /// One call of the filter kernel for each of `planes`.
    pub(crate) async fn filter(&self, job: &Filtering<'_>, planes: &mut [Plane<'_>]) -> Result<()> {
        #[cfg(feature = "_wgpu")]
        if let Some(gpu) = self.gpu() {
            return Box::pin(gpu.filter(job, planes)).await;
        }
        if self.is_reference() {
            planes.iter_mut().for_each(|(source, means)| filter::plain(job, source, means));
        } else {
            filter::filter(InstructionSet::best(), job, planes, self.thread_limit());
        }
        Ok(())
    }

    /// The device that filters. `Device::Auto` stays on the CPU, which filters faster than it could
    /// copy the values to a GPU and back.
    pub(crate) fn filter_device(&self) -> DeviceInfo {
        match &self.engine {
            #[cfg(feature = "_wgpu")]
            super::Engine::Auto(_) => DeviceInfo::cpu(),
            _ => self.device_info(),
        }
    }

    /// About the most texels that a step reads or writes.
    pub(crate) fn filter_step_texels(&self) -> usize {
        #[cfg(feature = "_wgpu")]
        if let Some(gpu) = self.gpu() {
            return gpu.filter_step_texels();
        }
        self.thread_limit().min(MOST_THREADS) * TEXELS_A_THREAD
    }
}
