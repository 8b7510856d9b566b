use rustc_hash::FxHashMap;

use super::blame_for_misfit;
use crate::model::{Commit, Gone, Key, Knowledge, Surface};
use crate::protocol::{Op, WP_VIEWPORT};
use crate::record::Message;
use crate::rules::{Check, Context, Needs, Party, Rule};

pub static RULE: Rule = Rule {
    id: "viewport-source",
    summary: "The viewport's source lies inside the buffer",
    detail: "It is judged when state is applied, after transform and scale, and not for a null \
        buffer. With no destination, the source's width and height are whole numbers. The state of \
        a synchronized subsurface is applied with its parent's.",
    source: "viewporter.xml, wp_viewport",
    advice: "Set the source together with the buffer that it fits, or leave it unset: a destination \
        alone scales the whole buffer.",
    needs: Needs::Messages,
    watches: &[Op::WlSubsurfaceDestroy],
    ..Rule::of::<ViewportSource>()
};

/// The faults in cached state, by surface.
#[derive(Default)]
struct ViewportSource(FxHashMap<Key, Cached>);

struct Cached {
    /// The surface whose commit moves it on.
    waits_for: Key,
    blame: Party,
    message: String,
    cited: [u64; 5],
}

impl Check for ViewportSource {
    /// The parent will never apply what this surface has cached.
    fn message(&mut self, cx: &mut Context, message: &Message) {
        if let Some(surface) = cx.surface_of(message) {
            self.0.remove(&surface.key());
        }
    }

    fn committed(&mut self, cx: &mut Context, surface: &Surface) {
        let commit = &surface.committed;
        if commit.mapping.source.value.is_none() && self.0.is_empty() {
            return;
        }
        self.0.remove(&surface.key());
        if commit.mapping.source.value.is_some() && surface.knowledge >= Knowledge::State {
            match fault(commit) {
                Some(why) => {
                    let content =
                        commit.content.map_or([0; 2], |it| [it.buffer.birth, it.attached]);
                    let cited = [
                        content[0],
                        content[1],
                        commit.mapping.scale.seq,
                        commit.mapping.source.seq,
                        commit.seq,
                    ];
                    let message = format!("the viewport's source on {} {why}", surface.object);
                    let blame = match surface.extension(&WP_VIEWPORT).map(|it| cx.maker(it)) {
                        Some(maker) if maker.blame.is_implementation() => maker,
                        _ => blame_for_misfit(cx, surface),
                    };
                    let waits_for = surface.key();
                    self.0.insert(waits_for, Cached { waits_for, blame, message, cited });
                }
                None if commit.content.is_some_and(|content| content.size.is_none()) => {}
                None => cx.pass(),
            }
        }
        let is_cached =
            cx.connection().is_some_and(|connection| connection.is_synchronized(surface));
        let parent = surface.subsurface.filter(|_| is_cached).map(|it| Key::from(it.parent));
        let mut applied = Vec::from_iter(self.0.extract_if(|_, cached| {
            let reached = cached.waits_for == surface.key();
            cached.waits_for = parent.filter(|_| reached).unwrap_or(cached.waits_for);
            reached && parent.is_none()
        }));
        applied.sort_by_key(|(key, _)| *key);
        for (_, cached) in applied {
            cx.fail(cached.blame, cached.message).cite(cached.cited);
        }
    }

    fn forget(&mut self, gone: Gone) {
        if let Gone::Surface(key) = gone {
            self.0.remove(&key);
        }
    }
}

fn fault(commit: &Commit) -> Option<String> {
    let (mapping, source) = (&commit.mapping, commit.mapping.source.value?);
    let real =
        |pair: [i64; 2], unit: i64| crate::text::size(pair.map(|it| it as f64 / unit as f64));
    if mapping.destination.value.is_none() && source.size.iter().any(|side| side % 256 != 0) {
        return Some(format!(
            "is {}, and with no destination must be whole numbers",
            real(source.size, 256)
        ));
    }
    let (buffer, scale) = (mapping.upright(commit.content?.size?), i64::from(mapping.scale.value));
    let outside = (0..2).any(|axis| source.end()[axis].saturating_mul(scale) > buffer[axis] * 256);
    outside.then(|| {
        format!(
            "reaches to {}, beyond the buffer's {}",
            real(source.end(), 256),
            real(buffer, scale)
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::Blame;
    use crate::rules::testing::Story;

    fn cropped(requests: &str) -> Story {
        let mut story = Story::with_window();
        story.bind("wp_viewporter", 40).buffer(30, [100, 50]);
        story.send("40.get_viewport(41, 3) 3.attach(30, 0, 0)").send(requests).send("3.commit()");
        story
    }

    #[test]
    fn the_buffer_is_measured_after_transform_and_scale() {
        cropped("41.set_source(0.5, 0, 99.5, 50) 41.set_destination(1, 1)").passes(RULE.id);
        cropped("41.set_source(1, 0, 100, 50)")
            .fails(RULE.id, "reaches to 101×50, beyond the buffer's 100×50");
        cropped("41.set_source(0, 0, 51, 25) 3.set_buffer_scale(2)").fails(RULE.id, "50×25");
        cropped("41.set_source(0, 0, 50, 100) 3.set_buffer_transform(1)").passes(RULE.id);
        cropped("41.set_source(0, 0, 900, 900) 3.attach(0, 0, 0)").passes(RULE.id);
        cropped("41.set_source(0, 0, 9.5, 9)").fails(RULE.id, "whole numbers");
    }

    #[test]
    fn cached_state_counts_only_when_the_parent_commits() {
        let cached = || {
            let mut story = cropped("");
            story
                .bind("wl_subcompositor", 50)
                .send("4.create_surface(51) 50.get_subsurface(52, 51, 3)");
            story.send("40.get_viewport(53, 51) 53.set_source(0, 0, 200, 9) 51.attach(30, 0, 0) 51.commit()");
            story
        };
        cached().send("53.set_source(0, 0, 9, 9) 51.commit() 3.commit()").passes(RULE.id);
        cached().send("3.commit()").fails(RULE.id, "wl_surface#51");
        cached().send("52.destroy() 3.commit()").skips(RULE.id);
    }

    #[test]
    fn a_buffer_of_unknown_size_is_no_pass() {
        cropped("41.set_source(0, 0, 900, 900) 3.attach(77, 0, 0)").skips(RULE.id);
    }

    #[test]
    fn the_drivers_own_viewport_is_its_fault() {
        let mut story = Story::with_surface();
        story.swapchain(20, [64, 64], |_| {}).present(&format!(
            "10.bind(1, \"wp_viewporter\", 1, 40) 40.get_viewport(41, 3) \
             41.set_source(0, 0, 65, 64) {}",
            Story::FRAME
        ));
        assert_eq!(story.fails(RULE.id, "reaches to 65×64").blame, Blame::Driver);
    }
}
