use std::collections::BTreeMap;

use wsitrace_channel::vulkan::Function;

use super::wayland_surface;
use crate::model::{Buffer, Connection, Gone, Key};
use crate::note::Note;
use crate::protocol::{Op, WL_BUFFER};
use crate::record::{Message, Object, ReturnRecord};
use crate::rules::findings::FindingId;
use crate::rules::{Blame, Check, Context, Rule, Severity};
use crate::text::count;

pub static RULE: Rule = Rule {
    id: "leaks",
    summary: "Buffers, callbacks and retired swapchains do not pile up or outlive their owner",
    detail: "It warns of a swapchain's buffers and the driver's per-surface objects that are left \
        when vkDestroySurfaceKHR returns, and when any of these pile up: 64 buffers of destroyed swapchains, 1,024 \
        buffers in all, 1,000 unanswered frame callbacks, or 16 retired swapchains. The finding gives the greatest size of the pile. Exiting without \
        destroying anything is fine.",
    source: "Vulkan specification, vkDestroySwapchainKHR and oldSwapchain",
    advice: "Destroy each object with its owner. Ask for a frame callback only when the last has come.",
    severity: Severity::Warn,
    watches: &[
        Op::WlSurfaceFrame,
        Op::WlShmPoolCreateBuffer,
        Op::ZwpLinuxBufferParamsV1CreateImmed,
        Op::ZwpLinuxBufferParamsV1Created,
    ],
    ..Rule::of::<Leaks>()
};

const MAX_ORPHANS: usize = 64;
const MAX_BUFFERS: usize = 1024;
const MAX_CALLBACKS: usize = 1000;
const MAX_RETIRED: usize = 16;

#[derive(Default)]
struct Leaks {
    /// Each with its finding, if that was kept, and the greatest size that it has had.
    piles: BTreeMap<Pile, (Option<FindingId>, usize)>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Pile {
    Buffers { client: u32 },
    Callbacks { surface: Key },
    Orphans { client: u32, process: u32 },
    Retired { process: u32 },
}

impl Check for Leaks {
    fn message(&mut self, cx: &mut Context, message: &Message) {
        let Some(connection) = cx.connection() else { return };
        if message.created().is_some_and(|object| object.interface == &WL_BUFFER) {
            let total = connection.buffers().len() + 1;
            if total >= MAX_BUFFERS {
                let text = format!("{total} buffers are alive on one connection");
                self.grow(
                    cx,
                    Pile::Buffers { client: cx.record.client },
                    total,
                    text,
                    |cx, text| {
                        cx.warn(cx.sender().unwrap_or_else(|| cx.maker(message.object)), text).id()
                    },
                );
            }
        } else if let Some(surface) = connection.surface(message.object)
            && let total @ MAX_CALLBACKS.. = surface.callbacks.len() + surface.further_callbacks + 1
        {
            let text = format!("{total} frame callbacks of {} are unanswered", surface.object);
            self.grow(cx, Pile::Callbacks { surface: surface.key() }, total, text, |cx, text| {
                let in_calls = surface.callbacks.iter().filter(|callback| callback.in_call).count();
                let oldest = surface.callbacks.front().map(|it| cx.maker(it.object));
                let blame = match in_calls > MAX_CALLBACKS / 2 {
                    true => Blame::Driver.into(),
                    false => oldest.unwrap_or_default(),
                };
                cx.warn(blame, text).cite(surface.callbacks.front().map(|it| it.object.birth)).id()
            });
        }
    }

    fn returned(&mut self, cx: &mut Context, end: &ReturnRecord) {
        match end.start.call.function {
            Function::CreateSwapchain(_) => self.retired_swapchains(cx, end),
            Function::DestroySwapchain { .. } if end.marked => {
                self.orphaned_buffers(cx, end.start.process, end.start.seq, MAX_BUFFERS)
            }
            Function::DestroySurface { surface } if end.marked => left_behind(cx, end, surface),
            _ => {}
        }
    }

    /// A large pile of orphans is counted in full only once, at its end.
    fn noted(&mut self, cx: &mut Context, note: &Note) {
        let Note::Disconnected { .. } = note else { return };
        let client = cx.record.client;
        let all =
            Pile::Orphans { client, process: 0 }..=Pile::Orphans { client, process: u32::MAX };
        for pile in Vec::from_iter(self.piles.range(all).map(|(pile, _)| *pile)) {
            if let Pile::Orphans { process, .. } = pile {
                self.orphaned_buffers(cx, process, 0, usize::MAX);
            }
        }
    }

    fn forget(&mut self, gone: Gone) {
        self.piles.retain(|pile, _| match *pile {
            Pile::Buffers { client } | Pile::Orphans { client, .. } => gone != Gone::Client(client),
            Pile::Callbacks { surface } => gone != Gone::Surface(surface),
            Pile::Retired { process } => gone != Gone::Process(process),
        });
    }
}

impl Leaks {
    /// Has `warn` report a new pile, or gives the finding of a known one its greater size.
    fn grow(
        &mut self,
        cx: &mut Context,
        pile: Pile,
        total: usize,
        text: String,
        warn: impl FnOnce(&mut Context, String) -> Option<FindingId>,
    ) {
        match self.piles.get_mut(&pile) {
            None => drop(self.piles.insert(pile, (warn(cx, text), total))),
            Some((Some(finding), greatest)) if total > *greatest => {
                *greatest = total;
                cx.findings.reopen(*finding).reword(text);
            }
            Some(_) => {}
        }
    }

