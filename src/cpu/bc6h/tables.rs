//! The partitions and modes of BC6H, from the Khronos Data Format Specification. The shader gets
//! the same tables as constants, which shaders/bc6h/tables.wgsl reads.

use std::sync::LazyLock;

/// The ways to divide a block into two regions.
pub(super) const PARTITIONS: i32 = 1 << PARTITION_BITS;
pub(super) const PARTITION_BITS: i32 = 5;
/// The tables have one more partition, which leaves the block as one region.
pub(super) const ONE_REGION: i32 = PARTITIONS;

/// For each partition, the texels of the second region, with one bit for each.
pub(super) const SECOND_REGIONS: [i32; 33] = [
    0xcccc, 0x8888, 0xeeee, 0xecc8, 0xc880, 0xfeec, 0xfec8, 0xec80, 0xc800, 0xffec, 0xfe80, 0xe800,
    0xffe8, 0xff00, 0xfff0, 0xf000, 0xf710, 0x008e, 0x7100, 0x08ce, 0x008c, 0x7310, 0x3100, 0x8cce,
    0x088c, 0x3110, 0x6666, 0x366c, 0x17e8, 0x0ff0, 0x718e, 0x399c, 0,
];

/// For each partition, the second region's anchor: the texel whose index is stored without its top
/// bit. The first region's anchor is texel 0.
pub(super) const ANCHORS: [i32; 33] = [
    15, 15, 15, 15, 15, 15, 15, 15, 15, 15, 15, 15, 15, 15, 15, 15, 15, 2, 8, 2, 2, 8, 8, 15, 2, 8,
    2, 2, 8, 8, 2, 2, 0,
];

/// The index of the first mode with one region, of the first with two, and the number of modes.
pub(super) const FIRST_MODES: [i32; 3] = [0, 4, 14];

/// Each mode's number, which begins a block, and the endpoints that follow it, from the lowest bit.
/// `g2:0-3` is bits 0 to 3 of the green of endpoint 2. With two regions, the partition comes next.
#[rustfmt::skip]
const HEADERS: [(i32, &str); 14] = [
    (15, "r0:0-9 g0:0-9 b0:0-9 r1:0-3 r0:15-10 g1:0-3 g0:15-10 b1:0-3 b0:15-10"),
    (11, "r0:0-9 g0:0-9 b0:0-9 r1:0-7 r0:11-10 g1:0-7 g0:11-10 b1:0-7 b0:11-10"),
    (7, "r0:0-9 g0:0-9 b0:0-9 r1:0-8 r0:10 g1:0-8 g0:10 b1:0-8 b0:10"),
    (3, "r0:0-9 g0:0-9 b0:0-9 r1:0-9 g1:0-9 b1:0-9"),
    (2, "r0:0-9 g0:0-9 b0:0-9 r1:0-4 r0:10 g2:0-3 g1:0-3 g0:10 b3:0 g3:0-3 b1:0-3 b0:10 b3:1 \
         b2:0-3 r2:0-4 b3:2 r3:0-4 b3:3"),
    (6, "r0:0-9 g0:0-9 b0:0-9 r1:0-3 r0:10 g3:4 g2:0-3 g1:0-4 g0:10 g3:0-3 b1:0-3 b0:10 b3:1 \
         b2:0-3 r2:0-3 b3:0 b3:2 r3:0-3 g2:4 b3:3"),
    (10, "r0:0-9 g0:0-9 b0:0-9 r1:0-3 r0:10 b2:4 g2:0-3 g1:0-3 g0:10 b3:0 g3:0-3 b1:0-4 b0:10 \
          b2:0-3 r2:0-3 b3:1-2 r3:0-3 b3:4-3"),
    (0, "g2:4 b2:4 b3:4 r0:0-9 g0:0-9 b0:0-9 r1:0-4 g3:4 g2:0-3 g1:0-4 b3:0 g3:0-3 b1:0-4 b3:1 \
         b2:0-3 r2:0-4 b3:2 r3:0-4 b3:3"),
    (14, "r0:0-8 b2:4 g0:0-8 g2:4 b0:0-8 b3:4 r1:0-4 g3:4 g2:0-3 g1:0-4 b3:0 g3:0-3 b1:0-4 b3:1 \
          b2:0-3 r2:0-4 b3:2 r3:0-4 b3:3"),
    (18, "r0:0-7 g3:4 b2:4 g0:0-7 b3:2 g2:4 b0:0-7 b3:3-4 r1:0-5 g2:0-3 g1:0-4 b3:0 g3:0-3 b1:0-4 \
          b3:1 b2:0-3 r2:0-5 r3:0-5"),
    (22, "r0:0-7 b3:0 b2:4 g0:0-7 g2:5-4 b0:0-7 g3:5 b3:4 r1:0-4 g3:4 g2:0-3 g1:0-5 g3:0-3 b1:0-4 \
          b3:1 b2:0-3 r2:0-4 b3:2 r3:0-4 b3:3"),
    (26, "r0:0-7 b3:1 b2:4 g0:0-7 b2:5 g2:4 b0:0-7 b3:5-4 r1:0-4 g3:4 g2:0-3 g1:0-4 b3:0 g3:0-3 \
          b1:0-5 b2:0-3 r2:0-4 b3:2 r3:0-4 b3:3"),
    (1, "g2:5 g3:4-5 r0:0-6 b3:0-1 b2:4 g0:0-6 b2:5 b3:2 g2:4 b0:0-6 b3:3 b3:5-4 r1:0-5 g2:0-3 \
         g1:0-5 g3:0-3 b1:0-5 b2:0-3 r2:0-5 r3:0-5"),
    (30, "r0:0-5 g3:4 b3:0-1 b2:4 g0:0-5 g2:5 b2:5 b3:2 g2:4 b0:0-5 g3:5 b3:3 b3:5-4 r1:0-5 \
          g2:0-3 g1:0-5 g3:0-3 b1:0-5 b2:0-3 r2:0-5 r3:0-5"),
];

