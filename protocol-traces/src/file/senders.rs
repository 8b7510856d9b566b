//! Senders in a trace file. Each is described once, and requests refer to it by a number.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Encoder;
use crate::party::Sender;

/// The highest number that a description can have.
pub(super) const MAX_CODE: u32 = 65_535;
const MAX_DESCRIPTION: usize = 4096;

/// A sender as the file names it. The default is none.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct SenderRef {
    /// From [`Encoder::describe_sender`], or 0.
    pub code: u32,
    /// 0 if it is not known.
    pub thread: u32,
}

/// What a reader has learnt.
#[derive(Default)]
pub(super) struct Senders {
    /// Each has the thread that it was last used with.
    described: BTreeMap<u32, Arc<Sender>>,
    chosen: SenderRef,
    pub current: Option<Arc<Sender>>,
}

impl Senders {
    pub fn describe(&mut self, code: u64, json: &[u8]) -> Result<(), &'static str> {
        let fits = (1..=MAX_CODE.into()).contains(&code) && json.len() <= MAX_DESCRIPTION;
        let sender = fits.then(|| serde_json::from_slice(json).ok()).flatten();
        self.described.insert(code as u32, sender.ok_or("a sender cannot be understood")?);
        Ok(())
    }

    #[inline]
    pub fn choose(&mut self, chosen: SenderRef) -> Result<(), &'static str> {
        (self.chosen, self.current) = (chosen, None);
        if chosen.code != 0 {
            let known =
                self.described.get_mut(&chosen.code).ok_or("a sender has no description")?;
            let thread = Some(chosen.thread).filter(|&thread| thread != 0);
            if known.thread != thread {
                Arc::make_mut(known).thread = thread;
            }
            self.current = Some(known.clone());
        }
        Ok(())
    }

    /// Lets entries follow in `encoder` that rely on what we have read.
    pub fn hand_over(&self, encoder: &mut Encoder) {
        for (code, sender) in &self.described {
            encoder.put_sender(*code, &Sender { thread: None, ..Sender::clone(sender) });
        }
        // A number may have had another meaning until now.
        encoder.set_sender(SenderRef::default());
        encoder.set_sender(self.chosen);
    }
}
