//! What a trace holds and how its recording went, apart from any rule.

use wsitrace_channel::chain::Chain;
use wsitrace_channel::vulkan::{Function, Output, Platform, VkResult};

use super::chain::change_to_swapchain;
use crate::model::Model;
use crate::note::{Ending, Note, Setup, Sighting, Termination, X11Fact};
use crate::record::{Body, Record};
use crate::text::count;

/// How many remarks about single records are kept.
const MAX_EVENTS: usize = 20;
const NOTABLE_WAIT_NS: u64 = 500_000_000;

#[derive(Debug, Clone, Default)]
pub struct Overview {
    /// Nothing for a log.
    pub setup: Option<Setup>,
    pub records: u64,
    pub duration_ns: u64,
    pub clients: u32,
    pub layered_processes: u32,
    pub presents: u64,
    pub uses_egl: bool,
    pub swaps: u64,
    /// The first device that was made, and its driver.
    pub device: Option<(String, String)>,
    /// Nothing if the trace was cut.
    pub ending: Option<Ending>,
    /// The loader told a `vkCreateInstance` that there is no driver.
    pub lacks_driver: bool,
    /// The command exited with a status other than 0.
    pub(super) exited_badly: bool,
    /// Why our compositor offered no tiled dmabufs, if it did not.
    pub only_linear: Option<String>,
    /// Its last failure to import a well-formed dmabuf.
    pub import_failure: Option<String>,
    /// What a log ends waiting for, unless a finding says more.
    pub(super) awaited: Option<String>,
    /// That of the last instance.
    pub chain: Chain,
    asked_for_mir: bool,
    events: Vec<String>,
}

impl Overview {
    /// `model` has not applied the record yet.
    #[inline]
    pub(super) fn add(&mut self, record: &Record, model: &Model) {
        self.records += 1;
        self.duration_ns = record.t_ns;
        self.clients = self.clients.max(record.client);
        match &record.body {
            Body::Message(_) | Body::Raw(_) => {}
            Body::Call(start) => match &start.call.function {
                Function::Present { .. } => self.presents += 1,
                Function::Egl(function) => {
                    self.uses_egl = true;
                    self.swaps += u64::from(function.swapped().is_some());
                }
                Function::CreateInstance { extensions, .. } => {
                    self.asked_for_mir |= extensions.iter().any(|it| it == "VK_KHR_mir_surface");
                }
                Function::CreateDevice { device, driver, .. } => {
                    self.device.get_or_insert_with(|| (device.clone(), driver.clone()));
                }
                Function::CreateSurface(info)
                    if info.platform == Platform::Wayland
                        && start.call.connection.is_none()
                        && info.window_id != 0 =>
                {
                    self.event("A Vulkan surface is on a connection that does not lead to wsitrace, so the order of its requests is not checked.".into());
                }
                _ => {}
            },
            Body::Return(end) => {
                if let Output::Instance(chain) = &end.end.output {
                    self.chain = Chain::clone(chain);
                } else if let Some(change) = change_to_swapchain(end, &self.chain, model) {
                    self.event(change);
                }
                self.lacks_driver |= end.end.result == VkResult::ERROR_INCOMPATIBLE_DRIVER
            }
            Body::Note(note) => self.note(note, model),
        }
    }

    fn note(&mut self, note: &Note, model: &Model) {
        let event = match note {
            Note::Started(setup) => return self.setup = Some(Setup::clone(setup)),
            Note::Ended { reason } => return self.ending = Some(reason.clone()),
            Note::ImportFailed { why } => format!("{}.", self.import_failure.insert(why.clone())),
            Note::OnlyLinear { why } => {
                self.only_linear = Some(why.clone());
                format!("The compositor offered only linear dmabufs, because {why}.")
            }
            Note::LayerLoaded { .. } => return self.layered_processes += 1,
            Note::Exited { status: Some(status @ 1..), program, .. } => {
                self.exited_badly |= program.is_none();
                format!(
                    "{} exited with status {status}.",
                    program.as_deref().unwrap_or("The command")
                )
            }
            Note::Terminated { cause, programs } => match killed(*cause, programs) {
                Some(text) => text,
                None => return,
            },
            Note::StepNotFired { step, action, refusal: None } => {
                format!("Step {step} of the script ({action}) never fired.")
            }
            Note::StepNotFired { step, action, refusal: Some(why) } => {
                format!("Step {step} of the script ({action}) was refused: {why}.")
            }
            Note::Gap { dropped: dropped @ 1.. } => format!(
                "The recording kept only its end: {} before it went unjudged.",
                count(*dropped, "record")
            ),
            Note::X11(Sighting { fact: X11Fact::Lost, .. }) => {
                "The X server went away before the recording ended.".into()
            }
            // A longer wait is a finding, and a shorter one is what any frame may take.
            Note::Stalled { process, call, waited_ns }
                if self.duration_ns.saturating_sub(model.t_ns(call.at_ns)) >= NOTABLE_WAIT_NS
                    && model.stall_limit_ns(call).is_some_and(|limit| *waited_ns < limit) =>
            {
                format!("At the end, {}.", model.wait_of(*process, call).describe(*waited_ns))
            }
            _ => return,
        };
        self.event(event);
    }

