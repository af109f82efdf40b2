//! Memory keeps to its limit, running out is an error, and a limit is not reported as damage.

use std::io::Read;

use exr::compression::Compression;

use super::{PROGRAM, Place};
use crate::files::build::{self, Shape, floats, hdr, npy, pfm, ramp, with_word};

/// Values that do not compress.
fn noise(count: usize) -> Vec<f32> {
    let mut random = fastrand::Rng::with_seed(0);
    (0..count).map(|_| random.f32()).collect()
}

/// The number that follows `words` in `text`.
fn number_after(text: &str, words: &str) -> u64 {
    let rest = text.split_once(words).unwrap_or_else(|| panic!("no `{words}` in {text}")).1;
    rest.split_whitespace().next().unwrap().parse().unwrap()
}

impl Place {
    /// The most memory that making a KTX2 takes, in MiB. The command has done its work by the time
    /// that it writes to the pipe, and cannot end while the pipe is full.
    fn peak(&self, arguments: &str) -> u64 {
        let arguments = format!("convert {arguments} - --ext ktx2 --device cpu --threads 2");
        let mut child = self.command(PROGRAM).args(arguments.split(' ')).spawn().unwrap();
        let _ = child.stdout.as_mut().unwrap().read(&mut [0]);
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        let output = child.wait_with_output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        number_after(&status, "VmHWM:") >> 10
    }
}

#[test]
fn memory_does_not_grow_with_the_layers_of_an_array() {
    let (place, values) = (Place::new(), noise(128 * 128 * 3));
    let rgbe: Vec<u8> =
        values.iter().flat_map(|value| [(value * 99.0) as u8 + 9, 9, 9, 128]).collect();
    place.write("a.npy", &npy(1, "'<f4'", "False", "(128, 128, 3)", &floats(&values)));
    place.write("a.hdr", &hdr("", "-Y 384 +X 128", &rgbe));
    place.run("convert a.npy a.ktx2 --to f32 --zstd 1").expect(0, &[]);
    for (input, flags) in [
        ("a.npy", "--flip"),
        ("a.hdr", "--channels R"),
        ("a.ktx2", "--channels R"),
        ("a.npy", "--mips"),
        ("a.npy", "--mips --zstd 1"),
    ] {
        let peak = |layers| {
            place.peak(&format!(
                "{} --array --max-memory 32M {flags}",
                vec![input; layers].join(" ")
            ))
        };
        let (few, many) = (peak(10), peak(150));
        assert!(many < few + 5, "{input} {flags}: {few} MiB for 10 layers, and {many} for 150");
    }
}

#[test]
fn an_array_has_the_same_levels_with_and_without_zstandard() {
    let place = Place::new();
    let names = (0..9).map(|layer| {
        place.write(&format!("{layer}.pfm"), &pfm("Pf", 8, 4, &ramp(41)[layer..][..32]));
        format!("{layer}.pfm")
    });
    let convert = format!("convert {} --array --mips", names.collect::<Vec<_>>().join(" "));
    place.run(&format!("{convert} plain.dds")).expect(0, &[]);
    place.run(&format!("{convert} packed.ktx2 --zstd 3")).expect(0, &[]);
    place.run("convert packed.ktx2 back.dds").expect(0, &[]);
    assert!(place.read("back.dds") == place.read("plain.dds"));
}

#[test]
fn the_limit_counts_zstandard_and_the_attributes_of_a_header() {
    let place = Place::new();
    place.write("a.pfm", &pfm("Pf", 512, 512, &noise(1 << 18)));
    place.write("small.pfm", &pfm("Pf", 256, 256, &noise(1 << 16)));
    let file = build::exr((256, 256), &["R", "G", "B"], Compression::Uncompressed);
    let attributes =
        (0..30_000).flat_map(|index| format!("a{index}\0int\0\x04\0\0\0four").into_bytes());
    // The table of offsets is then wrong, so it is zeroed, and the reader rebuilds it.
    let table = file.len() - 256 * (8 + 8 + 256 * 12);
    let header = [&file[..8], &attributes.collect::<Vec<_>>(), &file[8..table]].concat();
    place.write("a.exr", &[&header, &[0; 256 * 8][..], &file[table + 256 * 8..]].concat());

    let base = place.peak("small.pfm");
    for arguments in ["a.pfm --to f32 --zstd 22", "a.pfm --to f32 --zstd 12", "a.exr"] {
        let refused = format!("convert {arguments} o.ktx2 --threads 2 --max-memory");
        let mut need = 1;
        // A header is refused as it is read, before the whole need is known.
        while let run = place.run(&format!("{refused} {need}M"))
            && run.status != Some(0)
        {
            need = number_after(&run.expect(1, &["--max-memory"]).err, "needs ").max(need * 5 / 4);
        }
        let peak = place.peak(arguments);
        assert!(
            need > 12 && peak <= base + need,
            "{arguments}: {peak} MiB, {base} + {need} allowed"
        );
    }
}

