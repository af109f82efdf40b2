//! Everyday textures: cubes of crosses, strips and named faces, arrays, raw texels and previews.

use super::Place;
use crate::files::build::{
    self, Shape, exr_bytes, exr_image, exr_layer, floats, halves, pfm, scanlines, with_word,
};
use crate::files::light::picture;

const SIDE: usize = 4;

/// A value that tells the direction in which a texel of a cube looks.
fn of_direction([x, y, z]: [f32; 3]) -> f32 {
    1000.0 + 8.0 * x + 64.0 * y + 512.0 * z
}

/// From −1 to 1 across a face.
fn centre(index: usize) -> f32 {
    (2 * (index % SIDE) + 1) as f32 / SIDE as f32 - 1.0
}

/// The faces as docs/textures.md defines them.
fn cube() -> Vec<f32> {
    let texel = |at: usize| {
        let (s, t) = (centre(at), centre(at / SIDE));
        let faces = [
            [1.0, -t, -s],
            [-1.0, -t, s],
            [s, 1.0, t],
            [s, -1.0, -t],
            [s, -t, 1.0],
            [-s, -t, -1.0],
        ];
        of_direction(faces[at / SIDE / SIDE])
    };
    (0..6 * SIDE * SIDE).map(texel).collect()
}

/// A picture of cells. A digit is that face, `t` is −Z turned by 180°, and a dot is unused.
fn net(rows: &[&str]) -> (usize, usize, Vec<f32>) {
    let (width, height, cube) = (rows[0].len() * SIDE, rows.len() * SIDE, cube());
    let pixel = |at: usize| {
        let (x, y) = (at % width, at / width);
        let texel = y % SIDE * SIDE + x % SIDE;
        match rows[y / SIDE].as_bytes()[x / SIDE] {
            b'.' => (x / SIDE) as f32,
            b't' => cube[cube.len() - 1 - texel],
            face => cube[usize::from(face - b'0') * SIDE * SIDE + texel],
        }
    };
    (width, height, (0..width * height).map(pixel).collect())
}

impl Place {
    /// The header of o.ktx2, and its largest level as f32.
    fn texture(&self) -> (ktx2::Header, Vec<f32>) {
        let file = self.read("o.ktx2");
        let reader = ktx2::Reader::new(&file).unwrap();
        (reader.header(), bytemuck::pod_collect_to_vec(reader.levels().next().unwrap().data))
    }

    /// The width and the pixels of p.png.
    fn preview(&self) -> (usize, Vec<[u8; 3]>) {
        let mut reader =
            png::Decoder::new(std::io::Cursor::new(self.read("p.png"))).read_info().unwrap();
        let mut bytes = vec![0; reader.output_buffer_size().unwrap()];
        let width = reader.next_frame(&mut bytes).unwrap().width;
        (width as usize, bytes.as_chunks().0.to_vec())
    }
}

#[test]
fn crosses_and_strips_give_their_faces_bit_for_bit() {
    let place = Place::new();
    for rows in [
        &[".2..", "1405", ".3.."][..],
        &[".2.", "140", ".3.", ".t."],
        &["012345"],
        &["0", "1", "2", "3", "4", "5"],
    ] {
        let (width, height, pixels) = net(rows);
        place.write("a.npy", &picture(width, height, &pixels));
        place.run("convert a.npy o.ktx2 --cube --to f32 --fail-on warning").expect(0, &[]);
        let (header, texels) = place.texture();
        assert_eq!((header.face_count, texels), (6, cube()), "{rows:?}");
        place.run("convert a.npy a.npy o.ktx2 --array --cube=2 --mips --to f32").expect(0, &[]);
        let (header, _) = place.texture();
        assert_eq!((header.layer_count, header.face_count, header.pixel_width), (2, 6, 2));
    }
}

#[test]
fn a_photograph_is_no_cross() {
    let place = Place::new();
    let (width, height) = (16 * SIDE, 12 * SIDE);
    let slope: Vec<f32> =
        (0..width * height).map(|at| (1 + at % width + at / width * 3) as f32).collect();
    place.write("a.npy", &picture(width, height, &slope));
    for flags in ["", "--projection cross"] {
        place
            .run(&format!("convert a.npy o.ktx2 --cube {flags}"))
            .expect(1, &["--projection panorama"]);
    }
    place
        .run("convert a.npy o.ktx2 --cube --projection cross --as-stored")
        .expect(0, &["left out"]);
    place.run("convert a.npy o.ktx2 --cube --projection strip").expect(1, &["6:1"]);
    place.run("convert a.npy o.ktx2 --projection cross").expect(2, &["--cube"]);
}

