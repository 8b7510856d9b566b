//! Lets the layer see a request for `VK_KHR_mir_surface`, so that the report can say what to use.
//!
//! The loader refuses an extension that it does not know before any layer runs. Turning that off
//! also changes which extensions a program is offered, so it is done only for one that names Mir's.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::environment::NO_EXTENSION_FILTER;

const EXTENSION: &[u8] = b"VK_KHR_mir_surface\0";
const CHUNK: u64 = 1 << 20;

pub fn notice_mir_requests(command: &mut Command) {
    let program = locate(Path::new(command.get_program())).and_then(|it| it.canonicalize().ok());
    // wsitrace itself names it, in the layer that it carries.
    let ours = std::env::current_exe().ok();
    if program != ours && program.is_some_and(|file| names_extension(&file)) {
        command.env(NO_EXTENSION_FILTER, "1");
    }
}

fn locate(program: &Path) -> Option<PathBuf> {
    if program.components().count() > 1 {
        return program.is_file().then(|| program.into());
    }
    let folders = std::env::var_os("PATH")?;
    std::env::split_paths(&folders).map(|folder| folder.join(program)).find(|path| path.is_file())
}

fn names_extension(program: &Path) -> bool {
    let Ok(file) = File::open(program) else { return false };
    let mut bytes = Vec::new();
    while (&file).take(CHUNK).read_to_end(&mut bytes).is_ok_and(|read| read > 0) {
        if memchr::memmem::find(&bytes, EXTENSION).is_some() {
            return true;
        }
        bytes.drain(..bytes.len().saturating_sub(EXTENSION.len()));
    }
    false
}
