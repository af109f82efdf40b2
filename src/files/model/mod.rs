//! A model's folder, converted into one that loads.

mod config;
mod contents;
mod declaration;
mod index;
mod sets;
mod weights;

use std::collections::HashMap;
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use super::arrays::{self, Array, Beside, Checkpoint, Plan};
use super::input::fill;
use super::json::Document;
use super::names::listed;
use super::output::{Folder, Sink};
use super::work::Work;
use super::{Container, Job, NoticeKind, Output};
use crate::spec::{Error, Result, Setting, message};
use config::Change;
use contents::{Contents, folder_of, name_of};
use index::Index;
use sets::Place;
use weights::Described;

/// Gives the output, which is yet to be put in place. With none, the results are only counted.
pub(super) fn convert<'a>(
    work: &mut Work<'_>,
    root: &Path,
    output: Option<Output<'a>>,
) -> Result<Option<Folder<'a>>> {
    let contents = Contents::of(root)?;
    refuse_settings_for_files(work.job)?;
    arrays::check_settings(work.job, true)?;
    let output = match output {
        Some(Output::Path(path)) => Some(path),
        Some(_) => return Err(Error::usage("is a model folder, so its output must be a folder")),
        None => None,
    };
    let mut model = Model::plan(work, root, contents)?;
    let folder = output.map(|output| Folder::create(output, root)).transpose()?;
    work.progress.total = Some(model.bytes_to_read(folder.is_some()));
    if let Some(folder) = &folder {
        model.contents.folders.iter().try_for_each(|path| folder.add_folder(path))?;
    }
    let written = model.convert_shards(work, folder.as_ref())?;
    if let Some(folder) = &folder {
        model.write_other_files(work, folder, &written)?;
    }
    Ok(folder)
}

/// What the files beside `file` say of it, when it is converted alone.
pub(super) fn beside(job: &Job, file: &Path) -> Result<Beside> {
    let folder = Some(folder_of(file)).filter(|folder| !folder.as_os_str().is_empty());
    let folder = folder.unwrap_or(Path::new("."));
    let mut beside = config::read(job, folder)?;
    if let Some(listed) = Index::tensors_apart_from(folder, Path::new(name_of(file))) {
        (beside.folder, beside.listed) = (Some(folder.into()), listed);
    }
    Ok(beside)
}

fn refuse_settings_for_files(job: &Job) -> Result<()> {
    let settings = [
        (Setting::Part, job.part.is_some()),
        (Setting::Ext, job.container.is_some_and(|output| output != Container::Safetensors)),
        (Setting::Zstd, job.zstd.is_some()),
        (Setting::Compression, job.compression.is_some()),
    ];
    match settings.into_iter().find(|&(_, is_set)| is_set) {
        Some((setting, _)) => {
            Err(Error::usage(message!("is a model folder, and ", setting, " is for files")))
        }
        None => arrays::refuse_image_settings(job),
    }
}

/// A folder, and what is to become of it. Paths start from `root`.
struct Model<'a> {
    root: &'a Path,
    contents: Contents,
    indexes: Vec<Index>,
    described: Described,
    checkpoints: Vec<(Place, Checkpoint, Plan)>,
    /// What happens to the weights that each folder's configs describe.
    changes: HashMap<PathBuf, Change>,
    /// The configs that are to be edited.
    configs: Vec<(PathBuf, Document)>,
}

impl<'a> Model<'a> {
    /// Reads every header and config, so that each refusal comes before anything is written.
    fn plan(work: &mut Work<'_>, root: &'a Path, mut contents: Contents) -> Result<Self> {
        let indexes = contents.indexes.iter().map(|path| Index::read(root, path));
        let indexes = indexes.collect::<Result<Vec<_>>>()?;
        let described = weights::sort_out(&mut contents, &indexes, &mut work.notices);
        let (places, checkpoints) =
            sets::read(work.job, root, &contents.shards, &indexes, &described)?;
        let plans = arrays::plan(work, &checkpoints, true)?;
        let checkpoints = places.into_iter().zip(checkpoints).zip(plans);
        let checkpoints = checkpoints.map(|((place, one), plan)| (place, one, plan)).collect();

        let mut model = Self {
            root,
            contents,
            indexes,
            described,
            checkpoints,
            changes: HashMap::new(),
            configs: Vec::new(),
        };
        model.plan_changes(work)?;
        model.sort_out_configs(work)?;
        Ok(model)
    }

