//! naga's MSL, compiled as C++ and run. That tests the translation, not Apple's compiler.

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use halfpipe::Format::{F16, F32};
use halfpipe::Method;
use halfpipe::internal::{
    Counting, Kernel, Picture, Recipe, Shape, bc6h, bc6h_kernel, probes, tables,
};

use super::translation::{to_msl, validate};
use crate::support::{self, assert_bits, bytes, convert, reference, values};

/// What the host passes for each of the kernel's parameters.
fn arguments(msl: &str) -> String {
    let parameters = msl.split_once("kernel void main_(").unwrap().1.split_once(") {").unwrap().0;
    let argument = |(index, parameter): (usize, &str)| match parameter
        .contains("threadgroup metal::atomic_uint")
    {
        true => format!("shared[{}]", index % 8),
        false => {
            let names = [
                "params", "input", "output", "tables", "tallies", "sizes", "member", "group", "id",
            ];
            // What is left is the encoder's stamp, which lies where the tallies do.
            names.into_iter().find(|name| parameter.contains(name)).unwrap_or("tallies").into()
        }
    };
    parameters.split(',').enumerate().map(argument).collect::<Vec<String>>().join(",")
}

fn check(kernel: &Kernel) {
    let Kernel { recipe: Recipe { from, to, options, .. }, shape, counting } = *kernel;
    let input = [probes::known_hard(from, to), probes::scattered(from, 1 << 15, 13)].concat();
    let count = input.len() / from.size();
    let (expected, report) = convert(&reference(), &input, from, to, &options);
    let width = if shape == Shape::Packed { 8 } else { 4 };
    let (reads, writes) = (width * from.size(), width * to.size());
    let params = [count / width, 0, reads, width, 0, writes, width, 1, 0, 0, 0, 0];
    let workgroups = (count / width).div_ceil(kernel.items_per_workgroup() as usize);

    let output = run(&kernel.source(), params, [tables(), &input], expected.len(), workgroups);
    let (actual, tallies) = output.split_at(expected.len());
    assert_bits(&input, (from, to), &expected, actual, &format!("{kernel:?}"));
    if counting == Counting::On {
        let counts =
            [0, 1, 2, 3, 4].map(|field| values(F32, tallies).skip(field).step_by(8).sum::<u64>());
        assert_eq!(
            counts,
            [report.inexact, report.overflowed, report.underflowed, report.nans, report.infinities]
        );
    }
}

/// Gives the results, and then the tallies.
fn run(
    source: &str,
    params: [usize; 12],
    [tables, input]: [&[u8]; 2],
    output_bytes: usize,
    workgroups: usize,
) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    let (module, info) = validate(source);
    let msl = to_msl(&module, &info);
    fs::write(folder.path().join("kernel.metal"), &msl).unwrap();
    fs::write(
        folder.path().join("input"),
        [&bytes(F32, params.map(|word| word as u64)), tables, input].concat(),
    )
    .unwrap();
    let stand_in = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/metal");
    let sizes = [
        ("TABLE_BYTES", tables.len()),
        ("INPUT_BYTES", input.len()),
        ("OUTPUT_BYTES", output_bytes),
        ("WORKGROUPS", workgroups),
    ];
    let compiled = Command::new(env::var("CLANG").unwrap_or("clang++".into()))
        .current_dir(folder.path())
        .args([
            "-std=c++20",
            "-pthread",
            "-w",
            "-I.",
            "-o",
            "kernel",
            &format!("-DARGUMENTS={}", arguments(&msl)),
        ])
        .args(sizes.map(|(name, size)| format!("-D{name}={size}")))
        .args([Path::new("-I"), &stand_in, &stand_in.join("host.cpp")])
        .status();
    assert!(compiled.unwrap().success(), "{}", &source[..200]);

    let run = Command::new(folder.path().join("kernel"))
        .stdin(fs::File::open(folder.path().join("input")).unwrap())
        .output();
    run.unwrap().stdout
}

#[test]
#[ignore = "needs clang: scripts/test-platforms metal"]
fn msl_compiled_as_cpp_gives_the_references_bits() {
    let mut recipes = Vec::new();
    for ((from, to), options) in support::pairs().zip(support::varied_options().into_iter().cycle())
    {
        recipes.push(Recipe::new(from, to, &options));
    }
    for &method in Method::ALL {
        recipes.push(Recipe::new(F16, F32, &halfpipe::Options::default().method(method)));
        recipes.extend(
            support::varied_options()
                .iter()
                .map(|options| Recipe::new(F32, F16, &options.method(method))),
        );
    }
    // Each recipe takes one of the four kinds of kernel.
    let kinds = [Shape::Packed, Shape::Strided]
        .map(|shape| [Counting::Off, Counting::On].map(|counting| (shape, counting)));
    let kinds = kinds.as_flattened().iter().chain(&kinds[0][..1]).cycle();
    let kernels = recipes.into_iter().zip(kinds).map(|(recipe, &(shape, counting))| Kernel {
        recipe,
        shape,
        counting,
    });
    support::in_parallel(&kernels.collect::<Vec<_>>(), check);

    let picture = Picture { width: 54, height: 43 };
    let (halves, mut expected) = (probes::hard_picture(picture, 5), vec![0; picture.block_bytes()]);
    bc6h::encode_plainly(picture, &halves, &mut expected);
    let params = [54, 43, picture.columns(), 1, 0, 0, 0, 0, 0, 0, 0, 0];
    let output = run(&bc6h_kernel(), params, [bc6h::tables(), &halves], expected.len(), 3);
    assert!(output.starts_with(&expected), "the blocks differ");
}
