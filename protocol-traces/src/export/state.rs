//! A surface's state after a commit, in words.

use crate::model::{Configure, Knowledge, Rectangle, Surface};
use crate::text::size;

const TRANSFORMS: [&str; 8] =
    ["normal", "90°", "180°", "270°", "flipped", "flipped 90°", "flipped 180°", "flipped 270°"];

/// Lines of a name, a tab and a value.
pub fn describe(surface: &Surface) -> String {
    let commit = &surface.committed;
    let mapping = commit.mapping;
    let buffer = commit.content.map(|content| {
        let size = content.size.map(|it| format!(", {}", size(it)));
        format!("{}{}", content.buffer, size.unwrap_or_default())
    });
    let carried = [
        ("attach", commit.attach.is_some()),
        ("damage", commit.damage.is_some()),
        ("fifo wait", commit.waits_for_barrier),
        ("target time", commit.is_timed),
        ("acquire point", commit.acquire.is_some()),
        ("release point", commit.release.is_some()),
    ];
    let transform = TRANSFORMS.get(mapping.transform.value as usize).unwrap_or(&"invalid");
    let acked =
        surface.xdg.as_ref().map(|xdg| xdg.acked.map_or("none".into(), |it| configure(it.0)));
    let partial = surface.knowledge == Knowledge::Partial;
    let rows = [
        ("role", Some(role(surface))),
        ("buffer", Some(buffer.unwrap_or_else(|| "none".into()))),
        ("surface size", commit.size().map(size)),
        ("scale", Some(mapping.scale.value.to_string())),
        ("transform", Some(transform.to_string())),
        ("viewport source", mapping.source.value.map(|it| rectangle(it, 256.0))),
        ("viewport size", mapping.destination.value.map(size)),
        ("window geometry", commit.geometry.value.map(|it| rectangle(it, 1.0))),
        ("acked configure", acked),
        ("this commit has", Some(chosen(carried).unwrap_or_else(|| "nothing new".into()))),
        (
            "sent in",
            commit
                .present
                .map(|present| format!("a {} present", present.mode))
                .or(surface.swapping().map(|_| "a swap".into())),
        ),
        ("hidden", (!surface.visible.value).then(|| "yes".into())),
        ("earlier state", partial.then(|| "not in the trace".into())),
    ];
    let lines = rows.into_iter().filter_map(|(name, value)| Some(format!("{name}\t{}", value?)));
    lines.collect::<Vec<_>>().join("\n")
}

fn role(surface: &Surface) -> String {
    match (surface.xdg.as_ref().and_then(|xdg| xdg.role), surface.subsurface) {
        (Some(role), _) => role.to_string(),
        (_, Some(it)) => {
            let ([x, y], mode) = (it.position, if it.synchronized { "sync" } else { "desync" });
            format!("{mode} subsurface of {} at {x}, {y}", it.parent)
        }
        _ => "no window or subsurface".into(),
    }
}

fn configure(configure: Configure) -> String {
    let states = [
        ("maximized", Configure::MAXIMIZED),
        ("fullscreen", Configure::FULLSCREEN),
        ("resizing", Configure::RESIZING),
        ("suspended", Configure::SUSPENDED),
    ];
    let states = chosen(states.map(|(name, state)| (name, configure.has(state))));
    let states = states.map(|it| format!(", {it}")).unwrap_or_default();
    format!("serial {}, {}{states}", configure.serial, size(configure.size))
}

fn rectangle(rectangle: Rectangle, unit: f64) -> String {
    let [[x, y], sides] = [rectangle.at, rectangle.size].map(|it| it.map(|it| it as f64 / unit));
    format!("{} at {x}, {y}", size(sides))
}

fn chosen<const N: usize>(names: [(&str, bool); N]) -> Option<String> {
    let names: Vec<_> = names.into_iter().filter_map(|(name, is)| is.then_some(name)).collect();
    (!names.is_empty()).then(|| names.join(", "))
}
