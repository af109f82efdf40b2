// Preserves the total light of a block that is far brighter than the rest of its picture. Twin of
// src/cpu/bc6h/light.rs.
//
// The search minimises the error in stops. By that measure a sun is only one texel of sixteen, and
// a coarse mode can get it wrong by 20%. An engine that lights a scene from the picture needs the
// right *light*: the sum of a channel's values. So each fraction of the light that is lost or added
// gets a *price*, in the units of the search's error, and the endpoints move for as long as that
// lowers the sum of error and price.

// import bc6h/search

// The intensity of 2^-10. A texel with no channel above it is black.
const BLACK = 10570;
// Black counts as five stops below the darkest other texel, or any shape on black would be a sun.
const BLACK_DEPTH = 10570;
// A *share* is a fraction of the block's light, with this many bits below the point.
const LIGHT_SHARE_BITS = 10u;
// Missing the light by 1.6% is free. The finest mode that any block fits has steps of about 2%.
const FREE_SHARE = 16;
// The change of intensity that changes a value by one unit of a share.
const INTENSITIES_PER_SHARE = 3;
// The range of importance over which the price rises. See `light_of`.
const MIN_IMPORTANCE = 8;
const MAX_IMPORTANCE = MIN_IMPORTANCE + 256;
// These limits keep the cost of three channels below 2^31.
const MAX_PRICE = 1 << 17;
const MAX_RESIDUAL = 1 << 12;
// Each of the four endpoints is moved three times.
const MOVES = 12;

// The light of a block's source texels, in the units of `value_of`, and the price of a share of it.
struct Light {
    sum: Rgb,
    price: Rgb,
}

// How good an encoding is, in each channel. Channels do not affect each other while the indices stay.
struct Cost {
    // The sum of the texels' squared distances, in points.
    error: Rgb,
    // The share by which the decoded light is too high, and the price of that.
    excess: Rgb,
    penalty: Rgb,
}

// The value that an intensity decodes to, scaled so that the block's ceiling is below 2^16.
fn value_of(block: SourceBlock, intensity: Rgb) -> Rgb {
    let bits = (intensity * 31) >> Shift(6);
    let exponent = max(bits >> Shift(FRACTION_BITS), Rgb(1));
    let significand = bits - ((exponent - 1) << Shift(FRACTION_BITS));
    let highest_exponent = (block.ceiling * 31) >> Shift(6 + FRACTION_BITS);
    return (significand << Shift(5)) >> Shift(clamp(highest_exponent - exponent, Rgb(0), Rgb(30)));
}

// A block's *importance* estimates how much of its picture's light it holds. It is the block's
// light above the level of its darkest texel, in multiples of that texel, divided by the picture's
// `columns` of blocks.
fn light_of(block: SourceBlock, columns: i32) -> Light {
    var sum = Rgb(0);
    var darkest = MAX_INTENSITY;
    var depth = 0;
    for (var rest = ALL_TEXELS; rest != 0; rest &= rest - 1) {
        let intensity = to_intensity(block, point_at(firstTrailingBit(rest)));
        sum += value_of(block, intensity);
        let is_black = largest(intensity) <= BLACK;
        darkest = select(min(darkest, largest(intensity)), darkest, is_black);
        depth = select(depth, BLACK_DEPTH, is_black);
    }
    let background = max(value_of(block, min(block.ceiling, Rgb(darkest - depth))), Rgb(1));
    var importance = (sum / background - TEXELS) / columns;
    importance = clamp(importance, Rgb(MIN_IMPORTANCE), Rgb(MAX_IMPORTANCE)) - MIN_IMPORTANCE;
    // A stop is about 2^11 intensities. This is that distance in points.
    let stop = min(block.scale >> Shift(3), Rgb(1 << 11));
    return Light(sum, min(((stop * stop) >> Shift(8)) * importance, Rgb(MAX_PRICE)));
}

// One channel of `value`, three times. Compilers keep such a vector in one register.
fn only(value: Rgb, channel: i32) -> Rgb {
    return Rgb(value[channel]);
}

