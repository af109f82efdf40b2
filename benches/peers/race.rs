//! Measures two things in turn.

use std::cell::RefCell;
use std::hint::black_box;
use std::time::{Duration, Instant};

const ROUNDS: usize = 21;

/// Short work is repeated until a turn takes this long.
const TURN: Duration = Duration::from_millis(5);

/// Prints how many times as fast `ours` is as `peer`: the median over rounds of one turn each, and
/// the quartiles. Both work on `state`, so that neither gets the luckier memory.
pub fn race<T: ?Sized>(
    label: &str,
    values: usize,
    state: &mut T,
    ours: impl Fn(&mut T),
    peer: impl Fn(&mut T),
) {
    let state = RefCell::new(state);
    let turn =
        |work: &dyn Fn(&mut T), repeats| time(repeats, || work(black_box(&mut state.borrow_mut())));
    race_timed(label, values, |repeats| turn(&ours, repeats), |repeats| turn(&peer, repeats));
}

/// The seconds that `work` takes, on average.
pub fn time(repeats: u32, mut work: impl FnMut()) -> f64 {
    let start = Instant::now();
    (0..repeats).for_each(|_| work());
    start.elapsed().as_secs_f64() / f64::from(repeats)
}

/// [`race`], between two that each [`time`] so many repeats.
pub fn race_timed(
    label: &str,
    values: usize,
    mut ours: impl FnMut(u32) -> f64,
    mut peer: impl FnMut(u32) -> f64,
) {
    ours(1);
    peer(1);
    let repeats = (TURN.as_secs_f64() / ours(1)).ceil() as u32;
    let rounds: Vec<[f64; 2]> = (0..ROUNDS).map(|_| [ours(repeats), peer(repeats)]).collect();

    let quartiles = |of: &dyn Fn([f64; 2]) -> f64| {
        let mut sorted: Vec<f64> = rounds.iter().copied().map(of).collect();
        sorted.sort_by(f64::total_cmp);
        [1, 2, 3].map(|quarter| sorted[ROUNDS * quarter / 4])
    };
    let [low, ratio, high] = quartiles(&|[ours, peer]| peer / ours);
    let [ours, peer] = [0, 1].map(|side| values as f64 / quartiles(&|round| round[side])[1] / 1e6);
    println!(
        "{label:<66} {ratio:5.2}x ({low:.2} to {high:.2})  {ours:7.1} against {peer:7.1} Mvalues/s"
    );
}
