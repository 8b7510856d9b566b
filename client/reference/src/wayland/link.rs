//! One event queue on the application's display. wayland-client creates every object through a
//! proxy wrapper on that queue.

use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::os::fd::BorrowedFd;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use ash::prelude::VkResult;
use ash::vk;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use wayland_backend::client::Backend;
use wayland_client::protocol::wl_callback::WlCallback;
use wayland_client::protocol::wl_display;
use wayland_client::{Connection, Dispatch, EventQueue, Proxy, QueueHandle};
use wayland_sys::client::wayland_client_handle;
use wayland_sys::common::wl_argument;
use wsitrace_vulkan_loader::lock;
use wsitrace_vulkan_loader::probe::Display;

use crate::fault::{self, Fault};

pub const LOST: vk::Result = vk::Result::ERROR_SURFACE_LOST_KHR;

/// Events go to the listener that their object was made with, on whichever thread is waiting.
pub struct Events;

pub struct Listener<P: Proxy>(Box<dyn Fn(P::Event) + Send + Sync>);

pub fn listen<P: Proxy>(listener: impl Fn(P::Event) + Send + Sync + 'static) -> Listener<P> {
    Listener(Box::new(listener))
}

/// A flag, and a listener that raises it.
pub fn flag() -> (Arc<AtomicBool>, Listener<WlCallback>) {
    let flag = Arc::new(AtomicBool::new(false));
    (flag.clone(), listen(move |_| flag.store(true, Ordering::SeqCst)))
}

impl<P: Proxy> Dispatch<P, Listener<P>> for Events {
    fn event(_: &mut Self, _: &P, event: P::Event, to: &Listener<P>, _: &Connection, _: &Queue) {
        to.0(event);
    }
}

impl<P: Proxy> Dispatch<P, ()> for Events {
    fn event(_: &mut Self, _: &P, _: P::Event, _: &(), _: &Connection, _: &Queue) {}
}

pub type Queue = QueueHandle<Events>;

pub struct Link {
    pub display: Display,
    pub queue: Queue,
    /// Dropping these uses the display, which the application may disconnect before it destroys a
    /// surface.
    parts: ManuallyDrop<(Mutex<EventQueue<Events>>, Connection)>,
}

impl Link {
    /// # Safety
    /// `display` is connected.
    pub unsafe fn new(display: Display) -> Self {
        // SAFETY: the caller's promise; each later use checks that it still holds.
        let backend = unsafe { Backend::from_foreign_display(display.as_ptr()) };
        let connection = Connection::from_backend(backend);
        let events = connection.new_event_queue();
        let queue = events.handle();
        Self { display, queue, parts: ManuallyDrop::new((Mutex::new(events), connection)) }
    }

    pub fn connection(&self) -> &Connection {
        &self.parts.1
    }

    pub fn check(&self) -> VkResult<()> {
        let works =
            self.display.is_connected() && self.connection().backend().last_error().is_none();
        works.then_some(()).ok_or(LOST)
    }

    /// Sends what the socket has room for, and says whether that was all.
    pub fn flush(&self) -> VkResult<bool> {
        self.check()?;
        let sent = self.connection().flush().is_ok();
        self.check().map(|()| sent)
    }

    /// Dispatches our queue until `ready` gives a value, or `None` at the deadline. It is also asked
    /// whenever one of `signals` is readable. Any number of threads may wait at once.
    pub fn wait<T>(
        &self,
        deadline: Option<Instant>,
        signals: &[BorrowedFd],
        mut ready: impl FnMut() -> Option<T>,
    ) -> VkResult<Option<T>> {
        let mut expired = false;
        loop {
            self.check()?;
            // No thread can read while this is held, so no event slips in between `ready` and `poll`.
            let reading = self.connection().prepare_read();
            // An event that cannot be parsed is dropped; a broken connection shows in `check`.
            let _ = lock(&self.parts.0).dispatch_pending(&mut Events);
            self.check()?;
            let value = ready();
            if value.is_some() || expired {
                return Ok(value);
            }
            let Some(reading) = reading else { continue };

            let room = if self.flush()? { PollFlags::empty() } else { PollFlags::OUT };
            let mut watched =
                vec![PollFd::from_borrowed_fd(self.display.fd(), PollFlags::IN | room)];
            watched.extend(signals.iter().map(|&fd| PollFd::from_borrowed_fd(fd, PollFlags::IN)));
            let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
            expired = left == Some(Duration::ZERO);
            let timeout = left.and_then(|left| Timespec::try_from(left).ok());
            if poll(&mut watched, timeout.as_ref()).is_err_and(|error| error != Errno::INTR) {
                return Err(vk::Result::ERROR_OUT_OF_HOST_MEMORY);
            }
            if !(watched[0].revents() - PollFlags::OUT).is_empty() {
                let _ = reading.read();
            }
        }
    }

    /// Waits for `flag`, and says whether it was raised in time.
    pub fn wait_for(&self, flag: &AtomicBool, deadline: Option<Instant>) -> VkResult<bool> {
        Ok(self.wait(deadline, &[], || flag.load(Ordering::SeqCst).then_some(()))?.is_some())
    }

    pub fn roundtrip(&self) -> VkResult<()> {
        self.check()?;
        let (done, listener) = flag();
        self.connection().display().sync(&self.queue, listener);
        self.wait_for(&done, None).map(drop)
    }

    pub fn own<P: Proxy>(self: &Arc<Self>, proxy: P, destroy: fn(&P)) -> Owned<P> {
        Owned { proxy, destroy, link: self.clone() }
    }

    /// Commits the faults that involve the application's queue.
    pub fn misuse_default_queue(&self) {
        let (library, display) = (wayland_client_handle(), self.display.as_ptr());
        if fault::is_on(Fault::DefaultQueue) && self.check().is_ok() {
            // SAFETY: the display is connected.
            unsafe { (library.wl_display_roundtrip)(display) };
        }
        if fault::is_on(Fault::LateQueue) && self.check().is_ok() {
            let interface = WlCallback::interface().c_ptr.map_or(std::ptr::null(), |table| table);
            // SAFETY: the display is connected, and `sync` takes one new id.
            unsafe {
                let (sync, new_id) =
                    (wl_display::REQ_SYNC_OPCODE.into(), &mut wl_argument { n: 0 });
                let create = &library.wl_proxy_marshal_array_constructor;
                let callback = create(display.cast(), sync, new_id, interface);
                // This widens the race, so that it is lost every time.
                let _ = self.roundtrip();
                let queue = (library.wl_display_create_queue)(display);
                if !callback.is_null() && !queue.is_null() {
                    (library.wl_proxy_set_queue)(callback, queue);
                    (library.wl_proxy_destroy)(callback);
                    (library.wl_event_queue_destroy)(queue);
                }
            }
        }
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        if self.display.is_connected() {
            let _ = self.flush();
            // An event that stayed in the queue would keep the queue alive.
            let _ = lock(&self.parts.0).dispatch_pending(&mut Events);
            // SAFETY: nothing uses them after this.
            unsafe { ManuallyDrop::drop(&mut self.parts) };
        }
    }
}

/// A protocol object that is destroyed when this is dropped.
pub struct Owned<P> {
    proxy: P,
    destroy: fn(&P),
    link: Arc<Link>,
}

impl<P> Deref for Owned<P> {
    type Target = P;

    fn deref(&self) -> &P {
        &self.proxy
    }
}

impl<P> Drop for Owned<P> {
    fn drop(&mut self) {
        if self.link.display.is_connected() {
            (self.destroy)(&self.proxy);
        }
    }
}
