//! What the requests before an error show: who caused it, or what would be needed to tell.

use super::super::requester;
use super::explanation::id_in;
use crate::errors::{Fault, Identity};
use crate::model::{Connection, Knowledge, Surface, Table};
use crate::record::{Message, Object};
use crate::rules::{Blame, Context, Party};
use crate::text::size;

/// An error comes soon after its request. After a longer silence, a log may have been cut.
const MAX_SILENCE_NS: u64 = 1_000_000_000;

pub fn numbers(text: &str) -> impl Iterator<Item = u32> {
    text.split(|it: char| !it.is_ascii_digit()).filter_map(|digits| digits.parse().ok())
}

fn surface<'a>(cx: &Context<'a>, error: &Message) -> Option<&'a Surface> {
    cx.connection()?.surface_of(error.object_arg(0)?)
}

/// Whether the whole connection is in the trace, and shows that the client kept the rule.
pub fn clears_client(cx: &Context, error: &Message, fault: &Fault, is_printed: bool) -> bool {
    let Some((connection, &rule)) = cx.connection().zip(fault.rules.first()) else { return false };
    let is_prompt = cx.record.t_ns.saturating_sub(connection.last_ns) < MAX_SILENCE_NS;
    let reaches_error =
        cx.model.setup.is_some() || !is_printed && is_prompt || !handshake(cx, error).is_empty();
    // A popup may have been dismissed, and compositors differ in what an unmap resets.
    let is_plain_window = || {
        let xdg = surface(cx, error).and_then(|surface| surface.xdg.as_ref());
        xdg.is_some_and(|xdg| xdg.is_toplevel() && xdg.mapped && xdg.unmapped.is_none())
    };
    fault.is_decided_by_rule
        && connection.globals.is_from_start
        && reaches_error
        && cx.findings.held_throughout(rule)
        && (rule != "buffer-before-configure" || is_plain_window())
}

/// The configure and the ack of the serial that an error's message ends with.
pub fn handshake(cx: &Context, error: &Message) -> Vec<u64> {
    let said = error.string(2);
    let Some(serial) = numbers(said).last().filter(|_| said.contains("serial")) else {
        return Vec::new();
    };
    let acks = cx.connection().into_iter().flat_map(Connection::surfaces).filter_map(|surface| {
        let window = surface
            .xdg
            .as_ref()
            .and_then(|xdg| xdg.acked)
            .map(|(it, ack)| (it.serial, it.seq, ack));
        let role = surface.output_role.as_ref().and_then(|role| role.acked);
        window.or(role.map(|(it, ack)| (it.serial, it.seq, ack)))
    });
    let fitting = acks.filter(|(acked, ..)| *acked == serial).min();
    fitting.map_or(Vec::new(), |(_, configure, ack)| vec![configure, ack])
}

/// `object` is nothing if it was destroyed, or is the display, whose errors may be about anything.
pub fn blame(cx: &Context, object: Option<Object>, fault: Option<&Fault>) -> Party {
    let Some(connection) = cx.connection() else {
        return if cx.model.setup.is_some() { Blame::App } else { Blame::Unknown }.into();
    };
    if cx.model.setup.is_none() {
        // A rule that should have found it has not, so the compositor may be the one that erred.
        let is_own_request = fault.is_none_or(|fault| fault.rules.is_empty());
        let is_shown = |it: &Object| it.birth < cx.record.seq && it.interface.name != "wl_registry";
        let shown =
            object.filter(|it| is_own_request && is_shown(it) && connection.surface(*it).is_none());
        return shown.map_or(Blame::Unknown.into(), |object| requester(cx, object));
    }
    if let Some(suspect) = object.and_then(|object| connection.suspect(object)) {
        return suspect;
    }
    // Both sides send to a surface that a driver draws to.
    let is_drawn_to = |it: &Surface| it.vulkan_process.is_some() || it.egl_window.is_some();
    let is_shared = match object {
        Some(object) => connection.surface(object).is_some_and(is_drawn_to),
        None => connection.surfaces().any(is_drawn_to),
    };
    match object {
        _ if is_shared => Blame::Unknown.into(),
        Some(object) => cx.maker(object),
        None => Blame::App.into(),
    }
}

