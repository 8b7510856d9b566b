//! One step of a trace, whether it was recorded or read from a log.

use std::sync::Arc;

use smallvec::SmallVec;
use wsitrace_channel::vulkan::{Call, Function, Output, PresentedImage, Return, VkResult};

use crate::note::Note;
use crate::party::Sender;
use crate::protocol::{self, Interface, MessageSpec, Op};
use crate::stacks::Stacks;

#[derive(Debug, Clone, PartialEq)]
pub struct Record {
    /// The record's place in the trace, from 1.
    pub seq: u64,
    /// When it took that place, from the start of the trace. It never decreases.
    pub t_ns: u64,
    /// The connection, counted from 1, or 0 for none.
    pub client: u32,
    pub body: Body,
    /// Where a request came from, if that is known.
    pub sender: Option<Arc<Sender>>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Body {
    Message(Message),
    Raw(Box<Raw>),
    Call(Arc<CallRecord>),
    Return(Box<ReturnRecord>),
    Note(Note),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Direction {
    Request,
    Event,
}

/// A Wayland object. Ids are reused; an id and a birth together are not.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Object {
    pub id: u32,
    /// The `seq` of the message that made it. In a log that starts later, of its first mention.
    pub birth: u64,
    pub interface: &'static Interface,
}

/// A decoded request or event.
#[derive(Debug, Clone, PartialEq)]
pub struct Message {
    pub direction: Direction,
    pub object: Object,
    pub spec: &'static MessageSpec,
    pub args: Args,
}

/// Room for more would make every record slower to move than an allocation is for some.
pub type Args = SmallVec<[Arg; 1]>;

#[derive(Debug, Clone, PartialEq)]
pub enum Arg {
    Int(i32),
    Uint(u32),
    /// In 256ths.
    Fixed(i32),
    String(Box<str>),
    Object(Object),
    NewId(Object),
    /// A null string or object.
    Null,
    Array(Box<[u8]>),
    /// An array whose contents a log does not show, with its length if it shows that.
    HiddenArray(Option<u32>),
    Fd,
}

/// Bytes that could not be decoded.
#[derive(Debug, Clone, PartialEq)]
pub struct Raw {
    pub direction: Direction,
    pub flaw: Flaw,
    /// The addressee and the opcode, if the bytes are a whole message.
    pub header: Option<(Object, u16)>,
    pub bytes: Vec<u8>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Flaw {
    /// The object, its interface or the opcode is not known to us. It may be legal.
    Unknown,
    /// The header or the arguments break the wire format.
    Malformed,
    /// The connection ended in the middle of a message.
    Truncated,
}

#[derive(Debug, Clone, PartialEq)]
pub struct CallRecord {
    /// The number given in [`Note::LayerLoaded`].
    pub process: u32,
    /// The record stands where the mark arrived, so its place among the requests is proof.
    pub marked: bool,
    /// The `seq` of this record.
    pub seq: u64,
    pub call: Call,
}

#[derive(Debug, Clone, PartialEq)]
pub struct ReturnRecord {
    pub start: Arc<CallRecord>,
    /// As for the call.
    pub marked: bool,
    pub end: Return,
}

impl ReturnRecord {
    /// In the words of the function's own specification.
    pub fn result(&self) -> String {
        match (self.start.call.function.egl(), self.end.result.succeeded()) {
            (None, _) => self.end.result.to_string(),
            (Some(_), true) => "EGL_TRUE".into(),
            (Some(_), false) => "EGL_FALSE".into(),
        }
    }

    /// The images of a present, each with its own result. None for any other call.
    pub fn presented(&self) -> impl Iterator<Item = (&PresentedImage, VkResult)> {
        let (images, results) = match (&self.start.call.function, &self.end.output) {
            (Function::Present { images, .. }, Output::Results(results)) => {
                (&images[..], &results[..])
            }
            _ => Default::default(),
        };
        images.iter().zip(results.iter().copied())
    }
}

impl Record {
    /// Room for a reader to fill.
    pub(crate) const BLANK: Self =
        Self { seq: 0, t_ns: 0, client: 0, body: Body::Message(Message::BLANK), sender: None };

