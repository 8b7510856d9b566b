//! Whatever the user names as a trace, opened so that it can be read more than once.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use crate::decode_text::{gunzipped, peek};
use crate::file::{MAGIC, Reader};
use crate::log::Survey;
use crate::record::Record;
use crate::text::Plain;

/// What bug reports come packed in, besides gzip.
const ARCHIVES: [(&[u8], &str); 5] = [
    (b"\xfd7zXZ\0", "xz"),
    (b"\x28\xb5\x2f\xfd", "zstd"),
    (b"BZh91AY&SY", "bzip2"),
    (b"PK\x03\x04", "zip"),
    (b"7z\xbc\xaf", "7-Zip"),
];

/// Why a trace cannot be read, with its name.
#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}", Plain(name))]
pub struct SourceError {
    name: String,
    cause: Box<dyn std::error::Error + Send + Sync>,
}

pub type Records = Box<dyn Iterator<Item = Result<Record, SourceError>> + Send>;
/// Puts the next record in the place of an old one. False at the end.
pub(crate) type Filler = Box<dyn FnMut(&mut Record) -> Result<bool, SourceError> + Send>;

/// A trace that can be read from its start any number of times.
#[derive(Debug, Clone)]
pub struct Source {
    name: String,
    file: Arc<File>,
    kind: Arc<OnceLock<Kind>>,
}

#[derive(Debug)]
enum Kind {
    Recording,
    Log(Survey),
}

impl Source {
    /// Opens `path`; `-` is standard input.
    pub fn open(path: &Path) -> Result<Self, SourceError> {
        let (name, file) = match path.to_str() {
            Some("-") => ("standard input".into(), spool(io::stdin().lock())),
            _ => (path.display().to_string(), open_seekable(path)),
        };
        match file {
            Ok(file) => Ok(Self::from_file(name, file)),
            Err(cause) => Err(SourceError { name, cause: cause.into() }),
        }
    }

    /// `file` is a regular file, open for reading.
    pub fn from_file(name: String, file: File) -> Self {
        Self { name, file: Arc::new(file), kind: Arc::default() }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// How many bytes the file has.
    pub(crate) fn size(&self) -> u64 {
        self.file.metadata().map_or(0, |metadata| metadata.len())
    }

    /// The bytes, from the start.
    pub fn bytes(&self) -> BufReader<FileCursor> {
        BufReader::with_capacity(1 << 16, FileCursor { file: self.file.clone(), offset: 0 })
    }

    pub fn records(&self) -> Result<Records, SourceError> {
        let mut fill = self.filler()?;
        Ok(Box::new(std::iter::from_fn(move || Record::filled_by(&mut fill))))
    }

    pub(crate) fn filler(&self) -> Result<Filler, SourceError> {
        let source = self.clone();
        Ok(match self.kind()? {
            Kind::Recording => {
                let bytes = gunzipped(self.bytes()).map_err(|cause| self.error(cause))?;
                let mut reader = Reader::new(bytes).map_err(|cause| self.error(cause))?;
                Box::new(move |record| reader.next_into(record).map_err(|it| source.error(it)))
            }
            Kind::Log(survey) => {
                let mut reader = survey.records(self.bytes()).map_err(|it| self.error(it))?;
                Box::new(move |record| {
                    let next = reader.next().transpose().map_err(|it| source.error(it))?;
                    Ok(next.map(|next| *record = next).is_some())
                })
            }
        })
    }

    /// What the user should know about how a log was read, one sentence each, with its name.
    pub fn remarks(&self) -> Result<Vec<String>, SourceError> {
        let Kind::Log(survey) = self.kind()? else { return Ok(Vec::new()) };
        Ok(survey.remarks.iter().map(|text| format!("{}: {text}", Plain(&self.name))).collect())
    }

    pub fn is_log(&self) -> Result<bool, SourceError> {
        Ok(matches!(self.kind()?, Kind::Log(_)))
    }

    fn kind(&self) -> Result<&Kind, SourceError> {
        if let Some(kind) = self.kind.get() {
            return Ok(kind);
        }
        let kind = self.identify().map_err(|cause| self.error(cause))?;
        Ok(self.kind.get_or_init(|| kind))
    }

    fn identify(&self) -> io::Result<Kind> {
        let (start, _) = peek(gunzipped(self.bytes())?)?;
        if start.is_empty() {
            return Err(io::Error::other("it is empty, so not a wsitrace trace or a log"));
        }
        // A log may have our name for its title, but no zeros after it.
        let version = start.strip_prefix(MAGIC);
        if version.is_some_and(|rest| rest.len() < 4 || rest[..4].contains(&0)) {
            return Ok(Kind::Recording);
        }
        if let Some((_, format)) = ARCHIVES.iter().find(|(magic, _)| start.starts_with(magic)) {
            return Err(io::Error::other(format!("it is packed with {format}; unpack it first")));
        }
        Survey::of(self.bytes())?.map(Kind::Log).ok_or_else(|| {
            io::Error::other(
                "not a wsitrace trace, and not a WAYLAND_DEBUG log: \
                 no line has a Wayland message or error",
            )
        })
    }

    pub fn error(&self, cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> SourceError {
        SourceError { name: self.name.clone(), cause: cause.into() }
    }
}

/// Reads a shared file without moving its offset.
pub struct FileCursor {
    file: Arc<File>,
    offset: u64,
}

impl Read for FileCursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.file.read_at(buffer, self.offset)?;
        self.offset += length as u64;
        Ok(length)
    }
}

fn open_seekable(path: &Path) -> io::Result<File> {
    let file = File::open(path)?;
    if file.metadata()?.is_file() { Ok(file) } else { spool(file) }
}

/// How much is taken from a pipe.
const MAX_PIPED: u64 = 4 << 30;

fn spool(input: impl Read) -> io::Result<File> {
    let mut file = tempfile::tempfile()?;
    if io::copy(&mut input.take(MAX_PIPED), &mut file)? == MAX_PIPED {
        return Err(io::Error::other("more than 4 GiB came through the pipe; name a file"));
    }
    Ok(file)
}
