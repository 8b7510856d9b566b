//! The one loop that serves the tap, the compositor, the script and the owner.

use std::io;
use std::os::fd::AsFd;
use std::os::unix::net::UnixListener;
use std::rc::Rc;
use std::sync::mpsc::{Receiver, Sender};
use std::time::Duration;

use calloop::EventLoop;
use calloop::ping::{Ping, PingSource};
use wsitrace_channel::injection::Injection;
use wsitrace_channel::{Down, Up, monotonic_ns};
use wsitrace_traces::action::Action;
use wsitrace_traces::note::{Clock, Closer, Ending, Note, Setup};
use wsitrace_traces::stacks::Stacks;

use super::{Activity, Command, Endpoints, Notice, Progress, ServerConfig, X11Step};
use crate::calls::{Calls, Stall, Watchdog};
use crate::host::{Host, HostConfig, Moment, NoteSink};
use crate::poller::{Poller, Ready};
use crate::proxy::{Options, Proxy};
use crate::recorder::Recorder;
use crate::script::{Schedule, Step, action_name, can_be_aimed, check_action};
use crate::stacks;

/// The server thread's lines to whoever started it.
pub struct Owner {
    pub inbox: Receiver<Command>,
    pub wake: Ping,
    pub started: Sender<Progress>,
    pub notify: Box<dyn Fn(Notice) + Send>,
}

/// However the thread ends, a panic included, the owner hears of it.
impl Drop for Owner {
    fn drop(&mut self) {
        (self.notify)(Notice::Ended);
    }
}

pub fn run(
    config: ServerConfig,
    host: impl HostConfig,
    endpoints: Endpoints,
    woken: PingSource,
    owner: Owner,
) -> Result<Ending, String> {
    let Endpoints { wayland, channel, trace } = endpoints;
    let wake = owner.wake.clone();
    let recorder = Recorder::new(trace, config.flush_interval, move || wake.ping());
    let recorder = Rc::new(recorder.map_err(|error| format!("cannot write the trace: {error}"))?);
    let setup = setup(&config, host.describe(), recorder.epoch_ns());
    recorder.note(0, Note::Started(Box::new(setup.clone())));

    let mut event_loop = EventLoop::try_new().map_err(|error| error.to_string())?;
    let host = host.start(event_loop.handle(), recorder.clone())?;
    let inserted = event_loop.handle().insert_source(woken, |(), (), _| {});
    inserted.map_err(|failed| describe(failed.error.into()))?;
    let poller = Poller::new().map_err(describe)?;
    let host_events = event_loop.as_fd().try_clone_to_owned();
    let _watched = host_events.and_then(|fd| poller.watch(fd, Ready::Host)).map_err(describe)?;
    let listen = |listener: UnixListener, ready| {
        listener
            .set_nonblocking(true)
            .and_then(|()| poller.watch(listener, ready))
            .map_err(describe)
    };
    let schedule = Schedule::new(config.script.steps, config.script.generic, monotonic_ns());
    let channel = listen(channel, Ready::ChannelListener)?;
    let calls = Calls::new(channel, poller.clone(), schedule.injections());
    let options = Options {
        globals: config.script.globals,
        frame_limit: config.frame_limit,
        keep_keys: config.keep_keys,
        stall_limit_ns: setup.stall_limit_ns,
        own_compositor: setup.own_compositor(),
    };
    let wayland = listen(wayland, Ready::WaylandListener)?;
    let proxy = Proxy::new(wayland, poller.clone(), recorder.clone(), calls, options);
    let watchdog = Watchdog::new(setup.stall_limit_ns, setup.clock == Clock::Stepped);
    let mut server = Serving {
        host,
        proxy,
        poller,
        recorder,
        schedule,
        x11_steps: config.x11_steps,
        watchdog,
        owner,
        last_unresponsive: None,
        frame_limit: config.frame_limit,
    };

    let _ = server.owner.started.send(server.recorder.progress());
    let ending = server.serve(&mut event_loop).unwrap_or_else(|error| {
        server.host.ending().unwrap_or_else(|| Ending::Failed(describe(error)))
    });
    server.finish(ending)
}

