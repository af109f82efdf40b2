//! The tensors that stay f32 in a narrowed model.

use halfpipe::Format;
use halfpipe::files::Container::Safetensors;
use halfpipe::files::{Job, Outcome};

use super::checkpoint::{Tensor, plain, tensor, unpack, vector};
use super::{assert_quiet, convert};

const ALWAYS: [&str; 4] = ["g.e_score_correction_bias", "expert_bias", "m.A_log", "m.dt_bias"];
const OTHERS: [&str; 2] = ["mlp.gate.weight", "rotary.inv_freq"];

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
fn all_wide_tensors_stay_where_under_a_tenth_of_the_values_are_wide() {
    let (job, wide) = (Job::default().to(Format::Bf16), [&ALWAYS[..], &OTHERS].concat());
    for (narrow, expected) in [(54, &ALWAYS[..]), (55, &wide)] {
        let (same, outcome) = unchanged(&job, &wide, narrow);
        assert_eq!(same, expected);
        assert_eq!(outcome.kept_wide, expected);
        assert_quiet(&outcome);
    }
    assert_eq!(unchanged(&job.convert_all(true), &wide, 55).0, [""; 0]);
    assert_eq!(unchanged(&Job::default().to(Format::F64), &wide, 55).0, [""; 0]);
}
