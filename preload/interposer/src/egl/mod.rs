//! Reports and marks the calls of EGL and wayland-egl on Wayland windows. Others only pass through.

mod windows;

use std::cell::Cell;
use std::ffi::{CStr, c_char, c_void};

use wsitrace_channel::egl::Function;

use crate::hooks::{self, Hook};
use windows::{Call, Handle, with_windows};

type Boolean = u32;
type Attributes = *const c_void;

/// Declares each wrapper with its hook. In its body, `$real` calls the function that it replaces.
macro_rules! wrappers {
    ($(
        $hook:ident $name:literal => fn $wrapper:ident $arguments:tt -> $result:ty |$real:ident| $body:block
    )*) => {
        pub static HOOKS: &[&Hook] = &[$(&$hook),*];
        $(
            static $hook: Hook = Hook::new($name, $wrapper as *const ());
            wrappers!(@one $hook $wrapper $arguments $result, $real $body);
        )*
    };
    (@one $hook:ident $wrapper:ident ($($argument:ident: $type:ty),*) $result:ty, $real:ident $body:block) => {
        unsafe extern "C-unwind" fn $wrapper($($argument: $type),*) -> $result {
            type Real = unsafe extern "C-unwind" fn($($type),*) -> $result;
            // SAFETY: the caller's arguments, unchanged, for the function of that name.
            let $real = || unsafe { std::mem::transmute::<usize, Real>($hook.real())($($argument),*) };
            $body
        }
    };
}

thread_local! {
    /// The `EGLSurface` that the thread draws to.
    static CURRENT: Cell<Handle> = const { Cell::new(0) };
}

wrappers! {
    WINDOW_CREATE c"wl_egl_window_create"
    => fn window_create(surface: *mut c_void, width: i32, height: i32) -> Handle |real| {
        let Some((window, call)) = with_windows(|all| all.enter_create(surface, [width, height])) else {
            return real();
        };
        let made = real();
        with_windows(|all| all.add(made, window));
        call.leave(made != 0);
        made
    }

    WINDOW_RESIZE c"wl_egl_window_resize"
    => fn window_resize(native: Handle, width: i32, height: i32, dx: i32, dy: i32) -> () |real| {
        let resize = |window| Function::ResizeWindow { window, size: [width, height], offset: [dx, dy] };
        let call = with_windows(|all| all.enter(all.window(native)?, resize));
        around(call, || (real(), 1u32).1);
    }

    WINDOW_DESTROY c"wl_egl_window_destroy"
    => fn window_destroy(native: Handle) -> () |real| {
        let call = with_windows(|all| {
            let window = all.remove(native)?;
            all.enter(window, |window| Function::DestroyWindow { window })
        });
        around(call, || (real(), 1u32).1);
    }

    CREATE_SURFACE c"eglCreateWindowSurface"
    => fn create(display: Handle, config: Handle, native: Handle, list: Attributes) -> Handle |real| {
        create_surface(display, native, |window| Function::CreateSurface { window }, real)
    }

    CREATE_PLATFORM_SURFACE c"eglCreatePlatformWindowSurface"
    => fn create_platform(display: Handle, config: Handle, native: Handle, list: Attributes) -> Handle |real| {
        create_surface(display, native, |window| Function::CreatePlatformSurface { window }, real)
    }

    CREATE_PLATFORM_SURFACE_EXT c"eglCreatePlatformWindowSurfaceEXT"
    => fn create_platform_ext(display: Handle, config: Handle, native: Handle, list: Attributes) -> Handle |real| {
        create_surface(display, native, |window| Function::CreatePlatformSurface { window }, real)
    }

    DESTROY_SURFACE c"eglDestroySurface"
    => fn destroy_surface(display: Handle, surface: Handle) -> Boolean |real| {
        let call = with_windows(|all| {
            let window = all.remove_surface(display, surface)?;
            all.enter(window, |window| Function::DestroySurface { window })
        });
        around(call, real)
    }

    TERMINATE c"eglTerminate"
    => fn terminate(display: Handle) -> Boolean |real| {
        around(with_windows(|all| all.enter_terminate(display)), real)
    }

    MAKE_CURRENT c"eglMakeCurrent"
    => fn make_current(display: Handle, draw: Handle, read: Handle, context: Handle) -> Boolean |real| {
        let result = real();
        if result != 0 {
            CURRENT.set(draw);
        }
        result
    }

    SWAP_INTERVAL c"eglSwapInterval"
    => fn swap_interval(display: Handle, interval: i32) -> Boolean |real| {
        on_surface(display, CURRENT.get(), |window| Function::SwapInterval { window, interval }, real)
    }

    SWAP c"eglSwapBuffers"
    => fn swap(display: Handle, surface: Handle) -> Boolean |real| {
        on_surface(display, surface, |window| Function::Swap { window }, real)
    }

    SWAP_WITH_DAMAGE_KHR c"eglSwapBuffersWithDamageKHR"
    => fn swap_khr(display: Handle, surface: Handle, damage: *const i32, rectangles: i32) -> Boolean |real| {
        on_surface(display, surface, |window| Function::SwapWithDamage { window, rectangles }, real)
    }

    SWAP_WITH_DAMAGE_EXT c"eglSwapBuffersWithDamageEXT"
    => fn swap_ext(display: Handle, surface: Handle, damage: *const i32, rectangles: i32) -> Boolean |real| {
        on_surface(display, surface, |window| Function::SwapWithDamage { window, rectangles }, real)
    }

    GET_PROC_ADDRESS c"eglGetProcAddress"
    => fn get_proc_address(name: *const c_char) -> usize |real| {
        match real() {
            0 => 0,
            // SAFETY: the driver has found a function by this name.
            found => hooks::replace(unsafe { CStr::from_ptr(name) }, found),
        }
    }
}

/// Makes the call, for which zero is failure, and reports its end if its start was reported.
fn around<R: Default + PartialEq>(call: Option<Call>, real: impl FnOnce() -> R) -> R {
    let result = real();
    if let Some(call) = call {
        call.leave(result != R::default());
    }
    result
}

fn on_surface(
    display: Handle,
    surface: Handle,
    function: impl FnOnce(u32) -> Function,
    real: impl FnOnce() -> Boolean,
) -> Boolean {
    around(with_windows(|all| all.enter(all.surface(display, surface)?, function)), real)
}

fn create_surface(
    display: Handle,
    native: Handle,
    function: fn(u32) -> Function,
    real: impl FnOnce() -> Handle,
) -> Handle {
    let made = around(with_windows(|all| all.enter(all.window(native)?, function)), real);
    with_windows(|all| all.add_surface(display, made, native));
    made
}
