//! `.cube` colour tables, as people write and edit them.

use halfpipe::ErrorKind::{Damaged, Unsupported};
use halfpipe::files::Container::{Ktx2, Raw};
use halfpipe::files::Job;
use halfpipe::{Format, Options, Rounding};

use super::build::{floats, halves};
use super::{assert_quiet, assert_refused, assert_warns, convert};

const ROWS: &str = "0 0 0\n1 0 0\n0 1 0\n1 1 0\n0 0 0.75\n1 0 0.75\n0 1 0.75\n1 1 0.001\n";

fn clean() -> String {
    format!("TITLE \"Plain\"\nLUT_3D_SIZE 2\nDOMAIN_MIN 0 0 0\nDOMAIN_MAX 1 1 1\n{ROWS}")
}

#[test]
fn red_runs_along_the_width_and_blue_along_the_depth() {
    let (file, outcome) = convert(&Job::default(), clean().as_bytes(), Ktx2);
    assert_quiet(&outcome);
    let reader = ktx2::Reader::new(&file).unwrap();
    let header = reader.header();
    assert_eq!([header.pixel_width, header.pixel_height, header.pixel_depth], [2; 3]);
    let texel = |line: &str| {
        line.split(' ').map(|word| word.parse().unwrap()).chain([1.0]).collect::<Vec<f32>>()
    };
    assert_eq!(
        reader.levels().next().unwrap().data,
        halves(&ROWS.lines().flat_map(texel).collect::<Vec<_>>())
    );

    let (file, _) = convert(&Job::default(), format!("LUT_1D_SIZE 8\n{ROWS}").as_bytes(), Ktx2);
    let header = ktx2::Reader::new(&file).unwrap().header();
    assert_eq!([header.pixel_width, header.pixel_height, header.pixel_depth], [8, 0, 0]);
}

#[test]
fn an_edited_table_gives_the_clean_one() {
    let clean = clean();
    let utf16 = "\u{feff}".encode_utf16().chain(clean.encode_utf16()).flat_map(u16::to_le_bytes);
    let texts = [
        format!("\u{feff}{clean}"),
        clean.replace('\n', "\r\n"),
        clean.replace('\n', "\r"),
        clean.replace(' ', " \t"),
        clean.replace('\n', " # a note, with a comma\n\n#?\n  "),
        clean.to_lowercase(),
        clean.replace("TITLE", "BMD_TITLE"),
        clean.replace("0.001", "0.001#1.#INF00"),
        clean.replace("0.75", ".75").replace("0.001", "1e-3").replace("1 1 ", "+1. 10E-1 "),
        clean.replace("Plain", "No. #1").trim_end().into(),
    ];
    let expected = convert(&Job::default(), clean.as_bytes(), Ktx2).0;
    for text in texts.map(String::into_bytes).into_iter().chain([utf16.collect()]) {
        let (file, outcome) = convert(&Job::default(), &text, Ktx2);
        assert!(
            file == expected && super::warnings(&outcome).is_empty(),
            "{}",
            String::from_utf8_lossy(&text)
        );
    }
}

#[test]
fn a_decimal_is_rounded_once() {
    // 1 + 2^-11 is a tie of f16, and 1 + 2^-24 one of f32. These digits are lost in an f64.
    let table = "LUT_1D_SIZE 2\n\
                 1.00048828125 1.00048828125000000000000001 1.00146484374999999999999999\n\
                 1.000000059604644775390625000001 0.1 1e-999\n";
    let bits = |job: Job| convert(&job, table.as_bytes(), Raw).0;
    let expected = [0x3c00u16, 0x3c01, 0x3c01, 0x3c00, 0x2e66, 0];
    assert_eq!(bits(Job::default()), expected.map(u16::to_le_bytes).concat());
    assert_eq!(bits(Job::default().to(Format::F32))[12..20], floats(&[1.0 + f32::EPSILON, 0.1]));
    assert_eq!(bits(Job::default().to(Format::F64))[32..40], 0.1f64.to_le_bytes());
    assert_eq!(
        bits(Job::default().options(Options::default().rounding(Rounding::Up)))[10..],
        [1, 0]
    );
}

#[test]
fn a_fault_is_named_with_its_line() {
    let clean = clean();
    for (text, words) in [
        (clean.replace("1 1 0.001\n", ""), "line 11: the table ends after 7 rows"),
        (format!("{clean}\n1 1 1\n"), "line 14: the table has more than the 8 rows"),
        (
            clean.replace("0.75", "0,75").replace('\n', "\r\n"),
            "line 9: `0,75` is not a number: write a decimal point",
        ),
        (clean.replace("1 1 0\n", "1 1\n"), "line 8: it has 2 numbers"),
        (clean.replace("1 1 0\n", "nan 1 0\n"), "line 8: `nan` is not a number"),
        (clean.replace("1 1 0\n", "1 1 1.#INF00\n"), "line 8: `1.#INF00` is not a number"),
        (clean.replace("1 1 0\n", "1 1 -1.#IND00\n"), "an infinity or a NaN"),
        (clean.replace("SIZE 2", "SIZE 257"), "line 2: the size is `257`"),
        (clean.replace("DOMAIN_MIN", "DOMAIN_LOW"), "line 3: `DOMAIN_LOW` is no keyword"),
    ] {
        assert_refused(&Job::default(), text.as_bytes(), Ktx2, Damaged, words);
    }
    let shaped = format!("LUT_1D_SIZE 8\nLUT_3D_SIZE 2\n{ROWS}{ROWS}");
    assert_refused(&Job::default(), shaped.as_bytes(), Ktx2, Unsupported, "shaper");
    for line in ["DOMAIN_MAX 1 2 1", "LUT_3D_INPUT_RANGE -0.5 1"] {
        let text = clean.replace("DOMAIN_MAX 1 1 1", line);
        assert_refused(&Job::default(), text.as_bytes(), Ktx2, Unsupported, "pass --as-stored");
        assert_warns(&convert(&Job::default().as_stored(true), text.as_bytes(), Ktx2).1, line);
    }
}
