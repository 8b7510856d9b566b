//! `wsitrace rules`, and the manual's page of rules.

use std::io::{self, Write};

use anstyle::Style;
use serde_json::{Value, json};
use wsitrace_traces::rules::{GROUPS, Group, Rule, Severity, named};

use super::{Outcome, print};

const EXAMPLES: &str = "\
Examples:
  wsitrace rules
  wsitrace rules present-commits";

const PREAMBLE: &str = "\
# Rules

<!-- Made by `wsitrace rules --markdown`: change the rules, not this page. -->

`wsitrace rules ID` explains one rule, and says what to do about it. A rule depends on the trace alone, so a saved
trace gets the verdicts of its run.

| Verdict | Means |
|---|---|
| `fail` | A \"must\" was broken. The exit status is 1 |
| `warn` | It is legal but risky, or the sender cannot be known |
| `pass` | The rule's situation arose, as often as `checked` says, and nothing was wrong |
| `not-exercised` | It never arose, or the trace lacks what the rule needs. `check --json` gives the reason |

| Option | Does |
|---|---|
| `--allow RULE` | Makes its failures warnings, and lets the client carry on where the compositor can |
| `--require RULE` | Fails unless the rule was exercised |
| `--spec 2019` | The text before Vulkan 1.3.236: the first two rules bind only MAILBOX and IMMEDIATE, `color-surface` is absent, and a blocked call only warns unless it overran its own timeout |
| `--spec 2016` | The first text. Also: `currentExtent` is (0, 0), MAILBOX is optional, the queue rules and `window-in-use` are absent, and a present only has to lead to a commit eventually |
";

const BOLD: Style = Style::new().bold();

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Explain this rule
    rule: Option<String>,
    /// As JSON
    #[arg(long)]
    json: bool,
    /// Print docs/rules.md
    #[arg(long, hide = true, conflicts_with_all = ["rule", "json"])]
    markdown: bool,
}

pub fn run(args: Args) -> anyhow::Result<Outcome> {
    let chosen = args.rule.as_deref().map(named).transpose()?;
    print(|out| {
        Ok(match chosen {
            _ if args.json => writeln!(out, "{}", as_json(chosen)),
            Some(rule) => explain(out, rule),
            None if args.markdown => write!(out, "{PREAMBLE}")
                .and_then(|()| GROUPS.iter().try_for_each(|group| markdown(out, group))),
            None => GROUPS.iter().try_for_each(|group| list(out, group)),
        }?)
    })?;
    Ok(Outcome::Clean)
}

fn as_json(chosen: Option<&Rule>) -> Value {
    let rules = GROUPS.iter().flat_map(|group| group.rules.iter().map(move |rule| (group, *rule)));
    let rules = rules.filter(|(_, rule)| chosen.is_none_or(|chosen| chosen == *rule));
    let describe = |(group, rule): (&Group, &Rule)| {
        json!({
            "rule": rule.id,
            "group": group.name,
            "severity": rule.severity,
            "since": rule.since,
            "summary": rule.summary,
            "detail": rule.detail,
            "source": rule.source,
            "advice": rule.advice,
        })
    };
    json!({ "rules": Vec::from_iter(rules.map(describe)) })
}

fn only_warns(rule: &Rule) -> &'static str {
    if rule.severity == Severity::Warn { " (warns)" } else { "" }
}

fn list(out: &mut dyn Write, group: &Group) -> io::Result<()> {
    writeln!(out, "{BOLD}{}{BOLD:#}", group.title)?;
    for rule in group.rules {
        writeln!(out, "  {:28}{}{}", rule.id, rule.summary, only_warns(rule))?;
    }
    writeln!(out)
}

fn explain(out: &mut dyn Write, rule: &Rule) -> io::Result<()> {
    writeln!(out, "{BOLD}{}{BOLD:#}: {}{}\n", rule.id, rule.summary, only_warns(rule))?;
    writeln!(out, "{}\n\nWhat to do: {}\n\nSource: {}", rule.detail, rule.advice, rule.source)
}

fn markdown(out: &mut dyn Write, group: &Group) -> io::Result<()> {
    writeln!(out, "\n## {}\n\n| Id | Rule | Source |\n|---|---|---|", group.title)?;
    for rule @ Rule { id, summary, detail, source, .. } in group.rules {
        writeln!(out, "| `{id}`{} | **{summary}.** {detail} | {source} |", only_warns(rule))?;
    }
    Ok(())
}
