//! Signals, panics and limits: what concerns the process as a whole.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;

use crate::cli::console::Failure;
use crate::files::output::abandon_outputs;

static LAST_PANIC: Mutex<String> = Mutex::new(String::new());

/// Call this before any work.
pub fn prepare() {
    // The library turns a dependency's panic into an error, which is all that the user should see.
    std::panic::set_hook(Box::new(|panic| {
        if let Ok(mut last) = LAST_PANIC.lock() {
            *last = panic.to_string();
        }
    }));
    clean_up_on_signals();
    // Each layer of an array is an open file, and the usual soft limit is 256 or 1,024.
    let _ = rlimit::increase_nofile_limit(1 << 16);
}

/// Turns a panic that nothing else caught into a failure.
pub fn catch_panics(run: impl FnOnce() -> Result<(), Failure>) -> Result<(), Failure> {
    catch_unwind(AssertUnwindSafe(run)).unwrap_or_else(|_| {
        let panic = LAST_PANIC.lock().map(|last| last.replace('\n', " ")).unwrap_or_default();
        Err(Failure::could_not(format!("a fault in halfpipe or in a driver: {panic}")))
    })
}

/// Removes unfinished outputs when a signal ends the process. If the handlers cannot be installed,
/// a signal is no worse than a kill, so go on regardless.
#[cfg(unix)]
#[allow(unsafe_code)]
fn clean_up_on_signals() {
    let signals = fatal_signals().into_iter().filter(|&signal| has_default_action(signal));
    let Ok(mut signals) = signal_hook::iterator::Signals::new(signals) else { return };
    // A thread that aborts, as one does when an allocation fails, must wait for the cleaning up.
    // SAFETY: the action only sleeps, which a signal handler may do.
    let _ = unsafe { signal_hook::low_level::register(libc::SIGABRT, || _ = libc::sleep(1)) };
    let _ = std::thread::Builder::new().spawn(move || {
        // With SIGXFSZ caught, passing a limit on file sizes is an error like a full disk.
        for signal in signals.forever().filter(|&signal| signal != libc::SIGXFSZ) {
            // SAFETY: neither call takes a pointer, and the default action runs no code of ours.
            abandon_outputs(|| unsafe {
                libc::signal(signal, libc::SIG_DFL);
                libc::raise(signal);
            });
        }
    });
}

/// The signals that end a process, but for those that mean a faulty instruction or address.
#[cfg(unix)]
fn fatal_signals() -> Vec<libc::c_int> {
    use libc::*;
    let requests = [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGABRT, SIGUSR1, SIGUSR2, SIGTRAP, SIGSYS];
    let limits = [SIGALRM, SIGVTALRM, SIGPROF, SIGXCPU, SIGXFSZ];
    let signals = requests.into_iter().chain(limits);
    #[cfg(target_os = "linux")]
    let signals = signals.chain([SIGIO, SIGPWR, SIGSTKFLT]).chain(SIGRTMIN()..=SIGRTMAX());
    signals.collect()
}

/// Whether `signal` is neither ignored nor handled. A signal that our parent ignores must stay
/// ignored, as `nohup` and a shell's background jobs expect.
#[cfg(unix)]
#[allow(unsafe_code)]
fn has_default_action(signal: libc::c_int) -> bool {
    // SAFETY: zeros are a valid `sigaction`, and with no new action the call only fills it in.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &raw mut action) == 0
            && action.sa_sigaction == libc::SIG_DFL
    }
}

#[cfg(not(unix))]
fn clean_up_on_signals() {
    let _ = ctrlc::set_handler(|| abandon_outputs(|| std::process::exit(130)));
}
