//! Fills every level of the caller's texture, recorded into the caller's encoder.
//!
//! The filter's steps are those that the host takes. Rows of the source are widened into a buffer,
//! each pass leaves its means in a buffer for the next, and the ordinary conversion into a texture
//! stores them.

use std::collections::HashMap;
use std::ops::Range;

use wgpu::{BufferUsages, TextureDimension};

use super::Gpu;
use super::commands::Command;
use super::image::Image;
use super::kernels::filter::{FilterKernel, WeightTables};
use super::kernels::{Kernel, STAMP};
use super::region::Region;
use super::resident::Conversion;
use super::route::{Endpoint, Staging};
use super::texture::{CheckedSlice, TextureSlice};
use crate::blocking::block;
use crate::cpu::simd::InstructionSet;
use crate::spec::Format::F64;
use crate::spec::filter::{Filter, FilterStep, Samples, Slab, Substitutes, mean_format};
use crate::spec::{Counting, Error, Format, Options, Result, Side};

/// The texels of a step: enough to fill a large card, in a few tens of megabytes.
const STEP_TEXELS: usize = 1 << 19;

/// Every level of a texture, as the target of [`Gpu::prepare_levels`]. By default that is all its
/// layers, each filtered by area.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct TextureLevels<'a> {
    texture: &'a wgpu::Texture,
    cube: bool,
    layer: Option<u32>,
}

impl<'a> TextureLevels<'a> {
    /// The levels of a 2D texture, an array or a volume.
    pub fn new(texture: &'a wgpu::Texture) -> Self {
        Self { texture, cube: false, layer: None }
    }

    /// Takes the layers for the faces of cubes, whose texels weigh as their solid angles do.
    pub fn cube(self) -> Self {
        Self { cube: true, ..self }
    }

    /// Fills one layer or face alone, from a source of one picture.
    pub fn layer(self, layer: u32) -> Self {
        Self { layer: Some(layer), ..self }
    }

    /// The filter that makes these levels, and the layers that are filled. A volume is one layer.
    fn check(&self) -> Result<(Filter, Range<u32>)> {
        let wgpu::Extent3d { width, height, depth_or_array_layers } = self.texture.size();
        let (depth, layers) = match self.texture.dimension() {
            TextureDimension::D3 => (depth_or_array_layers, 1),
            TextureDimension::D1 | TextureDimension::D2 => (1, depth_or_array_layers),
        };
        if self.cube && (width != height || layers % 6 != 0) {
            return Err(Error::usage(format!(
                "a cube has six square layers, and the texture has {layers} of {width} x {height}"
            )));
        }
        if let Some(layer) = self.layer.filter(|&layer| layer >= layers) {
            let refusal = format!("layer {layer} is out of bounds: the texture has {layers}");
            return Err(Error::usage(refusal));
        }
        let mut filter =
            Filter::levels([width, height, depth].map(|side| side as usize), self.cube);
        filter.sizes.truncate(self.texture.mip_level_count() as usize);
        Ok((filter, self.layer.map_or(0..layers, |layer| layer..layer + 1)))
    }
}

impl Gpu {
    /// Prepares to fill every level of `target` from `source`, which has the size of level 0. The
    /// bytes are those that [`Converter::make_texture`](crate::Converter::make_texture) gives.
    ///
    /// The source has a picture for each layer or slice of the target: in a buffer, the rows of one
    /// follow those of the one before; in a texture, they are the layers from the slice's own on. It
    /// may be level 0 of the target itself, which then stays as it is. Formats and usages are those
    /// of [`prepare_texture`](Self::prepare_texture), so the target need not be renderable.
    ///
    /// This waits for the GPU only if it has a new pipeline to check.
    ///
    /// ```
    /// use halfpipe::gpu::{Conversion, Gpu, TextureLevels, TextureSlice};
    /// use halfpipe::{Options, Result, wgpu};
    ///
    /// /// A cube that was rendered as `Rgba16Float`, into every level of a `Bc6hRgbUfloat` cube.
    /// fn prepare(gpu: &Gpu, rendered: &wgpu::Texture, probe: &wgpu::Texture) -> Result<Conversion> {
    ///     let levels = TextureLevels::new(probe).cube();
    ///     gpu.prepare_levels(TextureSlice::new(rendered), levels, &Options::default())
    /// }
    /// ```
    pub fn prepare_levels<'a>(
        &self,
        source: impl Into<Image<'a>>,
        target: TextureLevels<'a>,
        options: &Options,
    ) -> Result<Conversion> {
        block(self.prepare_levels_async(source, target, options))
    }

    /// [`prepare_levels`](Self::prepare_levels), without blocking.
    pub async fn prepare_levels_async<'a>(
        &self,
        source: impl Into<Image<'a>>,
        target: TextureLevels<'a>,
        options: &Options,
    ) -> Result<Conversion> {
        let (source, (filter, layers)) = (source.into(), target.check()?);
        let mut targets = Vec::new();
        for (level, [_, _, depth]) in (0..).zip(&filter.sizes) {
            let mut slices = Vec::new();
            for slice in layers.start..layers.end * *depth as u32 {
                let slice = TextureSlice::new(target.texture).level(level).layer(slice);
                slices.push(CheckedSlice::for_writing(self, slice).await?);
            }
            targets.push(slices);
        }
        let mut sources = Vec::new();
        for (index, target) in (0..).zip(&targets[0]) {
            sources.push(self.source_for(source.picture(index, target), target).await?);
        }

        let mut work =
            LevelsWork { gpu: self, options, staging: Staging::default(), parts: Vec::new() };
        let own_level = TextureSlice::new(target.texture).layer(layers.start);
        if !matches!(source, Image::Texture(slice) if slice.is_same(own_level)) {
            for (source, target) in sources.iter().zip(&targets[0]) {
                let target = Endpoint::Texture(target.clone());
                let bands = work.convert(source.clone(), target, options).await?;
                work.parts.extend(bands);
            }
        }
        work.filter(&filter, &sources, &targets[1..]).await?;
        let (gpu, parts) = (self.clone(), work.parts);
        Ok(Conversion { gpu, counting: Counting::Off, parts, tallies: Vec::new() })
    }
}

