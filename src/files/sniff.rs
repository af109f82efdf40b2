//! Recognises a file by its first bytes.

use std::path::Path;

use super::Container;
use super::container::format_of_path;
use super::cube_text::is_colour_table;
use super::foreign::{self, is_text};
use super::input::HEAD;
use super::names::listed;
use crate::spec::{Error, Format, Result, Setting, message};

/// The signatures of the file formats. In a file that is said to be raw, a signature counts only if
/// the bytes after it are `confirmed`.
const CONTAINERS: [(&[u8], Container); 12] = [
    (b"\x76\x2f\x31\x01\x02", Container::Exr),
    (&ktx2::MAGIC, Container::Ktx2),
    (b"DDS \x7c\0\0\0", Container::Dds),
    (b"\x93NUMPY", Container::Npy),
    (b"#?RADIANCE", Container::Hdr),
    (b"#?RGBE", Container::Hdr),
    (b"PK\x03\x04", Container::Npz),
    (b"PK\x05\x06\0\0\0\0", Container::Npz),
    (b"II*\0", Container::Tiff),
    (b"MM\0*", Container::Tiff),
    (b"II+\0\x08\0\0\0", Container::Tiff),
    (b"MM\0+\0\x08\0\0", Container::Tiff),
];

/// The extensions that Radiance gives its pictures.
const RADIANCE_EXTENSIONS: [&str; 4] = ["hdr", "pic", "rgbe", "unf"];

/// Short signatures, which count only in a file that is not said to be raw.
const LOOSE_CONTAINERS: [(&[u8], Container); 3] =
    [(b"\x76\x2f\x31\x01", Container::Exr), (b"DDS ", Container::Dds), (b"#?", Container::Hdr)];

/// An input's file format, and for raw input the format of its values.
#[derive(Clone, Copy, Debug)]
pub(super) enum InputKind {
    Raw(Format),
    Structured(Container),
}

impl InputKind {
    pub fn container(self) -> Container {
        match self {
            Self::Raw(_) => Container::Raw,
            Self::Structured(container) => container,
        }
    }
}

/// Identifies an input by its name and its first bytes. `length` is known for a plain file, and
/// `from` is the format that the user gives for raw values.
pub(super) fn identify(
    path: &Path,
    head: &[u8],
    length: Option<u64>,
    from: Option<Format>,
) -> Result<InputKind> {
    let by_name = Container::of_path(path);
    let raw_format = match (format_of_path(path), from) {
        (Some(named), Some(from)) if named != from => {
            let message =
                message!("its extension says {named}, but ", Setting::From, " says {from}");
            return Err(Error::usage(message));
        }
        _ if by_name.is_some_and(|container| container != Container::Raw) => None,
        (named, from) => from.or(named),
    };
    if let (Some(format), None) = (raw_format, length) {
        return Ok(InputKind::Raw(format));
    }
    if let Some(container) = by_content(path, head, length, raw_format.is_none()) {
        return Ok(InputKind::Structured(container));
    }
    match (raw_format, by_name) {
        (Some(format), _) if foreign::certainly(path, head).is_none() => Ok(InputKind::Raw(format)),
        // These formats have no signature, so their own readers can give a better error.
        (_, Some(container @ (Container::Safetensors | Container::Cube)))
            if !head.is_empty() && foreign::probably(path, head).is_none() =>
        {
            Ok(InputKind::Structured(container))
        }
        _ => Err(unrecognised(path, head, length)),
    }
}

/// The name of a ZIP archive's first member, as far as `head` has it.
pub(super) fn first_member(head: &[u8]) -> Option<&[u8]> {
    let &[low, high @ 0..16, _, _, ref name @ ..] = head.get(26..)? else { return None };
    Some(&name[..name.len().min(u16::from_le_bytes([low, high]).into())])
}

/// The error for a file in no format that halfpipe reads, and whose raw format is not known.
pub(super) fn unrecognised(path: &Path, head: &[u8], length: Option<u64>) -> Error {
    let by_name = Container::of_path(path);
    let is_named = by_name.is_some_and(|container| container != Container::Raw);
    let what = foreign::probably(path, head)
        .or(foreign::by_extension(path))
        .or(foreign::as_text(head).filter(|_| !is_named))
        .or(head.starts_with(b"PK\x03\x04").then(|| match first_member(head) {
            Some(name) if name.ends_with(b".pkl") => foreign::PYTORCH,
            _ => foreign::ARCHIVE,
        }));
    if let Some(what) = what {
        return Error::unsupported(format!("is {what}"));
    }
    let divides = |format: &&Format| length.unwrap_or(0).is_multiple_of(format.size() as u64);
    let formats = listed(Format::ALL.iter().filter(divides).map(|format| format.name()));
    let advice = message!("pass ", Setting::From, " with one of {formats}");
    match (by_name, length) {
        (Some(Container::Raw), _) | (None, None) => {
            Error::usage(message!("raw input needs its format: ", advice))
        }
        _ if head.is_empty() => Error::damaged("is empty"),
        (Some(container), _) => Error::damaged(format!(
            "is damaged, or is not what its name says: it does not start as a .{container} file does"
        )),
        (None, _) => Error::unsupported(message!(
            "is in no format that halfpipe reads; if it holds floats and no header, ",
            advice
        )),
    }
}

