// The nucleus: all the code that runs in ring 0. nucleus.rs explains it and supplies the constants.
// It is mapped one page below the trap page, which it reaches relative to itself.
// There are two copies, which differ in the value that they load into CR3 for the kernel.

.macro load_kernel_root
    movabs rax, .Lroot
    mov cr3, rax
.endm

// With the stack at a record's rax. After the load of CR3, the same address holds the frame that
// enters the kernel.
.macro enter_kernel
    load_kernel_root
    iretq
.endm

.macro push_error_unless_given vector
    .if (({vectors_with_error} >> \vector) & 1) == 0
    push 0
    .endif
.endm

.macro one_nucleus root
.set .Lroot, \root
.set .Lstart, .
.set .Lpage, .Lstart + 4096

// `syscall`, where it enters ring 0. It switches no stack, and leaves rip and rflags in rcx and r11.
    mov [rip + .Lpage + {task_record} + {rsp}], rsp
    lea rsp, [rip + .Lpage + {task_record} + {rax} + 8]
    push rax
    mov byte ptr [rsp - 8], {system_call}
    enter_kernel

// The GDT has no 32-bit code segment, so no task should get here.
.org .Lstart + {compatibility_entry}
    lea rsp, [rip + .Lpage + {task_record} + {rax} + 8]
    push rax
    mov byte ptr [rsp - 8], {nonsense}
    enter_kernel

// The kernel's `int3`, with a task's root in rax and its other registers in place. After the load
// of CR3, the stack holds what the kernel wrote for the task.
.org .Lstart + {resume_entry}
    mov cr3, rax
    pop rax
    iretq

// A task's traps, each of which makes a record. The kernel presets its vector to a page fault,
// which is how `syscall` arrives where ring 0 is dearest.
.set .Lvector, 0
.rept {vectors}
.org .Lstart + {task_entries} + .Lvector * {entry_size}
    .if .Lvector == 14
    push rax
    load_kernel_root
    mov rax, cr2
    iretq
    .elseif .Lvector == 1
    jmp 3f
    .else
    push_error_unless_given .Lvector
    push rax
    mov byte ptr [rsp - 8], .Lvector
    enter_kernel
    .endif
.set .Lvector, .Lvector + 1
.endr

// The kernel's own faults, which it reports from a fresh stack.
.set .Lvector, 0
.rept {vectors}
.org .Lstart + {kernel_entries} + .Lvector * {entry_size}
    push_error_unless_given .Lvector
    push rax
    push .Lvector
    jmp 2f
.set .Lvector, .Lvector + 1
.endr

2:
    mov rdi, cr2
    lea rsp, [rip + .Lpage + {report_frame}]
    iretq

// `mov ss` can delay a task's single step until the first instruction in here. So this trap has a
// stack of its own, and is ignored in ring 0. Otherwise its frame moves to the usual record.
3:
    test byte ptr [rsp + 8], 3
    jz 4f
    lea rsp, [rip + .Lpage + {task_record} + {record_size}]
    .irp word, 1, 2, 3, 4, 5
    push qword ptr [rip + .Lpage + {side_record} + {record_size} - \word * 8]
    .endr
    push 0
    push rax
    mov byte ptr [rsp - 8], 1
    enter_kernel
4:
    iretq

.org .Lstart + 4096
.endm

.pushsection .text.nucleus, "ax"
.balign 4096
.globl nuclei
nuclei:
one_nucleus {kernel_root}
one_nucleus {kernel_root_unflushed}
.popsection
