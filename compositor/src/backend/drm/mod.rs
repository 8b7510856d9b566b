//! A real display on a TTY: libseat, KMS, libinput and udev.

mod card;
mod choice;
mod cursor;
mod flips;
mod frames;
mod input;
mod pipeline;
mod seat;

use std::time::Duration;

use calloop::generic::Generic;
use calloop::{EventSource, Interest, LoopHandle, PostAction, RegistrationToken};
use libseat::SeatEvent;
use smithay::backend::drm::{DrmDeviceNotifier, DrmEvent};
use smithay::backend::libinput::LibinputInputBackend;
use smithay::backend::udev::{UdevBackend, UdevEvent};
use smithay::output::Mode;
use smithay::reexports::input::Libinput;
use wsitrace_traces::note::Ending;

use crate::gpu::Hints;
use crate::{Desktop, DesktopConfig};
use card::Card;
use seat::Seat;

/// How often, and how far apart, to try to take the display back: its last user may be slow to let go.
const RELIGHT_TRIES: u32 = 20;
const RELIGHT_PAUSE: Duration = Duration::from_millis(100);

/// The fields are dropped in this order, on a panic too: the display is given up before the seat.
pub(crate) struct Drm {
    sources: Sources,
    card: Card,
    queued: Option<frames::Queued>,
    shown: Option<frames::Queued>,
    /// A timer until which no frame starts.
    rest: Option<RegistrationToken>,
    /// The display's flips, and not a rate that a script chose, pace our frames.
    pub(super) follows_display: bool,
    failures: u32,
    needs_blanking: bool,
    flips: flips::Flips,
    mirror: Option<frames::Mirror>,
    cursors: cursor::Cursors,
    /// Whether a display was there when we last could look.
    connected: bool,
    /// The keys that are down.
    keys: Vec<u32>,
    libinput: Libinput,
    seat: Seat,
}

/// Our event sources hold devices, so they go with us, however long the loop lives.
struct Sources {
    event_loop: LoopHandle<'static, Desktop>,
    tokens: Vec<RegistrationToken>,
}

impl Sources {
    fn add<S: EventSource + 'static>(
        &mut self,
        source: S,
        callback: impl FnMut(S::Event, &mut S::Metadata, &mut Desktop) -> S::Ret + 'static,
    ) -> Result<(), String> {
        let token = self.event_loop.insert_source(source, callback);
        self.tokens.push(token.map_err(|failed| failed.error.to_string())?);
        Ok(())
    }
}

impl Drop for Sources {
    fn drop(&mut self) {
        self.tokens.drain(..).for_each(|token| self.event_loop.remove(token));
    }
}

impl Drm {
    pub fn open(
        config: &DesktopConfig,
        event_loop: &LoopHandle<'static, Desktop>,
    ) -> Result<(Self, Mode), String> {
        let paths = card::candidates(config.drm_device.as_deref())?;
        let seat = Seat::open()?;
        // Listening first, so that no plug goes unseen.
        let udev =
            UdevBackend::new(seat.name()).map_err(|error| format!("cannot use udev: {error}"))?;
        let (card, flips) = Card::open(&seat, &paths, choice::Wish::new(config))?;
        let mut drm = Self {
            sources: Sources { event_loop: event_loop.clone(), tokens: Vec::new() },
            card,
            queued: None,
            shown: None,
            rest: None,
            follows_display: true,
            failures: 0,
            needs_blanking: false,
            flips: Default::default(),
            mirror: None,
            cursors: Default::default(),
            connected: true,
            keys: Vec::new(),
            libinput: Libinput::new_with_udev(seat.clone()),
            seat,
        };
        drm.listen(flips, udev)?;
        drm.submit(Vec::new(), None, 1.0)?;
        let mode = drm.card.mode();
        Ok((drm, mode))
    }

    fn listen(&mut self, flips: DrmDeviceNotifier, udev: UdevBackend) -> Result<(), String> {
        let assigned = self.libinput.udev_assign_seat(&self.seat.name());
        assigned.map_err(|()| "libinput cannot use the seat: check that udev is running")?;
        let input = LibinputInputBackend::new(self.libinput.clone());
        self.sources.add(input, |event, (), desktop| desktop.device_event(event))?;

        self.sources.add(flips, |event, flip, desktop| match (event, flip.take()) {
            (DrmEvent::VBlank(_), Some(flip)) => desktop.page_flipped(flip),
            (DrmEvent::Error(error), _) => {
                desktop.end(Ending::Failed(format!("the DRM device has failed: {error}")));
            }
            _ => {}
        })?;

        let ours = self.card.node.dev_id();
        self.sources.add(udev, move |event, (), desktop| match event {
            UdevEvent::Changed { device_id } if device_id == ours => desktop.relight(RELIGHT_TRIES),
            UdevEvent::Removed { device_id } if device_id == ours => {
                desktop.end(Ending::Failed("the DRM device was removed".into()));
            }
            _ => {}
        })?;

        let seat = self.seat.poll_fd().map_err(|error| error.to_string())?;
        self.sources.add(
            Generic::new(seat, Interest::READ, calloop::Mode::Level),
            |_, _, desktop| {
                if let Err(error) = desktop.follow_seat() {
                    desktop.end(Ending::Failed(format!("the seat manager has gone: {error}")));
                }
                Ok(PostAction::Continue)
            },
        )
    }

    pub fn is_active(&self) -> bool {
        self.card.lit.is_some()
    }

    pub fn gpu_hints(&self) -> Hints {
        Hints { device: Some(self.card.node), scanout: self.card.pipeline.scanout_formats() }
    }
}

impl Desktop {
    fn follow_seat(&mut self) -> std::io::Result<()> {
        let Some(seat) = self.backend.drm().map(|drm| drm.seat.clone()) else { return Ok(()) };
        seat.receive()?;
        while let Some((event, drm)) = seat.next_event().zip(self.backend.drm()) {
            match event {
                SeatEvent::Disable => {
                    drm.libinput.suspend();
                    drm.card.pause();
                    drm.shown = None;
                    drm.keys.clear();
                    seat.acknowledge_pause()?;
                    self.release_keys();
                    self.update_darkness();
                }
                // Input devices were revoked and are opened again; the card's descriptor works again.
                SeatEvent::Enable => {
                    let _ = drm.libinput.resume();
                    drm.card.resume();
                    self.relight(RELIGHT_TRIES);
                }
            }
        }
        Ok(())
    }

    /// Brings the output in line with what is plugged in.
    fn relight(&mut self, tries: u32) {
        let Some(drm) = self.backend.drm().filter(|drm| !drm.card.is_paused()) else { return };
        match drm.card.rescan() {
            Ok(false) if drm.connected == drm.is_active() => {}
            Ok(_) => {
                drm.shown = None;
                drm.mirror.iter_mut().for_each(|mirror| mirror.ahead = true);
                let (connected, mut mode) = (drm.is_active(), drm.card.mode());
                if !drm.follows_display {
                    mode.refresh = self.screen.mode().refresh;
                }
                let changed = std::mem::replace(&mut drm.connected, connected) != connected;
                self.set_mode(mode);
                if changed {
                    self.set_plugged(connected);
                }
                self.pacer.want(false);
            }
            Err(error) if tries == 0 => {
                self.end(Ending::Failed(format!("cannot light the display again: {error}")));
            }
            Err(_) => drop(self.later(RELIGHT_PAUSE, move |desktop| desktop.relight(tries - 1))),
        }
        self.update_darkness();
    }
}
