//! The one output: its mode, its scale, and whether it is plugged in.

use smithay::output::{Mode, Output, PhysicalProperties, Scale, Subpixel};
use smithay::utils::{Logical, Rectangle};
use smithay::wayland::output::OutputManagerState;
use wayland_server::backend::GlobalId;
use wayland_server::protocol::{wl_output::WlOutput, wl_surface, wl_surface::WlSurface};
use wayland_server::{DisplayHandle, Resource};

use crate::Desktop;
use crate::pacer::SECOND_NS;
use wsitrace_tap::script::limits::RATES_HZ;
pub use wsitrace_tap::script::limits::{MAX_SIDE, SCALES};

pub(super) struct Screen {
    /// What the backends draw for.
    pub output: Output,
    /// Its twin that clients see, made anew at each plugging: a `wl_output` whose global has been
    /// removed must hear nothing more, since clients free what its listener uses.
    twin: Option<Output>,
    /// `None` while it is unplugged.
    global: Option<GlobalId>,
}

fn new_output(mode: Mode, scale: Scale) -> Output {
    let properties = PhysicalProperties {
        size: (0, 0).into(),
        subpixel: Subpixel::Unknown,
        make: "wsitrace".into(),
        model: "output".into(),
    };
    let output = Output::new("WSITRACE-1".into(), properties);
    output.set_preferred(mode);
    output.change_current_state(Some(mode), None, Some(scale), None);
    output
}

/// Checks a refresh rate, and converts it to millihertz.
pub(super) fn millihertz(hz: f64) -> Result<i32, String> {
    if !RATES_HZ.contains(&hz) {
        return Err(format!(
            "a refresh rate of {hz} Hz is not between {} and {}",
            RATES_HZ.start(),
            RATES_HZ.end()
        ));
    }
    Ok((hz * 1000.0).round() as i32)
}

pub(super) fn period_ns(mode: Mode) -> u64 {
    SECOND_NS * 1000 / mode.refresh.max(1) as u64
}

/// Checks the size of the output.
pub(super) fn checked_size([width, height]: [u32; 2]) -> Result<(i32, i32), String> {
    if width.max(height) > MAX_SIDE {
        return Err(format!("{width}x{height} is too large: a side can be up to {MAX_SIDE}"));
    }
    Ok((width as i32, height as i32))
}

/// Checks a scale, and rounds it to what fractional-scale can express.
fn checked_scale(scale: f64) -> Result<Scale, String> {
    if !SCALES.contains(&scale) {
        return Err(format!(
            "a scale of {scale} is not between {} and {}",
            SCALES.start(),
            SCALES.end()
        ));
    }
    Ok(Scale::Fractional((scale * 120.0).round() / 120.0))
}

impl Screen {
    pub fn new(display: &DisplayHandle, mode: Mode, scale: f64) -> Result<Self, String> {
        let scale = checked_scale(scale)?;
        OutputManagerState::new_with_xdg_output::<Desktop>(display);
        let mut screen = Self { output: new_output(mode, scale), twin: None, global: None };
        screen.plug(display);
        Ok(screen)
    }

    pub fn plug(&mut self, display: &DisplayHandle) {
        let twin = new_output(self.mode(), self.output.current_scale());
        self.global = Some(twin.create_global::<Desktop>(display));
        self.twin = Some(twin);
    }

    /// Removes the global. Surfaces can still be told that they leave, until `forget_twin`.
    pub fn unplug(&mut self) -> Option<GlobalId> {
        self.global.take()
    }

    pub fn forget_twin(&mut self, display: &DisplayHandle, global: GlobalId) {
        self.twin = None;
        // Only disabled: a client that binds it before it hears the news has done no wrong.
        display.disable_global::<Desktop>(global);
    }

    pub fn set_mode(&self, mode: Mode) {
        let before = self.mode();
        for output in self.with_twin() {
            output.set_preferred(mode);
            output.change_current_state(Some(mode), None, None, None);
            output.delete_mode(before);
        }
    }

    pub fn set_scale(&self, scale: f64) -> Result<(), String> {
        let scale = Some(checked_scale(scale)?);
        self.with_twin().for_each(|it| it.change_current_state(None, None, scale, None));
        Ok(())
    }

    fn with_twin(&self) -> impl Iterator<Item = &Output> {
        [&self.output].into_iter().chain(&self.twin)
    }

    pub fn mode(&self) -> Mode {
        self.output.current_mode().expect("the output always has a mode")
    }

    pub fn period_ns(&self) -> u64 {
        period_ns(self.mode())
    }

    pub fn scale(&self) -> f64 {
        self.output.current_scale().fractional_scale()
    }

    pub fn integer_scale(&self) -> i32 {
        self.output.current_scale().integer_scale()
    }

    pub fn scale_in_120ths(&self) -> u32 {
        (self.scale() * 120.0).round() as u32
    }

    pub fn area(&self) -> Rectangle<i32, Logical> {
        Rectangle::from_size(self.mode().size.to_f64().to_logical(self.scale()).to_i32_round())
    }

    pub fn is_plugged(&self) -> bool {
        self.global.is_some()
    }

    /// Whether `bound` still stands for this output.
    pub fn is_behind(&self, bound: &WlOutput) -> bool {
        self.twin.as_ref().is_some_and(|twin| twin.owns(bound))
    }

    /// The `wl_output`s of the owner of `object`, but for those of an earlier plugging.
    pub fn bound_by(&self, object: &impl Resource) -> Vec<WlOutput> {
        let Some((twin, client)) = self.twin.as_ref().zip(object.client()) else {
            return Vec::new();
        };
        twin.client_outputs(&client).collect()
    }

    pub fn announce_integer_scale(&self, surface: &WlSurface) {
        if surface.version() >= wl_surface::EVT_PREFERRED_BUFFER_SCALE_SINCE {
            surface.preferred_buffer_scale(self.integer_scale());
        }
    }
}
