use rustc_hash::FxHashMap;

use crate::model::{Commit, Gone, Key, Surface};
use crate::protocol::Op;
use crate::record::Message;
use crate::rules::{Blame, Check, Context, Party, Rule, Severity};

pub static RULE: Rule = Rule {
    id: "foreign-commit",
    summary: "No other commit splits the driver's attach from the rest of its frame",
    detail: "Inside one present, the attach, the damage and the sync points belong to one commit. \
        A commit from another thread can land between them, and show a buffer with no damage or no \
        fence. The driver's own second, empty commit is fine.",
    source: "Vulkan specification, Window System Integration, \"Wayland Platform\"",
    advice: "Commit the surface only on the thread that presents, or hold one lock around both.",
    severity: Severity::Warn,
    watches: &[Op::WlSurfaceAttach, Op::WlSurfaceCommit],
    ..Rule::of::<ForeignCommit>()
};

#[derive(Default)]
struct ForeignCommit {
    /// For each surface, the last commit in a present that carried a part of the frame, and its sender.
    parts: FxHashMap<Key, (Part, Option<Party>)>,
    /// In a log: the attach on a driver's queue that each surface has pending, and its sender.
    attaches: FxHashMap<Key, (u64, Party)>,
}

#[derive(Clone, Copy)]
struct Part {
    present: u64,
    commit: u64,
    /// The attach, the damage and the two points; 0 for what it lacks.
    requests: [u64; 4],
}

impl Part {
    fn of(commit: &Commit) -> Option<Self> {
        let present = commit.present?.call;
        let attach = commit.attached().filter(|it| it.of_swapchain).map(|it| it.attached);
        let points = [commit.acquire, commit.release].map(|point| point.map(|it| it.seq));
        let requests = [attach, commit.damage, points[0], points[1]];
        let requests = requests.map(|seq| seq.filter(|&seq| seq > present).unwrap_or(0));
        (requests != [0; 4]).then_some(Self { present, commit: commit.seq, requests })
    }
}

impl Check for ForeignCommit {
    /// A log has no presents, but a driver that names its queue sends its whole frame there.
    fn message(&mut self, cx: &mut Context, message: &Message) {
        if cx.model.setup.is_some() {
            return cx.unsubscribe();
        }
        let (surface, driver) = (message.object, cx.sending_thread());
        let attach = self.attaches.remove(&surface.into());
        if message.op() == Op::WlSurfaceAttach {
            return self.attaches.extend(driver.map(|it| (surface.into(), (cx.record.seq, it))));
        }
        let sender = cx.record.sender.as_ref().filter(|sender| sender.queue.is_some());
        let Some(((attach, presenter), sender)) = attach.zip(sender) else { return };
        if driver.is_some() {
            return cx.pass();
        }
        let blame = Party { thread: sender.thread, ..Blame::App.into() };
        let text = format!("a commit split the frame that the driver was sending to {surface}");
        cx.warn(blame, text).with(presenter).cite([attach]);
    }

    fn committed(&mut self, cx: &mut Context, surface: &Surface) {
        let Some(part) = Part::of(&surface.committed) else { return };
        let earlier =
            self.parts.get(&surface.key()).cloned().filter(|(it, _)| it.present == part.present);
        // Each has something that the other lacks, so neither is a whole frame.
        let lacks = |one: Part, other: Part| {
            (0..4).any(|at| one.requests[at] == 0 && other.requests[at] != 0)
        };
        match earlier {
            Some((earlier, splitter)) if lacks(earlier, part) && lacks(part, earlier) => {
                let sole = cx.connection().is_some_and(|it| it.exclusive_call().is_some());
                let blame =
                    splitter.unwrap_or(if sole { Blame::Driver } else { Blame::App }.into());
                let presenter = cx.sending_thread().filter(|it| *it != blame);
                let text = format!(
                    "a commit split the frame that a present was sending to {}",
                    surface.object
                );
                let client = cx.record.client;
                let draft = cx.warn(blame, text).at(client, earlier.commit).with(presenter);
                draft.cite([part.present]).cite(earlier.requests).cite(part.requests);
            }
            _ if part.requests[0] != 0 => cx.pass(),
            _ => {}
        }
        self.parts.insert(surface.key(), (part, cx.sending_thread()));
    }

    fn forget(&mut self, gone: Gone) {
        if let Gone::Surface(key) = gone {
            self.parts.remove(&key);
            self.attaches.remove(&key);
        }
    }
}

#[cfg(test)]
mod tests {
    use wsitrace_channel::vulkan::PresentMode;

    use super::*;
    use crate::rules::testing::Story;

    #[test]
    fn only_a_commit_between_the_parts_of_a_frame_warns() {
        let (attach, damage) = ("3.attach(20, 0, 0) 3.commit()", "3.damage(0, 0, 1, 1) 3.commit()");
        let story = || Story::with_swapchain(PresentMode::FIFO);
        story().present(&format!("{attach} {damage}")).warns(RULE.id, "split");
        story().present(&format!("{damage} {attach}")).warns(RULE.id, "split");
        story().present(&format!("{damage} {} 3.commit() {damage}", Story::FRAME)).passes(RULE.id);
    }

    #[test]
    fn both_threads_are_named() {
        let mut story = Story::with_swapchain(PresentMode::FIFO);
        story
            .enter(Story::presenting(0))
            .by(Blame::Driver, "libvk.so", 1)
            .send("3.attach(20, 0, 0)");
        story.by(Blame::App, "libui.so", 2).send("3.commit()");
        story.by(Blame::Driver, "libvk.so", 1).send("3.damage(0, 0, 64, 64) 3.commit()");
        let found = story.warns(RULE.id, "split the frame");
        assert_eq!(found.party().to_string(), "the application (libui.so) on thread 2");
        assert_eq!(found.other.unwrap().to_string(), "the driver (libvk.so) on thread 1");
    }

    #[test]
    fn in_a_log_the_queues_and_threads_tell() {
        let log =
            "[1.000] TID#1 {Default Queue}  -> wl_compositor#5.create_surface(new id wl_surface#6)
            [1.001] TID#2 {mesa vk display queue}  -> wl_surface#6.attach(wl_buffer#9, 0, 0)
            [1.002] TID#1 {QUEUE}  -> wl_surface#6.commit()
            [1.003] TID#1 {QUEUE}  -> wl_surface#6.destroy()";
        let story = |queue| {
            let bytes = std::io::Cursor::new(log.replace("QUEUE", queue));
            let survey = crate::log::Survey::of(bytes.clone()).unwrap().unwrap();
            let mut story = Story::default();
            story.records.extend(survey.records(bytes).unwrap().map(Result::unwrap));
            story
        };
        let found = story("Default Queue").warns(RULE.id, "split the frame");
        assert_eq!(found.party().to_string(), "the application on thread 1");
        story("Default Queue").skips("app-objects");
        story("mesa vk display queue").passes(RULE.id);
        story("mesa vk display queue").fails("app-objects", "the driver destroyed wl_surface#6");
    }
}
