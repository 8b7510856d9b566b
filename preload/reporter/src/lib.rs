//! Reports a program's calls to the tap, and marks them among its requests. The Vulkan layer has
//! one [`Reporter`], and the interposer has another for EGL.

mod marks;

use std::cell::Cell;
use std::hash::{BuildHasher, RandomState};
use std::path::Path;
use std::time::Duration;

use wsitrace_channel::marks::{ENTER, LEAVE};
use wsitrace_channel::vulkan::{Call, Function, Output, Return, VkResult};
use wsitrace_channel::{CHANNEL_VAR, Link, Up, monotonic_ns};
use wsitrace_vulkan_loader::probe::Display;

pub use marks::Marks;

const ANSWER_PATIENCE: Duration = Duration::from_secs(5);

/// A forked child must not use its parent's.
pub struct Reporter {
    /// `None` if there is no tap, or it has gone.
    link: Option<Link>,
    token: u32,
    displays: Vec<(Display, Option<Marks>)>,
    connections: u32,
    calls: u32,
}

/// A call whose start has been reported.
pub struct Started {
    id: u32,
    marks: Option<Marks>,
    wakes_tap: bool,
}

impl Reporter {
    /// `hello` makes the first message from the process's token.
    pub fn connect(hello: impl FnOnce(u32) -> Up) -> Self {
        let token = RandomState::new().hash_one((std::process::id(), monotonic_ns())) as u32;
        let link = std::env::var_os(CHANNEL_VAR).and_then(|path| {
            let mut link = Link::connect(Path::new(&path), ANSWER_PATIENCE).ok()?;
            link.open_ring(&hello(token)).ok()?;
            Some(link)
        });
        Self { link, token, displays: Vec::new(), connections: 0, calls: 0 }
    }

    pub fn link(&mut self) -> Option<&mut Link> {
        self.link.as_mut()
    }

    /// Our object in `display`, if that leads to the tap.
    pub fn marks(&mut self, display: Display) -> Option<Marks> {
        self.link.as_ref()?;
        if let Some((_, marks)) = self.displays.iter().find(|(known, _)| *known == display) {
            return *marks;
        }
        self.displays.retain(|(known, _)| known.is_connected());
        let marks = Marks::bind(display, self.token, self.connections + 1);
        self.connections += u32::from(marks.is_some());
        self.displays.push((display, marks));
        marks
    }

    /// `amend` adds what only some calls have. [`Started::mark_enter`] must follow.
    pub fn report_call(
        &mut self,
        marks: Option<Marks>,
        function: Function,
        amend: impl FnOnce(&mut Call),
    ) -> Started {
        let marks = marks.and_then(|marks| marks.for_call(function.is_per_frame()));
        // With no mark, only the time at which the tap reads it places a call among the requests.
        let wakes_tap = marks.is_none() && !function.is_per_frame();
        self.calls = self.calls.wrapping_add(1);
        let mut call = Call {
            id: self.calls,
            thread: thread_id(),
            at_ns: monotonic_ns(),
            connection: marks.map(|marks| marks.connection),
            alone: false,
            x11_closed: false,
            function,
        };
        amend(&mut call);
        self.send(&Up::Call(call), wakes_tap);
        Started { id: self.calls, marks, wakes_tap }
    }

    /// [`Started::mark_leave`] must follow.
    pub fn report_return(&mut self, call: &Started, end: Return) {
        self.send(&Up::Return(end), call.wakes_tap);
    }

    fn send(&mut self, message: &Up, wakes_tap: bool) {
        self.link
            .take_if(|link| link.send(message).is_err() || wakes_tap && link.wake_tap().is_err());
    }
}

impl Started {
    pub fn mark_enter(&self) {
        self.marks.inspect(|marks| marks.queue(ENTER, [self.id]));
    }

    pub fn mark_leave(&self) {
        self.marks.inspect(|marks| marks.queue(LEAVE, [self.id]));
    }

    /// The call's end, now.
    pub fn end(&self, result: VkResult, output: Output) -> Return {
        Return {
            id: self.id,
            at_ns: monotonic_ns(),
            result,
            injected: false,
            repeated: false,
            output,
        }
    }
}

thread_local! {
    static THREAD_ID: Cell<Option<u32>> = const { Cell::new(None) };
}

/// The kernel's, which is asked only once.
fn thread_id() -> u32 {
    let id = THREAD_ID.get().unwrap_or_else(|| rustix::thread::gettid().as_raw_pid() as u32);
    THREAD_ID.set(Some(id));
    id
}

/// For the thread that goes on in a forked child.
pub fn forget_thread_id() {
    THREAD_ID.set(None);
}
