//! Packed colour in KTX2 and DDS.

use halfpipe::ErrorKind::{Damaged, Unsupported, Usage};
use halfpipe::Packing::{Rg11b10, Rgb9e5};
use halfpipe::files::Container::{Dds, Exr, Ktx2, Npy, Raw};
use halfpipe::files::Job;
use halfpipe::{Format, Options, Overflow};

use super::build::{self, Shape, floats, halves, ramp};
use super::light::picture;
use super::{assert_refused, assert_warns, convert, convert_on};
use crate::support::{converters, cpu};

fn words(bytes: &[u8]) -> Vec<u32> {
    bytemuck::pod_collect_to_vec(bytes)
}

#[test]
fn both_containers_hold_both_packings_and_give_them_back() {
    let colours = [1.0, 1.0, 1.0, 0.0, 1.0, 0.5];
    for (packing, vulkan, dxgi, expected) in [
        (Rgb9e5, 123, 67, [0x8402_0100, 0x8202_0000]),
        (Rg11b10, 122, 26, [0x781e_03c0, 0x701e_0000]),
    ] {
        let (job, input) = (Job::default().pack(packing), picture(2, 1, &colours));
        let (ktx2, outcome) = convert(&job, &input, Ktx2);
        let reader = ktx2::Reader::new(&ktx2).unwrap();
        assert_eq!(
            (reader.header().format, reader.header().type_size),
            (ktx2::Format::new(vulkan), 4)
        );
        assert_eq!(words(reader.levels().next().unwrap().data), expected);
        assert_eq!(outcome.to, packing.into());
        assert_eq!((outcome.report.values, super::warnings(&outcome).len()), (6, 0));

        let dds = convert(&job, &ktx2, Dds).0;
        assert_eq!((words(&dds)[5], words(&dds)[32], &words(&dds)[37..]), (8, dxgi, &expected[..]));

        let compressed = convert(&job.zstd(3), &dds, Ktx2).0;
        for file in [ktx2, dds, compressed] {
            let (values, outcome) = convert(&Job::default().to(Format::F32), &file, Raw);
            assert_eq!((values, &*outcome.parts[2].dtype), (floats(&colours), packing.name()));
            // As halves it gains an alpha, since no GPU has RGB16F.
            let texture = convert(&Job::default(), &file, Ktx2).0;
            assert!(texture.ends_with(&halves(&[1.0, 1.0, 1.0, 1.0, 0.0, 1.0, 0.5, 1.0])));
            assert!(
                convert_on(&cpu(), &Job::default(), &file[..file.len() - 1], Npy)
                    .is_err_and(|error| error.kind() == Damaged)
            );
        }
    }
}

#[test]
fn every_shape_is_packed_alike_on_every_device() {
    let cubes = Shape { size: [4, 4, 0], faces: 6, layers: 2, levels: 3, ..Shape::FLAT };
    let volume = Shape { size: [5, 3, 4], levels: 2, channels: 3, ..Shape::FLAT };
    for (shape, packing) in [(cubes, Rgb9e5), (volume, Rg11b10)] {
        let values = shape.by_layer();
        let texels = values.chunks(shape.channels as usize).flat_map(|texel| &texel[..3]);
        let input = floats(&texels.copied().collect::<Vec<_>>());
        let reference = crate::support::reference();
        let expected =
            crate::packing::pack(&reference, &input, Format::F32, packing, &Options::default());
        for converter in converters() {
            let job = Job::default().pack(packing).verify(true).as_stored(true).convert_all(true);
            let (dds, outcome) =
                convert_on(&converter, &job, &build::ktx2(shape, 0, &[]), Dds).unwrap();
            assert!((words(&dds[148..]), outcome.report) == expected, "{}", outcome.device);
        }
    }
}

#[test]
fn what_packing_drops_is_named() {
    let job = Job::default().pack(Rgb9e5).convert_all(true);
    let signed = picture(2, 1, &[-1.0, -0.0, f32::NEG_INFINITY, 1e-30, 1.0, -f32::NAN]);
    assert_warns(&convert(&job, &signed, Dds).1, "2 values are negative and became 0");
    let small = picture(1, 1, &[1e-30, 1.0, 1.0, 1.0]);
    assert_eq!(super::warnings(&convert(&job, &small, Dds).1), [""; 0]);

    let clear = picture(2, 1, &[1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 0.5]);
    assert_warns(&convert(&job, &clear, Dds).1, "alpha is not 1 everywhere");
    assert_eq!(super::warnings(&convert(&job.channels(["R", "G", "B"]), &clear, Dds).1), [""; 0]);
}

#[test]
fn grey_stays_grey_and_missing_colours_are_zero() {
    let job = Job::default().pack(Rgb9e5);
    assert_eq!(words(&convert(&job, &build::pfm("Pf", 1, 1, &[1.0]), Dds).0[148..]), [0x8402_0100]);
    assert_eq!(words(&convert(&job, &picture(1, 1, &[1.0, 1.0]), Dds).0[148..]), [0x8002_0100]);
}

#[test]
fn a_sun_that_saturates_keeps_its_energy_in_the_next_level() {
    let sun = picture(2, 1, &[131072.0 - 512.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
    let job = Job::default().options(Options::default().overflow(Overflow::Saturate)).mips(true);
    let (dds, outcome) = convert(&job.pack(Rgb9e5), &sun, Dds);
    assert_eq!(
        (words(&dds[148..]), outcome.report.overflowed),
        (vec![0xf800_01ff, 0, 0xf800_01fe], 1)
    );
}

#[test]
fn what_cannot_be_packed_is_refused_by_name() {
    let (job, input) = (Job::default().pack(Rg11b10), picture(2, 2, &ramp(12)));
    assert_refused(&job, &input, Exr, Usage, "--to rg11b10 is for KTX2 and DDS");
    assert_refused(&job.clone().keep("G"), &input, Dds, Usage, "--keep cannot");
    assert_refused(&job, &build::model(&[("w", &[1.0])]), Dds, Unsupported, "is no image");
}
