//! Ends the normal form of `run --frames` with its last frame.
//!
//! The program runs on for a moment after that frame, and what it does then varies.

use wsitrace_channel::vulkan::Function;

use crate::note::Note;
use crate::record::{Body, Record};

#[derive(Default)]
pub(super) struct FrameLimit {
    /// The calls that began before the limit and have not returned.
    open: Vec<OpenCall>,
    /// The connection that committed the last frame, once it has.
    reached_on: Option<u32>,
}

struct OpenCall {
    seq: u64,
    client: u32,
    /// Its requests may follow the frame's commit.
    presents: bool,
}

impl FrameLimit {
    /// Whether `record` comes before the limit, or completes a call that does.
    pub fn keeps(&mut self, record: &Record) -> bool {
        match (&record.body, self.reached_on) {
            (Body::Note(Note::FrameLimit { .. }), _) => self.reached_on = Some(record.client),
            (Body::Note(Note::Ended { .. }), _) => {}
            (Body::Return(end), reached_on) => {
                let was_open = self.open.extract_if(.., |it| it.seq == end.start.seq).count() > 0;
                return was_open || reached_on.is_none();
            }
            (Body::Call(start), None) => {
                let presents = start.marked
                    && (matches!(start.call.function, Function::Present { .. })
                        || start.call.function.is_swap());
                self.open.push(OpenCall { seq: start.seq, client: record.client, presents });
            }
            (_, None) => {}
            (_, Some(client)) => {
                let is_presenting = self.open.iter().any(|it| it.presents && it.client == client);
                return is_presenting && record.client == client && record.kind() == "request";
            }
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use std::convert::Infallible;

    use wsitrace_channel::vulkan::{Output, PresentMode, VkResult};

    use crate::diff::{Detail, Form, Options};
    use crate::note::Note;
    use crate::rules::testing::Story;

    #[test]
    fn the_last_present_is_whole_and_nothing_after_it_counts() {
        let form = |afterwards: fn(&mut Story)| {
            let mut story = Story::with_swapchain(PresentMode::FIFO);
            story
                .enter(Story::presenting(0))
                .send(Story::FRAME)
                .note(Note::FrameLimit { frames: 1 });
            story.send("3.set_buffer_scale(1)").leave(VkResult::SUCCESS, Output::None);
            afterwards(&mut story);
            let records = || Ok(story.records.iter().cloned().map(Ok::<_, Infallible>));
            let options = Options { detail: Detail::Counts, ..Options::default() };
            Form::of_records(records, options).unwrap().to_string()
        };
        let exact = form(|_| {});
        assert!(exact.contains("set_buffer_scale") && !exact.contains("never returned"), "{exact}");
        assert_eq!(form(|it| _ = it.present(Story::FRAME).send("7.destroy()")), exact);
        assert_eq!(form(|it| _ = it.enter(Story::presenting(0)).send("3.attach(21, 0, 0)")), exact);
    }
}
