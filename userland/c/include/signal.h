/* Signals, which only raise and abort send. Faults are Mach's exceptions. */
#pragma once

#pragma machvm count SIG: HUP=1 INT QUIT ILL TRAP ABRT EMT FPE KILL BUS SEGV SYS PIPE ALRM TERM
#pragma machvm count : SIGCHLD=20 SIGUSR1=30 SIGUSR2 NSIG
typedef int sig_atomic_t;
typedef void (*sig_t)(int);
#define SIG_DFL ((sig_t)0)
#define SIG_IGN ((sig_t)1)
#define SIG_ERR ((sig_t)-1)

sig_t signal(int number, sig_t handler);
/* By default it ends the task with the status 128 + `number`. */
int raise(int number);
