/* Jumps out of nested calls. */
#ifndef MACHVM_SETJMP_H
#define MACHVM_SETJMP_H

typedef unsigned long jmp_buf[8];

int setjmp(jmp_buf place) __attribute__((__returns_twice__));
void longjmp(jmp_buf place, int value) __attribute__((__noreturn__));
#define _setjmp setjmp
#define _longjmp longjmp

#endif