/// What a log lacks for a verdict on this error.
pub fn missing(cx: &Context, object: Option<Object>, is_printed: bool) -> Option<String> {
    let Some(connection) = cx.connection() else {
        return Some("The requests that led to the error are missing.".into());
    };
    if connection.globals.is_from_start {
        return is_printed.then(|| {
            "The wl_display.error event is missing, so the last requests may be too.".into()
        });
    }
    let surface = object.and_then(|object| connection.surface_of(object));
    let unseen = match (object, surface) {
        (_, Some(surface)) if surface.knowledge == Knowledge::Partial => {
            format!(", with the making of {} and of its buffers", surface.object)
        }
        (Some(object), None) if object.birth == cx.record.seq => format!(", with all of {object}"),
        _ => String::new(),
    };
    Some(format!("The log starts late or has a gap, so earlier messages are missing{unseen}."))
}

/// What the history adds to an error that no rule has found, and the records that show it.
/// `detail` is the line that libwayland printed before it.
pub fn deduce(
    cx: &Context,
    error: &Message,
    identity: Identity,
    detail: &str,
) -> Option<(String, Vec<u64>)> {
    match (identity.interface.name, identity.entry.name) {
        ("wl_surface", "invalid_size") => changed_scale(surface(cx, error)?, error.string(2)),
        ("wl_display", "invalid_object" | "invalid_method") => {
            stale_object(cx.connection()?, error, detail)
        }
        _ => None,
    }
}

/// For an explicit sync error whose surface a log does not show. `shm` are the buffers that are
/// known to be shared memory.
pub fn commit_without_points(
    cx: &Context,
    error: &Message,
    shm: &Table<()>,
) -> Option<(String, Vec<u64>)> {
    let connection = cx.connection().filter(|_| surface(cx, error).is_none())?;
    let commits = connection.surfaces().filter_map(|it| Some((it, it.committed.attached()?)));
    let of_shm = commits.filter(|(_, content)| shm.get(content.buffer).is_some());
    let (surface, content) = of_shm.max_by_key(|(it, _)| it.committed.seq)?;
    let text = format!(
        "the log does not show its surface, but {} was committed with shared memory, which has no points",
        surface.object
    );
    Some((text, vec![content.buffer.birth, content.attached, surface.committed.seq]))
}

fn changed_scale(surface: &Surface, said: &str) -> Option<(String, Vec<u64>)> {
    let (commit, scale) = (&surface.committed, surface.committed.mapping.scale);
    let [width, height] = Vec::from_iter(numbers(said).take(2)).try_into().ok()?;
    let misfits = [width, height].iter().any(|side| side % scale.value.unsigned_abs() != 0);
    let text = format!(
        "a {} buffer was committed after the scale became {}",
        size([width, height]),
        scale.value
    );
    misfits.then(|| (text, vec![scale.seq, commit.content.map_or(0, |it| it.attached), commit.seq]))
}

fn stale_object(
    connection: &Connection,
    error: &Message,
    detail: &str,
) -> Option<(String, Vec<u64>)> {
    let said = error.string(2);
    let request =
        said.strip_prefix("invalid arguments for ").and_then(|rest| Some(rest.rsplit_once('.')?.1));
    let attached = || {
        let surface =
            connection.surface_by_id(id_in(said)?).filter(|_| request == Some("attach"))?;
        Some(surface.pending.content?.buffer.id)
    };
    let id = match request {
        Some(_) => id_in(detail).filter(|_| detail.contains("unknown object")).or_else(attached)?,
        None => id_in(said).filter(|_| said.starts_with("invalid object"))?,
    };
    let gone = connection.destroyed.iter().find(|it| it.value.id == id)?;
    // The id may be in use again.
    let text = match request {
        Some(_) if connection.buffer_by_id(id).is_some() => return None,
        Some(request) => {
            format!("the request {request} named {} after it was destroyed", gone.value)
        }
        None => format!("that was {}, which the client had destroyed", gone.value),
    };
    Some((text, vec![gone.seq]))
}
