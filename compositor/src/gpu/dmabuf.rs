//! linux-dmabuf: which formats we take, and the making of buffers.
//!
//! Smithay's handlers take planes in the order of their arrival, not of their indices, and panic
//! on a negative size, so only its feedback is used.

use std::os::fd::OwnedFd;
use std::rc::Rc;
use std::sync::Mutex;

use rustix::fs::{SeekFrom, seek};
use smithay::backend::allocator::dmabuf::{Dmabuf, DmabufFlags, MAX_PLANES};
use smithay::backend::allocator::format::FormatSet;
use smithay::backend::allocator::{Buffer, Format, Fourcc, Modifier};
use smithay::wayland::dmabuf::{DmabufFeedback, DmabufFeedbackBuilder, DmabufState};
use wayland_protocols::wp::linux_dmabuf::zv1::server::{
    zwp_linux_buffer_params_v1::{Error, Request, ZwpLinuxBufferParamsV1},
    zwp_linux_dmabuf_feedback_v1::{TrancheFlags, ZwpLinuxDmabufFeedbackV1},
    zwp_linux_dmabuf_v1::{self as factory, ZwpLinuxDmabufV1},
};
use wayland_server::protocol::wl_buffer::WlBuffer;
use wayland_server::{Client, DisplayHandle, GlobalDispatch, New, Resource, delegate_dispatch};
use wsitrace_traces::note::{Ending, Note};

use super::Gpu;
use super::device::Unusable;
use crate::Desktop;
use crate::dispatch::{self, Init};
use crate::report::Reporter;

/// From this version on, formats come by feedback, and using another is an error.
const FEEDBACK_SINCE: u32 = factory::REQ_GET_DEFAULT_FEEDBACK_SINCE;
const ONE_MODIFIER_SINCE: u32 = 5;

pub(super) fn create_global(display: &DisplayHandle) {
    dispatch::offer::<ZwpLinuxDmabufV1>(display, 5);
}

requests!(ZwpLinuxDmabufV1, () => dmabufs.dmabuf_request(request, init));
requests!(ZwpLinuxDmabufFeedbackV1, ());
requests!(ZwpLinuxBufferParamsV1, Params => dmabufs.params_request(object, request, data, init));
delegate_dispatch!(Desktop: [WlBuffer: Dmabuf] => DmabufState);

/// Makes buffers of the planes that clients send.
pub(crate) struct Dmabufs {
    pub gpu: Option<Rc<Gpu>>,
    pub report: Reporter,
}

pub(super) struct Offer {
    pub formats: FormatSet,
    feedback: DmabufFeedback,
}

impl Gpu {
    /// It never changes, not even for a fullscreen window, so that equal runs give equal traces.
    pub(super) fn offer(&self) -> Option<&Offer> {
        let make = || {
            let (device, formats) = (self.device.number(), self.device.formats());
            let direct = formats.intersection(&self.scanout).copied();
            let feedback = DmabufFeedbackBuilder::new(device, formats.iter().copied())
                .add_preference_tranche(device, Some(TrancheFlags::Scanout), direct)
                .build();
            Some(Offer { feedback: feedback.ok()?, formats })
        };
        self.offer.get_or_init(make).as_ref()
    }
}

impl GlobalDispatch<ZwpLinuxDmabufV1, ()> for Desktop {
    fn bind(
        desktop: &mut Self,
        _: &DisplayHandle,
        _: &Client,
        new: New<ZwpLinuxDmabufV1>,
        _: &(),
        init: &mut Init<'_>,
    ) {
        let bound = init.init(new, ());
        let gpu = desktop.dmabufs.gpu.as_ref().filter(|_| bound.version() < FEEDBACK_SINCE);
        let Some(offer) = gpu.and_then(|gpu| gpu.offer()) else { return };
        for &Format { code, modifier } in offer.formats.iter() {
            if bound.version() >= factory::EVT_MODIFIER_SINCE {
                let modifier = u64::from(modifier);
                bound.modifier(code as u32, (modifier >> 32) as u32, modifier as u32);
            } else if modifier == Modifier::Invalid {
                bound.format(code as u32);
            }
        }
    }
}

pub(super) struct Plane {
    pub fd: OwnedFd,
    pub offset: u32,
    pub stride: u32,
    pub modifier: Modifier,
}

pub(super) type Planes = [Option<Plane>; MAX_PLANES];

/// The planes so far, or `None` once they have been used.
type Params = Mutex<Option<Planes>>;

type Refusal = (Error, String);

/// What `create` and `create_immed` say of a buffer.
pub(super) struct Shape {
    pub size: (i32, i32),
    pub code: u32,
    pub flags: DmabufFlags,
}

