//! Under default settings, colour saturates and data is never ruined.

use halfpipe::ErrorKind::{Unsupported, Usage};
use halfpipe::files::Container::{Dds, Exr, Ktx2, Npy, Npz, Pfm, Raw, Safetensors};
use halfpipe::files::{Input, Job, NoticeKind, Outcome};
use halfpipe::{Format, HostImage, Options, Overflow, Packing, Rounding, TextureOptions, bf16};
use zip::CompressionMethod::Stored;

use super::build::{floats, halves, model, npy, safetensors, zip};
use super::headers::{Part, file};
use super::light::picture;
use super::{assert_quiet, assert_refused, assert_warns, convert};
use crate::support::cpu;

fn policy(overflow: Overflow) -> Job {
    Job::default().options(Options::default().overflow(overflow))
}

fn doubles(shape: &str, values: &[f64]) -> Vec<u8> {
    npy(1, "'<f8'", "False", shape, bytemuck::cast_slice(values))
}

fn inspect(input: &[u8]) -> Outcome {
    Job::default().inspect(&cpu(), Input::Stream(&mut &input[..])).unwrap()
}

/// The type of each part of a file.
fn types(file: &[u8]) -> Vec<String> {
    inspect(file).parts.into_iter().map(|part| format!("{} {}", part.name, part.dtype)).collect()
}

/// Three pixels, the first of which is a sun.
const SKY: [f32; 9] = [262016.0, 131008.0, 8.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];

#[test]
fn colour_saturates_and_the_warning_tells_the_light_that_was_lost() {
    let sky = picture(3, 1, &SKY);
    // Choosing a rounding chooses no policy.
    let rounding_up = Job::default().options(Options::default().rounding(Rounding::Up));
    for job in [Job::default(), rounding_up] {
        let (output, outcome) = convert(&job, &sky, Dds);
        assert_eq!(output[148..156], halves(&[65504.0, 65504.0, 8.0, 1.0]));
        let warning = outcome.notices[0].to_string();
        assert!(warning.contains("became 65504, which loses 66.7% of the light"), "{warning}");
        assert!(warning.contains("pass --exposure=-2 to make all of it fit"), "{warning}");
    }
    assert_eq!(convert(&Job::default().exposure(-2), &sky, Dds).1.notices, []);
    // The largest red and green of rg11b10, and 8 in blue.
    let word: u32 = 0x7bf | 0x7bf << 11 | (18 << 5) << 22;
    assert_eq!(
        convert(&Job::default().pack(Packing::Rg11b10), &sky, Dds).0[148..152],
        word.to_le_bytes()
    );

    let infinite = halves(&[f32::INFINITY; 2]);
    assert_eq!(convert(&policy(Overflow::Ieee), &sky, Dds).0[148..152], infinite);
    assert_eq!(convert(&Job::default(), &sky, Raw).0[..4], infinite);

    let made =
        cpu().make_texture(HostImage::new(&SKY, 3, 1, 3), &TextureOptions::default()).unwrap();
    assert_eq!(made.bytes[..4], halves(&[65504.0; 2]));
    assert_eq!(made.notices[0].kind(), NoticeKind::Overflow);
}

