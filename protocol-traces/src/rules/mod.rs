//! The rules. Each is one file with its id, its source, its explanation and its check, and one
//! line in its group's list. A rule sees the records and the [model](crate::model), nothing else.

mod app;
mod blame;
mod driver;
mod egl;
mod engine;
mod findings;
mod run;
#[cfg(test)]
pub(crate) mod testing;
pub mod wayland;
mod x11;

use serde::Serialize;

use crate::model::{Connection, Gone, Model, Surface};
use crate::note::Note;
pub use crate::party::{Blame, Party};
use crate::protocol::Op;
use crate::record::{CallRecord, Message, Raw, Record, ReturnRecord};
use crate::text::nearest;
pub use engine::{Engine, Tally};
use findings::{Draft, Findings};
pub use findings::{Finding, Severity, Trail};

/// Every rule, in the order of the manual.
pub fn all() -> impl Iterator<Item = &'static Rule> + Clone {
    GROUPS.iter().flat_map(|group| group.rules).copied()
}

pub fn named(id: &str) -> Result<&'static Rule, UnknownRule> {
    all().find(|rule| rule.id.eq_ignore_ascii_case(id)).ok_or_else(|| UnknownRule(id.into()))
}

#[derive(Debug, thiserror::Error)]
#[error("there is no rule {:?}; did you mean {}? `wsitrace rules` lists them", .0, nearest(.0, all().map(|it| it.id)).unwrap_or_default())]
pub struct UnknownRule(String);

pub static GROUPS: &[Group] = &[
    Group { name: "driver", title: "What the driver promises on Wayland", rules: driver::RULES },
    Group { name: "app", title: "What the application owes Vulkan", rules: app::RULES },
    Group { name: "egl", title: "EGL and wayland-egl", rules: egl::RULES },
    Group { name: "wayland", title: "What any client owes Wayland", rules: wayland::RULES },
    Group { name: "x11", title: "X11, through Xlib and XCB", rules: x11::RULES },
    Group { name: "mir", title: "Mir's sizing model", rules: driver::MIR_RULES },
    Group { name: "run", title: "How the program ends", rules: run::RULES },
];

pub struct Group {
    pub name: &'static str,
    pub title: &'static str,
    pub rules: &'static [&'static Rule],
}

pub struct Rule {
    pub id: &'static str,
    /// One line.
    pub summary: &'static str,
    /// What exactly is judged, and what is let pass.
    pub detail: &'static str,
    pub source: &'static str,
    /// What to do about a finding.
    pub advice: &'static str,
    /// The worst that it can find.
    pub severity: Severity,
    /// The oldest revision of the Vulkan text that has it.
    pub since: Spec,
    pub needs: Needs,
    /// The messages that [`Check::message`] is given.
    watches: &'static [Op],
    /// It is also given the calls and notes that come with every frame. Most rules need none of
    /// them, and they are nearly all that a long trace has.
    per_frame: bool,
    start: fn() -> Box<dyn Check>,
}

impl Rule {
    /// What most rules have in common, for `..Rule::of::<TheCheck>()`.
    const fn of<C: Check + Default + 'static>() -> Self {
        Self {
            id: "",
            summary: "",
            detail: "",
            source: "",
            advice: "",
            severity: Severity::Fail,
            since: Spec::Of2016,
            needs: Needs::Calls,
            watches: &[],
            per_frame: false,
            start: || Box::new(C::default()),
        }
    }
}

impl PartialEq for Rule {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

impl std::fmt::Debug for Rule {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.id)
    }
}

/// A revision of the Vulkan specification's text.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[non_exhaustive]
pub enum Spec {
    /// Vulkan 1.0 as first published.
    #[serde(rename = "2016")]
    Of2016,
    /// The text that stood until Vulkan 1.3.236.
    #[serde(rename = "2019")]
    Of2019,
    /// Today's.
    #[default]
    #[serde(rename = "current")]
    Current,
}

