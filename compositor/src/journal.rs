//! How the compositor writes its decisions into the trace.

use wsitrace_traces::note::Note;

pub trait Journal {
    /// Records a note about `client`, or about none if that is 0.
    fn note(&self, client: u32, note: Note);

    /// The `seq` of the next `wl_surface.commit` of `client`. Call it once for each, in order.
    fn take_commit(&self, client: u32) -> u64;
}
