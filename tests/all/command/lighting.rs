//! `--specular` and `--diffuse`, as the command spells and reports them.

use serde_json::json;

use super::Place;
use crate::files::build::pfm;

#[test]
fn six_faces_are_prefiltered_and_inspect_says_so() {
    let place = Place::new();
    for face in 0..6 {
        place.write(&format!("{face}.pfm"), &pfm("PF", 4, 4, &[0.5; 4 * 4 * 3]));
    }
    let faces = "convert 0.pfm 1.pfm 2.pfm 3.pfm 4.pfm 5.pfm";
    let run = place.run(&format!("{faces} s.ktx2 --specular=bevy --cube=32 --json"));
    let found = &run.expect(0, &[]).json()[0];
    assert_eq!(found["steps"][1]["step"], "specular");
    assert_eq!(found["roughness"], json!([0.0, 0.5, 1.0]));
    place.run("inspect s.ktx2").expect(0, &["3 levels, prefiltered as specular gltf"]);

    place.run(&format!("{faces} plain.ktx2 --cube=2")).expect(0, &[]);
    let run = place.run(&format!("{faces} d.ktx2 --diffuse --cube=2")).expect(0, &["diffuse on"]);
    assert!(!run.err.contains("verified"), "{}", run.err);
    for (second, is_marked) in [("d.ktx2", true), ("plain.ktx2", false)] {
        let run = place.run(&format!("convert d.ktx2 {second} array.ktx2 --array --force --json"));
        assert_eq!(run.expect(0, &[]).json()[0]["prefiltered"] == "diffuse", is_marked);
    }
    place.run("convert s.ktx2 x.dds --specular=unity").expect(2, &["gltf, three, babylon"]);
    place.run("convert s.ktx2 x.dds --diffuse --mips").expect(2, &["--diffuse and --mips"]);
}
