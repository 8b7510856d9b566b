//! Connections, under the numbers that the tap gave them.

use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rustc_hash::FxHashMap;
use smithay::wayland::compositor::CompositorClientState;
use wayland_server::backend::{ClientData, ClientId, DisconnectReason};
use wayland_server::{Client, DisplayHandle};
use wsitrace_traces::note::XWAYLAND;

use crate::handover::Handover;

#[derive(Default)]
pub(super) struct Clients {
    by_number: FxHashMap<u32, (Client, Arc<ClientState>)>,
    /// Some client has been disconnected, and still has its objects.
    any_gone: Arc<AtomicBool>,
}

impl Clients {
    pub fn add(
        &mut self,
        display: &mut DisplayHandle,
        number: u32,
        program: &str,
        stream: UnixStream,
    ) -> io::Result<()> {
        let (any_gone, is_xwayland) = (self.any_gone.clone(), program == XWAYLAND);
        let socket = stream.as_raw_fd();
        let state =
            Arc::new(ClientState { number, is_xwayland, socket, any_gone, ..Default::default() });
        self.by_number.insert(number, (display.insert_client(stream, state.clone())?, state));
        Ok(())
    }

    /// The clients that were disconnected, each of which the caller must then `remove`.
    pub fn take_gone(&mut self) -> Vec<u32> {
        self.any_gone.store(false, Relaxed);
        let gone = self.by_number.iter().filter(|(_, (_, state))| state.is_gone());
        gone.map(|(number, _)| *number).collect()
    }

    pub fn remove(&mut self, number: u32) {
        self.by_number.remove(&number);
    }

    pub fn disconnect_all(&self, display: &DisplayHandle) {
        for (client, _) in self.by_number.values() {
            display.backend_handle().kill_client(client.id(), DisconnectReason::ConnectionClosed);
        }
    }

    pub fn any_gone(&self) -> bool {
        self.any_gone.load(Relaxed)
    }

    #[cfg(test)]
    pub fn count(&self) -> usize {
        self.by_number.len()
    }

    pub fn get(&self, number: u32) -> Option<&Client> {
        self.by_number.get(&number).map(|(client, _)| client)
    }

    pub fn handover(&self, display: &DisplayHandle, number: u32) -> Option<Handover> {
        let (client, state) = self.by_number.get(&number)?;
        Some(Handover {
            backend: display.backend_handle(),
            client: client.id(),
            state: state.clone(),
        })
    }

    pub fn state(&self, client: &Client) -> Option<Arc<ClientState>> {
        let number = client.get_data::<ClientState>()?.number;
        self.by_number.get(&number).map(|(_, state)| state.clone())
    }
}

#[derive(Default)]
pub(super) struct ClientState {
    pub number: u32,
    pub is_xwayland: bool,
    /// wayland-server's end, which it closes once the client has gone.
    pub socket: RawFd,
    pub compositor: CompositorClientState,
    gone: AtomicBool,
    any_gone: Arc<AtomicBool>,
}

impl ClientState {
    pub fn is_gone(&self) -> bool {
        self.gone.load(Relaxed)
    }
}

impl ClientData for ClientState {
    fn disconnected(&self, _: ClientId, _: DisconnectReason) {
        self.gone.store(true, Relaxed);
        self.any_gone.store(true, Relaxed);
    }
}
