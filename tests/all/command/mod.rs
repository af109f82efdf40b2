//! The command, as a user runs it.

mod advice;
mod convert;
mod lighting;
#[cfg(target_os = "linux")]
mod memory;
mod models;
mod others;
#[cfg(target_os = "linux")]
mod process;
#[cfg(target_os = "linux")]
mod safety;
mod textures;

use std::fs;
use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::Value;

const PROGRAM: &str = env!("CARGO_BIN_EXE_halfpipe");

/// An empty folder to run the command in.
struct Place(tempfile::TempDir);

struct Run {
    status: Option<i32>,
    bytes: Vec<u8>,
    out: String,
    err: String,
}

impl Place {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn write(&self, name: &str, bytes: &[u8]) -> &Self {
        let path = self.0.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
        self
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.0.path().join(name)).unwrap()
    }

    fn names(&self, folder: &str) -> Vec<String> {
        crate::files::outputs::names_in(&self.0.path().join(folder))
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command
            .current_dir(self.0.path())
            .env_remove("CARGO_PKG_NAME")
            .env_remove("XDG_RUNTIME_DIR");
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// The arguments are separated by spaces.
    fn run(&self, arguments: &str) -> Run {
        self.feed(arguments, &[])
    }

    fn feed(&self, arguments: &str, input: &[u8]) -> Run {
        Run::of(self.command(PROGRAM).args(arguments.split_whitespace()), input)
    }
}

impl Run {
    fn of(command: &mut Command, input: &[u8]) -> Self {
        let mut child = command.spawn().unwrap();
        child.stdin.take().unwrap().write_all(input).unwrap();
        let output = child.wait_with_output().unwrap();
        let [out, err] =
            [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text).into_owned());
        Self { status: output.status.code(), bytes: output.stdout, out, err }
    }

    /// Checks the exit status, and that each of `words` was printed.
    #[track_caller]
    fn expect(self, status: i32, words: &[&str]) -> Self {
        let printed = format!("{}{}", self.out, self.err);
        assert_eq!(self.status, Some(status), "{printed}");
        words
            .iter()
            .for_each(|words| assert!(printed.contains(words), "no `{words}` in:\n{printed}"));
        self
    }

    fn json(&self) -> Vec<Value> {
        self.out.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}
