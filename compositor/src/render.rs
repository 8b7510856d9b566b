//! Turns the scene into elements that any of Smithay's renderers can draw.

use std::any::Any;
use std::cell::RefCell;
use std::os::fd::OwnedFd;
use std::rc::Rc;

use smithay::backend::renderer::element::{Element, Id, Kind, RenderElement, UnderlyingStorage};
use smithay::backend::renderer::utils::{
    CommitCounter, DamageBag, DamageSet, DamageSnapshot, OpaqueRegions,
};
use smithay::backend::renderer::{
    Color32F, ContextId, Frame, ImportAll, ImportDma, ImportMem, Renderer, TextureFilter,
    buffer_has_alpha,
};
use smithay::backend::renderer::{gles::GlesRenderer, pixman::PixmanRenderer};
use smithay::utils::{
    Buffer as BufferSpace, Logical, Physical, Point, Rectangle, Scale, Transform,
};
use smithay::wayland::compositor::with_states;
use smithay::wayland::shm::shm_format_to_fourcc;
use wayland_server::protocol::{wl_buffer::WlBuffer, wl_surface::WlSurface};

use crate::gpu::Lease;
use crate::handover::HeldBuffer;
use crate::memory::{Memory, is_unaligned, read_shm_rows};
use crate::view::View;

/// What shows where there is no window.
pub const BACKGROUND: Color32F = Color32F::new(0.0, 0.0, 0.0, 1.0);

/// A renderer that can draw layers.
pub trait Painter:
    Renderer<TextureId: Clone + 'static> + ImportAll + ImportDma + ImportMem
{
    const ON_GPU: bool;
}

impl Painter for PixmanRenderer {
    const ON_GPU: bool = false;
}

impl Painter for GlesRenderer {
    const ON_GPU: bool = true;
}

/// What a surface keeps between frames.
pub(super) struct Paint {
    id: Id,
    /// One entry for each frame that saw a change, however many commits there were.
    damage: DamageBag<i32, BufferSpace>,
    fresh_damage: Option<Rectangle<i32, BufferSpace>>,
    imported: Rc<RefCell<Imported>>,
}

/// The texture of a surface's buffer, for the renderer that last drew it.
#[derive(Default)]
struct Imported {
    texture: Option<Box<dyn Any>>,
    /// How much of the damage the renderer has uploaded.
    through: Option<CommitCounter>,
}

impl Default for Paint {
    fn default() -> Self {
        Self {
            id: Id::new(),
            damage: DamageBag::default(),
            fresh_damage: None,
            imported: Rc::default(),
        }
    }
}

impl Paint {
    pub fn id(&self) -> &Id {
        &self.id
    }

    pub fn new_buffer(
        &mut self,
        resized: bool,
        damage: impl Iterator<Item = Rectangle<i32, BufferSpace>>,
    ) {
        self.imported.borrow_mut().texture = None;
        self.fresh_damage = damage.chain(self.fresh_damage).reduce(Rectangle::merge);
        if resized {
            self.damage_all();
        }
    }

    /// Gives `layer` this surface's history, so that only what has changed is drawn again.
    pub fn follow_up(&mut self, layer: Layer) -> Layer {
        if let Some(damage) = self.fresh_damage.take() {
            self.damage.add([damage]);
        }
        let (id, damage, imported) =
            (self.id.clone(), self.damage.snapshot(), self.imported.clone());
        Layer { id, damage, imported, ..layer }
    }

    pub fn no_buffer(&mut self) {
        self.imported.take();
    }

    pub fn damage_all(&mut self) {
        self.fresh_damage = None;
        self.damage.reset();
    }
}

/// One surface in a frame. It keeps its buffer from being released, so don't keep it.
#[derive(Clone)]
pub struct Layer {
    id: Id,
    surface: WlSurface,
    buffer: Rc<HeldBuffer>,
    lease: Option<Rc<Lease>>,
    /// Behind a shared-memory buffer, if it was kept.
    file: Option<Rc<OwnedFd>>,
    view: View,
    origin: Point<i32, Logical>,
    damage: DamageSnapshot<i32, BufferSpace>,
    imported: Rc<RefCell<Imported>>,
    /// It belongs to the cursor or to a drag's icon.
    follows_pointer: bool,
}

