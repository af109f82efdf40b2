//! Joins six pictures, each from a file of its own, into one array for `cube`.

use std::ops::Range;
use std::path::Path;

use crate::files::images::model::{Extent, Image, ImageFile, Pixels, Surface};
use crate::spec::{Error, Result, Setting, message};

struct Faces(Vec<ImageFile>);

/// All that faces must have in common, in words.
fn describe(image: &Image) -> String {
    let Extent { width, height, .. } = image.levels[0];
    let channel = |at: usize| format!("{} ({})", image.channels[at].name, image.channels[at].dtype);
    let mut words = vec![format!("{width} x {height}")];
    words.extend((image.slices(0) > 1).then(|| format!("{} images", image.slices(0))));
    words.extend((image.levels.len() > 1).then(|| format!("{} levels", image.levels.len())));
    words.extend((0..image.channels.len()).map(channel));
    words.join(", ")
}

pub(super) fn join(faces: Vec<(&Path, ImageFile)>) -> Result<ImageFile> {
    let (first_path, first) = (faces[0].0.display(), &faces[0].1.images[0]);
    for (path, face) in &faces {
        let face = &face.images[0];
        let refusal = if face.slices(0) > 1 {
            let count = face.slices(0);
            message!("has {count} images, and a face is one: choose it with ", Setting::Layer)
        } else if describe(face) != describe(first) {
            let (own, first) = (describe(face), describe(first));
            message!(
                "the faces of a cube must be alike: this is {own}, and {first_path} is {first}"
            )
        } else if face.meaning.facts(true) != first.meaning.facts(true) {
            message!(
                "the faces of a cube must be alike: this and {first_path} differ in what their values mean, such as their colour space"
            )
        } else {
            continue;
        };
        return Err(Error::unsupported(refusal).in_file(path));
    }
    let mut image = Image { layers: Some(faces.len() as u32), ..first.clone() };
    image.edits.padding = faces.iter().map(|(_, face)| face.images[0].edits.padding).sum();
    Ok(ImageFile::single(image, Faces(faces.into_iter().map(|(_, face)| face).collect())))
}

impl Pixels for Faces {
    fn read(
        &mut self,
        _: &Image,
        surface: Surface,
        rows: Range<u32>,
        planes: &mut [Vec<u8>],
    ) -> Result<()> {
        let ImageFile { images, pixels } = &mut self.0[surface.slice as usize];
        pixels.read(&images[0], Surface { slice: 0, ..surface }, rows, planes)
    }

    fn blocks(&mut self, surface: Surface, rows: Range<u32>) -> Result<Option<Vec<u8>>> {
        self.0[surface.slice as usize].pixels.blocks(Surface { slice: 0, ..surface }, rows)
    }
}
