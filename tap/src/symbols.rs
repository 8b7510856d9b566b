//! The names of the functions in an ELF file.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use cpp_demangle::DemangleOptions;
use object::elf::{FileHeader64, SHT_DYNSYM, SHT_SYMTAB, STT_FUNC};
use object::read::elf::{ElfFile64, SectionHeader, Sym, SymbolTable};
use object::{NativeEndian, Object, ReadCache};
use rustix::fs::{Mode, OFlags};

/// In bytes. The name of a template's instance can fill a page.
const MAX_NAME: usize = 160;
const MAX_MANGLED: usize = 4096;

/// A client waits while this is read, and few of its names are ever asked for. So they stay in
/// the file, and nothing is sorted.
#[derive(Default)]
pub struct Symbols {
    tables: Vec<(PathBuf, Vec<Function>)>,
    exports: Option<Vec<u8>>,
}

struct Function {
    start: u64,
    size: u64,
    /// Where its name is in the file.
    name: u64,
}

impl Symbols {
    /// Those of the file, and of its debug symbols if the distribution's package of them is
    /// installed. A file that cannot be read has none.
    pub fn of(path: &Path) -> Self {
        let mut symbols = Self::default();
        if let Some([first, rest @ ..]) = symbols.add(path).as_deref() {
            let rest = String::from_iter(rest.iter().map(|byte| format!("{byte:02x}")));
            symbols.add(format!("/usr/lib/debug/.build-id/{first:02x}/{rest}.debug").as_ref());
        }
        symbols
    }

    /// The function that holds an address as the file states it. A symbol that is merely the
    /// nearest is never given: in a stripped library it would be another function's.
    pub fn function_at(&self, address: u64) -> Option<String> {
        let names = self.tables.iter().flat_map(|(path, functions)| {
            let holding = functions.iter().filter(|it| address.wrapping_sub(it.start) < it.size);
            holding.take(8).filter_map(|function| name_at(path, function.name))
        });
        // Of several names for one function, the shortest is the public one.
        Some(shortened(&demangled(&names.min_by_key(String::len)?)))
    }

    /// The names of the functions that it exports. Nothing if the file does not show them.
    pub fn exports(&self) -> Option<Vec<&str>> {
        let names = self.exports.as_ref()?.split(|&byte| byte == 0);
        Some(names.filter_map(|name| str::from_utf8(name).ok()).collect())
    }

    /// Gives the file's build id.
    fn add(&mut self, path: &Path) -> Option<Vec<u8>> {
        let file = ReadCache::new(open(path)?);
        let elf = ElfFile64::<NativeEndian, _>::parse(&file).ok()?;
        let sections = elf.elf_section_table();
        for kind in [SHT_DYNSYM, SHT_SYMTAB] {
            let table: SymbolTable<FileHeader64<_>, _> =
                sections.symbols(NativeEndian, &file, kind).ok()?;
            let Ok(strings) = sections.section(table.string_section()) else { continue };
            let offset = strings.sh_offset(NativeEndian);
            let defined = table
                .iter()
                .filter(|it| it.st_type() == STT_FUNC && !it.is_undefined(NativeEndian));
            let functions = Vec::from_iter(defined.map(|it| Function {
                start: it.st_value(NativeEndian),
                size: it.st_size(NativeEndian),
                name: offset.wrapping_add(it.st_name(NativeEndian).into()),
            }));
            if kind == SHT_DYNSYM && self.tables.is_empty() {
                let strings = strings.data(NativeEndian, &file).ok()?;
                let names = functions.iter().filter_map(|function| {
                    let rest = strings.get(function.name.wrapping_sub(offset) as usize..)?;
                    rest[..rest.len().min(MAX_NAME)].split(|&byte| byte == 0).next()
                });
                self.exports = Some(Vec::from_iter(names).join(&0));
            }
            self.tables.push((path.into(), functions));
        }
        elf.build_id().ok()?.map(<[u8]>::to_vec)
    }
}

/// The path is a client's word, and may lead to a pipe.
fn open(path: &Path) -> Option<File> {
    let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NONBLOCK;
    path.is_file().then(|| rustix::fs::open(path, flags, Mode::empty()).ok())?.map(File::from)
}

fn name_at(path: &Path, offset: u64) -> Option<String> {
    let mut bytes = [0; MAX_MANGLED];
    let length = open(path)?.read_at(&mut bytes, offset).ok()?;
    // A version may follow an `@`.
    let name = bytes[..length].split(|byte| b"\0@".contains(byte)).next()?;
    (!name.is_empty()).then(|| String::from_utf8_lossy(name).into())
}

fn demangled(name: &str) -> String {
    let cpp = || {
        let options = DemangleOptions::new().no_params().no_return_type();
        let symbol = cpp_demangle::Symbol::new(name).ok().filter(|_| name.starts_with("_Z"))?;
        symbol.demangle_with_options(&options).ok()
    };
    // Rust's older names are valid C++ ones too, which end in a hash.
    let rust = rustc_demangle::try_demangle(name).ok().map(|name| format!("{name:#}"));
    rust.or_else(cpp).unwrap_or_else(|| name.into())
}

/// A name that takes a bounded room in JSON.
pub fn shortened(name: &str) -> String {
    let fitting = name.char_indices().take_while(|(at, _)| *at < MAX_NAME).map(|(_, it)| it);
    let kept = fitting.map(|it| if it.is_control() { '?' } else { it });
    kept.chain((name.len() > MAX_NAME).then_some('…')).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_given_as_in_the_source() {
        assert_eq!(demangled("_ZN7QWindow6resizeEii"), "QWindow::resize");
        assert_eq!(demangled("_ZN4game4draw17h0123456789abcdefE"), "game::draw");
        assert_eq!(demangled("f"), "f");
    }

    #[test]
    fn an_address_between_functions_has_no_name() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "first\0second@@VERSION\0").unwrap();
        let functions = [(16, 0), (48, 6)].map(|(start, name)| Function { start, size: 16, name });
        let symbols =
            Symbols { tables: vec![(file.path().into(), functions.into())], exports: None };
        let names = [8, 31, 32, 48].map(|address| symbols.function_at(address));
        assert_eq!(names, [None, Some("first".into()), None, Some("second".into())]);
    }
}
