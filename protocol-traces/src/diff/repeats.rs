//! A window's steps in order, with repeats folded as they arrive.

use std::hash::{BuildHasher, Hash, Hasher};

use rustc_hash::FxBuildHasher;

use super::line::Placed;

/// The longest stretch, in frames and lone steps, that is recognised when it repeats.
const MAX_PERIOD: usize = 64;

/// A call or a request; `nested` if it was issued inside the call before it.
#[derive(Debug, Clone, Copy)]
pub struct Step {
    pub placed: Placed,
    pub nested: bool,
}

impl PartialEq for Step {
    fn eq(&self, other: &Self) -> bool {
        (self.placed.line, self.nested) == (other.placed.line, other.nested)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Kind {
    /// One request, or one call with its requests.
    Lone,
    Frame,
    /// The `period` blocks before this one came `times` times in all.
    Repeat {
        period: usize,
        times: u64,
    },
}

#[derive(Debug, Clone, Copy)]
struct Block {
    kind: Kind,
    /// Its first step.
    start: usize,
    hash: u64,
}

#[derive(Debug, Default)]
pub struct Sequence {
    steps: Vec<Step>,
    blocks: Vec<Block>,
    /// The first block of the frame that has begun.
    frame: Option<usize>,
}

impl Sequence {
    pub fn push(&mut self, head: Placed, inner: impl IntoIterator<Item = Placed>) {
        let start = self.steps.len();
        self.steps.push(Step { placed: head, nested: false });
        self.steps.extend(inner.into_iter().map(|placed| Step { placed, nested: true }));
        self.close(Kind::Lone, start);
    }

    /// What an unfinished frame holds stays as lone steps.
    pub fn begin_frame(&mut self) {
        self.frame = Some(self.blocks.len());
    }

    pub fn in_frame(&self) -> bool {
        self.frame.is_some()
    }

    /// Ends a frame, or follows a commit that belongs to none. Only here does anything fold, so
    /// that a request which is merely doubled still shows.
    pub fn end_frame(&mut self, counting: bool) {
        let first = self.frame.take();
        if let Some(first) = first {
            let start = self.start_of(first);
            self.blocks.truncate(first);
            self.close(Kind::Frame, start);
        }
        if counting {
            while self.count_repeat() {}
        } else if first.is_none() && self.repeats(1, 0) {
            // A doubled commit shows, but two bare commits stand for any more.
            let last = self.blocks.len() - 1;
            if last >= 2 && self.same(last - 2, last - 1, 1) {
                self.truncate(last);
            }
        } else if let Some(period) = self.periods().find(|&period| self.repeats(period, 0)) {
            self.truncate(self.blocks.len() - period);
        }
    }

    pub fn blocks(&self) -> impl Iterator<Item = (Kind, &[Step])> {
        let steps = |index| &self.steps[self.start_of(index)..self.start_of(index + 1)];
        self.blocks.iter().enumerate().map(move |(index, block)| (block.kind, steps(index)))
    }

    fn count_repeat(&mut self) -> bool {
        for period in self.periods() {
            let before = self.blocks.len() - period - 1;
            let (keep, times) = match self.blocks[before].kind {
                Kind::Repeat { period: known, times } if known == period => {
                    if !self.repeats(period, 1) {
                        continue;
                    }
                    (before, times + 1)
                }
                _ if self.repeats(period, 0) => (before + 1, 2),
                _ => continue,
            };
            self.truncate(keep);
            self.close(Kind::Repeat { period, times }, self.steps.len());
            return true;
        }
        false
    }

    fn periods(&self) -> std::ops::RangeInclusive<usize> {
        1..=MAX_PERIOD.min(self.blocks.len() / 2)
    }

    /// Whether the last `period` blocks equal those before them, with `between` others between.
    fn repeats(&self, period: usize, between: usize) -> bool {
        let first = self.blocks.len().checked_sub(2 * period + between);
        first.is_some_and(|first| self.same(first, self.blocks.len() - period, period))
    }

    fn same(&self, one: usize, other: usize, length: usize) -> bool {
        let steps = |first| &self.steps[self.start_of(first)..self.start_of(first + length)];
        (0..length).all(|offset| self.blocks[one + offset].hash == self.blocks[other + offset].hash)
            && steps(one) == steps(other)
    }

    fn start_of(&self, block: usize) -> usize {
        self.blocks.get(block).map_or(self.steps.len(), |block| block.start)
    }

    fn truncate(&mut self, blocks: usize) {
        self.steps.truncate(self.start_of(blocks));
        self.blocks.truncate(blocks);
    }

    fn close(&mut self, kind: Kind, start: usize) {
        let mut hasher = FxBuildHasher.build_hasher();
        kind.hash(&mut hasher);
        for step in &self.steps[start..] {
            (step.placed.line, step.nested).hash(&mut hasher);
        }
        self.blocks.push(Block { kind, start, hash: hasher.finish() });
    }
}