// The cost of a candidate's indices with the endpoints `stored`. All but the candidate hold `only`
// the one `channel`.
fn cost_of(
    block: SourceBlock,
    light: Light,
    candidate: Candidate,
    grid: Grid,
    stored: Rgb,
    channel: i32,
) -> Cost {
    let second_region = partition_at(candidate.partition_index).second_region;
    let regions = select(2, 1, candidate.partition_index == ONE_REGION);
    let decoded = array(
        unquantize(code_at(grid, stored, 0), grid.shift),
        unquantize(code_at(grid, stored, 1), grid.shift),
        unquantize(code_at(grid, stored, 2), grid.shift),
        unquantize(code_at(grid, stored, 3), grid.shift),
    );
    var error = Rgb(0);
    var sum = Rgb(0);
    for (var rest = ALL_TEXELS; rest != 0; rest &= rest - 1) {
        let i = firstTrailingBit(rest);
        let in_second = contains(second_region, i);
        let start = select(decoded[0], decoded[2], in_second);
        let span = select(decoded[1], decoded[3], in_second) - start;
        let weight = weight_of(index_at(candidate.indices, i), regions);
        let intensity = start + ((span * weight + (1 << (WEIGHT_BITS - 1))) >> Shift(WEIGHT_BITS));
        let point = only(point_at(i), channel);
        let residual = within(to_point(block, intensity) - point, Rgb(MAX_RESIDUAL));
        error += residual * residual;
        sum += value_of(block, intensity);
    }
    // Dividing by the mean of the two sums makes this close to the logarithm of their ratio.
    let mean = max((sum + light.sum) >> Shift(1), Rgb(1));
    let excess = ((sum - light.sum) << Shift(LIGHT_SHARE_BITS)) / mean;
    return Cost(error, excess, max(abs(excess) - FREE_SHARE, Rgb(0)) * light.price);
}

// Whether the light is missed by enough to be worth more work.
fn misses_light(error: i32, penalty: i32) -> bool {
    return (error >> 3) < penalty;
}

// Moves the endpoints of a candidate that misses the light, and says whether it still does. Where
// the light has a price, the candidate's error then includes it.
//
// The twin takes the three channels together, which here would need too many registers.
fn keep_light(whole: SourceBlock, columns: i32, candidate: ptr<function, Candidate>) -> bool {
    let lights = light_of(whole, columns);
    if largest(lights.price) == 0 {
        return false;
    }
    let regions = select(2, 1, (*candidate).partition_index == ONE_REGION);
    var error = 0;
    var penalty = 0;
    for (var rest = 7; rest != 0; rest &= rest - 1) {
        let c = firstTrailingBit(rest);
        let block = SourceBlock(
            only(whole.centre, c),
            only(whole.scale, c),
            only(whole.inverse_scale, c),
            only(whole.ceiling, c),
        );
        let grids = grid_of(whole, (*candidate).mode);
        let delta_bits = only(grids.delta_bits, c);
        let grid = Grid(grids.bits, delta_bits, grids.shift, only(grids.delta, c), only(grids.top, c));
        let light = Light(only(lights.sum, c), only(lights.price, c));
        var stored = (*candidate).endpoints[c];
        var best = cost_of(block, light, *candidate, grid, Rgb(stored), c);
        if misses_light(best.error.r, best.penalty.r) {
            for (var turn = 0; turn < MOVES; turn++) {
                // This step would remove the excess if all the light lay at the endpoint.
                let half_code = (1i << grid.shift) >> 1;
                let excess = best.excess.r;
                let size = max((abs(excess) * INTENSITIES_PER_SHARE + half_code) >> grid.shift, 1);
                let step = Rgb(select(-size, size, excess < 0));
                let moved = move_endpoint(grid, Rgb(stored), regions, turn & 3, step);
                let cost = cost_of(block, light, *candidate, grid, moved, c);
                if cost.error.r + cost.penalty.r < best.error.r + best.penalty.r {
                    stored = moved.r;
                    best = cost;
                }
            }
        }
        (*candidate).endpoints = select((*candidate).endpoints, Rgb(stored), Rgb(0, 1, 2) == Rgb(c));
        error += best.error.r;
        penalty += best.penalty.r;
    }
    (*candidate).error = error + penalty;
    return misses_light(error, penalty);
}
