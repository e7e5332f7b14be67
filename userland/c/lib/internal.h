/* What the library's files share. They are compiled as two units, so its helpers are static.
 *
 * Apart from its threads' own, the library takes no lock and leaves FS and GS to the program.
 * A task's memory may be copied into
 * a child at any instruction, and a thread may start there with nothing but a stack, so all shared
 * state is changed by single atomic steps and stays meaningful in another task. */
#ifndef MACHVM_INTERNAL_H
#define MACHVM_INTERNAL_H

#ifndef __x86_64__
#error "machvm runs x86-64 programs only"
#endif

#define MACHVM_LIBRARY

#define _GNU_SOURCE

#include <assert.h>
#include <ctype.h>
#include <errno.h>
#include <limits.h>
#include <mach.h>
#include <servers/bootstrap.h>
#include <signal.h>
#include <stdbool.h>
#include <unistd.h>

/* A program's own definition of any public name wins, as it would over an archive's. */
#define PUBLIC __attribute__((weak))

#define LENGTH(array) (sizeof(array) / sizeof *(array))

/* A public function in assembly, with unwind information and a section of its own. */
#define ASSEMBLY(name, body)                                                             \
  __asm__(".pushsection .text." #name ",\"ax\",@progbits\n.weak " #name "\n.type " #name \
          ",@function\n" #name ":\n.cfi_startproc\n" body "\n.cfi_endproc\n.size " #name \
          ",.-" #name "\n.popsection")

#define TRAP(name, number) ASSEMBLY(name, "mov $" #number ",%rax; mov %rcx,%r10; syscall; ret")

/* Sets errno, and is -1. */
static inline int fail(int error) { return errno = error, -1; }

/* How many threads of standard/threads.c have not ended. */
extern unsigned int machvm_threads;

static inline size_t smaller(size_t left, size_t right) { return left < right ? left : right; }

/* `unit` is a power of two. */
static inline size_t round_up(size_t size, size_t unit) { return (size + unit - 1) & -unit; }

#endif
