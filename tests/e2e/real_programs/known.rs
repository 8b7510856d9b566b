//! The findings that are true. `docs/real-programs.md` gives the reason for each.

pub struct Known {
    pub programs: &'static [&'static str],
    pub rule: &'static str,
    /// A part of its message.
    pub saying: &'static str,
    /// The run that must give it. A race has none.
    pub always_under: Option<&'static str>,
}

const fn race(
    programs: &'static [&'static str],
    rule: &'static str,
    saying: &'static str,
) -> Known {
    Known { programs, rule, saying, always_under: None }
}

impl Known {
    const fn always_under(self, run: &'static str) -> Self {
        Self { always_under: Some(run), ..self }
    }
}

#[rustfmt::skip]
pub const KNOWN: &[Known] = &[
    race(&["sdl2-vulkan", "weston-vulkan", "wgpu"], "surface-outlives-swapchain", "still lived on it").always_under("slow-start"),
    race(&["sdl2-zink"], "surface-outlives-swapchain", "the swapchain is Zink's"),
    race(&["zink-gears"], "protocol-error", "defunct_surfaces").always_under("slow-start"),
    race(&["imv", "mpv-gl"], "egl-teardown", "").always_under("scale"),
    race(&["glimagesink", "mpv-vulkan", "vkmark"], "buffer-before-configure", "").always_under("slow-start"),
    race(&["mpv-gl", "mpv-shm", "vkcube"], "buffer-before-configure", ""),
    race(&["sdl2-sprites"], "configure-size", "").always_under("resize"),
    race(&["vkmark"], "configure-size", "is 320×240").always_under("resize"),
    race(&["glmark2", "imv", "retroarch", "wgpu"], "configure-size", ""),
    race(&["wgpu"], "late-window-change", "the viewport").always_under("scale"),
    race(&["imv"], "buffer-scale", ""),
    race(&["qt-vulkan"], "stale-swapchain", "still in use after").always_under("out-of-date"),
    race(&["qt-vulkan"], "timeout", "had drawn nothing"),
    race(&["weston-vulkan"], "crash", "gave VK_ERROR_OUT_OF_DATE_KHR").always_under("out-of-date"),
    race(&["waylandsink"], "crash", "SIGSEGV").always_under("scale"),
    race(&["glmark2", "imv", "weston-egl", "zink-gears"], "egl-swap-returns", ""),
    race(&["vkcube"], "call-returns", "wp_fifo_v1 was not used"),
    race(&["mpv-gl", "mpv-shm", "mpv-vulkan"], "configure-size", "being resized to no more than"),
    race(&["qt-gl"], "egl-late-resize", ""),
    race(&["godot"], "hang", "it had no window"),
];
