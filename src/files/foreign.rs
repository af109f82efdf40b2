//! Names the files that people pass and halfpipe does not read, and says what to do.

use std::path::Path;

pub(super) const PYTORCH: &str =
    "a Python or PyTorch pickle, which halfpipe never unpickles: save the model as safetensors";
pub(super) const ARCHIVE: &str = "a compressed file or an archive: unpack it first";
const LFS: &str = "a Git LFS pointer, not the file itself: run `git lfs pull`";
const HTML: &str = "an HTML page, probably the error of a failed download: fetch the file again";
const HDF5: &str = "an HDF5 file: load its datasets with h5py, and save them with numpy.savez";
pub(super) const ONNX: &str = "an ONNX model: use onnxconverter-common's float16 converter, or save its \
                    initializers as safetensors";
pub(super) const MODEL: &str = "a model in another format: save its weights as safetensors";
const ARRAYS: &str = "data in another format: save its arrays as .npy or .npz";
const PICTURE: &str = "a picture in another format: make OpenEXR of its floats with oiiotool";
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

type Signatures = &'static [&'static [u8]];

/// What a file is, how it can start, and its extensions.
const FOREIGN: [(&str, Signatures, &[&str]); 13] = [
    (LFS, &[b"version https://git-lfs"], &[]),
    (
        PYTORCH,
        &[b"\x80\x02\x8a\x0a\x6c\xfc\x9c\x46", b"\x80\x04\x95"],
        &["pt", "pth", "ckpt", "pkl"],
    ),
    (HDF5, &[b"\x89HDF\r\n\x1a\n"], &["h5", "hdf5"]),
    (ONNX, &[], &["onnx"]),
    (MODEL, &[b"GGUF"], &["gguf", "msgpack", "pb", "tflite"]),
    (ARRAYS, &[b"MATLAB 5", b"MATLAB 7", b"SIMPLE  ="], &["mat", "nc", "nii", "vdb"]),
    (PICTURE, &[], &["psd", "jxl", "avif", "dpx"]),
    (ARCHIVE, &[b"\x1f\x8b", b"\x28\xb5\x2f\xfd"], &["gz", "xz", "zst", "7z", "tar"]),
    ("a KTX 1 texture: turn it into KTX2 with ktx2ktx2", &[b"\xabKTX 11\xbb"], &[]),
    ("an ENVI header: convert the raw file that it describes", &[b"ENVI"], &[]),
    (integers!("a PNG, which holds integers"), &[b"\x89PNG\r\n\x1a\n"], &["png"]),
    (integers!("a picture of integers"), &[b"\xff\xd8\xff"], &["jpg", "jpeg", "bmp", "tga"]),
    (integers!("a height map of 16-bit integers"), &[], &["r16"]),
];

/// Raw values do not start with a signature of this many bytes by chance.
const CERTAIN_LENGTH: usize = 8;

pub(super) fn is_text(bytes: &[u8]) -> bool {
    bytes.iter().all(|byte| !byte.is_ascii_control() || byte.is_ascii_whitespace())
}

/// What a file that starts with `head` is, by signs that count even if it is said to be raw.
pub(super) fn certainly(path: &Path, head: &[u8]) -> Option<&'static str> {
    // ONNX has no signature, but its first field is the version of its format.
    let is_onnx = by_extension(path) == Some(ONNX) && head.starts_with(b"\x08");
    let text = encoding_rs::UTF_8.decode(head).0.trim_start().to_lowercase();
    let has_tag = ["<!doctype html", "<html", "<?xml"].iter().any(|tag| text.starts_with(tag));
    let is_html = has_tag && is_text(text.as_bytes());
    by_signature(head, CERTAIN_LENGTH).or(is_onnx.then_some(ONNX)).or(is_html.then_some(HTML))
}

/// The same by any signature.
pub(super) fn probably(path: &Path, head: &[u8]) -> Option<&'static str> {
    certainly(path, head).or_else(|| by_signature(head, 0))
}

/// What a file's extension says that it is.
pub(super) fn by_extension(path: &Path) -> Option<&'static str> {
    let extension = path.extension()?.to_str()?.to_lowercase();
    FOREIGN.iter().find(|(.., extensions)| extensions.contains(&&*extension)).map(|row| row.0)
}

/// [`TEXT`], if `head` is too much plain ASCII to be floats by chance.
pub(super) fn as_text(head: &[u8]) -> Option<&'static str> {
    (head.len() >= CERTAIN_LENGTH && head.is_ascii() && is_text(head)).then_some(TEXT)
}

fn by_signature(head: &[u8], shortest: usize) -> Option<&'static str> {
    let fits = |signature: &&[u8]| signature.len() >= shortest && head.starts_with(signature);
    FOREIGN.iter().find(|(_, signatures, _)| signatures.iter().any(fits)).map(|row| row.0)
}
