//! The two kernels of prefiltered lighting: one sums a sky in a tree, and the other gathers from it.

use std::ops::Range;

use super::{BufferContents, Description, Dispatch, KnownAnswers, STAMP, UNTOUCHED};
use crate::cpu::check::Check;
use crate::cpu::lighting::geometry::{Group, Level, Quadtree};
use crate::cpu::lighting::probes::Probe;
use crate::cpu::lighting::{self, Texel, TexelBatch};
use crate::cpu::simd::InstructionSet;
use crate::gpu::limits::{Limits, split};
use crate::wgsl::link;

/// `WORKGROUP_SIZE` in `shaders/lighting/numbers.wgsl`.
const WORKGROUP_SIZE: u64 = 64;

/// `MOST_LEVELS` in `shaders/lighting/gather.wgsl`.
const MOST_LEVELS: usize = 11;

/// The bytes of a result: red, green and blue as f32, and the stamp.
pub(in crate::gpu) const RESULT_BYTES: u64 = 16;

/// The most invocations of one dispatch.
pub(in crate::gpu) fn most_invocations(limits: Limits) -> u64 {
    limits.max_workgroups * WORKGROUP_SIZE
}

fn dispatch(params: &[u32], count: u64) -> Dispatch {
    let workgroups = [count.div_ceil(WORKGROUP_SIZE), 1];
    Dispatch { params: bytemuck::cast_slice(params).to_vec(), ranges: Vec::new(), workgroups }
}

/// The contents of `red_green` and of `blue_exponent` for these `lights`.
fn split_words(lights: &[Group]) -> [Vec<u8>; 2] {
    [0, 1].map(|word| {
        lights.iter().flat_map(|group| bytemuck::cast::<_, [u8; 16]>(group[word])).collect()
    })
}

/// How the f32 of a sky lie in the binding `input`.
#[derive(Clone, Copy)]
pub(in crate::gpu) struct SkyLayout {
    /// The values from one texel to the next, and from one channel to the next.
    pub texel_step: u64,
    pub channel_step: u64,
    /// The bits of the f32 that stands in for infinity.
    pub for_infinity: u32,
}

pub(in crate::gpu) struct TreeKernel;

impl TreeKernel {
    /// Fills the leaves of some `texels`, which are counted through all the faces.
    pub fn leaves(tree: &Quadtree, texels: Range<u64>, layout: SkyLayout) -> Dispatch {
        let SkyLayout { texel_step, channel_step, for_infinity } = layout;
        let (count, depth) = (texels.end - texels.start, tree.depth.into());
        let sizes = [texels.start, count, depth, depth, tree.side as u64, texel_step, channel_step];
        dispatch(&[&sizes.map(|size| size as u32)[..], &[for_infinity]].concat(), count)
    }

    /// Fills all the cells above the leaves, in this many `faces`.
    pub fn parents(tree: &Quadtree, faces: u64, limits: Limits) -> Vec<Dispatch> {
        let mut dispatches = Vec::new();
        for depth in (1..tree.depth).rev() {
            for (first, count) in split(faces << (2 * depth), most_invocations(limits)) {
                let params = [first as u32, count as u32, depth, tree.depth, 0, 0, 0, 0];
                dispatches.push(dispatch(&params, count));
            }
        }
        dispatches
    }
}

impl Description for TreeKernel {
    fn name(&self) -> String {
        "lighting-tree".into()
    }

    fn source(&self) -> String {
        link(&[], &["lighting/tree"])
    }

