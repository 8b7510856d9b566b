//! Follows each committed buffer from its acquire to the screen and its release.

use std::collections::{BTreeMap, VecDeque};

use rustc_hash::FxHashMap;
use wsitrace_channel::vulkan::{Function, Output, PresentMode};

use crate::model::{Gone, Key, Model, Size, Surface, Swap};
use crate::note::Note;
use crate::protocol::Op;
use crate::record::{Body, Message, Object, Record};

/// How many frames of one surface may wait for their end. Then the oldest is given up on.
const MAX_OPEN: usize = 256;

/// A record on a frame's path, and when it happened.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Stop {
    pub seq: u64,
    pub t_ns: u64,
}

/// A commit that attaches a buffer.
#[derive(Debug, Clone)]
pub struct Frame {
    pub client: u32,
    pub surface: Object,
    /// From 1, on its surface.
    pub number: u64,
    pub size: Option<Size>,
    pub mode: Option<PresentMode>,
    /// The return of the acquire, and the start of the present or the swap.
    pub acquired: Option<Stop>,
    pub presented: Option<Stop>,
    pub committed: Stop,
    pub applied: Option<Stop>,
    pub shown: Option<Stop>,
    pub discarded: Option<Stop>,
    pub released: Option<Stop>,
    /// When its buffer was released, attached again or destroyed, or else when we lost sight of it.
    pub ended_ns: Option<u64>,
    /// The time since the surface's frame before.
    pub interval_ns: Option<u64>,
    buffer: Object,
    /// The trace can say whether it was shown.
    awaits_fate: bool,
}

#[derive(Default)]
struct Track {
    open: VecDeque<Frame>,
    frames: u64,
    last_ns: Option<u64>,
    /// The `seq` of the last request for presentation feedback, and of the last commit.
    feedback: u64,
    commit: u64,
}

#[derive(Default)]
pub struct Frames {
    model: Model,
    tracks: BTreeMap<Key, Track>,
    /// The surface that a buffer is attached to.
    buffers: FxHashMap<Key, Key>,
    /// The surface that a presentation feedback is about, by client and id: a log may not show the
    /// answer, and then the id's next use takes its place.
    feedbacks: FxHashMap<(u32, u32), Key>,
    /// By process, swapchain and image.
    acquired: FxHashMap<(u32, u32, u32), Stop>,
    /// When the kernel says that the last refresh took place.
    flip_ns: Option<u64>,
    now_ns: u64,
}

impl Frames {
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// Gives `done` the frames that this record completes, each surface's in their order.
    pub fn feed(&mut self, record: &Record, done: &mut impl FnMut(Frame)) {
        self.model.apply(record);
        if self.model.in_prologue {
            return;
        }
        let here = Stop { seq: record.seq, t_ns: record.t_ns };
        self.now_ns = here.t_ns;
        let changed = match &record.body {
            Body::Message(message) => self.message(record.client, here, message),
            Body::Note(note) => self.note(record.client, here, note),
            Body::Return(end) => {
                if let (Function::Acquire { swapchain, .. }, Output::Image(image)) =
                    (&end.start.call.function, &end.end.output)
                {
                    let stop = Stop { t_ns: self.model.t_ns(end.end.at_ns), ..here };
                    self.acquired.insert((end.start.process, *swapchain, *image), stop);
                }
                None
            }
            Body::Call(_) | Body::Raw(_) => None,
        };
        if let Some(Track { open, .. }) = changed.and_then(|key| self.tracks.get_mut(&key)) {
            while open.len() > MAX_OPEN || open.front().is_some_and(Frame::is_complete) {
                let Some(frame) = open.pop_front() else { break };
                done(give_up_buffer(&mut self.buffers, frame).ended(here.t_ns));
            }
        }
        self.forget(here, done);
    }

    pub fn finish(self, done: &mut impl FnMut(Frame)) {
        let open = self.tracks.into_values().flat_map(|track| track.open);
        open.for_each(|frame| done(frame.ended(self.now_ns)));
    }

