//! Records which dmabuf formats a compositor offers. From version 4 they are in a file, and not on
//! the socket.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::fd::OwnedFd;

use wsitrace_traces::note::Note;

/// A format, four bytes of padding and a modifier.
const ENTRY: usize = 16;
/// An index into the table has 16 bits.
const MAX_SIZE: usize = ENTRY << 16;
/// More would not fit in one record. Real tables have about a thousand.
const MAX_PAIRS: usize = 1 << 14;

/// One connection's tables.
#[derive(Default)]
pub struct FormatTables {
    /// A hash of the last one. Drivers ask for the same table at every query.
    last: Option<u64>,
}

impl FormatTables {
    /// The note for a `format_table` event of this size, unless it would repeat the last.
    ///
    /// Descriptors are not tied to their messages, so the table is told by its size. If it has
    /// overtaken its event, the note is empty.
    pub fn note<'a>(&mut self, size: u32, fds: impl Iterator<Item = &'a OwnedFd>) -> Option<Note> {
        let bytes = fds.filter_map(|fd| read(fd, size as usize)).collect::<Vec<_>>().concat();
        let mut formats = BTreeMap::<u32, Vec<u64>>::new();
        for entry in bytes.chunks_exact(ENTRY) {
            let (format, modifier) = (entry.first_chunk()?, entry.last_chunk()?);
            formats
                .entry(u32::from_ne_bytes(*format))
                .or_default()
                .push(u64::from_ne_bytes(*modifier));
        }
        for modifiers in formats.values_mut() {
            modifiers.sort_unstable();
            modifiers.dedup();
        }
        if formats.values().map(Vec::len).sum::<usize>() > MAX_PAIRS {
            formats.clear();
        }
        let mut hasher = DefaultHasher::new();
        formats.hash(&mut hasher);
        let is_new = self.last.replace(hasher.finish()) != self.last;
        is_new.then(|| Note::FormatTable { formats: formats.into_iter().collect() })
    }
}

fn read(fd: &OwnedFd, size: usize) -> Option<Vec<u8>> {
    let has_size = usize::try_from(rustix::fs::fstat(fd).ok()?.st_size) == Ok(size);
    if !has_size || size > MAX_SIZE || !size.is_multiple_of(ENTRY) {
        return None;
    }
    let mut bytes = vec![0; size];
    (rustix::io::pread(fd, &mut bytes, 0) == Ok(size)).then_some(bytes)
}

#[cfg(test)]
mod tests {
    use rustix::fs::{MemfdFlags, memfd_create};

    use super::*;

    fn file(entries: &[(u32, u64)]) -> OwnedFd {
        let fd = memfd_create("table", MemfdFlags::CLOEXEC).unwrap();
        for (format, modifier) in entries {
            let entry = [&format.to_ne_bytes()[..], &[0; 4], &modifier.to_ne_bytes()].concat();
            rustix::io::write(&fd, &entry).unwrap();
        }
        fd
    }

    #[test]
    fn a_table_is_found_among_other_descriptors_and_recorded_once() {
        let fds = [file(&[(1, 1)]), file(&[(7, 2), (5, 0), (7, 0)])];
        let mut tables = FormatTables::default();
        let formats = vec![(5, vec![0]), (7, vec![0, 2])];
        assert_eq!(tables.note(48, fds.iter()), Some(Note::FormatTable { formats }));
        assert_eq!(tables.note(48, fds.iter()), None);
        assert_eq!(tables.note(32, fds.iter()), Some(Note::FormatTable { formats: Vec::new() }));
    }
}
