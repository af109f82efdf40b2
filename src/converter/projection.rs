//! Projects a panorama onto the faces of a cube.

use std::ops::Range;

use super::{Converter, DeviceInfo};
use crate::cpu::panorama::{BAND_ROWS, Interpolation, Projector};
use crate::cpu::reference::projection::ProjectionCheck;
use crate::spec::filter::{Planes, ReadSlab, Slab};
use crate::spec::{Error, ErrorKind, Result};

impl Converter {
    /// Fills `faces` with the two faces of each of `axes`, from the rows of `panorama`.
    pub(crate) async fn project(
        &self,
        projector: &Projector,
        axes: Range<usize>,
        panorama: &mut dyn ReadSlab,
        faces: &mut Planes,
    ) -> Result<()> {
        projector.project(axes, panorama, faces, self.thread_limit()).await
    }

    /// Checks the `faces` of some `axes` against plain sums and samples of the `panorama`, which the
    /// first call reads into `check`.
    pub(crate) async fn verify_projection(
        &self,
        (projector, check): (&Projector, &mut Option<ProjectionCheck>),
        axes: Range<usize>,
        panorama: &mut dyn ReadSlab,
        faces: &Planes,
    ) -> Result<()> {
        let Projector { width, height, side, format, substitutes } = *projector;
        if check.is_none() {
            let is_smooth = projector.enlargement().map(|parts| parts > 1);
            let new = ProjectionCheck::new([width, height], is_smooth, side, (format, faces.len()));
            let (check, mut planes) = (check.insert(new), Planes::new());
            for top in (0..height).step_by(BAND_ROWS) {
                let band = Slab { slices: 0..1, rows: top..height.min(top + BAND_ROWS) };
                panorama.read(&band, &mut planes).await?;
                check.add_rows(band.rows, &planes, |value| substitutes.apply(value));
            }
        }
        match check.as_mut().and_then(|check| check.failure(2 * axes.start..2 * axes.end, faces)) {
            None => Ok(()),
            Some(failure) => Err(Error::new(
                ErrorKind::Mismatch,
                format!("the cube differs from its panorama: {failure}"),
            )),
        }
    }

    /// Fills `planes` with some `rows` of what `interpolation` makes of `source`.
    pub(crate) async fn interpolate(
        &self,
        interpolation: &Interpolation,
        source: &mut dyn ReadSlab,
        rows: &Slab,
        planes: &mut Planes,
    ) -> Result<()> {
        interpolation.of(source, self.thread_limit()).read(rows, planes).await
    }

    /// The device that projects. There is no kernel for that, so it is the CPU for every converter.
    pub(crate) fn projection_device(&self) -> DeviceInfo {
        DeviceInfo::cpu()
    }
}
