//! A KMS device, and the one display that we light on it.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use smithay::backend::drm::{
    DrmDevice, DrmDeviceFd, DrmDeviceNotifier, DrmError, DrmNode, NodeType,
};

use super::choice::{Choice, Preference, take_link_failure};
use super::pipeline::{self, Failure, Pipeline};
use super::seat::Seat;
use crate::gpu::{boot_display_first, device_nodes};

pub(super) struct Card {
    pub pipeline: Box<dyn Pipeline>,
    device: DrmDevice,
    pub node: DrmNode,
    preference: Preference,
    /// `None` while there is no display, or another VT has it.
    pub lit: Option<Choice>,
    /// Where we last showed.
    last: Choice,
}

/// The devices to try, the best first. Finding none must not cost the console a flicker.
pub(super) fn candidates(chosen: Option<&Path>) -> Result<Vec<PathBuf>, String> {
    let all = boot_display_first(device_nodes("card"));
    let is_card = |path| DrmNode::from_path(path).is_ok_and(|node| node.ty() == NodeType::Primary);
    let names = all.iter().map(|path| path.to_string_lossy()).collect::<Vec<_>>().join(", ");
    let advice = match all.len() {
        0 => "this machine has no DRM device in /dev/dri: use --backend headless".into(),
        _ => format!("give --drm-device one of {names}"),
    };
    match chosen {
        Some(path) if is_card(path) => Ok(vec![path.into()]),
        Some(path) if path.exists() => {
            Err(format!("{} is not a KMS device; {advice}", path.display()))
        }
        Some(path) => Err(format!("{} does not exist; {advice}", path.display())),
        None if all.is_empty() => Err(advice),
        None => Ok(all),
    }
}

impl Card {
    /// Takes the first of `paths` that has the wished-for display.
    pub fn open(
        seat: &Seat,
        paths: &[PathBuf],
        preference: Preference,
    ) -> Result<(Self, DrmDeviceNotifier), String> {
        let mut refusals = Vec::new();
        for path in paths {
            let explain = |why| format!("cannot show on {}: {why}", path.display());
            match probe(seat, path, &preference) {
                Ok((fd, choice)) => return Self::take(fd, choice, preference).map_err(explain),
                Err(why) => refusals.push(explain(why)),
            }
        }
        Err(refusals.join("; "))
    }

    fn take(
        fd: DrmDeviceFd,
        choice: Choice,
        preference: Preference,
    ) -> Result<(Self, DrmDeviceNotifier), String> {
        let node = DrmNode::from_file(&fd).map_err(|error| error.to_string())?;
        let (mut device, notifier) =
            DrmDevice::new(fd.clone(), true).map_err(|error| match error {
                DrmError::Access(access) if access.source.kind() == ErrorKind::PermissionDenied => {
                    "it is busy: stop the compositor that has it, or switch to a free console"
                        .into()
                }
                error => error.to_string(),
            })?;
        let mut lit = |pipeline: Result<Box<dyn Pipeline>, Failure>| {
            let mut pipeline = pipeline?;
            light(&mut device, pipeline.as_mut(), choice)?;
            Ok::<_, Failure>(pipeline)
        };
        let pipeline = lit(pipeline::gles(&fd)).or_else(|_| lit(pipeline::pixman(&fd)));
        let pipeline = pipeline.map_err(|error| format!("{error}; try another mode"))?;
        Ok((Self { pipeline, device, node, preference, lit: Some(choice), last: choice }, notifier))
    }

    pub fn is_paused(&self) -> bool {
        !self.device.is_active()
    }

    pub fn pause(&mut self) {
        self.device.pause();
        self.put_out();
    }

    pub fn resume(&mut self) {
        // Only the reset can fail, and `rescan` makes that.
        let _ = self.device.activate(false);
    }

    fn put_out(&mut self) {
        self.pipeline.detach();
        self.lit = None;
    }

    /// Follows what is plugged in now. Returns whether what was on the display is lost.
    pub fn rescan(&mut self) -> Result<bool, Failure> {
        let fd = self.device.device_fd();
        let choice = self.preference.choose(fd, Some(self.last)).ok();
        if choice == self.lit && !choice.is_some_and(|it| take_link_failure(fd, it.connector)) {
            return Ok(false);
        }
        self.put_out();
        if let Some(choice) = choice {
            // Another compositor may have left any plane or CRTC on. And only here does Smithay
            // learn of new connectors, such as a dock's.
            self.device.reset_state()?;
            light(&mut self.device, self.pipeline.as_mut(), choice)?;
            (self.lit, self.last) = (Some(choice), choice);
        }
        Ok(true)
    }

    pub fn mode(&self) -> smithay::output::Mode {
        self.last.mode.into()
    }
}

fn probe(
    seat: &Seat,
    path: &Path,
    preference: &Preference,
) -> Result<(DrmDeviceFd, Choice), String> {
    let fd = seat.open_device(path).map_err(|error| match error.kind() {
        ErrorKind::PermissionDenied => {
            "no permission: log in on a console of its seat, or join the group `video`".into()
        }
        ErrorKind::ResourceBusy => "it is busy: switch to a free console and log in there".into(),
        _ => error.to_string(),
    })?;
    let fd = DrmDeviceFd::new(fd.into());
    let choice = preference.choose(&fd, None).inspect_err(|_| seat.release(&fd))?;
    Ok((fd, choice))
}

fn light(
    device: &mut DrmDevice,
    pipeline: &mut dyn Pipeline,
    choice: Choice,
) -> Result<(), Failure> {
    pipeline.attach(device.create_surface(choice.crtc, choice.mode, &[choice.connector])?)
}
