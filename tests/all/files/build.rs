//! Small files of each format, made without the code under test.

use std::io::{Cursor, Write};

use exr::prelude::*;

/// Distinct values, most of which a half cannot hold.
pub fn ramp(count: usize) -> Vec<f32> {
    (0..count).map(|index| (index % 5003) as f32 / 3.0 - 7.0).collect()
}

pub fn floats(values: &[f32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

pub fn halves(values: &[f32]) -> Vec<u8> {
    values.iter().flat_map(|&value| f16::from_f32(value).to_le_bytes()).collect()
}

fn words(values: &[u32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

pub fn safetensors(header: &str, data: &[u8]) -> Vec<u8> {
    [&(header.len() as u64).to_le_bytes(), header.as_bytes(), data].concat()
}

/// One vector of f32 for each name.
pub fn model(tensors: &[(&str, &[f32])]) -> Vec<u8> {
    let (mut header, mut data) = (serde_json::Map::new(), Vec::new());
    for (name, values) in tensors {
        let offsets = [data.len(), data.len() + 4 * values.len()];
        header.insert(
            name.to_string(),
            serde_json::json!({ "dtype": "F32", "shape": [values.len()], "data_offsets": offsets }),
        );
        data.extend(floats(values));
    }
    safetensors(&serde_json::Value::Object(header).to_string(), &data)
}

pub fn npy(version: u8, descr: &str, fortran: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header = format!("{{'descr': {descr}, 'fortran_order': {fortran}, 'shape': {shape}, }}");
    let width = if version == 1 { 2 } else { 4 };
    let size = (8 + width + header.len() + 1).next_multiple_of(64) - 8 - width;
    let header = format!("{header:<0$}\n", size - 1);
    [
        b"\x93NUMPY",
        &[version, 0][..],
        &(size as u32).to_le_bytes()[..width],
        header.as_bytes(),
        data,
    ]
    .concat()
}

pub fn zip(members: &[(&str, &[u8])], method: zip::CompressionMethod) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        zip.start_file(*name, zip::write::SimpleFileOptions::default().compression_method(method))
            .unwrap();
        zip.write_all(bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

/// `values` has the bottom row first.
pub fn pfm(magic: &str, width: usize, height: usize, values: &[f32]) -> Vec<u8> {
    [format!("{magic}\n{width} {height}\n-1.0\n").into_bytes(), floats(values)].concat()
}

pub fn hdr(lines: &str, size: &str, pixels: &[u8]) -> Vec<u8> {
    [format!("#?RADIANCE\n{lines}\n{size}\n").as_bytes(), pixels].concat()
}

/// A texture as KTX2 describes it: a height, a depth or a number of layers of 0 means none.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub size: [u32; 3],
    pub layers: u32,
    pub faces: u32,
    pub levels: u32,
    pub channels: u32,
}

impl Shape {
    pub const FLAT: Self = Self { size: [5, 3, 0], layers: 0, faces: 1, levels: 1, channels: 4 };

    pub fn items(&self) -> usize {
        (self.layers.max(1) * self.faces) as usize
    }

    /// The values of one layer or face of a level.
    pub fn values(&self, level: u32) -> usize {
        (self.size.map(|side| (side >> level).max(1)).iter().product::<u32>() * self.channels)
            as usize
    }

    /// Each level's values.
    pub fn fill(&self) -> Vec<Vec<f32>> {
        let level = |level| {
            ramp(self.values(level) * self.items())
                .iter()
                .map(|value| value + level as f32)
                .collect()
        };
        (0..self.levels.max(1)).map(level).collect()
    }

    /// The same in the order of DDS: each layer with all its levels.
    pub fn by_layer(&self) -> Vec<f32> {
        let levels = self.fill();
        let part = |item: usize, level: &Vec<f32>| {
            level.chunks(level.len() / self.items()).nth(item).unwrap().to_vec()
        };
        (0..self.items())
            .flat_map(|item| levels.iter().flat_map(move |level| part(item, level)))
            .collect()
    }
}

/// An f32 texture with ACES primaries; `scheme` is 0 for plain, 2 for Zstandard and 3 for zlib.
pub fn ktx2(shape: Shape, scheme: u32, key_values: &[(&str, &str)]) -> Vec<u8> {
    let format = 97 + 3 * shape.channels;
    let mut basic = ktx2::dfd::Basic::from_format(ktx2::Format::new(format).unwrap()).unwrap().0;
    basic.color_primaries = Some(ktx2::ColorPrimaries::ACES);
    let block = ktx2::dfd::Block::Basic(basic).to_vec();
    let descriptor = [words(&[4 + block.len() as u32]), block].concat();
    let mut pairs = Vec::new();
    for (key, value) in key_values {
        pairs.extend(
            [words(&[(key.len() + value.len() + 2) as u32]), format!("{key}\0{value}\0").into()]
                .concat(),
        );
        pairs.resize(pairs.len().next_multiple_of(4), 0);
    }

    let start = 80 + 24 * shape.levels.max(1);
    let [width, height, depth] = shape.size;
    let (described, paired) = (descriptor.len() as u32, pairs.len() as u32);
    let mut file = [
        &ktx2::MAGIC[..],
        &words(&[format, 4, width, height, depth, shape.layers, shape.faces, shape.levels]),
    ]
    .concat();
    file.extend(words(&[scheme, start, described, start + described, paired, 0, 0, 0, 0]));
    let mut data = [descriptor, pairs].concat();
    for level in shape.fill() {
        let plain = floats(&level);
        let stored = match scheme {
            2 => zstd::encode_all(&plain[..], 1).unwrap(),
            3 => zlib(&plain),
            _ => plain.clone(),
        };
        file.extend(words(&[
            start + data.len() as u32,
            0,
            stored.len() as u32,
            0,
            plain.len() as u32,
            0,
        ]));
        data.extend(stored);
    }
    [file, data].concat()
}

fn zlib(bytes: &[u8]) -> Vec<u8> {
    let mut packed = vec![0; bytes.len() + 100];
    let length = libdeflater::Compressor::default().zlib_compress(bytes, &mut packed).unwrap();
    packed[..length].to_vec()
}

/// An f32 texture with the DX10 header, or with a legacy code.
pub fn dds(shape: Shape, legacy: bool) -> Vec<u8> {
    let [width, height, depth] = shape.size;
    let index = shape.channels as usize - 1;
    let mut header = [0; 31];
    header[..7].copy_from_slice(&[
        124,
        0x2_1007 | (depth.min(1) << 23),
        height.max(1),
        width,
        0,
        depth,
        shape.levels,
    ]);
    let code = if legacy { [114, 115, 0, 116][index] } else { u32::from_le_bytes(*b"DX10") };
    header[18..21].copy_from_slice(&[32, 4, code]);
    header[27] = if shape.faces == 6 { 0xfe00 } else { depth.min(1) << 21 };
    let dimension = 2 + height.min(1) + depth.min(1);
    let second = [
        [41, 16, 6, 2][index],
        dimension,
        if shape.faces == 6 { 4 } else { 0 },
        shape.layers.max(1),
        0,
    ];
    [
        b"DDS ".to_vec(),
        words(&header),
        words(if legacy { &[] } else { &second }),
        floats(&shape.by_layer()),
    ]
    .concat()
}

/// A picture of BC6H, whose `dxgi` code says whether it is signed.
pub fn dds_of_blocks([width, height]: [u32; 2], dxgi: u32, blocks: &[u8]) -> Vec<u8> {
    let plain = dds(Shape { size: [width, height, 0], channels: 1, ..Shape::FLAT }, false);
    [&with_word(&plain, 128, dxgi)[..148], blocks].concat()
}

pub type ExrLayer = Layer<AnyChannels<Levels<FlatSamples>>>;
pub type ExrImage = Image<Layers<AnyChannels<Levels<FlatSamples>>>>;

/// The values of the channel `name`.
pub fn plane(name: &str, count: usize) -> Vec<f32> {
    let offset = name.bytes().map(f32::from).sum::<f32>();
    ramp(count).iter().map(|value| value + offset).collect()
}

/// One part. A channel whose name is `id` holds integers.
pub fn exr_layer(
    name: &str,
    size: (usize, usize),
    channels: &[&str],
    encoding: Encoding,
    mipmapped: bool,
) -> ExrLayer {
    let channel = |&name: &&str| {
        let samples = |size: Vec2<usize>| match name {
            "id" => {
                FlatSamples::U32((0..size.area() as u32).map(|index| index << 20 | 1).collect())
            }
            _ => FlatSamples::F32(plane(name, size.area())),
        };
        let rounding_mode = exr::math::RoundingMode::Down;
        let level_data = exr::meta::mip_map_levels(rounding_mode, size.into())
            .map(|level| samples(level.1))
            .collect();
        AnyChannel::new(
            name,
            if mipmapped {
                Levels::Mip { rounding_mode, level_data }
            } else {
                Levels::Singular(samples(size.into()))
            },
        )
    };
    Layer::new(
        size,
        LayerAttributes::named(name),
        encoding,
        AnyChannels::sort(channels.iter().map(channel).collect()),
    )
}

pub fn scanlines(compression: Compression) -> Encoding {
    Encoding { compression, blocks: Blocks::ScanLines, line_order: LineOrder::Increasing }
}

pub fn tiles(compression: Compression) -> Encoding {
    Encoding { blocks: Blocks::Tiles(Vec2(16, 8)), ..scanlines(compression) }
}

pub fn exr_image(layers: Vec<ExrLayer>) -> ExrImage {
    Image::from_layers(ImageAttributes::with_size(layers[0].size), layers)
}

pub fn exr_bytes(image: &ExrImage) -> Vec<u8> {
    let mut bytes = Cursor::new(Vec::new());
    image.write().to_buffered(&mut bytes).unwrap();
    bytes.into_inner()
}

pub fn exr(size: (usize, usize), channels: &[&str], compression: Compression) -> Vec<u8> {
    exr_bytes(&exr_image(vec![exr_layer("main", size, channels, scanlines(compression), false)]))
}

pub fn read_exr(bytes: &[u8]) -> ExrImage {
    let reader =
        read().no_deep_data().all_resolution_levels().all_channels().all_layers().all_attributes();
    reader.pedantic().from_buffered(Cursor::new(bytes)).unwrap()
}

/// How an RGB picture of f32 lies in a TIFF file. Strips have 7 rows, and tiles are 16 x 16.
#[derive(Clone, Copy, Debug)]
pub struct TiffShape {
    pub size: [usize; 2],
    pub tiles: bool,
    pub planar: bool,
    pub big_endian: bool,
    /// The values of the tags of these names.
    pub compression: u32,
    pub predictor: u32,
}

impl TiffShape {
    pub const PLAIN: Self = Self {
        size: [3, 2],
        tiles: false,
        planar: false,
        big_endian: false,
        compression: 1,
        predictor: 1,
    };

    fn row(&self, samples: &[u32], step: usize) -> Vec<u8> {
        let before = |at: usize| at.checked_sub(step);
        if self.predictor == 3 {
            let planes =
                (0..4).flat_map(|byte| samples.iter().map(move |it| it.to_be_bytes()[byte]));
            let bytes: Vec<u8> = planes.collect();
            return (0..bytes.len())
                .map(|at| bytes[at].wrapping_sub(before(at).map_or(0, |at| bytes[at])))
                .collect();
        }
        let predicted = |at| before(at).filter(|_| self.predictor == 2).map_or(0, |at| samples[at]);
        (0..samples.len())
            .flat_map(|at| self.bytes(samples[at].wrapping_sub(predicted(at)), 4))
            .collect()
    }

    fn bytes(&self, value: u32, size: usize) -> Vec<u8> {
        if self.big_endian {
            value.to_be_bytes()[4 - size..].into()
        } else {
            value.to_le_bytes()[..size].into()
        }
    }
}

/// The directory comes first, so that no cut leaves a whole file.
pub fn tiff(shape: &TiffShape, pixels: &[f32]) -> Vec<u8> {
    let [width, height] = shape.size;
    let ([columns, rows], step) =
        (if shape.tiles { [16, 16] } else { [width, 7] }, if shape.planar { 1 } else { 3 });
    let mut chunks = Vec::new();
    for (plane, top) in
        (0..3 / step).flat_map(|plane| (0..height).step_by(rows).map(move |top| (plane, top)))
    {
        for left in (0..width).step_by(columns) {
            let row = |y: usize| {
                let sample = |at: usize| match left + at / step {
                    x if x < width && y < height => {
                        pixels[(y * width + x) * 3 + plane + at % step].to_bits()
                    }
                    _ => 0,
                };
                shape.row(&(0..columns * step).map(sample).collect::<Vec<_>>(), step)
            };
            let bottom = if shape.tiles { top + rows } else { height.min(top + rows) };
            let bytes: Vec<u8> = (top..bottom).flat_map(row).collect();
            chunks.push(match shape.compression {
                5 => weezl::encode::Encoder::with_tiff_size_switch(weezl::BitOrder::Msb, 8)
                    .encode(&bytes)
                    .unwrap(),
                8 => zlib(&bytes),
                _ => bytes,
            });
        }
    }
    const TABLES: usize = 200;
    let sizes: Vec<u32> = chunks.iter().map(|chunk| chunk.len() as u32).collect();
    let start =
        |index: usize| (TABLES + 8 * sizes.len()) as u32 + sizes[..index].iter().sum::<u32>();
    let offsets: Vec<u32> = (0..sizes.len()).map(start).collect();
    let [width, height, columns, rows] = [width, height, columns, rows].map(|it| it as u32);
    let mut shorts =
        vec![(256, width), (257, height), (258, 32), (259, shape.compression), (262, 2), (277, 3)];
    shorts.extend([(284, 1 + u32::from(shape.planar)), (317, shape.predictor), (339, 3)]);
    shorts.extend(if shape.tiles { vec![(322, columns), (323, rows)] } else { vec![(278, rows)] });
    let short = |&(tag, value)| (tag, 3, 1, [shape.bytes(value, 2), vec![0; 2]].concat());
    let mut entries: Vec<_> = shorts.iter().map(short).collect();
    let tables = [(&offsets, TABLES), (&sizes, TABLES + 4 * sizes.len())];
    for (tag, (table, at)) in
        if shape.tiles { [324, 325] } else { [273, 279] }.into_iter().zip(tables)
    {
        let value = if let [only] = table[..] { only } else { at as u32 };
        entries.push((tag, 4, table.len() as u32, shape.bytes(value, 4)));
    }
    entries.sort();
    let mut file = [
        if shape.big_endian { b"MM" } else { b"II" }.to_vec(),
        shape.bytes(42, 2),
        shape.bytes(8, 4),
    ]
    .concat();
    file.extend(shape.bytes(entries.len() as u32, 2));
    for (tag, kind, count, value) in entries {
        file.extend(
            [shape.bytes(tag, 2), shape.bytes(kind, 2), shape.bytes(count, 4), value].concat(),
        );
    }
    file.resize(TABLES, 0);
    file.extend(offsets.iter().chain(&sizes).flat_map(|&word| shape.bytes(word, 4)));
    [file, chunks.concat()].concat()
}

/// `bytes` with the first `old` replaced by `new`.
pub fn patched(bytes: &[u8], old: &[u8], new: &[u8]) -> Vec<u8> {
    let at = bytes.windows(old.len()).position(|window| window == old).expect("the bytes to patch");
    [&bytes[..at], new, &bytes[at + old.len()..]].concat()
}

/// `bytes` with the 32-bit word at `offset` replaced.
pub fn with_word(bytes: &[u8], offset: usize, word: u32) -> Vec<u8> {
    [&bytes[..offset], &word.to_le_bytes(), &bytes[offset + 4..]].concat()
}

/// One small file for each reader and codec.
pub fn one_of_each() -> Vec<(&'static str, Vec<u8>)> {
    let array = npy(1, "'<f4'", "False", "(2, 3)", &floats(&ramp(6)));
    let cube = Shape { size: [4, 4, 0], faces: 6, levels: 3, channels: 2, ..Shape::FLAT };
    let runs = [
        &[2, 2, 0, 8][..],
        &[136, 7, 3, 1, 2, 3, 133, 9, 136, 0, 136, 130],
        &[9, 8, 7, 129, 1, 1, 1, 7],
    ]
    .concat();
    let parts = ["a", "b"]
        .map(|name| exr_layer(name, (20, 9), &["R", "id"], tiles(Compression::RLE), true));
    let mut files = vec![
        ("safetensors", model(&[("a", &ramp(5)), ("b", &ramp(3))])),
        ("npz", zip(&[("a.npy", &array), ("b.npy", &array)], zip::CompressionMethod::Deflated)),
        ("npy", array),
        ("pfm", pfm("PF", 2, 2, &ramp(12))),
        ("hdr", hdr("FORMAT=32-bit_rle_rgbe\n", "-Y 2 +X 8", &runs)),
        ("dds", dds(cube, true)),
        ("dds", dds(Shape { size: [4, 2, 3], levels: 2, ..Shape::FLAT }, false)),
        ("exr", exr_bytes(&exr_image(parts.to_vec()))),
    ];
    // Its levels have as many bytes as those of 4 x 4 texels of one f32, and of 2 x 2.
    let blocks = ktx2(Shape { size: [4, 4, 0], levels: 2, channels: 1, ..Shape::FLAT }, 0, &[]);
    files.push(("ktx2", with_word(&with_word(&with_word(&blocks, 12, 143), 20, 8), 24, 7)));
    files.push(("dds", dds_of_blocks([5, 7], 96, &floats(&ramp(16)))));
    files.push(("dds", with_word(&dds(Shape { channels: 1, ..Shape::FLAT }, false), 128, 67)));
    files.extend([0, 2, 3].map(|scheme| ("ktx2", ktx2(cube, scheme, &[("key", "value")]))));
    let codecs = [
        Compression::Uncompressed,
        Compression::ZIP16,
        Compression::PIZ,
        Compression::PXR24,
        Compression::DWAA(None),
    ];
    files.extend(codecs.map(|codec| ("exr", exr((40, 20), &["B", "G", "R"], codec))));
    for (compression, predictor, tiles) in [(1, 1, false), (5, 2, true), (8, 3, false)] {
        let shape = TiffShape {
            size: [5, 9],
            tiles,
            planar: tiles,
            compression,
            predictor,
            ..TiffShape::PLAIN
        };
        files.push(("tiff", tiff(&shape, &ramp(135))));
    }
    // A cut through the last number would leave a whole table, so that has one digit.
    let table = "TITLE \"a\"\nLUT_3D_SIZE 2\nDOMAIN_MAX 1 1 1 # b\n".to_owned()
        + &"\n0.25 -1e-3 1".repeat(8);
    files.push(("cube", table.into()));
    files
}
