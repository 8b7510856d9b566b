//! The code that a process has mapped, and the files that it came from.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use framehop::{ExplicitModuleSectionInfo, Module};
use object::{Object, ObjectSection, ObjectSegment, ReadCache};
use wsitrace_traces::stacks::StackFrame;

use crate::symbols::{Symbols, shortened};

pub struct Modules {
    /// The process's root folder, which in a container is not ours.
    root: PathBuf,
    mappings: Vec<Mapping>,
}

struct Mapping {
    range: Range<u64>,
    file_offset: u64,
    /// Empty for code that was made at run time.
    path: PathBuf,
    was_opened: bool,
    /// What the loader has added to the file's addresses.
    bias: Option<u64>,
    symbols: Option<Symbols>,
}

impl Modules {
    pub fn of(thread: u32) -> io::Result<Self> {
        let maps = std::fs::read(format!("/proc/{thread}/maps"))?;
        let mappings = maps.split(|&byte| byte == b'\n').filter_map(Mapping::of_code).collect();
        Ok(Self { root: format!("/proc/{thread}/root").into(), mappings })
    }

    pub fn is_code(&self, address: u64) -> bool {
        self.mappings.iter().any(|mapping| mapping.range.contains(&address))
    }

    /// Those of the file at `address`, the first time that it is asked about.
    pub fn take_unwind_tables(&mut self, address: u64) -> Option<Module<Vec<u8>>> {
        let mapping = self.mappings.iter_mut().find(|it| it.range.contains(&address))?;
        if std::mem::replace(&mut mapping.was_opened, true) {
            return None;
        }
        let file = ReadCache::new(File::open(mapping.path_under(&self.root)?).ok()?);
        let elf = object::File::parse(&file).ok()?;
        let mapped = mapping.range.end - mapping.range.start;
        // A mapping starts at a page's start, which can be in the segment before.
        let segments = elf.segments().filter(|it| it.file_range().0 < mapping.file_offset + mapped);
        let segment = segments.max_by_key(|segment| {
            let (offset, size) = segment.file_range();
            let end = offset.saturating_add(size).min(mapping.file_offset + mapped);
            end.saturating_sub(offset.max(mapping.file_offset))
        })?;
        let stated = segment.address().wrapping_sub(segment.file_range().0);
        let bias = mapping.range.start.wrapping_sub(stated.wrapping_add(mapping.file_offset));
        mapping.bias = Some(bias);

        let range = |name| {
            elf.section_by_name(name).map(|it| it.address()..it.address().saturating_add(it.size()))
        };
        let data = |name| Some(elf.section_by_name(name)?.data().ok()?.to_vec());
        let sections = ExplicitModuleSectionInfo {
            text_svma: range(".text"),
            got_svma: range(".got"),
            eh_frame_svma: range(".eh_frame"),
            eh_frame: data(".eh_frame"),
            eh_frame_hdr_svma: range(".eh_frame_hdr"),
            eh_frame_hdr: data(".eh_frame_hdr"),
            ..Default::default()
        };
        Some(Module::new(String::new(), mapping.range.clone(), bias, sections))
    }

    pub fn describe(&mut self, address: u64) -> StackFrame {
        self.take_unwind_tables(address);
        let mapping = self.mappings.iter_mut().find(|it| it.range.contains(&address));
        let Some(mapping) = mapping.filter(|mapping| mapping.path.file_name().is_some()) else {
            return StackFrame { library: None, address, function: None };
        };
        let library = mapping.path.file_name().map(|name| shortened(&name.to_string_lossy()));
        let Some((bias, path)) = mapping.bias.zip(mapping.path_under(&self.root)) else {
            let address = address - mapping.range.start + mapping.file_offset;
            return StackFrame { library, address, function: None };
        };
        let address = address.wrapping_sub(bias);
        let symbols = mapping.symbols.get_or_insert_with(|| Symbols::of(&path));
        StackFrame { library, address, function: symbols.function_at(address) }
    }
}

impl Mapping {
    /// Reads a line of `/proc/PID/maps`, if that is executable.
    fn of_code(line: &[u8]) -> Option<Self> {
        let mut fields = line.splitn(6, |&byte| byte == b' ');
        let mut text = || str::from_utf8(fields.next()?).ok();
        let (range, permissions, offset) = (text()?, text()?, text()?);
        let number = |hex| u64::from_str_radix(hex, 16).ok();
        let (start, end) = range.split_once('-').filter(|_| permissions.contains('x'))?;
        let path = fields.nth(2).unwrap_or_default().trim_ascii_start();
        Some(Self {
            range: number(start)?..number(end)?,
            file_offset: number(offset)?,
            path: std::ffi::OsStr::from_bytes(path).into(),
            was_opened: false,
            bias: None,
            symbols: None,
        })
    }

    /// Nothing unless it is a plain file: opening a device can do anything.
    fn path_under(&self, root: &Path) -> Option<PathBuf> {
        Some(root.join(self.path.strip_prefix("/").ok()?)).filter(|path| path.is_file())
    }
}
