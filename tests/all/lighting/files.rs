//! Lighting in files: the bytes of `make_texture`, the key of KTX2, progress and cancelling.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use halfpipe::files::{Container, Input, Job, Outcome, Output};
use halfpipe::{ErrorKind, Format, HostImage, Lighting, Packing, Setting, Specular};

use super::specular;
use crate::files::{assert_quiet, assert_refused, build, convert, convert_on};
use crate::support::{converters, cpu};

fn pixels() -> Vec<f32> {
    (0..32 * 16 * 3).map(|at| (at * at % 101) as f32).collect()
}

fn panorama() -> Vec<u8> {
    build::npy(1, "'<f4'", "False", "(16, 32, 3)", &build::floats(&pixels()))
}

fn job(engine: Specular) -> Job {
    Job::default().specular(engine).cube(Some(32))
}

fn key_of(file: &[u8]) -> Option<Vec<u8>> {
    let reader = ktx2::Reader::new(file).unwrap();
    let mut pairs = reader.key_value_data();
    pairs.find(|(key, _)| *key == "halfpipeLighting").map(|(_, value)| value.to_vec())
}

fn inspect(file: &[u8]) -> Outcome {
    Job::default().inspect(&cpu(), Input::Stream(&mut &file[..])).unwrap()
}

#[test]
fn a_file_has_the_bytes_of_a_texture_from_memory_and_is_verified() {
    let wanted = specular(Specular::Babylon, 32).pack(Packing::Bc6h);
    let expected = cpu().make_texture(HostImage::new(&pixels(), 32, 16, 3), &wanted).unwrap();
    for converter in converters() {
        let job = job(Specular::Babylon).pack(Packing::Bc6h).verify(true);
        let (file, outcome) = convert_on(&converter, &job, &panorama(), Container::Ktx2).unwrap();
        let reader = ktx2::Reader::new(&file[..]).unwrap();
        assert!(reader.levels().flat_map(|level| level.data).eq(&expected.bytes));
        let step = outcome.steps.last().unwrap();
        assert_eq!((step.setting, &step.device), (Setting::Specular, &converter.device_info()));
    }
}

#[test]
fn a_ktx2_file_says_that_it_is_prefiltered_while_that_is_true() {
    let (file, outcome) = convert(&job(Specular::Gltf), &panorama(), Container::Ktx2);
    assert_quiet(&outcome);
    assert_eq!(key_of(&file).unwrap(), b"specular gltf\0");
    for outcome in [outcome, inspect(&file)] {
        let shape = outcome.texture.unwrap();
        assert_eq!(shape.lighting, Some(Lighting::Specular(Specular::Gltf)));
        assert!(shape.to_string().ends_with("3 levels, prefiltered as specular gltf"), "{shape}");
        assert!(outcome.to_json(Setting::flag).contains(r#""roughness":[0.0,0.5,1.0]"#));
    }

    let again = |job: Job| key_of(&convert(&job, &file, Container::Ktx2).0);
    assert_eq!(again(Job::default().pack(Packing::Rgb9e5)), key_of(&file));
    assert_eq!(again(Job::default().diffuse(true)).unwrap(), b"diffuse\0");
    for job in [Job::default().mips(true), Job::default().level(1), Job::default().layer(0)] {
        assert_eq!(again(job), None);
    }
    let (plain, _) = convert(&Job::default().cube(None).mips(true), &panorama(), Container::Ktx2);
    assert_eq!(inspect(&plain).texture.unwrap().lighting, None);

    assert_quiet(&convert(&job(Specular::Three), &panorama(), Container::Dds).1);
    assert_refused(
        &job(Specular::Three),
        &panorama(),
        Container::Exr,
        ErrorKind::Usage,
        "--specular",
    );
}

#[test]
fn long_work_reports_its_progress_and_can_be_cancelled() {
    let run = |stop_at: usize| {
        let (flag, mut reports) = (Arc::new(AtomicBool::new(false)), Vec::new());
        let job =
            job(Specular::Gltf).to(Format::F32).container(Container::Ktx2).cancel_on(flag.clone());
        let note = |done, total| {
            reports.push((done, total));
            flag.store(reports.len() >= stop_at, Ordering::Relaxed);
        };
        let (input, output) = (&mut &panorama()[..], &mut Vec::new());
        let result =
            job.convert_with_progress(&cpu(), Input::Stream(input), Output::Stream(output), note);
        (result.map(drop).map_err(|error| error.kind()), reports)
    };
    let (result, reports) = run(usize::MAX);
    let (done, total) = reports[reports.len() - 1];
    assert_eq!((result, Some(done)), (Ok(()), total));

    // The blurred levels of 16 x 16 and 8 x 8 are one part.
    let part = 6 * (16 * 16 + 8 * 8) * 12;
    let before = reports.windows(2).position(|pair| pair[1].0 - pair[0].0 == part).unwrap();
    assert_eq!(run(before + 2), (Err(ErrorKind::Cancelled), reports[..before + 2].to_vec()));
}
