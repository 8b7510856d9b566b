//! Answers a client's repeated `wl_display.sync` for our compositor.
//!
//! The trip through its socket would be most of what the tap adds to a roundtrip. The compositor
//! need not hear of a callback whose id it has already seen and freed.

use wsitrace_traces::protocol::Op;
use wsitrace_traces::record::Message;
use wsitrace_traces::wire;

const SYNC_SIZE: usize = 12;

#[derive(Default)]
pub struct Roundtrips {
    /// The id of the last sync's callback, unless another object has had it since.
    spare: Option<u32>,
    /// Where that sync ends in the outgoing bytes, if it reused the id of the one before.
    repeat_ends: Option<usize>,
}

impl Roundtrips {
    /// Sees each request that makes or destroys an object, once it is among the `queued` bytes.
    pub fn observe(&mut self, request: &Message, queued: usize) {
        let id = request.created().map(|object| object.id);
        if request.op() == Op::WlDisplaySync {
            let is_repeat = std::mem::replace(&mut self.spare, id) == id;
            self.repeat_ends = is_repeat.then_some(queued);
        } else if id == self.spare {
            self.spare = None;
        }
    }

    /// If `rest` is no more than a repeated sync, gives the events that answer it. It is what the
    /// compositor has left of `queued` bytes. Call this after each read.
    pub fn answer(&mut self, queued: usize, rest: &[u8]) -> Option<Vec<u8>> {
        const DONE: u16 = 0;
        const DELETE_ID: u16 = 1;
        let is_last = self.repeat_ends.take() == Some(queued);
        let id = self.spare.filter(|_| is_last && rest.len() == SYNC_SIZE)?;
        Some([wire::encode(id, DONE, &[0]), wire::encode(1, DELETE_ID, &[id])].concat())
    }
}
