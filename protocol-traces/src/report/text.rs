//! A report for people. The alternate form (`{:#}`) of each part is coloured.

use std::fmt::{self, Display, Formatter};

use anstyle::{AnsiColor, Style};

use super::{Report, RuleResult, Verdict};
use crate::record::Record;
use crate::rules::{Finding, Severity};
use crate::text::{Line, Plain, count, duration};

/// How many findings of one rule are printed.
const MAX_PRINTED: usize = 3;
const WIDTH: usize = 100;

const BOLD: Style = Style::new().bold();
const RED: Style = AnsiColor::Red.on_default().bold();
const YELLOW: Style = AnsiColor::Yellow.on_default().bold();
const GREEN: Style = AnsiColor::Green.on_default().bold();

fn styled(f: &Formatter<'_>, style: Style) -> Style {
    if f.alternate() { style } else { Style::new() }
}

/// One finding, with the records that show it.
pub struct FindingText<'a>(pub &'a Report, pub &'a Finding);

impl Display for FindingText<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self(report, finding) = *self;
        let (word, style) = match finding.severity {
            Severity::Fail => ("fail", styled(f, RED)),
            Severity::Warn => ("warn", styled(f, YELLOW)),
        };
        let (rule, bold) = (finding.rule, styled(f, BOLD));
        writeln!(
            f,
            "{style}{word}[{}]{style:#}: {bold}{}{bold:#}",
            rule.id,
            Plain(&finding.message)
        )?;
        for record in finding.evidence.iter().filter_map(|seq| report.evidence.get(seq)) {
            write!(f, " {style}{}{style:#}", if record.seq == finding.seq { '>' } else { ' ' })?;
            Line(record).fmt(f)?;
            writeln!(f)?;
            stacks(f, report, record)?;
        }
        let blame = finding.party();
        match finding.count {
            1 => writeln!(f, "  blame:  {blame}")?,
            times => writeln!(f, "  blame:  {blame} ({times} times)")?,
        }
        finding.other.iter().try_for_each(|other| writeln!(f, "  with:   {other}"))?;
        for (label, text) in &finding.notes {
            let (head, text) = (format!("  {:<7} ", format!("{label}:")), Plain(text).to_string());
            wrapped(f, &head, 10, text.split(' '))?;
        }
        if finding.notes.iter().any(|(label, _)| *label == "cure") {
            return Ok(());
        }
        wrapped(f, "  source: ", 10, rule.source.split(' '))?;
        wrapped(f, "  help:   ", 10, rule.advice.split(' '))
    }
}

/// A thread that has stalled is mostly still there at the timeout, and is shown only once.
fn stacks(f: &mut Formatter<'_>, report: &Report, record: &Record) -> fmt::Result {
    let text = |record: &Record| Some(record.stacks()?.text(false, 10).to_string());
    let Some(own) = text(record) else { return Ok(()) };
    match report.evidence.range(..record.seq).find(|(_, it)| text(it).as_ref() == Some(&own)) {
        Some((seq, _)) => writeln!(f, "{:10}the same as in record {seq}", ""),
        None => f.write_str(&own),
    }
}

/// What was checked, and the verdicts.
pub struct Summary<'a>(pub &'a Report);

impl Display for Summary<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self(report @ Report { overview, .. }) = *self;
        let (records, clients) =
            (count(overview.records, "record"), count(overview.clients.into(), "connection"));
        write!(f, "{records} from {clients} in {}", duration(overview.duration_ns))?;
        if overview.uses_egl {
            write!(f, ", with {}", count(overview.swaps, "swap"))?;
        }
        if overview.presents > 0 || overview.layered_processes > 0 && !overview.uses_egl {
            write!(f, ", with {}", count(overview.presents, "present"))?;
        }
        if let Some((device, _)) = &overview.device {
            write!(f, " on {}", Plain(device))?;
        }
        writeln!(f)?;
        let with = |verdict| report.rules.iter().filter(move |result| result.verdict == verdict);
        let kinds = [
            (Verdict::Fail, "fail", RED),
            (Verdict::Warn, "warn", YELLOW),
            (Verdict::Pass, "pass", GREEN),
        ];
        for (verdict, word, style) in
            kinds.into_iter().filter(|(verdict, ..)| with(*verdict).next().is_some())
        {
            let style = styled(f, style);
            let name = |result: &RuleResult| match verdict {
                Verdict::Pass => format!("{} ({})", result.rule.id, result.checked),
                _ if result.allowed => format!("{} (allowed)", result.rule.id),
                _ => result.rule.id.into(),
            };
            let names = Vec::from_iter(with(verdict).map(name)).join(",\n");
            wrapped(f, &format!("  {style}{word}{style:#}  "), 8, names.split('\n'))?;
        }
        for missed in report.rules.iter().filter(|result| result.is_missed()) {
            let (red, why) = (styled(f, RED), missed.reason.unwrap_or_default());
            writeln!(
                f,
                "  {red}fail{red:#}  {} is required, but was not exercised: {why}",
                missed.rule.id
            )?;
        }
        let [failed, warned, passed, rest] =
            [Verdict::Fail, Verdict::Warn, Verdict::Pass, Verdict::NotExercised]
                .map(|it| with(it).count());
        let bold = styled(f, BOLD);
        writeln!(
            f,
            "{bold}Rules: {passed} passed, {failed} failed, {warned} warned, {rest} not exercised{bold:#}"
        )
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (remarks, yellow) = (self.overview.remarks(), styled(f, YELLOW));
        for remark in &remarks {
            writeln!(f, "{yellow}note{yellow:#}: {}", Plain(remark))?;
        }
        if !remarks.is_empty() {
            writeln!(f)?;
        }
        for (index, finding) in self.findings.iter().enumerate() {
            let alike = |other: &&Finding| other.rule == finding.rule;
            let earlier = self.findings[..index].iter().filter(alike).count();
            if earlier < MAX_PRINTED {
                FindingText(self, finding).fmt(f)?;
                writeln!(f)?;
            } else if earlier == MAX_PRINTED {
                let omitted = self.result(finding.rule.id).map_or(0, |result| result.omitted);
                let more = self.findings[index..].iter().filter(alike).count() as u64 + omitted;
                writeln!(
                    f,
                    "… and {more} more under {}; check --json lists more of them\n",
                    finding.rule.id
                )?;
            }
        }
        Summary(self).fmt(f)
    }
}

/// Writes `words` after `head`, which is `indent` wide, in lines that hang from it.
fn wrapped<'a>(
    f: &mut Formatter<'_>,
    head: &str,
    indent: usize,
    words: impl Iterator<Item = &'a str>,
) -> fmt::Result {
    f.write_str(head)?;
    let mut column = indent;
    for word in words {
        let length = word.chars().count();
        if column > indent && column + 1 + length > WIDTH {
            write!(f, "\n{:indent$}", "")?;
            column = indent;
        }
        let space = if column > indent { " " } else { "" };
        write!(f, "{space}{word}")?;
        column += space.len() + length;
    }
    writeln!(f)
}
