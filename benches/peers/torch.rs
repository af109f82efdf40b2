//! The CPU path beside PyTorch's `target.copy_(source)`, on as many threads.

use std::io::{BufRead, BufReader, Lines, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use halfpipe::{Converter, Device, Element, Options, Result, Rounding, bf16, f8e4m3, f8e5m2, f16};

use crate::race::{race_timed, time};
use crate::{SIZES, direction, ordinary};

/// A Python script that times its own turns.
pub struct Torch {
    process: Child,
    answers: Lines<BufReader<ChildStdout>>,
}

impl Torch {
    /// In the interpreter that `TORCH_PYTHON` names.
    pub fn start(script: &str) -> Option<Self> {
        let Some(python) = std::env::var_os("TORCH_PYTHON") else {
            println!("PyTorch is not measured: TORCH_PYTHON is not set");
            return None;
        };
        let mut command = Command::new(python);
        command.args(["-c", script]).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = command.spawn().expect("TORCH_PYTHON names an interpreter");
        let answers = BufReader::new(process.stdout.take().expect("it is piped")).lines();
        let mut torch = Self { process, answers };
        println!("PyTorch {}", torch.answer());
        Some(torch)
    }

    fn answer(&mut self) -> String {
        self.answers.next().and_then(std::io::Result::ok).expect("PyTorch answers")
    }

    /// How long the script takes for one line of `work`.
    pub fn seconds(&mut self, work: &str) -> f64 {
        let input = self.process.stdin.as_mut().expect("it is piped");
        writeln!(input, "{work}").expect("PyTorch listens");
        self.answer().parse().expect("seconds")
    }

    fn beside<S: Element, T: Element>(&mut self, rounding: Rounding) -> Result<()> {
        let options = Options::default().rounding(rounding);
        for count in SIZES {
            let (source, mut target) = (ordinary::<S>(count), vec![T::zeroed(); count]);
            for threads in [1, 2] {
                let converter = Converter::new(Device::Cpu)?.threads(threads);
                let mut convert =
                    || converter.convert(&source, &mut target, &options).expect("equal lengths");
                let peer = |repeats: u32| {
                    self.seconds(&format!(
                        "{} {} {count} {threads} {repeats}",
                        S::FORMAT,
                        T::FORMAT
                    ))
                };
                let label = format!(
                    "{}, {rounding}, {count} values, {threads} threads",
                    direction::<S, T>()
                );
                race_timed(&label, count, |repeats| time(repeats, &mut convert), peer);
            }
        }
        Ok(())
    }
}

impl Drop for Torch {
    fn drop(&mut self) {
        // Waiting closes its input, which ends it.
        let _ = self.process.wait();
    }
}

pub fn pairs() -> Result<()> {
    let Some(mut torch) = Torch::start(include_str!("torch.py")) else { return Ok(()) };
    let nearest = Rounding::NearestEven;
    torch.beside::<f32, f16>(nearest)?;
    torch.beside::<f16, f32>(nearest)?;
    torch.beside::<f32, bf16>(nearest)?;
    torch.beside::<bf16, f32>(nearest)?;
    torch.beside::<bf16, f16>(nearest)?;
    torch.beside::<f16, bf16>(nearest)?;
    torch.beside::<f64, f32>(nearest)?;
    // PyTorch still rounds to nearest.
    let directed = [Rounding::TowardZero, Rounding::Up, Rounding::Down];
    directed.into_iter().try_for_each(|rounding| torch.beside::<f32, f16>(rounding))
}

pub fn bytes() -> Result<()> {
    let Some(mut torch) = Torch::start(include_str!("torch.py")) else { return Ok(()) };
    let nearest = Rounding::NearestEven;
    torch.beside::<f32, f8e4m3>(nearest)?;
    torch.beside::<f32, f8e5m2>(nearest)?;
    torch.beside::<bf16, f8e4m3>(nearest)?;
    torch.beside::<bf16, f8e5m2>(nearest)?;
    torch.beside::<f8e4m3, bf16>(nearest)?;
    torch.beside::<f8e5m2, bf16>(nearest)
}