#[test]
fn a_channel_that_would_be_ruined_stays_wide_in_openexr() {
    let channels = [("B", 0.1), ("G", 0.1), ("R", 0.1), ("Z", 1e10), ("id", 4098.0), ("mask", 0.1)];
    let render = file(&[Part(&channels, &[])], true);
    let (output, outcome) = convert(&Job::default(), &render, Exr);
    assert_eq!(types(&output), ["B f16", "G f16", "R f16", "Z f32", "id f32", "mask f16"]);
    assert_eq!(outcome.kept_wide, ["Z", "id"]);
    assert_quiet(&outcome);
    let read =
        |name: &str| convert(&Job::default().channels([name]).to(Format::F32), &output, Raw).0;
    assert_eq!((read("Z"), read("id")), (floats(&[1e10; 2]), floats(&[4098.0, 4099.0])));

    let kept = |job: Job| convert(&job, &render, Exr).1.kept_wide;
    assert_eq!(kept(Job::default().to(Format::F16)), ["Z"]);
    assert_eq!(kept(policy(Overflow::Saturate)), ["id"]);
    assert_eq!(kept(Job::default().convert_all(true)), [""; 0]);

    let outcome = inspect(&render);
    assert_eq!((outcome.notices.len(), outcome.notices[0].kind()), (1, NoticeKind::WouldRefuse));
    assert_warns(&outcome, "Z (and likewise id)");

    // OpenEXR has no f64, and its narrowest type that serves is f32.
    let (output, outcome) = convert(&Job::default(), &doubles("(1, 2)", &[1e10, 0.1]), Exr);
    assert_eq!((types(&output), outcome.kept_wide), (vec!["Y f32".into()], vec!["Y".into()]));
    for output in [Exr, Pfm] {
        assert_refused(
            &Job::default(),
            &doubles("(1, 2)", &[1e300, 0.1]),
            output,
            Unsupported,
            "holds f64",
        );
    }
}

#[test]
fn an_output_of_one_type_is_widened_unless_its_type_was_set() {
    let heights: Vec<f32> = (0..64).map(|index| 2100.0 + index as f32 * 0.9).collect();
    let positions = [70000.0; 6];
    let cases: [(&[f32], usize, Option<&str>); 5] = [
        (&heights, 64, None),
        (&[1e-9, 3e-9], 2, Some("too small for f16")),
        (&[1e10, 0.5], 2, Some("1 of its 2 values are too large")),
        (&[1e-9, 2e-9, 3e-9], 1, Some("too small for f16")),
        (&positions, 2, Some("too large")),
    ];
    for (values, width, refusal) in cases {
        let input = picture(width, 1, values);
        let (output, outcome) = convert(&Job::default().mips(true), &input, Dds);
        assert_eq!((outcome.to, &output[148..152]), (Format::F32.into(), &floats(values)[..4]));
        assert!(!outcome.kept_wide.is_empty() && outcome.notices.is_empty());

        let image = HostImage::new(values, width as u32, 1, (values.len() / width) as u32);
        let made = |wanted: TextureOptions| cpu().make_texture(image, &wanted).map(|it| it.bytes);
        assert_eq!(made(TextureOptions::default()).unwrap(), floats(values));
        let (job, wanted) =
            (Job::default().to(Format::F16), TextureOptions::default().to(Format::F16));
        match refusal {
            Some(words) => {
                assert_refused(&job, &input, Ktx2, Unsupported, words);
                assert_refused(&job, &input, Ktx2, Unsupported, "pass --to f32");
                assert_eq!(made(wanted).unwrap_err().kind(), Unsupported);
            }
            None => assert_eq!(convert(&job, &input, Dds).0[148..], halves(values)),
        }
        assert_eq!(made(wanted.convert_all(true)).unwrap().len(), 2 * values.len());
    }
}

#[test]
fn ordinary_data_still_becomes_halves() {
    let terrain: Vec<f32> = (0..64).map(|index| index as f32 * 30.1).collect();
    for values in
        [&terrain[..], &[2100.3; 4], &[0.9, 0.91], &[1.0, 2.0, 2048.0], &[0.0; 2], &[1e-9, 0.5]]
    {
        let (output, outcome) = convert(&Job::default(), &picture(values.len(), 1, values), Dds);
        assert_eq!((&output[148..], outcome.kept_wide), (&halves(values)[..], vec![]));
    }
}

#[test]
fn one_dim_channel_does_not_widen_a_colour() {
    let (output, outcome) = convert(&Job::default(), &picture(1, 1, &[1.0, 0.5, 1e-9]), Dds);
    assert_eq!((&output[148..], outcome.kept_wide), (&halves(&[1.0, 0.5, 0.0, 1.0])[..], vec![]));
}

