//! Makes smaller scripts out of a script of `--stress`: timed steps in order, and then `close`.

use wsitrace_tap::script::{Step, When};
use wsitrace_traces::action::Action;

/// How long a program has to go wrong after the last step, before it is closed.
const TAIL_MS: u64 = 1000;
/// A program that drew this many frames between the last step and `close` was drawing freely.
const DRAWING_FRAMES: u64 = 10;

/// Steps that stay or go together, by their places in the script.
pub type Group = Vec<usize>;

/// What ends an action that stops a program's progress. No desktop leaves that out.
fn undo(action: &Action) -> Option<Action> {
    match action {
        Action::Hide => Some(Action::Show),
        Action::HoldBuffers => Some(Action::ReleaseBuffers),
        Action::UnplugOutput => Some(Action::PlugOutput),
        _ => None,
    }
}

/// Every step but `close`.
pub fn groups(steps: &[Step]) -> Vec<Group> {
    let mut groups = Vec::<Group>::new();
    for (place, step) in steps.iter().enumerate().filter(|(_, it)| it.action != Action::Close) {
        let is_undone = |group: &&mut Group| matches!(group[..], [first] if undo(&steps[first].action).as_ref() == Some(&step.action));
        match groups.iter_mut().find(is_undone) {
            Some(group) => group.push(place),
            None => groups.push(vec![place]),
        }
    }
    groups
}

fn time_ms(step: &Step) -> Option<u64> {
    match step.when {
        When::AfterFirstFrameMs(ms) => Some(ms),
        _ => None,
    }
}

fn close_at(steps: &[Step], ms: u64) -> impl Iterator<Item = Step> {
    let close = steps.last().cloned().into_iter();
    close.map(move |close| Step { when: When::AfterFirstFrameMs(ms + TAIL_MS), ..close })
}

/// Only `close`, late enough for all that happened up to the last of the `fired` steps.
pub fn only_waiting(steps: &[Step], fired: usize) -> Vec<Step> {
    close_at(steps, steps.iter().take(fired).filter_map(time_ms).max().unwrap_or(0)).collect()
}

/// These groups and `close`. Each step is followed by as long a pause as before, and the time of
/// the others is cut out.
pub fn keeping(steps: &[Step], groups: &[Group]) -> Vec<Step> {
    let mut places = groups.concat();
    places.sort_unstable();
    let mut ms = steps.iter().find_map(time_ms).unwrap_or(0);
    let mut kept = Vec::new();
    for place in places {
        let mut step = steps[place].clone();
        if let Some(was_ms) = time_ms(&step) {
            step.when = When::AfterFirstFrameMs(ms);
            ms += steps
                .get(place + 1)
                .and_then(time_ms)
                .map_or(0, |next| next.saturating_sub(was_ms));
        }
        kept.push(step);
    }
    kept.extend(close_at(steps, ms));
    kept
}

/// With one resize in place of each storm.
pub fn without_storms(steps: &[Step]) -> Vec<Step> {
    let calm = |step: &Step| match step.action {
        Action::ResizeStorm { to, .. } => {
            Step { action: Action::Resize { size: to }, ..step.clone() }
        }
        _ => step.clone(),
    };
    steps.iter().map(calm).collect()
}

/// With frames in place of times. `frames` says after how many each step fired in some run.
///
/// A step stays timed if no frame came before it, or if none might: frames stop while a window is
/// hidden, and for good if the program `may_freeze`.
pub fn in_frames(steps: &[Step], frames: &[u64], may_freeze: bool) -> Vec<Step> {
    let paired = Vec::from_iter(groups(steps).into_iter().filter(|it| it.len() > 1).flatten());
    let mut counted = steps.to_vec();
    for (place, (step, &at)) in counted.iter_mut().zip(frames).enumerate() {
        let drawn = at.saturating_sub(place.checked_sub(1).map_or(0, |before| frames[before]));
        let can_count = match step.action {
            Action::Close => drawn >= DRAWING_FRAMES && !may_freeze,
            _ => drawn > 0 && !paired.contains(&place),
        };
        if can_count && time_ms(step).is_some() {
            step.when = When::AfterFrames(at);
        }
    }
    counted
}
