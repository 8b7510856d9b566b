//! The errors of dmabufs, explicit sync, frame timing and colour.

use super::Fault;

const MISSING_POINT: Fault = Fault {
    rules: &["sync-points"],
    is_decided_by_rule: true,
    cause: "A buffer was committed without both of its points. Usually the program attached a \
        buffer of its own to a surface whose explicit sync is the driver's, or another thread's \
        commit split the driver's frame.",
    cure: "Destroy the swapchain or EGLSurface before attaching buffers of your own, and commit \
        only on the thread that presents.",
    ..Fault::GENERAL
};

pub static FAULTS: &[Fault] = &[
    Fault {
        error: "wp_linux_drm_syncobj_manager_v1.surface_exists",
        phrases: &[
            "already has a syncobj",
            "syncobj surface object already",
            "syncobj_surface_v1 already",
        ],
        rules: &["duplicate-extension"],
        is_decided_by_rule: true,
        cause: "The surface was given a second syncobj surface. Usually two swapchains, or a \
            swapchain and an EGLSurface, are on one wl_surface: an old one was not retired, \
            or the program and the driver both made one.",
        cure: "Pass the old swapchain as oldSwapchain or destroy it first, and leave this \
            object to the driver.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wp_linux_drm_syncobj_manager_v1.invalid_timeline",
        cause: "The compositor could not import a timeline. Often a process has run out of \
            descriptors.",
        cure: "Look for a leak of descriptors in the program, the driver and the compositor.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wp_linux_drm_syncobj_surface_v1.no_surface",
        rules: &["surface-outlives-swapchain"],
        cause: "The driver set a sync point after the wl_surface was destroyed.",
        cure: "Destroy the swapchain or EGLSurface before its wl_surface.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wp_linux_drm_syncobj_surface_v1.unsupported_buffer",
        phrases: &["only supported on dmabuf", "non-dmabuf buffer"],
        rules: &["sync-points"],
        cause: "A buffer that is not a dmabuf was committed to a surface with explicit sync. \
            Usually the program attached shared memory to a surface that it had given to a \
            driver.",
        cure: "Destroy the swapchain or EGLSurface before attaching buffers of your own, or \
            use a subsurface.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wp_linux_drm_syncobj_surface_v1.no_buffer",
        phrases: &["point set but no buffer", "point without buffer"],
        rules: &["sync-points"],
        is_decided_by_rule: true,
        cause: "A commit had sync points but no buffer. Usually another thread committed the \
            surface between the driver's points and its attach.",
        cure: "Commit the surface only on the thread that presents, or hold one lock around \
            both.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wp_linux_drm_syncobj_surface_v1.no_acquire_point",
        phrases: &["no acquire point", "missing acquire", "without acquire point"],
        ..MISSING_POINT
    },
    Fault {
        error: "wp_linux_drm_syncobj_surface_v1.no_release_point",
        phrases: &["no release point", "missing release", "without release point"],
        ..MISSING_POINT
    },
    Fault {
        error: "wp_linux_drm_syncobj_surface_v1.conflicting_points",
        phrases: &["release points conflict", "acquire point combination"],
        rules: &["sync-points"],
        cause: "On one timeline, the acquire point is not below the release point.",
        cure: "Give each buffer a release timeline of its own, or raise the release point \
            above the acquire point.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wp_fifo_manager_v1.already_exists",
        phrases: &["second fifo", "already a fifo"],
        rules: &["duplicate-extension"],
        is_decided_by_rule: true,
        cause: "A second fifo object was made for one surface. Usually two swapchains, or a \
            swapchain and an EGLSurface, are on one wl_surface: an old one was not retired, \
            or the program and the driver both made one.",
        cure: "Pass the old swapchain as oldSwapchain or destroy it first, and leave this \
            object to the driver.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wp_fifo_v1.surface_destroyed",
        rules: &["surface-outlives-swapchain"],
        cause: "The driver presented after the wl_surface was destroyed.",
        cure: "Destroy the swapchain before its wl_surface.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wp_commit_timing_manager_v1.commit_timer_exists",
        phrases: &["already a commit timer"],
        rules: &["duplicate-extension"],
        is_decided_by_rule: true,
        cause: "A second commit timer was made for one surface. Usually two swapchains, or a \
            swapchain and an EGLSurface, are on one wl_surface: an old one was not retired, \
            or the program and the driver both made one.",
        cure: "Pass the old swapchain as oldSwapchain or destroy it first, and leave this \
            object to the driver.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wp_commit_timer_v1.timestamp_exists",
        cause: "One commit was given two target times, as when a present fails before its \
            commit and is tried again.",
        cure: "Set the time once, just before the commit.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wp_commit_timer_v1.surface_destroyed",
        rules: &["surface-outlives-swapchain"],
        cause: "The driver presented after the wl_surface was destroyed.",
        cure: "Destroy the swapchain before its wl_surface.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wp_tearing_control_manager_v1.tearing_control_exists",
        rules: &["duplicate-extension"],
        is_decided_by_rule: true,
        cause: "A second tearing control was made for one surface. Usually two swapchains, or a \
            swapchain and an EGLSurface, are on one wl_surface: an old one was not retired, \
            or the program and the driver both made one.",
        cure: "Pass the old swapchain as oldSwapchain or destroy it first, and leave this \
            object to the driver.",
        ..Fault::GENERAL
    },
    Fault {
        error: "zwp_linux_explicit_synchronization_v1.synchronization_exists",
        cause: "A second synchronization object was made for one surface. Usually two \
            swapchains, or a swapchain and an EGLSurface, are on one wl_surface: an old one \
            was not retired, or the program and the driver both made one.",
        cure: "Pass the old swapchain as oldSwapchain or destroy it first, and leave this \
            object to the driver.",
        ..Fault::GENERAL
    },
    Fault {
        error: "zwp_linux_buffer_params_v1.invalid_wl_buffer",
        phrases: &["supplied dmabufs", "invalid wl_buffer", "import dmabuf"],
        rules: &["dmabuf-import"],
        cause: "The compositor could not import a dmabuf. Usually it is from another GPU than \
            the compositor's, or has a format, modifier or stride that this GPU cannot \
            read.",
        cure: "Draw on the compositor's GPU, and allocate with a format and modifier that it \
            offered. With create in place of create_immed, a failure is not fatal.",
        ..Fault::GENERAL
    },
    Fault {
        error: "zwp_linux_buffer_params_v1.invalid_format",
        phrases: &[
            "modifier pair is not supported",
            "mismatching modifier",
            "different modifiers",
            "sent modifier",
        ],
        rules: &["dmabuf-import"],
        cause: "The format and modifier are not a pair that the compositor offered, or the \
            planes have different modifiers.",
        cure: "Allocate with a pair from the compositor's dmabuf feedback.",
        ..Fault::GENERAL
    },
    Fault {
        error: "zwp_linux_buffer_params_v1.incomplete",
        phrases: &[
            "gap in planes",
            "gap in dmabuf planes",
            "no dmabuf has been added",
            "no planes added",
        ],
        rules: &["dmabuf-import"],
        cause: "The buffer has too few or too many planes for its format and modifier, or a gap \
            among them.",
        cure: "Add every plane of the allocation, from 0.",
        ..Fault::GENERAL
    },
    Fault {
        error: "zwp_linux_buffer_params_v1.invalid_dimensions",
        phrases: &["invalid width"],
        rules: &["dmabuf-import"],
        cause: "The buffer has a side of zero or below, often from a configure of 0×0.",
        cure: "Choose a size of your own when the configure gives 0.",
        ..Fault::GENERAL
    },
    Fault {
        error: "zwp_linux_buffer_params_v1.out_of_bounds",
        phrases: &["for plane", "on plane"],
        rules: &["dmabuf-import"],
        cause: "A plane's offset, stride and height reach past the end of its dmabuf.",
        cure: "Take the offset and the stride from the allocator, and the size from the same \
            image.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wp_color_manager_v1.surface_exists",
        phrases: &["surface already requested"],
        rules: &["duplicate-extension"],
        is_decided_by_rule: true,
        cause: "The surface was given a second colour-management object. Usually the program \
            made one, and the Vulkan driver made another for the swapchain.",
        cure: "To manage colour yourself, make the swapchain with \
            VK_COLOR_SPACE_PASS_THROUGH_EXT.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wp_color_manager_v1.unsupported_feature",
        phrases: &["scRGB is not supported", "scRGB profiles are not supported"],
        rules: &["color-description"],
        cause: "The request needs a feature that the compositor did not announce.",
        cure: "Wait for wp_color_manager_v1.done, and use only the features that came before \
            it.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wp_image_description_creator_params_v1.unsupported_feature",
        phrases: &[
            "luminances is not supported",
            "luminance is not supported",
            "primaries is not supported",
            "set_tf_power is not supported",
        ],
        rules: &["color-description"],
        cause: "The request needs a feature that the compositor did not announce.",
        cure: "Wait for wp_color_manager_v1.done, and use only the features that came before \
            it.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wp_image_description_creator_params_v1.invalid_luminance",
        phrases: &[
            "invalid luminance",
            "luminance must be",
            "luminance is smaller",
            "luminance is less",
            "luminance is bigger",
            "mastering luminance range",
            "max_fall",
            "max_cll",
        ],
        rules: &["color-description"],
        cause: "A luminance is out of range: a minimum is not below its maximum, or a light \
            level lies outside the mastering range. Minimums are in ten-thousandths of a \
            cd/m², and the rest in whole ones. HDR metadata from a video or a game is often \
            passed on unchecked.",
        cure: "Check the metadata, with vkSetHdrMetadataEXT too, and leave out values that are \
            zero or out of range.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wp_image_description_creator_params_v1.invalid_tf",
        phrases: &["transfer function is not supported", "invalid transfer function"],
        rules: &["color-description"],
        cause: "The transfer function was not announced, or its exponent is outside 1 to 10.",
        cure: "Use one from wp_color_manager_v1.supported_tf_named.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wp_image_description_creator_params_v1.invalid_primaries_named",
        phrases: &["named primaries", "invalid primaries"],
        rules: &["color-description"],
        cause: "The primaries were not announced.",
        cure: "Use some from wp_color_manager_v1.supported_primaries_named.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wp_image_description_creator_params_v1.incomplete_set",
        phrases: &["missing primaries", "missing transfer function", "not all required parameters"],
        rules: &["color-description"],
        cause: "The description lacks its transfer function or its primaries.",
        cure: "Set both before create.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wp_color_management_surface_v1.image_description",
        rules: &["color-description"],
        cause: "The image description had failed, or was not ready yet.",
        cure: "Wait for its ready event before setting it.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wp_color_management_surface_v1.render_intent",
        rules: &["color-description"],
        cause: "The rendering intent was not announced.",
        cure: "Use one from wp_color_manager_v1.supported_intent; perceptual always works.",
        ..Fault::GENERAL
    },
    Fault {
        error: "wp_color_management_surface_v1.inert",
        rules: &["surface-outlives-swapchain"],
        cause: "The colour-management object was used after its wl_surface was destroyed.",
        cure: "Destroy the swapchain before its wl_surface.",
        ..Fault::GENERAL
    },
];
