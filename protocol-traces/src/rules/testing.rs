//! Short traces for the rules' own tests, written as `3.attach(20, 0, 0) 3.commit()`.
//!
//! Ids: 2 the registry, 3 the surface, 4 `wl_compositor`, 5 `xdg_wm_base`, 6 the `xdg_surface`,
//! 7 the toplevel, 9 the application's pool; 10 the driver's registry, 12 its pool, and 20 and 21
//! the first swapchain's buffers. Descriptors are left out.

use std::sync::Arc;

use wsitrace_channel::chain::Asked;
use wsitrace_channel::vulkan::{
    Call, Capabilities, CreateSurface, CreateSwapchain, Function, Output, Platform, Pointer,
    PresentMode, PresentedImage, Return, UNDEFINED_EXTENT, VkResult,
};

use super::{Engine, Finding, Severity, Spec, Tally};
use crate::note::{Note, Setup};
use crate::party::{Blame, Sender};
use crate::protocol::{ArgKind, Op};
use crate::record::{Body, CallRecord, Direction, Record, ReturnRecord};
use crate::wire::{self, Decoder};

#[derive(Default)]
pub struct Story {
    pub records: Vec<Record>,
    decoder: Decoder,
    t_ns: u64,
    spec: Spec,
    open: Vec<Arc<CallRecord>>,
    calls: u32,
    swapchain: u32,
    loses_closing_marks: bool,
    sender: Option<Arc<Sender>>,
    pub disconnected: bool,
    /// What a layer makes of the swapchains that follow.
    pub asked: Option<Asked>,
}

impl Story {
    pub const FRAME: &str = "3.attach(20, 0, 0) 3.damage(0, 0, 64, 64) 3.commit()";

    /// A toplevel that has made its initial commit.
    pub fn with_toplevel() -> Self {
        let mut story = Self::default();
        let setup = Setup {
            backend: "headless".into(),
            stall_limit_ns: 5_000_000_000,
            ..Default::default()
        };
        story.note(Note::Started(Box::new(setup))).send("1.get_registry(2)");
        story.bind("wl_compositor", 4).bind("xdg_wm_base", 5).bind("wl_shm", 8);
        story.send("8.create_pool(9, 4096) 4.create_surface(3) 5.get_xdg_surface(6, 3)");
        story.send("6.get_toplevel(7) 3.commit()");
        story
    }

    /// The same, configured.
    pub fn with_window() -> Self {
        let mut story = Self::with_toplevel();
        story.configure(1, [0, 0], "").send("6.ack_configure(1)");
        story
    }

    /// The same, with Vulkan surface 1.
    pub fn with_surface() -> Self {
        let mut story = Self::with_window();
        story.enter(Function::CreateSurface(Self::surface_info()));
        story.send("1.get_registry(10) 10.bind(1, \"wl_shm\", 1, 11) 11.create_pool(12, 4096)");
        story.leave(VkResult::SUCCESS, Output::Surface(1));
        story
    }

    /// The same, with swapchain 1, of two 64×64 images.
    pub fn with_swapchain(mode: PresentMode) -> Self {
        let mut story = Self::with_surface();
        story.swapchain(20, [64, 64], |info| info.present_mode = mode);
        story
    }

    pub fn surface_info() -> CreateSurface {
        CreateSurface {
            platform: Platform::Wayland,
            s_type: 1_000_006_000,
            has_next: false,
            flags: 0,
            display: Pointer::Valid,
            window: Pointer::Valid,
            window_id: 3,
            mir_sizing: false,
            x11: None,
            engine: String::new(),
        }
    }

    pub fn presenting(wait_semaphores: u32) -> Function {
        Function::Present { images: vec![image_of(1)], wait_semaphores }
    }

    pub fn under(&mut self, spec: Spec) -> &mut Self {
        self.spec = spec;
        self
    }

    pub fn against(&mut self) -> &mut Self {
        if let Body::Note(Note::Started(setup)) = &mut self.records[0].body {
            setup.backend = "against".into();
        }
        self
    }

    pub fn lose_closing_marks(&mut self) -> &mut Self {
        self.loses_closing_marks = true;
        self
    }

    pub fn now_ns(&self) -> u64 {
        self.t_ns
    }

    pub fn wait_ms(&mut self, ms: u64) -> &mut Self {
        self.t_ns += ms * 1_000_000;
        self
    }

    pub fn push(&mut self, body: Body) -> &mut Self {
        let is_request = matches!(&body, Body::Message(it) if it.direction == Direction::Request);
        let sender = self.sender.clone().filter(|_| is_request);
        self.records.push(Record {
            seq: self.next_seq(),
            t_ns: self.t_ns,
            client: 1,
            body,
            sender,
        });
        self
    }

