//! Names the files and folders that people pass and halfpipe does not read, and says what to do.

use std::path::Path;

use walkdir::WalkDir;

use super::Container;
use crate::spec::{Error, Setting, message};

const LFS: &str = "a Git LFS pointer, not the file itself: run `git lfs pull`";
const HTML: &str = "an HTML page, probably the error of a failed download: fetch the file again";
pub(super) const PYTORCH: &str =
    "a PyTorch pickle, which halfpipe never unpickles: save the model as safetensors";
const PICKLE: &str =
    "a Python or PyTorch pickle, which halfpipe never unpickles: save it as safetensors or .npz";
const HDF5: &str = "an HDF5 file, which halfpipe does not read: \
                    load its datasets with h5py, and save them with numpy.savez";
const ONNX: &str = "an ONNX model, which halfpipe does not read: use onnxconverter-common's \
                    float16 converter, or save its initializers as safetensors";
pub(super) const ARCHIVE: &str = "a compressed file or an archive: unpack it first";
const OTHER_MODEL: &str =
    "a model in a format that halfpipe does not read: save its weights as safetensors";
const OTHER_ARRAYS: &str =
    "data in a format that halfpipe does not read: save its arrays as .npy or .npz";
const OTHER_IMAGE: &str = "a picture in a format that halfpipe does not read: \
                           if it holds floats, make OpenEXR of it with oiiotool";
const TEXT: &str = "text, and halfpipe converts binary floats: \
                    if it is a table of numbers, use numpy.loadtxt and numpy.save";

/// What a picture of integers is, followed by the advice for it.
macro_rules! integers {
    ($what:literal) => {
        concat!(
            $what,
            ", and halfpipe converts floats: integers belong in a UNORM texture, such as R16_UNORM \
             for 16-bit heights, which `ktx create` or texconv makes"
        )
    };
}
pub(super) const INTEGER_ADVICE: &str = integers!("");
const PNG: &str = integers!("a PNG, which holds integers");
const NETPBM: &str = integers!("a Netpbm picture, which holds integers");
const INTEGERS: &str = integers!("a picture of integers");

/// Signatures, with their offsets, that are too long for raw values to show by chance.
const CERTAIN: [(usize, &[u8], &str); 9] = [
    (0, b"version https://git-lfs", LFS),
    (0, b"\x89PNG\r\n\x1a\n", PNG),
    (0, b"\x80\x02\x8a\x0a\x6c\xfc\x9c\x46", PYTORCH),
    (0, b"\xabKTX 11\xbb", "a KTX 1 texture: turn it into KTX2 with ktx2ktx2"),
    (0, b"\x89HDF\r\n\x1a\n", HDF5),
    // After a user block, as MATLAB writes it.
    (512, b"\x89HDF\r\n\x1a\n", HDF5),
    (0, b"MATLAB 5.0 MAT", OTHER_ARRAYS),
    (0, b"SIMPLE  =    ", OTHER_ARRAYS),
    (0, b"ARROW1\0\0", OTHER_ARRAYS),
];

/// Short signatures, which count only in a file that is not said to be raw.
const LIKELY: [(usize, &[u8], &str); 28] = [
    (0, b"\x80\x02", PICKLE),
    (0, b"\x80\x03", PICKLE),
    (0, b"\x80\x04", PICKLE),
    (0, b"\x80\x05", PICKLE),
    (0, b"GGUF", "a GGUF model, which halfpipe does not read"),
    (4, b"TFL3", OTHER_MODEL),
    (0, b"\xff\xd8\xff", integers!("a JPEG, which holds integers")),
    (0, b"\x89PNG\r", PNG),
    (0, b"P5\n", NETPBM),
    (0, b"P6\n", NETPBM),
    (0, b"GIF8", INTEGERS),
    (8, b"WEBP", INTEGERS),
    (0, b"8BPS", OTHER_IMAGE),
    (0, b"PH\n", "a portable half map, which halfpipe does not read: save it as a PFM"),
    (0, b"ENVI", "an ENVI header, not a Radiance picture: convert the raw file that it describes"),
    (0, b"CDF\x01", OTHER_ARRAYS),
    (0, b"CDF\x02", OTHER_ARRAYS),
    (0, b"PAR1", OTHER_ARRAYS),
    (0, b"NRRD", OTHER_ARRAYS),
    (344, b"n+1\0", OTHER_ARRAYS),
    (128, b"DICM", OTHER_ARRAYS),
    (0, b"RIFF", OTHER_ARRAYS),
    (0, b"glTF", OTHER_ARRAYS),
    (0, b"\x1f\x8b", "compressed with gzip: unpack it first"),
    (0, b"\x28\xb5\x2f\xfd", ARCHIVE),
    (0, b"\xfd7zXZ", ARCHIVE),
    (0, b"7z\xbc\xaf", ARCHIVE),
    (257, b"ustar", ARCHIVE),
];

