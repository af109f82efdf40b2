//! The GPU, on every adapter found.

mod compilers;
#[cfg(feature = "gpu")]
mod examples;
mod faults;
mod frames;
mod guest;
mod known_answers;
mod library;
mod metal;
mod packed;
mod resident;
mod stream;
mod textures;
mod translation;

use crate::support::gpus;

/// Whether the slow checks on compilers take this kernel. `KERNELS` can narrow them to the names that
/// contain one of some words, which commas separate.
fn is_chosen(name: &str) -> bool {
    std::env::var("KERNELS").map_or(true, |words| words.split(',').any(|word| name.contains(word)))
}

/// CI names the drivers that must have run, as `backend:name,...`, in `HALFPIPE_REQUIRE`.
#[test]
fn the_required_drivers_are_there() {
    let found: Vec<String> = (gpus::all().iter())
        .map(|adapter| {
            format!("{}:{}", adapter.own.info().backend, adapter.own.info().name).to_lowercase()
        })
        .collect();
    assert!(!found.is_empty());
    for required in std::env::var("HALFPIPE_REQUIRE").unwrap_or_default().split_terminator(',') {
        let present = match required {
            "validation" => {
                std::fs::read_to_string("/proc/self/maps").unwrap().contains("khronos_validation")
            }
            _ => found.iter().any(|adapter| adapter.starts_with(required)),
        };
        assert!(present, "{required} is required, and the adapters are {found:?}");
    }
}