    /// The requests that follow come from this library. Calls are made on thread 1.
    pub fn by(&mut self, party: Blame, library: &str, thread: u32) -> &mut Self {
        let (library, thread) = (Some(library.into()), Some(thread));
        self.sender = Some(Arc::new(Sender { library, thread, party, ..Sender::default() }));
        self
    }

    pub fn note(&mut self, note: Note) -> &mut Self {
        self.push(Body::Note(note))
    }

    pub fn send(&mut self, requests: &str) -> &mut Self {
        self.messages(Direction::Request, requests)
    }

    pub fn receive(&mut self, events: &str) -> &mut Self {
        self.messages(Direction::Event, events)
    }

    pub fn bind(&mut self, interface: &str, id: u32) -> &mut Self {
        self.send(&format!("2.bind(1, \"{interface}\", 1, {id})"))
    }

    /// A buffer of the application's.
    pub fn buffer(&mut self, id: u32, [width, height]: [u32; 2]) -> &mut Self {
        self.send(&format!("9.create_buffer({id}, 0, {width}, {height}, 0, 0)"))
    }

    pub fn configure(&mut self, serial: u32, [width, height]: [u32; 2], states: &str) -> &mut Self {
        self.receive(&format!("7.configure({width}, {height}, [{states}]) 6.configure({serial})"))
    }

    pub fn enter(&mut self, function: Function) -> &mut Self {
        let (call, seq) = (self.call(function), self.next_seq());
        let start = Arc::new(CallRecord { process: 1, marked: !self.disconnected, seq, call });
        self.open.push(start.clone());
        self.push(Body::Call(start))
    }

    pub fn leave(&mut self, result: VkResult, output: Output) -> &mut Self {
        let start = self.open.pop().unwrap();
        let end = Return {
            id: start.call.id,
            at_ns: self.t_ns,
            result,
            injected: false,
            repeated: false,
            output,
        };
        let marked = start.marked && !self.loses_closing_marks;
        self.push(Body::Return(Box::new(ReturnRecord { start, marked, end })))
    }

    /// The watchdog's note about a call whose mark has not arrived.
    pub fn stall(&mut self, function: Function, ms: u64) -> &mut Self {
        let call = Box::new(self.call(function));
        self.wait_ms(ms).note(Note::Stalled { process: 1, call, waited_ns: ms * 1_000_000 })
    }

    /// Makes a device, whose driver is this library.
    pub fn on_driver(&mut self, library: &str) -> &mut Self {
        let (device, driver, extensions) = Default::default();
        self.enter(Function::CreateDevice { device, driver, extensions });
        self.leave(VkResult::SUCCESS, Output::Driver(library.into()))
    }

    pub fn capabilities(&mut self, edit: impl FnOnce(&mut Capabilities)) -> &mut Self {
        let mut reported = Capabilities {
            min_image_count: 2,
            max_image_count: 0,
            current_extent: UNDEFINED_EXTENT,
            min_image_extent: [1, 1],
            max_image_extent: [4096, 4096],
            scaled_range: None,
            scaled_mode: None,
        };
        edit(&mut reported);
        self.enter(Function::SurfaceCapabilities { surface: 1 });
        self.leave(VkResult::SUCCESS, Output::Capabilities(reported))
    }

    /// The next swapchain, with buffers `first` and the one after.
    pub fn swapchain(
        &mut self,
        first: u32,
        [width, height]: [u32; 2],
        edit: impl FnOnce(&mut CreateSwapchain),
    ) -> &mut Self {
        let mut info = CreateSwapchain {
            surface: 1,
            min_image_count: 2,
            format: 44,
            color_space: 0,
            extent: [64, 64],
            pre_transform: 1,
            present_mode: PresentMode::FIFO,
            old_swapchain: self.swapchain,
            scaling: 0,
        };
        edit(&mut info);
        self.enter(Function::CreateSwapchain(info));
        for id in [first, first + 1] {
            self.send(&format!("12.create_buffer({id}, 0, {width}, {height}, 0, 0)"));
        }
        self.swapchain += 1;
        self.leave(
            VkResult::SUCCESS,
            Output::Swapchain {
                swapchain: self.swapchain,
                images: 2,
                caller: None,
                asked: self.asked,
            },
        )
    }

    pub fn acquire(&mut self, inside: &str) -> &mut Self {
        self.enter(Function::Acquire { swapchain: self.swapchain, timeout_ns: u64::MAX });
        self.send(inside).leave(VkResult::SUCCESS, Output::Image(0))
    }

    pub fn present(&mut self, inside: &str) -> &mut Self {
        self.present_with(VkResult::SUCCESS, inside)
    }

