//! What differs between kernel drivers: how a buffer is made, and what a submission signals.

mod submissions;

use std::os::fd::AsRawFd;
use std::sync::OnceLock;

use drm_ffi::{DRM_COMMAND_BASE, drm_version};
use rustix::io::{Errno, Result};

use crate::call::{Call, plain};
use crate::{Answer, buffers};

/// Room for the argument of any driver's ioctl that makes a buffer.
type Words = [u32; 12];

plain!(drm_version, Words);

/// An ioctl that makes a buffer, and the words of its argument that hold the size and the handle.
struct Create {
    command: u8,
    size: usize,
    handle: usize,
}

struct Driver {
    name: &'static [u8],
    creates: &'static [Create],
    /// Answers the commands that submit work, which must be this driver's.
    submit: unsafe fn(&Call, u8) -> Answer,
}

static DRIVERS: [Driver; 5] = [
    Driver {
        name: b"amdgpu",
        creates: &[Create { command: 0x00, size: 0, handle: 0 }],
        submit: submissions::amdgpu,
    },
    Driver {
        name: b"asahi",
        creates: &[Create { command: 0x05, size: 0, handle: 4 }],
        submit: submissions::asahi,
    },
    Driver {
        name: b"i915",
        creates: &[
            Create { command: 0x1b, size: 0, handle: 2 },
            Create { command: 0x3c, size: 0, handle: 2 },
        ],
        submit: submissions::i915,
    },
    Driver {
        name: b"msm",
        creates: &[Create { command: 0x02, size: 0, handle: 3 }],
        submit: submissions::msm,
    },
    Driver {
        name: b"nouveau",
        creates: &[Create { command: 0x40, size: 2, handle: 0 }],
        submit: submissions::nouveau,
    },
];

/// The one that the shim says it is.
fn driver(call: &Call) -> Option<&'static Driver> {
    static KNOWN: OnceLock<&Driver> = OnceLock::new();
    if KNOWN.get().is_none() {
        let mut name = [0; 16];
        let (name_len, address) = (name.len() as _, name.as_mut_ptr().cast());
        let mut version = drm_version { name_len, name: address, ..Default::default() };
        // SAFETY: this is DRM_IOCTL_VERSION, with room for the name alone.
        unsafe { call.ask_shim_for(0x00, &mut version) }.ok()?;
        let name = name.get(..version.name_len as usize)?;
        let _ = KNOWN.set(DRIVERS.iter().find(|driver| driver.name == name)?);
    }
    KNOWN.get().copied()
}

pub fn answer(call: &Call) -> Answer {
    let command = call.number().checked_sub(DRM_COMMAND_BASE as u8)?;
    let (driver, device) = (driver(call)?, call.fd()?.as_raw_fd());
    let Some(create) = driver.creates.iter().find(|create| create.command == command) else {
        // SAFETY: the call is to this driver.
        return unsafe { (driver.submit)(call, command) };
    };
    let words = call.read::<Words>();
    let size = u64::from(words[create.size]) | u64::from(words[create.size + 1]) << 32;
    let remember = |()| buffers::created(device, call.read::<Words>()[create.handle], size);
    Some(call.ask_shim().map(remember))
}

/// Has the shim make a buffer, and gives its handle.
pub fn create_buffer(call: &Call, size: u64) -> Result<u32> {
    let create = &driver(call).ok_or(Errno::NODEV)?.creates[0];
    let mut words = Words::default();
    (words[create.size], words[create.size + 1]) = (size as u32, (size >> 32) as u32);
    // SAFETY: the argument is long enough, and has no pointers.
    unsafe { call.ask_shim_for(DRM_COMMAND_BASE as u8 + create.command, &mut words) }?;
    Ok(words[create.handle])
}
