// The entry point that converts and counts. An invocation takes ROUNDS items and counts in
// registers; the workgroup adds those up and writes one tally; the host adds the tallies in 64 bits.

// import policy

struct Tally {
    inexact: u32,
    overflowed: u32,
    underflowed: u32,
    nans: u32,
    infinities: u32,
    largest_high: u32,
    largest_low: u32,
    // The dispatch's stamp, so that a workgroup that never ran is not taken for one that lost
    // nothing.
    stamp: u32,
}

@group(0) @binding(3) var<storage, read_write> tallies: array<Tally>;

// Each value counts as at most one of these events. An event has six bits of a lane's counter,
// which is enough for 31 rounds of two values.
const ONLY_INEXACT = 1u;
const OVERFLOWED = 1u << 6u;
const UNDERFLOWED = 1u << 12u;
const IS_NAN = 1u << 18u;
const IS_INFINITE = 1u << 24u;
const_assert ROUNDS <= 31u;

// The size of a team: neighbouring invocations that take neighbouring items.
const TEAM = 8u;

var<private> counters: vec4<u32>;
var<private> largest: HalfpipeBits;

// Two 16-bit counts a word.
const_assert 8u * ROUNDS * WORKGROUP_SIZE < 1u << 16u;
var<workgroup> inexact_and_overflowed: atomic<u32>;
var<workgroup> underflowed_and_nans: atomic<u32>;
var<workgroup> infinities: atomic<u32>;
var<workgroup> largest_high: atomic<u32>;
var<workgroup> largest_low: atomic<u32>;

fn convert(bits: HalfpipeBits) -> HalfpipeBits {
    let converted = convert_values(bits);
    let magnitude = halfpipe_sticky(converted.magnitude);
    let special = magnitude >= vec4(halfpipe_infinity(SRC));

    var event = vec4(0u);
    if can_lose() {
        let lost = select(vec4(ONLY_INEXACT), vec4(UNDERFLOWED), converted.rounded.magnitude.high == vec4(0u));
        event = select(event, lost, converted.rounded.dropped != vec4(0u));
        event = select(event, vec4(OVERFLOWED), converted.rounded.magnitude.high >= vec4(halfpipe_infinity(RANGE)));
    }
    if HALFPIPE_SUBNORMALS == HALFPIPE_SUBNORMALS_FLUSH {
        let flushed = converted.rounded.magnitude.high < vec4(halfpipe_min_normal(RANGE));
        event = select(event, min(magnitude, vec4(1u)) * UNDERFLOWED, flushed);
    }
    let not_finite = select(vec4(IS_INFINITE), vec4(IS_NAN), magnitude >= vec4(halfpipe_first_nan(SRC)));
    counters += select(event, not_finite, special);

    let finite = halfpipe_replace(converted.magnitude, vec4(0u), 0u, special);
    let high = max(largest.high, finite.high);
    largest = HalfpipeBits(high, max(low_where(largest, high), low_where(finite, high)));
    return converted.result;
}

// The low words of those values that have this high word.
fn low_where(bits: HalfpipeBits, high: vec4<u32>) -> vec4<u32> {
    return select(vec4(0u), bits.low, bits.high == high);
}

fn max_lane(lanes: vec4<u32>) -> u32 {
    return max(max(lanes.x, lanes.y), max(lanes.z, lanes.w));
}

fn count(place: u32) -> u32 {
    let lanes = (counters >> vec4(place)) & vec4(63u);
    return lanes.x + lanes.y + lanes.z + lanes.w;
}

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) member: u32) {
    let run = row(group.y);

    // Each team walks one unbroken stretch: whole cache lines for a GPU, and a plain stream for the
    // prefetcher under a software driver.
    let place = member % TEAM;
    let start = (group.x * WORKGROUP_SIZE + member - place) * ROUNDS + place;
    let end = min(start + ROUNDS * TEAM, run.items);
    for (var item = start; item < end; item += TEAM) {
        convert_item(run, item);
    }

    atomicAdd(&inexact_and_overflowed, count(0u) | (count(6u) << 16u));
    if max_lane(counters) >= UNDERFLOWED {
        atomicAdd(&underflowed_and_nans, count(12u) | (count(18u) << 16u));
        atomicAdd(&infinities, count(24u));
    }
    atomicMax(&largest_high, max_lane(largest.high));
    workgroupBarrier();
    if halfpipe_size(SRC) == 8u {
        atomicMax(&largest_low, max_lane(low_where(largest, vec4(atomicLoad(&largest_high)))));
        workgroupBarrier();
    }

    if member == 0u {
        let a = atomicLoad(&inexact_and_overflowed);
        let b = atomicLoad(&underflowed_and_nans);
        let overflowed = a >> 16u;
        let underflowed = b & 0xffffu;
        tallies[group.y * run.workgroups_in_row + group.x] = Tally(
            (a & 0xffffu) + overflowed + underflowed,
            overflowed,
            underflowed,
            b >> 16u,
            atomicLoad(&infinities),
            atomicLoad(&largest_high),
            atomicLoad(&largest_low),
            run.stamp,
        );
    }
}
