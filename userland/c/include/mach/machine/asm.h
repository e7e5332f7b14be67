/* For assembly sources: symbols, arguments and frames. */
#pragma once

#pragma machvm count : TEXT_ALIGN=2 DATA_ALIGN=2 ALIGN=2
#define P2ALIGN(power) .p2align power
#define EXT(name) name
#define SEXT(name) #name
#define LEXT(name) name:
#define LCL EXT
#define LCLL LEXT
#define gLB LEXT
#define LB(name, number) number
#define LBb(name, number) number##b
#define LBf(name, number) number##f

#define DATA(name) P2ALIGN(DATA_ALIGN); .globl name; name:
#define ENTRY(name) .type name, @function; DATA(name)
#define ENTRY2(name, alias) ENTRY(name); ENTRY(alias)
#define ASENTRY ENTRY
#define Entry ENTRY
#define END(name) .size name, . - name
#define MCOUNT
#define INT_FIX

#define FRAME push %rbp; mov %rsp, %rbp
#define EMARF leave
#define S_ARG0 %rdi
#define S_ARG1 %rsi
#define S_ARG2 %rdx
#define S_ARG3 %rcx
#define S_ARG4 %r8
#define S_ARG5 %r9
#define B_ARG0 %rdi
#define B_ARG1 %rsi
#define B_ARG2 %rdx
#define B_ARG3 %rcx

#define kernel_trap(name, number, arguments) \
  ENTRY(name) mov %rcx, %r10; mov $(number), %rax; syscall; ret; END(name)
