//! Our object in the application's `wl_display`.

use std::ptr::{null, null_mut};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use rustix::event::{PollFd, PollFlags, Timespec};
use wayland_sys::client::{wayland_client_handle, wl_proxy};
use wayland_sys::common::{wl_argument, wl_interface, wl_message};
use wsitrace_channel::{TAP_VAR, marks, senders};
use wsitrace_vulkan_loader::probe::Display;

fn leads_to_tap(display: Display) -> bool {
    std::env::var_os(TAP_VAR).is_some_and(|tap| senders::leads_to(display.fd(), &tap))
}

/// Static protocol tables, which hold pointers.
struct Table<T>(T);

// SAFETY: the pointers lead to constants.
unsafe impl<T> Sync for Table<T> {}

static NO_TYPES: Table<[*const wl_interface; 4]> = Table([null(); 4]);

macro_rules! messages {
    ($($name:literal $signature:literal),*) => {
        Table([$(wl_message {
            name: $name.as_ptr(),
            signature: $signature.as_ptr(),
            types: NO_TYPES.0.as_ptr(),
        }),*])
    };
}

static MARKS_REQUESTS: Table<[wl_message; 3]> =
    messages![c"hello" c"uu", c"enter" c"u", c"leave" c"u"];
static MARKS: wl_interface = wl_interface {
    name: c"wsitrace_marks_v1".as_ptr(),
    version: 1,
    request_count: 3,
    requests: MARKS_REQUESTS.0.as_ptr(),
    event_count: 0,
    events: null(),
};

static REGISTRY_MESSAGES: Table<[wl_message; 3]> =
    messages![c"bind" c"usun", c"global" c"usu", c"global_remove" c"u"];
static REGISTRY: wl_interface = wl_interface {
    name: c"wl_registry".as_ptr(),
    version: 1,
    request_count: 1,
    requests: &REGISTRY_MESSAGES.0[0],
    event_count: 2,
    events: &REGISTRY_MESSAGES.0[1],
};

const GET_REGISTRY: u32 = 1;
const BIND: u32 = 0;

/// Our `wsitrace_marks_v1`. It has no destructor: nothing tells us that a display is about to go.
#[derive(Debug, Clone, Copy)]
pub struct Marks {
    display: Display,
    proxy: usize,
    pub connection: u32,
    /// For one of the calls of every frame, in which the driver uses the display itself.
    in_frame: bool,
}

impl Marks {
    /// Binds the object, if `display` leads to the tap.
    pub(crate) fn bind(display: Display, token: u32, connection: u32) -> Option<Self> {
        if !display.is_connected() || !leads_to_tap(display) {
            return None;
        }
        // SAFETY: the display is connected.
        let proxy = unsafe { bind(display.as_ptr().cast())? };
        let marks = Self { display, proxy: proxy as usize, connection, in_frame: false };
        marks.queue(marks::HELLO, [token, connection]);
        Some(marks)
    }

    /// The object for the marks of one call, if its display is still connected.
    pub(crate) fn for_call(self, in_frame: bool) -> Option<Self> {
        Some(Self { in_frame, ..self }).filter(Self::is_connected)
    }

    fn is_connected(&self) -> bool {
        match self.in_frame {
            // SAFETY: see `in_frame`.
            true => unsafe { self.display.looks_connected() },
            false => self.display.is_connected(),
        }
    }

    /// A program that polls or retries in a tight loop sends nothing but our marks. If they filled
    /// its socket, libwayland before 1.23 would end the connection, so then it waits for the tap.
    fn keep_room(&self) {
        /// Fewer than fit into libwayland's buffer.
        const EVERY: u32 = 256;
        const PATIENCE: Timespec = Timespec { tv_sec: 10, tv_nsec: 0 };
        static QUEUED: AtomicU32 = AtomicU32::new(1);
        if QUEUED.fetch_add(1, Relaxed).is_multiple_of(EVERY) {
            let socket = PollFd::from_borrowed_fd(self.display.fd(), PollFlags::OUT);
            let _ = rustix::event::poll(&mut [socket], Some(&PATIENCE));
        }
    }

    /// Queues a request, without flushing.
    pub(crate) fn queue<const N: usize>(&self, opcode: u16, arguments: [u32; N]) {
        if self.is_connected() {
            self.keep_room();
            let mut arguments = arguments.map(|u| wl_argument { u });
            let marshal = &wayland_client_handle().wl_proxy_marshal_array;
            // SAFETY: the proxy lives as long as its display, and takes only numbers.
            unsafe { marshal(self.proxy as *mut wl_proxy, opcode.into(), arguments.as_mut_ptr()) }
        }
    }
}

/// The registry and its queue are gone again on return, so libwayland discards the announcements
/// and nothing is left to pile up.
unsafe fn bind(display: *mut wl_proxy) -> Option<*mut wl_proxy> {
    let wl = wayland_client_handle();
    let present = |proxy: *mut wl_proxy| (!proxy.is_null()).then_some(proxy);
    // SAFETY: the caller has a connected display; the arguments match the signatures above.
    unsafe {
        let queue = (wl.wl_display_create_queue)(display.cast());
        if queue.is_null() {
            return None;
        }
        let registry = present((wl.wl_proxy_create_wrapper)(display)).and_then(|wrapper| {
            (wl.wl_proxy_set_queue)(wrapper, queue);
            let new_id = &mut wl_argument { n: 0 };
            let registry =
                (wl.wl_proxy_marshal_array_constructor)(wrapper, GET_REGISTRY, new_id, &REGISTRY);
            (wl.wl_proxy_wrapper_destroy)(wrapper);
            present(registry)
        });
        let marks = registry.and_then(|registry| {
            let mut arguments = [
                wl_argument { u: marks::GLOBAL_NAME },
                wl_argument { s: MARKS.name },
                wl_argument { u: 1 },
                wl_argument { n: 0 },
            ];
            let arguments = arguments.as_mut_ptr();
            let marks = (wl.wl_proxy_marshal_array_constructor)(registry, BIND, arguments, &MARKS);
            (wl.wl_proxy_destroy)(registry);
            present(marks)
        });
        if let Some(marks) = marks {
            // It has no events, so the default queue never hears of it.
            (wl.wl_proxy_set_queue)(marks, null_mut());
        }
        (wl.wl_event_queue_destroy)(queue);
        marks
    }
}
