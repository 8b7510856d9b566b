//! Draws frames and queues them on a CRTC: GLES on GBM, or pixman on dumb buffers.

use std::error::Error;
use std::fmt::Debug;
use std::rc::Rc;

use smithay::backend::allocator::dmabuf::{AsDmabuf, Dmabuf};
use smithay::backend::allocator::dumb::DumbAllocator;
use smithay::backend::allocator::format::FormatSet;
use smithay::backend::allocator::gbm::{GbmAllocator, GbmBufferFlags, GbmDevice};
use smithay::backend::allocator::{Allocator, Buffer, Format, Fourcc, Modifier};
use smithay::backend::drm::compositor::{DrmCompositor, FrameFlags, PrimaryPlaneElement};
use smithay::backend::drm::exporter::ExportFramebuffer;
use smithay::backend::drm::exporter::gbm::GbmFramebufferExporter;
use smithay::backend::drm::{DrmDeviceFd, DrmNode, DrmSurface, NodeType};
use smithay::backend::renderer::element::texture::TextureRenderElement;
use smithay::backend::renderer::element::{Element, Id, Kind, render_elements};
use smithay::backend::renderer::pixman::PixmanRenderer;
use smithay::backend::renderer::{Bind, ExportMem};
use smithay::output::OutputModeSource;
use smithay::utils::{Physical, Point, Rectangle, Size, Transform};

use crate::gpu::{gles_on, load_egl};
use crate::render::{self, BACKGROUND, Layer, Painter, SurfaceElement};
use wsitrace_tap::host::Picture;

pub(super) type Failure = Box<dyn Error>;

const FORMATS: [Fourcc; 2] = [Fourcc::Xrgb8888, Fourcc::Argb8888];

/// Pixels of our own, drawn above the layers.
pub(super) struct Sprite {
    pub picture: Rc<Picture>,
    pub at: Point<f64, Physical>,
}

impl Sprite {
    fn invisible() -> Self {
        let picture = Picture { width: 1, height: 1, rgba: vec![0; 4] };
        Self { picture: picture.into(), at: Point::default() }
    }
}

/// What the primary plane shows.
pub(super) enum Content {
    Composited(Dmabuf),
    /// A client's own buffer.
    Direct(Id),
}

pub(super) trait Pipeline {
    /// Starts to show on `surface`, after checking that it can.
    fn attach(&mut self, surface: DrmSurface) -> Result<(), Failure>;

    fn detach(&mut self);

    /// Queues a page flip, even if nothing has changed: clients are paced by it.
    fn submit(
        &mut self,
        layers: &[Layer],
        sprite: Option<&Sprite>,
        scale: f64,
    ) -> Result<Content, Failure>;

    fn flipped(&mut self);

    fn read(&mut self, buffer: &mut Dmabuf) -> Result<Picture, Failure>;

    /// The client buffers that could be shown without a copy.
    fn scanout_formats(&self) -> FormatSet;
}

pub(super) fn gles(card: &DrmDeviceFd) -> Result<Box<dyn Pipeline>, Failure> {
    load_egl()?;
    let gbm = GbmDevice::new(card.clone())?;
    let renderer = gles_on(gbm.clone())?;
    let formats = renderer.egl_context().dmabuf_render_formats().clone();
    let render_node =
        DrmNode::from_file(card)?.node_with_type(NodeType::Render).and_then(Result::ok);
    let buffers = Box::new(move || {
        let usage = GbmBufferFlags::RENDERING | GbmBufferFlags::SCANOUT;
        (
            GbmAllocator::new(gbm.clone(), usage),
            GbmFramebufferExporter::new(gbm.clone(), render_node),
        )
    });
    Ok(Box::new(Parts { compositor: None, renderer, formats, buffers }))
}

pub(super) fn pixman(card: &DrmDeviceFd) -> Result<Box<dyn Pipeline>, Failure> {
    // A plane that knows nothing of modifiers lists its formats with the invalid one.
    let both =
        |code| [Modifier::Linear, Modifier::Invalid].map(|modifier| Format { code, modifier });
    let formats = FORMATS.into_iter().flat_map(both).collect();
    let card = card.clone();
    let buffers = Box::new(move || (DumbAllocator::new(card.clone()), card.clone()));
    Ok(Box::new(Parts { compositor: None, renderer: PixmanRenderer::new()?, formats, buffers }))
}

struct Parts<A: Allocator, F: ExportFramebuffer<A::Buffer, Framebuffer: Debug + 'static>, R> {
    compositor: Option<DrmCompositor<A, F, (), DrmDeviceFd>>,
    renderer: R,
    /// What `renderer` can draw into.
    formats: FormatSet,
    buffers: Box<dyn Fn() -> (A, F)>,
}

