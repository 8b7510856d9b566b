//! Owning types for the Vulkan objects of a program that presents. Each keeps its parents alive.

mod device;
mod dmabuf;
mod instance;
mod painter;
mod present;
mod surface;
mod swapchain;

pub use device::{Device, describe_devices};
pub use dmabuf::describe_dmabufs;
pub use instance::{Features, Instance};
pub(crate) use present::Present;
pub use surface::{NativeWindow, Surface};
pub use swapchain::{Acquired, Image, Swapchain, SwapchainConfig};
