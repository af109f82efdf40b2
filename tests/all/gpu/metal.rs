//! naga's MSL, compiled as C++ and run. That tests the translation, not Apple's compiler.

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use halfpipe::Format::{F16, F32};
use halfpipe::internal::{Access, BufferContents, Coding, Convert, Counting, Dispatch, Kernel};
use halfpipe::{Method, Options, wgpu};

use super::translation::{to_msl, validate};
use crate::support;

/// What the host passes for each parameter of the kernel's entry point, in the order naga chose.
fn arguments(msl: &str, dispatch: &Dispatch) -> String {
    let parameters = msl.split_once("kernel void main_(").unwrap().1.split_once(") {").unwrap().0;
    let argument = |(index, parameter): (usize, &str)| {
        let builtins = [
            ("[[threadgroup_position_in_grid]]", "group"),
            ("[[thread_position_in_grid]]", "id"),
            ("[[thread_position_in_threadgroup]]", "local"),
            ("[[thread_index_in_threadgroup]]", "member"),
            ("_mslBufferSizes", "buffer_sizes.at(0)"),
        ];
        if let Some((_, value)) = builtins.iter().find(|(mark, _)| parameter.contains(mark)) {
            return value.to_string();
        }
        if parameter.contains("threadgroup ") {
            return format!("workgroup_memory.at({index} * VARIABLE_BYTES)");
        }
        // naga adds a number to a name that it has used before.
        let name = parameter.split_once("& ").unwrap().1.split(' ').next().unwrap();
        let name = name.trim_end_matches(|it: char| it == '_' || it.is_ascii_digit());
        let range = dispatch.ranges.iter().find(|(ranged, _)| *ranged == name);
        format!("{name}_buffer.at({})", range.map_or(0, |(_, bytes)| bytes.start))
    };
    parameters.split(',').enumerate().map(argument).collect::<Vec<String>>().join(",")
}

/// Runs the known answers of `kernel`.
fn check(kernel: &Kernel) {
    let kernel = kernel.describe();
    let (source, answers) =
        (kernel.source(), kernel.known_answers((&wgpu::Limits::default()).into()));
    let (module, info) = validate(&source);
    let (msl, members) = (to_msl(&module, &info), module.entry_points[0].workgroup_size[0]);

    let (mut work, mut input) = (String::new(), Vec::new());
    let mut declare = |name: &str, bytes: &[u8]| {
        input.extend_from_slice(bytes);
        format!("Buffer {name}_buffer({}); {name}_buffer.read();\n", bytes.len())
    };
    work += &declare("tables", kernel.tables());
    work.extend(answers.buffers.iter().map(|(name, bytes)| declare(name, bytes)));
    for dispatch @ Dispatch { params, workgroups: [across, down], .. } in &answers.dispatches {
        let (params, arguments) = (declare("params", params), arguments(&msl, dispatch));
        work += &format!(
            "{{ {params} dispatch({across}, {down}, {members}, \
             [&](auto group, auto id, auto local, uint member) {{ main_({arguments}); }}); }}\n"
        );
    }
    let is_written = |name: &str| source.contains(&format!("read_write> {name}:"));
    let written = || answers.buffers.iter().filter(|(name, _)| is_written(name));
    work.extend(written().map(|(name, _)| format!("{name}_buffer.write();\n")));

    let output = compile_and_run(&msl, &work, &input);
    let mut output = &output[..];
    let results =
        written().map(|(&name, old)| (name, output.split_off(..old.len()).unwrap().to_vec()));
    assert_eq!((answers.failure)(results.collect::<BufferContents>()), None, "{}", kernel.name());
}

fn compile_and_run(msl: &str, work: &str, input: &[u8]) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in
        [("kernel.metal", msl.as_bytes()), ("work.h", work.as_bytes()), ("input", input)]
    {
        fs::write(folder.path().join(name), bytes).unwrap();
    }
    let stand_in = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/metal");
    let compiled = Command::new(env::var("CLANG").unwrap_or("clang++".into()))
        .current_dir(folder.path())
        .args(["-std=c++20", "-pthread", "-w", "-I.", "-o", "kernel"])
        .args([Path::new("-I"), &stand_in, &stand_in.join("host.cpp")])
        .status();
    assert!(compiled.unwrap().success(), "{}", &msl[..200]);

    let run = Command::new(folder.path().join("kernel"))
        .stdin(fs::File::open(folder.path().join("input")).unwrap())
        .output();
    run.unwrap().stdout
}

#[test]
#[ignore = "needs clang: scripts/test-platforms metal"]
fn msl_compiled_as_cpp_gives_the_references_bits() {
    let (default, varied) = (Options::default(), support::varied_options());
    let mut cases = Vec::from_iter(support::pairs().zip(varied.iter().copied().cycle()));
    for &method in Method::ALL {
        cases.push(((F16, F32), default.method(method)));
        cases.extend(varied.iter().map(|options| ((F32, F16), options.method(method))));
    }
    // Each case takes one of the four variants of the kernel that converts.
    let variants = [Access::Contiguous, Access::Strided]
        .map(|access| [Counting::Off, Counting::On].map(|counting| (access, counting)));
    let variants = variants.as_flattened().iter().chain(&variants[0][..1]).cycle();
    let converting =
        cases.into_iter().zip(variants).map(|(((from, to), options), &(access, counting))| {
            Kernel::Convert(Convert::new(Coding::Values(from, to), &options, access, counting))
        });
    let others = Kernel::all(&default).into_iter().filter(|it| !matches!(it, Kernel::Convert(_)));
    let chosen = converting.chain(others).filter(|it| super::is_chosen(&it.describe().name()));
    support::in_parallel(&chosen.collect::<Vec<_>>(), check);
}
