/* The a.out format of programs. */
#pragma once

struct exec {
  unsigned long a_magic, a_text, a_data, a_bss, a_syms, a_entry, a_trsize, a_drsize;
};
struct nlist {
  long n_strx;
  unsigned char n_type;
  char n_other;
  short n_desc;
  unsigned long n_value;
};

#pragma machvm count : OMAGIC=0x107 NMAGIC ZMAGIC=0x10b QMAGIC=0xcc
#define N_GETMAGIC(header) ((unsigned short)(header).a_magic)
#define N_GETMAGIC_NET(header) ((unsigned short)__builtin_bswap32((header).a_magic))
#define MACHVM_IS_MAGIC(it) (it == OMAGIC || it == NMAGIC || it == ZMAGIC || it == QMAGIC)
#define N_BADMAG(header) \
  (!MACHVM_IS_MAGIC(N_GETMAGIC(header)) && !MACHVM_IS_MAGIC(N_GETMAGIC_NET(header)))
