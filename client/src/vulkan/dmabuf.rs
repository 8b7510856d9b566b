//! Asks a driver which dmabufs a compositor on its device could show.

use anyhow::{Context, Result, ensure};
use ash::vk::{self, Format};
use wsitrace_channel::dmabuf::{Layout, SimulatedDevice};

use super::{Features, Instance};
use crate::wayland::Window;

/// The DRM formats with the same bits: with alpha, and without.
const FORMATS: [(Format, &[&[u8; 4]]); 8] = [
    (Format::B8G8R8A8_UNORM, &[b"AR24", b"XR24"]),
    (Format::R8G8B8A8_UNORM, &[b"AB24", b"XB24"]),
    (Format::A2R10G10B10_UNORM_PACK32, &[b"AR30", b"XR30"]),
    (Format::A2B10G10R10_UNORM_PACK32, &[b"AB30", b"XB30"]),
    (Format::R16G16B16A16_SFLOAT, &[b"AB4H", b"XB4H"]),
    (Format::R16G16B16A16_UNORM, &[b"AB48", b"XB48"]),
    (Format::A1R5G5B5_UNORM_PACK16, &[b"AR15", b"XR15"]),
    (Format::R5G6B5_UNORM_PACK16, &[b"RG16"]),
];
/// `DRM_FORMAT_MOD_INVALID`: the layout that the kernel knows, for GPUs without modifiers.
const IMPLICIT: u64 = 0x00ff_ffff_ffff_ffff;

/// The first device.
pub fn describe_dmabufs() -> Result<SimulatedDevice> {
    let instance = Instance::new::<Window>(Features::Core)?;
    // SAFETY: the instance is alive.
    let devices = unsafe { instance.raw.enumerate_physical_devices() }.unwrap_or_default();
    let &physical = devices.first().context("it finds no device")?;
    let mut node = vk::PhysicalDeviceDrmPropertiesEXT::default();
    let mut properties = vk::PhysicalDeviceProperties2::default().push_next(&mut node);
    // SAFETY: the device is this instance's, and a driver skips a structure that it lacks.
    unsafe { instance.raw.get_physical_device_properties2(physical, &mut properties) };
    let name = properties.properties.device_name_as_c_str()?.to_string_lossy().into_owned();
    ensure!(node.has_render == vk::TRUE, "{name} has no render node");

    let mut layouts = Vec::new();
    for (format, codes) in FORMATS {
        let modifiers = modifiers(&instance, physical, format);
        for fourcc in codes.iter().map(|&&code| u32::from_le_bytes(code)) {
            let layout = |&(modifier, planes)| Layout { fourcc, modifier, planes };
            layouts.extend(modifiers.iter().map(layout));
        }
    }
    Ok(SimulatedDevice {
        name,
        major: node.render_major as _,
        minor: node.render_minor as _,
        layouts,
    })
}

/// Each with its number of planes.
fn modifiers(instance: &Instance, physical: vk::PhysicalDevice, format: Format) -> Vec<(u64, u32)> {
    let ask = |mut list: vk::DrmFormatModifierPropertiesListEXT| {
        let mut all = vk::FormatProperties2::default().push_next(&mut list);
        // SAFETY: as above, and the list has room for its count.
        unsafe { instance.raw.get_physical_device_format_properties2(physical, format, &mut all) };
        (all.format_properties.optimal_tiling_features, list.drm_format_modifier_count as usize)
    };
    let (implicit, count) = ask(Default::default());
    let mut explicit = vec![Default::default(); count];
    ask(vk::DrmFormatModifierPropertiesListEXT::default()
        .drm_format_modifier_properties(&mut explicit));
    explicit.push(vk::DrmFormatModifierPropertiesEXT {
        drm_format_modifier: IMPLICIT,
        drm_format_modifier_plane_count: 1,
        drm_format_modifier_tiling_features: implicit,
    });
    let sampled = vk::FormatFeatureFlags::SAMPLED_IMAGE;
    explicit.retain(|it| it.drm_format_modifier_tiling_features.contains(sampled));
    explicit.iter().map(|it| (it.drm_format_modifier, it.drm_format_modifier_plane_count)).collect()
}
