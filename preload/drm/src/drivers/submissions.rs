//! Signals the syncobjs that a submission names, since its work takes no time.
//!
//! It waits for nothing: Mesa submits only once the fences that it waits for exist, and here a
//! fence that exists is signalled. The layouts are those of the kernel's `drm/*_drm.h`.
//!
//! Each function is unsafe, because the call must be to the driver of its name.

use std::os::fd::RawFd;

use rustix::io::Result;

use crate::call::{Call, array, plain};
use crate::{Answer, sync_files, syncobjs};

/// Declares the start of some structures, as far as it is of use.
macro_rules! layouts {
    ($($name:ident { $($field:ident: $type:ty),* $(,)? })*) => {$(
        #[derive(Clone, Copy)]
        #[repr(C)]
        struct $name { $($field: $type),* }
        plain!($name);
    )*};
}

layouts! {
    HandleFirst { handle: u32, flags: u32, point: u64 }
    FlagsFirst { flags: u32, handle: u32, point: u64 }

    AmdgpuCs { ctx_id: u32, bo_list: u32, num_chunks: u32, flags: u32, chunks: u64 }
    AmdgpuChunk { id: u32, length_dw: u32, data: u64 }

    AsahiSubmit { syncs: u64, cmdbuf: u64, flags: u32, queue: u32, in_count: u32, out_count: u32 }

    I915Execbuffer { other: [u32; 7], num_cliprects: u32, cliprects: u64, flags: u64 }
    I915Fence { handle: u32, flags: u32 }
    I915TimelineFences { extension: [u64; 4], count: u64, fences: u64, points: u64 }

    MsmSyncobjs { waits: u64, signals: u64, wait_count: u32, signal_count: u32 }
    MsmSubmit { flags: u32, other: [u32; 7], fence_fd: RawFd, queue: u32, syncobjs: MsmSyncobjs }
    MsmVmBind { flags: u32, op_count: u32, fence_fd: RawFd, queue: u32, syncobjs: MsmSyncobjs }

    NouveauJob { other: [u32; 3], signal_count: u32, waits: u64, signals: u64 }
}

/// Lets the shim see the submission, and then signals these handles at these points.
fn complete(call: &Call, signals: Result<Vec<(u32, u64)>>) -> Result<()> {
    let signals = signals?;
    call.ask_shim()?;
    signals
        .into_iter()
        .try_for_each(|(handle, point)| syncobjs::find(handle).map(|it| it.signal(point)))
}

impl FlagsFirst {
    /// Nouveau and Asahi both number a binary syncobj 0, and ignore its point.
    fn signal(&self) -> (u32, u64) {
        (self.handle, if self.flags & 0xf == 0 { 0 } else { self.point })
    }
}

pub unsafe fn amdgpu(call: &Call, command: u8) -> Answer {
    const CS: u8 = 0x04;
    const SYNCOBJ_OUT: u32 = 0x05;
    const SYNCOBJ_TIMELINE_SIGNAL: u32 = 0x09;
    // SAFETY: the arrays are the argument's own, and a chunk's id says what its data is.
    let signals = |cs: AmdgpuCs| unsafe {
        let mut signals = Vec::new();
        for address in array::<u64>(cs.chunks, cs.num_chunks)? {
            let AmdgpuChunk { id, length_dw, data } = array(address, 1)?[0];
            if id == SYNCOBJ_OUT {
                signals.extend(array::<u32>(data, length_dw)?.iter().map(|&handle| (handle, 0)));
            } else if id == SYNCOBJ_TIMELINE_SIGNAL {
                let points = array::<HandleFirst>(data, length_dw / 4)?;
                signals.extend(points.iter().map(|it| (it.handle, it.point)));
            }
        }
        Ok(signals)
    };
    (command == CS).then(|| complete(call, signals(call.read())))
}

pub unsafe fn asahi(call: &Call, command: u8) -> Answer {
    const SUBMIT: u8 = 0x0a;
    let signals = |AsahiSubmit { syncs, in_count, out_count, .. }| {
        // SAFETY: the argument's own array, with the waits first.
        let syncs = unsafe { array::<FlagsFirst>(syncs, in_count.saturating_add(out_count)) }?;
        Ok(syncs.iter().skip(in_count as usize).map(FlagsFirst::signal).collect())
    };
    (command == SUBMIT).then(|| complete(call, signals(call.read())))
}

pub unsafe fn i915(call: &Call, command: u8) -> Answer {
    const EXECBUFFER2: u8 = 0x29;
    const FENCE_ARRAY: u64 = 1 << 19;
    const USE_EXTENSIONS: u64 = 1 << 21;
    const SIGNAL: u32 = 1 << 1;
    // SAFETY: the flags say what `cliprects` points to. Timeline fences are the only extension.
    let signals = |I915Execbuffer { num_cliprects, cliprects, flags, .. }| unsafe {
        let (fences, points) = if flags & FENCE_ARRAY != 0 {
            (array::<I915Fence>(cliprects, num_cliprects)?, vec![0; num_cliprects as usize])
        } else if flags & USE_EXTENSIONS != 0 {
            let I915TimelineFences { count, fences, points, .. } = array(cliprects, 1)?[0];
            (array(fences, count as u32)?, array(points, count as u32)?)
        } else {
            Default::default()
        };
        let signals = fences.iter().zip(points).filter(|(fence, _)| fence.flags & SIGNAL != 0);
        Ok(signals.map(|(fence, point)| (fence.handle, point)).collect())
    };
    (command == EXECBUFFER2).then(|| complete(call, signals(call.read())))
}

pub unsafe fn msm(call: &Call, command: u8) -> Answer {
    const GEM_SUBMIT: u8 = 0x06;
    const VM_BIND: u8 = 0x0d;
    const SUBMIT_FENCE_FD_OUT: u32 = 0x2000_0000;
    const VM_BIND_FENCE_FD_OUT: u32 = 0x2;
    let submit = |syncobjs: MsmSyncobjs, wants_fd: bool, fence_fd: &mut RawFd| {
        // SAFETY: the argument's own array.
        let points = unsafe { array::<HandleFirst>(syncobjs.signals, syncobjs.signal_count) }?;
        complete(call, Ok(points.iter().map(|it| (it.handle, it.point)).collect()))?;
        if wants_fd {
            *fence_fd = sync_files::signalled()?;
        }
        Ok(())
    };
    match command {
        GEM_SUBMIT => Some(call.update(|it: &mut MsmSubmit| {
            submit(it.syncobjs, it.flags & SUBMIT_FENCE_FD_OUT != 0, &mut it.fence_fd)
        })),
        VM_BIND => Some(call.update(|it: &mut MsmVmBind| {
            submit(it.syncobjs, it.flags & VM_BIND_FENCE_FD_OUT != 0, &mut it.fence_fd)
        })),
        _ => None,
    }
}

pub unsafe fn nouveau(call: &Call, command: u8) -> Answer {
    const VM_BIND: u8 = 0x11;
    const EXEC: u8 = 0x12;
    let signals = |job: NouveauJob| {
        // SAFETY: the argument's own array, which both commands have in the same place.
        let syncs = unsafe { array::<FlagsFirst>(job.signals, job.signal_count) }?;
        Ok(syncs.iter().map(FlagsFirst::signal).collect())
    };
    matches!(command, VM_BIND | EXEC).then(|| complete(call, signals(call.read())))
}
