//! Notices a client that leaves a ping unanswered, as one does that hangs outside any call.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;
use wsitrace_channel::monotonic_ns;
use wsitrace_traces::protocol::Op;

#[derive(Default)]
pub struct Pings {
    /// When each client was sent its oldest unanswered ping.
    unanswered: FxHashMap<u32, u64>,
    /// Those that have not been given as overdue, oldest first. Some have been answered since.
    queue: VecDeque<(u32, u64)>,
}

impl Pings {
    #[inline]
    pub fn observe(&mut self, client: u32, op: Op) {
        match op {
            Op::XdgWmBasePing if !self.unanswered.contains_key(&client) => {
                let now_ns = monotonic_ns();
                self.unanswered.insert(client, now_ns);
                self.queue.push_back((client, now_ns));
            }
            Op::XdgWmBasePong | Op::XdgWmBaseDestroy => self.forget(client),
            _ => {}
        }
    }

    pub fn forget(&mut self, client: u32) {
        self.unanswered.remove(&client);
        while self.queue.front().is_some_and(|(client, at)| self.unanswered.get(client) != Some(at))
        {
            self.queue.pop_front();
        }
    }

    pub fn deadline_ns(&self, limit_ns: u64) -> Option<u64> {
        self.queue.front().map(|(_, at_ns)| at_ns.saturating_add(limit_ns))
    }

    /// A client whose ping has passed the limit. Each ping is given once.
    pub fn take_overdue(&mut self, now_ns: u64, limit_ns: u64) -> Option<u32> {
        while self.deadline_ns(limit_ns)? <= now_ns {
            let (client, at_ns) = self.queue.pop_front()?;
            if self.unanswered.get(&client) == Some(&at_ns) {
                return Some(client);
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_unanswered_ping_is_overdue_and_only_once() {
        let mut pings = Pings::default();
        [1, 2, 1, 3].into_iter().for_each(|client| pings.observe(client, Op::XdgWmBasePing));
        pings.observe(2, Op::XdgWmBasePong);
        assert_eq!(pings.take_overdue(monotonic_ns(), u64::MAX), None);
        let overdue = std::iter::from_fn(|| pings.take_overdue(monotonic_ns(), 0));
        assert_eq!(Vec::from_iter(overdue), [1, 3]);
    }
}
