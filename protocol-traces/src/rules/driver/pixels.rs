//! Judges what a scenario saw on the output.

use wsitrace_channel::observation::Pixels;

use crate::rules::{Blame, Context};
use crate::text::size;

/// The output must show the last image, whole, at the window's size.
pub fn judge(cx: &mut Context, pixels: &Pixels) {
    // A frame that was not committed in its present need not be on the output yet.
    if !cx.findings.has_failed("present-commits", cx.record.client) {
        cx.judge(Blame::Driver, fault(pixels), []);
    }
}

fn fault(pixels: &Pixels) -> Option<String> {
    let &Pixels { frame, seen, seen_frame, compared, wrong, .. } = pixels;
    let (image, window) = (size(pixels.image), size(pixels.window));
    Some(match seen_frame {
        _ if seen.contains(&0) => format!("a {image} image was presented, and nothing is shown"),
        _ if seen != pixels.window => {
            format!("a {image} image should fill a {window} window, but {} is shown", size(seen))
        }
        _ if wrong == 0 => return None,
        Some(other) if other != frame => {
            format!("frame {frame} was presented, but {other} is shown")
        }
        _ => format!(
            "{wrong} of {compared} pixels in the {window} window differ from its {image} image"
        ),
    })
}

#[cfg(test)]
pub mod testing {
    use wsitrace_channel::Observation;

    use super::*;
    use crate::note::Note;

    /// A look at a 64×64 window that is as it should be, but for `change`.
    pub fn look(change: impl FnOnce(&mut Pixels)) -> Note {
        let (image, window, seen) = ([64, 64], [64, 64], [64, 64]);
        let (frame, seen_frame, compared, wrong) = (7, Some(7), 4096, 0);
        let mut pixels = Pixels {
            frame,
            image,
            window,
            driver_scales: false,
            seen,
            seen_frame,
            compared,
            wrong,
        };
        change(&mut pixels);
        Note::Observed(Observation::Pixels(pixels))
    }
}
