//! The `DRM_IOCTL_SYNCOBJ_*` ioctls.

use std::collections::BTreeMap;
use std::io;
use std::os::fd::IntoRawFd;
use std::sync::{Arc, Mutex};

use drm_ffi::{
    DRM_SYNCOBJ_CREATE_SIGNALED, DRM_SYNCOBJ_FD_TO_HANDLE_FLAGS_IMPORT_SYNC_FILE,
    DRM_SYNCOBJ_HANDLE_TO_FD_FLAGS_EXPORT_SYNC_FILE, DRM_SYNCOBJ_WAIT_FLAGS_WAIT_ALL,
    DRM_SYNCOBJ_WAIT_FLAGS_WAIT_AVAILABLE, DRM_SYNCOBJ_WAIT_FLAGS_WAIT_FOR_SUBMIT,
    drm_syncobj_array, drm_syncobj_create, drm_syncobj_destroy, drm_syncobj_eventfd,
    drm_syncobj_handle, drm_syncobj_timeline_array, drm_syncobj_timeline_wait,
    drm_syncobj_transfer, drm_syncobj_wait,
};
use rustix::io::{Errno, Result};
use rustix::time::{ClockId, clock_gettime};
use wsitrace_syncobj::{Point, Syncobj, Watch, lock};

use crate::call::{Call, array, plain};
use crate::{Answer, sync_files};

plain!(
    drm_syncobj_array,
    drm_syncobj_create,
    drm_syncobj_destroy,
    drm_syncobj_eventfd,
    drm_syncobj_handle,
    drm_syncobj_timeline_array,
    drm_syncobj_timeline_wait,
    drm_syncobj_transfer,
    drm_syncobj_wait,
);

/// How long the kernel waits for the source of a transfer.
const SUBMIT_TIMEOUT_S: i64 = 5;

/// One table serves all of a process's descriptors of the device.
static HANDLES: Mutex<BTreeMap<u32, Arc<Syncobj>>> = Mutex::new(BTreeMap::new());

pub fn answer(call: &Call) -> Answer {
    Some(match call.number() {
        0xbf => call.update(create),
        0xc0 => destroy(call.read()),
        0xc1 => call.update(handle_to_fd),
        0xc2 => call.update(|argument| fd_to_handle(call, argument)),
        0xc3 => call.update(binary_wait),
        0xc4 => binary_array(call.read(), Syncobj::reset),
        0xc5 => binary_array(call.read(), |syncobj| syncobj.signal(0)),
        0xca => call.update(timeline_wait),
        0xcb => query(call.read()),
        0xcc => transfer(call.read()),
        0xcd => timeline_signal(call.read()),
        0xcf => eventfd(call, call.read()),
        _ => return None,
    })
}

pub fn find(handle: u32) -> Result<Arc<Syncobj>> {
    lock(&HANDLES).get(&handle).cloned().ok_or(Errno::NOENT)
}

fn insert(syncobj: Syncobj) -> u32 {
    let mut handles = lock(&HANDLES);
    let handle = handles.last_key_value().map_or(1, |(last, _)| last + 1);
    handles.insert(handle, syncobj.into());
    handle
}

fn errno(error: io::Error) -> Errno {
    Errno::from_io_error(&error).unwrap_or(Errno::IO)
}

/// The points of two parallel arrays. Without `values`, each is point 0.
///
/// # Safety
/// As for [`array`].
unsafe fn points(handles: u64, values: u64, count: u32) -> Result<Vec<Point>> {
    if count == 0 {
        return Err(Errno::INVAL);
    }
    // SAFETY: the caller's promise.
    let (handles, values) = unsafe {
        (array(handles, count)?, array(values, count).unwrap_or_else(|_| vec![0; count as usize]))
    };
    let point = |(handle, value)| Ok(Point { syncobj: find(handle)?, value });
    handles.into_iter().zip(values).map(point).collect()
}

fn create(argument: &mut drm_syncobj_create) -> Result<()> {
    let syncobj = Syncobj::default();
    if argument.flags & DRM_SYNCOBJ_CREATE_SIGNALED != 0 {
        syncobj.signal(0);
    }
    argument.handle = insert(syncobj);
    Ok(())
}

fn destroy(argument: drm_syncobj_destroy) -> Result<()> {
    lock(&HANDLES).remove(&argument.handle).map(drop).ok_or(Errno::INVAL)
}

