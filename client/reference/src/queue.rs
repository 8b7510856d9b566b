//! The application's queues, one of which we borrow.
//!
//! Core Vulkan signals an acquire's semaphore only through a queue, and another thread may be using
//! any of them. So every use of the borrowed queue takes a lock.

use std::sync::{Mutex, MutexGuard};

use ash::prelude::VkResult;
use ash::vk;
use wsitrace_vulkan_loader::{array, contain, entry, lock};

use crate::device::{DEVICES, Device, Driver};
use crate::fallible;
use crate::gpu::Gpu;
use crate::host::Allocator;

pub struct Queues {
    /// Each with its family. The first is the borrowed one.
    all: Vec<(vk::Queue, u32)>,
    turn: Mutex<()>,
}

impl Queues {
    /// # Safety
    /// The device was created with `asked`.
    pub unsafe fn new(driver: &Driver, asked: &[vk::DeviceQueueCreateInfo]) -> VkResult<Self> {
        let mut all = Vec::new();
        for &vk::DeviceQueueCreateInfo { flags, queue_family_index, queue_count, .. } in asked {
            for queue_index in 0..queue_count {
                let which = vk::DeviceQueueInfo2 {
                    flags,
                    queue_family_index,
                    queue_index,
                    ..Default::default()
                };
                // SAFETY: the caller's promise; flags came with Vulkan 1.1, as did the second call.
                unsafe {
                    let queue = match flags.is_empty() {
                        true => driver.raw.get_device_queue(queue_family_index, queue_index),
                        false => driver.raw.get_device_queue2(&which),
                    };
                    driver.next.adopt(queue)?;
                    all.push((queue, queue_family_index));
                }
            }
        }
        Ok(Self { all, turn: Mutex::new(()) })
    }

    pub fn family(&self, queue: vk::Queue) -> Option<u32> {
        self.all.iter().find(|(known, _)| *known == queue).map(|&(_, family)| family)
    }

    pub fn borrowed(&self) -> vk::Queue {
        self.all.first().map(|&(queue, _)| queue).unwrap_or_default()
    }

    /// Keeps other threads away from `queue`, if it is the borrowed one.
    pub fn turn(&self, queue: vk::Queue) -> Option<MutexGuard<'_, ()>> {
        (queue == self.borrowed()).then(|| lock(&self.turn))
    }
}

impl Device {
    /// # Safety
    /// As for `vkQueueSubmit`, but the borrowed queue may be in use.
    pub unsafe fn submit(
        &self,
        queue: vk::Queue,
        batches: &[vk::SubmitInfo],
        fence: vk::Fence,
    ) -> VkResult<()> {
        let _turn = self.queues.turn(queue);
        // SAFETY: the caller's promise.
        unsafe { self.driver.raw.queue_submit(queue, batches, fence) }
    }

    /// Waits for the borrowed queue's work without its lock, so that no acquire overruns its
    /// timeout while another thread waits for idleness.
    fn drain_borrowed(&self) -> VkResult<()> {
        let queue = self.queues.borrowed();
        if queue == vk::Queue::null() {
            return Ok(());
        }
        let done = Gpu::new(self, Allocator::default()).fence()?;
        // SAFETY: the fence is new, and outlives its use.
        unsafe {
            self.submit(queue, &[], done.raw)?;
            self.driver.raw.wait_for_fences(&[done.raw], true, u64::MAX)
        }
    }
}

/// Runs `down` in its turn on `queue`.
unsafe fn in_turn<T>(queue: vk::Queue, down: impl FnOnce(&Device) -> T) -> T {
    // SAFETY: the callers have a live queue.
    let device = unsafe { DEVICES.get(queue) };
    let _turn = device.queues.turn(queue);
    down(device)
}

pub unsafe extern "system" fn submit(
    queue: vk::Queue,
    count: u32,
    batches: *const vk::SubmitInfo,
    fence: vk::Fence,
) -> vk::Result {
    // SAFETY: the application's arguments, unchanged.
    entry(|| unsafe {
        let waits =
            |it: &vk::SubmitInfo| array::slice(it.p_wait_semaphores, it.wait_semaphore_count);
        let waits = array::slice(batches, count).iter().flat_map(waits);
        DEVICES.get(queue).await_releases(waits.copied());
        in_turn(queue, |on| (on.driver.raw.fp_v1_0().queue_submit)(queue, count, batches, fence))
    })
}

pub unsafe extern "system" fn submit2(
    queue: vk::Queue,
    count: u32,
    batches: *const vk::SubmitInfo2,
    fence: vk::Fence,
) -> vk::Result {
    // SAFETY: the application's arguments, unchanged.
    entry(|| unsafe {
        let waits = (array::slice(batches, count).iter())
            .flat_map(|it| array::slice(it.p_wait_semaphore_infos, it.wait_semaphore_info_count));
        DEVICES.get(queue).await_releases(waits.map(|it| it.semaphore));
        in_turn(queue, |on| (on.driver.raw.fp_v1_3().queue_submit2)(queue, count, batches, fence))
    })
}

pub unsafe extern "system" fn bind_sparse(
    queue: vk::Queue,
    count: u32,
    binds: *const vk::BindSparseInfo,
    fence: vk::Fence,
) -> vk::Result {
    // SAFETY: the application's arguments, unchanged.
    entry(|| unsafe {
        in_turn(queue, |on| (on.driver.raw.fp_v1_0().queue_bind_sparse)(queue, count, binds, fence))
    })
}

pub unsafe extern "system" fn wait_idle(queue: vk::Queue) -> vk::Result {
    // SAFETY: the application's argument, unchanged.
    fallible(|| unsafe {
        let device = DEVICES.get(queue);
        if queue == device.queues.borrowed() {
            device.drain_borrowed()?;
        }
        Ok(in_turn(queue, |on| (on.driver.raw.fp_v1_0().queue_wait_idle)(queue)))
    })
}

pub unsafe extern "system" fn wait_all_idle(handle: vk::Device) -> vk::Result {
    // SAFETY: the application's argument; it keeps every queue to this thread meanwhile.
    fallible(|| unsafe {
        let device = DEVICES.get(handle);
        for &(queue, _) in device.queues.all.iter().skip(1) {
            device.driver.raw.queue_wait_idle(queue)?;
        }
        device.drain_borrowed()?;
        let _turn = lock(&device.queues.turn);
        Ok((device.driver.raw.fp_v1_0().device_wait_idle)(handle))
    })
}

pub unsafe extern "system" fn begin_label(queue: vk::Queue, label: *const vk::DebugUtilsLabelEXT) {
    // SAFETY: the application's arguments, unchanged.
    contain((), || unsafe {
        in_turn(queue, |on| (on.debug_utils.queue_begin_debug_utils_label_ext)(queue, label))
    })
}

pub unsafe extern "system" fn insert_label(queue: vk::Queue, label: *const vk::DebugUtilsLabelEXT) {
    // SAFETY: the application's arguments, unchanged.
    contain((), || unsafe {
        in_turn(queue, |on| (on.debug_utils.queue_insert_debug_utils_label_ext)(queue, label))
    })
}

pub unsafe extern "system" fn end_label(queue: vk::Queue) {
    // SAFETY: the application's argument, unchanged.
    contain((), || unsafe {
        in_turn(queue, |on| (on.debug_utils.queue_end_debug_utils_label_ext)(queue))
    })
}