    pub fn present_with(&mut self, result: VkResult, inside: &str) -> &mut Self {
        self.enter(Function::Present {
            images: vec![image_of(self.swapchain)],
            wait_semaphores: 0,
        });
        self.send(inside).leave(result, Output::Results(vec![result]))
    }

    pub fn destroy_swapchain(&mut self, inside: &str) -> &mut Self {
        self.enter(Function::DestroySwapchain { swapchain: self.swapchain });
        self.send(inside).leave(VkResult::SUCCESS, Output::None)
    }

    pub fn destroy_surface(&mut self, inside: &str) -> &mut Self {
        self.enter(Function::DestroySurface { surface: 1 });
        self.send(inside).leave(VkResult::SUCCESS, Output::None)
    }

    pub fn last_commit(&self) -> u64 {
        let is_commit =
            |it: &&Record| it.message().is_some_and(|it| it.op() == Op::WlSurfaceCommit);
        self.records.iter().rfind(is_commit).unwrap().seq
    }

    #[track_caller]
    pub fn passes(&self, rule: &str) {
        let tally = self.tally(rule);
        assert!(tally.checked > 0 && tally.findings.is_empty(), "{tally:#?}");
    }

    /// The rule is not exercised.
    #[track_caller]
    pub fn skips(&self, rule: &str) {
        let tally = self.tally(rule);
        assert_eq!(tally.checked, 0, "{tally:#?}");
    }

    #[track_caller]
    pub fn fails(&self, rule: &str, saying: &str) -> Finding {
        self.finds(rule, Severity::Fail, saying)
    }

    #[track_caller]
    pub fn warns(&self, rule: &str, saying: &str) -> Finding {
        self.finds(rule, Severity::Warn, saying)
    }

    #[track_caller]
    fn finds(&self, rule: &str, severity: Severity, saying: &str) -> Finding {
        let tally = self.tally(rule);
        let worst = tally.findings.iter().map(|finding| finding.severity).max();
        let found =
            tally.findings.iter().find(|it| it.severity == severity && it.message.contains(saying));
        assert!(worst == Some(severity) && found.is_some(), "{tally:#?}");
        found.unwrap().clone()
    }

    pub fn tally(&self, rule: &str) -> Tally {
        let mut engine = Engine::new(self.spec);
        self.records.iter().for_each(|record| engine.feed(record));
        engine.finish(self.records.last()).into_iter().find(|tally| tally.rule.id == rule).unwrap()
    }

    fn next_seq(&self) -> u64 {
        self.records.len() as u64 + 1
    }

    fn call(&mut self, function: Function) -> Call {
        self.calls += 1;
        let connection = (!self.disconnected).then_some(1);
        let (id, at_ns, x11_closed) = (self.calls, self.t_ns, self.disconnected);
        Call { id, thread: 1, at_ns, connection, alone: false, x11_closed, function }
    }

    fn messages(&mut self, direction: Direction, text: &str) -> &mut Self {
        for message in text.split_terminator(')') {
            let (head, args) = message.trim().split_once('(').unwrap();
            let (id, name) = head.split_once('.').unwrap();
            let id = id.parse().unwrap();
            let specs = self.decoder.object(id).interface.messages(direction);
            let opcode = specs.iter().position(|spec| spec.name == name).expect(head);
            let kinds =
                specs[opcode].args.iter().map(|arg| arg.kind).filter(|it| *it != ArgKind::Fd);
            let words = Vec::from_iter(
                kinds.zip(args.split(", ")).flat_map(|(kind, arg)| words(kind, arg)),
            );
            let bytes = wire::encode(id, opcode as u16, &words);
            let message = self.decoder.decode(direction, &bytes, self.next_seq()).expect(head);
            self.push(Body::Message(message));
        }
        self
    }
}

pub fn image_of(swapchain: u32) -> PresentedImage {
    PresentedImage { swapchain, image: 0, present_mode: None, present_id: 0 }
}

fn words(kind: ArgKind, text: &str) -> Vec<u32> {
    let inner = || &text[1..text.len() - 1];
    let bytes = match kind {
        ArgKind::String => [inner().as_bytes(), &[0]].concat(),
        ArgKind::Array => inner()
            .split_whitespace()
            .flat_map(|it| it.parse::<u32>().unwrap().to_le_bytes())
            .collect(),
        ArgKind::Fixed => return vec![(text.parse::<f64>().unwrap() * 256.0) as i32 as u32],
        _ => return vec![text.parse::<i64>().unwrap() as u32],
    };
    let padded = [&bytes[..], &[0; 3]].concat();
    let content = (0..bytes.len().div_ceil(4)).map(|index| wire::word(&padded, index));
    std::iter::once(bytes.len() as u32).chain(content).collect()
}
