//! The normal form of a trace, goldens, and their comparison: `docs/regression-tests.md`.
//!
//! Records are put into words (`words`), routed to their windows (`route`), and filtered and folded
//! (`fold`). The last step reads only the words, so a golden can be narrowed as a trace is.

mod align;
mod between_frames;
mod cursors;
mod fold;
mod form;
mod frame_limit;
mod golden;
mod line;
mod options;
mod repeats;
mod route;
#[cfg(test)]
mod tests;
mod unified;
mod words;

pub use self::form::Form;
use self::form::Theme;
pub use self::options::{Detail, Options};
pub use self::unified::Diff;
use crate::source::{Source, SourceError};

/// One side of a comparison.
#[derive(Debug, Clone)]
pub enum Side {
    /// A recording or a log.
    Trace(Source),
    Golden(Source, Form),
}

impl Side {
    /// Tells a golden from a trace by its content.
    pub fn of(source: Source) -> Result<Self, SourceError> {
        Ok(match golden::read(&source)? {
            Some(form) => Self::Golden(source, form),
            None => Self::Trace(source),
        })
    }

    pub fn source(&self) -> &Source {
        let (Self::Trace(source) | Self::Golden(source, _)) = self;
        source
    }

    fn stored(&self) -> Option<&Options> {
        match self {
            Self::Trace(_) => None,
            Self::Golden(_, form) => Some(&form.options),
        }
    }

    fn is_log(&self) -> Result<bool, SourceError> {
        match self {
            Self::Trace(source) => source.is_log(),
            Self::Golden(..) => Ok(false),
        }
    }

    fn form(&self, options: &Options, theme: Theme) -> Result<Form, SourceError> {
        match self {
            Self::Trace(source) => Form::of_source(source, options, theme),
            Self::Golden(_, form) => Ok(form.clone().steadied()),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum DiffError {
    #[error(transparent)]
    Source(#[from] SourceError),
    #[error(
        "nothing to compare: neither side has a request or a Vulkan call that the filters keep"
    )]
    Nothing,
}

/// Compares two sides in the way that the goldens among them were written, narrowed by `asked`.
pub fn compare(sides: [&Side; 2], asked: &Options) -> Result<Diff, DiffError> {
    let diff = compare_with(sides, asked, Theme::LeftOut)?;
    if diff.is_equal() || sides.iter().filter_map(|side| side.stored()).count() != 1 {
        return Ok(diff);
    }
    let older = compare_with(sides, asked, Theme::Kept)?;
    Ok(if older.changes() < diff.changes() { older } else { diff })
}

fn compare_with(sides: [&Side; 2], asked: &Options, theme: Theme) -> Result<Diff, DiffError> {
    let (mut asked, stored) = (asked.clone(), sides.iter().find_map(|side| side.stored()));
    if let (Detail::Folded, Some(stored)) = (asked.detail, stored) {
        asked.detail = stored.detail;
    }
    if sides[0].is_log()? || sides[1].is_log()? {
        asked.leave_out_what_logs_lack();
    }
    let mut reading = stored.unwrap_or(&asked).clone();
    if !asked.clients.is_empty() {
        reading.clients = asked.clients.clone();
    }
    let (first, second) = std::thread::scope(|scope| {
        let second = scope.spawn(|| sides[1].form(&reading, theme));
        let first = sides[0].form(&reading, theme);
        (first, second.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    });
    let mut forms = [first?, second?];
    drop_one_sided_egl(&mut forms, sides, &reading, theme)?;
    for further in sides.iter().filter_map(|side| side.stored()).chain([&asked]) {
        narrow(&mut forms, sides, further)?;
    }
    if forms.iter().all(Form::is_empty) {
        return Err(DiffError::Nothing);
    }
    Ok(Diff::new(forms, sides))
}

/// A log, an older golden or trace, and a recording without senders lack EGL's calls.
fn drop_one_sided_egl(
    forms: &mut [Form; 2],
    sides: [&Side; 2],
    reading: &Options,
    theme: Theme,
) -> Result<(), SourceError> {
    let with = match forms.each_ref().map(Form::has_egl) {
        [true, false] => 0,
        [false, true] => 1,
        _ => return Ok(()),
    };
    match sides[with] {
        Side::Trace(source) => forms[with] = Form::without_egl(source, reading, theme)?,
        Side::Golden(_, form) => narrow(forms, sides, &Options::without_egl(form.options.detail))?,
    }
    Ok(())
}

/// Both sides are narrowed or neither, so that equal forms stay equal.
fn narrow(forms: &mut [Form; 2], sides: [&Side; 2], further: &Options) -> Result<(), SourceError> {
    let mut needed = false;
    for (form, side) in forms.iter().zip(sides) {
        let Side::Golden(golden, _) = side else { continue };
        let (has, wanted) = (form.options.detail, further.detail);
        if has != wanted {
            return Err(golden.error(format!(
                "this golden was written {}, so it cannot be compared {}",
                has.described(),
                wanted.described()
            )));
        }
        let lacks = !form.options.filters_as_much_as(further);
        if lacks && has == Detail::Counts {
            return Err(golden.error(
                "a golden with counts cannot be filtered further, or compared with a log unless \
                 it was made from one; write it again with the filters, or from a log",
            ));
        }
        needed |= lacks;
    }
    if needed {
        *forms = [forms[0].narrowed(further), forms[1].narrowed(further)];
    }
    Ok(())
}
