//! No file of the user's is destroyed or leaked, and advice is safe to paste.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};

use super::Place;
use crate::files::build::{floats, halves, model, pfm};

impl Place {
    fn chmod(&self, name: &str, mode: u32) -> &Self {
        fs::set_permissions(self.0.path().join(name), fs::Permissions::from_mode(mode)).unwrap();
        self
    }

    /// In octal, so that a failure can be read.
    fn mode(&self, name: &str) -> String {
        format!("{:o}", self.0.path().join(name).metadata().unwrap().mode() & 0o777)
    }
}

#[test]
fn a_forgotten_output_destroys_no_source() {
    let (place, second) = (Place::new(), pfm("Pf", 1, 1, &[2.0]));
    place.write("a.pfm", &pfm("Pf", 1, 1, &[1.0])).write("b.pfm", &second).write("C.PFM", &second);
    place
        .shell("$0 convert a.pfm 1.ktx2 && $0 convert b.pfm 2.ktx2 && cp 2.ktx2 3.ktx2")
        .expect(0, &[]);
    for arguments in ["*.pfm", "a.pfm $PWD/b.pfm", "./a.pfm C.PFM", "*.ktx2 --array"] {
        place.shell(&format!("$0 convert {arguments}")).expect(2, &["exists", "--force"]);
    }
    assert_eq!([place.read("b.pfm"), place.read("C.PFM")], [&second[..], &second]);
    assert_eq!(place.read("3.ktx2"), place.read("2.ktx2"));

    place.shell("mkdir out").expect(0, &[]);
    for arguments in ["a.pfm 1.ktx2", "a.pfm out/a.pfm", "a.pfm out/a.pfm", "a.pfm b.pfm --force"] {
        place.run(&format!("convert {arguments}")).expect(0, &[]);
    }
    assert!(place.read("b.pfm").ends_with(&floats(&[1.0])));
    place.run("convert a.pfm a.pfm --force").expect(2, &["the output is the input"]);
    place.shell("$0 convert /dev/stdin /dev/stdout < a.pfm > piped").expect(0, &[]);
}

#[test]
fn a_read_only_file_is_replaced_only_by_force() {
    let place = Place::new();
    place.write("a.pfm", &pfm("Pf", 1, 1, &[2.0]));
    for (name, arguments) in
        [("o.f16", "o.f16"), ("o.png", "o.exr --preview o.png"), ("d/a.pfm", "--out-dir d")]
    {
        place.write(name, b"older").chmod(name, 0o444);
        place.run(&format!("convert a.pfm {arguments}")).expect(2, &["read-only", "--force"]);
        assert_eq!(place.read(name), b"older");
        place.run(&format!("convert a.pfm {arguments} --force")).expect(0, &[]);
        assert_ne!(place.read(name), b"older");
    }
}

#[test]
fn a_new_file_is_open_to_no_more_readers_than_its_input() {
    for (input, umask, expected) in [
        (0o600, "022", "600"),
        (0o640, "022", "640"),
        (0o444, "022", "644"),
        (0o400, "002", "600"),
        (0o755, "002", "664"),
        (0o644, "077", "600"),
    ] {
        let place = Place::new();
        place.write("a.pfm", &pfm("Pf", 1, 1, &[2.0])).chmod("a.pfm", input);
        let convert = "$0 convert a.pfm o.exr --preview o.png && $0 convert - in.exr < a.pfm";
        place.shell(&format!("umask {umask}; {convert}")).expect(0, &[]);
        assert_eq!(["o.exr", "o.png", "in.exr"].map(|name| place.mode(name)), [expected; 3]);
    }

    let place = Place::new();
    place.write("open.pfm", &pfm("Pf", 1, 1, &[2.0])).chmod("open.pfm", 0o644);
    place.write("shut.pfm", &pfm("Pf", 1, 1, &[2.0])).chmod("shut.pfm", 0o600);
    place.write("older.exr", b"").chmod("older.exr", 0o644);
    let script = "umask 022; $0 convert open.pfm shut.pfm both.ktx2 --array \
                  && $0 convert shut.pfm older.exr && cat shut.pfm | $0 convert - piped.exr";
    place.shell(script).expect(0, &[]);
    let modes = ["both.ktx2", "older.exr", "piped.exr"].map(|name| place.mode(name));
    assert_eq!(modes, ["600", "600", "644"]);

    // Only root can give the input to a group that the output will not be in.
    if place.shell("chmod 640 shut.pfm; chgrp 4321 shut.pfm").status == Some(0) {
        place.shell("umask 022; $0 convert shut.pfm group.exr").expect(0, &[]);
        assert_eq!(place.mode("group.exr"), "600");
    }
}

