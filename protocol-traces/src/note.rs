//! What the compositor and the tap say about themselves: the `compositor` records.

use crate::action::Action;
use crate::stacks::Stacks;
use serde::{Deserialize, Serialize};
use strum::{IntoStaticStr, VariantNames};
use wsitrace_channel::Observation;
use wsitrace_channel::vulkan::{Call, Extent};

/// The `program` of the X server. Its screen has a fixed size, whatever it acks, and an X11 program
/// cannot help that.
pub const XWAYLAND: &str = "Xwayland";

/// A decision or an observation of ours.
///
/// `surface` and `buffer` are protocol ids in the record's client. `commit` is the `seq` of a
/// `wl_surface.commit` request. `at_ns` is `CLOCK_MONOTONIC`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, IntoStaticStr, VariantNames)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Note {
    /// The first record.
    Started(Box<Setup>),
    Connected {
        pid: u32,
        program: String,
    },
    Disconnected {
        by: Closer,
    },
    /// The layer said hello from a process, which later calls name by this number.
    LayerLoaded {
        process: u32,
        pid: u32,
    },
    /// The same for a process's EGL calls, which have a number of their own.
    EglLoaded {
        process: u32,
        pid: u32,
    },
    /// That process has ended.
    LayerGone {
        process: u32,
    },
    /// A commit's state became current: nothing blocks it, and its parent has taken it.
    Applied {
        surface: u32,
        commit: u64,
    },
    /// The output was refreshed; what it showed follows. An idle output is not refreshed, but
    /// `sequence` counts the periods that passed. With `hardware`, these are the kernel's figures.
    Refresh {
        sequence: u64,
        at_ns: u64,
        period_ns: u64,
        hardware: bool,
    },
    /// The buffer of a commit reached the output for the first time.
    Shown {
        surface: u32,
        commit: u64,
        sequence: u64,
        scanout: bool,
    },
    /// The buffer of a commit was replaced, or lost its surface, without ever being shown.
    Discarded {
        surface: u32,
        commit: u64,
    },
    /// The release point of `commit` was signalled. With explicit sync, that frees its buffer.
    Released {
        buffer: u32,
        commit: u64,
    },
    /// Our compositor cannot read tiled dmabufs, and so offers none.
    OnlyLinear {
        why: String,
    },
    /// It told a client that a dmabuf had failed, and that may not be the client's fault.
    ImportFailed {
        why: String,
    },
    /// A mapped surface stopped being shown, or is shown again: hidden, no output, another VT.
    Visibility {
        surface: u32,
        visible: bool,
    },
    /// A buffer's pixels when it was let go were compared with those when `commit` was ready.
    BufferChecked {
        buffer: u32,
        commit: u64,
        changed: bool,
    },
    /// A protocol error was not raised, because `protocol-error` is allowed.
    Tolerated {
        object: u32,
        code: u32,
        message: String,
    },
    Action(Action),
    /// A script's step, counted from 1, that was refused, or had not fired at the end.
    StepNotFired {
        step: u32,
        action: String,
        refusal: Option<String>,
    },
    /// A call has been blocked for `waited_ns` of the time that counts.
    Stalled {
        process: u32,
        call: Box<Call>,
        waited_ns: u64,
    },
    /// It comes before the `stalled`, `terminated` or `exited` that it explains.
    Stacks(Box<Stacks>),
    /// A client has gone on sending for `waited_ns`, and has left `bytes` of events unread.
    UnreadEvents {
        bytes: u64,
        waited_ns: u64,
    },
    Observed(Observation),
    X11(Sighting),
    /// A client sent this many more descriptors than its requests take.
    ExtraDescriptors {
        count: u64,
    },
    /// What the `format_table` event that follows holds: each format with its modifiers. A table
    /// that is the same as the connection's last is left out.
    FormatTable {
        formats: Vec<(u32, Vec<u64>)>,
    },
    /// A line of a log that tells of an error. If it has a code, its `wl_display.error` follows.
    ErrorLine {
        line: u64,
        text: String,
    },
    /// A line of a log that holds only a part of a message, with that message's name if it shows.
    Unread {
        line: u64,
        message: Option<String>,
    },
    /// Records are missing here. Unless the recording was `trimmed`, nothing earlier can be relied on:
    /// in the record's client, or for client 0 in all of them.
    Gap {
        dropped: u64,
    },
    /// The command of `run` ended by itself, with a status or by a signal.
    Exited {
        status: Option<i32>,
        signal: Option<i32>,
        /// The name of the process, if it is not the command but one that outlived its parent.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        program: Option<String>,
    },
    /// The commit just before this was the last frame that `run --frames` asked for.
    FrameLimit {
        frames: u64,
    },
    /// `run` is about to kill the processes with these names.
    Terminated {
        cause: Termination,
        programs: Vec<String>,
    },
    /// The last record. A trace without it was cut.
    Ended {
        reason: Ending,
    },
}

