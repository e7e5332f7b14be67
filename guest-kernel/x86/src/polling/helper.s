// All the code that the helper runs besides tasks: a page for ring 0, and the stub for ring 3.
// helper.rs explains the protocol and pages.rs supplies the constants. Each page reaches the ones
// that are mapped after it relative to itself.

.pushsection .text.nucleus, "ax"
.balign 4096
.globl helper_gates, stub, stub_save, stub_interrupted

// Ring 0. Its stacks are in the report, and it leaves only by a frame that no task can write.
helper_gates:
.set .Ltables, helper_gates + 4096
.set .Lreport, helper_gates + 2 * 4096

.macro load_wanted_root
    mov rsp, [rip + .Ltables + {wanted}]
    mov cr3, rsp
    mov [rip + .Ltables + {loaded}], rsp
.endm

.set .Lvector, 0
.rept {interrupt}
.org helper_gates + .Lvector * {gate_size}
    .if .Lvector == {switch_vector}
    load_wanted_root
    lea rsp, [rip + .Ltables + {to_save}]
    iretq
    .org helper_gates + .Lvector * {gate_size} + {page_entry}
    mov rsp, [rip + .Ltables + {unwanted}]
    invlpg [rsp]
    mov [rip + .Ltables + {dropped}], rsp
    .else
    .if (({vectors_with_error} >> .Lvector) & 1) == 0
    push 0
    .endif
    push .Lvector
    .endif
    .if .Lvector == 14
    mov rsp, cr2
    mov [rip + .Lreport + {address}], rsp
    .endif
    lea rsp, [rip + .Ltables + {to_save}]
    iretq
.set .Lvector, .Lvector + 1
.endr

.org helper_gates + {interrupt} * {gate_size}
    load_wanted_root
    inc qword ptr [rip + .Ltables + {interrupts}]
    lea rsp, [rip + .Ltables + {to_interrupted}]
    iretq

// Ring 3. Up to `stub_wait` it only stores, and each part can be run again from its start.
.org helper_gates + 4096
stub:
.set .Lorders, stub + 4096
.set .Lreport, stub + 2 * 4096

// Calls `\action` with each register, and its offset in `Registers`.
.macro each_register action
    .set .Loffset, 0
    .irp register, r8, r9, r10, r11, r12, r13, r14, r15, rdi, rsi, rbp, rbx, rdx, rcx, rax
    \action \register
    .set .Loffset, .Loffset + 8
    .endr
.endm
.macro store_register register
    mov [rip + .Lreport + {registers} + .Loffset], \register
.endm
.macro load_register register
    mov \register, [rip + .Lorders + {registers} + .Loffset]
.endm

// `syscall` comes here.
    mov [rip + .Lreport + {frame} + 24], rsp
    mov qword ptr [rip + .Lreport + {vector}], {system_call}
    mov qword ptr [rip + .Lreport + {frame} + 8], {user_code}
stub_save:
// Some processors fault at `xsave` if the stack pointer is not canonical.
    xor esp, esp
    each_register store_register
.Lsave_rest:
    rdfsbase rax
    mov [rip + .Lreport + {registers} + {fs_base}], rax
    rdgsbase rax
    mov [rip + .Lreport + {registers} + {gs_base}], rax
    mov word ptr [rip + .Lreport + {selectors}], ds
    mov word ptr [rip + .Lreport + {selectors} + 2], es
    mov word ptr [rip + .Lreport + {selectors} + 4], fs
    mov word ptr [rip + .Lreport + {selectors} + 6], gs
    mov eax, [rip + .Lorders + {components}]
    xor edx, edx
    xsave64 [rip + .Lreport + {extended}]

// Says which turn it has finished, and carries out the next.
stub_wait:
    mov rbx, [rip + .Lorders + {turn}]
    mov [rip + .Lreport + {turn}], rbx
2:  pause
    mov rax, [rip + .Lorders + {turn}]
    cmp rax, rbx
    je 2b
    cmp al, {stay}
    je stub_wait
    cmp al, {resume}
    je 4f
    cmp al, {restore}
    je 3f
    .byte 0xcd, {switch_vector}

3:  mov eax, [rip + .Lorders + {components}]
    xor edx, edx
    fninit
    xrstor64 [rip + .Lorders + {extended}]
    mov ds, word ptr [rip + .Lorders + {selectors}]
    mov es, word ptr [rip + .Lorders + {selectors} + 2]
    mov fs, word ptr [rip + .Lorders + {selectors} + 4]
    mov gs, word ptr [rip + .Lorders + {selectors} + 6]
4:  mov rax, [rip + .Lorders + {registers} + {fs_base}]
    wrfsbase rax
    mov rax, [rip + .Lorders + {registers} + {gs_base}]
    wrgsbase rax
    each_register load_register
    lea rsp, [rip + .Lorders + {frame}]
    iretq

// The host's interrupt. It never returns to where it struck, so it always ends in `stub_wait`: a
// part of the stub is run again, and anything else is saved as a trap.
.macro if_before label, then
    lea rsp, [rip + \label]
    cmp [rip + .Lreport + {interrupted}], rsp
    jb \then
.endm
stub_interrupted:
    if_before stub, 3f
    if_before stub_save, 2f
    if_before .Lsave_rest, stub_save
    if_before stub_wait, .Lsave_rest
    if_before .Lorders, stub_wait
3:  .irp word, 0, 8, 16, 24
    mov rsp, [rip + .Lreport + {interrupted} + \word]
    mov [rip + .Lreport + {frame} + \word], rsp
    .endr
    mov qword ptr [rip + .Lreport + {vector}], {interrupt}
    jmp stub_save
2:  mov rsp, [rip + .Lreport + {interrupted} + 24]
    jmp stub

.org stub + 4096
.popsection
