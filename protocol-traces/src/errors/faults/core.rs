//! The errors of libwayland and the core protocol.

use super::Fault;

pub static FAULTS: &[Fault] = &[
    Fault {
        error: "wl_display.invalid_object",
        cause: "A request went to an object that the compositor does not have. It was already \
            destroyed, often by another thread, or two threads wrote to the connection at \
            once.",
        cure: "Destroy an object only when no thread, and no driver, can still use it.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wl_display.invalid_object",
        phrases: &["invalid version for global"],
        rules: &["interface-version"],
        is_decided_by_rule: true,
        cause: "The client bound a global at a higher version than the compositor offered, \
            usually the newest that its own headers know.",
        cure: "Bind the lower of the offered version and the one that the program implements.",
        ..Fault::BY_PHRASE
    },
    Fault {
        error: "wl_display.invalid_object",
        phrases: &["invalid global", "is unavailable", "invalid interface for global"],
        cause: "The client bound a global that the compositor had removed or never offered. For \
            an output or a seat, this is usually a race with unplugging it.",
        cure: "Handle wl_registry.global_remove, and bind only names from the same registry. A \
            compositor should keep a removed global for a few seconds.",
        ..Fault::BY_PHRASE
    },
    Fault {
        error: "wl_display.invalid_object",
        phrases: &["invalid binding of"],
        rules: &["interface-version"],
        cause: "The client bound a global at a higher version than was offered, or one that had \
            been removed.",
        cure: "Bind no more than the offered version, and handle wl_registry.global_remove.",
        ..Fault::BY_PHRASE
    },
    Fault {
        error: "wl_display.invalid_method",
        rules: &["interface-version"],
        cause: "The compositor has no such request for that object. Usually the request is newer \
            than the version at which the object's global was bound. Otherwise the two sides were \
            built from different XML, or something else wrote to the socket.",
        cure: "Check wl_proxy_get_version before sending a request that came after version 1.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wl_display.invalid_method",
        phrases: &["invalid arguments for"],
        cause: "An argument named an object that was already destroyed or has another interface, or \
            a descriptor was missing. Often a buffer or a surface was destroyed while a driver \
            still used it, or a process ran out of descriptors. On an attach, the compositor may \
            have failed to import that dmabuf.",
        cure: "Destroy the swapchain or EGLSurface before its wl_surface, and a buffer only \
            after its last attach. The compositor's own log names the argument.",
        ..Fault::BY_PHRASE
    },
    Fault {
        error: "wl_display.no_memory",
        cause: "The compositor could not allocate something, such as a texture for a very large \
            buffer.",
        cure: "Look in the compositor's log, and check the buffer's size.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wl_display.implementation",
        cause: "The compositor met a bug or a limit of its own.",
        cure: "Report it to the compositor, with its log.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wl_surface.invalid_size",
        phrases: &["not divisible by scale", "multiple of the buffer scale", "multiple of scale"],
        rules: &["buffer-scale"],
        is_decided_by_rule: true,
        cause: "The buffer is not a whole multiple of the buffer scale. Usually the scale \
            changed while a frame of the old size was being drawn, or a cursor image has an \
            odd size.",
        cure: "Set the new scale only together with the first buffer of the new size. With \
            EGL, resize before drawing begins.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wl_surface.invalid_scale",
        cause: "The buffer scale was below 1, often because no output's scale was known yet.",
        cure: "Start with a scale of 1.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wl_surface.invalid_offset",
        cause: "From version 5, attach takes no offset. Old drivers and toolkits still pass one \
            when the program binds a new wl_compositor.",
        cure: "Use wl_surface.offset, or bind wl_compositor at version 4.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wl_surface.defunct_role_object",
        phrases: &["before its role object"],
        rules: &["role-order"],
        cause: "The surface was destroyed before its role object.",
        cure: "Destroy the role object first, then the xdg_surface, then the wl_surface.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wl_shm.invalid_stride",
        phrases: &["invalid width, height or stride"],
        cause: "The buffer does not fit in its pool, or a side or the stride is not positive. A \
            window of size 0, or a pool that was not grown on a resize, does that.",
        cure: "Use a size of at least 1×1, and grow the pool before making a larger buffer.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wl_shm.invalid_format",
        phrases: &["invalid format 0x"],
        cause: "The compositor did not announce this pixel format.",
        cure: "Use a format from wl_shm.format; ARGB8888 and XRGB8888 always work.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wl_shm.invalid_fd",
        phrases: &["error accessing SHM buffer", "failed mmap", "shrinking pool"],
        cause: "The compositor could not map or read the pool: its file is shorter than the \
            pool, or the file system is full.",
        cure: "Allocate the whole file before making or growing the pool, and never shrink it.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wp_viewporter.viewport_exists",
        phrases: &["viewport already exists", "already has a viewport"],
        rules: &["duplicate-extension"],
        is_decided_by_rule: true,
        cause: "The surface was given a second viewport. Often the toolkit has one for \
            fractional scaling, and a renderer makes another.",
        cure: "Keep one viewport for each surface, or draw into a subsurface.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wp_viewport.bad_value",
        cause: "A source or a destination had a side of zero or below, often from a configure \
            of 0×0.",
        cure: "Choose a size of your own when the configure gives 0, and unset with -1 only.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wp_viewport.bad_size",
        rules: &["viewport-source"],
        cause: "The source has a fractional size, and there is no destination.",
        cure: "Set a destination, or round the source.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wp_viewport.out_of_buffer",
        phrases: &["out of buffer bounds", "Box doesn't fit"],
        rules: &["viewport-source"],
        cause: "The source rectangle reaches outside the buffer. Usually it was set for the new \
            size, and committed with a buffer of the old one.",
        cure: "Set the source together with the buffer that it fits, or leave it unset.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wp_viewport.no_surface",
        rules: &["surface-outlives-swapchain"],
        cause: "The viewport was used after its surface was destroyed.",
        cure: "Destroy the viewport with its surface.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wp_fractional_scale_manager_v1.fractional_scale_exists",
        rules: &["duplicate-extension"],
        is_decided_by_rule: true,
        cause: "The surface was given a second fractional-scale object, often when a window was \
            shown again.",
        cure: "Keep the first, or destroy it before making another.",
        ..Fault::GENERAL
    },
];
