//! Reads a script, and refuses a wrong one with its line and the nearest valid name.

use std::ops::Range;

use serde_json::{Map, Value, json};
use toml::Spanned;
use toml::de::{DeString, DeTable, DeValue};
use wsitrace_traces::action::Action;
use wsitrace_traces::protocol::Interface;
use wsitrace_traces::text::nearest;

use super::{Script, Step, When, check_action};

const TOP_KEYS: [&str; 4] = ["hide_globals", "global_versions", "end_after_close", "step"];
const TRIGGERS: [&str; 3] = ["after_frames", "after_ms", "after_first_frame_ms"];
/// Nearly 50 days; far larger numbers would overflow as nanoseconds.
const MAX_TRIGGER: u64 = u32::MAX as u64;

/// Each action's keys, with valid values. A key is judged by putting it in place of its own here.
fn examples() -> Value {
    json!({
        "resize": { "size": [640, 480] },
        "resize_storm": { "from": [200, 200], "to": [800, 600], "count": 30, "interval_ms": 5 },
        "maximize": {}, "fullscreen": {}, "restore": {},
        "scale": { "scale": 1.5 },
        "hide": {}, "show": {}, "hold_buffers": {}, "release_buffers": {},
        "delay_release": { "ms": 50 }, "delay_configure": { "ms": 500 },
        "refresh_rate": { "hz": 144 },
        "unplug_output": {}, "plug_output": {},
        "pointer_move": { "to": [10, 20] },
        "pointer_button": { "button": "left", "pressed": true },
        "key": { "code": 1, "pressed": true },
        "close": {}, "disconnect": {},
        "refresh": { "count": 1 },
        "inject": { "call": "vkQueuePresentKHR", "result": "OUT_OF_DATE" },
    })
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {message}")]
pub struct ScriptError {
    pub line: usize,
    pub message: String,
}

/// A mistake at a byte range.
type Mistake = (Range<usize>, String);
type Key<'a> = Spanned<DeString<'a>>;
type Item<'a> = Spanned<DeValue<'a>>;

impl Script {
    pub fn parse(text: &str) -> Result<Self, ScriptError> {
        let text = without_wrapping(text);
        let table = DeTable::parse(&text)
            .map_err(|error| (error.span().unwrap_or_default(), error.message().to_owned()));
        table.and_then(|table| script(table.get_ref())).map_err(|(span, message)| {
            let before = text.as_bytes().iter().take(span.start);
            ScriptError { line: before.filter(|&&byte| byte == b'\n').count() + 1, message }
        })
    }
}

/// Blanks a Markdown fence, and a title above the script, keeping the lines' numbers. A web
/// page's no-break spaces become plain ones.
fn without_wrapping(text: &str) -> String {
    let is_toml = |line: &str| line.contains('=') || line.trim_start().starts_with('[');
    let start = text.lines().position(is_toml).unwrap_or(0);
    let lines = text.lines().enumerate().map(|(index, line)| {
        let is_title = index < start && !line.contains("_globals") && !line.contains("step]");
        if is_title || line.trim_start().starts_with("```") { "" } else { line }
    });
    lines.collect::<Vec<_>>().join("\n").replace('\u{a0}', " ")
}

fn script(table: &DeTable) -> Result<Script, Mistake> {
    let mut script = Script::default();
    for (key, item) in table {
        let wrong = |wanted: &str| (item.span(), format!("{} must be {wanted}", key.get_ref()));
        match one_of("key", key.get_ref(), key.span(), TOP_KEYS)? {
            "hide_globals" => {
                for name in item.get_ref().as_array().ok_or_else(|| wrong("a list of names"))? {
                    let text = name.get_ref().as_str().ok_or_else(|| wrong("a list of names"))?;
                    script.globals.hidden.push(global(text, name.span())?);
                }
            }
            "end_after_close" => {
                script.end_after_close =
                    item.get_ref().as_bool().ok_or_else(|| wrong("true or false"))?;
            }
            "global_versions" => {
                for (name, version) in item.get_ref().as_table().ok_or_else(|| wrong("a table"))? {
                    let number = to_json(version).as_u64().and_then(|it| u32::try_from(it).ok());
                    let number = number.filter(|&number| number > 0);
                    let wrong = (version.span(), "a version must be a whole number from 1".into());
                    let name = global(name.get_ref(), name.span())?;
                    script.globals.versions.insert(name, number.ok_or(wrong)?);
                }
            }
            _ => {
                for entry in item.get_ref().as_array().ok_or_else(|| wrong("written [[step]]"))? {
                    let keys =
                        entry.get_ref().as_table().ok_or_else(|| wrong("written [[step]]"))?;
                    script.steps.push(step(keys, entry.span())?);
                }
            }
        }
    }
    if script == Script::default() {
        return Err((0..0, "the script has no step and changes no global".into()));
    }
    Ok(script)
}

fn global(name: &str, span: Range<usize>) -> Result<String, Mistake> {
    let made_by_messages: Vec<_> = Interface::all()
        .flat_map(|interface| interface.requests.iter().chain(interface.events))
        .flat_map(|message| message.args)
        .filter(|arg| arg.kind == wsitrace_traces::protocol::ArgKind::NewId)
        .filter_map(|arg| arg.interface)
        .collect();
    let globals = Interface::all().filter(|interface| !made_by_messages.contains(interface));
    let names = globals.map(|interface| interface.name).filter(|name| *name != "wl_display");
    one_of("global", name, span, names).map(String::from)
}

fn step(keys: &DeTable, span: Range<usize>) -> Result<Step, Mistake> {
    let examples = examples();
    let actions = examples.as_object().into_iter().flatten();
    let is_action = |(key, _): &(&Key, &Item)| key.get_ref().eq_ignore_ascii_case("action");
    let Some((_, named)) = keys.iter().find(is_action) else {
        let any_key = actions.flat_map(|(_, example)| key_names(example));
        let known: Vec<_> = any_key.chain(TRIGGERS).chain(["action", "window"]).collect();
        for key in keys.keys() {
            one_of("key", key.get_ref(), key.span(), known.iter().copied())?;
        }
        return Err((span, "the step has no action".into()));
    };
    let name = named.get_ref().as_str().ok_or((named.span(), "action must be a name".into()))?;
    let name = one_of("action", name, named.span(), actions.map(|(name, _)| name.as_str()))?;

    let (mut when, mut fields, mut spans) = (None, Map::new(), Vec::new());
    let mut window = None;
    for (key, item) in keys.iter().filter(|entry| !is_action(entry)) {
        let known = key_names(&examples[name]).chain(TRIGGERS).chain(["window"]);
        let key = one_of(&format!("key of {name}"), key.get_ref(), key.span(), known)?;
        if key == "window" {
            let wrong =
                (item.span(), "window must be a number from 1, or text from a title".into());
            window = Some(serde_json::from_value(to_json(item)).or(Err(wrong))?);
            spans.push((key, item.span()));
        } else if !TRIGGERS.contains(&key) {
            let value = field(name, &examples[name], key, item)?;
            fields.insert(key.into(), value);
            spans.push((key, item.span()));
        } else if when.replace(trigger(key, item)?).is_some() {
            return Err((item.span(), format!("a step takes only one of {}", TRIGGERS.join(", "))));
        }
    }
    let action = action(name, fields.into())
        .map_err(|error| (named.span(), format!("{name}: {error}").replace("field", "key")))?;
    let action = window.into_iter().fold(action, Action::on);
    check_action(&action).map_err(|(key, why)| {
        let found = spans.into_iter().find(|(given, _)| *given == key);
        (found.map_or(span, |(_, span)| span), why)
    })?;
    Ok(Step { when: when.unwrap_or(When::AfterMs(0)), action })
}

fn trigger(key: &str, item: &Item) -> Result<When, Mistake> {
    let number = to_json(item).as_u64().filter(|&number| number <= MAX_TRIGGER);
    let wrong = (item.span(), format!("{key} must be a whole number from 0 to {MAX_TRIGGER}"));
    let when = match key {
        "after_frames" => When::AfterFrames,
        "after_ms" => When::AfterMs,
        _ => When::AfterFirstFrameMs,
    };
    number.map(when).ok_or(wrong)
}

fn field(name: &str, example: &Value, key: &str, item: &Item) -> Result<Value, Mistake> {
    let mut trial = example.clone();
    trial[key] = to_json(item);
    let Err(error) = action(name, trial.clone()) else { return Ok(trial[key].take()) };
    // serde lists the valid names of an enumeration, between backticks, after the given one.
    let complaint = error.to_string();
    match (complaint.split_once(", expected"), trial[key].as_str()) {
        (Some((_, valid)), Some(given)) if complaint.starts_with("unknown variant") => {
            let given = given.trim_start_matches("VK_").trim_start_matches("ERROR_");
            let given = if key == "result" { given.trim_end_matches("_KHR") } else { given };
            one_of(key, given, item.span(), valid.split('`').skip(1).step_by(2)).map(Value::from)
        }
        _ => Err((item.span(), format!("{key} has the wrong type; write it as {}", example[key]))),
    }
}

fn action(name: &str, mut fields: Value) -> serde_json::Result<Action> {
    fields["action"] = name.into();
    serde_json::from_value(fields)
}

fn key_names(example: &Value) -> impl Iterator<Item = &str> {
    example.as_object().into_iter().flat_map(Map::keys).map(String::as_str)
}

/// The valid name that `given` is, in any letter case.
fn one_of<'a>(
    what: &str,
    given: &str,
    span: Range<usize>,
    valid: impl IntoIterator<Item = &'a str>,
) -> Result<&'a str, Mistake> {
    let closest = nearest(given, valid).unwrap_or_default();
    match closest.eq_ignore_ascii_case(given) {
        true => Ok(closest),
        false => Err((span, format!("unknown {what} {given:?}; the nearest is {closest:?}"))),
    }
}

