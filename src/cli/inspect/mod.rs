//! `halfpipe inspect`.

mod file;
mod value;

use std::ffi::OsString;
use std::io::{self, Read};
use std::path::Path;

use crate::cli::console::{COULD_NOT, Console, Failure, WRONG_USAGE};
use crate::cli::job_flags::JobFlags;
use crate::{Packing, Setting};
use value::TypedValue;

const EXAMPLES: &str = "\
Examples:
  halfpipe inspect 3.14159
  halfpipe inspect -1e-7 --to bf16 --round up
  halfpipe inspect 0x3c00            4 digits are an f16, 8 an f32, 16 an f64, unless --from says
  halfpipe inspect flan-t5-small/ --to bf16
  halfpipe inspect sky.exr --loss-map loss.png
  halfpipe inspect sky.ktx2 --preview sky.png";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Numbers, bit patterns, files or model folders; with none, values are read line by line
    #[arg(value_name = "VALUE|0xBITS|FILE")]
    subjects: Vec<OsString>,

    #[command(flatten)]
    flags: JobFlags<false>,
}

/// clap would take `-inf` and `-1e-7` for flags. With a space before it, a number is a value.
pub fn protect_negative_numbers(
    arguments: impl Iterator<Item = OsString>,
) -> impl Iterator<Item = OsString> {
    let mut inspecting = false;
    arguments.map(move |argument| {
        inspecting |= argument == "inspect";
        match argument.to_str() {
            Some(text) if inspecting && text.starts_with('-') && text.parse::<f64>().is_ok() => {
                format!(" {text}").into()
            }
            _ => argument,
        }
    })
}

pub fn run(args: &Args, console: &Console) -> Result<(), Failure> {
    let flags = &args.flags;
    let mut status = 0;
    // One bad subject does not stop the rest, but a closed pipe does.
    let mut report_and_continue = |result: Result<(), Failure>| match result {
        Err(failure) if failure.status != 0 => {
            console.fail(&failure);
            status = status.max(failure.status);
            Ok(())
        }
        other => other,
    };
    let show = |text: &str| match flags.parsed::<Packing>(Setting::To).pop() {
        Some(packing) => {
            Err(Failure::usage(format!("{packing} holds colours, not one value: give an image")))
        }
        _ => value::show(&TypedValue::parse(text, flags.parsed(Setting::From).pop())?, flags),
    };

    for subject in &args.subjects {
        let path = Path::new(subject);
        let text =
            subject.to_str().filter(|text| TypedValue::looks_like_one(text) && !path.exists());
        report_and_continue(text.map_or_else(|| file::show(path, flags, console), show))?;
    }
    if args.subjects.is_empty() {
        // Here a bad value is bad input, and not a wrong command line.
        let as_input = |failure: Failure| match failure.status {
            WRONG_USAGE => Failure { status: COULD_NOT, ..failure },
            _ => failure,
        };
        for_each_line(|text| report_and_continue(show(text).map_err(as_input)))?;
    }
    if status == 0 { Ok(()) } else { Err(Failure { status, message: None }) }
}

/// Gives each line of standard input that is not blank, as soon as it has come. The text is UTF-8,
/// or after a byte order mark the UTF-16 that Windows PowerShell writes.
fn for_each_line(mut each: impl FnMut(&str) -> Result<(), Failure>) -> Result<(), Failure> {
    const LINE_ENDS: [char; 2] = ['\n', '\r'];
    let (mut decoder, mut bytes) = (encoding_rs::UTF_8.new_decoder(), [0; 4096]);
    let (mut text, mut ended) = (String::new(), false);
    while !ended {
        let count = io::stdin().read(&mut bytes);
        let count =
            count.map_err(|error| Failure::could_not(format!("standard input: {error}")))?;
        ended = count == 0;
        // No byte decodes to more than three, so the decoder takes them all.
        text.reserve(4 * bytes.len());
        let _ = decoder.decode_to_string(&bytes[..count], &mut text, ended);
        let whole = if ended { text.len() } else { text.rfind(LINE_ENDS).unwrap_or(0) };
        let lines = text.drain(..whole);
        let lines = lines.as_str().split(LINE_ENDS).map(str::trim);
        lines.filter(|line| !line.is_empty()).try_for_each(&mut each)?;
    }
    Ok(())
}
