//! Where a process's threads were when it stalled, timed out or crashed.

use std::fmt::{self, Display, Formatter};

use serde::{Deserialize, Serialize};

use crate::text::{Plain, count};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Stacks {
    pub pid: u32,
    pub program: String,
    pub occasion: Occasion,
    /// The threads that are involved come first.
    pub threads: Vec<Thread>,
    /// How many bytes of events the record's client had not read, if the kernel told.
    pub unread_bytes: Option<u64>,
    /// Why there are no threads.
    pub missing: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Occasion {
    Stall,
    /// The process was still running when it was given up on.
    Timeout,
    /// The signal is about to end the process. `address` is that of a faulty access.
    Crash {
        signal: i32,
        address: Option<u64>,
    },
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Thread {
    /// The kernel's thread id.
    pub id: u32,
    pub name: String,
    /// It crashed or stalled; or, short of a crash, it is the main thread, or is in a window call or
    /// a signal's handler.
    pub involved: bool,
    /// How many other threads had the same stack.
    pub alike: u32,
    /// The innermost comes first.
    pub frames: Vec<StackFrame>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct StackFrame {
    /// The file's name. Code that was made at run time has none.
    pub library: Option<String>,
    /// The address as that file states it, which `addr2line` takes, or else in memory.
    pub address: u64,
    pub function: Option<String>,
}

impl Stacks {
    pub fn thread(&self, id: u32) -> Option<&Thread> {
        self.threads.iter().find(|thread| thread.id == id)
    }

    /// The threads that are involved, or all of them, as lines with this margin.
    pub fn text(&self, all: bool, margin: usize) -> impl Display {
        StacksText { stacks: self, all, margin }
    }
}

impl Thread {
    /// Describes it if it is inside a signal's handler, as one that has caught a crash is.
    pub fn stuck_handler(&self) -> Option<String> {
        let interrupted = self.frames.iter().skip_while(|frame| !frame.is_signal()).nth(1)?;
        Some(format!("thread {} is in a signal handler, which interrupted {interrupted}", self.id))
    }

    /// The outermost function of libwayland's that the thread is in, unless that has called back.
    pub fn wayland_function(&self) -> Option<&str> {
        let above_libc = self.frames.iter().skip_while(|frame| frame.is_in("libc.so"));
        let wayland = above_libc.take_while(|frame| frame.is_in("libwayland-client"));
        wayland.filter_map(|frame| frame.function.as_deref()).last()
    }

    pub fn is_in_function(&self, name: &str) -> bool {
        self.frames.iter().any(|frame| frame.function.as_deref() == Some(name))
    }

    /// Whether it is inside a Vulkan or EGL call that is being recorded.
    pub fn is_in_recorded_call(&self) -> bool {
        self.frames.iter().any(|frame| frame.is_in("libwsitrace"))
    }
}

impl StackFrame {
    /// The `function` of the frame that the kernel made to run a signal's handler.
    pub const SIGNAL: &str = "<signal>";

    pub fn is_signal(&self) -> bool {
        self.function.as_deref() == Some(Self::SIGNAL)
    }

    /// Whether the library's name starts like this.
    pub fn is_in(&self, library: &str) -> bool {
        self.library.as_ref().is_some_and(|name| name.starts_with(library))
    }
}

impl Display for StackFrame {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match (&self.function, &self.library) {
            (Some(function), Some(library)) => {
                write!(f, "{} ({})", Plain(function), Plain(library))
            }
            (None, Some(library)) => write!(f, "{}+{:#x}", Plain(library), self.address),
            (_, None) => write!(f, "{:#x}", self.address),
        }
    }
}

struct StacksText<'a> {
    stacks: &'a Stacks,
    all: bool,
    margin: usize,
}

impl Display for StacksText<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let margin = self.margin;
        if let Some(why) = &self.stacks.missing {
            writeln!(f, "{:margin$}no stacks: {}", "", Plain(why))?;
        }
        for thread in self.stacks.threads.iter().filter(|thread| self.all || thread.involved) {
            write!(f, "{:margin$}thread {} ({})", "", thread.id, Plain(&thread.name))?;
            if thread.alike > 0 {
                write!(f, ", and {} like it", count(thread.alike.into(), "other"))?;
            }
            writeln!(f)?;
            thread.frames.iter().try_for_each(|frame| writeln!(f, "{:margin$}  {frame}", ""))?;
        }
        Ok(())
    }
}
