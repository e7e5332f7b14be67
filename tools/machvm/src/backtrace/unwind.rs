//! Walks a stack: by the program's rules where it has any, and else by frame pointers.
//!
//! Without a rule, a word counts as a return address only if a `call` ends there, so a backtrace
//! stops rather than invent a caller. Each step must go up the stack, so it does stop.

use addr2line::gimli::{UnwindContext, X86_64};
use machvm_abi::Registers;

use super::call_frames::{Caller, State};
use super::{Backtrace, Frame, Memory, Position, Program};

/// Enough to reach `main` from the far end of a megabyte of recursion.
const MOST_FRAMES: usize = 1 << 16;

pub(super) fn unwind(
    program: &Program,
    registers: &Registers,
    position: Position,
    memory: &mut dyn Memory,
) -> Backtrace {
    let mut scratch = UnwindContext::new();
    let mut state = State::of(registers);
    let mut frames = Vec::new();
    let is_cut_short = loop {
        let is_innermost = frames.is_empty();
        let behind = u64::from(!is_innermost || position == Position::After);
        let frame = Frame { address: state.rip(), instruction: state.rip().saturating_sub(behind) };
        frames.push(frame);

        // The rules for functions that the linker dropped remain, at address zero.
        let caller = (program.locate(frame.instruction))
            .and_then(|(part, instruction)| {
                part.binary.call_frames.as_ref()?.caller(instruction, &state, memory, &mut scratch)
            })
            .or_else(|| is_innermost.then(|| caller_of_leaf(program, &state, memory)).flatten())
            .or_else(|| caller_by_frame_pointer(program, &state, memory));
        match caller {
            None | Some(Caller::None) => break false,
            // A thread that was started by hand has no return address, or a made-up one.
            Some(Caller::Found(caller)) if caller.rip() == 0 => break false,
            Some(Caller::Found(caller))
                if caller.rsp() > state.rsp() && frames.len() < MOST_FRAMES =>
            {
                state = caller;
            }
            Some(_) => break true,
        }
    };
    Backtrace { frames, is_cut_short }
}

/// A trap's stub, or the target of a wild call, has pushed nothing.
fn caller_of_leaf(program: &Program, state: &State, memory: &mut dyn Memory) -> Option<Caller> {
    if has_made_frame(program, state.rip()) {
        return None;
    }
    return_through(program, state, state.rsp(), memory).map(Caller::Found)
}

fn caller_by_frame_pointer(
    program: &Program,
    state: &State,
    memory: &mut dyn Memory,
) -> Option<Caller> {
    let frame = Some(state.rbp()).filter(|&frame| frame >= state.rsp() && frame % 8 == 0)?;
    let caller = return_through(program, state, frame.checked_add(8)?, memory)?;
    Some(Caller::Found(caller.with(X86_64::RBP, memory.word(frame)?)))
}

/// The state after a `ret` that takes its address from `slot`, if that is a return address.
fn return_through(
    program: &Program,
    state: &State,
    slot: u64,
    memory: &mut dyn Memory,
) -> Option<State> {
    let address = memory.word(slot).filter(|&address| follows_call(program, address))?;
    Some(state.with(X86_64::RA, address).with(X86_64::RSP, slot.checked_add(8)?))
}

/// Whether the function around `rip` starts by setting up a frame pointer, and is past that.
fn has_made_frame(program: &Program, rip: u64) -> bool {
    const ENDBR64: &[u8] = &[0xf3, 0x0f, 0x1e, 0xfa];
    /// `push %rbp; mov %rsp,%rbp`
    const PROLOGUE: &[u8] = &[0x55, 0x48, 0x89, 0xe5];
    let done = || {
        let (part, rip) = program.locate(rip)?;
        let start = part.binary.symbols.find(rip)?.start;
        part.binary.code_from(start)?.get(..usize::try_from(rip - start).ok()?)
    };
    done().is_some_and(|done| done.strip_prefix(ENDBR64).unwrap_or(done).starts_with(PROLOGUE))
}

fn follows_call(program: &Program, address: u64) -> bool {
    if program.knows_no_code() {
        return address != 0;
    }
    (2..=7).any(|length| {
        let code = address.checked_sub(length).and_then(|start| program.code_from(start));
        code.and_then(call_length) == Some(length)
    })
}

/// The length of the `call` that `code` starts with, not counting prefixes.
fn call_length(code: &[u8]) -> Option<u64> {
    match *code {
        [0xe8, ..] => Some(5),
        [0xff, operand, ref rest @ ..] if operand >> 3 & 7 == 2 => {
            let (mode, has_index) = (operand >> 6, operand >> 6 != 3 && operand & 7 == 4);
            let base = if has_index { rest.first()? } else { &operand } & 7;
            let displacement = match (mode, base) {
                (0, 5) | (2, _) => 4,
                (1, _) => 1,
                _ => 0,
            };
            Some(2 + u64::from(has_index) + displacement)
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Binary, Part};
    use super::*;

    /// Words from address 0x1000 on.
    impl<const N: usize> Memory for [u64; N] {
        fn word(&mut self, address: u64) -> Option<u64> {
            self.get(usize::try_from(address.checked_sub(0x1000)? / 8).ok()?).copied()
        }
    }

    /// Unwinds in code at 0x100 that has calls ending at 0x105 and 0x107.
    fn addresses(rip: u64, rbp: u64, stack: &mut dyn Memory) -> Vec<u64> {
        let code = [0xe8, 0, 0, 0, 0, 0xff, 0xd0, 0x90, 0x90, 0x90];
        let binary = Binary { code: vec![(0x40, &code)], ..Binary::default() }.into();
        let program = Program(vec![Part { binary, bias: 0xc0, library: None }]);
        let registers = Registers { rip, rbp, rsp: 0x1000, ..Registers::default() };
        let frames = unwind(&program, &registers, Position::At, stack).frames;
        frames.iter().map(|frame| frame.address).collect()
    }

    #[test]
    fn a_call_through_null_leads_back_to_its_caller() {
        assert_eq!(addresses(0, 0x1008, &mut [0x107, 0, 0x105]), [0, 0x107, 0x105]);
    }

    #[test]
    fn a_word_that_follows_no_call_is_no_caller() {
        assert_eq!(addresses(0x109, 0x1008, &mut [0x108, 0, 0x106]), [0x109]);
    }

    #[test]
    fn frame_pointers_that_loop_or_overflow_end_the_walk() {
        assert_eq!(addresses(0x109, 0x1000, &mut [0x1000, 0x105]), [0x109, 0x105]);
        assert_eq!(addresses(0x109, u64::MAX - 7, &mut [0]), [0x109]);
    }

    #[test]
    fn every_form_of_call_has_its_length() {
        let calls: [&[u8]; 8] = [
            &[0xff, 0xd4],
            &[0xff, 0x10],
            &[0xff, 0x14, 0x24],
            &[0xff, 0x55, 8],
            &[0xff, 0x54, 0x24, 8],
            &[0xff, 0x15, 0, 0, 0, 0],
            &[0xff, 0x14, 0xc5, 0, 0, 0, 0],
            &[0xff, 0x94, 0x24, 0, 0, 0, 0],
        ];
        for call in calls {
            assert_eq!(call_length(call), Some(call.len() as u64), "{call:x?}");
        }
        assert_eq!(call_length(&[0xff, 0xe0]), None);
    }
}
