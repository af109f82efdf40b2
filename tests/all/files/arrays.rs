//! Raw values, safetensors and NumPy.

use std::io::{Cursor, Read};

use halfpipe::ErrorKind::{Damaged, Unsupported, Usage};
use halfpipe::files::Container::{Npy, Npz, Raw, Safetensors};
use halfpipe::files::{Input, Job, Loss, Outcome, Output};
use halfpipe::{ErrorKind, Format, bf16};
use zip::CompressionMethod::{Deflated, Stored};

use super::build::{floats, halves, model, npy, ramp, safetensors, zip};
use super::{assert_refused, assert_warns, convert, convert_on};
use crate::support::{converters, cpu};

fn split(file: &[u8]) -> (&str, &[u8]) {
    let (header, data) =
        file[8..].split_at(u64::from_le_bytes(file[..8].try_into().unwrap()) as usize);
    assert_eq!(header.len() % 8, 0);
    (str::from_utf8(header).unwrap().trim_end(), data)
}

#[test]
fn a_model_keeps_its_names_shapes_order_metadata_and_integers() {
    // The header's order is neither that of the names nor that of the bytes.
    let header = r#"{"z":{"dtype":"F32","shape":[1,3],"data_offsets":[8,20],"more":[1.50]},
        "__metadata__":{"y":"\u00e9","format":"pt"}, "ids":{"shape":[1],"dtype":"I64","data_offsets":[0,8]},
        "empty":{"dtype":"F64","shape":[0,9],"data_offsets":[20,20]},"scalar":{"dtype":"BF16","shape":[],"data_offsets":[20,22]},
        "fp8":{"dtype":"F8_E4M3","shape":[1],"data_offsets":[22,23]},"kept":{"dtype":"F32","shape":[1],"data_offsets":[23,27]}}"#;
    let data =
        [&[7; 8][..], &floats(&ramp(3)), &bf16::from_f32(1.5).to_le_bytes(), &[9], &floats(&[0.1])]
            .concat();
    let (output, outcome) =
        convert(&Job::default().keep("ke*"), &safetensors(header, &data), Safetensors);

    let expected = concat!(
        r#"{"z":{"dtype":"F16","shape":[1,3],"data_offsets":[12,18],"more":[1.50]},"#,
        r#""__metadata__":{"y":"\u00e9","format":"pt"},"ids":{"shape":[1],"dtype":"I64","data_offsets":[0,8]},"#,
        r#""empty":{"dtype":"F16","shape":[0,9],"data_offsets":[18,18]},"scalar":{"dtype":"F16","shape":[],"data_offsets":[18,20]},"#,
        r#""fp8":{"dtype":"F8_E4M3","shape":[1],"data_offsets":[20,21]},"kept":{"dtype":"F32","shape":[1],"data_offsets":[8,12]}}"#
    );
    // In that order `kept` would not be aligned, so the widest values come first.
    let data = [&[7; 8][..], &floats(&[0.1]), &halves(&ramp(3)), &halves(&[1.5]), &[9]].concat();
    assert_eq!(split(&output), (expected, &data[..]));
    assert_eq!((outcome.report.values, outcome.parts.len()), (4, 6));
}

#[test]
fn many_small_tensors_and_a_large_one_each_get_their_report() {
    let mut tensors: Vec<(String, Vec<f32>)> =
        (0..300).map(|index| (index.to_string(), vec![1e9; index % 7])).collect();
    tensors.insert(150, ("large".into(), ramp(5_000_001)));
    let input =
        model(&tensors.iter().map(|(name, values)| (&name[..], &values[..])).collect::<Vec<_>>());
    let expected: Vec<u8> = tensors.iter().flat_map(|(_, values)| halves(values)).collect();
    for converter in converters() {
        let (output, outcome) = convert_on(
            &converter,
            &Job::default().verify(true).convert_all(true),
            &input,
            Safetensors,
        )
        .unwrap();
        assert!(split(&output).1 == expected, "{}", outcome.device);
        for (name, values) in &tensors {
            let report = outcome.parts.iter().find(|part| part.name == *name).unwrap().report;
            let overflowed = if name == "large" { 0 } else { values.len() as u64 };
            assert_eq!(
                (report.values, report.overflowed),
                (values.len() as u64, overflowed),
                "{}: {name}",
                outcome.device
            );
        }
    }
}

