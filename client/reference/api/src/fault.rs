//! The ways in which the reference WSI can be told to misbehave.

/// One misbehaviour.
#[derive(Debug, PartialEq, Eq)]
pub struct Fault {
    pub kind: FaultKind,
    /// What `--fault` takes.
    pub name: &'static str,
    /// The id of the rule that it breaks.
    pub rule: &'static str,
    pub description: &'static str,
}

impl Fault {
    pub fn named(name: &str) -> Option<&'static Self> {
        FAULTS.iter().find(|fault| fault.name == name)
    }

    /// Whether it spoils what the driver's own WSI says about an X11 window.
    pub fn is_on_x11(&self) -> bool {
        self.kind == FaultKind::StaleX11Extent
    }

    /// Whether only a look at pixels can find it out.
    pub fn needs_pixels(&self) -> bool {
        matches!(self.kind, FaultKind::WriteHeldBuffer | FaultKind::NoScaling)
    }

    /// Whether it shows only where the device and the compositor share dmabufs with explicit sync.
    pub fn needs_dmabuf(&self) -> bool {
        self.kind == FaultKind::NoAcquirePoint
    }
}

macro_rules! faults {
    ($($kind:ident $name:literal $rule:literal $description:literal,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum FaultKind {
            $(#[doc = $description] $kind,)*
        }

        /// Every fault, in the order of the rules.
        pub static FAULTS: &[Fault] = &[
            $(Fault { kind: FaultKind::$kind, name: $name, rule: $rule, description: $description },)*
        ];
    };
}

faults! {
    LateCommit "late-commit" "present-commits"
        "Attaches and commits from a thread, after the present has returned",
    NoDamage "no-damage" "present-commits"
        "Presents without damage",
    AttachInAcquire "attach-in-acquire" "commit-outside-present"
        "Attaches an image's buffer as soon as it is acquired",
    FixedExtent "fixed-extent" "current-extent"
        "Reports a current extent of 256×256",
    LargeMinExtent "large-min-extent" "extent-range"
        "Reports a smallest extent of 16×16",
    NoMailbox "no-mailbox" "present-modes"
        "Does not offer MAILBOX",
    PaddedBuffer "padded-buffer" "window-size"
        "Makes each buffer 16 pixels wider than its image",
    DefaultQueue "default-queue" "own-event-queue"
        "Makes a roundtrip on the default queue in swapchain creation and in present",
    GlobalLock "global-lock" "own-event-queue"
        "Holds one lock for all surfaces while it waits in acquire and present",
    LateQueue "late-queue" "proxy-wrappers"
        "Creates a callback on the default queue, and moves it to its own afterwards",
    WaitForever "wait-forever" "call-returns"
        "Paces FIFO by frame callbacks, and waits for them without limit",
    IgnoreTimeout "ignore-timeout" "call-returns"
        "Waits for a free image whatever the timeout",
    DropFrames "drop-frames" "fifo-order"
        "Lets a FIFO image replace one that has not been shown",
    ThrottledMailbox "throttled-mailbox" "mailbox-no-wait"
        "Waits for a frame callback in MAILBOX",
    WriteHeldBuffer "write-held-buffer" "buffer-held"
        "Writes into shared-memory buffers that the compositor has not released",
    ShareWindow "share-window" "window-in-use"
        "Allows a second swapchain on a window",
    KeepColorSurface "keep-color-surface" "color-surface"
        "Keeps a colour-management surface for the whole life of the Vulkan surface",
    DestroySurface "destroy-surface" "app-objects"
        "Destroys the application's wl_surface with the Vulkan surface",
    LeakBuffers "leak-buffers" "leaks"
        "Never destroys a swapchain's buffers",
    StaleX11Extent "stale-x11-extent" "x11-extent"
        "Goes on reporting the first size that the driver gave for an X11 window",
    NoScaling "no-scaling" "scaled-to-surface"
        "Copies an image to the window's corner where it should be scaled",
    NoAcquirePoint "no-acquire-point" "sync-points"
        "Commits a dmabuf with a release point but no acquire point",
}
