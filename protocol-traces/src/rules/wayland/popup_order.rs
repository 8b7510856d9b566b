use rustc_hash::FxHashMap;

use super::requester;
use super::suspects::{Suspect, Suspects};
use crate::model::Gone;
use crate::protocol::Op;
use crate::record::{Message, Object};
use crate::rules::{Check, Context, Needs, Rule};

pub static RULE: Rule = Rule {
    id: "popup-order",
    summary: "Popups are destroyed from the top down, and grab from the bottom up",
    detail: "A popup is destroyed only after its child popups, unless the compositor has dismissed \
        them. It grabs before it is mapped, and only if a parent popup has grabbed too. A grab \
        beside another grabbing popup, and the destruction of a grabbing popup below a later one, \
        fail only if the compositor refuses them: its dismissal may be on the way.",
    source: "xdg-shell.xml, xdg_popup.destroy and xdg_popup.grab",
    advice: "Close popups in the reverse order of their making, and give each new grabbing popup \
        the topmost one as its parent.",
    needs: Needs::Messages,
    watches: &[
        Op::XdgSurfaceGetPopup,
        Op::XdgPopupGrab,
        Op::XdgPopupPopupDone,
        Op::XdgPopupDestroy,
        Op::WlDisplayError,
    ],
    ..Rule::of::<PopupOrder>()
};

/// How many popups of one client are followed.
const MAX_POPUPS: usize = 256;

#[derive(Default)]
struct PopupOrder {
    /// By client: those that are neither destroyed nor dismissed, oldest first.
    open: FxHashMap<u32, Vec<Popup>>,
    suspects: Suspects,
}

#[derive(Clone, Copy)]
struct Popup {
    object: Object,
    /// Its own `xdg_surface`, and its parent's.
    shell: Object,
    parent: Option<Object>,
    /// The `seq` of its grab.
    grab: Option<u64>,
}

impl Check for PopupOrder {
    fn message(&mut self, cx: &mut Context, message: &Message) {
        if message.op() == Op::WlDisplayError {
            return self.suspects.confirm(cx, message);
        }
        let open = self.open.entry(cx.record.client).or_default();
        if let Some(object) = message.created().filter(|_| open.len() < MAX_POPUPS) {
            let (shell, parent) = (message.object, message.object_arg(1));
            return open.push(Popup { object, shell, parent, grab: None });
        }
        let Some(index) = open.iter().position(|it| it.object == message.object) else { return };
        let suspect = match message.op() {
            Op::XdgPopupGrab => {
                open[index].grab = Some(cx.record.seq);
                grabbed(cx, message, open[index], open)
            }
            Op::XdgPopupDestroy => destroyed(cx, open.remove(index), open),
            _ => {
                open.remove(index);
                None
            }
        };
        if let Some((text, other)) = suspect {
            let (party, seq) = (requester(cx, message.object), cx.record.seq);
            let cited = vec![message.object.birth, other.object.birth, other.grab.unwrap_or(0)];
            self.suspects
                .add(cx, Suspect { error: "not_the_topmost_popup", party, text, seq, cited });
        }
    }

    fn forget(&mut self, gone: Gone) {
        self.suspects.forget(gone);
        if let Gone::Client(client) = gone {
            self.open.remove(&client);
        }
    }
}

/// Gives what only some compositors refuse, with the other popup concerned.
fn destroyed(cx: &mut Context, popup: Popup, open: &[Popup]) -> Option<(String, Popup)> {
    let object = popup.object;
    let child = open.iter().rfind(|it| it.parent == Some(popup.shell));
    let fault =
        child.map(|child| format!("{object} was destroyed before its child, {}", child.object));
    cx.judge(requester(cx, object), fault, [object.birth, child.map_or(0, |it| it.object.birth)]);
    let later =
        open.iter().rfind(|it| child.is_none() && popup.grab.is_some() && it.grab > popup.grab)?;
    Some((format!("{object} was destroyed while {} was on top of it", later.object), *later))
}

/// As for [`destroyed`].
fn grabbed(
    cx: &mut Context,
    message: &Message,
    popup: Popup,
    open: &[Popup],
) -> Option<(String, Popup)> {
    let object = popup.object;
    let parent = open.iter().find(|it| Some(it.shell) == popup.parent);
    let xdg = cx.surface_of(message).and_then(|surface| surface.xdg.as_ref());
    let fault = match parent.filter(|parent| parent.grab.is_none()) {
        _ if xdg.is_some_and(|xdg| xdg.mapped) => {
            Some(format!("{object} grabbed after it was mapped"))
        }
        Some(parent) => {
            Some(format!("{object} grabbed, but its parent, {}, has no grab", parent.object))
        }
        None => None,
    };
    let is_sound = fault.is_none();
    cx.judge(requester(cx, object), fault, [object.birth, parent.map_or(0, |it| it.object.birth)]);
    let top = open
        .iter()
        .filter(|it| it.object != object && it.grab.is_some())
        .max_by_key(|it| it.grab)?;
    let text = format!("{object} grabbed, but its parent is not the topmost popup, {}", top.object);
    (is_sound && Some(top.shell) != popup.parent).then_some((text, *top))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::testing::Story;

    const REFUSAL: &str = "1.error(5, 2, \"not the topmost popup\")";

    /// Popup 42 on the window, and popup 52 on the `xdg_surface` with id `parent`.
    fn menus(parent: u32, grabs: &str) -> Story {
        let mut story = Story::with_window();
        story.bind("wl_seat", 20).send("5.create_positioner(21)");
        story.send("4.create_surface(40) 5.get_xdg_surface(41, 40) 41.get_popup(42, 6, 21)");
        story.send("4.create_surface(50) 5.get_xdg_surface(51, 50)");
        story.send(&format!("51.get_popup(52, {parent}, 21)")).send(grabs);
        story
    }

    #[test]
    fn a_child_goes_first_unless_it_was_dismissed() {
        menus(41, "").send("52.destroy() 42.destroy()").passes(RULE.id);
        menus(41, "").send("42.destroy()").fails(RULE.id, "before its child, xdg_popup#52");
        menus(41, "").receive("52.popup_done()").send("42.destroy()").passes(RULE.id);
        menus(6, "").send("42.destroy()").passes(RULE.id);
    }

    #[test]
    fn a_grab_comes_before_the_map_and_after_the_parents() {
        menus(41, "42.grab(20, 1) 52.grab(20, 2)").passes(RULE.id);
        menus(41, "52.grab(20, 2)").fails(RULE.id, "has no grab");
        let mut story = menus(41, "");
        story.buffer(30, [8, 8]).send("40.attach(30, 0, 0) 40.commit() 42.grab(20, 1)");
        story.fails(RULE.id, "after it was mapped");
    }

    #[test]
    fn siblings_that_both_grab_fail_only_if_the_compositor_minds() {
        let siblings = || menus(6, "42.grab(20, 1) 52.grab(20, 2)");
        siblings().passes(RULE.id);
        siblings().receive(REFUSAL).fails(RULE.id, "not the topmost popup, xdg_popup#42");
        siblings().send("42.destroy()").receive(REFUSAL).fails(RULE.id, "#52 was on top of it");
    }
}