fn already_used() -> Refusal {
    (Error::AlreadyUsed, "these parameters have already made a buffer".into())
}

fn add(planes: Option<&mut Planes>, index: u32, plane: Plane, version: u32) -> Result<(), Refusal> {
    let planes = planes.ok_or_else(already_used)?;
    let mixed = planes.iter().flatten().any(|other| other.modifier != plane.modifier);
    match planes.get_mut(index as usize) {
        None => Err((Error::PlaneIdx, format!("there is no plane {index}"))),
        Some(Some(_)) => Err((Error::PlaneSet, format!("plane {index} is already set"))),
        Some(_) if mixed && version >= ONE_MODIFIER_SINCE => {
            Err((Error::InvalidFormat, "the planes have different modifiers".into()))
        }
        Some(slot) => {
            *slot = Some(plane);
            Ok(())
        }
    }
}

fn assemble(
    planes: Option<Planes>,
    Shape { size: (width, height), code, flags }: Shape,
    is_offered: impl Fn(Format) -> bool,
) -> Result<Dmabuf, Refusal> {
    let planes = planes.ok_or_else(already_used)?;
    let incomplete = || (Error::Incomplete, "a plane is missing".to_owned());
    let modifier = planes[0].as_ref().ok_or_else(incomplete)?.modifier;
    if !planes.is_sorted_by_key(Option::is_none) {
        return Err(incomplete());
    }
    if width < 1 || height < 1 {
        return Err((Error::InvalidDimensions, format!("{width}x{height} has no pixels")));
    }
    let known = Fourcc::try_from(code).ok().filter(|&code| is_offered(Format { code, modifier }));
    let code = known.ok_or_else(|| {
        let modifier = u64::from(modifier);
        (Error::InvalidFormat, format!("format {code:#x}, modifier {modifier:#x} was not offered"))
    })?;
    let mut dmabuf = Dmabuf::builder((width, height), code, modifier, flags);
    for (index, Plane { fd, offset, stride, .. }) in (0..).zip(planes.into_iter().flatten()) {
        // Later planes may have fewer rows.
        let rows = if index == 0 { height as u64 } else { 1 };
        let end = u64::from(offset) + u64::from(stride) * rows;
        if end > seek(&fd, SeekFrom::End(0)).unwrap_or(u64::MAX).min(u32::MAX.into()) {
            return Err((Error::OutOfBounds, format!("plane {index} ends outside its dmabuf")));
        }
        dmabuf.add_plane(fd, index, offset, stride);
    }
    dmabuf.build().ok_or_else(incomplete)
}

impl Dmabufs {
    fn dmabuf_request(&mut self, request: factory::Request, init: &mut Init<'_>) {
        match request {
            factory::Request::CreateParams { params_id } => {
                init.init(params_id, Params::new(Some(Planes::default())));
            }
            factory::Request::GetDefaultFeedback { id }
            | factory::Request::GetSurfaceFeedback { id, .. } => {
                let object = init.init(id, ());
                match self.gpu.as_ref().and_then(|gpu| gpu.offer()) {
                    Some(offer) => offer.feedback.send(&object),
                    None => {
                        self.report.over_limit(&object, "cannot make the table of formats".into())
                    }
                }
            }
            _ => {}
        }
    }

    fn params_request(
        &mut self,
        params: &ZwpLinuxBufferParamsV1,
        request: Request,
        planes: &Params,
        init: &mut Init<'_>,
    ) {
        let Ok(mut planes) = planes.lock() else { return };
        let strict = params.version() >= FEEDBACK_SINCE;
        let shape = |size, code, flags: u32| Shape {
            size,
            code,
            flags: DmabufFlags::from_bits_truncate(flags),
        };
        let done = match request {
            Request::Add { fd, plane_idx, offset, stride, modifier_hi, modifier_lo } => {
                let modifier = (u64::from(modifier_hi) << 32 | u64::from(modifier_lo)).into();
                let plane = Plane { fd, offset, stride, modifier };
                add(planes.as_mut(), plane_idx, plane, params.version())
            }
            Request::Create { width, height, format, flags } => {
                let shape = shape((width, height), format, flags.into());
                self.import(planes.take(), shape, strict).map(|it| self.answer(params, it))
            }
            Request::CreateImmed { buffer_id, width, height, format, flags } => {
                let shape = shape((width, height), format, flags.into());
                let dmabuf = self.import_at_once(planes.take(), shape, strict);
                dmabuf.map(|dmabuf| drop(init.init(buffer_id, dmabuf)))
            }
            _ => Ok(()),
        };
        if let Err((code, message)) = done {
            params.post_error(code, message);
        }
    }