fn handle_to_fd(argument: &mut drm_syncobj_handle) -> Result<()> {
    let syncobj = find(argument.handle)?;
    argument.fd = match argument.flags & DRM_SYNCOBJ_HANDLE_TO_FD_FLAGS_EXPORT_SYNC_FILE {
        0 => syncobj.export().map_err(errno)?.into_raw_fd(),
        _ if syncobj.has_reached(argument.point) => sync_files::signalled()?,
        _ => return Err(Errno::INVAL),
    };
    Ok(())
}

fn fd_to_handle(call: &Call, argument: &mut drm_syncobj_handle) -> Result<()> {
    let fd = call.named_fd(argument.fd).or(Err(Errno::INVAL))?;
    match argument.flags & DRM_SYNCOBJ_FD_TO_HANDLE_FLAGS_IMPORT_SYNC_FILE {
        0 => argument.handle = insert(Syncobj::import(fd).map_err(errno)?),
        _ => find(argument.handle)?.signal(argument.point),
    }
    Ok(())
}

/// A point that is not signalled has no fence either, which is an error unless a flag allows it.
fn wait(points: &[Point], flags: u32, deadline_ns: i64) -> Result<u32> {
    let patient = DRM_SYNCOBJ_WAIT_FLAGS_WAIT_FOR_SUBMIT | DRM_SYNCOBJ_WAIT_FLAGS_WAIT_AVAILABLE;
    if flags & patient == 0 && !points.iter().all(Point::is_signalled) {
        return Err(Errno::INVAL);
    }
    let all = flags & DRM_SYNCOBJ_WAIT_FLAGS_WAIT_ALL != 0;
    wsitrace_syncobj::wait(points, all, deadline_ns).map(|first| first as u32).ok_or(Errno::TIME)
}

fn binary_wait(argument: &mut drm_syncobj_wait) -> Result<()> {
    // SAFETY: the argument's own array.
    let points = unsafe { points(argument.handles, 0, argument.count_handles) }?;
    argument.first_signaled = wait(&points, argument.flags, argument.timeout_nsec)?;
    Ok(())
}

fn timeline_wait(argument: &mut drm_syncobj_timeline_wait) -> Result<()> {
    // SAFETY: the argument's own arrays.
    let points = unsafe { points(argument.handles, argument.points, argument.count_handles) }?;
    argument.first_signaled = wait(&points, argument.flags, argument.timeout_nsec)?;
    Ok(())
}

fn binary_array(argument: drm_syncobj_array, change: impl Fn(&Syncobj)) -> Result<()> {
    // SAFETY: the argument's own array.
    let points = unsafe { points(argument.handles, 0, argument.count_handles) }?;
    points.iter().for_each(|point| change(&point.syncobj));
    Ok(())
}

fn timeline_signal(argument: drm_syncobj_timeline_array) -> Result<()> {
    // SAFETY: the argument's own arrays.
    let points = unsafe { points(argument.handles, argument.points, argument.count_handles) }?;
    points.iter().for_each(|point| point.syncobj.signal(point.value));
    Ok(())
}

fn query(argument: drm_syncobj_timeline_array) -> Result<()> {
    let results = argument.points as usize as *mut u64;
    if results.is_null() {
        return Err(Errno::FAULT);
    }
    // SAFETY: the argument's own arrays, which have the same length.
    unsafe {
        for (index, point) in (0..).zip(points(argument.handles, 0, argument.count_handles)?) {
            results.add(index).write_unaligned(point.syncobj.last_point());
        }
    }
    Ok(())
}

fn transfer(argument: drm_syncobj_transfer) -> Result<()> {
    let source = Point { syncobj: find(argument.src_handle)?, value: argument.src_point };
    let deadline_ns = (clock_gettime(ClockId::Monotonic).tv_sec + SUBMIT_TIMEOUT_S) * 1_000_000_000;
    wait(&[source], argument.flags, deadline_ns)?;
    find(argument.dst_handle)?.signal(argument.dst_point);
    Ok(())
}

fn eventfd(call: &Call, argument: drm_syncobj_eventfd) -> Result<()> {
    let point = Point { syncobj: find(argument.handle)?, value: argument.point };
    let fd = rustix::io::fcntl_dupfd_cloexec(call.named_fd(argument.fd)?, 0)?;
    Watch::new(point, fd).map(Watch::detach).map_err(errno)
}
