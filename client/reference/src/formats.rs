//! Vulkan's formats and Wayland's names for them.

use ash::vk::Format as Vk;
use wayland_client::protocol::wl_shm::Format as Shm;

#[derive(Clone, Copy)]
pub struct Format {
    pub vulkan: Vk,
    pub opaque: Shm,
    pub blended: Shm,
    pub bytes: u32,
}

const fn format(vulkan: Vk, opaque: Shm, blended: Shm, bytes: u32) -> Format {
    Format { vulkan, opaque, blended, bytes }
}

/// Many programs take the first, so it is one that every compositor has.
pub const FORMATS: [Format; 7] = [
    format(Vk::B8G8R8A8_SRGB, Shm::Xrgb8888, Shm::Argb8888, 4),
    format(Vk::B8G8R8A8_UNORM, Shm::Xrgb8888, Shm::Argb8888, 4),
    format(Vk::R8G8B8A8_SRGB, Shm::Xbgr8888, Shm::Abgr8888, 4),
    format(Vk::R8G8B8A8_UNORM, Shm::Xbgr8888, Shm::Abgr8888, 4),
    format(Vk::A2R10G10B10_UNORM_PACK32, Shm::Xrgb2101010, Shm::Argb2101010, 4),
    format(Vk::A2B10G10R10_UNORM_PACK32, Shm::Xbgr2101010, Shm::Abgr2101010, 4),
    format(Vk::R16G16B16A16_SFLOAT, Shm::Xbgr16161616f, Shm::Abgr16161616f, 8),
];

/// The DRM code, which is `wl_shm`'s for all but two formats.
pub fn fourcc(format: Shm) -> u32 {
    match format {
        Shm::Argb8888 => u32::from_le_bytes(*b"AR24"),
        Shm::Xrgb8888 => u32::from_le_bytes(*b"XR24"),
        other => other.into(),
    }
}
