//! Every kernel through the compilers of real cards, and through Tint. Nothing is executed.
//! scripts/test-compilers sets up each compiler and runs these tests.

mod vulkan;

use std::collections::HashSet;
use std::process::Command;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use ash::vk::DriverId;
use halfpipe::internal::Kernel;
use halfpipe::{Method, Options};

use crate::support::in_parallel;
use vulkan::{Compiler, Statistics};

/// What one of Mesa's drivers calls its statistics, and what we allow.
struct Vendor {
    driver: DriverId,
    instructions: &'static str,
    registers: &'static str,
    /// The bits in one of the driver's registers.
    register_bits: u64,
    /// Each of these counts registers or arrays that were moved to memory, and must be zero.
    spills: &'static [&'static str],
    /// The most 32-bit registers that a kernel may take.
    budget: u64,
}

/// BC6H's own budget. It is by far the longest to run, so it gains most from a
/// card that can hold many invocations.
const BC6H_BUDGET: u64 = 104;
/// NVK's compiler goes from 96 registers straight to this when the encoder keeps a sun's light.
const BC6H_BUDGET_ON_NVIDIA: u64 = 120;

const VENDORS: [Vendor; 4] = [
    Vendor {
        driver: DriverId::from_raw(26), // Honeykrisp, for Apple. ash has no name for it.
        instructions: "Instructions",
        registers: "GPRs",
        register_bits: 16,
        spills: &["Spills", "Scratch"],
        budget: 104,
    },
    Vendor {
        driver: DriverId::MESA_NVK,
        instructions: "Instruction count",
        registers: "Number of GPRs",
        register_bits: 32,
        spills: &["Spills to memory", "SLM size"],
        budget: 128,
    },
    Vendor {
        driver: DriverId::MESA_RADV,
        instructions: "Instructions",
        registers: "VGPRs",
        register_bits: 32,
        spills: &["Spilled VGPRs", "Spilled SGPRs", "Scratch size"],
        budget: 128,
    },
    Vendor {
        driver: DriverId::MESA_TURNIP,
        instructions: "Instruction Count",
        registers: "Registers used",
        register_bits: 128,
        spills: &["STP Count"],
        budget: 128,
    },
];

/// What a compiler made of a kernel.
struct Figures {
    instructions: u64,
    /// Of 32 bits.
    registers: u64,
    spills: u64,
    time: Duration,
}

impl Vendor {
    fn of(compiler: &Compiler) -> &'static Self {
        let vendor = VENDORS.iter().find(|vendor| vendor.driver == compiler.driver);
        vendor.unwrap_or_else(|| panic!("there is no budget for {}", compiler.name))
    }

    fn compile(&self, compiler: &Compiler, source: &str) -> Figures {
        let start = Instant::now();
        let all: Statistics = compiler.statistics(source).expect("the driver compiles it");
        let get = |name: &str| *all.get(name).unwrap_or_else(|| panic!("no {name} in {all:?}"));
        Figures {
            time: start.elapsed(),
            instructions: get(self.instructions),
            registers: (get(self.registers) * self.register_bits).div_ceil(32),
            spills: self.spills.iter().map(|name| get(name)).sum(),
        }
    }

    fn bc6h_budget(&self) -> u64 {
        if self.driver == DriverId::MESA_NVK { BC6H_BUDGET_ON_NVIDIA } else { BC6H_BUDGET }
    }

    fn allows(&self, kernel: &str, figures: &Figures) -> bool {
        let budget = if kernel == "bc6h" { self.bc6h_budget() } else { self.budget };
        figures.spills == 0 && figures.registers <= budget
    }
}

/// The name and source of every kernel, under the default options with each method.
fn kernels() -> Vec<(String, String)> {
    let (mut seen, mut kernels) = (HashSet::new(), Vec::new());
    for &method in Method::ALL {
        let suffix = if method == Method::default() { String::new() } else { format!(" {method}") };
        for kernel in Kernel::all(&Options::default().method(method)) {
            if seen.insert(kernel) && super::is_chosen(&kernel.describe().name()) {
                kernels.push((kernel.describe().name() + &suffix, kernel.describe().source()));
            }
        }
    }
    kernels
}

#[test]
#[ignore = "needs one of Mesa's drivers for a card: scripts/test-compilers runs it"]
fn no_kernel_spills_or_passes_its_budget_of_registers() {
    let compiler = Compiler::start().expect("the driver starts");
    let (vendor, rows) = (Vendor::of(&compiler), Mutex::new(Vec::new()));
    in_parallel(&kernels(), |(name, source)| {
        let figures = vendor.compile(&compiler, source);
        rows.lock().unwrap().push((name.clone(), figures));
    });
    let mut rows = rows.into_inner().unwrap();
    rows.sort_by(|a, b| a.0.cmp(&b.0));

    println!(
        "\n{}: compiled, and not run. The budget is {} registers, and {} for bc6h.",
        compiler.name,
        vendor.budget,
        vendor.bc6h_budget()
    );
    println!("{:<52} instructions registers spills seconds", "kernel");
    for (name, Figures { instructions, registers, spills, time }) in &rows {
        let seconds = time.as_secs_f64();
        println!("{name:<52} {instructions:>12} {registers:>9} {spills:>6} {seconds:>7.2}");
    }
    let over = rows.iter().filter(|(name, figures)| !vendor.allows(name, figures));
    let over: Vec<&String> = over.map(|(name, _)| name).collect();
    assert!(over.is_empty(), "on {}, these spill or pass the budget: {over:?}", compiler.name);
}

#[test]
#[ignore = "needs one of Mesa's drivers for a card: scripts/test-compilers runs it"]
fn a_kernel_that_spills_is_noticed() {
    let compiler = Compiler::start().expect("the driver starts");
    let figures = Vendor::of(&compiler).compile(&compiler, include_str!("spills.wgsl"));
    assert!(figures.spills > 0, "{}", compiler.name);
}

#[test]
#[ignore = "needs Node.js and Dawn: scripts/test-compilers runs it"]
fn tint_accepts_every_kernel() {
    let script = std::env::var("TINT_SCRIPT").expect("TINT_SCRIPT is the path of tint.mjs");
    let run_tint = |kernels: &[(String, String)]| {
        let folder = tempfile::tempdir().unwrap();
        for (name, source) in kernels {
            std::fs::write(folder.path().join(name), source).unwrap();
        }
        let output = Command::new("node").arg(&script).arg(folder.path()).output().unwrap();
        let printed =
            String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        (output.status.success(), printed)
    };
    let kernels = kernels();
    let (passed, printed) = run_tint(&kernels);
    assert!(passed && printed.contains(&format!("accepted {} of", kernels.len())), "{printed}");
    println!("\n{printed}");

    // naga accepts a barrier that only some invocations reach, and Tint does not.
    let source = "@compute @workgroup_size(2) fn main(@builtin(local_invocation_index) i: u32) {
        if i == 0u { workgroupBarrier(); }
    }";
    let (passed, printed) = run_tint(&[("wrong".into(), source.into())]);
    assert!(!passed && printed.contains("uniform control flow"), "{printed}");
}
