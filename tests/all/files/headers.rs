//! OpenEXR files with any attributes at all, built and taken apart byte by byte.

use super::build::floats;

/// A name, a type and a value.
pub type Attribute = (&'static str, &'static str, Vec<u8>);

pub const AP1: [f32; 8] = [0.713, 0.293, 0.165, 0.83, 0.128, 0.044, 0.32168, 0.33767];

pub fn text(name: &'static str, value: &str) -> Attribute {
    (name, "string", value.into())
}

pub fn integers(values: &[i32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

/// One column of two uncompressed f32 pixels. The channels are given in the order of their names,
/// each with its upper value, and the lower is one more. The attributes replace the usual ones.
pub struct Part<'a>(pub &'a [(&'a str, f32)], pub &'a [Attribute]);

impl Part<'_> {
    fn header(&self, multipart: bool) -> Vec<u8> {
        let channel =
            |(name, _): &(&str, f32)| [name.as_bytes(), &[0], &integers(&[2, 0, 1, 1])].concat();
        let mut usual = vec![
            ("channels", "chlist", self.0.iter().flat_map(channel).chain([0]).collect()),
            ("compression", "compression", vec![0]),
            ("dataWindow", "box2i", integers(&[0, 0, 0, 1])),
            ("displayWindow", "box2i", integers(&[0, 0, 0, 1])),
            ("lineOrder", "lineOrder", vec![0]),
            ("pixelAspectRatio", "float", floats(&[1.0])),
            ("screenWindowCenter", "v2f", floats(&[0.0; 2])),
            ("screenWindowWidth", "float", floats(&[1.0])),
        ];
        if multipart {
            usual.extend([text("type", "scanlineimage"), ("chunkCount", "int", integers(&[2]))]);
        }
        usual.retain(|usual| self.1.iter().all(|given| given.0 != usual.0));
        let bytes = |(name, kind, value): &Attribute| {
            [format!("{name}\0{kind}\0").as_bytes(), &integers(&[value.len() as i32]), value]
                .concat()
        };
        usual.iter().chain(self.1).flat_map(bytes).chain([0]).collect()
    }
}

/// A file of these parts. Unless it is `closed`, its tables hold zeros.
pub fn file(parts: &[Part<'_>], closed: bool) -> Vec<u8> {
    let multipart = parts.len() > 1;
    let mut file = integers(&[20_000_630, if multipart { 0x1002 } else { 2 }]);
    file.extend(parts.iter().flat_map(|part| part.header(multipart)).chain(multipart.then_some(0)));
    let (start, mut blocks) = (file.len() + 16 * parts.len(), Vec::new());
    for (index, Part(channels, _)) in (0..).zip(parts) {
        for y in 0..2 {
            file.extend((if closed { (start + blocks.len()) as u64 } else { 0 }).to_le_bytes());
            let label = [index, y, 4 * channels.len() as i32];
            blocks.extend(integers(&label[usize::from(!multipart)..]));
            blocks.extend(channels.iter().flat_map(|channel| (channel.1 + y as f32).to_le_bytes()));
        }
    }
    [file, blocks].concat()
}

pub const RGB: [(&str, f32); 3] = [("B", 30.0), ("G", 20.0), ("R", 10.0)];

pub fn rgb(attributes: &[Attribute]) -> Vec<u8> {
    file(&[Part(&RGB, attributes)], true)
}

/// The value of the first attribute of this name.
pub fn attribute<'a>(file: &'a [u8], name: &str) -> Option<&'a [u8]> {
    let name = format!("{name}\0");
    let rest = &file[file.windows(name.len()).position(|at| at == name.as_bytes())? + name.len()..];
    let (size, value) = rest[rest.iter().position(|&byte| byte == 0)? + 1..].split_first_chunk()?;
    value.get(..u32::from_le_bytes(*size) as usize)
}