    /// Gives the surface whose frames have changed.
    fn message(&mut self, client: u32, here: Stop, message: &Message) -> Option<Key> {
        match message.op() {
            Op::WlSurfaceCommit => self.commit(client, message.object, here),
            // With explicit sync, only our own compositor's event says that the buffer is free.
            Op::WlBufferRelease
                if !self.model.own_compositor() && self.is_synced(client, message.object) =>
            {
                None
            }
            Op::WlBufferRelease | Op::WlBufferDestroy => {
                let released = (message.op() == Op::WlBufferRelease).then_some(here);
                self.end_buffer(message.object, here, released)
            }
            // Our own compositor's notes say more.
            Op::WpPresentationFeedback if !self.model.own_compositor() => {
                let surface = message.object_arg(0)?.into();
                self.feedbacks.insert((client, message.created()?.id), surface);
                self.tracks.entry(surface).or_default().feedback = here.seq;
                None
            }
            Op::WpPresentationFeedbackPresented | Op::WpPresentationFeedbackDiscarded => {
                let surface = self.feedbacks.remove(&(client, message.object.id))?;
                let mut open = self.tracks.get_mut(&surface)?.open.iter_mut();
                let frame = open.find(|frame| frame.committed.seq > message.object.birth)?;
                frame.settle(message.op() == Op::WpPresentationFeedbackPresented, here);
                Some(surface)
            }
            _ => None,
        }
    }

    fn commit(&mut self, client: u32, object: Object, here: Stop) -> Option<Key> {
        let attached = self.surface(client, object)?.committed.attached();
        let Some(content) = attached else {
            self.tracks.entry(object.into()).and_modify(|track| track.commit = here.seq);
            return None;
        };
        self.end_buffer(content.buffer, here, None);
        self.buffers.insert(content.buffer.into(), object.into());
        let (mode, presented, acquired) = self.present(client, object).unwrap_or_default();
        let track = self.tracks.entry(object.into()).or_default();
        let asked_for_feedback = track.feedback > std::mem::replace(&mut track.commit, here.seq);
        track.frames += 1;
        track.open.push_back(Frame {
            client,
            surface: object,
            number: track.frames,
            size: content.size,
            mode,
            acquired,
            presented,
            committed: here,
            applied: None,
            shown: None,
            discarded: None,
            released: None,
            ended_ns: None,
            interval_ns: track.last_ns.replace(here.t_ns).map(|last| here.t_ns - last),
            buffer: content.buffer,
            awaits_fate: asked_for_feedback || self.model.own_compositor(),
        });
        Some(object.into())
    }

    fn surface(&self, client: u32, object: Object) -> Option<&Surface> {
        self.model.connection(client)?.surface(object)
    }

    fn is_synced(&self, client: u32, buffer: Object) -> bool {
        let buffer = self.model.connection(client).and_then(|it| it.buffer(buffer));
        buffer.is_some_and(|it| it.synced_by.is_some())
    }

    /// The mode, the present and the acquire behind a surface's last commit.
    fn present(
        &self,
        client: u32,
        object: Object,
    ) -> Option<(Option<PresentMode>, Option<Stop>, Option<Stop>)> {
        let surface = self.surface(client, object)?;
        if let Some(Swap { call: start, .. }) =
            surface.swapping().filter(|_| surface.presents.is_empty())
        {
            let swapped = Stop { seq: start.seq, t_ns: self.model.t_ns(start.call.at_ns) };
            return Some((None, Some(swapped), None));
        }
        let present = surface.committed.present?;
        let start =
            self.model.connection(client)?.calls.iter().find(|it| it.seq == present.call)?;
        let Function::Present { images, .. } = &start.call.function else { return None };
        let image = images.iter().find(|image| image.swapchain == present.swapchain)?;
        let acquired = self.acquired.get(&(start.process, image.swapchain, image.image));
        let presented = Stop { seq: start.seq, t_ns: self.model.t_ns(start.call.at_ns) };
        Some((Some(present.mode), Some(presented), acquired.copied()))
    }

    fn end_buffer(&mut self, buffer: Object, here: Stop, released: Option<Stop>) -> Option<Key> {
        let surface = self.buffers.remove(&buffer.into())?;
        let open = &mut self.tracks.get_mut(&surface)?.open;
        let frame = open.iter_mut().rfind(|frame| frame.buffer == buffer)?;
        (frame.released, frame.ended_ns) = (released, Some(here.t_ns));
        Some(surface)
    }

