use rustc_hash::FxHashMap;

use crate::model::{Gone, Key, Size, Surface};
use crate::rules::{Blame, Check, Context, Rule, Severity};
use crate::text::size;

pub static RULE: Rule = Rule {
    id: "late-window-change",
    summary: "What belongs to a frame's new size is sent before that frame's present",
    detail: "A present commits at once. If the buffer scale, viewport, window geometry or ack that \
        goes with a new swapchain size comes only afterwards, one frame is shown at the wrong size. \
        A change goes with the next new size, and is fine, if that comes within three frames.",
    source: "Vulkan specification, Window System Integration, \"Wayland Platform\"",
    advice: "Ack, and set scale, viewport and geometry, just before the first present at the new size.",
    severity: Severity::Warn,
    ..Rule::of::<LateWindowChange>()
};

/// How many frames a swapchain may lag behind a thread that follows configures at once.
const FRAMES_IN_FLIGHT: u32 = 3;

#[derive(Default)]
struct LateWindowChange {
    frames: FxHashMap<Key, Frames>,
    /// Those of surfaces that have gone, to report at the next chance.
    left: Vec<Suspicion>,
}

/// A change that is late, unless a new size follows.
struct Suspicion {
    text: String,
    client: u32,
    seq: u64,
    cited: [u64; 2],
    frames_since: u32,
}

impl Suspicion {
    fn report(self, cx: &mut Context) {
        cx.warn(Blame::App, self.text)
            .instead_at(self.seq)
            .at(self.client, self.seq)
            .cite(self.cited);
    }
}

struct Frames {
    last: Frame,
    /// The frame before it, if that had another buffer size.
    before_resize: Option<Frame>,
    suspicion: Option<Suspicion>,
}

#[derive(Clone, Copy)]
struct Frame {
    present: u64,
    commit: u64,
    buffer: Size,
    scale: i32,
    destination: Option<Size>,
    surface: Size,
    geometry: Option<Size>,
    acked: Option<Size>,
}

impl Frame {
    fn of(surface: &Surface) -> Option<Self> {
        let commit = &surface.committed;
        Some(Self {
            present: commit.frame()?.call,
            commit: commit.seq,
            buffer: commit.attached()?.size?,
            scale: commit.mapping.scale.value,
            destination: commit.mapping.destination.value,
            surface: commit.size()?,
            geometry: commit.geometry.value.map(|geometry| geometry.size),
            acked: surface.xdg.as_ref().and_then(|xdg| Some(xdg.acked?.0.size)),
        })
    }

    fn window(self) -> Size {
        self.geometry.unwrap_or(self.surface)
    }
}

impl Check for LateWindowChange {
    fn committed(&mut self, cx: &mut Context, surface: &Surface) {
        let Some(next) = Frame::of(surface) else { return };
        self.left.drain(..).for_each(|suspicion| suspicion.report(cx));
        let first = Frames { last: next, before_resize: None, suspicion: None };
        let frames = self.frames.entry(surface.key()).or_insert(first);
        let resized = std::mem::replace(&mut frames.last, next);
        let is_new_size = next.buffer != resized.buffer;
        match frames.suspicion.take() {
            Some(_) if is_new_size => cx.pass(),
            Some(held) if held.frames_since + 1 < FRAMES_IN_FLIGHT => {
                frames.suspicion = Some(Suspicion { frames_since: held.frames_since + 1, ..held });
            }
            Some(held) => held.report(cx),
            None => {}
        }
        let Some(old) =
            std::mem::replace(&mut frames.before_resize, is_new_size.then_some(resized))
        else {
            return;
        };
        match late_change(surface, old, resized, next).filter(|_| !is_new_size) {
            Some((what, seq)) => {
                let text = format!(
                    "{what} for a {} frame on {} came after that frame's present",
                    size(resized.buffer),
                    surface.object
                );
                let (client, cited) = (cx.record.client, [resized.present, resized.commit]);
                frames.suspicion = Some(Suspicion { text, client, seq, cited, frames_since: 0 });
            }
            None => cx.pass(),
        }
    }

    fn forget(&mut self, gone: Gone) {
        if let Gone::Surface(key) = gone {
            self.left.extend(self.frames.remove(&key).and_then(|frames| frames.suspicion));
        }
    }

    fn finish(&mut self, cx: &mut Context) {
        self.left.extend(self.frames.values_mut().filter_map(|frames| frames.suspicion.take()));
        self.left.drain(..).for_each(|suspicion| suspicion.report(cx));
    }
}

