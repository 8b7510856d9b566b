use rustc_hash::FxHashMap;

use super::blame_for_misfit;
use crate::model::{Configure, Gone, Key, Set, Size, Surface};
use crate::note::{Note, XWAYLAND};
use crate::rules::{Check, Context, Needs, Rule};
use crate::text::size;

pub static RULE: Rule = Rule {
    id: "configure-size",
    summary: "A maximized, fullscreen or resizing window obeys the size that it acked",
    detail: "At a commit with content, the effective window geometry is compared with each non-zero \
        side of the last acked configure. It must be equal when maximized, and no larger when \
        fullscreen or resizing. A floating window may take any size. A log does not show these \
        states, so there the rule is not exercised.",
    source: "xdg-shell.xml, xdg_toplevel.state",
    advice: "Ack a configure only when the next commit or present has the size that it asks for.",
    needs: Needs::Arrays,
    ..Rule::of::<ConfigureSize>()
};

#[derive(Default)]
struct ConfigureSize {
    /// For each surface, what its last `set_window_geometry` came to when it was first applied.
    first: FxHashMap<Key, Set<Size>>,
    xwayland: Option<u32>,
}

impl Check for ConfigureSize {
    fn noted(&mut self, cx: &mut Context, note: &Note) {
        if matches!(note, Note::Connected { program, .. } if program == XWAYLAND) {
            self.xwayland = Some(cx.record.client);
        }
    }

    fn committed(&mut self, cx: &mut Context, surface: &Surface) {
        let (Some(xdg), Some(connection)) = (&surface.xdg, cx.connection()) else { return };
        let geometry = || connection.window_geometry(surface).map(|it| it.size);
        let first = self.first_applied(surface, geometry);
        let Some((configure, ack)) = xdg.acked else { return };
        let (state, is_exact) = if configure.has(Configure::FULLSCREEN) {
            ("fullscreen at no more than", false)
        } else if configure.has(Configure::MAXIMIZED) {
            ("maximized at", true)
        } else if configure.has(Configure::RESIZING) {
            ("being resized to no more than", false)
        } else {
            return;
        };
        let Some(now) = geometry().filter(|_| configure.size != [0, 0]) else { return };
        let obeys = |window: Size| {
            let mut sides = window.into_iter().zip(configure.size).filter(|(_, asked)| *asked > 0);
            sides.all(|(has, asked)| if is_exact { has == asked } else { has <= asked })
        };
        if obeys(now) || first.is_some_and(obeys) {
            return cx.pass();
        }
        let text = format!(
            "the window on {} is {}, but it is {state} {}",
            surface.object,
            size(now),
            size(configure.size)
        );
        let (commit, blame) = (&surface.committed, blame_for_misfit(cx, surface));
        let attached = commit.content.map_or(0, |content| content.attached);
        let finding = match self.xwayland == Some(cx.record.client) {
            true => cx.warn(blame, format!("in Xwayland, {text}")),
            false => cx.fail(blame, text),
        };
        finding.cite([configure.toplevel_seq, ack, attached, commit.geometry.seq]);
    }

    fn forget(&mut self, gone: Gone) {
        if let Gone::Surface(key) = gone {
            self.first.remove(&key);
        }
    }
}

impl ConfigureSize {
    /// xdg-shell cuts a geometry down to the surface only once. A client that sets it ahead of its
    /// buffer counts on that being done again, so either size is accepted.
    fn first_applied(&mut self, surface: &Surface, now: impl Fn() -> Option<Size>) -> Option<Size> {
        let asked = surface.committed.geometry;
        let seq = asked.value.map(|_| asked.seq)?;
        let first = self.first.entry(surface.key()).or_default();
        if first.seq != seq {
            *first = Set { value: now()?, seq };
        }
        Some(first.value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::testing::Story;

    /// A 64×64 buffer, committed after `requests`.
    fn shown(size: [u32; 2], states: &str, requests: &str) -> Story {
        let mut story = Story::with_window();
        story.buffer(30, [64, 64]).bind("wl_subcompositor", 50).configure(2, size, states);
        story.send("6.ack_configure(2) 3.attach(30, 0, 0)").send(requests).send("3.commit()");
        story
    }

    #[test]
    fn each_state_has_its_own_bound() {
        shown([64, 0], "1", "").passes(RULE.id);
        shown([65, 64], "1 4", "").fails(RULE.id, "is 64×64, but it is maximized at 65×64");
        shown([65, 64], "1 2", "").passes(RULE.id);
        shown([63, 64], "2", "").fails(RULE.id, "fullscreen");
        shown([63, 64], "3", "").fails(RULE.id, "being resized");
        shown([9, 9], "4", "").skips(RULE.id);
        shown([0, 0], "2", "").skips(RULE.id);
    }

    #[test]
    fn xwaylands_fault_does_not_fail_the_program_that_it_serves() {
        let mut story = shown([65, 64], "4", "");
        story.note(Note::Connected { pid: 1, program: "Xwayland".into() });
        story.configure(3, [65, 64], "1").send("6.ack_configure(3) 3.commit()");
        story.warns(RULE.id, "in Xwayland, the window");
    }

    #[test]
    fn the_geometry_is_cut_to_the_surface_and_its_subsurfaces() {
        let title_bar = "4.create_surface(51) 50.get_subsurface(52, 51, 3) 52.set_position(0, -10) \
            51.attach(30, 0, 0) 51.commit()";
        shown([60, 60], "1", "6.set_window_geometry(2, 2, 60, 60)").passes(RULE.id);
        shown([99, 99], "1", "6.set_window_geometry(0, 0, 99, 99)").fails(RULE.id, "is 64×64");
        shown([64, 74], "1", title_bar).passes(RULE.id);
    }

    #[test]
    fn a_smaller_buffer_changes_the_geometry_only_when_that_is_set_again() {
        let geometry = "6.set_window_geometry(0, 0, 64, 64)";
        let mut story = shown([64, 64], "1", geometry);
        story.send("3.set_buffer_scale(2) 3.commit()").passes(RULE.id);
        story.send(geometry).send("3.commit()").fails(RULE.id, "is 32×32");
    }
}
