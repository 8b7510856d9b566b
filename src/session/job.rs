//! A command under test, with all that it starts. None of it outlives the job.

use std::borrow::BorrowMut;
use std::io;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, ExitStatus};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Context;
use rustix::io::Errno;
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, WaitOptions};

/// How long a process has between SIGTERM and SIGKILL, and then to go.
const GRACE: Duration = Duration::from_secs(1);

/// Which processes belong to a job.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    /// The command's own process group, and its descendants.
    Group,
    /// Every descendant of this process, which adopts orphans. The command stays in our process
    /// group, so that it can use the terminal.
    Descendants,
}

/// Dropping a job ends its processes.
pub struct Job {
    child: Child,
    scope: Scope,
    /// A descendant of ours that is no part of the job.
    pub spared: Option<u32>,
}

impl Job {
    /// Starts `command`. `on_exit` runs on another thread once the command itself has ended.
    pub fn spawn(
        mut command: impl BorrowMut<Command>,
        scope: Scope,
        on_exit: impl FnOnce(ExitStatus) + Send + 'static,
    ) -> anyhow::Result<Self> {
        let command = command.borrow_mut();
        match scope {
            Scope::Group => drop(command.process_group(0)),
            Scope::Descendants => {
                rustix::process::set_child_subreaper(Some(rustix::process::getpid()))?;
            }
        }
        let die_with_us =
            || Ok(rustix::process::set_parent_process_death_signal(Some(Signal::KILL))?);
        // SAFETY: the closure makes one system call, and does not allocate.
        unsafe { command.pre_exec(die_with_us) };
        let program = command.get_program().to_string_lossy().into_owned();
        let mut lent = std::mem::replace(command, Command::new(&program));
        let (started, startup) = mpsc::channel();
        // The death signal follows the thread that forks, so that thread stays until the end.
        thread::Builder::new().name("job".into()).spawn(move || {
            let child = lent.spawn();
            let pid = child.as_ref().ok().map(Pid::from_child);
            let _ = started.send((child, lent));
            if let Some(status) = pid.and_then(await_exit) {
                on_exit(status);
            }
        })?;
        let child;
        (child, *command) = startup.recv()?;
        let child = child.with_context(|| format!("cannot run {program}"))?;
        Ok(Self { child, scope, spared: None })
    }

    pub fn child(&mut self) -> &mut Child {
        &mut self.child
    }

    /// The job's processes that still run.
    pub fn running(&self) -> Vec<Process> {
        let scan = || Vec::from_iter(self.members().into_iter().filter(|it| it.running));
        // One scan can miss the child of a process that forks and exits just then.
        Some(scan()).filter(|found| !found.is_empty()).unwrap_or_else(scan)
    }

    /// The processes that we had adopted and that have ended since the last call, with their status.
    pub fn reap_orphans(&self) -> Vec<(Process, ExitStatus)> {
        let is_orphan = |it: &Process| it.parent == std::process::id() && it.pid != self.child.id();
        let reap = |orphan: Process| {
            let waited = rustix::process::waitpid(Some(orphan.id()?), WaitOptions::NOHANG);
            Some((orphan, ExitStatus::from_raw(waited.ok()??.1.as_raw())))
        };
        self.members()
            .into_iter()
            .filter(|it| !it.running && is_orphan(it))
            .filter_map(reap)
            .collect()
    }

    fn members(&self) -> Vec<Process> {
        let leader = self.child.id();
        let root = if self.scope == Scope::Group { leader } else { std::process::id() };
        let mut others = processes();
        others.retain(|process| Some(process.pid) != self.spared);
        let (mut members, mut parents) = (Vec::new(), vec![root]);
        while let Some(parent) = parents.pop() {
            let belongs =
                |it: &mut Process| it.parent == parent || it.pid == leader || it.group == leader;
            for process in others.extract_if(.., belongs) {
                parents.push(process.pid);
                members.push(process);
            }
        }
        members
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        let start = Instant::now();
        let mut members = self.running();
        signal(&members, Signal::TERM);
        signal(&members, Signal::CONT);
        while !members.is_empty() && start.elapsed() < GRACE * 3 {
            // They are not all our children, so there is nothing to wait on.
            thread::sleep(Duration::from_millis(5));
            members = self.running();
            if start.elapsed() > GRACE {
                signal(&members, Signal::KILL);
            }
        }
        let _ = self.child.try_wait();
        if self.scope == Scope::Descendants {
            self.reap_orphans();
        }
    }
}

fn signal(processes: &[Process], signal: Signal) {
    for process in processes.iter().filter_map(Process::id) {
        let _ = rustix::process::kill_process(process, signal);
    }
}

/// Leaves the process unreaped, so that its id cannot pass to a stranger while the job lives.
fn await_exit(pid: Pid) -> Option<ExitStatus> {
    let options = WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
    let status = loop {
        match rustix::process::waitid(WaitId::Pid(pid), options) {
            Err(Errno::INTR) => {}
            // Its stacks are being taken.
            Ok(Some(status)) if status.trapped() || status.stopped() => {
                thread::sleep(Duration::from_millis(1))
            }
            other => break other.ok()??,
        }
    };
    let raw = status.exit_status().map(|code| code << 8).or(status.terminating_signal())?;
    Some(ExitStatus::from_raw(raw))
}

pub struct Process {
    pub pid: u32,
    pub name: String,
    /// It wants the processor, or waits for a disk.
    pub is_busy: bool,
    parent: u32,
    group: u32,
    running: bool,
}

impl Process {
    fn id(&self) -> Option<Pid> {
        Pid::from_raw(self.pid as i32)
    }
}

fn processes() -> Vec<Process> {
    let read = |entry: io::Result<std::fs::DirEntry>| {
        let pid = entry.ok()?.file_name().to_str()?.parse().ok()?;
        let stat = std::fs::read(format!("/proc/{pid}/stat")).ok()?;
        let stat = String::from_utf8_lossy(&stat);
        let (name, after_name) = stat.split_once('(')?.1.rsplit_once(')')?;
        let fields = Vec::from_iter(after_name.split_ascii_whitespace());
        let number = |index: usize| fields.get(index)?.parse::<u32>().ok();
        // A process whose first thread has ended shows as a zombie while its others run.
        let running = *fields.first()? != "Z" || number(17)? > 1;
        Some(Process {
            pid,
            name: name.into(),
            is_busy: matches!(fields[0], "R" | "D"),
            parent: number(1)?,
            group: number(2)?,
            running,
        })
    };
    std::fs::read_dir("/proc").into_iter().flatten().filter_map(read).collect()
}