#[test]
fn a_fault_among_many_batches_is_named_on_every_device() {
    let (input, job) = (floats(&ramp(7_000_000)), Job::default().from(Format::F32).container(Raw));
    for converter in converters() {
        let cut = convert_on(&converter, &job, &input[..input.len() - 1], Raw).unwrap_err();
        assert!(cut.kind() == Damaged && cut.to_string().contains("ends inside a value"), "{cut}");

        // The output fills up in the second batch, and in the very last.
        for room in [5_000_000, input.len() / 2 - 1] {
            let (mut source, mut target) =
                (&input[..], Cursor::new(vec![0; room].into_boxed_slice()));
            let full = job
                .convert(&converter, Input::Stream(&mut source), Output::Stream(&mut target))
                .unwrap_err();
            assert!(full.to_string().contains("cannot be written"), "{full}");
        }
    }
}

#[cfg(feature = "_wgpu")]
#[test]
fn a_lost_device_fails_the_file() {
    let gpu = crate::support::gpus::device(0, Default::default());
    gpu.device().destroy();
    let (converter, job) = (halfpipe::Converter::from_gpu(gpu), Job::default().from(Format::F32));
    for values in [1, 7_000_000] {
        let error = convert_on(&converter, &job, &vec![0; 4 * values], Raw).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::DeviceLost, "{error}");
    }
}

