//! Stories on X11. Each of these steps takes 10 ms.

use wsitrace_channel::vulkan::{
    CreateSurface, Extent, Function, Output, Platform, VkResult, X11Connection,
};

use crate::note::{Note, Sighting, X11Fact};
use crate::rules::testing::Story;

pub const WINDOW: u32 = 0x20_0001;
pub const CONNECTION: u32 = 0x20_0000;
pub const PID: u32 = 77;

impl Story {
    /// A watched server, with a window of 64×64.
    pub fn with_x11_window() -> Self {
        let mut story = Self::with_window();
        story.note(Note::LayerLoaded { process: 1, pid: PID });
        story.sees(X11Fact::Watching { display: 5 }).resized([64, 64]);
        story
    }

    /// The same, with Vulkan surface 1.
    pub fn with_x11_surface() -> Self {
        let mut story = Self::with_x11_window();
        story.x11_surface(|_| {});
        story
    }

    /// The same, with swapchain 1.
    pub fn with_x11_swapchain() -> Self {
        let mut story = Self::with_x11_surface();
        story.x11_swapchain([64, 64], 0);
        story
    }

    pub fn x11_surface(&mut self, edit: impl FnOnce(&mut CreateSurface)) -> &mut Self {
        let mut info = CreateSurface {
            platform: Platform::Xlib,
            s_type: 1_000_004_000,
            window_id: WINDOW,
            x11: Some(X11Connection { display: Some(5), id: CONNECTION, locking: true }),
            ..Self::surface_info()
        };
        edit(&mut info);
        self.enter(Function::CreateSurface(info));
        self.send("1.get_registry(10) 10.bind(1, \"wl_shm\", 1, 11) 11.create_pool(12, 4096)");
        self.leave(VkResult::SUCCESS, Output::Surface(1)).wait_ms(10)
    }

    pub fn x11_swapchain(&mut self, extent: Extent, scaling: u32) -> &mut Self {
        self.swapchain(20, [1, 1], |it| (it.extent, it.scaling) = (extent, scaling)).wait_ms(10)
    }

    /// The driver gives `extent` for all three.
    pub fn reports(&mut self, extent: Extent) -> &mut Self {
        self.capabilities(|it| {
            (it.current_extent, it.min_image_extent, it.max_image_extent) =
                (extent, extent, extent);
        })
        .wait_ms(10)
    }

    pub fn resized(&mut self, size: Extent) -> &mut Self {
        self.sees(X11Fact::Size { window: WINDOW, size })
    }

    pub fn settled(&mut self) -> &mut Self {
        self.sees(X11Fact::Quiet)
    }

    pub fn sees(&mut self, fact: X11Fact) -> &mut Self {
        self.sees_late(fact, 1)
    }

    /// Something that came about in the last `ms`.
    pub fn sees_late(&mut self, fact: X11Fact, ms: u64) -> &mut Self {
        let by_ns = self.now_ns();
        let after_ns = by_ns.saturating_sub(ms * 1_000_000);
        self.note(Note::X11(Sighting { fact, after_ns, by_ns })).wait_ms(10)
    }
}
