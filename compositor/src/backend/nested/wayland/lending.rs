//! Shows the clients' own buffers on the host, each in a subsurface, so that no pixel is copied.

use std::os::fd::AsFd;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use rustc_hash::{FxHashMap, FxHashSet};
use sctk::compositor::{CompositorState, Region};
use smithay::backend::allocator::Buffer as _;
use smithay::backend::renderer::element::Id;
use smithay::backend::renderer::utils::CommitCounter;
use smithay::utils::{Logical, Rectangle};
use smithay_client_toolkit as sctk;
use wayland_client::globals::GlobalList;
use wayland_client::protocol::wl_buffer::{self, WlBuffer};
use wayland_client::protocol::{
    wl_shm::{Format, WlShm},
    wl_shm_pool::WlShmPool,
    wl_subcompositor::WlSubcompositor,
    wl_subsurface::WlSubsurface,
    wl_surface::WlSurface,
};
use wayland_client::{
    Connection, Dispatch, Proxy, QueueHandle, delegate_noop, event_created_child,
};
use wayland_protocols::wp::linux_dmabuf::zv1::client::{
    zwp_linux_buffer_params_v1::{self as params, ZwpLinuxBufferParamsV1},
    zwp_linux_dmabuf_v1::{self as factory, ZwpLinuxDmabufV1},
};
use wayland_protocols::wp::viewporter::client::{
    wp_viewport::WpViewport, wp_viewporter::WpViewporter,
};
use wayland_server::Resource;
use wayland_server::protocol::wl_buffer::WlBuffer as ClientBuffer;

use super::State;
use crate::backend::nested::host::Loan;
use crate::memory::Memory;
use crate::render::Layer;

/// Whether the host may be reading a buffer.
type IsHeld = AtomicBool;
/// The host's buffer for the same memory, once it has made one.
type Twin = Arc<OnceLock<WlBuffer>>;

pub struct Lender {
    queue: QueueHandle<State>,
    compositor: CompositorState,
    subcompositor: WlSubcompositor,
    viewporter: WpViewporter,
    shm: WlShm,
    dmabuf: Option<ZwpLinuxDmabufV1>,
    /// Each format and modifier that the host takes.
    dmabuf_formats: FxHashSet<(u32, u64)>,
    twins: FxHashMap<ClientBuffer, Twin>,
    /// Bottom to top.
    slots: Vec<Slot>,
}

struct Slot {
    surface: WlSurface,
    subsurface: WlSubsurface,
    viewport: WpViewport,
    /// The layer that it shows, and how much of that one's damage the host has had.
    shows: Option<(Id, CommitCounter)>,
}

/// Where a loan goes in the host's coordinates, if those are whole.
fn on_host(loan: &Loan, scale: f64) -> Option<Rectangle<i32, Logical>> {
    let area = loan.area.to_f64().to_logical(scale).to_i32_round();
    (area.to_physical_precise_round(scale) == loan.area).then_some(area)
}

impl Lender {
    /// `None` if the host lacks what it takes.
    pub(super) fn new(
        globals: &GlobalList,
        queue: &QueueHandle<State>,
        compositor: &CompositorState,
        shm: &WlShm,
    ) -> Option<Self> {
        let takes_buffer_damage = compositor.wl_compositor().version() >= 4;
        Some(Self {
            queue: queue.clone(),
            compositor: takes_buffer_damage.then(|| compositor.clone())?,
            subcompositor: globals.bind(queue, 1..=1, ()).ok()?,
            viewporter: globals.bind(queue, 1..=1, ()).ok()?,
            shm: shm.clone(),
            // The last version that lists its formats in plain events.
            dmabuf: globals.bind(queue, 3..=3, ()).ok(),
            dmabuf_formats: FxHashSet::default(),
            twins: FxHashMap::default(),
            slots: Vec::new(),
        })
    }

    /// A dmabuf is taken only from its second showing: the host must first say that it can.
    pub fn takes(&mut self, loan: &Loan, scale: f64) -> bool {
        let buffer = loan.layer.buffer();
        if !self.twins.contains_key(buffer) {
            let twin = Twin::default();
            self.make_twin(&loan.layer, &twin);
            self.twins.insert(buffer.clone(), twin);
        }
        self.twin(buffer).and(on_host(loan, scale)).is_some()
    }

    pub fn is_held(&self, buffer: &ClientBuffer) -> bool {
        self.twin(buffer).and_then(Proxy::data::<IsHeld>).is_some_and(|held| held.load(Relaxed))
    }