/// What a trace must hold for a rule to be exercised.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Needs {
    Messages,
    /// The contents of arrays, which a log does not show.
    Arrays,
    Calls,
    /// EGL's calls. Such a rule is given no others, and the rules for Vulkan are not given these.
    Egl,
    /// Calls, and our compositor's decisions.
    OurCompositor,
    /// Calls, and our compositor's look at each buffer's pixels.
    Pixels,
    /// What only a scenario of the suite can observe.
    Scenario,
    /// How the command of `run` ended.
    Command,
}

impl Needs {
    fn includes_calls(self) -> bool {
        !matches!(self, Self::Messages | Self::Arrays)
    }
}

/// A rule's state over one trace. A method that is left out is called only once.
trait Check {
    /// One of the rule's `watches`, before the model has applied it.
    fn message(&mut self, _: &mut Context, _: &Message) {}

    /// A `wl_surface.commit`, which is now `surface.committed`. A rule that needs Vulkan calls is
    /// given only the surfaces that Vulkan has taken.
    fn committed(&mut self, cx: &mut Context, _surface: &Surface) {
        cx.unsubscribe();
    }

    /// Before the model has applied it.
    fn called(&mut self, cx: &mut Context, _: &CallRecord) {
        cx.unsubscribe();
    }

    /// After the model has applied it.
    fn returned(&mut self, cx: &mut Context, _: &ReturnRecord) {
        cx.unsubscribe();
    }

    /// Before the model has applied it.
    fn noted(&mut self, cx: &mut Context, _: &Note) {
        cx.unsubscribe();
    }

    fn undecoded(&mut self, cx: &mut Context, _: &Raw) {
        cx.unsubscribe();
    }

    /// Lets go of what was kept about something.
    fn forget(&mut self, _: Gone) {}

    /// The trace has ended with `cx.record`.
    fn finish(&mut self, _: &mut Context) {}
}

/// What a check is given, and where its results go.
struct Context<'a> {
    model: &'a Model,
    record: &'a Record,
    spec: Spec,
    /// The rule's place in [`all`].
    rule: usize,
    findings: &'a mut Findings,
    unsubscribed: bool,
}

impl<'a> Context<'a> {
    /// The connection of the record.
    fn connection(&self) -> Option<&'a Connection> {
        self.model.connection(self.record.client)
    }

    /// The surface that `message` is addressed to, or that its addressee belongs to.
    fn surface_of(&self, message: &Message) -> Option<&'a Surface> {
        self.connection()?.surface_of(message.object)
    }

    /// Counts one occasion on which the rule held. A finding counts as one by itself.
    fn pass(&mut self) {
        self.findings.count(self.rule);
    }

    /// The situation arose, but the trace lacks what is needed to judge it. The compositor is then
    /// not blamed for raising the rule's error.
    fn cannot_tell(&mut self) {
        self.findings.undecided[self.rule] = true;
    }

    /// A broken "must", at this record.
    fn fail(&mut self, blame: impl Into<Party>, message: impl Into<String>) -> Draft<'_> {
        self.report(Severity::Fail, blame, message)
    }

    /// Something legal but risky, or a fault whose sender cannot be known.
    fn warn(&mut self, blame: impl Into<Party>, message: impl Into<String>) -> Draft<'_> {
        self.report(Severity::Warn, blame, message)
    }

    fn report(
        &mut self,
        severity: Severity,
        blame: impl Into<Party>,
        message: impl Into<String>,
    ) -> Draft<'_> {
        let party = self.model.name(blame.into(), self.record);
        let missing = self.missing_sender().filter(|_| party.blame == Blame::Unknown);
        let draft = self.findings.add(self.rule, self.record, severity, party, message.into());
        missing.into_iter().fold(draft, |draft, text| draft.note("missing", text))
    }

    /// Passes if there is no `fault`, and otherwise fails, citing those records.
    fn judge(
        &mut self,
        blame: impl Into<Party>,
        fault: Option<String>,
        cited: impl IntoIterator<Item = u64>,
    ) {
        match fault {
            Some(message) => drop(self.fail(blame, message).cite(cited)),
            None => self.pass(),
        }
    }

    fn unsubscribe(&mut self) {
        self.unsubscribed = true;
    }
}
