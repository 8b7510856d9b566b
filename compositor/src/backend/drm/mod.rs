//! A real display on a TTY: libseat, KMS, libinput and udev.

mod card;
mod choice;
mod cursor;
mod flips;
mod frames;
mod input;
mod pipeline;
mod seat;

use std::cell::RefCell;
use std::mem;
use std::rc::Rc;

use calloop::generic::Generic;
use calloop::{Interest, LoopHandle, PostAction};
use libseat::SeatEvent;
use smithay::backend::drm::{DrmDeviceNotifier, DrmEvent, DrmEventMetadata};
use smithay::backend::input::InputEvent;
use smithay::backend::libinput::LibinputInputBackend;
use smithay::backend::udev::{UdevBackend, UdevEvent};
use smithay::output::{Mode, Output};
use smithay::reexports::input::Libinput;
use wsitrace_channel::monotonic_ns;
use wsitrace_tap::host::Picture;

use super::{Backend, Display, Event};
use crate::DesktopConfig;
use crate::gpu::Hints;
use crate::render::Layer;
use crate::source::Source;
use card::Card;
use seat::Seat;

/// How often, and how far apart, to try to take the display back: its last user may be slow to let go.
const RELIGHT_TRIES: u32 = 20;
const RELIGHT_PAUSE_NS: u64 = 100_000_000;

/// The fields are dropped in this order, on a panic too: the display is given up before the seat.
struct Drm {
    /// They hold devices, so they go with us, however long the loop lives.
    sources: Vec<Source>,
    /// What they have reported since the last poll.
    reports: Rc<RefCell<Vec<Report>>>,
    card: Card,
    queued: Option<frames::Queued>,
    shown: Option<frames::Queued>,
    /// Until then, no frame starts.
    rest_until_ns: Option<u64>,
    /// When to try again to take the display back, and how many tries are left after that.
    relight: Option<(u64, u32)>,
    /// The display's flips, and not a rate that a script chose, pace our frames.
    follows_display: bool,
    failures: u32,
    is_dark: bool,
    needs_blanking: bool,
    flips: flips::Flips,
    mirror: Option<frames::Mirror>,
    cursors: cursor::Cursors,
    /// Whether a display was there when we last could look.
    connected: bool,
    /// The keys that are down.
    keys: Vec<u32>,
    events: Vec<Event>,
    libinput: Libinput,
    seat: Seat,
}

enum Report {
    Input(InputEvent<LibinputInputBackend>),
    Flipped(DrmEventMetadata),
    CardChanged,
    SeatIsReadable,
    Failed(String),
}

pub fn open<D: 'static>(
    config: &DesktopConfig,
    event_loop: &LoopHandle<'static, D>,
) -> Result<(Box<dyn Backend>, Mode), String> {
    let paths = card::candidates(config.drm_device.as_deref())?;
    let seat = Seat::open()?;
    // Listening first, so that no plug goes unseen.
    let udev =
        UdevBackend::new(seat.name()).map_err(|error| format!("cannot use udev: {error}"))?;
    let (card, flips) = Card::open(&seat, &paths, choice::Preference::new(config))?;
    let mut drm = Drm {
        sources: Vec::new(),
        reports: Rc::default(),
        card,
        queued: None,
        shown: None,
        rest_until_ns: None,
        relight: None,
        follows_display: true,
        failures: 0,
        is_dark: false,
        needs_blanking: false,
        flips: Default::default(),
        mirror: None,
        cursors: Default::default(),
        connected: true,
        keys: Vec::new(),
        events: Vec::new(),
        libinput: Libinput::new_with_udev(seat.clone()),
        seat,
    };
    let assigned = drm.libinput.udev_assign_seat(&drm.seat.name());
    assigned.map_err(|()| "libinput cannot use the seat: check that udev is running")?;
    drm.sources = drm.listen(event_loop, flips, udev).map_err(|error| error.to_string())?;
    drm.flip(Vec::new(), None, 1.0)?;
    let mode = drm.card.mode();
    Ok((Box::new(drm), mode))
}

impl Backend for Drm {
    fn draw(&mut self, output: &Output, layers: &[Layer]) -> Result<(), String> {
        let mirror = self.mirror.get_or_insert_default();
        mirror.ahead |= mirror.canvas.draw(output, layers)?.is_some();
        self.catch_up(output)
    }

    fn last_shown(&mut self, output: &Output) -> Result<Picture, String> {
        self.read_back(output)
    }

    /// Our own clock takes over only after the frame that is on its way, or it could overtake it.
    fn paces(&self) -> bool {
        self.follows_display || self.queued.as_ref().is_some_and(|queued| queued.is_awaited)
    }

    fn is_ready(&self) -> bool {
        self.card.lit.is_some() && self.queued.is_none() && self.rest_until_ns.is_none()
    }

    fn submit(&mut self, display: &Display, layers: Vec<Layer>) -> Result<bool, String> {
        let scale = display.output.current_scale().fractional_scale();
        let cursor = display.cursor.zip(display.pointer);
        let sprite = cursor.map(|(icon, at)| self.cursors.sprite(icon, at, scale));
        self.flip(layers, sprite.as_ref(), scale)?;
        Ok(self.queued.as_mut().map(|queued| queued.is_awaited = true).is_some())
    }

