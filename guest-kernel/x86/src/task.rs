//! Runs a thread: makes its registers safe to load, and says what its trap means, in the same way
//! on every KVM.

use machvm_abi::Registers;
use machvm_abi::hypercall::processor::{INTERRUPT_VECTOR, NUCLEUS, USER_CODE};
use machvm_mach::machine::vector::{DEBUG, GENERAL_PROTECTION, INVALID_OPCODE, PAGE_FAULT};
use machvm_mach::machine::{INTERRUPT_FLAG, TRAP_FLAG, Trap};

use crate::extended::ExtendedState;
use crate::nucleus::{self, Frame, NONSENSE, SYSTEM_CALL};
use crate::polling;
use crate::space::AddressSpace;

const PROTECTION_FAULT: Trap = Trap::Exception { vector: GENERAL_PROTECTION, error: 0 };

/// The flags that `popf` lets ring 3 change.
const TASK_FLAGS: u64 = 0x24_4dd5;
/// In a page fault's error code.
const WRITE_ACCESS: u64 = 2;

fn task_flags(flags: u64) -> u64 {
    flags & TASK_FLAGS | INTERRUPT_FLAG | 2
}

fn is_canonical(address: u64) -> bool {
    matches!(address.cast_signed() >> 47, 0 | -1)
}

/// PVM's `syscall` stays in ring 3 and faults on the nucleus's page. A task can jump there too, but
/// only `syscall` can turn interrupts off.
fn is_call_in_ring_3(frame: &Frame) -> bool {
    frame.rip == NUCLEUS && frame.rflags & INTERRUPT_FLAG == 0
}

pub(crate) fn run(
    space: &AddressSpace,
    registers: &mut Registers,
    extended: &mut ExtendedState,
) -> Trap {
    registers.rflags = task_flags(registers.rflags);
    // `syscall` clears the trap flag before it can fire, so the step ends when the call returns.
    if extended.step_ends_at.take() == Some(registers.rip) && registers.rflags & TRAP_FLAG != 0 {
        return Trap::Exception { vector: DEBUG, error: 0 };
    }
    if ![registers.rip, registers.fs_base, registers.gs_base].into_iter().all(is_canonical) {
        return PROTECTION_FAULT;
    }
    let Some(root) = space.root() else {
        return Trap::PageFault { address: registers.rip, write: false };
    };
    let (record, address) = polling::run(root, registers, extended).unwrap_or_else(|| {
        // SAFETY: that was just checked.
        let (record, address) = unsafe { nucleus::run(root, registers, extended) };
        if is_call_in_ring_3(&record.frame) {
            polling::count_call();
        }
        (record, address)
    });
    let frame = record.frame;
    registers.rax = record.rax;

    if record.vector == SYSTEM_CALL || is_call_in_ring_3(&frame) {
        registers.r11 = task_flags(registers.r11);
        (registers.rip, registers.rflags) = (registers.rcx, registers.r11);
        registers.rsp = frame.rsp;
        extended.step_ends_at = (registers.rflags & TRAP_FLAG != 0).then_some(registers.rip);
        return Trap::SystemCall;
    }
    if record.vector == NONSENSE {
        return PROTECTION_FAULT;
    }
    (registers.rip, registers.rsp) = (frame.rip, frame.rsp);
    registers.rflags = task_flags(frame.rflags);
    match record.vector {
        // PVM lets a task jump to its host's 32-bit code segment.
        _ if frame.cs as u16 != USER_CODE => PROTECTION_FAULT,
        INTERRUPT_VECTOR => Trap::Interrupt,
        PAGE_FAULT => Trap::PageFault { address, write: record.error & WRITE_ACCESS != 0 },
        INVALID_OPCODE => software_interrupt(space, registers.rip),
        vector => Trap::Exception { vector, error: record.error },
    }
}

/// PVM calls `int n` an invalid opcode, where a processor finds the gate forbidden.
fn software_interrupt(space: &AddressSpace, rip: u64) -> Trap {
    match (space.peek(rip), space.peek(rip.wrapping_add(1))) {
        (Some(0xcd), Some(gate)) => {
            Trap::Exception { vector: GENERAL_PROTECTION, error: u64::from(gate) << 3 | 2 }
        }
        _ => Trap::Exception { vector: INVALID_OPCODE, error: 0 },
    }
}
