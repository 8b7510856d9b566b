//! Who made each object, and which library stands for each party.
//!
//! A request's sender is proof. Without one, an object's [origin](super::Origin) serves.

use std::collections::VecDeque;
use std::sync::Arc;

use smallvec::SmallVec;
use wsitrace_channel::marks;

use super::table::Table;
use super::{Connection, Model};
use crate::note::Note;
use crate::party::{Blame, Party, Sender};
use crate::protocol::{self, Op};
use crate::record::{Body, Direction, Message, Object, Record};

const MAX_LAYER_REQUESTS: usize = 256;
const MAX_OWN_REGISTRIES: usize = 16;

#[derive(Debug, Default)]
pub struct Parties {
    /// Some request has shown its sender's library.
    pub has_senders: bool,
    has_marks: bool,
    pub(super) makers: Table<Maker>,
    registries: u64,
    /// Those through which windows can be made, which no driver does.
    own_registries: SmallVec<[Object; 1]>,
    /// Who made the first surface.
    toolkit: Option<Arc<Sender>>,
    driver: Option<Arc<Sender>>,
    /// The layer that attaches during presents, in the driver's place.
    presenting_layer: Option<Arc<Sender>>,
    /// The last surface that was sent a request with arguments that may be an error, and by whom.
    suspect: Option<(Object, Arc<Sender>)>,
    /// The last requests that layers have sent, by `seq`.
    by_layers: VecDeque<(u64, Arc<Sender>)>,
}

#[derive(Debug, Clone)]
pub(super) enum Maker {
    Sent(Arc<Sender>),
    /// Someone unknown, who began with this registry.
    From(Object),
}

impl Connection {
    #[inline]
    pub(super) fn follow_parties(&mut self, record: &Record, message: &Message) {
        let sender = record.sender.as_ref().filter(|it| it.party != Blame::Unknown);
        if message.spec.creates {
            self.parties.made(message, sender);
        }
        let Some(sender) = sender else { return };
        self.parties.has_senders |= sender.library.is_some();
        if has_suspect_arguments(message) {
            self.parties.suspect = Some((message.object, sender.clone()));
        }
        match sender.party {
            Blame::Layer => self.sent_by_layer(record.seq, message, sender),
            Blame::Driver if message.spec.creates => self.parties.driver = Some(sender.clone()),
            _ => {}
        }
    }

    fn sent_by_layer(&mut self, seq: u64, message: &Message, sender: &Arc<Sender>) {
        let is_presented = self.surface(message.object).is_some_and(|it| !it.presents.is_empty());
        if message.op() == Op::WlSurfaceAttach && is_presented {
            self.parties.presenting_layer = Some(sender.clone());
        }
        self.parties.by_layers.truncate(MAX_LAYER_REQUESTS);
        self.parties.by_layers.push_front((seq, sender.clone()));
    }

    /// Who sent the request that made `object`.
    pub fn sent_by(&self, object: Object) -> Option<&Sender> {
        match self.parties.makers.get(object)? {
            Maker::Sent(sender) => Some(sender),
            Maker::From(_) => None,
        }
    }

    /// The layer that sent one of these requests, if any did.
    pub fn layer_among(&self, seqs: &[u64]) -> Option<Party> {
        self.parties.by_layers.iter().find(|(seq, _)| seqs.contains(seq))?.1.known_party()
    }

    /// Who has sent `surface` a scale, a transform or an offset that is not allowed.
    pub fn suspect(&self, surface: Object) -> Option<Party> {
        self.parties.suspect.as_ref().filter(|(object, _)| *object == surface)?.1.known_party()
    }

    /// Whether nothing but the application can have made an object that has no sender or origin.
    fn is_left_to_app(&self, object: Object) -> bool {
        let Parties { has_marks, makers, registries, own_registries, .. } = &self.parties;
        let is_foreign =
            matches!(makers.get(object), Some(Maker::From(it)) if !own_registries.contains(it));
        *has_marks || *registries < 2 || !is_foreign
    }
}

fn has_suspect_arguments(message: &Message) -> bool {
    match message.op() {
        Op::WlSurfaceSetBufferScale => message.int(0) < 1,
        Op::WlSurfaceSetBufferTransform => message.uint(0) > 7,
        Op::WlSurfaceAttach => [message.int(1), message.int(2)] != [0, 0],
        _ => false,
    }
}

impl Parties {
    fn made(&mut self, message: &Message, sender: Option<&Arc<Sender>>) -> Option<()> {
        let object = message.created()?;
        let shell = [&protocol::WL_COMPOSITOR, &protocol::XDG_WM_BASE];
        match message.op() {
            Op::WlDisplayGetRegistry => self.registries += 1,
            Op::WlRegistryBind if shell.contains(&object.interface) => {
                let has_room = self.own_registries.len() < MAX_OWN_REGISTRIES;
                self.own_registries.extend(has_room.then_some(message.object));
            }
            Op::WlRegistryBind => self.has_marks |= object.interface.name == marks::INTERFACE,
            Op::WlCompositorCreateSurface if self.toolkit.is_none() => {
                self.toolkit = sender.filter(|it| it.party == Blame::App).cloned()
            }
            _ => {}
        }
        let maker = match (sender, self.makers.get(message.object)) {
            (Some(sender), _) => Maker::Sent(sender.clone()),
            _ if message.op() == Op::WlDisplayGetRegistry => Maker::From(object),
            // Anyone can send to another's object, but an event answers the object's own maker.
            (None, Some(Maker::Sent(_))) if message.direction == Direction::Request => return None,
            (None, parent) => parent?.clone(),
        };
        self.makers.insert(object, maker);
        Some(())
    }
}

impl Model {
    /// Whose object this is. The blame is unknown where nothing shows it.
    pub fn maker(&self, client: u32, object: Object) -> Party {
        let Some(connection) = self.connection(client) else { return Party::default() };
        let inferred = || match connection.origin(object) {
            Some(_) => Blame::Driver,
            None if self.setup.is_some() && connection.is_left_to_app(object) => Blame::App,
            None => Blame::Unknown,
        };
        connection.sent_by(object).and_then(Sender::known_party).unwrap_or(inferred().into())
    }

    /// Finds the library for a party that is blamed at `record`. What the driver has promised is
    /// owed by a layer that presents in its place.
    pub fn name(&self, party: Party, record: &Record) -> Party {
        if party.library.is_some() {
            return party;
        }
        let connection = self.connection(record.client);
        let process = match &record.body {
            Body::Call(start) => Some(start.process),
            Body::Return(end) => Some(end.start.process),
            Body::Note(Note::Stalled { process, .. }) => Some(*process),
            _ => connection.and_then(|it| Some(it.calls.last()?.process)),
        };
        let known = |pick: fn(&Parties) -> &Option<Arc<Sender>>| {
            pick(&connection?.parties).as_ref()?.known_party()
        };
        let with_library = |library| Some(Party { library: Some(library), ..party.clone() });
        let sender = record.sender.as_ref().filter(|sender| sender.party == party.blame);
        let named = sender.and_then(|it| it.known_party()).or_else(|| match party.blame {
            Blame::App => (process.and_then(|it| with_library(self.process(it)?.caller.clone()?)))
                .or_else(|| known(|it| &it.toolkit)),
            Blame::Driver => (known(|it| &it.presenting_layer))
                .or_else(|| {
                    let process = process.or_else(|| self.processes_on(record.client).min())?;
                    with_library(self.process(process)?.driver.clone()?)
                })
                .or_else(|| known(|it| &it.driver)),
            _ => None,
        });
        named.map_or(party.clone(), |named| Party { thread: party.thread, ..named })
    }
}
