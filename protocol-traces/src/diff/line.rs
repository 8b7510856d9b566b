//! The distinct lines of a form, each stored and judged once.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::options::{Options, is_function};

pub type LineId = u32;

/// A line, and the `seq` or the golden's line number where it stands.
#[derive(Debug, Clone, Copy)]
pub struct Placed {
    pub line: LineId,
    pub at: u64,
}

/// What a line means for finding frames.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Acquire,
    Present,
    OtherCall,
    /// A request that begins a frame: attach, damage, or asking for a frame callback.
    Content,
    Commit,
    Roundtrip,
    /// Any other request that concerns a window.
    Windowed,
    Loose,
}

pub struct Line {
    pub text: Arc<str>,
    pub part: Part,
    pub ignored: bool,
    pub selected: bool,
}

#[derive(Default)]
pub struct Lines {
    ids: FxHashMap<Arc<str>, LineId>,
    lines: Vec<Line>,
}

impl Lines {
    pub fn intern(&mut self, text: &str, options: &Options) -> LineId {
        if let Some(&id) = self.ids.get(text) {
            return id;
        }
        let (id, text) = (self.lines.len() as LineId, Arc::<str>::from(text));
        self.ids.insert(text.clone(), id);
        let (ignored, selected) = (options.ignores(&text), options.selects(&text));
        self.lines.push(Line { part: part(&text), ignored, selected, text });
        id
    }
}

impl std::ops::Index<LineId> for Lines {
    type Output = Line;

    fn index(&self, id: LineId) -> &Line {
        &self.lines[id as usize]
    }
}

impl Line {
    pub fn is_call(&self) -> bool {
        matches!(self.part, Part::Acquire | Part::Present | Part::OtherCall)
    }

    pub fn is_kept(&self) -> bool {
        self.selected && !self.ignored
    }
}

pub fn part(text: &str) -> Part {
    let head = text.split_once('(').map_or(text, |(head, _)| head);
    let to_surface = head.strip_prefix("wl_surface[").and_then(|rest| rest.split_once("]."));
    match (head, to_surface.map(|(_, name)| name)) {
        (_, Some("commit")) => Part::Commit,
        (_, Some("attach" | "damage" | "damage_buffer" | "frame")) => Part::Content,
        ("vkAcquireNextImageKHR", _) => Part::Acquire,
        ("vkQueuePresentKHR" | "eglSwapBuffers" | "eglSwapBuffersWithDamageKHR", _) => {
            Part::Present
        }
        ("wl_display.sync", _) => Part::Roundtrip,
        _ if is_function(head) => Part::OtherCall,
        _ if text.contains("[window]") || text.contains("[child ") => Part::Windowed,
        _ => Part::Loose,
    }
}
