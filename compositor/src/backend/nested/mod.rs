//! An output in a window on the user's desktop, the host.
//!
//! The host is lent the clients' own buffers if it takes them all. Otherwise a frame is composited
//! in a [`Canvas`], and what changed is copied to the host. One frame is with the host at a time, and counts as shown when the host asks for the next.

mod host;
mod wayland;
mod x11;

use std::cell::Cell;
use std::mem;
use std::rc::Rc;

use calloop::generic::Generic;
use calloop::{Interest, LoopHandle, PostAction};
use smithay::backend::drm::DrmNode;
use smithay::input::pointer::CursorIcon;
use smithay::output::{Mode, Output};
use smithay::utils::Rectangle;
use wsitrace_channel::monotonic_ns;
use wsitrace_tap::host::Picture;

use super::{Backend, Display, Event, Hold, headless};
use crate::DesktopConfig;
use crate::canvas::Canvas;
use crate::gpu::Hints;
use crate::output::SCALES;
use crate::render::Layer;
use crate::source::Source;
use host::{Area, HostWindow, Image, Loan};

/// A host that has not asked for a frame in this time is not showing the window.
const PATIENCE_NS: u64 = 900_000_000;

/// More layers than this are composited.
const MAX_LOANS: usize = 16;
/// How soon to look again at a buffer that the host's GPU is still reading.
const READING_NS: u64 = 1_000_000;

struct Nested {
    canvas: Canvas,
    host: Box<dyn HostWindow>,
    /// What the host shows on top of the canvas, bottom to top.
    loans: Vec<Loan>,
    /// Earlier loans, kept from their clients until the host has finished with them.
    outstanding: Vec<Layer>,
    /// A scenario that looks needs a picture that is built from the clients' damage.
    may_lend: bool,
    /// `None` once the host has gone.
    socket: Option<Source>,
    /// The host's frames, and not a rate that the user chose, pace ours.
    paces: bool,
    /// What has changed in the canvas since the host got it.
    unsent: Option<Area>,
    /// The host has not yet asked for a picture after the last one.
    host_is_busy: bool,
    /// While that picture is a submitted frame, when to give up on the host.
    give_up_ns: Option<u64>,
    /// The host's connection must be read or flushed.
    needs_service: Rc<Cell<bool>>,
    host_scale: f64,
    /// The user's, by which the host's is multiplied.
    scale: f64,
    cursor: Option<CursorIcon>,
    hold: Hold,
    events: Vec<Event>,
}

pub fn open<D: 'static>(
    config: &DesktopConfig,
    event_loop: &LoopHandle<'static, D>,
) -> Result<(Box<dyn Backend>, Mode), String> {
    let mode = headless::mode(config)?;
    let host = host::open(mode.size)?;
    let needs_service = Rc::new(Cell::new(true));
    let readable = needs_service.clone();
    let socket = host.socket().try_clone_to_owned().and_then(|socket| {
        Source::new(
            event_loop,
            Generic::new(socket, Interest::READ, calloop::Mode::Level),
            move |_, _| {
                readable.set(true);
                Ok(PostAction::Continue)
            },
        )
    });
    let nested = Nested {
        canvas: Canvas::default(),
        host,
        loans: Vec::new(),
        outstanding: Vec::new(),
        may_lend: !config.draws_every_frame,
        socket: Some(socket.map_err(|error| format!("cannot start the compositor: {error}"))?),
        paces: config.refresh_hz.is_none(),
        unsent: None,
        host_is_busy: false,
        give_up_ns: None,
        needs_service,
        host_scale: 1.0,
        scale: config.scale,
        cursor: Some(CursorIcon::Default),
        hold: Hold::Free,
        events: Vec::new(),
    };
    Ok((Box::new(nested), mode))
}

impl Backend for Nested {
    /// The host gets as many of the frames as it takes.
    fn draw(&mut self, output: &Output, layers: &[Layer]) -> Result<(), String> {
        self.show(output, layers, Vec::new())
    }

    fn last_shown(&mut self, output: &Output) -> Result<Picture, String> {
        if self.loans.is_empty() {
            return self.canvas.picture(output);
        }
        let mut canvas = Canvas::default();
        canvas.draw(output, &Vec::from_iter(self.loans.iter().rev().map(|it| it.layer.clone())))?;
        canvas.picture(output)
    }

    fn paces(&self) -> bool {
        self.paces
    }

    fn is_ready(&self) -> bool {
        !self.host_is_busy
    }

    fn submit(&mut self, display: &Display, layers: Vec<Layer>) -> Result<bool, String> {
        self.give_up_ns = Some(monotonic_ns() + PATIENCE_NS);
        // A host need not answer a picture in which nothing has changed.
        self.unsent.get_or_insert(Rectangle::from_size((1, 1).into()));
        let loans = self.loans_of(&layers, display.output).unwrap_or_default();
        let composited = if loans.is_empty() { &layers[..] } else { &[] };
        self.show(display.output, composited, loans).map(|()| true)
    }