#[test]
fn a_panorama_may_be_a_pixel_out_or_be_called_one() {
    let place = Place::new();
    for (width, height, flag) in [(33, 16, ""), (32, 17, ""), (32, 18, "--projection panorama")] {
        // The top half is 1, and the bottom half 2.
        let pixels: Vec<f32> =
            (0..width * height).map(|at| (1 + 2 * (at / width) / height) as f32).collect();
        place.write("a.npy", &picture(width, height, &pixels));
        place.run(&format!("convert a.npy o.ktx2 --cube=1 --to f32 {flag}")).expect(0, &[]);
        assert_eq!(place.texture().1[2..4], [1.0, 2.0]);
    }
    place.run("convert a.npy o.ktx2 --cube").expect(1, &["32 x 18", "--projection panorama"]);
}

#[test]
fn openexr_tags_say_what_a_picture_is() {
    use exr::meta::attribute::EnvironmentMap;
    use exr::prelude::{Compression, FlatSamples, Levels};

    // OpenEXR's directions, whose X is the opposite of a texture's.
    let texel = |at: usize| {
        let (u, v) = (centre(at), centre(at / SIDE));
        let faces = [
            [1.0, -v, u],
            [-1.0, -v, -u],
            [u, 1.0, -v],
            [u, -1.0, v],
            [-u, -v, 1.0],
            [u, -v, -1.0],
        ];
        let [x, y, z] = faces[at / SIDE / SIDE];
        of_direction([-x, y, z])
    };
    let mut layer =
        exr_layer("main", (SIDE, 6 * SIDE), &["Y"], scanlines(Compression::ZIP16), false);
    layer.channel_data.list[0].sample_data =
        Levels::Singular(FlatSamples::F32((0..6 * SIDE * SIDE).map(texel).collect()));
    let place = Place::new();
    let mut convert_as = |tag| {
        layer.attributes.environment_map = Some(tag);
        place.write("a.exr", &exr_bytes(&exr_image(vec![layer.clone()])));
        place
            .run("convert a.exr o.ktx2 --cube --as-stored --to f32 --fail-on warning")
            .expect(0, &[]);
        place.texture()
    };
    assert_eq!(convert_as(EnvironmentMap::Cube).1, cube());
    assert_eq!(convert_as(EnvironmentMap::LatitudeLongitude).0.pixel_width, 1);
}

#[test]
fn faces_in_a_shells_order_are_put_in_face_order() {
    let place = Place::new();
    // Gives the faces, whether their names ordered them, and whether those contradict the order.
    let convert = |names: &[&str], order: [usize; 6]| {
        for (face, name) in names.iter().enumerate() {
            place.write(&format!("{name}.pfm"), &pfm("Pf", 1, 1, &[face as f32]));
        }
        let paths = order.map(|face| format!("./{}.pfm", names[face])).join(" ");
        let command = format!("convert {paths} o.ktx2 --cube --to f32");
        let is_refused = place.run(&command).err.contains("against its name");
        let run =
            place.run(&(command + if is_refused { " --as-stored" } else { "" })).expect(0, &[]);
        let faces: Vec<usize> = place.texture().1.into_iter().map(|face| face as usize).collect();
        (faces, run.err.contains("by their names"), is_refused)
    };
    let (in_order, negative_first) = ([0, 1, 2, 3, 4, 5], [1, 3, 5, 0, 2, 4]);
    for (names, sorted) in [
        ("px nx py ny pz nz", negative_first),
        ("Sky_PosX_2k Sky_NegX_2k Sky_PosY_2k Sky_NegY_2k Sky_PosZ_2k Sky_NegZ_2k", negative_first),
        (
            "a-positive-x a-negative-x a-positive-y a-negative-y a-positive-z a-negative-z",
            negative_first,
        ),
        ("px/a nx/a py/a ny/a pz/a nz/a", negative_first),
        ("+x -x +y -y +z -z", [0, 2, 4, 1, 3, 5]),
        ("+x -x +y -y +z -z", [1, 0, 3, 2, 5, 4]),
        ("xpos xneg ypos yneg zpos zneg", [1, 0, 3, 2, 5, 4]),
    ] {
        let names: Vec<&str> = names.split(' ').collect();
        assert_eq!(convert(&names, sorted), (in_order.into(), true, false), "{names:?}");
        assert_eq!(convert(&names, in_order), (in_order.into(), false, false), "{names:?}");
        let own = [0, 1, 2, 3, 5, 4];
        assert_eq!(convert(&names, own), (own.into(), false, true), "{names:?}");
    }
    let (sides, sorted) = (["right", "left", "top", "bottom", "front", "back"], [5, 3, 4, 1, 0, 2]);
    assert_eq!(convert(&sides, sorted), (sorted.into(), false, true));
    assert_eq!(convert(&sides, in_order), (in_order.into(), false, false));
    assert_eq!(convert(&["1", "2", "3", "4", "5", "6"], sorted), (sorted.into(), false, false));
}

