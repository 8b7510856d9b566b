//! Requests that some compositors refuse, and that are faults only once one has.

use rustc_hash::FxHashMap;

use super::protocol_error::identity;
use crate::model::Gone;
use crate::record::Message;
use crate::rules::{Context, Party};

/// The latest of each client.
#[derive(Default)]
pub struct Suspects(FxHashMap<u32, Suspect>);

pub struct Suspect {
    /// The name of the error that would confirm it.
    pub error: &'static str,
    pub party: Party,
    pub text: String,
    pub seq: u64,
    pub cited: Vec<u64>,
}

impl Suspects {
    pub fn add(&mut self, cx: &Context, suspect: Suspect) {
        self.0.insert(cx.record.client, suspect);
    }

    /// `error` is a `wl_display.error`.
    pub fn confirm(&mut self, cx: &mut Context, error: &Message) {
        let client = cx.record.client;
        let name = identity(cx, error).map(|identity| identity.entry.name);
        if let Some(suspect) = self.0.remove(&client).filter(|it| Some(it.error) == name) {
            cx.fail(suspect.party, suspect.text).at(client, suspect.seq).cite(suspect.cited);
        }
    }

    pub fn forget(&mut self, gone: Gone) {
        if let Gone::Client(client) = gone {
            self.0.remove(&client);
        }
    }
}