    fn poll(&mut self, display: &Display) -> Result<Vec<Event>, String> {
        for report in self.reports.take() {
            match report {
                Report::Input(event) => self.device_event(event),
                Report::Flipped(flip) => self.page_flipped(flip),
                Report::CardChanged => self.relight = Some((0, RELIGHT_TRIES)),
                Report::SeatIsReadable => self
                    .follow_seat()
                    .map_err(|error| format!("the seat manager has gone: {error}"))?,
                Report::Failed(why) => return Err(why),
            }
        }
        let now_ns = monotonic_ns();
        self.rest_until_ns.take_if(|at_ns| *at_ns <= now_ns);
        if let Some((_, tries)) = self.relight.take_if(|(at_ns, _)| *at_ns <= now_ns) {
            self.relight(tries, display.output)?;
        }
        // No frame comes while a script has unplugged the output, and the last must not keep its buffer.
        if mem::replace(&mut self.is_dark, display.dark) != display.dark {
            self.needs_blanking = display.dark;
        }
        if self.events.is_empty() {
            self.catch_up(display.output)?;
        }
        Ok(mem::take(&mut self.events))
    }

    fn deadline_ns(&self) -> Option<u64> {
        self.rest_until_ns.into_iter().chain(self.relight.map(|(at_ns, _)| at_ns)).min()
    }

    fn use_own_clock(&mut self) {
        self.follows_display = false;
    }

    fn gpu_hints(&self) -> Hints {
        Hints { device: Some(self.card.node), scanout: self.card.pipeline.scanout_formats() }
    }
}

impl Drm {
    fn listen<D: 'static>(
        &self,
        event_loop: &LoopHandle<'static, D>,
        flips: DrmDeviceNotifier,
        udev: UdevBackend,
    ) -> std::io::Result<Vec<Source>> {
        let (reports, ours) = (self.reports.clone(), self.card.node.dev_id());
        let report = move |report| reports.borrow_mut().push(report);
        let [from_input, from_card, from_udev, from_seat] = [(); 4].map(|()| report.clone());
        let input = LibinputInputBackend::new(self.libinput.clone());
        let seat = Generic::new(self.seat.poll_fd()?, Interest::READ, calloop::Mode::Level);
        Ok(vec![
            Source::new(event_loop, input, move |event, ()| from_input(Report::Input(event)))?,
            Source::new(event_loop, flips, move |event, flip| match (event, flip.take()) {
                (DrmEvent::VBlank(_), Some(flip)) => from_card(Report::Flipped(flip)),
                (DrmEvent::Error(error), _) => {
                    from_card(Report::Failed(format!("the DRM device has failed: {error}")))
                }
                _ => {}
            })?,
            Source::new(event_loop, udev, move |event, ()| match event {
                UdevEvent::Changed { device_id } if device_id == ours => {
                    from_udev(Report::CardChanged)
                }
                UdevEvent::Removed { device_id } if device_id == ours => {
                    from_udev(Report::Failed("the DRM device was removed".into()))
                }
                _ => {}
            })?,
            Source::new(event_loop, seat, move |_, _| {
                from_seat(Report::SeatIsReadable);
                Ok(PostAction::Continue)
            })?,
        ])
    }

    fn follow_seat(&mut self) -> std::io::Result<()> {
        self.seat.receive()?;
        while let Some(event) = self.seat.next_event() {
            match event {
                SeatEvent::Disable => {
                    self.libinput.suspend();
                    self.card.pause();
                    self.shown = None;
                    self.keys.clear();
                    self.seat.acknowledge_pause()?;
                    self.events.extend([Event::KeyboardLeft, Event::Active(false)]);
                }
                // Input devices were revoked and are opened again; the card's descriptor works again.
                SeatEvent::Enable => {
                    let _ = self.libinput.resume();
                    self.card.resume();
                    self.relight = Some((0, RELIGHT_TRIES));
                }
            }
        }
        Ok(())
    }

    /// Brings the output in line with what is plugged in.
    fn relight(&mut self, tries: u32, output: &Output) -> Result<(), String> {
        if self.card.is_paused() {
            return Ok(());
        }
        let rescanned = self.card.rescan();
        let is_lit = self.card.lit.is_some();
        match rescanned {
            Ok(false) if self.connected == is_lit => {}
            Ok(_) => {
                self.shown = None;
                self.mirror.iter_mut().for_each(|mirror| mirror.ahead = true);
                let (mode, chosen) =
                    (self.card.mode(), output.current_mode().filter(|_| !self.follows_display));
                self.events
                    .push(Event::Mode(Mode { refresh: chosen.unwrap_or(mode).refresh, ..mode }));
                if mem::replace(&mut self.connected, is_lit) != is_lit {
                    self.events.push(Event::Plugged(is_lit));
                }
                self.events.push(Event::WantsFrame);
            }
            Err(error) if tries == 0 => {
                return Err(format!("cannot light the display again: {error}"));
            }
            Err(_) => self.relight = Some((monotonic_ns() + RELIGHT_PAUSE_NS, tries - 1)),
        }
        self.events.push(Event::Active(is_lit));
        Ok(())
    }
}
