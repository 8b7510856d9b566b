//! Tells the driver's objects from the application's.
//!
//! A registry that is made inside a Vulkan call is the driver's, and so is all that descends from
//! it. Calls of every frame do not count for that: a program spends most of its time in them, so
//! a registry that appears there is more likely another thread's.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use wsitrace_channel::vulkan::{CreateSwapchain, Function};

use super::{Connection, Process};
use crate::protocol::Op;
use crate::record::{CallRecord, Message};

/// An object is the driver's.
#[derive(Debug, Clone)]
pub struct Origin {
    /// The call that it was made in, if any.
    pub call: Option<Arc<CallRecord>>,
}

/// A buffer is a swapchain's.
#[derive(Debug, Clone)]
pub struct SwapchainOrigin {
    /// That swapchain's `vkCreateSwapchainKHR`, unless calls on several were under way.
    pub created: Option<Arc<CallRecord>>,
}

impl SwapchainOrigin {
    pub fn info(&self) -> Option<&CreateSwapchain> {
        match &self.created.as_ref()?.call.function {
            Function::CreateSwapchain(info) => Some(info),
            _ => None,
        }
    }
}

impl Connection {
    /// The origin of the object that `message` makes.
    pub(super) fn origin_of_new(&self, message: &Message) -> Option<Origin> {
        let setting_up = || self.calls.iter().rfind(|open| !open.call.function.is_per_frame());
        let call = match message.op() {
            Op::WlDisplayGetRegistry => Some(setting_up()?),
            Op::WlRegistryBind => {
                Some(self.inferred_origin(message.object).and(self.calls.last())?)
            }
            _ => self.inferred_origin(message.object).map(|_| self.calls.last())?,
        };
        Some(Origin { call: call.cloned() })
    }

    /// For a buffer of the driver's that is made now.
    pub(super) fn swapchain_origin(
        &self,
        processes: &FxHashMap<u32, Process>,
    ) -> Option<SwapchainOrigin> {
        let mut candidates = self.calls.iter().flat_map(|open| {
            let known = open.call.function.swapchains().filter_map(|number| {
                Some(&processes.get(&open.process)?.swapchains.get(&number)?.created)
            });
            matches!(open.call.function, Function::CreateSwapchain(_))
                .then_some(open)
                .into_iter()
                .chain(known)
        });
        let first = candidates.next()?;
        let created = candidates.all(|other| other.seq == first.seq).then(|| first.clone());
        Some(SwapchainOrigin { created })
    }
}
