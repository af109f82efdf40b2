//! The kernel that makes one or two levels of a resident texture whose sides are even.

use std::ops::Range;

use super::filter::first_rows;
use super::rows::{RowBuffers, stray_write, take_rows};
use super::{BufferContents, Description, Dispatch, KnownAnswers, UNTOUCHED};
use crate::cpu::check::Check;
use crate::cpu::filter::{self, probes::Probe};
use crate::gpu::limits::Limits;
use crate::gpu::region::Region;
use crate::spec::Format::{F16, F32, F64};
use crate::spec::filter::{
    Filter, Filtering, Pass, Precision, RowWeights, Samples, Slab, Substitutes,
};
use crate::spec::{Coding, Encoding, Format, Method, Options, PackedColour, Recipe, Result, Side};
use crate::wgsl::{constant, link, method_file, name, option_constants};

/// `WORKGROUP_SIZE` in `shaders/filter/halve/main.wgsl`.
const WORKGROUP_SIZE: u64 = 64;

/// The values of an item, which is what an invocation makes of the last level.
const ITEM_VALUES: u64 = 4;

/// The kernel reads and writes whole items, so it needs rows that are padded to this many values.
pub(in crate::gpu) const PADDED_VALUES: u64 = 4 * ITEM_VALUES;

/// One variant of the kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Halve {
    /// f16, f32, or f64 for the narrow means of an earlier call.
    pub(in crate::gpu) source: Format,
    /// f16, f32 or packed colour.
    pub(in crate::gpu) target: Encoding,
    /// 1, 2 or 4.
    pub(in crate::gpu) channels: u32,
    /// 1 or 2.
    pub(in crate::gpu) levels: usize,
    pub(in crate::gpu) cube: bool,
    pub(in crate::gpu) options: Options,
}

/// Where one call finds its source and its weights, and puts its results. The first two start where
/// a binding can.
#[derive(Clone)]
pub(in crate::gpu) struct HalvePlaces {
    pub input: Region,
    pub weights: Range<u64>,
    /// Each level's rows, in one buffer.
    pub levels: Vec<Region>,
    pub means: Region,
}

impl Halve {
    /// A sample of the variants, which are too many to list. It covers each value of each constant,
    /// and the combinations that take the most registers.
    pub(super) fn samples(options: &Options) -> impl Iterator<Item = Self> {
        let [rg11b10, rgb9e5] = PackedColour::ALL.map(Encoding::Colour);
        let variants = [
            (F16, F16.into(), 4, 2, false),
            (F16, F16.into(), 4, 2, true),
            (F32, F32.into(), 4, 2, false),
            (F32, F32.into(), 1, 1, true),
            (F32, F32.into(), 4, 2, true),
            (F32, rg11b10, 4, 2, true),
            (F64, rgb9e5, 4, 2, true),
            (F64, F16.into(), 2, 1, false),
        ];
        variants.into_iter().map(|(source, target, channels, levels, cube)| Self {
            source,
            target,
            channels,
            levels,
            cube,
            options: options.method(Method::Branchless),
        })
    }

    /// The contents of the binding `weights`, for the `rows` of the last of `passes`.
    pub(in crate::gpu) fn weights(passes: &[Pass], rows: &Range<usize>) -> Vec<[u32; 4]> {
        let mut weights = Vec::new();
        for (pass, later) in passes.iter().zip((0..passes.len()).rev()) {
            let source = Slab { slices: 0..1, rows: 0..pass.from[1] };
            for y in rows.start << later..rows.end << later {
                let mut above = pass.row_taps(&source, [0, y]).map(|tap| match tap.weights {
                    RowWeights::PerTap(first) => {
                        pass.table()[first..][..pass.from[0]].as_chunks().0
                    }
                    RowWeights::Uniform(_) => &[],
                });
                let [upper, lower] = [above.next(), above.next()].map(Option::unwrap_or_default);
                let units = |(&[a, b], &[c, d]): (&[f64; 2], &[f64; 2])| {
                    [a, b, c, d].map(|weight| (weight * f64::from(1 << 24)) as u32)
                };
                weights.extend(upper.iter().zip(lower).map(units));
            }
        }
        // A binding cannot be empty.
        weights.resize(weights.len().max(1), [0; 4]);
        weights
    }

    /// The call that makes this many rows of each layer of the last level. `None` if it is beyond
    /// `limits`.
    pub(in crate::gpu) fn dispatch(
        &self,
        places: &HalvePlaces,
        rows_in_layer: u64,
        substitutes: Substitutes,
        limits: Limits,
    ) -> Option<Dispatch> {
        let HalvePlaces { input, levels, means, .. } = places;
        let padded =
            |region: &Region| region.row.offset..region.row.offset + region.rows * region.pitch;
        let (first, last) = (levels.first()?, levels.last()?);
        let output = limits.bindable(first.row.offset..padded(last).end);
        let unrounded = limits.bindable(padded(means));
        let items_in_row = (means.row.count * u64::from(self.channels)).div_ceil(ITEM_VALUES);
        let items = items_in_row * means.rows;
        let level = |region: &Region, first_weight: u64| {
            [region.row.offset - output.start, region.pitch, first_weight, region.row.count]
        };
        let for_infinity = substitutes.for_infinity.to_bits();
        let params = [
            level(first, 0),
            level(last, 2 * rows_in_layer * first.row.count),
            [for_infinity, for_infinity >> 32, input.pitch, means.pitch],
            [items_in_row, items, rows_in_layer, means.row.offset - unrounded.start],
        ];
        let dispatch = Dispatch {
            params: params
                .as_flattened()
                .iter()
                .flat_map(|&it| (it as u32).to_le_bytes())
                .collect(),
            ranges: vec![
                ("input", padded(input)),
                ("weights", places.weights.clone()),
                ("means", unrounded),
                ("output", output),
            ],
            workgroups: [items.div_ceil(WORKGROUP_SIZE), 1],
        };
        dispatch.fits(limits).then_some(dispatch)
    }

