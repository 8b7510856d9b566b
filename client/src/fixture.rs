//! What a scenario works with: a window to present to, and a line to the compositor and the trace.

use std::path::Path;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use wsitrace_channel::injection::{InjectedCall, InjectedResult};
use wsitrace_channel::observation::{NO_PIXELS, Pixels};
use wsitrace_channel::{CHANNEL_VAR, Down, Link, NOT_OURS, Observation, Up};
use wsitrace_traces::action::Action;

use crate::inspect::Picture;
use crate::pattern::Pattern;
use crate::unable::skip_unless;
use crate::vulkan::{
    Device, Features, Image, Instance, NativeWindow, Surface, Swapchain, SwapchainConfig,
};
use crate::wayland::{Display, Window};
use crate::{Extent, PresentMode, Unable};

/// A window's size unless the scenario or the compositor says otherwise.
pub const SIZE: Extent = [96, 72];
/// How long to wait for what should come at once. It only has to outlast a busy machine.
pub const PATIENCE: Duration = Duration::from_secs(15);

pub struct Fixture {
    /// The present mode under test.
    pub mode: PresentMode,
    /// No request is sent while a Vulkan call is under way, which the trace is then told.
    pub sole_sender: bool,
    device: Option<String>,
    link: Mutex<Link>,
    frames: AtomicU32,
}

/// A window that Vulkan can present to. Its swapchains must be dropped first.
pub struct Target<W = Window> {
    pub surface: Arc<Surface>,
    pub device: Arc<Device>,
    pub window: W,
    mode: PresentMode,
}

impl Fixture {
    pub fn new(mode: PresentMode, device: Option<String>) -> Result<Self> {
        let path = std::env::var_os(CHANNEL_VAR)
            .ok_or_else(|| Unable::Missing("this only runs inside wsitrace".into()))?;
        let link = Link::connect(Path::new(&path), PATIENCE).context("cannot reach wsitrace")?;
        Ok(Self {
            mode,
            sole_sender: false,
            device,
            link: Mutex::new(link),
            frames: AtomicU32::new(0),
        })
    }

    /// A new window on a new connection.
    pub fn window(&self) -> Result<Window> {
        let display = Display::connect()?;
        if self.sole_sender {
            self.observe(Observation::SoleSender)?;
        }
        Window::open(&display, SIZE)
    }

    /// A new window with its own instance and device.
    pub fn target(&self) -> Result<Target> {
        self.target_for(self.window()?)
    }

    pub fn target_for<W: NativeWindow>(&self, window: W) -> Result<Target<W>> {
        let surface = Surface::new(&Instance::new::<W>(Features::Offered)?, &window)?;
        let device = self.device(&surface, &window)?;
        let mode = self.mode;
        let target = Target { surface, device, window, mode };
        let offered = target.surface.present_modes(&target.device)?;
        skip_unless(offered.contains(&mode), format!("the driver does not offer {mode}"))?;
        Ok(target)
    }

    /// The device that the user chose.
    pub fn device(&self, surface: &Surface, window: &impl NativeWindow) -> Result<Arc<Device>> {
        Device::new(surface, window, self.device.as_deref())
    }

    /// Acquires an image and paints the next frame into it.
    pub fn draw(&self, swapchain: &mut Swapchain) -> Result<Image> {
        swapchain.draw(self.next_frame()).context("cannot acquire an image")
    }

    pub fn next_frame(&self) -> u32 {
        self.frames.fetch_add(1, Ordering::Relaxed) + 1
    }

    /// Presents the next `count` frames.
    pub fn show(&self, swapchain: &mut Swapchain, count: usize) -> Result<()> {
        for _ in 0..count {
            let image = self.draw(swapchain)?;
            swapchain.present(image).context("cannot present")?;
        }
        Ok(())
    }

    /// Presents a frame, and records how it looks on a window that takes the image's size.
    pub fn show_and_look(&self, window: &mut Window, swapchain: &mut Swapchain) -> Result<()> {
        window.request_frame();
        self.show(swapchain, 1)?;
        self.look(window, swapchain, Sizing::Window(swapchain.extent()))
    }

