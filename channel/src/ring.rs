//! A queue of messages in shared memory, from the threads of a traced process to the tap.
//!
//! Writing makes no system call, and what was written outlives a crash of the writer. The reader
//! trusts nothing in the memory, since the traced program can write anything there.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicU64, fence};

use rustix::fs::{MemfdFlags, SealFlags};
use rustix::mm::{MapFlags, ProtFlags};
use rustix::process::Resource;

/// The longest message. The longest real one lists a device's extensions.
pub const MAX_MESSAGE: usize = 256 * 1024;
/// A message is a word that holds its length in bytes, and then the words that hold those bytes.
const WORDS: usize = 2 * MAX_MESSAGE / 8;

/// Keeps what one side writes off the cache line of the other's.
#[repr(C, align(64))]
struct Line<T>(T);

#[repr(C)]
struct Shared {
    /// Both count words from the start, and never wrap.
    written: Line<AtomicU64>,
    read: Line<AtomicU64>,
    signals: Line<Signals>,
    words: [AtomicU64; WORDS],
}

#[repr(C)]
struct Signals {
    /// The reader has stopped looking, and must be woken.
    asleep: AtomicU32,
    /// The reader has gone.
    closed: AtomicU32,
    /// How many messages the reader has sent the other way, on the socket.
    answers: AtomicU32,
}

impl Shared {
    fn word(&self, position: u64) -> &AtomicU64 {
        &self.words[position as usize % WORDS]
    }
}

#[derive(Debug)]
struct Mapping(NonNull<Shared>);

// SAFETY: the memory is all atomics, and stays mapped until the drop.
unsafe impl Send for Mapping {}
// SAFETY: as above.
unsafe impl Sync for Mapping {}

impl Mapping {
    /// Refuses a file whose pages could be taken away, since touching those is a SIGBUS.
    fn new(file: impl AsFd) -> io::Result<Self> {
        let sealed = rustix::fs::fcntl_get_seals(&file)?.contains(SealFlags::SHRINK);
        let whole = rustix::fs::fstat(&file)?.st_size as u64 == size_of::<Shared>() as u64;
        // A file of huge pages cannot have this size.
        if !sealed || !whole {
            return Err(io::ErrorKind::InvalidData.into());
        }
        let (access, size) = (ProtFlags::READ | ProtFlags::WRITE, size_of::<Shared>());
        // SAFETY: the kernel chooses the address, so no mapping is replaced.
        let address = unsafe {
            rustix::mm::mmap(std::ptr::null_mut(), size, access, MapFlags::SHARED, file, 0)?
        };
        NonNull::new(address.cast()).map(Self).ok_or_else(|| io::ErrorKind::OutOfMemory.into())
    }

    fn get(&self) -> &Shared {
        // SAFETY: the mapping is that large and cannot shrink, and any bytes are valid atomics.
        unsafe { self.0.as_ref() }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: every reference into the mapping borrows from `self`.
        let _ = unsafe { rustix::mm::munmap(self.0.as_ptr().cast(), size_of::<Shared>()) };
    }
}

/// What became of a message.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Pushed {
    Written,
    /// The reader will not look until it is woken.
    WrittenWhileAsleep,
    /// Nothing was written. Wake the reader, and try again.
    Full,
}

/// The traced process's end. [`Link`](crate::Link) shares one among threads.
#[derive(Debug)]
pub struct RingWriter {
    mapping: Mapping,
    written: u64,
    /// The reader had come at least this far.
    read: u64,
}

impl RingWriter {
    /// Also gives the file for [`RingReader::open`].
    pub fn create() -> io::Result<(Self, OwnedFd)> {
        let size = size_of::<Shared>() as u64;
        // Passing this limit is a signal, not an error.
        if rustix::process::getrlimit(Resource::Fsize).current.is_some_and(|limit| limit < size) {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        let flags = MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING;
        let file = rustix::fs::memfd_create("wsitrace-channel", flags)?;
        rustix::fs::ftruncate(&file, size)?;
        rustix::fs::fcntl_add_seals(&file, SealFlags::SHRINK | SealFlags::GROW | SealFlags::SEAL)?;
        Ok((Self { mapping: Mapping::new(&file)?, written: 0, read: 0 }, file))
    }

    /// Fails if the reader has gone, or the message is longer than [`MAX_MESSAGE`].
    pub fn push(&mut self, message: &[u8]) -> io::Result<Pushed> {
        let shared = self.mapping.get();
        if shared.signals.0.closed.load(Relaxed) != 0 {
            return Err(io::ErrorKind::BrokenPipe.into());
        }
        if message.len() > MAX_MESSAGE {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        let end = self.written + 1 + message.len().div_ceil(8) as u64;
        if end.wrapping_sub(self.read) > WORDS as u64 {
            self.read = shared.read.0.load(Acquire);
            if end.wrapping_sub(self.read) > WORDS as u64 {
                return Ok(Pushed::Full);
            }
        }
        shared.word(self.written).store(message.len() as u64, Relaxed);
        for (position, chunk) in (self.written + 1..).zip(message.chunks(8)) {
            let padded = || chunk.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte));
            let word = chunk.try_into().map_or_else(|_| padded(), u64::from_le_bytes);
            shared.word(position).store(word, Relaxed);
        }
        self.written = end;
        // Either this sees the reader's sleep, or the reader sees this message before it sleeps.
        shared.written.0.store(end, SeqCst);
        let asleep = &shared.signals.0.asleep;
        let wake = asleep.load(SeqCst) != 0 && asleep.swap(0, SeqCst) != 0;
        Ok(if wake { Pushed::WrittenWhileAsleep } else { Pushed::Written })
    }

    /// How often the reader has called [`RingReader::count_answer`].
    pub fn answers(&self) -> u32 {
        self.mapping.get().signals.0.answers.load(Acquire)
    }
}