#[test]
fn the_default_limit_is_no_more_than_the_machine_has() {
    let place = Place::new();
    place.write("a.pfm", &pfm("Pf", 2, 1, &[1.0; 2]));
    let run = place.run("convert a.pfm o.ktx2 --cube=500000 --zstd 1").expect(1, &["--max-memory"]);
    let machine =
        number_after(&std::fs::read_to_string("/proc/meminfo").unwrap(), "MemTotal:") >> 10;
    assert!(
        (64..=machine.min(16 << 10)).contains(&number_after(&run.err, "limit is ")),
        "{}",
        run.err
    );
}

#[test]
fn a_size_is_read_as_people_write_it() {
    let place = Place::new();
    let convert = "convert a.pfm o.ktx2 --cube=500000 --zstd 1 --max-memory";
    place.write("a.pfm", &pfm("Pf", 2, 1, &[1.0; 2]));
    for size in [".5G", "0.5gb", "512M", "512MiB", "524288K", "536870912"] {
        place.run(&format!("{convert} {size}")).expect(1, &["the limit is 512 MiB"]);
    }
    for size in ["0", "G", "plenty"] {
        place.run(&format!("{convert} {size}")).expect(2, &["a size such as"]);
    }
}

/// Under each cap on the address space, in MiB, the job succeeds or says why not and leaves nothing.
fn under_caps(flags: &str, caps: impl Iterator<Item = u32>) {
    let place = Place::new();
    place.write("a.pfm", &pfm("PF", 64, 32, &noise(64 * 32 * 3)));
    let mut refusals = 0;
    for cap in caps {
        let capped = format!("ulimit -c 0; ulimit -v {}; $0", cap << 10);
        if place.shell(&format!("{capped} --version")).status != Some(0) {
            continue;
        }
        let run = place.shell(&format!("{capped} convert a.pfm o.ktx2 --device cpu {flags}"));
        if run.status == Some(0) {
            return assert!(refusals > 0, "{flags} fits even {cap} MiB");
        }
        run.expect(1, &["memory"]);
        assert_eq!(place.names("."), ["a.pfm"], "under {cap} MiB");
        refusals += 1;
    }
    panic!("{flags} fits under no cap");
}

#[test]
fn running_out_of_memory_is_an_error() {
    under_caps("--cube=512 --mips --to rgb9e5", (32..4096).step_by(6));
}

#[test]
fn sweeps_running_out_of_memory_is_an_error_in_every_step() {
    for flags in [
        "--cube=128 --mips --to bc6h",
        "--cube=256 --mips --verify --preview /dev/null --loss-map /dev/zero",
        "--resize 1024 --mips --zstd 12",
    ] {
        under_caps(flags, (32..4096).step_by(3));
    }
}

#[test]
fn an_output_that_cannot_fit_its_disk_is_not_begun() {
    let place = Place::new();
    place.write("a.pfm", &pfm("PF", 1, 1, &[1.0; 3]));
    // Each would take terabytes. Should one begin, the limit on a file's size stops it.
    for output in ["o.ktx2", "o.dds", "o.npy", "o.exr --compression none", "- --ext ktx2"] {
        let convert =
            format!("ulimit -f 1000; $0 convert a.pfm --resize 1048576 --to f32 {output}");
        place.shell(&convert).expect(1, &["the output takes", "free"]);
    }
    place.write("m/a.safetensors", &build::model(&[("w", &[1.0])]));
    place.shell("truncate -s 15T m/sparse a.f32").expect(0, &[]);
    for paths in ["m out", "a.f32 o.f64"] {
        place
            .shell(&format!("ulimit -f 1000; $0 convert {paths}"))
            .expect(1, &["the output takes"]);
    }
    assert_eq!(place.names("."), ["a.f32", "a.pfm", "m"]);
}

#[test]
fn a_limit_is_named_and_not_called_damage() {
    let place = Place::new();
    let exr = build::exr((1, 1), &["R"], Compression::Uncompressed);
    let long_attribute = [&exr[..8], b"a\0string\0", &(65u32 << 20).to_le_bytes()].concat();
    let ktx2 = with_word(&build::ktx2(Shape::FLAT, 0, &[]), 60, 65 << 20);
    let axes = ["1"; 65].join(",");
    let tensor = format!(r#"{{"w":{{"dtype":"F32","shape":[{axes}],"data_offsets":[0,4]}}}}"#);
    for (name, bytes, grows, limit) in [
        ("a.exr", long_attribute, true, "64 MiB"),
        ("a.ktx2", ktx2, true, "64 MiB"),
        ("a.hdr", b"#?RADIANCE\n".into(), true, "16 MiB"),
        ("a.npy", npy(1, "'<f4'", "False", &format!("({axes})"), &[0; 4]), false, "64"),
        ("a.safetensors", build::safetensors(&tensor, &[0; 4]), false, "64"),
    ] {
        place.write(name, &bytes);
        if grows {
            place.shell(&format!("truncate -s 70M {name}")).expect(0, &[]);
        }
        let error = halfpipe::files::Job::default()
            .inspect(&crate::support::cpu(), &place.0.path().join(name));
        let error = error.unwrap_err();
        assert_eq!(error.kind(), halfpipe::ErrorKind::Unsupported, "{error}");
        assert!(
            error.to_string().contains("limit") && error.to_string().contains(limit),
            "{error}"
        );
    }
}
