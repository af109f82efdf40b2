//! An output appears whole or not at all.

use std::fs;
use std::io::{self, Write};
use std::path::Path;

use halfpipe::files::{Container, Input, Job, Output};
use halfpipe::{ErrorKind, Format};

use super::build::{floats, halves, one_of_each};
use crate::support::cpu;

pub fn names_in(folder: &Path) -> Vec<String> {
    let mut names: Vec<_> = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().file_name().to_string_lossy().into())
        .collect();
    names.sort();
    names
}

#[test]
fn an_older_output_is_replaced_only_by_a_whole_one() {
    let folder = tempfile::tempdir().unwrap();
    let (job, output) = (Job::default().from(Format::F32), folder.path().join("out.f16"));
    fs::write(&output, "older").unwrap();
    job.convert(&cpu(), Input::Stream(&mut &vec![0; 9_000_001][..]), &output).unwrap_err();
    assert_eq!(
        (fs::read(&output).unwrap(), names_in(folder.path())),
        (b"older".into(), vec!["out.f16".into()])
    );
    job.convert(&cpu(), Input::Stream(&mut &floats(&[2.0])[..]), &output).unwrap();
    assert_eq!((fs::read(&output).unwrap(), names_in(folder.path()).len()), (halves(&[2.0]), 1));
}

#[cfg(feature = "_wgpu")]
#[test]
fn a_job_can_be_awaited() {
    let folder = tempfile::tempdir().unwrap();
    let [input, output] = ["in.f32", "out.f16"].map(|name| folder.path().join(name));
    fs::write(&input, floats(&[2.0, 1e9])).unwrap();
    for converter in crate::support::converters() {
        assert_eq!(
            pollster::block_on(Job::default().inspect_async(&converter, &input))
                .unwrap()
                .report
                .overflowed,
            1
        );
        pollster::block_on(Job::default().convert_async(&converter, &input, &output)).unwrap();
        assert_eq!(fs::read(&output).unwrap(), halves(&[2.0, 1e9]));
        fs::remove_file(&output).unwrap();
    }
}

#[test]
fn the_outputs_extension_picks_the_format() {
    let folder = tempfile::tempdir().unwrap();
    let input = folder.path().join("in.F32");
    fs::write(&input, floats(&[2.0])).unwrap();
    let convert = |job: Job, name: &str| {
        job.convert(&cpu(), &input, &folder.path().join(name)).map(|outcome| outcome.to)
    };
    assert_eq!(convert(Job::default(), "a.bf16").unwrap(), Format::Bf16.into());
    assert_eq!(convert(Job::default(), "a.bin").unwrap(), Format::F16.into());
    for (job, name, words) in [
        (Job::default().to(Format::F16), "a.f64", "extension says f64, but --to says f16"),
        (Job::default().from(Format::F16), "a.f64", "extension says f32, but --from says f16"),
        (Job::default(), "a.png", "no format that halfpipe writes"),
        (Job::default(), "a.hdr", "read and not written"),
        (Job::default().zstd(3), "a.npy", "--zstd is for KTX2"),
    ] {
        let error = convert(job, name).unwrap_err();
        assert!(error.kind() == ErrorKind::Usage && error.to_string().contains(words), "{error}");
    }
}

#[test]
fn a_stream_that_fails_is_an_io_error_in_every_format() {
    struct Full;
    impl Write for Full {
        fn write(&mut self, _: &[u8]) -> io::Result<usize> {
            Err(io::ErrorKind::StorageFull.into())
        }
        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
    for (extension, file) in
        one_of_each().into_iter().filter(|(extension, _)| !["hdr", "cube"].contains(extension))
    {
        let job = Job::default().container(Container::from_extension(extension).unwrap());
        let error = job
            .convert(&cpu(), Input::Stream(&mut &file[..]), Output::Stream(&mut Full))
            .unwrap_err();
        assert!(
            error.kind() == ErrorKind::Io && error.to_string().contains("cannot be written"),
            "{error}"
        );
    }
}

#[cfg(unix)]
#[test]
fn an_output_that_is_the_input_is_refused_and_a_link_stays_a_link() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let folder = tempfile::tempdir().unwrap();
    let at = |name: &str| folder.path().join(name);
    fs::write(at("in.bin"), floats(&[2.0])).unwrap();
    fs::hard_link(at("in.bin"), at("hard.bin")).unwrap();
    symlink("in.bin", at("soft.bin")).unwrap();
    let job = Job::default().from(Format::F32);
    for name in ["in.bin", "./in.bin", "hard.bin", "soft.bin"] {
        let error = job.convert(&cpu(), &at("in.bin"), &at(name)).unwrap_err();
        assert!(error.to_string().contains("the output is the input"), "{error}");
    }
    let error = job
        .clone()
        .loss_map(at("new.bin"))
        .convert(&cpu(), &at("in.bin"), &at("new.bin"))
        .unwrap_err();
    assert!(error.to_string().contains("the loss map is the output"), "{error}");

    fs::write(at("real.bin"), "older").unwrap();
    fs::set_permissions(at("real.bin"), fs::Permissions::from_mode(0o640)).unwrap();
    symlink("real.bin", at("link.bin")).unwrap();
    job.convert(&cpu(), &at("in.bin"), &at("link.bin")).unwrap();
    assert!(at("link.bin").is_symlink());
    assert_eq!(fs::metadata(at("real.bin")).unwrap().permissions().mode() & 0o777, 0o640);
    assert_eq!(
        (fs::read(at("real.bin")).unwrap(), fs::read(at("in.bin")).unwrap()),
        (halves(&[2.0]), floats(&[2.0]))
    );
}
