//! Connections, under the numbers that the tap gave them.

use std::io;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rustc_hash::FxHashMap;
use smithay::wayland::compositor::CompositorClientState;
use wayland_server::Client;
use wayland_server::backend::{ClientData, ClientId, DisconnectReason};
use wsitrace_traces::note::{Note, XWAYLAND};

use super::Desktop;

#[derive(Default)]
pub(super) struct Clients {
    by_number: FxHashMap<u32, (Client, Arc<ClientState>)>,
    /// Some client has been disconnected, and still has its objects.
    any_gone: Arc<AtomicBool>,
}

impl Clients {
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

    pub fn state(&self, client: &Client) -> Option<Arc<ClientState>> {
        let number = client.get_data::<ClientState>()?.number;
        self.by_number.get(&number).map(|(_, state)| state.clone())
    }
}

#[derive(Default)]
pub(super) struct ClientState {
    pub number: u32,
    pub is_xwayland: bool,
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

impl Desktop {
    /// Serves the client at the other end of `stream`, whenever `Host::dispatch` names `number`.
    pub fn add_client(&mut self, number: u32, program: &str, stream: UnixStream) -> io::Result<()> {
        let (any_gone, is_xwayland) = (self.clients.any_gone.clone(), program == XWAYLAND);
        let state = Arc::new(ClientState { number, is_xwayland, any_gone, ..Default::default() });
        let client = self.handle.insert_client(stream, state.clone())?;
        self.clients.by_number.insert(number, (client, state));
        Ok(())
    }

    pub(super) fn dispatch_client(&mut self, number: u32) {
        let Some((client, _)) = self.clients.by_number.get(&number) else { return };
        let (id, display) = (client.id(), self.display.clone());
        // An error is an empty socket, or has already disconnected the client.
        let _ = display.borrow_mut().backend().dispatch_single_client(self, id);
        self.after_request.drain(..).for_each(|send| send());
        self.flush_client(number);
    }

    /// False if its socket has not taken everything.
    pub(super) fn flush_client(&mut self, number: u32) -> bool {
        self.arrange();
        let flush = |client: &Client| self.display.borrow_mut().backend().flush(Some(client.id()));
        self.clients.get(number).map(flush).is_some_and(|flushed| flushed.is_ok())
    }

    /// Destroys the objects, and closes the sockets, of clients that were disconnected.
    pub(super) fn reap_clients(&mut self) {
        while self.clients.any_gone() {
            self.clients.any_gone.store(false, Relaxed);
            let gone = self.clients.by_number.iter().filter(|(_, (_, state))| state.is_gone());
            for number in gone.map(|(number, _)| *number).collect::<Vec<_>>() {
                self.dispatch_client(number);
                self.clients.by_number.remove(&number);
                self.buffers.forget_client(number);
            }
        }
    }

    pub(super) fn drop_clients(&mut self) {
        let backend = self.handle.backend_handle();
        for (client, _) in self.clients.by_number.values() {
            backend.kill_client(client.id(), DisconnectReason::ConnectionClosed);
        }
        self.reap_clients();
    }

    /// Records a note, unless its client's part of the trace has ended.
    pub(super) fn note(&self, client: &ClientState, note: Note) {
        if !client.is_gone() {
            self.notes.note(client.number, note);
        }
    }
}
