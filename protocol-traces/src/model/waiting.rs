//! Works out what a blocked Vulkan call is waiting for.

use std::fmt::Write;

use wsitrace_channel::vulkan::{Call, Function};

use super::{Buffer, Lockout, Model, Surface, Swapchain};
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
    /// Another connection has grabbed the X server.
    ServerGrab(Lockout),
    /// Nothing on the socket, and the application's own work may be unfinished.
    Semaphores,
    /// Nothing on the socket, and the trace does not show how many images the application has.
    Uncounted,
    Unknown,
}

pub struct Wait<'a> {
    pub cause: Cause,
    pub surface: Option<&'a Surface>,
    function: &'static str,
    buffers_are_kept: bool,
}

impl Model {
    /// How long `call` may be blocked before it counts as stalled.
    pub fn stall_limit_ns(&self, call: &Call) -> Option<u64> {
        let timeout_ns = call.function.finite_timeout_ns().unwrap_or(0);
        Some(self.setup.as_ref()?.stall_limit_ns.saturating_add(timeout_ns))
    }

    pub fn wait_of(&self, process: u32, call: &Call) -> Wait<'_> {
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
        call: &Call,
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
            .or_else(|| surface?.awaited_callback().map(Cause::FrameCallback))
            .unwrap_or(match swapchain.and_then(|it| it.acquired).filter(|_| counted) {
                _ if semaphores => Cause::Semaphores,
                None if is_acquire => Cause::Uncounted,
                _ => Cause::Unknown,
            });
        Wait {
            cause,
            surface,
            function: call.function.name(),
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
    /// One sentence, without its full stop.
    pub fn describe(&self, waited_ns: u64) -> String {
        let mut text = format!("{} has waited {}", self.function, duration(waited_ns));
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
            Cause::Semaphores => {
                write!(
                    text,
                    " for nothing that is in the trace; its semaphores may still be pending"
                )
            }
            Cause::Uncounted => write!(text, " for an image; the application may have too many"),
            Cause::Unknown => write!(text, " for nothing that is in the trace"),
        };
        if let Some(surface) = self.surface {
            if !surface.visible.value {
                text += "; the window is hidden";
            } else if surface.subsurface.is_none()
                && surface.xdg.as_ref().is_some_and(|it| !it.mapped)
            {
                text += "; the window is not mapped";
            }
            let has_fifo = surface.extension(&protocol::WP_FIFO_V1).is_some();
            if matches!(self.cause, Cause::FrameCallback(_)) && !has_fifo {
                text += "; wp_fifo_v1 was not used";
            }
        }
        text
    }
}
