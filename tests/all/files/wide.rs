//! The tensors that stay f32 in a narrowed model.

use halfpipe::Format;
use halfpipe::files::Container::Safetensors;
use halfpipe::files::{Job, Outcome};

use super::checkpoint::{Tensor, plain, tensor, unpack, vector};
use super::{assert_quiet, assert_warns, convert};

const ALWAYS: [&str; 4] = ["g.e_score_correction_bias", "expert_bias", "m.A_log", "m.dt_bias"];
const ROUTERS: [&str; 2] = ["mlp.gate.weight", "mlp.router.weight"];

/// Converts a model with one f32 under each of `wide`, and `narrow` bf16 values. Gives the names
/// that came out bit for bit.
fn unchanged(job: &Job, wide: &[&str], narrow: usize) -> (Vec<String>, Outcome) {
    let mut tensors: Vec<Tensor> = wide.iter().map(|name| vector(name, &[4.000_1])).collect();
    tensors.push(tensor("layers.0.up.weight", "BF16", &[narrow], &vec![0; 2 * narrow]));
    let (output, outcome) = convert(job, &plain(&tensors), Safetensors);
    let same =
        unpack(&output).into_iter().filter(|one| one.dtype == "F32" && tensors.contains(one));
    (same.map(|one| one.name).collect(), outcome)
}

#[test]
fn routers_stay_where_under_a_tenth_of_the_values_are_wide() {
    let (job, wide) = (Job::default().to(Format::Bf16), [&ALWAYS[..], &ROUTERS].concat());
    for (narrow, expected) in [(54, &ALWAYS[..]), (55, &wide)] {
        let (same, outcome) = unchanged(&job, &wide, narrow);
        assert_eq!(same, expected);
        assert_eq!(outcome.kept_wide, expected);
        assert_quiet(&outcome);
    }
    assert_eq!(unchanged(&job.convert_all(true), &wide, 55).0, [""; 0]);
    assert_eq!(unchanged(&Job::default().to(Format::F64), &wide, 55).0, [""; 0]);
}

#[test]
fn the_warning_of_a_mixed_model_names_the_keep_that_holds_the_rest() {
    let mut wide: Vec<String> =
        (0..20).map(|layer| format!("layers.{layer}.norm.weight")).collect();
    wide.extend(["vae.mean", "vae.std", "layers.3.odd[1]"].map(String::from));
    let wide: Vec<&str> = wide.iter().map(|name| &**name).collect();
    let (same, outcome) = unchanged(&Job::default(), &wide, 1000);
    assert_eq!((same.len(), super::warnings(&outcome).len()), (0, 1));
    assert_warns(&outcome, "layers.0.norm.weight");

    let advice = outcome.notices[0].to_string();
    let globs = advice.split(" --keep ").skip(1).map(|glob| glob.trim_matches('\''));
    assert_eq!(globs.clone().count(), 3);
    let (same, outcome) = unchanged(&globs.fold(Job::default(), Job::keep), &wide, 1000);
    assert_eq!(same, wide);
    assert_eq!(outcome.report.values, 1000);
    assert_quiet(&outcome);
    assert_quiet(&unchanged(&Job::default().convert_all(true), &wide, 1000).1);
}