    /// A log that stops at a frame callback may be of a hang, though no time passes in it.
    pub(super) fn end_log(&mut self, last: &Record, model: &Model) {
        let Some(connection) = model.connection(last.client) else { return };
        let surface = connection
            .surfaces()
            .filter(|it| it.committed.attached().is_some())
            .max_by_key(|it| it.committed.seq);
        let waiting = surface.and_then(|it| Some((it, it.callbacks.front()?.object)));
        if let Some((surface, callback)) =
            waiting.filter(|(surface, it)| it.birth < surface.committed.seq)
        {
            self.awaited = Some(format!(
                "The log ends before the frame callback {callback} of {} is answered. If the program hung here, it is waiting for that, as it does while its window is hidden. {}",
                surface.object,
                connection.globals.describe_pacing()
            ));
        }
    }

    fn event(&mut self, text: String) {
        if self.events.len() < MAX_EVENTS && !self.events.contains(&text) {
            self.events.push(text);
        }
    }

    /// What the user should know before the verdicts, most important first. They may hold a client's text.
    pub fn remarks(&self) -> Vec<String> {
        let Some(setup) = &self.setup else { return Vec::from_iter(self.awaited.clone()) };
        let unchecked = if self.records == 0 {
            Some("The trace holds no whole record, so nothing was checked.")
        } else if self.clients == 0 {
            Some(
                "Nothing connected, so nothing was checked. An X11 program needs --x11; any other must use the WAYLAND_DISPLAY that it is given (try SDL_VIDEODRIVER=wayland, QT_QPA_PLATFORM=wayland or GDK_BACKEND=wayland).",
            )
        } else if self.swaps > 0 {
            None
        } else if self.uses_egl && self.presents == 0 {
            Some(
                "The program made an EGL window and never swapped, so the rules about swaps were not exercised.",
            )
        } else if self.layered_processes == 0 {
            Some(
                "The Vulkan layer never loaded, so no Vulkan rule was checked. If the program does use Vulkan, check that it finds a driver (wsitrace doctor), keeps its environment, and is not 32-bit, setuid or sandboxed.",
            )
        } else if self.presents == 0 {
            Some("The program never presented, so the rules about presents were not exercised.")
        } else {
            None
        };
        let ending = match &self.ending {
            None => Some("The trace was cut: it ends before its recording did.".into()),
            Some(Ending::Failed(why)) => Some(format!("The recording broke off: {why}.")),
            Some(Ending::Interrupted) if !setup.command.is_empty() => {
                Some("The command was interrupted.".into())
            }
            Some(Ending::Interrupted | Ending::Finished | Ending::TimedOut) => None,
        };
        let mir = self.asked_for_mir.then_some(
            "The program asked for VK_KHR_mir_surface, which left Vulkan in 1.1.91 and which no driver has. Mir's clients use Wayland: use VK_KHR_wayland_surface.",
        );
        let simulated = setup.drm_shim.as_ref().map(|driver| {
            format!("The kernel driver under {driver} was simulated (--drm-shim): no GPU ran, no pixel was drawn, and none was checked.")
        });
        let fixed = unchecked.into_iter().chain(mir).map(String::from).chain(simulated);
        fixed.chain(ending).chain(self.events.iter().cloned()).collect()
    }
}

/// Nothing where a rule says it.
fn killed(cause: Termination, programs: &[String]) -> Option<String> {
    let why = match cause {
        Termination::Timeout => return None,
        Termination::FrameLimit => "The last frame of --frames was drawn",
        Termination::IgnoredClose => "The program went on drawing after close, which is no fault",
        Termination::StoppedDrawing => "The program did not exit after close",
        Termination::LeftBehind => "The command exited and left processes behind",
    };
    Some(format!("{why}, so wsitrace ended {}.", programs.join(", ")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_our_compositor_could_not_do_is_said() {
        let (mut overview, model) = (Overview::default(), Model::default());
        overview.note(&Note::Started(Box::default()), &model);
        overview.note(&Note::OnlyLinear { why: "libEGL.so.1 is not installed".into() }, &model);
        overview.note(&Note::ImportFailed { why: "it cannot import".into() }, &model);
        let said = overview.remarks().join("\n");
        assert!(said.contains("only linear dmabufs, because libEGL.so.1 is not"), "{said}");
        assert!(said.contains("it cannot import") && overview.import_failure.is_some(), "{said}");
    }
}
