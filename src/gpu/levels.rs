//! Fills every level of the caller's texture, recorded into the caller's encoder.
//!
//! The work goes in rounds of bounded size, each of whole layers or of some rows of one. In a round,
//! rows of the source are staged in a buffer, and each kernel leaves its means in a buffer for the
//! next. Even sides are halved by one kernel, two levels at a time; any other size goes through the
//! general filter, and the ordinary conversion rounds its means.

use std::collections::HashMap;
use std::ops::Range;

use wgpu::{BufferUsages, TextureDimension};

use super::Gpu;
use super::image::Image;
use super::kernels::filter::{FilterKernel, FilterPlaces, WeightTables, first_rows};
use super::kernels::halve::{Halve, HalvePlaces};
use super::kernels::{Kernel, STAMP};
use super::layers::{BufferRows, LayerBatch, PictureStack, padded};
use super::resident::Conversion;
use super::texture::{CheckedSlice, TextureSlice};
use crate::blocking::block;
use crate::cpu::simd::InstructionSet;
use crate::spec::Format::{F16, F32, F64};
use crate::spec::filter::{
    Filter, FilterStep, Filtering, Pass, Precision, Samples, Slab, Substitutes,
};
use crate::spec::{Error, Method, Options, Result, Side};

/// The most bytes of level 0 that a round stages: enough to fill a large card.
const SOURCE_BYTES: u64 = 32 << 20;

/// The most bytes of means that wait for the next kernel.
const MEANS_BYTES: u64 = 8 << 20;

/// Every level of a texture, as the target of [`Gpu::prepare_levels`]. By default that is all its
/// layers, each filtered by area.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct TextureLevels<'a> {
    pub(super) texture: &'a wgpu::Texture,
    cube: bool,
    pub(super) layer: Option<u32>,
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
        let own_level = TextureSlice::new(target.texture).layer(layers.start);
        let mut targets = Vec::new();
        for level in 0..filter.sizes.len() as u32 {
            targets.push(CheckedSlice::for_writing(self, own_level.level(level)).await?);
        }
        let slices = layers.len() * filter.sizes[0][2];
        let pictures = PictureStack::check(self, source, &targets[0], slices as u32).await?;
        let row = pictures.float_row();
        let mut work = LevelsWork {
            gpu: self,
            batch: LayerBatch::new(self),
            options: options.method(Method::Branchless),
            passes: &InstructionSet::best().run_floats(|| filter.passes())?,
            samples: Samples {
                format: row.encoding.format().unwrap_or(F32),
                channels: row.components as usize,
                substitutes: Substitutes::new(options, targets[0].staged.row.encoding),
            },
            cube: target.cube,
            targets,
            weights: HashMap::new(),
        };
        let fills_level_0 = !matches!(source, Image::Texture(slice) if slice.is_same(own_level));
        work.run(&filter, &pictures, layers.len(), fills_level_0).await?;
        Ok(work.batch.finish())
    }
}

/// Builds the commands for one texture's levels.
struct LevelsWork<'a> {
    gpu: &'a Gpu,
    batch: LayerBatch<'a>,
    options: Options,
    /// Pass `n` makes level `n + 1`.
    passes: &'a [Pass],
    /// How level 0 is staged.
    samples: Samples,
    cube: bool,
    /// The first slice of each level.
    targets: Vec<CheckedSlice>,
    /// Layers have the same weights, and share their buffers.
    weights: HashMap<WeightsKey, wgpu::Buffer>,
}

/// A pass, a stage of it, and the rows of its source and of its target, in a number of slices.
type WeightsKey = (usize, usize, [Slab; 2]);