    /// With `strict`, a format that was not offered is a protocol error of its own.
    fn import(
        &self,
        planes: Option<Planes>,
        shape: Shape,
        strict: bool,
    ) -> Result<(Dmabuf, Result<(), Unusable>), Refusal> {
        let gpu = self.gpu.as_ref().ok_or((Error::InvalidWlBuffer, "there is no GPU".into()))?;
        let is_offered = |format| gpu.offer().is_some_and(|offer| offer.formats.contains(&format));
        let interlaced = shape.flags.contains(DmabufFlags::INTERLACED);
        let dmabuf = assemble(planes, shape, |format| !strict || is_offered(format))?;
        let imported = match gpu.device.import(&dmabuf) {
            _ if interlaced => Err(Unusable::Invalid("interlaced buffers are not taken".into())),
            Err(_) if !is_offered(dmabuf.format()) => {
                Err(Unusable::Invalid("its format and modifier were not offered".into()))
            }
            imported => imported,
        };
        Ok((dmabuf, imported))
    }

    /// For a client that cannot be told of a failure. One of ours ends the recording, since any
    /// protocol error would accuse the client.
    pub(super) fn import_at_once(
        &self,
        planes: Option<Planes>,
        shape: Shape,
        strict: bool,
    ) -> Result<Dmabuf, Refusal> {
        let (dmabuf, imported) = self.import(planes, shape, strict)?;
        match imported {
            Ok(()) => {}
            Err(Unusable::Invalid(why)) => return Err((Error::InvalidWlBuffer, why)),
            Err(Unusable::Unreadable(why)) => self.report.end(Ending::Failed(why)),
        }
        Ok(dmabuf)
    }

    fn answer(
        &self,
        params: &ZwpLinuxBufferParamsV1,
        (dmabuf, imported): (Dmabuf, Result<(), Unusable>),
    ) {
        let buffer = match imported {
            Ok(()) => params.client().and_then(|client| {
                client.create_resource::<WlBuffer, _, Desktop>(&self.report.display, 1, dmabuf).ok()
            }),
            Err(Unusable::Invalid(_)) => None,
            Err(Unusable::Unreadable(why)) => {
                self.report.notes.note(0, Note::ImportFailed { why });
                None
            }
        };
        buffer.map_or_else(|| params.failed(), |buffer| params.created(&buffer));
    }
}

#[cfg(test)]
mod tests {
    use rustix::fs::{MemfdFlags, ftruncate, memfd_create};

    use super::*;

    fn plane(offset: u32, stride: u32) -> Plane {
        let fd = memfd_create("plane", MemfdFlags::CLOEXEC).unwrap();
        ftruncate(&fd, 4096).unwrap();
        Plane { fd, offset, stride, modifier: Modifier::Linear }
    }

    fn make(planes: Vec<(u32, Plane)>, size: (i32, i32), code: Fourcc) -> Result<Dmabuf, Error> {
        let mut added = Planes::default();
        for (index, plane) in planes {
            add(Some(&mut added), index, plane, 5).map_err(|(error, _)| error)?;
        }
        let shape = Shape { size, code: code as u32, flags: DmabufFlags::empty() };
        assemble(Some(added), shape, |format| format.code == Fourcc::Nv12)
            .map_err(|(error, _)| error)
    }

    #[test]
    fn planes_are_ordered_by_index() {
        let made = make(vec![(1, plane(2048, 32)), (0, plane(0, 32))], (32, 64), Fourcc::Nv12);
        assert_eq!(made.unwrap().offsets().collect::<Vec<_>>(), [0, 2048]);
    }

    #[test]
    fn each_malformed_buffer_gets_its_own_error() {
        let tiled = Plane { modifier: Modifier::I915_x_tiled, ..plane(0, 32) };
        for (planes, size, error) in [
            (vec![], (8, 8), Error::Incomplete),
            (vec![(0, plane(0, 32)), (2, plane(0, 32))], (8, 8), Error::Incomplete),
            (vec![(4, plane(0, 32))], (8, 8), Error::PlaneIdx),
            (vec![(0, plane(0, 32)), (0, plane(0, 32))], (8, 8), Error::PlaneSet),
            (vec![(0, plane(0, 32)), (1, tiled)], (8, 8), Error::InvalidFormat),
            (vec![(0, plane(0, 32))], (-8, 8), Error::InvalidDimensions),
            (vec![(0, plane(1, 32))], (8, 128), Error::OutOfBounds),
            (vec![(0, plane(u32::MAX, u32::MAX))], (8, i32::MAX), Error::OutOfBounds),
        ] {
            assert_eq!(make(planes, size, Fourcc::Nv12).err(), Some(error));
        }
        let unoffered = make(vec![(0, plane(0, 32))], (8, 8), Fourcc::Yuyv);
        assert_eq!(unoffered.err(), Some(Error::InvalidFormat));
    }
}
