//! Works out what a blocked Vulkan or EGL call is waiting for.

use std::fmt::Write;

use wsitrace_channel::vulkan::{Call, Function};

use super::{Buffer, Connection, Lockout, Model, Surface, Swapchain, TakenStacks, Window};
use crate::protocol;
use crate::record::Object;
use crate::text::{count, duration};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    /// The application has acquired more images than lets an acquire make progress.
    TooManyImages {
        acquired: u32,
        allowed: u32,
    },
    FrameCallback(Object),
    /// The compositor has every buffer that the application has not.
    Release {
        held: u32,
    },
    /// Most likely a release point, which only our own compositor tells of.
    ReleasePoint,
    /// The window's connection has closed, so no buffer will come back.
    Disconnected,
    /// Another connection has grabbed the X server.
    ServerGrab(Lockout),
    /// Another thread has said that it will read the socket, and libwayland waits for it to.
    OtherReader,
    /// Nothing on the socket, and the application's own work may be unfinished.
    Semaphores,
    /// Nothing on the socket, and the trace does not show how many images the application has.
    Uncounted,
    Unknown,
}

pub struct Wait<'a> {
    pub cause: Cause,
    pub surface: Option<&'a Surface>,
    connection: Option<&'a Connection>,
    stacks: Option<&'a TakenStacks>,
    call: &'a Call,
    buffers_are_kept: bool,
}

impl Model {
    /// How long `call` may be blocked before it counts as stalled.
    pub fn stall_limit_ns(&self, call: &Call) -> Option<u64> {
        let timeout_ns = call.function.finite_timeout_ns().unwrap_or(0);
        Some(self.setup.as_ref()?.stall_limit_ns.saturating_add(timeout_ns))
    }

    pub fn wait_of<'a>(&'a self, process: u32, call: &'a Call) -> Wait<'a> {
        if let Some(function) = call.function.egl() {
            let window = function.swapped().and_then(|it| self.egl_window(process, it)?.window);
            let callback = self.surface(window).and_then(Surface::awaited_callback);
            let cause = callback.map_or(Cause::Unknown, Cause::FrameCallback);
            return self.wait(process, call, window, cause);
        }
        let swapchains = call.function.swapchains().filter_map(|it| self.swapchain(process, it));
        let waits = swapchains.map(|swapchain| self.wait_on(process, call, Some(swapchain)));
        let vaguest_last = |wait: &Wait| matches!(wait.cause, Cause::Semaphores | Cause::Unknown);
        waits.min_by_key(vaguest_last).unwrap_or_else(|| self.wait_on(process, call, None))
    }

    /// Whether the application holds more images than the forward-progress condition allows.
    pub fn surplus_images(&self, process: u32, swapchain: &Swapchain) -> Option<Cause> {
        let surface = self.vulkan_surface(process, swapchain.info.surface);
        let reported = surface.and_then(|it| Some(it.capabilities.as_ref()?.value.min_image_count));
        let allowed =
            swapchain.images.saturating_sub(reported.unwrap_or(swapchain.info.min_image_count));
        let acquired = swapchain.acquired.filter(|&acquired| acquired > allowed)?;
        Some(Cause::TooManyImages { acquired, allowed })
    }

    fn wait_on<'a>(
        &'a self,
        process: u32,
        call: &'a Call,
        swapchain: Option<&'a Swapchain>,
    ) -> Wait<'a> {
        let surface = swapchain.and_then(|swapchain| self.surface(swapchain.window));
        let is_acquire = matches!(call.function, Function::Acquire { .. });
        // Calls whose marks are still unflushed have not been counted.
        let counted =
            self.process(process).is_some_and(|it| it.last_call.saturating_add(1) >= call.id);
        let acquiring = swapchain.filter(|_| is_acquire);
        let semaphores = match call.function {
            Function::Present { wait_semaphores, .. } if wait_semaphores > 0 => true,
            _ => swapchain.is_some_and(|swapchain| swapchain.waits_for_semaphores),
        };
        let cause = (acquiring.filter(|_| counted).and_then(|it| self.surplus_images(process, it)))
            .or_else(|| self.stalling_grab(process, call).map(Cause::ServerGrab))
            .or_else(|| acquiring.and_then(|swapchain| self.all_held(swapchain)))
            .or_else(|| {
                self.connection(acquiring?.window?.client).is_none().then_some(Cause::Disconnected)
            })
            .or_else(|| surface?.awaited_callback().map(Cause::FrameCallback))
            .unwrap_or(match swapchain.and_then(|it| it.acquired).filter(|_| counted) {
                _ if semaphores => Cause::Semaphores,
                None if is_acquire => Cause::Uncounted,
                _ => Cause::Unknown,
            });
        self.wait(process, call, swapchain.and_then(|swapchain| swapchain.window), cause)
    }

    /// `cause` is what the socket shows, and the thread's stack may know better.
    fn wait<'a>(
        &'a self,
        process: u32,
        call: &'a Call,
        window: Option<Window>,
        cause: Cause,
    ) -> Wait<'a> {
        let stacks = self.stacks_of(process).filter(|taken| taken.t_ns >= self.t_ns(call.at_ns));
        let thread = stacks.and_then(|taken| taken.stacks.thread(call.thread));
        let awaits_reader = thread.is_some_and(|it| {
            it.is_in_function("wl_display_read_events") && it.is_in_function("pthread_cond_wait")
        });
        Wait {
            cause: if awaits_reader { Cause::OtherReader } else { cause },
            surface: self.surface(window),
            connection: window.and_then(|window| self.connection(window.client)),
            stacks,
            call,
            buffers_are_kept: self.holds_buffers,
        }
    }

    fn all_held(&self, swapchain: &Swapchain) -> Option<Cause> {
        let buffers = self.connection(swapchain.window?.client)?.buffers();
        // With explicit sync the protocol gives `wl_buffer.release` no meaning. Ours sends it no
        // sooner than the point, but another compositor may send it early, or never.
        let is_unseen = |buffer: &Buffer| buffer.synced_by.is_some() && !self.own_compositor();
        let is_its_own = |buffer: &&Buffer| {
            let made_in = buffer.swapchain.as_ref().map(|it| it.created.as_ref());
            made_in.is_some_and(|call| call.is_none_or(|it| it.seq == swapchain.created.seq))
        };
        let (mut held, mut unseen) = (0_u32, false);
        for buffer in buffers.filter(is_its_own).filter(|it| it.held || is_unseen(it)) {
            (held, unseen) = (held + 1, unseen || is_unseen(buffer));
        }
        (held > 0 && held.saturating_add(swapchain.acquired.unwrap_or(0)) >= swapchain.images)
            .then_some(if unseen { Cause::ReleasePoint } else { Cause::Release { held } })
    }
}

