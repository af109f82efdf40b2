//! Every kernel that we can generate, through naga: valid, free of floats, and fit for each back end.

use std::collections::HashSet;

use halfpipe::Method;
use halfpipe::internal::{BUILTIN_NARROW, Counting, Kernel, Recipe, Shape};
use naga::back::{glsl, hlsl, msl, spv};
use naga::valid::{Capabilities, ModuleInfo, ValidationFlags, Validator};
use naga::{Module, TypeInner};

use crate::support;

pub fn validate(source: &str) -> (Module, ModuleInfo) {
    let mut module = naga::front::wgsl::parse_str(source)
        .unwrap_or_else(|error| panic!("{}", error.emit_to_string(source)));
    let mut validator = Validator::new(ValidationFlags::all(), Capabilities::empty());
    validator.validate(&module).unwrap();
    naga::compact::compact(&mut module, naga::compact::KeepUnused::No);
    let info = validator.validate(&module).unwrap();
    (module, info)
}

/// Looks at the declared types, and at the type of every expression.
fn holds_a_float(module: &Module, info: &ModuleInfo) -> bool {
    let is_float = |ty: &TypeInner| ty.scalar_kind() == Some(naga::ScalarKind::Float);
    let functions = module.functions.iter().map(|(handle, function)| (function, &info[handle]));
    let mut functions =
        functions.chain([(&module.entry_points[0].function, info.get_entry_point(0))]);
    module.types.iter().any(|(_, ty)| is_float(&ty.inner))
        || functions.any(|(function, info)| {
            function
                .expressions
                .iter()
                .any(|(handle, _)| is_float(info[handle].ty.inner_with(&module.types)))
        })
}

pub fn to_msl(module: &Module, info: &ModuleInfo) -> String {
    let options = msl::Options { lang_version: (2, 0), ..Default::default() };
    let (text, translation) =
        msl::write_string(module, info, &options, &Default::default()).unwrap();
    assert!(translation.entry_point_names[0].is_ok());
    text
}

fn translate(module: &Module, info: &ModuleInfo) {
    assert!(spv::write_vec(module, info, &Default::default(), None).unwrap().len() > 100);
    assert!(to_msl(module, info).contains("kernel void"));

    let mut text = String::new();
    let options = (hlsl::Options::default(), hlsl::PipelineOptions::default());
    hlsl::Writer::new(&mut text, &options.0, &options.1).write(module, info, None).unwrap();
    assert!(text.contains("[numthreads("));

    let mut text = String::new();
    let stage = glsl::PipelineOptions {
        shader_stage: naga::ShaderStage::Compute,
        entry_point: "main".into(),
        multiview: None,
    };
    let options = glsl::Options::default();
    glsl::Writer::new(&mut text, module, info, &options, &stage, Default::default())
        .unwrap()
        .write()
        .unwrap();
    assert!(text.contains("local_size_x"));
}

#[test]
fn every_kernel_is_valid_has_no_float_and_translates() {
    let mut kernels = HashSet::new();
    for (from, to) in support::pairs() {
        for options in support::all_options() {
            for recipe in
                Method::ALL.iter().map(|&method| Recipe::new(from, to, &options.method(method)))
            {
                for shape in [Shape::Packed, Shape::Strided] {
                    kernels.extend([Counting::Off, Counting::On].map(|counting| Kernel {
                        recipe,
                        shape,
                        counting,
                    }));
                }
            }
        }
    }
    assert_eq!(kernels.len(), (14 + 2 * 3) * 144 * 4);
    support::in_parallel(&Vec::from_iter(kernels), |kernel| {
        let (module, info) = validate(&kernel.source());
        assert!(!holds_a_float(&module, &info), "{kernel:?}");
        translate(&module, &info);
    });
}

#[test]
fn the_bc6h_kernel_is_valid_has_no_float_and_translates() {
    let (module, info) = validate(&halfpipe::internal::bc6h_kernel());
    assert!(!holds_a_float(&module, &info));
    translate(&module, &info);
}

#[test]
fn the_search_for_floats_finds_them() {
    let hidden =
        "@compute @workgroup_size(1) fn main() { var x = 1u; x = bitcast<u32>(bitcast<f32>(x)); }";
    for source in [BUILTIN_NARROW, hidden] {
        let (module, info) = validate(source);
        assert!(holds_a_float(&module, &info), "{source}");
    }
}