// Only the nested backend passes buffers on.
#[cfg_attr(not(feature = "nested"), allow(dead_code))]
impl Layer {
    /// A layer that shares no history with the frames on the output.
    pub fn new(
        surface: &WlSurface,
        buffer: &Rc<HeldBuffer>,
        lease: Option<Rc<Lease>>,
        file: Option<Rc<OwnedFd>>,
        view: View,
    ) -> Self {
        Self {
            id: Id::new(),
            surface: surface.clone(),
            buffer: buffer.clone(),
            lease,
            file,
            view,
            origin: Point::default(),
            damage: DamageSnapshot::empty(),
            imported: Rc::default(),
            follows_pointer: false,
        }
    }

    pub fn id(&self) -> &Id {
        &self.id
    }

    pub fn at(self, origin: Point<i32, Logical>, follows_pointer: bool) -> Self {
        Self { origin, follows_pointer, ..self }
    }

    /// If so, a GPU may read it for some time after it was drawn.
    pub fn is_dmabuf(&self) -> bool {
        self.lease.is_some()
    }

    /// Whether some GPU has work on its dmabuf still to do.
    pub fn is_being_read(&self) -> bool {
        self.lease.as_ref().is_some_and(|lease| lease.is_being_read())
    }

    pub fn buffer(&self) -> &WlBuffer {
        &self.buffer
    }

    /// Counts the changes, for `changed_since`.
    pub fn commit(&self) -> CommitCounter {
        self.damage.current_commit()
    }

    /// The part of the buffer that lies on the output, and where, unless it is turned or mirrored.
    pub fn upright_on(
        &self,
        output: Rectangle<i32, Physical>,
        scale: f64,
    ) -> Option<(Rectangle<f64, BufferSpace>, Rectangle<i32, Physical>)> {
        let whole = Rectangle::new(self.origin, self.view.size()).to_physical_precise_round(scale);
        let area = whole
            .intersection(output)
            .filter(|_| self.view.mapping.transform == Transform::Normal)?;
        let source = self.view.buffer_source();
        let shown = Rectangle::new(area.loc - whole.loc, area.size).to_f64();
        let Rectangle { loc, size } = shown.upscale((
            source.size.w / f64::from(whole.size.w),
            source.size.h / f64::from(whole.size.h),
        ));
        // Rounded down to the protocol's 256ths, it cannot leave the buffer.
        let [x, y, w, h] = [source.loc.x + loc.x, source.loc.y + loc.y, size.w, size.h]
            .map(|it| (it * 256.0).floor() / 256.0);
        (w.min(h) > 0.0).then(|| (Rectangle::new((x, y).into(), (w, h).into()), area))
    }

    pub fn memory(&self) -> Option<Memory<'_>> {
        Memory::of(&self.buffer, self.file.as_deref())
    }

    pub fn changed_since(&self, commit: Option<CommitCounter>) -> DamageSet<i32, BufferSpace> {
        let whole = Rectangle::from_size(self.view.buffer);
        match self.damage.damage_since(commit) {
            Some(damage) => damage.iter().filter_map(|area| area.intersection(whole)).collect(),
            None => DamageSet::from_slice(&[whole]),
        }
    }

    fn import<R: Painter>(&self, renderer: &mut R) -> Option<R::TextureId> {
        let mut imported = self.imported.borrow_mut();
        let known = imported
            .texture
            .as_ref()
            .and_then(|any| any.downcast_ref::<(ContextId<R::TextureId>, R::TextureId)>());
        if let Some((_, texture)) = known.filter(|(context, _)| *context == renderer.context_id()) {
            return Some(texture.clone());
        }
        let damage = self.changed_since(imported.through);
        let texture = match &self.lease {
            Some(lease) => lease.import(renderer),
            None if is_unaligned(&self.buffer) => import_copy(renderer, &self.buffer),
            None => with_states(&self.surface, |states| {
                renderer.import_buffer(&self.buffer, Some(states), &damage)?.ok()
            }),
        }?;
        imported.texture = Some(Box::new((renderer.context_id(), texture.clone())));
        // A dmabuf or a copy leaves the texture that is kept for shared memory behind.
        let in_place = self.lease.is_none() && !is_unaligned(&self.buffer);
        imported.through = in_place.then(|| self.damage.current_commit());
        Some(texture)
    }
}

