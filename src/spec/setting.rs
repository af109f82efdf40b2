//! The table of a job's settings. The command makes its flags and their help from this table, and
//! Python its keywords, so a new flag is a row here and an arm of `Job::set`.

use super::named_enum;
use Takes::{List, One, Optional, Repeated, Switch};

/// What follows a setting's flag. The text is the value's name in the help.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Takes {
    /// Nothing: the flag turns something on.
    Switch,
    /// One value.
    One(&'static str),
    /// Nothing, or one value after an equals sign.
    Optional(&'static str),
    /// One value, and the flag may be given again.
    Repeated(&'static str),
    /// Values with commas between them.
    List(&'static str),
}

/// Each row has a setting's help, its name, and what it takes. The help's first sentence must fit
/// beside the flag in `-h`. The rows stand under their headings in `--help`.
macro_rules! settings {
    ($($heading:literal {
        $($(#[doc = $help:literal])+ $variant:ident = $name:literal, $takes:expr;)+
    })+) => {
        named_enum! {
            /// A setting of a job, which an error or a warning can name. Its name is its flag's,
            /// without the dashes in front. [`Error::spelled`](super::Error::spelled) has an example.
            pub enum Setting ("setting") {
                $($($(#[doc = $help])+ $variant = $name,)+)+
            }
        }

        impl Setting {
            /// What follows its flag.
            pub fn takes(self) -> Takes {
                match self { $($(Self::$variant => $takes,)+)+ }
            }

            /// What it does, in a few sentences.
            pub fn help(self) -> &'static str {
                match self { $($(Self::$variant => concat!($($help),+).trim_start(),)+)+ }
            }

            #[cfg(feature = "cli")]
            pub(crate) fn heading(self) -> &'static str {
                match self { $($(Self::$variant)|+ => $heading,)+ }
            }
        }
    };
}

settings! {
    "Values" {
        /// The format of the results, by default f16. A raw output's extension, or an output that
        /// can hold only one format, sets another default.
        To = "to", One("FORMAT");
        /// The format of raw input (.raw, .bin, -). Also that of NumPy arrays of bare bytes.
        From = "from", One("FORMAT");
        /// The shape of raw input, the slowest axis first, such as 1025,1025 for a height map.
        Shape = "shape", List("AXES");
        /// Leave these tensors or channels as they are. It takes a name or a glob, also of a part,
        /// and is repeatable.
        Keep = "keep", Repeated("GLOB");
        /// Also round what would stay wide or be refused. That is data which the format would ruin,
        /// and the tensors that a model's author kept wide.
        ConvertAll = "convert-all", Switch;
    }
    "Models" {
        /// Turn scaled weights into plain floats. Each code is multiplied by its scale, and the
        /// scales are removed.
        Dequantize = "dequantize", Switch;
        /// Store linear layers as codes and scales. The other tensors keep their types, unless a
        /// format for the results is given.
        Quantize = "quantize", One("SCHEME");
        /// How a block's scale is chosen. The default is up for mxfp8, even for mxfp4, and search
        /// for nvfp4.
        ScaleRule = "scale-rule", One("RULE");
        /// The weights to quantise, in place of the known linear layers. It is repeatable.
        Only = "only", Repeated("GLOB");
        /// The program that is to load a quantised folder. A model that it is not known to load is
        /// refused. The default is transformers.
        Loader = "loader", One("LOADER");
    }
    "Images" {
        /// Take one part of an OpenEXR file, or one tensor.
        Part = "part", One("NAME|INDEX");
        /// Take these channels. In a texture they become R, G, B and A in this order.
        Channels = "channels", List("NAMES");
        /// Take one mip level; 0 is the largest.
        Level = "level", One("INDEX");
        /// Take one layer, cube face or depth slice, from 0.
        Layer = "layer", One("INDEX");
        /// Turn each picture upside down.
        Flip = "flip", Switch;
        /// Take the values as they lie in the file. Its orientation, swizzle and alpha mode are not
        /// applied, and a colour space that the output cannot state is dropped.
        AsStored = "as-stored", Switch;
        /// Multiply the colour by 2^STOPS, a whole number. That is exact.
        Exposure = "exposure", One("STOPS");
        /// Lower every value of the colour that is above MAX to MAX. It comes after the exposure.
        Clamp = "clamp", One("MAX");
        /// Draw the image with overflow in red, underflow in cyan and NaN in yellow.
        LossMap = "loss-map", One("PNG");
        /// Draw the decoded result: a cube as a cross, layers as a sheet, and the levels beside them.
        Preview = "preview", One("PNG");
        /// The most memory that one image may need, such as 512M or 64G. The default is 16G, or what
        /// the machine or its container has if that is less.
        MaxMemory = "max-memory", One("SIZE");
    }
    "Textures" {
        /// Give each picture this size. A width alone keeps the aspect.
        Resize = "resize", One("WxH");
        /// Make a cube of a panorama, a cross or a strip. It also joins six faces. The default side
        /// is the faces' own, or the power of two at or below a quarter of the panorama's width.
        Cube = "cube", Optional("SIDE");
        /// How the picture that becomes a cube is laid out. By default its shape decides.
        Projection = "projection", One("PROJECTION");
        /// Make every smaller level anew. Each is the mean of the level above.
        Mips = "mips", Switch;
        /// Make a cube whose levels light rough surfaces. Each is blurred as the engine expects, by
        /// default for gltf, of which bevy is another name. The default side is 256.
        Specular = "specular", Optional("ENGINE");
        /// Make a cube of the diffuse light. It has one level, and the default side is 32.
        Diffuse = "diffuse", Switch;
    }
    "Output" {
        /// The output's extension, and so its file format. In a batch the default is the input's,
        /// and exr for .hdr.
        Ext = "ext", One("EXT");
        /// The compression of OpenEXR output. The default is the input's if that is lossless, and
        /// zip if not.
        Compression = "compression", One("COMPRESSION");
        /// Compress KTX2 output with Zstandard, at a level from 1 to 22.
        Zstd = "zstd", One("LEVEL");
        /// Compare every value with the CPU reference. That happens before the output is put in
        /// place.
        Verify = "verify", Switch;
        /// Write nothing if one of these happens. The command then exits with 3.
        FailOn = "fail-on", List("LOSSES");
        /// Replace the output even if it is read-only. The command also needs this to replace a file
        /// that has an input's folder and extension.
        Force = "force", Switch;
    }
    // The command declares these flags itself. They are here so that messages can name them.
    "" {
        /// What becomes of a value that is too large.
        Overflow = "overflow", One("OVERFLOW");
        /// What becomes of a NaN.
        Nan = "nan", One("NAN");
        /// The output folder of a batch.
        OutDir = "out-dir", One("DIR");
        /// Whether the inputs become the layers of one texture.
        Array = "array", Switch;
    }
}

impl Setting {
    /// The command's spelling, such as `--flip` or `--keep 'View Layer.Z'`, quoted so that it can be
    /// pasted into a shell. It is the one that `Display` uses for errors and warnings.
    pub fn flag(self, value: Option<&str>) -> String {
        let Some(value) = value else { return format!("--{self}") };
        // After a space, an optional value would be taken for a path, and `-x` for another flag.
        let joined = matches!(self.takes(), Optional(_)) || value.starts_with('-');
        #[cfg(feature = "files")]
        let value = quoted(value);
        format!("--{self}{}{value}", if joined { '=' } else { ' ' })
    }
}

/// `text` as one word of a POSIX shell, which runs nothing.
#[cfg(feature = "files")]
pub(crate) fn quoted(text: &str) -> String {
    // Quoting refuses only a NUL, and `Printable` has escaped that.
    shlex::try_quote(&super::Printable(text).to_string()).map(String::from).unwrap_or_default()
}
