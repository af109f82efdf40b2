//! Every device, instruction set and thread count prefilters to the bits of the plain twin.

use halfpipe::internal::{InstructionSet, lighting_probe_bits};
use halfpipe::{Converter, Specular};

use super::{Sky, diffuse, specular};
use crate::support::{converters, reference};

fn assert_like_reference(converter: &Converter) {
    let cases = [
        (Sky::day(32).with_sun([3, 31, 0]), specular(Specular::Babylon, 32)),
        (Sky::day(21).with_sun([0, 4, 9]), diffuse(7)),
        (Sky::day(1), diffuse(2)),
    ];
    for (sky, wanted) in cases {
        let [expected, actual] = [&reference(), converter].map(|it| sky.made(it, wanted));
        assert!(actual.bytes == expected.bytes, "{}: {wanted:?}", converter.device_info());
    }
}

#[test]
fn every_device_gives_the_same_bits() {
    for converter in converters() {
        assert_like_reference(&converter.threads(3));
    }
}

#[test]
fn every_instruction_set_gives_the_same_bits() {
    let expected = lighting_probe_bits(None);
    for set in InstructionSet::available() {
        assert!(lighting_probe_bits(Some(set)) == expected, "{}", set.name());
    }
}

#[cfg(feature = "_wgpu")]
mod gpu {
    use halfpipe::internal::{Kernel, auto_after_choosing, build_checked};
    use halfpipe::wgpu::Limits;
    use halfpipe::{Converter, ErrorKind, Specular};

    use super::{Sky, assert_like_reference, specular};
    use crate::support::{cpu, gpus};

    #[test]
    fn work_is_split_to_fit_small_limits() {
        let limits = Limits {
            max_storage_buffer_binding_size: 1 << 16,
            max_compute_workgroups_per_dimension: 8,
            ..Limits::default()
        };
        assert_like_reference(&Converter::from_gpu(gpus::device(0, limits)));
    }

    #[test]
    fn auto_prefilters_on_the_gpu_that_it_chose_and_survives_its_loss() {
        let (gpu, sky) = (gpus::device(0, Limits::default()), Sky::day(64));
        let (auto, wanted) = (auto_after_choosing(gpu.clone()), specular(Specular::Three, 64));
        let expected = sky.made(&cpu(), wanted).bytes;
        assert!(sky.made(&auto, wanted).bytes == expected);
        assert!(auto.device_info().fallbacks.is_empty());
        gpu.device().destroy();
        assert!(sky.made(&auto, wanted).bytes == expected);
        assert_eq!(auto.device_info().fallbacks.len(), 1);
    }

    /// The largest sky has the deepest tree, and the longest walks: a black ground makes the texels
    /// that face it open every cell along the horizon.
    #[test]
    fn sweeps_the_largest_sky_gives_the_same_bits() {
        let sky = Sky::drawn(2048, |[_, y, _]| [f32::from(y > 0.0); 3]).with_sun([2, 2047, 5]);
        let wanted = specular(Specular::Babylon, 2048);
        let gpu = Converter::from_gpu(gpus::all()[0].callers.clone());
        assert!(sky.made(&gpu, wanted).bytes == sky.made(&cpu(), wanted).bytes);
    }

    #[test]
    fn a_kernel_that_is_compiled_wrongly_is_refused() {
        let gpu = &gpus::all()[0].callers;
        for (kernel, right, wrong) in [
            (Kernel::LightingTree, "(within >> vec3(1u))", "within"),
            (Kernel::Lighting, "passes > 1 && walk.worst_error <= wanted + SLACK", "passes > 1"),
            (Kernel::Lighting, "id.x >= params.count", "id.x > params.count"),
        ] {
            let source = kernel.describe().source();
            assert!(source.contains(right));
            let error = build_checked(gpu, kernel, &source.replace(right, wrong)).expect_err(right);
            assert_eq!(error.kind(), ErrorKind::AdapterRefused, "{right}: {error}");
        }
    }
}
