//! Another process's registers and memory.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

/// How long threads have to stop. One that is deep in the kernel may never.
const PATIENCE: Duration = Duration::from_secs(1);

/// All that unwinding needs.
#[derive(Debug, Clone, Copy)]
pub struct Registers {
    pub code: u64,
    pub stack: u64,
    pub frame: u64,
}

pub struct Memory(File);

impl Memory {
    pub fn of(thread: u32) -> io::Result<Self> {
        File::open(format!("/proc/{thread}/mem")).map(Self)
    }

    pub fn word(&self, address: u64) -> Option<u64> {
        self.bytes(address).map(u64::from_ne_bytes)
    }

    /// Whether this is the code that a signal's handler returns to: `rt_sigreturn`.
    pub fn ends_signal(&self, code: u64) -> bool {
        self.bytes(code) == Some([0x48, 0xc7, 0xc0, 15, 0, 0, 0, 0x0f, 0x05])
    }

    fn bytes<const N: usize>(&self, address: u64) -> Option<[u8; N]> {
        let mut bytes = [0; N];
        self.0.read_exact_at(&mut bytes, address).ok().map(|()| bytes)
    }
}

impl Registers {
    /// Those that a signal interrupted, from the `ucontext_t` at this address.
    pub fn at_signal(memory: &Memory, context: u64) -> Option<Self> {
        // rip, rsp and rbp, as words from its start.
        let [code, stack, frame] = [21, 20, 15].map(|at| memory.word(context.wrapping_add(at * 8)));
        Some(Self { code: code?, stack: stack?, frame: frame? })
    }

    #[cfg(target_arch = "x86_64")]
    fn of_stopped(thread: u32) -> io::Result<Self> {
        // SAFETY: zeroes are valid registers, and this request fills that structure.
        let all = unsafe {
            let mut all: libc::user_regs_struct = std::mem::zeroed();
            ptrace(libc::PTRACE_GETREGS as _, thread, &raw mut all as usize)?;
            all
        };
        Ok(Self { code: all.rip, stack: all.rsp, frame: all.rbp })
    }

    #[cfg(not(target_arch = "x86_64"))]
    fn of_stopped(_: u32) -> io::Result<Self> {
        Err(io::Error::other("stacks are taken only on x86-64"))
    }
}

/// A thread that stands still until this is dropped.
pub struct Stopped {
    pub id: u32,
    pub registers: Registers,
}

impl Stopped {
    /// Those of the threads that can be stopped, in the same order. It is an error if none can.
    pub fn all(threads: &[u32]) -> io::Result<Vec<Self>> {
        // SAFETY: neither request takes an address.
        let interrupt = |id| unsafe {
            ptrace(libc::PTRACE_SEIZE as _, id, 0)?;
            ptrace(libc::PTRACE_INTERRUPT as _, id, 0).map(|()| id)
        };
        let asked = Vec::from_iter(threads.iter().copied().map(interrupt));
        let deadline = Instant::now() + PATIENCE;
        let (mut stopped, mut failure) = (Vec::new(), None);
        for thread in asked {
            match thread.and_then(|id| Self::once_stopped(id, deadline)) {
                Ok(thread) => stopped.push(thread),
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        failure.filter(|_| stopped.is_empty()).map_or(Ok(stopped), Err)
    }

    /// Polls, because a `waitpid` could take an exit status that the process's parent waits for.
    fn once_stopped(id: u32, deadline: Instant) -> io::Result<Self> {
        loop {
            match Registers::of_stopped(id) {
                Err(it) if it.raw_os_error() == Some(libc::ESRCH) && Instant::now() < deadline => {
                    std::thread::sleep(Duration::from_micros(200))
                }
                read => return read.map(|registers| Self { id, registers }),
            }
        }
    }
}

impl Drop for Stopped {
    fn drop(&mut self) {
        // SAFETY: zeroes are a valid `siginfo_t`, which the first request fills. The second takes
        // a number.
        unsafe {
            let mut cause: libc::siginfo_t = std::mem::zeroed();
            let _ = ptrace(libc::PTRACE_GETSIGINFO as _, self.id, &raw mut cause as usize);
            // A signal of its own may have stopped it first, and must still be delivered.
            let is_ours = cause.si_code >> 8 == libc::PTRACE_EVENT_STOP;
            let signal = if is_ours { 0 } else { cause.si_signo };
            let _ = ptrace(libc::PTRACE_DETACH as _, self.id, signal as usize);
        }
    }
}

/// # Safety
/// `data` must be what the request takes.
unsafe fn ptrace(request: libc::c_long, thread: u32, data: usize) -> io::Result<()> {
    // SAFETY: the caller's.
    match unsafe { libc::syscall(libc::SYS_ptrace, request, thread as usize, 0usize, data) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
