//! Projects a panorama onto the faces of a cube.

use std::ops::Range;

use super::{Converter, DeviceInfo};
use crate::cpu::panorama::Projector;
use crate::spec::Result;
use crate::spec::filter::{Planes, ReadSlab};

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

    /// The device that projects. There is no kernel for that, so it is the CPU for every converter.
    pub(crate) fn projection_device(&self) -> DeviceInfo {
        DeviceInfo::cpu()
    }
}
