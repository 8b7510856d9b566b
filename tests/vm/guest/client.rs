//! A client that makes its buffers, fences and timelines by hand, so that a test decides their timing.

use std::fs::File;
use std::os::fd::{AsFd, BorrowedFd};

use drm::buffer::{Buffer as _, DrmFourcc, DrmModifier};
use drm::control::{Device, dumbbuffer::DumbBuffer, syncobj};
use rustix::ioctl::{Setter, Updater, ioctl, opcode};
use wayland_client::globals::{GlobalList, GlobalListContents, registry_queue_init};
use wayland_client::protocol::{
    wl_buffer::WlBuffer, wl_keyboard::WlKeyboard, wl_pointer::WlPointer, wl_registry::WlRegistry,
    wl_seat::WlSeat, wl_shm, wl_shm_pool::WlShmPool,
};
use wayland_client::{Connection, Dispatch, EventQueue, Proxy, QueueHandle};
use wayland_protocols::wp::linux_dmabuf::zv1::client::{
    zwp_linux_buffer_params_v1::{Flags, ZwpLinuxBufferParamsV1},
    zwp_linux_dmabuf_feedback_v1::ZwpLinuxDmabufFeedbackV1,
    zwp_linux_dmabuf_v1::ZwpLinuxDmabufV1,
};
use wayland_protocols::wp::linux_drm_syncobj::v1::client::{
    wp_linux_drm_syncobj_manager_v1::WpLinuxDrmSyncobjManagerV1 as SyncManager,
    wp_linux_drm_syncobj_surface_v1::WpLinuxDrmSyncobjSurfaceV1 as SyncSurface,
    wp_linux_drm_syncobj_timeline_v1::WpLinuxDrmSyncobjTimelineV1,
};
use wsitrace_client::pattern::Pattern;
use wsitrace_client::wayland::{Display, Window};

use super::PATIENCE;

/// It hears nothing: tests read events in the trace.
pub struct Deaf;

macro_rules! ignore_events {
    ($($interface:ty: $data:ty),*) => {$(
        impl Dispatch<$interface, $data> for Deaf {
            fn event(_: &mut Self, _: &$interface, _: <$interface as Proxy>::Event, _: &$data, _: &Connection, _: &QueueHandle<Self>) {}
        }
    )*};
}

ignore_events!(
    WlRegistry: GlobalListContents, WlBuffer: (), WlKeyboard: (), WlPointer: (), WlSeat: (),
    wl_shm::WlShm: (), WlShmPool: (), ZwpLinuxDmabufV1: (), ZwpLinuxBufferParamsV1: (),
    ZwpLinuxDmabufFeedbackV1: (), SyncManager: (), SyncSurface: (), WpLinuxDrmSyncobjTimelineV1: ()
);

struct Card(File);

impl AsFd for Card {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl drm::Device for Card {}
impl Device for Card {}

impl Card {
    fn open(path: &str) -> Self {
        Self(File::options().read(true).write(true).open(path).unwrap())
    }
}

pub struct Client {
    pub window: Window,
    /// What it says of the layout of its dmabufs, which is always linear.
    pub modifier: DrmModifier,
    connection: Connection,
    globals: GlobalList,
    queue: EventQueue<Deaf>,
}

impl Client {
    pub fn connect() -> Self {
        Self::sized([128, 96])
    }

    pub fn sized(size: [u32; 2]) -> Self {
        let window = Window::open(&Display::connect().unwrap(), size).unwrap();
        let connection = Connection::from_backend(window.surface.backend().upgrade().unwrap());
        let (globals, queue) = registry_queue_init(&connection).unwrap();
        Self { window, modifier: DrmModifier::Linear, connection, globals, queue }
    }

    fn bind<I: Proxy + 'static>(&self, version: u32) -> I
    where
        Deaf: Dispatch<I, ()>,
    {
        self.globals.bind(&self.queue.handle(), version..=version, ()).unwrap()
    }

    pub fn listen_to_input(&self) {
        let seat: WlSeat = self.bind(5);
        seat.get_keyboard(&self.queue.handle(), ());
        seat.get_pointer(&self.queue.handle(), ());
    }

    pub fn ask_for_feedback(&mut self) {
        self.bind::<ZwpLinuxDmabufV1>(5).get_default_feedback(&self.queue.handle(), ());
        self.window.roundtrip().unwrap();
    }

    pub fn shared_memory(&self) -> WlBuffer {
        let ([width, height], queue) =
            (self.window.size().map(|side| side as i32), self.queue.handle());
        let (file, length) = (tempfile::tempfile().unwrap(), width * height * 4);
        file.set_len(length as u64).unwrap();
        let pool = self.bind::<wl_shm::WlShm>(1).create_pool(file.as_fd(), length, &queue, ());
        pool.create_buffer(0, width, height, width * 4, wl_shm::Format::Xrgb8888, &queue, ())
    }

