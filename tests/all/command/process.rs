//! Signals, limits, pipes and odd paths.

use std::ffi::OsStr;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileTypeExt;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, ChildStdin};

use rustix::process::{Pid, Signal, kill_process};

use super::{PROGRAM, Place, Run};
use crate::files::build::{self, floats, halves, hdr, ramp};

impl Place {
    /// `$0` is the command.
    pub fn shell(&self, script: &str) -> Run {
        Run::of(self.command("bash").args(["-o", "pipefail", "-c", script, PROGRAM]), &[])
    }
}

/// Starts a conversion from an open pipe, after the shell's `setup`, and sends it `signal`.
fn interrupt(place: &Place, setup: &str, signal: i32) -> (Child, ChildStdin) {
    let script = format!("ulimit -c 0; {setup} exec $0 convert - o.f16 --from f32");
    let mut command = place.command("env");
    let mut child =
        command.args(["--default-signal", "bash", "-c", &script, PROGRAM]).spawn().unwrap();
    // More than a pipe holds, so the output has been started when this returns.
    let mut input = child.stdin.take().unwrap();
    input.write_all(&vec![0; 2_000_000]).unwrap();
    assert!(place.names(".")[0].starts_with(".halfpipe-"));
    place.shell(&format!("kill -{signal} {}", child.id())).expect(0, &[]);
    (child, input)
}

#[test]
fn a_signal_leaves_the_older_output_and_only_a_kill_leaves_a_temporary_file() {
    for signal in [1, 2, 3, 6, 9, 10, 12, 14, 15, 24, 26, 27, 29, 30, 40] {
        let place = Place::new();
        let (mut child, _open) = interrupt(place.write("o.f16", b"older"), "", signal);
        assert_eq!(child.wait().unwrap().signal(), Some(signal));
        let files = if signal == 9 { 2 } else { 1 };
        assert_eq!((place.read("o.f16"), place.names(".").len()), (b"older".into(), files));
    }
}

#[test]
fn a_signal_leaves_no_half_written_folder() {
    let place = Place::new();
    place.write("m/model.safetensors", &build::model(&[("a", &[1.0])])).write("m/sub/large", &[]);
    let large = std::fs::File::create(place.0.path().join("m/sub/large")).unwrap();
    // Enough to keep the job busy, and little enough for a nearly full disk.
    large.set_len(1 << 30).unwrap();
    for (output, expected) in [("new", &["m"][..]), ("empty", &["empty", "m"])] {
        if output == "empty" {
            std::fs::create_dir(place.0.path().join(output)).unwrap();
        }
        let mut child = place.command(PROGRAM).args(["convert", "m", output]).spawn().unwrap();
        let begun = |name: &String| {
            name != "m" && place.0.path().join(name).join("model.safetensors").exists()
        };
        while !place.names(".").iter().any(begun) {
            assert_eq!(child.try_wait().unwrap(), None);
        }
        kill_process(Pid::from_child(&child), Signal::TERM).unwrap();
        assert_eq!(child.wait().unwrap().signal(), Some(15));
        assert_eq!(place.names("."), expected);
    }
    assert_eq!(place.names("empty"), [""; 0]);
}

#[test]
fn an_ignored_signal_stays_ignored() {
    for signal in [1, 2, 15] {
        let place = Place::new();
        let (mut child, mut input) = interrupt(&place, &format!("trap '' {signal};"), signal);
        input.write_all(&vec![0; 2_000_000]).unwrap();
        drop(input);
        assert!(child.wait().unwrap().success());
        assert_eq!(place.read("o.f16").len(), 2_000_000);
    }
}

#[test]
fn an_output_is_as_private_as_the_one_that_it_replaces() {
    let place = Place::new();
    place.write("a.f32", &floats(&[2.0])).write("o.f16", b"older");
    let older = "chmod 640 o.f16; [ $UID != 0 ] || chown 1234:4321 o.f16; stat -c %a:%u:%g o.f16";
    let run = place.shell(&format!("{older}; $0 convert a.f32 o.f16; stat -c %a:%u:%g o.f16"));
    let lines: Vec<&str> = run.out.lines().collect();
    assert_eq!((lines[1], place.read("o.f16")), (lines[0], halves(&[2.0])));

    // Without the right to keep the group, the group that it gets must not be let in.
    if lines[0] == "640:1234:4321" {
        let plain = "setpriv --bounding-set -chown --inh-caps -chown";
        let run = place.shell(&format!("{plain} $0 convert a.f32 o.f16; stat -c %a:%u o.f16"));
        assert_eq!(run.out, "600:0\n");
    }
}

