use rustc_hash::FxHashMap;

use super::requester;
use super::suspects::{Suspect, Suspects};
use crate::model::{Gone, Set, Table};
use crate::protocol::{Op, WP_COLOR_MANAGER_V1};
use crate::record::Message;
use crate::rules::{Check, Context, Needs, Rule};

pub static RULE: Rule = Rule {
    id: "color-description",
    summary: "An image description has values in range, and uses only what was announced",
    detail: "Each minimum luminance is below its maximum, max_fall is at most max_cll, and in \
        version 1 both lie in the mastering range. A power curve's exponent is from 1 to 10. The \
        transfer function and the primaries are each set once. Features, named transfer functions, \
        named primaries and rendering intents are judged if the trace shows all that the compositor \
        announced. A description that has failed is not set on a surface.",
    source: "color-management-v1.xml",
    advice: "Wait for wp_color_manager_v1.done and use only what came before it. Check HDR metadata \
        before passing it on: minimum luminances are in ten-thousandths of a cd/m², the rest in whole ones.",
    needs: Needs::Messages,
    watches: &[
        Op::WlDisplayError,
        Op::WpColorManagerV1SupportedIntent,
        Op::WpColorManagerV1SupportedFeature,
        Op::WpColorManagerV1SupportedTfNamed,
        Op::WpColorManagerV1SupportedPrimariesNamed,
        Op::WpColorManagerV1Done,
        Op::WpColorManagerV1CreateIccCreator,
        Op::WpColorManagerV1CreateParametricCreator,
        Op::WpColorManagerV1CreateWindowsScrgb,
        Op::WpColorManagerV1CreateWindowsBt2100,
        Op::WpImageDescriptionCreatorParamsV1SetTfNamed,
        Op::WpImageDescriptionCreatorParamsV1SetTfPower,
        Op::WpImageDescriptionCreatorParamsV1SetPrimariesNamed,
        Op::WpImageDescriptionCreatorParamsV1SetPrimaries,
        Op::WpImageDescriptionCreatorParamsV1SetLuminances,
        Op::WpImageDescriptionCreatorParamsV1SetMasteringDisplayPrimaries,
        Op::WpImageDescriptionCreatorParamsV1SetMasteringLuminance,
        Op::WpImageDescriptionCreatorParamsV1SetMaxCll,
        Op::WpImageDescriptionCreatorParamsV1SetMaxFall,
        Op::WpImageDescriptionCreatorParamsV1Create,
        Op::WpImageDescriptionV1Failed,
        Op::WpColorManagementSurfaceV1SetImageDescription,
    ],
    ..Rule::of::<ColorDescription>()
};

/// Minimum luminances and exponents are in these parts of a whole.
const PARTS: f64 = 10_000.0;
/// How many announcements of one client are kept.
const MAX_ANNOUNCED: usize = 1024;

#[derive(Default)]
struct ColorDescription {
    clients: FxHashMap<u32, Client>,
    suspects: Suspects,
}

#[derive(Default)]
struct Client {
    /// The name of an enum of the manager's, and a value of it.
    announced: Vec<(&'static str, u32)>,
    /// By the `seq` of a manager's bind: that of its `done`.
    done: FxHashMap<u64, u64>,
    params: Table<Params>,
    /// The `seq` of each description's `failed`.
    failed: Table<u64>,
}

#[derive(Default)]
struct Params {
    /// The trace shows it from its making.
    is_whole: bool,
    /// Each property that may be set only once, and the `seq` that set it.
    set: FxHashMap<&'static str, u64>,
    /// In cd/m².
    mastering: Option<Set<[f64; 2]>>,
    max_cll: Set<u32>,
    max_fall: Set<u32>,
}

impl Check for ColorDescription {
    fn message(&mut self, cx: &mut Context, message: &Message) {
        if message.op() == Op::WlDisplayError {
            return self.suspects.confirm(cx, message);
        }
        let client = self.clients.entry(cx.record.client).or_default();
        let (object, seq) = (message.object, cx.record.seq);
        let version = cx.connection().and_then(|it| it.globals.version(object));
        let party = || requester(cx, object);
        let mut faults = Vec::new();
        match message.op() {
            Op::WpColorManagerV1Done => {
                return client.done.extend(version.map(|it| (it.bound, seq)));
            }
            Op::WpImageDescriptionV1Failed => return client.failed.insert(object, seq),
            _ if message.spec.name.starts_with("supported_") => {
                let named = named_value(message, 0).filter(|it| !client.announced.contains(it));
                return client
                    .announced
                    .extend(named.filter(|_| client.announced.len() < MAX_ANNOUNCED));
            }
            Op::WpColorManagerV1CreateParametricCreator => {
                let params = Params { is_whole: true, ..Params::default() };
                message.created().inspect(|&made| client.params.insert(made, params));
            }
            Op::WpColorManagementSurfaceV1SetImageDescription => {
                let failed =
                    message.object_arg(0).and_then(|it| Some((it, *client.failed.get(it)?)));
                faults.extend(failed.map(|(it, seq)| {
                    (format!("{it} was set on a surface after it had failed"), seq)
                }));
            }
            Op::WpImageDescriptionCreatorParamsV1Create => {
                let params = client.params.remove(object).unwrap_or_default();
                faults.extend(params.fault_as_a_whole());
                match (params.level_outside_mastering(), version) {
                    (Some(fault), Some(version)) if version.value == 1 => faults.push(fault),
                    (Some((text, cited)), None) => {
                        let (error, cited) = (
                            "invalid_luminance",
                            vec![cited, params.max_cll.seq, params.max_fall.seq],
                        );
                        self.suspects.add(cx, Suspect { error, party: party(), text, seq, cited });
                    }
                    _ => {}
                }
            }
            _ if object.interface == &WP_COLOR_MANAGER_V1 => {}
            _ => {
                let params = client.params.get_or_insert_with(object, Params::default);
                faults.extend(params.set(message, seq));
                faults.extend(value_fault(message).map(|text| (text, object.birth)));
            }
        }
        if let Some(&done) = version.and_then(|version| client.done.get(&version.bound)) {
            let lacking =
                needed(message).into_iter().flatten().filter(|it| !client.announced.contains(it));
            faults.extend(lacking.map(|needed| (client.describe_lack(message, needed), done)));
        }
        if faults.is_empty() {
            cx.pass();
        }
        for (text, cited) in faults {
            cx.fail(requester(cx, object), text).cite([cited]);
        }
    }

