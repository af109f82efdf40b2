//! The output that is an array in the caller's memory.

use std::io::{self, Write};

/// Takes a picture, a texture or a tensor as one array: first its description, and then its values,
/// little-endian and in C order.
///
/// The values keep their own type unless the job sets [`to`](crate::files::Job::to). Packed colour
/// and Radiance become f32, and BC6H f16. A picture's axes are its rows, columns and channels, and
/// a texture's faces or layers, and a volume's slices, come before them. Of several levels the first
/// is taken, unless the job chooses another.
pub trait ArrayWriter: Write {
    /// `dtype` is a format's name, else that of safetensors in lower case, such as `i64`, else
    /// NumPy's `descr`. If a job starts again, this is called again, and what was written is void.
    fn begin(&mut self, dtype: &str, shape: &[u64]) -> io::Result<()>;
}

impl<W: ArrayWriter + ?Sized> ArrayWriter for &mut W {
    fn begin(&mut self, dtype: &str, shape: &[u64]) -> io::Result<()> {
        W::begin(self, dtype, shape)
    }
}
