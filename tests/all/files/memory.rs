//! Jobs whose input or output lies in memory.

use std::io::{self, Write};
use std::sync::Arc;

use halfpipe::Format;
use halfpipe::files::{ArrayWriter, Container, Input, Job, Loss, Output, SharedBytes};

use crate::support::cpu;

#[derive(Default)]
struct HostArray {
    dtype: String,
    shape: Vec<u64>,
    bytes: Vec<u8>,
}

impl ArrayWriter for HostArray {
    fn begin(&mut self, dtype: &str, shape: &[u64]) -> io::Result<()> {
        *self = Self { dtype: dtype.into(), shape: shape.into(), bytes: Vec::new() };
        Ok(())
    }
}

impl Write for HostArray {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.bytes.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn floats(values: &[f32]) -> SharedBytes {
    Arc::new(bytemuck::cast_slice::<_, u8>(values).to_vec())
}

#[test]
fn layers_in_memory_become_a_texture_and_come_back_as_an_array() {
    let job = Job::default().from(Format::F32).shape([1, 2]).container(Container::Ktx2).mips(true);
    let (layers, mut file) = ([floats(&[1.0, 2.0]), floats(&[-2.0, -4.0])], Vec::new());
    let input = Input::Memory { files: &layers, layers: true };
    job.convert(&cpu(), input, Output::Memory(&mut file)).unwrap();

    let (files, mut array) = ([Arc::new(file) as SharedBytes], HostArray::default());
    let input = Input::Memory { files: &files, layers: false };
    Job::default().level(1).convert(&cpu(), input, Output::Array(&mut array)).unwrap();
    assert_eq!((&*array.dtype, &*array.shape), ("f16", &[2, 1, 1, 1][..]));
    // 1.5 and −3.
    assert_eq!(array.bytes, [0x00, 0x3e, 0x00, 0xc2]);
}

#[test]
fn a_refused_job_leaves_the_vector_as_it_was() {
    let job = Job::default().from(Format::F32).fail_on(Loss::Inexact);
    let (files, mut file) = ([floats(&[0.1])], b"old".to_vec());
    let input = Input::Memory { files: &files, layers: false };
    assert!(job.convert(&cpu(), input, Output::Memory(&mut file)).is_err());
    assert_eq!(file, b"old");
}
