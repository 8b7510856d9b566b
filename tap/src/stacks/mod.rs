//! Takes the stacks of another process's threads.
//!
//! Nothing stays attached, so debuggers and sanitizers work as ever. Yama's `ptrace_scope` 1 lets a
//! process look at its descendants, and the program under test is ours.

mod modules;
mod registers;
mod unwind;

use std::collections::BTreeSet;
use std::io;

use wsitrace_channel::Crash;
use wsitrace_traces::note::XWAYLAND;
use wsitrace_traces::stacks::{Occasion, StackFrame, Stacks, Thread};

use modules::Modules;
use registers::{Memory, Registers, Stopped};
use unwind::{Address, Unwinder};

/// How many threads are looked at, and how many different stacks are kept. With the limits on
/// frames and names, they fit one entry of a trace.
const MAX_THREADS: usize = 1024;
const MAX_STACKS: usize = 24;
const MAX_PROCESSES: usize = 4;

/// Whether a client is a program under test, and neither this process nor our X server.
pub fn is_program(pid: u32) -> bool {
    pid != 0 && pid != std::process::id() && name_of(pid, pid) != XWAYLAND
}

/// Of a process whose `stalled` threads are blocked in calls.
pub fn of_stall(pid: u32, stalled: &[u32]) -> Stacks {
    take(pid, Occasion::Stall, stalled, None)
}

/// Of the first few processes that have `connected`, or if none has, of the `others`.
pub fn of_timeout(connected: Vec<u32>, others: Vec<u32>) -> Vec<Stacks> {
    let mut pids = BTreeSet::from_iter(connected.into_iter().filter(|&pid| is_program(pid)));
    if pids.is_empty() {
        pids.extend(others);
    }
    pids.into_iter()
        .take(MAX_PROCESSES)
        .map(|pid| take(pid, Occasion::Timeout, &[], None))
        .collect()
}

/// Of a process that waits in our handler for a fatal signal.
pub fn of_crash(pid: u32, crash: &Crash) -> Stacks {
    let occasion = Occasion::Crash { signal: crash.signal, address: crash.address };
    take(pid, occasion, &[crash.thread], Some(crash))
}

fn take(pid: u32, occasion: Occasion, named: &[u32], crash: Option<&Crash>) -> Stacks {
    // A tracer is a thread, and its end lets go even of what could not be stopped.
    let traced = std::thread::scope(|scope| {
        let tracer = std::thread::Builder::new().name("stacks".into());
        let tracer = tracer.spawn_scoped(scope, || threads(pid, named, crash))?;
        tracer.join().unwrap_or_else(|_| Err(io::Error::other("the unwinder failed")))
    });
    let (threads, missing) = match traced {
        Ok(threads) => (threads, None),
        Err(error) => (Vec::new(), Some(explain(&error))),
    };
    Stacks { pid, program: name_of(pid, pid), occasion, threads, unread_bytes: None, missing }
}

fn explain(error: &io::Error) -> String {
    match error.kind() {
        io::ErrorKind::PermissionDenied => "ptrace was refused: a debugger is attached, wsitrace \
            did not start the process, or kernel.yama.ptrace_scope is above 1"
            .into(),
        io::ErrorKind::NotFound => "the process had gone".into(),
        _ => error.to_string(),
    }
}

fn threads(pid: u32, named: &[u32], crash: Option<&Crash>) -> io::Result<Vec<Thread>> {
    let tasks = std::fs::read_dir(format!("/proc/{pid}/task"))?;
    let mut ids =
        Vec::<u32>::from_iter(tasks.filter_map(|it| it.ok()?.file_name().to_str()?.parse().ok()));
    ids.sort_by_key(|id| (!named.contains(id), *id != pid, *id));
    ids.truncate(MAX_THREADS);

    let stopped = Stopped::all(&ids)?;
    // The first thread may have ended, and then has no memory.
    let living = stopped.first().map_or(pid, |thread| thread.id);
    let (memory, mut modules) = (Memory::of(living)?, Modules::of(living)?);
    let mut unwinder = Unwinder::default();
    let walked = Vec::from_iter(stopped.iter().map(|thread| {
        let at_fault = crash.filter(|crash| crash.thread == thread.id);
        let at_fault = at_fault.and_then(|crash| Registers::at_signal(&memory, crash.context));
        (thread.id, unwinder.walk(at_fault.unwrap_or(thread.registers), &memory, &mut modules))
    }));
    drop(stopped);

    let mut threads = Vec::<Thread>::new();
    for (id, addresses) in walked {
        let frames = addresses.into_iter().map(|address| describe(address, &mut modules)).collect();
        let mut thread = Thread { id, name: name_of(pid, id), involved: false, alike: 0, frames };
        let shows_windows = id == pid
            || thread.is_in_recorded_call()
            || thread
                .frames
                .iter()
                .any(|frame| frame.is_in("libwayland-client") || frame.is_signal());
        thread.involved = named.contains(&id) || crash.is_none() && shows_windows;
        match threads.iter_mut().find(|it| !thread.involved && it.frames == thread.frames) {
            Some(first) => first.alike += 1,
            None => threads.push(thread),
        }
    }
    threads.sort_by_key(|thread| !thread.involved);
    threads.truncate(MAX_STACKS);
    Ok(threads)
}

fn describe(address: Address, modules: &mut Modules) -> StackFrame {
    let mut frame = modules.describe(address.code);
    if address.is_signal {
        frame.function = Some(StackFrame::SIGNAL.into());
    }
    frame
}

fn name_of(pid: u32, thread: u32) -> String {
    let name = std::fs::read(format!("/proc/{pid}/task/{thread}/comm")).unwrap_or_default();
    String::from_utf8_lossy(&name).trim_end().into()
}
