//! The requests of one present, and the pace of presents.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};

use ash::prelude::VkResult;
use ash::vk::{self, PresentModeKHR as Mode};
use wayland_client::Proxy;
use wayland_client::protocol::wl_buffer::WlBuffer;
use wayland_client::protocol::wl_callback::WlCallback;
use wayland_client::protocol::wl_surface;
use wayland_protocols::wp::color_management::v1::client::wp_color_manager_v1::RenderIntent;
use wayland_protocols::wp::presentation_time::client::wp_presentation_feedback::{
    self as feedback, WpPresentationFeedback,
};
use wayland_protocols::wp::tearing_control::v1::client::wp_tearing_control_v1::PresentationHint;
use wsitrace_vulkan_loader::lock;

use super::dmabuf::RemoteTimeline;
use super::link::{Owned, flag, listen};
use super::surface_objects::{Presenter, SurfaceObjects};
use super::window::Window;
use crate::fault::{self, Fault};

/// How long after its present a [`Fault::LateCommit`] comes.
const LATENESS: Duration = Duration::from_millis(20);

pub struct Commit {
    pub attachment: Attachment,
    /// Since this swapchain's last present. Empty stands for everything.
    pub changed: Vec<vk::RectLayerKHR>,
    pub mode: Mode,
    /// A present id, and where to put it once the image has been shown or replaced.
    pub id: Option<(u64, Arc<AtomicU64>)>,
    pub presenter: Arc<Presenter>,
    pub objects: Arc<SurfaceObjects>,
}

pub struct Attachment {
    pub buffer: Arc<Owned<WlBuffer>>,
    pub size: [i32; 2],
    pub points: Option<Points>,
}

pub struct Points {
    pub timeline: Arc<RemoteTimeline>,
    pub acquire: u64,
    pub release: u64,
}

/// What the last commit left behind.
#[derive(Default)]
pub struct History {
    presenter: Weak<Presenter>,
    mode: Mode,
    set_barrier: bool,
    /// The flag of the frame callback that the next present waits for.
    callback: Option<Arc<AtomicBool>>,
}

/// Whether each image gets a refresh of its own.
pub fn is_queued(mode: Mode) -> bool {
    mode != Mode::MAILBOX && mode != Mode::IMMEDIATE
}

#[derive(Clone, Copy, PartialEq)]
enum Pace {
    Free,
    Barrier,
    Callback,
}

impl Commit {
    fn pace(&self) -> Pace {
        if self.mode == Mode::MAILBOX && fault::is_on(Fault::ThrottledMailbox) {
            Pace::Callback
        } else if !is_queued(self.mode) || fault::is_on(Fault::DropFrames) {
            Pace::Free
        } else if self.objects.fifo.is_some() && !fault::is_like_nvidia() {
            Pace::Barrier
        } else {
            Pace::Callback
        }
    }
}

impl Window {
    /// Commits, once the last paced image has had its turn or the deadline has passed.
    pub fn present(self: &Arc<Self>, commit: Commit, deadline: Option<Instant>) -> VkResult<()> {
        self.finish_late_commit();
        self.link.misuse_default_queue();
        let mut history = lock(&self.history);
        // A callback that is overdue serves for the next image too, so that none pile up.
        if let Some(done) = &history.callback
            && (self.link.wait_for(done, deadline)? || commit.pace() != Pace::Callback)
        {
            history.callback = None;
        }
        if !fault::is_on(Fault::LateCommit) {
            return self.send(&commit, &mut history);
        }
        let window = self.clone();
        *lock(&self.late) = Some(thread::spawn(move || {
            thread::sleep(LATENESS);
            let _ = window.send(&commit, &mut lock(&window.history));
        }));
        Ok(())
    }

    pub fn finish_late_commit(&self) {
        let late = lock(&self.late).take();
        let _ = late.map(thread::JoinHandle::join);
    }