/// What `next` changes that `resized` should have changed from `old`.
fn late_change(
    surface: &Surface,
    old: Frame,
    resized: Frame,
    next: Frame,
) -> Option<(&'static str, u64)> {
    let (commit, mapping) = (&surface.committed, &surface.committed.mapping);
    let acked = surface.xdg.as_ref().and_then(|xdg| xdg.acked);
    let is_intended = next.surface != resized.surface
        && (next.surface == old.surface
            || Some(next.window()) == next.acked
            || has_same_density(old, next));
    let margins = |frame: Frame| [0, 1].map(|axis| frame.surface[axis] - frame.window()[axis]);
    if is_intended && old.scale == resized.scale && next.scale != resized.scale {
        Some(("the buffer scale", mapping.scale.seq))
    } else if is_intended
        && old.destination == resized.destination
        && next.destination != resized.destination
    {
        Some(("the viewport", mapping.destination.seq))
    } else if old.geometry == resized.geometry
        && next.geometry != resized.geometry
        && margins(next) == margins(old)
        && margins(resized) != margins(old)
    {
        Some(("the window geometry", commit.geometry.seq))
    } else {
        let (configure, ack) = acked
            .filter(|(configure, ack)| configure.seq < resized.present && *ack > resized.commit)?;
        (configure.size == resized.window() && resized.acked != next.acked)
            .then_some(("the ack", ack))
    }
}

/// Whether two frames have as many pixels to a surface unit, give or take rounding.
fn has_same_density(one: Frame, other: Frame) -> bool {
    (0..2).all(|axis| {
        let expected =
            other.surface[axis] as f64 * one.buffer[axis] as f64 / one.surface[axis] as f64;
        (expected - other.buffer[axis] as f64).abs() <= 2.0
    })
}

#[cfg(test)]
mod tests {
    use wsitrace_channel::vulkan::PresentMode;

    use super::*;
    use crate::rules::testing::Story;

    const LARGE: &str = "3.attach(30, 0, 0) 3.damage(0, 0, 1, 1) 3.commit()";

    /// The window grows from 64 to 128, with `change` before or after the first large frame.
    fn grown(first: &str, change: &str, late: bool) -> Story {
        let mut story = Story::with_swapchain(PresentMode::FIFO);
        story
            .bind("wp_viewporter", 40)
            .send("40.get_viewport(41, 3)")
            .send(first)
            .present(Story::FRAME);
        story
            .configure(2, [128, 128], "")
            .swapchain(30, [128, 128], |info| info.extent = [128, 128]);
        let [before, after] = if late { ["", change] } else { [change, ""] };
        story.send(before).present(LARGE).send(after).present(LARGE);
        story
    }

    #[test]
    fn each_change_warns_only_when_it_is_late() {
        for (first, change, named) in [
            ("", "3.set_buffer_scale(2)", "the buffer scale"),
            ("41.set_destination(32, 32)", "41.set_destination(64, 64)", "the viewport"),
            (
                "6.set_window_geometry(2, 2, 60, 60)",
                "6.set_window_geometry(2, 2, 124, 124)",
                "the window geometry",
            ),
            ("", "6.ack_configure(2)", "the ack"),
        ] {
            grown(first, change, false).passes(RULE.id);
            grown(first, change, true).warns(RULE.id, named);
        }
    }

    /// As in Godot, whose event thread sets the viewport while the swapchain is still catching up.
    #[test]
    fn a_change_for_the_next_swapchain_passes() {
        let next_size_after = |frames| {
            let mut story = grown("41.set_destination(128, 128)", "", true);
            story
                .configure(3, [150, 150], "")
                .send("6.ack_configure(3) 41.set_destination(150, 150)");
            story.present(LARGE).swapchain(32, [150, 150], |_| {});
            let third = LARGE.replace("30", "32");
            story.present(&third);
            story
                .configure(4, [170, 170], "")
                .send("6.ack_configure(4) 41.set_destination(170, 170)");
            (0..frames).fold(&mut story, |story, _| story.present(&third));
            story.swapchain(34, [170, 170], |_| {}).present(&LARGE.replace("30", "34"));
            story
        };
        next_size_after(3).passes(RULE.id);
        next_size_after(4).warns(RULE.id, "the viewport for a 150×150 frame");
    }

    #[test]
    fn a_change_that_has_nothing_to_do_with_the_new_size_passes() {
        grown("", "41.set_destination(10, 300)", true).passes(RULE.id);
    }
}
