//! The differences between two forms, for people and as JSON.

use std::fmt::{self, Display, Formatter};
use std::sync::Arc;

use anstyle::{AnsiColor, Style};
use imara_diff::{Algorithm, InternedInput};
use serde_json::{Value, json};

use super::Side;
use super::align::align;
use super::form::Form;
use crate::text::{Plain, count};

/// How many equal lines are shown around a change.
const CONTEXT: usize = 3;

/// The result of a comparison. It displays as a unified diff, coloured in the alternate form
/// (`{:#}`), and cut to as many lines as the precision says.
#[derive(Debug)]
pub struct Diff {
    sides: [Origin; 2],
    hunks: Vec<Hunk>,
    compared: usize,
    /// What the user should know about the comparison, one sentence each.
    pub remarks: Vec<String>,
}

#[derive(Debug)]
struct Origin {
    name: String,
    golden: bool,
}

#[derive(Debug)]
struct Hunk {
    /// The lines that its first change stands under.
    within: Vec<Arc<str>>,
    rows: Vec<Row>,
}

#[derive(Debug)]
struct Row {
    depth: usize,
    text: Arc<str>,
    /// Where it is on each side that has it.
    at: [Option<u64>; 2],
}

impl Diff {
    pub(super) fn new(mut forms: [Form; 2], sides: [&Side; 2]) -> Self {
        let [first, second] = &mut forms;
        align(&first.sections, &mut second.sections);
        let incomplete = forms.iter().zip(sides).filter(|(form, _)| form.incomplete);
        let remarks = incomplete.map(|(_, side)| {
            format!("{}: only a part of the run is in it", Plain(side.source().name()))
        });
        let rows = merge(&forms);
        Self {
            sides: sides.map(|side| Origin {
                name: side.source().name().into(),
                golden: matches!(side, Side::Golden(..)),
            }),
            compared: rows.len(),
            hunks: hunks(rows),
            remarks: remarks.collect(),
        }
    }

    pub fn is_equal(&self) -> bool {
        self.hunks.is_empty()
    }

    /// How many lines only one side has.
    pub(super) fn changes(&self) -> usize {
        self.hunks.iter().flat_map(|hunk| &hunk.rows).filter(|row| row.at.contains(&None)).count()
    }

    /// One line on the result.
    pub fn summary(&self) -> String {
        let [first, second] = self.sides.each_ref().map(|side| Plain(&side.name));
        if self.is_equal() {
            let lines = count(self.compared as u64, "line");
            return format!("{second} matches {first} in all {lines} of the normal form");
        }
        let lacking = |side: usize| self.rows().filter(|row| row.at[side].is_none()).count() as u64;
        let (removed, added) = (count(lacking(1), "line"), lacking(0));
        format!("{second} differs from {first}: {removed} removed, {added} added")
    }

    /// The names here are promised to scripts.
    pub fn json(&self) -> Value {
        let place = |row: &Row, side: usize| {
            row.at[side]
                .map(|at| json!({ if self.sides[side].golden { "line" } else { "seq" }: at }))
        };
        let line = |row: &Row| {
            let change = match row.at {
                [_, None] => "removed",
                [None, _] => "added",
                _ => "same",
            };
            let (a, b) = (place(row, 0), place(row, 1));
            json!({ "change": change, "depth": row.depth, "text": row.text, "a": a, "b": b })
        };
        let hunks = self.hunks.iter().map(|hunk| {
            json!({ "within": hunk.within, "lines": Value::from_iter(hunk.rows.iter().map(line)) })
        });
        json!({ "equal": self.is_equal(), "hunks": Value::from_iter(hunks) })
    }

    fn rows(&self) -> impl Iterator<Item = &Row> {
        self.hunks.iter().flat_map(|hunk| &hunk.rows)
    }
}

impl Row {
    fn changed(&self) -> bool {
        self.at.contains(&None)
    }
}

