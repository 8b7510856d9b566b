//! Someone else's compositor behind the tap.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::rc::Rc;
use std::time::Duration;

use calloop::generic::Generic;
use calloop::{Interest, LoopHandle, Mode, PostAction};
use wsitrace_channel::NOT_OURS;
use wsitrace_traces::action::Action;
use wsitrace_traces::note::{Clock, Ending};
use wsitrace_traces::wire;

use crate::host::{Host, HostConfig, Moment, NoteSink, Picture};

const PATIENCE: Duration = Duration::from_secs(5);

/// The socket of someone else's compositor.
pub struct Against(pub PathBuf);

pub struct Foreign {
    socket: PathBuf,
    gone: bool,
}

impl HostConfig for Against {
    type Host = Foreign;

    fn describe(&self) -> (&'static str, Clock) {
        ("against", Clock::Real)
    }

    /// Checks that a compositor listens on the socket, and watches for its end.
    fn start(
        self,
        handle: LoopHandle<'static, Foreign>,
        _: Rc<dyn NoteSink>,
    ) -> Result<Foreign, String> {
        let Self(socket) = self;
        let name = socket.display();
        let mut probe = UnixStream::connect(&socket)
            .map_err(|error| format!("cannot connect to a compositor at {name}: {error}"))?;
        if !answers_sync(&mut probe).unwrap_or(false) {
            return Err(format!("{name} does not answer as a Wayland compositor"));
        }
        // The probe is sent nothing more, so it becomes readable only when the compositor goes.
        let hang_up = Generic::new(probe, Interest::READ, Mode::Level);
        let watched = handle.insert_source(hang_up, |_, _, foreign| {
            foreign.gone = true;
            Ok(PostAction::Remove)
        });
        watched.map_err(|failed| failed.error.to_string())?;
        Ok(Foreign { socket, gone: false })
    }
}

/// Sends `wl_display.sync`, which is answered by `done` and `delete_id`, in either order.
fn answers_sync(probe: &mut UnixStream) -> io::Result<bool> {
    const CALLBACK: u32 = 2;
    probe.set_read_timeout(Some(PATIENCE))?;
    probe.write_all(&wire::encode(1, 0, &[CALLBACK]))?;
    let mut answer = [0; 24];
    probe.read_exact(&mut answer)?;
    Ok(answer.chunks(12).any(|event| event == wire::encode(1, 1, &[CALLBACK])))
}

impl Host for Foreign {
    fn connect(&mut self, _client: u32, _program: &str) -> io::Result<UnixStream> {
        UnixStream::connect(&self.socket).inspect_err(|_| self.gone = true)
    }

    fn dispatch(&mut self, _client: u32) {}

    fn settle(&mut self) {}

    fn act(&mut self, _action: &Action) -> Result<(), String> {
        Err(NOT_OURS.into())
    }

    fn screenshot(&mut self, _moment: Moment) -> Result<Picture, String> {
        Err(NOT_OURS.into())
    }

    fn ending(&self) -> Option<Ending> {
        let name = self.socket.display();
        self.gone.then(|| Ending::Failed(format!("the compositor at {name} has gone")))
    }
}
