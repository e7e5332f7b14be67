//! What a program without `std` or a C library must supply: its first instruction, a panic handler,
//! and the symbols that the precompiled `core` and `alloc` refer to.

use core::arch::global_asm;
use core::panic::PanicInfo;
use core::sync::atomic::{AtomicBool, Ordering};

use super::start;
use crate::process::PANICKED;
use crate::{exit, println};

#[panic_handler]
fn panic(information: &PanicInfo<'_>) -> ! {
    static PANICKING: AtomicBool = AtomicBool::new(false);
    // Formatting the message runs the program's code, which may panic again.
    if !PANICKING.swap(true, Ordering::Relaxed) {
        println!("{information}");
    }
    exit(PANICKED)
}

/// # Safety
///
/// `stack` is the stack that the kernel started the program with.
unsafe extern "C" fn run_main(stack: *const usize) -> ! {
    unsafe extern "C" {
        safe fn main() -> i32;
    }
    // SAFETY: no other code has run.
    unsafe { start::initialize_first_task(stack) };
    exit(main())
}

global_asm!(
    ".globl _start; .type _start, @function",
    "_start: .cfi_startproc; .cfi_undefined rip",
    "    mov rdi, rsp; and rsp, -16; call {run_main}",
    ".cfi_endproc; .size _start, . - _start",
    // Nothing unwinds, so nothing calls these.
    ".weak rust_eh_personality, _Unwind_Resume",
    "rust_eh_personality: _Unwind_Resume: ud2",
    ".weak memcpy, memmove, memset, memcmp, bcmp, strlen",
    "memmove: mov rax, rdi; sub rax, rsi; cmp rax, rdx; jb 2f",
    "memcpy: mov rax, rdi; mov rcx, rdx; rep movsb; ret",
    "2:  mov al, [rsi + rdx - 1]; mov [rdi + rdx - 1], al; dec rdx; jnz 2b; mov rax, rdi; ret",
    "memset: mov r8, rdi; mov eax, esi; mov rcx, rdx; rep stosb; mov rax, r8; ret",
    "memcmp: bcmp: xor ecx, ecx",
    "2:  xor eax, eax; cmp rcx, rdx; je 3f",
    "    mov al, [rdi + rcx]; movzx r8d, byte ptr [rsi + rcx]; inc rcx; sub eax, r8d; jz 2b",
    "3:  ret",
    "strlen: mov rax, -1",
    "2:  inc rax; cmp byte ptr [rdi + rax], 0; jne 2b; ret",
    run_main = sym run_main,
);