fn setup(config: &ServerConfig, (backend, clock): (&str, Clock), epoch_ns: u64) -> Setup {
    Setup {
        version: env!("CARGO_PKG_VERSION").into(),
        backend: backend.into(),
        clock,
        command: config.command.clone(),
        epoch_ns,
        stall_limit_ns: config.stall_limit.as_nanos() as u64,
        keys: config.keep_keys,
        trimmed: false,
        drm_shim: config.drm_shim.clone(),
    }
}

fn describe(error: io::Error) -> String {
    format!("wsitrace cannot go on recording: {error}")
}

struct Serving<H> {
    host: H,
    proxy: Proxy,
    poller: Poller,
    recorder: Rc<Recorder>,
    schedule: Schedule,
    x11_steps: Option<Sender<X11Step>>,
    watchdog: Watchdog,
    owner: Owner,
    /// The pid that last left a ping unanswered, and when that was noticed.
    last_unresponsive: Option<(u32, u64)>,
    /// Until the owner has been told of it.
    frame_limit: Option<u64>,
}

impl<H: Host> Serving<H> {
    fn serve(&mut self, event_loop: &mut EventLoop<'static, H>) -> io::Result<Ending> {
        let mut ready = Vec::new();
        loop {
            let now_ns = monotonic_ns();
            self.watch_calls(now_ns);
            self.watch_pings(now_ns);
            self.proxy.settle_calls(now_ns, &mut self.host)?;
            self.answer_scenarios()?;
            self.run_script(now_ns)?;
            if let Some(ending) = self.obey_owner()? {
                return Ok(ending);
            }
            self.host.settle();
            while let Some(action) = self.host.take_users_action() {
                let _ = self.act_with_x11(&action, None)?;
            }
            if let Some(ending) = self.host.ending().or(self.recorder.failure().map(Ending::Failed))
            {
                return Ok(ending);
            }
            let ping_deadline = self.proxy.ping_deadline_ns();
            let calls = self.proxy.calls();
            let deadlines = [
                ping_deadline,
                calls.has_work(now_ns).then_some(now_ns),
                calls.deadline_ns(),
                self.host.deadline_ns(),
                self.watchdog.deadline(calls, now_ns),
                self.schedule.deadline_ns(),
                self.recorder.flush_if_due(now_ns),
            ];
            self.poller.wait(now_ns, deadlines.into_iter().flatten().min(), &mut ready)?;
            if ready.contains(&Ready::Host) {
                event_loop.dispatch(Duration::ZERO, &mut self.host)?;
            }
            ready.drain(..).try_for_each(|socket| self.proxy.serve(socket, &mut self.host))?;
        }
    }

    fn watch_calls(&mut self, now_ns: u64) {
        if self.proxy.calls().is_poll_due(now_ns) {
            self.proxy.calls().poll(now_ns, &mut self.recorder.encoder());
        }
        if self.watchdog.is_due(now_ns) {
            self.proxy.calls().read_all(&mut self.recorder.encoder());
            let stalls = self.watchdog.tick(self.proxy.calls(), now_ns, false);
            for of_process in stalls.chunk_by(|one, other| one.pid == other.pid) {
                let Stall { pid, client, .. } = of_process[0];
                let threads = Vec::from_iter(of_process.iter().map(|stall| stall.thread));
                self.note_stacks(client, stacks::of_stall(pid, &threads));
            }
            for Stall { client, note, .. } in stalls {
                self.recorder.note(client, note);
                (self.owner.notify)(Notice::Stalled);
            }
        }
    }