    /// Checks the kernel against the CPU twin's cells, for faces that need padding.
    fn known_answers(&self, limits: Limits) -> KnownAnswers {
        let probe = Probe::new(11);
        let (tree, lights) = probe.sum_up();
        let (sky, texels) = (probe.sky(), 6 * (probe.side as u64).pow(2));
        let layout =
            SkyLayout { texel_step: 1, channel_step: texels, for_infinity: sky.for_infinity };
        let leaves = split(texels, most_invocations(limits)).map(|(first, count)| {
            let ranges = vec![("input", 4 * first..12 * texels)];
            Dispatch { ranges, ..Self::leaves(&tree, first..first + count, layout) }
        });
        let dispatches = leaves.chain(Self::parents(&tree, 6, limits)).collect();

        let expected = split_words(&lights);
        let buffers = [
            ("input", sky.planes.concat()),
            ("cells", bytemuck::cast_slice(&tree.groups).to_vec()),
            ("red_green", vec![0; expected[0].len()]),
            ("blue_exponent", vec![0; expected[1].len()]),
        ];
        let failure = move |written: BufferContents| {
            ["red_green", "blue_exponent"].into_iter().zip(expected).find_map(|(name, expected)| {
                let mut pairs = expected.chunks(4).zip(written.get(name)?.chunks(4));
                let cell = pairs.position(|(expected, actual)| expected != actual)?;
                Some(format!("lighting: cell {cell} of the tree has another {name}"))
            })
        };
        KnownAnswers { buffers: buffers.into(), dispatches, failure: Box::new(failure) }
    }
}

pub(in crate::gpu) struct GatherKernel;

impl GatherKernel {
    /// Finds some `texels` of the `levels` of this many `cubes`, at the start of `output`.
    pub fn texels(
        tree: &Quadtree,
        (levels, cubes): (&[Level], u32),
        texels: Range<u64>,
        stamp: u32,
    ) -> Dispatch {
        let (first, count) = (texels.start as u32, texels.end - texels.start);
        let mut params =
            vec![first, count as u32, cubes, stamp, tree.depth, tree.distance as u32, 0, 0];
        let length = params.len() + MOST_LEVELS * size_of::<Level>() / size_of::<u32>();
        params.extend_from_slice(bytemuck::cast_slice(levels));
        params.resize(length, 0);
        dispatch(&params, count)
    }

    /// The texels in `output`, unless one of them lacks the `stamp`.
    pub fn results(output: &[u8], stamp: u32) -> Option<Vec<Texel>> {
        let words = output.chunks_exact(RESULT_BYTES as usize).map(bytemuck::pod_read_unaligned);
        words.map(|[r, g, b, own]: [u32; 4]| (own == stamp).then_some([r, g, b])).collect()
    }
}

impl Description for GatherKernel {
    fn name(&self) -> String {
        "lighting".into()
    }

    fn source(&self) -> String {
        link(&[], &["lighting/gather"])
    }

    /// Checks the kernel against the CPU twin's texels, for lobes of every width.
    fn known_answers(&self, _: Limits) -> KnownAnswers {
        let probe = Probe::new(32);
        let ((tree, lights), levels) = (probe.sum_up(), probe.levels(2));
        let part = TexelBatch::all(&levels).remove(0);
        let expected = lighting::gather(Some(InstructionSet::best()), (&tree, &lights), &part, 1);
        let (count, [red_green, blue_exponent]) = (expected.len() as u64, split_words(&lights));
        let buffers = [
            ("cells", bytemuck::cast_slice(&tree.groups).to_vec()),
            ("red_green", red_green),
            ("blue_exponent", blue_exponent),
            ("output", vec![UNTOUCHED; ((count + 1) * RESULT_BYTES) as usize]),
        ];
        let failure = move |mut written: BufferContents| {
            let output = written.remove("output").unwrap_or_default();
            let (texels, beyond) = output.split_at((count * RESULT_BYTES) as usize);
            let is_intact = beyond.iter().all(|&byte| byte == UNTOUCHED);
            let Some(texels) = Self::results(texels, STAMP).filter(|_| is_intact) else {
                return Some("lighting: the wrong texels were written".into());
            };
            let mut check = Check::of_lighting("known answers");
            check.compare_texels(0, &expected, &texels);
            check.failure()
        };
        let dispatches = vec![Self::texels(&tree, (&levels, 1), 0..count, STAMP)];
        KnownAnswers { buffers: buffers.into(), dispatches, failure: Box::new(failure) }
    }
}
