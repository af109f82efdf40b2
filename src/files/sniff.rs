//! Recognises a file by its first bytes, and names what people pass by mistake.

use std::path::Path;

use super::container::format_of_path;
use super::input::HEAD;
use super::{Container, Input};
use crate::spec::{Error, Format, Result};

/// In a file that is said to be raw, these count only if what follows them is `confirmed`.
const CONTAINERS: [(&[u8], Container); 8] = [
    (b"\x76\x2f\x31\x01\x02", Container::Exr),
    (&ktx2::MAGIC, Container::Ktx2),
    (b"DDS \x7c\0\0\0", Container::Dds),
    (b"\x93NUMPY", Container::Npy),
    (b"#?RADIANCE", Container::Hdr),
    (b"#?RGBE", Container::Hdr),
    (b"PK\x03\x04", Container::Npz),
    (b"PK\x05\x06\0\0\0\0", Container::Npz),
];

/// What Radiance calls its pictures.
const RADIANCE_EXTENSIONS: [&str; 4] = ["hdr", "pic", "rgbe", "unf"];

/// Short ones, which count only in a file that is not said to be raw.
const LOOSE_CONTAINERS: [(&[u8], Container); 3] =
    [(b"\x76\x2f\x31\x01", Container::Exr), (b"DDS ", Container::Dds), (b"#?", Container::Hdr)];

const LFS: &str = "a Git LFS pointer, not the file itself: run `git lfs pull`";
const HTML: &str = "an HTML page, probably the error of a failed download: fetch the file again";
const PNG: &str = "a PNG, which holds integers and no floats";
const NETPBM: &str = "a Netpbm picture, which holds integers and no floats";
pub(super) const PYTORCH: &str =
    "a PyTorch pickle, which halfpipe never unpickles: save the model as safetensors";
const PICKLE: &str =
    "a Python or PyTorch pickle, which halfpipe never unpickles: save it as safetensors or .npz";

const MISTAKES: [(&[u8], &str); 6] = [
    (b"version https://git-lfs", LFS),
    (b"<!doctype html", HTML),
    (b"<html", HTML),
    (b"\x89PNG\r\n\x1a\n", PNG),
    (b"\x80\x02\x8a\x0a\x6c\xfc\x9c\x46", PYTORCH),
    (b"\xabKTX 11\xbb", "a KTX 1 texture: turn it into KTX2 with ktx2ktx2"),
];

const LOOSE_MISTAKES: [(&[u8], &str); 16] = [
    (b"\x80\x02", PICKLE),
    (b"\x80\x03", PICKLE),
    (b"\x80\x04", PICKLE),
    (b"\x80\x05", PICKLE),
    (b"\xff\xd8\xff", "a JPEG, which holds integers and no floats"),
    (b"\x1f\x8b", "compressed with gzip: unpack it first"),
    (b"II*\0", "a TIFF, which halfpipe does not read"),
    (b"MM\0*", "a TIFF, which halfpipe does not read"),
    (b"GGUF", "a GGUF model, which halfpipe does not read"),
    (b"<?xml", "an XML document, probably the error of a failed download"),
    (b"<head", HTML),
    (b"\x89PNG\r", PNG),
    (b"PH\n", "a portable half map, which halfpipe does not read: save it as a PFM"),
    (b"P5\n", NETPBM),
    (b"P6\n", NETPBM),
    (b"ENVI", "an ENVI header, not a Radiance picture: convert the raw file that it describes"),
];

/// What an input is.
#[derive(Clone, Copy, Debug)]
pub(super) enum Kind {
    Raw(Format),
    Structured(Container),
}

impl Kind {
    pub fn container(self) -> Container {
        match self {
            Self::Raw(_) => Container::Raw,
            Self::Structured(container) => container,
        }
    }
}

/// `length` is known for a plain file, and `from` is what the user says raw values are.
pub(super) fn identify(
    path: &Path,
    head: &[u8],
    length: Option<u64>,
    from: Option<Format>,
) -> Result<Kind> {
    let by_name = Container::of_path(path);
    let raw_format = match (format_of_path(path), from) {
        (Some(named), Some(from)) if named != from => {
            return Err(Error::usage(format!(
                "its extension says {named}, but --from says {from}"
            )));
        }
        _ if by_name.is_some_and(|container| container != Container::Raw) => None,
        (named, from) => from.or(named),
    };
    if let (Some(format), None) = (raw_format, length) {
        return Ok(Kind::Raw(format));
    }
    let loose = raw_format.is_none();
    if let Some(container) = by_content(path, head, length, loose) {
        return Ok(Kind::Structured(container));
    }
    if let Some(mistake) = mistake(head, loose) {
        return Err(Error::unsupported(format!("is {mistake}")));
    }
    let name_it = "pass --from f16, bf16, f32 or f64";
    match (raw_format, by_name) {
        (Some(format), _) => Ok(Kind::Raw(format)),
        (_, Some(Container::Raw)) => {
            Err(Error::usage(format!("raw input needs its format: {name_it}")))
        }
        (_, None) if length.is_none() => {
            Err(Error::usage(format!("raw input needs its format: {name_it}")))
        }
        _ if head.is_empty() => Err(Error::damaged("is empty")),
        // It has no signature, so its own reader can say more.
        (_, Some(Container::Safetensors)) => Ok(Kind::Structured(Container::Safetensors)),
        (_, Some(container)) => Err(Error::damaged(format!(
            "is damaged, or is not what its name says: it does not start as a .{container} file does"
        ))),
        (_, None) => Err(Error::unsupported(format!(
            "is in no format that halfpipe reads; if it holds raw values, {name_it}"
        ))),
    }
}

