//! The reference WSI's promises that do not show on the socket.

use std::collections::BTreeSet;
use std::ffi::c_void;
use std::ptr::null_mut;
use std::sync::Mutex;

use ash::{ext, vk};

use super::bare::{Bare, EXTENT, FORMAT, swapchain_info, window};
use super::{Run, Validation, play};

const AREA: usize = (EXTENT.width * EXTENT.height) as usize;
const ORANGE: [f32; 4] = [1.0, 0.4, 0.0, 1.0];

fn is_orange(pixel: [u8; 3]) -> bool {
    pixel == [255, 102, 0]
}

/// An allocator that knows what is allocated, and can run out.
struct Ledger {
    live: BTreeSet<usize>,
    /// How many more allocations succeed, if not all.
    allowance: Option<usize>,
}

static LEDGER: Mutex<Ledger> = Mutex::new(Ledger { live: BTreeSet::new(), allowance: None });

fn ledger_callbacks() -> vk::AllocationCallbacks<'static> {
    type Pointer = *mut c_void;
    type Scope = vk::SystemAllocationScope;
    extern "system" fn allocate(_: Pointer, size: usize, align: usize, _: Scope) -> Pointer {
        let mut ledger = LEDGER.lock().unwrap();
        match &mut ledger.allowance {
            Some(0) => return null_mut(),
            Some(left) => *left -= 1,
            None => {}
        }
        // SAFETY: Vulkan's alignments are powers of two.
        let memory = unsafe { libc::memalign(align, size) };
        ledger.live.insert(memory as usize);
        memory
    }
    extern "system" fn reallocate(
        _: Pointer,
        old: Pointer,
        size: usize,
        align: usize,
        scope: Scope,
    ) -> Pointer {
        let new = allocate(null_mut(), size, align, scope);
        if !old.is_null() && !new.is_null() {
            // SAFETY: both blocks are that long.
            unsafe { new.copy_from(old, size.min(libc::malloc_usable_size(old))) };
            free(null_mut(), old);
        }
        new
    }
    extern "system" fn free(_: Pointer, memory: Pointer) {
        assert!(memory.is_null() || LEDGER.lock().unwrap().live.remove(&(memory as usize)));
        // SAFETY: it came from `allocate`.
        unsafe { libc::free(memory) }
    }
    vk::AllocationCallbacks::default()
        .pfn_allocation(Some(allocate))
        .pfn_reallocation(Some(reallocate))
        .pfn_free(Some(free))
}

#[test]
fn objects_live_in_the_applications_allocator_which_may_run_out() {
    // SAFETY: each handle is used between its creation and its destruction.
    play(|| unsafe {
        let (bare, mut window, callbacks) = (Bare::new(), window(), ledger_callbacks());
        let live = || LEDGER.lock().unwrap().live.len();
        let allow = |allowance| LEDGER.lock().unwrap().allowance = allowance;
        let no_memory = vk::Result::ERROR_OUT_OF_HOST_MEMORY;

        allow(Some(0));
        assert_eq!(bare.surface(&window, Some(&callbacks)), Err(no_memory));
        allow(None);
        let surface = bare.surface(&window, Some(&callbacks)).unwrap();
        assert_eq!(live(), 1);

        // Each failure leaves nothing behind, not even a claim on the window.
        let attempt = |allowance| {
            allow(Some(allowance));
            let made = bare.swapchains.create_swapchain(&swapchain_info(surface), Some(&callbacks));
            made.inspect_err(|&error| assert_eq!((error, live()), (no_memory, 1))).ok()
        };
        let swapchain = (0..1000).find_map(attempt).unwrap();
        assert!(live() > 1 + 3, "the images and the swapchain are in the allocator");
        allow(None);
        assert_eq!(bare.present(swapchain, bare.draw(swapchain, ORANGE)), Ok(false));
        window.roundtrip().unwrap();
        bare.swapchains.destroy_swapchain(swapchain, Some(&callbacks));
        assert_eq!(live(), 1);
        bare.surfaces.destroy_surface(surface, Some(&callbacks));
        assert_eq!(live(), 0);
    });
    assert_eq!(Run::reference().this_test().pixels(is_orange), AREA);
}

