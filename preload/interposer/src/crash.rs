//! Holds a process that a signal is about to end, while the tap takes its stacks.
//!
//! Our handler stands only where the default action would, and the program is told that it is the
//! default. So the program's own handlers run as ever, and it dies by the same signal, in the same
//! state.

use std::ffi::{CStr, c_int, c_void};
use std::io::Write;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{mem, ptr};

use libc::{SIG_DFL, SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGTRAP, sighandler_t, siginfo_t};
use rustix::net::sockopt::{self, Timeout};
use rustix::net::{AddressFamily, RecvFlags, SendFlags, SocketAddrUnix, SocketType};
use wsitrace_channel::{CHANNEL_VAR, Crash, Up};

use crate::hooks::Hook;

const FATAL: [c_int; 6] = [SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGABRT, SIGTRAP];
const PATIENCE: Duration = Duration::from_secs(20);

pub static HOOKS: &[&Hook] = &[&SIGACTION, &SIGNAL, &SYSV_SIGNAL];
static SIGACTION: Hook = Hook::new(c"sigaction", sigaction as *const ());
static SIGNAL: Hook = Hook::new(c"signal", signal::<false> as *const ());
/// What `signal` is in a program that was compiled as strict ISO C.
static SYSV_SIGNAL: Hook = Hook::new(SYSV_NAME, signal::<true> as *const ());
const SYSV_NAME: &CStr = c"__sysv_signal";

static CHANNEL: OnceLock<SocketAddrUnix> = OnceLock::new();

pub fn start() {
    let path = std::env::var_os(CHANNEL_VAR);
    if let Some(address) = path.and_then(|path| SocketAddrUnix::new(path).ok()) {
        let _ = CHANNEL.set(address);
        FATAL.into_iter().for_each(replace_default);
    }
}

fn replace_default(number: c_int) {
    // SAFETY: zeroes are a valid action, and the handler is never unloaded.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        let is_wanted = FATAL.contains(&number) && CHANNEL.get().is_some();
        if is_wanted
            && libc::sigaction(number, ptr::null(), &mut action) == 0
            && action.sa_sigaction == SIG_DFL
        {
            action.sa_sigaction = our_handler();
            action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
            libc::sigfillset(&mut action.sa_mask);
            libc::sigaction(number, &action, ptr::null_mut());
        }
    }
}

fn our_handler() -> sighandler_t {
    on_fatal_signal as *const () as sighandler_t
}

unsafe extern "C" fn sigaction(
    number: c_int,
    new: *const libc::sigaction,
    old: *mut libc::sigaction,
) -> c_int {
    type Real = unsafe extern "C" fn(c_int, *const libc::sigaction, *mut libc::sigaction) -> c_int;
    // SAFETY: the caller's arguments, for the function of that name. It has filled `old`.
    unsafe {
        let result = mem::transmute::<usize, Real>(SIGACTION.real())(number, new, old);
        if result == 0 {
            if let Some(old) = old.as_mut().filter(|old| old.sa_sigaction == our_handler()) {
                *old = mem::zeroed();
            }
            replace_default(number);
        }
        result
    }
}

unsafe extern "C" fn signal<const SYSV: bool>(number: c_int, new: sighandler_t) -> sighandler_t {
    type Real = unsafe extern "C" fn(c_int, sighandler_t) -> sighandler_t;
    let hook = if SYSV { &SYSV_SIGNAL } else { &SIGNAL };
    // SAFETY: the caller's arguments, for the function of that name.
    let old = unsafe { mem::transmute::<usize, Real>(hook.real())(number, new) };
    replace_default(number);
    if old == our_handler() { SIG_DFL } else { old }
}

/// Nothing here allocates or locks.
unsafe extern "C" fn on_fatal_signal(number: c_int, info: *mut siginfo_t, context: *mut c_void) {
    static REPORTED: AtomicBool = AtomicBool::new(false);
    let thread = rustix::thread::gettid().as_raw_pid();
    // SAFETY: the kernel's `info` has an address if it made the signal itself.
    let fault = unsafe { info.as_ref().filter(|it| it.si_code > 0).map(|it| it.si_addr() as u64) };
    let address = fault.filter(|_| matches!(number, SIGSEGV | SIGBUS));
    match REPORTED.swap(true, Ordering::Relaxed) {
        false => drop(report(Crash {
            thread: thread as u32,
            signal: number,
            address,
            context: context as u64,
        })),
        // The thread that crashed first ends the process.
        true => std::thread::sleep(PATIENCE),
    }
    // SAFETY: plain system calls. The signal is blocked here, so it comes again, with the same
    // details, once the thread is back where it was.
    unsafe {
        libc::signal(number, SIG_DFL);
        if libc::syscall(libc::SYS_rt_tgsigqueueinfo, libc::getpid(), thread, number, info) != 0 {
            libc::raise(number);
        }
    }
}

/// Returns once the tap has answered.
fn report(crash: Crash) -> Option<()> {
    let mut line = [0; 192];
    let mut rest = &mut line[..];
    serde_json::to_writer(&mut rest, &Up::Crash(crash)).ok()?;
    rest.write_all(b"\n").ok()?;
    let unused = rest.len();

    let socket = rustix::net::socket(AddressFamily::UNIX, SocketType::STREAM, None).ok()?;
    for direction in [Timeout::Send, Timeout::Recv] {
        sockopt::set_socket_timeout(&socket, direction, Some(PATIENCE)).ok()?;
    }
    rustix::net::connect(&socket, CHANNEL.get()?).ok()?;
    // Yama needs this where wsitrace has not started us.
    let tap = sockopt::socket_peercred(&socket).ok().map(|tap| tap.pid);
    let _ = tap.map(|tap| rustix::process::set_ptracer(rustix::process::PTracer::ProcessID(tap)));
    rustix::net::send(&socket, &line[..line.len() - unused], SendFlags::NOSIGNAL).ok()?;
    // Being stopped for the stacks interrupts a wait that has a timeout.
    rustix::io::retry_on_intr(|| rustix::net::recv(&socket, &mut line, RecvFlags::empty()))
        .ok()
        .map(drop)
}
