//! Flipped pictures, volumes, and raw values that are given a shape.

use exr::prelude::{Compression, IntegerBounds, Vec2};
use halfpipe::ErrorKind::{Damaged, Unsupported};
use halfpipe::Format;
use halfpipe::files::Container::{Dds, Exr, Ktx2, Npy, Pfm, Raw};
use halfpipe::files::Job;

use super::build::*;
use super::headers::rgb;
use super::{assert_refused, assert_warns, convert};

fn upside_down(values: &[f32], row: usize) -> Vec<f32> {
    values.rchunks(row).flatten().copied().collect()
}

#[test]
fn a_picture_of_many_bands_is_flipped_in_every_output() {
    let (wide, (width, height)) = (Job::default().to(Format::F32), (1500, 1501));
    let input = exr((width, height), &["Y"], Compression::Uncompressed);
    let expected = floats(&upside_down(&plane("Y", width * height), width));
    for output in [Ktx2, Dds, Pfm] {
        let flipped = convert(&wide.clone().flip(true), &input, output).0;
        assert!(convert(&wide, &flipped, Raw).0 == expected, "{output}");
    }
}

#[test]
fn every_level_and_slice_is_flipped_and_a_cube_is_not() {
    let job = Job::default().flip(true);
    let shape = Shape { size: [5, 4, 3], levels: 3, channels: 1, ..Shape::FLAT };
    let output = convert(&job, &dds(shape, false), Ktx2).0;
    let reader = ktx2::Reader::new(&output).unwrap();
    for ((level, values), (width, height)) in
        reader.levels().zip(shape.fill()).zip([(5, 4), (2, 2), (1, 1)])
    {
        let slices = values.chunks(width * height).flat_map(|slice| upside_down(slice, width));
        assert_eq!(level.data, halves(&slices.collect::<Vec<_>>()));
    }
    let cube = dds(Shape { size: [2, 2, 0], faces: 6, ..Shape::FLAT }, false);
    for cube in [cube, rgb(&[("envmap", "envmap", vec![1])])] {
        assert_refused(&job, &cube, Ktx2, Unsupported, "is a cube");
    }
}

#[test]
fn a_flip_turns_the_display_window_over() {
    let mut image =
        exr_image(vec![exr_layer("main", (1, 2), &["Y"], scanlines(Compression::ZIP16), false)]);
    image.layer_data[0].attributes.layer_position = Vec2(0, 11);
    image.attributes.display_window = IntegerBounds::new((0, 10), (1, 6));
    let (job, input, y) = (Job::default().flip(true), exr_bytes(&image), plane("Y", 2));
    let expected = halves(&[0.0, 0.0, 0.0, y[1], y[0], 0.0]);
    assert_eq!(convert(&job, &input, Raw).0, expected);
    let flipped = convert(&job, &input, Exr).0;
    assert_eq!(read_exr(&flipped).layer_data[0].attributes.layer_position, Vec2(0, 13));
    assert_eq!(convert(&Job::default(), &flipped, Raw).0, expected);
}

#[test]
fn a_volume_becomes_a_texture_and_an_array_again() {
    let job = Job::default();
    for (shape, size, format) in [
        ("(6, 1, 8)", [8, 1, 6], 76),
        ("(2, 3, 8, 1)", [8, 3, 2], 76),
        ("(4, 2, 3, 2)", [3, 2, 4], 83),
        ("(4, 3, 4, 1)", [4, 3, 4], 76),
    ] {
        let array = npy(1, "'<f4'", "False", shape, &floats(&ramp(48)));
        let texture = convert(&job, &array, Ktx2).0;
        let reader = ktx2::Reader::new(&texture).unwrap();
        let header = reader.header();
        assert_eq!([header.pixel_width, header.pixel_height, header.pixel_depth], size);
        assert_eq!(header.format.unwrap().value(), format);
        assert_eq!(reader.levels().next().unwrap().data, halves(&ramp(48)));
        for texture in [texture.clone(), convert(&job, &array, Dds).0] {
            assert_eq!(
                convert(&job, &texture, Npy).0,
                npy(1, "'<f2'", "False", shape, &halves(&ramp(48)))
            );
        }
        assert_refused(&job, &array, Exr, Unsupported, "depth slices (choose one with --layer)");
    }
}

#[test]
fn raw_values_take_a_shape() {
    let (job, input) = (Job::default().from(Format::F32), floats(&ramp(12)));
    let texture = convert(&job.clone().shape([3, 4]), &input, Ktx2).0;
    let reader = ktx2::Reader::new(&texture).unwrap();
    assert_eq!((reader.header().pixel_width, reader.header().pixel_height), (4, 3));
    assert_eq!(reader.levels().next().unwrap().data, halves(&ramp(12)));
    assert_eq!(
        convert(&job.clone().shape([2, 6]), &input, Npy).0,
        npy(1, "'<f2'", "False", "(2, 6)", &halves(&ramp(12)))
    );
    for output in [Ktx2, Npy, Raw] {
        assert_refused(&job.clone().shape([5, 2]), &input, output, Damaged, "12 values of f32");
    }
    assert_refused(&job, &input, Ktx2, Unsupported, "--shape");
    assert_warns(&convert(&Job::default().shape([1]), &texture, Dds).1, "--shape is for raw input");
}

#[test]
fn an_array_in_fortran_order_becomes_a_picture_in_c_order() {
    let columns = npy(1, "'<f4'", "True", "(2, 3)", &floats(&[1.0, 4.0, 2.0, 5.0, 3.0, 6.0]));
    let texture = convert(&Job::default(), &columns, Dds).0;
    assert_eq!(texture[148..], halves(&[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]));
}
