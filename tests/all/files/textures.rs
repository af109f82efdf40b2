//! KTX2 and DDS.

use halfpipe::ErrorKind::{Damaged, Unsupported, Usage};
use halfpipe::Format;
use halfpipe::files::Container::{Dds, Exr, Ktx2, Pfm, Raw};
use halfpipe::files::Job;

use super::build::{Shape, dds, floats, halves, ktx2, read_exr, with_word};
use super::{assert_refused, assert_warns, convert};

const CUBES: Shape = Shape { size: [4, 4, 0], layers: 2, faces: 6, levels: 3, channels: 2 };
const VOLUME: Shape = Shape { size: [5, 4, 3], levels: 3, ..Shape::FLAT };

fn shapes() -> impl Iterator<Item = Shape> {
    let flat = Shape::FLAT;
    let shapes = [
        flat,
        Shape { size: [7, 0, 0], levels: 2, ..flat },
        Shape { layers: 3, levels: 3, ..flat },
        Shape { layers: 0, ..CUBES },
        CUBES,
        VOLUME,
    ];
    shapes.into_iter().flat_map(|shape| (1..=4).map(move |channels| Shape { channels, ..shape }))
}

/// Checks the header and the layout, and gives the levels.
fn levels(file: &[u8], shape: Shape, size: u32) -> Vec<Vec<u8>> {
    let reader = ktx2::Reader::new(file).unwrap();
    let header = reader.header();
    assert_eq!([header.pixel_width, header.pixel_height, header.pixel_depth], shape.size);
    assert_eq!(
        (header.layer_count, header.face_count, header.level_count),
        (shape.layers, shape.faces, shape.levels)
    );
    let formats = if size == 2 { [76, 83, 90, 97] } else { [100, 103, 106, 109] };
    assert_eq!(
        (header.format.unwrap().value(), header.type_size),
        (formats[shape.channels as usize - 1], size)
    );

    let offsets: Vec<usize> =
        reader.levels().map(|level| level.data.as_ptr().addr() - file.as_ptr().addr()).collect();
    assert!(offsets.is_sorted_by(|larger, smaller| larger > smaller));
    if header.supercompression_scheme.is_some() {
        return reader.levels().map(|level| zstd::decode_all(level.data).unwrap()).collect();
    }
    assert!(
        offsets
            .iter()
            .all(|offset| offset % 4 == 0 && offset % (shape.channels * size) as usize == 0)
    );
    reader.levels().map(|level| level.data.to_vec()).collect()
}

#[test]
fn ktx2_keeps_every_shape() {
    for shape in shapes().chain([
        Shape { levels: 0, layers: 1, ..Shape::FLAT },
        Shape { size: [3, 2, 2], layers: 2, levels: 2, ..VOLUME },
    ]) {
        let expected: Vec<_> = shape.fill().iter().map(|level| halves(level)).collect();
        for (scheme, job) in [(0, Job::default().zstd(3)), (2, Job::default()), (3, Job::default())]
        {
            assert_eq!(
                levels(&convert(&job, &ktx2(shape, scheme, &[]), Ktx2).0, shape, 2),
                expected,
                "{shape:?}"
            );
        }
    }
}

#[test]
fn ktx2_keeps_its_key_values_and_primaries() {
    let input = ktx2(
        Shape::FLAT,
        0,
        &[("KTXorientation", "ru"), ("KTXwriter", "another tool"), ("mine", "yes")],
    );
    let output = convert(&Job::default(), &input, Ktx2).0;
    let reader = ktx2::Reader::new(&output).unwrap();
    let writer = format!("halfpipe {}\0", env!("CARGO_PKG_VERSION"));
    let expected =
        [("KTXorientation", &b"ru\0"[..]), ("KTXwriter", writer.as_bytes()), ("mine", b"yes\0")];
    assert_eq!(reader.key_value_data().collect::<Vec<_>>(), expected);
    assert_eq!(reader.color_primaries(), Some(ktx2::ColorPrimaries::ACES));

    assert_warns(
        &convert(&Job::default().as_stored(true), &input, Dds).1,
        "colour primaries, orientation, key mine",
    );
    let picture = convert(&Job::default(), &input, Exr).0;
    assert_eq!(read_exr(&picture).attributes.chromaticities.unwrap().red.0, 0.7347);
    let back = convert(&Job::default(), &picture, Ktx2).0;
    assert_eq!(
        ktx2::Reader::new(&back).unwrap().color_primaries(),
        Some(ktx2::ColorPrimaries::ACES)
    );
}

