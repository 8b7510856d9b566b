//! Which files an output may replace: an empty one or one of its own kind, and never an input.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use wsitrace_traces::diff::Side;
use wsitrace_traces::file::MAGIC;
use wsitrace_traces::source::Source;

use crate::suite::baseline::Baseline;

/// How the scripts that `--stress` saves begin.
pub const STRESS_HEADER: &str = "# wsitrace run --stress=";
/// How much of a file is read to tell its kind.
const HEAD: u64 = 4096;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Trace,
    Screenshot,
    Junit,
    Timeline,
    Perfetto,
    Golden,
    Baseline,
    StressScript,
}

/// Knows the files of one command.
#[derive(Debug, Clone)]
pub struct Guard {
    /// How to replace a file of another kind. Nothing if the user has asked for that.
    cure: Option<&'static str>,
    /// Each with what it is to the command.
    inputs: Vec<(FileId, &'static str)>,
    outputs: Vec<(PathBuf, Kind)>,
}

/// A device and an inode, which links and different spellings of a path share.
type FileId = (u64, u64);

impl Guard {
    pub fn new(force: bool) -> Self {
        let cure = (!force).then_some("add --force to replace it");
        Self { cure, inputs: Vec::new(), outputs: Vec::new() }
    }

    /// For where there is no `--force`.
    pub fn strict() -> Self {
        Self { cure: Some("remove it first"), ..Self::new(false) }
    }

    pub fn is_forced(&self) -> bool {
        self.cure.is_none()
    }

    /// `what` is as in "the script". `-` is standard input.
    pub fn protect(&mut self, path: &Path, what: &'static str) {
        let path = if path == Path::new("-") { Path::new("/dev/stdin") } else { path };
        self.inputs.extend(file_id(path).map(|id| (id, what)));
    }

    /// The input that was protected as `what` is one that the command may write.
    pub fn unprotect(&mut self, what: &str) {
        self.inputs.retain(|(_, input)| *input != what);
    }

    /// What the command reads this file as, if it does.
    pub fn input(&self, path: &Path) -> Option<&'static str> {
        let id = file_id(path)?;
        self.inputs.iter().find(|(input, _)| *input == id).map(|(_, what)| *what)
    }

    /// Fails unless an output of this kind may be written at `path`.
    pub fn check(&mut self, path: &Path, kind: Kind) -> Result<()> {
        let name = path.display();
        if let Some(what) = self.input(path) {
            bail!("{name} names {what}, so it is kept, even with --force; choose another name");
        }
        let existing = path.metadata().ok();
        if is_descriptor(path) || existing.as_ref().is_some_and(|it| !it.is_file()) {
            return Ok(());
        }
        let place = resolved(path);
        if let Some((_, other)) = self.outputs.iter().find(|(taken, _)| *taken == place) {
            bail!("{name} cannot be both {} and {}, even with --force", other.name(), kind.name());
        }
        if let Some(cure) = self.cure.filter(|_| existing.is_some() && !kind.may_replace(path)) {
            bail!("{name} is not {}, so it is kept; {cure}", kind.name());
        }
        self.outputs.push((place, kind));
        Ok(())
    }
}

impl Kind {
    fn name(self) -> &'static str {
        match self {
            Self::Trace => "a trace",
            Self::Screenshot => "a PNG",
            Self::Junit => "a JUnit report",
            Self::Timeline => "a timeline page",
            Self::Perfetto => "a Perfetto file",
            Self::Golden => "a golden",
            Self::Baseline => "a baseline",
            Self::StressScript => "a script of --stress",
        }
    }

    fn may_replace(self, path: &Path) -> bool {
        let mut head = Vec::new();
        if File::open(path).and_then(|file| file.take(HEAD).read_to_end(&mut head)).is_err() {
            return false;
        }
        let text = String::from_utf8_lossy(&head);
        let text = text.trim_start_matches(|it: char| it == '\u{feff}' || it.is_whitespace());
        is_blank(path)
            || match self {
                // A note may begin with our name too, but has no zeros after it.
                Self::Trace => head.strip_prefix(MAGIC).is_some_and(|rest| rest.get(3) == Some(&0)),
                Self::Screenshot => head.starts_with(b"\x89PNG\r\n\x1a\n"),
                Self::Junit => xml_root(text).is_some_and(|root| root.starts_with("testsuite")),
                Self::Timeline => text.starts_with('<') && text.contains("<title>wsitrace</title>"),
                Self::Perfetto => is_perfetto(&head),
                // An error is that of a damaged or outdated golden.
                Self::Golden => {
                    Source::open(path).is_ok_and(|it| !matches!(Side::of(it), Ok(Side::Trace(_))))
                }
                Self::Baseline => Baseline::is_one(path),
                Self::StressScript => text.starts_with(STRESS_HEADER),
            }
    }
}

/// Whether a file has at most a byte-order mark and some white space, as `echo >` leaves it.
pub fn is_blank(path: &Path) -> bool {
    let is_filler =
        |byte: &u8| byte.is_ascii_whitespace() || b"\0\xef\xbb\xbf\xfe\xff".contains(byte);
    path.metadata().is_ok_and(|it| it.is_file() && it.len() < 16)
        && std::fs::read(path).is_ok_and(|bytes| bytes.iter().all(is_filler))
}

/// Whether `path` stands for a stream that we were given, such as standard output. What the shell
/// has opened there is added to, and not replaced.
pub fn is_descriptor(path: &Path) -> bool {
    ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc/self/fd"].iter().any(|it| path.starts_with(it))
}

fn file_id(path: &Path) -> Option<FileId> {
    path.metadata().ok().filter(|it| it.is_file()).map(|it| (it.dev(), it.ino()))
}

/// One spelling for a file that may not exist yet.
fn resolved(path: &Path) -> PathBuf {
    let in_folder = || {
        let absolute = std::path::absolute(path).ok()?;
        Some(absolute.parent()?.canonicalize().ok()?.join(absolute.file_name()?))
    };
    path.canonicalize().ok().or_else(in_folder).unwrap_or_else(|| path.into())
}

/// The text from the name of the first element on.
fn xml_root(text: &str) -> Option<&str> {
    text.strip_prefix('<')?.split('<').find(|tag| !tag.starts_with(['?', '!']))
}

/// The file is a list of packets, each with the tag of field 1 and a length. That tag is a line
/// feed, so text is told apart by its lack of other control characters.
fn is_perfetto(head: &[u8]) -> bool {
    let mut rest = head;
    while let [tag, after @ ..] = rest {
        if *tag != b'\n' {
            return false;
        }
        let digits = after.iter().take(4).take_while(|byte| **byte >= 0x80).count() + 1;
        let length = after
            .iter()
            .take(digits)
            .rev()
            .fold(0, |sum, byte| sum << 7 | usize::from(byte & 0x7f));
        match after.get(digits + length..) {
            Some(next) => rest = next,
            None if head.len() as u64 == HEAD => break,
            None => return false,
        }
    }
    head.iter().any(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace())
}
