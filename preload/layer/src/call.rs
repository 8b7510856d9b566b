//! One Vulkan call, from its opening report and mark to its closing ones.

use std::mem::ManuallyDrop;

use ash::vk;
use wsitrace_channel::vulkan::{self, Function, Output, VkResult};
use wsitrace_channel::{Up, marks, monotonic_ns};

use crate::injection::Injected;
use crate::marks::Marks;
use crate::session::{Connection, session, thread_id};

#[must_use]
pub struct Call {
    id: u32,
    marks: Option<Marks>,
    wakes_tap: bool,
    injected: Option<Injected>,
}

impl Call {
    pub fn enter(display: Option<Connection>, function: Function) -> Self {
        let each_frame = matches!(function, Function::Acquire { .. } | Function::Present { .. });
        let in_frame = each_frame || matches!(function, Function::WaitForPresent { .. });
        let alone = !each_frame && is_only_thread();
        let thread = thread_id();

        let mut session = session();
        let (marks, x11_closed) = match display {
            Some(Connection::Wayland(display)) => {
                (session.marks(display).and_then(|marks| marks.for_call(in_frame)), false)
            }
            Some(Connection::X11(socket)) => (None, !socket.is_open()),
            None => (None, false),
        };
        let id = session.next_call();
        let connection = marks.map(|marks| marks.connection);
        let at_ns = monotonic_ns();
        let call = vulkan::Call { id, thread, at_ns, connection, alone, x11_closed, function };
        session.send(&Up::Call(call));
        // With no mark, only the time at which the tap reads it places a call among the requests.
        let wakes_tap = marks.is_none() && !in_frame;
        if wakes_tap {
            session.wake_tap();
        }
        drop(session);

        if let Some(marks) = marks {
            marks.queue(marks::ENTER, [id]);
        }
        Self { id, marks, wakes_tap, injected: None }
    }

    /// Notes that the result is made up, and gives it.
    pub fn inject(&mut self, injected: Injected) -> vk::Result {
        self.injected = self.injected.filter(|earlier| !earlier.repeated).or(Some(injected));
        injected.code()
    }

    /// Ends the call. `output` is asked only if `result` says that the outputs were written.
    pub fn leave(self, result: vk::Result, output: impl FnOnce() -> Output) -> vk::Result {
        let written = took_place(result) || result == vk::Result::INCOMPLETE;
        self.leave_with(result, if written { output() } else { Output::None })
    }

    /// Ends a call that returns nothing.
    pub fn leave_void(self) {
        let _ = self.leave_with(vk::Result::SUCCESS, Output::None);
    }

    pub fn leave_with(self, result: vk::Result, output: Output) -> vk::Result {
        ManuallyDrop::new(self).report_end(result, output);
        result
    }

    fn report_end(&self, result: vk::Result, output: Output) {
        session().send(&Up::Return(vulkan::Return {
            id: self.id,
            at_ns: monotonic_ns(),
            result: VkResult(result.as_raw()),
            injected: self.injected.is_some(),
            repeated: self.injected.is_some_and(|injected| injected.repeated),
            output,
        }));
        if self.wakes_tap {
            session().wake_tap();
        }
        if let Some(marks) = self.marks {
            marks.queue(marks::LEAVE, [self.id]);
        }
    }
}

/// An exception is passing through. Without an end, the call would count as blocked.
impl Drop for Call {
    fn drop(&mut self) {
        self.report_end(vk::Result::ERROR_UNKNOWN, Output::Unwound(true));
    }
}

pub fn took_place(result: vk::Result) -> bool {
    VkResult(result.as_raw()).succeeded()
}

/// The directory has two links of its own, and one for each thread.
fn is_only_thread() -> bool {
    rustix::fs::stat("/proc/self/task").is_ok_and(|status| status.st_nlink == 3)
}
