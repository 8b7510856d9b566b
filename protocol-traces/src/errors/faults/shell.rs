//! The errors of windows, popups, layer surfaces and lock surfaces.

use super::Fault;

pub static FAULTS: &[Fault] = &[
    Fault {
        error: "xdg_surface.unconfigured_buffer",
        phrases: &[
            "xdg_surface has never been configured",
            "surface has not been configured yet",
            "buffer attached before initial commit",
            "before the first configure",
        ],
        rules: &["buffer-before-configure"],
        is_decided_by_rule: true,
        cause: "A buffer was committed before the first configure was acked. A present or a \
            swap commits one, so usually the program drew too early, or showed a hidden \
            window again without a new configure.",
        cure: "Commit with no buffer, wait for xdg_surface.configure, ack it, and only then \
            draw.",
        ..Fault::GENERAL
    },
    Fault {
        error: "xdg_surface.unconfigured_buffer",
        phrases: &["already has a buffer committed", "must not have a buffer at creation"],
        rules: &["buffer-before-configure"],
        cause: "A surface that still had a buffer was given a new xdg_surface. Usually a hidden \
            window was shown again, and a frame was presented to it meanwhile.",
        cure: "Stop presenting when the window is hidden, and commit a null buffer before \
            making the new xdg_surface.",
        ..Fault::BY_PHRASE
    },
    Fault {
        error: "xdg_surface.invalid_serial",
        phrases: &["wrong configure serial"],
        rules: &["ack-serial"],
        is_decided_by_rule: true,
        cause: "The ack named a configure that was never sent to this surface, was acked \
            before, or is older than one that was.",
        cure: "Keep only the newest serial of each xdg_surface, ack it once, and then forget \
            it.",
        ..Fault::GENERAL
    },
    Fault {
        error: "xdg_surface.not_constructed",
        phrases: &["must have a role object", "xdg_surface must have a role"],
        rules: &["buffer-before-configure"],
        cause: "The xdg_surface was used before it had a toplevel or a popup, or after that was \
            destroyed.",
        cure: "Make the role object first, and stop presenting before destroying it.",
        ..Fault::GENERAL
    },
    Fault {
        error: "xdg_surface.invalid_size",
        cause: "The window geometry had a side of zero or below, often from a configure of 0×0.",
        cure: "Choose a size of your own when the configure gives 0.",
        ..Fault::GENERAL
    },
    Fault {
        error: "xdg_surface.defunct_role_object",
        phrases: &["before its role object"],
        rules: &["role-order"],
        cause: "The xdg_surface was destroyed before its toplevel or popup.",
        cure: "Destroy the role object first, then the xdg_surface, then the wl_surface.",
        ..Fault::GENERAL
    },
    Fault {
        error: "xdg_wm_base.invalid_surface_state",
        phrases: &["does not match the configured", "larger than the configured"],
        rules: &["configure-size", "buffer-before-configure", "ack-serial"],
        cause: "The window broke its configured state. Usually it acked a maximized or \
            fullscreen size, and then committed a buffer of the old one.",
        cure: "Ack a configure only when the next commit has the size that it asks for.",
        ..Fault::GENERAL
    },
    Fault {
        error: "xdg_toplevel.invalid_size",
        phrases: &["invalid min/max size", "invalid min or max size", "invalid negative m"],
        cause: "The least size is above the greatest, or one of them is negative.",
        cure: "Set both limits before the same commit; 0 means no limit.",
        ..Fault::GENERAL
    },
    Fault {
        error: "xdg_wm_base.not_the_topmost_popup",
        phrases: &["topmost popup", "not top most"],
        rules: &["popup-order"],
        cause: "A popup was destroyed before a popup on top of it, or a grabbing popup was \
            opened on something other than the topmost one.",
        cure: "Close popups from the top down, and give each new one the topmost as its \
            parent.",
        ..Fault::GENERAL
    },
    Fault {
        error: "xdg_wm_base.invalid_popup_parent",
        phrases: &["popup parent"],
        rules: &["popup-order"],
        cause: "The parent of a popup was missing, had no role, or was not mapped.",
        cure: "Map the parent first, and close its popups before hiding it.",
        ..Fault::GENERAL
    },
    Fault {
        error: "xdg_popup.invalid_grab",
        phrases: &["is already mapped", "already is mapped", "grab after popup was mapped"],
        rules: &["popup-order"],
        cause: "A popup asked for a grab after it was mapped.",
        cure: "Send the grab before the popup's first commit.",
        ..Fault::GENERAL
    },
    Fault {
        error: "zwlr_layer_surface_v1.invalid_surface_state",
        phrases: &[
            "layer_surface has never been configured",
            "layerSurface was not configured",
            "prior to the first layer_surface.configure",
            "before the first configure",
        ],
        rules: &["layer-surface"],
        is_decided_by_rule: true,
        cause: "A buffer was committed to a layer surface before its configure was acked. A \
            present or a swap commits one, and an unmap starts the handshake again.",
        cure: "Commit with no buffer, wait for zwlr_layer_surface_v1.configure, ack it, and \
            only then draw.",
        ..Fault::BY_PHRASE
    },
    Fault {
        error: "zwlr_layer_surface_v1.invalid_surface_state",
        phrases: &["wrong configure serial", "serial invalid in ack_configure"],
        rules: &["layer-surface"],
        is_decided_by_rule: true,
        cause: "The ack named a configure that was never sent to this surface, or was acked \
            before.",
        cure: "Ack each configure at most once, and none from before an unmap.",
        ..Fault::BY_PHRASE
    },
    Fault {
        error: "zwlr_layer_surface_v1.invalid_size",
        phrases: &[
            "requested without setting",
            "but anchor doesn't have",
            "zero width",
            "zero height",
        ],
        rules: &["layer-surface"],
        is_decided_by_rule: true,
        cause: "A side of 0 asks the compositor to choose it, which needs anchors on both of \
            its edges. The size is 0×0 until it is set.",
        cure: "Before the first commit, set a size, or anchor to both opposite edges.",
        ..Fault::GENERAL
    },
    Fault {
        error: "zwlr_layer_shell_v1.invalid_layer",
        phrases: &["invalid layer"],
        rules: &["layer-surface"],
        cause: "The layer is not one of the four that exist.",
        cure: "Use background, bottom, top or overlay.",
        ..Fault::GENERAL
    },
    Fault {
        error: "ext_session_lock_surface_v1.commit_before_first_ack",
        phrases: &[
            "lock surface has never been configured",
            "before the first ack",
            "before first ack",
        ],
        rules: &["lock-surface"],
        is_decided_by_rule: true,
        cause: "A lock surface was committed before its first configure was acked. Unlike a \
            window, it takes no empty first commit.",
        cure: "Wait for the configure, ack it, and commit with a buffer.",
        ..Fault::GENERAL
    },
    Fault {
        error: "ext_session_lock_surface_v1.null_buffer",
        phrases: &["committed with a null buffer"],
        rules: &["lock-surface"],
        is_decided_by_rule: true,
        cause: "A lock surface was committed with no buffer.",
        cure: "Attach a buffer before the first commit, and destroy the lock surface to hide \
            it.",
        ..Fault::GENERAL
    },
    Fault {
        error: "ext_session_lock_surface_v1.dimensions_mismatch",
        phrases: &["dimensions do not match"],
        rules: &["lock-surface"],
        is_decided_by_rule: true,
        cause: "The surface's size is not that of the last acked configure. Usually the \
            swapchain or the wl_egl_window kept an old size, or the scale was left out.",
        cure: "Resize before drawing, and ack only with the first frame of the new size.",
        ..Fault::GENERAL
    },
    Fault {
        error: "ext_session_lock_surface_v1.invalid_serial",
        phrases: &["wrong configure serial", "ack_configure serial"],
        rules: &["lock-surface"],
        is_decided_by_rule: true,
        cause: "The ack named a configure that was never sent to this surface, or was acked \
            before.",
        cure: "Ack each configure at most once.",
        ..Fault::GENERAL
    },
];