    /// Takes effect with the next commit of `parent`.
    pub fn show(
        &mut self,
        loans: &[Loan],
        parent: &WlSurface,
        scale: f64,
        ask_for_frame: impl Fn(&WlSurface),
    ) {
        while self.slots.len() < loans.len() {
            self.slots.push(self.new_slot(parent));
        }
        let mut slots = std::mem::take(&mut self.slots);
        for (index, Slot { surface, subsurface, viewport, shows }) in slots.iter_mut().enumerate() {
            let before = shows.take();
            let loan = loans
                .get(index)
                .and_then(|it| Some((it, self.twin(it.layer.buffer())?, on_host(it, scale)?)));
            if let Some((Loan { layer, source, .. }, twin, area)) = loan {
                subsurface.set_position(area.loc.x, area.loc.y);
                viewport.set_source(source.loc.x, source.loc.y, source.size.w, source.size.h);
                viewport.set_destination(area.size.w, area.size.h);
                surface.attach(Some(twin), 0, 0);
                twin.data::<IsHeld>().inspect(|held| held.store(true, Relaxed));
                let since = before.filter(|(id, _)| id == layer.id()).map(|(_, commit)| commit);
                // A host need not answer a picture in which nothing has changed.
                let one_pixel = Rectangle::new(source.loc.to_i32_floor(), (1, 1).into());
                let damage = layer
                    .changed_since(since)
                    .iter()
                    .copied()
                    .reduce(Rectangle::merge)
                    .unwrap_or(one_pixel);
                surface.damage_buffer(damage.loc.x, damage.loc.y, damage.size.w, damage.size.h);
                *shows = Some((layer.id().clone(), layer.commit()));
                if index + 1 == loans.len() {
                    ask_for_frame(surface);
                }
                surface.commit();
            } else if before.is_some() {
                surface.attach(None, 0, 0);
                surface.commit();
            }
        }
        self.slots = slots;
        self.twins.retain(|buffer, twin| {
            let is_held =
                twin.get().and_then(Proxy::data::<IsHeld>).is_some_and(|held| held.load(Relaxed));
            // Whoever else has the twin still waits for the host to make it.
            let is_needed = buffer.is_alive() || is_held || Arc::strong_count(twin) > 1;
            twin.get().filter(|_| !is_needed).inspect(|twin| twin.destroy());
            is_needed
        });
    }

    fn twin(&self, buffer: &ClientBuffer) -> Option<&WlBuffer> {
        self.twins.get(buffer)?.get()
    }

    fn new_slot(&self, parent: &WlSurface) -> Slot {
        let surface = self.compositor.create_surface(&self.queue);
        // Input goes through, to the window.
        if let Ok(nowhere) = Region::new(&self.compositor) {
            surface.set_input_region(Some(nowhere.wl_region()));
        }
        let subsurface = self.subcompositor.get_subsurface(&surface, parent, &self.queue, ());
        let viewport = self.viewporter.get_viewport(&surface, &self.queue, ());
        Slot { surface, subsurface, viewport, shows: None }
    }

    /// Sends nothing that the host could answer with a protocol error.
    fn make_twin(&self, layer: &Layer, twin: &Twin) -> Option<()> {
        match layer.memory()? {
            Memory::Shared { file, layout, length } => {
                let format = Format::try_from(layout.format as u32)
                    .ok()
                    .filter(|it| matches!(it, Format::Argb8888 | Format::Xrgb8888))?;
                let (queue, pool) =
                    (&self.queue, self.shm.create_pool(file.as_fd(), length, &self.queue, ()));
                let (offset, width, height, stride) =
                    (layout.offset, layout.width, layout.height, layout.stride);
                twin.get_or_init(|| {
                    pool.create_buffer(
                        offset,
                        width,
                        height,
                        stride,
                        format,
                        queue,
                        IsHeld::default(),
                    )
                });
                pool.destroy();
            }
            Memory::Dmabuf(dmabuf) => {
                let (code, modifier) =
                    (dmabuf.format().code as u32, u64::from(dmabuf.format().modifier));
                let is_taken =
                    self.dmabuf_formats.contains(&(code, modifier)) && !dmabuf.y_inverted();
                let params = self
                    .dmabuf
                    .as_ref()
                    .filter(|_| is_taken)?
                    .create_params(&self.queue, twin.clone());
                let planes = dmabuf.handles().zip(dmabuf.offsets()).zip(dmabuf.strides());
                for (index, ((plane, offset), stride)) in (0..).zip(planes) {
                    params.add(
                        plane,
                        index,
                        offset,
                        stride,
                        (modifier >> 32) as u32,
                        modifier as u32,
                    );
                }
                params.create(
                    dmabuf.width() as i32,
                    dmabuf.height() as i32,
                    code,
                    params::Flags::empty(),
                );
            }
        }
        Some(())
    }
}

impl Dispatch<WlBuffer, IsHeld> for State {
    fn event(
        _: &mut Self,
        _: &WlBuffer,
        _: wl_buffer::Event,
        held: &IsHeld,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        held.store(false, Relaxed);
    }
}

impl Dispatch<ZwpLinuxBufferParamsV1, Twin> for State {
    fn event(
        _: &mut Self,
        params: &ZwpLinuxBufferParamsV1,
        event: params::Event,
        twin: &Twin,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        if let params::Event::Created { buffer } = event {
            twin.get_or_init(|| buffer);
        }
        params.destroy();
    }

    event_created_child!(State, ZwpLinuxBufferParamsV1, [params::EVT_CREATED_OPCODE => (WlBuffer, IsHeld::default())]);
}

impl Dispatch<ZwpLinuxDmabufV1, ()> for State {
    fn event(
        state: &mut Self,
        _: &ZwpLinuxDmabufV1,
        event: factory::Event,
        _: &(),
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        if let (Some(lender), factory::Event::Modifier { format, modifier_hi, modifier_lo }) =
            (&mut state.lender, event)
        {
            lender
                .dmabuf_formats
                .insert((format, u64::from(modifier_hi) << 32 | u64::from(modifier_lo)));
        }
    }
}

delegate_noop!(State: WlShmPool);
delegate_noop!(State: WlSubcompositor);
delegate_noop!(State: WlSubsurface);
