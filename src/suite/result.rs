//! What came of one scenario.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Pass,
    Fail,
    Skip,
}

/// As `--json` prints it.
#[derive(Debug, Serialize)]
pub struct ScenarioResult {
    pub name: String,
    pub verdict: Verdict,
    pub failed: Vec<&'static str>,
    /// Why it failed or was skipped; for a pass, its first warning.
    pub reason: String,
    /// The rules that warned, or failed and were allowed to.
    pub warned: Vec<&'static str>,
    pub exercised: Vec<&'static str>,
    /// It crashed, timed out or gave up.
    pub unfinished: bool,
    /// The baseline lists it.
    pub known: bool,
    /// It was skipped, and the baseline says that it passed.
    pub newly_skipped: bool,
    pub seconds: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trace: Option<String>,
    /// The findings as `check` prints them, and the end of what the process printed.
    #[serde(skip)]
    pub details: String,
    /// Why our compositor offered no tiled dmabufs, if it did not.
    #[serde(skip)]
    pub only_linear: Option<String>,
    #[serde(flatten)]
    pub device: Option<Device>,
}

/// As the driver names them.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Device {
    pub device: String,
    pub driver: String,
}

impl ScenarioResult {
    pub fn skipped(name: &str, reason: String) -> Self {
        Self {
            name: name.into(),
            verdict: Verdict::Skip,
            failed: Vec::new(),
            reason,
            warned: Vec::new(),
            exercised: Vec::new(),
            unfinished: false,
            known: false,
            newly_skipped: false,
            seconds: 0.0,
            trace: None,
            details: String::new(),
            only_linear: None,
            device: None,
        }
    }

    pub fn broke(&self, rule: &str) -> bool {
        self.failed.contains(&rule) || self.warned.contains(&rule)
    }
}
