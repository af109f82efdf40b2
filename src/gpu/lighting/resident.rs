//! Prefilters the caller's cube into the caller's texture, recorded into the caller's encoder.
//!
//! Small cubes go several at a time, and all their faces and levels share each dispatch. A large cube
//! is read in several rounds, of whole faces.

use std::ops::Range;

use super::TreeBuffers;
use crate::blocking::block;
use crate::cpu::lighting::geometry::{Level, Quadtree};
use crate::cpu::lighting::{PART_TEXELS, Sky};
use crate::gpu::kernels::Kernel;
use crate::gpu::kernels::lighting::{
    GatherKernel, RESULT_BYTES, SkyLayout, TreeKernel, most_invocations,
};
use crate::gpu::layers::{BufferRows, LayerBatch, PictureStack};
use crate::gpu::limits::split;
use crate::gpu::region::Region;
use crate::gpu::texture::CheckedSlice;
use crate::gpu::{Conversion, Gpu, Image, TextureSlice};
use crate::spec::Format::F32;
use crate::spec::filter::Slab;
use crate::spec::lighting::MOST_SIDE;
use crate::spec::{Error, Lighting, Options, Result, Side};

/// The most texels of the sky that a round stages. One face of any sky whose tree fits is no larger.
fn round_texels(gpu: &Gpu) -> u64 {
    (gpu.limits().max_binding / 32).min(1 << 22)
}

impl Gpu {
    /// Prepares to prefilter the cube `source` into the cube `target`, with the bytes that
    /// [`Converter::make_texture`](crate::Converter::make_texture) gives. Either may be an array of
    /// cubes, and the formats and usages are those of [`prepare_levels`](Self::prepare_levels).
    ///
    /// - For [`Lighting::Specular`], the target has the source's side and as many levels as
    ///   [`Lighting::levels`] says. Its level 0 is the source, converted as it is. That level may
    ///   itself be the source.
    /// - For [`Lighting::Diffuse`], the target has one level, of any side. A source in a buffer has
    ///   that side too. Every texel of the source is summed, whereas `make_texture` first shrinks
    ///   faces above 256.
    ///
    /// In the sums, a negative value or a NaN counts as 0, and infinity as the target's largest value.
    /// [`Conversion::record_part`] spreads the work over frames, about 65,000 texels at a time.
    ///
    /// This waits for the GPU only if it has a new pipeline to check.
    ///
    /// ```
    /// use halfpipe::gpu::{Conversion, Gpu, TextureSlice};
    /// use halfpipe::{Lighting, Options, Result, Specular, wgpu};
    ///
    /// /// Fills the smaller levels of a probe, into whose level 0 a scene is rendered.
    /// fn prepare(gpu: &Gpu, probe: &wgpu::Texture) -> Result<Conversion> {
    ///     let lighting = Lighting::Specular(Specular::Gltf);
    ///     gpu.prepare_lighting(TextureSlice::new(probe), probe, lighting, &Options::default())
    /// }
    /// ```
    pub fn prepare_lighting<'a>(
        &self,
        source: impl Into<Image<'a>>,
        target: &'a wgpu::Texture,
        lighting: Lighting,
        options: &Options,
    ) -> Result<Conversion> {
        block(self.prepare_lighting_async(source, target, lighting, options))
    }

    /// [`prepare_lighting`](Self::prepare_lighting), without blocking.
    pub async fn prepare_lighting_async<'a>(
        &self,
        source: impl Into<Image<'a>>,
        target: &'a wgpu::Texture,
        lighting: Lighting,
        options: &Options,
    ) -> Result<Conversion> {
        let (source, cubes) = (source.into(), check_target(target, lighting)?);
        let mut targets = Vec::new();
        for level in 0..target.mip_level_count() {
            let slice = TextureSlice::new(target).level(level);
            targets.push(CheckedSlice::for_writing(self, slice).await?);
        }
        let like_sky = match (source, lighting) {
            (Image::Texture(slice), Lighting::Diffuse) => {
                CheckedSlice::for_reading(self, slice).await?
            }
            _ => targets[0].clone(),
        };
        let [side, height] = like_sky.size.map(|side| side as usize);
        if side != height || side > MOST_SIDE {
            let why = format!("a sky's faces are square and at most {MOST_SIDE} wide");
            return Err(Error::usage(format!("the source is {side} x {height}, and {why}")));
        }
        if like_sky.channels().min(targets[0].channels()) < 3 {
            return Err(Error::usage("lighting needs textures of red, green and blue"));
        }
        let pictures = PictureStack::check(self, source, &like_sky, 6 * cubes as u32).await?;

        let lobes = lighting.lobes(target.width() as usize);
        let blurred = targets.split_off(targets.len() - lobes.len());
        let is_own_level =
            matches!(source, Image::Texture(slice) if slice.is_same(TextureSlice::new(target)));
        let (tree, largest) = (Quadtree::new(side), side.max(target.width() as usize) as u64);
        let fitting = self.limits().max_binding / TreeBuffers::bytes_of_cube(&tree);
        let together = (round_texels(self) / (6 * largest * largest)).min(fitting).clamp(1, cubes);
        let mut work = LightingWork {
            gpu: self,
            batch: LayerBatch::new(self),
            options,
            buffers: TreeBuffers::new(self, &tree, together).await?,
            tree,
            levels: lobes.into_iter().map(Level::new).collect(),
            mirror: targets.pop().filter(|_| !is_own_level),
            blurred,
        };
        for (first, count) in split(cubes, together) {
            let faces = 6 * first as usize..6 * (first + count) as usize;
            work.sum_up(&pictures, faces.clone()).await?;
            work.gather(faces).await?;
        }
        Ok(work.batch.finish())
    }
}

