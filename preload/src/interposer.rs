//! Unpacks the library that records senders, so that a child of any kind can preload it.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::{fs, io};

use rustix::fs::StatVfsMountFlags;

use crate::environment::Environment;

const NAME: &str = "libwsitrace_interposer.so";
static LIBRARY: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/libwsitrace_interposer.so"));

/// What the dynamic loader makes of `$PLATFORM` in the programs that one machine can run.
struct Platforms {
    own: &'static [&'static str],
    of_32_bit: &'static [&'static str],
    /// The `e_machine` and `e_flags` of a 32-bit library.
    machine: u16,
    flags: u32,
}

const PLATFORMS: Option<Platforms> = if cfg!(not(target_env = "gnu")) {
    None
} else if cfg!(target_arch = "x86_64") {
    let (own, of_32_bit) = (&["x86_64", "haswell", "xeon_phi"], &["i386", "i486", "i586", "i686"]);
    Some(Platforms { own, of_32_bit, machine: 3, flags: 0 })
} else if cfg!(target_arch = "aarch64") {
    Some(Platforms { own: &["aarch64"], of_32_bit: &["v7l", "v8l"], machine: 40, flags: 5 << 24 })
} else {
    None
};

/// Does nothing where the loader would only complain.
pub fn unpack(
    dir: &Path,
    environment: &mut Environment<impl Fn(&str) -> Option<OsString>>,
) -> io::Result<()> {
    let is_nameable = !dir.as_os_str().as_bytes().iter().any(|byte| b" :$".contains(byte));
    let can_map = !rustix::fs::statvfs(dir)?.f_flag.contains(StatVfsMountFlags::NOEXEC);
    let Some(platforms) = PLATFORMS.filter(|_| is_nameable && can_map) else { return Ok(()) };
    let root = dir.join("interposer");
    let empty = empty_32_bit_library(&platforms);
    for (names, library) in [(platforms.own, LIBRARY), (platforms.of_32_bit, &empty)] {
        fs::create_dir_all(root.join(names[0]))?;
        fs::write(root.join(names[0]).join(NAME), library)?;
        names[1..].iter().try_for_each(|alias| symlink(names[0], root.join(alias)))?;
    }
    environment.add_last_preload(&root.join("$PLATFORM").join(NAME));
    Ok(())
}

/// A 32-bit loader prints an error for a preload that is missing or 64-bit, but takes this one.
fn empty_32_bit_library(&Platforms { machine, flags, .. }: &Platforms) -> Vec<u8> {
    const SEGMENTS: u32 = 52;
    const DYNAMIC: u32 = SEGMENTS + 3 * 32;
    const HASH: u32 = DYNAMIC + 6 * 8;
    const SYMBOLS: u32 = HASH + 4 * 4;
    const STRINGS: u32 = SYMBOLS + 16;
    const END: u32 = STRINGS + 4;
    const READ_WRITE: u32 = 6;
    let halves = |low: u32, high: u32| low | high << 16;
    let words: [&[u32]; 8] = [
        // Little-endian ELF32, `ET_DYN`, with three segments and no sections.
        &[u32::from_le_bytes(*b"\x7fELF"), 0x01_01_01, 0, 0, halves(3, machine.into()), 1],
        &[0, SEGMENTS, 0, flags, halves(SEGMENTS, 32), halves(3, 0), 0],
        // `PT_LOAD`, `PT_DYNAMIC`, and `PT_GNU_STACK`, without which stacks become executable.
        &[1, 0, 0, 0, END, END, READ_WRITE, 1 << 16],
        &[2, DYNAMIC, DYNAMIC, DYNAMIC, HASH - DYNAMIC, HASH - DYNAMIC, READ_WRITE, 4],
        &[0x6474_e551, 0, 0, 0, 0, 0, READ_WRITE, 16],
        // `DT_HASH`, `DT_STRTAB`, `DT_SYMTAB`, `DT_STRSZ`, `DT_SYMENT` and `DT_NULL`.
        &[4, HASH, 5, STRINGS, 6, SYMBOLS, 10, 1, 11, 16, 0, 0],
        // One empty bucket, the null symbol and the empty string.
        &[1, 1, 0, 0],
        &[0; 5],
    ];
    words.concat().into_iter().flat_map(u32::to_le_bytes).collect()
}
