//! How a buffer maps onto its surface: transform, scale, crop and stretch.

/// Wide enough that no sum of a client's numbers overflows.
pub type Size = [i64; 2];

/// A value, and the `seq` of the message that set it, or 0 for a default.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Set<T> {
    pub value: T,
    pub seq: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Rectangle {
    pub at: [i64; 2],
    pub size: Size,
}

impl Rectangle {
    pub fn end(self) -> [i64; 2] {
        [0, 1].map(|axis| self.at[axis] + self.size[axis])
    }

    pub fn union(self, other: Self) -> Self {
        self.combine(other, i64::min, i64::max)
    }

    pub fn intersection(self, other: Self) -> Option<Self> {
        Some(self.combine(other, i64::max, i64::min))
            .filter(|it| it.size.iter().all(|&side| side > 0))
    }

    fn combine(self, other: Self, start: fn(i64, i64) -> i64, end: fn(i64, i64) -> i64) -> Self {
        let at = [0, 1].map(|axis| start(self.at[axis], other.at[axis]));
        Self { at, size: [0, 1].map(|axis| end(self.end()[axis], other.end()[axis]) - at[axis]) }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Mapping {
    /// From 1.
    pub scale: Set<i32>,
    /// A `wl_output.transform`.
    pub transform: Set<i32>,
    /// In 256ths.
    pub source: Set<Option<Rectangle>>,
    pub destination: Set<Option<Size>>,
}

impl Default for Mapping {
    fn default() -> Self {
        let (transform, source, destination) = Default::default();
        Self { scale: Set { value: 1, seq: 0 }, transform, source, destination }
    }
}

impl Mapping {
    /// A buffer's size after the transform.
    pub fn upright(&self, [width, height]: Size) -> Size {
        if self.transform.value % 2 == 1 { [height, width] } else { [width, height] }
    }

    /// The size of a surface that shows a buffer of this size.
    pub fn surface_size(&self, buffer: Size) -> Size {
        let cropped = self.source.value.map(|source| source.size.map(|side| side / 256));
        let whole = || self.upright(buffer).map(|side| side / i64::from(self.scale.value));
        self.destination.value.or(cropped).unwrap_or_else(whole)
    }
}
