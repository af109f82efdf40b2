//! The kernel that encodes BC6H.

use super::{BufferContents, Description, Dispatch, KnownAnswers, STAMP, UNTOUCHED};
use crate::cpu::check::Check;
use crate::cpu::{bc6h, probes};
use crate::gpu::limits::Limits;
use crate::spec::{Bc6hGrid, Recipe};
use crate::wgsl::link;

/// `WORKGROUP_SIZE` in `shaders/bc6h/main.wgsl`.
const WORKGROUP_SIZE: u64 = 64;

/// The blocks of one dispatch, unless one row has more: enough to fill a large card, and some
/// 10^9 operations, which is far from any watchdog's limit on a small one. Their texels fit a slot
/// of the ring.
const MOST_BLOCKS: u64 = 1 << 15;

pub(in crate::gpu) struct Bc6h;

impl Bc6h {
    /// The rows of texels that one dispatch takes of a picture of this `width`: a multiple of four.
    /// `None` if the limits allow not even one row of blocks.
    pub fn rows_at_a_time(limits: Limits, width: u64) -> Option<u64> {
        let row = Bc6hGrid { width: width as usize, height: Bc6hGrid::BLOCK_SIDE };
        let columns = row.columns() as u64;
        // A texture's row of blocks is padded.
        let bytes = (row.texel_bytes() as u64).max(wgpu::COPY_BYTES_PER_ROW_ALIGNMENT.into());
        let fit =
            (limits.max_binding / bytes).min(limits.max_workgroups * WORKGROUP_SIZE / columns);
        (fit > 0).then(|| (MOST_BLOCKS / columns).clamp(1, fit) * Bc6hGrid::BLOCK_SIDE as u64)
    }

    /// Encodes the halves in `input` into rows of blocks in `output` that are `pitch` bytes apart,
    /// and writes `stamp` to `ran`.
    pub fn dispatch(picture: Bc6hGrid, pitch: u64, stamp: u32) -> Dispatch {
        let Bc6hGrid { width, height } = picture;
        let params =
            [width as u32, height as u32, pitch as u32 / Bc6hGrid::BLOCK_BYTES as u32, stamp];
        Dispatch {
            params: bytemuck::bytes_of(&params).to_vec(),
            ranges: vec![
                ("input", 0..picture.texel_bytes() as u64),
                ("output", 0..height.div_ceil(Bc6hGrid::BLOCK_SIDE) as u64 * pitch),
                ("ran", 0..4),
            ],
            workgroups: [(picture.blocks() as u64).div_ceil(WORKGROUP_SIZE), 1],
        }
    }
}

impl Description for Bc6h {
    fn name(&self) -> String {
        "bc6h".into()
    }

    fn source(&self) -> String {
        link(&[], &["bc6h/main"]) + "\n" + &bc6h::wgsl_tables()
    }

    /// Hard blocks that span three workgroups, with edge blocks and padded rows. The CPU twin gives
    /// the expected bytes.
    fn known_answers(&self, _: Limits) -> KnownAnswers {
        const PICTURE: Bc6hGrid = Bc6hGrid { width: 54, height: 43 };
        const PITCH: usize = 256;
        let halves = probes::hard_picture(PICTURE, 1);
        let rows = vec![UNTOUCHED; PITCH * PICTURE.height.div_ceil(Bc6hGrid::BLOCK_SIDE)];
        let buffers = [("input", halves.clone()), ("output", rows), ("ran", vec![0; 4])].into();
        let failure = move |written: BufferContents| {
            let (blocks, padding): (Vec<&[u8]>, Vec<&[u8]>) = written["output"]
                .chunks(PITCH)
                .map(|row| row.split_at(PICTURE.columns() * Bc6hGrid::BLOCK_BYTES))
                .unzip();
            let mut check = Check::new("known answers", &Recipe::blocks(PICTURE.width));
            check.compare(&halves, &[&blocks.concat()], None, 1);
            let stray = padding.concat().iter().any(|&byte| byte != UNTOUCHED);
            check.failure().or(stray.then(|| "bc6h: padding changed".into()))
        };
        let dispatches = vec![Self::dispatch(PICTURE, PITCH as u64, STAMP)];
        KnownAnswers { buffers, dispatches, failure: Box::new(failure) }
    }
}