    fn forget(&mut self, gone: Gone) {
        self.suspects.forget(gone);
        if let Gone::Client(client) = gone {
            self.clients.remove(&client);
        }
    }
}

/// An argument that is a value of one of the manager's enums.
fn named_value(message: &Message, index: usize) -> Option<(&'static str, u32)> {
    Some((message.spec.args.get(index)?.enumeration()?.name, message.uint(index)))
}

/// What the compositor must have announced for a request: a feature, and a named value.
fn needed(message: &Message) -> [Option<(&'static str, u32)>; 2] {
    let feature = match message.spec.name {
        "create_icc_creator" => "icc_v2_v4",
        "create_parametric_creator" => "parametric",
        "set_mastering_luminance" => "set_mastering_display_primaries",
        // The others are named after their requests.
        name => name.trim_start_matches("create_"),
    };
    let features = WP_COLOR_MANAGER_V1.enumeration("feature").map_or(&[][..], |it| it.entries);
    let feature = features.iter().find(|entry| entry.name == feature);
    [
        feature.map(|entry| ("feature", entry.value)),
        (0..2).find_map(|index| named_value(message, index)),
    ]
}

impl Client {
    fn describe_lack(&self, message: &Message, (kind, value): (&str, u32)) -> String {
        let name = |value| {
            let name = WP_COLOR_MANAGER_V1.enumeration(kind).and_then(|it| it.name_of(value));
            name.map_or(format!("{value}"), String::from)
        };
        let others = self.announced.iter().filter(|(other, _)| *other == kind);
        let others = Vec::from_iter(others.map(|(_, value)| name(*value))).join(", ");
        format!(
            "{} needs the {} {}, which was not advertised; the compositor has {}",
            message.spec.name,
            kind.replace('_', " "),
            name(value),
            if others.is_empty() { "none" } else { &others }
        )
    }
}

/// What is wrong with the values of one request, whatever else is set.
fn value_fault(message: &Message) -> Option<String> {
    let least = f64::from(message.uint(0)) / PARTS;
    let out_of_order = |which: &str, other: &str, index| {
        let most = f64::from(message.uint(index));
        let how = if least > most { "above" } else { "equal to" };
        (least >= most)
            .then(|| format!("the {which}, {least} cd/m², is {how} the {other}, {most} cd/m²"))
    };
    match message.op() {
        Op::WpImageDescriptionCreatorParamsV1SetTfPower => (!(1.0..=10.0).contains(&least))
            .then(|| format!("the power curve's exponent, {least}, is not from 1 to 10")),
        Op::WpImageDescriptionCreatorParamsV1SetMasteringLuminance => {
            out_of_order("mastering minimum", "maximum", 1)
        }
        Op::WpImageDescriptionCreatorParamsV1SetLuminances => {
            out_of_order("minimum luminance", "maximum", 1)
                .or_else(|| out_of_order("minimum luminance", "reference white", 2))
        }
        _ => None,
    }
}

const TRANSFER_FUNCTION: &str = "transfer function";
const PRIMARIES: &str = "primaries";

/// Each fault comes with a record that shows it.
impl Params {
    fn set(&mut self, message: &Message, seq: u64) -> Option<(String, u64)> {
        let value = message.uint(0);
        let property = match message.spec.name {
            "set_tf_named" | "set_tf_power" => TRANSFER_FUNCTION,
            "set_primaries_named" | "set_primaries" => PRIMARIES,
            "set_luminances" => "luminances",
            "set_mastering_display_primaries" => "mastering primaries",
            other => {
                match other {
                    "set_max_cll" => self.max_cll = Set { value, seq },
                    "set_max_fall" => self.max_fall = Set { value, seq },
                    _ => {
                        let value = [f64::from(value) / PARTS, message.uint(1).into()];
                        self.mastering = Some(Set { value, seq });
                    }
                }
                return None;
            }
        };
        let earlier = self.set.insert(property, seq)?;
        Some((format!("{} was given its {property} twice", message.object), earlier))
    }

    /// Compositors take a light level of 0 as not set.
    fn fault_as_a_whole(&self) -> Option<(String, u64)> {
        let (cll, fall) = (self.max_cll.value, self.max_fall.value);
        let missing =
            [TRANSFER_FUNCTION, PRIMARIES].into_iter().find(|it| !self.set.contains_key(it));
        match missing.filter(|_| self.is_whole) {
            Some(property) => {
                Some((format!("an image description was made with no {property}"), 0))
            }
            None => (cll != 0 && fall > cll).then(|| {
                (
                    format!("max_fall, {fall} cd/m², is above max_cll, {cll} cd/m²"),
                    self.max_fall.seq,
                )
            }),
        }
    }

    fn level_outside_mastering(&self) -> Option<(String, u64)> {
        let Set { value: [least, most], seq } =
            self.mastering.filter(|it| it.value[0] < it.value[1])?;
        let levels = [("max_cll", self.max_cll.value), ("max_fall", self.max_fall.value)];
        let is_outside = |level: f64| level != 0.0 && (level <= least || level > most);
        let (name, level) = levels.into_iter().find(|(_, level)| is_outside((*level).into()))?;
        Some((
            format!(
                "{name}, {level} cd/m², is outside the mastering range, {least} to {most} cd/m²"
            ),
            seq,
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::testing::Story;

    const PQ: &str = "41.set_tf_named(11) 41.set_primaries_named(6)";

    /// The compositor has all that HDR10 needs, but not `set_luminances`.
    fn described(version: u32, requests: &[&str]) -> Story {
        let mut story = Story::with_window();
        story.send(&format!("2.bind(1, \"wp_color_manager_v1\", {version}, 40)"));
        story.receive("40.supported_feature(1) 40.supported_feature(3) 40.supported_feature(5)");
        story.receive("40.supported_tf_named(11) 40.supported_primaries_named(6) 40.supported_intent(0) 40.done()");
        story
            .send("40.create_parametric_creator(41)")
            .send(&requests.concat())
            .send("41.create(42)");
        story
    }

    #[test]
    fn values_are_in_range() {
        let mastering = "41.set_mastering_luminance(50, 1000)";
        described(1, &[PQ, mastering, "41.set_max_cll(1000) 41.set_max_fall(400)"]).passes(RULE.id);
        described(1, &[PQ, "41.set_mastering_luminance(0, 0)"])
            .fails(RULE.id, "equal to the maximum");
        described(2, &[PQ, "41.set_max_cll(300) 41.set_max_fall(400)"])
            .fails(RULE.id, "above max_cll");
        described(1, &[PQ, mastering, "41.set_max_cll(1001)"]).fails(RULE.id, "0.005 to 1000");
        described(2, &[PQ, mastering, "41.set_max_cll(1001)"]).passes(RULE.id);
        described(1, &["41.set_tf_power(22) 41.set_primaries_named(6)"]).fails(RULE.id, "0.0022");
    }

    #[test]
    fn what_is_required_is_set_once() {
        described(1, &["41.set_tf_named(11)"]).fails(RULE.id, "no primaries");
        described(1, &[PQ, "41.set_tf_power(22000)"]).fails(RULE.id, "transfer function twice");
    }

    #[test]
    fn only_what_was_announced_is_used() {
        described(1, &[PQ, "41.set_luminances(0, 80, 80)"])
            .fails(RULE.id, "feature set_luminances");
        described(1, &["41.set_tf_named(13) 41.set_primaries_named(6)"]).fails(
            RULE.id,
            "transfer function hlg, which was not advertised; the compositor has st2084_pq",
        );
        described(1, &[PQ]).send("40.create_windows_scrgb(43)").fails(RULE.id, "windows_scrgb");
        let set = "40.get_surface(44, 3) 44.set_image_description(42, 1)";
        described(1, &[PQ]).send(set).fails(RULE.id, "render intent relative");
        described(1, &[PQ]).receive("42.failed(1, \"no\")").send(set).fails(RULE.id, "had failed");
    }
}
