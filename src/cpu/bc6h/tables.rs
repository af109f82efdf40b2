//! The facts of the format, from the Khronos Data Format Specification: its partitions and modes.
//! The shader reads these same tables from a buffer.

use std::ops::Range;
use std::sync::LazyLock;

use bytemuck::{Pod, Zeroable};

/// The two-region shapes. The shape after them is the whole block, as one region.
pub(super) const PARTITIONS: i32 = 32;
pub(super) const WHOLE: i32 = PARTITIONS;

/// For each shape, the texels of the second region, a bit each.
const SECOND_REGIONS: [i32; 33] = [
    0xcccc, 0x8888, 0xeeee, 0xecc8, 0xc880, 0xfeec, 0xfec8, 0xec80, 0xc800, 0xffec, 0xfe80, 0xe800,
    0xffe8, 0xff00, 0xfff0, 0xf000, 0xf710, 0x008e, 0x7100, 0x08ce, 0x008c, 0x7310, 0x3100, 0x8cce,
    0x088c, 0x3110, 0x6666, 0x366c, 0x17e8, 0x0ff0, 0x718e, 0x399c, 0,
];

/// For each shape, the second region's anchor: the texel whose index is stored without its top bit.
/// The first region's is texel 0.
const ANCHORS: [i32; 33] = [
    15, 15, 15, 15, 15, 15, 15, 15, 15, 15, 15, 15, 15, 15, 15, 15, 15, 2, 8, 2, 2, 8, 8, 15, 2, 8,
    2, 2, 8, 8, 2, 2, 0,
];

/// The modes for one region, and for two.
pub(super) const MODES: [Range<i32>; 2] = [0..4, 4..14];

/// Each mode's number, and its header from the lowest bit. `g2:0-3` is bits 0 to 3 of the green of
/// endpoint 2, `m` the mode's number and `p` the partition. The widths follow from this.
#[rustfmt::skip]
const HEADERS: [(i32, &str); 14] = [
    (15, "m:0-4 r0:0-9 g0:0-9 b0:0-9 r1:0-3 r0:15-10 g1:0-3 g0:15-10 b1:0-3 b0:15-10"),
    (11, "m:0-4 r0:0-9 g0:0-9 b0:0-9 r1:0-7 r0:11-10 g1:0-7 g0:11-10 b1:0-7 b0:11-10"),
    (7, "m:0-4 r0:0-9 g0:0-9 b0:0-9 r1:0-8 r0:10 g1:0-8 g0:10 b1:0-8 b0:10"),
    (3, "m:0-4 r0:0-9 g0:0-9 b0:0-9 r1:0-9 g1:0-9 b1:0-9"),
    (2, "m:0-4 r0:0-9 g0:0-9 b0:0-9 r1:0-4 r0:10 g2:0-3 g1:0-3 g0:10 b3:0 g3:0-3 b1:0-3 b0:10 b3:1 \
         b2:0-3 r2:0-4 b3:2 r3:0-4 b3:3 p:0-4"),
    (6, "m:0-4 r0:0-9 g0:0-9 b0:0-9 r1:0-3 r0:10 g3:4 g2:0-3 g1:0-4 g0:10 g3:0-3 b1:0-3 b0:10 b3:1 \
         b2:0-3 r2:0-3 b3:0 b3:2 r3:0-3 g2:4 b3:3 p:0-4"),
    (10, "m:0-4 r0:0-9 g0:0-9 b0:0-9 r1:0-3 r0:10 b2:4 g2:0-3 g1:0-3 g0:10 b3:0 g3:0-3 b1:0-4 b0:10 \
          b2:0-3 r2:0-3 b3:1-2 r3:0-3 b3:4-3 p:0-4"),
    (0, "m:0-1 g2:4 b2:4 b3:4 r0:0-9 g0:0-9 b0:0-9 r1:0-4 g3:4 g2:0-3 g1:0-4 b3:0 g3:0-3 b1:0-4 \
         b3:1 b2:0-3 r2:0-4 b3:2 r3:0-4 b3:3 p:0-4"),
    (14, "m:0-4 r0:0-8 b2:4 g0:0-8 g2:4 b0:0-8 b3:4 r1:0-4 g3:4 g2:0-3 g1:0-4 b3:0 g3:0-3 b1:0-4 \
          b3:1 b2:0-3 r2:0-4 b3:2 r3:0-4 b3:3 p:0-4"),
    (18, "m:0-4 r0:0-7 g3:4 b2:4 g0:0-7 b3:2 g2:4 b0:0-7 b3:3-4 r1:0-5 g2:0-3 g1:0-4 b3:0 g3:0-3 \
          b1:0-4 b3:1 b2:0-3 r2:0-5 r3:0-5 p:0-4"),
    (22, "m:0-4 r0:0-7 b3:0 b2:4 g0:0-7 g2:5-4 b0:0-7 g3:5 b3:4 r1:0-4 g3:4 g2:0-3 g1:0-5 g3:0-3 \
          b1:0-4 b3:1 b2:0-3 r2:0-4 b3:2 r3:0-4 b3:3 p:0-4"),
    (26, "m:0-4 r0:0-7 b3:1 b2:4 g0:0-7 b2:5 g2:4 b0:0-7 b3:5-4 r1:0-4 g3:4 g2:0-3 g1:0-4 b3:0 \
          g3:0-3 b1:0-5 b2:0-3 r2:0-4 b3:2 r3:0-4 b3:3 p:0-4"),
    (1, "m:0-1 g2:5 g3:4-5 r0:0-6 b3:0-1 b2:4 g0:0-6 b2:5 b3:2 g2:4 b0:0-6 b3:3 b3:5-4 r1:0-5 \
         g2:0-3 g1:0-5 g3:0-3 b1:0-5 b2:0-3 r2:0-5 r3:0-5 p:0-4"),
    (30, "m:0-4 r0:0-5 g3:4 b3:0-1 b2:4 g0:0-5 g2:5 b2:5 b3:2 g2:4 b0:0-5 g3:5 b3:3 b3:5-4 r1:0-5 \
          g2:0-3 g1:0-5 g3:0-3 b1:0-5 b2:0-3 r2:0-5 r3:0-5 p:0-4"),
];

