//! The host's keyboard and pointer.
//!
//! Keys come through XInput 2, which does not disguise a repeat as a release and a press. The
//! pointer comes through core events, because only a core grab can confine it.

use rustc_hash::FxHashMap;
use smithay::backend::input::{Axis, AxisSource};
use smithay::input::pointer::{AxisFrame, CursorIcon};
use smithay::utils::{Physical, Point, Rectangle};
use x11rb::connection::Connection;
use x11rb::protocol::Event;
use x11rb::protocol::xinput::{self, ConnectionExt as _, Fp3232, RawMotionEvent, XIEventMask};
use x11rb::protocol::xproto::{
    AtomEnum, ChangeWindowAttributesAux, ConfigureWindowAux, ConnectionExt as _, CreateGCAux,
    CreateWindowAux, Cursor, EventMask, GrabMode, NotifyDetail, NotifyMode, Window, WindowClass,
};
use x11rb::resource_manager::Database;
use x11rb::rust_connection::RustConnection;
use x11rb::{CURRENT_TIME, NONE, cursor};

use super::{Outcome, X11};
use crate::backend::Event as HostEvent;
use crate::backend::{Hold, Keymap, XKB_OFFSET, button, now_ms};

const ALL_MASTER_DEVICES: u16 = 1;
/// The bits of an event's state that stand for the left, middle and right buttons.
const BUTTON_BITS: u16 = 0x700;
/// What libinput reports for one click of a wheel.
const WHEEL_STEP: f64 = 15.0;

pub struct Input {
    themes: cursor::Handle,
    cursors: FxHashMap<Option<CursorIcon>, Cursor>,
    /// An invisible child of the window, to which a grab confines the pointer.
    pen: Window,
    hold: Hold,
    /// Where the pointer was when `hold` began.
    held_at: Point<i32, Physical>,
    rule_names: Vec<u8>,
}

pub fn pointer_events() -> EventMask {
    EventMask::POINTER_MOTION
        | EventMask::BUTTON_PRESS
        | EventMask::BUTTON_RELEASE
        | EventMask::ENTER_WINDOW
        | EventMask::LEAVE_WINDOW
}

fn select(connection: &RustConnection, window: Window, events: XIEventMask) -> Outcome {
    let mask = xinput::EventMask { deviceid: ALL_MASTER_DEVICES, mask: vec![events] };
    connection.xinput_xi_select_events(window, &[mask])?;
    Ok(())
}

impl Input {
    pub fn new(
        connection: &RustConnection,
        screen: usize,
        window: Window,
        resources: &Database,
    ) -> Outcome<Self> {
        let version = connection.xinput_xi_query_version(2, 1).map(|asked| asked.reply());
        version.ok().and_then(Result::ok).ok_or("it lacks XInput 2")?;
        select(connection, window, XIEventMask::KEY_PRESS | XIEventMask::KEY_RELEASE)?;
        let (pen, class) = (connection.generate_id()?, WindowClass::INPUT_ONLY);
        connection.create_window(
            0,
            pen,
            window,
            0,
            0,
            1,
            1,
            0,
            class,
            0,
            &CreateWindowAux::new(),
        )?;
        Ok(Self {
            themes: cursor::Handle::new(connection, screen, resources)?.reply()?,
            cursors: FxHashMap::default(),
            pen,
            hold: Hold::Free,
            held_at: Point::default(),
            rule_names: Vec::new(),
        })
    }
}

fn button_event(number: u8, pressed: bool) -> Option<HostEvent> {
    let wheel = |axis, clicks: i32| {
        let frame = AxisFrame::new(now_ms()).source(AxisSource::Wheel);
        let frame = frame.value(axis, WHEEL_STEP * f64::from(clicks)).v120(axis, 120 * clicks);
        pressed.then_some(HostEvent::Axis(frame))
    };
    let code = match number {
        1 => button::LEFT,
        2 => button::MIDDLE,
        3 => button::RIGHT,
        4 => return wheel(Axis::Vertical, -1),
        5 => return wheel(Axis::Vertical, 1),
        6 => return wheel(Axis::Horizontal, -1),
        7 => return wheel(Axis::Horizontal, 1),
        // The side buttons follow the middle one in evdev.
        _ => button::MIDDLE + u32::from(number.checked_sub(7)?),
    };
    Some(HostEvent::Button { code, pressed })
}

fn relative_motion(event: &RawMotionEvent) -> HostEvent {
    // Only the axes that have moved are listed.
    let present = event.valuator_mask.first().copied().unwrap_or(0);
    let pair = |values: &[Fp3232]| {
        let mut values = values.iter();
        [0b01, 0b10].map(|axis| {
            let value = if present & axis != 0 { values.next() } else { None };
            value.map_or(0.0, |value| {
                f64::from(value.integral) + f64::from(value.frac) / 2f64.powi(32)
            })
        })
    };
    let [x, y] = pair(&event.axisvalues);
    HostEvent::PointerBy { delta: (x, y).into(), unaccelerated: pair(&event.axisvalues_raw).into() }
}

