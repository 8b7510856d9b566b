//! Small pieces of code, each of which stands for one function in one library's hands.

use std::arch::global_asm;
use std::ffi::CStr;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Mutex, OnceLock};

use crate::{connections, lock, patch, requests};

/// A library takes about five. Once they are used up, later libraries are left alone.
const COUNT: usize = 4096;
const SIZE: usize = 16;
/// How many arguments are passed in registers.
const REGISTERS: usize = if cfg!(target_arch = "x86_64") { 6 } else { 8 };

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Function {
    /// It queues a request. A variadic one has this many arguments before the request's own.
    Marshal {
        variadic_from: Option<usize>,
    },
    Roundtrip,
    Disconnect,
    Dlsym,
}

impl Function {
    pub fn named(name: &CStr) -> Option<Self> {
        let variadic = |fixed| Self::Marshal { variadic_from: Some(fixed) };
        Some(match name.to_bytes() {
            b"wl_proxy_marshal" => variadic(2),
            b"wl_proxy_marshal_constructor" => variadic(3),
            b"wl_proxy_marshal_constructor_versioned" => variadic(4),
            b"wl_proxy_marshal_flags" => variadic(5),
            b"wl_proxy_marshal_array"
            | b"wl_proxy_marshal_array_constructor"
            | b"wl_proxy_marshal_array_constructor_versioned"
            | b"wl_proxy_marshal_array_flags" => Self::Marshal { variadic_from: None },
            b"wl_display_roundtrip" | b"wl_display_roundtrip_queue" => Self::Roundtrip,
            b"wl_display_disconnect" => Self::Disconnect,
            b"dlsym" => Self::Dlsym,
            _ => return None,
        })
    }
}

/// A shared library, or the program.
#[derive(PartialEq)]
pub struct Library {
    pub path: PathBuf,
    pub base: usize,
    pub range: Range<usize>,
    pub is_libwayland: bool,
}

/// What a stub stands for.
#[derive(Clone, Copy, PartialEq)]
pub struct Binding {
    pub function: Function,
    pub real: usize,
    /// Who was given the stub.
    pub library: &'static Library,
}

static BINDINGS: [OnceLock<Binding>; COUNT] = [const { OnceLock::new() }; COUNT];

fn first() -> usize {
    unsafe extern "C" {
        fn wsitrace_stubs();
    }
    wsitrace_stubs as *const () as usize
}

pub fn contains(address: usize) -> bool {
    address.wrapping_sub(first()) < COUNT * SIZE
}

/// The address of a stub for `binding`.
pub fn bind(binding: Binding) -> Option<usize> {
    static ADDING: Mutex<()> = Mutex::new(());
    let _alone = lock(&ADDING);
    let index = BINDINGS.iter().position(|known| *known.get_or_init(|| binding) == binding)?;
    Some(first() + index * SIZE)
}

/// A call that a stub has caught.
#[repr(C)]
pub struct Frame {
    registers: [usize; REGISTERS],
    frame_pointer: usize,
    return_address: usize,
    /// The other arguments begin here.
    stack: [usize; 0],
}

impl Frame {
    /// # Safety
    /// The argument is an integer or a pointer. Past the sixth, the caller has passed it.
    pub unsafe fn argument(frame: *const Self, index: usize) -> usize {
        // SAFETY: the caller's promise.
        unsafe {
            match index.checked_sub(REGISTERS) {
                None => (*frame).registers[index],
                Some(beyond) => *(&raw const (*frame).stack).cast::<usize>().add(beyond),
            }
        }
    }
}

/// How a stub ends.
#[repr(C)]
pub struct Outcome {
    value: usize,
    target: usize,
}

impl Outcome {
    pub fn value(value: usize) -> Self {
        Self { value, target: 0 }
    }

    /// The call goes on to `target` as it was made, and leaves no frame of ours on the stack.
    pub fn jump(target: usize) -> Self {
        Self { value: 0, target }
    }
}

