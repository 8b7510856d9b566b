//! One process's Vulkan surfaces and swapchains, by the numbers that the layer gave them.

use std::collections::BTreeMap;
use std::sync::Arc;

use wsitrace_channel::vulkan::{
    Capabilities, CreateSurface, CreateSwapchain, Extent, Function, Output, Platform, PresentMode,
    UNDEFINED_EXTENT,
};

use super::{EglWindow, Gone, Set};
use crate::record::{CallRecord, Object, ReturnRecord};

/// For how many present modes a scaled range is kept.
const MAX_MODES: usize = 16;

#[derive(Debug, Default)]
pub struct Process {
    pub pid: Option<u32>,
    pub surfaces: BTreeMap<u32, VulkanSurface>,
    pub swapchains: BTreeMap<u32, Swapchain>,
    pub egl_windows: BTreeMap<u32, EglWindow>,
    /// The highest id among the calls that have their place in the trace.
    pub last_call: u32,
    /// The library that made its last instance or swapchain.
    pub caller: Option<Arc<str>>,
    /// The library that presents for its last device.
    pub driver: Option<Arc<str>>,
    /// The mode that the environment tells Mesa to use.
    mesa_mode: Option<PresentMode>,
}

/// A `wl_surface`, which may have gone since.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Window {
    pub client: u32,
    pub surface: Object,
}

#[derive(Debug)]
pub struct VulkanSurface {
    /// The `seq` of the call that made it.
    pub created: u64,
    pub info: CreateSurface,
    /// Nothing on X11, or if the call was not marked.
    pub window: Option<Window>,
    /// The library that was calling Vulkan when it was made.
    pub caller: Option<Arc<str>>,
    /// What the driver itself last reported, with the `seq` of that return.
    pub capabilities: Option<Set<Capabilities>>,
    /// The last report of a scaled range for each present mode.
    scaled: Vec<Set<Capabilities>>,
    /// Its destruction has begun.
    pub destroyed: bool,
}

#[derive(Debug)]
pub struct Swapchain {
    pub created: Arc<CallRecord>,
    /// With the mode and the extent that the driver was asked for.
    pub info: CreateSwapchain,
    pub window: Option<Window>,
    pub images: u32,
    /// How many images the application has at present, if that is known.
    pub acquired: Option<u32>,
    /// The mode of the last present.
    pub mode: PresentMode,
    /// The last present waited for a semaphore.
    pub waits_for_semaphores: bool,
    /// The `seq` of the call that named it as `oldSwapchain`.
    pub retired: Option<u64>,
    /// Its destruction has begun.
    pub destroyed: bool,
}

impl VulkanSurface {
    pub fn is_wayland(&self) -> bool {
        self.info.platform == Platform::Wayland
    }

    /// The OpenGL driver that made it, and makes its swapchains, for a program that knows no Vulkan.
    pub fn gl_driver(&self) -> Option<&'static str> {
        match &*self.info.engine {
            "mesa zink" => Some("Zink"),
            "ANGLE" => Some("ANGLE"),
            _ => None,
        }
    }

    /// The extents that a scaled swapchain may have in `mode`, if the application has asked.
    pub fn scaled_range(&self, mode: PresentMode) -> Option<Set<[Extent; 2]>> {
        let holds = |it: &&Set<Capabilities>| it.value.scaled_mode.is_none_or(|own| own == mode);
        let report = self.scaled.iter().rfind(holds)?;
        let [min, max] = report.value.scaled_range?;
        // The special value leaves that end open. As the largest extent it does so by itself.
        let min = if min == UNDEFINED_EXTENT { [1, 1] } else { min };
        Some(Set { value: [min, max], seq: report.seq })
    }

    fn reported(&mut self, report: Set<Capabilities>) {
        if report.value.scaled_range.is_some() {
            self.scaled.retain(|older| older.value.scaled_mode != report.value.scaled_mode);
            self.scaled.drain(..self.scaled.len().saturating_sub(MAX_MODES));
            self.scaled.push(report.clone());
        }
        self.capabilities = Some(report);
    }
}

impl Swapchain {
    pub fn is_on(&self, surface: Object) -> bool {
        self.window.is_some_and(|window| window.surface == surface)
    }
}

impl Process {
    /// The Vulkan surface that a call is about, directly or through its first swapchain.
    pub fn surface_of(&self, function: &Function) -> Option<&VulkanSurface> {
        let through_swapchain =
            || Some(self.swapchains.get(&function.swapchains().next()?)?.info.surface);
        self.surfaces.get(&function.surface().or_else(through_swapchain)?)
    }

