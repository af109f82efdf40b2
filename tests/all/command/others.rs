//! The subcommands that convert no file.

use super::{PROGRAM, Place, Run};
use crate::files::build::model;
use crate::support::gpus;

#[test]
fn inspect_takes_a_value_apart() {
    let place = Place::new();
    let fields = "sign 0, exponent 10000 (2^1), fraction 1001001000";
    let pi = [
        "0x4248",
        fields,
        "normal",
        "stored  3.140625",
        "-9.650000e-4",
        "0x4247 = 3.138671875",
        "0x4249 = 3.142578125",
    ];
    place.run("inspect 3.14159").expect(0, &pi);
    for (arguments, bits, class) in [
        ("0x3c00", "3c00", "normal"),
        ("0x7d00", "7d00", "signalling NaN"),
        ("0x3f800000", "3c00", "normal"),
        ("0x3f80 --from bf16 --to f32", "3f800000", "normal"),
        ("-1e-7", "8002", "subnormal"),
        ("-0", "8000", "zero"),
        ("-inf", "fc00", "infinity"),
        ("nan", "7e00", "quiet NaN"),
        ("65520", "7c00", "infinity"),
        ("1e999 --overflow saturate", "7bff", "normal"),
        ("1e-999 --round up", "0001", "subnormal"),
        // A tie, and a number that only f64 would take for that tie.
        ("1.00048828125", "3c00", "normal"),
        ("1.00048828125000000000000001", "3c01", "normal"),
    ] {
        let line = &place.run(&format!("inspect {arguments} --json")).expect(0, &[]).json()[0];
        assert_eq!([&line["bits"], &line["class"]], [bits, class], "{arguments}");
    }
    place.run("inspect 0x0000").expect(0, &["0x8001 = -0.000000059604644775390625"]);
    place.run("inspect 0xzz").expect(2, &["hex digits"]);
    place
        .feed("inspect", b"\xef\xbb\xbf1.5\r\n\n  -2 \nwhat\n0x7bff")
        .expect(1, &["0x3e00", "0xc000", "`what` is not a value", "65504"]);
}

#[test]
fn inspect_reads_utf_16_as_it_reads_utf_8() {
    let (place, text) = (Place::new(), "\u{feff}1.5\r\n-2\r\n\u{10a}\n3");
    let expected = place.feed("inspect", text.as_bytes()).expect(1, &["0xc000", "`\u{10a}`"]);
    for order in [u16::to_le_bytes, u16::to_be_bytes] {
        let run = place.feed("inspect", &text.encode_utf16().flat_map(order).collect::<Vec<_>>());
        assert_eq!((&run.out, &run.err), (&expected.out, &expected.err));
    }
}

#[test]
fn inspect_lists_a_file_and_writes_nothing() {
    let place = Place::new();
    place.write("m.safetensors", &model(&[("sun", &[1e9, 0.1])]));
    let run = place
        .run("inspect m.safetensors")
        .expect(0, &["sun: 1 of its 2 values are too large for f16"]);
    let row: Vec<&str> = run.out.lines().last().unwrap().split_whitespace().collect();
    assert_eq!(row, ["sun", "f32", "[2]", "2", "2", "1", "0", "0", "0", "1000000000"]);
    assert_eq!(place.names("."), ["m.safetensors"]);
}

#[test]
fn verify_and_devices_name_the_adapters() {
    let (place, first) = (Place::new(), &gpus::all()[0].name);
    let run = place
        .run("verify --round down --method branching --device cpu")
        .expect(0, &["round trip", "65536 values, 0 mismatches", "bc6h"]);
    assert!(summary(&run).ends_with(" values, 0 mismatches\n"), "{}", run.out);
    place.run("verify --builtins").expect(0, &[first, "pack2x16float", "subnormal"]);
    place.run("verify --adapter nonesuch").expect(1, &["no GPU adapter"]);

    let devices = place.run("devices --json").expect(0, &[]).json();
    assert_eq!(devices.len(), gpus::all().len() + 1);
    for (device, adapter) in devices.iter().zip(gpus::all()) {
        assert_eq!(device["name"], adapter.own.info().name);
        assert_eq!(
            device["software"],
            adapter.own.info().device_type == halfpipe::wgpu::DeviceType::Cpu
        );
    }
    place.run("devices --adapter nonesuch").expect(0, &["no GPU adapter", "cpu"]);
}

#[test]
fn sweeps_verify_checks_the_first_adapter() {
    let words = [&gpus::all()[0].name, "rgb9e5", "bc6h", "65536 values, 0 mismatches"];
    let run = Place::new().run("verify --round down --method branching").expect(0, &words);
    assert!(summary(&run).contains(&gpus::all()[0].own.info().driver_info), "{}", run.out);
}

