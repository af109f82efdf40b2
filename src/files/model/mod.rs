//! Decides what a model's tensors become, in one file or in a folder. `arrays` then moves them.

mod checkpoint;
mod codes;
mod comfy;
mod config;
mod declared;
mod dequantize;
mod file;
mod folder;
mod names;
mod plan;
mod quantize;
mod wide;

pub(super) use file::convert as convert_file;
pub(super) use folder::convert as convert_folder;
pub(super) use quantize::check_settings;