/// Asks for one item of a longer list, with room for two.
fn assert_incomplete<T: Copy + PartialEq + std::fmt::Debug>(
    all: &[T],
    unwritten: T,
    query: impl Fn(*mut u32, *mut T) -> vk::Result,
) {
    let (mut count, mut items) = (1, [unwritten; 2]);
    assert_eq!(query(&mut count, items.as_mut_ptr()), vk::Result::INCOMPLETE);
    assert_eq!((count, items), (1, [all[0], unwritten]));
}

#[test]
fn a_short_array_is_incomplete_and_not_overrun() {
    // SAFETY: the handles are alive, and each array is as long as its count.
    play(|| unsafe {
        let (bare, window) = (Bare::new(), window());
        let Bare { surfaces, swapchains, physical, .. } = &bare;
        let surface = bare.surface(&window, None).unwrap();
        let formats = surfaces.get_physical_device_surface_formats(*physical, surface).unwrap();
        assert_incomplete(&formats, Default::default(), |count, out| {
            (surfaces.fp().get_physical_device_surface_formats_khr)(*physical, surface, count, out)
        });
        let modes = surfaces.get_physical_device_surface_present_modes(*physical, surface).unwrap();
        assert_incomplete(&modes, vk::PresentModeKHR::FIFO_RELAXED, |count, out| {
            let query = surfaces.fp().get_physical_device_surface_present_modes_khr;
            query(*physical, surface, count, out)
        });
        let swapchain = swapchains.create_swapchain(&swapchain_info(surface), None).unwrap();
        let images = swapchains.get_swapchain_images(swapchain).unwrap();
        assert_incomplete(&images, vk::Image::null(), |count, out| {
            (swapchains.fp().get_swapchain_images_khr)(bare.device.handle(), swapchain, count, out)
        });
        swapchains.destroy_swapchain(swapchain, None);
    });
    let images = Run::reference().this_test().records("return", "vkGetSwapchainImagesKHR");
    assert_eq!(images.last().unwrap()["args"]["result"], "VK_INCOMPLETE");
}

#[test]
fn each_order_of_channels_shows_the_same_colour() {
    const FORMAT_VAR: &str = "WSITRACE_TEST_FORMAT";
    // SAFETY: the handles are alive.
    play(|| unsafe {
        let (bare, mut window) = (Bare::new(), window());
        let format = vk::Format::from_raw(std::env::var(FORMAT_VAR).unwrap().parse().unwrap());
        let info = swapchain_info(bare.surface(&window, None).unwrap()).image_format(format);
        let swapchain = bare.swapchains.create_swapchain(&info, None).unwrap();
        // An opaque swapchain's alpha does not count.
        bare.present(swapchain, bare.draw(swapchain, [1.0, 0.4, 0.0, 0.0])).unwrap();
        window.roundtrip().unwrap();
        bare.swapchains.destroy_swapchain(swapchain, None);
    });
    for format in [FORMAT, vk::Format::R8G8B8A8_UNORM] {
        let ran = Run::reference().env(FORMAT_VAR, &format.as_raw().to_string()).this_test();
        assert_eq!(ran.pixels(is_orange), AREA, "{format:?}");
    }
}

#[test]
fn an_alias_of_an_image_draws_into_it() {
    // SAFETY: each handle is used between its creation and its destruction.
    play(|| unsafe {
        let (bare, mut window) = (Bare::new(), window());
        let info = swapchain_info(bare.surface(&window, None).unwrap());
        let swapchain = bare.swapchains.create_swapchain(&info, None).unwrap();
        bare.present(swapchain, bare.draw(swapchain, [0.0; 4])).unwrap();
        let index = bare.draw(swapchain, [0.0; 4]);

        let mut of = vk::ImageSwapchainCreateInfoKHR::default().swapchain(swapchain);
        let like = vk::ImageCreateInfo::default()
            .image_type(vk::ImageType::TYPE_2D)
            .format(FORMAT)
            .extent(EXTENT.into())
            .mip_levels(1)
            .array_layers(1)
            .samples(vk::SampleCountFlags::TYPE_1)
            .usage(info.image_usage);
        let alias = bare.device.create_image(&like.push_next(&mut of), None).unwrap();
        let mut to =
            vk::BindImageMemorySwapchainInfoKHR::default().swapchain(swapchain).image_index(index);
        let bind = vk::BindImageMemoryInfo::default().image(alias).push_next(&mut to);
        bare.device.bind_image_memory2(&[bind]).unwrap();
        bare.clear(alias, ORANGE);
        bare.present(swapchain, index).unwrap();
        window.roundtrip().unwrap();
        bare.device.destroy_image(alias, None);
        bare.swapchains.destroy_swapchain(swapchain, None);
    });
    let ran = Run::reference().validated(Validation::Below).this_test();
    assert_eq!(ran.pixels(is_orange), AREA);
}

