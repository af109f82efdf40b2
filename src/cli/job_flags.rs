//! The flags of `convert` and `inspect` that set up a job. They are made from the table of settings.

use std::ffi::OsString;
use std::path::Path;
use std::str::FromStr;

use clap::builder::{OsStringValueParser, TypedValueParser};
use clap::{Arg, ArgAction, ArgMatches, Command};

use crate::cli::flags::{Devices, Named, OptionFlags};
use crate::files::Job;
use crate::spec::{Result, Setting, Takes};

/// The flags that stand under no heading, and so are those that `-h` lists.
const COMMON: [Setting; 9] = {
    use Setting::*;
    [To, From, Keep, Dequantize, Quantize, Resize, Cube, Mips, Verify]
};

/// What `convert` and `inspect` both ask of a file. `inspect` is the one that does not `WRITE`.
#[derive(clap::Args)]
pub struct JobFlags<const WRITES: bool> {
    /// Print one line of JSON for each file
    #[arg(long, help_heading = "Output")]
    pub json: bool,

    #[command(flatten)]
    pub settings: SettingFlags<WRITES>,

    #[command(flatten)]
    pub conversion: OptionFlags,

    #[command(flatten)]
    pub devices: Devices,
}

impl<const WRITES: bool> JobFlags<WRITES> {
    pub fn job(&self) -> Result<Job> {
        let job = Job::default().options(self.conversion.options()).run_from_shell();
        self.settings.0.iter().try_fold(job, |job, (setting, value)| job.set(*setting, value))
    }

    /// The values that `setting` was given.
    pub fn values(&self, setting: Setting) -> impl Iterator<Item = &OsString> {
        self.settings.0.iter().filter(move |given| given.0 == setting).map(|given| &given.1)
    }

    pub fn has(&self, setting: Setting) -> bool {
        self.values(setting).next().is_some()
    }

    /// The values of `setting` that are the name of a `T`.
    pub fn parsed<T: FromStr>(&self, setting: Setting) -> Vec<T> {
        self.values(setting).filter_map(|value| value.to_str()?.parse().ok()).collect()
    }

    /// Whether a flag asks for a cube, so that six inputs are its faces.
    pub fn makes_cube(&self) -> bool {
        [Setting::Cube, Setting::Specular, Setting::Diffuse].into_iter().any(|it| self.has(it))
    }

    /// The paths of the loss map and of the preview.
    pub fn pictures(&self) -> [Option<&Path>; 2] {
        [Setting::LossMap, Setting::Preview].map(|it| self.values(it).next().map(Path::new))
    }
}

/// The settings that were given, each with a value that [`Job::set`] takes.
pub struct SettingFlags<const WRITES: bool>(Vec<(Setting, OsString)>);

impl<const WRITES: bool> SettingFlags<WRITES> {
    fn offered() -> impl Iterator<Item = Setting> {
        Setting::ALL.iter().copied().filter(|setting| match setting.heading() {
            "Textures" | "Output" => WRITES,
            heading => !heading.is_empty(),
        })
    }
}

fn flag(setting: Setting) -> Arg {
    let (help, names) = (setting.help(), Job::names_for(setting));
    let summary = help.split(". ").next().unwrap_or(help).trim_end_matches('.');
    let choices =
        if names.is_empty() { String::new() } else { format!("\n[{}]", names.join(", ")) };
    let check = move |value: OsString| Job::default().set(setting, &value).map(|_| value);
    let is_common = COMMON.contains(&setting);
    let flag = Arg::new(setting.name())
        .long(setting.name())
        .help(summary)
        .long_help(help.replace(". ", ".\n") + &choices)
        .help_heading((!is_common).then_some(setting.heading()))
        .value_parser(Named(OsStringValueParser::new().try_map(check), names))
        .hide_possible_values(true);
    match setting.takes() {
        // Left to choose the action, clap would give a switch that is absent the value `false`.
        Takes::Switch => flag.action(ArgAction::Set).num_args(0).default_missing_value("true"),
        Takes::One(name) => flag.value_name(name).allow_negative_numbers(true),
        Takes::Optional(name) => {
            flag.value_name(name).num_args(0..=1).require_equals(true).default_missing_value("true")
        }
        Takes::Repeated(name) => flag.value_name(name).action(ArgAction::Append),
        Takes::List(name) => flag.value_name(name).action(ArgAction::Append).value_delimiter(','),
    }
}

/// Leaves a flag that has a heading to `--help`, so that `-h` fits one screen.
pub fn shorten_help(flag: Arg) -> Arg {
    let has_heading = flag.get_help_heading().is_some();
    flag.hide_short_help(has_heading)
}

impl<const WRITES: bool> clap::Args for SettingFlags<WRITES> {
    fn augment_args(command: Command) -> Command {
        command.args(Self::offered().map(flag))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<const WRITES: bool> clap::FromArgMatches for SettingFlags<WRITES> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let given = |setting: Setting| {
            let values = matches.get_many::<OsString>(setting.name()).into_iter().flatten();
            values.map(move |value| (setting, value.clone()))
        };
        Ok(Self(Self::offered().flat_map(given).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|settings| *self = settings)
    }
}