    /// An iterator's next item, from a reader that says whether it has filled the record.
    #[inline]
    pub(crate) fn filled_by<E>(
        fill: impl FnOnce(&mut Self) -> Result<bool, E>,
    ) -> Option<Result<Self, E>> {
        let mut record = Self::BLANK;
        fill(&mut record).map(|is_filled| is_filled.then_some(record)).transpose()
    }

    /// Whether this is a message to the object with this id, or has it as an argument.
    pub fn mentions(&self, id: u32) -> bool {
        match self.message() {
            Some(message) => message.objects().any(|object| object.id == id),
            None => self.object().is_some_and(|object| object.id == id),
        }
    }

    pub fn message(&self) -> Option<&Message> {
        match &self.body {
            Body::Message(message) => Some(message),
            _ => None,
        }
    }

    /// That of a call or a return.
    pub fn function(&self) -> Option<&Function> {
        match &self.body {
            Body::Call(start) => Some(&start.call.function),
            Body::Return(end) => Some(&end.start.call.function),
            _ => None,
        }
    }

    pub fn stacks(&self) -> Option<&Stacks> {
        match &self.body {
            Body::Note(Note::Stacks(stacks)) => Some(stacks),
            _ => None,
        }
    }

    /// `request`, `event`, `call`, `return` or `compositor`.
    pub fn kind(&self) -> &'static str {
        match &self.body {
            Body::Message(message) => message.direction.name(),
            Body::Raw(raw) => raw.direction.name(),
            Body::Call(_) => "call",
            Body::Return(_) => "return",
            Body::Note(_) => "compositor",
        }
    }

    /// The name of the message, the Vulkan function or the note.
    pub fn name(&self) -> &'static str {
        match &self.body {
            Body::Message(message) => message.spec.name,
            Body::Raw(raw) => raw.flaw.name(),
            Body::Call(start) => start.call.function.name(),
            Body::Return(end) => end.start.call.function.name(),
            Body::Note(note) => note.name(),
        }
    }

    /// The object that a request or an event is addressed to.
    pub fn object(&self) -> Option<Object> {
        match &self.body {
            Body::Message(message) => Some(message.object),
            Body::Raw(raw) => raw.header.map(|(object, _)| object),
            _ => None,
        }
    }
}

impl Direction {
    pub fn name(self) -> &'static str {
        match self {
            Self::Request => "request",
            Self::Event => "event",
        }
    }
}

impl Flaw {
    pub fn name(self) -> &'static str {
        match self {
            Self::Unknown => "unknown",
            Self::Malformed => "malformed",
            Self::Truncated => "truncated",
        }
    }
}

impl Object {
    pub const DISPLAY: Self = Self { id: 1, birth: 0, interface: &protocol::WL_DISPLAY };
}

/// The accessors give zero or nothing for an argument that is missing or of another type, as in a
/// damaged log.
impl Message {
    /// Room for a decoder to fill.
    pub(crate) const BLANK: Self = Self {
        direction: Direction::Request,
        object: Object::DISPLAY,
        spec: &protocol::UNKNOWN_MESSAGE,
        args: Args::new_const(),
    };

    pub fn op(&self) -> Op {
        self.spec.op
    }

    /// An int, a uint, or a fixed in 256ths.
    pub fn int(&self, index: usize) -> i32 {
        match self.args.get(index) {
            Some(&(Arg::Int(value) | Arg::Fixed(value))) => value,
            Some(&Arg::Uint(value)) => value as i32,
            _ => 0,
        }
    }

    pub fn uint(&self, index: usize) -> u32 {
        self.int(index) as u32
    }

    pub fn string(&self, index: usize) -> &str {
        match self.args.get(index) {
            Some(Arg::String(text)) => text,
            _ => "",
        }
    }

    /// An existing or a new object.
    pub fn object_arg(&self, index: usize) -> Option<Object> {
        match self.args.get(index) {
            Some(&(Arg::Object(object) | Arg::NewId(object))) => Some(object),
            _ => None,
        }
    }

    /// The object that this message makes.
    pub fn created(&self) -> Option<Object> {
        self.args.iter().find_map(|arg| match arg {
            Arg::NewId(object) => Some(*object),
            _ => None,
        })
    }

    /// The addressee, and every object among the arguments.
    pub fn objects(&self) -> impl Iterator<Item = Object> {
        let args = (0..self.args.len()).filter_map(|index| self.object_arg(index));
        std::iter::once(self.object).chain(args)
    }
}
