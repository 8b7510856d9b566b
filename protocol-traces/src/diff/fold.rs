//! Gathers lines into clients and windows: filters them, finds frames, and builds the tree.

use rustc_hash::FxHashMap;

use super::form::{ANY_ORDER, CLIENT, FRAMES, Node, WINDOW};
use super::line::{LineId, Lines, Part, Placed};
use super::options::{Detail, Options};
use super::repeats::{Kind, Sequence, Step};

pub type ClientId = usize;
pub type WindowId = usize;

#[derive(Debug, Clone, Copy)]
pub enum Owner {
    Client(ClientId),
    Window(WindowId),
}

/// Lines whose order means nothing, each with where it first stood and how often.
type Unordered = FxHashMap<LineId, (u64, u64)>;

struct Window {
    client: ClientId,
    unordered: Unordered,
    sequence: Sequence,
    committed: bool,
}

pub struct Folder<'a> {
    options: &'a Options,
    lines: Lines,
    clients: Vec<Unordered>,
    windows: Vec<Window>,
}

impl<'a> Folder<'a> {
    pub fn new(options: &'a Options) -> Self {
        Self { options, lines: Lines::default(), clients: Vec::new(), windows: Vec::new() }
    }

    pub fn place(&mut self, text: &str, at: u64) -> Placed {
        Placed { line: self.lines.intern(text, self.options), at }
    }

    pub fn new_client(&mut self) -> ClientId {
        self.clients.push(Unordered::default());
        self.clients.len() - 1
    }

    pub fn new_window(&mut self, client: ClientId) -> WindowId {
        let (unordered, sequence) = Default::default();
        self.windows.push(Window { client, unordered, sequence, committed: false });
        self.windows.len() - 1
    }

    pub fn unordered(&mut self, owner: Owner, Placed { line, at }: Placed) {
        if self.lines[line].is_kept() && self.lines[line].part != Part::Roundtrip {
            let unordered = match owner {
                Owner::Client(client) => &mut self.clients[client],
                Owner::Window(window) => &mut self.windows[window].unordered,
            };
            unordered.entry(line).or_insert((at, 0)).1 += 1;
        }
    }

    /// A window's next request, or its next call with the requests inside.
    pub fn ordered(&mut self, window: WindowId, head: Placed, inner: &[Placed]) {
        let (lines, line) = (&self.lines, &self.lines[head.line]);
        if line.is_call() && line.ignored {
            return self.unwrap_call(window, inner);
        }
        let Window { sequence, committed, .. } = &mut self.windows[window];
        match line.part {
            Part::Acquire => sequence.begin_frame(),
            Part::Present | Part::Content if !sequence.in_frame() => sequence.begin_frame(),
            _ => {}
        }
        let mut after_roundtrip = false;
        let inner = inner.iter().copied().filter(|placed| {
            let request = &lines[placed.line];
            // A driver goes on asking until the answer it wants has come.
            let roundtrip = request.part == Part::Roundtrip;
            let again = std::mem::replace(&mut after_roundtrip, roundtrip) && roundtrip;
            !again && !request.ignored && (request.selected || line.selected)
        });
        let mut inner = inner.peekable();
        if line.is_kept() || inner.peek().is_some() {
            sequence.push(head, inner);
        }
        if matches!(line.part, Part::Present | Part::Commit) {
            *committed = true;
            sequence.end_frame(self.options.detail == Detail::Counts);
        }
    }

    /// Puts a call's requests where they would be in a log.
    fn unwrap_call(&mut self, window: WindowId, requests: &[Placed]) {
        for &request in requests {
            match self.lines[request.line].part {
                Part::Loose | Part::Roundtrip => {
                    self.unordered(Owner::Client(self.windows[window].client), request);
                }
                _ => self.ordered(window, request, &[]),
            }
        }
    }

