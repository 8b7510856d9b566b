//! One Vulkan call, from its opening report and mark to its closing ones.

use ash::vk;
use wsitrace_channel::injection::InjectedResult;
use wsitrace_channel::vulkan::{self, Function, Output, VkResult};
use wsitrace_channel::{Up, marks, monotonic_ns};

use crate::marks::Marks;
use crate::session::{Connection, session, thread_id};

#[must_use]
pub struct Call {
    id: u32,
    marks: Option<Marks>,
    wakes_tap: bool,
    injected: bool,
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
        Self { id, marks, wakes_tap, injected: false }
    }

    /// Notes that the result is made up, and gives it.
    pub fn inject(&mut self, result: InjectedResult) -> vk::Result {
        self.injected = true;
        match result {
            InjectedResult::OutOfDate => vk::Result::ERROR_OUT_OF_DATE_KHR,
            InjectedResult::Suboptimal => vk::Result::SUBOPTIMAL_KHR,
            InjectedResult::SurfaceLost => vk::Result::ERROR_SURFACE_LOST_KHR,
            _ => vk::Result::SUCCESS,
        }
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
        let Self { id, marks, wakes_tap, injected } = self;
        let (at_ns, reported) = (monotonic_ns(), VkResult(result.as_raw()));
        let message = Up::Return(vulkan::Return { id, at_ns, result: reported, injected, output });
        session().send(&message);
        if wakes_tap {
            session().wake_tap();
        }
        if let Some(marks) = marks {
            marks.queue(marks::LEAVE, [id]);
        }
        result
    }
}

pub fn took_place(result: vk::Result) -> bool {
    VkResult(result.as_raw()).succeeded()
}

/// The directory has two links of its own, and one for each thread.
fn is_only_thread() -> bool {
    rustix::fs::stat("/proc/self/task").is_ok_and(|status| status.st_nlink == 3)
}
