//! Programs that test the rules rather than the driver: common mistakes with their corrected twins,
//! and odd but legal behaviour.

mod egl;
mod hangs;
mod legal;
mod mistakes;
mod x11;

use anyhow::{Result, bail};

use crate::PresentMode;
use crate::fixture::Fixture;

/// Runs the specimen `name` in this process, which wsitrace must have started.
pub fn run(name: &str, corrected: bool) -> Result<()> {
    let fixture = || Fixture::new(PresentMode::FIFO, None);
    if let Some((_, mistake)) = mistakes::ALL
        .iter()
        .chain(x11::ALL)
        .chain(egl::ALL)
        .chain(hangs::ALL)
        .find(|(known, _)| *known == name)
    {
        return mistake(&fixture()?, corrected);
    }
    match legal::ALL.iter().find(|(known, _)| *known == name) {
        Some((_, legal)) => legal(&fixture()?),
        None => bail!("no specimen is called {name:?}"),
    }
}