/// The commands so far, and the buffers that they share.
struct LevelsWork<'a> {
    gpu: &'a Gpu,
    options: &'a Options,
    staging: Staging,
    parts: Vec<Vec<Command>>,
}

impl LevelsWork<'_> {
    /// Adds a part for each step of `filter`. `targets` has the slices of each smaller level.
    async fn filter(
        &mut self,
        filter: &Filter,
        sources: &[Endpoint],
        targets: &[Vec<CheckedSlice>],
    ) -> Result<()> {
        let Some(smallest) = targets.last() else { return Ok(()) };
        let (gpu, limits, encoding) =
            (self.gpu, self.gpu.limits(), smallest[0].staged.row.encoding);
        let samples = Samples {
            format: mean_format(sources[0].region().row.encoding.format()),
            channels: sources[0].channels().min(smallest[0].channels()) as usize,
            substitutes: Substitutes::new(self.options, encoding),
        };
        let passes = InstructionSet::best().run_floats(|| filter.passes())?;
        let wanted = Slab { slices: 0..smallest.len(), rows: 0..smallest[0].size[1] as usize };
        let texels = FilterKernel::most_texels(limits, samples.channels).min(STEP_TEXELS);
        let steps = FilterStep::list(&passes, &wanted, texels, encoding.block().extent[1]);

        // The source of each pass, the means of the last, and means that are rounded to f32.
        let (mut sizes, mut rounded_size) = (vec![0; passes.len() + 1], 0);
        for step in &steps {
            let job = step.filtering(&passes, samples);
            let means = (step.first_row * job.row_values() + job.mean_count()) * F64.size();
            sizes[step.pass] = sizes[step.pass].max(job.source_bytes());
            sizes[step.pass + 1] = sizes[step.pass + 1].max(means);
            rounded_size = rounded_size.max(job.mean_count() * samples.format.size());
        }
        let mut buffers = Vec::new();
        for size in sizes {
            buffers.push(gpu.scratch(size as u64).await?);
        }
        let (rounded, ran) = (gpu.scratch(rounded_size as u64).await?, gpu.scratch(4).await?);
        let pipeline = gpu.pipeline(Kernel::Filter).await?;

        // Layers have the same weights, and share their buffers.
        let mut weights: HashMap<WeightTables, wgpu::Buffer> = HashMap::new();
        let exactly = Options::default();
        for step in &steps {
            let (job, mut commands) = (step.filtering(&passes, samples), Vec::new());
            let [input, output] = [&buffers[step.pass], &buffers[step.pass + 1]];
            if step.pass == 0 {
                for (slice, region) in regions(&step.source, job.pass.from[0], samples) {
                    let source = sources[slice].rows(&step.source.rows);
                    let target = Endpoint::Buffer(input.clone(), region);
                    commands.extend(self.convert(source, target, &exactly).await?.concat());
                }
            }

            let tables = WeightTables::new(&job);
            let dispatch = tables.dispatch(&job, [0; 3], step.first_row, STAMP, limits);
            let dispatch = dispatch.ok_or_else(|| gpu.limits_too_small())?;
            let bind = || {
                let upload =
                    || gpu.buffer_with("halfpipe weights", tables.bytes(), BufferUsages::STORAGE);
                let own = weights.get(&tables).cloned().map_or_else(upload, Ok)?;
                let bound =
                    [("input", input), ("weights", &own), ("output", output), ("ran", &ran)];
                let command = pipeline.bind(gpu, &dispatch, &bound);
                weights.insert(tables, own);
                command
            };
            commands.push(gpu.guarded(bind).await?);

            let all = |format: Format| Side::contiguous(format, 1, job.mean_count() as u64);
            let offset = (step.first_row * job.row_values() * F64.size()) as u64;
            let means = Endpoint::Buffer(output.clone(), Side { offset, ..all(F64) }.into());
            let target = Endpoint::Buffer(rounded.clone(), all(samples.format).into());
            commands.extend(self.convert(means, target, &exactly).await?.concat());
            for (slice, region) in regions(&step.target, job.pass.to[0], samples) {
                let source = Endpoint::Buffer(rounded.clone(), region);
                let target = Endpoint::Texture(targets[step.pass][slice].rows(&step.target.rows));
                commands.extend(self.convert(source, target, self.options).await?.concat());
            }
            self.parts.push(commands);
        }
        Ok(())
    }

    /// The commands of each band of one conversion.
    async fn convert(
        &mut self,
        source: Endpoint,
        target: Endpoint,
        options: &Options,
    ) -> Result<Vec<Vec<Command>>> {
        let (ends, staging) = ([source, target], &mut self.staging);
        Ok(self.gpu.conversion_between(ends, options, Counting::Off, staging).await?.parts)
    }
}

/// Where each slice of `slab` lies in a buffer that holds it.
fn regions(slab: &Slab, width: usize, samples: Samples) -> impl Iterator<Item = (usize, Region)> {
    let row = Side::contiguous(samples.format, samples.channels as u32, width as u64);
    let all = Region { row, rows: slab.row_count() as u64, pitch: row.bytes().end };
    let rows = slab.rows.len() as u64;
    (0..).zip(slab.slices.clone()).map(move |(index, slice)| (slice, all.band(index * rows, rows)))
}