impl LevelsWork<'_> {
    fn precision(&self) -> Precision {
        Precision::of(self.samples.format)
    }

    fn halves(&self, pass: usize) -> bool {
        self.precision() == Precision::Narrow && self.passes.get(pass).is_some_and(Pass::is_halving)
    }

    /// The passes that each kernel runs. A texture of one level has one group, which is empty.
    fn groups(&self) -> Vec<Range<usize>> {
        let (mut groups, mut first) = (Vec::new(), 0);
        loop {
            // With fewer channels, an invocation has too many of a cube's weights for two levels.
            let has_room = !self.cube || self.samples.channels == 4;
            let count =
                if has_room && self.halves(first) && self.halves(first + 1) { 2 } else { 1 };
            groups.push(first..self.passes.len().min(first + count));
            first += count;
            if first >= self.passes.len() {
                return groups;
            }
        }
    }

    /// A row of the means of `level`.
    fn means_row(&self, level: usize) -> Side {
        Side::contiguous(F64, self.samples.channels as u32, self.targets[level].size[0].into())
    }

    /// The most texels that one call reads of the source of `group`.
    fn most_texels(&self, group: &Range<usize>) -> usize {
        let (level, limits) = (&self.targets[group.start], self.gpu.limits());
        let means = padded(self.means_row(group.start), 1).pitch;
        let source = means / F64.size() as u64 * self.samples.format.size() as u64;
        let (row, bytes) = match group.start {
            0 if self.halves(0) => (source, SOURCE_BYTES),
            0 => (means, SOURCE_BYTES),
            _ => (means, MEANS_BYTES),
        };
        // That leaves room in a binding for the rows that calls share, and for a cube's weights.
        let bytes = bytes.min(limits.max_binding / 4).min(FilterKernel::most_means(limits) * 16);
        (bytes / row.max(level.staged.pitch) * u64::from(level.size[0])) as usize
    }

    async fn run(
        &mut self,
        filter: &Filter,
        source: &PictureStack,
        layers: usize,
        fills_level_0: bool,
    ) -> Result<()> {
        let groups = self.groups();
        if groups[0].is_empty() && !fills_level_0 {
            return Ok(());
        }
        // To the schedule, a group is one pass.
        let joined = |group: &Range<usize>| {
            Pass::new(filter.sizes[group.start], filter.sizes[group.end], false)
        };
        let joined = groups.iter().map(joined).collect::<Result<Vec<_>>>()?;
        let [_, height, depth] = filter.sizes[self.passes.len()];
        let wanted = Slab { slices: 0..layers * depth, rows: 0..height };
        let texels: Vec<usize> = groups.iter().map(|group| self.most_texels(group)).collect();
        let block_height = self.targets[0].staged.row.encoding.block().extent[1];
        let steps = FilterStep::list(&joined, &wanted, &texels, block_height);

        // The means of each group stay from round to round, until the next group has enough.
        let mut means = Vec::new();
        for (index, group) in groups.iter().enumerate() {
            let rows = if group.is_empty() { 0 } else { FilterStep::rows_held(&steps, index) };
            let region = padded(self.means_row(group.end), rows as u64);
            means.push(BufferRows {
                buffer: self.gpu.scratch(region.rows * region.pitch).await?,
                region,
            });
        }

        for step in &steps {
            let input = match step.pass {
                0 => {
                    self.batch.flush();
                    self.batch.read(source, &step.source).await?
                }
                pass => means[pass - 1].band(0, step.source.row_count() as u64),
            };
            if step.pass == 0 && fills_level_0 {
                self.batch.write(&input, self.targets[0].slab(&step.source), &self.options).await?;
            }
            let output =
                means[step.pass].band(step.first_row as u64, step.target.row_count() as u64);
            match groups[step.pass].clone() {
                group if group.is_empty() => {}
                group if self.halves(group.start) => {
                    self.halve(group, step, &input, &output).await?
                }
                group => self.filter(group.start, step, &input, &output).await?,
            }
        }
        Ok(())
    }

    fn samples_of(&self, pass: usize) -> Samples {
        if pass == 0 { self.samples } else { self.samples.means() }
    }

    /// Makes the levels of the passes `group` with the halving kernel.
    async fn halve(
        &mut self,
        group: Range<usize>,
        step: &FilterStep,
        input: &BufferRows,
        means: &BufferRows,
    ) -> Result<()> {
        let Slab { slices, rows } = &step.target;
        let target = |pass: usize| {
            let later = group.end - 1 - pass;
            let rows = rows.start << later..rows.end << later;
            self.targets[pass + 1].slab(&Slab { slices: slices.clone(), rows })
        };
        let targets: Vec<CheckedSlice> = group.clone().map(target).collect();
        // BC6H is encoded from halves.
        let is_bc6h = targets[0].is_bc6h();
        let halves = |target: &CheckedSlice| {
            let [width, rows] = target.size.map(u64::from);
            padded(Side::contiguous(F16, 4, width), rows * slices.len() as u64)
        };
        let levels = match is_bc6h {
            true => self.batch.shared_scratch(targets.iter().map(halves).collect()).await?,
            false => self.batch.stage(&targets).await?,
        };

        let samples = self.samples_of(group.start);
        let kernel = Halve {
            source: samples.format,
            target: levels[0].region.row.encoding,
            channels: samples.channels as u32,
            levels: group.len(),
            cube: self.cube,
            options: self.options,
        };
        let passes = &self.passes[group.clone()];
        let key = (group.start, 0, [Slab::default(), Slab { slices: 0..0, rows: rows.clone() }]);
        let weights = self
            .weights(key, || bytemuck::cast_slice(&Halve::weights(passes, rows)).to_vec())
            .await?;
        let places = HalvePlaces {
            input: input.region,
            weights: 0..weights.size(),
            levels: levels.iter().map(|level| level.region).collect(),
            means: means.region,
        };
        let dispatch =
            kernel.dispatch(&places, rows.len() as u64, samples.substitutes, self.gpu.limits());
        let dispatch = dispatch.ok_or_else(|| self.gpu.limits_too_small())?;
        let buffers = [
            ("input", &input.buffer),
            ("weights", &weights),
            ("means", &means.buffer),
            ("output", &levels[0].buffer),
        ];
        self.batch.dispatch(Kernel::Halve(kernel), &dispatch, &buffers).await?;
        for (halves, target) in levels.iter().zip(targets).filter(|_| is_bc6h) {
            self.batch.write(halves, target, &Options::default()).await?;
        }
        Ok(())
    }

    /// Makes the level of one `pass` with the general kernel.
    async fn filter(
        &mut self,
        pass: usize,
        step: &FilterStep,
        input: &BufferRows,
        means: &BufferRows,
    ) -> Result<()> {
        let FilterStep { source, target, .. } = step;
        let (samples, precision) = (self.samples_of(pass), self.precision());
        let job = Filtering { pass: &self.passes[pass], source, target, samples, precision };
        let calls = match job.stages() {
            None => vec![(job, [input.clone(), means.clone()])],
            Some([down, across]) => {
                let columns =
                    self.batch.scratch(padded(first_rows(&down)[1], means.region.rows)).await?;
                vec![(down, [input.clone(), columns.clone()]), (across, [columns, means.clone()])]
            }
        };
        for (stage, (job, [input, output])) in calls.into_iter().enumerate() {
            let tables = WeightTables::new(&job);
            let places = FilterPlaces { input: input.region, weights: 0, output: output.region };
            let dispatch = tables.dispatch(&job, places, STAMP, self.gpu.limits());
            let dispatch = dispatch.ok_or_else(|| self.gpu.limits_too_small())?;
            let depths = [job.pass.from[2], job.pass.to[2]];
            let slabs =
                [0, 1].map(|side| [job.source, job.target][side].in_first_layer(depths[side]));
            let weights = self.weights((pass, stage, slabs), || tables.bytes().to_vec()).await?;
            let unread = self.gpu.scratch(4).await?;
            let buffers = [
                ("input", &input.buffer),
                ("weights", &weights),
                ("output", &output.buffer),
                ("ran", &unread),
            ];
            self.batch
                .dispatch(Kernel::Filter(FilterKernel::of(&job)), &dispatch, &buffers)
                .await?;
        }
        self.batch.write(means, self.targets[pass + 1].slab(target), &self.options).await
    }

    /// The buffer of the weights that `key` names, which `make` gives the first time.
    async fn weights(
        &mut self,
        key: WeightsKey,
        make: impl FnOnce() -> Vec<u8>,
    ) -> Result<wgpu::Buffer> {
        if let Some(buffer) = self.weights.get(&key) {
            return Ok(buffer.clone());
        }
        let upload = || self.gpu.buffer_with("halfpipe weights", &make(), BufferUsages::STORAGE);
        let buffer = self.gpu.guarded(upload).await?;
        Ok(self.weights.entry(key).or_insert(buffer).clone())
    }
}
