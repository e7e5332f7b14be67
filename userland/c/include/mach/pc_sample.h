/* Mach 4's samples of the program counter. machvm has task_sample instead. */
#pragma once
#include <mach.h>

#pragma machvm bits SAMPLED_PC_: PERIODIC=1 VM_FAULTS=0xf0 VM_ZFILL_FAULTS=0x10
#pragma machvm bits SAMPLED_PC_: VM_REACTIVATION_FAULTS=32
#pragma machvm bits SAMPLED_PC_VM_: PAGEIN_FAULTS=0x40 COW_FAULTS FAULTS_ANY
#pragma machvm count : NB_PROF_BUFFER=2 SIZE_PROF_BUFFER=100

typedef unsigned int sampled_pc_flavor_t, sampled_pc_seqno_t;
typedef struct sampled_pc {
  vm_offset_t id, pc;
  sampled_pc_flavor_t sampletype;
} sampled_pc_t, *sampled_pc_array_t;
