//! The loader and the instance.

use std::ffi::CStr;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use ash::{ext, khr, vk};

use super::NativeWindow;
use crate::Unable;

/// Which extensions an instance and its devices turn on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Features {
    /// Surfaces and swapchains only.
    Core,
    /// Also every presentation extension that a scenario uses and the driver has.
    Offered,
}

const OPTIONAL: [&CStr; 3] = [
    khr::get_surface_capabilities2::NAME,
    ext::surface_maintenance1::NAME,
    ext::swapchain_colorspace::NAME,
];

pub struct Instance {
    pub entry: ash::Entry,
    pub raw: ash::Instance,
    pub(super) surfaces: khr::surface::Instance,
    pub(super) features: Features,
    extensions: Vec<&'static CStr>,
}

impl Instance {
    /// An instance that can make surfaces for windows of kind `W`.
    pub fn new<W: NativeWindow>(features: Features) -> Result<Arc<Self>> {
        // SAFETY: this loads the system's Vulkan loader, whose initialisers we have to trust.
        let entry = unsafe { ash::Entry::load() }.map_err(|error| {
            Unable::Missing(format!("cannot load Vulkan ({error}); install libvulkan1"))
        })?;
        // SAFETY: the query has no preconditions.
        let offered = unsafe { entry.enumerate_instance_extension_properties(None) }
            .context("cannot list Vulkan's instance extensions")?;
        let mut extensions = vec![khr::surface::NAME, W::EXTENSION];
        ensure!(lists(&offered, khr::surface::NAME), Unable::no_driver());
        let platform = W::EXTENSION.to_string_lossy();
        ensure!(
            lists(&offered, W::EXTENSION),
            Unable::Unsupported(format!("the driver has no {platform}"))
        );
        if features == Features::Offered {
            extensions.extend(OPTIONAL.into_iter().filter(|name| lists(&offered, name)));
        }

        let application = vk::ApplicationInfo::default()
            .application_name(c"wsitrace")
            .api_version(vk::API_VERSION_1_1);
        let names: Vec<_> = extensions.iter().map(|name| name.as_ptr()).collect();
        let info = vk::InstanceCreateInfo::default()
            .application_info(&application)
            .enabled_extension_names(&names);
        // SAFETY: `info` and all that it points to outlive the call.
        let raw = match unsafe { entry.create_instance(&info, None) } {
            Err(vk::Result::ERROR_INCOMPATIBLE_DRIVER) => bail!(Unable::no_driver()),
            other => other.context("cannot create a Vulkan instance")?,
        };
        let surfaces = khr::surface::Instance::new(&entry, &raw);
        Ok(Arc::new(Self { entry, raw, surfaces, features, extensions }))
    }

    pub fn has(&self, extension: &CStr) -> bool {
        self.extensions.contains(&extension)
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        // SAFETY: every child holds the instance, so none is left.
        unsafe { self.raw.destroy_instance(None) }
    }
}

pub(super) fn lists(offered: &[vk::ExtensionProperties], name: &CStr) -> bool {
    offered.iter().any(|extension| extension.extension_name_as_c_str() == Ok(name))
}
