//! The errors that are nobody's fault.

/// Why the client could not try what it was asked to.
#[derive(Debug, thiserror::Error)]
pub enum Unable {
    /// The machine lacks what every scenario needs.
    #[error("{0}")]
    Missing(String),
    /// The driver or the compositor lacks something optional.
    #[error("{0}")]
    Unsupported(String),
}

impl Unable {
    pub(crate) fn no_driver() -> Self {
        Self::Missing("no Vulkan driver; mesa-vulkan-drivers has one that needs no GPU".into())
    }
}

/// Skips the scenario, for `reason`, unless `condition` holds.
pub(crate) fn skip_unless(condition: bool, reason: impl Into<String>) -> Result<(), Unable> {
    if condition { Ok(()) } else { Err(Unable::Unsupported(reason.into())) }
}
