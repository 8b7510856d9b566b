//! What a backend gives back: input, presentation times, and news of its display.

use smithay::backend::renderer::element::Id;
use smithay::input::pointer::AxisFrame;
use smithay::output::Mode;
use smithay::utils::{Logical, Physical, Point, Size};
use wsitrace_channel::monotonic_ns;
use wsitrace_traces::note::Ending;

use crate::pacer::Presentation;

/// XKB's key codes are evdev's plus this.
pub const XKB_OFFSET: u32 = 8;

/// The evdev codes of the pointer's buttons.
pub mod button {
    pub const LEFT: u32 = 0x110;
    pub const RIGHT: u32 = 0x111;
    pub const MIDDLE: u32 = 0x112;
}

/// The time of an input event.
pub fn now_ms() -> u32 {
    (monotonic_ns() / 1_000_000) as u32
}

pub enum Keymap {
    Text(String),
    /// Rules, model, layout, variant and options.
    Names(Box<[String; 5]>),
}

/// Positions and sizes are in the output's pixels, unless they are `Logical`.
pub enum Event {
    /// The frame that was submitted has been shown: just now, if the display does not say when.
    Presented {
        at: Option<Presentation>,
        /// The layer that the display reads without a copy.
        direct: Option<Id>,
    },
    WantsFrame,
    /// Whether there is a display to show on. It may be no news.
    Active(bool),
    Plugged(bool),
    Mode(Mode),
    End(Ending),
    Resized(Size<i32, Physical>),
    Rescaled(f64),
    RefreshRate(f64),
    Close,
    Keymap(Keymap),
    /// The mask of the locked modifiers, and the active layout.
    Locks {
        modifiers: u32,
        layout: u32,
    },
    KeyRepeat {
        rate: i32,
        delay: i32,
    },
    /// By its evdev code, as a button is.
    Key {
        code: u32,
        pressed: bool,
    },
    KeyboardLeft,
    PointerAt(Point<f64, Physical>),
    /// The pointer is held, and its relative motion comes as `PointerBy`.
    HeldPointerAt(Point<f64, Physical>),
    MouseMoved {
        delta: Point<f64, Logical>,
        unaccelerated: Point<f64, Logical>,
    },
    PointerBy {
        delta: Point<f64, Physical>,
        unaccelerated: (f64, f64),
    },
    PointerLeft,
    Button {
        code: u32,
        pressed: bool,
    },
    Axis(AxisFrame),
}
