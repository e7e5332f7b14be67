/* The children that fork has made. One that ended without a status counts as killed by SIGKILL. */
#pragma once
#include <sys/types.h>

#define WNOHANG 1
#define WEXITSTATUS(status) ((status) >> 8 & 0xff)
#define WTERMSIG(status) ((status) & 0x7f)
#define WIFEXITED(status) (!WTERMSIG(status))
#define WIFSIGNALED(status) (!WIFEXITED(status))

pid_t wait(int *status);
pid_t waitpid(pid_t child, int *status, int options);
