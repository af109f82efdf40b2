//! The tuned CPU path: one module an instruction set, over a shared core.
//!
//! A set is a `Vector`. The loop in `ordinary` takes values through the `stages` on it, and
//! `generic` hands whatever meets a policy to the branchless loops, compiled for the same set.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod generic;
mod integers;
#[cfg(target_arch = "x86_64")]
mod mxcsr;
#[cfg(target_arch = "aarch64")]
mod neon;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod ordinary;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod settings;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod stages;
mod stores;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod vector;

use std::sync::OnceLock;

pub(crate) use integers::{SimdI32, SimdTask};
pub use stores::Stores;
#[cfg(target_arch = "x86_64")]
use {avx2::Avx2, avx512::Avx512, vector::Vector};

use super::branchless;
use super::policy::in_blocks;
use crate::spec::{Counting, Pair, Report};

type ConvertFn = unsafe fn(&Pair, &[u8], &mut [u8], Counting, Stores) -> Report;

/// An instruction set that this processor has: `available` is the only way to get one.
#[derive(Clone, Copy, Debug)]
pub struct InstructionSet {
    name: &'static str,
    features: Features,
    convert: ConvertFn,
}

/// What the compiler may use beyond the instructions that every processor of the target has.
#[derive(Clone, Copy, Debug)]
enum Features {
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    Baseline,
}

impl InstructionSet {
    /// Every set that this processor has, the best first.
    pub fn available() -> Vec<Self> {
        let candidates: &[(bool, &str, Features, ConvertFn)] = &[
            #[cfg(target_arch = "x86_64")]
            (avx512::is_available(), "AVX-512", Features::Avx512, generic::convert::<Avx512>),
            #[cfg(target_arch = "x86_64")]
            (avx2::is_available(), "AVX2", Features::Avx2, generic::convert::<Avx2>),
            #[cfg(target_arch = "aarch64")]
            (neon::is_available(), "NEON", Features::Baseline, generic::convert::<neon::Neon>),
            (true, "portable", Features::Baseline, portable),
        ];
        let present = candidates.iter().filter(|(present, ..)| *present);
        present.map(|&(_, name, features, convert)| Self { name, features, convert }).collect()
    }

    /// The best set, detected once.
    #[inline]
    pub fn best() -> Self {
        static BEST: OnceLock<InstructionSet> = OnceLock::new();
        *BEST.get_or_init(|| Self::available()[0])
    }

    /// The name that users see.
    pub fn name(self) -> &'static str {
        self.name
    }

    /// Whether `mul_add` is one instruction under [`run`](Self::run), and not a slow call.
    pub(crate) fn fuses_multiply_add(self) -> bool {
        self.name != "portable"
    }

    /// Runs portable code that is compiled for this set, so that its loops take the set's vectors.
    /// That holds for what inlines: mark the closure, and all that its loops call,
    /// `#[inline(always)]`.
    #[inline(always)]
    pub fn run<R>(self, work: impl FnOnce() -> R) -> R {
        match self.features {
            // SAFETY: `available` has found the instructions.
            #[cfg(target_arch = "x86_64")]
            Features::Avx512 => unsafe { Avx512::run(work) },
            // SAFETY: likewise.
            #[cfg(target_arch = "x86_64")]
            Features::Avx2 => unsafe { Avx2::run(work) },
            Features::Baseline => work(),
        }
    }

    /// [`run`](Self::run), for arithmetic on floats: meanwhile the processor rounds to nearest even
    /// and keeps subnormals, whatever mode the caller has set.
    #[inline(always)]
    pub(crate) fn run_floats<R>(self, work: impl FnOnce() -> R) -> R {
        #[cfg(target_arch = "x86_64")]
        let _mode = mxcsr::StandardMode::default();
        #[cfg(target_arch = "aarch64")]
        let _mode = neon::StandardMode::default();
        self.run(work)
    }

    /// Converts contiguous values by the branchless method. The slices hold the same number of them.
    #[inline]
    pub fn convert(
        self,
        pair: &Pair,
        source: &[u8],
        target: &mut [u8],
        counting: Counting,
        stores: Stores,
    ) -> Report {
        in_blocks(pair, source, target, |source, target| {
            // SAFETY: the function asks only that its instructions exist, and `available` has checked.
            unsafe { (self.convert)(pair, source, target, counting, stores) }
        })
    }
}

/// The branchless loops, vectorised for whatever every processor of this architecture has.
fn portable(
    pair: &Pair,
    source: &[u8],
    target: &mut [u8],
    counting: Counting,
    _: Stores,
) -> Report {
    branchless::convert(pair, source, target, counting)
}
