//! An output in a window on the user's desktop, the host.
//!
//! Frames are composited in a [`Canvas`], and what changed is copied to the host. One frame is
//! with the host at a time, and counts as shown when the host asks for the next.

mod host;
mod wayland;
mod x11;

use std::mem;
use std::time::Duration;

use calloop::generic::Generic;
use calloop::{Interest, LoopHandle, PostAction, RegistrationToken};
use smithay::backend::drm::DrmNode;
use smithay::input::pointer::{CursorIcon, CursorImageStatus};
use smithay::output::{Mode, Output};
use smithay::utils::{Physical, Point, Rectangle};
use wsitrace_channel::monotonic_ns;
use wsitrace_traces::note::Ending;

use super::{Backend, Canvas, headless};
use crate::frame::{Frame, Presentation};
use crate::gpu::Hints;
use crate::input::Hold;
use crate::output::{SCALES, millihertz};
use crate::render::Layer;
use crate::{Desktop, DesktopConfig, DesktopError};
use host::{Area, HostEvent, HostWindow, Image};

/// A host that has not asked for a frame in this time is not showing the window.
const PATIENCE: Duration = Duration::from_millis(900);

pub(crate) struct Nested {
    pub canvas: Canvas,
    host: Box<dyn HostWindow>,
    /// The host's frames, and not a rate that the user chose, pace ours.
    pub paces: bool,
    /// The host has stopped asking for frames.
    pub concealed: bool,
    /// What has changed in the canvas since the host got it.
    unsent: Option<Area>,
    /// The host has not yet asked for a picture after the last one.
    host_is_busy: bool,
    /// The frame in that picture, and the timer that gives up on the host.
    in_flight: Option<(Frame, Option<RegistrationToken>)>,
    /// The host's connection must be flushed, and may hold events that were read meanwhile.
    needs_service: bool,
    host_scale: f64,
    cursor: Option<CursorIcon>,
    hold: Hold,
    close_was_asked: bool,
}

impl Nested {
    pub fn open(
        config: &DesktopConfig,
        event_loop: &LoopHandle<'static, Desktop>,
    ) -> Result<(Self, Mode), DesktopError> {
        let mode = headless::mode(config).map_err(DesktopError::Config)?;
        let host = host::open(mode.size).map_err(DesktopError::Config)?;
        let failed = |error: &dyn std::error::Error| DesktopError::Start(error.to_string());
        let socket = host.socket().try_clone_to_owned().map_err(|error| failed(&error))?;
        let readable = Generic::new(socket, Interest::READ, calloop::Mode::Level);
        let wake = |_, _: &mut _, desktop: &mut Desktop| {
            desktop.serve_host();
            Ok(if desktop.ending.is_some() { PostAction::Remove } else { PostAction::Continue })
        };
        event_loop.insert_source(readable, wake).map_err(|error| failed(&error.error))?;
        let nested = Self {
            canvas: Canvas::default(),
            host,
            paces: config.refresh_hz.is_none(),
            concealed: false,
            unsent: None,
            host_is_busy: false,
            in_flight: None,
            needs_service: true,
            host_scale: 1.0,
            cursor: Some(CursorIcon::Default),
            hold: Hold::Free,
            close_was_asked: false,
        };
        Ok((nested, mode))
    }

    pub fn gpu_hints(&self) -> Hints {
        let device = self.host.main_device().and_then(|id| DrmNode::from_dev_id(id).ok());
        Hints { device, ..Hints::default() }
    }

    /// Draws a frame of our own clock. The host gets as many of them as it takes.
    pub fn draw(&mut self, output: &Output, layers: &[Layer]) -> Result<(), String> {
        let damage = self.canvas.draw(output, layers)?;
        self.unsent = self.unsent.into_iter().chain(damage).reduce(Rectangle::merge);
        self.send(output)
    }

    fn send(&mut self, output: &Output) -> Result<(), String> {
        let Some(Mode { size, .. }) = output.current_mode() else { return Ok(()) };
        let damage = self.unsent.take_if(|_| !self.host_is_busy);
        let Some(damage) = damage else { return Ok(()) };
        let whole = Rectangle::from_size(size);
        let damage = damage.intersection(whole).unwrap_or(whole);
        (self.host_is_busy, self.needs_service) = (true, true);
        self.host.show(Image { size, damage, canvas: &mut self.canvas, output })
    }
}

impl Backend {
    fn nested(&mut self) -> Option<&mut Nested> {
        if let Self::Nested(nested) = self { Some(nested) } else { None }
    }
}

impl Desktop {
    pub(super) fn start_nested_frame(&mut self) {
        if self.backend.nested().is_none_or(|nested| nested.host_is_busy) {
            return;
        }
        let (frame, layers) = (self.latch(true), self.layers());
        let timer = self.later(PATIENCE, |desktop| desktop.set_concealed(true));
        let Some(nested) = self.backend.nested() else { return };
        nested.in_flight = Some((frame, timer));
        // A host need not answer a picture in which nothing has changed.
        nested.unsent.get_or_insert(Rectangle::from_size((1, 1).into()));
        let drawn = nested.draw(&self.screen.output, &layers);
        self.check_drawn(drawn);
    }

