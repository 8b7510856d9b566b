//! A seeded mix of what any desktop may do to a window.

use fastrand::Rng;
use wsitrace_channel::injection::{InjectedCall, InjectedResult};
use wsitrace_traces::action::Action;

use super::{Script, Step, When};

const LENGTH_MS: u64 = 8000;

impl Script {
    /// Eight seconds of actions, then `close`. Whatever stops a client's progress is undone within
    /// half a second, and no key or button is pressed, since a program may act on those.
    pub fn stress(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let mut script = Self { generic: true, ..Self::default() };
        if random.bool() {
            let action = Action::DelayConfigure { ms: random.u32(20..300) };
            script.steps.push(Step { when: When::AfterMs(0), action });
        }
        // However long a program takes to start, it meets them all.
        let mut add =
            |ms, action| script.steps.push(Step { when: When::AfterFirstFrameMs(ms), action });
        let mut ms = 200;
        while ms < LENGTH_MS {
            let (action, lasts_ms, undo) = pick(&mut random);
            add(ms, action);
            ms += lasts_ms;
            if let Some(undo) = undo {
                add(ms, undo);
            }
            ms += random.u64(20..250);
        }
        add(ms, Action::Close);
        script
    }
}

/// An action, how long it lasts, and what ends it.
fn pick(random: &mut Rng) -> (Action, u64, Option<Action>) {
    let size = |random: &mut Rng| [random.u32(160..1200), random.u32(120..760)];
    let pause = random.u64(50..500);
    let action = match random.u32(0..15) {
        0 => return (Action::Hide, pause, Some(Action::Show)),
        1 => return (Action::HoldBuffers, pause, Some(Action::ReleaseBuffers)),
        2 => return (Action::UnplugOutput, pause, Some(Action::PlugOutput)),
        3 => return (Action::Maximize, pause, Some(Action::Restore)),
        4 => return (Action::Fullscreen, pause, Some(Action::Restore)),
        5 | 6 => {
            let (count, interval_ms) = (random.u32(5..30), random.u32(2..16));
            let storm =
                Action::ResizeStorm { from: size(random), to: size(random), count, interval_ms };
            return (storm, u64::from(count * interval_ms), None);
        }
        7 | 8 => Action::Scale { scale: [1.0, 1.25, 1.5, 1.75, 2.0, 3.0][random.usize(0..6)] },
        9 => Action::RefreshRate { hz: [30.0, 59.94, 60.0, 120.0, 144.0][random.usize(0..5)] },
        10 => Action::PointerMove { to: [random.u32(0..160).into(), random.u32(0..120).into()] },
        11 => Action::Inject {
            call: if random.bool() { InjectedCall::Acquire } else { InjectedCall::Present },
            result: if random.bool() {
                InjectedResult::OutOfDate
            } else {
                InjectedResult::Suboptimal
            },
        },
        _ => Action::Resize { size: size(random) },
    };
    (action, 0, None)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_seed_gives_one_valid_script_that_can_be_saved() {
        for seed in 0..20 {
            let script = Script::stress(seed);
            assert_eq!(
                Script::parse(&script.to_toml()),
                Ok(Script { generic: false, ..Script::stress(seed) })
            );
            assert_ne!(script, Script::stress(seed + 1));
        }
    }
}
