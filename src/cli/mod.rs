//! The `halfpipe` command, for a program that carries it, as the Python package does. It is the only
//! code of the crate that prints.
#![allow(clippy::print_stdout, clippy::print_stderr)]

mod batch;
mod bench;
mod bug_report;
mod console;
mod convert;
mod demo;
mod devices;
mod flags;
mod inspect;
mod job_flags;
mod json;
mod process;
mod summary;
mod verify;
mod wgsl;

use std::ffi::OsString;
use std::io::Write;

use clap::{CommandFactory, Parser, Subcommand};

use console::{Console, Failure};

const EXAMPLES: &str = "\
Examples:
  halfpipe convert model.safetensors model-f16.safetensors --device gpu --verify
  halfpipe convert sky.hdr sky.ktx2 --cube --mips --to bc6h
  halfpipe inspect sky.exr
  halfpipe inspect 3.14159
  halfpipe verify --exhaustive

Exit status: 0 done, 1 could not, 2 wrong usage, 3 --verify or --fail-on refused the result.";

/// Half-precision conversion in bulk, with the same bits on every device.
#[derive(Parser)]
#[command(name = "halfpipe", version, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,

    /// Print no summary, warning or progress
    #[arg(short, long, global = true, display_order = 100)]
    quiet: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Convert models, arrays, images, textures or raw values
    #[command(mut_args = job_flags::shorten_help)]
    Convert(Box<convert::Args>),
    /// Show a value's bits, or what a file holds and would lose
    #[command(mut_args = job_flags::shorten_help)]
    Inspect(Box<inspect::Args>),
    /// Compare a GPU with the CPU reference
    Verify(verify::Args),
    /// List the GPU adapters
    Devices(devices::Args),
    /// Measure this machine's GPUs and its CPU
    Bench(bench::Args),
    /// Print the conversion functions as WGSL for your own shaders, or a whole kernel
    Wgsl(wgsl::Args),
    /// Make a small sky, convert it to a texture on the GPU, and verify it
    Demo(demo::Args),
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  source <(halfpipe completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// Runs the command, and gives its exit status. The first of the `arguments` is the program's name.
///
/// This takes over the process's panic hook and fatal signals, so call it as all that `main` does.
pub fn run(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    process::prepare();
    let cli = match demo::Args::of_bare_cargo_run() {
        Some(args) => Ok(Cli { command: Command::Demo(args), quiet: false }),
        None => Cli::try_parse_from(inspect::protect_negative_numbers(arguments.into_iter())),
    };
    let status = match cli {
        Ok(Cli { command, quiet }) => {
            let console = Console::new(quiet);
            let result = process::catch_panics(|| run_subcommand(command, &console));
            result.inspect_err(|failure| console.fail(failure)).map_or_else(|it| it.status, |()| 0)
        }
        Err(help_or_error) => {
            // If that cannot be printed, there is nowhere left to say so.
            let _ = help_or_error.print();
            help_or_error.exit_code() as u8
        }
    };
    // Only a Rust `main` flushes by itself.
    let _ = std::io::stdout().flush();
    status
}

fn run_subcommand(command: Command, console: &Console) -> Result<(), Failure> {
    match command {
        Command::Convert(args) => convert::run(&args, console),
        Command::Inspect(args) => inspect::run(&args, console),
        Command::Verify(args) => verify::run(&args, console),
        Command::Devices(args) => devices::run(&args, console),
        Command::Bench(args) => bench::run(&args, console),
        Command::Demo(args) => demo::run(&args, console),
        Command::Wgsl(args) => wgsl::run(&args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "halfpipe", &mut script);
            console::print(String::from_utf8_lossy(&script).trim_end())
        }
    }
}
