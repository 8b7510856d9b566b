//! The ELF objects that the dynamic loader has mapped, read where they lie.

use std::ffi::{CStr, c_int, c_void};
use std::ops::Range;
use std::slice;
use std::sync::atomic::{AtomicUsize, Ordering};

use libc::{Elf64_Phdr, Elf64_Rela, Elf64_Sym, dl_phdr_info};
use rustix::mm::{MprotectFlags, mprotect};

const DT_PLTRELSZ: usize = 2;
const DT_HASH: usize = 4;
const DT_STRTAB: usize = 5;
const DT_SYMTAB: usize = 6;
const DT_RELA: usize = 7;
const DT_RELASZ: usize = 8;
const DT_JMPREL: usize = 23;
const DT_GNU_HASH: usize = 0x6fff_fef5;
const DT_RELACOUNT: usize = 0x6fff_fff9;
const STT_FUNC: u8 = 2;
/// The `GLOB_DAT` and `JUMP_SLOT` relocations, which fill the global offset table.
const SLOT_TYPES: [u32; 2] = if cfg!(target_arch = "x86_64") { [6, 7] } else { [1025, 1026] };

/// How many objects have ever been loaded, and how many unloaded.
pub type Counts = [u64; 2];

/// It stays mapped for `'a`.
#[derive(Clone, Copy)]
pub struct Object<'a> {
    /// Empty for the program.
    pub name: &'a CStr,
    /// What is added to the addresses in its file.
    pub base: usize,
    segments: &'a [Elf64_Phdr],
}

/// Where an object keeps the address of a function that it calls.
pub struct Slot<'a> {
    pub name: &'a CStr,
    cell: &'a AtomicUsize,
}

/// Gives `visit` each object until it returns true. None is unmapped meanwhile, and no other
/// thread iterates.
fn iterate(mut visit: impl FnMut(&dl_phdr_info) -> bool) {
    type Visit<'a> = &'a mut dyn FnMut(&dl_phdr_info) -> bool;
    unsafe extern "C" fn each(info: *mut dl_phdr_info, _: usize, visit: *mut c_void) -> c_int {
        // SAFETY: the loader passes its description, and the pointer below.
        unsafe { (*visit.cast::<Visit>())(&*info).into() }
    }
    let mut visit: Visit = &mut visit;
    // SAFETY: `visit` outlives the call.
    unsafe { libc::dl_iterate_phdr(Some(each), (&raw mut visit).cast()) };
}

pub fn counts() -> Counts {
    let mut counts = Counts::default();
    iterate(|first| {
        counts = [first.dlpi_adds, first.dlpi_subs];
        true
    });
    counts
}

/// Runs `look` on all objects, in the order of their loading. It must not load any, or look up a
/// symbol, since the loader takes those locks in the other order.
pub fn with_all<T>(look: impl FnOnce(&[Object]) -> Option<T>) -> Option<T> {
    let (mut look, mut seen) = (Some(look), None);
    iterate(|_| {
        let mut objects = Vec::new();
        iterate(|info| {
            // SAFETY: the outer iteration keeps the object mapped, with its name and headers.
            objects.push(unsafe {
                Object {
                    name: info.dlpi_name.as_ref().map_or(c"", |name| CStr::from_ptr(name)),
                    base: info.dlpi_addr as usize,
                    segments: slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into()),
                }
            });
            false
        });
        seen = look.take().and_then(|look| look(&objects));
        true
    });
    seen
}

impl<'a> Object<'a> {
    pub fn range(&self) -> Range<usize> {
        let loaded = self.segments(libc::PT_LOAD).map(|(_, range)| range);
        loaded.reduce(|all, next| all.start.min(next.start)..all.end.max(next.end)).unwrap_or(0..0)
    }

    /// The address of a function that it exports.
    pub fn function(&self, name: &CStr) -> Option<usize> {
        let (symbols, names) = (self.table::<Elf64_Sym>(DT_SYMTAB)?, self.table(DT_STRTAB)?);
        self.candidates(name)?.find_map(|index| {
            // SAFETY: the hash table gives indices of symbols, and those give offsets of names.
            let (symbol, own) = unsafe { symbol(symbols, names, index) };
            let is_defined = symbol.st_shndx != 0 && symbol.st_info & 0xf == STT_FUNC;
            (is_defined && own == name).then(|| self.base.wrapping_add(symbol.st_value as usize))
        })
    }