    fn send(&self, commit: &Commit, history: &mut History) -> VkResult<()> {
        self.link.check()?;
        let presenter = Arc::downgrade(&commit.presenter);
        let follows_another = !history.presenter.ptr_eq(&presenter);
        let changed = if follows_another { &[] } else { &commit.changed[..] };
        let attach = || self.surface.attach(Some(&commit.attachment.buffer), 0, 0);
        let (damage, points) =
            (|| self.damage(commit.attachment.size, changed), || set_points(commit));
        let steps: [&dyn Fn(); 3] = match (fault::is_odd(), fault::is_like_nvidia()) {
            (true, _) => [&damage, &attach, &points],
            (_, true) => [&points, &attach, &damage],
            _ => [&attach, &damage, &points],
        };
        steps.iter().for_each(|step| step());
        if follows_another || history.mode != commit.mode {
            set_hints(commit);
        }
        self.set_pace(commit, history);
        if let Some((id, finished)) = commit.id.clone() {
            self.when_finished(move || {
                finished.fetch_max(id, Ordering::SeqCst);
            })?;
        }
        self.surface.commit();
        (history.presenter, history.mode) = (presenter, commit.mode);

        if fault::is_odd() {
            self.surface.commit();
            return Ok(());
        }
        if fault::is_like_nvidia() {
            return self.link.roundtrip();
        }
        self.link.flush().map(drop)
    }

    fn damage(&self, [width, height]: [i32; 2], changed: &[vk::RectLayerKHR]) {
        if fault::is_on(Fault::NoDamage) {
            return;
        }
        let by_habit = fault::is_like_nvidia() && changed.is_empty();
        if by_habit || self.surface.version() < wl_surface::REQ_DAMAGE_BUFFER_SINCE {
            // The scale and the viewport are the application's, so the surface's size is unknown.
            return self.surface.damage(0, 0, i32::MAX, i32::MAX);
        }
        if changed.is_empty() {
            self.surface.damage_buffer(0, 0, width, height);
        }
        for vk::RectLayerKHR { offset, extent, .. } in changed {
            let [width, height] = [extent.width as i32, extent.height as i32];
            self.surface.damage_buffer(offset.x, offset.y, width, height);
        }
    }

    fn set_pace(&self, commit: &Commit, history: &mut History) {
        let pace = commit.pace();
        if let Some(fifo) = &commit.objects.fifo {
            // The last FIFO image gets its refresh even if the mode has changed since.
            if pace == Pace::Barrier || history.set_barrier {
                fifo.wait_barrier();
            }
            if pace == Pace::Barrier {
                fifo.set_barrier();
            }
        }
        history.set_barrier = pace == Pace::Barrier;
        if pace == Pace::Callback && history.callback.is_none() {
            let (done, listener) = flag();
            self.surface.frame(&self.link.queue, listener);
            history.callback = Some(done);
        }
    }

    /// Runs `note` once the next commit has been shown or replaced.
    fn when_finished(&self, note: impl Fn() + Send + Sync + 'static) -> VkResult<()> {
        let Some(presentation) = &self.globals()?.presentation else {
            self.surface.frame(&self.link.queue, listen::<WlCallback>(move |_| note()));
            return Ok(());
        };
        let listener = listen::<WpPresentationFeedback>(move |event| {
            if matches!(event, feedback::Event::Presented { .. } | feedback::Event::Discarded) {
                note();
            }
        });
        presentation.feedback(&self.surface, &self.link.queue, listener);
        Ok(())
    }
}

fn set_points(commit: &Commit) {
    let (Some(sync), Some(points)) = (&commit.objects.sync, &commit.attachment.points) else {
        return;
    };
    let Points { timeline, acquire, release } = points;
    if !fault::is_on(Fault::NoAcquirePoint) {
        sync.set_acquire_point(timeline, (acquire >> 32) as u32, *acquire as u32);
    }
    sync.set_release_point(timeline, (release >> 32) as u32, *release as u32);
}

/// The state that stays in force from one commit to the next.
fn set_hints(commit: &Commit) {
    if let Some(tearing) = &commit.objects.tearing {
        tearing.set_presentation_hint(match commit.mode {
            Mode::IMMEDIATE => PresentationHint::Async,
            _ => PresentationHint::Vsync,
        });
    }
    match (&commit.objects.color, &commit.presenter.description) {
        (Some(color), Some(described)) => {
            color.set_image_description(described, RenderIntent::Perceptual)
        }
        (Some(color), None) => color.unset_image_description(),
        (None, _) => {}
    }
}