render_elements! {
    Item<R> where R: Painter;
    Surface = SurfaceElement<R::TextureId>,
    Sprite = TextureRenderElement<R::TextureId>,
}

fn mode_source(surface: &DrmSurface, scale: f64) -> OutputModeSource {
    let (width, height) = surface.pending_mode().size();
    let size = Size::from((i32::from(width), i32::from(height)));
    OutputModeSource::Static { size, scale: scale.into(), transform: Transform::Normal }
}

fn items<R: Painter>(renderer: &mut R, layers: &[Layer], sprite: Option<&Sprite>) -> Vec<Item<R>> {
    let sprite = sprite.and_then(|Sprite { picture, at }| {
        let size = (picture.width as i32, picture.height as i32).into();
        let texture = renderer.import_memory(&picture.rgba, Fourcc::Abgr8888, size, false).ok()?;
        Some(Item::Sprite(TextureRenderElement::from_static_texture(
            Id::new(),
            renderer.context_id(),
            *at,
            texture,
            1,
            Transform::Normal,
            None,
            None,
            None,
            None,
            Kind::Unspecified,
        )))
    });
    sprite
        .into_iter()
        .chain(render::elements(renderer, layers).into_iter().map(Item::Surface))
        .collect()
}

impl<A, F, R> Pipeline for Parts<A, F, R>
where
    A: Allocator<Error: Send + Sync + 'static>,
    A::Buffer: AsDmabuf<Error: Send + Sync + 'static>,
    F: ExportFramebuffer<A::Buffer, Framebuffer: Debug + 'static, Error: Send + Sync + 'static>,
    R: Painter<Error: 'static> + Bind<Dmabuf> + ExportMem,
{
    fn attach(&mut self, surface: DrmSurface) -> Result<(), Failure> {
        let (allocator, exporter) = (self.buffers)();
        let formats = self.formats.iter().copied();
        let (source, no_cursor) = (mode_source(&surface, 1.0), Size::default());
        self.compositor = Some(DrmCompositor::new(
            source, surface, None, allocator, exporter, FORMATS, formats, no_cursor, None,
        )?);
        Ok(())
    }

    fn detach(&mut self) {
        self.compositor = None;
    }

    fn submit(
        &mut self,
        layers: &[Layer],
        sprite: Option<&Sprite>,
        scale: f64,
    ) -> Result<Content, Failure> {
        let compositor = self.compositor.as_mut().ok_or("there is no display")?;
        compositor.set_output_mode_source(mode_source(compositor.surface(), scale));
        let real = items(&mut self.renderer, layers, sprite);
        let nudged;
        let planes =
            FrameFlags::ALLOW_PRIMARY_PLANE_SCANOUT | FrameFlags::ALLOW_PRIMARY_PLANE_SCANOUT_ANY;
        let mut frame = compositor.render_frame(&mut self.renderer, &real, BACKGROUND, planes)?;
        if frame.is_empty {
            // Smithay flips only for a change.
            drop(frame);
            nudged = items(&mut self.renderer, layers, Some(&Sprite::invisible()));
            frame = compositor.render_frame(&mut self.renderer, &nudged, BACKGROUND, planes)?;
        }
        let content = match &frame.primary_element {
            PrimaryPlaneElement::Swapchain(drawn) => {
                if frame.needs_sync() {
                    drawn.sync.wait()?;
                }
                Content::Composited(drawn.buffer().export()?)
            }
            PrimaryPlaneElement::Element(item) => Content::Direct(item.id().clone()),
        };
        if let Err(error) = compositor.queue_frame(()) {
            // The damage of this frame never reached the display.
            compositor.reset_buffer_ages();
            return Err(error.into());
        }
        Ok(content)
    }

    fn flipped(&mut self) {
        // It can fail only to submit a further frame, and we never queue one.
        let _ = self.compositor.as_mut().map(DrmCompositor::frame_submitted);
    }

    fn read(&mut self, buffer: &mut Dmabuf) -> Result<Picture, Failure> {
        let (width, height, whole) =
            (buffer.width(), buffer.height(), Rectangle::from_size(buffer.size()));
        let target = self.renderer.bind(buffer)?;
        let copy = self.renderer.copy_framebuffer(&target, whole, Fourcc::Abgr8888)?;
        Ok(Picture { width, height, rgba: self.renderer.map_texture(&copy)?.to_vec() })
    }

    fn scanout_formats(&self) -> FormatSet {
        let compositor = self.compositor.as_ref().filter(|_| R::ON_GPU);
        let formats = compositor.iter().flat_map(|it| it.surface().plane_info().formats.iter());
        // Nobody knows the layout of a buffer without a modifier, so it is never scanned out.
        formats.filter(|format| format.modifier != Modifier::Invalid).copied().collect()
    }
}
