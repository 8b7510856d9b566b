//! Seeded, well-formed nonsense in every protocol that we offer, made from the protocol tables.

use std::fs::File;
use std::io::{IoSlice, Read};
use std::mem::MaybeUninit;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;

use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags, sendmsg};
use wsitrace_traces::protocol::{ArgKind, Interface, MessageSpec, Op};
use wsitrace_traces::record::{Direction, Object};
use wsitrace_traces::wire::{self, Decoder, Frame};

use super::hostile::RULES;
use super::prelude::*;
use wsitrace_tap::host::Host;

const POOL_BYTES: u32 = 1 << 16;
const NUMBERS: [i32; 14] = [0, 0, 1, 1, 2, 3, 4, 8, 40, 256, 5120, -1, i32::MIN, i32::MAX];

/// What a client says first, so that its nonsense has a window to work on.
const OPENING: [Op; 9] = [
    Op::WlSeatGetPointer,
    Op::WlCompositorCreateSurface,
    Op::XdgWmBaseGetXdgSurface,
    Op::XdgSurfaceGetToplevel,
    Op::WlSurfaceCommit,
    Op::WlShmCreatePool,
    Op::WlShmPoolCreateBuffer,
    Op::WlSurfaceAttach,
    Op::WlSurfaceCommit,
];

struct Babbler {
    number: u32,
    socket: UnixStream,
    unread: Vec<u8>,
    decoder: Decoder,
    objects: Vec<Object>,
    last_id: u32,
    /// Name, interface and version.
    globals: Vec<(u32, String, u32)>,
    /// The serials that it has lately heard.
    serials: Vec<u32>,
}

fn text(text: &str) -> Vec<u32> {
    let mut bytes = text.as_bytes().to_vec();
    bytes.resize((text.len() + 1).next_multiple_of(4), 0);
    let words = (0..bytes.len() / 4).map(|index| wire::word(&bytes, index));
    std::iter::once(text.len() as u32 + 1).chain(words).collect()
}

impl Babbler {
    /// A client that has bound every global, and most likely has a window.
    fn connect(rig: &Rig, number: u32, memory: &File) -> Self {
        let socket = rig.desktop().connect(number, "test").unwrap();
        socket.set_nonblocking(true).unwrap();
        let (unread, decoder, objects, globals, serials) = Default::default();
        let mut new =
            Self { number, socket, unread, decoder, objects, last_id: 2, globals, serials };
        new.send(rig, Object::DISPLAY, 1, &[2], memory);
        let registry = new.objects.remove(0);
        for (name, interface, version) in new.globals.clone() {
            new.last_id += 1;
            let args = [vec![name], text(&interface), vec![version, new.last_id]].concat();
            new.send(rig, registry, 0, &args, memory);
        }
        let mut random = fastrand::Rng::with_seed(number.into());
        for op in OPENING {
            let taker = new.objects.iter().find_map(|object| {
                Some((*object, object.interface.requests.iter().position(|spec| spec.op == op)?))
            });
            taker.and_then(|(to, opcode)| new.request(rig, &mut random, to, opcode, memory));
        }
        new
    }

    /// Returns whether the connection still stands.
    fn send(&mut self, rig: &Rig, to: Object, opcode: usize, args: &[u32], memory: &File) -> bool {
        let bytes = wire::encode(to.id, opcode as u16, args);
        let request = self.decoder.decode(Direction::Request, &bytes, 0).unwrap();
        self.objects.extend(request.created());
        self.objects.retain(|object| !(request.spec.destructor && object.id == to.id));
        let (mut space, fds) = ([MaybeUninit::uninit(); 64], [memory.as_fd()]);
        let mut control = SendAncillaryBuffer::new(&mut space);
        if request.spec.args.iter().any(|arg| arg.kind == ArgKind::Fd) {
            control.push(SendAncillaryMessage::ScmRights(&fds));
        }
        let _ = sendmsg(&self.socket, &[IoSlice::new(&bytes)], &mut control, SendFlags::NOSIGNAL);
        rig.serve(self.number);
        self.listen()
    }

    fn listen(&mut self) -> bool {
        let closed = self.socket.read_to_end(&mut self.unread).is_ok();
        while let Frame::Whole(size) = wire::frame(&self.unread) {
            let event = self.decoder.decode(Direction::Event, &self.unread[..size], 0).unwrap();
            self.unread.drain(..size);
            self.objects.extend(event.created());
            match event.op() {
                Op::WlDisplayError => return false,
                Op::WlDisplayDeleteId => self.objects.retain(|object| object.id != event.uint(0)),
                Op::WlRegistryGlobal => {
                    self.globals.push((event.uint(0), event.string(1).into(), event.uint(2)));
                }
                _ if event.spec.args.first().is_some_and(|arg| arg.name == "serial") => {
                    self.serials.insert(0, event.uint(0));
                    self.serials.truncate(3);
                }
                _ => {}
            }
        }
        !closed
    }

