//! Prefiltered lighting on a GPU: the buffers that hold a sky's tree.

mod host;
mod resident;

use wgpu::BufferUsages;

use super::Gpu;
use crate::cpu::lighting::geometry::{Group, Quadtree};
use crate::spec::Result;
pub(crate) use host::DeviceSky;

/// Room for the light in the cells of some cubes, and the geometry of those cells.
struct TreeBuffers {
    cells: wgpu::Buffer,
    red_green: wgpu::Buffer,
    blue_exponent: wgpu::Buffer,
}

impl TreeBuffers {
    /// The bytes that one cube takes in each of the two buffers of light.
    fn bytes_of_cube(tree: &Quadtree) -> u64 {
        (6 * tree.groups.len() * size_of::<Group>() / 2) as u64
    }

    async fn new(gpu: &Gpu, tree: &Quadtree, cubes: u64) -> Result<Self> {
        let bytes = cubes * Self::bytes_of_cube(tree);
        if bytes > gpu.limits().max_binding {
            return Err(gpu.limits_too_small());
        }
        let geometry = bytemuck::cast_slice(&tree.groups);
        let upload = || gpu.buffer_with("halfpipe cells", geometry, BufferUsages::STORAGE);
        Ok(Self {
            cells: gpu.guarded(upload).await?,
            red_green: gpu.scratch(bytes).await?,
            blue_exponent: gpu.scratch(bytes).await?,
        })
    }

    /// The buffers of either kernel. `own` is the `input` of the kernel that sums, or the `output`
    /// of the kernel that gathers.
    fn with<'a>(&'a self, own: &'a wgpu::Buffer) -> [(&'static str, &'a wgpu::Buffer); 5] {
        [
            ("cells", &self.cells),
            ("red_green", &self.red_green),
            ("blue_exponent", &self.blue_exponent),
            ("input", own),
            ("output", own),
        ]
    }
}