#[test]
fn an_access_control_list_stays() {
    use rustix::fs::{XattrFlags, getxattr, setxattr};
    const NAME: &str = "system.posix_acl_access";

    // The owner and user 77 may read; the group and others may not.
    let entries = [[0x6_0001, !0], [0x4_0002, 77], [0x4, !0], [0x4_0010, !0], [0x20, !0u32]];
    let words = [&[2][..], entries.as_flattened()].concat();
    let list: Vec<u8> = words.iter().flat_map(|word| word.to_le_bytes()).collect();
    let place = Place::new();
    place.write("a.f32", &floats(&[2.0])).write("o.f16", b"older");
    let path = place.0.path().join("o.f16");
    let expected = setxattr(&path, NAME, &list, XattrFlags::empty()).map(|()| list.clone());
    place.run("convert a.f32 o.f16").expect(0, &[]);
    let mut found = vec![0; list.len()];
    assert_eq!(getxattr(&path, NAME, &mut found[..]).map(|_| found), expected);
}

#[test]
fn results_never_follow_the_data_on_standard_output() {
    let place = Place::new();
    place.write("a.f32", &floats(&[2.0])).write("a.pfm", &build::pfm("Pf", 1, 1, &[2.0]));
    place.shell("ln -s /dev/stdout link").expect(0, &[]);
    for name in ["-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1", "link", "/dev/fd/3 3>&1"] {
        let convert = format!("$0 convert a.f32 --json {name}");
        assert_eq!(place.shell(&convert).expect(0, &["\"values\":1"]).bytes, halves(&[2.0]));
        place.shell(&format!("echo -n x > log; {{ {convert}; }} >> log")).expect(0, &["values"]);
        assert_eq!(place.read("log"), [&b"x"[..], &halves(&[2.0])].concat(), "{name}");
    }
    for command in ["convert a.pfm o.exr --json", "inspect a.pfm"] {
        let run = place.shell(&format!("$0 {command} --loss-map /dev/fd/1")).expect(0, &["values"]);
        assert!(run.bytes.ends_with(b"IEND\xae\x42\x60\x82"), "{command}");
    }
}

#[test]
fn every_file_of_a_batch_has_a_line_of_json() {
    let place = Place::new();
    place.write("in/good.f32", &floats(&[2.0])).write("in/sub/b.f32", &floats(&[2.0]));
    place.write("out/sub", b"in the way").shell("ln -s nowhere in/gone.npy; ln -s . in/loop");
    let lines = place.run("convert in --out-dir out --json").expect(1, &["3 of 4"]).json();
    let expected = [
        ("in/gone.npy", Some("No such file")),
        ("in/good.f32", None),
        ("in/loop", Some("is a link to a folder")),
        ("in/sub/b.f32", Some("File exists")),
    ];
    assert_eq!(lines.len(), expected.len());
    for (line, (input, cause)) in lines.iter().zip(expected) {
        let error = line["error"].as_str();
        assert_eq!((line["input"].as_str(), error.is_some()), (Some(input), cause.is_some()));
        assert!(error.unwrap_or("").contains(cause.unwrap_or("")), "{line}");
    }
}

#[test]
fn a_full_disk_leaves_the_older_output() {
    let place = Place::new();
    place
        .write("a.f32", &floats(&ramp(500_000)))
        .write("a.pfm", &build::pfm("Pf", 500, 500, &ramp(250_000)));
    for (input, output) in
        [("a.f32", "o.f16"), ("a.f32", "o.npz"), ("a.pfm", "o.ktx2"), ("a.pfm", "o.exr")]
    {
        place.write(output, b"older");
        let before = place.names(".");
        let run = place
            .shell(&format!("ulimit -f 4; $0 convert {input} {output}"))
            .expect(1, &[output, "cannot be written"]);
        assert_eq!(
            (place.read(output), place.names("."), run.err.lines().count()),
            (b"older".into(), before, 1)
        );
    }
    place.run("convert a.f32 /dev/full").expect(1, &["No space left"]);
}

