//! Some rows of an image.

use std::ops::Range;

/// The same rows of some consecutive slices, which lie in a buffer slice after slice. Slices are
/// counted by layer, then by face, then by depth.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Slab {
    pub slices: Range<usize>,
    pub rows: Range<usize>,
}

impl Slab {
    /// The rows of all its slices together.
    pub fn row_count(&self) -> usize {
        self.slices.len() * self.rows.len()
    }

    /// Where a slice's row lies among them.
    pub fn index(&self, [slice, y]: [usize; 2]) -> usize {
        (slice - self.slices.start) * self.rows.len() + y - self.rows.start
    }

    /// The same rows, moved by whole layers of this `depth` so that they start in the first.
    #[cfg(feature = "_wgpu")]
    pub fn in_first_layer(&self, depth: usize) -> Self {
        let first = self.slices.start % depth;
        Self { slices: first..first + self.slices.len(), rows: self.rows.clone() }
    }

    /// The slice and the row that lie at `index`.
    pub fn position(&self, index: usize) -> [usize; 2] {
        [self.slices.start + index / self.rows.len(), self.rows.start + index % self.rows.len()]
    }
}
