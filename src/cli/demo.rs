//! `halfpipe demo`: the main job, on a sky that we draw ourselves.

use std::path::PathBuf;
use std::time::Instant;
use std::{env, fs};

use crate::cli::console::{Console, Failure};
use crate::cli::flags::Adapters;
use crate::cli::summary;
use crate::files::Job;
use crate::gpu::Gpu;
use crate::spec::setting::quoted;
use crate::{Converter, Packing};

const WIDTH: usize = 512;
const HEIGHT: usize = 256;

#[derive(clap::Args)]
pub struct Args {
    /// The folder for sky.pfm, sky.ktx2, sky-loss.png and sky-preview.png
    #[arg(default_value = "halfpipe-demo")]
    folder: PathBuf,

    #[command(flatten)]
    adapters: Adapters,
}

impl Args {
    /// `cargo run` with no arguments runs the demo. An installed command prints its help instead.
    pub fn of_bare_cargo_run() -> Option<Self> {
        let bare =
            env::args_os().len() == 1 && env::var_os("CARGO_PKG_NAME")? == env!("CARGO_PKG_NAME");
        bare.then(|| Self {
            folder: ["target", "demo"].iter().collect(),
            adapters: Adapters::default(),
        })
    }
}

pub fn run(args: &Args, console: &Console) -> Result<(), Failure> {
    let converter = Converter::from_gpu(Gpu::open(&args.adapters.filter())?);
    let [input, output, map, preview] = ["sky.pfm", "sky.ktx2", "sky-loss.png", "sky-preview.png"]
        .map(|name| args.folder.join(name));
    (fs::create_dir_all(&args.folder).and_then(|()| fs::write(&input, sky()))).map_err(
        |error| Failure::could_not(format!("{}: cannot be written: {error}", input.display())),
    )?;
    let words = [&input, &output, &map, &preview].map(|path| quoted(&path.to_string_lossy()));
    console.say(&format!(
        "$ halfpipe convert {} {} --cube --mips --to rgb9e5 --device gpu --verify \
         --loss-map {} --preview {}",
        words[0], words[1], words[2], words[3]
    ));

    let job = Job::default()
        .cube(None)
        .mips(true)
        .pack(Packing::Rgb9e5)
        .verify(true)
        .loss_map(&map)
        .preview(&preview);
    let start = Instant::now();
    let outcome = job.convert(&converter, &input, &output)?;
    let line = summary::line(&input, &output, &outcome, start.elapsed(), true);
    summary::print(console, &line, &outcome);
    summary::pictures(console, [Some(&map), Some(&preview)]);
    summary::warn(console, &input, &outcome);
    Ok(())
}

/// A PFM of rolling hills under a blue sky, with a sun that is too bright for any small format.
fn sky() -> Vec<u8> {
    let pixel = |x: f32, height: f32| {
        let ridge = 70.0 + 12.0 * (x / 41.0).sin() + 5.0 * (x / 13.0).cos();
        if height < ridge {
            return [0.05, 0.11, 0.03].map(|grass| grass * (0.4 + height / ridge));
        }
        let from_sun = (x - 360.0).hypot(height - 180.0);
        let sun = if from_sun < 2.5 { 120_000.0 } else { 900.0 / from_sun.powi(2) };
        let haze = ((70.0 - height) / 60.0).exp();
        [(0.15, 1.0), (0.35, 0.9), (0.9, 0.7)]
            .map(|(blue, warmth)| blue + haze * warmth + sun * warmth)
    };
    let pixels =
        (0..WIDTH * HEIGHT).flat_map(|index| pixel((index % WIDTH) as f32, (index / WIDTH) as f32));
    format!("PF\n{WIDTH} {HEIGHT}\n-1.0\n")
        .bytes()
        .chain(pixels.flat_map(f32::to_le_bytes))
        .collect()
}