#[test]
fn a_read_only_folder_leaves_the_older_output() {
    let place = Place::new();
    place.write("a.f32", &floats(&[2.0])).write("shut/o.f16", b"older");
    // Root writes anywhere, unless it gives up that right.
    let plain =
        "[ $UID != 0 ] || as='setpriv --bounding-set -dac_override --inh-caps -dac_override'";
    let run = "chmod a-w shut; trap 'chmod u+w shut' EXIT; $as $0 convert a.f32 shut/o.f16";
    place.shell(&format!("{plain}; {run}")).expect(1, &["shut/o.f16: cannot be written", "denied"]);
    assert_eq!(place.names("shut"), ["o.f16"]);
    assert_eq!(place.read("shut/o.f16"), b"older");
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let place = Place::new();
    for command in ["$0 convert - - --from f32 < /dev/zero", "$0 inspect < <(seq 99999)"] {
        assert_eq!(
            place.shell(&format!("{command} | head -c 1 > /dev/null")).expect(0, &[]).err,
            ""
        );
    }
}

#[test]
fn a_named_pipe_or_a_device_is_written_to_and_stays() {
    let place = Place::new();
    place.write("a.f32", &floats(&[2.0]));
    let script =
        "mkfifo i.f32 o.f16; cat a.f32 > i.f32 & cat o.f16 & $0 convert i.f32 o.f16 && wait";
    assert_eq!(place.shell(script).expect(0, &[]).bytes, halves(&[2.0]));
    assert!(place.0.path().join("o.f16").metadata().unwrap().file_type().is_fifo());

    place.shell("echo -n x > log; $0 convert a.f32 /dev/stdout >> log").expect(0, &[]);
    assert_eq!(place.read("log"), [&b"x"[..], &halves(&[2.0])].concat());
    place.shell("$0 convert - a.f32 --from f32 < a.f32").expect(2, &["the output is the input"]);
}

#[test]
fn any_path_works() {
    let place = Place::new();
    let names = [OsStr::from_bytes(b"sk\xff y.f32"), OsStr::new("небо 空.f16")];
    std::fs::write(place.0.path().join(names[0]), floats(&[2.0])).unwrap();
    Run::of(place.command(PROGRAM).args(["convert", "--json"]).args(names), &[])
        .expect(0, &["sk\u{fffd} y.f32"])
        .json();
    assert_eq!(place.read("небо 空.f16"), halves(&[2.0]));
    place.run("convert . --out-dir out --to f64").expect(0, &[]);
    assert!(place.0.path().join(OsStr::from_bytes(b"out/sk\xff y.f64")).is_file());
}

#[test]
fn a_bomb_is_an_error_under_a_cap_on_memory() {
    let place = Place::new();
    let scanline = [9, 9, 9, 130, 1, 1, 1, 255, 1, 1, 1, 255];
    place.write("bomb.hdr", &hdr("", "-Y 30000 +X 65536", &scanline.repeat(30_000)));
    place.shell("ulimit -v 500000; $0 convert bomb.hdr o.exr").expect(1, &["bomb.hdr", "memory"]);
    assert_eq!(place.names("."), ["bomb.hdr"]);
}

#[test]
fn sweeps_more_than_2_to_the_32_values_pass_through_a_pipe_in_constant_memory() {
    let script = "ulimit -v 300000; (head -c 8589934592 /dev/zero; printf '\\x00\\x7c\\xff\\x7b') \
                  | $0 convert - /dev/null --from f16 --to f32 --device cpu --json";
    let line = &Place::new().shell(script).expect(0, &[]).json()[0];
    assert_eq!([&line["values"], &line["infinities"]], [(1u64 << 32) + 2, 1]);
    assert_eq!(line["max_magnitude"], 65504.0);
}
