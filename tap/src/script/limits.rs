//! The values that an action may have, wherever it comes from.

use std::fmt::Display;
use std::ops::RangeInclusive;

use wsitrace_traces::action::{Action, WindowSelector};

use super::can_be_aimed;

pub const MAX_SIDE: u32 = 16_384;
pub const SCALES: RangeInclusive<f64> = 0.25..=8.0;
pub const RATES_HZ: RangeInclusive<f64> = 1.0..=1000.0;

/// Says which key of an action is out of range, and why.
pub fn check_action(action: &Action) -> Result<(), (&'static str, String)> {
    let sides =
        |key, size: &[u32; 2]| size.iter().try_for_each(|side| within(key, side, 1..=MAX_SIDE));
    match action {
        // Zero leaves a side to the client.
        Action::Resize { size } => sides("size", &size.map(|side| side.max(1))),
        Action::ResizeStorm { from, to, count, interval_ms } => {
            sides("from", from)?;
            sides("to", to)?;
            within("count", count, 1..=10_000)?;
            within("interval_ms", interval_ms, 0..=60_000)
        }
        Action::DelayRelease { ms } => within("ms", ms, 0..=60_000),
        Action::Scale { scale } => within("scale", scale, SCALES),
        Action::RefreshRate { hz } => within("hz", hz, RATES_HZ),
        Action::PointerMove { to } => {
            let reach = f64::from(MAX_SIDE);
            to.iter().try_for_each(|at| within("to", at, -reach..=reach))
        }
        Action::Key { code, .. } => within("code", code, 1..=767),
        Action::Refresh { count } => within("count", count, 1..=10_000),
        Action::Inject { call, result } if !call.can_return(*result) => {
            Err(("result", "Vulkan does not let this call give this result".into()))
        }
        Action::OnWindow { window: WindowSelector::Number(0), .. } => {
            Err(("window", "windows are counted from 1".into()))
        }
        Action::OnWindow { does, .. } if can_be_aimed(does) => check_action(does),
        Action::OnWindow { .. } => Err(("window", "this action is not for one window".into())),
        _ => Ok(()),
    }
}

fn within<T: PartialOrd + Display>(
    key: &'static str,
    value: &T,
    range: RangeInclusive<T>,
) -> Result<(), (&'static str, String)> {
    if range.contains(value) {
        return Ok(());
    }
    Err((key, format!("{key} must be from {} to {}, not {value}", range.start(), range.end())))
}