    fn pick(&self, random: &mut fastrand::Rng, interface: &Interface) -> Option<u32> {
        let fitting = self.objects.iter().filter(|object| object.interface.name == interface.name);
        random.choice(Vec::from_iter(fitting)).map(|object| object.id)
    }

    fn arguments(&self, random: &mut fastrand::Rng, spec: &MessageSpec) -> Option<Vec<u32>> {
        let new = self.last_id + 1;
        // Left to chance these would be fatal, and no client would get as far as a window.
        match spec.op {
            Op::WlShmCreatePool if random.u8(..) > 8 => return Some(vec![new, POOL_BYTES]),
            Op::WlShmPoolCreateBuffer if random.u8(..) > 8 => {
                let [offset, width, height, spare] = [(); 4].map(|()| random.u32(1..60));
                return Some(vec![new, offset, width, height, width * 4 + spare % 5, offset % 2]);
            }
            _ => {}
        }
        let mut words = Vec::new();
        for arg in spec.args {
            match arg.kind {
                ArgKind::Fd => {}
                ArgKind::NewId => words.push(new),
                ArgKind::Object if arg.nullable && random.u8(0..5) == 0 => words.push(0),
                ArgKind::Object => words.push(self.pick(random, arg.interface?)?),
                ArgKind::String | ArgKind::Array => words.extend(text("text/plain")),
                _ if arg.name == "serial" => words.push(*random.choice(&self.serials)?),
                _ => words.push(random.choice(NUMBERS)? as u32),
            }
        }
        Some(words)
    }

    fn babble(&mut self, rig: &Rig, random: &mut fastrand::Rng, memory: &File) -> Option<bool> {
        let to = *random.choice(&self.objects)?;
        let requests = to.interface.requests;
        let commit = requests.iter().position(|spec| spec.op == Op::WlSurfaceCommit);
        let opcode = commit.filter(|_| random.u8(0..4) == 0).or(random.choice(0..requests.len()))?;
        let spec = &requests[opcode];
        let often_fatal = spec.destructor
            || spec.name == "resize" && to.interface.name == "wl_shm_pool"
            || ["wp_color", "wp_image"].iter().any(|family| to.interface.name.starts_with(family));
        if often_fatal && random.u8(0..12) > 0 {
            return None;
        }
        self.request(rig, random, to, opcode, memory)
    }

    fn request(
        &mut self,
        rig: &Rig,
        random: &mut fastrand::Rng,
        to: Object,
        opcode: usize,
        memory: &File,
    ) -> Option<bool> {
        let spec = &to.interface.requests[opcode];
        let args = self.arguments(random, spec)?;
        self.last_id += u32::from(spec.creates);
        Some(self.send(rig, to, opcode, &args, memory))
    }
}

#[test]
fn no_request_of_any_protocol_panics_the_compositor() {
    let rounds = std::env::var("WSITRACE_FUZZ_ROUNDS").map_or(20_000, |it| it.parse().unwrap());
    let rig = Rig::with(|config| config.tolerated = RULES.map(String::from).into());
    let memory =
        File::from(rustix::fs::memfd_create("pool", rustix::fs::MemfdFlags::CLOEXEC).unwrap());
    memory.set_len(POOL_BYTES.into()).unwrap();
    let (mut random, mut numbers, mut shown) = (fastrand::Rng::with_seed(1), 1.., 0);
    let mut connect = || Babbler::connect(&rig, numbers.next().unwrap(), &memory);
    let mut babblers = [connect(), connect()];
    for _ in 0..rounds {
        match random.u8(0..40) {
            0 => rig.point_at(random.f64() * 60.0, random.f64() * 60.0),
            1 => rig.button(Some(random.bool())),
            2 => rig.refresh(),
            turn => {
                let babbler = &mut babblers[usize::from(turn % 2)];
                if babbler.babble(&rig, &mut random, &memory) == Some(false) {
                    *babbler = connect();
                }
            }
        }
        shown += rig.notes().iter().filter(|note| matches!(note, Note::Shown { .. })).count();
    }
    assert!(shown > 0, "the nonsense never got as far as a window");
}
