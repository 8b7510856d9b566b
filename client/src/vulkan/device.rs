//! Choosing a device, and its one queue.

use std::ffi::CStr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result, bail, ensure};
use ash::{ext, khr, vk};

use super::instance::lists;
use super::{Features, Instance, NativeWindow, Surface};
use crate::Unable;

pub struct Device {
    pub raw: ash::Device,
    pub physical: vk::PhysicalDevice,
    pub family: u32,
    pub(super) swapchains: khr::swapchain::Device,
    pub(super) instance: Arc<Instance>,
    queue: Mutex<vk::Queue>,
    extensions: Vec<&'static CStr>,
}

impl Device {
    /// The first device that can draw and present to `surface`, of those that `wanted` names by
    /// index or by a part of the name.
    pub fn new(
        surface: &Surface,
        window: &impl NativeWindow,
        wanted: Option<&str>,
    ) -> Result<Arc<Self>> {
        let instance = &surface.instance;
        for physical in candidates(instance, wanted)? {
            // SAFETY: the device is this instance's.
            let families =
                unsafe { instance.raw.get_physical_device_queue_family_properties(physical) };
            for (family, properties) in (0..).zip(families) {
                if properties.queue_flags.contains(vk::QueueFlags::GRAPHICS)
                    && window.can_present(instance, physical, family)
                    && surface.supports(physical, family)?
                {
                    return Self::create(instance, physical, family);
                }
            }
        }
        bail!(Unable::Unsupported("no Vulkan device can present to this window".into()))
    }

    fn create(
        instance: &Arc<Instance>,
        physical: vk::PhysicalDevice,
        family: u32,
    ) -> Result<Arc<Self>> {
        let mut extensions = vec![khr::swapchain::NAME];
        if instance.features == Features::Offered {
            extensions.extend(optional_extensions(instance, physical)?);
        }
        let names: Vec<_> = extensions.iter().map(|name| name.as_ptr()).collect();
        let queues = [vk::DeviceQueueCreateInfo::default()
            .queue_family_index(family)
            .queue_priorities(&[1.0])];
        let mut id = vk::PhysicalDevicePresentIdFeaturesKHR::default().present_id(true);
        let mut wait = vk::PhysicalDevicePresentWaitFeaturesKHR::default().present_wait(true);
        let mut maintenance = vk::PhysicalDeviceSwapchainMaintenance1FeaturesEXT::default()
            .swapchain_maintenance1(true);
        let mut info = vk::DeviceCreateInfo::default()
            .queue_create_infos(&queues)
            .enabled_extension_names(&names);
        if extensions.contains(&khr::present_wait::NAME) {
            info = info.push_next(&mut id).push_next(&mut wait);
        }
        if extensions.contains(&ext::swapchain_maintenance1::NAME) {
            info = info.push_next(&mut maintenance);
        }
        // SAFETY: `info` and its chain outlive the call, and ask only for what is offered.
        let raw = unsafe { instance.raw.create_device(physical, &info, None) }
            .context("cannot create a Vulkan device")?;
        // SAFETY: this queue was just asked for.
        let queue = Mutex::new(unsafe { raw.get_device_queue(family, 0) });
        let swapchains = khr::swapchain::Device::new(&instance.raw, &raw);
        let instance = instance.clone();
        Ok(Arc::new(Self { raw, physical, family, swapchains, instance, queue, extensions }))
    }

    pub fn name(&self) -> String {
        name(&self.instance, self.physical)
    }

    pub fn has(&self, extension: &CStr) -> bool {
        self.extensions.contains(&extension)
    }

    /// The queue, which Vulkan lets only one thread use at a time.
    pub(super) fn queue(&self) -> MutexGuard<'_, vk::Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        // SAFETY: every child holds the device, and waited for the queue before it went.
        unsafe { self.raw.destroy_device(None) }
    }
}

fn name(instance: &Instance, physical: vk::PhysicalDevice) -> String {
    // SAFETY: the device is this instance's.
    let properties = unsafe { instance.raw.get_physical_device_properties(physical) };
    properties.device_name_as_c_str().unwrap_or_default().to_string_lossy().into_owned()
}

/// Each device's name and driver, in the order of their indices.
pub fn describe_devices() -> Result<Vec<String>> {
    let instance = Instance::new::<crate::wayland::Window>(Features::Core)?;
    let describe = |physical| {
        let mut driver = vk::PhysicalDeviceDriverProperties::default();
        let mut properties = vk::PhysicalDeviceProperties2::default().push_next(&mut driver);
        // SAFETY: the device is this instance's, and a driver skips a structure that it lacks.
        unsafe { instance.raw.get_physical_device_properties2(physical, &mut properties) };
        let api = properties.properties.api_version;
        let (major, minor) = (vk::api_version_major(api), vk::api_version_minor(api));
        let info = driver.driver_info_as_c_str().unwrap_or_default().to_string_lossy();
        let parts = [&*name(&instance, physical), &info, &format!("Vulkan {major}.{minor}")];
        parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(", ")
    };
    Ok(candidates(&instance, None)?.into_iter().map(describe).collect())
}

