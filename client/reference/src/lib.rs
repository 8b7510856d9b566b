//! The reference WSI: Wayland surfaces and swapchains on any driver's core Vulkan.
//!
//! The application draws into ordinary images. A present copies one into a buffer that the
//! compositor can read, and commits that. Other platforms' surfaces stay the driver's.

mod acquire;
mod buffer;
mod device;
mod extensions;
mod fault;
mod formats;
mod gpu;
mod hooks;
mod host;
mod instance;
mod late_release;
mod objects;
mod present;
mod query;
mod queue;
mod surface;
mod swapchain;
mod syncobj;
mod transfer;
mod wayland;

use std::time::{Duration, Instant};

use ash::prelude::VkResult;
use ash::vk;
use wsitrace_vulkan_loader::entry;
use wsitrace_vulkan_loader::loader::Negotiation;

#[unsafe(export_name = "vkNegotiateLoaderLayerInterfaceVersion")]
extern "system" fn negotiate(negotiation: &mut Negotiation) -> vk::Result {
    negotiation.accept(hooks::get_instance_proc_addr, hooks::get_device_proc_addr)
}

/// Runs an entry point whose body may leave early with an error.
fn fallible(body: impl FnOnce() -> VkResult<vk::Result>) -> vk::Result {
    entry(|| body().unwrap_or_else(|error| error))
}

/// When a Vulkan timeout ends, if it does.
fn deadline(timeout_ns: u64) -> Option<Instant> {
    Instant::now().checked_add(Duration::from_nanos(timeout_ns)).filter(|_| timeout_ns != u64::MAX)
}
