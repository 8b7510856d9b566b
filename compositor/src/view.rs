//! How a buffer maps onto its surface: transform, scale, crop and stretch.

use smithay::utils::{Buffer, Logical, Point, Rectangle, Size, Transform};

/// Clamps a client's coordinate far outside any output, so that sums of them cannot overflow.
pub fn bounded(coordinate: i32) -> i32 {
    const LIMIT: i32 = 1 << 20;
    coordinate.clamp(-LIMIT, LIMIT)
}

pub fn bounded_point(x: i32, y: i32) -> Point<i32, Logical> {
    (bounded(x), bounded(y)).into()
}

pub fn bounded_rectangle<Kind>(x: i32, y: i32, w: i32, h: i32) -> Rectangle<i32, Kind> {
    let (right, bottom) = (x.saturating_add(w.max(0)), y.saturating_add(h.max(0)));
    Rectangle::from_extremities((bounded(x), bounded(y)), (bounded(right), bounded(bottom)))
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Mapping {
    pub transform: Transform,
    pub scale: i32,
    pub source: Option<Rectangle<f64, Logical>>,
    pub destination: Option<Size<i32, Logical>>,
}

impl Default for Mapping {
    fn default() -> Self {
        Self { transform: Transform::Normal, scale: 1, source: None, destination: None }
    }
}

impl Mapping {
    /// Whether the crop alone would give the surface a size that is not a whole number.
    pub fn has_fractional_size(&self) -> bool {
        self.destination.is_none()
            && self.source.is_some_and(|source| source.size.w.fract() + source.size.h.fract() > 0.0)
    }
}

/// A buffer's size, and its mapping.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct View {
    pub buffer: Size<i32, Buffer>,
    pub mapping: Mapping,
}

impl View {
    pub fn fits_scale(&self) -> bool {
        self.buffer.w % self.mapping.scale == 0 && self.buffer.h % self.mapping.scale == 0
    }

    /// The whole buffer, after transform and scale.
    pub fn uncropped(&self) -> Size<f64, Logical> {
        self.buffer.to_f64().to_logical(f64::from(self.mapping.scale), self.mapping.transform)
    }

    pub fn source_is_inside(&self) -> bool {
        let whole = self.uncropped();
        self.mapping.source.is_none_or(|Rectangle { loc, size }| {
            loc.x + size.w <= whole.w && loc.y + size.h <= whole.h
        })
    }

    /// The surface's size.
    pub fn size(&self) -> Size<i32, Logical> {
        let size = self.mapping.destination.unwrap_or_else(|| {
            self.mapping
                .source
                .map_or_else(|| self.uncropped(), |source| source.size)
                .to_i32_floor()
        });
        (bounded(size.w).max(1), bounded(size.h).max(1)).into()
    }

    /// The crop, cut down to the buffer if a tolerated error let it overhang.
    fn source(&self) -> Rectangle<f64, Logical> {
        let whole = Rectangle::from_size(self.uncropped());
        self.mapping.source.and_then(|source| source.intersection(whole)).unwrap_or(whole)
    }

    /// The part of the buffer that is shown.
    pub fn buffer_source(&self) -> Rectangle<f64, Buffer> {
        self.uncropped_to_buffer(self.source())
    }

    fn uncropped_to_buffer(&self, area: Rectangle<f64, Logical>) -> Rectangle<f64, Buffer> {
        let area = self.mirrored(area).upscale(f64::from(self.mapping.scale));
        self.transposed(area)
    }

    /// A transform is a mirroring within the uncropped surface, and then a transposition. Smithay's
    /// own helpers turn a rectangle the opposite way to how its renderers turn the picture.
    fn mirrored(&self, mut area: Rectangle<f64, Logical>) -> Rectangle<f64, Logical> {
        use Transform::{Flipped, Flipped180, Flipped270};
        let (whole, transform) = (self.uncropped(), self.mapping.transform);
        if matches!(transform, Transform::_90 | Transform::_180 | Flipped | Flipped270) {
            area.loc.x = whole.w - area.loc.x - area.size.w;
        }
        if matches!(transform, Transform::_180 | Transform::_270 | Flipped180 | Flipped270) {
            area.loc.y = whole.h - area.loc.y - area.size.h;
        }
        area
    }

    fn transposed<From, To>(&self, area: Rectangle<f64, From>) -> Rectangle<f64, To> {
        use Transform::{Flipped90, Flipped270};
        let Rectangle { loc, size } = area;
        match self.mapping.transform {
            Transform::_90 | Transform::_270 | Flipped90 | Flipped270 => {
                Rectangle::new((loc.y, loc.x).into(), (size.h, size.w).into())
            }
            _ => Rectangle::new((loc.x, loc.y).into(), (size.w, size.h).into()),
        }
    }

    fn surface_to_buffer(&self, area: Rectangle<i32, Logical>) -> Option<Rectangle<i32, Buffer>> {
        let source = self.source();
        let area = area.intersection(Rectangle::from_size(self.size()))?;
        let mut area = area.to_f64().upscale(source.size / self.size().to_f64());
        area.loc += source.loc;
        Some(self.uncropped_to_buffer(area).to_i32_up())
    }

    /// Where a part of the buffer lands on the surface.
    pub fn buffer_to_surface(
        &self,
        area: Rectangle<i32, Buffer>,
    ) -> Option<Rectangle<f64, Logical>> {
        let source = self.source();
        let area = self.transposed(area.to_f64().downscale(f64::from(self.mapping.scale)));
        let mut area = self.mirrored(area).intersection(source)?;
        area.loc -= source.loc;
        Some(area.upscale(self.size().to_f64() / source.size))
    }
}

/// The bounds of what a commit damaged, in each of the two coordinate systems.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Damage {
    surface: Option<Rectangle<i32, Logical>>,
    buffer: Option<Rectangle<i32, Buffer>>,
}

impl Damage {
    pub fn add_surface(&mut self, area: Rectangle<i32, Logical>) {
        self.surface = Some(self.surface.map_or(area, |known| known.merge(area)));
    }

    pub fn add_buffer(&mut self, area: Rectangle<i32, Buffer>) {
        self.buffer = Some(self.buffer.map_or(area, |known| known.merge(area)));
    }

    pub fn in_buffer(self, view: &View) -> impl Iterator<Item = Rectangle<i32, Buffer>> + use<> {
        let whole = Rectangle::from_size(view.buffer);
        let areas = [self.surface.and_then(|area| view.surface_to_buffer(area)), self.buffer];
        areas.into_iter().flatten().filter_map(move |area| area.intersection(whole))
    }
}
