// Contiguous values at offsets that are multiples of 16 bytes. An item is eight values: whole vectors
// on both sides. The host adds `load` and `store`, from contiguous/.

// import kernel/params

fn convert_item(run: Params, item: u32) {
    let values = load(run, item);
    store(run, item, convert(values.first), convert(values.second));
}
