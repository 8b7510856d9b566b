//! Mir's sizing model: the window has a size of its own, and images are scaled to it.

use std::ffi::CStr;

use anyhow::Result;
use ash::prelude::VkResult;
use ash::vk;
use wsitrace_channel::Observation;
use wsitrace_reference_api::{MirSizingInfo, WindowSize};
use wsitrace_traces::action::Action;

use super::Scenario;
use crate::Extent;
use crate::fixture::{Fixture, Sizing, Target};
use crate::unable::skip_unless;
use crate::vulkan::{Instance, NativeWindow, Swapchain, SwapchainConfig};
use crate::wayland::{Window, create_surface};

pub fn scenarios() -> Vec<Scenario> {
    const SCALED: &[&str] = &["scaled-to-surface"];
    vec![
        Scenario::new("mir/extents", extents, SCALED),
        Scenario::new("mir/resize", resize, SCALED).own_compositor("to resize the window"),
        Scenario::new("mir/viewport", viewport, SCALED),
        Scenario::new("mir/stretch", stretch, SCALED),
    ]
}

/// A window whose size the driver is told.
struct SizedWindow {
    inner: Window,
    size: Box<WindowSize>,
}

impl NativeWindow for SizedWindow {
    const EXTENSION: &'static CStr = Window::EXTENSION;

    fn create_surface(&self, instance: &Instance) -> VkResult<vk::SurfaceKHR> {
        let sizing = MirSizingInfo::new(&self.size);
        let p_next = std::ptr::from_ref(&sizing).cast();
        let info = vk::WaylandSurfaceCreateInfoKHR { p_next, ..self.inner.surface_info() };
        // SAFETY: the window and its boxed size outlive the surface, and `sizing` the call.
        unsafe { create_surface(instance, &info) }
    }

    fn can_present(&self, instance: &Instance, device: vk::PhysicalDevice, family: u32) -> bool {
        self.inner.can_present(instance, device, family)
    }
}

impl SizedWindow {
    fn target(fixture: &Fixture) -> Result<Target<Self>> {
        let offered = wsitrace_reference_api::is_active();
        skip_unless(offered, "only --wsi reference has Mir's sizing model")?;
        let inner = fixture.window()?;
        let size = inner.size();
        fixture.observe(Observation::WindowSize(size))?;
        fixture.target_for(Self { inner, size: Box::new(WindowSize::new(size)) })
    }

    fn tell(&mut self, fixture: &Fixture, size: Extent) -> Result<()> {
        self.inner.roundtrip()?;
        self.size.set(size);
        fixture.observe(Observation::WindowSize(size))
    }

    /// Presents a frame, which should fill the window.
    fn fill(&mut self, fixture: &Fixture, swapchain: &mut Swapchain) -> Result<()> {
        self.inner.request_frame();
        fixture.show(swapchain, 1)?;
        let size = self.inner.size();
        fixture.look(&mut self.inner, swapchain, Sizing::Driver(size))
    }
}

/// An image of any extent fills the window: smaller, larger, of another shape, or a single pixel.
fn extents(fixture: &Fixture) -> Result<()> {
    let mut target = SizedWindow::target(fixture)?;
    for extent in [[64, 36], [192, 144], [256, 24], [1, 1]] {
        let mut swapchain = target.swapchain_with(target.config(extent))?;
        target.window.fill(fixture, &mut swapchain)?;
    }
    Ok(())
}

/// When the window's size changes, the same swapchain goes on filling it.
fn resize(fixture: &Fixture) -> Result<()> {
    let mut target = SizedWindow::target(fixture)?;
    let mut swapchain = target.swapchain_with(target.config([128, 96]))?;
    target.window.fill(fixture, &mut swapchain)?;
    for size in [[200, 150], [64, 100]] {
        fixture.act(&mut target.window.inner, Action::Resize { size })?;
        target.window.inner.roundtrip()?;
        target.window.inner.ack_configure();
        target.window.tell(fixture, size)?;
        let _ = target.surface.capabilities(&target.device)?;
        target.window.fill(fixture, &mut swapchain)?;
    }
    Ok(())
}

/// The driver scales without a viewport, so the application can have one of its own.
fn viewport(fixture: &Fixture) -> Result<()> {
    let mut target = SizedWindow::target(fixture)?;
    let [width, height] = target.window.inner.size();
    target.window.inner.viewport()?.set_destination(width as i32, height as i32);
    target.window.tell(fixture, [width * 2, height * 2])?;
    let mut swapchain = target.swapchain_with(target.config([128, 96]))?;
    target.window.fill(fixture, &mut swapchain)
}

/// STRETCH present scaling asks for the same in today's terms.
fn stretch(fixture: &Fixture) -> Result<()> {
    let mut target = SizedWindow::target(fixture)?;
    let scaling = vk::PresentScalingFlagsEXT::STRETCH;
    let offered = target.surface.scaling(&target.device, fixture.mode)?.contains(scaling);
    skip_unless(offered, "the driver has no STRETCH present scaling")?;
    let config = SwapchainConfig { scaling, ..target.config([64, 90]) };
    let mut swapchain = target.swapchain_with(config)?;
    target.window.fill(fixture, &mut swapchain)
}