/// The ring holds what no [`RingWriter`] would have put there.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Corrupt;

/// The tap's end. Dropping it tells the writer to stop.
#[derive(Debug)]
pub struct RingReader {
    mapping: Mapping,
    read: u64,
    /// Our own copy of a message, which the writer cannot change while it is parsed.
    message: Vec<u8>,
}

impl RingReader {
    pub fn open(file: impl AsFd) -> io::Result<Self> {
        Ok(Self { mapping: Mapping::new(file)?, read: 0, message: Vec::new() })
    }

    /// The oldest message that has not been taken.
    pub fn pop(&mut self) -> Result<Option<&[u8]>, Corrupt> {
        let shared = self.mapping.get();
        let waiting = shared.written.0.load(Acquire).wrapping_sub(self.read);
        if waiting == 0 {
            return Ok(None);
        }
        let length = shared.word(self.read).load(Relaxed);
        if waiting > WORDS as u64 || length > MAX_MESSAGE as u64 || length.div_ceil(8) >= waiting {
            return Err(Corrupt);
        }
        let end = self.read + 1 + length.div_ceil(8);
        self.message.clear();
        for position in self.read + 1..end {
            self.message.extend(shared.word(position).load(Relaxed).to_le_bytes());
        }
        self.read = end;
        shared.read.0.store(end, Release);
        Ok(Some(&self.message[..length as usize]))
    }

    /// Gives `take` the messages, but no more than the ring holds, so a flood cannot keep us here.
    /// It returns nothing for one that makes no sense.
    pub fn drain(&mut self, mut take: impl FnMut(&[u8]) -> Option<()>) -> Result<(), Corrupt> {
        let end = self.read + WORDS as u64;
        while self.read < end {
            let Some(message) = self.pop()? else { break };
            take(message).ok_or(Corrupt)?;
        }
        Ok(())
    }

    /// Each message from now on is found by the next read, or gives [`Pushed::WrittenWhileAsleep`].
    pub fn ask_to_be_woken(&self) {
        self.mapping.get().signals.0.asleep.store(1, SeqCst);
        fence(SeqCst);
    }

    /// Tells the writer that its socket is worth a read.
    pub fn count_answer(&self) {
        self.mapping.get().signals.0.answers.fetch_add(1, Release);
    }
}

impl Drop for RingReader {
    fn drop(&mut self) {
        self.mapping.get().signals.0.closed.store(1, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ring() -> (RingWriter, RingReader) {
        let (writer, file) = RingWriter::create().unwrap();
        (writer, RingReader::open(file).unwrap())
    }

    fn drained(reader: &mut RingReader) -> Result<Vec<Vec<u8>>, Corrupt> {
        let mut messages = Vec::new();
        while let Some(message) = reader.pop()? {
            messages.push(message.to_vec());
        }
        Ok(messages)
    }

    #[test]
    fn messages_of_any_length_come_out_whole_lap_after_lap() {
        let (mut writer, mut reader) = ring();
        let lengths = (0..20).chain([1000, MAX_MESSAGE - 1, MAX_MESSAGE]).cycle().take(100);
        for length in lengths {
            let message = Vec::from_iter((0..length).map(|at| (at * 7 + length) as u8));
            assert_eq!(writer.push(&message).unwrap(), Pushed::Written);
            assert_eq!(drained(&mut reader), Ok(vec![message]));
        }
        assert!(writer.push(&vec![0; MAX_MESSAGE + 1]).is_err());
    }

    #[test]
    fn a_full_ring_overwrites_nothing_and_outlives_its_writer() {
        let (mut writer, mut reader) = ring();
        let numbers = (0_u64..).map(|number| number.to_le_bytes().to_vec());
        let fitting = numbers.take_while(|it| writer.push(it).unwrap() == Pushed::Written);
        let written = Vec::from_iter(fitting);
        assert_eq!(written.len(), WORDS / 2);
        drop(writer);
        assert_eq!(drained(&mut reader), Ok(written));
    }

    #[test]
    fn only_the_first_message_wakes_a_sleeping_reader() {
        let (mut writer, reader) = ring();
        reader.ask_to_be_woken();
        assert_eq!(writer.push(b"a").unwrap(), Pushed::WrittenWhileAsleep);
        assert_eq!(writer.push(b"b").unwrap(), Pushed::Written);
        drop(reader);
        assert!(writer.push(b"c").is_err());
    }

    #[test]
    fn impossible_positions_and_lengths_are_refused() {
        let past_the_end = [(1, 1), (2, 9), (WORDS as u64, MAX_MESSAGE as u64 + 1), (2, u64::MAX)];
        let too_far = [(WORDS as u64 + 1, 0), (u64::MAX, 0)];
        for (written, length) in past_the_end.into_iter().chain(too_far) {
            let (writer, mut reader) = ring();
            writer.mapping.get().written.0.store(written, Relaxed);
            writer.mapping.get().word(0).store(length, Relaxed);
            assert_eq!(drained(&mut reader), Err(Corrupt), "{written}, {length}");
        }
    }

    #[test]
    fn a_file_that_is_short_or_could_shrink_is_refused() {
        let whole = size_of::<Shared>() as u64;
        for (size, seals) in [(whole, SealFlags::GROW), (4096, SealFlags::SHRINK)] {
            let file = rustix::fs::memfd_create("test", MemfdFlags::ALLOW_SEALING).unwrap();
            rustix::fs::ftruncate(&file, size).unwrap();
            rustix::fs::fcntl_add_seals(&file, seals).unwrap();
            assert!(RingReader::open(file).is_err());
        }
        assert!(rustix::fs::ftruncate(RingWriter::create().unwrap().1, 0).is_err());
    }
}
