//! Where a trace or another output goes. A file that is already there survives a failed start.

use std::fs::{File, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{Context, bail, ensure};
use tempfile::TempPath;
use wsitrace_tap::server::{Keep, Location, Retention, TraceFile};
use wsitrace_traces::source::Source;

use super::name_lock::NameLock;
use crate::overwrite::is_descriptor;

const PRIVATE: u32 = 0o600;
/// Less what the umask takes.
const PUBLIC: u32 = 0o666;

pub struct Output {
    /// Its file is open for reading too. The recorder replaces it each time that it trims.
    location: Arc<Mutex<Location>>,
    name: Option<PathBuf>,
    pending: Option<Pending>,
    keep: Keep,
    lock: Option<NameLock>,
}

enum Pending {
    Rename {
        from: TempPath,
        to: PathBuf,
    },
    /// The file has its name, and goes unless it is published.
    Keep(TempPath),
    /// To a device or a pipe, which cannot be read back, or a file in a folder that is not ours.
    Copy(File),
}

impl Output {
    fn new(file: File, name: Option<PathBuf>, pending: Option<Pending>) -> Self {
        let path = match &pending {
            Some(Pending::Rename { from: path, .. } | Pending::Keep(path)) => path.to_path_buf(),
            _ => PathBuf::new(),
        };
        let location = Arc::new(Mutex::new(Location { file, path }));
        Self { location, name, pending, keep: Keep::default(), lock: None }
    }

    /// A file without a name.
    pub fn temporary() -> anyhow::Result<Self> {
        let file = tempfile::tempfile().context("cannot make a temporary file for the trace")?;
        Ok(Self::new(file, None, None))
    }

    /// A file that is private to its owner.
    pub fn at(path: &Path) -> anyhow::Result<Self> {
        Self::with_mode(path, PRIVATE)
    }

    /// A file for others to read too. It keeps the mode of one that it replaces.
    pub fn public(path: &Path) -> anyhow::Result<Self> {
        let output = Self::with_mode(path, PUBLIC)?;
        if let (Some(Pending::Rename { .. }), Ok(old)) = (&output.pending, path.metadata()) {
            output.file()?.set_permissions(old.permissions())?;
        }
        Ok(output)
    }

    fn with_mode(path: &Path, mode: u32) -> anyhow::Result<Self> {
        let (file, pending) = prepare(path, mode).with_context(|| cannot_write(path))?;
        Ok(Self::new(file, Some(path.into()), Some(pending)))
    }

    /// A new file in `folder`, with a name that nobody else has or can foresee.
    pub fn unique(folder: &Path, stem: &str, extension: &str) -> anyhow::Result<Self> {
        let (prefix, suffix) = (format!("{stem}-"), format!(".{extension}"));
        let made = tempfile::Builder::new().prefix(&prefix).suffix(&suffix).tempfile_in(folder);
        let (file, path) = made.with_context(|| cannot_write(folder))?.into_parts();
        let name = folder.join(path.file_name().unwrap_or_default());
        Ok(Self::new(file, Some(name), Some(Pending::Keep(path))))
    }

    /// For a recording, which no other may be writing to.
    pub fn recording(path: &Path) -> anyhow::Result<Self> {
        let output = Self::at(path)?.locked();
        ensure!(
            !output.has_company(),
            "another wsitrace is recording into {}; choose another name",
            path.display()
        );
        Ok(output)
    }

    /// For a recording whose name the user has not chosen. It gets one like `path` while other
    /// recordings want that name too, or if it `is_taken`.
    pub fn preferably(path: &Path, is_taken: bool) -> anyhow::Result<Self> {
        let [stem, extension] =
            [path.file_stem(), path.extension()].map(|it| it.unwrap_or_default().to_string_lossy());
        let unique = |folder: &Path| Self::unique(folder, &stem, &extension);
        let here = Self::at(path).map(Self::locked).and_then(|usual| {
            match is_taken || usual.has_company() {
                true => Ok(Self { lock: usual.lock, ..unique(path.parent().unwrap_or(path))? }),
                false => Ok(usual),
            }
        });
        here.or_else(|_| unique(&std::env::temp_dir()))
    }

    fn locked(self) -> Self {
        let Some(Pending::Rename { to, .. }) = &self.pending else { return self };
        Self { lock: NameLock::take(to), ..self }
    }

    /// Whether another recording wanted the same name when this one began.
    pub fn has_company(&self) -> bool {
        self.lock.as_ref().is_some_and(|lock| !lock.is_first)
    }

    pub fn name(&self) -> &Path {
        self.name.as_deref().unwrap_or(Path::new("the trace"))
    }

    /// Makes a recording keep only its end.
    pub fn keeping(self, keep: Keep) -> anyhow::Result<Self> {
        if keep != Keep::default() && matches!(self.pending, None | Some(Pending::Copy(_))) {
            bail!("to keep only its end, the trace must be a file in a folder that can be written");
        }
        Ok(Self { keep, ..self })
    }

    pub(super) fn trace_file(&self) -> io::Result<TraceFile> {
        let trims = self.keep != Keep::default();
        let retention = trims.then(|| Retention::new(self.keep, self.location.clone()));
        Ok(TraceFile { file: self.file()?, retention })
    }

    fn location(&self) -> MutexGuard<'_, Location> {
        self.location.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn file(&self) -> io::Result<File> {
        self.location().file.try_clone()
    }

    pub(super) fn source(&self) -> anyhow::Result<Source> {
        Ok(Source::from_file(self.name().display().to_string(), self.file()?))
    }

    /// Writes the whole file, and only then puts it under its name.
    pub fn fill(
        mut self,
        write: impl FnOnce(&mut dyn Write) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let mut out = BufWriter::with_capacity(1 << 16, self.file()?);
        let written = write(&mut out).and_then(|()| Ok(out.flush()?));
        written.map_err(|error| match &self.name {
            Some(name) if error.is::<io::Error>() => error.context(cannot_write(name)),
            _ => error,
        })?;
        self.finish()
    }

    pub(super) fn publish(&mut self) -> anyhow::Result<()> {
        match self.pending.take_if(|pending| !matches!(pending, Pending::Copy(_))) {
            Some(Pending::Rename { from, to }) => {
                let mut location = self.location();
                from.persist(&to).map_err(io::Error::from).with_context(|| cannot_write(&to))?;
                location.path = to;
            }
            Some(Pending::Keep(path)) => drop(path.keep()?),
            _ => {}
        }
        Ok(())
    }

    /// Call this once the recording has ended.
    pub(super) fn finish(&mut self) -> anyhow::Result<()> {
        self.publish()?;
        if let (Some(Pending::Copy(mut to)), Some(name)) = (self.pending.take(), &self.name) {
            // Only a regular file has a length to cut.
            let _ = (!is_descriptor(name)).then(|| to.set_len(0));
            io::copy(&mut self.source()?.bytes(), &mut to).with_context(|| cannot_write(name))?;
        }
        Ok(())
    }
}

fn prepare(path: &Path, mode: u32) -> io::Result<(File, Pending)> {
    let existing = match File::options().write(true).append(is_descriptor(path)).open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => None,
        opened => Some(opened?),
    };
    if path.as_os_str().as_encoded_bytes().ends_with(b"/") || path.file_name().is_none() {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    let kind = existing.as_ref().map(File::metadata).transpose()?.map(|it| it.file_type());
    if kind.is_some_and(|kind| kind.is_block_device()) {
        return Err(io::Error::other("it is a disk"));
    }
    let to = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    let beside = match kind {
        Some(kind) if !kind.is_file() || is_descriptor(path) => {
            Err(io::ErrorKind::Unsupported.into())
        }
        _ => create_beside(&to, mode),
    };
    match (beside, existing) {
        (Ok((file, from)), _) => Ok((file, Pending::Rename { from, to })),
        (Err(_), Some(existing)) => Ok((tempfile::tempfile()?, Pending::Copy(existing))),
        (Err(error), None) => Err(error),
    }
}

fn create_beside(path: &Path, mode: u32) -> io::Result<(File, TempPath)> {
    let folder = path.parent().unwrap_or(path);
    // Asked first, because tempfile's own error names a file that the user has never heard of.
    rustix::fs::access(folder, rustix::fs::Access::WRITE_OK)?;
    let mut builder = tempfile::Builder::new();
    builder.prefix(".wsitrace-").permissions(Permissions::from_mode(mode));
    Ok(builder.tempfile_in(folder)?.into_parts())
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
