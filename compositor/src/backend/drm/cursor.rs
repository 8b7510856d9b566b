//! Pictures for the cursors that clients ask for by name.

use std::collections::HashMap;
use std::rc::Rc;
use std::{env, fs, iter};

use smithay::input::pointer::CursorIcon;
use smithay::utils::{Physical, Point};
use xcursor::CursorTheme;

use super::pipeline::Sprite;
use wsitrace_tap::host::Picture;

const SIZE: u32 = 24;

/// Each cursor's picture and hotspot.
#[derive(Default)]
pub(super) struct Cursors(HashMap<CursorIcon, (Rc<Picture>, Point<f64, Physical>)>);

impl Cursors {
    pub fn sprite(&mut self, icon: CursorIcon, at: Point<f64, Physical>, scale: f64) -> Sprite {
        let (picture, hotspot) = self.0.entry(icon).or_insert_with(|| {
            let (picture, hotspot) =
                from_theme(icon).unwrap_or_else(|| (arrow(), Point::default()));
            (picture.into(), hotspot)
        });
        Sprite { picture: picture.clone(), at: at - hotspot.upscale(scale) }
    }
}

fn from_theme(icon: CursorIcon) -> Option<(Picture, Point<f64, Physical>)> {
    let theme = CursorTheme::load(&env::var("XCURSOR_THEME").unwrap_or_else(|_| "default".into()));
    let mut names = iter::once(icon.name()).chain(icon.alt_names().iter().copied());
    let file = fs::read(names.find_map(|name| theme.load_icon(name))?).ok()?;
    let images = xcursor::parser::parse_xcursor(&file)?;
    let image = images.into_iter().min_by_key(|image| image.size.abs_diff(SIZE))?;
    // Despite its name, the field has the file's bytes: blue, green, red, alpha.
    let mut rgba = image.pixels_rgba;
    rgba.chunks_exact_mut(4).for_each(|pixel| pixel.swap(0, 2));
    let hotspot = (f64::from(image.xhot), f64::from(image.yhot)).into();
    Some((Picture { width: image.width, height: image.height, rgba }, hotspot))
}

/// A white wedge with a black edge, for machines that have no cursor theme.
fn arrow() -> Picture {
    let pixel = |x: u32, y: u32| {
        // The distance inside the left, the upper and the lower edge.
        let inside =
            [Some(x), y.checked_sub(x), (2 * (SIZE - 4)).checked_sub(2 * y + x).map(|it| it / 2)];
        match inside.into_iter().min().flatten() {
            None => [0, 0, 0, 0],
            Some(0) => [0, 0, 0, 255],
            Some(_) => [255; 4],
        }
    };
    let rgba = (0..SIZE * SIZE).flat_map(|index| pixel(index % SIZE, index / SIZE)).collect();
    Picture { width: SIZE, height: SIZE, rgba }
}