#[test]
fn negatives_that_matter_are_not_packed() {
    let normals = picture(4, 4, &[-0.6, 0.0, -0.8].repeat(16));
    let noisy = picture(4, 4, &[&[-0.1][..], &[1.0; 47]].concat());
    for &packing in Packing::ALL {
        let job = Job::default().pack(packing);
        assert_refused(&job, &normals, Ktx2, Unsupported, "100% of its magnitude is negative");
        assert_refused(&job, &normals, Ktx2, Unsupported, "pass --to f16");
        assert_warns(
            &convert(&job.clone().convert_all(true), &normals, Ktx2).1,
            "32 values are negative",
        );
        assert_warns(&convert(&job, &noisy, Ktx2).1, "1 value is negative");
    }
}

#[test]
fn an_array_that_would_be_ruined_keeps_its_type() {
    let (times, tiny) = (doubles("(2,)", &[1.7e9, 1.8e9]), doubles("(2,)", &[1e-12, 3e-12]));
    let archive =
        zip(&[("t.npy", &times), ("p.npy", &tiny), ("x.npy", &doubles("(1,)", &[0.1]))], Stored);
    for job in [Job::default(), Job::default().to(Format::F16)] {
        let (output, outcome) = convert(&job, &archive, Npz);
        assert_eq!(types(&output), ["t f64", "p f64", "x f16"]);
        assert_eq!(
            (outcome.kept_wide, outcome.report.overflowed),
            (vec!["t".into(), "p".into()], 0)
        );
    }
    assert_eq!(convert(&Job::default(), &tiny, Npy).0, tiny);
    assert_refused(&Job::default().to(Format::F16), &tiny, Npy, Unsupported, "--convert-all");
    assert_eq!(convert(&Job::default(), &tiny, Raw).0, [0; 4]);

    // NumPy has no bf16, so the large tensor takes f32 there.
    let header = r#"{"a":{"dtype":"BF16","shape":[1],"data_offsets":[0,2]},"b":{"dtype":"BF16","shape":[1],"data_offsets":[2,4]}}"#;
    let tensors = safetensors(header, bytemuck::cast_slice(&[1e9, 0.5].map(bf16::from_f32)));
    assert_eq!(types(&convert(&Job::default(), &tensors, Safetensors).0), ["a bf16", "b f16"]);
    assert_eq!(types(&convert(&Job::default(), &tensors, Npz).0), ["a f32", "b f16"]);
}

#[test]
fn a_models_folder_is_refused_unless_only_a_constant_overflows() {
    let folder = tempfile::tempdir().unwrap();
    let convert = |name: &str, tensors: &[(&str, &[f32])]| {
        let [input, output] = [name, &format!("{name}-f16")].map(|name| folder.path().join(name));
        std::fs::create_dir(&input).unwrap();
        std::fs::write(input.join("model.safetensors"), model(tensors)).unwrap();
        let outcome = Job::default().convert(&cpu(), &input, &output);
        (outcome, std::fs::read(output.join("model.safetensors")).ok())
    };
    let (outcome, written) =
        convert("neo", &[("masked_bias", &[-1e9]), ("unused", &[1e-12, 1e-11])]);
    assert_eq!(outcome.unwrap().kept_wide, ["masked_bias"]);
    assert_eq!(types(&written.unwrap()), ["masked_bias f32", "unused f16"]);

    let (outcome, written) = convert("large", &[("weight", &[1e5, 1.0])]);
    let error = outcome.unwrap_err();
    assert!(error.kind() == Unsupported && error.to_string().contains("pass --to bf16"), "{error}");
    assert_eq!(written, None);
}

#[test]
fn a_keep_that_matches_nothing_is_a_usage_error() {
    let tensors = model(&[("encoder.norm", &[0.1])]);
    assert_refused(
        &Job::default().keep("norm"),
        &tensors,
        Safetensors,
        Usage,
        "there is encoder.norm",
    );
    assert_refused(
        &Job::default().keep("Z"),
        &picture(1, 1, &[0.1]),
        Exr,
        Usage,
        "matches nothing",
    );
}
