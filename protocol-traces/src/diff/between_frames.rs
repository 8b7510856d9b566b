//! Steadies what a program sends between its frames, whenever it happens to read an event.
//!
//! It reads only the words of a form, so a stored golden is treated as a trace is.

use rustc_hash::FxHashMap;

use super::form::{ANY_ORDER, FRAMES, Node, WINDOW};
use super::line::{Part, part};

/// Requests whose value stays until it is set again.
const SETTERS: [&str; 10] = [
    "set_buffer_scale",
    "set_buffer_transform",
    "set_destination",
    "set_input_region",
    "set_max_size",
    "set_min_size",
    "set_opaque_region",
    "set_source",
    "set_title",
    "set_window_geometry",
];

/// Gives whether anything changed, in which case the frames have to be found and folded again.
pub(super) fn steady(clients: &mut [Node]) -> bool {
    let sections = clients.iter_mut().flat_map(|client| &mut client.children);
    sections.filter(|it| &*it.text == WINDOW).fold(false, |any, it| steady_window(it) | any)
}

fn steady_window(window: &mut Node) -> bool {
    let steps = window.children.iter().flat_map(|node| match &*node.text {
        FRAMES => &node.children[..],
        _ => std::slice::from_ref(node),
    });
    let steps = Vec::from_iter(steps);
    let (mut kept, mut unordered) = (Vec::new(), Vec::new());
    // For each setter, its last line and the number of commits before that.
    let mut values = FxHashMap::<&str, (&str, usize)>::default();
    let (mut commits, mut in_frame) = (0, false);
    for (index, &step) in steps[..without_unfinished_frame(&steps)].iter().enumerate() {
        let (head, name) = names(step);
        if asks_for_callback(step) {
            let next = steps[index..].iter().find(|it| !asks_for_callback(it));
            // A commit of nothing else is there for the callback's sake.
            if !in_frame && next.is_none_or(|it| part(&it.text) != Part::Commit) {
                unordered.push(step.clone());
                continue;
            }
        } else if SETTERS.contains(&name) {
            let earlier = values.insert(head, (&step.text, commits));
            if !in_frame && earlier.is_some_and(|(text, at)| text == &*step.text && at < commits) {
                values.extend(earlier.map(|earlier| (head, earlier)));
                continue;
            }
        } else if name == "destroy" || step.text.contains("buffer: null") {
            values.clear();
        } else {
            match part(&step.text) {
                Part::Acquire | Part::Content => in_frame = true,
                Part::Present | Part::Commit => (commits, in_frame) = (commits + 1, false),
                _ => {}
            }
        }
        kept.push(step.clone());
    }
    let changed = kept.len() != steps.len();
    if changed {
        window.children = kept.into_iter().chain(Node::section(ANY_ORDER, unordered)).collect();
    }
    changed
}

/// How many steps are left without the start of a frame that the program's end cut short.
fn without_unfinished_frame(steps: &[&Node]) -> usize {
    let is_start = |step: &&&Node| match part(&step.text) {
        Part::Acquire => step.text.ends_with(')'),
        part => part == Part::Content || asks_for_callback(step),
    };
    let whole = steps.len() - steps.iter().rev().take_while(is_start).count();
    let follows_frame = steps[..whole]
        .last()
        .is_some_and(|it| matches!(part(&it.text), Part::Present | Part::Commit));
    let has_drawn = steps[whole..].iter().any(|step| !asks_for_callback(step));
    if follows_frame && has_drawn { whole } else { steps.len() }
}

fn asks_for_callback(step: &Node) -> bool {
    let (head, name) = names(step);
    head == "wp_presentation.feedback" || head.starts_with("wl_surface[") && name == "frame"
}

/// A request's line up to its arguments, and its bare name.
fn names(step: &Node) -> (&str, &str) {
    let head = step.text.split_once('(').map_or(&*step.text, |(head, _)| head);
    (head, head.rsplit_once('.').map_or("", |(_, name)| name))
}
