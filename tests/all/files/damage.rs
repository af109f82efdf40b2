//! Files that are cut, damaged, or something else altogether.

use std::collections::BTreeMap;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use halfpipe::files::{Container, Input, Job};
use halfpipe::{Error, ErrorKind};

use super::build::{one_of_each, zip};
use super::convert_on;
use crate::support::{cpu, in_parallel};

/// A panic in a decoder of another crate is reported as damage. Any other is a bug.
fn assert_clean(error: &Error, extension: &str, context: &str) {
    let message = error.to_string();
    assert!(error.kind() != ErrorKind::Bug, "{extension}, {context}: {message}");
    assert!(!message.contains(char::is_control), "{extension}, {context}: {message:?}");
}

/// Runs `test` on a sample of each format, and fails if it hangs. It gets the extension, the file,
/// and a function to call with the number of each case that it begins.
fn on_each_format(test: fn(&str, &[u8], &dyn Fn(usize))) {
    let (sender, begun) = mpsc::channel();
    // A thread that hangs cannot be stopped, so this one is not joined until it has ended.
    let worker = std::thread::spawn(move || {
        in_parallel(&one_of_each(), |(extension, file)| {
            test(extension, file, &|case| _ = sender.send((*extension, Some(case))));
            _ = sender.send((*extension, None));
        });
    });
    let mut running = BTreeMap::new();
    loop {
        match begun.recv_timeout(Duration::from_secs(120)) {
            Ok((extension, Some(case))) => running.insert(extension, case),
            Ok((extension, None)) => running.remove(extension),
            Err(RecvTimeoutError::Timeout) => panic!("these cases hang: {running:?}"),
            Err(RecvTimeoutError::Disconnected) => return worker.join().unwrap(),
        };
    }
}

#[test]
fn every_cut_of_every_format_is_an_error() {
    on_each_format(|extension, file, begin| {
        let inspect =
            |length: usize| Job::default().inspect(&cpu(), Input::Stream(&mut &file[..length]));
        assert!(inspect(file.len()).unwrap().report.values > 0);
        for length in 0..file.len() {
            begin(length);
            let Err(error) = inspect(length) else {
                panic!("{extension} cut to {length} bytes was read")
            };
            assert_clean(&error, extension, &format!("cut to {length}"));
        }
    });
}

#[test]
fn seeded_mutations_end_quickly_and_cleanly() {
    const WORDS: [u32; 8] = [0, 1, 6, 0xffff, 0x10_0000, 0x7fff_ffff, 0x8000_0000, u32::MAX];
    on_each_format(|extension, file, begin| {
        let container =
            Container::from_extension(extension).filter(|container| container.is_written());
        let mut refused = 0;
        for seed in 0..1500 {
            begin(seed as usize);
            let (mut random, mut mutant) = (fastrand::Rng::with_seed(seed), file.to_vec());
            for _ in 0..random.usize(1..4) {
                // Half of the changes go to the headers.
                let end = if random.bool() { file.len().min(400) } else { file.len() };
                let at = random.usize(..end - 4);
                match random.u8(..3) {
                    0 => mutant[at] ^= 1 << random.u8(..8),
                    1 => mutant[at] = random.u8(..),
                    _ => mutant[at..at + 4]
                        .copy_from_slice(&WORDS[random.usize(..WORDS.len())].to_le_bytes()),
                }
            }
            let job = Job::default().max_memory(64 << 20);
            if let Err(error) =
                convert_on(&cpu(), &job, &mutant, container.unwrap_or(Container::Ktx2))
            {
                assert_clean(&error, extension, &format!("seed {seed}"));
                refused += 1;
            }
        }
        assert!((1..1500).contains(&refused), "{extension}: {refused} refused");
    });
}

#[test]
fn the_ordinary_mistakes_are_named() {
    let folder = tempfile::tempdir().unwrap();
    let torch = zip(&[("model/data.pkl", b"\x80\x02}.")], zip::CompressionMethod::Stored);
    let cases: [(&str, &[u8], &str); 11] = [
        (
            "model.safetensors",
            b"version https://git-lfs.github.com/spec/v1\noid sha256:",
            "Git LFS pointer",
        ),
        (
            "weights.f32",
            b"version https://git-lfs.github.com/spec/v1\noid sha256:12",
            "Git LFS pointer",
        ),
        ("sky.hdr", b"\xef\xbb\xbf\n<!DOCTYPE HTML><title>404", "HTML page"),
        ("sky.exr", b"\x89PNG\r\n\x1a\n\0\0", "PNG"),
        ("pytorch_model.bin", &torch, "PyTorch pickle"),
        ("old.pt", b"\x80\x02\x8a\x0a\x6c\xfc\x9c\x46\xf9", "PyTorch pickle"),
        ("values.bin", &[0; 16], "pass --from"),
        ("values.f32", &[0; 7], "ends inside a value"),
        ("sky.ktx2", &[], "is empty"),
        ("sky.dds", &[7; 200], "does not start as a .dds file does"),
        ("notes.txt", b"hello", "no format that halfpipe reads"),
    ];
    for (name, bytes, words) in cases {
        let path = folder.path().join(name);
        std::fs::write(&path, bytes).unwrap();
        let error = Job::default().inspect(&cpu(), &path).unwrap_err();
        assert!(error.path() == Some(&path) && error.to_string().contains(words), "{error}");
    }
    let error = Job::default().inspect(&cpu(), tempfile::tempdir().unwrap().path()).unwrap_err();
    assert!(error.to_string().contains("is a folder"), "{error}");
    assert_eq!(
        Job::default().inspect(&cpu(), &folder.path().join("missing")).unwrap_err().kind(),
        ErrorKind::Io
    );
}

#[test]
fn content_counts_and_the_extension_does_not() {
    let folder = tempfile::tempdir().unwrap();
    for (extension, file) in one_of_each() {
        for name in ["WRONG.PFM", "values.f32", "plain"] {
            let path = folder.path().join(name);
            std::fs::write(&path, &file).unwrap();
            assert_eq!(
                Job::default().inspect(&cpu(), &path).unwrap().container.name(),
                extension,
                "{name}"
            );
        }
    }
}
