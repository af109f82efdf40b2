//! Every kernel that we can generate, through naga: valid, free of floats, and fit for each back end.

use std::collections::HashSet;

use halfpipe::Encoding;
use halfpipe::internal::{BUILTIN_NARROW, Kernel};
use halfpipe::{Method, Options};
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

/// Checks the `wanted` kernels under each of `options`, and says how many they are.
fn check_kernels(options: &[Options], wanted: impl Fn(&Kernel) -> bool) -> usize {
    let methods = |options: Options| Method::ALL.iter().map(move |&method| options.method(method));
    let all = options.iter().copied().flat_map(methods).flat_map(|options| Kernel::all(&options));
    let kernels = Vec::from_iter(all.filter(wanted).collect::<HashSet<Kernel>>());
    support::in_parallel(&kernels, |kernel| {
        let (module, info) = validate(&kernel.describe().source());
        assert!(!holds_a_float(&module, &info), "{kernel:?}");
        translate(&module, &info);
    });
    kernels.len()
}

#[test]
fn the_default_kernels_are_valid_have_no_float_and_translate() {
    let converts = |kernel: &Kernel| matches!(kernel, Kernel::Convert(_));
    assert_eq!(check_kernels(&[Options::default()], converts), (34 + 2 * 3) * 4 + 24 * 2);
    assert!(check_kernels(&[Options::default()], |kernel| !converts(kernel)) > 0);
}

/// The options meet the same code from any format, so six of them serve 8 bits and packed colour.
#[test]
fn sweeps_kernels_under_all_options_are_valid_have_no_float_and_translate() {
    let is_wide = |side: Encoding| side.format().is_some_and(|format| format.size() > 1);
    let with_wide_sides = |wide: bool| move |kernel: &Kernel| matches!(kernel, Kernel::Convert(it) if it.coding.sides().into_iter().all(is_wide) == wide);
    assert_eq!(
        check_kernels(&support::all_options(), with_wide_sides(true)),
        (14 + 2 * 3) * 4 * 144
    );
    assert_eq!(
        check_kernels(&support::varied_options(), with_wide_sides(false)),
        (20 * 4 + 24 * 2) * 6
    );
}

#[test]
fn each_kernel_has_a_name_of_its_own() {
    let options = Options::default();
    for kernel in Kernel::all(&options) {
        let found = halfpipe::gpu::kernel_wgsl(&kernel.describe().name(), &options).unwrap();
        assert!(found == kernel.describe().source(), "{kernel:?}");
    }
    let advice = halfpipe::gpu::kernel_wgsl("bc7", &options).unwrap_err().to_string();
    assert!(advice.contains("bc6h") && advice.contains("f32-to-f16"), "{advice}");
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