/// Checks the shape of `target`, and gives the number of its cubes.
fn check_target(target: &wgpu::Texture, lighting: Lighting) -> Result<u64> {
    let wgpu::Extent3d { width, height, depth_or_array_layers: layers } = target.size();
    if width != height || layers % 6 != 0 || target.dimension() != wgpu::TextureDimension::D2 {
        return Err(Error::usage(format!(
            "a cube has six square layers, and the target has {layers} of {width} x {height}"
        )));
    }
    lighting.check_side(width as usize)?;
    let (wanted, own) = (lighting.levels(width), target.mip_level_count());
    if own != wanted {
        return Err(Error::usage(format!(
            "the target's mip_level_count is {own}, and {lighting} of side {width} needs {wanted}"
        )));
    }
    Ok(u64::from(layers / 6))
}

/// Builds the commands for one texture's lighting.
struct LightingWork<'a> {
    gpu: &'a Gpu,
    batch: LayerBatch<'a>,
    options: &'a Options,
    tree: Quadtree,
    buffers: TreeBuffers,
    levels: Vec<Level>,
    /// The first face of the target's level 0, if that is to be filled from the source.
    mirror: Option<CheckedSlice>,
    /// The first face of each of `levels`.
    blurred: Vec<CheckedSlice>,
}

/// Contiguous rows of f32.
fn floats(channels: u32, width: usize, rows: usize) -> Region {
    Region::contiguous(Side::contiguous(F32, channels, width as u64), rows as u64)
}

impl LightingWork<'_> {
    /// The most texels of one dispatch. It is a whole number of workgroups, so that each dispatch can
    /// bind its own share of a buffer.
    fn most_texels(&self) -> u64 {
        let limits = self.gpu.limits();
        (limits.max_binding / RESULT_BYTES / 64 * 64).min(most_invocations(limits))
    }

    /// Fills the tree from these `faces` of `source`.
    async fn sum_up(&mut self, source: &PictureStack, faces: Range<usize>) -> Result<()> {
        let for_infinity = Sky::largest(self.blurred[0].staged.row.encoding);
        let layout = SkyLayout { texel_step: 3, channel_step: 1, for_infinity };
        let (side, mut done) = (self.tree.side, 0);
        let per_round = (round_texels(self.gpu) as usize / (side * side)).max(1);
        for first in faces.clone().step_by(per_round) {
            let slab = Slab { slices: first..faces.end.min(first + per_round), rows: 0..side };
            self.batch.flush();
            let rows = self.batch.read(source, &slab).await?;
            if let Some(mirror) = &self.mirror {
                self.batch.write(&rows, mirror.slab(&slab), self.options).await?;
            }
            let sky = self.batch.scratch(floats(3, side, slab.row_count())).await?;
            self.batch.convert(&rows, &sky, &Options::default()).await?;
            let texels = (slab.row_count() * side) as u64;
            for (first, count) in split(texels, self.most_texels()) {
                let mut leaves = TreeKernel::leaves(&self.tree, done..done + count, layout);
                leaves.ranges.push(("input", 12 * first..12 * (first + count)));
                let buffers = self.buffers.with(&sky.buffer);
                self.batch.dispatch(Kernel::LightingTree, &leaves, &buffers).await?;
                done += count;
            }
        }
        for parents in TreeKernel::parents(&self.tree, faces.len() as u64, self.gpu.limits()) {
            // Parents read no input, so any buffer will do for that.
            let buffers = self.buffers.with(&self.buffers.cells);
            self.batch.dispatch(Kernel::LightingTree, &parents, &buffers).await?;
        }
        Ok(())
    }

    /// Fills the blurred levels of these `faces` from the tree.
    async fn gather(&mut self, faces: Range<usize>) -> Result<()> {
        let sides = || self.levels.iter().map(|level| level.side as usize);
        let texels = sides().map(|side| faces.len() * side * side).sum();
        let results = self.batch.scratch(floats(4, texels, 1)).await?.buffer;
        for (first, count) in split(texels as u64, self.most_texels().min(PART_TEXELS as u64)) {
            self.batch.end_part();
            // The stamp is each texel's alpha.
            let (levels, one) = ((&self.levels[..], faces.len() as u32 / 6), F32.one() as u32);
            let mut part = GatherKernel::texels(&self.tree, levels, first..first + count, one);
            part.ranges.push(("output", RESULT_BYTES * first..RESULT_BYTES * (first + count)));
            self.batch.dispatch(Kernel::Lighting, &part, &self.buffers.with(&results)).await?;
        }

        self.batch.end_part();
        let mut offset = 0;
        for (side, target) in sides().zip(&self.blurred) {
            let mut region = floats(4, side, faces.len() * side);
            (region.row.offset, offset) = (offset, offset + region.rows * region.pitch);
            let rows = BufferRows { buffer: results.clone(), region };
            let target = target.slab(&Slab { slices: faces.clone(), rows: 0..side });
            self.batch.write(&rows, target, self.options).await?;
        }
        Ok(())
    }
}