#[test]
fn a_lying_model_is_refused() {
    let tensor = |name: &str, shape: &str, offsets: &str| {
        format!(r#""{name}":{{"dtype":"F32","shape":{shape},"data_offsets":{offsets}}}"#)
    };
    let (first, job) = (tensor("a", "[2]", "[0,8]"), Job::default());
    for (tensors, bytes, words) in [
        (first.clone(), 7, "cut short"),
        (first.clone(), 9, "1 bytes after"),
        (tensor("a", "[3]", "[0,8]"), 8, "does not fit"),
        (tensor("a", "[4294967296,4294967296]", "[0,0]"), 0, "does not fit"),
        (tensor("a", "[2]", "[8,0]"), 8, "does not fit"),
        (tensor("a", "[-2]", "[0,8]"), 8, "`shape` is missing or malformed"),
        (format!("{first},{first}"), 8, "names `a` twice"),
        (format!("{first},{}", tensor("b", "[2]", "[4,12]")), 12, "overlap"),
        (format!("{first},{}", tensor("b", "[1]", "[12,16]")), 16, "gap"),
    ] {
        assert_refused(
            &job,
            &safetensors(&format!("{{{tensors}}}"), &vec![0; bytes]),
            Safetensors,
            Damaged,
            words,
        );
    }
}

#[test]
fn raw_values_flow_through_a_stream() {
    let (values, job) = (ramp(1_500_001), Job::default().from(Format::F32));
    let (output, outcome) = convert(&job, &floats(&values), Raw);
    assert!(output == halves(&values));
    assert_eq!(outcome.parts[0].shape, [1_500_001]);
    assert!(convert(&job, &[], Raw).0.is_empty());
    assert_refused(&job, &[0; 7], Raw, Damaged, "ends inside a value");
    assert_refused(&Job::default(), &[0; 8], Raw, Usage, "--from");
}

#[test]
fn npy_of_every_version_order_and_shape() {
    let values = ramp(6);
    let doubles: Vec<u8> =
        values.iter().flat_map(|&value| f64::from(value).to_be_bytes()).collect();
    for (version, descr, fortran, shape, data, count) in [
        (1, "'<f4'", "False", "(6,)", floats(&values), 6),
        (2, "'>f8'", "True", "(2, 3)", doubles, 6),
        (3, "\"<f2\"", "False", "(1, 2, 3)", halves(&values), 6),
        (1, "'<f4'", "False", "()", floats(&values[..1]), 1),
        (1, "'<f4'", "False", "(0, 5)", Vec::new(), 0),
    ] {
        let output = convert(&Job::default(), &npy(version, descr, fortran, shape, &data), Npy).0;
        assert_eq!(
            output,
            npy(1, "'<f2'", fortran, shape, &halves(&values[..count])),
            "{descr} {shape}"
        );
    }
    let python2 = npy(1, "u'<f4'", "False", "(2L, 3L)", &floats(&values));
    assert_eq!(convert(&Job::default(), &python2, Raw).0, halves(&values));
}

#[test]
fn what_is_not_a_plain_float_array_is_copied_or_refused() {
    let job = Job::default();
    for (descr, size) in [("'>i4'", 4), ("'<U3'", 12), ("'<M8[ns]'", 8), ("'<c16'", 16)] {
        let input = npy(1, descr, "False", "(2,)", &vec![1; 2 * size]);
        let (output, outcome) = convert(&job, &input, Npy);
        assert_eq!(output, input);
        assert_warns(&outcome, "no f16, bf16, f32 or f64");
    }
    assert_refused(
        &job,
        &npy(1, "[('x', '<f4')]", "False", "(1,)", &[0; 4]),
        Npy,
        Unsupported,
        "structured",
    );
    assert_refused(
        &job,
        &npy(1, "'|O'", "False", "(1,)", b"\x80\x02N."),
        Npy,
        Unsupported,
        "pickled",
    );
    assert_refused(
        &job,
        &npy(1, "'<f4'", "False", "(9999999999,)", &[0; 4]),
        Npy,
        Damaged,
        "cut short",
    );
    let plain = npy(1, "'<f4'", "True", "(2, 2)", &[0; 16]);
    assert_refused(&job, &[&plain[..], &plain].concat(), Npy, Damaged, "more after its array");
    assert_refused(&job.to(Format::Bf16), &plain, Npy, Usage, "cannot hold bf16");
}

#[test]
fn an_archive_keeps_its_other_members_and_its_compression() {
    let values = ramp(700_000);
    let array = |descr, data: &[u8]| npy(1, descr, "False", "(700000,)", data);
    let (integers, objects) =
        (npy(1, "'<i8'", "False", "(1,)", &[3; 8]), npy(1, "'|O'", "False", "(1,)", b"\x80\x02N."));
    let members = |first| {
        [
            ("layer/w.npy", first),
            ("ids.npy", &integers[..]),
            ("o.npy", &objects[..]),
            ("notes.txt", b"hello"),
        ]
    };
    let (wide, narrow) = (array("'<f4'", &floats(&values)), array("'<f2'", &halves(&values)));
    for method in [Stored, Deflated] {
        let output = convert(&Job::default(), &zip(&members(&wide[..]), method), Npz).0;
        let mut archive = zip::ZipArchive::new(Cursor::new(output)).unwrap();
        assert_eq!(archive.len(), 4);
        for (index, (name, expected)) in members(&narrow[..]).into_iter().enumerate() {
            let (mut member, mut bytes) = (archive.by_index(index).unwrap(), Vec::new());
            member.read_to_end(&mut bytes).unwrap();
            assert!(
                member.name().unwrap() == name
                    && member.compression() == method
                    && bytes == expected,
                "{name}"
            );
        }
    }
    let mut flipped = zip(&members(&wide[..]), Stored);
    flipped[5000] ^= 1;
    assert_refused(&Job::default(), &flipped, Npz, Damaged, "checksum");
}

#[test]
fn array_formats_convert_to_each_other() {
    let (job, values) = (Job::default(), ramp(4));
    let input = model(&[("b", &values), ("a", &[2.0])]);
    let archive = convert(&job.clone().to(Format::F32), &input, Npz).0;
    assert_eq!(convert(&job, &archive, Safetensors).0, convert(&job, &input, Safetensors).0);
    assert_refused(&job, &input, Npy, Unsupported, "--part");
    assert_refused(&job.clone().part("c"), &input, Npy, Usage, "no part `c`");
    let expected = npy(1, "'<f2'", "False", "(4,)", &halves(&values));
    assert_eq!(convert(&job.clone().part("b"), &archive, Npy).0, expected);
    assert_eq!(convert(&job.from(Format::F32), &floats(&values), Npy).0, expected);
}

#[test]
fn a_forbidden_loss_writes_nothing_and_tells_what_it_found() {
    let input =
        model(&[("fine", &[1.0]), ("big", &[1e9]), ("tiny", &[1e-30]), ("void", &[f32::NAN])]);
    for (loss, words) in [
        (Loss::Overflow, "(in big)"),
        (Loss::Underflow, "(in tiny)"),
        (Loss::Nan, "(in void)"),
        (Loss::Inexact, "(in big, tiny)"),
    ] {
        let (job, mut output) = (Job::default().fail_on(loss), Vec::new());
        let stream = halfpipe::files::Output::Stream(&mut output);
        let error = job.convert(&cpu(), Input::Stream(&mut &input[..]), stream).unwrap_err();
        assert!(
            error.kind() == ErrorKind::Loss
                && error.to_string().contains(words)
                && output.is_empty(),
            "{error}"
        );
        assert_eq!(Outcome::of_refusal(&error).unwrap().report.values, 4);
        assert_eq!(convert(&job.part("fine"), &input, Raw).0, halves(&[1.0]));
    }
}
