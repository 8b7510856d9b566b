//! Creating and destroying surfaces.

use std::ffi::c_void;

use ash::vk;
use wsitrace_channel::vulkan::{CreateSurface, Function, Output, Platform, Pointer};
use wsitrace_reference_api::MirSizingInfo;
use wsitrace_vulkan_loader::probe::{self, Display};
use wsitrace_vulkan_loader::{call_down, transparent};

use crate::call::Call;
use crate::instance::{INSTANCES, Instance};
use crate::session::{Connection, session};
use crate::x11;

fn classify(pointer: *mut c_void, valid: bool) -> Pointer {
    match valid {
        true => Pointer::Valid,
        false if pointer.is_null() => Pointer::Null,
        false => Pointer::Invalid,
    }
}

/// Reports `info` before `down` can crash on it, and numbers the new surface.
unsafe fn create(
    instance: vk::Instance,
    display: Option<Connection>,
    mut info: CreateSurface,
    surface: *mut vk::SurfaceKHR,
    down: impl FnOnce(&Instance) -> vk::Result,
) -> vk::Result {
    // SAFETY: the instance is alive, and the surface is read only once it has been written.
    unsafe {
        let next = INSTANCES.get(instance);
        info.engine.clone_from(&next.engine);
        let call = Call::enter(display, Function::CreateSurface(info));
        let result = down(next);
        call.leave(result, || {
            Output::Surface(session().surfaces.add(instance, *surface, display, None))
        })
    }
}

/// The request for Mir's sizing model, if it heads the chain and the reference WSI is there to
/// grant it.
unsafe fn mir_sizing<'a>(next: *const c_void) -> Option<&'a MirSizingInfo<'a>> {
    if !wsitrace_reference_api::is_active() || !probe::is_readable(next) {
        return None;
    }
    // SAFETY: it is readable, and every structure starts with its type.
    unsafe { (*next.cast::<i32>() == MirSizingInfo::STRUCTURE_TYPE).then(|| &*next.cast()) }
}

/// Carrying on without it would pass the driver's WSI off as the reference one.
fn reference_is_missing(instance: &Instance) -> bool {
    let missing = wsitrace_reference_api::is_active()
        && instance.next.function(wsitrace_reference_api::PRESENCE).is_none();
    if missing {
        eprintln!(
            "wsitrace: the Vulkan loader did not load the reference WSI; set VK_LAYER_PATH and \
             XDG_DATA_DIRS before wsitrace starts, not in the program that it runs"
        );
    }
    missing
}

pub unsafe extern "system-unwind" fn create_wayland(
    instance: vk::Instance,
    info: *const vk::WaylandSurfaceCreateInfoKHR,
    allocator: *const vk::AllocationCallbacks,
    surface: *mut vk::SurfaceKHR,
) -> vk::Result {
    // SAFETY: the pointers inside `info` are only probed; the rest is the application's promise.
    transparent(|| unsafe {
        let given = &*info;
        let display = Display::probe(given.display);
        let id = probe::proxy_id(given.surface, c"wl_surface", display.map(|_| given.display));
        let mir = mir_sizing(given.p_next);
        let report = CreateSurface {
            platform: Platform::Wayland,
            s_type: given.s_type.as_raw(),
            has_next: !mir.map_or(given.p_next, |mir| mir.p_next).is_null(),
            flags: given.flags.as_raw(),
            display: classify(given.display, display.is_some()),
            window: classify(given.surface, id.is_some()),
            window_id: id.unwrap_or(0),
            mir_sizing: mir.is_some(),
            x11: None,
            engine: String::new(),
        };
        create(instance, display.map(Connection::Wayland), report, surface, |next| {
            if reference_is_missing(next) {
                return vk::Result::ERROR_INITIALIZATION_FAILED;
            }
            call_down!(next.wayland.create_wayland_surface_khr, instance, info, allocator, surface)
        })
    })
}

fn x11_report(
    platform: Platform,
    (s_type, next, flags): (vk::StructureType, *const c_void, u32),
    connection: *mut c_void,
    window_id: u32,
) -> (Option<Connection>, CreateSurface) {
    let found = if platform == Platform::Xlib { x11::probe_xlib } else { x11::probe_xcb };
    let (socket, x11) = found(connection).unzip();
    let report = CreateSurface {
        platform,
        s_type: s_type.as_raw(),
        has_next: !next.is_null(),
        flags,
        display: classify(connection, x11.is_some()),
        window: if window_id == 0 { Pointer::Null } else { Pointer::Valid },
        window_id,
        mir_sizing: false,
        x11,
        engine: String::new(),
    };
    (socket.map(Connection::X11), report)
}

pub unsafe extern "system-unwind" fn create_xlib(
    instance: vk::Instance,
    info: *const vk::XlibSurfaceCreateInfoKHR,
    allocator: *const vk::AllocationCallbacks,
    surface: *mut vk::SurfaceKHR,
) -> vk::Result {
    // SAFETY: the display is only probed; the rest is the application's promise.
    transparent(|| unsafe {
        let given = &*info;
        let header = (given.s_type, given.p_next, given.flags.as_raw());
        let (connection, report) =
            x11_report(Platform::Xlib, header, given.dpy.cast(), given.window as u32);
        create(instance, connection, report, surface, |next| {
            call_down!(next.xlib.create_xlib_surface_khr, instance, info, allocator, surface)
        })
    })
}

pub unsafe extern "system-unwind" fn create_xcb(
    instance: vk::Instance,
    info: *const vk::XcbSurfaceCreateInfoKHR,
    allocator: *const vk::AllocationCallbacks,
    surface: *mut vk::SurfaceKHR,
) -> vk::Result {
    // SAFETY: the connection is only probed; the rest is the application's promise.
    transparent(|| unsafe {
        let given = &*info;
        let header = (given.s_type, given.p_next, given.flags.as_raw());
        let (connection, report) =
            x11_report(Platform::Xcb, header, given.connection, given.window);
        create(instance, connection, report, surface, |next| {
            call_down!(next.xcb.create_xcb_surface_khr, instance, info, allocator, surface)
        })
    })
}

pub unsafe extern "system-unwind" fn destroy(
    instance: vk::Instance,
    surface: vk::SurfaceKHR,
    allocator: *const vk::AllocationCallbacks,
) {
    transparent(|| {
        let known = session().surfaces.remove(instance, surface);
        let call = Call::enter(known.display, Function::DestroySurface { surface: known.number });
        // SAFETY: the application's arguments, unchanged.
        unsafe {
            call_down!(
                INSTANCES.get(instance).surface.destroy_surface_khr,
                instance,
                surface,
                allocator
            )
        };
        call.leave_void();
    })
}
