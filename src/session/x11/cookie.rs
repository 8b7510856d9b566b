//! Lets our clients into Xwayland when it cannot know them by their user.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use x11rb::reexports::x11rb_protocol::parse_display::parse_display;
use x11rb::rust_connection::{DefaultStream, RustConnection};

const PROTOCOL: &[u8] = b"MIT-MAGIC-COOKIE-1";
/// The family of an entry that holds for any address.
const FAMILY_WILD: u16 = 0xffff;

/// A secret, and the Xauthority file that holds it.
#[derive(Clone)]
pub struct Cookie {
    secret: [u8; 16],
    pub path: PathBuf,
}

impl Cookie {
    /// Xwayland admits its own user by name, so it admits nobody if that user has no name, as in
    /// many containers. A cookie is not the rule, because a program must then keep `XAUTHORITY`.
    pub fn is_needed() -> bool {
        let (mut entry, mut found) = (std::mem::MaybeUninit::uninit(), std::ptr::null_mut());
        let mut strings = vec![0; 1 << 16];
        let user = rustix::process::geteuid().as_raw();
        // SAFETY: each pointer is to memory of ours, and `strings` has the length that is given.
        unsafe {
            libc::getpwuid_r(
                user,
                entry.as_mut_ptr(),
                strings.as_mut_ptr(),
                strings.len(),
                &mut found,
            )
        };
        found.is_null()
    }

    /// `folder` is private to its owner.
    pub fn write(folder: &Path, display: u16) -> io::Result<Self> {
        let mut secret = [0; 16];
        io::Read::read_exact(&mut std::fs::File::open("/dev/urandom")?, &mut secret)?;
        let mut entry = Vec::from(FAMILY_WILD.to_be_bytes());
        for field in [b"", display.to_string().as_bytes(), PROTOCOL, &secret] {
            entry.write_all(&(field.len() as u16).to_be_bytes())?;
            entry.write_all(field)?;
        }
        let path = folder.join("Xauthority");
        std::fs::write(&path, entry).map(|()| Self { secret, path })
    }
}

/// With no cookie of ours, it connects as any client would.
pub fn connect(display: &str, cookie: Option<&Cookie>) -> anyhow::Result<RustConnection> {
    let Some(cookie) = cookie else { return Ok(RustConnection::connect(Some(display))?.0) };
    let parsed = parse_display(Some(display))?;
    let mut streams =
        parsed.connect_instruction().filter_map(|it| DefaultStream::connect(&it).ok());
    let (stream, _) = streams.next().context("cannot connect")?;
    let (name, secret) = (PROTOCOL.into(), cookie.secret.into());
    Ok(RustConnection::connect_to_stream_with_auth_info(stream, 0, name, secret)?)
}