impl Wait<'_> {
    /// Whether the trace shows why the compositor does not show the surface.
    pub fn is_explained(&self) -> bool {
        self.why_not_shown().is_some()
    }

    fn why_not_shown(&self) -> Option<&'static str> {
        self.connection?.why_not_shown(self.surface?)
    }

    /// The records that show it.
    pub fn evidence(&self) -> impl Iterator<Item = u64> + use<> {
        let callback = match self.cause {
            Cause::FrameCallback(callback) => Some(callback.birth),
            _ => None,
        };
        let hidden = self.surface.filter(|it| !it.visible.value).map(|it| it.visible.seq);
        let commit = self.surface.map(|surface| surface.committed.seq);
        [callback, hidden, commit, self.stacks.map(|taken| taken.seq)].into_iter().flatten()
    }

    /// One sentence, without its full stop.
    pub fn describe(&self, waited_ns: u64) -> String {
        let mut text = format!("{} has waited {}", self.call.function.name(), duration(waited_ns));
        let _ = match self.cause {
            Cause::TooManyImages { acquired, allowed } => write!(
                text,
                " for an image; the application has {}, and may wait for another only while it has \
                 {allowed} or fewer",
                count(acquired.into(), "image")
            ),
            Cause::FrameCallback(callback) => write!(text, " for frame callback {}", callback.id),
            Cause::Release { held } => write!(
                text,
                " for the compositor to release one of {}{}",
                count(held.into(), "buffer"),
                if self.buffers_are_kept { "; the script holds them" } else { "" }
            ),
            Cause::Disconnected => write!(text, " for an image, though the connection has closed"),
            Cause::ReleasePoint => {
                write!(text, ", most likely for a release point, which the socket does not show")
            }
            Cause::ServerGrab(Lockout { own: true, .. }) => write!(
                text,
                " for the X server, which the application has grabbed on another connection"
            ),
            Cause::ServerGrab(_) => {
                write!(text, " for the X server, which another program has grabbed")
            }
            Cause::OtherReader => write!(
                text,
                " for another thread, which has called wl_display_prepare_read and has neither \
                 read nor cancelled"
            ),
            Cause::Semaphores => {
                write!(
                    text,
                    " for nothing that is in the trace; its semaphores may still be pending"
                )
            }
            Cause::Uncounted => write!(text, " for an image; the application may have too many"),
            Cause::Unknown => write!(text, " for nothing that is in the trace"),
        };
        let thread = self.stacks.and_then(|taken| taken.stacks.thread(self.call.thread));
        text.extend(thread.and_then(|it| it.stuck_handler()).map(|why| format!("; {why}")));
        if let Some((surface, connection)) = self.surface.zip(self.connection) {
            text.extend(self.why_not_shown().map(|why| format!("; {why}")));
            let starved = connection.starved_window(self.call.thread, surface);
            if let Some(other) = starved.filter(|_| self.is_explained()) {
                let other = other.object;
                text +=
                    &format!("; {other} is visible, and starves because this thread draws it too");
            }
            let may_use_fifo = self.call.function.egl().is_none();
            let has_fifo = surface.extension(&protocol::WP_FIFO_V1).is_some();
            if matches!(self.cause, Cause::FrameCallback(_)) && may_use_fifo && !has_fifo {
                text += "; wp_fifo_v1 was not used";
            }
        }
        text
    }
}
