//! The well-behaved client: one window that shows numbered frames.

use anyhow::{Context, Result, ensure};
use ash::vk;

use crate::vulkan::{Device, Features, Instance, Surface, Swapchain, SwapchainConfig};
use crate::wayland::{Display, Window};
use crate::{Extent, PresentMode};

#[derive(Debug, Clone)]
pub struct DemoOptions {
    /// How many frames to present, unless the window is closed first.
    pub frames: u32,
    pub present_mode: PresentMode,
    /// The window's size while the compositor suggests none.
    pub size: Extent,
    /// Part of a device's name, or its index.
    pub device: Option<String>,
}

/// Opens a window on `WAYLAND_DISPLAY` and presents frames, following the compositor's configures.
pub fn demo(options: &DemoOptions) -> Result<()> {
    let display = Display::connect()?;
    let mut window = Window::open(&display, options.size)?;
    let instance = Instance::new::<Window>(Features::Core)?;
    let surface = Surface::new(&instance, &window)?;
    let device = Device::new(&surface, &window, options.device.as_deref())?;
    let mode = options.present_mode;
    ensure!(
        surface.present_modes(&device)?.contains(&mode),
        "{} does not offer the present mode {mode}",
        device.name()
    );

    let config = SwapchainConfig::new(window.size(), mode);
    let mut swapchain = Swapchain::new(&device, &surface, config)?;
    let mut stale = false;
    let mut frame = 1;
    while frame <= options.frames && !window.closed() {
        window.ack_configure();
        if stale || window.size() != swapchain.extent() {
            swapchain = swapchain.successor(window.size())?;
        }
        match swapchain.show(frame) {
            Ok(suboptimal) => {
                stale = suboptimal;
                frame += 1;
            }
            Err(vk::Result::ERROR_OUT_OF_DATE_KHR) => stale = true,
            Err(error) => return Err(error).context(format!("cannot present frame {frame}")),
        }
        // Mapping often brings a configure. Waiting for it puts its ack at the same place in
        // every run.
        if frame == 2 { window.roundtrip()? } else { window.poll()? }
    }
    Ok(())
}
