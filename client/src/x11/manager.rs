//! A second connection, which does to a window what a window manager would.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use x11rb::protocol::xproto::{ConfigureWindowAux, ConnectionExt as _};
use x11rb::rust_connection::RustConnection;

use super::X11Window;
use super::xcb::create_window;
use crate::Extent;
use crate::fixture::PATIENCE;

const UNWATCHED: &str = "wsitrace does not watch the X server";

/// Each method returns once the server has done it.
pub struct Manager {
    connection: RustConnection,
    screen: usize,
}

impl Manager {
    pub fn connect() -> Result<Self> {
        let (connection, screen) =
            RustConnection::connect(None).context("cannot reach the X server")?;
        Ok(Self { connection, screen })
    }

    pub fn resize(&self, window: &impl X11Window, [width, height]: Extent) -> Result<()> {
        let size = ConfigureWindowAux::new().width(width).height(height);
        Ok(self.connection.configure_window(window.id(), &size)?.check()?)
    }

    pub fn set_mapped(&self, window: &impl X11Window, mapped: bool) -> Result<()> {
        let (server, id) = (&self.connection, window.id());
        Ok(if mapped { server.map_window(id) } else { server.unmap_window(id) }?.check()?)
    }

    pub fn set_grab(&self, held: bool) -> Result<()> {
        let server = &self.connection;
        Ok(if held { server.grab_server() } else { server.ungrab_server() }?.check()?)
    }

    /// Grabs the server, and waits until wsitrace has noted that.
    pub fn grab_in_sight(&self) -> Result<()> {
        // A grab also sets aside the watcher, if a request of its was waiting at that very moment.
        for seconds in [1, 2, 4, 8, 16] {
            self.set_grab(true)?;
            if self.is_watched_within(Duration::from_secs(seconds))? {
                return Ok(());
            }
            self.set_grab(false)?;
            // That request would still be waiting at the next grab, and so would the next of its round.
            self.await_watcher()?;
            thread::sleep(Duration::from_millis(5));
        }
        bail!(UNWATCHED)
    }

    /// Waits until wsitrace has noted all that came before, so that no race leaves the rules in doubt.
    pub fn await_watcher(&self) -> Result<()> {
        ensure!(self.is_watched_within(PATIENCE)?, UNWATCHED);
        Ok(())
    }

    /// wsitrace asks for the events of each new window. Once it has done so for a second one, the round
    /// in which it saw the first is over.
    fn is_watched_within(&self, patience: Duration) -> Result<bool> {
        let (server, start) = (&self.connection, Instant::now());
        for _ in 0..2 {
            let bait = create_window(server, self.screen)?;
            while u32::from(server.get_window_attributes(bait)?.reply()?.all_event_masks) == 0 {
                if start.elapsed() > patience {
                    server.destroy_window(bait)?;
                    return Ok(false);
                }
                thread::sleep(Duration::from_millis(1));
            }
            server.destroy_window(bait)?;
        }
        Ok(true)
    }
}