    pub fn slots(&self) -> impl Iterator<Item = Slot<'a>> {
        let (base, tables) = (self.base, self.table(DT_SYMTAB).zip(self.table(DT_STRTAB)));
        // Nearly all of a large library's relocations are relative, and those come first.
        let relative = self.entry(DT_RELACOUNT).unwrap_or(0);
        let data = self.relocations(DT_RELA, DT_RELASZ).iter().skip(relative);
        let all = data.chain(self.relocations(DT_JMPREL, DT_PLTRELSZ));
        all.filter(|it| SLOT_TYPES.contains(&(it.r_info as u32))).filter_map(move |relocation| {
            let (symbols, names) = tables?;
            let cell = base.wrapping_add(relocation.r_offset as usize) as *mut usize;
            // SAFETY: the loader has used the same symbol, and has written to the same word.
            cell.is_aligned().then(|| unsafe {
                let (_, name) = symbol(symbols, names, (relocation.r_info >> 32) as usize);
                Slot { name, cell: AtomicUsize::from_ptr(cell) }
            })
        })
    }

    /// Leaves a slot as it is if its page cannot be made writable.
    ///
    /// # Safety
    /// The loader has finished with this object, and `address` can stand in for the function.
    pub unsafe fn write(&self, slot: &Slot, address: usize) {
        // SAFETY: it only reads a constant.
        let page_size = unsafe { libc::getauxval(libc::AT_PAGESZ) } as usize;
        let (at, page_of) = (slot.cell.as_ptr() as usize, |at: usize| at & !(page_size - 1));
        let is_protected = (self.segments(libc::PT_GNU_RELRO))
            .any(|(_, range)| (page_of(range.start)..page_of(range.end)).contains(&at));
        let is_data = (self.segments(libc::PT_LOAD))
            .any(|(flags, range)| flags & libc::PF_W != 0 && range.contains(&at));
        // SAFETY: the page holds only data, which stays readable.
        let protect = |flags| unsafe { mprotect(page_of(at) as *mut c_void, page_size, flags) };
        if is_data && !is_protected {
            slot.cell.store(address, Ordering::Release);
        } else if is_data && protect(MprotectFlags::READ | MprotectFlags::WRITE).is_ok() {
            slot.cell.store(address, Ordering::Release);
            let _ = protect(MprotectFlags::READ);
        }
    }

    /// The flags and the addresses of each segment of one type.
    fn segments(&self, kind: u32) -> impl Iterator<Item = (u32, Range<usize>)> {
        self.segments.iter().filter(move |it| it.p_type == kind).map(|segment| {
            let start = self.base.wrapping_add(segment.p_vaddr as usize);
            (segment.p_flags, start..start + segment.p_memsz as usize)
        })
    }

    fn entry(&self, tag: usize) -> Option<usize> {
        let (_, range) = self.segments(libc::PT_DYNAMIC).next()?;
        // SAFETY: the segment is mapped, and consists of pairs of words.
        let entries: &[[usize; 2]] =
            unsafe { slice::from_raw_parts(range.start as *const _, range.len() / 16) };
        entries.iter().take_while(|it| it[0] != 0).find(|it| it[0] == tag).map(|it| it[1])
    }

    /// The loader adds the base to these entries only where it can write them.
    fn table<T>(&self, tag: usize) -> Option<*const T> {
        let (value, range) = (self.entry(tag)?, self.range());
        let address =
            [value, self.base.wrapping_add(value)].into_iter().find(|it| range.contains(it));
        address.map(|address| address as *const T).filter(|table| table.is_aligned())
    }

    fn relocations(&self, table: usize, size: usize) -> &'a [Elf64_Rela] {
        let Some((first, size)) = self.table(table).zip(self.entry(size)) else { return &[] };
        // SAFETY: the loader has read the same table.
        unsafe { slice::from_raw_parts(first, size / size_of::<Elf64_Rela>()) }
    }

    /// The symbols among which `name` is, if it is exported.
    fn candidates(&self, name: &CStr) -> Option<Range<usize>> {
        let gnu = self.table::<u32>(DT_GNU_HASH);
        let table = gnu.or_else(|| self.table(DT_HASH))?;
        // SAFETY: these are the words that the loader reads when it looks up a name.
        let word = |index: usize| unsafe { *table.add(index) } as usize;
        if gnu.is_none() {
            return Some(0..word(1));
        }
        let (bucket_count, first_hashed, buckets) = (word(0), word(1), 4 + 2 * word(2));
        let step = |hash: u32, byte: &u8| hash.wrapping_mul(33).wrapping_add((*byte).into());
        let hash = name.to_bytes().iter().fold(5381, step) as usize;
        let first = word(buckets + hash.checked_rem(bucket_count)?);
        if first == 0 || first < first_hashed {
            return None;
        }
        let ends_chain =
            |index: &usize| word(buckets + bucket_count + index - first_hashed) & 1 == 1;
        Some(first..(first..).find(ends_chain)? + 1)
    }
}

impl Slot<'_> {
    pub fn read(&self) -> usize {
        self.cell.load(Ordering::Acquire)
    }
}

/// # Safety
/// The tables are one object's, and have a symbol at `index`.
unsafe fn symbol<'a>(
    symbols: *const Elf64_Sym,
    names: *const libc::c_char,
    index: usize,
) -> (&'a Elf64_Sym, &'a CStr) {
    // SAFETY: the caller's promise.
    unsafe {
        let symbol = &*symbols.add(index);
        (symbol, CStr::from_ptr(names.add(symbol.st_name as usize)))
    }
}