/// The most runs that a header has.
pub(super) const RUNS: usize = 25;

/// Where the partition stands, above the mode's number, in the last of a header's four words.
pub(super) const PARTITION_SHIFT: i32 = 5;

/// Neighbouring bits of a header. They come from one of four words: for each channel its endpoints,
/// one after another, and then the mode's number with the partition.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub(super) struct Run {
    pub word: u32,
    pub shift: u32,
    pub count: u32,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub(super) struct Mode {
    pub number: i32,
    /// The bits of an endpoint's channel.
    pub bits: i32,
    /// The bits stored for each endpoint but the first. Where they are fewer than `bits`, they
    /// hold its difference from the first.
    pub stored: [i32; 3],
    /// The header, from its highest bit.
    pub runs: [Run; RUNS],
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub(super) struct Tables {
    pub second_regions: [i32; 33],
    pub anchors: [i32; 33],
    pub modes: [Mode; 14],
}

pub(super) static TABLES: LazyLock<Tables> = LazyLock::new(|| Tables {
    second_regions: SECOND_REGIONS,
    anchors: ANCHORS,
    modes: HEADERS.map(|(number, header)| mode(number, header)),
});

fn mode(number: i32, header: &str) -> Mode {
    let integer = |text: &str| text.parse::<i32>().expect("the headers hold numbers");
    // A range that descends is a run for each bit.
    let mut fields = Vec::new();
    for (name, range) in header.split(' ').filter_map(|field| field.split_once(':')) {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        match (integer(first), integer(last)) {
            (first, last) if first <= last => fields.push((name, first, last - first + 1)),
            (first, last) => fields.extend((last..=first).rev().map(|bit| (name, bit, 1))),
        }
    }
    let width = |name| fields.iter().filter(|field| field.0 == name).map(|field| field.2).sum();
    let (bits, stored): (i32, _) = (width("r0"), ["r1", "g1", "b1"].map(width));

    let mut runs = [Run::zeroed(); RUNS];
    for (place, &(name, first, count)) in fields.iter().rev().enumerate() {
        let (word, start) = match ("rgb".find(&name[..1]), &name[1..]) {
            (None, _) => (3, if name == "p" { PARTITION_SHIFT } else { 0 }),
            (Some(word), "0") => (word, 0),
            (Some(word), endpoint) => (word, bits + (integer(endpoint) - 1) * stored[word]),
        };
        runs[place] = Run { word: word as u32, shift: (start + first) as u32, count: count as u32 };
    }
    Mode { number, bits, stored, runs }
}