/// The lines for a bug report, which must name the version and the system.
fn summary(run: &Run) -> &str {
    let summary = run.out.split_once("For a bug report:\n").expect("there is a summary").1;
    let start = format!("  halfpipe {} on {}", env!("CARGO_PKG_VERSION"), std::env::consts::OS);
    assert!(summary.starts_with(&start), "{summary}");
    summary
}

#[test]
fn bench_ends_with_one_table_of_every_kernel() {
    let info = gpus::all()[0].own.info();
    let run = Place::new().run(&format!("bench --values 100 --backend {}", info.backend));
    let run = run.expect(0, &[]);
    let (machine, table) = summary(&run).split_once("\n\ndevice ").unwrap();
    for words in ["CPU [", &info.name, &info.driver_info] {
        assert!(machine.contains(words), "no `{words}` in {}", run.out);
    }
    for kernel in ["f32 -> f16", "nvfp4 -> bf16", "levels  ", "float shader", "bc6h"] {
        assert!(
            table.lines().any(|row| row.starts_with("GPU 1") && row.contains(kernel)),
            "{table}"
        );
    }
    for row in table.lines().skip(1) {
        let is_peer = row.contains("move") || row.contains("float shader");
        assert!(row.contains('%') && row.contains(" right ") != is_peer, "{row}");
    }
}

#[test]
fn sweeps_bench_measures_each_device_and_method() {
    let rows = Place::new().run("bench --values 50000 --json").expect(0, &[]).json();
    let gpus = gpus::all().len();
    let count = |kernel: &str| {
        rows.iter().filter(|row| row["kernel"] == kernel && row["right"] == true).count()
    };
    let paths = 1 + 2 * gpus;
    assert_eq!(["convert", "quantize", "dequantize"].map(count), [6 * paths, 3 * paths, 3 * paths]);
    assert_eq!(["levels", "encode"].map(count), [gpus, 1 + gpus]);
    assert!(rows.iter().all(|row| row["values_per_second"].as_f64().unwrap() > 0.0));
}

#[test]
fn wgsl_prints_the_library() {
    let options = halfpipe::Options::default().rounding(halfpipe::Rounding::Down);
    assert_eq!(Place::new().run("wgsl --round down").expect(0, &[]).out, halfpipe::wgsl(&options));
}

#[test]
fn wgsl_prints_a_whole_kernel() {
    let words = ["fn main(", "@binding(3)", "const MODE_TABLE"];
    let run = Place::new().run("wgsl --kernel bc6h").expect(0, &words);
    assert_eq!(run.out, halfpipe::gpu::kernel_wgsl("bc6h", &Default::default()).unwrap());
    Place::new().run("wgsl --kernel bc7").expect(2, &["unknown kernel `bc7`", "bc6h"]);
}

#[test]
fn a_bare_cargo_run_is_the_demo_and_a_bare_command_is_the_help() {
    let place = Place::new();
    place.run("").expect(2, &["Examples:"]);
    Run::of(place.command(PROGRAM).env("CARGO_PKG_NAME", "halfpipe"), &[])
        .expect(0, &["on GPU", "verified", "too large for rgb9e5"]);
    assert_eq!(
        place.names("target/demo"),
        ["sky-loss.png", "sky-preview.png", "sky.ktx2", "sky.pfm"]
    );
}

#[test]
fn help_completions_and_colour() {
    let place = Place::new();
    for subcommand in ["convert", "inspect", "verify", "devices", "bench", "wgsl", "completions"] {
        place.run(&format!("{subcommand} --help")).expect(0, &["Example"]);
    }
    let short = place.run("convert -h").expect(0, &["--to", "--cube", "--help"]).out;
    assert!(short.lines().count() <= 24 && short.lines().all(|line| line.len() <= 80), "{short}");
    let long = place.run("convert --help").out;
    for setting in halfpipe::Setting::ALL {
        assert!(long.contains(&format!("  --{setting}")), "--{setting} is not in --help");
    }
    place.run("completions bash").expect(0, &["--fail-on", "nearest-away"]);

    let mut command = place.command(PROGRAM);
    command
        .args(["convert", "missing.f32", "o.f16"])
        .env_remove("NO_COLOR")
        .env("CLICOLOR_FORCE", "1");
    assert!(Run::of(&mut command, &[]).err.contains('\u{1b}'));
    assert!(!Run::of(command.env("NO_COLOR", "1"), &[]).err.contains('\u{1b}'));
}
