//! A window on an X11 host.

mod input;
mod pixmap;
mod settings;

use std::error::Error;
use std::os::fd::{AsFd, BorrowedFd};

use smithay::input::pointer::CursorIcon;
use smithay::utils::{Physical, Point, Size};
use x11rb::connection::Connection;
use x11rb::protocol::Event;
use x11rb::protocol::present::{self, ConnectionExt as _};
use x11rb::protocol::xproto::{
    AtomEnum, ColormapAlloc, ConnectionExt as _, CreateWindowAux, EventMask, Gravity, ImageOrder,
    PropMode, Screen, Setup, VisualClass, Visualid, Window, WindowClass,
};
use x11rb::resource_manager;
use x11rb::rust_connection::RustConnection;
use x11rb::wrapper::ConnectionExt as _;

use super::host::{HostWindow, Image, TITLE};
use crate::backend::Event as HostEvent;
use crate::backend::Hold;
use crate::output::MAX_SIDE;

const DEPTH: u8 = 24;

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

x11rb::atom_manager! {
    Atoms: AtomsCookie { WM_PROTOCOLS, WM_DELETE_WINDOW, _XKB_RULES_NAMES, }
}

struct X11 {
    connection: RustConnection,
    root: Window,
    window: Window,
    atoms: Atoms,
    size: Size<i32, Physical>,
    scale: f64,
    pixmap: pixmap::BackPixmap,
    input: input::Input,
    events: Vec<HostEvent>,
}

pub fn open(name: String, size: Size<i32, Physical>) -> Result<Box<dyn HostWindow>, String> {
    Ok(Box::new(X11::open(&name, size).map_err(|error| error.to_string())?))
}

/// A visual whose pixels are XRGB8888.
fn visual(setup: &Setup, screen: &Screen) -> Option<Visualid> {
    setup
        .pixmap_formats
        .iter()
        .find(|format| (format.depth, format.bits_per_pixel) == (DEPTH, 32))?;
    let depths = screen.allowed_depths.iter().filter(|depth| depth.depth == DEPTH);
    let visual = depths
        .flat_map(|depth| &depth.visuals)
        .find(|visual| visual.class == VisualClass::TRUE_COLOR && visual.red_mask == 0xff_0000)?;
    (setup.image_byte_order == ImageOrder::LSB_FIRST).then_some(visual.visual_id)
}

fn bounded_size(width: f64, height: f64) -> Size<i32, Physical> {
    let side = |side: f64| side.round().clamp(1.0, MAX_SIDE.into()) as i32;
    (side(width), side(height)).into()
}

impl X11 {
    fn open(name: &str, size: Size<i32, Physical>) -> Outcome<Self> {
        let (connection, screen_number) = RustConnection::connect(Some(name))?;
        let screen = &connection.setup().roots[screen_number];
        let visual = visual(connection.setup(), screen).ok_or("it has no 24-bit colour")?;
        connection.present_query_version(1, 0).map_err(|_| "it lacks the Present extension")?;
        let resources =
            resource_manager::new_from_resource_manager(&connection)?.unwrap_or_default();
        let (root, scale) = (screen.root, settings::scale(&resources));
        let size = bounded_size(f64::from(size.w) * scale, f64::from(size.h) * scale);

        let (window, colormap) = (connection.generate_id()?, connection.generate_id()?);
        connection.create_colormap(ColormapAlloc::NONE, colormap, root, visual)?;
        let mask = EventMask::EXPOSURE | EventMask::STRUCTURE_NOTIFY | EventMask::FOCUS_CHANGE;
        let attributes = CreateWindowAux::new()
            .colormap(colormap)
            .background_pixel(0)
            .border_pixel(0)
            .bit_gravity(Gravity::NORTH_WEST)
            .event_mask(mask | input::pointer_events());
        let (width, height, class) = (size.w as u16, size.h as u16, WindowClass::INPUT_OUTPUT);
        connection
            .create_window(DEPTH, window, root, 0, 0, width, height, 0, class, visual, &attributes)?
            .check()?;
        let atoms = Atoms::new(&connection)?.reply()?;
        let class = format!("{TITLE}\0{TITLE}\0");
        for (property, text) in [(AtomEnum::WM_NAME, TITLE), (AtomEnum::WM_CLASS, &class)] {
            let text = text.as_bytes();
            connection.change_property8(
                PropMode::REPLACE,
                window,
                property,
                AtomEnum::STRING,
                text,
            )?;
        }
        let (property, protocols) = (atoms.WM_PROTOCOLS, [atoms.WM_DELETE_WINDOW]);
        connection.change_property32(
            PropMode::REPLACE,
            window,
            property,
            AtomEnum::ATOM,
            &protocols,
        )?;
        let completions = present::EventMask::COMPLETE_NOTIFY;
        connection.present_select_input(connection.generate_id()?, window, completions)?;

        let mut events = vec![HostEvent::Resized(size), HostEvent::Rescaled(scale)];
        events.extend(settings::refresh_hz(&connection, root).map(HostEvent::RefreshRate));
        let pixmap = pixmap::BackPixmap::new(&connection, window)?;
        let input = input::Input::new(&connection, screen_number, window, &resources)?;
        connection.map_window(window)?;
        let mut host = Self { connection, root, window, atoms, size, scale, pixmap, input, events };
        host.update_keymap()?;
        Ok(host)
    }

    fn take_events(&mut self) -> Outcome {
        loop {
            // Flushing may read events too, so it comes first.
            self.connection.flush()?;
            let Some(event) = self.connection.poll_for_event()? else { return Ok(()) };
            match event {
                Event::PresentCompleteNotify(_) => self.events.push(HostEvent::WantsFrame),
                Event::Expose(expose) if expose.count == 0 => self.reshape(self.size),
                Event::ConfigureNotify(now) => {
                    let size = bounded_size(now.width.into(), now.height.into());
                    if size != self.size {
                        self.reshape(size);
                    }
                }
                Event::ClientMessage(message)
                    if message.type_ == self.atoms.WM_PROTOCOLS
                        && message.data.as_data32()[0] == self.atoms.WM_DELETE_WINDOW =>
                {
                    self.events.push(HostEvent::Close);
                }
                Event::DestroyNotify(_) => return Err("the window was destroyed".into()),
                Event::Error(error) => {
                    let request = error.request_name.unwrap_or("a request");
                    return Err(format!("it answered {request} with {:?}", error.error_kind).into());
                }
                event => self.input_event(event)?,
            }
        }
    }

    fn reshape(&mut self, size: Size<i32, Physical>) {
        self.size = size;
        self.events.extend([HostEvent::Resized(size), HostEvent::Rescaled(self.scale)]);
    }
}

impl HostWindow for X11 {
    fn socket(&self) -> BorrowedFd<'_> {
        self.connection.stream().as_fd()
    }

    fn main_device(&self) -> Option<u64> {
        settings::main_device(&self.connection, self.root)
    }

    fn exchange(&mut self) -> Result<Vec<HostEvent>, String> {
        self.take_events().map_err(|error| error.to_string())?;
        Ok(std::mem::take(&mut self.events))
    }

    fn show(&mut self, image: Image<'_>) -> Result<(), String> {
        self.pixmap.show(&self.connection, self.window, image).map_err(|error| error.to_string())
    }

    fn set_cursor(&mut self, cursor: Option<CursorIcon>) {
        let _ = self.define_cursor(cursor);
    }

    fn hold_pointer(&mut self, hold: Hold, at: Point<f64, Physical>) {
        let _ = self.change_hold(hold, at.to_i32_round());
    }
}
