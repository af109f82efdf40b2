//! The examples check themselves; this runs each on every adapter.

use std::process::Command;

use crate::support::gpus;

const NAMES: [&str; 8] = [
    "round_trip",
    "resident",
    "vertex_buffer",
    "texture_upload",
    "own_shader",
    "reflection_probe",
    "runtime_sky",
    "four_bit_weights",
];

fn example(name: &str) -> Command {
    let folder = std::env::current_exe().unwrap().parent().unwrap().with_file_name("examples");
    Command::new(folder.join(name))
}

#[test]
fn every_example_runs() {
    for name in NAMES {
        for adapter in
            gpus::all().iter().filter(|one| name != "reflection_probe" || one.samples_bc6h())
        {
            let info = adapter.own.info();
            let output = example(name)
                .envs([("WGPU_BACKEND", info.backend.to_str()), ("WGPU_ADAPTER_NAME", &info.name)])
                .output()
                .expect("the examples are built: `cargo test` or `cargo build --examples` does it");
            let [printed, errors] =
                [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
            assert!(output.status.success(), "{name} on {}: {errors}", adapter.name);
            assert!(
                printed.contains(&info.name) && printed.contains(info.backend.to_str()),
                "{name}: {printed}"
            );
        }
    }
}

#[test]
fn without_an_adapter_every_example_gives_wgpus_reason() {
    let backend = if cfg!(windows) { "metal" } else { "dx12" };
    for name in NAMES {
        let mut command = example(name);
        let output = command.env("WGPU_BACKEND", backend).env_remove("WGPU_ADAPTER_NAME").output();
        let errors = String::from_utf8(output.unwrap().stderr).unwrap();
        assert!(errors.contains(&format!("{backend} support not compiled in")), "{name}: {errors}");
    }
}
