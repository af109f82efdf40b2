//! Lists the files of an `--out-dir` batch, and names the output of each.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

use crate::cli::console::{Console, Failure};
use crate::cli::job_flags::JobFlags;
use crate::files::names::matches_nothing;
use crate::files::output::Readers;
use crate::files::{Container, Job, Loss, Outcome};
use crate::{Converter, Error, ErrorKind, Format, Setting};

/// One file of a batch.
pub struct BatchFile {
    pub input: PathBuf,
    pub output: PathBuf,
    /// How many folders deep the input was found; 0 if it was named on the command line.
    depth: usize,
    /// The error that the walk through the input folder met here, if any.
    fault: Option<String>,
}

impl BatchFile {
    /// Makes the output's folders, if the input can be reached.
    pub fn prepare(&self) -> Result<(), Failure> {
        if let Some(fault) = &self.fault {
            return Err(Failure::could_not(format!("{}: {fault}", self.input.display())));
        }
        let folder = self.output.parent().unwrap_or(&self.output);
        create_folders(folder, &self.input, self.depth).map_err(|error| {
            Failure::could_not(format!("{}: cannot be made: {error}", folder.display()))
        })
    }
}

/// Creates `folder`, the counterpart of the folder that holds `input`. The innermost `depth`
/// folders get no wider read permissions than their counterparts have.
fn create_folders(folder: &Path, input: &Path, depth: usize) -> io::Result<()> {
    let parents = folder.parent().zip(input.parent()).filter(|_| depth > 0 && !folder.exists());
    let Some((parent, input)) = parents else { return std::fs::create_dir_all(folder) };
    create_folders(parent, input, depth - 1)?;
    // Another batch may have made it meanwhile.
    Readers::of([input])
        .create_folder(folder)
        .or_else(|error| folder.is_dir().then_some(()).ok_or(error))
}

/// Lists the batch, and refuses it whole if an output would land on another output or on an input.
pub fn plan(
    inputs: &[PathBuf],
    folder: &Path,
    flags: &JobFlags<true>,
    console: &Console,
) -> Result<Vec<BatchFile>, Failure> {
    let ext = flags.parsed::<String>(Setting::Ext).pop();
    let ext = ext.as_deref().map(|ext| ext.trim_start_matches('.'));
    let to = flags.parsed(Setting::To).pop().unwrap_or(Format::F16);
    let keeps_models = ext
        .is_none_or(|ext| Container::from_extension(ext) == Some(Container::Safetensors))
        && !flags.has(Setting::Part);
    let entry = |input: &Path, relative: &Path| {
        let mut output = folder.join(relative);
        if let Some(extension) = ext.or_else(|| new_extension(input, to)) {
            output.set_extension(extension);
        }
        BatchFile { input: input.to_owned(), output, depth: 0, fault: None }
    };
    let (mut entries, mut skipped) = (Vec::new(), 0);
    for input in inputs {
        if !input.is_dir() {
            let name = input.file_name().filter(|&name| name != "-");
            let name = name.ok_or_else(|| {
                Failure::usage(format!("{} has no name to give its output", input.display()))
            })?;
            entries.push(entry(input, Path::new(name)));
            continue;
        }
        // An output folder inside the input holds an earlier run's results.
        let results = folder.canonicalize().ok();
        let is_results =
            |path: &Path| results.is_some() && path.is_dir() && path.canonicalize().ok() == results;
        let walk = WalkDir::new(input).follow_links(true).sort_by_file_name().into_iter();
        let inside = |path: &Path| {
            let relative = path.strip_prefix(input).unwrap_or(path);
            BatchFile { depth: relative.components().count(), ..entry(path, relative) }
        };
        let mut walk = walk.filter_entry(|found| found.depth() == 0 || !is_results(found.path()));
        while let Some(found) = walk.next() {
            match found {
                Ok(found) if keeps_models && is_model(found.path()) => {
                    let mut output =
                        folder.join(found.path().strip_prefix(input).unwrap_or(found.path()));
                    // Beside other inputs, a model needs a folder of its own.
                    if found.depth() == 0 && inputs.len() > 1 {
                        output.push(identity(input).file_name().unwrap_or_default());
                    }
                    entries.push(BatchFile { output, ..inside(found.path()) });
                    walk.skip_current_dir();
                }
                Ok(found) if found.file_type().is_dir() => {}
                Ok(found) => match why_skipped(found.path(), ext, flags.has(Setting::From)) {
                    None => entries.push(inside(found.path())),
                    Some(reason) => {
                        console.say(&format!("skipped {reason}"));
                        skipped += 1;
                    }
                },
                Err(error) => {
                    let fault = Some(walk_fault(&error));
                    entries.push(BatchFile { fault, ..inside(error.path().unwrap_or(input)) });
                }
            }
        }
    }
    if entries.is_empty() {
        return Err(Failure::could_not(format!("found nothing to convert among {skipped} files")));
    }
    if skipped > 0 {
        console.say(&format!("files skipped: {skipped}"));
    }
    refuse_clashes(&entries)?;
    if let Some(model) = entries.iter().find_map(|entry| model_of(&entry.input)) {
        console.warn(&[
            &format!("{} holds a model, and this converts its weights alone", model.display()),
            "for a folder that loads, run `halfpipe convert MODEL_DIR OUT_DIR`",
        ]);
        if flags.parsed(Setting::FailOn).contains(&Loss::Warning) {
            let message = "--fail-on warning objects to that, so nothing was written";
            return Err(Failure::check_failed(message));
        }
    }
    Ok(entries)
}

