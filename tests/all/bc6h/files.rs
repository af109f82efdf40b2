//! BC6H in KTX2 and DDS.

use halfpipe::ErrorKind::{Damaged, Unsupported, Usage};
use halfpipe::Packing::Bc6h;
use halfpipe::files::Container::{Dds, Exr, Ktx2, Raw};
use halfpipe::files::Job;
use halfpipe::internal::{Bc6hGrid, probes};
use halfpipe::{Format, Layout, Options, f16};

use super::{LARGEST, Texel, assert_blocks, decode, padded, plain, sky, stops};
use crate::files::build::{self, Shape, dds_of_blocks};
use crate::files::{assert_quiet, assert_refused, assert_warns, convert, convert_on, light};
use crate::support::{converters, cpu};

const HEADER: usize = 148;

fn job() -> Job {
    Job::default().pack(Bc6h)
}

fn file_of(picture: Bc6hGrid, texels: &[Texel]) -> Vec<u8> {
    let floats: Vec<f32> =
        texels.as_flattened().iter().map(|&half| f16::from_bits(half).to_f32()).collect();
    light::picture(picture.width, picture.height, &floats)
}

fn texels_in(file: &[u8], job: Job) -> Vec<Texel> {
    bytemuck::pod_collect_to_vec(&convert(&job, file, Raw).0)
}

#[test]
fn both_containers_hold_the_blocks_and_the_outcome_gives_their_error() {
    let picture = Bc6hGrid { width: 64, height: 48 };
    let given = sky(picture);
    let expected = plain(picture, &padded(given.clone()));
    let (rms, most) = stops(&given, &decode(picture, &expected, false));
    for converter in converters() {
        let (ktx2, outcome) =
            convert_on(&converter, &job().verify(true), &file_of(picture, &given), Ktx2).unwrap();
        let reader = ktx2::Reader::new(&ktx2).unwrap();
        assert_eq!(
            (reader.header().format, reader.header().type_size),
            (ktx2::Format::new(143), 1)
        );
        assert_blocks(&expected, reader.levels().next().unwrap().data, &outcome.device.to_string());
        assert_quiet(&outcome);
        let cost = outcome.compression.unwrap();
        assert!(
            (cost.rms_stops - rms).abs() < 1e-9 && (cost.max_stops - most).abs() < 1e-9,
            "{cost:?}"
        );
        assert_eq!((cost.device, outcome.report.values), (converter.device_info(), 3 * 64 * 48));
    }
    let dds = convert(&job(), &file_of(picture, &given), Dds).0;
    let words: Vec<u32> = bytemuck::pod_collect_to_vec(&dds[..HEADER]);
    assert_eq!((words[5] as usize, words[32], &dds[HEADER..]), (expected.len(), 95, &expected[..]));
}

#[test]
fn any_size_is_written_and_read_in_any_bands() {
    for (width, height) in [(1, 1), (2, 3), (3, 5), (5, 2), (1001, 403)] {
        let picture = Bc6hGrid { width, height };
        let given = sky(picture);
        let expected = plain(picture, &padded(given.clone()));
        let decoded = decode(picture, &expected, false);
        let (dds, outcome) =
            convert_on(&cpu().threads(1), &job(), &file_of(picture, &given), Dds).unwrap();
        assert_blocks(&expected, &dds[HEADER..], &format!("{picture:?}"));
        assert_warns(&outcome, "no multiple of 4");
        for file in [convert(&job().zstd(1), &dds, Ktx2).0, dds] {
            assert!(texels_in(&file, Job::default()) == decoded, "{picture:?}");
            let upside_down: Vec<Texel> = decoded.rchunks(width).flatten().copied().collect();
            assert!(texels_in(&file, Job::default().flip(true)) == upside_down, "{picture:?}");
        }
    }
}

