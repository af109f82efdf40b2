//! `halfpipe convert`.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Instant;

use halfpipe::Converter;
use halfpipe::files::{ExrCompression, Input, Job, Loss, Outcome, Output, Projection};

use crate::cli::console::{Console, Failure, ResultStream};
use crate::cli::flags::{Reading, names};
use crate::cli::{batch, json, summary};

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
    after_help = EXAMPLES,
    override_usage = "halfpipe convert INPUT OUTPUT [OPTIONS]\n       \
                      halfpipe convert +X -X +Y -Y +Z -Z OUTPUT --cube [OPTIONS]\n       \
                      halfpipe convert LAYER... OUTPUT --array [OPTIONS]\n       \
                      halfpipe convert MODEL_DIR OUT_DIR [OPTIONS]\n       \
                      halfpipe convert INPUT... --out-dir DIR [--ext EXT] [OPTIONS]"
)]
pub struct Args {
    /// An input and an output (- is standard input or output); with --out-dir, files and folders
    #[arg(required = true)]
    paths: Vec<PathBuf>,

    /// Convert every input into this folder, keeping the folder structure
    #[arg(long, value_name = "DIR", conflicts_with_all = ["loss_map", "preview", "array"])]
    out_dir: Option<PathBuf>,

    /// The outputs' extension, and so their file format [default: the input's; exr for .hdr]
    #[arg(long, value_parser = extension)]
    ext: Option<String>,

    /// Compare every value with the CPU reference before the output is put in place
    #[arg(long)]
    verify: bool,

    /// Write nothing, and exit with 3, if one of these happens
    #[arg(long, value_name = "LOSSES", value_delimiter = ',', value_parser = names!(Loss))]
    fail_on: Vec<Loss>,

    /// Give each picture this size; a width alone keeps the aspect
    #[arg(long, value_name = "WxH", value_parser = picture_size, help_heading = "Images")]
    resize: Option<(u32, Option<u32>)>,

    /// Make a cube of a panorama, a cross, a strip or six faces [default side: the faces' own, or
    /// the power of two at or below a quarter of the panorama's width]
    #[arg(long, value_name = "SIDE", require_equals = true, help_heading = "Images")]
    cube: Option<Option<u32>>,

    /// How the input of --cube is laid out [default: by its shape]
    #[arg(long, value_parser = names!(Projection), help_heading = "Images")]
    projection: Option<Projection>,

    /// Make the inputs, in the order given, the layers of one texture
    #[arg(long, help_heading = "Images")]
    array: bool,

    /// Make every smaller level anew, each with the energy of the largest
    #[arg(long, help_heading = "Images")]
    mips: bool,

    /// The compression of OpenEXR output [default: the input's if it is lossless, else zip]
    #[arg(long, value_parser = names!(ExrCompression), help_heading = "Images")]
    compression: Option<ExrCompression>,

    /// Compress KTX2 output with Zstandard
    #[arg(long, value_name = "LEVEL", value_parser = 1..=22, help_heading = "Images")]
    zstd: Option<i64>,

    #[command(flatten)]
    reading: Reading,
}

/// `W` or `WxH`.
fn picture_size(text: &str) -> Result<(u32, Option<u32>), &'static str> {
    let side = |text: &str| {
        let side = text.parse().ok().filter(|&side| side > 0);
        side.ok_or("expected a size such as 1024x512, or a width alone")
    };
    match text.split_once(['x', 'X']) {
        Some((width, height)) => Ok((side(width)?, Some(side(height)?))),
        None => Ok((side(text)?, None)),
    }
}

fn extension(text: &str) -> halfpipe::Result<String> {
    let text = text.trim_start_matches('.');
    Job::default().extension(text).map(|_| text.into())
}

impl Args {
    /// The inputs, if they are the faces of one cube.
    fn faces(&self) -> Option<[&Path; 6]> {
        let faces: &[PathBuf; 6] = self.paths.split_last()?.1.try_into().ok()?;
        (self.cube.is_some() && self.out_dir.is_none()).then(|| faces.each_ref().map(AsRef::as_ref))
    }

