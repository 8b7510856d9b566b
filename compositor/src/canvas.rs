//! An output in memory, composited with pixman.

use std::error::Error;

use smithay::backend::allocator::Fourcc;
use smithay::backend::renderer::damage::OutputDamageTracker;
use smithay::backend::renderer::pixman::PixmanRenderer;
use smithay::backend::renderer::{Bind, ExportMem, Offscreen};
use smithay::output::Output;
use smithay::reexports::pixman::Image;
use smithay::utils::{Buffer, Physical, Rectangle, Size};

use crate::render::{self, BACKGROUND, Layer};
use wsitrace_tap::host::Picture;

/// The output's pixels. They are allocated by the first frame.
#[derive(Default)]
pub(crate) struct Canvas(Option<Box<Pixels>>);

struct Pixels {
    renderer: PixmanRenderer,
    image: Image<'static, 'static>,
    size: Size<i32, Buffer>,
    scale: f64,
    tracker: OutputDamageTracker,
}

impl Canvas {
    fn pixels(&mut self, output: &Output) -> Result<&mut Pixels, Box<dyn Error>> {
        let mode = output.current_mode().ok_or("the output has no mode")?;
        let (size, scale) =
            (Size::from((mode.size.w, mode.size.h)), output.current_scale().fractional_scale());
        let pixels = match self.0.take().filter(|pixels| pixels.size == size) {
            Some(pixels) => pixels,
            None => {
                let mut renderer = PixmanRenderer::new()?;
                let image = renderer.create_buffer(Fourcc::Xrgb8888, size)?;
                let tracker = OutputDamageTracker::from_output(output);
                Box::new(Pixels { renderer, image, size, scale, tracker })
            }
        };
        Ok(self.0.insert(pixels))
    }

    /// Redraws what has changed since the last call, and gives the bounds of that.
    pub fn draw(
        &mut self,
        output: &Output,
        layers: &[Layer],
    ) -> Result<Option<Rectangle<i32, Physical>>, String> {
        let mut draw = || -> Result<_, Box<dyn Error>> {
            let Pixels { renderer, image, tracker, scale, .. } = self.pixels(output)?;
            let now = output.current_scale().fractional_scale();
            let age = usize::from(std::mem::replace(scale, now) == now);
            let elements = render::elements(renderer, layers);
            let mut target = renderer.bind(image)?;
            let drawn = tracker.render_output(renderer, &mut target, age, &elements, BACKGROUND)?;
            Ok(drawn.damage.and_then(|areas| areas.iter().copied().reduce(Rectangle::merge)))
        };
        draw().map_err(|error| error.to_string())
    }

    /// Hands `take` the ARGB8888 pixels of `area`, top row first, with no gap between rows.
    #[cfg(feature = "nested")]
    pub fn read(
        &mut self,
        output: &Output,
        area: Rectangle<i32, Physical>,
        take: &mut dyn FnMut(&[u8]),
    ) -> Result<(), String> {
        let mut read = || -> Result<(), Box<dyn Error>> {
            let Pixels { renderer, image, .. } = self.pixels(output)?;
            let target = renderer.bind(image)?;
            let Rectangle { loc, size } = area;
            let area = Rectangle::new((loc.x, loc.y).into(), (size.w, size.h).into());
            let copy = renderer.copy_framebuffer(&target, area, Fourcc::Argb8888)?;
            take(renderer.map_texture(&copy)?);
            Ok(())
        };
        read().map_err(|error| error.to_string())
    }

    pub fn picture(&mut self, output: &Output) -> Result<Picture, String> {
        let mut read = || -> Result<Picture, Box<dyn Error>> {
            let Pixels { renderer, image, size, .. } = self.pixels(output)?;
            let target = renderer.bind(image)?;
            let copy = renderer.copy_framebuffer(
                &target,
                Rectangle::from_size(*size),
                Fourcc::Abgr8888,
            )?;
            let rgba = renderer.map_texture(&copy)?.to_vec();
            Ok(Picture { width: size.w as u32, height: size.h as u32, rgba })
        };
        read().map_err(|error| error.to_string())
    }
}
