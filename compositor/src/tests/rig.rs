//! A compositor that runs on the test's own thread, only when it is told to.

use std::cell::{Cell, RefCell, RefMut};
use std::rc::Rc;
use std::time::{Duration, Instant};

use calloop::EventLoop;

use super::prelude::*;
use crate::Desktop;
use wsitrace_tap::host::Host;
use wsitrace_tap::host::{HostConfig, NoteSink};

pub const BLACK: u32 = 0xff00_0000;
pub const RED: u32 = 0xffff_0000;
pub const GREEN: u32 = 0xff00_ff00;
pub const BLUE: u32 = 0xff00_00ff;

#[derive(Default)]
struct Notebook {
    notes: RefCell<Vec<Note>>,
}

impl NoteSink for Notebook {
    fn note(&self, _: u32, note: Note) {
        self.notes.borrow_mut().push(note);
    }
}

#[derive(Clone)]
pub struct Rig {
    desktop: Rc<RefCell<Desktop>>,
    event_loop: Rc<RefCell<EventLoop<'static, Desktop>>>,
    notebook: Rc<Notebook>,
    clients: Rc<Cell<u32>>,
}

impl Rig {
    /// A 200×100 output on the stepped clock.
    pub fn new() -> Self {
        Self::with(|_| {})
    }

    pub fn with(adjust: impl FnOnce(&mut DesktopConfig)) -> Self {
        let mut config =
            DesktopConfig { clock: Clock::Stepped, size: Some([200, 100]), ..Default::default() };
        config.draws_every_frame = true;
        adjust(&mut config);
        let (event_loop, notebook) = (EventLoop::try_new().unwrap(), Rc::new(Notebook::default()));
        let desktop = config.start(event_loop.handle(), notebook.clone()).unwrap();
        Self {
            desktop: Rc::new(desktop.into()),
            event_loop: Rc::new(event_loop.into()),
            notebook,
            clients: Rc::default(),
        }
    }

    pub fn desktop(&self) -> RefMut<'_, Desktop> {
        self.desktop.borrow_mut()
    }

    pub fn client(&self) -> Client {
        self.clients.set(self.clients.get() + 1);
        let socket = self.desktop().connect(self.clients.get(), "test").unwrap();
        Client::new(self.clone(), self.clients.get(), socket)
    }

    pub fn serve(&self, client: u32) {
        self.desktop().catch_up();
        self.desktop().dispatch(client);
        self.desktop().settle();
    }

    pub fn try_act(&self, action: Action) -> Result<(), String> {
        let outcome = self.desktop().act(&action);
        self.desktop().settle();
        outcome
    }

    pub fn act(&self, action: Action) {
        self.try_act(action).unwrap();
    }

    pub fn refresh(&self) {
        self.act(Action::Refresh { count: 1 });
    }

    pub fn point_at(&self, x: f64, y: f64) {
        self.desktop().pointer_to((x, y).into());
        self.desktop().settle();
    }

    /// Presses or releases the left button, or does both.
    pub fn button(&self, pressed: Option<bool>) {
        self.act(Action::PointerButton { button: Default::default(), pressed });
    }

    /// Runs the timers until `found` gives something.
    pub fn run_until<T>(&self, mut found: impl FnMut() -> Option<T>) -> T {
        let deadline = Instant::now() + Duration::from_secs(60);
        loop {
            if let Some(value) = found() {
                return value;
            }
            let left = deadline.checked_duration_since(Instant::now()).expect("it never happened");
            self.event_loop.borrow_mut().dispatch(left, &mut self.desktop()).unwrap();
            self.desktop().settle();
        }
    }

    /// The number of the last commit that the compositor has read.
    pub fn last_commit(&self) -> u64 {
        self.desktop().surfaces.commits
    }

    /// The notes since the last call.
    pub fn notes(&self) -> Vec<Note> {
        self.notebook.notes.take()
    }

    /// The notes since the last call, with commits counted from `after`.
    pub fn story(&self, after: u64) -> Vec<String> {
        let line = |note| match note {
            Note::Applied { commit, .. } => format!("applied {}", commit - after),
            Note::Shown { commit, .. } => format!("shown {}", commit - after),
            Note::Discarded { commit, .. } => format!("discarded {}", commit - after),
            Note::BufferChecked { commit, changed, .. } => {
                format!("changed {} {changed}", commit - after)
            }
            Note::Visibility { visible, .. } => format!("visible {visible}"),
            Note::Refresh { .. } => "refresh".into(),
            other => format!("{other:?}"),
        };
        self.notes().into_iter().map(line).collect()
    }

    /// Forgets the notes so far, and returns the last commit, for `story`.
    pub fn begin_story(&self) -> u64 {
        self.notes();
        self.last_commit()
    }

    pub fn pixels<const N: usize>(&self, moment: Moment, points: [(u32, u32); N]) -> [u32; N] {
        let picture = self.desktop().screenshot(moment).unwrap();
        points.map(|(x, y)| {
            let pixel = &picture.rgba[((y * picture.width + x) * 4) as usize..];
            u32::from_be_bytes([pixel[3], pixel[0], pixel[1], pixel[2]])
        })
    }

    /// The colours at some points, after one more refresh.
    pub fn shows<const N: usize>(&self, points: [(u32, u32); N]) -> [u32; N] {
        self.refresh();
        self.pixels(Moment::LastShown, points)
    }
}
