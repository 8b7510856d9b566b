//! What a program was doing when it had to be ended.

use crate::model::{Gone, TakenStacks};
use crate::note::Note;
use crate::protocol::Op;
use crate::record::{Message, Record};
use crate::rules::Context;
use crate::stacks::Occasion;
use crate::text::{count, duration};

/// A program whose last frame is younger than this is still drawing.
const DRAWING_NS: u64 = 1_000_000_000;
const MAX_BLOCKED: usize = 16;

#[derive(Default)]
pub struct Progress {
    pub frames: u64,
    /// The `seq` and the time of the last buffer that was attached.
    last_frame: Option<(u64, u64)>,
    /// The calls that have passed the stall limit, and have not returned.
    blocked: Vec<Blocked>,
}

struct Blocked {
    process: u32,
    call: u32,
    /// Of the `stalled` note.
    seq: u64,
}

impl Progress {
    pub fn message(&mut self, record: &Record, message: &Message) {
        if message.op() == Op::WlSurfaceAttach && message.object_arg(0).is_some() {
            self.frames += 1;
            self.last_frame = Some((record.seq, record.t_ns));
        }
    }

    pub fn noted(&mut self, cx: &Context, note: &Note) {
        if let Note::Stalled { process, call, waited_ns } = note
            && cx.model.stall_limit_ns(call).is_some_and(|limit| *waited_ns >= limit)
            && self.blocked.len() < MAX_BLOCKED
        {
            self.blocked.push(Blocked { process: *process, call: call.id, seq: cx.record.seq });
        }
    }

    pub fn returned(&mut self, process: u32, call: u32) {
        self.blocked.retain(|it| (it.process, it.call) != (process, call));
    }

    pub fn forget(&mut self, gone: Gone) {
        self.blocked.retain(|call| gone != Gone::Process(call.process));
    }

    pub fn is_blocked(&self) -> bool {
        !self.blocked.is_empty()
    }

    /// A clause about the frames up to `t_ns`.
    pub fn describe(&self, t_ns: u64) -> String {
        match self.last_frame.map(|(_, at_ns)| t_ns.saturating_sub(at_ns)) {
            None => "it had drawn no frame".into(),
            Some(..DRAWING_NS) => {
                format!("it was still drawing, after {}", count(self.frames, "frame"))
            }
            Some(quiet_ns) => format!("it had drawn nothing for {}", duration(quiet_ns)),
        }
    }

    /// A clause about what the stacks show, with its semicolon, or nothing.
    pub fn cause(&self, cx: &Context) -> String {
        let cause = Self::stacks(cx).find_map(|taken| cx.model.cause_of_hang(taken));
        cause.map(|cause| format!("; {cause}")).unwrap_or_default()
    }

    fn stacks<'a>(cx: &Context<'a>) -> impl Iterator<Item = &'a TakenStacks> + use<'a> {
        cx.model.stacks().iter().filter(|taken| taken.stacks.occasion == Occasion::Timeout)
    }

    /// The last frame, the calls that are blocked, and the stacks.
    pub fn evidence(&self, cx: &Context) -> Vec<u64> {
        let last_frame = self.last_frame.map(|(seq, _)| seq);
        let blocked = self.blocked.iter().map(|it| it.seq);
        last_frame.into_iter().chain(blocked).chain(Self::stacks(cx).map(|it| it.seq)).collect()
    }
}