fn import_copy<R: Painter>(renderer: &mut R, buffer: &WlBuffer) -> Option<R::TextureId> {
    let mut pixels = Vec::new();
    let layout = read_shm_rows(buffer, |row| pixels.extend_from_slice(row))?;
    let (format, size) = (shm_format_to_fourcc(layout.format)?, (layout.width, layout.height));
    renderer.import_memory(&pixels, format, size.into(), false).ok()
}

/// Imports the layers' buffers. One that cannot be imported is left out.
pub fn elements<R: Painter>(
    renderer: &mut R,
    layers: &[Layer],
) -> Vec<SurfaceElement<R::TextureId>> {
    // Pixman would blend a stretched buffer's edge with the nothing beyond it.
    let _ = renderer.upscale_filter(TextureFilter::Nearest);
    let element = |layer: &Layer| {
        Some(SurfaceElement { texture: layer.import(renderer)?, layer: layer.clone() })
    };
    layers.iter().filter_map(element).collect()
}

/// A layer with its texture.
pub struct SurfaceElement<T> {
    layer: Layer,
    texture: T,
}

impl<T> Element for SurfaceElement<T> {
    fn id(&self) -> &Id {
        &self.layer.id
    }

    fn current_commit(&self) -> CommitCounter {
        self.layer.damage.current_commit()
    }

    fn src(&self) -> Rectangle<f64, BufferSpace> {
        self.layer.view.buffer_source()
    }

    fn transform(&self) -> Transform {
        self.layer.view.mapping.transform
    }

    fn geometry(&self, scale: Scale<f64>) -> Rectangle<i32, Physical> {
        Rectangle::new(self.layer.origin, self.layer.view.size()).to_physical_precise_round(scale)
    }

    fn damage_since(
        &self,
        scale: Scale<f64>,
        commit: Option<CommitCounter>,
    ) -> DamageSet<i32, Physical> {
        let whole = Rectangle::from_size(self.geometry(scale).size);
        let stretched = whole.size.to_f64()
            != self.src().size.to_logical(1.0, self.transform()).to_physical(1.0);
        let on_output = |mut area: Rectangle<i32, BufferSpace>| {
            if stretched {
                // Filtering spreads a pixel over its neighbours.
                area = Rectangle::new(area.loc - Point::from((1, 1)), area.size + (2, 2).into());
            }
            self.layer
                .view
                .buffer_to_surface(area)?
                .to_physical(scale)
                .to_i32_up()
                .intersection(whole)
        };
        self.layer.changed_since(commit).iter().copied().filter_map(on_output).collect()
    }

    fn opaque_regions(&self, scale: Scale<f64>) -> OpaqueRegions<i32, Physical> {
        match buffer_has_alpha(&self.layer.buffer) {
            Some(false) => {
                OpaqueRegions::from_slice(&[Rectangle::from_size(self.geometry(scale).size)])
            }
            _ => OpaqueRegions::default(),
        }
    }

    fn kind(&self) -> Kind {
        if self.layer.follows_pointer { Kind::Cursor } else { Kind::Unspecified }
    }
}

impl<R: Renderer> RenderElement<R> for SurfaceElement<R::TextureId> {
    fn draw(
        &self,
        frame: &mut R::Frame<'_, '_>,
        source: Rectangle<f64, BufferSpace>,
        destination: Rectangle<i32, Physical>,
        damage: &[Rectangle<i32, Physical>],
        opaque: &[Rectangle<i32, Physical>],
    ) -> Result<(), R::Error> {
        // One client's truncated pool or absurd stretch must not cost the others their frame.
        let _ = frame.render_texture_from_to(
            &self.texture,
            source,
            destination,
            damage,
            opaque,
            self.transform(),
            1.0,
        );
        Ok(())
    }

    fn underlying_storage(&self, _: &mut R) -> Option<UnderlyingStorage<'_>> {
        Some(UnderlyingStorage::Wayland(self.layer.buffer.for_smithay()))
    }
}
