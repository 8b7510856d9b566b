//! What a rule can ask about who did something.

use super::{Blame, Context, Party};
use crate::record::{CallRecord, Object};

impl<'a> Context<'a> {
    /// Who sent this request, if the trace shows it.
    pub(super) fn sender(&self) -> Option<Party> {
        self.record.sender.as_ref()?.known_party()
    }

    /// The same, or else whoever other evidence points to.
    pub(super) fn sender_or(&self, blame: Blame) -> Party {
        self.sender().unwrap_or(blame.into())
    }

    /// The same with its thread, for a fault that lies in a race.
    pub(super) fn sending_thread(&self) -> Option<Party> {
        Some(Party { thread: self.record.sender.as_ref()?.thread, ..self.sender()? })
    }

    /// The driver or the layer that sent this request, if it is certain that one did.
    pub(super) fn implementation(&self) -> Option<Party> {
        match self.sender() {
            Some(sender) => sender.blame.is_implementation().then_some(sender),
            None => self.connection()?.exclusive_call().map(|_| Blame::Driver.into()),
        }
    }

    /// The call that this request was sent in. Without its thread, the newest that is under way.
    pub(super) fn enclosing_call(&self) -> Option<&'a CallRecord> {
        let thread = self.record.sender.as_ref().and_then(|sender| sender.thread);
        let mut calls = self.connection()?.calls.iter().map(|open| &**open);
        calls.rfind(|open| thread.is_none_or(|thread| thread == open.call.thread))
    }

    /// Says so if this is a message on a recorded connection whose requests have no senders.
    pub(super) fn missing_sender(&self) -> Option<&'static str> {
        let is_recorded = self.model.setup.is_some() && self.record.message().is_some();
        (is_recorded && !self.connection()?.parties.has_senders).then_some(
            "the senders of the requests, which were not recorded. That happens with --no-senders, \
            when a launcher replaces LD_PRELOAD, and in a static, pure Rust, 32-bit or sandboxed client.",
        )
    }

    /// Who made an object that any party might have made.
    pub(super) fn maker(&self, object: Object) -> Party {
        self.model.maker(self.record.client, object)
    }
}