    /// A process with many silent connections has its stacks taken once.
    fn watch_pings(&mut self, now_ns: u64) {
        while let Some((client, pid)) = self.proxy.take_unresponsive(now_ns) {
            let limit_ns = self.proxy.options().stall_limit_ns;
            let is_news = self
                .last_unresponsive
                .is_none_or(|(last, at_ns)| last != pid || now_ns - at_ns >= limit_ns);
            if is_news && stacks::is_program(pid) {
                self.last_unresponsive = Some((pid, now_ns));
                self.note_stacks(client, stacks::of_stall(pid, &[]));
                (self.owner.notify)(Notice::Stalled);
            }
        }
    }

    fn note_stacks(&self, client: u32, stacks: Stacks) {
        let unread_bytes = self.proxy.unread_bytes(client);
        self.recorder.note(client, Note::Stacks(Box::new(Stacks { unread_bytes, ..stacks })));
    }

    fn note_all_stacks(&mut self, others: Vec<u32>) {
        let mut known = Vec::from_iter(self.proxy.pids());
        known.extend(self.proxy.calls().pids());
        for stacks in stacks::of_timeout(known, others) {
            self.note_stacks(self.proxy.client_of(stacks.pid), stacks);
        }
    }

    fn run_script(&mut self, now_ns: u64) -> io::Result<()> {
        for function in self.proxy.calls().take_injected() {
            if let Some(action) = self.schedule.take_injected(&function) {
                self.recorder.note(0, Note::Action(action));
            }
        }
        let frames = self.proxy.frames();
        if let Some(limit) = self.frame_limit.take_if(|limit| *limit <= frames) {
            (self.owner.notify)(Notice::FrameLimit(limit));
        }
        for (number, step) in self.schedule.take_due(frames, now_ns) {
            let owed = (!self.schedule.is_generic()).then_some(number);
            if let Err(why) = self.act_with_x11(&step.action, owed)? {
                owed.inspect(|&number| self.note_not_fired(number, &step, Some(why)));
            } else if step.action == Action::Close {
                (self.owner.notify)(Notice::AskedToClose);
            }
        }
        Ok(())
    }

    fn note_not_fired(&self, number: u32, step: &Step, refusal: Option<String>) {
        let action = action_name(&step.action);
        self.recorder.note(0, Note::StepNotFired { step: number, action, refusal });
    }

    fn answer_scenarios(&mut self) -> io::Result<()> {
        for (peer, request) in self.proxy.calls().take_requests() {
            let pid = self.proxy.calls().pid(peer).unwrap_or(0);
            self.catch_up()?;
            let done = match request {
                Up::Act(action) => match serde_json::from_value(action) {
                    Ok(action) => self.act(&action)?,
                    Err(error) => Err(error.to_string()),
                },
                Up::Screenshot(path) => {
                    self.host.screenshot(Moment::LastShown).and_then(|picture| {
                        picture.save(&path).map_err(|error| format!("{}: {error}", path.display()))
                    })
                }
                Up::Observe(observation) => {
                    self.recorder.note(self.proxy.client_of(pid), Note::Observed(observation));
                    Ok(())
                }
                Up::Crash(crash) => {
                    self.note_stacks(self.proxy.client_of(pid), stacks::of_crash(pid, &crash));
                    Ok(())
                }
                Up::Hello { .. } | Up::EglHello { .. } | Up::Call(_) | Up::Return(_) => continue,
            };
            self.proxy.calls().answer(peer, &done.map_or_else(Down::Refused, |()| Down::Done));
        }
        Ok(())
    }

