//! An output that nobody sees but a screenshot.

use smithay::output::{Mode, Output};
use wsitrace_tap::host::Picture;

use super::Backend;
use crate::DesktopConfig;
use crate::canvas::Canvas;
use crate::output::{checked_size, millihertz};
use crate::render::Layer;

pub(super) fn mode(config: &DesktopConfig) -> Result<Mode, String> {
    let size = config.size.unwrap_or([1280, 800]);
    if size.contains(&0) {
        return Err(format!("an output of {}x{} has no pixels", size[0], size[1]));
    }
    Ok(Mode {
        size: checked_size(size)?.into(),
        refresh: millihertz(config.refresh_hz.unwrap_or(60.0))?,
    })
}

/// It touches no pixel unless somebody looks.
pub(super) struct Headless {
    canvas: Canvas,
    draws: bool,
}

impl Headless {
    pub fn new(config: &DesktopConfig) -> Self {
        Self { canvas: Canvas::default(), draws: config.draws_every_frame }
    }
}

impl Backend for Headless {
    fn takes_frames(&self) -> bool {
        self.draws
    }

    fn draw(&mut self, output: &Output, layers: &[Layer]) -> Result<(), String> {
        self.draws = true;
        self.canvas.draw(output, layers).map(drop)
    }

    fn last_shown(&mut self, output: &Output) -> Result<Picture, String> {
        self.canvas.picture(output)
    }
}
