//! A report as `check --json` prints it. The names here are promised to scripts.

use serde_json::{Value, json};

use super::{Report, RuleResult};
use crate::rules::Finding;

impl Report {
    pub fn to_json(&self) -> Value {
        let chain = &self.overview.chain;
        json!({
            "rules": Vec::from_iter(self.rules.iter().map(rule)),
            "findings": Vec::from_iter(self.findings.iter().map(|it| finding(self, it))),
            "remarks": self.overview.remarks(),
            "layers": { "above": chain.above, "below": chain.below },
            "overrides": chain.overrides,
            "spec": self.spec,
            "failed": self.has_failed(),
            "cut": self.overview.setup.is_some() && self.overview.ending.is_none(),
        })
    }
}

fn rule(result: &RuleResult) -> Value {
    let mut rule =
        json!({ "rule": result.rule.id, "verdict": result.verdict, "checked": result.checked });
    let optional = [
        ("reason", result.reason.map(Value::from)),
        ("allowed", result.allowed.then_some(true.into())),
        ("required", result.required.then_some(true.into())),
        ("omitted", (result.omitted > 0).then(|| result.omitted.into())),
    ];
    for (name, value) in optional {
        if let Some(value) = value {
            rule[name] = value;
        }
    }
    rule
}

fn finding(report: &Report, finding: &Finding) -> Value {
    let stacks = finding.evidence.iter().filter_map(|seq| report.evidence.get(seq)?.stacks());
    json!({
        "rule": finding.rule.id,
        "blame": finding.blame,
        "library": finding.library,
        "thread": finding.thread,
        "with": finding.other,
        "seq": finding.seq,
        "message": finding.message,
        "severity": finding.severity,
        "fatal": finding.fatal,
        "client": finding.client,
        "count": finding.count,
        "evidence": finding.evidence,
        "notes": Value::Object(finding.notes.iter().map(|(label, text)| ((*label).into(), text.as_str().into())).collect()),
        "stacks": Vec::from_iter(stacks),
        "source": finding.rule.source,
    })
}