/// Extensions, for formats whose signature is missing or too short to tell.
const EXTENSIONS: [(&[&str], &str); 8] = [
    (&["r16"], integers!("a height map of 16-bit integers")),
    (&["r8", "bmp", "tga", "jpg", "jpeg", "png"], INTEGERS),
    (&["jxl", "avif", "heic", "dpx"], OTHER_IMAGE),
    (&["onnx"], ONNX),
    (&["h5", "hdf5"], HDF5),
    (&["pt", "pth", "ckpt", "pkl", "pb", "msgpack", "mlmodel", "engine"], OTHER_MODEL),
    (&["nc", "mat", "nii", "vdb", "ply", "grib", "grib2"], OTHER_ARRAYS),
    (&["gz", "bz2", "xz", "zst", "lz4", "tar"], ARCHIVE),
];

pub(super) fn is_text(bytes: &[u8]) -> bool {
    bytes.iter().all(|byte| !byte.is_ascii_control() || byte.is_ascii_whitespace())
}

/// What a file that starts with `head` is, by signs that count even if it is said to be raw.
pub(super) fn certainly(path: &Path, head: &[u8]) -> Option<&'static str> {
    // ONNX has no signature, but its first field is the version of its format.
    let is_onnx = by_extension(path) == Some(ONNX) && head.starts_with(b"\x08");
    let is_html = is_text(head) && starts_with_tag(head, &["<!doctype html", "<html"]);
    by_signature(&CERTAIN, head).or(is_onnx.then_some(ONNX)).or(is_html.then_some(HTML))
}

/// The same by any signature.
pub(super) fn probably(path: &Path, head: &[u8]) -> Option<&'static str> {
    const XML: &str = "an XML document, probably the error of a failed download";
    certainly(path, head)
        .or_else(|| by_signature(&LIKELY, head))
        .or(starts_with_tag(head, &["<!doctype html", "<html", "<head"]).then_some(HTML))
        .or(starts_with_tag(head, &["<?xml"]).then_some(XML))
}

/// What a file's extension says that it is.
pub(super) fn by_extension(path: &Path) -> Option<&'static str> {
    let extension = path.extension()?.to_str()?.to_lowercase();
    EXTENSIONS.iter().find(|(known, _)| known.contains(&&*extension)).map(|&(_, what)| what)
}

/// [`TEXT`], if `head` is too much plain ASCII to be floats by chance.
pub(super) fn as_text(head: &[u8]) -> Option<&'static str> {
    (head.len() >= 8 && head.is_ascii() && is_text(head)).then_some(TEXT)
}

fn by_signature(signatures: &[(usize, &[u8], &'static str)], head: &[u8]) -> Option<&'static str> {
    let is_at = |offset, signature| {
        head.get(offset..).is_some_and(|rest: &[u8]| rest.starts_with(signature))
    };
    signatures.iter().find(|&&(offset, signature, _)| is_at(offset, signature)).map(|found| found.2)
}

fn starts_with_tag(head: &[u8], tags: &[&str]) -> bool {
    let text = head.strip_prefix("\u{feff}".as_bytes()).unwrap_or(head).trim_ascii_start();
    let starts = |tag: &&str| {
        text.get(..tag.len()).is_some_and(|start| start.eq_ignore_ascii_case(tag.as_bytes()))
    };
    tags.iter().any(starts)
}

/// The error for a folder that holds no safetensors file. It advises a batch only if a batch would
/// find something to convert.
pub(super) fn not_a_model(root: &Path) -> Error {
    const ZARR_FILES: [&str; 3] = [".zarray", ".zgroup", "zarr.json"];
    let files = || {
        let found = WalkDir::new(root).follow_links(true).sort_by_file_name().into_iter().flatten();
        found.filter(|found| found.file_type().is_file()).map(walkdir::DirEntry::into_path)
    };
    let is_weights = |path: &Path| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        matches!(by_extension(path), Some(OTHER_MODEL | ONNX))
            || name.ends_with(".gguf")
            || name.contains("model") && (name.ends_with(".bin") || name.ends_with(".h5"))
    };
    let no_model = "is a folder, and no model, since it holds no .safetensors file";
    let message = if ZARR_FILES.iter().any(|name| root.join(name).exists()) {
        message!(
            "is a Zarr store, which halfpipe does not read: \
                  load it with zarr, and save its arrays with numpy.savez"
        )
    } else if let Some(weights) = files().find(|path| is_weights(path)) {
        let weights = weights.strip_prefix(root).unwrap_or(&weights).display();
        message!(
            "is a model whose weights, such as {weights}, are not safetensors: load it, and \
                  save it as safetensors, as save_pretrained does for PyTorch's pickles"
        )
    } else if files().any(|path| Container::identify(&path).is_ok()) {
        message!("{no_model}: to convert the files in it, pass ", Setting::OutDir)
    } else {
        let reason = |path: &Path| Container::identify(path).err().map(Error::into_message);
        let first = files().find_map(|path| {
            let name = path.strip_prefix(root).unwrap_or(&path).display();
            Some(message!(": ", name.to_string(), " ", reason(&path)?))
        });
        message!("{no_model}, nor any other that halfpipe reads", first.unwrap_or_default())
    };
    Error::unsupported(message)
}