impl Note {
    pub fn name(&self) -> &'static str {
        self.into()
    }
}

/// What our own connection to the X server has seen.
///
/// It races with the Vulkan calls, so its place in the trace proves nothing. The fact came about
/// between the two times, and all that came about before `after_ns` is in earlier notes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sighting {
    #[serde(flatten)]
    pub fact: X11Fact,
    pub after_ns: u64,
    pub by_ns: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "fact", rename_all = "snake_case")]
pub enum X11Fact {
    /// The first: which server, by its number in `DISPLAY`.
    Watching {
        display: u16,
    },
    /// A window was made or resized.
    Size {
        window: u32,
        size: Extent,
    },
    Destroyed {
        window: u32,
    },
    /// `connection` is the base of the client's resource ids.
    Grabbed {
        connection: u32,
        pid: Option<u32>,
    },
    Ungrabbed,
    /// Nothing has happened.
    Quiet,
    /// The last, if the server went before the recording ended.
    Lost,
}

/// How a recording was set up.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Setup {
    /// The version of wsitrace.
    pub version: String,
    /// `headless`, `nested` or `drm`, or `against` for someone else's compositor.
    pub backend: String,
    pub clock: Clock,
    pub command: Vec<String>,
    /// `CLOCK_MONOTONIC` at `t_ns` 0.
    pub epoch_ns: u64,
    pub stall_limit_ns: u64,
    /// Key codes and typed text are kept.
    pub keys: bool,
    /// Up to the `Gap` come only the few older records that say what is still alive.
    pub trimmed: bool,
    /// The hardware driver whose kernel driver was simulated.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub drm_shim: Option<String>,
}

impl Setup {
    /// Whether the compositor was ours, so that its decisions are in the trace.
    pub fn own_compositor(&self) -> bool {
        self.backend != "against"
    }
}

/// What decides when the output refreshes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Clock {
    /// The refresh rate.
    #[default]
    Real,
    /// The next refresh comes once the clients are waiting for it.
    Fast,
    /// Only the `refresh` action.
    Stepped,
}

/// Who closed a connection.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Closer {
    Client,
    Compositor,
    Script,
    /// The tap, because the client sent what cannot be split into messages.
    Malformed,
    /// The tap, because the client left too many events unread.
    Unread,
}

/// Why `run` killed processes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Termination {
    Timeout,
    FrameLimit,
    /// They went on drawing after the `close` that ends a script.
    IgnoredClose,
    /// They outlived that `close`, and drew nothing even after a resize.
    StoppedDrawing,
    /// The command had exited, and they were not waited for any longer.
    LeftBehind,
}

/// Why a recording ended.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Ending {
    Finished,
    TimedOut,
    /// A signal, a closed window or Ctrl+Alt+Backspace.
    Interrupted,
    /// wsitrace could not go on.
    Failed(String),
}
