//! The timeline page: `assets/timeline/`, with the trace as JSON inside it.

use std::io::{self, Write};

use rustc_hash::FxHashMap;
use serde::Serialize;

use super::timeline::{self, CallSpan, FrameSpan, Lane, Sink};
use super::{ExportError, Selection, state};
use crate::model::{Key, Model};
use crate::note::Note;
use crate::protocol::Op;
use crate::record::{Body, Record};
use crate::rules::Severity;
use crate::text::Plain;

macro_rules! asset {
    ($($name:literal),*) => {
        concat!($(include_str!(concat!("../../../assets/timeline/", $name))),*)
    };
}

const PAGE: &str = asset!("page.html");
const STYLE: &str = asset!("page.css");
/// Each module comes after those that it imports.
const MODULES: &str = asset!(
    "dom.js",
    "trace.js",
    "view.js",
    "layout.js",
    "paint.js",
    "lanes.js",
    "overview.js",
    "list.js",
    "sidebar.js",
    "main.js"
);
const MAX_RECORDS: usize = 1_000_000;

/// What `trace.js` reads.
#[derive(Default, Serialize)]
struct Page {
    name: String,
    facts: Vec<String>,
    remarks: Vec<String>,
    period: Option<u64>,
    texts: Vec<String>,
    lanes: Vec<Lane>,
    records: Columns,
    calls: Vec<CallSpan>,
    frames: Vec<FrameSpan>,
    states: Vec<State>,
    findings: Vec<Finding>,
    #[serde(skip)]
    text_indexes: FxHashMap<String, usize>,
    #[serde(skip)]
    last_states: FxHashMap<Key, usize>,
}

#[derive(Default, Serialize)]
struct Columns {
    seq: Vec<u64>,
    t: Vec<u64>,
    client: Vec<u32>,
    kind: Vec<usize>,
    lane: Vec<usize>,
    name: Vec<usize>,
    text: Vec<usize>,
}

#[derive(Serialize)]
struct State {
    seq: u64,
    surface: u32,
    rows: usize,
    before: Option<usize>,
}

#[derive(Serialize)]
struct Finding {
    rule: &'static str,
    verdict: Severity,
    blame: String,
    seq: u64,
    count: u64,
    message: String,
    advice: &'static str,
    evidence: Vec<u64>,
}

pub fn write_html(selection: &Selection, out: &mut dyn Write) -> Result<(), ExportError> {
    let Selection { source, report, range } = selection;
    let file_name = source.name().rsplit('/').next().unwrap_or_default();
    // The page gets passed on, so the remarks too name the file without its folder.
    let (name, path) = (Plain(file_name).to_string(), Plain(source.name()).to_string());
    let remarks = source.remarks()?.iter().map(|it| it.replacen(&path, &name, 1)).collect();
    let mut page = Page { name, remarks, ..Page::default() };
    page.remarks.extend(report.overview.remarks().iter().map(|it| Plain(it).to_string()));
    timeline::walk(selection, &mut page)?;
    match &report.overview.setup {
        Some(setup) => {
            let command = Plain(&setup.command.join(" ")).to_string();
            page.facts.extend([command, setup.backend.clone()]);
            page.facts.retain(|fact| !fact.is_empty());
        }
        None => page.facts.push("WAYLAND_DEBUG log".into()),
    }
    let findings = report.findings.iter().filter(|finding| range.contains(&finding.seq));
    page.findings.extend(findings.map(|it| Finding {
        rule: it.rule.id,
        verdict: it.severity,
        blame: match &it.other {
            Some(other) => format!("{}, with {other}", it.party()),
            None => it.party().to_string(),
        },
        seq: it.seq,
        count: it.count,
        message: Plain(&it.message).to_string(),
        advice: it.rule.advice,
        evidence: it.evidence.iter().copied().filter(|seq| range.contains(seq)).collect(),
    }));
    if page.findings.len() < report.findings.len() {
        page.remarks.push("The trace has more findings, outside this part.".into());
    }
    page.texts.resize(page.text_indexes.len(), String::new());
    for (text, index) in std::mem::take(&mut page.text_indexes) {
        page.texts[index] = text;
    }
    Ok(page.write(out)?)
}

impl Page {
    fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let page = PAGE.replace("<!-- style -->", &format!("<style>\n{STYLE}</style>"));
        let (above, below) = page.split_once("<!-- script -->").unwrap_or_default();
        // With no "<", nothing in a trace can end the element.
        let json = serde_json::to_string(self)?.replace('<', "\\u003c");
        writeln!(out, "{above}<script id=\"trace\" type=\"application/json\">{json}</script>")?;
        writeln!(out, "<script type=\"module\">")?;
        // In one script, the modules see each other's names without importing them.
        let mut in_import = false;
        for line in MODULES.lines() {
            in_import |= line.starts_with("import ");
            if !in_import {
                writeln!(out, "{line}")?;
            }
            in_import &= !line.ends_with(';');
        }
        write!(out, "</script>{below}")
    }

    fn text(&mut self, text: &str) -> usize {
        let next = self.text_indexes.len();
        let known = self.text_indexes.get(text).copied();
        known.unwrap_or_else(|| *self.text_indexes.entry(text.into()).or_insert(next))
    }
}

impl Sink for Page {
    fn lane(&mut self, lane: Lane) -> Result<(), ExportError> {
        self.lanes.push(lane);
        Ok(())
    }

    fn record(&mut self, lane: usize, record: &Record, model: &Model) -> Result<(), ExportError> {
        if self.records.seq.len() == MAX_RECORDS {
            return Err(ExportError::TooLong);
        }
        let mut text = record.to_string();
        text.extend(record.stacks().map(|stacks| format!("\n{}", stacks.text(false, 0))));
        let [kind, name, text] = [record.kind(), record.name(), &text].map(|text| self.text(text));
        let columns = &mut self.records;
        columns.seq.push(record.seq);
        columns.t.push(record.t_ns);
        columns.client.push(record.client);
        columns.kind.push(kind);
        columns.lane.push(lane);
        columns.name.push(name);
        columns.text.push(text);

        if let Body::Note(Note::Refresh { period_ns, .. }) = record.body {
            self.period = Some(period_ns).filter(|&period| period > 0);
        }
        if let Some(commit) = record.message().filter(|it| it.op() == Op::WlSurfaceCommit)
            && let Some(surface) =
                model.connection(record.client).and_then(|it| it.surface(commit.object))
        {
            let rows = self.text(&state::describe(surface));
            let before = self.last_states.insert(surface.key(), rows);
            self.states.push(State { seq: record.seq, surface: commit.object.id, rows, before });
        }
        Ok(())
    }

    fn call(&mut self, call: CallSpan) -> Result<(), ExportError> {
        self.calls.push(call);
        Ok(())
    }

    fn frame(&mut self, frame: FrameSpan) -> Result<(), ExportError> {
        self.frames.push(frame);
        Ok(())
    }
}
