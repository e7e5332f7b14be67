/* Names in GNU Mach's common headers that mean nothing to machvm's kernel. */
#pragma once
#include <machvm/message.h>
#include <machvm/state.h>

#pragma machvm bits MACH_MSGH_BITS_: UNUSED=0x07ff0000 MIGRATED=0x08000000 COMPLEX_DATA
#pragma machvm bits MACH_MSGH_BITS_: COMPLEX_PORTS=0x20000000
#pragma machvm count MACH_: SEND_ALWAYS=0x10000 SEND_IN_PROGRESS=0x10000001
#pragma machvm count MACH_: RCV_IN_PROGRESS=0x10004001
#define MACH_PORT_TYPE_COMPAT 0x20000000
#define MACH_MSG_KERNEL_ALIGNMENT 8
#define mach_msg_align(size, unit) (((vm_offset_t)(size) + (unit) - 1) / (unit) * (unit))
#define mach_msg_kernel_align mach_msg_user_align
#define mach_msg_kernel_is_misaligned mach_msg_user_is_misaligned
typedef int *rpc_signature_info_t;
typedef struct mig_symtab {
  char *ms_routine_name;
  int ms_routine_number;
  void (*ms_routine)(void);
} mig_symtab_t;

#define D_IO_QUEUED (-1)
#define POLICY_LAST POLICY_FIXEDPRI
#define invalid_policy(policy) (!MACHVM_WITHIN(policy, POLICY_TIMESHARE, POLICY_LAST))
#define valid_switch_option(option) MACHVM_WITHIN(option, SWITCH_OPTION_NONE, SWITCH_OPTION_WAIT)
#pragma machvm count TASK_RAS_CONTROL_: PURGE_ALL PURGE_ONE PURGE_ALL_AND_INSTALL_ONE INSTALL_ONE
#pragma machvm bits VM_SYNC_: KILLPAGES=8 DEACTIVATE CONTIGUOUS REUSABLEPAGES

#pragma machvm count HOST_EFI_: SYSTAB=5 SYSTAB_COUNT=2
#define HOST_NO_UEFI (~0ULL)
typedef uint64_t host_efi_systab_data_t, *host_efi_systab_t;
typedef struct pmap_statistics {
  integer_t resident_count, wired_count;
} *pmap_statistics_t;

#pragma machvm count EXC_I386_: NMIFLT=2 NOEXT EXTOVR EMERR=6 NOEXTFLT DBLFLT EXTOVRFLT
#pragma machvm count EXC_I386_: ENOEXTFLT=32 ENDPERR
#pragma machvm bits EFL_: IOPL_KERNEL=0 IOPL_USER=0x3000 VM=0x20000 VI=0x80000 VIP
#pragma machvm count : FP_SOFT=1 FP_287 PORT_MAP_BITS=1024 i386_ISA_PORT_MAP_STATE_COUNT=32
#pragma machvm count i386_V86_ASSIST_: STATE=4 STATE_COUNT=2
struct i386_isa_port_map_state {
  unsigned char pm[PORT_MAP_BITS / 8];
};
struct i386_v86_assist_state {
  unsigned int int_table;
  int int_count;
};
struct v86_interrupt_table {
  unsigned int count;
  unsigned short mask, vec;
};