#[test]
fn an_array_has_its_inputs_as_layers_in_the_order_given() {
    let place = Place::new();
    for (name, value) in [("a", 1.0), ("b", 2.0)] {
        place.write(&format!("{name}.pfm"), &pfm("Pf", 2, 1, &[value, value + 0.5]));
    }
    place.run("convert b.pfm a.pfm b.pfm o.ktx2 --array --mips --to f32").expect(0, &[]);
    let (header, texels) = place.texture();
    assert_eq!(
        (header.layer_count, header.level_count, texels),
        (3, 2, vec![2.0, 2.5, 1.0, 1.5, 2.0, 2.5])
    );
    place.run("convert a.pfm o.ktx2 --array --to f32").expect(0, &[]);
    assert_eq!(place.texture().0.layer_count, 1);

    place.write("c.pfm", &pfm("Pf", 1, 1, &[0.0]));
    place.run("convert a.pfm c.pfm n.ktx2 --array").expect(1, &["c.pfm", "1 x 1", "2 x 1"]);
    place.run("convert a.pfm b.pfm n.ktx2 --array --cube").expect(1, &["panorama"]);
    place.run("convert a.pfm n.pfm --array").expect(2, &["KTX2 and DDS"]);
    place.run("convert a.pfm o.ktx2 o.ktx2 --array").expect(2, &["the output is the input"]);
}

#[test]
fn packed_texels_go_to_raw_output_as_a_texture_holds_them() {
    let place = Place::new();
    place.write("a.pfm", &pfm("PF", 8, 4, &build::ramp(96)));
    for (format, bytes) in [("rg11b10", 128), ("rgb9e5", 128), ("bc6h", 32)] {
        place.run(&format!("convert a.pfm o.ktx2 --convert-all --to {format}")).expect(0, &[]);
        place.run(&format!("convert a.pfm o.bin --to {format}")).expect(0, &[]);
        let raw = place.read("o.bin");
        assert!(raw.len() == bytes && place.read("o.ktx2").ends_with(&raw), "{format}");
        place.run(&format!("convert a.pfm o.f16 --to {format}")).expect(2, &["extension says f16"]);
    }
}

#[test]
fn blocks_never_ask_the_loader_for_levels() {
    let place = Place::new();
    let file = build::ktx2(Shape { size: [4, 4, 0], channels: 3, ..Shape::FLAT }, 0, &[]);
    place.write("a.ktx2", &with_word(&file, 40, 0));
    for (flags, levels, warns) in
        [("--to bc6h", 1, true), ("--to bc6h --mips", 3, false), ("--to f16", 0, false)]
    {
        let run = place
            .run(&format!("convert a.ktx2 o.ktx2 --force --convert-all {flags}"))
            .expect(0, &[]);
        let header = ktx2::Reader::new(place.read("o.ktx2")).unwrap().header();
        assert_eq!((header.level_count, run.err.contains("--mips")), (levels, warns), "{flags}");
    }
}

