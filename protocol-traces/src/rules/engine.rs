//! Gives each record to the model, and to the rules that want it.

use wsitrace_channel::vulkan::Function;

use super::{Check, Context, Finding, Findings, Needs, Rule, Spec};
use crate::model::{Model, Surface};
use crate::note::Note;
use crate::protocol::Op;
use crate::record::{Body, Record};

/// What one rule made of a trace.
#[derive(Debug, Clone, PartialEq)]
pub struct Tally {
    pub rule: &'static Rule,
    /// How often its situation arose.
    pub checked: u64,
    pub findings: Vec<Finding>,
    /// How many more findings there were than are kept.
    pub omitted: u64,
}

pub struct Engine {
    model: Model,
    checks: Checks,
    /// The rules to call, by their places. For messages, by [`Op`].
    on_message: Vec<Vec<usize>>,
    on_commit: Audience,
    on_call: Audience,
    on_return: Audience,
    on_egl_call: Vec<usize>,
    on_egl_return: Vec<usize>,
    on_note: Audience,
    on_raw: Vec<usize>,
    active: Vec<usize>,
}

/// The rules for one hook, and the few of them that want its commonest records.
#[derive(Clone)]
struct Audience {
    all: Vec<usize>,
    few: Vec<usize>,
}

impl Audience {
    fn of(&mut self, only_few: bool) -> &mut Vec<usize> {
        if only_few { &mut self.few } else { &mut self.all }
    }
}

struct Checks {
    all: Vec<Box<dyn Check>>,
    findings: Findings,
    spec: Spec,
}

impl Engine {
    pub fn new(spec: Spec) -> Self {
        let rules = super::all().enumerate().filter(|(_, rule)| rule.since <= spec);
        let mut on_message = Vec::<Vec<_>>::new();
        for (place, rule) in rules.clone() {
            for &op in rule.watches {
                on_message.resize(on_message.len().max(op as usize + 1), Vec::new());
                on_message[op as usize].push(place);
            }
        }
        let findings = Findings::new();
        let checks =
            Checks { all: super::all().map(|rule| (rule.start)()).collect(), findings, spec };
        let places = |wanted: fn(&Rule) -> bool| {
            Vec::from_iter(rules.clone().filter(|(_, rule)| wanted(rule)).map(|(place, _)| place))
        };
        let active = places(|_| true);
        let audience = |wanted| Audience { all: active.clone(), few: places(wanted) };
        let on_commit = audience(|rule| !rule.needs.includes_calls());
        let on_note = audience(|rule| rule.per_frame);
        let on_call = Audience {
            all: places(|rule| rule.needs != Needs::Egl),
            few: places(|rule| rule.needs != Needs::Egl && rule.per_frame),
        };
        let on_egl_call = places(|rule| matches!(rule.needs, Needs::Egl | Needs::Command));
        let (on_return, on_egl_return, on_raw) =
            (on_call.clone(), on_egl_call.clone(), active.clone());
        let model = Model::default();
        Self {
            model,
            checks,
            on_message,
            on_commit,
            on_call,
            on_return,
            on_egl_call,
            on_egl_return,
            on_note,
            on_raw,
            active,
        }
    }

    pub(crate) fn model(&self) -> &Model {
        &self.model
    }

    #[inline]
    pub fn feed(&mut self, record: &Record) {
        if self.model.in_prologue {
            return self.model.apply(record);
        }
        self.before(record);
        self.model.apply(record);
        self.after(record);
        for &gone in self.model.gone() {
            self.checks.all.iter_mut().for_each(|check| check.forget(gone));
        }
    }

    /// `last` is the last record that was fed.
    pub fn finish(mut self, last: Option<&Record>) -> Vec<Tally> {
        if let Some(last) = last {
            self.checks.call(&mut self.active, &self.model, last, |check, cx| check.finish(cx));
        }
        self.checks.findings.tallies
    }

    #[inline]
    fn before(&mut self, record: &Record) {
        let Self { model, checks, .. } = self;
        match &record.body {
            Body::Message(it) => {
                if let Some(rules) = self.on_message.get_mut(it.op() as usize) {
                    checks.call(rules, model, record, |check, cx| check.message(cx, it));
                }
            }
            Body::Raw(it) => {
                checks.call(&mut self.on_raw, model, record, |check, cx| check.undecoded(cx, it))
            }
            Body::Call(it) => {
                let rules = match &it.call.function {
                    Function::Egl(_) => &mut self.on_egl_call,
                    function => self.on_call.of(function.is_per_frame()),
                };
                checks.call(rules, model, record, |check, cx| check.called(cx, it))
            }
            Body::Note(it) => {
                let per_frame = matches!(
                    it,
                    Note::Applied { .. }
                        | Note::Refresh { .. }
                        | Note::Shown { .. }
                        | Note::Discarded { .. }
                        | Note::Released { .. }
                );
                checks.call(self.on_note.of(per_frame), model, record, |check, cx| {
                    check.noted(cx, it)
                })
            }
            Body::Return(_) => {}
        }
    }

    #[inline]
    fn after(&mut self, record: &Record) {
        let Self { model, checks, .. } = self;
        if let Body::Return(it) = &record.body {
            let rules = match &it.start.call.function {
                Function::Egl(_) => &mut self.on_egl_return,
                function => self.on_return.of(function.is_per_frame()),
            };
            checks.call(rules, model, record, |check, cx| check.returned(cx, it));
        } else if let Some(it) = committed(model, record) {
            let rules = self.on_commit.of(it.vulkan_process.is_none());
            checks.call(rules, model, record, |check, cx| check.committed(cx, it));
        }
    }
}

fn committed<'a>(model: &'a Model, record: &Record) -> Option<&'a Surface> {
    let commit = record.message().filter(|message| message.op() == Op::WlSurfaceCommit)?;
    model.connection(record.client)?.surface(commit.object)
}

impl Checks {
    #[inline]
    fn call(
        &mut self,
        rules: &mut Vec<usize>,
        model: &Model,
        record: &Record,
        hook: impl Fn(&mut dyn Check, &mut Context),
    ) {
        let Self { all, findings, spec } = self;
        let mut cx = Context { model, record, spec: *spec, rule: 0, findings, unsubscribed: false };
        let mut next = 0;
        while let Some(&rule) = rules.get(next) {
            cx.rule = rule;
            hook(all[rule].as_mut(), &mut cx);
            if cx.unsubscribed {
                cx.unsubscribed = false;
                rules.remove(next);
            } else {
                next += 1;
            }
        }
    }
}
