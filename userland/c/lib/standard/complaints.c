/* strerror, and the functions that print what it says. */
#include "../internal.h"

#include <err.h>
#include <error.h>
#include <libc.h>

PUBLIC char *strerror(int code) {
  static const struct {
    int code;
    const char *meaning;
  } known[] = {{0, "Success"},
               {E2BIG, "Argument list too long"},
               {EACCES, "Permission denied"},
               {EAGAIN, "Resource temporarily unavailable"},
               {EBADF, "Bad file descriptor"},
               {EBUSY, "Device or resource busy"},
               {ECHILD, "No child processes"},
               {EDEADLK, "Resource deadlock avoided"},
               {EDOM, "Numerical argument out of domain"},
               {EEXIST, "File exists"},
               {EFAULT, "Bad address"},
               {EILSEQ, "Invalid or incomplete multibyte or wide character"},
               {EINTR, "Interrupted system call"},
               {EINVAL, "Invalid argument"},
               {EIO, "Input/output error"},
               {ENODEV, "No such device"},
               {ENOENT, "No such file or directory"},
               {ENOEXEC, "Exec format error"},
               {ENOMEM, "Cannot allocate memory"},
               {ENOSPC, "No space left on device"},
               {ENOSYS, "Function not implemented"},
               {ENOTSUP, "Not supported"},
               {ENOTTY, "Inappropriate ioctl for device"},
               {ENXIO, "No such device or address"},
               {EOPNOTSUPP, "Operation not supported"},
               {EOVERFLOW, "Value too large for defined data type"},
               {EPERM, "Operation not permitted"},
               {EPIPE, "Broken pipe"},
               {ERANGE, "Numerical result out of range"},
               {ESPIPE, "Illegal seek"},
               {ESRCH, "No such process"},
               {ETIMEDOUT, "Connection timed out"}};
  for (size_t i = 0; i < LENGTH(known); i++)
    if (known[i].code == code) return (char *)known[i].meaning;
  return mach_error_string(code);
}

PUBLIC void perror(const char *prefix) {
  bool has_prefix = prefix && *prefix;
  fprintf(stderr, "%s%s%s\n", has_prefix ? prefix : "", has_prefix ? ": " : "", strerror(errno));
}

/* Prints one line in one piece. `place`, `format` and `meaning` may be null. */
static void complain(const char *program, const char *place, const char *format, va_list arguments,
                     const char *meaning) {
  char buffer[BUFSIZ + 1];
  struct sink sink = {.buffer = buffer, .capacity = BUFSIZ, .is_console = true};
  const char *before[] = {program, place, ": "},
             *after[] = {format && meaning ? ": " : "", meaning, "\n"};
  for (size_t i = 0; i < LENGTH(before); i++)
    if (before[i]) put_text(&sink, before[i], strlen(before[i]));
  if (format) format_all(&sink, format, arguments);
  for (size_t i = 0; i < LENGTH(after); i++)
    if (after[i]) put_text(&sink, after[i], strlen(after[i]));
  drain(&sink);
}

#define COMPLAIN(program, place, meaning)                 \
  va_list arguments;                                      \
  va_start(arguments, format);                            \
  complain(program, place, format, arguments, meaning);   \
  va_end(arguments)

PUBLIC unsigned int error_message_count;

static void count_error(int status) {
  error_message_count++;
  if (status) exit(status);
}

PUBLIC void error(int status, int code, const char *format, ...) {
  COMPLAIN(program_invocation_name, NULL, code ? strerror(code) : NULL);
  count_error(status);
}

PUBLIC void error_at_line(int status, int code, const char *file, unsigned int line,
                          const char *format, ...) {
  char place[BUFSIZ];
  snprintf(place, sizeof place, ":%s:%u", file, line);
  COMPLAIN(program_invocation_name, file ? place : NULL, code ? strerror(code) : NULL);
  count_error(status);
}

PUBLIC void warn(const char *format, ...) {
  COMPLAIN(program_invocation_short_name, NULL, strerror(errno));
}
PUBLIC void warnx(const char *format, ...) { COMPLAIN(program_invocation_short_name, NULL, NULL); }
PUBLIC void err(int status, const char *format, ...) {
  COMPLAIN(program_invocation_short_name, NULL, strerror(errno));
  exit(status);
}
PUBLIC void errx(int status, const char *format, ...) {
  COMPLAIN(program_invocation_short_name, NULL, NULL);
  exit(status);
}

PUBLIC void panic(const char *format, ...) {
  COMPLAIN("panic", NULL, NULL);
  abort();
}

PUBLIC void quit(int status, const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  vfprintf(stderr, format, arguments);
  exit(status);
}
