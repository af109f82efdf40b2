// The facts of the format. src/cpu/bc6h/tables.rs builds them, and says what each is.

const PARTITIONS = 32;
const WHOLE = PARTITIONS;
const RUNS = 25;
const PARTITION_SHIFT = 5u;

struct Run {
    word: u32,
    shift: u32,
    count: u32,
}

struct Mode {
    number: i32,
    bits: i32,
    stored: array<i32, 3>,
    runs: array<Run, RUNS>,
}

struct Tables {
    second_regions: array<i32, 33>,
    anchors: array<i32, 33>,
    modes: array<Mode, 14>,
}

@group(0) @binding(4) var<storage, read> tables: Tables;

// The places of the modes for one region, or for two: from x, and before y.
fn modes_for(regions: i32) -> vec2<i32> {
    return select(vec2(0, 4), vec2(4, 14), regions == 2);
}

fn stored_bits(mode: i32) -> Rgb {
    let stored = tables.modes[mode].stored;
    return Rgb(stored[0], stored[1], stored[2]);
}
