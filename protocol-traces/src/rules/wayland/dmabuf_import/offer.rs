//! What a compositor has said that it can import.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Display, Formatter};

use crate::value_names::drm_format;

/// How many pairs of a format and a modifier are kept. Real lists have about a thousand.
const MAX_PAIRS: usize = 1 << 16;
/// How many formats or modifiers a finding lists.
const MAX_LISTED: usize = 6;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Format(pub u32);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Modifier(pub u64);

/// A `dev_t`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Device(pub u64);

#[derive(Default)]
pub struct Offer {
    /// No modifiers for a format that came without.
    formats: BTreeMap<Format, BTreeSet<Modifier>>,
    pairs: usize,
    /// Some of it is not in the trace, as a format table is not in a log.
    pub is_partial: bool,
    pub devices: BTreeSet<Device>,
    /// The `seq` of the last announcement.
    pub seq: u64,
}

impl Offer {
    pub fn add(&mut self, seq: u64, format: Format, modifier: Option<Modifier>) {
        self.is_partial |= self.pairs == MAX_PAIRS;
        if self.pairs < MAX_PAIRS {
            let is_new = !self.formats.contains_key(&format);
            let modifiers = self.formats.entry(format).or_default();
            self.pairs += usize::from(modifier.is_some_and(|it| modifiers.insert(it)) || is_new);
            self.seq = seq;
        }
    }

    pub fn is_known(&self) -> bool {
        !self.is_partial && !self.formats.is_empty()
    }

    /// How a buffer differs from the offer, as the end of a sentence.
    pub fn difference(&self, format: Format, modifier: Modifier) -> Option<String> {
        if !self.is_known() {
            return None;
        }
        let Some(offered) = self.formats.get(&format) else {
            return Some(format!(
                "that format was not offered, only {}",
                listed(self.formats.keys())
            ));
        };
        if offered.is_empty() || offered.contains(&modifier) {
            return None;
        }
        let vendors =
            BTreeSet::from_iter(self.formats.values().flatten().filter_map(|it| it.vendor()));
        let device = match (modifier.vendor(), vendors.first()) {
            (Some(own), Some(other)) if !vendors.contains(&own) => {
                format!(
                    "; the buffer is from another device ({own}) than the compositor's ({other})"
                )
            }
            _ => String::new(),
        };
        Some(format!(
            "that modifier was not offered for the format, only {}{device}",
            listed(offered.iter())
        ))
    }
}

pub fn listed<T: Display>(items: impl ExactSizeIterator<Item = T>) -> String {
    let more = items.len().saturating_sub(MAX_LISTED);
    let first = Vec::from_iter(items.take(MAX_LISTED).map(|item| item.to_string())).join(", ");
    if more > 0 { format!("{first} and {more} more") } else { first }
}

impl Format {
    /// How many planes it has before a modifier adds any, for the common formats.
    pub fn planes(self) -> Option<usize> {
        match &self.0.to_le_bytes() {
            b"NV12" | b"NV21" | b"NV16" | b"NV61" | b"NV24" | b"P010" | b"P012" | b"P016" => {
                Some(2)
            }
            b"YU12" | b"YV12" | b"YU16" | b"YV16" | b"YU24" | b"YV24" => Some(3),
            _ => self.bytes_per_pixel().map(|_| 1),
        }
    }

    pub fn bytes_per_pixel(self) -> Option<u32> {
        match self.0.to_le_bytes() {
            [b'A' | b'X', b'R' | b'B', b'2', b'4'] | [b'A' | b'X', b'R' | b'B', b'3', b'0'] => {
                Some(4)
            }
            [b'A' | b'X', b'R' | b'B', b'4', b'H' | b'8'] => Some(8),
            [b'R', b'G', b'1', b'6'] => Some(2),
            _ => None,
        }
    }
}

impl Modifier {
    pub const LINEAR: Self = Self(0);
    /// The layout is whatever the kernel's driver has noted for the buffer.
    pub const IMPLICIT: Self = Self(0x00ff_ffff_ffff_ffff);

    pub fn from_halves(high: u32, low: u32) -> Self {
        Self(u64::from(high) << 32 | u64::from(low))
    }

    /// The top byte is the vendor's code in `drm_fourcc.h`.
    fn vendor(self) -> Option<&'static str> {
        let vendors = [
            "Intel",
            "AMD",
            "NVIDIA",
            "Samsung",
            "Qualcomm",
            "Vivante",
            "Broadcom",
            "Arm",
            "Allwinner",
            "Amlogic",
        ];
        vendors.get(usize::from(self.0.to_be_bytes()[0]).checked_sub(1)?).copied()
    }
}

impl Display for Format {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&drm_format(self.0).unwrap_or_else(|| format!("{:#010x}", self.0)))
    }
}

impl Display for Modifier {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match *self {
            Self::LINEAR => f.write_str("linear"),
            Self::IMPLICIT => f.write_str("implicit"),
            Self(value) => write!(f, "{value:#018x}"),
        }
    }
}

/// As `major:minor`, in glibc's encoding.
impl Display for Device {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let major = self.0 >> 8 & 0xfff | self.0 >> 32 & 0xffff_f000;
        write!(f, "{major}:{}", self.0 & 0xff | self.0 >> 12 & 0xffff_ff00)
    }
}