    fn finish_nested_frame(&mut self) {
        let in_flight = self.backend.nested().and_then(|nested| nested.in_flight.take());
        let Some((frame, timer)) = in_flight else { return };
        if let Some(timer) = timer {
            self.event_loop.remove(timer);
        }
        let (at_ns, period_ns) = (monotonic_ns(), self.screen.period_ns());
        let sequence = self.pacer.sequence_near(at_ns);
        self.presented(
            frame,
            Presentation { at_ns, sequence, period_ns, vsync: true, hardware: false },
        );
    }

    pub(super) fn stop_following_host(&mut self) {
        self.finish_nested_frame();
        if let Some(nested) = self.backend.nested() {
            nested.paces = false;
        }
    }

    fn set_concealed(&mut self, concealed: bool) {
        self.finish_nested_frame();
        if let Some(nested) = self.backend.nested()
            && mem::replace(&mut nested.concealed, concealed) != concealed
        {
            self.update_darkness();
        }
    }

    /// Runs before the loop sleeps. Returns whether the host had anything to say.
    pub(crate) fn settle_host(&mut self) -> bool {
        if self.backend.nested().is_none() {
            return false;
        }
        let hold = self.pointer_hold();
        let cursor = match self.cursor() {
            CursorImageStatus::Named(icon) => Some(*icon),
            // A surface is drawn into the frame.
            CursorImageStatus::Surface(_) | CursorImageStatus::Hidden => None,
        };
        let at = self.pointer_location().unwrap_or_default().to_physical(self.screen.scale());
        let Some(nested) = self.backend.nested() else { return false };
        if mem::replace(&mut nested.cursor, cursor) != cursor {
            nested.host.set_cursor(cursor);
            nested.needs_service = true;
        }
        if mem::replace(&mut nested.hold, hold) != hold {
            nested.host.hold_pointer(hold, at);
            nested.needs_service = true;
        }
        nested.needs_service && self.serve_host()
    }

    fn serve_host(&mut self) -> bool {
        let Some(nested) = self.backend.nested() else { return false };
        nested.needs_service = false;
        let events = nested.host.exchange().unwrap_or_else(|why| {
            let why =
                format!("lost the desktop that showed the window ({why}); the trace is whole");
            self.end(Ending::Failed(why));
            Vec::new()
        });
        let any = !events.is_empty();
        events.into_iter().for_each(|event| self.host_event(event));
        any
    }

    fn host_event(&mut self, event: HostEvent) {
        let Some(nested) = self.backend.nested() else { return };
        let scale = self.screen.scale();
        let logical = |point: Point<f64, Physical>| point.to_logical(scale);
        match event {
            HostEvent::WantsFrame => {
                nested.host_is_busy = false;
                self.set_concealed(false);
                self.update_host();
            }
            HostEvent::Reshaped { size, scale } => {
                let rescaled = mem::replace(&mut nested.host_scale, scale) != scale;
                nested.unsent = Some(Rectangle::from_size(size));
                self.set_mode(Mode { size, ..self.screen.mode() });
                if rescaled {
                    let scale = (scale * self.config.scale).clamp(*SCALES.start(), *SCALES.end());
                    let _ = self.set_scale(scale);
                }
                self.update_host();
            }
            HostEvent::RefreshRate(hz) => {
                if let Some(refresh) = millihertz(hz).ok().filter(|_| nested.paces) {
                    self.set_mode(Mode { refresh, ..self.screen.mode() });
                }
            }
            HostEvent::Close => {
                if mem::replace(&mut nested.close_was_asked, true) || self.shell.windows.is_empty()
                {
                    self.end(Ending::Interrupted);
                }
                self.close_windows();
            }
            HostEvent::Keymap(keymap) => self.set_keymap(keymap),
            HostEvent::Locks { modifiers, layout } => self.set_locks(modifiers, layout),
            HostEvent::KeyRepeat { rate, delay } => self.set_key_repeat(rate, delay),
            HostEvent::Key { code, pressed } => self.user_key(code, pressed),
            HostEvent::KeyboardLeft => self.release_keys(),
            HostEvent::PointerAt(point) if nested.hold == Hold::Free => {
                self.pointer_to(logical(point));
            }
            // Motion against a lock or an edge shows only in the host's relative events.
            HostEvent::PointerAt(point) => self.move_pointer(logical(point), None),
            HostEvent::PointerBy { .. } if nested.hold == Hold::Free => {}
            HostEvent::PointerBy { delta, unaccelerated } => {
                let at = self.pointer_location().unwrap_or_default();
                self.move_pointer(at, Some((logical(delta), unaccelerated.into())));
            }
            HostEvent::PointerLeft => self.remove_pointer(),
            HostEvent::Button { code, pressed } => self.user_button(code, pressed),
            HostEvent::Axis(frame) => self.pointer_axis(frame),
        }
    }

    /// Sees to it that the host gets what it lacks.
    fn update_host(&mut self) {
        let paced = self.display_paces();
        let Some(nested) = self.backend.nested() else { return };
        if !paced {
            let sent = nested.send(&self.screen.output);
            self.check_drawn(sent);
        } else if nested.unsent.is_some() {
            self.pacer.want(false);
        }
    }
}