    fn job(&self) -> halfpipe::Result<Job> {
        let mut job = self.reading.job().verify(self.verify).mips(self.mips);
        job = self.resize.into_iter().fold(job, |job, (width, height)| job.resize(width, height));
        job = self.cube.into_iter().fold(job, Job::cube);
        job = self.projection.into_iter().fold(job, Job::projection);
        job = self.fail_on.iter().copied().fold(job, Job::fail_on);
        job = self.compression.into_iter().fold(job, Job::compression);
        job = self.zstd.map(|level| level as i32).into_iter().fold(job, Job::zstd);
        self.ext.iter().try_fold(job, |job, ext| job.extension(ext))
    }
}

pub fn run(args: &Args, console: &Console) -> Result<(), Failure> {
    let start = || {
        let converter = args.reading.devices.converter()?;
        Ok::<_, Failure>(Run { args, console, job: args.job()?, converter })
    };
    let Some(folder) = &args.out_dir else {
        let (input, output) = match (&args.paths[..], args.faces()) {
            ([input, output], _) | ([input, .., output], Some(_)) => (input, output),
            ([input, .., output], _) if args.array => (input, output),
            _ if args.cube.is_some() && !args.array => {
                return Err(Failure::usage("--cube takes one picture or six faces, and an output"));
            }
            _ => {
                return Err(Failure::usage("give an input and an output, or inputs and --out-dir"));
            }
        };
        return start()?.file(input, output, refuse_redirected_input(input, output));
    };

    let strict = args.fail_on.contains(&Loss::Warning);
    let files =
        batch::plan(&args.paths, folder, args.ext.as_deref(), &args.reading, strict, console)?;
    let run = start()?;
    let (mut status, mut failed) = (0, 0);
    for file in &files {
        let converted = run.file(&file.input, &file.output, file.prepare());
        if let Some(failure) = converted.err().filter(|failure| failure.status != 0) {
            console.fail(&failure);
            (status, failed) = (status.max(failure.status), failed + 1);
        }
    }
    match failed {
        0 => Ok(()),
        _ => Err(Failure {
            status,
            message: Some(format!("{failed} of {} files failed", files.len())),
        }),
    }
}

/// What all the files of one run share.
struct Run<'a> {
    args: &'a Args,
    console: &'a Console,
    job: Job,
    converter: Converter,
}

impl Run<'_> {
    /// Converts a file if it is `ready`, and gives it a line of JSON in any case.
    fn file(&self, input: &Path, output: &Path, ready: Result<(), Failure>) -> Result<(), Failure> {
        let Reading { loss_map, preview, .. } = &self.args.reading;
        let results = ResultStream::beside([Some(output), loss_map.as_deref(), preview.as_deref()]);
        let result = ready.map(|()| self.convert(input, output));
        let (outcome, error) = match &result {
            Ok(Ok(outcome)) => (Some(outcome), None),
            Ok(Err(error)) => (Outcome::of_refusal(error), Some(error.to_string())),
            Err(failure) => (None, failure.message.clone()),
        };
        let printed = match self.args.reading.json {
            true => results.print(json::file(input, Some(output), outcome, error)),
            false => Ok(()),
        };
        result?.map_err(Failure::from).and(printed)
    }

    fn convert(&self, input: &Path, output: &Path) -> halfpipe::Result<Outcome> {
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
            let line = summary::line(input, output, outcome, start.elapsed(), self.args.verify);
            summary::print(self.console, &line, outcome);
            let Reading { loss_map, preview, .. } = &self.args.reading;
            summary::pictures(self.console, loss_map.as_deref(), preview.as_deref());
        }
        // A job that `--fail-on` stopped has warnings too, and they may be why it stopped.
        if let Some(outcome) = result.as_ref().map_or_else(Outcome::of_refusal, Some) {
            summary::warn(self.console, input, outcome);
        }
        result
    }
}

/// A shell can make a standard stream the very file that the other side names.
fn refuse_redirected_input(input: &Path, output: &Path) -> Result<(), Failure> {
    let named = |path: &'_ Path, stream: &'static str| match path == Path::new("-") {
        true => PathBuf::from(stream),
        false => path.to_owned(),
    };
    let redirected = [input, output].contains(&Path::new("-"));
    match redirected
        && halfpipe::internal::same_file(&named(input, "/dev/stdin"), &named(output, "/dev/stdout"))
    {
        true => Err(Failure::usage(format!(
            "{}: the output is the input: give it another name",
            output.display()
        ))),
        false => Ok(()),
    }
}
