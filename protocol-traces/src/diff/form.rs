//! The normal form: a tree of lines.

use std::cmp::Ordering;
use std::sync::Arc;

use super::between_frames;
use super::cursors::Cursors;
use super::fold::Folder;
use super::frame_limit::FrameLimit;
use super::options::{Detail, Options};
use super::route::Router;
use super::words;
use crate::note::Note;
use crate::record::{Body, Record};
use crate::source::{Source, SourceError};

pub(super) const CLIENT: &str = "client";
pub(super) const WINDOW: &str = "window";
pub(super) const ANY_ORDER: &str = "in any order";
pub(super) const FRAMES: &str = "frames";
/// The one section of an exact form.
pub(super) const RECORDS: &str = "records";

/// Nodes compare by their text alone.
#[derive(Debug, Clone)]
pub(super) struct Node {
    pub text: Arc<str>,
    /// The `seq` of the first record that it stands for, or its line in a golden.
    pub at: u64,
    pub children: Vec<Node>,
}

impl Node {
    pub fn leaf(text: impl Into<Arc<str>>, at: u64) -> Self {
        Self { text: text.into(), at, children: Vec::new() }
    }

    /// Nothing if it would be empty.
    pub fn section(title: &str, children: Vec<Node>) -> Option<Self> {
        let at = children.iter().map(|child| child.at).min()?;
        Some(Self { text: title.into(), at, children })
    }

    pub fn has_window(&self) -> bool {
        self.children.iter().any(|child| &*child.text == WINDOW)
    }

    /// Calls `visit` with this node and all below it, each with its depth.
    pub fn walk<'a>(&'a self, depth: usize, visit: &mut impl FnMut(usize, &'a Node)) {
        visit(depth, self);
        self.children.iter().for_each(|child| child.walk(depth + 1, visit));
    }
}

impl Ord for Node {
    fn cmp(&self, other: &Self) -> Ordering {
        (&self.text, &self.children).cmp(&(&other.text, &other.children))
    }
}

impl PartialOrd for Node {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Node {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Node {}

/// What becomes of the requests that the cursor theme decides. Older goldens have them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Theme {
    LeftOut,
    Kept,
}

/// What is left of a trace without all that varies from run to run. It displays as a golden.
#[derive(Debug, Clone)]
pub struct Form {
    pub(super) options: Options,
    pub(super) sections: Vec<Node>,
    /// The recording ends too early, or has lost its start.
    pub(super) incomplete: bool,
}

impl Form {
    pub fn of(source: &Source, options: &Options) -> Result<Self, SourceError> {
        Self::of_source(source, options, Theme::LeftOut)
    }

    pub(super) fn of_source(
        source: &Source,
        options: &Options,
        theme: Theme,
    ) -> Result<Self, SourceError> {
        let mut options = options.clone();
        if source.is_log()? {
            options.leave_out_what_logs_lack();
        }
        Self::read(|| source.records(), options, theme)
    }

    /// The form that a recording would have if EGL's calls had not been recorded.
    pub(super) fn without_egl(
        source: &Source,
        options: &Options,
        theme: Theme,
    ) -> Result<Self, SourceError> {
        let is_egl = |record: &Record| record.function().is_some_and(|it| it.egl().is_some());
        let records = || Ok(source.records()?.filter(move |it| !it.as_ref().is_ok_and(is_egl)));
        Self::read(records, options.clone(), theme)
    }

    pub(super) fn has_egl(&self) -> bool {
        let (without, mut found) = (Options::without_egl(self.options.detail), false);
        for section in &self.sections {
            section.walk(0, &mut |_, node| {
                found |= node.text.contains("egl") && without.ignores(&node.text)
            });
        }
        found
    }

    pub fn of_records<E, I: Iterator<Item = Result<Record, E>>>(
        records: impl Fn() -> Result<I, E>,
        options: Options,
    ) -> Result<Self, E> {
        Self::read(records, options, Theme::LeftOut)
    }

    /// The records are read a second time if they hold cursor images, or if a process makes its
    /// calls on several threads.
    fn read<E, I: Iterator<Item = Result<Record, E>>>(
        records: impl Fn() -> Result<I, E>,
        options: Options,
        theme: Theme,
    ) -> Result<Self, E> {
        let mut cursors = Cursors::default();
        let records = || {
            let mut limit = FrameLimit::default();
            Ok(records()?.filter(move |record| record.as_ref().map_or(true, |it| limit.keeps(it))))
        };
        let mut router = Router::new(Folder::new(&options), Default::default());
        let (mut exact, mut unfinished, mut dropped) = (Vec::new(), false, false);
        let chosen =
            |it: &Record| options.clients.is_empty() || options.clients.contains(&it.client);
        for record in records()? {
            let record = record?;
            match record.body {
                Body::Note(Note::Started(_)) => unfinished = true,
                Body::Note(Note::Ended { .. }) => unfinished = false,
                Body::Note(Note::Gap { dropped: 1.. }) => dropped = true,
                _ => {}
            }
            match options.detail {
                _ if !chosen(&record) => {}
                Detail::Exact => exact.push(Node::leaf(words::exact(&record), record.seq)),
                _ => {
                    router.take(&record);
                    if theme == Theme::LeftOut {
                        cursors.learn(&record);
                    }
                }
            }
        }
        let threaded = router.newly_threaded();
        if threaded.is_some() || !cursors.is_empty() {
            router = Router::new(Folder::new(&options), threaded.unwrap_or_default());
            for record in records()? {
                let record = record?;
                if chosen(&record) && !cursors.decide(&record) {
                    router.take(&record);
                }
            }
        }
        let sections = match options.detail {
            Detail::Exact => exact_section(exact, &options),
            _ => router.finish(),
        };
        Ok(Self { options, sections, incomplete: unfinished || dropped }.steadied())
    }

    /// Goldens from before this step existed need it too.
    pub(super) fn steadied(mut self) -> Self {
        while self.options.detail == Detail::Folded && between_frames::steady(&mut self.sections) {
            self.sections = refolded(&self.sections, &Options::default());
        }
        self
    }

    pub fn is_empty(&self) -> bool {
        self.sections.is_empty()
    }

    /// What this form was made with.
    pub fn options(&self) -> &Options {
        &self.options
    }

    /// The form with more filters applied. It must have no counts.
    pub(super) fn narrowed(&self, further: &Options) -> Self {
        let sections = if self.options.detail == Detail::Exact {
            let lines = self.sections.iter().flat_map(|section| section.children.clone());
            exact_section(lines.collect(), further)
        } else {
            refolded(&self.sections, further)
        };
        Self { options: self.options.clone(), sections, incomplete: self.incomplete }.steadied()
    }
}

fn refolded(clients: &[Node], options: &Options) -> Vec<Node> {
    let mut folder = Folder::new(options);
    clients.iter().for_each(|client| folder.replay(client));
    folder.finish()
}

fn exact_section(mut lines: Vec<Node>, options: &Options) -> Vec<Node> {
    lines.retain(|line| options.selects(&line.text) && !options.ignores(&line.text));
    Node::section(RECORDS, lines).into_iter().collect()
}
