//! Walks one stack, by the call frame information that every library carries for exceptions.

use framehop::x86_64::{CacheX86_64, UnwindRegsX86_64, UnwinderX86_64};
use framehop::{FrameAddress, Unwinder as _};

use super::modules::Modules;
use super::registers::{Memory, Registers};

const MAX_FRAMES: usize = 64;

#[derive(Clone, Copy)]
pub struct Address {
    /// For a caller, inside its call: what follows a call that never returns is another function.
    pub code: u64,
    pub is_signal: bool,
}

#[derive(Default)]
pub struct Unwinder {
    tables: UnwinderX86_64<Vec<u8>>,
    cache: CacheX86_64,
}

impl Unwinder {
    pub fn walk(&mut self, top: Registers, memory: &Memory, modules: &mut Modules) -> Vec<Address> {
        let start = |Registers { code, stack, frame }| {
            let registers = UnwindRegsX86_64::new(code, stack, frame);
            (FrameAddress::from_instruction_pointer(code), registers)
        };
        let (mut at, mut registers) = start(top);
        let mut walked = Vec::new();
        while walked.len() < MAX_FRAMES {
            let (code, is_signal) = (at.address_for_lookup(), memory.ends_signal(at.address()));
            walked.push(Address { code, is_signal });
            if is_signal {
                let Some(below) = Registers::at_signal(memory, registers.sp()) else { break };
                (at, registers) = start(below);
                continue;
            }
            if let Some(tables) = modules.take_unwind_tables(code) {
                self.tables.add_module(tables);
            }
            let caller = if walked.len() == 1 && !modules.is_code(code) {
                // It has called through a bad pointer, so the call is all that has happened.
                registers.set_sp(top.stack.wrapping_add(8));
                memory.word(top.stack)
            } else {
                let read = &mut |address| memory.word(address).ok_or(());
                self.tables.unwind_frame(at, &mut registers, &mut self.cache, read).ok().flatten()
            };
            let caller = caller.filter(|&caller| modules.is_code(caller));
            let Some(caller) = caller.and_then(FrameAddress::from_return_address) else { break };
            at = caller;
        }
        walked
    }
}