#[test]
fn ktx2_and_dds_convert_to_each_other() {
    let wide = Job::default().to(Format::F32);
    for shape in shapes() {
        let output = convert(&wide.clone().as_stored(true), &ktx2(shape, 0, &[]), Dds).0;
        let texture = ddsfile::Dds::read(&output[..]).unwrap();
        assert_eq!(texture.data, floats(&shape.by_layer()), "{shape:?}");
        assert_eq!(output[128..148], dds(shape, false)[128..148], "{shape:?}");
        assert_eq!(
            (texture.get_num_mipmap_levels(), texture.get_depth()),
            (shape.levels, shape.size[2].max(1))
        );

        let expected: Vec<_> = shape.fill().iter().map(|level| floats(level)).collect();
        assert_eq!(
            levels(&convert(&wide, &dds(shape, false), Ktx2).0, shape, 4),
            expected,
            "{shape:?}"
        );
    }
}

#[test]
fn a_legacy_dds_stays_one_and_rgb_gains_alpha() {
    for (shape, code) in [
        (Shape { channels: 1, ..VOLUME }, 111),
        (Shape { layers: 0, ..CUBES }, 112),
        (Shape::FLAT, 113),
    ] {
        let output = convert(&Job::default(), &dds(shape, true), Dds).0;
        assert_eq!(
            (&output[84..88], &output[128..]),
            (&[code, 0, 0, 0][..], &halves(&shape.by_layer())[..])
        );
    }
    let rgb = Shape { channels: 3, ..Shape::FLAT };
    let expected: Vec<f32> =
        rgb.by_layer().chunks(3).flat_map(|pixel| [pixel[0], pixel[1], pixel[2], 1.0]).collect();
    assert_eq!(convert(&Job::default(), &dds(rgb, false), Dds).0[148..], halves(&expected));
}

#[test]
fn loose_dds_headers_are_read() {
    let (shape, job) = (Shape { layers: 0, ..CUBES }, Job::default());
    let file = dds(shape, false);
    let expected = convert(&job, &file, Ktx2).0;
    // The size, the flags, the format's size and flags, the array's size, and the alpha mode.
    for (offset, word) in
        [(4, 24), (8, 0), (76, 0), (80, 0), (140, 0), (140, 6), (144, 0xcdcd_cdcd)]
    {
        assert_eq!(
            convert(&job, &with_word(&file, offset, word), Ktx2).0,
            expected,
            "{word} at {offset}"
        );
    }
    let stale_levels = with_word(&with_word(&dds(Shape::FLAT, true), 8, 0x1007), 28, 3);
    assert_eq!(convert(&job, &stale_levels, Raw).0, halves(&Shape::FLAT.by_layer()));
    assert_warns(&convert(&job, &[&file[..], &[0; 3]].concat(), Ktx2).1, "3 bytes after");
}

#[test]
fn one_image_of_a_texture_can_be_chosen() {
    let (file, job) = (ktx2(CUBES, 0, &[]), Job::default());
    assert_refused(
        &job,
        &file,
        Pfm,
        Unsupported,
        "12 cube faces (choose one with --layer), nor its 3 levels",
    );
    assert_refused(&job.clone().level(3), &file, Pfm, Usage, "no level 3");
    assert_refused(&job.clone().layer(12), &file, Pfm, Usage, "no layer 12");
    assert_eq!(
        convert(&job.clone().layer(7).level(1), &file, Raw).0,
        halves(&CUBES.fill()[1][56..64])
    );
    let green: Vec<f32> = VOLUME.fill()[0][160..].iter().copied().skip(1).step_by(4).collect();
    assert_eq!(
        convert(&job.clone().layer(2).level(0).channels(["G"]), &dds(VOLUME, false), Raw).0,
        halves(&green)
    );

    let mipmapped = convert(&job.layer(0), &file, Exr).0;
    assert_eq!(
        read_exr(&mipmapped).layer_data[0].channel_data.list[0].sample_data.levels_as_slice().len(),
        3
    );
}

#[test]
fn other_texture_formats_are_refused_by_name() {
    let (ktx, dx10, job) = (ktx2(Shape::FLAT, 0, &[]), dds(Shape::FLAT, false), Job::default());
    for (file, words) in [
        (with_word(&ktx, 12, 145), "block-compressed texture format, BC7"),
        (with_word(&ktx, 12, 64), "packed texture format, A2B10G10R10"),
        (with_word(&ktx, 12, 0), "Basis Universal"),
        (
            with_word(&dx10, 84, u32::from_le_bytes(*b"DXT5")),
            "block-compressed texture format, DXT5",
        ),
        (with_word(&dx10, 128, 28), "integer or unknown texture format, R8G8B8A8"),
    ] {
        assert_refused(&job, &file, Ktx2, Unsupported, words);
    }
    assert_refused(&job, &with_word(&ktx, 40, 9), Ktx2, Damaged, "claims 9 levels");
    assert_refused(
        &job,
        &with_word(&ktx2(Shape::FLAT, 2, &[]), 20, 1 << 20),
        Ktx2,
        Damaged,
        "level 0 takes",
    );
}
