/* A thread's registers, and the types that exception handlers use. */
#ifndef MACHVM_STATE_H
#define MACHVM_STATE_H

#include <machvm/info.h>
#include <machvm/types.h>

#define THREAD_STATE_MAX 1024
typedef natural_t *thread_state_t, thread_state_data_t[THREAD_STATE_MAX];
typedef int thread_state_flavor_t, *thread_state_flavor_array_t;

/* The stack pointer is `ursp`; `rsp` is ignored. */
typedef struct i386_thread_state {
  uint64_t r8, r9, r10, r11, r12, r13, r14, r15;
  uint64_t rdi, rsi, rbp, rsp, rbx, rdx, rcx, rax, rip;
  unsigned int cs;
  uint64_t rfl, ursp;
  unsigned int ss;
} i386_thread_state_t;
#define i386_THREAD_STATE_COUNT MACHVM_WORDS(struct i386_thread_state)
#define MACHINE_THREAD_STATE i386_THREAD_STATE
#define MACHINE_THREAD_STATE_COUNT i386_THREAD_STATE_COUNT
/* For EXCEPTION_DEFAULT, which sends no state. */
#define THREAD_STATE_NONE 0

#define EFL_CF 0x1
#define EFL_PF 0x4
#define EFL_AF 0x10
#define EFL_ZF 0x40
#define EFL_SF 0x80
#define EFL_TF 0x100
#define EFL_IF 0x200
#define EFL_DF 0x400
#define EFL_OF 0x800
#define EFL_IOPL 0x3000
#define EFL_NT 0x4000
#define EFL_RF 0x10000
#define EFL_AC 0x40000
#define EFL_ID 0x200000

struct i386_fsgs_base_state {
  unsigned long fs_base, gs_base;
};
#define i386_FSGS_BASE_STATE_COUNT MACHVM_WORDS(struct i386_fsgs_base_state)

struct i386_debug_state {
  unsigned int dr[8];
};
#define i386_DEBUG_STATE_COUNT MACHVM_WORDS(struct i386_debug_state)

/* The two halves of what fnsave stores. */
struct i386_fp_save {
  unsigned short fp_control, fp_unused_1, fp_status, fp_unused_2, fp_tag, fp_unused_3;
  unsigned int fp_eip;
  unsigned short fp_cs, fp_opcode;
  unsigned int fp_dp;
  unsigned short fp_ds, fp_unused_4;
};
struct i386_fp_regs {
  unsigned short fp_reg_word[8][5];
};
#define FP_STATE_BYTES (sizeof(struct i386_fp_save) + sizeof(struct i386_fp_regs))

/* What fxsave stores, and the header that xsave adds. */
struct i386_xfp_xstate_header {
  uint64_t xfp_features, xcomp_bv, reserved[6];
};
struct __attribute__((__packed__, __aligned__(64))) i386_xfp_save {
  unsigned short fp_control, fp_status, fp_tag, fp_opcode;
  unsigned int fp_eip;
  unsigned short fp_cs, fp_eip3;
  unsigned int fp_dp;
  unsigned short fp_ds, fp_dp3;
  unsigned int fp_mxcsr, fp_mxcsr_mask;
  unsigned char fp_reg_word[8][16], fp_xreg_word[16][16];
  unsigned int padding[24];
  struct i386_xfp_xstate_header header;
  __extension__ unsigned char extended[];
};

#define XSAVE_XCOMP_BV_COMPACT (1ULL << 63)

/* The x87's control word and status word. */
#pragma machvm bits FPC_: IE=1 DE ZE OE UE PE IM=1 DM ZM OM IC=0x1000 IC_PROJ=0 IC_AFF=0x1000
#pragma machvm step=256 FPC_PC: _24 _53=0x200 _64
#pragma machvm step=1024 FPC_RC_: RN RD RU CHOP
#pragma machvm count : FPC_PC=0x300 FPC_RC=0xc00 FPS_TOS=0x3800 FPS_TOS_SHIFT=11
#pragma machvm bits FPS_: IE=1 DE ZE OE UE PE SF ES C0 C1 C2 C3=0x4000 BUSY

/* Values of `fpkind`. */
#define FP_NO 0
#define FP_387 3
#define FP_387FX 4
#define FP_387X 5

struct i386_float_state {
  int fpkind, initialized;
  unsigned char hw_state[FP_STATE_BYTES];
  int exc_status;
};
#define i386_FLOAT_STATE_COUNT MACHVM_WORDS(struct i386_float_state)

/* i386_get_xstate_size gives its size. */
struct i386_xfloat_state {
  int fpkind, initialized, exc_status, fp_save_kind;
  __extension__ unsigned char hw_state[];
};

typedef int exception_type_t, exception_behavior_t, *exception_behavior_array_t;
typedef int *exception_flavor_array_t;
typedef natural_t exception_mask_t, *exception_mask_array_t;
typedef mach_port_t exception_port_t, exception_handler_t;
typedef mach_port_t *exception_port_array_t, *exception_handler_array_t;
/* What OSF's handlers take: the code, then the subcode, which may be an address. */
typedef long_integer_t exception_data_type_t, *exception_data_t;
#define EXCEPTION_CODE_MAX 2

/* Room for every exception's handler, also when indexed by exception. */
#define EXC_TYPES_COUNT 7
#define FIRST_EXCEPTION 1

/* Codes that are the processor's trap numbers. */
#define EXC_I386_DIVERR 0
#define EXC_I386_SGLSTP 1
#define EXC_I386_BPTFLT 3
#define EXC_I386_INTOFLT 4
#define EXC_I386_BOUNDFLT 5
#define EXC_I386_INVOPFLT 6
#define EXC_I386_INVTSSFLT 10
#define EXC_I386_SEGNPFLT 11
#define EXC_I386_STKFLT 12
#define EXC_I386_GPFLT 13
#define EXC_I386_EXTERRFLT 16

#endif
