// Reads the partitions and modes of BC6H. src/cpu/bc6h/tables.rs says what each is, and generates
// the constant arrays. None is larger than 256 bytes, or Mesa would copy it to Apple's stack.

// import bc6h/numbers

const PARTITION_BITS = 5u;
const PARTITIONS = 1 << PARTITION_BITS;
const ONE_REGION = PARTITIONS;
const FIRST_MODES = vec3(0, 4, 14);

struct Partition {
    second_region: i32,
    anchor: i32,
}

struct Mode {
    number: i32,
    bits: i32,
    delta_bits: Rgb,
}

struct Field {
    channel: i32,
    shift: u32,
    count: u32,
}

fn partition_at(index: i32) -> Partition {
    let word = PARTITION_TABLE[index];
    return Partition(word & 0xffff, word >> 16);
}

fn mode_at(index: i32) -> Mode {
    let word = MODE_TABLE[index];
    return Mode(word >> 20, (word >> 12) & 0xff, (Rgb(word) >> Shift(0, 4, 8)) & Rgb(0xf));
}

// A mode's 24 fields are one vector each of `HIGH_FIELDS`, `MIDDLE_FIELDS` and `LOW_FIELDS`. This
// is field `i` of the eight in a vector.
fn field_at(fields: vec4<i32>, i: i32) -> Field {
    let bits = fields[i >> 1] >> u32(16 * (i & 1));
    return Field((bits >> 12) & 3, u32(bits >> 4) & 0xff, u32(bits) & 0xf);
}