    fn obey_owner(&mut self) -> io::Result<Option<Ending>> {
        while let Ok(command) = self.owner.inbox.try_recv() {
            self.catch_up()?;
            match command {
                Command::Act(action, reply) => {
                    let seq = self.recorder.encoder().seq() + 1;
                    let _ = reply.send(self.act_with_x11(&action, None)?.map(|()| seq));
                }
                Command::Screenshot(moment, reply) => {
                    drop(reply.send(self.host.screenshot(moment)))
                }
                Command::Note(note) => self.recorder.note(0, note),
                Command::NoteStacks(others) => self.note_all_stacks(others),
                Command::NoteRunningCalls => self.note_running_calls(),
                Command::Activity(reply) => {
                    let window_owners = self.proxy.window_owners().collect();
                    let _ = reply.send(Ok(Activity { frames: self.proxy.frames(), window_owners }));
                }
                Command::Flush(written) => self.recorder.flush(Some(written)),
                Command::Stop(ending) => return Ok(Some(ending)),
            }
        }
        Ok(None)
    }

    /// Records all that clients and layers have sent.
    fn catch_up(&mut self) -> io::Result<()> {
        self.proxy.drain(|_| true, &mut self.host)?;
        self.proxy.calls().accept()?;
        self.proxy.calls().read_all(&mut self.recorder.encoder());
        self.proxy.settle_calls(monotonic_ns(), &mut self.host)
    }

    fn note_running_calls(&mut self) {
        let running = self.watchdog.tick(self.proxy.calls(), monotonic_ns(), true);
        running.into_iter().for_each(|call| self.recorder.note(call.client, call.note));
    }

    /// Passes an action on windows on to the X11 windows too. If the compositor has none for it,
    /// their manager has the last word on the step that is `owed`.
    fn act_with_x11(
        &mut self,
        action: &Action,
        owed: Option<u32>,
    ) -> io::Result<Result<(), String>> {
        let done = self.act(action)?;
        let is_for_screen =
            matches!(action, Action::Hide | Action::Show | Action::PointerMove { .. });
        let (window, does) = action.split();
        let is_taken = window.is_some() && done.is_ok();
        let Some(x11) =
            self.x11_steps.as_ref().filter(|_| can_be_aimed(does) && !is_for_screen && !is_taken)
        else {
            return Ok(done);
        };
        let step = X11Step { action: action.clone(), owed: owed.filter(|_| done.is_err()) };
        Ok(x11.send(step).map_err(|_| "the X server has gone".into()))
    }

    /// The inner error says why the action cannot be carried out.
    fn act(&mut self, action: &Action) -> io::Result<Result<(), String>> {
        if let Err((_, why)) = check_action(action) {
            return Ok(Err(why));
        }
        let is_taps = matches!(action, Action::Disconnect | Action::Inject { .. });
        if !is_taps && !self.proxy.options().own_compositor {
            return Ok(self.host.act(action));
        }
        let recorded = match *action {
            Action::Key { pressed, .. } if !self.proxy.options().keep_keys => {
                Action::Key { code: 0, pressed }
            }
            _ => action.clone(),
        };
        self.recorder.note(0, Note::Action(recorded));
        let mut done = Ok(());
        match *action {
            Action::Disconnect => self.proxy.close_all(Closer::Script, &mut self.host),
            Action::Inject { call, result } => {
                self.proxy.calls().inject(Injection { call, result, after_presents: 0 });
            }
            _ => done = self.host.act(action),
        }
        self.host.settle();
        self.proxy.forward_all_events(&mut self.host)?;
        Ok(done)
    }

    fn finish(mut self, ending: Ending) -> Result<Ending, String> {
        // After a failure this may fail too; the first cause is the one to tell.
        let _ = self.catch_up();
        self.proxy.close_all(Closer::Compositor, &mut self.host);
        self.proxy.calls().place_all(&mut self.recorder.encoder());
        for function in self.proxy.calls().take_injected() {
            self.schedule.take_injected(&function);
        }
        for (number, step) in self.schedule.take_rest() {
            self.note_not_fired(number, &step, None);
        }
        // In a block of its own, so that a file which lacks only its end lacks nothing else.
        self.recorder.flush(None);
        self.recorder.note(0, Note::Ended { reason: ending.clone() });
        self.recorder.finish()?;
        match ending {
            Ending::Failed(why) => Err(why),
            ending => Ok(ending),
        }
    }
}