    fn note(&mut self, client: u32, here: Stop, note: &Note) -> Option<Key> {
        let (surface, commit) = match *note {
            Note::Refresh { at_ns, hardware, .. } => {
                self.flip_ns = hardware.then(|| self.model.t_ns(at_ns));
                return None;
            }
            Note::Released { buffer, commit } => {
                let buffer = self.model.connection(client)?.buffer_by_id(buffer)?;
                let object = (buffer.synced_by == Some(commit)).then_some(buffer.object)?;
                return self.end_buffer(object, here, Some(here));
            }
            Note::Applied { surface, commit }
            | Note::Shown { surface, commit, .. }
            | Note::Discarded { surface, commit } => (surface, commit),
            _ => return None,
        };
        let surface = self.model.connection(client)?.surface_by_id(surface)?.key();
        let open = &mut self.tracks.get_mut(&surface)?.open;
        let index = open.binary_search_by_key(&commit, |frame| frame.committed.seq).ok()?;
        let frame = &mut open[index];
        match note {
            Note::Applied { .. } => frame.applied = Some(here),
            Note::Shown { .. } => {
                let t_ns = self.flip_ns.unwrap_or(here.t_ns).max(frame.committed.t_ns);
                frame.settle(true, Stop { t_ns, ..here });
            }
            _ => frame.settle(false, here),
        }
        Some(surface)
    }

    fn forget(&mut self, here: Stop, done: &mut impl FnMut(Frame)) {
        for &gone in self.model.gone() {
            match gone {
                Gone::Surface(surface) => {
                    let Some(track) = self.tracks.remove(&surface) else { continue };
                    for mut frame in track.open {
                        if self.model.own_compositor() {
                            frame.settle(false, here);
                        }
                        done(give_up_buffer(&mut self.buffers, frame).ended(here.t_ns));
                    }
                }
                Gone::Client(client) => self.feedbacks.retain(|(of, _), _| *of != client),
                Gone::Swapchain { process, swapchain } => {
                    self.acquired.retain(|key, _| (key.0, key.1) != (process, swapchain));
                }
                _ => {}
            }
        }
    }
}

/// A frame that has not ended is the one that its buffer is known by.
fn give_up_buffer(buffers: &mut FxHashMap<Key, Key>, frame: Frame) -> Frame {
    if frame.ended_ns.is_none() {
        buffers.remove(&frame.buffer.into());
    }
    frame
}

impl Frame {
    /// The first word on its fate stands.
    fn settle(&mut self, shown: bool, at: Stop) {
        if std::mem::take(&mut self.awaits_fate) {
            *(if shown { &mut self.shown } else { &mut self.discarded }) = Some(at);
        }
    }

    fn is_complete(&self) -> bool {
        self.ended_ns.is_some() && !self.awaits_fate
    }

    fn ended(self, now_ns: u64) -> Self {
        Self { ended_ns: self.ended_ns.or(Some(now_ns)), ..self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::testing::Story;

    fn followed(story: &Story) -> (Frames, Vec<Frame>) {
        let (mut frames, mut done) = (Frames::default(), Vec::new());
        story.records.iter().for_each(|record| frames.feed(record, &mut |it| done.push(it)));
        (frames, done)
    }

    #[test]
    fn a_frame_has_one_fate_whatever_the_trace_says() {
        let mut story = Story::with_swapchain(PresentMode::FIFO);
        let commit = story.present(Story::FRAME).last_commit();
        story.note(Note::Shown { surface: 3, commit, sequence: 1, scanout: false });
        story.note(Note::Discarded { surface: 3, commit }).receive("20.release()");
        let frame = &followed(&story).1[0];
        assert!(frame.shown.is_some() && frame.discarded.is_none());
    }

    #[test]
    fn feedback_whose_answer_is_not_shown_does_not_pile_up() {
        let mut story = Story::with_window();
        story.against().bind("wp_presentation", 40);
        (0..9).for_each(|_| _ = story.send("40.feedback(3, 41)").receive("1.delete_id(41)"));
        assert_eq!(followed(&story).0.feedbacks.len(), 1);
    }
}
