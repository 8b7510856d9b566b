//! Carries out a script's actions on X11 windows, as a window manager would. It takes no part in
//! mapping them, so a program that is not scripted sees a server without one.

use std::collections::HashMap;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use wsitrace_tap::script::{action_name, storm_sizes};
use wsitrace_tap::server::{Remote, X11Step};
use wsitrace_traces::action::{Action, WindowSelector};
use wsitrace_traces::note::Note;
use x11rb::connection::Connection;
use x11rb::properties::WmSizeHints;
use x11rb::protocol::xproto::{
    Atom, AtomEnum, ClientMessageEvent, ConfigureWindowAux, ConnectionExt as _, EventMask,
    GetPropertyReply, MapState, Window, WindowClass,
};
use x11rb::rust_connection::RustConnection;

use super::cookie::{Cookie, connect};

/// How many 32-bit words of a property are read.
const MAX_PROPERTY: u32 = 1024;

/// Serves `steps` until the recording ends. It connects only once there is one.
pub fn run(display: &str, cookie: Option<&Cookie>, steps: &Receiver<X11Step>, remote: &Remote) {
    let Ok(mut step) = steps.recv() else { return };
    let Ok(server) = connect(display, cookie) else { return };
    let mut manager = Manager { server, floating: HashMap::new(), storm: None };
    loop {
        if let (Err(why), Some(number)) = (manager.act(&step.action), step.owed) {
            let (action, refusal) = (action_name(&step.action), Some(why.to_string()));
            remote.note(Note::StepNotFired { step: number, action, refusal });
        }
        step = loop {
            match steps.recv_timeout(manager.storm.as_ref().map_or(Duration::MAX, |it| it.interval))
            {
                Ok(step) => break step,
                Err(RecvTimeoutError::Timeout) => drop(manager.continue_storm()),
                Err(RecvTimeoutError::Disconnected) => return,
            }
        };
    }
}

struct Manager {
    server: RustConnection,
    /// The size that each maximized window comes back to.
    floating: HashMap<Window, [u32; 2]>,
    storm: Option<Storm>,
}

struct Storm {
    windows: Vec<Window>,
    sizes: Box<dyn Iterator<Item = [u32; 2]>>,
    interval: Duration,
}

impl Manager {
    fn act(&mut self, action: &Action) -> Result<()> {
        let (selector, action) = action.split();
        let windows = self.select(selector)?;
        if *action != Action::Close {
            self.storm.take_if(|storm| storm.windows.iter().any(|it| windows.contains(it)));
        }
        if let &Action::ResizeStorm { from, to, count, interval_ms } = action {
            let sizes = Box::new(storm_sizes(from, to, count));
            let interval = Duration::from_millis(interval_ms.into());
            self.storm = Some(Storm { windows, sizes, interval });
            return self.continue_storm();
        }
        // One window's refusal must not keep the action from the others.
        let results = Vec::from_iter(windows.into_iter().map(|it| self.act_on(it, action)));
        results.into_iter().collect()
    }

    fn act_on(&mut self, window: Window, action: &Action) -> Result<()> {
        match *action {
            Action::Resize { size } => {
                self.floating.remove(&window);
                self.resize(window, size)
            }
            Action::Maximize | Action::Fullscreen => {
                let size = self.size_of(window)?;
                self.floating.entry(window).or_insert(size);
                self.resize(window, self.size_of(self.root())?)
            }
            Action::Restore => match self.floating.remove(&window) {
                Some(size) => self.resize(window, size),
                None => Ok(()),
            },
            Action::Close => self.ask_to_close(window),
            _ => bail!("this cannot be aimed at an X11 window"),
        }
    }

    fn continue_storm(&mut self) -> Result<()> {
        let Some(mut storm) = self.storm.take() else { return Ok(()) };
        let Some(size) = storm.sizes.next() else { return Ok(()) };
        storm.windows.retain(|&window| self.act_on(window, &Action::Resize { size }).is_ok());
        self.storm = Some(storm);
        Ok(())
    }

    /// To the nearest size that the window's hints allow. A side of 0 stays as it is.
    fn resize(&self, window: Window, size: [u32; 2]) -> Result<()> {
        let hints = WmSizeHints::get_normal_hints(&self.server, window)?.reply();
        let hints = hints.ok().flatten().unwrap_or_default();
        let limit = |hint: Option<(i32, i32)>, axis: usize| {
            hint.and_then(|hint| u32::try_from(<[i32; 2]>::from(hint)[axis]).ok())
                .filter(|&it| it > 0)
        };
        let [width, height] = [0, 1].map(|axis| {
            let capped = size[axis].min(limit(hints.max_size, axis).unwrap_or(u32::MAX));
            (size[axis] > 0).then(|| capped.max(limit(hints.min_size, axis).unwrap_or(1)))
        });
        let change = ConfigureWindowAux::new().width(width).height(height);
        Ok(self.server.configure_window(window, &change)?.check()?)
    }

    fn ask_to_close(&self, window: Window) -> Result<()> {
        let (protocols, delete) = (self.atom("WM_PROTOCOLS")?, self.atom("WM_DELETE_WINDOW")?);
        let known = self.property(window, protocols)?;
        let listens = known.value32().is_some_and(|mut atoms| atoms.any(|atom| atom == delete));
        ensure!(listens, "the X11 window does not take WM_DELETE_WINDOW");
        let event = ClientMessageEvent::new(32, window, protocols, [delete, 0, 0, 0, 0]);
        Ok(self.server.send_event(false, window, EventMask::NO_EVENT, event)?.check()?)
    }

    /// With no window manager to restack them, the server lists windows oldest first.
    fn select(&self, selector: Option<&WindowSelector>) -> Result<Vec<Window>> {
        let mut all = self.server.query_tree(self.root())?.reply()?.children;
        all.retain(|&window| self.is_toplevel(window).unwrap_or(false));
        ensure!(!all.is_empty(), "no window is open");
        let Some(selector) = selector else { return Ok(all) };
        let titles = all.iter().map(|&window| self.title(window).unwrap_or_default());
        let chosen = selector.position(&Vec::from_iter(titles)).map_err(anyhow::Error::msg)?;
        Ok(vec![all[chosen]])
    }

    fn is_toplevel(&self, window: Window) -> Result<bool> {
        let it = self.server.get_window_attributes(window)?.reply()?;
        let is_drawn = it.class == WindowClass::INPUT_OUTPUT && it.map_state == MapState::VIEWABLE;
        Ok(is_drawn && !it.override_redirect)
    }

    fn title(&self, window: Window) -> Result<String> {
        let mut title = self.property(window, self.atom("_NET_WM_NAME")?)?.value;
        if title.is_empty() {
            title = self.property(window, AtomEnum::WM_NAME.into())?.value;
        }
        Ok(String::from_utf8_lossy(&title).into())
    }

    fn size_of(&self, window: Window) -> Result<[u32; 2]> {
        let geometry = self.server.get_geometry(window)?.reply()?;
        Ok([geometry.width.into(), geometry.height.into()])
    }

    fn property(&self, window: Window, name: Atom) -> Result<GetPropertyReply> {
        Ok(self
            .server
            .get_property(false, window, name, AtomEnum::ANY, 0, MAX_PROPERTY)?
            .reply()?)
    }

    fn atom(&self, name: &str) -> Result<Atom> {
        Ok(self.server.intern_atom(false, name.as_bytes())?.reply()?.atom)
    }

    fn root(&self) -> Window {
        self.server.setup().roots[0].root
    }
}
