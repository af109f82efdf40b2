//! Sets a job's settings from text, as the command's flags and Python's keywords give them.

use std::ffi::OsStr;

use super::job::{ExrCompression, Job, Loader, Loss};
use crate::spec::{
    Error, Format, Packing, Projection, Result, ScaleRule, Scheme, Setting, Specular,
};

impl Job {
    /// Sets `setting` from the text that its flag takes, for a program that has flags or keywords of
    /// its own. A switch takes `true` or `false`, and so does a flag whose value is optional. A
    /// list takes one item in each call.
    ///
    /// ```
    /// use halfpipe::Setting;
    /// use halfpipe::files::Job;
    ///
    /// let job = Job::default().set(Setting::Mips, "true")?.set("resize".parse()?, "512x256")?;
    /// assert!(job.set(Setting::MaxMemory, "plenty").is_err());
    /// # Ok::<(), halfpipe::Error>(())
    /// ```
    pub fn set(mut self, setting: Setting, value: impl AsRef<OsStr>) -> Result<Self> {
        let (path, text) = (value.as_ref(), &*value.as_ref().to_string_lossy());
        Ok(match setting {
            Setting::To => self.encoding(text.parse()?),
            Setting::From => self.from(text.parse()?),
            Setting::Shape => {
                self.shape.get_or_insert_default().push(parse(text)?);
                self
            }
            Setting::Keep => self.keep(text),
            Setting::ConvertAll => self.convert_all(parse(text)?),
            Setting::Dequantize => self.dequantize(parse(text)?),
            Setting::Quantize => self.quantize(text.parse()?),
            Setting::ScaleRule => self.scale_rule(text.parse()?),
            Setting::Only => self.only(text),
            Setting::Loader => self.loader(text.parse()?),
            Setting::Part => self.part(text),
            Setting::Channels => {
                self.channels.push(text.into());
                self
            }
            Setting::Level => self.level(parse(text)?),
            Setting::Layer => self.layer(parse(text)?),
            Setting::Flip => self.flip(parse(text)?),
            Setting::AsStored => self.as_stored(parse(text)?),
            Setting::Exposure => self.exposure(parse(text)?),
            Setting::Clamp => self.clamp(parse(text)?),
            Setting::LossMap => self.loss_map(path),
            Setting::Preview => self.preview(path),
            Setting::MaxMemory => self.max_memory(parse_bytes(text)?),
            Setting::Resize => {
                parse_size(text).map(|(width, height)| self.resize(width, height))?
            }
            Setting::Cube if text == "false" => self,
            Setting::Cube if text == "true" => self.cube(None),
            Setting::Cube => self.cube(Some(parse(text)?)),
            Setting::Projection => self.projection(text.parse()?),
            Setting::Mips => self.mips(parse(text)?),
            Setting::Specular if text == "false" => self,
            Setting::Specular if text == "true" => self.specular(Specular::default()),
            Setting::Specular => self.specular(text.parse()?),
            Setting::Diffuse => self.diffuse(parse(text)?),
            Setting::Ext => self.extension(text.trim_start_matches('.'))?,
            Setting::Compression => self.compression(text.parse()?),
            Setting::Zstd => self.zstd(parse(text)?),
            Setting::Verify => self.verify(parse(text)?),
            Setting::Force => self.force(parse(text)?),
            Setting::FailOn => self.fail_on(text.parse()?),
            Setting::Overflow | Setting::Nan | Setting::OutDir | Setting::Array => {
                return Err(Error::usage("this belongs to the options, the input or the output"));
            }
        })
    }

    /// The names among which a setting chooses, for help and completions.
    pub fn names_for(setting: Setting) -> Vec<&'static str> {
        match setting {
            Setting::To => [Format::NAMES, Packing::NAMES].concat(),
            Setting::From => Format::NAMES.to_vec(),
            Setting::Quantize => Scheme::NAMES.to_vec(),
            Setting::ScaleRule => ScaleRule::NAMES.to_vec(),
            Setting::Loader => Loader::NAMES.to_vec(),
            Setting::Projection => Projection::NAMES.to_vec(),
            Setting::Specular => Specular::NAMES.to_vec(),
            Setting::Compression => ExrCompression::NAMES.to_vec(),
            Setting::FailOn => Loss::NAMES.to_vec(),
            _ => Vec::new(),
        }
    }
}

/// A number, or `true` or `false`.
fn parse<T: std::str::FromStr<Err: ToString>>(text: &str) -> Result<T> {
    text.parse().map_err(|error: T::Err| match text.parse::<f64>() {
        Ok(number) if number.fract() != 0.0 => Error::usage("expected a whole number"),
        _ => Error::usage(error.to_string()),
    })
}

/// Bytes, or K, M, G or T of them by powers of 1024.
fn parse_bytes(text: &str) -> Result<u64> {
    // The parser wants a digit before the point of `.5G`.
    let bytes = parse_size::Config::new().with_binary().parse_size(format!("0{text}"));
    bytes.ok().filter(|&bytes| bytes > 0).ok_or(Error::usage("expected a size such as 512M or 64G"))
}

/// `W` or `WxH`.
fn parse_size(text: &str) -> Result<(u32, Option<u32>)> {
    let side = |text: &str| {
        let side = text.parse().ok().filter(|&side| side > 0);
        side.ok_or(Error::usage("expected a size such as 1024x512, or a width alone"))
    };
    match text.split_once(['x', 'X']) {
        Some((width, height)) => Ok((side(width)?, Some(side(height)?))),
        None => Ok((side(text)?, None)),
    }
}