/// Tries the most reliable signatures first. Those that raw values could contain by chance count
/// only if the search is `loose`.
pub(super) fn by_content(
    path: &Path,
    head: &[u8],
    length: Option<u64>,
    loose: bool,
) -> Option<Container> {
    let signed = |signatures: &[(&[u8], Container)]| {
        signatures.iter().find(|(signature, _)| head.starts_with(signature)).map(|found| found.1)
    };
    let says = |found: bool, container| found.then_some(container);
    // Safetensors starts with its header's length, whose bytes can equal any short signature.
    let fits = |size: &[u8; 8]| (2..length.unwrap_or(0)).contains(&u64::from_le_bytes(*size));
    let named_safetensors = Container::of_path(path) == Some(Container::Safetensors)
        && head.first_chunk().is_some_and(fits);
    let safetensors = named_safetensors || is_safetensors(head, length.filter(|_| !loose));
    says(safetensors, Container::Safetensors)
        .or_else(|| {
            signed(&CONTAINERS).filter(|&container| loose || confirmed(container, head, length))
        })
        .or_else(|| says(is_pfm(head, loose), Container::Pfm))
        .or_else(|| says(is_colour_table(head), Container::Cube))
        .or_else(|| says(is_radiance(path, head), Container::Hdr))
        .or_else(|| signed(&LOOSE_CONTAINERS).filter(|_| loose))
}

/// Whether what follows a signature is what its format has there.
fn confirmed(container: Container, head: &[u8], length: Option<u64>) -> bool {
    let is_name = |name: &[u8]| !name.is_empty() && is_text(name);
    match (container, head) {
        // The flags, and the name and the type of an attribute.
        (Container::Exr, [_, _, _, _, _, 0..0x20, 0, 0, rest @ ..]) => {
            rest.split(|&byte| byte == 0).take(2).all(is_name)
        }
        (Container::Npy, [_, _, _, _, _, _, 1..=3, 0, _, _, rest @ ..]) => {
            matches!(rest, [b'{', ..] | [_, 0, b'{', ..])
        }
        // The version and the method of the first member, and its name.
        (Container::Npz, [_, _, 3, 4, 0..100, _, _, _, 0..100, 0, ..]) => {
            first_member(head).is_some_and(is_name)
        }
        // An archive with no member, which has no size.
        (Container::Npz, [_, _, 5, 6, rest @ ..]) => rest == [0; 18],
        (Container::Hdr, _) => head.split(|&byte| byte == b'\n').next().is_some_and(is_text),
        // A classic TIFF's first directory lies in the file.
        (
            Container::Tiff,
            &[order, _, b'*', 0, a, b, c, d, ..] | &[order, _, 0, b'*', a, b, c, d, ..],
        ) => {
            let read = if order == b'I' { u32::from_le_bytes } else { u32::from_be_bytes };
            (8..length.unwrap_or(0)).contains(&read([a, b, c, d]).into())
        }
        (Container::Ktx2 | Container::Dds | Container::Tiff, _) => true,
        _ => false,
    }
}

/// Whether this is a Radiance picture without a signature, which Radiance's own programs accept:
/// lines of text, an empty line, and the size.
fn is_radiance(path: &Path, head: &[u8]) -> bool {
    let mut lines = head.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii_end);
    if !lines.by_ref().take_while(|line| !line.is_empty()).all(is_text) {
        return false;
    }
    let extension = path.extension().unwrap_or_default();
    let named = RADIANCE_EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known));
    match lines.find(|line| !line.is_empty()) {
        Some([b'+' | b'-', b'X' | b'Y', b' ', size @ ..]) => is_text(size),
        // A long history of commands can fill the whole of `head`.
        _ => {
            named
                && head.len() as u64 == HEAD
                && is_text(head)
                && foreign::probably(path, head).is_none()
        }
    }
}

/// Whether the file starts with a plausible length and then a JSON object.
fn is_safetensors(head: &[u8], length: Option<u64>) -> bool {
    let Some((size, [b'{', json @ ..])) = head.split_first_chunk() else { return false };
    (2..length.unwrap_or(1 << 32)).contains(&u64::from_le_bytes(*size))
        && matches!(json.trim_ascii_start(), [b'"' | b'}', ..])
}

fn is_pfm(head: &[u8], loose: bool) -> bool {
    let ([b'P', b'F', b'4', gap, rest @ ..] | [b'P', b'F' | b'f', gap, rest @ ..]) = head else {
        return false;
    };
    let numeric = |byte: &u8| byte.is_ascii_whitespace() || b"0123456789+-.".contains(byte);
    gap.is_ascii_whitespace()
        && (loose || rest.get(..6).is_some_and(|text| text.iter().all(numeric)))
}
