//! What a log shows of a request's sender: its thread, and the queue of its object.

use std::sync::Arc;

use super::head::Head;
use crate::party::{Blame, Sender};

/// How the names of drivers' queues begin: Mesa's, and those of NVIDIA's egl-wayland2. Drivers
/// send on the default queue too, so no name proves the application.
const DRIVER_QUEUES: [&str; 2] = ["mesa", "EGLSurface("];
const MAX_SHARED: usize = 16;

/// The latest senders, so that their records can share them.
#[derive(Default)]
pub struct Senders(Vec<Arc<Sender>>);

impl Senders {
    pub fn of(&mut self, &Head { queue, thread, .. }: &Head) -> Option<Arc<Sender>> {
        if queue.is_none() && thread.is_none() {
            return None;
        }
        let is_same = |it: &&Arc<Sender>| it.queue.as_deref() == queue && it.thread == thread;
        if let Some(known) = self.0.iter().find(is_same) {
            return Some(known.clone());
        }
        let is_drivers =
            queue.is_some_and(|name| DRIVER_QUEUES.iter().any(|it| name.starts_with(it)));
        let party = if is_drivers { Blame::Driver } else { Blame::Unknown };
        let sender =
            Arc::new(Sender { queue: queue.map(Arc::from), thread, party, ..Sender::default() });
        self.0.truncate(MAX_SHARED - 1);
        self.0.insert(0, sender.clone());
        Some(sender)
    }
}
