// Any layout. An item is one element of up to four values.
//
// A result that shares its word with bytes that are not ours is merged into it. The host
// never puts two elements that share a word into one dispatch, so each word has one owner.

// import formats
// import kernel/params

@group(0) @binding(1) var<storage, read> input: array<u32>;
@group(0) @binding(2) var<storage, read_write> output: array<u32>;

const DST_MASK = 0xffffffffu >> (32u - 8u * min(DST_BYTES, 4u));

fn gather(words: vec4<u32>) -> vec4<u32> {
    return vec4(input[words.x], input[words.y], input[words.z], input[words.w]);
}

// Components that the element lacks read as zero, which the report does not count.
fn load(run: Params, item: u32) -> HalfpipeBits {
    let component = vec4(0u, 1u, 2u, 3u);
    let present = component < vec4(run.input_components);
    let start = run.input_offset + item * run.input_stride;
    let bytes = start + select(vec4(0u), component, present) * SRC_BYTES;
    let words = bytes >> vec4(2u);
    let first = select(vec4(0u), gather(words), present);
    if SRC_BYTES == 8u {
        return HalfpipeBits(select(vec4(0u), gather(words + 1u), present), first);
    }
    return halfpipe_one_word(first >> ((bytes & vec4(3u)) * 8u), SRC);
}

fn store_value(byte: u32, high: u32, low: u32) {
    let word = byte >> 2u;
    if DST_BYTES < 4u {
        let shift = (byte & 3u) * 8u;
        output[word] = (output[word] & ~(DST_MASK << shift)) | (high << shift);
    } else if DST_BYTES == 4u {
        output[word] = high;
    } else {
        output[word] = low;
        output[word + 1u] = high;
    }
}

// Stores the first of two values, and the second if `both`.
fn store_pair(byte: u32, high: vec2<u32>, low: vec2<u32>, both: bool) {
    if DST_BYTES == 2u && both && (byte & 2u) == 0u {
        output[byte >> 2u] = high.x | (high.y << 16u);
    } else {
        store_value(byte, high.x, low.x);
        if both {
            store_value(byte + DST_BYTES, high.y, low.y);
        }
    }
}

fn convert_item(run: Params, item: u32) {
    let result = convert(load(run, item));
    let count = run.output_components;
    let start = run.output_offset + item * run.output_stride;
    let fourth = select(result.high.w, padding(), count > run.input_components);
    if DST_BYTES == 1u && count == 4u && (start & 3u) == 0u {
        output[start >> 2u] = halfpipe_join_bytes(vec4(result.high.xyz, fourth));
        return;
    }
    store_pair(start, result.high.xy, result.low.xy, count > 1u);
    if count > 2u {
        store_pair(start + 2u * DST_BYTES, vec2(result.high.z, fourth), result.low.zw, count > 3u);
    }
}
