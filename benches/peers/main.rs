//! halfpipe beside its peers. `scripts/bench` runs this with everything that it can use.
//!
//! `cargo bench -- WORD` runs the groups with that word in their name: cache, memory, options,
//! counting, torch, fp8, torchao, kernel, host, levels, transfer, weights, scale.

mod cpu;
mod gpu;
mod levels;
mod race;
mod scaled;
mod torch;
mod transfer;

use halfpipe::internal::probes;
use halfpipe::{Element, Result};

/// Values that fit the second-level cache, the third, and neither.
const SIZES: [usize; 3] = [1 << 16, 1 << 21, 1 << 26];

type Group = fn() -> Result<()>;

fn main() -> Result<()> {
    let groups: [(&str, Group); _] = [
        ("cpu cache", cpu::in_cache),
        ("cpu memory", cpu::in_memory),
        ("cpu options", cpu::options),
        ("cpu counting", cpu::counting),
        ("cpu torch pairs", torch::pairs),
        ("cpu torch fp8", torch::bytes),
        ("cpu torchao", scaled::beside_torchao),
        ("gpu kernel", gpu::kernels),
        ("gpu host", gpu::host_to_host),
        ("gpu levels", levels::resident),
        ("gpu transfer", transfer::all),
        ("gpu weights resident", scaled::resident),
        ("gpu weights move", scaled::beside_a_move),
        ("gpu weights upload", scaled::upload),
        ("scale", gpu::scale),
    ];
    let words: Vec<String> =
        std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    for (name, run) in groups {
        if words.is_empty() || words.iter().any(|word| name.contains(word)) {
            println!("\n## {name}");
            run()?;
        }
    }
    Ok(())
}

fn typed<T: Element>(bytes: &[u8]) -> Vec<T> {
    bytes.chunks_exact(size_of::<T>()).map(bytemuck::pod_read_unaligned).collect()
}

/// Values such as weights and pixels have.
fn ordinary<T: Element>(count: usize) -> Vec<T> {
    let mut values =
        typed(&probes::ordinary(T::FORMAT, count.min(SIZES[1]))).repeat(count.div_ceil(SIZES[1]));
    values.truncate(count);
    values
}

fn direction<S: Element, T: Element>() -> String {
    format!("{} -> {}", S::FORMAT, T::FORMAT)
}