    /// A config changes only if the weights that it describes do.
    fn plan_changes(&mut self, work: &mut Work<'_>) -> Result<()> {
        for (place, checkpoint, plan) in &self.checkpoints {
            let own_folder = plan.quantized.is_some().then(PathBuf::new);
            let Some(folder) = place.config_folder.as_ref().or(own_folder.as_ref()) else {
                continue;
            };
            let declaration = checkpoint.beside.declared.file();
            if let Some(copied) = self.described.copied.get(folder) {
                let Some(config) = declaration.filter(|_| plan.has_scaled_weights()) else {
                    continue;
                };
                let copied = copied.display();
                return Err(checkpoint.locate(Error::unsupported(format!(
                    "{config} declares a quantisation for these weights and for {copied}, which \
                     halfpipe can only copy: move that file out of the folder"
                ))));
            }
            let change = self.changes.entry(folder.clone()).or_default();
            change.dequantized |= plan.has_scaled_weights();
            change.quantized.extend(plan.quantized.clone());
            for (file, shard) in place.files.iter().zip(&checkpoint.shards) {
                if self.described.shards.get(file) == Some(folder) {
                    change.dequantized |= plan.dequantizes;
                    for array in &shard.arrays {
                        let from = plan.converts(checkpoint, array, &mut work.keep);
                        from.into_iter().for_each(|from| change.add(from, array.values()));
                    }
                }
            }
        }
        Ok(())
    }

    /// Decides for each config whether it is edited, copied or left out.
    fn sort_out_configs(&mut self, work: &mut Work<'_>) -> Result<()> {
        let mut stale = Vec::new();
        for path in std::mem::take(&mut self.contents.configs) {
            let (name, change) = (name_of(&path), self.changes.get(folder_of(&path)));
            let dequantized = change.is_some_and(|change| change.dequantized);
            if dequantized && config::is_only_quantisation(name) {
                stale.push(path);
            } else if dequantized || change.is_some() && name == config::MAIN {
                let document = config::read_json(&self.root.join(&path))?;
                if !document.value.is_object() && work.job.quantize.is_some() {
                    return Err(Error::damaged("is no JSON object").in_file(&self.root.join(path)));
                }
                self.configs.push((path, document));
            } else {
                self.contents.copies.push(path);
            }
        }
        let declares = |change: &Change| !change.quantized.is_empty();
        if self.changes.get(Path::new("")).is_some_and(declares)
            && !self.root.join(config::MAIN).is_file()
        {
            self.configs.push((config::MAIN.into(), Document::parse(b"{}\n")?));
        }
        if !stale.is_empty() {
            let names = listed(stale.iter().map(|path| path.to_string_lossy()));
            let warning =
                format!("left out, since the weights are no longer what they declare: {names}");
            work.notices.warn(NoticeKind::LeftOut, warning);
        }
        Ok(())
    }

    fn bytes_to_read(&self, with_copies: bool) -> u64 {
        let tensors = self.checkpoints.iter().flat_map(|(_, checkpoint, plan)| {
            checkpoint.arrays().filter(|array| !plan.removes(array)).filter_map(|array| array.bytes)
        });
        let copies = self.contents.copies.iter().filter(|_| with_copies);
        let copies = copies.flat_map(|path| self.root.join(path).metadata());
        tensors.chain(copies.map(|metadata| metadata.len())).sum()
    }

    /// Gives the tensors that each shard now holds.
    fn convert_shards(
        &self,
        work: &mut Work<'_>,
        folder: Option<&Folder<'_>>,
    ) -> Result<HashMap<PathBuf, Vec<Array>>> {
        let mut written = HashMap::new();
        for (place, checkpoint, plan) in &self.checkpoints {
            for file in &place.files {
                let path = self.root.join(file);
                let mut convert = |sink: Option<&mut Sink<'_>>| {
                    arrays::convert_shard(work, &path, plan, &checkpoint.prefix, sink)
                };
                let arrays = match folder {
                    Some(folder) => folder.add_file(file, |sink| convert(Some(sink))),
                    None => convert(None),
                };
                written.insert(file.clone(), arrays.map_err(|error| error.in_file(&path))?);
            }
        }
        arrays::warn_of_needless_loss(work, Some(Container::Safetensors));
        Ok(written)
    }

    fn write_other_files(
        &mut self,
        work: &mut Work<'_>,
        folder: &Folder<'_>,
        written: &HashMap<PathBuf, Vec<Array>>,
    ) -> Result<()> {
        let add_json = |path: &Path, document: Document| {
            folder.add_file(path, |sink| Ok(write!(sink, "{document}")?))
        };
        for (path, mut document) in self.configs.drain(..) {
            let change = &self.changes[folder_of(&path)];
            change.apply(work.job, work.to, name_of(&path), &mut document.value);
            add_json(&path, document)?;
        }
        for index in &self.indexes {
            add_json(&index.path, index.converted(self.root, written, work.to)?)?;
        }
        for file in &self.contents.copies {
            let path = self.root.join(file);
            let copied = folder.add_file(file, |sink| copy(work, &path, sink));
            copied.map_err(|error| error.in_file(&path))?;
        }
        Ok(())
    }
}

fn copy(work: &mut Work<'_>, path: &Path, sink: &mut Sink<'_>) -> Result<()> {
    let (mut file, mut buffer) = (File::open(path)?, vec![0; work.cast().batch_bytes()]);
    while let bytes @ 1.. = fill(&mut file, &mut buffer)? {
        sink.write_all(&buffer[..bytes])?;
        work.progress.advance(bytes as u64)?;
    }
    Ok(())
}
