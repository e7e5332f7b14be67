/* The Unix calls that mean something without Unix. */
#ifndef MACHVM_UNISTD_H
#define MACHVM_UNISTD_H

#include <sys/types.h>

#define STDIN_FILENO 0
#define STDOUT_FILENO 1
#define STDERR_FILENO 2

extern char **environ;

extern char *optarg;
extern int optind, opterr, optopt;
int getopt(int count, char *const *words, const char *letters);

/* A task with a copy of the caller's memory and of the calling thread. See <sys/wait.h>. */
pid_t fork(void);
/* The task's number in `machvm ps`. */
pid_t getpid(void);
int getpagesize(void);

ssize_t read(int descriptor, void *data, size_t size);
ssize_t write(int descriptor, const void *data, size_t size);
unsigned int sleep(unsigned int seconds);
int usleep(useconds_t microseconds);
void _exit(int status) __attribute__((__noreturn__));

#endif
