//! What a file holds, and what converting it would lose.

use std::io;
use std::path::Path;

use crate::cli::console::{Console, Failure, ResultStream};
use crate::cli::job_flags::JobFlags;
use crate::cli::{json, summary};
use crate::files::{Input, Part};
use crate::spec::harm::shortest;
use crate::spec::{Printable, Report};

pub fn show(path: &Path, flags: &JobFlags<false>, console: &Console) -> Result<(), Failure> {
    let mut stdin = io::stdin();
    let input = if path == Path::new("-") { Input::Stream(&mut stdin) } else { Input::Path(path) };
    let results = ResultStream::avoiding(flags.pictures());
    let result = flags.job()?.inspect(&flags.devices.converter()?, input);
    if flags.json {
        let error = result.as_ref().err().map(ToString::to_string);
        results.print(json::file(path, None, result.as_ref().ok(), error))?;
    }
    let outcome = result?;
    if !flags.json {
        let name = path.to_string_lossy();
        let texture = outcome.texture.map(|shape| format!(", {shape}")).unwrap_or_default();
        results.print(format!(
            "{}: {}{texture}; what {} would lose",
            Printable(&name),
            outcome.container,
            outcome.to
        ))?;
        let mut rows: Vec<[String; 10]> = outcome.parts.iter().map(row).collect();
        if rows.len() > 1 {
            rows.push(cells(["all".into(), String::new(), String::new()], Some(&outcome.report)));
        }
        let header = [
            "name",
            "type",
            "shape",
            "values",
            "inexact",
            "overflowed",
            "underflowed",
            "nans",
            "infinities",
            "largest",
        ];
        results.print_table(header, &rows)?;
        summary::relative_error(&outcome).iter().try_for_each(|error| results.print(error))?;
        outcome
            .compression
            .iter()
            .try_for_each(|cost| results.print(summary::compression(cost)))?;
    }
    summary::pictures(console, flags.pictures());
    summary::kept_wide(console, &outcome);
    summary::warn(console, path, &outcome);
    Ok(())
}

fn row(part: &Part) -> [String; 10] {
    let levels = if part.levels > 1 { format!(", {} levels", part.levels) } else { String::new() };
    let about = [part.name.clone(), part.dtype.clone(), format!("{:?}{levels}", part.shape)];
    cells(about, part.converted.then_some(&part.report))
}

fn cells(about: [String; 3], report: Option<&Report>) -> [String; 10] {
    let mut cells = about.to_vec();
    match report {
        Some(report) => {
            let Report { values, inexact, overflowed, underflowed, nans, infinities, .. } = report;
            let counts = [values, inexact, overflowed, underflowed, nans, infinities];
            cells.extend(counts.map(u64::to_string));
            cells.push(shortest(report.max_magnitude));
        }
        None => cells.push("kept".into()),
    }
    std::array::from_fn(|column| cells.get(column).cloned().unwrap_or_default())
}