    /// The mode that the driver uses whatever it is asked.
    pub fn forced_mode(&self) -> Option<PresentMode> {
        // Every driver of Mesa's is named so.
        self.mesa_mode
            .filter(|_| self.driver.as_ref().is_some_and(|it| it.starts_with("libvulkan_")))
    }

    pub(super) fn called(&mut self, start: &CallRecord) {
        self.last_call = self.last_call.max(start.call.id);
        match &start.call.function {
            Function::Present { images, wait_semaphores } => {
                for image in images {
                    self.change(image.swapchain, |swapchain| {
                        swapchain.give_back(1);
                        swapchain.mode = image.present_mode.unwrap_or(swapchain.mode);
                        swapchain.waits_for_semaphores = *wait_semaphores > 0;
                    });
                }
            }
            Function::ReleaseImages { swapchain, images } => {
                self.change(*swapchain, |swapchain| swapchain.give_back(images.len() as u32));
            }
            // It is retired even if the call fails.
            Function::CreateSwapchain(info) => {
                self.change(info.old_swapchain, |old| {
                    old.retired = old.retired.or(Some(start.seq))
                });
            }
            Function::DestroySwapchain { swapchain } => {
                self.change(*swapchain, |it| it.destroyed = true)
            }
            Function::DestroySurface { surface } => {
                self.surfaces.entry(*surface).and_modify(|surface| surface.destroyed = true);
            }
            _ => {}
        }
    }

    /// `window` is that of a surface which the call has made.
    pub(super) fn returned(
        &mut self,
        seq: u64,
        ReturnRecord { start, end, .. }: &ReturnRecord,
        window: Option<Window>,
        gone: &mut Vec<Gone>,
    ) {
        let process = start.process;
        match (&start.call.function, &end.output) {
            (Function::Acquire { swapchain, .. }, Output::Image(_)) => {
                self.change(*swapchain, |it| {
                    it.acquired = it.acquired.map(|count| count.saturating_add(1));
                })
            }
            (Function::CreateSurface(info), &Output::Surface(number)) => {
                let (created, info) = (start.seq, info.clone());
                let surface = VulkanSurface {
                    created,
                    info,
                    window,
                    caller: self.caller.clone(),
                    capabilities: None,
                    scaled: Vec::new(),
                    destroyed: false,
                };
                self.surfaces.insert(number, surface);
            }
            (Function::SurfaceCapabilities { surface }, Output::Capabilities(value))
                if !end.injected =>
            {
                let reported = Set { value: value.clone(), seq };
                self.surfaces.entry(*surface).and_modify(|surface| surface.reported(reported));
            }
            (_, Output::Instance(chain)) => {
                self.caller = chain.caller.as_deref().map(Arc::from);
                self.mesa_mode = chain.mesa_present_mode();
            }
            (_, Output::Driver(library)) => self.driver = Some(library.as_str().into()),
            (
                Function::CreateSwapchain(given),
                &Output::Swapchain { swapchain: number, images, ref caller, asked },
            ) => {
                self.caller = caller.as_deref().map(Arc::from).or(self.caller.take());
                let mut info = given.clone();
                if let Some(asked) = asked {
                    (info.present_mode, info.extent) = (asked.present_mode, asked.extent);
                }
                info.present_mode = self.forced_mode().unwrap_or(info.present_mode);
                let surface = self.surfaces.get(&info.surface);
                let swapchain = Swapchain {
                    created: start.clone(),
                    info: info.clone(),
                    window: surface.and_then(|surface| surface.window),
                    images,
                    acquired: Some(0),
                    mode: info.present_mode,
                    waits_for_semaphores: false,
                    retired: None,
                    destroyed: false,
                };
                self.swapchains.insert(number, swapchain);
            }
            (&Function::DestroySwapchain { swapchain }, _) => {
                gone.push(Gone::Swapchain { process, swapchain })
            }
            (&Function::DestroySurface { surface }, _) => {
                gone.push(Gone::VulkanSurface { process, surface })
            }
            _ => {}
        }
    }

    pub(super) fn forget_history(&mut self) {
        self.swapchains.values_mut().for_each(|swapchain| swapchain.acquired = None);
    }

    fn change(&mut self, swapchain: u32, change: impl FnOnce(&mut Swapchain)) {
        self.swapchains.entry(swapchain).and_modify(change);
    }
}

impl Swapchain {
    fn give_back(&mut self, images: u32) {
        self.acquired = self.acquired.map(|count| count.saturating_sub(images));
    }
}