/// The most fields that a header has.
const FIELDS: usize = 24;

/// Neighbouring bits of a header: `count` bits from bit `shift` of a channel's stored endpoints.
#[derive(Clone, Copy, Default)]
pub(super) struct Field {
    pub channel: u32,
    pub shift: u32,
    pub count: u32,
}

pub(super) struct Mode {
    /// The first bits of a block in this mode: two bits for 0 and 1, and five for the others.
    pub number: i32,
    /// The bits of an endpoint's channel.
    pub bits: i32,
    /// For each channel, the bits stored for each endpoint but the first. If they are fewer than
    /// `bits`, they hold its difference from the first.
    pub delta_bits: [i32; 3],
    /// Where the endpoints' bits go, from the highest bit of the header.
    pub fields: [Field; FIELDS],
}

pub(super) type Modes = [Mode; HEADERS.len()];

pub(super) static MODES: LazyLock<Modes> =
    LazyLock::new(|| HEADERS.map(|(number, header)| parse_mode(number, header)));

fn parse_mode(number: i32, header: &str) -> Mode {
    let integer = |text: &str| text.parse::<i32>().expect("the headers hold numbers");
    // Each is a name, its first bit and a count. A range that descends is split into single bits.
    let mut ranges = Vec::new();
    for (name, range) in header.split(' ').filter_map(|field| field.split_once(':')) {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        match (integer(first), integer(last)) {
            (first, last) if first <= last => ranges.push((name, first, last - first + 1)),
            (first, last) => ranges.extend((last..=first).rev().map(|bit| (name, bit, 1))),
        }
    }
    let width = |name| ranges.iter().filter(|range| range.0 == name).map(|range| range.2).sum();
    let (bits, delta_bits): (i32, _) = (width("r0"), ["r1", "g1", "b1"].map(width));

    let mut fields = [Field::default(); FIELDS];
    for (index, &(name, first, count)) in ranges.iter().rev().enumerate() {
        let channel = "rgb".find(&name[..1]).expect("the headers name channels");
        let start = match integer(&name[1..]) {
            0 => 0,
            endpoint => bits + (endpoint - 1) * delta_bits[channel],
        };
        let shift = (start + first) as u32;
        fields[index] = Field { channel: channel as u32, shift, count: count as u32 };
    }
    Mode { number, bits, delta_bits, fields }
}

/// The tables as WGSL constants. shaders/bc6h/tables.wgsl gives the layout of their words.
pub fn wgsl_tables() -> String {
    let partitions =
        SECOND_REGIONS.iter().zip(ANCHORS).map(|(texels, anchor)| anchor << 16 | texels);
    let modes = MODES.iter().map(|&Mode { number, bits, delta_bits: [r, g, b], .. }| {
        number << 20 | bits << 12 | b << 8 | g << 4 | r
    });
    let mut text = wgsl_array("PARTITION_TABLE", partitions.map(hex), 8);
    text += &wgsl_array("MODE_TABLE", modes.map(hex), 8);

    let bits = |field: Field| (field.channel << 12 | field.shift << 4 | field.count) as i32;
    let pair = |&[first, second]: &[Field; 2]| hex(bits(second) << 16 | bits(first));
    for (third, name) in ["HIGH_FIELDS", "MIDDLE_FIELDS", "LOW_FIELDS"].into_iter().enumerate() {
        let vector = |mode: &Mode| {
            let words: Vec<_> =
                mode.fields[8 * third..][..8].as_chunks().0.iter().map(pair).collect();
            format!("vec4({})", words.join(", "))
        };
        text += &wgsl_array(name, MODES.iter().map(vector), 1);
    }
    text
}

fn hex(word: i32) -> String {
    format!("{word:#010x}i")
}

fn wgsl_array(name: &str, items: impl Iterator<Item = String>, items_per_row: usize) -> String {
    let items: Vec<String> = items.collect();
    let rows = items.chunks(items_per_row).map(|row| format!("    {},\n", row.join(", ")));
    format!("const {name} = array(\n{});\n", rows.collect::<String>())
}
