use rustc_hash::FxHashMap;

use crate::model::{Key, Surface};
use crate::protocol::Op;
use crate::record::{Message, Object};
use crate::rules::findings::FindingId;
use crate::rules::{Blame, Check, Context, Needs, Rule};

pub static RULE: Rule = Rule {
    id: "role-order",
    summary: "The role object is destroyed before its xdg_surface and its wl_surface",
    detail: "The role object is the xdg_toplevel, xdg_popup or wl_subsurface. A wl_surface that goes \
        before an xdg_surface with no role object is a warning.",
    source: "wayland.xml, wl_surface; xdg-shell.xml, xdg_surface.destroy",
    advice: "Destroy from the top down: the role object, then the xdg_surface, then the wl_surface.",
    needs: Needs::Messages,
    watches: &[
        Op::WlSurfaceDestroy,
        Op::XdgSurfaceDestroy,
        Op::XdgToplevelDestroy,
        Op::XdgPopupDestroy,
        Op::WlSubsurfaceDestroy,
    ],
    ..Rule::of::<RoleOrder>()
};

/// The objects that should have gone already. Their destruction belongs to the same finding.
#[derive(Default)]
struct RoleOrder(FxHashMap<Key, FindingId>);

impl Check for RoleOrder {
    fn message(&mut self, cx: &mut Context, message: &Message) {
        if let Some(finding) = self.0.remove(&message.object.into()) {
            cx.findings.reopen(finding).cite([cx.record.seq]);
        } else if let Some(surface) = cx.surface_of(message) {
            self.destroyed(cx, message.object, surface);
        }
    }
}

impl RoleOrder {
    fn destroyed(&mut self, cx: &mut Context, object: Object, surface: &Surface) {
        let xdg = surface.xdg.as_ref().map(|xdg| xdg.object);
        let role = surface
            .xdg
            .as_ref()
            .and_then(|xdg| xdg.role)
            .or(surface.subsurface.map(|it| it.object));
        let blame = cx.implementation().unwrap_or(Blame::App.into());
        let finding = match (role, xdg) {
            (Some(role), _) if role == object => return cx.pass(),
            (Some(role), _) => {
                cx.fail(blame, format!("{object} was destroyed before its role object, {role}"))
            }
            (None, Some(xdg)) if object == surface.object => {
                cx.warn(blame, format!("{object} was destroyed before {xdg}"))
            }
            _ => return,
        };
        if let Some(id) = finding.id() {
            let others =
                [role, xdg, Some(surface.object)].into_iter().flatten().filter(|it| *it != object);
            self.0.extend(others.map(|other| (other.into(), id)));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::testing::Story;

    #[test]
    fn one_finding_cites_all_three_destroys() {
        for order in ["3.destroy() 6.destroy() 7.destroy()", "6.destroy() 3.destroy() 7.destroy()"]
        {
            let finding =
                Story::with_window().send(order).fails(RULE.id, "its role object, xdg_toplevel#7");
            assert_eq!(finding.evidence, [0, 1, 2].map(|step| finding.seq + step));
        }
    }

    #[test]
    fn once_the_role_object_has_gone_nothing_fails() {
        Story::with_window().send("7.destroy() 6.destroy() 3.destroy()").passes(RULE.id);
        Story::with_window()
            .send("7.destroy() 3.destroy() 6.destroy()")
            .warns(RULE.id, "xdg_surface#6");
    }
}
