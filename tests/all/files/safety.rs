//! A job whose files change under it fails, and writes nothing.

use std::fs::{self, File};
use std::path::Path;

use halfpipe::ErrorKind;
use halfpipe::files::{Container, Job};

use super::build::{floats, model, pfm};
use super::outputs::names_in;
use super::{assert_refused, convert};
use crate::support::cpu;

/// Converts `input`, and calls `meddle` once the work has begun. Gives the error.
fn convert_while(job: &Job, input: &Path, output: &Path, meddle: impl FnOnce()) -> String {
    let mut meddle = Some(meddle);
    let progress = |_, _| meddle.take().into_iter().for_each(|meddle| meddle());
    let error = job.convert_with_progress(&cpu(), input, output, progress).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Io, "{error}");
    error.to_string()
}

#[test]
fn an_input_that_changes_fails_the_job() {
    let changes: [fn(&Path); 4] = [
        |path| fs::write(path, fs::read(path).unwrap()).unwrap(),
        |path| File::options().write(true).open(path).unwrap().set_len(4).unwrap(),
        |path| fs::remove_file(path).unwrap(),
        // Another file of the same length and time takes its place.
        |path| {
            let (copy, time) = (path.with_extension("new"), path.metadata().unwrap().modified());
            fs::copy(path, &copy).unwrap();
            File::options().write(true).open(&copy).unwrap().set_modified(time.unwrap()).unwrap();
            fs::rename(copy, path).unwrap();
        },
    ];
    // Only Unix gives a file's identity.
    for change in &changes[..if cfg!(unix) { 4 } else { 3 }] {
        for (input, changed, output) in [
            ("a.f32", "a.f32", "o.f16"),
            ("a.pfm", "a.pfm", "o.exr"),
            ("m", "m/b.safetensors", "o"),
            ("m", "m/notes.txt", "o"),
        ] {
            let folder = tempfile::tempdir().unwrap();
            let at = |name: &str| folder.path().join(name);
            fs::create_dir(at("m")).unwrap();
            for (name, bytes) in [
                ("a.f32", floats(&[1.0; 2])),
                ("a.pfm", pfm("Pf", 1, 1, &[1.0])),
                ("m/a.safetensors", model(&[("a", &[1.0])])),
                ("m/b.safetensors", model(&[("b", &[1.0])])),
                ("m/notes.txt", b"notes".into()),
            ] {
                fs::write(at(name), bytes).unwrap();
            }
            // The clock of a file system ticks too slowly to tell two writes in a row apart.
            let file = File::options().write(true).open(at(changed)).unwrap();
            file.set_modified(std::time::UNIX_EPOCH).unwrap();
            let job = Job::default().verify(true);
            let error = convert_while(&job, &at(input), &at(output), || change(&at(changed)));
            let name = Path::new(changed).file_name().unwrap().display();
            assert!(error.contains(&format!("{name}: changed while")), "{error}");
            assert!(names_in(folder.path()).iter().all(|name| name.starts_with(['a', 'm'])));
        }
    }
}

#[test]
fn a_folder_that_another_job_has_claimed_or_filled_is_left_to_it() {
    let folder = tempfile::tempdir().unwrap();
    let at = |name: &str| folder.path().join(name);
    for name in ["a", "b"] {
        fs::create_dir(at(name)).unwrap();
        fs::write(at(&format!("{name}/{name}.safetensors")), model(&[("w", &[1.0])])).unwrap();
    }
    let job = Job::default();
    let fill = || drop(job.convert(&cpu(), &at("b"), &at("filled")).unwrap());
    assert!(convert_while(&job, &at("a"), &at("filled"), fill).contains("another job"));
    assert_eq!(names_in(&at("filled")), ["b.safetensors"]);

    let claim = || fs::create_dir_all(at("claimed/.halfpipe-claim")).unwrap();
    assert!(convert_while(&job, &at("a"), &at("claimed"), claim).contains("another job"));
    assert_eq!(names_in(&at("claimed")), [".halfpipe-claim"]);
}

#[test]
fn a_name_is_never_a_path_out_of_an_npz() {
    for name in ["../up", "a/../../up", "/etc/up", "..\\up", "C:\\up", "cut\0short"] {
        let input = model(&[(name, &[1.0])]);
        assert_refused(&Job::default(), &input, Container::Npz, ErrorKind::Unsupported, "a path");
    }
    for name in ["params/dense/kernel", "w:0", "a..b"] {
        let (archive, _) = convert(&Job::default(), &model(&[(name, &[1.0])]), Container::Npz);
        let mut archive = zip::ZipArchive::new(std::io::Cursor::new(archive)).unwrap();
        assert!(archive.by_name(&format!("{name}.npy")).is_ok(), "{name}");
    }
}
