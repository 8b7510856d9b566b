//! Other platforms' swapchains, which stay the driver's beside those of the reference WSI.

use ash::vk;
use wsitrace_client::x11::{X11Window, XcbWindow};

use super::bare::{Bare, EXTENT, swapchain_info, window};
use super::{Run, Validation, play};

const WHITE: [f32; 4] = [1.0; 4];

#[test]
fn an_x11_swapchain_is_presented_alone_and_together_with_ours() {
    // SAFETY: each handle is used between its creation and its destruction.
    play(|| unsafe {
        let (bare, mut wayland) = (Bare::new(), window());
        let x11 = XcbWindow::open().unwrap();
        let xcb = ash::khr::xcb_surface::Instance::new(&bare.entry, &bare.instance);
        let surfaces = [
            xcb.create_xcb_surface(&x11.surface_info(), None).unwrap(),
            bare.surface(&wayland, None).unwrap(),
        ];
        let swapchains = surfaces.map(|surface| {
            let found =
                bare.surfaces.get_physical_device_surface_capabilities(bare.physical, surface);
            let own = Some(found.unwrap().current_extent).filter(|own| own.width != u32::MAX);
            let info = swapchain_info(surface).image_extent(own.unwrap_or(EXTENT));
            bare.swapchains.create_swapchain(&info, None).unwrap()
        });
        // More frames than images, so an image that never came back would stop it.
        for _ in 0..6 {
            // This waits for a present fence, which the driver itself may not have.
            assert_eq!(bare.present(swapchains[0], bare.draw(swapchains[0], WHITE)), Ok(false));
            let images = swapchains.map(|swapchain| bare.draw(swapchain, WHITE));
            let mut results = [vk::Result::ERROR_UNKNOWN; 2];
            let both = vk::PresentInfoKHR::default().swapchains(&swapchains).image_indices(&images);
            assert_eq!(
                bare.swapchains.queue_present(bare.queue, &both.results(&mut results)),
                Ok(false)
            );
            assert_eq!(results, [vk::Result::SUCCESS; 2]);
        }
        bare.device.device_wait_idle().unwrap();
        for (swapchain, surface) in swapchains.into_iter().zip(surfaces) {
            bare.swapchains.destroy_swapchain(swapchain, None);
            bare.surfaces.destroy_surface(surface, None);
        }
        wayland.roundtrip().unwrap();
    });
    let ran = Run::new(&["--wsi", "reference", "--x11"]).validated(Validation::Below).this_test();
    // A present to both is recorded once for each connection.
    assert_eq!(ran.records("return", "vkQueuePresentKHR").len(), 6 * 3);
}
