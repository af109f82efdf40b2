//! The `halfpipe` command. All of it is in the library's module `cli`.

use std::env;
use std::process::ExitCode;

#[allow(unsafe_code)]
fn main() -> ExitCode {
    // Without a desktop, Mesa prints an "error" each time it looks for a Wayland display.
    if cfg!(target_os = "linux") && env::var_os("XDG_RUNTIME_DIR").is_none() {
        // SAFETY: no other thread exists yet, so none reads the environment.
        unsafe { env::set_var("XDG_RUNTIME_DIR", "/nonexistent") };
    }
    halfpipe::cli::run(env::args_os()).into()
}
