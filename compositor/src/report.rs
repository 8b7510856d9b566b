//! What every part can say: notes to the trace, protocol errors to a client, and that it is over.

use std::cell::OnceCell;
use std::ffi::CString;
use std::rc::Rc;

use wayland_server::protocol::__interfaces::WL_DISPLAY_INTERFACE;
use wayland_server::{Client, DisplayHandle, Resource};
use wsitrace_tap::host::{DisplayError, NoteSink, Refusal};
use wsitrace_traces::note::{Ending, Note};
use wsitrace_traces::rules::Rule;
pub use wsitrace_traces::rules::wayland as rules;

use crate::clients::ClientState;

#[derive(Clone)]
pub struct Reporter {
    pub notes: Rc<dyn NoteSink>,
    /// The ids of the rules whose errors are not raised.
    pub tolerated: Rc<[String]>,
    pub display: DisplayHandle,
    pub ending: Rc<OnceCell<Ending>>,
}

impl Reporter {
    /// Records a note, unless its client's part of the trace has ended.
    pub fn note(&self, client: &ClientState, note: Note) {
        if !client.is_gone() {
            self.notes.note(client.number, note);
        }
    }

    /// Ends the recording. The first reason stands.
    pub fn end(&self, reason: Ending) {
        let _ = self.ending.set(reason);
    }

    /// Raises a protocol error, unless `rule` is tolerated. Either way the caller must leave the
    /// compositor in a state from which the client could carry on.
    pub fn violation(
        &self,
        rule: &Rule,
        object: &impl Resource,
        code: impl Into<u32>,
        message: impl Into<String>,
    ) {
        if !self.tolerates(rule) {
            object.post_error(code, message);
        } else if rule.id == rules::protocol_error::RULE.id
            && let Some(client) = object.client().as_ref().and_then(Client::get_data)
        {
            // The other rules find their faults from the requests; this one has only our word.
            let (object, code, message) = (object.id().protocol_id(), code.into(), message.into());
            self.note(client, Note::Tolerated { object, code, message });
        }
    }

    /// A violation that has no rule of its own.
    pub fn error(&self, object: &impl Resource, code: impl Into<u32>, message: impl Into<String>) {
        self.violation(&rules::protocol_error::RULE, object, code, message);
    }

    /// A violation of `rule` that `protocol-error` also covers.
    pub fn error_of(
        &self,
        rule: &Rule,
        object: &impl Resource,
        code: impl Into<u32>,
        message: impl Into<String>,
    ) {
        if !self.tolerates(rule) {
            self.error(object, code, message);
        }
    }

    fn tolerates(&self, rule: &Rule) -> bool {
        self.tolerated.iter().any(|id| id == rule.id)
    }

    /// Disconnects the owner of `object` with `wl_display.no_memory`, for passing a limit of ours.
    pub fn over_limit(&self, object: &impl Resource, message: String) {
        if let Some(client) = object.client() {
            self.display_error(&client, Refusal { code: DisplayError::NoMemory, message });
        }
    }

    pub fn display_error(&self, client: &Client, Refusal { code, message }: Refusal) {
        let backend = self.display.backend_handle();
        if client.get_data::<ClientState>().is_some_and(|state| !state.is_gone())
            && let Ok(display) =
                backend.object_for_protocol_id(client.id(), &WL_DISPLAY_INTERFACE, 1)
        {
            backend.post_error(display, code as u32, CString::new(message).unwrap_or_default());
        }
    }
}