    /// Two layers of hard values, and their levels by the plain twin and the reference.
    fn answers(self, limits: Limits) -> Result<KnownAnswers> {
        const LAYERS: usize = 2;
        // Unless it has four channels, a row of the last level ends within an item.
        let side = 7 << self.levels;
        let mut chain = Filter::levels([side, side, 1], self.cube);
        chain.sizes.truncate(self.levels + 1);
        let passes = chain.passes()?;
        let substitutes = match self.source {
            F64 => Substitutes::NONE,
            _ => Substitutes::new(&self.options, self.target),
        };
        let samples =
            Samples { format: self.source, channels: self.channels as usize, substitutes };
        let first = Pass::new(chain.sizes[0], chain.sizes[1], self.cube)?;
        let probe = Probe::new(first, LAYERS, samples, Precision::Narrow);

        let mut buffers = RowBuffers::new(limits);
        let input = buffers.source("input", first_rows(&probe.job())[0], &probe.source);
        let (mut source, mut expected, mut levels) = (probe.source.clone(), Vec::new(), Vec::new());
        for (index, pass) in passes.iter().enumerate() {
            let [above, target] =
                [pass.from, pass.to].map(|size| Slab { slices: 0..LAYERS, rows: 0..size[1] });
            let samples = if index == 0 { samples } else { samples.means() };
            let job = Filtering {
                pass,
                source: &above,
                target: &target,
                samples,
                precision: Precision::Narrow,
            };
            let mut means = vec![0.0; job.mean_count()];
            filter::plain(&job, &source, &mut means);
            source = bytemuck::cast_slice(&means).to_vec();
            expected.push(source.clone());
            let components = self.target.format().map_or(1, |_| self.channels);
            let row = Side::contiguous(self.target, components, pass.to[0] as u64);
            levels.push(buffers.results("output", row, target.row_count() as u64));
        }
        let weights = Self::weights(&passes, &(0..7));
        let start = buffers.add("weights", bytemuck::cast_slice(&weights));
        let places = HalvePlaces {
            input,
            weights: start..start + size_of_val(&weights[..]) as u64,
            levels,
            means: buffers.results(
                "means",
                Side::contiguous(F64, self.channels, 7),
                7 * LAYERS as u64,
            ),
        };
        let dispatches = Vec::from_iter(self.dispatch(&places, 7, substitutes, buffers.limits));
        let recipe = Recipe::convert(Coding::between(F64.into(), self.target)?, &self.options);
        let failure =
            move |written: BufferContents| self.failure(&recipe, &places, &expected, written);
        Ok(KnownAnswers { buffers: buffers.contents, dispatches, failure: Box::new(failure) })
    }

    /// What is wrong with the `written` buffers, given the `expected` means of each level.
    fn failure(
        self,
        recipe: &Recipe,
        places: &HalvePlaces,
        expected: &[Vec<u8>],
        mut written: BufferContents,
    ) -> Option<String> {
        let [mut output, mut means] =
            ["output", "means"].map(|name| written.remove(name).unwrap_or_default());
        let take = |buffer: &mut [u8], region: Region| {
            let results = take_rows(buffer, region);
            // The padding of the rows may hold anything.
            buffer[region.row.offset as usize..][..(region.rows * region.pitch) as usize]
                .fill(UNTOUCHED);
            results
        };
        let mut check = Check::new("known answers", recipe);
        for (&region, unrounded) in places.levels.iter().zip(expected) {
            // Packed colour has no alpha.
            let [read, _] = recipe.sizes();
            let step = if self.target.format().is_some() { read } else { 4 * F64.size() };
            let values: Vec<u8> =
                unrounded.chunks(step).flat_map(|it| &it[..read]).copied().collect();
            check.compare(&values, &[&take(&mut output, region)], None, 1);
        }
        let mut exact = Check::of_filter("known answers", F64);
        exact.compare(expected.last()?, &[&take(&mut means, places.means)], None, 1);
        exact.failure().or(check.failure()).or(stray_write(&output)).or(stray_write(&means))
    }
}

impl Description for Halve {
    fn name(&self) -> String {
        let Self { source, target, channels, levels, cube, .. } = self;
        let (times, cube) = (["once", "twice"][levels - 1], if *cube { "-cube" } else { "" });
        format!("halve-{times}-{source}x{channels}-to-{target}{cube}")
    }

    fn source(&self) -> String {
        let mut constants = vec![
            constant("SOURCE", name(self.source.name())),
            constant("CHANNELS", format_args!("{}u", self.channels)),
            constant("LEVELS", format_args!("{}u", self.levels)),
            constant("CUBE", self.cube),
            option_constants(&self.options),
        ];
        let store = match self.target.format() {
            Some(F16) => "filter/halve/store_f16",
            Some(_) => "filter/halve/store_f32",
            None => {
                constants.push(constant("PACKING", name(self.target.name())));
                "filter/halve/store_packed"
            }
        };
        link(&constants, &["filter/halve/main", store, method_file(Method::Branchless)])
    }

    fn known_answers(&self, limits: Limits) -> KnownAnswers {
        let unmade = |error: crate::Error| KnownAnswers {
            buffers: BufferContents::new(),
            dispatches: Vec::new(),
            failure: Box::new(move |_| Some(error.to_string())),
        };
        crate::cpu::simd::InstructionSet::best()
            .run_floats(|| self.answers(limits))
            .unwrap_or_else(unmade)
    }
}
