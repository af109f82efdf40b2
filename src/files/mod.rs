//! Conversion of files: raw values, safetensors, NumPy, OpenEXR, KTX2, DDS, TIFF, Radiance,
//! PFM and `.cube` colour tables.
//!
//! A [`Job`] says what to do, and a [`Converter`](crate::Converter) converts every value. Input is
//! recognised by its content. An output appears whole or not at all.
//!
//! Unless you set a policy, colour that is too large saturates, and data that rounding would ruin
//! stays wide or is refused. Only raw output, as in this example, is a plain IEEE 754 cast.
//!
//! ```
//! use halfpipe::files::{Job, Loss};
//! use halfpipe::{Converter, Device, ErrorKind};
//!
//! # let folder = tempfile::tempdir()?;
//! # let (floats, halves) = (folder.path().join("sun.f32"), folder.path().join("sun.f16"));
//! std::fs::write(&floats, [1.0f32, 83456.0].map(f32::to_le_bytes).concat())?;
//! let converter = Converter::new(Device::Auto)?;
//!
//! let strict = Job::default().fail_on(Loss::Overflow);
//! assert_eq!(strict.convert(&converter, &floats, &halves).unwrap_err().kind(), ErrorKind::Loss);
//! assert!(!halves.exists());
//!
//! let outcome = Job::default().convert(&converter, &floats, &halves)?;
//! assert_eq!(outcome.report.overflowed, 1);
//! assert_eq!(std::fs::read(&halves)?, [0x00, 0x3c, 0x00, 0x7c]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod arrays;
mod background;
mod container;
mod cube_text;
pub(crate) mod decimal;
pub(crate) mod device_json;
mod face_names;
mod foreign;
mod identify;
mod images;
mod input;
mod job;
mod job_from_text;
mod json;
mod layer_names;
mod model;
pub(crate) mod names;
mod outcome;
mod outcome_json;
pub(crate) mod output;
mod run;
mod scratch;
mod sniff;
mod target;
mod watch;
mod work;

use crate::spec::{memory, notice, progress};

pub use crate::spec::Projection;
pub use crate::spec::notice::{Notice, NoticeKind};
pub use crate::texture::{Compression, Step, TextureKind, TextureShape};
pub use container::Container;
pub use input::{Input, SharedBytes};
pub use job::{ExrCompression, Job, Loader, Loss};
pub use outcome::{Outcome, Part};
pub use output::{ArrayWriter, Output};

/// The most that Deflate can shrink anything by.
const DEFLATE_RATIO: u64 = 1032;

/// The most that Zstandard can shrink anything by: a block of 128 KiB to four bytes.
const ZSTD_RATIO: u64 = 1 << 15;
