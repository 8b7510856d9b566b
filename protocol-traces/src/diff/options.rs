//! What a comparison looks at.

use wsitrace_channel::egl;

use crate::filter::matches_names;

/// The pattern that leaves out every Vulkan call.
const CALLS: &str = "vk*";
/// The pattern that leaves out the compositor's notes, which only an exact form has.
const NOTES: &str = "compositor";

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Options {
    pub detail: Detail,
    /// Patterns as in `show`, or kinds of record. If there are any, a line must match one.
    pub only: Vec<String>,
    pub ignore: Vec<String>,
    /// The connections that are read, or none for all.
    pub clients: Vec<u32>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Detail {
    #[default]
    Folded,
    /// Folded, with the number of repeats.
    Counts,
    /// Every record in its order, with ids and all arguments.
    Exact,
}

impl Detail {
    pub(super) fn described(self) -> &'static str {
        match self {
            Self::Folded => "without --counts or --exact",
            Self::Counts => "with --counts",
            Self::Exact => "with --exact",
        }
    }
}

impl Options {
    /// Those that leave out EGL's calls, and nothing else.
    pub(super) fn without_egl(detail: Detail) -> Self {
        Self { detail, ignore: vec!["egl*".into(), "wl_egl_window_*".into()], ..Self::default() }
    }

    pub(super) fn leave_out_what_logs_lack(&mut self) {
        let notes = (self.detail == Detail::Exact).then_some(NOTES);
        for pattern in [CALLS].into_iter().chain(notes) {
            if !self.ignore.iter().any(|it| it == pattern) {
                self.ignore.push(pattern.into());
            }
        }
    }

    pub(super) fn filters_as_much_as(&self, other: &Self) -> bool {
        (other.only.is_empty() || other.only == self.only)
            && other.ignore.iter().all(|pattern| self.ignore.contains(pattern))
    }

    pub(super) fn ignores(&self, line: &str) -> bool {
        self.ignore.iter().any(|pattern| matches(pattern, line))
    }

    pub(super) fn selects(&self, line: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|pattern| matches(pattern, line))
    }
}

pub(super) fn is_function(name: &str) -> bool {
    name.starts_with("vk") || egl::Function::NAMES.contains(&name)
}

/// Matches a line of the form `[c1] [KIND] [interface[role]#id.]name(…)`.
fn matches(pattern: &str, line: &str) -> bool {
    let head = line.split_once('(').map_or(line, |(head, _)| head);
    let (object, name) = head.rsplit_once('.').unwrap_or(("", head));
    let (before, name) = match object {
        "" => name.rsplit_once(' ').unwrap_or(("", name)),
        _ => (object.split_once('[').map_or(object, |(before, _)| before), name),
    };
    let mut words = before.rsplit(' ');
    let object = words.clone().next().filter(|_| !object.is_empty()).map(|word| {
        words.next();
        let (interface, id) = word.split_once('#').unwrap_or((word, ""));
        (interface, id.parse().ok())
    });
    let unmarked = if is_function(name) { "call" } else { "request" };
    let kind = words.next().filter(|word| !word.is_empty()).unwrap_or(unmarked);
    pattern == kind || matches_names(pattern, object, name)
}

#[cfg(test)]
mod tests {
    use super::matches;

    #[test]
    fn patterns_see_names_and_kinds_but_no_arguments() {
        let title = r#"xdg_toplevel[child 1].set_title(title: "wl_surface.commit()")"#;
        let event = "event xdg_toplevel[window].close()";
        let exact = "c1 request wl_surface#3.commit()";
        for (line, fitting, other) in [
            (title, ["request", "xdg_*", "xdg_toplevel.set_title"], "commit"),
            (event, ["event", "close", "xdg_toplevel"], "request"),
            (exact, ["request", "wl_surface#3", "#3.commit"], "wl_surface#4"),
            ("vkQueuePresentKHR() = VK_SUCCESS", ["call", "vk*", "*Present*"], "request"),
            ("c0 compositor refresh(sequence: 1)", ["compositor", "refresh", "*"], "call"),
        ] {
            assert!(fitting.iter().all(|pattern| matches(pattern, line)), "{line}");
            assert!(!matches(other, line), "{line}");
        }
    }
}
