//! EGL's part of a [`Story`]: window 1 is on surface 3, and buffer 20 has its size.

use wsitrace_channel::egl::Function;
use wsitrace_channel::vulkan::{self, Output, VkResult};

use crate::rules::testing::Story;

pub const SWAP: Function = Function::Swap { window: 1 };

impl Story {
    /// A configured window with a `wl_egl_window` of 64×64, and an `EGLSurface`.
    pub fn with_egl_surface() -> Self {
        let mut story = Self::with_window();
        story.egl(Function::CreateWindow { window: 1, surface: 3, size: [64, 64] }, "");
        story.egl(Function::CreateSurface { window: 1 }, "").buffer(20, [64, 64]);
        story
    }

    pub fn egl(&mut self, function: Function, inside: &str) -> &mut Self {
        self.enter(vulkan::Function::Egl(function));
        self.send(inside).leave(VkResult::SUCCESS, Output::None)
    }
}
