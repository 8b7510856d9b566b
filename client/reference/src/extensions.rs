//! The device extensions and features that we add to the driver's, and those that we take away.

use std::ffi::{CStr, c_char};

use ash::{ext, khr, vk};
use wsitrace_vulkan_loader::{array, chain, contain};

use crate::fallible;
use crate::instance::INSTANCES;

pub const EXT_MAINTENANCE: &CStr = ext::swapchain_maintenance1::NAME;
pub const KHR_MAINTENANCE: &CStr = c"VK_KHR_swapchain_maintenance1";

pub struct Provided {
    pub name: &'static CStr,
    version: u32,
    /// Its structure of features. Each of them holds a single flag.
    pub feature: Option<vk::StructureType>,
}

pub const PROVIDED: [Provided; 6] = {
    use vk::StructureType as Type;
    const fn provided(name: &'static CStr, version: u32, feature: Option<Type>) -> Provided {
        Provided { name, version, feature }
    }
    let maintenance = Some(Type::PHYSICAL_DEVICE_SWAPCHAIN_MAINTENANCE_1_FEATURES_EXT);
    [
        provided(khr::swapchain::NAME, khr::swapchain::SPEC_VERSION, None),
        provided(khr::incremental_present::NAME, khr::incremental_present::SPEC_VERSION, None),
        provided(khr::present_id::NAME, 1, Some(Type::PHYSICAL_DEVICE_PRESENT_ID_FEATURES_KHR)),
        provided(khr::present_wait::NAME, 1, Some(Type::PHYSICAL_DEVICE_PRESENT_WAIT_FEATURES_KHR)),
        provided(EXT_MAINTENANCE, 1, maintenance),
        provided(KHR_MAINTENANCE, 1, maintenance),
    ]
};

/// These would hand our swapchains to the driver, or promise what they don't do.
const HIDDEN: [&CStr; 18] = [
    c"VK_AMD_display_native_hdr",
    c"VK_EXT_display_control",
    c"VK_EXT_full_screen_exclusive",
    c"VK_EXT_hdr_metadata",
    c"VK_EXT_image_compression_control_swapchain",
    c"VK_EXT_multisampled_render_to_swapchain",
    c"VK_EXT_present_mode_fifo_latest_ready",
    c"VK_EXT_present_timing",
    c"VK_GOOGLE_display_timing",
    c"VK_HUAWEI_hdr_vivid",
    c"VK_KHR_display_swapchain",
    c"VK_KHR_present_id2",
    c"VK_KHR_present_mode_fifo_latest_ready",
    c"VK_KHR_present_wait2",
    c"VK_KHR_shared_presentable_image",
    c"VK_NV_low_latency2",
    c"VK_NV_present_barrier",
    c"VK_NV_present_metering",
];

pub fn lists(extensions: &[vk::ExtensionProperties], name: &CStr) -> bool {
    extensions.iter().any(|extension| extension.extension_name_as_c_str() == Ok(name))
}

pub fn is_our_feature(s_type: vk::StructureType) -> bool {
    PROVIDED.iter().any(|provided| provided.feature == Some(s_type))
}

pub unsafe extern "system" fn enumerate(
    device: vk::PhysicalDevice,
    layer: *const c_char,
    count: *mut u32,
    out: *mut vk::ExtensionProperties,
) -> vk::Result {
    // SAFETY: the application's arguments.
    fallible(|| unsafe {
        let instance = INSTANCES.get(device);
        let mut all = match (!layer.is_null()).then(|| CStr::from_ptr(layer).to_bytes()) {
            None | Some(b"") => instance.driver_extensions(device)?,
            Some(b"VK_LAYER_WSITRACE_reference") => Vec::new(),
            Some(_) => {
                let down = instance.raw.fp_v1_0().enumerate_device_extension_properties;
                return Ok(down(device, layer, count, out));
            }
        };
        all.retain(|one| one.extension_name_as_c_str().is_ok_and(|name| !HIDDEN.contains(&name)));
        for Provided { name, version, .. } in PROVIDED {
            if !lists(&all, name) {
                all.extend(
                    vk::ExtensionProperties::default().spec_version(version).extension_name(name),
                );
            }
        }
        Ok(array::answer(&all, count, out))
    })
}

pub unsafe extern "system" fn features(
    device: vk::PhysicalDevice,
    out: *mut vk::PhysicalDeviceFeatures2,
) {
    // SAFETY: the application's arguments. Our features' structures are all laid out alike.
    contain((), || unsafe {
        let ours = chain::unlink((&raw mut (*out).p_next).cast(), is_our_feature);
        (INSTANCES.get(device).features2)(device, out);
        drop(ours);
        for link in chain::walk((*out).p_next).filter(|&link| is_our_feature((*link).s_type)) {
            (*link.cast::<vk::PhysicalDevicePresentIdFeaturesKHR>()).present_id = vk::TRUE;
        }
    })
}
