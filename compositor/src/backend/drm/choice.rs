//! Chooses a connector, a mode and a CRTC.

use smithay::backend::drm::DrmDeviceFd;
use smithay::output::Mode;
use smithay::reexports::drm::control::{
    self, Device, ModeFlags, ModeTypeFlags, connector, crtc, property,
};

use crate::DesktopConfig;

/// How far a mode's rate may be from the one asked for, so that 60 finds 59.94.
const TOLERANCE_HZ: f64 = 0.5;

/// What the user asked for.
pub(super) struct Preference {
    connector: Option<String>,
    size: Option<[u32; 2]>,
    refresh_hz: Option<f64>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Choice {
    pub connector: connector::Handle,
    pub crtc: crtc::Handle,
    pub mode: control::Mode,
}

impl Preference {
    pub fn new(config: &DesktopConfig) -> Self {
        let (size, refresh_hz) = (config.size, config.refresh_hz);
        Self { connector: config.connector.clone(), size, refresh_hz }
    }

    /// Stays on the `current` connector while that has a display.
    pub fn choose(&self, card: &DrmDeviceFd, current: Option<Choice>) -> Result<Choice, String> {
        let resources = card.resource_handles().map_err(|_| "it cannot drive a display")?;
        let probe = |&handle| card.get_connector(handle, true).ok();
        let all: Vec<_> = resources.connectors().iter().filter_map(probe).collect();
        let usable = all.iter().filter(|info| {
            let wanted = match &self.connector {
                Some(name) => name.eq_ignore_ascii_case(&info.to_string()),
                // A headset is no place for a desktop.
                None => !is_set(card, info.handle(), "non-desktop"),
            };
            wanted && info.state() != connector::State::Disconnected && !info.modes().is_empty()
        });
        // A connector that cannot tell whether it has a display is the last resort.
        let best = usable.min_by_key(|info| {
            let is_current = current.is_some_and(|current| current.connector == info.handle());
            (info.state() != connector::State::Connected, !is_current)
        });
        let info = best.ok_or_else(|| self.no_display(&all))?;
        let whole = |mode: &&control::Mode| !mode.flags().contains(ModeFlags::INTERLACE);
        let mut modes: Vec<_> = info.modes().iter().filter(whole).copied().collect();
        modes.sort_by_key(|mode| !mode.mode_type().contains(ModeTypeFlags::PREFERRED));
        let offered: Vec<Mode> = modes.iter().map(|&mode| mode.into()).collect();
        let mode = modes[self.pick(&offered).map_err(|why| format!("{info} {why}"))?];
        let encoders = info.encoders().iter().filter_map(|&handle| card.get_encoder(handle).ok());
        let crtc = encoders.flat_map(|it| resources.filter_crtcs(it.possible_crtcs())).next();
        let crtc = crtc.ok_or_else(|| format!("nothing can drive {info}"))?;
        Ok(Choice { connector: info.handle(), crtc, mode })
    }

    fn no_display(&self, all: &[connector::Info]) -> String {
        let describe = |info: &connector::Info| match info.state() {
            connector::State::Connected => format!("{info} (connected)"),
            _ => info.to_string(),
        };
        let list = all.iter().map(describe).collect::<Vec<_>>().join(", ");
        match &self.connector {
            _ if all.is_empty() => "it has no connectors".into(),
            Some(name) => {
                format!("no display is connected to {name}; give --connector one of {list}")
            }
            None => format!("no display is connected; plug one into {list}"),
        }
    }

    /// The index of the best of `modes`, which start with the display's preferred one.
    fn pick(&self, modes: &[Mode]) -> Result<usize, String> {
        let size = |mode: &Mode| [mode.size.w as u32, mode.size.h as u32];
        let hz = |mode: &Mode| f64::from(mode.refresh) / 1000.0;
        let miss = |mode: &Mode| self.refresh_hz.map_or(0.0, |wanted| (hz(mode) - wanted).abs());
        let wanted = self.size.or(modes.first().map(size));
        let fitting = modes.iter().enumerate();
        let fitting =
            fitting.filter(|(_, it)| Some(size(it)) == wanted && miss(it) <= TOLERANCE_HZ);
        let best = fitting.min_by(|(_, a), (_, b)| miss(a).total_cmp(&miss(b)));
        best.map(|(index, _)| index).ok_or_else(|| {
            let name =
                |mode: &Mode| format!("{}x{} at {:.0} Hz", mode.size.w, mode.size.h, hz(mode));
            let mut names: Vec<_> = modes.iter().map(name).collect();
            names.dedup();
            format!("has no such mode; it has {}", names.join(", "))
        })
    }
}

fn find_property(
    card: &DrmDeviceFd,
    connector: connector::Handle,
    name: &str,
) -> Option<(property::Handle, u64)> {
    card.get_properties(connector).ok()?.into_iter().find(|&(handle, _)| {
        card.get_property(handle).is_ok_and(|info| info.name().to_bytes() == name.as_bytes())
    })
}

fn is_set(card: &DrmDeviceFd, connector: connector::Handle, name: &str) -> bool {
    find_property(card, connector, name).is_some_and(|(_, value)| value != 0)
}

/// Whether the kernel has marked the link as bad. If so, marks it good for the modeset that must follow.
pub(super) fn take_link_failure(card: &DrmDeviceFd, connector: connector::Handle) -> bool {
    const GOOD: u64 = 0;
    let bad = find_property(card, connector, "link-status").filter(|&(_, status)| status != GOOD);
    bad.map(|(handle, _)| card.set_property(connector, handle, GOOD)).is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pick(size: Option<[u32; 2]>, refresh_hz: Option<f64>) -> Result<usize, String> {
        let modes = [
            (1920, 1080, 59_940),
            (3840, 2160, 30_000),
            (1920, 1080, 144_000),
            (1920, 1080, 60_000),
        ];
        let modes = modes.map(|(w, h, refresh)| Mode { size: (w, h).into(), refresh });
        Preference { connector: None, size, refresh_hz }.pick(&modes)
    }

    #[test]
    fn what_is_not_asked_for_is_as_the_display_prefers() {
        assert_eq!(pick(None, None), Ok(0));
        assert_eq!(pick(Some([3840, 2160]), None), Ok(1));
        assert_eq!(pick(None, Some(144.0)), Ok(2));
    }

    #[test]
    fn the_nearest_rate_wins_but_must_be_near() {
        assert_eq!(pick(None, Some(60.0)), Ok(3));
        assert_eq!(pick(None, Some(59.9)), Ok(0));
        assert!(pick(None, Some(75.0)).unwrap_err().contains("1920x1080 at 144 Hz"));
    }
}