    fn poll(&mut self, display: &Display) -> Result<Vec<Event>, String> {
        if mem::replace(&mut self.cursor, display.cursor) != display.cursor {
            self.host.set_cursor(display.cursor);
            self.needs_service.set(true);
        }
        if mem::replace(&mut self.hold, display.hold) != display.hold {
            self.host.hold_pointer(display.hold, display.pointer.unwrap_or_default());
            self.needs_service.set(true);
        }
        if !display.paces {
            self.send(display.output)?;
        }
        if self.needs_service.take() && self.socket.is_some() {
            let events = self.host.exchange().map_err(|why| {
                self.socket = None;
                format!("lost the desktop that showed the window ({why}); the trace is whole")
            });
            events?.into_iter().for_each(|event| self.pass_on(event));
        }
        self.outstanding.retain(|layer| self.host.holds(layer) || layer.is_being_read());
        if self.give_up_ns.is_some_and(|at_ns| at_ns <= monotonic_ns()) {
            self.finish_frame();
            self.events.push(Event::Active(false));
        }
        Ok(mem::take(&mut self.events))
    }

    fn deadline_ns(&self) -> Option<u64> {
        let waits_for_gpu = self.outstanding.iter().any(|layer| !self.host.holds(layer));
        waits_for_gpu.then(|| monotonic_ns() + READING_NS).or(self.give_up_ns)
    }

    fn use_own_clock(&mut self) {
        self.finish_frame();
        self.paces = false;
    }

    fn gpu_hints(&self) -> Hints {
        let device = self.host.main_device().and_then(|id| DrmNode::from_dev_id(id).ok());
        Hints { device, ..Hints::default() }
    }
}

impl Nested {
    /// `None` unless the host takes every one of the layers.
    fn loans_of(&mut self, layers: &[Layer], output: &Output) -> Option<Vec<Loan>> {
        let size =
            output.current_mode().filter(|_| self.may_lend && layers.len() <= MAX_LOANS)?.size;
        let lend = |layer: &Layer| {
            let (source, area) = layer.upright_on(
                Rectangle::from_size(size),
                output.current_scale().fractional_scale(),
            )?;
            Some(Loan { layer: layer.clone(), source, area }).filter(|loan| self.host.takes(loan))
        };
        layers.iter().rev().map(lend).collect()
    }

    fn show(
        &mut self,
        output: &Output,
        composited: &[Layer],
        loans: Vec<Loan>,
    ) -> Result<(), String> {
        let damage = self.canvas.draw(output, composited)?;
        self.unsent = self.unsent.into_iter().chain(damage).reduce(Rectangle::merge);
        let earlier = mem::replace(&mut self.loans, loans).into_iter().map(|loan| loan.layer);
        self.outstanding.extend(earlier);
        self.outstanding
            .retain(|old| self.loans.iter().all(|new| new.layer.buffer() != old.buffer()));
        self.send(output)
    }

    fn send(&mut self, output: &Output) -> Result<(), String> {
        let Some(Mode { size, .. }) = output.current_mode() else { return Ok(()) };
        let damage = self.unsent.take_if(|_| !self.host_is_busy);
        let Some(damage) = damage else { return Ok(()) };
        let whole = Rectangle::from_size(size);
        let damage = damage.intersection(whole).unwrap_or(whole);
        self.host_is_busy = true;
        self.needs_service.set(true);
        self.host.show(Image { size, damage, canvas: &mut self.canvas, output, loans: &self.loans })
    }

    fn finish_frame(&mut self) {
        self.events
            .extend(self.give_up_ns.take().map(|_| Event::Presented { at: None, direct: None }));
    }

    fn pass_on(&mut self, event: Event) {
        let is_held = self.hold != Hold::Free;
        let event = match event {
            Event::WantsFrame => {
                self.host_is_busy = false;
                self.finish_frame();
                self.events.extend(self.unsent.map(|_| Event::WantsFrame));
                Event::Active(true)
            }
            Event::Resized(size) => {
                self.unsent = Some(Rectangle::from_size(size));
                self.events.push(event);
                Event::WantsFrame
            }
            Event::Rescaled(scale) if mem::replace(&mut self.host_scale, scale) == scale => return,
            Event::Rescaled(scale) => {
                Event::Rescaled((scale * self.scale).clamp(*SCALES.start(), *SCALES.end()))
            }
            Event::RefreshRate(_) if !self.paces => return,
            // Motion against a lock or an edge shows only in the host's relative events.
            Event::PointerAt(point) if is_held => Event::HeldPointerAt(point),
            Event::PointerBy { .. } if !is_held => return,
            event => event,
        };
        self.events.push(event);
    }
}