fn to_json(item: &Item) -> Value {
    match item.get_ref() {
        DeValue::String(text) => json!(text),
        DeValue::Integer(number) => {
            json!(i64::from_str_radix(number.as_str(), number.radix()).ok())
        }
        DeValue::Float(number) => json!(number.as_str().parse::<f64>().ok()),
        DeValue::Boolean(value) => json!(value),
        DeValue::Array(items) => items.iter().map(to_json).collect(),
        DeValue::Datetime(_) | DeValue::Table(_) => json!({}),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(text: &str) -> String {
        Script::parse(text).unwrap_err().to_string()
    }

    #[test]
    fn every_action_is_read_and_written_back() {
        for (name, example) in examples().as_object().unwrap() {
            let action = action(name, example.clone()).unwrap();
            let steps = vec![Step { when: When::AfterFrames(3), action }];
            let script = Script { steps, ..Script::default() };
            assert_eq!(Script::parse(&script.to_toml()), Ok(script));
        }
    }

    #[test]
    fn a_window_is_a_key_of_its_step() {
        for window in ["2", "\"Preferences\""] {
            let text =
                format!("[[step]]\nafter_frames = 1\naction = \"close\"\nwindow = {window}\n");
            let script = Script::parse(&text).unwrap();
            assert!(matches!(script.steps[0].action.split(), (Some(_), Action::Close)));
            assert_eq!(script.to_toml(), text);
        }
    }

    #[test]
    fn no_action_lacks_an_example() {
        let complaint = action("?", json!({})).unwrap_err().to_string();
        let all: Vec<_> =
            complaint.split('`').skip(3).step_by(2).filter(|it| *it != "on_window").collect();
        assert_eq!(all, key_names(&examples()).collect::<Vec<_>>());
    }

    #[test]
    fn a_mistake_gets_its_line_and_the_nearest_name() {
        let cases = [
            (
                "hide_global = []",
                r#"line 1: unknown key "hide_global"; the nearest is "hide_globals""#,
            ),
            (
                "\nhide_globals = ['wp_fifo_v1']",
                r#"line 2: unknown global "wp_fifo_v1"; the nearest is "wp_fifo_manager_v1""#,
            ),
            (
                "[[step]]\naction = 'resise'",
                r#"line 2: unknown action "resise"; the nearest is "resize""#,
            ),
            ("[[step]]\nacton = 'hide'", r#"line 2: unknown key "acton"; the nearest is "action""#),
            (
                "[[step]]\naction = 'hide'\nafter_frame = 1",
                r#"line 3: unknown key of hide "after_frame"; the nearest is "after_frames""#,
            ),
            (
                "[[step]]\naction = 'resize'\nsize = 'big'",
                "line 3: size has the wrong type; write it as [640,480]",
            ),
            ("[[step]]\naction = 'resize'", "line 2: resize: missing key `size`"),
            (
                "[[step]]\naction = 'scale'\nscale = 0",
                "line 3: scale must be from 0.25 to 8, not 0",
            ),
            (
                "[[step]]\naction = 'inject'\ncall = 'vkQueuePresent'",
                r#"line 3: unknown call "vkQueuePresent"; the nearest is "vkQueuePresentKHR""#,
            ),
            (
                "[[step]]\naction = 'hide'\nafter_ms = -1",
                "line 3: after_ms must be a whole number from 0 to 4294967295",
            ),
            (
                "[[step]]\naction = 'pointer_move'\nto = [20000, 0]",
                "line 3: to must be from -16384 to 16384, not 20000",
            ),
            ("[[step]]\naction = 'hide'\nwindow = 0", "line 3: windows are counted from 1"),
            (
                "[[step]]\naction = 'hide'\nwindow = [1]",
                "line 3: window must be a number from 1, or text from a title",
            ),
            (
                "[[step]]\naction = 'disconnect'\nwindow = 1",
                "line 3: this action is not for one window",
            ),
            ("# nothing", "line 1: the script has no step and changes no global"),
        ];
        for (text, expected) in cases {
            assert_eq!(refusal(text), expected);
        }
    }

    #[test]
    fn a_pasted_script_reads_like_a_clean_one() {
        let clean =
            "[[step]]\naction = 'inject'\ncall = 'vkQueuePresentKHR'\nresult = 'OUT_OF_DATE'";
        let pasted = "My script\r\n```toml\r\n[[Step]]\r\nAction\u{a0}= 'INJECT'\r\n\
                      call = 'vkQueuePresentKHR'\r\nresult = 'VK_ERROR_OUT_OF_DATE_KHR'\r\n```\r\n";
        assert_eq!(Script::parse(pasted).unwrap(), Script::parse(clean).unwrap());
    }

    #[test]
    fn deep_nesting_is_refused() {
        let deep = format!("hide_globals = {}{}", "[".repeat(100_000), "]".repeat(100_000));
        assert!(refusal(&deep).starts_with("line 1: "));
    }
}