fn candidates(instance: &Instance, wanted: Option<&str>) -> Result<Vec<vk::PhysicalDevice>> {
    // SAFETY: the instance is alive.
    let all = unsafe { instance.raw.enumerate_physical_devices() }.unwrap_or_default();
    ensure!(!all.is_empty(), Unable::no_driver());
    let Some(wanted) = wanted else { return Ok(all) };

    let names: Vec<_> = all.iter().map(|&physical| name(instance, physical)).collect();
    let chosen = choose(&names, wanted).map_err(Unable::Missing)?;
    Ok(vec![all[chosen]])
}

/// One device, so that all the scenarios of a run test the same.
fn choose(names: &[String], wanted: &str) -> Result<usize, String> {
    let part = wanted.to_lowercase();
    let having = |test: &dyn Fn(usize, String) -> bool| {
        Vec::from_iter((0..names.len()).filter(|&index| test(index, names[index].to_lowercase())))
    };
    let found = match wanted.parse::<usize>() {
        // A larger number is a model's, as in "4090".
        Ok(number) if number < 100 => having(&|index, _| index == number),
        _ => Some(having(&|_, name| name == part))
            .filter(|exact| !exact.is_empty())
            .unwrap_or_else(|| having(&|_, name| name.contains(&part))),
    };
    let problem = match found[..] {
        [] => "no Vulkan device matches",
        [first, ..] if found.iter().all(|&other| names[other] == names[first]) => return Ok(first),
        _ => "more than one Vulkan device matches",
    };
    let list = Vec::from_iter((0..).zip(names).map(|(index, name)| format!("{index}: {name}")));
    Err(format!("{problem} {wanted:?}; there is {}", list.join(", ")))
}

/// The offered extensions whose features and prerequisites are there too.
fn optional_extensions(
    instance: &Instance,
    physical: vk::PhysicalDevice,
) -> Result<Vec<&'static CStr>> {
    // SAFETY: the device is this instance's.
    let offered = unsafe { instance.raw.enumerate_device_extension_properties(physical) }
        .context("cannot list the device's extensions")?;
    let can_wait =
        lists(&offered, khr::present_id::NAME) && lists(&offered, khr::present_wait::NAME);
    let can_maintain = lists(&offered, ext::swapchain_maintenance1::NAME)
        && instance.has(ext::surface_maintenance1::NAME);

    let mut id = vk::PhysicalDevicePresentIdFeaturesKHR::default();
    let mut wait = vk::PhysicalDevicePresentWaitFeaturesKHR::default();
    let mut maintenance = vk::PhysicalDeviceSwapchainMaintenance1FeaturesEXT::default();
    let mut features = vk::PhysicalDeviceFeatures2::default();
    if can_wait {
        features = features.push_next(&mut id).push_next(&mut wait);
    }
    if can_maintain {
        features = features.push_next(&mut maintenance);
    }
    // SAFETY: the chain outlives the call, and holds only structures of offered extensions.
    unsafe { instance.raw.get_physical_device_features2(physical, &mut features) };

    let mut extensions = Vec::new();
    if lists(&offered, khr::incremental_present::NAME) {
        extensions.push(khr::incremental_present::NAME);
    }
    if id.present_id == vk::TRUE && wait.present_wait == vk::TRUE {
        extensions.extend([khr::present_id::NAME, khr::present_wait::NAME]);
    }
    if maintenance.swapchain_maintenance1 == vk::TRUE {
        extensions.push(ext::swapchain_maintenance1::NAME);
    }
    Ok(extensions)
}

#[cfg(test)]
mod tests {
    use super::choose;

    #[test]
    fn a_name_chooses_one_device_or_is_refused() {
        let names = ["Radeon 7600 XT", "Radeon 7600", "llvmpipe", "llvmpipe"].map(String::from);
        let chosen = ["1", "xt", "radeon 7600", "LLVM"].map(|wanted| choose(&names, wanted));
        assert_eq!(chosen, [Ok(1), Ok(0), Ok(1), Ok(2)]);
        assert!(choose(&names, "7600").unwrap_err().starts_with("more than one"));
        assert!(choose(&names, "4").unwrap_err().starts_with("no Vulkan device"));
    }
}
