/* One variable for the whole task. */
#pragma once

extern int errno;
typedef int error_t;
extern char *program_invocation_name, *program_invocation_short_name;

#pragma machvm count E: BADF=9 NOMEM=12 INVAL=22 RANGE=34
/* These have the Hurd's numbers, so that strerror can tell them from the kernel's codes. */
#pragma machvm count E: PERM=0x40000001 NOENT SRCH INTR IO NXIO 2BIG NOEXEC CHILD=0x4000000a DEADLK
#pragma machvm count E: ACCES=0x4000000d FAULT BUSY=0x40000010 EXIST
#pragma machvm count E: NODEV=0x40000013 NOTTY=0x40000019
#pragma machvm count E: NOSPC=0x4000001c SPIPE PIPE=0x40000020 DOM AGAIN=0x40000023
#pragma machvm count E: OPNOTSUPP=0x4000002d TIMEDOUT=0x4000003c NOSYS=0x4000004e ILSEQ=0x4000006a
#pragma machvm count E: OVERFLOW=0x40000073 NOTSUP=0x40000076
#define EWOULDBLOCK EAGAIN
