//! Finds a frame in a screenshot, and compares it with what was drawn.

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use anyhow::{Context, Result};

use crate::Extent;
use crate::pattern::{BITS, Colour, ONE, Pattern, ZERO};

/// Between the desktop's background and the pattern's darkest blend.
const BRIGHT: u8 = 110;
/// What rounding in a format conversion or a filter may change a channel by.
const TOLERANCE: u8 = 8;

pub struct Picture {
    pub size: Extent,
    pixels: Vec<Colour>,
}

impl Picture {
    pub fn load(path: &Path) -> Result<Self> {
        let mut reader = png::Decoder::new(BufReader::new(File::open(path)?)).read_info()?;
        let mut bytes = vec![0; reader.output_buffer_size().context("the picture is too large")?];
        let info = reader.next_frame(&mut bytes)?;
        let pixels = bytes.chunks_exact(info.color_type.samples());
        let pixels = pixels.map(|pixel| pixel.first_chunk().copied()).collect::<Option<_>>();
        Ok(Self { size: [info.width, info.height], pixels: pixels.context("it has no colour")? })
    }

    fn at(&self, [x, y]: [u32; 2]) -> Colour {
        self.pixels[y as usize * self.size[0] as usize + x as usize]
    }

    /// The part that a window covers.
    pub fn window(&self) -> Self {
        let (mut start, mut end) = (self.size, [0, 0]);
        for (y, row) in (0..).zip(self.pixels.chunks(self.size[0].max(1) as usize)) {
            let bright =
                |&[red, green, blue]: &Colour| red > BRIGHT || green > BRIGHT || blue > BRIGHT;
            let Some(first) = row.iter().position(bright) else { continue };
            let last = row.iter().rposition(bright).unwrap_or(first);
            start = [start[0].min(first as u32), start[1].min(y)];
            end = [end[0].max(last as u32 + 1), y + 1];
        }
        let size = [0, 1].map(|axis| end[axis].saturating_sub(start[axis]));
        let pixels = points(size).map(|[x, y]| self.at([start[0] + x, start[1] + y])).collect();
        Self { size, pixels }
    }

    /// The number in the band, if it is wide enough and every cell is a one or a zero.
    pub fn frame(&self) -> Option<u32> {
        let [width, height] = self.size;
        if width < 2 * BITS || height < 3 {
            return None;
        }
        (0..BITS).try_fold(0, |number, cell| {
            let colour = self.at([(2 * cell + 1) * width / (2 * BITS), height / 2]);
            let bit = [ZERO, ONE].iter().position(|&digit| alike(colour, digit))?;
            Some(number << 1 | bit as u32)
        })
    }

    /// How many pixels were compared with `pattern` stretched to this size, and how many differ.
    /// Filters vary, so a stretched picture is not compared where two colours meet, or at its rim.
    pub fn compare(&self, pattern: Pattern) -> (u32, u32) {
        let drawn = Self { size: pattern.extent, pixels: pattern.pixels() };
        let expected = |point: [u32; 2]| {
            if self.size == drawn.size {
                return Some(drawn.at(point));
            }
            let [across, down] = [0, 1].map(|axis| {
                let (from, to) = (drawn.size[axis], self.size[axis]);
                let first = (point[axis] * from / to).checked_sub(1)?;
                let last = ((point[axis] + 1) * from).div_ceil(to);
                (last < from).then_some(first..=last)
            });
            let (across, down) = (across?, down?);
            let mut sources = down.flat_map(|y| across.clone().map(move |x| [x, y]));
            let colour = drawn.at(sources.next()?);
            sources.all(|source| drawn.at(source) == colour).then_some(colour)
        };
        let matches = points(self.size).filter_map(|at| Some(alike(self.at(at), expected(at)?)));
        matches.fold((0, 0), |(compared, wrong), same| (compared + 1, wrong + u32::from(!same)))
    }
}

fn points([width, height]: Extent) -> impl Iterator<Item = [u32; 2]> {
    (0..height).flat_map(move |y| (0..width).map(move |x| [x, y]))
}

fn alike(one: Colour, other: Colour) -> bool {
    (0..3).all(|channel| one[channel].abs_diff(other[channel]) <= TOLERANCE)
}

#[cfg(test)]
mod tests {
    use super::*;

    const DRAWN: Pattern = Pattern { frame: 41, extent: [96, 72] };

    /// The window that is found after `source` has picked each of its pixels from `DRAWN`.
    fn shown(size: Extent, source: impl Fn([u32; 2]) -> [u32; 2]) -> Picture {
        let drawn = Picture { size: DRAWN.extent, pixels: DRAWN.pixels() };
        let pixel = |[x, y]: [u32; 2]| match [x.wrapping_sub(7), y.wrapping_sub(5)] {
            [x, y] if x < size[0] && y < size[1] => drawn.at(source([x, y])),
            _ => [40, 40, 60],
        };
        Picture { size: [320, 240], pixels: points([320, 240]).map(pixel).collect() }.window()
    }

    #[test]
    fn a_true_copy_matches_in_every_pixel() {
        let window = shown([96, 72], |point| point);
        assert_eq!((window.size, window.frame()), ([96, 72], Some(41)));
        assert_eq!(window.compare(DRAWN), (96 * 72, 0));
    }

    #[test]
    fn a_stretched_copy_matches_in_most() {
        let window = shown([192, 36], |[x, y]| [x / 2, y * 2]);
        let (compared, wrong) = window.compare(DRAWN);
        assert_eq!((window.frame(), wrong), (Some(41), 0));
        assert!(compared > 192 * 36 / 2, "{compared}");
    }

    #[test]
    fn another_frame_a_flip_and_a_crop_do_not_match() {
        assert_eq!(
            shown([96, 72], |point| point).compare(Pattern { frame: 40, ..DRAWN }).1,
            6 * 24
        );
        assert!(shown([96, 72], |[x, y]| [x, 71 - y]).compare(DRAWN).1 > 0);
        assert!(shown([64, 48], |point| point).compare(DRAWN).1 > 0);
    }

    #[test]
    fn an_empty_desktop_has_no_window() {
        let window = shown([0, 0], |point| point);
        assert_eq!((window.size, window.frame(), window.compare(DRAWN)), ([0, 0], None, (0, 0)));
    }
}