#[test]
fn a_new_folder_is_open_to_no_more_readers_than_its_input() {
    let place = Place::new();
    place.write("m/a.safetensors", &model(&[("w", &[1.0])])).write("m/sub/token", b"secret");
    place.chmod("m", 0o700).chmod("m/sub", 0o750).chmod("m/sub/token", 0o600);
    place.chmod("m/a.safetensors", 0o644);
    place.write("in/sub/a.f32", &floats(&[1.0])).chmod("in", 0o750).chmod("in/sub", 0o700);
    let script = "umask 022; mkdir old; $0 convert m new && $0 convert m old && $0 convert in --out-dir batch";
    place.shell(script).expect(0, &[]);
    for (name, mode) in [
        ("new", "700"),
        ("new/sub", "750"),
        ("new/sub/token", "600"),
        ("old", "755"),
        ("old/a.safetensors", "600"),
        ("batch", "750"),
        ("batch/sub", "700"),
    ] {
        assert_eq!(place.mode(name), mode, "{name}");
    }
}

#[test]
fn pasted_advice_keeps_the_one_tensor_and_runs_nothing() {
    let names = [
        "View Layer.Depth.Z",
        "a;touch ran",
        "$(touch ran)`touch ran`",
        "it's \"!\"",
        "w[0]",
        "w*",
        "{w0,x}",
        "w\\0",
        "-w",
        "w\n\u{202e}",
    ];
    for name in names {
        let place = Place::new();
        place.write("m.safetensors", &model(&[(name, &[1e9]), ("w0", &[1.0])]));
        let convert = "$0 convert m.safetensors --json --overflow saturate";
        let advised = place.shell(&format!("{convert} first.safetensors")).err;
        let advice = advised.lines().find_map(|line| line.split_once("or --keep")).unwrap().1;
        let advice = advice.rsplit_once(" to leave it").unwrap().0;
        let run = place.shell(&format!("{convert} second.safetensors --keep{advice}"));
        let parts = &run.expect(0, &[]).json()[0]["parts"];
        assert_eq!([&parts[0]["converted"], &parts[1]["converted"]], [false, true], "{advice}");
        assert!(!place.names(".").contains(&"ran".into()), "{advice}");
    }
}

#[test]
fn a_missing_temporary_folder_is_named() {
    let place = Place::new();
    place.write("a.pfm", &pfm("Pf", 1, 1, &[2.0]));
    for command in ["cat a.pfm | $0 convert - o.exr", "$0 convert a.pfm - --ext exr | cat"] {
        let run = place.shell(&format!("export TMPDIR=$PWD/gone; {command}"));
        run.expect(1, &["gone: the temporary folder", "TMPDIR"]);
    }
}

#[test]
fn of_two_commands_that_write_one_folder_one_fails() {
    let place = Place::new();
    for (folder, value) in [("a", 1.0), ("b", 2.0)] {
        place.write(&format!("{folder}/{folder}.safetensors"), &model(&[("w", &[value])]));
        (0..100).for_each(|index| _ = place.write(&format!("{folder}/{folder}{index}"), b""));
    }
    for round in 0..5 {
        let both = "$0 convert a $o & $0 convert b $o; b=$?; wait $!; echo $? $b";
        let run = place.shell(&format!("o=out{round}; mkdir $o; {both}"));
        let (winner, value) = if run.out.starts_with("0 ") { ("a", 1.0) } else { ("b", 2.0) };
        assert_eq!(run.out.matches('0').count(), 1, "{}", run.err);
        assert_eq!(place.names(&format!("out{round}")), place.names(winner));
        assert!(
            place.read(&format!("out{round}/{winner}.safetensors")).ends_with(&halves(&[value]))
        );
    }
}
