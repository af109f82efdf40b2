//! Converts any bytes. `scripts/fuzz` runs this once for each format, from a corpus of its own.
#![no_main]

#[allow(dead_code)]
#[path = "../../tests/all/files/build.rs"]
mod build;

use std::path::Path;
use std::{env, fs, io, panic, process};

use halfpipe::files::{Container, Input, Job, Output};
use halfpipe::{Converter, Device, Packing};

/// Starts each format's corpus with the tests' files, and lets pass the panics of dependencies,
/// which the library turns into errors.
fn prepare() {
    let corpora = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus");
    for (index, (format, file)) in build::one_of_each().into_iter().enumerate() {
        fs::create_dir_all(corpora.join(format)).unwrap();
        fs::write(corpora.join(format).join(format!("seed-{index}")), file).unwrap();
    }
    panic::set_hook(Box::new(|panic| {
        if !panic.location().is_some_and(|location| location.file().contains("registry")) {
            eprintln!("{panic}");
            process::abort();
        }
    }));
}

libfuzzer_sys::fuzz_target!(init: prepare(), |bytes: &[u8]| {
    let converter = Converter::new(Device::Cpu).unwrap().threads(1);
    let job = Job::default().max_memory(16 << 20);
    // The length picks the output, so that every reader meets every writer.
    let job = match Container::ALL.get(bytes.len() % (2 * Container::ALL.len())) {
        Some(&container) => job.container(container),
        None if bytes.starts_with(b"#?") || bytes.starts_with(b"TITLE") => job.container(Container::Raw),
        None => job,
    };
    // And then a step, since a file of several parts, levels or layers may need one.
    let job = match bytes.len() / (2 * Container::ALL.len()) % 12 {
        0 => job.flip(true),
        1 => job.part("1"),
        2 => job.level(1).layer(0),
        3 => job.channels(["R"]),
        4 => job.container(Container::Ktx2).pack(Packing::Bc6h),
        5 => job.container(Container::Dds).pack(Packing::Rgb9e5).mips(true),
        6 => job.container(Container::Ktx2).cube(None),
        7 => job.dequantize(true),
        _ => job,
    };
    let _ = job.convert(&converter, Input::Stream(&mut &*bytes), Output::Stream(&mut io::sink()));
});