#[test]
fn names_and_private_data_do_not_take_our_handles_to_the_driver() {
    // SAFETY: each handle is used between its creation and its destruction.
    play(|| unsafe {
        let (bare, window) = (Bare::new(), window());
        let Bare { device, swapchains, .. } = &bare;
        let surface = bare.surface(&window, None).unwrap();
        let swapchain = swapchains.create_swapchain(&swapchain_info(surface), None).unwrap();
        let debug = ext::debug_utils::Device::new(&bare.instance, device);
        let name = vk::DebugUtilsObjectNameInfoEXT::default().object_name(c"mine");
        debug.set_debug_utils_object_name(&name.object_handle(surface)).unwrap();
        debug.set_debug_utils_object_name(&name.object_handle(swapchain)).unwrap();
        for _ in 0..2 {
            let slot = device.create_private_data_slot(&Default::default(), None).unwrap();
            assert_eq!(device.get_private_data(swapchain, slot), 0);
            device.set_private_data(swapchain, slot, 7).unwrap();
            assert_eq!(device.get_private_data(swapchain, slot), 7);
            device.destroy_private_data_slot(slot, None);
        }
        swapchains.destroy_swapchain(swapchain, None);
    });
    for validation in [Validation::Off, Validation::Below] {
        let ran = Run::reference().validated(validation).this_test();
        assert_eq!(ran.records("return", "vkDestroySwapchainKHR").len(), 1);
    }
}

#[test]
fn a_surface_may_outlive_its_display() {
    // SAFETY: the display has to last only as long as the swapchain.
    play(|| unsafe {
        let (bare, window) = (Bare::new(), window());
        let surface = bare.surface(&window, None).unwrap();
        let swapchain = bare.swapchains.create_swapchain(&swapchain_info(surface), None).unwrap();
        bare.present(swapchain, bare.draw(swapchain, ORANGE)).unwrap();
        bare.swapchains.destroy_swapchain(swapchain, None);
        drop(window);
        let asked = bare.surfaces.get_physical_device_surface_capabilities(bare.physical, surface);
        assert_eq!(asked.err(), Some(vk::Result::ERROR_SURFACE_LOST_KHR));
        bare.surfaces.destroy_surface(surface, None);
    });
    let ran = Run::reference().env("MALLOC_PERTURB_", "165").this_test();
    assert_eq!(ran.records("return", "vkDestroySurfaceKHR").len(), 1);
}

#[test]
fn pass_through_leaves_the_colour_surface_to_the_application() {
    // SAFETY: each handle is used between its creation and its destruction.
    play(|| unsafe {
        let (bare, mut window) = (Bare::new(), window());
        let info = swapchain_info(bare.surface(&window, None).unwrap());
        let managed = bare.swapchains.create_swapchain(&info, None).unwrap();
        bare.present(managed, bare.draw(managed, ORANGE)).unwrap();
        let left_over = bare.draw(managed, [0.0; 4]);
        let info =
            info.old_swapchain(managed).image_color_space(vk::ColorSpaceKHR::PASS_THROUGH_EXT);
        let passing = bare.swapchains.create_swapchain(&info, None).unwrap();
        // Its colours would be read wrongly now. Its fence is signalled all the same.
        assert_eq!(bare.present(managed, left_over), Err(vk::Result::ERROR_OUT_OF_DATE_KHR));
        bare.present(passing, bare.draw(passing, ORANGE)).unwrap();
        bare.swapchains.destroy_swapchain(managed, None);
        bare.swapchains.destroy_swapchain(passing, None);
        window.roundtrip().unwrap();
    });
    let ran = Run::reference().this_test();
    let seqs = |name, interface| {
        let records = ran.records("request", name).into_iter();
        let records = records.filter(|record| record["interface"] == interface);
        records.map(|record| record["seq"].as_u64().unwrap()).collect::<Vec<_>>()
    };
    let colour = "wp_color_management_surface_v1";
    let order = [seqs("set_image_description", colour), seqs("destroy", colour)].concat();
    let attaches = seqs("attach", "wl_surface");
    assert_eq!((order.len(), attaches.len()), (2, 2));
    assert!([attaches[0], order[0], order[1], attaches[1]].is_sorted(), "{attaches:?} {order:?}");
}
