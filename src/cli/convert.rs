//! `halfpipe convert`.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Instant;

use crate::cli::console::{Console, Failure, ResultStream};
use crate::cli::job_flags::JobFlags;
use crate::cli::{batch, json, summary};
use crate::files::{Input, Job, Outcome, Output};
use crate::{Converter, Setting};

const EXAMPLES: &str = "\
Examples:
  halfpipe convert model.safetensors model-f16.safetensors --keep '*.LayerNorm.*'
  halfpipe convert model-fp8/ model-bf16/ --to bf16 --dequantize
  halfpipe convert model/ model-nvfp4/ --quantize nvfp4
  halfpipe convert sky.hdr sky.ktx2 --cube --mips --to rgb9e5 --zstd 9
  halfpipe convert frames/*.tif smoke.ktx2 --array --to bc6h --preview smoke.png
  halfpipe convert renders --out-dir half --fail-on overflow,nan --json
  halfpipe convert cube.dds top.exr --layer 2 --level 0 --to f32
  producer | halfpipe convert - - --from f32 --to bf16 | consumer";

#[derive(clap::Args)]
#[command(
    after_long_help = EXAMPLES,
    override_usage = "halfpipe convert INPUT OUTPUT [OPTIONS]\n       \
                      halfpipe convert +X -X +Y -Y +Z -Z OUTPUT --cube [OPTIONS]\n       \
                      halfpipe convert LAYER... OUTPUT --array [OPTIONS]\n       \
                      halfpipe convert MODEL_DIR OUT_DIR [OPTIONS]\n       \
                      halfpipe convert INPUT... --out-dir DIR [--ext EXT] [OPTIONS]"
)]
pub struct Args {
    /// The inputs, then the output; - is standard input or output
    #[arg(required = true)]
    paths: Vec<PathBuf>,

    /// Convert all the paths into this folder
    #[arg(long, value_name = "DIR", conflicts_with_all = ["loss-map", "preview", "array"])]
    out_dir: Option<PathBuf>,

    /// Make the inputs, in the order given, the layers of one texture
    #[arg(long, help_heading = "Textures")]
    array: bool,

    #[command(flatten)]
    flags: JobFlags<true>,
}

impl Args {
    /// The inputs, if they are the faces of one cube.
    fn faces(&self) -> Option<[&Path; 6]> {
        let faces: &[PathBuf; 6] = self.paths.split_last()?.1.try_into().ok()?;
        let is_cube = self.flags.makes_cube() && self.out_dir.is_none();
        is_cube.then(|| faces.each_ref().map(AsRef::as_ref))
    }
}

pub fn run(args: &Args, console: &Console) -> Result<(), Failure> {
    let start = || {
        let converter = args.flags.devices.converter()?;
        Ok::<_, Failure>(FileConverter { args, console, job: args.flags.job()?, converter })
    };
    let Some(folder) = &args.out_dir else {
        let (input, output) = match (&args.paths[..], args.faces()) {
            ([input, output], _) | ([input, .., output], Some(_)) => (input, output),
            ([input, .., output], _) if args.array => (input, output),
            _ if args.flags.makes_cube() && !args.array => {
                return Err(Failure::usage(
                    "a cube takes one picture or six faces, and an output; a value follows its \
                     flag after an equals sign, as in --cube=512 and --specular=three",
                ));
            }
            _ => {
                return Err(Failure::usage("give an input and an output, or inputs and --out-dir"));
            }
        };
        return start()?.file(input, output, Ok(()));
    };

    let files = batch::plan(&args.paths, folder, &args.flags, console)?;
    let mut run = start()?;
    run.job.is_one_of_many = files.len() > 1;
    if run.job.is_one_of_many && args.flags.has(Setting::Keep) {
        batch::check_keep(&files, &run.job, &run.converter)?;
    }
    let (mut status, mut failed) = (0, 0);
    for file in &files {
        let converted = run.file(&file.input, &file.output, file.prepare());
        if let Some(failure) = converted.err().filter(|failure| failure.status != 0) {
            console.fail(&failure);
            (status, failed) = (status.max(failure.status), failed + 1);
        }
    }
    let message = Some(format!("{failed} of {} files failed", files.len()));
    if failed == 0 { Ok(()) } else { Err(Failure { status, message }) }
}

/// What all the files of one run share.
struct FileConverter<'a> {
    args: &'a Args,
    console: &'a Console,
    job: Job,
    converter: Converter,
}

impl FileConverter<'_> {
    /// Converts a file, unless `ready` is an error. With `--json`, prints a line for the file in
    /// either case.
    fn file(&self, input: &Path, output: &Path, ready: Result<(), Failure>) -> Result<(), Failure> {
        let [loss_map, preview] = self.args.flags.pictures();
        let results = ResultStream::avoiding([Some(output), loss_map, preview]);
        let result = ready.map(|()| self.convert(input, output));
        let (outcome, error) = match &result {
            Ok(Ok(outcome)) => (Some(outcome), None),
            Ok(Err(error)) => (Outcome::of_refusal(error), Some(error.to_string())),
            Err(failure) => (None, failure.message.clone()),
        };
        let printed = match self.args.flags.json {
            true => results.print(json::file(input, Some(output), outcome, error)),
            false => Ok(()),
        };
        result?.map_err(Failure::from).and(printed)
    }

    fn convert(&self, input: &Path, output: &Path) -> crate::Result<Outcome> {
        let (mut stdin, mut stdout) = (io::stdin(), io::stdout());
        let standard = Path::new("-");
        let paths: Vec<&Path> = self.args.paths.iter().map(AsRef::as_ref).collect();
        let source = match self.args.faces() {
            _ if self.args.array => Input::Layers(&paths[..paths.len() - 1]),
            Some(faces) => Input::Faces(faces),
            None if input == standard => Input::Stream(&mut stdin),
            None => Input::Path(input),
        };
        let target =
            if output == standard { Output::Stream(&mut stdout) } else { Output::Path(output) };

        let start = Instant::now();
        let mut progress = self.console.progress(&input.to_string_lossy(), "{binary_bytes}");
        let update = |done, total| progress.update(done, total);
        let result = self.job.convert_with_progress(&self.converter, source, target, update);
        drop(progress);

        if let Ok(outcome) = &result {
            let verified = self.args.flags.has(Setting::Verify);
            let line = summary::line(input, output, outcome, start.elapsed(), verified);
            summary::print(self.console, &line, outcome);
            summary::pictures(self.console, self.args.flags.pictures());
        }
        // A job that `--fail-on` stopped has warnings too, and they may be why it stopped.
        if let Some(outcome) = result.as_ref().map_or_else(Outcome::of_refusal, Some) {
            summary::warn(self.console, input, outcome);
        }
        result
    }
}
