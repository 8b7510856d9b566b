//! Puts an error into words: its name, what it means, its usual cause and its cure.

use super::history;
use crate::errors::lost::Trouble;
use crate::errors::{Identity, identify};
use crate::protocol::{Interface, WL_DISPLAY};
use crate::record::{Message, Object};
use crate::rules::{Blame, Context, Party, Severity};

/// How many of the objects that were destroyed last may be the one that an error is on.
const LAST_DESTROYED: usize = 8;

pub const RECORD: &str = "WAYLAND_DEBUG=1 ./my-app 2> app.log keeps the whole history for wsitrace check. \
    wsitrace run --against $WAYLAND_DISPLAY -- ./my-app also names the library behind each request.";

/// A finding that may have to wait for the end of a log.
pub struct Explanation {
    pub severity: Severity,
    pub party: Party,
    pub text: String,
    pub notes: Vec<(&'static str, String)>,
    pub cited: Vec<u64>,
    /// The id whose last requests are shown, or nothing for any.
    pub subject: Option<u32>,
    client: u32,
    seq: u64,
}

/// What a `wl_display.error` is. If the client had destroyed its object, as is usual for the
/// parameters of a buffer, the objects that went last stand in.
pub fn identity(cx: &Context, error: &Message) -> Option<Identity> {
    let (code, said) = (error.uint(1), error.string(2));
    let on = interface_of(error);
    identify(on, code, said).or_else(|| {
        let last = cx.connection().filter(|_| on.is_none())?.destroyed.iter().take(LAST_DESTROYED);
        let mut fitting =
            last.map(|it| it.value.interface).filter(|it| it.error_name(code).is_some());
        let only = fitting.next().filter(|first| fitting.all(|other| other == *first))?;
        identify(Some(only), code, said)
    })
}

fn interface_of(error: &Message) -> Option<&'static Interface> {
    error.object_arg(0).map(|object| object.interface).filter(|it| *it != &crate::protocol::UNKNOWN)
}

/// As in `raised invalid_serial on xdg_surface#6: "wrong serial"`.
pub fn raised(error: &Message, identity: Option<Identity>) -> String {
    let name = identity.map_or(format!("error {}", error.int(1)), |it| it.entry.name.into());
    let on = match (error.object_arg(0), identity) {
        (Some(object), _) => format!(" on {object}"),
        (None, None) => " on a destroyed object".into(),
        (None, Some(_)) => String::new(),
    };
    match error.string(2).trim_end() {
        "" => format!("raised {name}{on}"),
        said => format!("raised {name}{on}: {said:?}"),
    }
}

/// What the XML says of it, and whether the code agrees.
pub fn meaning(error: &Message, identity: Identity) -> String {
    let Identity { interface, entry, .. } = identity;
    let summary = entry.summary.trim_end_matches('.');
    let mut text = format!("{summary} ({} error {})", interface.name, entry.value);
    let on = interface_of(error).filter(|it| it.name != "wl_registry");
    if !identity.is_as_coded(on, error.uint(1)) {
        text += &format!(
            ". The name goes by the message: compositors borrow codes, and this came as {}",
            error.int(1)
        );
    }
    text
}

impl Explanation {
    fn new(cx: &Context, severity: Severity, text: String) -> Self {
        let (client, seq, party) = (cx.record.client, cx.record.seq, Blame::Unknown.into());
        Self {
            severity,
            party,
            text,
            notes: Vec::new(),
            cited: Vec::new(),
            subject: None,
            client,
            seq,
        }
    }

    pub fn of_trouble(cx: &Context, trouble: &Trouble) -> Self {
        let severity = if trouble.is_fatal { Severity::Fail } else { Severity::Warn };
        let mut new = Self::new(cx, severity, trouble.what.into());
        new.notes.push(("cause", trouble.cause.into()));
        if trouble.cure.is_empty() {
            new.notes.push(("cure", format!("Get the error itself. {RECORD}")));
        } else {
            new.notes.extend([("cure", trouble.cure.into()), ("record", RECORD.into())]);
        }
        new
    }