/// Every line of both forms, once.
fn merge(forms: &[Form; 2]) -> Vec<Row> {
    let [first, second] = forms.each_ref().map(|form| {
        let mut lines = Vec::new();
        for section in &form.sections {
            section.walk(0, &mut |depth, node| lines.push((depth, node)));
        }
        lines
    });
    let mut input = InternedInput::default();
    input.update_before(first.iter().map(|(depth, node)| (*depth, &*node.text)));
    input.update_after(second.iter().map(|(depth, node)| (*depth, &*node.text)));
    let mut diff = imara_diff::Diff::compute(Algorithm::Myers, &input);
    diff.postprocess_no_heuristic(&input);

    let (mut rows, mut next) = (Vec::new(), [0, 0]);
    loop {
        let (mut one, mut other) = (first.get(next[0]), second.get(next[1]));
        if one.is_some() && diff.is_removed(next[0] as u32) {
            other = None;
        } else if other.is_some() && diff.is_added(next[1] as u32) {
            one = None;
        }
        let Some(&(depth, node)) = one.or(other) else { return rows };
        let at = [one, other].map(|line| line.map(|(_, node)| node.at));
        next = [0, 1].map(|side| next[side] + usize::from(at[side].is_some()));
        rows.push(Row { depth, text: node.text.clone(), at });
    }
}

fn hunks(rows: Vec<Row>) -> Vec<Hunk> {
    let mut shown = vec![false; rows.len()];
    for index in (0..rows.len()).filter(|&index| rows[index].changed()) {
        shown[index.saturating_sub(CONTEXT)..rows.len().min(index + CONTEXT + 1)].fill(true);
    }
    let (mut hunks, mut path) = (Vec::<Hunk>::new(), Vec::new());
    let mut located = false;
    for (index, row) in rows.into_iter().enumerate() {
        if shown[index] && (index == 0 || !shown[index - 1]) {
            hunks.push(Hunk { within: Vec::new(), rows: Vec::new() });
            located = false;
        }
        path.truncate(row.depth);
        let text = row.text.clone();
        if let Some(hunk) = hunks.last_mut().filter(|_| shown[index]) {
            if row.changed() && !std::mem::replace(&mut located, true) {
                hunk.within = path.clone();
            }
            hunk.rows.push(row);
        }
        path.push(text);
    }
    hunks
}

impl Display for Diff {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let coloured = f.alternate();
        let paint = |style: Style| if coloured { style } else { Style::new() };
        let (bold, dim) = (paint(Style::new().bold()), paint(Style::new().dimmed()));
        let [red, green, cyan] =
            [AnsiColor::Red, AnsiColor::Green, AnsiColor::Cyan].map(|it| paint(it.on_default()));
        for (sign, side) in ["---", "+++"].iter().zip(&self.sides).filter(|_| !self.is_equal()) {
            let numbers = if side.golden { "line" } else { "record" };
            writeln!(f, "{bold}{sign} {}{bold:#} (by {numbers} number)", Plain(&side.name))?;
        }
        let largest = self.rows().flat_map(|row| row.at).flatten().max().unwrap_or(0);
        let width = largest.to_string().len();
        let (limit, mut written) = (f.precision().unwrap_or(usize::MAX), 0);
        for hunk in &self.hunks {
            let within = hunk.within.iter().map(|text| text.split('(').next().unwrap_or_default());
            let within = within.collect::<Vec<_>>().join(" > ");
            let first = |side: usize| hunk.rows.iter().find_map(|row| row.at[side]).unwrap_or(0);
            writeln!(f, "{cyan}@@ -{} +{} @@{cyan:#} {within}", first(0), first(1))?;
            for row in &hunk.rows {
                if written == limit {
                    return writeln!(f, "… and {} more", self.rows().count() - written);
                }
                written += 1;
                let (sign, style) = match row.at {
                    [_, None] => ('-', red),
                    [None, _] => ('+', green),
                    _ => (' ', Style::new()),
                };
                let [one, other] = row.at.map(|at| at.map(|at| at.to_string()).unwrap_or_default());
                write!(f, "{style}{sign}{style:#} {dim}{one:>width$} {other:>width$}{dim:#}  ")?;
                writeln!(f, "{style}{:1$}{2}{style:#}", "", row.depth * 2, row.text)?;
            }
        }
        Ok(())
    }
}