#[test]
fn a_preview_shows_the_decoded_cube_as_a_cross_beside_its_levels() {
    let place = Place::new();
    let lights = [0.0f32, 0.25, 1.0, 3.0, 15.0, 1e3];
    let strip: Vec<f32> =
        (0..6 * 16 * 3).map(|at| if at % 3 == 2 { 0.0 } else { lights[at / 48] }).collect();
    place.write("a.npy", &picture(4, 24, &strip));
    for format in ["f16", "rgb9e5", "bc6h"] {
        place
            .run(&format!("convert a.npy o.ktx2 --cube --mips --to {format} --preview p.png"))
            .expect(0, &["p.png"]);
        let (width, pixels) = place.preview();
        // Level 0 takes four cells across, and level 1 two.
        let cell = width / 6;
        assert_eq!(pixels.len(), width * 3 * cell);
        for (light, [column, row]) in
            lights.into_iter().zip([[2, 1], [0, 1], [1, 0], [1, 2], [1, 1], [3, 1]])
        {
            let expected = (255.0 * (light / (1.0 + light)).powf(1.0 / 2.2)).round() as u8;
            for (left, cell) in [(0, cell), (4 * cell, cell / 2)] {
                let [red, green, blue] =
                    pixels[(row * cell + cell / 2) * width + left + column * cell + cell / 2];
                assert!(
                    red.abs_diff(expected) <= 1 && green == red && blue <= 1,
                    "{format}, {light}: {red} {green} {blue}"
                );
            }
        }
        place.run("inspect o.ktx2 --preview p.png").expect(0, &[]);
        assert_eq!(place.preview(), (width, pixels), "{format}");
    }
}

#[test]
fn a_preview_of_one_channel_spans_its_range() {
    let place = Place::new();
    place.write("a.pfm", &pfm("Pf", 4, 1, &[2100.0, 2120.0, 2140.0, 2200.0]));
    place.run("inspect a.pfm --preview p.png").expect(0, &[]);
    let (width, pixels) = place.preview();
    assert_eq!([0, 1, 2, 3].map(|x| pixels[x * width / 4]), [[0; 3], [51; 3], [102; 3], [255; 3]]);
}

#[test]
fn a_preview_shows_layers_as_a_sheet_and_harms_no_file() {
    let place = Place::new();
    for (name, value) in [("a", 0.0), ("b", 1e5), ("c", f32::NAN)] {
        place.write(&format!("{name}.pfm"), &pfm("Pf", 1, 1, &[value]));
    }
    place.run("convert a.pfm b.pfm c.pfm o.dds --array --preview p.png").expect(0, &[]);
    let (width, pixels) = place.preview();
    assert_eq!(
        [pixels[0], pixels[width - 1], pixels[pixels.len() - width]],
        [[0; 3], [255; 3], [255, 0, 255]]
    );

    place.run("convert a.pfm o.dds --preview a.pfm").expect(2, &["the preview is the input"]);
    place
        .run("convert a.pfm o.dds --preview q.png --loss-map q.png")
        .expect(2, &["is the loss map"]);
    place.run("convert b.pfm n.dds --preview q.png --fail-on overflow").expect(3, &[]);
    place
        .write("v.f32", &floats(&[1.0]))
        .run("convert v.f32 v.f16 --preview q.png")
        .expect(2, &["--preview"]);
    assert_eq!(place.names("."), ["a.pfm", "b.pfm", "c.pfm", "o.dds", "p.png", "v.f32"]);
}

#[test]
fn a_batch_skips_integer_tiffs_and_tables_that_it_was_not_asked_for() {
    let place = Place::new();
    let floats = build::tiff(&build::TiffShape::PLAIN, &build::ramp(18));
    let integers =
        build::patched(&floats, b"\x53\x01\x03\0\x01\0\0\0\x03", b"\x53\x01\x03\0\x01\0\0\0\x01");
    place.write("in/a.tif", &floats).write("in/b.tif", &integers);
    place.write("in/c.cube", b"LUT_1D_SIZE 2\n0 0 0\n1 1 1\n");
    place
        .run("convert in --out-dir one")
        .expect(0, &["b.tif: is a TIFF of 32-bit integers", "R16_UNORM", "c.cube"]);
    place.run("convert in --out-dir two --ext dds").expect(0, &["b.tif"]);
    assert_eq!(
        (place.names("one"), place.names("two")),
        (vec!["a.tif".into()], vec!["a.dds".into(), "c.dds".into()])
    );
    assert!(place.read("two/c.dds").ends_with(&halves(&[0.0, 0.0, 0.0, 1.0, 1.0, 1.0, 1.0, 1.0])));
    place
        .write("in/d.tif", &floats[..20])
        .run("convert in --out-dir three")
        .expect(1, &["1 of 2 files failed"]);
}
