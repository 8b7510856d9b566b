//! Finds what a client sends for its cursor images, which the machine's cursor theme decides.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::model::Key;
use crate::protocol::Op;
use crate::record::{Message, Record};

/// It learns from one reading of a trace, and answers in the next.
#[derive(Default)]
pub(super) struct Cursors {
    surfaces: FxHashSet<Key>,
    /// The pool of each buffer, and the surface of each viewport.
    parents: FxHashMap<Key, Key>,
    pools: FxHashMap<Key, Pool>,
}

#[derive(Default)]
struct Pool {
    has_buffers: bool,
    shown_on: FxHashSet<Key>,
}

impl Cursors {
    pub fn learn(&mut self, record: &Record) -> Option<()> {
        let message = record.message()?;
        let addressee = Key::from(message.object);
        match message.op() {
            Op::WlShmCreatePool => {
                _ = self.pools.insert(message.created()?.into(), Pool::default())
            }
            Op::WlShmPoolCreateBuffer => {
                self.pools.get_mut(&addressee)?.has_buffers = true;
                self.parents.insert(message.created()?.into(), addressee);
            }
            Op::WpViewporterGetViewport => {
                self.parents.insert(message.created()?.into(), message.object_arg(1)?.into());
            }
            Op::WlSurfaceAttach => {
                let pool = self.parents.get(&message.object_arg(0)?.into())?;
                self.pools.get_mut(pool)?.shown_on.insert(addressee);
            }
            _ => _ = self.surfaces.insert(cursor_surface(message)?),
        }
        Some(())
    }

    pub fn is_empty(&self) -> bool {
        self.surfaces.is_empty() && !self.pools.keys().any(|pool| self.is_theme(*pool))
    }

    /// Whether the theme decides `record`. A cursor's surface and viewport come and go in any case.
    pub fn decide(&self, record: &Record) -> bool {
        let Some(message) = record.message() else { return false };
        let subject = message.created().filter(|_| message.op() == Op::WlShmCreatePool);
        let subject = Key::from(subject.unwrap_or(message.object));
        let owner = self.parents.get(&subject).copied().unwrap_or(subject);
        cursor_surface(message).is_some()
            || self.is_theme(owner)
            || self.surfaces.contains(&owner) && !message.spec.destructor
    }

    /// A theme is loaded into a pool at the start, which gets a buffer when a cursor is first shown.
    fn is_theme(&self, pool: Key) -> bool {
        self.pools.get(&pool).is_some_and(|Pool { has_buffers, shown_on }| {
            !has_buffers || !shown_on.is_empty() && shown_on.is_subset(&self.surfaces)
        })
    }
}

fn cursor_surface(message: &Message) -> Option<Key> {
    let sets_cursor = matches!(message.op(), Op::WlPointerSetCursor | Op::ZwpTabletToolV2SetCursor);
    sets_cursor.then(|| message.object_arg(1)).flatten().map(Key::from)
}
