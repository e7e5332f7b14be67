//! The traps that the runtime uses.

use core::arch::asm;
use core::ffi::CStr;

use machvm_abi::constants::SWITCH_OPTION_WAIT;
use machvm_abi::message::{Disposition, Name};
use machvm_abi::trap::*;

use crate::{Code, Result};

/// # Safety
///
/// The trap may read and write only memory that the caller could.
#[inline]
unsafe fn trap<const COUNT: usize>(number: i32, given: [u64; COUNT]) -> Code {
    let argument = |index| given.get(index).copied().unwrap_or(0);
    let mut result = i64::from(number);
    // SAFETY: the caller answers for the trap. A seventh argument is always zero, and lies above
    // the place of a return address.
    unsafe {
        asm!(
            "push 0; push 0; syscall; add rsp, 16",
            inout("rax") result,
            inout("rdi") argument(0) => _,
            inout("rsi") argument(1) => _,
            inout("rdx") argument(2) => _,
            inout("r10") argument(3) => _,
            inout("r8") argument(4) => _,
            inout("r9") argument(5) => _,
            out("rcx") _,
            out("r11") _,
        );
    }
    Code(Name::from_field(result.cast_unsigned()).0.cast_signed())
}

/// A trap whose arguments are all numbers, and which leaves this task's memory alone.
fn plain<const COUNT: usize>(number: i32, arguments: [u32; COUNT]) -> Code {
    // SAFETY: no trap that this module passes here takes an address.
    unsafe { trap(number, arguments.map(u64::from)) }
}

fn new_name(number: i32) -> Name {
    Name(plain(number, []).0.cast_unsigned())
}

pub(crate) fn task_self() -> Name {
    new_name(TASK_SELF)
}

pub(crate) fn thread_self() -> Name {
    new_name(THREAD_SELF)
}

pub(crate) fn host_self() -> Name {
    new_name(HOST_SELF)
}

/// A new receive right, or null.
pub(crate) fn reply_port() -> Name {
    new_name(REPLY_PORT)
}

/// Sends the first `send_size` bytes of `buffer`, and receives into all of it.
pub(crate) fn message(
    buffer: &mut [u8],
    options: u32,
    send_size: usize,
    from: Name,
    milliseconds: u32,
) -> Code {
    let (address, size) = (buffer.as_mut_ptr() as u64, buffer.len() as u64);
    let send_size = size.min(send_size as u64);
    let arguments = [address, options.into(), send_size, size, from.0.into(), milliseconds.into()];
    // SAFETY: the kernel writes within the buffer. The only memory that a message of the runtime's
    // gives away is `Pages` that it owns.
    unsafe { trap(MACH_MSG, arguments) }
}

pub(crate) fn print(text: &CStr) {
    // SAFETY: the kernel reads up to the terminator.
    unsafe { trap(PRINT, [text.as_ptr() as u64]) };
}

pub(crate) fn print_bytes(bytes: &[u8]) {
    // SAFETY: the kernel reads the slice.
    unsafe { trap(WRITE, [bytes.as_ptr() as u64, bytes.len() as u64]) };
}

pub(crate) fn sleep(milliseconds: u32) {
    plain(THREAD_SWITCH, [Name::NULL.0, SWITCH_OPTION_WAIT.cast_unsigned(), milliseconds]);
}

pub(crate) fn deallocate_right(task: Name, name: Name) {
    plain(PORT_DEALLOCATE, [task.0, name.0]);
}

pub(crate) fn insert_right(task: Name, name: Name, right: Name, how: Disposition) -> Result<()> {
    plain(PORT_INSERT_RIGHT, [task.0, name.0, right.0, how as u32]).into_result()
}

/// Ends the caller, whose port is `task`.
pub(crate) fn terminate(task: Name) -> ! {
    plain(TASK_TERMINATE, [task.0]);
    // SAFETY: an exception is the last way out for a task that has lost its own port.
    unsafe { asm!("ud2", options(noreturn)) }
}

/// The address of new, zeroed memory.
pub(crate) fn allocate(task: Name, size: usize) -> Result<usize> {
    let mut address = 0_usize;
    // SAFETY: the kernel writes `address`, and maps only what was free.
    unsafe { trap(VM_ALLOCATE, [task.0.into(), (&raw mut address) as u64, size as u64, 1]) }
        .into_result()
        .map(|()| address)
}

/// # Safety
///
/// Nothing may use the range again.
pub(super) unsafe fn deallocate(task: Name, address: usize, size: usize) {
    // SAFETY: the caller gives the range up.
    unsafe { trap(VM_DEALLOCATE, [task.0.into(), address as u64, size as u64]) };
}
