//! Which channel of the source goes where in the output, and what it is rounded to.

use crate::spec::notice::NoticeKind;
use crate::spec::{
    Bc6hGrid, Encoding, Error, Format, Message, Options, Packing, Result, Setting, message,
};
use crate::texture::channels::{alpha, colour, is_alpha};
use crate::texture::{Alpha, Channel, Context, Extent, Image, RGBA, Sample};

/// The longest side of a texture that every desktop GPU loads.
const LARGEST_PORTABLE_SIDE: u32 = 16384;

/// Where an output channel's values come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    Channel(usize),
    Zero,
    One,
}

impl Origin {
    pub fn channel(&self) -> Option<usize> {
        if let Self::Channel(channel) = *self { Some(channel) } else { None }
    }
}

/// One image of the output, and how it comes from the source's image of the same index.
pub(crate) struct OutputImage {
    pub image: Image,
    /// An origin for each channel of the output, or for red, green and blue if they are packed.
    pub origins: Vec<Origin>,
    /// For each channel of the source, the format that it is rounded to. `None` is a copy.
    pub formats: Vec<Option<Format>>,
    /// For each channel of the source, whether it is colour, as opposed to data.
    pub is_colour: Vec<bool>,
    /// The source's channel of alpha, if it has one beside others.
    pub alpha: Option<usize>,
}

impl OutputImage {
    /// An output whose channels come from these `origins`. Unless they are packed, the channels of
    /// `input` are rounded to these `formats`.
    pub fn new(
        context: &mut Context<'_>,
        input: &Image,
        origins: Vec<Origin>,
        formats: Vec<Option<Format>>,
    ) -> Result<Self> {
        let longest = input.levels[0].width.max(input.levels[0].height);
        if context.is_texture && longest > LARGEST_PORTABLE_SIDE {
            let warning = message!(
                "its side of {longest} is above {LARGEST_PORTABLE_SIDE}, which is the most that Direct3D, \
                 Metal and most other drivers load: shrink it with ",
                resizing(input)
            );
            context.notices.warn(NoticeKind::Compatibility, warning);
        }
        match (context.to.format(), context.to.packing()) {
            (Some(to), _) => Ok(Self::of_floats(context, input, origins, formats, to)),
            (_, Some(packing)) => Self::packed(context, input, origins, packing),
            _ => Err(Error::usage(format!("a picture cannot be stored as {}", context.to))),
        }
    }

    fn of_floats(
        context: &Context<'_>,
        input: &Image,
        origins: Vec<Origin>,
        formats: Vec<Option<Format>>,
        to: Format,
    ) -> Self {
        let result = |(index, origin): (usize, &Origin)| match *origin {
            Origin::Channel(at) => {
                let channel = input.channels[at].clone();
                Channel { sample: formats[at].map_or(channel.sample, Sample::Float), ..channel }
            }
            Origin::Zero | Origin::One => Channel::new(RGBA[index], Sample::Float(to), index),
        };
        let channels = origins.iter().enumerate().map(result).collect();
        let mut image = Image { channels, ..input.clone() };

        let options = context.wanted.options;
        let is_copy = Options::default().method(options.method) == options;
        let changes = |(channel, format): (&Channel, &Option<Format>)| {
            format.is_some() && !(is_copy && channel.sample.format() == *format)
        };
        image.edits.values |= input.channels.iter().zip(&formats).any(changes);

        let is_alpha = |channel: &usize| is_alpha(&input.channels[*channel].name);
        if matches!(origins.get(3), Some(Origin::Channel(fourth)) if !is_alpha(fourth)) {
            image.meaning.alpha = Alpha::Unstated;
        }
        Self {
            image,
            origins,
            formats,
            is_colour: colour(&input.channels),
            alpha: alpha(&input.channels),
        }
    }

    /// Red, green and blue become the one channel of the output, and any alpha is dropped.
    fn packed(
        context: &mut Context<'_>,
        input: &Image,
        mut origins: Vec<Origin>,
        packing: Packing,
    ) -> Result<Self> {
        let alpha = origins.get(3).and_then(Origin::channel);
        let alpha = alpha.filter(|_| input.meaning.alpha != Alpha::Opaque);
        origins.resize(Packing::CHANNELS, Origin::Zero);
        for channel in origins.iter().filter_map(Origin::channel) {
            input.channels[channel].refuse_ids(Setting::To.with(packing))?;
        }
        let texel = vec![Channel::new("RGB", Sample::Packed(packing), 0)];
        let mut image = Image { channels: texel, ..input.clone() };
        (image.meaning.alpha, image.edits.values, image.edits.padding) = (Alpha::Unstated, true, 0);
        if packing.encoding() == Encoding::Bc6h {
            check_block_shape(context, &image)?;
        }
        // BC6H is made of halves. Packed colour is rounded a texel at a time, and not by channel.
        let by_channel = |channel| {
            let is_used = origins.contains(&Origin::Channel(channel));
            (packing.encoding() == Encoding::Bc6h && is_used).then_some(Bc6hGrid::FORMAT)
        };
        let formats = (0..input.channels.len()).map(by_channel).collect();
        Ok(Self { image, origins, formats, is_colour: colour(&input.channels), alpha })
    }

    /// The name of the part that packed channels of `input` make up.
    pub fn packed_name(&self, input: &Image) -> String {
        let names: Vec<&str> =
            self.used_channels().iter().map(|&at| &*input.channels[at].name).collect();
        if names == RGBA[..3] { names.concat() } else { names.join(",") }
    }

    /// The channels of the source that are in the output, each once.
    pub fn used_channels(&self) -> Vec<usize> {
        let mut used: Vec<usize> = self.origins.iter().filter_map(Origin::channel).collect();
        used.dedup();
        used
    }
}

/// Checks that `image` can be made of blocks, and warns if an engine would not load those.
fn check_block_shape(context: &mut Context<'_>, image: &Image) -> Result<()> {
    let Extent { width, height, .. } = image.levels[0];
    if image.dimensions == 1 {
        return context.refuse("is a 1D texture, which bc6h cannot hold");
    }
    if !(width | height).is_multiple_of(image.block_side()) {
        let resize = message!("resize it with ", resizing(image), ", or ");
        let warning = message!(
            "its size of {width} x {height} is no multiple of 4, and wgpu and Direct3D refuse such a \
             bc6h texture: ",
            if image.meaning.is_colour_table { Message::default() } else { resize },
            "pass ",
            Setting::To.with(Packing::Rgb9e5)
        );
        context.notices.warn(NoticeKind::Compatibility, warning);
    }
    Ok(())
}

/// The setting that gives `image` another size.
fn resizing(image: &Image) -> Message {
    if image.faces == 6 { Setting::Cube.with("SIDE") } else { Setting::Resize.into() }
}
