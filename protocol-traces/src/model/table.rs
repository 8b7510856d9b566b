//! Facts about one connection's objects, which an object that reuses an id does not inherit.

use rustc_hash::FxHashMap;

use crate::record::Object;

/// Names one object in a whole trace.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Key {
    birth: u64,
    id: u32,
}

impl From<Object> for Key {
    fn from(Object { id, birth, .. }: Object) -> Self {
        Self { birth, id }
    }
}

#[derive(Debug)]
pub struct Table<T>(FxHashMap<u32, (u64, T)>);

impl<T> Default for Table<T> {
    fn default() -> Self {
        Self(FxHashMap::default())
    }
}

impl<T> Table<T> {
    pub fn insert(&mut self, object: Object, value: T) {
        self.0.insert(object.id, (object.birth, value));
    }

    pub fn get(&self, object: Object) -> Option<&T> {
        self.0.get(&object.id).filter(|(birth, _)| *birth == object.birth).map(|(_, value)| value)
    }

    pub fn get_mut(&mut self, object: Object) -> Option<&mut T> {
        let (birth, value) = self.0.get_mut(&object.id)?;
        (*birth == object.birth).then_some(value)
    }

    #[inline]
    pub fn get_or_insert_with(&mut self, object: Object, make: impl Fn() -> T) -> &mut T {
        let slot = self.0.entry(object.id).or_insert_with(|| (object.birth, make()));
        if slot.0 != object.birth {
            *slot = (object.birth, make());
        }
        &mut slot.1
    }

    /// Whichever object has this id now.
    pub fn by_id(&self, id: u32) -> Option<&T> {
        self.0.get(&id).map(|(_, value)| value)
    }

    pub fn by_id_mut(&mut self, id: u32) -> Option<&mut T> {
        self.0.get_mut(&id).map(|(_, value)| value)
    }

    pub fn remove(&mut self, object: Object) -> Option<T> {
        self.get(object)?;
        self.0.remove(&object.id).map(|(_, value)| value)
    }

    pub fn remove_id(&mut self, id: u32) {
        self.0.remove(&id);
    }

    pub fn values(&self) -> impl ExactSizeIterator<Item = &T> {
        self.0.values().map(|(_, value)| value)
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.0.values_mut().map(|(_, value)| value)
    }
}