    /// Waits for the frame that `window` asked for before the last present, and records how that
    /// looks. Someone else's compositor does not let us see, and a simulated GPU draws
    /// nothing. Then nothing is recorded.
    pub fn look(&self, window: &mut Window, swapchain: &Swapchain, sizing: Sizing) -> Result<()> {
        window.await_frame(PATIENCE)?;
        let file = tempfile::Builder::new().prefix("wsitrace-").suffix(".png").tempfile()?;
        match self.ask(Up::Screenshot(file.path().into()))? {
            Ok(()) => {}
            Err(reason) if reason == NOT_OURS || reason == NO_PIXELS => return Ok(()),
            Err(reason) => bail!("cannot take a screenshot: {reason}"),
        }
        let seen = Picture::load(file.path()).context("cannot read the screenshot")?.window();
        let (frame, image) = (self.frames.load(Ordering::Relaxed), swapchain.extent());
        let (compared, wrong) = seen.compare(Pattern { frame, extent: image });
        let (Sizing::Window(size) | Sizing::Driver(size)) = sizing;
        self.observe(Observation::Pixels(Pixels {
            frame,
            image,
            window: size,
            driver_scales: matches!(sizing, Sizing::Driver(_)),
            seen: seen.size,
            seen_frame: seen.frame(),
            compared,
            wrong,
        }))
    }

    /// Has the compositor act, after all that was sent so far. Its refusal skips the scenario.
    pub fn act(&self, window: &mut Window, action: Action) -> Result<()> {
        window.roundtrip()?;
        self.act_now(action)
    }

    /// The same without touching the connection, so requests that are not flushed come later.
    pub fn act_now(&self, action: Action) -> Result<()> {
        Ok(self.ask(Up::Act(serde_json::to_value(action)?))?.map_err(Unable::Unsupported)?)
    }

    /// Has the layer give `result` from the next `call`.
    pub fn inject(&self, call: InjectedCall, result: InjectedResult) -> Result<()> {
        let action = serde_json::to_value(Action::Inject { call, result })?;
        self.ask(Up::Act(action))?.map_err(anyhow::Error::msg)
    }

    /// Writes a fact into the trace.
    pub fn observe(&self, observation: Observation) -> Result<()> {
        self.ask(Up::Observe(observation))?.map_err(anyhow::Error::msg)
    }

    /// The inner error is a refusal.
    fn ask(&self, message: Up) -> Result<Result<(), String>> {
        let mut link = self.link.lock().unwrap_or_else(PoisonError::into_inner);
        match link.send(&message).and_then(|()| link.receive()).context("wsitrace is gone")? {
            Down::Done => Ok(Ok(())),
            Down::Refused(reason) => Ok(Err(reason)),
            other => bail!("wsitrace answered {other:?}"),
        }
    }
}

/// The size that a window should have on the output, and who brings the image to it.
#[derive(Debug, Clone, Copy)]
pub enum Sizing {
    /// The window's own scale and viewport, if anything.
    Window(Extent),
    Driver(Extent),
}

impl<W> Target<W> {
    pub fn config(&self, extent: Extent) -> SwapchainConfig {
        SwapchainConfig::new(extent, self.mode)
    }

    pub fn swapchain_with(&self, config: SwapchainConfig) -> Result<Swapchain> {
        Swapchain::new(&self.device, &self.surface, config)
    }

    pub fn current_extent(&self) -> Result<Extent> {
        let current = self.surface.capabilities(&self.device)?.current_extent;
        Ok([current.width, current.height])
    }

    /// A swapchain of the size that the driver reports, where the window has one of its own.
    pub fn fitting_swapchain(&self) -> Result<Swapchain> {
        self.swapchain_with(SwapchainConfig { fits_window: true, ..self.config(SIZE) })
    }

    /// Skips the scenario on a device without `extension`.
    pub fn needs(&self, extension: &std::ffi::CStr) -> Result<(), Unable> {
        let reason = format!("the driver has no {}", extension.to_string_lossy());
        skip_unless(self.device.has(extension), reason)
    }
}

impl Target {
    /// A swapchain of the window's size.
    pub fn swapchain(&self) -> Result<Swapchain> {
        self.swapchain_with(self.config(self.window.size()))
    }

    /// Skips the scenario where the window may not choose its own size.
    pub fn needs_free_size(&self) -> Result<(), Unable> {
        skip_unless(!self.window.size_is_binding(), "the compositor dictates the window's size")
    }

    /// Another window on the same connection and device.
    pub fn sibling(&self) -> Result<Self> {
        let window = Window::open(&self.window.display, SIZE)?;
        let surface = self.new_surface(&window)?;
        Ok(Self { surface, device: self.device.clone(), window, mode: self.mode })
    }

    /// One more `VkSurfaceKHR` that the device can present to.
    pub fn new_surface(&self, window: &impl NativeWindow) -> Result<Arc<Surface>> {
        let surface = Surface::new(&self.surface.instance, window)?;
        let supported = surface.supports(self.device.physical, self.device.family)?;
        skip_unless(supported, "the device cannot present to a second surface")?;
        Ok(surface)
    }
}