/// The format of a file by its signature, if it can be read and has one.
pub fn container_of(path: &Path) -> Option<Container> {
    let opened = path.is_file().then(|| Input::Path(path).open())?.ok()?;
    by_content(path, &opened.head, opened.length(), false)
}

/// The surest signs come first. Unless it is `loose`, it takes none that raw values can show.
fn by_content(path: &Path, head: &[u8], length: Option<u64>, loose: bool) -> Option<Container> {
    let signed = |signatures: &[(&[u8], Container)]| {
        signatures.iter().find(|(signature, _)| head.starts_with(signature)).map(|found| found.1)
    };
    let says = |found: bool, container| found.then_some(container);
    // Its header's length can spell any short signature.
    let fits = |size: &[u8; 8]| (2..length.unwrap_or(0)).contains(&u64::from_le_bytes(*size));
    let named_safetensors = Container::of_path(path) == Some(Container::Safetensors)
        && head.first_chunk().is_some_and(fits);
    let safetensors = named_safetensors || is_safetensors(head, length.filter(|_| !loose));
    says(safetensors, Container::Safetensors)
        .or_else(|| signed(&CONTAINERS).filter(|&container| loose || confirmed(container, head)))
        .or_else(|| says(is_pfm(head, loose), Container::Pfm))
        .or_else(|| says(is_radiance(path, head), Container::Hdr))
        .or_else(|| signed(&LOOSE_CONTAINERS).filter(|_| loose))
}

fn is_text(bytes: &[u8]) -> bool {
    bytes.iter().all(|byte| !byte.is_ascii_control() || byte.is_ascii_whitespace())
}

/// Whether what follows a signature is what its format has there.
fn confirmed(container: Container, head: &[u8]) -> bool {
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
        (Container::Npz, [_, _, 3, 4, 0..100, _, _, _, 0..100, 0, rest @ ..]) => {
            match rest.get(16..) {
                Some(&[low, high @ 0..16, _, _, ref name @ ..]) => {
                    is_name(&name[..name.len().min(u16::from_le_bytes([low, high]).into())])
                }
                _ => false,
            }
        }
        // An archive with no member, which has no size.
        (Container::Npz, [_, _, 5, 6, rest @ ..]) => rest == [0; 18],
        (Container::Hdr, _) => head.split(|&byte| byte == b'\n').next().is_some_and(is_text),
        (Container::Ktx2 | Container::Dds, _) => true,
        _ => false,
    }
}

/// Radiance's own programs need no signature: lines of text, an empty one, and the size.
fn is_radiance(path: &Path, head: &[u8]) -> bool {
    let mut lines = head.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii_end);
    if !lines.by_ref().take_while(|line| !line.is_empty()).all(is_text) {
        return false;
    }
    let extension = path.extension().unwrap_or_default();
    let named = RADIANCE_EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known));
    match lines.find(|line| !line.is_empty()) {
        Some([b'+' | b'-', b'X' | b'Y', b' ', size @ ..]) => is_text(size),
        // A long history can fill all that we see.
        _ => named && head.len() as u64 == HEAD && is_text(head) && mistake(head, true).is_none(),
    }
}

/// A plausible length, then a JSON object.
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

fn mistake(head: &[u8], loose: bool) -> Option<&'static str> {
    let text = head.strip_prefix("\u{feff}".as_bytes()).unwrap_or(head).trim_ascii_start();
    let starts = |signature: &[u8]| {
        text.get(..signature.len()).is_some_and(|start| start.eq_ignore_ascii_case(signature))
    };
    let mut signatures = MISTAKES.iter().chain(LOOSE_MISTAKES.iter().filter(|_| loose));
    let found = signatures.find(|(signature, _)| starts(signature)).map(|&(_, mistake)| mistake);
    found.filter(|&mistake| loose || mistake != HTML || is_text(head))
}
