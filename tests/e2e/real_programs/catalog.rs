//! The programs. Each draws without pause in a small window.

pub struct Program {
    pub name: &'static str,
    /// Debian's names.
    pub packages: &'static str,
    /// Variables and a command, as a shell reads them after `env`, with those of [`PRELUDE`].
    pub command: String,
    /// What it exits with when its window is closed.
    pub status_on_close: i32,
}

/// Runs before each command, with `$FILES` as the folder of our inputs.
pub const PRELUDE: &str = r#"
    export LANG=C.UTF-8 XDG_SESSION_TYPE=wayland GTK_A11Y=none LIBGL_ALWAYS_SOFTWARE=1
    export SDL_VIDEODRIVER=wayland QT_QPA_PLATFORM=wayland
    TESTS=/usr/libexec/installed-tests
    # SDL2 itself, not the wrapper around SDL3. With libdecor it hangs: see the manual.
    SDL2="LD_LIBRARY_PATH=$(echo /usr/lib/*/sdl2-classic) SDL_VIDEO_WAYLAND_ALLOW_LIBDECOR=0"
    ZINK="MESA_LOADER_DRIVER_OVERRIDE=zink GALLIUM_DRIVER=zink"
    CLOCK="while sleep 0.02; do date +%N; done"
"#;

/// What every program needs beside its own packages.
pub const COMMON_PACKAGES: &str = "adwaita-icon-theme fonts-dejavu-core libdecor-0-plugin-1-cairo libgl1 libgl1-mesa-dri libgles2";
/// Debian has no program on wgpu, so it comes from PyPI.
pub const PYTHON_PACKAGES: [&str; 2] = ["rendercanvas==3.1.2", "wgpu==0.33.0"];

const SMALL: &str = "--resizable --geometry 320x240";
const MPV: &str = "mpv --no-config --really-quiet --osc=no av://lavfi:testsrc=r=60";
const GODOT: &str = "godot --display-driver wayland --audio-driver Dummy --path $FILES/godot";
const QML: &str = "qml-qt6 qml6-module-qtqml-workerscript qml6-module-qtquick qt6-wayland";
const GSTREAMER: &str =
    "gstreamer1.0-gl gstreamer1.0-plugins-bad gstreamer1.0-plugins-base gstreamer1.0-tools";
const GLFW: &str = "import glfw as g; g.init_hint(g.WAYLAND_LIBDECOR, g.WAYLAND_DISABLE_LIBDECOR); g.init(); \
    w = g.create_window(320, 240, 'glfw', None, None); \
    g.make_context_current(w); \
    [(g.swap_buffers(w), g.poll_events()) for _ in iter(lambda: g.window_should_close(w), 1)]; \
    g.terminate()";
const WGPU: &str = "import numpy, wgpu; from rendercanvas.glfw import RenderCanvas, loop; \
    c = RenderCanvas(size=(320, 240), update_mode='fastest', present_method='screen'); \
    b = c.get_bitmap_context(); c.request_draw(lambda: b.set_bitmap(numpy.ones((8, 8, 4), 'u1'))); \
    loop.run()";

fn program(name: &'static str, packages: &'static str, command: impl Into<String>) -> Program {
    Program { name, packages, command: command.into(), status_on_close: 0 }
}

impl Program {
    fn fails_on_close(self) -> Self {
        Self { status_on_close: 1, ..self }
    }
}

/// Those of the machine's own distribution, whose packages `./dev test` installs.
pub fn of_this_machine() -> Vec<Program> {
    vec![
        program("vkcube", "", "vkcube-wayland --width 320 --height 240"),
        program("mpv-shm", "", format!("{MPV} --vo=wlshm")),
        program("weston-egl", "", "weston-simple-egl"),
        program("foot", "", r#"foot -w 320x240 sh -c "$CLOCK""#).fails_on_close(),
    ]
}

#[rustfmt::skip]
pub fn of_sid() -> Vec<Program> {
    let sdl2 = "libsdl2-classic libsdl2-tests";
    let sink = |name| format!("gst-launch-1.0 -q --no-fault videotestsrc ! video/x-raw,framerate=60/1 ! {name}");
    vec![
        program("sdl2-sprites", sdl2, format!("$SDL2 $TESTS/SDL2/testsprite2 {SMALL} --vsync")),
        program("sdl2-vulkan", sdl2, format!("$SDL2 $TESTS/SDL2/testvulkan {SMALL}")),
        program("sdl2-zink", sdl2, format!("$SDL2 $ZINK $TESTS/SDL2/testgles2 {SMALL} --vsync")),
        program("sdl3-sprites", "libsdl3-tests", format!("$TESTS/SDL3/testsprite {SMALL} --vsync --renderer vulkan")),
        program("sdl3-fixed", "libsdl3-tests", "$TESTS/SDL3/testvulkan --geometry 320x240"),
        program("sdl3-gpu", "libsdl3-tests", format!("$TESTS/SDL3/testgpu_spinning_cube {SMALL}")),
        program("glfw", "python3-pyglfw", format!(r#"python3 -c "{GLFW}""#)),
        program("wgpu", "python3-cffi python3-numpy python3-pyglfw", format!(r#"PYTHONPATH=$FILES/../python python3 -c "{WGPU}""#)),
        program("qt-vulkan", QML, "QSG_RHI_BACKEND=vulkan qml6 $FILES/spin.qml"),
        program("qt-gl", QML, "QSG_RHI_BACKEND=opengl qml6 $FILES/spin.qml"),
        program("gtk-vulkan", "gtk-4-examples", "GSK_RENDERER=vulkan gtk4-demo --run spinner"),
        program("gtk-gl", "gtk-4-examples", "GSK_RENDERER=gl gtk4-demo --run paintable_animated"),
        program("godot", "godot", format!("{GODOT} --rendering-method mobile")),
        program("mpv-vulkan", "mpv", format!("{MPV} --gpu-api=vulkan --gpu-sw=yes")),
        program("mpv-gl", "mpv", format!("{MPV} --vo=gpu --gpu-api=opengl --gpu-sw=yes")),
        program("ffplay", "ffplay", "ffplay -loglevel error -enable_vulkan -f lavfi testsrc=r=60"),
        program("waylandsink", GSTREAMER, sink("waylandsink")).fails_on_close(),
        program("glimagesink", GSTREAMER, sink("glimagesink")).fails_on_close(),
        program("retroarch", "retroarch", "retroarch --menu -c $FILES/retroarch.cfg"),
        program("vkmark", "vkmark", "vkmark --winsys wayland -s 320x240 -p fifo -b cube:duration=1000"),
        program("vkcube", "vulkan-tools", "vkcube --wsi wayland --width 320 --height 240"),
        program("zink-gears", "mesa-utils-bin", "$ZINK $(echo /usr/bin/es2gears_wayland.*)"),
        program("weston-vulkan", "weston", "weston-simple-vulkan"),
        program("glmark2", "glmark2-es2-wayland", "glmark2-es2-wayland -s 320x240 --swap-mode fifo -b build:duration=1000"),
        program("imv", "imv libsdl3-tests", "imv-wayland -t 0.02 $TESTS/SDL3/icon.png $TESTS/SDL3/icon2x.png"),
        program("foot", "foot", r#"foot -w 320x240 sh -c "$CLOCK""#).fails_on_close(),
        program("alacritty", "alacritty", r#"alacritty -o window.dimensions.columns=40 -o window.dimensions.lines=10 -e sh -c "$CLOCK""#),
    ]
}
