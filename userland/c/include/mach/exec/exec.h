/* The types of the program loader that is inside GNU Mach. */
#pragma once
#include <mach.h>

typedef enum { EXEC_ELF = 1, EXEC_AOUT } exec_format_t;
typedef struct exec_info {
  exec_format_t format;
  vm_offset_t entry, init_dp, interp;
  vm_prot_t stack_prot;
} exec_info_t;

typedef int exec_sectype_t;
#pragma machvm bits EXEC_SECTYPE_: READ=1 WRITE EXECUTE PROT_MASK=7 ALLOC=0x100 LOAD
#pragma machvm bits EXEC_SECTYPE_: DEBUG=0x10000 AOUT_SYMTAB AOUT_STRTAB
#pragma machvm count EX_: NOT_EXECUTABLE=6000 WRONG_ARCH CORRUPT BAD_LAYOUT

typedef int exec_read_func_t(void *, vm_offset_t, void *, vm_size_t, vm_size_t *);
typedef int exec_read_exec_func_t(void *, vm_offset_t, vm_size_t, vm_offset_t, vm_size_t,
                                  exec_sectype_t);
