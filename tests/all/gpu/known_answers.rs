//! A kernel that a driver has compiled wrongly is refused. Mutated shaders stand in for the driver.

use halfpipe::Format::{F16, F32};
use halfpipe::gpu::Gpu;
use halfpipe::internal::{self, Access, Coding, Convert, Counting, Kernel};
use halfpipe::{ErrorKind, Format, Options, wgpu};

use crate::support::gpus::{self, fresh_devices, narrow};

fn kernel(from: Format, to: Format, access: Access, counting: Counting) -> Kernel {
    Kernel::Convert(Convert::new(Coding::Values(from, to), &Options::default(), access, counting))
}

/// Why `kernel` is refused, with `lie` in the place of `truth`.
fn refusal(gpu: &Gpu, kernel: Kernel, truth: &str, lie: &str) -> String {
    let source = kernel.describe().source();
    assert!(source.contains(truth), "the kernel has no `{truth}`");
    let error = internal::build_checked(gpu, kernel, &source.replace(truth, lie)).expect_err(lie);
    assert_eq!(error.kind(), ErrorKind::AdapterRefused, "{lie}: {error}");
    error.to_string()
}

#[test]
fn a_driver_that_lies_is_refused() {
    let rounding = "const HALFPIPE_ROUND = HALFPIPE_ROUND_NEAREST_EVEN";
    let lies = [
        (Counting::Off, rounding, "const HALFPIPE_ROUND = 2u", "input "),
        (Counting::Off, "id.x < run.items", "false", "got a5a5"),
        (Counting::On, "const IS_NAN = 1u << 18u", "const IS_NAN = 0u", "nans: 0"),
    ];
    for gpu in fresh_devices() {
        for (counting, truth, lie, words) in lies {
            let message = refusal(&gpu, kernel(F32, F16, Access::Contiguous, counting), truth, lie);
            assert!(message.contains(&gpu.info().name) && message.contains(words), "{message}");
        }
        narrow(&gpu).unwrap();
    }
}

#[test]
fn a_wrong_index_or_mask_is_caught() {
    let contiguous = kernel(F32, F16, Access::Contiguous, Counting::Off);
    let counting = kernel(F32, F16, Access::Contiguous, Counting::On);
    let narrowing = kernel(F32, F16, Access::Strided, Counting::Off);
    let widening = kernel(F16, F32, Access::Strided, Counting::Off);
    let gpu = gpus::device(0, wgpu::Limits::default());
    for (kernel, truth, lie) in [
        (contiguous, "convert_item(run, id.x)", "convert_item(run, id.x % (2u * WORKGROUP_SIZE))"),
        (contiguous, "id.x < run.items", "id.x <= run.items"),
        (contiguous, "(run.input_offset >> 4u)", "0u"),
        (contiguous, "y * run.output_pitch", "y * run.input_pitch"),
        (counting, "(group.x * WORKGROUP_SIZE", "((group.x & 1u) * WORKGROUP_SIZE"),
        (counting, "group.y * run.workgroups_in_row + group.x", "group.x"),
        (narrowing, "item * run.input_stride", "item * run.input_components * 4u"),
        (narrowing, "output[word] & ~(", "0u & ~("),
        (narrowing, "~(DST_MASK << shift)", "~(0x7fffu << shift)"),
        (narrowing, "count > run.input_components", "false"),
        (narrowing, "count > 3u", "true"),
        (widening, "bytes & vec4(3u)", "(bytes - run.input_offset) & vec4(3u)"),
    ] {
        refusal(&gpu, kernel, truth, lie);
    }
}
