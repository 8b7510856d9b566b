//! An event source that wakes the loop, whatever that loop's data is.

use std::io;

use calloop::{EventSource, LoopHandle};

/// It leaves the loop when this is dropped, and so closes what it holds.
pub struct Source(Box<dyn Fn()>);

impl Source {
    pub fn new<D: 'static, S: EventSource + 'static>(
        event_loop: &LoopHandle<'static, D>,
        source: S,
        mut callback: impl FnMut(S::Event, &mut S::Metadata) -> S::Ret + 'static,
    ) -> io::Result<Self> {
        let token = event_loop.insert_source(source, move |event, more, _| callback(event, more));
        let (token, event_loop) = (token.map_err(|failed| failed.error)?, event_loop.clone());
        Ok(Self(Box::new(move || event_loop.remove(token))))
    }
}

impl Drop for Source {
    fn drop(&mut self) {
        (self.0)();
    }
}