    fn retired_swapchains(&mut self, cx: &mut Context, end: &ReturnRecord) {
        let process = end.start.process;
        let Some(known) = cx.model.process(process) else { return };
        let retired =
            known.swapchains.values().filter(|it| !it.destroyed).filter_map(|it| it.retired);
        if let total @ MAX_RETIRED.. = retired.clone().count() {
            let text = format!("{total} retired swapchains have not been destroyed");
            self.grow(cx, Pile::Retired { process }, total, text, |cx, text| {
                cx.warn(Blame::App, text).cite(retired.min()).cite([end.start.seq]).id()
            });
        }
    }

    /// Looks at up to `most` buffers, after the call with this `seq`.
    fn orphaned_buffers(&mut self, cx: &mut Context, process: u32, call: u64, most: usize) {
        let Some(connection) = cx.connection() else { return };
        let orphans = orphans(cx, connection, process, most);
        match orphans.len() {
            0 => cx.pass(),
            total @ MAX_ORPHANS.. => {
                let text = format!("{total} buffers of destroyed swapchains are alive");
                let pile = Pile::Orphans { client: cx.record.client, process };
                self.grow(cx, pile, total, text, |cx, text| {
                    cx.warn(Blame::Driver, text).cite([orphans[0].object.birth, call]).id()
                });
            }
            // The driver may be waiting for their release.
            _ => {}
        }
    }
}

/// The buffers of this process's destroyed swapchains, oldest first.
fn orphans<'a>(
    cx: &Context,
    connection: &'a Connection,
    process: u32,
    most: usize,
) -> Vec<&'a Buffer> {
    let Some(known) = cx.model.process(process) else { return Vec::new() };
    let is_orphan = |buffer: &&Buffer| {
        buffer.swapchain.as_ref().and_then(|it| it.created.as_ref()).is_some_and(|created| {
            let mut live = known.swapchains.values().filter(|it| !it.destroyed);
            let is_being_made = connection.calls.iter().any(|open| open.seq == created.seq);
            created.process == process
                && !is_being_made
                && live.all(|it| it.created.seq != created.seq)
        })
    };
    let mut orphans = Vec::from_iter(connection.buffers().take(most).filter(is_orphan));
    orphans.sort_by_key(|buffer| buffer.object.birth);
    orphans
}

fn left_behind(cx: &mut Context, end: &ReturnRecord, number: u32) {
    let process = end.start.process;
    let (Some(connection), Some(destroyed)) = (cx.connection(), wayland_surface(cx, end)) else {
        return;
    };
    // Looking at every buffer is worth its time only where there is a leak.
    let leaks = !orphans(cx, connection, process, MAX_BUFFERS).is_empty();
    let buffers = orphans(cx, connection, process, if leaks { usize::MAX } else { 0 })
        .into_iter()
        .filter(|buffer| {
            buffer
                .swapchain
                .as_ref()
                .and_then(|it| it.info())
                .is_some_and(|info| info.surface == number)
        });
    let mut left = Vec::<Object>::from_iter(buffers.map(|buffer| buffer.object));
    let mut others = cx.model.process(process).into_iter().flat_map(|it| it.surfaces.values());
    if let Some(surface) = cx.model.surface(destroyed.window)
        && others.all(|other| other.destroyed || other.window != destroyed.window)
        && cx.model.swapchains_on(surface).next().is_none()
    {
        left.extend(surface.extensions.iter().filter(|it| connection.origin(**it).is_some()));
    }
    let Some(first) = left.first() else { return cx.pass() };
    let all = count(left.len() as u64, "object");
    let text = format!("vkDestroySurfaceKHR left {all} of the driver's behind, such as {first}");
    cx.warn(Blame::Driver, text).cite([first.birth, end.start.seq]);
}

#[cfg(test)]
mod tests {
    use wsitrace_channel::vulkan::PresentMode;

    use super::*;
    use crate::rules::testing::Story;

    fn story() -> Story {
        Story::with_swapchain(PresentMode::FIFO)
    }

    #[test]
    fn buffers_may_outlive_their_swapchain_but_not_its_surface() {
        story().destroy_swapchain("20.destroy()").destroy_surface("21.destroy()").passes(RULE.id);
        story()
            .destroy_swapchain("20.destroy()")
            .destroy_surface("")
            .warns(RULE.id, "wl_buffer#21");
    }

    #[test]
    fn piles_are_named_with_their_totals() {
        let mut retired = story();
        (0..40).for_each(|turn| _ = retired.swapchain(30 + 2 * turn, [64, 64], |_| {}));
        retired.warns(RULE.id, "40 retired swapchains");

        let mut orphans = story();
        (0..600).for_each(|turn| {
            _ = orphans.destroy_swapchain("").swapchain(30 + 2 * turn, [64, 64], |_| {})
        });
        orphans.note(Note::Disconnected { by: crate::note::Closer::Client });
        orphans.warns(RULE.id, "1200 buffers of destroyed swapchains");

        let mut callbacks = story();
        (30..5030).for_each(|id| _ = callbacks.send(&format!("3.frame({id})")));
        callbacks.warns(RULE.id, "5000 frame callbacks");

        let mut buffers = story();
        (30..1060).for_each(|id| _ = buffers.buffer(id, [1, 1]));
        buffers.warns(RULE.id, "1032 buffers");
    }

    #[test]
    fn a_callback_whose_id_was_given_back_has_been_answered() {
        let mut story = story();
        (0..1000).for_each(|_| _ = story.send("3.frame(30)").receive("1.delete_id(30)"));
        story.skips(RULE.id);
    }
}