    /// `is_printed` says that it comes from an error line, and not from its event.
    pub fn of_error(
        cx: &Context,
        error: &Message,
        identity: Option<Identity>,
        is_printed: bool,
    ) -> Self {
        let mut new =
            Self::new(cx, Severity::Fail, format!("the compositor {}", raised(error, identity)));
        let object = error.object_arg(0).filter(|object| object.id != Object::DISPLAY.id);
        let on_display = object.is_none() && error.object_arg(0).is_some();
        new.subject =
            if on_display { id_in(error.string(2)) } else { object.map(|object| object.id) };
        new.notes.extend(identity.map(|identity| ("means", meaning(error, identity))));
        new.add(request_by_opcode(error.string(2)).map(|text| (text, Vec::new())));
        let fault = identity.and_then(|identity| identity.fault);
        if fault.is_some_and(|fault| history::clears_client(cx, error, fault, is_printed)) {
            new.party = Blame::Compositor.into();
            new.text += "; but the history is whole and the client kept the rule, so the compositor is at fault";
            new.cited = history::handshake(cx, error);
            new.notes.push(("cure", "Report it to the compositor, with this trace.".into()));
            return new;
        }
        new.notes.extend(
            fault.into_iter().flat_map(|it| [("cause", it.cause.into()), ("cure", it.cure.into())]),
        );
        let is_compositors = identity.is_some_and(|it| {
            it.interface == &WL_DISPLAY && ["no_memory", "implementation"].contains(&it.entry.name)
        });
        if is_compositors {
            new.text += "; that is the compositor's trouble, not the client's";
            // In a log it is what the user came about.
            new.severity = if cx.model.setup.is_some() { Severity::Warn } else { Severity::Fail };
            return new;
        }
        new.party = history::blame(cx, object, fault);
        if cx.model.setup.is_none() {
            new.notes.extend(history::missing(cx, object, is_printed).map(|text| ("lacks", text)));
            new.notes
                .extend((new.party.blame == Blame::Unknown).then(|| ("record", RECORD.into())));
        }
        new
    }

    /// Adds what the requests before the error show.
    pub fn add(&mut self, deduction: Option<(String, Vec<u64>)>) {
        if let Some((text, cited)) = deduction {
            self.text += &format!("; {text}");
            self.cited.extend(cited);
        }
    }

    /// libwayland refuses a request as "invalid arguments", and says why only in its own line.
    pub fn refine(&mut self, trouble: &Trouble) {
        if trouble.detail > 1
            && !trouble.cure.is_empty()
            && self.text.contains("invalid arguments for")
        {
            for (label, text) in &mut self.notes {
                match *label {
                    "cause" => *text = trouble.cause.into(),
                    "cure" => *text = trouble.cure.into(),
                    _ => {}
                }
            }
        }
    }

    pub fn report(self, cx: &mut Context) {
        let finding = cx.report(self.severity, self.party, self.text).instead_at(self.seq);
        let finding = finding.at(self.client, self.seq).cite(self.cited).trail(self.subject);
        self.notes.into_iter().fold(finding, |finding, (label, text)| finding.note(label, text));
        if self.severity == Severity::Fail {
            cx.findings.mark_fatal(super::RULE.id, cx.record.client);
        }
    }
}

/// libwayland gives only the number of a request, as in "invalid method 9, object wl_surface#3".
fn request_by_opcode(said: &str) -> Option<String> {
    let opcode = history::numbers(said.strip_prefix("invalid method ")?).next()?;
    let (interface, _) = said.split_once("object ")?.1.split_once(['@', '#'])?;
    let spec = Interface::known(interface)?.requests.get(opcode as usize)?;
    Some(format!("that is {interface}.{}, which needs version {}", spec.name, spec.since))
}

/// The object that a message names, as in "invalid object 23" and "unknown object (23)".
pub fn id_in(text: &str) -> Option<u32> {
    let (_, rest) = text.split_once("object ").or_else(|| text.split_once(['@', '#']))?;
    history::numbers(rest).next()
}