unsafe extern "C-unwind" fn dispatch(index: usize, frame: *const Frame) -> Outcome {
    let binding = BINDINGS[index].wait();
    // SAFETY: the stub was called in the place of `binding.function`, with its arguments.
    unsafe {
        let (first, second) = (Frame::argument(frame, 0), Frame::argument(frame, 1));
        let site = connections::Site::new(binding.library, (*frame).return_address);
        match binding.function {
            Function::Marshal { variadic_from } => {
                return requests::marshal(binding.real, site, frame, variadic_from);
            }
            Function::Dlsym => return patch::dlsym(binding, first as _, second as _),
            Function::Roundtrip => requests::before_roundtrip(binding.real, site, first),
            Function::Disconnect => requests::before_disconnect(first),
        }
    }
    Outcome::jump(binding.real)
}

// Each stub passes its index to the common part, which lays a `Frame` out on the stack.
#[cfg(target_arch = "x86_64")]
global_asm!(
    ".pushsection .text.wsitrace_stubs, \"ax\", @progbits",
    ".globl wsitrace_stubs; .hidden wsitrace_stubs; .type wsitrace_stubs, @function",
    ".balign {size}",
    "wsitrace_stubs: .cfi_startproc",
    ".set .Lindex, 0",
    ".rept {count}",
    "    endbr64; movl $.Lindex, %r11d; jmp 2f",
    "    .balign {size}; .set .Lindex, .Lindex + 1",
    ".endr",
    "2:  push %rbp; .cfi_def_cfa_offset 16; .cfi_offset %rbp, -16",
    "    mov %rsp, %rbp; .cfi_def_cfa_register %rbp",
    "    push %r9; push %r8; push %rcx; push %rdx; push %rsi; push %rdi",
    "    mov %r11, %rdi; mov %rsp, %rsi",
    "    and $-16, %rsp; call {dispatch}",
    "    mov %rdx, %r11; lea -48(%rbp), %rsp",
    "    pop %rdi; pop %rsi; pop %rdx; pop %rcx; pop %r8; pop %r9",
    "    pop %rbp; .cfi_def_cfa %rsp, 8; .cfi_restore %rbp",
    "    test %r11, %r11; jz 3f",
    "    jmp *%r11",
    "3:  ret",
    ".cfi_endproc; .size wsitrace_stubs, . - wsitrace_stubs; .popsection",
    count = const COUNT,
    size = const SIZE,
    dispatch = sym dispatch,
    options(att_syntax),
);

#[cfg(target_arch = "aarch64")]
global_asm!(
    ".pushsection .text.wsitrace_stubs, \"ax\", @progbits",
    ".globl wsitrace_stubs; .hidden wsitrace_stubs; .type wsitrace_stubs, @function",
    ".balign {size}",
    "wsitrace_stubs: .cfi_startproc",
    ".set .Lindex, 0",
    ".rept {count}",
    "    bti c; mov x17, #.Lindex; b 2f",
    "    .balign {size}; .set .Lindex, .Lindex + 1",
    ".endr",
    "2:  sub sp, sp, #80; .cfi_def_cfa_offset 80",
    "    stp x29, x30, [sp, #64]; .cfi_offset x29, -16; .cfi_offset x30, -8",
    "    add x29, sp, #64",
    "    stp x0, x1, [sp]; stp x2, x3, [sp, #16]; stp x4, x5, [sp, #32]; stp x6, x7, [sp, #48]",
    "    mov x0, x17; mov x1, sp; bl {dispatch}",
    "    mov x17, x1; cbz x17, 3f",
    "    ldp x0, x1, [sp]; ldp x2, x3, [sp, #16]; ldp x4, x5, [sp, #32]; ldp x6, x7, [sp, #48]",
    "3:  ldp x29, x30, [sp, #64]; .cfi_restore x29; .cfi_restore x30",
    "    add sp, sp, #80; .cfi_def_cfa_offset 0",
    "    cbz x17, 4f",
    "    br x17",
    "4:  ret",
    ".cfi_endproc; .size wsitrace_stubs, . - wsitrace_stubs; .popsection",
    count = const COUNT,
    size = const SIZE,
    dispatch = sym dispatch,
);
