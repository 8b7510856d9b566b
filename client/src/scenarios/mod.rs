//! The conformance scenarios.
//!
//! A scenario is a correct Vulkan program that puts the driver in one situation. It judges
//! nothing: the rules do that, from its trace. Each module lists its own, and [`all`] joins them.

mod extensions;
mod lifetime;
mod mir;
mod presents;
mod queues;
mod sizes;
mod surface;
mod waiting;
mod x11;

use anyhow::Result;

use crate::PresentMode;
use crate::fixture::Fixture;

/// The modes that every Wayland driver has.
const REQUIRED_MODES: &[PresentMode] = &[PresentMode::FIFO, PresentMode::MAILBOX];
/// What a compositor from before 2023 lacks.
const NEWER_PROTOCOLS: &[&str] = &[
    "wp_fifo_manager_v1",
    "wp_commit_timing_manager_v1",
    "wp_tearing_control_manager_v1",
    "wp_presentation",
    "wp_color_manager_v1",
    "wp_linux_drm_syncobj_manager_v1",
];

#[derive(Clone)]
pub struct Scenario {
    pub name: String,
    /// The rules whose situations it brings about. If none of them is exercised, it is no pass.
    pub exercises: &'static [&'static str],
    pub hidden_globals: &'static [&'static str],
    /// What it needs our compositor for, if it does.
    pub needs_own_compositor: Option<&'static str>,
    /// It can sit idle for seconds, so it is best started early.
    pub slow: bool,
    /// A rule for applications that it breaks on purpose, and that must find it out.
    pub provokes: Option<&'static str>,
    mode: PresentMode,
    threaded: bool,
    body: fn(&Fixture) -> Result<()>,
}

/// Every scenario, by name.
pub fn all() -> Vec<Scenario> {
    let mut all = [
        surface::scenarios(),
        presents::scenarios(),
        sizes::scenarios(),
        waiting::scenarios(),
        queues::scenarios(),
        lifetime::scenarios(),
        extensions::scenarios(),
        x11::scenarios(),
        mir::scenarios(),
    ]
    .concat();
    all.sort_by(|one, other| one.name.cmp(&other.name));
    all
}

impl Scenario {
    pub fn needs_x11(&self) -> bool {
        self.name.starts_with("xlib/") || self.name.starts_with("xcb/")
    }

    /// Runs it in this process, which wsitrace must have started. [`crate::Unable`] is a skip.
    pub fn run(&self, device: Option<String>) -> Result<()> {
        let mut fixture = Fixture::new(self.mode, device)?;
        fixture.sole_sender = !self.threaded;
        (self.body)(&fixture)
    }

    /// A scenario in FIFO, the one mode that every driver has.
    fn new(
        name: &str,
        body: fn(&Fixture) -> Result<()>,
        exercises: &'static [&'static str],
    ) -> Self {
        Self {
            name: name.into(),
            exercises,
            hidden_globals: &[],
            needs_own_compositor: None,
            slow: false,
            provokes: None,
            mode: PresentMode::FIFO,
            threaded: false,
            body,
        }
    }

    fn hiding(self, hidden_globals: &'static [&'static str]) -> Self {
        Self { hidden_globals, ..self }
    }

    fn own_compositor(self, purpose: &'static str) -> Self {
        Self { needs_own_compositor: Some(purpose), ..self }
    }

    fn slow(self) -> Self {
        Self { slow: true, ..self }
    }

    /// It sends requests on one thread while another is inside Vulkan.
    fn threaded(self) -> Self {
        Self { threaded: true, ..self }
    }

    /// One scenario for each of `modes`, whose name takes the place of the `*`.
    fn in_modes(self, modes: &[PresentMode]) -> Vec<Self> {
        let name = |mode: PresentMode| self.name.replace('*', &mode.to_string().to_lowercase());
        modes.iter().map(|&mode| Self { name: name(mode), mode, ..self.clone() }).collect()
    }

    fn in_each_mode(self) -> Vec<Self> {
        self.in_modes(&[PresentMode::FIFO, PresentMode::MAILBOX, PresentMode::IMMEDIATE])
    }

    /// On a compositor without the newer protocols.
    fn on_old_compositor(self) -> Self {
        let name = self.name.replace("wayland/", "wayland/old-compositor/");
        Self { name, ..self }.hiding(NEWER_PROTOCOLS)
    }
}

/// The value of a scoped thread. Its panic goes on in the caller.
fn joined<T>(thread: std::thread::ScopedJoinHandle<T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

#[cfg(test)]
mod tests {
    /// A filter is a part of a name, so only then does a whole name pick one scenario.
    #[test]
    fn no_name_is_a_part_of_another() {
        let all = super::all();
        for scenario in &all {
            let holders = all.iter().filter(|other| other.name.contains(&scenario.name));
            assert_eq!(holders.count(), 1, "{}", scenario.name);
        }
    }
}
