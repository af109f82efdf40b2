//! What tensors mean beyond their values: packed codes, hashes, alignment, order and bare bytes.

use halfpipe::ErrorKind::{OutOfMemory, Unsupported};
use halfpipe::files::Container::{Npy, Npz, Raw, Safetensors};
use halfpipe::files::Job;
use halfpipe::{Format, bf16};
use serde_json::json;
use sha2::{Digest, Sha256};
use zip::CompressionMethod::{Deflated, Stored};

use super::build::{floats, halves, npy, ramp, zip};
use super::checkpoint::{pack, plain, split, tensor, unpack, vector};
use super::{assert_refused, assert_warns, convert};

const CODES: [u8; 8] = [0x01, 0x23, 0x45, 0x67, 0x89, 0xab, 0xcd, 0xef];

fn brains(values: &[f32]) -> Vec<u8> {
    values.iter().flat_map(|&value| bf16::from_f32(value).to_le_bytes()).collect()
}

#[test]
fn what_belongs_to_a_quantised_weight_is_copied() {
    let scale = |name| vector(name, &[1.107_320_5e-5]);
    let bytes = |name, dtype| tensor(name, dtype, &[8], &CODES);
    let nf4 = [
        tensor("l.weight", "BF16", &[4, 1], &CODES),
        scale("l.weight.absmax"),
        scale("l.weight.nested_quant_map"),
        bytes("l.weight.quant_state.bitsandbytes__nf4", "U8"),
    ];
    let gptq = [tensor("l.qweight", "I32", &[2], &CODES), scale("l.scales")];
    let comfy = [bytes("l.weight", "F8_E5M2"), scale("l.scale_weight"), scale("scaled_fp8")];
    for (held, words) in [
        (&nf4[..], "still 4-bit"),
        (&gptq, "still quantised"),
        (&[bytes("l.weight", "I8"), scale("l.SCB")], "still quantised"),
        (&[scale("l.weight_scale_inv")], "still quantised"),
        (&comfy, "still fp8"),
        (&[bytes("l.weight", "F8_E4M3"), scale("l.weight_scale_inv")], "--dequantize"),
        (&[bytes("l.weight", "F8_E4M3FNUZ"), scale("l.input_scale")], "still fp8"),
    ] {
        let others = ["l.bias", "norm.scale"];
        let input = plain(&[held, &others.map(|name| vector(name, &[0.1]))].concat());
        let (output, outcome) = convert(&Job::default(), &input, Safetensors);
        let others = others.map(|name| tensor(name, "F16", &[1], &halves(&[0.1])));
        assert_eq!(unpack(&output), [held, &others].concat());
        assert_warns(&outcome, words);
        assert_eq!(super::warnings(&outcome).len(), 1, "{:?}", super::warnings(&outcome));
    }
}

#[test]
fn hashes_follow_the_tensors() {
    let metadata = json!({
        "sshs_model_hash": "82306db5", "sshs_legacy_hash": "0badf00d", "ss_sd_model_hash": "base",
        "modelspec.hash_sha256": "0x82306db5", "modelspec.hash_md5": "0x00",
    });
    let values = ramp(600_000);
    let input = pack(&metadata, &[vector("up", &values)]);
    let (output, outcome) = convert(&Job::default(), &input, Safetensors);
    let hash: String = Sha256::digest(halves(&values)).iter().map(|b| format!("{b:02x}")).collect();
    let expected = json!({
        "sshs_model_hash": hash, "ss_sd_model_hash": "base",
        "modelspec.hash_sha256": format!("0x{hash}"),
    });
    let (header, data) = split(&output);
    assert_eq!(header["__metadata__"], expected);
    assert!(data == halves(&values) && super::warnings(&outcome).is_empty());
}

#[test]
fn tensors_start_at_a_multiple_of_their_size_and_move_only_for_that() {
    let offsets = |input: &[u8]| {
        let header = split(&convert(&Job::default(), input, Safetensors).0).0;
        let entries = header.as_object().unwrap().iter();
        entries.map(|(name, entry)| format!("{name}{}", entry["data_offsets"])).collect::<String>()
    };
    let model = |count| plain(&[vector("a", &ramp(count)), tensor("b", "I32", &[2], &CODES)]);
    assert_eq!(offsets(&model(3)), "a[8,14]b[0,8]");
    assert_eq!(offsets(&model(4)), "a[0,8]b[8,16]");
    let moved = convert(&Job::default(), &model(3), Safetensors).0;
    assert_eq!(split(&moved).1, [&CODES[..], &halves(&ramp(3))].concat());

    let flag = npy(1, "'|b1'", "False", "(1,)", &[1]);
    let w = npy(1, "'<f4'", "False", "(3,)", &[0; 12]);
    let ids = npy(1, "'<i8'", "False", "(1,)", &CODES);
    let archive = zip(&[("flag.npy", &flag), ("w.npy", &w), ("ids.npy", &ids)], Stored);
    assert_eq!(offsets(&archive), "flag[14,15]w[8,14]ids[0,8]");
}

