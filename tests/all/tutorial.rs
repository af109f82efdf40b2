//! Runs the commands of docs/tutorial.md from the page's own lines. Its Rust code is a doctest.

use std::env;
use std::path::Path;
use std::process::Command;

const PAGE: &str = include_str!("../../docs/tutorial.md");

/// Runs `script` in a shell, and gives what it printed on both streams.
fn run(script: &str, folder: &Path) -> String {
    let program = Path::new(env!("CARGO_BIN_EXE_halfpipe"));
    let path = format!("{}:{}", program.parent().unwrap().display(), env::var("PATH").unwrap());
    let output = Command::new("sh")
        .args(["-ec", &format!("exec 2>&1\n{script}")])
        .env("PATH", path)
        .current_dir(folder)
        .output()
        .unwrap();
    let printed = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success(), "{script}\nfailed with:\n{printed}");
    printed
}

/// Whether `printed` is `shown`, in which each `…` stands for any text.
fn matches(shown: &str, printed: &str) -> bool {
    let Some((start, rest)) = shown.split_once('…') else { return shown == printed };
    let Some(printed) = printed.strip_prefix(start) else { return false };
    (0..=printed.len()).filter_map(|at| printed.get(at..)).any(|tail| matches(rest, tail))
}

#[test]
fn its_commands_print_what_the_page_shows() {
    let folder = tempfile::tempdir().unwrap();
    let mut compared = 0;
    for block in PAGE.split("```").skip(1).step_by(2) {
        match block.split_once('\n').unwrap() {
            ("sh", script) => drop(run(script, folder.path())),
            ("console", transcript) => {
                for step in transcript.strip_prefix("$ ").unwrap().split("\n$ ") {
                    let (command, shown) = step.split_once('\n').unwrap();
                    let printed = run(command, folder.path());
                    assert!(
                        matches(shown.trim_end(), printed.trim_end()),
                        "{command}\nprinted:\n{printed}\nbut the page shows:\n{shown}"
                    );
                    compared += 1;
                }
            }
            (language, _) => assert_eq!(language, "rust", "nothing runs this block:\n{block}"),
        }
    }
    assert_eq!(compared, PAGE.matches("\n$ ").count());
}
