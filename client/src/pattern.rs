//! What a frame looks like.
//!
//! Four quadrants (red, green, blue, white) show orientation and scaling, and a band across the
//! middle spells the frame's number in binary. Every channel is off or full, so the picture is the
//! same in linear and sRGB formats.

use crate::Extent;

pub type Colour = [u8; 3];

const QUADRANTS: [Colour; 4] = [[255, 0, 0], [0, 255, 0], [0, 0, 255], [255, 255, 255]];
pub const ONE: Colour = [255, 255, 0];
pub const ZERO: Colour = [255, 0, 255];
/// The cells in the band, most significant first.
pub const BITS: u32 = 16;

/// A rectangle of one colour.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Patch {
    pub origin: [u32; 2],
    pub size: Extent,
    pub colour: Colour,
}

/// One frame at one size.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Pattern {
    pub frame: u32,
    pub extent: Extent,
}

impl Pattern {
    /// The non-empty rectangles to paint, bottom one first. Together they cover the image.
    pub fn patches(self) -> impl Iterator<Item = Patch> {
        let quadrants = (0..4).map(move |index| {
            let (column, row) = (index % 2, index / 2);
            self.patch([column, row], [2, 2], QUADRANTS[index as usize])
        });
        let cells = (0..BITS).map(move |cell| {
            let set = self.frame >> (BITS - 1 - cell) & 1 == 1;
            self.patch([cell, 1], [BITS, 3], if set { ONE } else { ZERO })
        });
        quadrants.chain(cells).filter(|patch| !patch.size.contains(&0))
    }

    /// Every pixel, top row first.
    pub fn pixels(self) -> Vec<Colour> {
        let [width, height] = self.extent.map(|side| side as usize);
        let mut pixels = vec![Colour::default(); width * height];
        for Patch { origin: [x, y], size, colour } in self.patches() {
            for row in y..y + size[1] {
                pixels[row as usize * width + x as usize..][..size[0] as usize].fill(colour);
            }
        }
        pixels
    }

    /// One cell of a grid laid over the image.
    fn patch(self, cell: [u32; 2], grid: [u32; 2], colour: Colour) -> Patch {
        let edge = |axis: usize, line: u32| {
            (u64::from(self.extent[axis]) * u64::from(line) / u64::from(grid[axis])) as u32
        };
        let origin = [0, 1].map(|axis| edge(axis, cell[axis]));
        let size = [0, 1].map(|axis| edge(axis, cell[axis] + 1) - origin[axis]);
        Patch { origin, size, colour }
    }
}