impl X11 {
    pub(super) fn input_event(&mut self, event: Event) -> Outcome {
        let at = |x: i16, y: i16| HostEvent::PointerAt((f64::from(x), f64::from(y)).into());
        let pressed = matches!(event, Event::XinputKeyPress(_) | Event::ButtonPress(_));
        match event {
            Event::XinputKeyPress(key) | Event::XinputKeyRelease(key) => {
                let (modifiers, layout) = (key.mods.locked, key.group.effective.into());
                let code = key.detail.saturating_sub(XKB_OFFSET);
                self.events.push(HostEvent::Locks { modifiers, layout });
                self.events.push(HostEvent::Key { code, pressed });
            }
            Event::FocusIn(_) => {
                self.update_keymap()?;
                self.grab(self.input.hold)?;
            }
            Event::FocusOut(_) => {
                self.events.push(HostEvent::KeyboardLeft);
                self.grab(Hold::Free)?;
            }
            Event::MotionNotify(motion) => self.events.push(at(motion.event_x, motion.event_y)),
            Event::EnterNotify(enter) => self.events.push(at(enter.event_x, enter.event_y)),
            // A drag goes on outside the window, and a window manager grabs for a moment at a click.
            Event::LeaveNotify(leave)
                if leave.detail != NotifyDetail::INFERIOR
                    && leave.mode != NotifyMode::GRAB
                    && u16::from(leave.state) & BUTTON_BITS == 0 =>
            {
                self.events.push(HostEvent::PointerLeft);
            }
            Event::ButtonPress(click) | Event::ButtonRelease(click) => {
                self.events.push(at(click.event_x, click.event_y));
                self.events.extend(button_event(click.detail, pressed));
            }
            Event::XinputRawMotion(motion) => self.events.push(relative_motion(&motion)),
            _ => {}
        }
        Ok(())
    }

    pub(super) fn update_keymap(&mut self) -> Outcome {
        let (property, kind) = (self.atoms._XKB_RULES_NAMES, AtomEnum::STRING);
        let names = self.connection.get_property(false, self.root, property, kind, 0, 1024)?;
        let names = names.reply()?.value;
        if names != self.input.rule_names {
            let mut parts = names.split(|byte| *byte == 0).map(String::from_utf8_lossy);
            let parts = std::array::from_fn(|_| parts.next().unwrap_or_default().into());
            self.events.push(HostEvent::Keymap(Keymap::Names(Box::new(parts))));
            self.input.rule_names = names;
        }
        Ok(())
    }

    pub(super) fn define_cursor(&mut self, icon: Option<CursorIcon>) -> Outcome {
        let cursor = match (self.input.cursors.get(&icon), icon) {
            (Some(known), _) => *known,
            (None, None) => self.blank_cursor()?,
            // With no such shape in the theme, the window takes the root's cursor.
            (None, Some(icon)) => std::iter::once(&icon.name())
                .chain(icon.alt_names())
                .filter_map(|name| self.input.themes.load_cursor(&self.connection, name).ok())
                .find(|cursor| *cursor != NONE)
                .unwrap_or(NONE),
        };
        self.input.cursors.insert(icon, cursor);
        let attributes = ChangeWindowAttributesAux::new().cursor(cursor);
        self.connection.change_window_attributes(self.window, &attributes)?;
        Ok(())
    }

    fn blank_cursor(&self) -> Outcome<Cursor> {
        let connection = &self.connection;
        let (mask, context) = (connection.generate_id()?, connection.generate_id()?);
        connection.create_pixmap(1, mask, self.window, 1, 1)?;
        connection.create_gc(context, mask, &CreateGCAux::new().foreground(0))?;
        let pixel = x11rb::protocol::xproto::Rectangle { x: 0, y: 0, width: 1, height: 1 };
        connection.poly_fill_rectangle(mask, context, &[pixel])?;
        let cursor = connection.generate_id()?;
        connection.create_cursor(cursor, mask, mask, 0, 0, 0, 0, 0, 0, 0, 0)?;
        connection.free_gc(context)?;
        connection.free_pixmap(mask)?;
        Ok(cursor)
    }

    pub(super) fn change_hold(&mut self, hold: Hold, at: Point<i32, Physical>) -> Outcome {
        let was_locked = std::mem::replace(&mut self.input.hold, hold) == Hold::Locked;
        self.input.held_at = at;
        self.grab(hold)?;
        if was_locked {
            self.connection.warp_pointer(
                NONE,
                self.window,
                0,
                0,
                0,
                0,
                at.x as i16,
                at.y as i16,
            )?;
        }
        Ok(())
    }

    fn grab(&self, hold: Hold) -> Outcome {
        let Self { connection, input: Input { pen, held_at, .. }, .. } = self;
        let Rectangle { loc, size } = match hold {
            Hold::Free => {
                connection.ungrab_pointer(CURRENT_TIME)?;
                connection.unmap_window(*pen)?;
                return select(connection, self.root, XIEventMask::default());
            }
            Hold::Locked => Rectangle::new(*held_at, (1, 1).into()),
            Hold::Confined(area) => area,
        };
        let (width, height) = (size.w.max(1) as u32, size.h.max(1) as u32);
        let place = ConfigureWindowAux::new().x(loc.x).y(loc.y).width(width).height(height);
        connection.configure_window(*pen, &place)?;
        connection.map_window(*pen)?;
        let (events, mode) = (pointer_events(), GrabMode::ASYNC);
        connection.grab_pointer(
            false,
            self.window,
            events,
            mode,
            mode,
            *pen,
            NONE,
            CURRENT_TIME,
        )?;
        select(connection, self.root, XIEventMask::RAW_MOTION)
    }
}
