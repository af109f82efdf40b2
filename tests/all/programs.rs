//! What a program needs in order to do what the command does, through the public API alone.

use std::fs;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use halfpipe::files::{Container, Input, Job, NoticeKind, Output};
use halfpipe::{ErrorKind, Format, Setting, f8e4m3, f8e5m2};

use crate::files::build::{floats, model, one_of_each, pfm};
use crate::files::outputs::names_in;
use crate::files::{convert, convert_on};
use crate::support::cpu;

fn keyword(setting: Setting, value: Option<&str>) -> String {
    format!(
        "{}={}",
        setting.name().replace('-', "_"),
        value.map_or("…".into(), |value| format!("{value:?}"))
    )
}

#[test]
fn settings_are_spelled_by_the_caller_and_names_from_a_file_are_not() {
    let file = model(&[("--flip", &[1e5]), ("b", &[1.0])]);
    let (_, outcome) =
        convert(&Job::default().convert_all(true).shape([2]), &file, Container::Safetensors);
    let notices: Vec<_> =
        outcome.notices.iter().map(|notice| (notice.kind(), notice.spelled(keyword))).collect();
    let overflow = "1 value is too large for f16 (largest: 100000) and became infinity\n\
                    in --flip (1)\n\
                    pass overflow=\"saturate\" to store 65504 instead, \
                    or keep=\"--flip\" to leave it f32";
    let ignored =
        "shape=… is for raw input alone, and is ignored: this .safetensors file has its own";
    assert_eq!(
        notices,
        [(NoticeKind::IgnoredSetting, ignored.into()), (NoticeKind::Overflow, overflow.into())]
    );
    assert!(outcome.notices[0].to_string().starts_with("--shape is for"));
    let json: serde_json::Value = serde_json::from_str(&outcome.to_json(keyword)).unwrap();
    assert_eq!(json["notices"][0]["message"], ignored);
    assert_eq!(json["notices"][1]["kind"], "overflow");

    let job = Job::default().max_memory(1);
    let error = convert_on(&cpu(), &job, &pfm("Pf", 1, 1, &[0.0]), Container::Exr).unwrap_err();
    assert!(error.spelled(keyword).ends_with("raise it with max_memory=…"), "{error}");
    assert!(error.to_string().ends_with("raise it with --max-memory"), "{error}");
}

#[test]
fn a_cancelled_job_stops_early_and_leaves_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    let values = vec![0.0; 3 << 20];
    fs::create_dir(path("model")).unwrap();
    fs::write(path("model/a.safetensors"), model(&[("w", &values)])).unwrap();
    fs::write(path("a.f32"), floats(&values)).unwrap();
    fs::write(path("a.pfm"), pfm("Pf", 1024, 3072, &values)).unwrap();
    for (input, output) in [("model", "out"), ("a.f32", "out.f16"), ("a.pfm", "out.ktx2")] {
        let flag = Arc::new(AtomicBool::new(false));
        let mut calls = 0;
        let cancel = |_, _| {
            calls += 1;
            std::thread::scope(|scope| drop(scope.spawn(|| flag.store(true, Ordering::Relaxed))));
        };
        let job = Job::default().cancel_on(flag.clone());
        let result =
            job.convert_with_progress(&cpu().threads(1), &path(input), &path(output), cancel);
        assert_eq!((result.unwrap_err().kind(), calls), (ErrorKind::Cancelled, 1), "{input}");
        assert_eq!(names_in(folder.path()), ["a.f32", "a.pfm", "model"]);
    }
}

#[test]
fn a_cancelled_job_does_not_copy_its_stream_to_the_end() {
    let file = pfm("Pf", 1024, 1024, &vec![0.0; 1 << 20]);
    let (mut unread, mut output) = (&file[..], Vec::new());
    let job = Job::default().container(Container::Exr).cancel_on(Arc::new(AtomicBool::new(true)));
    let result = job.convert(&cpu(), Input::Stream(&mut unread), Output::Stream(&mut output));
    assert_eq!(result.unwrap_err().kind(), ErrorKind::Cancelled);
    assert!(unread.len() > file.len() / 2, "{} bytes were left", unread.len());
}

#[test]
fn an_extension_names_the_format_unless_the_job_does() {
    let convert = |job: Job| {
        let (input, mut output) = (floats(&[1.0]), Vec::new());
        let ends = (Input::Stream(&mut &input[..]), Output::Stream(&mut output));
        job.from(Format::F32).convert(&cpu(), ends.0, ends.1).unwrap();
        output
    };
    assert_eq!(convert(Job::default().extension("bf16").unwrap()), [0x80, 0x3f]);
    assert_eq!(convert(Job::default().to(Format::F16).extension("bf16").unwrap()), [0x00, 0x3c]);
    assert!(convert(Job::default().extension("npy").unwrap()).starts_with(b"\x93NUMPY"));
    for unwritten in ["hdr", "jpg"] {
        assert_eq!(Job::default().extension(unwritten).unwrap_err().kind(), ErrorKind::Usage);
    }
}

#[test]
fn a_file_is_identified_by_its_content() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("unnamed");
    for (extension, file) in one_of_each() {
        fs::write(&path, file).unwrap();
        assert_eq!(Container::identify(&path).unwrap().name(), extension);
    }
    assert_eq!(Container::identify(folder.path()).unwrap_err().kind(), ErrorKind::Unsupported);
}

#[test]
fn a_panic_outside_a_decoder_is_not_blamed_on_the_file() {
    let (job, mut output) = (Job::default().from(Format::F32), Vec::new());
    let (input, output) = (Input::Stream(&mut &[0u8; 4][..]), Output::Stream(&mut output));
    let error =
        job.convert_with_progress(&cpu(), input, output, |_, _| panic!("on purpose")).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Bug, "{error}");
}

#[test]
fn eight_bit_floats_compare_and_widen_as_floats_do() {
    for bits in 0..=u8::MAX {
        // E5M2 is the high byte of a half.
        let (ours, half) = (f8e5m2::from_bits(bits), half::f16::from_bits(u16::from(bits) << 8));
        assert!(
            ours.to_f32().to_bits() == half.to_f32().to_bits()
                || ours.to_f32().is_nan() && half.is_nan()
        );
        assert_eq!(ours.partial_cmp(&f8e5m2::default()), half.partial_cmp(&half::f16::ZERO));
    }
    let e4m3 = [0x01, 0x38, 0x78, 0xfe].map(|bits| f8e4m3::from_bits(bits).to_f32());
    assert_eq!(e4m3, [1.0 / 512.0, 1.0, 256.0, -448.0]);
    assert_eq!(f8e4m3::from_bits(0x80), f8e4m3::from_bits(0));
    assert_ne!(f8e4m3::from_bits(0x7f), f8e4m3::from_bits(0x7f));
}
