use super::{WAYLAND_PLATFORM, binds_to_present};
use crate::model::Surface;
use crate::protocol::Op;
use crate::record::Message;
use crate::rules::{Blame, Check, Context, Party, Rule, Spec};

pub static RULE: Rule = Rule {
    id: "commit-outside-present",
    summary: "The driver attaches, damages and commits only during a present",
    detail: "It fails when a swapchain's buffer is attached, or its attach is committed, outside a \
        present to that surface, and when the driver or a layer sends any of the three there. A \
        layer above wsitrace's may be inside the application's present all the same, so once \
        frames have begun its requests are warnings. Where the sender is not known, a request \
        inside another Vulkan call fails if no other thread can have sent it; any other commit \
        there is a warning, with the blame unknown. Under --spec 2019 it binds only MAILBOX and \
        IMMEDIATE.",
    source: WAYLAND_PLATFORM,
    advice: "A commit applies whatever the application has left pending, so the driver may send \
        one only while the application expects it.",
    since: Spec::Of2019,
    watches: &[
        Op::WlSurfaceAttach,
        Op::WlSurfaceDamage,
        Op::WlSurfaceDamageBuffer,
        Op::WlSurfaceCommit,
    ],
    ..Rule::of::<CommitOutsidePresent>()
};

#[derive(Default)]
struct CommitOutsidePresent;

impl Check for CommitOutsidePresent {
    fn message(&mut self, cx: &mut Context, message: &Message) {
        let Some(connection) = cx.connection() else { return };
        let Some(surface) = connection.surface(message.object) else { return };
        if surface.vulkan_process.is_none() || !is_bound(cx, surface) {
            return;
        }
        let (object, is_commit) = (surface.object, message.op() == Op::WlSurfaceCommit);
        if !surface.presents.is_empty() {
            if is_commit && surface.pending.attached().is_some() {
                cx.pass();
            }
            return;
        }
        let call = cx.enclosing_call();
        let (word, place) =
            call.map_or(("outside", "any Vulkan call"), |it| ("in", it.call.function.name()));
        let call = call.map(|call| call.seq);
        let buffer = message.object_arg(0).and_then(|buffer| connection.buffer(buffer));
        let completed = surface.pending.attach.filter(|attach| {
            is_commit && attach.content.is_some_and(|content| content.of_swapchain)
        });
        if buffer.is_some_and(|buffer| buffer.swapchain.is_some()) {
            let text = format!("a swapchain's buffer was attached to {object} {word} {place}");
            cx.fail(cx.implementation().unwrap_or(Blame::Driver.into()), text).cite(call);
        } else if let Some(attach) = completed {
            // An attach outside a present has been reported already.
            if let Some(present) = attach.present {
                let text = format!(
                    "the attach that a present left on {object} was committed {word} {place}"
                );
                cx.fail(Blame::Driver, text).cite([present.call, attach.seq]).cite(call);
            }
        } else if let Some(party) = cx.implementation().filter(|it| is_vulkan(cx, surface, it)) {
            let request = message.spec.name;
            if party.blame == Blame::Layer && call.is_none() && has_begun(cx, surface) {
                let text = format!("a layer sent {object}.{request} outside the driver's present");
                cx.warn(party, text);
            } else {
                let sender = Party::from(party.blame);
                cx.fail(party, format!("{sender} sent {object}.{request} {word} {place}"))
                    .cite(call);
            }
        } else if is_commit && call.is_some() && cx.sender().is_none() {
            let text = format!(
                "{object} was committed {word} {place}, by the driver or by another thread"
            );
            cx.warn(Blame::Unknown, text).cite(call);
        }
    }
}

/// EGL may draw to a surface that Vulkan has had, or that it has itself given to Vulkan.
fn is_vulkan(cx: &Context, surface: &Surface, sender: &Party) -> bool {
    let process = surface.vulkan_process.and_then(|process| cx.model.process(process));
    let maker = cx.connection().and_then(|it| it.sent_by(surface.object));
    match sender.blame {
        Blame::Layer => maker.is_none_or(|maker| maker.library != sender.library),
        _ => cx.enclosing_call().is_some() || process.is_some_and(|it| it.driver == sender.library),
    }
}

fn has_begun(cx: &Context, surface: &Surface) -> bool {
    let mut swapchains = cx.model.swapchains_on(surface);
    swapchains.any(|(_, it)| {
        it.acquired != Some(0)
            || surface.committed.seq > it.created.seq && surface.committed.content.is_some()
    })
}

fn is_bound(cx: &Context, surface: &Surface) -> bool {
    let mut swapchains = cx.model.swapchains_on(surface).peekable();
    cx.spec == Spec::Current
        || swapchains.peek().is_some()
            && swapchains.all(|(_, it)| binds_to_present(cx.spec, it.mode))
}

#[cfg(test)]
mod tests {
    use wsitrace_channel::Observation;
    use wsitrace_channel::vulkan::PresentMode;

    use super::*;
    use crate::note::Note;
    use crate::rules::Spec;
    use crate::rules::testing::Story;

    const ID: &str = "commit-outside-present";

    fn story() -> Story {
        let mut story = Story::with_swapchain(PresentMode::FIFO);
        story.present(Story::FRAME);
        story
    }

    #[test]
    fn the_applications_own_buffers_and_commits_pass() {
        story()
            .send("3.commit()")
            .buffer(30, [64, 64])
            .send("3.attach(30, 0, 0) 3.commit()")
            .passes(ID);
    }

    #[test]
    fn a_swapchains_buffer_gives_the_driver_away() {
        story().send(Story::FRAME).fails(ID, "attached to wl_surface#3 outside any Vulkan call");
        story().acquire("3.attach(21, 0, 0)").fails(ID, "in vkAcquireNextImageKHR");
        story().present("3.attach(21, 0, 0)").send("3.commit()").fails(ID, "was committed outside");
        story().send(Story::FRAME).under(Spec::Of2019).skips(ID);
    }

    #[test]
    fn a_bare_commit_fails_only_if_nobody_else_can_have_sent_it() {
        story().acquire("3.commit()").warns(ID, "or by another thread");
        let sole = Note::Observed(Observation::SoleSender);
        story().note(sole).acquire("3.commit()").fails(ID, "the driver sent wl_surface#3.commit");
    }

    #[test]
    fn a_commit_in_another_call_is_its_sender_s() {
        let sent_by = |party, library, thread| {
            let mut story = Story::with_swapchain(PresentMode::FIFO);
            story.on_driver("libvulkan_x.so").by(party, library, thread).acquire("3.commit()");
            story
        };
        sent_by(Blame::App, "game", 2).skips(RULE.id);
        sent_by(Blame::Driver, "libEGL_mesa.so.0", 2).skips(RULE.id);
        sent_by(Blame::Driver, "libvulkan_x.so", 2).fails(RULE.id, "outside any Vulkan call");
        let below =
            sent_by(Blame::Layer, "libhud.so", 1).fails(RULE.id, "in vkAcquireNextImageKHR");
        assert_eq!(below.party().to_string(), "a layer (libhud.so)");
    }

    #[test]
    fn a_layer_above_ours_may_be_inside_the_present() {
        let mut story = Story::with_swapchain(PresentMode::FIFO);
        story.acquire("").by(Blame::Layer, "libhud.so", 1).send("3.commit()");
        story.warns(RULE.id, "outside the driver's present");
    }
}
