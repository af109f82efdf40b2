//! What real loaders are known to make of our folders. `scripts/test-models table` writes
//! `loaders.txt` from runs of them, and that file's first lines explain it.

use serde_json::Value;

use crate::files::Loader;
use crate::spec::{Error, Format, Message, Result, Scheme, Setting, message};

const TABLE: &str = include_str!("loaders.txt");

/// The table's columns.
const CHECKED: [Loader; 3] = [Loader::Transformers, Loader::Vllm, Loader::Sglang];

/// What a loader makes of a folder, from the best to the worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Support {
    Loads,
    /// transformers takes the folder if the config has it unpack the weights as it reads them.
    LoadsUnpacked,
    /// An engine takes the folder if the vision and audio towers are not quantised.
    LoadsWithoutTowers,
    Fails,
    NotRun,
}

/// How the quantised layers differ from those that halfpipe chooses by itself.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Departures {
    pub fewer: bool,
    pub more: bool,
}

/// Whether transformers unpacks the weights of `scheme` as bf16, whatever the model's type.
pub fn needs_bf16(scheme: Scheme) -> bool {
    matches!(scheme, Scheme::Mxfp8 | Scheme::Mxfp4 | Scheme::Nvfp4)
}

/// Looks the model of `config` up. Its parts count too, where the table has them, since a type
/// such as LLaVA can be built of many.
fn support(config: &Value, loader: Loader, scheme: Scheme, departures: Departures) -> Support {
    let of_type = |config: &Value| {
        let model_type = config["model_type"].as_str()?;
        let mut rows = TABLE.lines().map(str::split_whitespace);
        let mut row = rows.find(|row| row.clone().next() == Some(model_type))?;
        let cell = row.nth(1 + CHECKED.iter().position(|&column| column == loader)?)?;
        let [schemes, fewer, more] = cell.split('/').collect::<Vec<_>>()[..] else { return None };
        let marks = [
            Some((schemes, Scheme::ALL.iter().position(|&one| one == scheme)?)),
            departures.fewer.then_some((fewer, needs_bf16(scheme).into())),
            departures.more.then_some((more, needs_bf16(scheme).into())),
        ];
        let read = |(marks, index): (&str, usize)| match marks.as_bytes().get(index) {
            Some(b'+') => Support::Loads,
            Some(b'u') => Support::LoadsUnpacked,
            Some(b't') => Support::LoadsWithoutTowers,
            Some(b'x') => Support::Fails,
            _ => Support::NotRun,
        };
        marks.into_iter().flatten().map(read).max()
    };
    let parts = config.as_object().into_iter().flat_map(|members| members.values());
    let parts = parts.filter_map(of_type).filter(|&part| part != Support::NotRun);
    parts.fold(of_type(config).unwrap_or(Support::NotRun), Support::max)
}

/// Refuses the model of `config` unless `loader` is known to take it in `scheme`.
pub fn check(
    config: &Value,
    loader: Loader,
    scheme: Scheme,
    departures: Departures,
) -> Result<Support> {
    let unchecked =
        message!("; to write it all the same, pass ", Setting::Loader.with(Loader::Unchecked));
    let narrow =
        || message!("pass ", Setting::To.with(Format::Bf16), " in place of ", Setting::Quantize);
    let model_type = match (config["_class_name"].as_str(), config["model_type"].as_str()) {
        _ if loader == Loader::Unchecked => return Ok(Support::Loads),
        (None, None) => return Ok(Support::Loads),
        (None, Some(model_type)) => model_type,
        (Some(class), _) => {
            let why = format!("is a {class}, and diffusers loads none of halfpipe's schemes: ");
            return Err(Error::unsupported(message!(why, narrow(), unchecked)));
        }
    };
    let found = support(config, loader, scheme, departures);
    if found < Support::Fails {
        return Ok(found);
    }

    let loads =
        |loader, scheme, departures| support(config, loader, scheme, departures) < Support::Fails;
    let mut why = match found {
        Support::Fails => message!("{loader} refuses or misreads a {model_type} model in {scheme}"),
        _ => message!("{loader} is not known to load a {model_type} model in {scheme}"),
    };
    if loads(loader, scheme, Departures::default()) {
        why = message!(
            why,
            " unless the usual layers are quantised, which ",
            Setting::Keep,
            ", ",
            Setting::Only,
            " or a layer that the scheme does not fit prevents"
        );
    }
    let schemes = Scheme::ALL.iter().filter(|&&other| loads(loader, other, departures));
    let loaders = CHECKED.iter().filter(|&&other| loads(other, scheme, departures));
    let ways = schemes.map(|other| Setting::Quantize.with(other));
    let ways = ways.chain(loaders.map(|other| Setting::Loader.with(other)));
    let ways = ways.reduce(|all: Message, way| message!(all, " or ", way));
    let advice = ways.map_or_else(narrow, |ways| message!("pass ", ways));
    Err(Error::unsupported(message!(why, ": ", advice, unchecked)))
}
