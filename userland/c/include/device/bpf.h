/* Berkeley's packet filters. machvm has no network device. */
#pragma once
#include <device/net_status.h>

struct bpf_version {
  unsigned short bv_major, bv_minor;
};
typedef struct bpf_insn {
  unsigned short code;
  unsigned char jt, jf;
  int k;
} *bpf_insn_t;

#pragma machvm count BPF_: MAJOR_VERSION=1 MINOR_VERSION=1 MEMWORDS=16 DLBASE=0x40000000
#pragma machvm count DLT_: NULL EN10MB EN3MB AX25 PRONET CHAOS IEEE802 ARCNET SLIP PPP FDDI
#define BPF_BEGIN NETF_BPF
#define BPF_IN NETF_IN
#define BPF_OUT NETF_OUT

/* The fields of an instruction's code, each with its values. */
#define BPF_CLASS(code) (0x07 & (code))
#pragma machvm count BPF_: LD LDX ST STX ALU JMP RET MISC
#define BPF_SIZE(code) (0x18 & (code))
#pragma machvm step=8 BPF_: W H B
#define BPF_MODE(code) (0xe0 & (code))
#pragma machvm step=32 BPF_: IMM ABS IND MEM LEN MSH
#define BPF_OP(code) (0xf0 & (code))
#pragma machvm step=16 BPF_: ADD SUB MUL DIV OR AND LSH RSH NEG MOD XOR
#pragma machvm step=16 BPF_: JA JEQ JGT JGE JSET CKMATCH_IMM
#define BPF_SRC(code) (0x08 & (code))
#define BPF_RVAL(code) (0x38 & (code))
#pragma machvm step=8 BPF_: K X A MATCH_IMM MATCH_DATA
#define BPF_MISCOP(code) (0xf8 & (code))
#pragma machvm step=8 BPF_: TAX KEY=0x10 REG_DATA POSTPONE TXA=0x80

#define BPF_JUMP(code, value, yes, no) {(unsigned short)(code), yes, no, value}
#define BPF_STMT(code, value) BPF_JUMP(code, value, 0, 0)
#define BPF_RETMATCH(code, value, keys) BPF_JUMP(code, value, keys, 0)
#define BPF_INSN_JUMP(at, operation, value, yes, no) \
  ((at)->code = (operation), (at)->k = (value), (at)->jt = (yes), (at)->jf = (no), (void)(at)++)
#define BPF_INSN_STMT(at, operation, value) BPF_INSN_JUMP(at, operation, value, 0, 0)
#define BPF_INSN_RETMATCH(at, operation, value, keys) BPF_INSN_JUMP(at, operation, value, keys, 0)
#define BPF_INSN_EQ(left, right) (!__builtin_memcmp(left, right, BPF_BYTES(1)))

#define BPF_ALIGNMENT sizeof(long)
#define BPF_WORDALIGN(size) mach_msg_align(size, BPF_ALIGNMENT)
#define BPF_BYTES(count) (sizeof(struct bpf_insn) * (count))
#define BPF_BYTES2LEN(size) ((size) / BPF_BYTES(1))
#define NET_MAX_BPF BPF_BYTES2LEN(CSPF_BYTES(NET_MAX_FILTER))
