//! What reaches the user: results on standard output, everything else on standard error.

use std::error::Error as _;
use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use clap::builder::styling::{AnsiColor, Style};
use indicatif::{ProgressBar, ProgressStyle};

use crate::spec::{ErrorKind, Printable};

pub const COULD_NOT: u8 = 1;
pub const WRONG_USAGE: u8 = 2;
const CHECK_FAILED: u8 = 3;

/// Why a command stops, and with which exit status.
pub struct Failure {
    pub status: u8,
    /// `None` if there is nothing more to say.
    pub message: Option<String>,
}

impl Failure {
    pub fn could_not(message: impl Display) -> Self {
        Self { status: COULD_NOT, message: Some(message.to_string()) }
    }

    pub fn usage(message: impl Display) -> Self {
        Self { status: WRONG_USAGE, message: Some(message.to_string()) }
    }

    pub fn check_failed(message: impl Display) -> Self {
        Self { status: CHECK_FAILED, message: Some(message.to_string()) }
    }

    /// The reader of our output has closed the pipe, which is not an error.
    fn closed_pipe() -> Self {
        Self { status: 0, message: None }
    }
}

impl From<&crate::Error> for Failure {
    fn from(error: &crate::Error) -> Self {
        let cause = error.source().and_then(|source| source.downcast_ref::<io::Error>());
        let status = match error.kind() {
            _ if cause.is_some_and(|cause| cause.kind() == io::ErrorKind::BrokenPipe) => {
                return Self::closed_pipe();
            }
            ErrorKind::Usage => WRONG_USAGE,
            ErrorKind::Mismatch | ErrorKind::Loss => CHECK_FAILED,
            _ => COULD_NOT,
        };
        Self { status, message: Some(error.to_string()) }
    }
}

impl From<crate::Error> for Failure {
    fn from(error: crate::Error) -> Self {
        Self::from(&error)
    }
}

/// Writes a result and a line end to standard output.
pub fn print(text: impl Display) -> Result<(), Failure> {
    ResultStream::Output.print(text)
}

/// Prints rows as columns on standard output.
pub fn print_table<const N: usize>(header: [&str; N], rows: &[[String; N]]) -> Result<(), Failure> {
    ResultStream::Output.print_table(header, rows)
}

/// The standard stream that results are printed on.
#[derive(Clone, Copy)]
pub enum ResultStream {
    Output,
    Error,
}

impl ResultStream {
    /// Standard output, unless one of these files is written to it.
    pub fn avoiding<const N: usize>(files: [Option<&Path>; N]) -> Self {
        if files.into_iter().flatten().any(is_standard_output) { Self::Error } else { Self::Output }
    }

    pub fn print(self, text: impl Display) -> Result<(), Failure> {
        let printed = match self {
            Self::Output => writeln!(io::stdout(), "{text}"),
            Self::Error => writeln!(io::stderr(), "{text}"),
        };
        printed.map_err(|error| match error.kind() {
            io::ErrorKind::BrokenPipe => Failure::closed_pipe(),
            _ => Failure::could_not(format!("the results cannot be printed: {error}")),
        })
    }

    /// Prints rows as columns, two spaces apart. Any text is safe in a cell.
    pub fn print_table<const N: usize>(
        self,
        header: [&str; N],
        rows: &[[String; N]],
    ) -> Result<(), Failure> {
        let mut lines = vec![header.map(String::from)];
        lines.extend(rows.iter().map(|row| row.each_ref().map(|cell| Printable(cell).to_string())));
        let width = |column: usize| {
            lines.iter().map(|line| line[column].chars().count()).max().unwrap_or(0)
        };
        // One very long name must not push every other row off the screen.
        let widths: [usize; N] = std::array::from_fn(|column| width(column).min(72));
        lines.iter().try_for_each(|line| {
            let cells: Vec<String> =
                line.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}")).collect();
            self.print(cells.join("  ").trim_end())
        })
    }
}

/// Whether what is written to `path` ends up on standard output, by whatever name.
fn is_standard_output(path: &Path) -> bool {
    #[cfg(unix)]
    if let Ok(ours) = std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned() {
        use std::os::unix::fs::MetadataExt;
        let identity = |file: std::fs::Metadata| (file.dev(), file.ino());
        let ours = std::fs::File::from(ours).metadata().map(identity).ok();
        let is_ours = |path: &Path| ours.is_some() && path.metadata().map(identity).ok() == ours;
        if is_ours(path) && !is_ours(Path::new("/dev/null")) {
            return true;
        }
    }
    path == Path::new("-")
}

/// Prints messages on standard error, with control characters escaped. Colour follows the terminal
/// and `NO_COLOR`.
pub struct Console {
    quiet: bool,
}

impl Console {
    pub fn new(quiet: bool) -> Self {
        Self { quiet }
    }

    pub fn say(&self, text: &str) {
        if !self.quiet {
            tell(Style::new(), "", &[text]);
        }
    }

    /// Prints a warning, with its later lines indented under the first.
    pub fn warn(&self, lines: &[&str]) {
        if !self.quiet {
            tell(AnsiColor::Yellow.on_default().bold(), "warning: ", lines);
        }
    }

    pub fn fail(&self, failure: &Failure) {
        if let Some(message) = &failure.message {
            tell(AnsiColor::Red.on_default().bold(), "error: ", &[message]);
        }
    }

    /// A progress bar. `amount` is the indicatif template for the work done, such as `{percent}%`.
    pub fn progress(&self, label: &str, amount: &'static str) -> DelayedBar {
        let label = Printable(label).to_string();
        DelayedBar { since: (!self.quiet).then(Instant::now), label, amount, bar: None }
    }
}

fn tell(style: Style, label: &str, lines: &[&str]) {
    let lines: Vec<String> = lines.iter().map(|line| Printable(line).to_string()).collect();
    let text = lines.join(&format!("\n{:1$}", "", label.len()));
    // If standard error is gone, there is nobody left to tell.
    let _ = writeln!(anstream::stderr(), "{style}{label}{style:#}{text}");
}

/// A bar that appears once work has gone on for a while, on a terminal only.
pub struct DelayedBar {
    since: Option<Instant>,
    label: String,
    amount: &'static str,
    bar: Option<ProgressBar>,
}

impl DelayedBar {
    pub fn update(&mut self, done: u64, total: Option<u64>) {
        if self.since.is_none_or(|since| since.elapsed() < Duration::from_millis(300)) {
            return;
        }
        let bar = self.bar.get_or_insert_with(|| {
            let (bar, template) = match total {
                Some(total) => (ProgressBar::new(total), "{msg} [{wide_bar}] AMOUNT, {eta} left"),
                None => (ProgressBar::no_length(), "{msg} {spinner} AMOUNT"),
            };
            let style = ProgressStyle::with_template(&template.replace("AMOUNT", self.amount));
            let style =
                style.unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> ");
            bar.with_style(style).with_message(self.label.clone())
        });
        bar.set_position(done);
    }
}

impl Drop for DelayedBar {
    fn drop(&mut self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}
