//! Measuring in rounds, and printing the results as a Markdown table.

use std::time::Instant;

pub enum Must {
    AtLeast(f64),
    AtMost(f64),
}

pub fn heading(peer: &str) {
    println!(
        "\nBeside {peer}:\n\n| Work | Figures | Result | Must reach | |\n|---|---|---|---|---|"
    );
}

pub fn row(work: &str, figures: &str, result: f64, unit: &str, must: Must) {
    let (holds, target) = match must {
        Must::AtLeast(bound) => (result >= bound, format!("≥ {bound}")),
        Must::AtMost(bound) => (result <= bound, format!("≤ {bound}")),
    };
    let verdict = if holds { "holds" } else { "MISSED" };
    println!("| {work} | {figures} | {result:.2}{unit} | {target}{unit} | {verdict} |");
}

/// Measures each in turn, round after round, so that changes in the machine's speed hit all alike.
pub fn rounds<T, R, const N: usize>(
    count: usize,
    subjects: [T; N],
    mut measure: impl FnMut(&T) -> R,
) -> [Vec<R>; N] {
    let mut results = std::array::from_fn(|_| Vec::new());
    for _ in 0..count {
        subjects.iter().zip(&mut results).for_each(|(subject, own)| own.push(measure(subject)));
    }
    results
}

pub fn medians<T, const N: usize>(
    count: usize,
    subjects: [T; N],
    measure: impl FnMut(&T) -> f64,
) -> [f64; N] {
    rounds(count, subjects, measure).map(median)
}

pub fn median(figures: impl IntoIterator<Item = f64>) -> f64 {
    let mut figures = Vec::from_iter(figures);
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}

pub fn seconds(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64()
}
