//! The types of an array's values, as safetensors and NumPy spell them.

use std::fmt;

use crate::spec::{Format, Message, Setting, message};

/// A type's name in safetensors, its code in NumPy (without a byte order), and its bits.
const TYPES: [(&str, &str, u64); 22] = [
    ("F16", "f2", 16),
    ("BF16", "", 16),
    ("F32", "f4", 32),
    ("F64", "f8", 64),
    ("BOOL", "b1", 8),
    ("U8", "u1", 8),
    ("I8", "i1", 8),
    ("U16", "u2", 16),
    ("I16", "i2", 16),
    ("U32", "u4", 32),
    ("I32", "i4", 32),
    ("U64", "u8", 64),
    ("I64", "i8", 64),
    ("C64", "c8", 64),
    ("F8_E4M3", "", 8),
    ("F8_E5M2", "", 8),
    ("F8_E4M3FNUZ", "", 8),
    ("F8_E5M2FNUZ", "", 8),
    ("F8_E8M0", "", 8),
    ("F6_E2M3", "", 6),
    ("F6_E3M2", "", 6),
    ("F4", "", 4),
];

#[derive(Clone, Debug)]
pub(in crate::files) enum Dtype {
    /// A type by its name in safetensors. The name may be one that halfpipe does not know.
    Named { name: String, big_endian: bool },
    /// A plain NumPy type that safetensors lacks, by its `descr`.
    Numpy(String),
    /// A member of an archive that is copied unread. The text says what the member is.
    Unread(&'static str),
}

impl Dtype {
    pub fn float(format: Format) -> Self {
        Self::Named { name: format.name().to_uppercase().replace("F8", "F8_"), big_endian: false }
    }

    pub fn byte() -> Self {
        Self::Named { name: "U8".into(), big_endian: false }
    }

    pub fn from_numpy(descr: &str) -> Self {
        let code = code_of(descr);
        match TYPES.iter().find(|(_, known, _)| !code.is_empty() && *known == code) {
            Some(&(name, _, bits)) => {
                Self::Named { name: name.into(), big_endian: descr.starts_with('>') && bits > 8 }
            }
            None => Self::Numpy(descr.into()),
        }
    }

    pub fn safetensors(&self) -> Option<&str> {
        if let Self::Named { name, .. } = self { Some(name) } else { None }
    }

    /// The `descr` of a little-endian array.
    pub fn numpy(&self) -> Option<String> {
        let (_, code, bits) = self.known().filter(|(_, code, _)| !code.is_empty())?;
        Some(format!("{}{code}", if *bits == 8 { '|' } else { '<' }))
    }

    /// The format, if halfpipe converts this type.
    pub fn format(&self) -> Option<Format> {
        self.known()?.0.replace('_', "").parse().ok()
    }

    /// Whether the type's name in safetensors is one of `names`.
    pub fn is_among(&self, names: &[&str]) -> bool {
        self.safetensors().is_some_and(|name| names.contains(&name))
    }

    /// Whether this is an 8-bit float with a sign and a fraction, even one that halfpipe cannot
    /// convert.
    pub fn is_fp8(&self) -> bool {
        self.safetensors().is_some_and(|name| name.starts_with("F8_") && name != "F8_E8M0")
    }

    /// Reinterprets NumPy's bare bytes as `format`, if the two have the same size.
    pub fn read_as(&self, format: Format) -> Option<Self> {
        let fits = self.advice().is_some() && self.bits() == Some(format.bits().into());
        let big_endian = matches!(self, Self::Numpy(descr) if descr.starts_with('>'));
        let name = Self::float(format).safetensors()?.into();
        fits.then_some(Self::Named { name, big_endian })
    }

    /// Advice on how to read this type, if it is how NumPy saves a float of ml_dtypes.
    pub fn advice(&self) -> Option<Message> {
        let Self::Numpy(descr) = self else { return None };
        let from = |format: Format| Setting::From.with(format);
        match code_of(descr) {
            "V2" => Some(message!("if it is bf16, pass ", from(Format::Bf16))),
            "V1" => Some(message!(
                "if it is fp8, pass ",
                from(Format::F8E4M3),
                " or ",
                from(Format::F8E5M2)
            )),
            "f1" => Some(message!("if it is fp8, pass ", from(Format::F8E5M2))),
            _ => None,
        }
    }

    /// The size of the unit whose bytes are reversed by the byte order. A complex value has two
    /// units.
    pub fn number_size(&self) -> usize {
        let numbers = if self.safetensors() == Some("C64") { 2 } else { 1 };
        self.bits().map_or(1, |bits| bits.div_ceil(8 * numbers) as usize)
    }

    pub fn is_big_endian(&self) -> bool {
        matches!(self, Self::Named { big_endian: true, .. })
    }

    /// The size of one value in bits, if it is known.
    pub fn bits(&self) -> Option<u64> {
        let Self::Numpy(descr) = self else { return self.known().map(|&(.., bits)| bits) };
        // Such as `<c16`, `<M8[ns]`, and `<U5` for five characters of four bytes.
        let code = code_of(descr).split('[').next()?;
        let count: u64 = code.get(1..)?.parse().ok()?;
        count.checked_mul(if code.starts_with('U') { 32 } else { 8 })
    }

    fn known(&self) -> Option<&'static (&'static str, &'static str, u64)> {
        TYPES.iter().find(|(name, ..)| Some(*name) == self.safetensors())
    }
}

/// A `descr` without its byte order.
fn code_of(descr: &str) -> &str {
    descr.trim_start_matches(['<', '>', '|', '='])
}

impl fmt::Display for Dtype {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Named { name, .. } => f.write_str(&name.to_lowercase()),
            Self::Numpy(descr) => f.write_str(descr),
            Self::Unread(_) => f.write_str("bytes"),
        }
    }
}
