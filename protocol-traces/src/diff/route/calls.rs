//! Vulkan calls.

use std::sync::Arc;

use smallvec::SmallVec;
use wsitrace_channel::egl;
use wsitrace_channel::vulkan::{Function, Output, Platform, Return, VkResult};

use super::{OpenCall, Router, Surface, SurfaceId};
use crate::diff::fold::Owner;
use crate::diff::words;
use crate::record::CallRecord;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Frame,
    Lifetime,
    /// It changes nothing, so it is listed once, in any order.
    Query,
    /// Listed like a query, as it is often made on a thread of its own.
    Wait,
}

pub fn role(function: &Function) -> Role {
    match function {
        Function::Acquire { .. } | Function::Present { .. } => Role::Frame,
        Function::WaitForPresent { .. } => Role::Wait,
        Function::CreateSurface(_)
        | Function::DestroySurface { .. }
        | Function::CreateSwapchain(_)
        | Function::DestroySwapchain { .. }
        | Function::ReleaseImages { .. } => Role::Lifetime,
        Function::Egl(egl::Function::SwapInterval { .. }) => Role::Query,
        Function::Egl(_) if function.is_swap() => Role::Frame,
        Function::Egl(_) => Role::Lifetime,
        _ => Role::Query,
    }
}

impl OpenCall {
    pub fn may_send_on(&self, client: u32) -> bool {
        let function = &self.start.call.function;
        self.client == client
            && self.start.marked
            && role(function) != Role::Wait
            && function.egl().is_none()
    }

    /// Of EGL's calls only a swap holds requests, and only its window's. Without them, the form
    /// is then that of a trace in which they were not recorded.
    pub fn may_send_to_window(&self, client: u32) -> bool {
        let is_swap =
            self.client == client && self.start.marked && self.start.call.function.is_swap();
        is_swap || self.may_send_on(client)
    }
}

impl Router<'_> {
    pub(super) fn enter(&mut self, client: u32, start: &Arc<CallRecord>) {
        let surface = |handle: &u32| self.vulkan_surfaces.get(&(start.process, *handle)).copied();
        let swapchain = |handle: &u32| self.swapchains.get(&(start.process, *handle)).copied();
        let surfaces: SmallVec<[_; 1]> = match &start.call.function {
            Function::CreateSurface(info) => {
                let wayland = info.platform == Platform::Wayland;
                let objects = self.clients.get(&client.into()).filter(|_| wayland);
                let known = objects.and_then(|client| client.objects.get(&info.window_id));
                let known = known.and_then(|known| known.surface);
                [Some(known.unwrap_or_else(|| self.bare_surface(client, start)))].into()
            }
            Function::Egl(function) => return self.enter_egl(client, start, function),
            // How often an application counts its images says nothing.
            Function::SwapchainImages { .. } => return,
            function => {
                let through_swapchains = function.swapchains().map(|handle| swapchain(&handle));
                function.surface().iter().map(surface).chain(through_swapchains).collect()
            }
        };
        let surfaces = surfaces.into_iter().flatten().map(|surface| (surface, SmallVec::new()));
        let surfaces: SmallVec<_> = surfaces.collect();
        // Instances and devices have none, and are described differently on each machine.
        if !surfaces.is_empty() {
            let first = *self.threads.first.entry(start.process).or_insert(start.call.thread);
            if first != start.call.thread {
                self.threads.several.insert(start.process);
            }
            self.open.push(OpenCall { start: start.clone(), client, surfaces });
        }
    }

    /// A window that is on no Wayland connection of ours.
    fn bare_surface(&mut self, client: u32, start: &CallRecord) -> SurfaceId {
        let key = if client == 0 { 1 << 32 | u64::from(start.process) } else { client.into() };
        let client = self.client(key).id;
        self.surfaces.push(Surface { window: self.folder.new_window(client), child: 0 });
        self.surfaces.len() - 1
    }

    pub(super) fn leave(&mut self, call: &OpenCall, end: Option<&Return>) {
        let CallRecord { process, seq, call: ref details, .. } = *call.start;
        let role = role(&details.function);
        let polled =
            end.is_some_and(|end| [VkResult::NOT_READY, VkResult::TIMEOUT].contains(&end.result));
        for (position, (surface, requests)) in call.surfaces.iter().enumerate() {
            let counted = match end.map(|end| &end.output) {
                Some(Output::Surface(handle)) => {
                    self.vulkan_surfaces.insert((process, *handle), *surface);
                    false
                }
                Some(Output::Swapchain { swapchain, .. }) => {
                    self.swapchains.insert((process, *swapchain), *surface);
                    false
                }
                Some(Output::Count(_)) => {
                    matches!(details.function, Function::SurfacePresentModes { .. })
                }
                _ => false,
            };
            if (polled || counted) && requests.is_empty() {
                continue;
            }
            self.text.clear();
            words::call(&mut self.text, &details.function, position, end);
            let (line, window) =
                (self.folder.place(&self.text, seq), self.surfaces[*surface].window);
            match role {
                Role::Query | Role::Wait if requests.is_empty() => {
                    self.folder.unordered(Owner::Window(window), line);
                }
                _ => self.folder.ordered(window, line, requests),
            }
        }
    }
}