/// Whether `folder` holds safetensors with the files that a loader needs, or a pipeline of models.
fn is_model(folder: &Path) -> bool {
    const SIGNS: [&str; 3] = ["config.json", "adapter_config.json", "model.safetensors.index.json"];
    let holds = |name: &str| folder.join(name).is_file();
    let holds_weights = |depth| {
        let files = WalkDir::new(folder).max_depth(depth).follow_links(true);
        files.into_iter().flatten().any(|file| is_safetensors(file.path()))
    };
    SIGNS.into_iter().any(holds) && holds_weights(1)
        || holds("model_index.json") && holds_weights(2)
}

/// The folder of a safetensors file, if that folder is a model.
fn model_of(file: &Path) -> Option<&Path> {
    let folder = file.parent().filter(|folder| folder != &Path::new("")).unwrap_or(Path::new("."));
    (is_safetensors(file) && is_model(folder)).then_some(folder)
}

fn is_safetensors(file: &Path) -> bool {
    extension_of(file).and_then(Container::from_extension) == Some(Container::Safetensors)
}

fn walk_fault(error: &walkdir::Error) -> String {
    match error.io_error() {
        Some(cause) => format!("cannot be read: {cause}"),
        None => "is a link to a folder that it lies in".into(),
    }
}

fn extension_of(path: &Path) -> Option<&str> {
    path.extension()?.to_str()
}

/// The name of a file that was found in a folder and is not to be converted, and the reason.
fn why_skipped(path: &Path, ext: Option<&str>, has_from: bool) -> Option<String> {
    // macOS leaves such a file of attributes beside each real one.
    if path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"._")) {
        return Some(format!("{}: holds the macOS attributes of another file", path.display()));
    }
    let extension = extension_of(path).unwrap_or_default();
    // A file that has one of our extensions and cannot be read must fail, and not be skipped.
    let is_named_as_ours = match Container::from_extension(extension) {
        Some(Container::Raw) => has_from || Format::from_extension(extension).is_some(),
        named => named.is_some(),
    };
    let is_texture =
        matches!(ext.and_then(Container::from_extension), Some(Container::Ktx2 | Container::Dds));
    // Most TIFFs hold integers, so one that is unsupported is skipped.
    let is_tiff = Container::from_extension(extension) == Some(Container::Tiff);
    let error = match Container::identify(path) {
        Ok(Container::Cube) if !is_texture => {
            return Some(format!("{}: is a colour table: pass --ext ktx2 or dds", path.display()));
        }
        Err(error) if !is_named_as_ours || !path.is_file() => error,
        Err(error) if is_tiff && error.kind() == ErrorKind::Unsupported => error,
        _ => return None,
    };
    // In a folder, --from is for .raw and .bin alone, so advice to pass it would not work.
    let advises_from = error.spelled(|_, _| String::new()) != error.to_string();
    Some(match advises_from && Container::from_extension(extension).is_none() {
        true => format!("{}: is in no format that halfpipe reads", path.display()),
        false => error.to_string(),
    })
}

/// The extension that an output needs in place of its input's.
fn new_extension(input: &Path, to: Format) -> Option<&'static str> {
    let extension = extension_of(input).unwrap_or_default();
    let by_name = Container::from_extension(extension);
    match Container::identify(input).ok().or(by_name)? {
        Container::Hdr => Some(Container::Exr.name()),
        Container::Raw => Format::from_extension(extension).map(|_| to.name()),
        container => (by_name != Some(container)).then(|| container.name()),
    }
}

/// Refuses a `--keep` that matches nothing in any file, before the typo can round anything. It
/// inspects files until every pattern has matched, which is usually in the first.
pub fn check_keep(entries: &[BatchFile], job: &Job, converter: &Converter) -> Result<(), Failure> {
    let mut unmatched: Option<Outcome> = None;
    for BatchFile { input, .. } in entries {
        // A pipe can be read only once, and may hold what is to be kept.
        if input.exists() && !input.is_file() && !input.is_dir() {
            return Ok(());
        }
        // A file that cannot be read will fail by itself.
        let Ok(outcome) = job.inspect(converter, input) else { continue };
        let patterns = outcome.unmatched_keeps.clone();
        let so_far = &mut unmatched.get_or_insert(outcome).unmatched_keeps;
        so_far.retain(|pattern| patterns.contains(pattern));
        if so_far.is_empty() {
            return Ok(());
        }
    }
    let Some(Outcome { unmatched_keeps, parts, .. }) = unmatched else { return Ok(()) };
    let names = parts.iter().map(|part| part.name.as_str());
    Err(Error::usage(matches_nothing(&unmatched_keeps[0], names)).into())
}

fn refuse_clashes(entries: &[BatchFile]) -> Result<(), Failure> {
    let files = || entries.iter().filter(|entry| entry.fault.is_none());
    let inputs: HashMap<PathBuf, &PathBuf> =
        files().map(|BatchFile { input, .. }| (identity(input), input)).collect();
    let mut outputs = HashMap::new();
    for BatchFile { input, output, .. } in files() {
        let (place, shown) = (identity(output), output.display());
        let clash = match (inputs.get(&place), outputs.insert(place, input)) {
            (_, Some(other)) => {
                format!("{} and {} would both become {shown}", other.display(), input.display())
            }
            (Some(other), _) => format!("the output {shown} is the input {}", other.display()),
            (None, None) => continue,
        };
        return Err(Failure::usage(format!("{clash}, so nothing was written")));
    }
    Ok(())
}

/// A canonical path for comparing files, which need not exist yet.
fn identity(path: &Path) -> PathBuf {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    let resolve =
        |known: &Path| Some(known.canonicalize().ok()?.join(path.strip_prefix(known).ok()?));
    let resolved = path.ancestors().find_map(resolve).unwrap_or_else(|| path.clone());
    match cfg!(any(windows, target_os = "macos")) {
        true => resolved.to_string_lossy().to_lowercase().into(),
        false => resolved,
    }
}
