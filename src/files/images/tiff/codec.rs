//! Decompresses one chunk, and undoes the predictor of its rows.

use std::io::{self, BufRead, Read};

use weezl::{BitOrder, LzwStatus};

use crate::files::input::swap_byte_order;
use crate::files::{DEFLATE_RATIO, ZSTD_RATIO};
use crate::spec::{Error, Result};
use crate::texture::interleave;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Codec {
    None,
    Lzw,
    Deflate,
    Zstd,
}

impl Codec {
    pub fn from_tag(compression: u64) -> Result<Self> {
        let name = match compression {
            1 => return Ok(Self::None),
            5 => return Ok(Self::Lzw),
            8 | 32946 => return Ok(Self::Deflate),
            50000 => return Ok(Self::Zstd),
            32773 => "PackBits".into(),
            34887 => "LERC".into(),
            34925 => "LZMA".into(),
            50002 | 52546 => "JPEG XL".into(),
            other => format!("number {other}"),
        };
        Err(Error::unsupported(format!(
            "has the TIFF compression {name}, which halfpipe does not read: \
             save it with deflate or LZW"
        )))
    }

    /// The most that the codec can shrink a chunk by.
    pub fn ratio(self) -> u64 {
        match self {
            Self::None => 1,
            // A code of more than one byte stands for at most 4,096.
            Self::Lzw => 4096,
            Self::Deflate => DEFLATE_RATIO,
            Self::Zstd => ZSTD_RATIO,
        }
    }

    pub fn decoder<'a>(self, input: impl BufRead + 'a) -> io::Result<Box<dyn Read + 'a>> {
        Ok(match self {
            Self::None => Box::new(input),
            Self::Lzw => {
                let decoder = weezl::decode::Decoder::with_tiff_size_switch(BitOrder::Msb, 8);
                Box::new(Lzw { decoder, input })
            }
            Self::Deflate => Box::new(flate2::bufread::ZlibDecoder::new(input)),
            Self::Zstd => Box::new(zstd::Decoder::with_buffer(input)?.single_frame()),
        })
    }
}

struct Lzw<R> {
    decoder: weezl::decode::Decoder,
    input: R,
}

impl<R: BufRead> Read for Lzw<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let step = self.decoder.decode_bytes(self.input.fill_buf()?, buffer);
            self.input.consume(step.consumed_in);
            let status = step.status.map_err(io::Error::other)?;
            let is_stuck = step.consumed_in == 0 && matches!(status, LzwStatus::NoProgress);
            if step.consumed_out > 0 || is_stuck || buffer.is_empty() || self.decoder.has_ended() {
                return Ok(step.consumed_out);
            }
        }
    }
}

/// How a row's samples were changed so that they compress better.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Predictor {
    None,
    /// Each sample is the difference of its bits, as an integer, from the pixel before.
    Horizontal,
    /// The row holds every sample's highest byte, then every next byte, and so on. Each byte is the
    /// difference from that of the pixel before.
    FloatingPoint,
}

/// How the rows of a chunk are stored.
#[derive(Clone, Copy)]
pub(super) struct RowCoding {
    pub predictor: Predictor,
    pub big_endian: bool,
    /// The bytes of a sample, and the samples of a pixel.
    pub size: usize,
    pub samples: usize,
}

impl RowCoding {
    /// Makes a stored row plain little-endian samples. `spare` is scratch space.
    pub fn decode(self, row: &mut [u8], spare: &mut Vec<u8>) {
        if self.predictor == Predictor::FloatingPoint {
            spare.clear();
            spare.extend_from_slice(row);
            match self.samples {
                1 => accumulate::<1>(spare),
                3 => accumulate::<3>(spare),
                4 => accumulate::<4>(spare),
                step => (step..spare.len())
                    .for_each(|at| spare[at] = spare[at].wrapping_add(spare[at - step])),
            }
            let planes: Vec<&[u8]> = spare.chunks_exact(row.len() / self.size).rev().collect();
            return interleave(&planes, 1, row, 1);
        }
        if self.big_endian {
            swap_byte_order(row, self.size);
        }
        if self.predictor == Predictor::Horizontal {
            let mut sums = vec![0u64; self.samples];
            for (sample, index) in row.chunks_exact_mut(self.size).zip((0..self.samples).cycle()) {
                let mut word = [0; 8];
                word[..self.size].copy_from_slice(sample);
                sums[index] = sums[index].wrapping_add(u64::from_le_bytes(word));
                sample.copy_from_slice(&sums[index].to_le_bytes()[..self.size]);
            }
        }
    }
}

/// Adds to each byte the one `STEP` before it. With a constant step, the sums stay in registers.
fn accumulate<const STEP: usize>(bytes: &mut [u8]) {
    let mut sums = [0u8; STEP];
    for group in bytes.as_chunks_mut::<STEP>().0 {
        sums = std::array::from_fn(|at| sums[at].wrapping_add(group[at]));
        *group = sums;
    }
}
