use wsitrace_channel::vulkan::Function;

use super::wayland_surface;
use crate::model::{Buffer, Connection};
use crate::protocol::{Op, WL_BUFFER};
use crate::record::{Message, Object, ReturnRecord};
use crate::rules::{Blame, Check, Context, Rule, Severity};
use crate::text::count;

pub static RULE: Rule = Rule {
    id: "leaks",
    summary: "Buffers, callbacks and retired swapchains do not pile up or outlive their owner",
    detail: "It warns of a swapchain's buffers and the driver's per-surface objects that are left \
        when vkDestroySurfaceKHR returns, and when any of these pile up: 64 buffers of destroyed swapchains, 1,024 \
        buffers in all, 1,000 unanswered frame callbacks, or 16 retired swapchains. Exiting without \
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
struct Leaks;

impl Check for Leaks {
    fn message(&mut self, cx: &mut Context, message: &Message) {
        let Some(connection) = cx.connection() else { return };
        // Without marks, the driver's objects look like the application's.
        let others = if cx.model.setup.is_some() { Blame::App } else { Blame::Unknown };
        if message.created().is_some_and(|object| object.interface == &WL_BUFFER) {
            if connection.buffers().len() + 1 == MAX_BUFFERS {
                let blame = connection.origin(message.object).map_or(others, |_| Blame::Driver);
                cx.warn(blame, format!("{MAX_BUFFERS} buffers are alive on one connection"));
            }
        } else if let Some(surface) = connection.surface(message.object)
            && surface.callbacks.len() + 1 == MAX_CALLBACKS
        {
            let in_calls = surface.callbacks.iter().filter(|callback| callback.in_call).count();
            let blame = if in_calls > MAX_CALLBACKS / 2 { Blame::Driver } else { others };
            let text =
                format!("{MAX_CALLBACKS} frame callbacks of {} are unanswered", surface.object);
            cx.warn(blame, text).cite(surface.callbacks.front().map(|it| it.object.birth));
        }
    }

    fn returned(&mut self, cx: &mut Context, end: &ReturnRecord) {
        match end.start.call.function {
            Function::CreateSwapchain(_) => retired_swapchains(cx, end),
            Function::DestroySwapchain { .. } if end.marked => orphaned_buffers(cx, end),
            Function::DestroySurface { surface } if end.marked => left_behind(cx, end, surface),
            _ => {}
        }
    }
}

fn retired_swapchains(cx: &mut Context, end: &ReturnRecord) {
    let Some(process) = cx.model.process(end.start.process) else { return };
    let retired =
        process.swapchains.values().filter(|it| !it.destroyed).filter_map(|it| it.retired);
    if retired.clone().take(MAX_RETIRED + 1).count() == MAX_RETIRED {
        let text = format!("{MAX_RETIRED} retired swapchains have not been destroyed");
        cx.warn(Blame::App, text).cite(retired.min()).cite([end.start.seq]);
    }
}

/// The buffers of this process's destroyed swapchains, oldest first.
fn orphans<'a>(cx: &Context, connection: &'a Connection, process: u32) -> Vec<&'a Buffer> {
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
    // A larger pile has been reported already.
    let mut orphans = Vec::from_iter(connection.buffers().take(MAX_BUFFERS).filter(is_orphan));
    orphans.sort_by_key(|buffer| buffer.object.birth);
    orphans
}

fn orphaned_buffers(cx: &mut Context, end: &ReturnRecord) {
    let Some(connection) = cx.connection() else { return };
    match orphans(cx, connection, end.start.process)[..] {
        [] => cx.pass(),
        [oldest, ref rest @ ..] if rest.len() + 1 >= MAX_ORPHANS => {
            let text = format!("{MAX_ORPHANS} or more buffers of destroyed swapchains are alive");
            cx.warn(Blame::Driver, text).cite([oldest.object.birth, end.start.seq]);
        }
        // The driver may be waiting for their release.
        _ => {}
    }
}

fn left_behind(cx: &mut Context, end: &ReturnRecord, number: u32) {
    let process = end.start.process;
    let (Some(connection), Some(destroyed)) = (cx.connection(), wayland_surface(cx, end)) else {
        return;
    };
    let buffers = orphans(cx, connection, process).into_iter().filter(|buffer| {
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
    fn piles_are_named() {
        let mut retired = story();
        (0..16).for_each(|turn| _ = retired.swapchain(30 + 2 * turn, [64, 64], |_| {}));
        retired.warns(RULE.id, "16 retired swapchains");

        let mut orphans = story();
        (0..32).for_each(|turn| {
            _ = orphans.destroy_swapchain("").swapchain(30 + 2 * turn, [64, 64], |_| {})
        });
        orphans.warns(RULE.id, "buffers of destroyed swapchains");

        let mut callbacks = story();
        (30..1030).for_each(|id| _ = callbacks.send(&format!("3.frame({id})")));
        callbacks.warns(RULE.id, "1000 frame callbacks");

        let mut buffers = story();
        (30..1060).for_each(|id| _ = buffers.buffer(id, [1, 1]));
        buffers.warns(RULE.id, "1024 buffers");
    }

    #[test]
    fn a_callback_whose_id_was_given_back_has_been_answered() {
        let mut story = story();
        (0..1000).for_each(|_| _ = story.send("3.frame(30)").receive("1.delete_id(30)"));
        story.skips(RULE.id);
    }
}