#[test]
fn fortran_order_and_big_endian_integers_become_plain() {
    let (job, [planes, rows, columns]) = (Job::default(), [3, 70, 50]);
    let values = ramp(planes * rows * columns);
    let in_c = |at: usize| {
        let (plane, row, column) = (at % planes, at / planes % rows, at / planes / rows);
        values[(plane * rows + row) * columns + column]
    };
    let stored: Vec<f32> = (0..values.len()).map(in_c).collect();
    let w = npy(1, "'<f4'", "True", "(3, 70, 50)", &floats(&stored));
    let ids = npy(1, "'>i2'", "True", "(2, 2)", &[0, 1, 0, 3, 0, 2, 0, 4]);
    let complex = npy(1, "'>c8'", "False", "(1,)", &[1, 2, 3, 4, 5, 6, 7, 8]);
    let archive = zip(&[("w.npy", &w), ("ids.npy", &ids), ("c.npy", &complex)], Deflated);
    let expected = [
        tensor("w", "F16", &[planes, rows, columns], &halves(&values)),
        tensor("ids", "I16", &[2, 2], &[1, 0, 2, 0, 3, 0, 4, 0]),
        tensor("c", "C64", &[1], &[4, 3, 2, 1, 8, 7, 6, 5]),
    ];
    assert!(unpack(&convert(&job, &archive, Safetensors).0) == expected);
    assert!(convert(&job, &w, Raw).0 == halves(&values));
    assert_refused(&job.max_memory(40_000), &w, Raw, OutOfMemory, "--max-memory");
}

#[test]
fn from_names_the_floats_that_numpy_has_no_type_for() {
    let values = [1.5, -0.375, 96.0];
    let expected = npy(1, "'<f2'", "False", "(3,)", &halves(&values));
    for (descr, format, bytes) in [
        ("'|V2'", Format::Bf16, brains(&values)),
        ("'<V1'", Format::F8E4M3, vec![0x3c, 0xac, 0x6c]),
        ("'<f1'", Format::F8E5M2, vec![0x3e, 0xb6, 0x56]),
    ] {
        let (input, job) = (npy(1, descr, "False", "(3,)", &bytes), Job::default().from(format));
        let folder = tempfile::tempdir().unwrap();
        let [array, archive, output] =
            ["a.npy", "a.npz", "o.npy"].map(|name| folder.path().join(name));
        std::fs::write(&array, &input).unwrap();
        std::fs::write(&archive, zip(&[("w.npy", &input)], Stored)).unwrap();
        for path in [&array, &archive] {
            let outcome = job.convert(&crate::support::cpu(), path, &output).unwrap();
            assert_eq!(
                (std::fs::read(&output).unwrap(), super::warnings(&outcome)),
                (expected.clone(), vec![])
            );
        }

        let advice = format!("--from {format}");
        let (output, outcome) = convert(&Job::default(), &input, Npy);
        assert_eq!(output, input);
        assert_warns(&outcome, &advice);
        assert_refused(&Job::default(), &input, Safetensors, Unsupported, &advice);
    }
    let fp8 = plain(&[tensor("w", "F8_E4M3", &[1], &[0x3c])]);
    assert_refused(&Job::default(), &fp8, Npz, Unsupported, "--dequantize");
}

#[test]
fn bf16_that_is_too_small_for_f16_is_named() {
    // The last value keeps the tensor from lying below f16's normal values throughout.
    let scaled =
        |scale: f32| brains(&ramp(255).iter().map(|x| x * scale).chain([1.0]).collect::<Vec<_>>());
    let [usual, tiny] = [("usual", 1e-3), ("tiny", 4e-8)]
        .map(|(name, scale)| tensor(name, "BF16", &[256], &scaled(scale)));
    let input = plain(&[usual, tiny]);
    let outcome = convert(&Job::default(), &input, Safetensors).1;
    assert_warns(&outcome, "in tiny (");
    assert_warns(&outcome, "--to bf16");
    assert!(!super::warnings(&outcome)[0].contains("usual"));
    for job in [Job::default().keep("tiny"), Job::default().to(Format::Bf16)] {
        assert_eq!(super::warnings(&convert(&job, &input, Safetensors).1), [""; 0]);
    }
}
