//! Ties each request of one connection to what the preloaded library has said about it.

mod libraries;

use std::collections::VecDeque;
use std::os::fd::OwnedFd;

use wsitrace_channel::ring::RingReader;
use wsitrace_channel::senders::Entry;
use wsitrace_traces::file::{Encoder, SenderRef};

use libraries::Libraries;

/// An object's id and an opcode.
type Request = (u32, u16);
const SYNC: Request = (1, 0);
/// One for each thread that is starting a roundtrip.
const MAX_SYNCS: usize = 1024;
/// More entries than come between two requests, so that no client can keep us reading.
const MAX_ENTRIES: usize = 4 * MAX_SYNCS;

#[derive(Default)]
pub struct Senders {
    ring: Option<RingReader>,
    libraries: Libraries,
    /// The trace's number for each of the ring's sites.
    sites: Vec<u32>,
    thread: u32,
    /// The oldest request that has been reported, and has not come.
    next: Option<(Request, SenderRef)>,
    /// Who has sent the syncs that have no certain place among the others.
    syncs: VecDeque<SenderRef>,
}

impl Senders {
    /// Starts on the ring that the process `pid` has offered.
    pub fn open(file: Option<OwnedFd>, pid: u32) -> Self {
        let ring = file.and_then(|file| RingReader::open(file).ok());
        Self { ring, libraries: Libraries::of(pid), ..Self::default() }
    }

    /// Give it every request, in order. One that the library did not see has no sender.
    #[inline]
    pub fn of(&mut self, request: Request, encoder: &mut Encoder) -> SenderRef {
        if self.ring.is_none() {
            return SenderRef::default();
        }
        self.read_ahead(encoder);
        if request == SYNC && !self.syncs.is_empty() {
            return self.unplaced_sync(encoder);
        }
        self.next.take_if(|(next, _)| *next == request).map(|(_, it)| it).unwrap_or_default()
    }

    /// Any of the syncs that are due may have come first, so only what all share is known.
    fn unplaced_sync(&mut self, encoder: &mut Encoder) -> SenderRef {
        while self.syncs.len() < MAX_SYNCS
            && let Some((_, sender)) = self.next.take_if(|(next, _)| *next == SYNC)
        {
            self.syncs.push_back(sender);
            self.read_ahead(encoder);
        }
        let shared = self.syncs.iter().copied().reduce(|one, other| SenderRef {
            code: if one.code == other.code { one.code } else { 0 },
            thread: if one.thread == other.thread { one.thread } else { 0 },
        });
        self.syncs.pop_front();
        self.syncs.iter_mut().for_each(|sender| *sender = shared.unwrap_or_default());
        shared.unwrap_or_default()
    }

    #[inline]
    fn read_ahead(&mut self, encoder: &mut Encoder) {
        if self.next.is_none() && self.read(encoder).is_none() {
            *self = Self::default();
        }
    }

    /// Reads up to the next request. Nothing if the ring makes no sense.
    fn read(&mut self, encoder: &mut Encoder) -> Option<()> {
        for _ in 0..MAX_ENTRIES {
            let Some(bytes) = self.ring.as_mut()?.pop().ok()? else { return Some(()) };
            let sender = |site| {
                Some(SenderRef { code: *self.sites.get(usize::from(site))?, thread: self.thread })
            };
            match Entry::decode(bytes)? {
                Entry::Request { site, object, opcode } => {
                    self.next = Some(((object, opcode), sender(site)?));
                    return Some(());
                }
                Entry::Roundtrip { site } if self.syncs.len() < MAX_SYNCS => {
                    self.syncs.push_back(sender(site)?)
                }
                Entry::Thread(thread) => self.thread = thread,
                Entry::Site { site, address, path } if usize::from(site) == self.sites.len() => {
                    self.sites.push(encoder.describe_sender(self.libraries.sender(path, address)));
                }
                Entry::Roundtrip { .. } | Entry::Site { .. } => return None,
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use wsitrace_channel::ring::RingWriter;

    use super::*;

    const COMMIT: Request = (3, 6);
    const DAMAGE: Request = (3, 2);

    fn request(site: u16, (object, opcode): Request) -> Entry<'static> {
        Entry::Request { site, object, opcode }
    }

    /// The code and the thread of each request. Sites 0 and 1 become the codes 1 and 2.
    fn tie(entries: &[Entry], requests: &[Request]) -> Vec<(u32, u32)> {
        let (mut ring, file) = RingWriter::create().unwrap();
        let site = |site, path: &'static str| Entry::Site { site, address: 0, path: path.as_ref() };
        let mut bytes = Vec::new();
        for entry in [site(0, "app"), site(1, "libtoolkit.so")].iter().chain(entries) {
            entry.encode(&mut bytes);
            ring.push(&bytes).unwrap();
        }
        let (mut senders, mut encoder) = (Senders::open(Some(file), 0), Encoder::default());
        let senders = requests.iter().map(|request| senders.of(*request, &mut encoder));
        senders.map(|sender| (sender.code, sender.thread)).collect()
    }

    #[test]
    fn an_unseen_request_takes_no_other_request_s_sender() {
        let entries = [Entry::Thread(7), request(0, COMMIT), Entry::Thread(8), request(1, COMMIT)];
        let tied = tie(&entries, &[COMMIT, DAMAGE, COMMIT, COMMIT]);
        assert_eq!(tied, [(1, 7), (0, 0), (2, 8), (0, 0)]);
    }

    #[test]
    fn a_hidden_sync_may_be_overtaken() {
        let entries =
            [Entry::Thread(7), Entry::Roundtrip { site: 0 }, Entry::Thread(8), request(1, COMMIT)];
        assert_eq!(tie(&entries, &[COMMIT, SYNC]), [(2, 8), (1, 7)]);
        assert_eq!(tie(&entries, &[SYNC, COMMIT]), [(1, 7), (2, 8)]);
    }

    #[test]
    fn racing_syncs_keep_only_what_they_share() {
        let (first, second) = (Entry::Thread(7), Entry::Thread(8));
        let entries =
            [first, Entry::Roundtrip { site: 0 }, second, request(0, SYNC), request(1, COMMIT)];
        assert_eq!(tie(&entries, &[SYNC, COMMIT, SYNC]), [(1, 0), (2, 8), (1, 0)]);
    }

    #[test]
    fn nonsense_ends_the_senders() {
        assert_eq!(tie(&[request(9, COMMIT), request(0, COMMIT)], &[COMMIT; 2]), [(0, 0); 2]);
    }
}
