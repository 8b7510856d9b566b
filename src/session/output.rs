//! Where a trace goes. A file that is already there survives a failed start.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use tempfile::TempPath;
use wsitrace_tap::server::{Keep, Retention, TraceFile};
use wsitrace_traces::source::Source;

pub struct Output {
    /// Private to its owner, and open for reading too.
    file: File,
    name: Option<PathBuf>,
    pending: Option<Pending>,
    /// The recorder replaces the file at this path as it goes.
    trimmed: Option<(Keep, PathBuf)>,
}

enum Pending {
    Rename {
        from: TempPath,
        to: PathBuf,
    },
    /// To a device or a pipe, which cannot be read back, or a file in a folder that is not ours.
    Copy(File),
}

impl Output {
    /// A file without a name.
    pub fn temporary() -> anyhow::Result<Self> {
        let file = tempfile::tempfile().context("cannot make a temporary file for the trace")?;
        Ok(Self { file, name: None, pending: None, trimmed: None })
    }

    pub fn at(path: &Path) -> anyhow::Result<Self> {
        let (file, pending) = prepare(path).with_context(|| cannot_write(path))?;
        Ok(Self { file, name: Some(path.into()), pending: Some(pending), trimmed: None })
    }

    /// Makes a recording keep only its end.
    pub fn keeping(self, keep: Keep) -> anyhow::Result<Self> {
        match &self.pending {
            _ if keep == Keep::default() => Ok(self),
            Some(Pending::Rename { to, .. }) => {
                Ok(Self { trimmed: Some((keep, to.clone())), ..self })
            }
            _ => bail!(
                "to keep only its end, the trace must be a file in a folder that can be written"
            ),
        }
    }

    pub(super) fn trace_file(&self) -> io::Result<TraceFile> {
        let retention = self.trimmed.clone().map(|(keep, path)| Retention::new(keep, path));
        Ok(TraceFile { file: self.file()?, retention })
    }

    pub(crate) fn file(&self) -> io::Result<File> {
        self.file.try_clone()
    }

    pub(super) fn source(&self) -> anyhow::Result<Source> {
        let name = self.name.as_ref().map_or("the trace".into(), |it| it.display().to_string());
        let file = self.trimmed.as_ref().map_or_else(|| self.file(), |(_, path)| File::open(path));
        Ok(Source::from_file(name, file?))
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
        match self.pending.take_if(|pending| matches!(pending, Pending::Rename { .. })) {
            Some(Pending::Rename { from, to }) => {
                from.persist(&to).map_err(io::Error::from).with_context(|| cannot_write(&to))
            }
            _ => Ok(()),
        }
    }

    /// Call this once the recording has ended.
    pub(super) fn finish(&mut self) -> anyhow::Result<()> {
        self.publish()?;
        if let (Some(Pending::Copy(mut to)), Some(name)) = (self.pending.take(), &self.name) {
            // Only a regular file has a length to cut.
            let _ = to.set_len(0);
            io::copy(&mut self.source()?.bytes(), &mut to).with_context(|| cannot_write(name))?;
        }
        Ok(())
    }
}

fn prepare(path: &Path) -> io::Result<(File, Pending)> {
    let existing = match File::options().write(true).open(path) {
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
        Some(kind) if !kind.is_file() => Err(io::ErrorKind::Unsupported.into()),
        _ => create_beside(&to),
    };
    match (beside, existing) {
        (Ok((file, from)), _) => Ok((file, Pending::Rename { from, to })),
        (Err(_), Some(existing)) => Ok((tempfile::tempfile()?, Pending::Copy(existing))),
        (Err(error), None) => Err(error),
    }
}

fn create_beside(path: &Path) -> io::Result<(File, TempPath)> {
    let folder = path.parent().unwrap_or(path);
    // Asked first, because tempfile's own error names a file that the user has never heard of.
    rustix::fs::access(folder, rustix::fs::Access::WRITE_OK)?;
    Ok(tempfile::Builder::new().prefix(".wsitrace-").tempfile_in(folder)?.into_parts())
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