    /// Moves the few lines of a surface that has just been given a parent to its parent's window,
    /// under a new role. False if it has had a life of its own.
    pub fn adopt(&mut self, child: WindowId, parent: WindowId, role: &str) -> bool {
        if self.windows[child].committed {
            return false;
        }
        let sequence = std::mem::take(&mut self.windows[child].sequence);
        for (_, steps) in sequence.blocks() {
            let renamed = steps.iter().map(|Step { placed, .. }| {
                let text = self.lines[placed.line].text.replace("[window]", role);
                self.place(&text, placed.at)
            });
            let renamed: Vec<_> = renamed.collect();
            self.ordered(parent, renamed[0], &renamed[1..]);
        }
        true
    }

    /// Takes in a client of a finished form.
    pub fn replay(&mut self, node: &Node) {
        let client = self.new_client();
        for child in &node.children {
            match &*child.text {
                WINDOW => {
                    let window = self.new_window(client);
                    child.children.iter().for_each(|step| self.replay_step(window, step));
                }
                _ => self.replay_unordered(Owner::Client(client), child),
            }
        }
    }

    fn replay_step(&mut self, window: WindowId, node: &Node) {
        match &*node.text {
            ANY_ORDER => self.replay_unordered(Owner::Window(window), node),
            FRAMES => node.children.iter().for_each(|step| self.replay_step(window, step)),
            text => {
                let head = self.place(text, node.at);
                let inner = node.children.iter().map(|inner| self.place(&inner.text, inner.at));
                let inner: Vec<_> = inner.collect();
                self.ordered(window, head, &inner);
            }
        }
    }

    fn replay_unordered(&mut self, owner: Owner, node: &Node) {
        for line in &node.children {
            let placed = self.place(&line.text, line.at);
            self.unordered(owner, placed);
        }
    }

    /// The clients that have anything to show, in an order that depends on nothing else.
    pub fn finish(self) -> Vec<Node> {
        let mut windows = vec![Vec::new(); self.clients.len()];
        for window in &self.windows {
            let unordered = self.unordered_node(&window.unordered);
            let steps = unordered.into_iter().chain(self.sequence_nodes(&window.sequence));
            windows[window.client].extend(Node::section(WINDOW, steps.collect()));
        }
        let clients = self.clients.iter().zip(windows).filter_map(|(unordered, mut windows)| {
            windows.sort();
            let parts = self.unordered_node(unordered).into_iter().chain(windows);
            Node::section(CLIENT, parts.collect())
        });
        let mut clients: Vec<_> = clients.collect();
        clients.sort();
        // A driver opens a connection of its own each time that it looks for devices.
        clients.dedup_by(|one, other| one == other && !one.has_window());
        clients
    }

    fn unordered_node(&self, unordered: &Unordered) -> Option<Node> {
        let nodes = unordered.iter().map(|(&line, &(at, times))| {
            let mut node = self.node(Placed { line, at });
            if self.options.detail == Detail::Counts && node.text.contains("wl_buffer") && times > 1
            {
                node.children.push(Node::leaf(format!("{times} times"), at));
            }
            node
        });
        let mut nodes: Vec<_> = nodes.collect();
        nodes.sort();
        Node::section(ANY_ORDER, nodes)
    }

    fn sequence_nodes(&self, sequence: &Sequence) -> Vec<Node> {
        let mut nodes: Vec<Node> = Vec::new();
        // Where each block's nodes begin.
        let mut starts = Vec::new();
        for (kind, steps) in sequence.blocks() {
            let start = nodes.len();
            let calls = steps.chunk_by(|_, next| next.nested).map(|call| Node {
                children: call[1..].iter().map(|step| self.node(step.placed)).collect(),
                ..self.node(call[0].placed)
            });
            match kind {
                Kind::Lone => nodes.extend(calls),
                Kind::Frame => nodes.extend(Node::section(FRAMES, calls.collect())),
                Kind::Repeat { period, times } => {
                    let repeated = &nodes[starts[starts.len() - period]..];
                    let text = match repeated.len() {
                        1 => format!("{times} times"),
                        steps => format!("the last {steps} steps, {times} times"),
                    };
                    let at = repeated.first().map(|first| first.at);
                    nodes.extend(at.map(|at| Node::leaf(text, at)));
                }
            }
            starts.push(start);
        }
        nodes
    }

    fn node(&self, placed: Placed) -> Node {
        Node::leaf(self.lines[placed.line].text.clone(), placed.at)
    }
}
