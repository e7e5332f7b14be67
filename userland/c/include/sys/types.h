/* The Unix type names that mean something without Unix. */
#ifndef MACHVM_SYS_TYPES_H
#define MACHVM_SYS_TYPES_H

#include <stddef.h>
#include <stdint.h>

typedef long ssize_t, off_t, time_t, clock_t, suseconds_t;
typedef int pid_t, clockid_t;
typedef uint8_t u_int8_t;
typedef uint16_t u_int16_t;
typedef uint32_t u_int32_t;
typedef uint64_t u_int64_t;
typedef unsigned char u_char;
typedef unsigned short u_short;
typedef unsigned int u_int, useconds_t;
typedef unsigned long u_long;
typedef char *caddr_t;

#endif