#[test]
fn blocks_are_copied_wherever_their_texels_do_not_change() {
    let (picture, blocks) =
        (Bc6hGrid { width: 20, height: 12 }, probes::scattered(Format::F64, 30, 2));
    let input = dds_of_blocks([20, 12], 95, &blocks);
    let (ktx2, outcome) = convert(&job().mips(true), &input, Ktx2);
    assert_blocks(&blocks, ktx2::Reader::new(&ktx2).unwrap().levels().next().unwrap().data, "");
    assert_eq!(outcome.parts[0].dtype, "bc6h");
    let (back, outcome) = convert(&job().level(0), &ktx2, Dds);
    assert_eq!((&back[HEADER..], outcome.compression.unwrap().max_stops), (&blocks[..], 0.0));
    let whole = convert(&job(), &convert(&job(), &ktx2, Dds).0, Ktx2).0;
    assert!(whole == ktx2);

    let swapped = decode(picture, &blocks, false).into_iter().map(|[r, g, b]| [b, g, r]);
    let output = convert(&job().channels(["B", "G", "R"]), &input, Dds).0;
    let read = |blocks: &[u8]| decode(picture, blocks, false);
    assert!(read(&output[HEADER..]) == read(&plain(picture, &padded(swapped))));

    let signed = dds_of_blocks([20, 12], 96, &blocks);
    let (output, outcome) = convert(&job().convert_all(true), &signed, Dds);
    assert_blocks(&plain(picture, &padded(decode(picture, &blocks, true))), &output[HEADER..], "");
    assert_warns(&outcome, "negative");
}

#[test]
fn every_shape_keeps_its_images_in_order() {
    let cubes = Shape { size: [8, 8, 0], faces: 6, layers: 2, levels: 4, ..Shape::FLAT };
    for shape in [cubes, Shape { size: [12, 4, 3], levels: 2, ..Shape::FLAT }] {
        let input = build::ktx2(shape, 0, &[]);
        let through_dds = convert(&job(), &convert(&job().as_stored(true), &input, Dds).0, Ktx2).0;
        for (level, layer) in [(0, 2), (1, 0)] {
            let pick = || Job::default().level(level).layer(layer).channels(["R", "G", "B"]);
            let picture = Bc6hGrid {
                width: shape.size[0] as usize >> level,
                height: shape.size[1] as usize >> level,
            };
            let expected =
                decode(picture, &plain(picture, &padded(texels_in(&input, pick()))), false);
            assert!(texels_in(&through_dds, pick()) == expected);
        }
    }
}

#[test]
fn what_blocks_cannot_hold_is_named() {
    let input = light::picture(4, 4, &[-1.0, f32::NAN, f32::INFINITY, 0.5].repeat(16));
    let (dds, outcome) = convert(&job().convert_all(true), &input, Dds);
    assert_eq!(texels_in(&dds, Job::default()), [[0, 0, LARGEST]; 16]);
    for words in ["16 values are negative", "16 values are NaN", "became 65504", "alpha is not 1"] {
        assert_warns(&outcome, words);
    }
    assert_eq!(outcome.compression.unwrap().max_stops, 0.0);

    assert_refused(&job(), &input, Exr, Usage, "--to bc6h is for KTX2 and DDS");
    let line = build::ktx2(Shape { size: [4, 0, 0], ..Shape::FLAT }, 0, &[]);
    assert_refused(&job(), &line, Ktx2, Unsupported, "1D");
    assert_refused(&job(), &dds[..dds.len() - 1], Ktx2, Damaged, "cut short");
    assert_refused(&job(), &build::with_word(&dds, 16, 5), Ktx2, Damaged, "cut short");
    assert_refused(&job(), &build::with_word(&dds, 128, 94), Ktx2, Unsupported, "typeless");
    let layout = Layout::pack(Format::F32, Bc6h, 1);
    let error = cpu().convert_bytes(&[0; 12], &mut [0; 16], &layout, &Options::default());
    assert_eq!(error.unwrap_err().kind(), Usage);
}
