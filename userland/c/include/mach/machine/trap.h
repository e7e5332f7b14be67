/* The processor's vectors, and the bits of a page fault's code. */
#pragma once
#pragma machvm count T_: DIVIDE_ERROR DEBUG NMI INT3 OVERFLOW OUT_OF_BOUNDS INVALID_OPCODE NO_FPU
#pragma machvm count T_: DOUBLE_FAULT=8 FPU_FAULT INVALID_TSS SEGMENT_NOT_PRESENT STACK_FAULT
#pragma machvm count T_: GENERAL_PROTECTION=13 PAGE_FAULT FLOATING_POINT_ERROR=16 WATCHPOINT
#pragma machvm bits T_PF_: PROT=1 WRITE USER
