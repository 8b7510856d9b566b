use crate::model::{Configure, Surface};
use crate::rules::{Blame, Check, Context, Needs, Rule};
use crate::text::size;

pub static RULE: Rule = Rule {
    id: "configure-size",
    summary: "A maximized, fullscreen or resizing window obeys the size that it acked",
    detail: "At a commit with content, the effective window geometry is compared with each non-zero \
        side of the last acked configure. Maximized, it is equal. Fullscreen or resizing, it is no \
        larger. A floating window may take any size.",
    source: "xdg-shell.xml, xdg_toplevel.state",
    advice: "Ack a configure only when the next commit or present has the size that it asks for.",
    needs: Needs::Arrays,
    ..Rule::of::<ConfigureSize>()
};

#[derive(Default)]
struct ConfigureSize;

impl Check for ConfigureSize {
    fn committed(&mut self, cx: &mut Context, surface: &Surface) {
        let Some((configure, ack)) = surface.xdg.as_ref().and_then(|xdg| xdg.acked) else { return };
        let (state, is_exact) = if configure.has(Configure::FULLSCREEN) {
            ("fullscreen at no more than", false)
        } else if configure.has(Configure::MAXIMIZED) {
            ("maximized at", true)
        } else if configure.has(Configure::RESIZING) {
            ("being resized to no more than", false)
        } else {
            return;
        };
        let Some(geometry) = cx.connection().and_then(|it| it.window_geometry(surface)) else {
            return;
        };
        let mut sides =
            geometry.size.into_iter().zip(configure.size).filter(|(_, asked)| *asked > 0);
        let disobeys = sides.any(|(has, asked)| has > asked || is_exact && has < asked);
        let fault = disobeys.then(|| {
            format!(
                "the window on {} is {}, but it is {state} {}",
                surface.object,
                size(geometry.size),
                size(configure.size)
            )
        });
        let commit = &surface.committed;
        let attached = commit.content.map_or(0, |content| content.attached);
        cx.judge(Blame::App, fault, [configure.toplevel_seq, ack, attached, commit.geometry.seq]);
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
    }

    #[test]
    fn the_geometry_is_cut_to_the_surface_and_its_subsurfaces() {
        let title_bar = "4.create_surface(51) 50.get_subsurface(52, 51, 3) 52.set_position(0, -10) \
            51.attach(30, 0, 0) 51.commit()";
        shown([60, 60], "1", "6.set_window_geometry(2, 2, 60, 60)").passes(RULE.id);
        shown([99, 99], "1", "6.set_window_geometry(0, 0, 99, 99)").fails(RULE.id, "is 64×64");
        shown([64, 74], "1", title_bar).passes(RULE.id);
    }
}
