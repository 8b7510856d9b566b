use wsitrace_channel::egl::Function;

use crate::note::{Closer, Note};
use crate::protocol::Op;
use crate::record::{CallRecord, Message};
use crate::rules::{Blame, Check, Context, Needs, Rule};

pub static RULE: Rule = Rule {
    id: "egl-teardown",
    summary: "The wl_egl_window, wl_surface and wl_display stay valid while an EGLSurface on them lives",
    detail: "It fails on a use of freed memory: a swap or a new EGLSurface after the wl_surface was \
        destroyed, and any EGL call on the display after wl_display_disconnect. Destroying the \
        wl_surface or the wl_egl_window before the EGLSurface is a warning, since only some \
        drivers bear it. Exiting without destroying anything is fine.",
    source: "EGL 1.5, eglSwapBuffers and eglMakeCurrent, on native windows that are no longer valid",
    advice: "Tear down in this order: EGLSurface, wl_egl_window, role object, xdg_surface, \
        wl_surface, eglTerminate, wl_display_disconnect.",
    needs: Needs::Egl,
    watches: &[Op::WlSurfaceDestroy],
    ..Rule::of::<Teardown>()
};

#[derive(Default)]
struct Teardown {
    /// The compositor has ended a connection. A program may then close the dead socket and keep
    /// its `wl_display`.
    hung_up: bool,
}

impl Check for Teardown {
    fn message(&mut self, cx: &mut Context, message: &Message) {
        if let Some(surface) = cx.surface_of(message)
            && let Some(made) = cx.model.egl_window_on(surface).and_then(|window| window.surface)
        {
            let text = format!("{} was destroyed before its EGLSurface", surface.object);
            cx.warn(cx.sender_or(Blame::App), text).cite([made]);
        }
    }

    fn called(&mut self, cx: &mut Context, start: &CallRecord) {
        let Some(function) = start.call.function.egl() else { return };
        let name = function.name();
        if start.call.connection.is_none() && !function.is_wayland_egl() {
            if !self.hung_up {
                cx.fail(Blame::App, format!("{name} was called after wl_display_disconnect"));
            }
            return;
        }
        let windows = function.windows().iter();
        for window in windows.filter_map(|number| cx.model.egl_window(start.process, *number)) {
            let Some(known) = window.window else { continue };
            let is_gone = start.marked && cx.model.surface(window.window).is_none();
            match function {
                Function::DestroyWindow { .. } if window.surface.is_some() => {
                    let text = format!(
                        "{name} came before the EGLSurface on {} was destroyed",
                        known.surface
                    );
                    cx.warn(Blame::App, text).cite(window.surface);
                }
                Function::DestroySurface { .. } | Function::Terminate { .. }
                    if !is_gone && window.destroyed.is_none() =>
                {
                    cx.pass()
                }
                // Without its window, the driver knows to refuse the call.
                _ if function.is_wayland_egl() || window.destroyed.is_some() => {}
                Function::DestroySurface { .. }
                | Function::Terminate { .. }
                | Function::SwapInterval { .. } => {}
                _ if is_gone => {
                    let text =
                        format!("{name} was called after {} had been destroyed", known.surface);
                    cx.fail(Blame::App, text).trail(Some(known.surface.id));
                }
                _ => {}
            }
        }
    }

    fn noted(&mut self, _: &mut Context, note: &Note) {
        self.hung_up |= matches!(note, Note::Disconnected { by } if *by != Closer::Client);
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::SWAP;
    use super::*;
    use crate::rules::testing::Story;

    const DESTROY_SURFACE: Function = Function::DestroySurface { window: 1 };
    const DESTROY_WINDOW: Function = Function::DestroyWindow { window: 1 };
    const CLOSE: &str = "7.destroy() 6.destroy() 3.destroy()";

    #[test]
    fn the_egl_surface_goes_first() {
        let story = Story::with_egl_surface;
        story().egl(DESTROY_SURFACE, "").egl(DESTROY_WINDOW, "").send(CLOSE).passes(RULE.id);
        story().egl(Function::Terminate { windows: vec![1] }, "").send(CLOSE).passes(RULE.id);
        story().egl(DESTROY_WINDOW, "").warns(RULE.id, "wl_egl_window_destroy came before");
        story().send(CLOSE).warns(RULE.id, "wl_surface#3 was destroyed before its EGLSurface");
        story().note(Note::Disconnected { by: Closer::Client }).skips(RULE.id);
    }

    #[test]
    fn a_swap_on_a_destroyed_surface_fails() {
        let mut story = Story::with_egl_surface();
        story.send(CLOSE).egl(SWAP, "").fails(RULE.id, "after wl_surface#3 had been destroyed");
    }

    #[test]
    fn only_wayland_egl_may_be_called_after_the_disconnect() {
        let after = |by, function| {
            let mut story = Story::with_egl_surface();
            story.egl(DESTROY_SURFACE, "").note(Note::Disconnected { by }).disconnected = true;
            story.egl(function, "");
            story
        };
        let terminate = || Function::Terminate { windows: Vec::new() };
        after(Closer::Client, terminate()).fails(RULE.id, "eglTerminate was called after");
        after(Closer::Client, DESTROY_WINDOW).passes(RULE.id);
        after(Closer::Compositor, terminate()).passes(RULE.id);
    }
}