    /// A linear buffer on `card` that shows `frame`.
    pub fn dmabuf(&self, card: &str, frame: u32) -> Dmabuf {
        let (card, [width, height]) = (Card::open(card), self.window.size());
        let dumb = card.create_dumb_buffer((width, height), DrmFourcc::Xrgb8888, 32).unwrap();
        let fd = card.buffer_to_prime_fd(dumb.handle(), drm::CLOEXEC | drm::RDWR).unwrap();
        let mut dmabuf = Dmabuf { wayland: self.wrap(fd.as_fd(), dumb.pitch()), card, dumb };
        dmabuf.paint(frame);
        dmabuf
    }

    /// Claims that `fd` is a linear buffer of the window's size.
    pub fn wrap(&self, fd: BorrowedFd, stride: u32) -> WlBuffer {
        let ([width, height], queue) =
            (self.window.size().map(|side| side as i32), self.queue.handle());
        let params = self.bind::<ZwpLinuxDmabufV1>(5).create_params(&queue, ());
        let modifier = u64::from(self.modifier);
        params.add(fd, 0, 0, stride, (modifier >> 32) as u32, modifier as u32);
        params.create_immed(width, height, DrmFourcc::Xrgb8888 as u32, Flags::empty(), &queue, ())
    }

    pub fn explicit_sync(&self) -> SyncSurface {
        self.bind::<SyncManager>(1).get_surface(&self.window.surface, &self.queue.handle(), ())
    }

    pub fn timeline(&self) -> Timeline {
        let node = Card::open("/dev/dri/renderD128");
        let handle = node.create_syncobj(false).unwrap();
        let wayland = self.import_timeline(node.syncobj_to_fd(handle, false).unwrap().as_fd());
        Timeline { wayland, node, handle }
    }

    pub fn import_timeline(&self, fd: BorrowedFd) -> WpLinuxDrmSyncobjTimelineV1 {
        self.bind::<SyncManager>(1).import_timeline(fd, &self.queue.handle(), ())
    }

    /// Commits with a frame callback, and returns once the compositor has handled that.
    pub fn commit(&mut self) {
        self.window.surface.damage_buffer(0, 0, i32::MAX, i32::MAX);
        self.window.request_frame();
        self.window.surface.commit();
        self.window.roundtrip().unwrap();
    }

    pub fn await_frame(&mut self) {
        assert!(self.window.await_frame(PATIENCE).unwrap(), "no frame callback came");
    }

    pub fn show(&mut self, buffer: &WlBuffer) {
        self.window.surface.attach(Some(buffer), 0, 0);
        self.commit();
        self.await_frame();
    }

    /// The interface and the code of the error that the requests so far have brought.
    pub fn error(mut self) -> Option<(String, u32)> {
        let _ = self.window.roundtrip();
        self.connection.protocol_error().map(|error| (error.object_interface, error.code))
    }
}

pub struct Dmabuf {
    pub wayland: WlBuffer,
    card: Card,
    dumb: DumbBuffer,
}

impl Dmabuf {
    pub fn paint(&mut self, frame: u32) {
        let ((width, height), stride) = (self.dumb.size(), self.dumb.pitch() as usize);
        let mut bytes = self.card.map_dumb_buffer(&mut self.dumb).unwrap();
        for patch in (Pattern { frame, extent: [width, height] }).patches() {
            let ([x, y], [red, green, blue]) = (patch.origin.map(|at| at as usize), patch.colour);
            let row = [blue, green, red, 0].repeat(patch.size[0] as usize);
            for y in y..y + patch.size[1] as usize {
                bytes[y * stride + x * 4..][..row.len()].copy_from_slice(&row);
            }
        }
    }

    /// Gives a vgem buffer a write fence, as a GPU that is drawing would. The result signals it.
    pub fn start_drawing(&self) -> impl FnOnce() {
        const ATTACH: rustix::ioctl::Opcode = opcode::read_write::<[u32; 4]>(b'd', 0x41);
        const SIGNAL: rustix::ioctl::Opcode = opcode::write::<[u32; 2]>(b'd', 0x42);
        const WRITE: u32 = 1;
        let mut attach = [self.dumb.handle().into(), WRITE, 0, 0];
        // SAFETY: this is `drm_vgem_fence_attach`: handle, flags, the new fence, padding.
        unsafe { ioctl(&self.card, Updater::<ATTACH, [u32; 4]>::new(&mut attach)) }.unwrap();
        move || {
            // SAFETY: this is `drm_vgem_fence_signal`: fence, flags.
            unsafe { ioctl(&self.card, Setter::<SIGNAL, [u32; 2]>::new([attach[2], 0])) }.unwrap()
        }
    }
}

pub struct Timeline {
    pub wayland: WpLinuxDrmSyncobjTimelineV1,
    node: Card,
    handle: syncobj::Handle,
}

impl Timeline {
    pub fn signal(&self, point: u64) {
        self.node.syncobj_timeline_signal(&[self.handle], &[point]).unwrap();
    }

    pub fn reached(&self) -> u64 {
        let mut points = [0];
        self.node.syncobj_timeline_query(&[self.handle], &mut points, false).unwrap();
        points[0]
    }

    /// Makes 1 the acquire point of the next commit, and 2 its release point.
    pub fn guard(&self, sync: &SyncSurface) {
        sync.set_acquire_point(&self.wayland, 0, 1);
        sync.set_release_point(&self.wayland, 0, 2);
    }
}
