//! One Vulkan call, from its opening report and mark to its closing ones.

use std::mem::ManuallyDrop;

use ash::vk;
use wsitrace_channel::vulkan::{self, Function, Output, VkResult};
use wsitrace_reporter::Started;

use crate::injection::Injected;
use crate::session::{Connection, session};

#[must_use]
pub struct Call {
    started: Started,
    injected: Option<Injected>,
}

impl Call {
    pub fn enter(display: Option<Connection>, function: Function) -> Self {
        let each_frame = matches!(function, Function::Acquire { .. } | Function::Present { .. });
        let is_alone = !each_frame && is_only_thread();

        let mut session = session();
        let (marks, x11_closed) = match display {
            Some(Connection::Wayland(display)) => (session.reporter().marks(display), false),
            Some(Connection::X11(socket)) => (None, !socket.is_open()),
            None => (None, false),
        };
        let started = session.reporter().report_call(marks, function, |call| {
            (call.alone, call.x11_closed) = (is_alone, x11_closed)
        });
        drop(session);

        started.mark_enter();
        Self { started, injected: None }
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
        let end = vulkan::Return {
            injected: self.injected.is_some(),
            repeated: self.injected.is_some_and(|injected| injected.repeated),
            ..self.started.end(VkResult(result.as_raw()), output)
        };
        session().reporter().report_return(&self.started, end);
        self.started.mark_leave();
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
