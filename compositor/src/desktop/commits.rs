//! What a commit, or the end of a surface, means to the shell, the seat and the scene.

use smithay::utils::{Logical, Point};
use wayland_server::Resource;
use wayland_server::protocol::wl_surface::{Error, Request, WlSurface};
use wsitrace_traces::note::Ending;

use super::Desktop;
use crate::canvas::Canvas;
use crate::dispatch::Init;
use crate::report::rules;
use crate::surface::{Applied, Change, Obstacle, SurfaceId};

impl Desktop {
    pub(crate) fn surface_request(
        &mut self,
        surface: &WlSurface,
        request: Request,
        init: &mut Init<'_>,
    ) {
        let id = &surface.id();
        let attaches = matches!(request, Request::Attach { buffer: Some(_), .. });
        match request {
            Request::Commit => self.commit(id),
            Request::Destroy
                if self.surfaces[id].subsurface.is_some() || self.shell.has_role(id) =>
            {
                let message = "the surface was destroyed before its role object";
                self.report.violation(
                    &rules::role_order::RULE,
                    surface,
                    Error::DefunctRoleObject,
                    message,
                );
            }
            request => self.surfaces.change_pending(surface, request, init),
        }
        if attaches {
            self.shell.check_attach(id);
        }
    }

    fn commit(&mut self, id: &SurfaceId) {
        if self.config.keep_last_picture && self.surfaces[id].is_losing_content() {
            self.keep_picture_of(id);
        }
        let (update, surface) = (self.surfaces.commit(id), &self.surfaces[id]);
        if update.has_buffer() && (surface.in_shell || surface.subsurface.is_some()) {
            self.last_picture = None;
        }
        if surface.in_shell {
            self.shell.commit(
                id,
                update.order,
                self.surfaces.committed_bounds(id),
                update.has_buffer(),
            );
        }
        self.input.commit(id, update.order);
        self.surfaces.enqueue(id, update, self.pacer.earliest_presentation_ns());
        self.arrange();
    }

    /// Passes on what has changed, and brings the scene and all that follows from it up to date.
    pub(crate) fn arrange(&mut self) {
        while let Some(change) = self.surfaces.next_change() {
            match change {
                Change::Applied(applied) => self.applied(applied),
                Change::Moved(id) => self.scene.invalidate(self.layout().window_of(&id)),
                Change::Blocked(Obstacle::Barrier) => {}
                Change::Blocked(Obstacle::Time(target_ns)) => self.pacer.wake_for(target_ns),
                Change::Blocked(Obstacle::Fence(lease)) => {
                    if let Err(error) = lease.watch(&self.event_loop, &self.fence_has_signalled) {
                        self.report
                            .end(Ending::Failed(format!("cannot wait for a fence: {error}")));
                    }
                }
            }
        }
        if !self.shell.moved.is_empty() {
            self.scene.invalidate(self.shell.moved.drain(..));
            self.input.end_drag_of_unmapped(&self.shell);
        }
        if self.scene.is_outdated() {
            let Self { scene, surfaces, shell, screen, report, input, .. } = self;
            let was_empty = scene.is_empty();
            let awaited =
                scene.update(input.pointer_surfaces(surfaces), surfaces, shell, screen, report);
            if scene.is_shown() && !(was_empty && scene.is_empty()) {
                self.pacer.want(awaited);
            }
            let focus = shell.update_focus().map(|id| surfaces[&id].resource.clone());
            self.focus_keyboard(focus);
            self.refocus_pointer();
        }
    }

    fn applied(
        &mut self,
        Applied { id, order, offset, needs_frame, sets_barrier, tears, target_ns }: Applied,
    ) {
        self.shell.applied(&id, order, offset);
        target_ns.inspect(|target_ns| self.pacer.aim_at(*target_ns));
        if self.input.applied(&id, order) {
            self.update_constraint();
        }
        if let Some(awaited) = needs_frame.filter(|_| self.scene.is_shown()) {
            self.scene.mark_changed(self.layout().window_of(&id));
            self.pacer.want(awaited);
            if tears && self.shell.is_fullscreen(&id) {
                self.pacer.want_tearing();
            }
        }
        if sets_barrier {
            self.pacer.want(false);
        }
    }

    pub(crate) fn surface_destroyed(&mut self, surface: &WlSurface) {
        let id = &surface.id();
        self.keep_picture_of(id);
        self.shell.remove(id);
        self.input.forget(surface);
        self.surfaces.remove(id);
    }

    pub(crate) fn shell_surface_destroyed(&mut self, object: &impl Resource, id: &SurfaceId) {
        if self.shell.has_object(id, &object.id()) {
            self.keep_picture_of(id);
            self.shell.remove(id);
            self.surfaces[id].in_shell = false;
        }
    }

    pub(crate) fn role_destroyed(&mut self, object: &impl Resource, id: &SurfaceId) {
        if self.shell.has_object(id, &object.id()) {
            self.keep_picture_of(id);
            self.shell.drop_role(id);
            self.arrange_without(id);
        }
    }

    pub(crate) fn subsurface_destroyed(&mut self, id: &SurfaceId) {
        self.keep_picture_of(id);
        self.surfaces.subsurface_destroyed(id);
        self.arrange_without(id);
    }

    /// For a surface that has lost its role: it must hear `leave` before it is destroyed too,
    /// which is often the very next request.
    fn arrange_without(&mut self, id: &SurfaceId) {
        if self.surfaces.get(id).is_some_and(|surface| !surface.client.is_gone()) {
            self.arrange();
        }
    }

    /// Call it before `id` is unmapped.
    fn keep_picture_of(&mut self, id: &SurfaceId) {
        if self.config.keep_last_picture
            && self.last_picture.is_none()
            && self.layout().origin_of(id).and(self.layout().window_of(id)).is_some()
        {
            self.last_picture = self.draw_last_committed().ok();
        }
    }

    pub(super) fn draw_last_committed(&self) -> Result<Canvas, String> {
        let mut canvas = Canvas::default();
        canvas.draw(&self.screen.output, &self.layout().last_committed())?;
        Ok(canvas)
    }

    /// Puts the geometry of a toplevel, named by its client and its `wl_surface`, at `position`.
    pub fn place_window(&mut self, client: u32, surface: u32, position: Point<i32, Logical>) {
        let named = self
            .surfaces
            .iter()
            .find(|it| (it.client.number, it.protocol_id()) == (client, surface));
        named.inspect(|surface| self.shell.move_window(&surface.resource.id(), position));
        self.arrange();
    }
}
