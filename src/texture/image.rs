//! The description of a picture or a texture, whatever its file format.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

use super::Meaning;
use crate::spec::filter::{Size, level_sizes};
use crate::spec::{Encoding, Error, Format, Message, Packing, Result, Setting, message};

const MAX_SIDE: u64 = crate::spec::MAX_SIDE as u64;

pub(crate) const FACE_NAMES: [&str; 6] = ["+X", "-X", "+Y", "-Y", "+Z", "-Z"];

pub(crate) const RGBA: [&str; 4] = ["R", "G", "B", "A"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sample {
    Float(Format),
    /// OpenEXR's 32-bit integer.
    Uint,
    /// A whole colour, or a block of colours. An image of these has only one channel.
    Packed(Packing),
    /// A block of signed BC6H, which is read and not written.
    SignedBlock,
}

impl Sample {
    /// The format of a plain float.
    pub fn format(self) -> Option<Format> {
        self.encoding()?.format()
    }

    /// The encoding, unless the sample is an integer. Signed blocks have the layout of unsigned
    /// ones.
    fn encoding(self) -> Option<Encoding> {
        match self {
            Self::Float(format) => Some(format.into()),
            Self::Uint => None,
            Self::Packed(packing) => Some(packing.into()),
            Self::SignedBlock => Some(Packing::Bc6h.into()),
        }
    }

    pub fn size(self) -> usize {
        self.encoding().map_or(size_of::<u32>(), |encoding| encoding.block().bytes)
    }

    /// The side, in pixels, of the square that one sample covers.
    pub fn block_side(self) -> u32 {
        self.encoding().map_or(1, |encoding| encoding.block().extent[0] as u32)
    }

    /// For packed colour and blocks, a format that holds red, green and blue exactly.
    pub fn decoded_format(self) -> Option<Format> {
        match self.encoding()? {
            Encoding::Bc6h => Some(Format::F16),
            Encoding::Colour(_) => Some(Format::F32),
            Encoding::Float(_) | Encoding::Scaled(_) => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Float(format) => format.name(),
            Self::Uint => "u32",
            Self::Packed(packing) => packing.name(),
            Self::SignedBlock => "bc6h-signed",
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Channel {
    pub name: String,
    pub sample: Sample,
    /// The name of the channel's type in the file. A step can make `sample` wider than that.
    pub dtype: &'static str,
    /// Whether the channel's floats are the bits of Cryptomatte IDs, or their coverage.
    pub holds_ids: bool,
    /// Whether this is a band of a grey TIFF, which is data even under the name of a colour.
    pub is_band: bool,
    /// The index among the file's channels.
    pub index: usize,
}

impl Channel {
    pub fn new(name: &str, sample: Sample, index: usize) -> Self {
        Self {
            name: name.into(),
            sample,
            dtype: sample.name(),
            holds_ids: false,
            is_band: false,
            index,
        }
    }

    /// Refuses a channel of IDs, which `setting` would treat as colour.
    pub fn refuse_ids(&self, setting: impl Into<Message>) -> Result<()> {
        let name = &self.name;
        match self.holds_ids || self.sample == Sample::Uint {
            false => Ok(()),
            true => Err(Error::unsupported(message!(
                "the channel {name} holds IDs, which ",
                setting.into(),
                " would destroy: leave it out with ",
                Setting::Channels
            ))),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Extent {
    pub width: u32,
    pub height: u32,
    pub depth: u32,
}

impl Extent {
    pub fn new(width: u64, height: u64, depth: u64) -> Result<Self> {
        if [width, height, depth].iter().all(|side| (1..=MAX_SIDE).contains(side)) {
            return Ok(Self { width: width as u32, height: height as u32, depth: depth as u32 });
        }
        let depth = if depth == 1 { String::new() } else { format!(" x {depth}") };
        Err(Error::damaged(format!(
            "its size of {width} x {height}{depth} is not allowed: a side has 1 to {MAX_SIDE} pixels"
        )))
    }

    /// This and each smaller level of a texture, down to one pixel.
    pub fn mip_chain(self) -> Vec<Self> {
        let sizes = level_sizes(self.size()).into_iter().map(|size| size.map(|side| side as u32));
        sizes.map(|[width, height, depth]| Self { width, height, depth }).collect()
    }

    pub fn size(self) -> Size {
        [self.width, self.height, self.depth].map(|side| side as usize)
    }

    pub fn area(self) -> u64 {
        u64::from(self.width) * u64::from(self.height)
    }
}

/// A rectangle, from the top left of the stored pixels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Window {
    pub x: i64,
    pub y: i64,
    pub width: u64,
    pub height: u64,
}

impl Window {
    pub fn of(extent: Extent) -> Self {
        Self { x: 0, y: 0, width: extent.width.into(), height: extent.height.into() }
    }

    pub fn intersect(self, other: Self) -> Self {
        let axis = |a: i64, a_size: u64, b: i64, b_size: u64| {
            let (start, end) = (a.max(b), (a + a_size as i64).min(b + b_size as i64));
            (start, (end - start).max(0) as u64)
        };
        let (x, width) = axis(self.x, self.width, other.x, other.width);
        let (y, height) = axis(self.y, self.height, other.y, other.height);
        Self { x, y, width, height }
    }

    pub fn area(self) -> u64 {
        self.width * self.height
    }
}

/// What the steps have done to an image, which makes some of its metadata false.
#[derive(Clone, Copy, Default)]
pub(crate) struct Edits {
    /// The one level that was taken.
    pub level: Option<usize>,
    /// One 2D image was taken.
    pub layer: bool,
    /// Channels were moved or left out.
    pub channels: bool,
    /// Each picture was turned or mirrored.
    pub flip: bool,
    /// The image was given another size.
    pub size: bool,
    /// The image was made a cube.
    pub cube: bool,
    /// The smaller levels were made anew.
    pub levels: bool,
    /// The pixels are means of the input's pixels.
    pub means: bool,
    /// The number of channels, after the input's own, that hold colour times alpha.
    pub weighed: usize,
    /// The bits of the values can differ from the input's.
    pub values: bool,
    /// The pixels of zeros that fill the display window, and so are no values of the input.
    pub padding: u64,
}

/// A picture or a texture; or one part of an OpenEXR file.
#[derive(Clone)]
pub(crate) struct Image {
    pub name: Option<String>,
    /// The image's name in messages, if its file has several images.
    pub part: Option<String>,
    /// Why the image cannot be read, in a file whose other parts can.
    pub refusal: Option<String>,
    pub channels: Vec<Channel>,
    /// The size of each level, largest first. An OpenEXR ripmap lists its levels row by row, with
    /// `rip_columns` in a row.
    pub levels: Vec<Extent>,
    pub rip_columns: Option<usize>,
    /// 1, 2 or 3.
    pub dimensions: u32,
    /// The layers of an array, which may have only one. `None` if the image is not an array.
    pub layers: Option<u32>,
    /// 6 for a cube, else 1.
    pub faces: u32,
    /// The display window, if it differs from the stored pixels.
    pub display: Option<Window>,
    /// The rows that are decoded together.
    pub block_rows: u32,
    /// The bytes that are read for a row, where a step has left some of them out.
    pub input_row: u64,
    pub meaning: Meaning,
    /// What the input says in its own format's terms, kept for an output in that same format.
    pub extras: Option<Arc<dyn Any + Send + Sync>>,
    pub edits: Edits,
}

impl Image {
    /// A plain 2D picture.
    pub fn new(names: &[&str], format: Format, extent: Extent) -> Self {
        Self::of(names, Sample::Float(format), extent)
    }

    /// A 2D texture.
    pub fn of_texels(sample: Sample, channels: usize, extent: Extent) -> Self {
        Self::of(&RGBA[..channels], sample, extent)
    }

    /// What each channel of a texture holds, and how many there are.
    pub fn texel(&self) -> (Sample, usize) {
        (self.channels[0].sample, self.channels.len())
    }

    fn of(names: &[&str], sample: Sample, extent: Extent) -> Self {
        let channel = |(index, &name): (usize, &&str)| Channel::new(name, sample, index);
        Self {
            name: None,
            part: None,
            refusal: None,
            channels: names.iter().enumerate().map(channel).collect(),
            levels: vec![extent],
            rip_columns: None,
            dimensions: 2,
            layers: None,
            faces: 1,
            display: None,
            block_rows: 1,
            input_row: 0,
            meaning: Meaning::default(),
            extras: None,
            edits: Edits::default(),
        }
    }

    /// Sets a texture's levels and layers, and refuses counts that are too high.
    pub fn with_counts(self, levels: u32, layers: Option<u32>) -> Result<Self> {
        let mut chain = self.levels[0].mip_chain();
        if levels as usize > chain.len() {
            let most = chain.len();
            return Err(Error::damaged(format!(
                "claims {levels} levels, and its size allows {most}"
            )));
        }
        if let Some(layers) = layers.filter(|&layers| u64::from(layers) > MAX_SIDE) {
            return Err(Error::damaged(format!(
                "claims {layers} layers, and the limit is {MAX_SIDE}"
            )));
        }
        chain.truncate(levels.max(1) as usize);
        Ok(Self { levels: chain, layers, ..self })
    }

    /// The `extras`, if they are those of the file format whose type is `T`.
    pub fn extras<T: Any>(&self) -> Option<&T> {
        self.extras.as_ref()?.downcast_ref()
    }

    /// What messages and reports call a channel: `part/channel` if its file has several parts.
    pub fn name_of(&self, channel: &str) -> String {
        self.part.as_ref().map_or_else(|| channel.into(), |part| format!("{part}/{channel}"))
    }

    /// Makes an error say which part it is about.
    pub fn name_part_in(&self, error: Error) -> Error {
        self.part.as_deref().into_iter().fold(error, Error::within)
    }

    /// All that the layers of one texture must have in common, in words.
    pub fn shape_in_words(&self) -> String {
        let Extent { width, height, .. } = self.levels[0];
        let channel = |channel: &Channel| format!("{} ({})", channel.name, channel.dtype);
        let mut words = vec![format!("{width} x {height}")];
        words.extend((self.slices(0) > 1).then(|| format!("{} images", self.slices(0))));
        words.extend((self.levels.len() > 1).then(|| format!("{} levels", self.levels.len())));
        words.extend(self.channels.iter().map(channel));
        words.join(", ")
    }

    /// Layers times faces.
    pub fn items(&self) -> u64 {
        u64::from(self.layers.unwrap_or(1)) * u64::from(self.faces)
    }

    /// The 2D images of a level: by layer, then face, then depth.
    pub fn slices(&self, level: usize) -> u64 {
        self.items() * u64::from(self.levels[level].depth)
    }

    /// The rows of level 0, in all its slices.
    pub fn all_rows(&self) -> u64 {
        u64::from(self.levels[0].height).saturating_mul(self.slices(0))
    }

    /// The pixels along a side of one stored element: 4 for blocks, and otherwise 1.
    pub fn block_side(&self) -> u32 {
        self.channels.first().map_or(1, |channel| channel.sample.block_side())
    }

    /// A level's size in stored elements, which are pixels or blocks.
    pub fn stored(&self, level: usize) -> Extent {
        let (Extent { width, height, depth }, side) = (self.levels[level], self.block_side());
        Extent { width: width.div_ceil(side), height: height.div_ceil(side), depth }
    }

    /// The rows of stored elements that hold these rows of pixels.
    pub fn stored_rows(&self, rows: Range<u32>) -> Range<u32> {
        rows.start / self.block_side()..rows.end.div_ceil(self.block_side())
    }

    /// The bytes of one stored row.
    pub fn row_bytes(&self, level: usize) -> u64 {
        u64::from(self.stored(level).width) * self.pixel_bytes()
    }

    /// The bytes of one stored pixel.
    pub fn pixel_bytes(&self) -> u64 {
        self.channels.iter().map(|channel| channel.sample.size() as u64).sum()
    }

    /// The bytes that reading a row of a level brings into memory.
    pub fn row_cost(&self, level: usize) -> u64 {
        self.input_row.max(self.row_bytes(level))
    }

    /// The bytes of one 2D image of a level.
    pub fn slice_bytes(&self, level: usize) -> u64 {
        self.stored(level).area().saturating_mul(self.pixel_bytes())
    }

    /// Where `rows` of `surface` lie in its level, if that is interleaved and has no gaps.
    pub fn byte_range(
        &self,
        Surface { level, slice, .. }: Surface,
        rows: Range<u32>,
    ) -> Range<usize> {
        let at = |y: u32| slice * self.slice_bytes(level) + u64::from(y) * self.row_bytes(level);
        let rows = self.stored_rows(rows);
        at(rows.start) as usize..at(rows.end) as usize
    }

    /// Each layer or face with all its levels, which is the order that lets the steps hold least.
    pub fn surfaces_by_item(&self) -> impl Iterator<Item = Surface> + Send {
        let levels = self.levels.len() as u64;
        (0..self.items() * levels).flat_map(move |index| {
            let (item, level) = (index / levels, (index % levels) as usize);
            let depth = u64::from(self.levels[level].depth);
            (item * depth..(item + 1) * depth).map(move |slice| Surface { image: 0, level, slice })
        })
    }

    pub fn level_bytes(&self, level: usize) -> u64 {
        self.slice_bytes(level).saturating_mul(self.slices(level))
    }

    pub fn bytes(&self) -> u64 {
        (0..self.levels.len()).map(|level| self.level_bytes(level)).fold(0, u64::saturating_add)
    }
}

/// One 2D image in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Surface {
    pub image: usize,
    pub level: usize,
    pub slice: u64,
}

impl Surface {
    pub const FIRST: Self = Self { image: 0, level: 0, slice: 0 };
}
