//! Copies a dmabuf's pixels to memory: through GLES, or by mapping it if it is linear.

use std::error::Error;
use std::os::fd::BorrowedFd;

use rustix::fs::{FsWord, fstatfs};
use smithay::backend::allocator::dmabuf::{Dmabuf, DmabufMappingMode};
use smithay::backend::allocator::format::FormatSet;
use smithay::backend::allocator::{Buffer, Fourcc};
use smithay::backend::drm::DrmNode;
use smithay::backend::egl::native::EGLNativeDisplay;
use smithay::backend::egl::{EGLContext, EGLDevice, EGLDisplay};
use smithay::backend::renderer::gles::{GlesRenderer, GlesTexture};
use smithay::backend::renderer::pixman::PixmanRenderer;
use smithay::backend::renderer::{
    Bind, Color32F, ExportMem, Frame, ImportDma, Offscreen, Renderer, Texture,
};
use smithay::utils::{Rectangle, Size, Transform};

/// The layout of what is read: tightly packed, top row first.
pub(super) const PIXELS: Fourcc = Fourcc::Argb8888;

pub(super) struct Reader {
    gles: Result<GlesRenderer, String>,
    /// What GLES last drew into.
    scratch: Option<GlesTexture>,
    pixman: Option<PixmanRenderer>,
}

impl Reader {
    pub fn new(node: DrmNode) -> Self {
        Self { gles: gles_for(node), scratch: None, pixman: PixmanRenderer::new().ok() }
    }

    pub fn why_only_linear(&self) -> Option<&str> {
        self.gles.as_ref().err().map(String::as_str)
    }

    /// The linear formats are there whatever the driver says, for buffers of another GPU.
    pub fn formats(&self) -> FormatSet {
        let tiled = self.gles.iter().flat_map(ImportDma::dmabuf_formats);
        tiled.chain(self.pixman.iter().flat_map(ImportDma::dmabuf_formats)).collect()
    }

    pub fn try_import(&mut self, dmabuf: &Dmabuf) -> Result<(), String> {
        let imported = self.gles.as_mut().map_err(|why| why.clone()).and_then(|gles| {
            // A client that makes buffers and never shows one must not pile up their images.
            let _ = gles.cleanup_texture_cache();
            gles.import_dmabuf(dmabuf, None).map(drop).map_err(|error| error.to_string())
        });
        imported.or_else(|why| self.can_map(dmabuf).then_some(()).ok_or(why))
    }

    pub fn read(&mut self, dmabuf: &Dmabuf) -> Option<Vec<u8>> {
        self.read_by_drawing(dmabuf).ok().or_else(|| self.read_mapped(dmabuf))
    }

    /// Not every texture can be read, but every one can be drawn into one that can.
    fn read_by_drawing(&mut self, dmabuf: &Dmabuf) -> Result<Vec<u8>, Box<dyn Error>> {
        let gles = self.gles.as_mut().or(Err("no GLES"))?;
        let texture = gles.import_dmabuf(dmabuf, None)?;
        let size = dmabuf.size();
        let scratch = match self.scratch.take().filter(|scratch| scratch.size() == size) {
            Some(scratch) => scratch,
            None => gles.create_buffer(Fourcc::Abgr8888, size)?,
        };
        let mut target = gles.bind(self.scratch.insert(scratch))?;
        let (source, whole) =
            (Rectangle::from_size(size), Rectangle::from_size(Size::from((size.w, size.h))));
        let mut frame = gles.render(&mut target, whole.size, Transform::Normal)?;
        frame.clear(Color32F::TRANSPARENT, &[whole])?;
        let upright = Transform::Normal;
        Frame::render_texture_from_to(
            &mut frame,
            &texture,
            source.to_f64(),
            whole,
            &[whole],
            &[],
            upright,
            1.0,
        )?;
        frame.finish()?.wait()?;
        let copy = gles.copy_framebuffer(&target, source, PIXELS)?;
        Ok(gles.map_texture(&copy)?.to_vec())
    }

    fn read_mapped(&mut self, dmabuf: &Dmabuf) -> Option<Vec<u8>> {
        let mappable = self.can_map(dmabuf);
        let pixman = self.pixman.as_mut().filter(|_| mappable)?;
        let _ = pixman.cleanup_texture_cache();
        let texture = pixman.import_dmabuf(dmabuf, None).ok()?;
        let copy =
            pixman.copy_texture(&texture, Rectangle::from_size(dmabuf.size()), PIXELS).ok()?;
        let pixels = pixman.map_texture(&copy).ok()?;
        if dmabuf.y_inverted() {
            let rows = pixels.rchunks_exact(dmabuf.width() as usize * 4);
            return Some(rows.flatten().copied().collect());
        }
        Some(pixels.to_vec())
    }

    /// Asking pixman itself would wait for the buffer's fences. It trusts the stride, which
    /// `Device::import` has checked.
    fn can_map(&self, dmabuf: &Dmabuf) -> bool {
        self.pixman.as_ref().is_some_and(|pixman| pixman.has_dmabuf_format(dmabuf.format()))
            && dmabuf.num_planes() == 1
            && dmabuf.strides().all(|stride| stride.is_multiple_of(4))
            && dmabuf.map_plane(0, DmabufMappingMode::READ).is_ok()
    }
}

pub(super) fn is_dmabuf(fd: BorrowedFd) -> bool {
    const DMA_BUF_MAGIC: FsWord = 0x444d_4142;
    fstatfs(fd).is_ok_and(|system| system.f_type == DMA_BUF_MAGIC)
}

/// Call it before anything of EGL: Smithay panics if the library is missing.
pub(crate) fn load_egl() -> Result<(), String> {
    // SAFETY: Smithay loads this same library, whose initialisers ask nothing of the caller.
    let library = unsafe { libloading::Library::new("libEGL.so.1") };
    library.map(std::mem::forget).map_err(|_| "libEGL.so.1 is not installed".into())
}

pub(super) fn gles_for(node: DrmNode) -> Result<GlesRenderer, String> {
    load_egl()?;
    let mut devices = EGLDevice::enumerate().map_err(|error| error.to_string())?;
    let device = devices.find(|device| device.try_get_render_node().ok().flatten() == Some(node));
    let gles = gles_on(device.ok_or("EGL has no driver for it")?)?;
    let imports = gles.dmabuf_formats().iter().next().is_some();
    imports.then_some(gles).ok_or_else(|| "its EGL driver imports no dmabufs".into())
}

pub(crate) fn gles_on(device: impl EGLNativeDisplay + 'static) -> Result<GlesRenderer, String> {
    let start = || -> Result<_, Box<dyn Error>> {
        // SAFETY: every EGL display in this process is Smithay's, which counts their users.
        let display = unsafe { EGLDisplay::new(device) }?;
        let context = EGLContext::new(&display)?;
        // SAFETY: the context is new, so it is current on no other thread.
        Ok(unsafe { GlesRenderer::new(context) }?)
    };
    start().map_err(|error| error.to_string())
}
