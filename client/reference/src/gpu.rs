//! Vulkan objects of our own, each destroyed when it is dropped.

use std::os::fd::{FromRawFd, OwnedFd};
use std::sync::Arc;

use ash::prelude::VkResult;
use ash::vk::{self, MemoryPropertyFlags as Property};

use crate::device::{Device, Driver};
use crate::host::Allocator;

const DMA_BUF: vk::ExternalMemoryHandleTypeFlags = vk::ExternalMemoryHandleTypeFlags::DMA_BUF_EXT;

/// Makes objects on one device, with one allocator.
#[derive(Clone)]
pub struct Gpu {
    pub driver: Arc<Driver>,
    allocator: Allocator,
}

type Destroy<H> = unsafe fn(&ash::Device, H, Option<&vk::AllocationCallbacks>);

/// The device must be done with it before it is dropped.
pub struct Owned<H: Copy> {
    pub raw: H,
    gpu: Gpu,
    destroy: Destroy<H>,
}

impl<H: Copy> Drop for Owned<H> {
    fn drop(&mut self) {
        // SAFETY: we made it with this allocator, and wait for all the work that we submit.
        unsafe { (self.destroy)(&self.gpu.driver.raw, self.raw, self.gpu.allocator.callbacks()) }
    }
}

/// An image or a buffer, with its memory.
pub struct Backed<H: Copy> {
    pub object: Owned<H>,
    pub memory: Owned<vk::DeviceMemory>,
}

/// A buffer that the host can read.
pub struct Staging {
    pub buffer: Backed<vk::Buffer>,
    address: usize,
    length: usize,
}

impl Staging {
    /// # Safety
    /// The device does not write to the buffer while the result is used.
    pub unsafe fn bytes(&self) -> &[u8] {
        // SAFETY: the memory stays mapped until it is freed.
        unsafe { std::slice::from_raw_parts(self.address as *const u8, self.length) }
    }
}

impl Gpu {
    pub fn new(device: &Device, allocator: Allocator) -> Self {
        Self { driver: device.driver.clone(), allocator }
    }

    fn own<H: Copy>(&self, raw: H, destroy: Destroy<H>) -> Owned<H> {
        Owned { raw, gpu: self.clone(), destroy }
    }

    pub fn fence(&self) -> VkResult<Owned<vk::Fence>> {
        let info = vk::FenceCreateInfo::default();
        // SAFETY: the device is alive.
        let raw = unsafe { self.driver.raw.create_fence(&info, self.allocator.callbacks()) }?;
        Ok(self.own(raw, ash::Device::destroy_fence))
    }

    /// A pool for `family`, and its one command buffer.
    pub fn commands(&self, family: u32) -> VkResult<(Owned<vk::CommandPool>, vk::CommandBuffer)> {
        let device = &self.driver.raw;
        let info = vk::CommandPoolCreateInfo::default().queue_family_index(family);
        // SAFETY: the family is that of one of the device's queues.
        unsafe {
            let pool = device.create_command_pool(&info, self.allocator.callbacks())?;
            let pool = self.own(pool, ash::Device::destroy_command_pool);
            let one = vk::CommandBufferAllocateInfo::default().command_pool(pool.raw);
            let commands = device.allocate_command_buffers(&one.command_buffer_count(1))?[0];
            self.driver.next.adopt(commands)?;
            Ok((pool, commands))
        }
    }

    /// # Safety
    /// `info` is valid.
    pub unsafe fn image(&self, info: &vk::ImageCreateInfo) -> VkResult<Backed<vk::Image>> {
        let device = &self.driver.raw;
        // SAFETY: the caller's promise, and the memory is made to the image's requirements.
        unsafe {
            let image = device.create_image(info, self.allocator.callbacks())?;
            let object = self.own(image, ash::Device::destroy_image);
            let needs = device.get_image_memory_requirements(image);
            let memory = self.memory(needs, &[Property::DEVICE_LOCAL, Property::empty()], false)?;
            device.bind_image_memory(image, memory.raw, 0)?;
            Ok(Backed { object, memory })
        }
    }

