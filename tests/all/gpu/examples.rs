//! The examples check themselves; this runs each on every adapter.

use std::process::Command;

use crate::support::gpus;

#[test]
fn every_example_runs() {
    let folder = std::env::current_exe().unwrap().parent().unwrap().with_file_name("examples");
    let names = [
        "round_trip",
        "resident",
        "vertex_buffer",
        "texture_upload",
        "own_shader",
        "reflection_probe",
    ];
    for name in names {
        for adapter in
            gpus::all().iter().filter(|one| name != "reflection_probe" || one.samples_bc6h())
        {
            let info = adapter.own.info();
            let output = Command::new(folder.join(name))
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