    pub fn staging(&self, length: usize) -> VkResult<Staging> {
        let readable = Property::HOST_VISIBLE | Property::HOST_COHERENT;
        let buffer = self.buffer(length, &[readable | Property::HOST_CACHED, readable], false)?;
        let (memory, flags) = (buffer.memory.raw, vk::MemoryMapFlags::empty());
        // SAFETY: the memory is new, and the host can see it.
        let address = unsafe { self.driver.raw.map_memory(memory, 0, vk::WHOLE_SIZE, flags) }?;
        Ok(Staging { buffer, address: address as usize, length })
    }

    /// A buffer and its dmabuf. It is in system memory if it can be, which any GPU can import.
    pub fn exported(&self, length: usize) -> VkResult<(Backed<vk::Buffer>, OwnedFd)> {
        let export = self.driver.export.as_ref().ok_or(vk::Result::ERROR_FEATURE_NOT_PRESENT)?;
        let buffer = self.buffer(length, &[Property::HOST_CACHED, Property::empty()], true)?;
        let info = vk::MemoryGetFdInfoKHR::default().memory(buffer.memory.raw).handle_type(DMA_BUF);
        let mut fd = -1;
        // SAFETY: the memory was made for export, and the descriptor becomes ours.
        unsafe {
            (export.get_memory_fd_khr)(self.driver.next.handle, &info, &mut fd).result()?;
            let fd = (fd >= 0).then(|| OwnedFd::from_raw_fd(fd));
            Ok((buffer, fd.ok_or(vk::Result::ERROR_OUT_OF_DEVICE_MEMORY)?))
        }
    }

    fn buffer(
        &self,
        length: usize,
        choices: &[Property],
        export: bool,
    ) -> VkResult<Backed<vk::Buffer>> {
        let device = &self.driver.raw;
        let mut external = vk::ExternalMemoryBufferCreateInfo::default().handle_types(DMA_BUF);
        let mut info = vk::BufferCreateInfo::default()
            .size(length as u64)
            .usage(vk::BufferUsageFlags::TRANSFER_DST);
        if export {
            info = info.push_next(&mut external);
        }
        // SAFETY: no extent is empty, and the memory is made to the buffer's requirements.
        unsafe {
            let buffer = device.create_buffer(&info, self.allocator.callbacks())?;
            let object = self.own(buffer, ash::Device::destroy_buffer);
            let needs = device.get_buffer_memory_requirements(buffer);
            let memory = self.memory(needs, choices, export)?;
            device.bind_buffer_memory(buffer, memory.raw, 0)?;
            Ok(Backed { object, memory })
        }
    }

    /// Memory with the first of `choices` that there is a type for.
    fn memory(
        &self,
        needs: vk::MemoryRequirements,
        choices: &[Property],
        export: bool,
    ) -> VkResult<Owned<vk::DeviceMemory>> {
        let types = self.driver.memory.memory_types_as_slice();
        let with = |&wanted: &Property| {
            (0..).zip(types).find(|(index, kind)| {
                needs.memory_type_bits & (1 << index) != 0 && kind.property_flags.contains(wanted)
            })
        };
        let (index, _) =
            choices.iter().find_map(with).ok_or(vk::Result::ERROR_OUT_OF_DEVICE_MEMORY)?;
        let mut external = vk::ExportMemoryAllocateInfo::default().handle_types(DMA_BUF);
        let mut info =
            vk::MemoryAllocateInfo::default().allocation_size(needs.size).memory_type_index(index);
        if export {
            info = info.push_next(&mut external);
        }
        // SAFETY: the size and the type are the driver's own.
        let raw = unsafe { self.driver.raw.allocate_memory(&info, self.allocator.callbacks()) }?;
        Ok(self.own(raw, ash::Device::free_memory))
    }
}
