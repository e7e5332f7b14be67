/* Output. Each call has a buffer on its own stack, so threads need no lock, up to BUFSIZ characters
 * reach the console in one piece, and a child inherits nothing unprinted. */
#include "../internal.h"

struct machvm_file {
  int descriptor;
  bool has_ended, has_failed;
  int orientation;
};

static FILE streams[] = {{.descriptor = 0}, {.descriptor = 1}, {.descriptor = 2}};
PUBLIC FILE *const stdin = &streams[0], *const stdout = &streams[1], *const stderr = &streams[2];

/* Fails unless the stream is open, and for reading or for writing as asked. */
static bool can_use(FILE *stream, bool reads) {
  if (stream->descriptor >= 0 && reads == (stream == streams)) return true;
  stream->has_failed = true, errno = EBADF;
  return false;
}

PUBLIC int vsnprintf(char *to, size_t size, const char *format, va_list arguments) {
  struct sink sink = {.buffer = to, .capacity = size ? size - 1 : 0};
  int length = format_all(&sink, format, arguments);
  if (size) to[sink.used] = 0;
  return length;
}

PUBLIC int vsprintf(char *to, const char *format, va_list arguments) {
  return vsnprintf(to, SIZE_MAX, format, arguments);
}

PUBLIC int vprintf(const char *format, va_list arguments) {
  char buffer[BUFSIZ + 1];
  struct sink sink = {.buffer = buffer, .capacity = BUFSIZ, .is_console = true};
  int length = format_all(&sink, format, arguments);
  drain(&sink);
  return length;
}

PUBLIC int vfprintf(FILE *stream, const char *format, va_list arguments) {
  return can_use(stream, false) ? vprintf(format, arguments) : -1;
}

#define RETURN_WITH_ARGUMENTS(call) \
  va_list arguments;                \
  va_start(arguments, format);      \
  int length = call;                \
  va_end(arguments);                \
  return length

PUBLIC int printf(const char *format, ...) { RETURN_WITH_ARGUMENTS(vprintf(format, arguments)); }

PUBLIC int fprintf(FILE *stream, const char *format, ...) {
  RETURN_WITH_ARGUMENTS(vfprintf(stream, format, arguments));
}

PUBLIC int sprintf(char *to, const char *format, ...) {
  RETURN_WITH_ARGUMENTS(vsprintf(to, format, arguments));
}

PUBLIC int snprintf(char *to, size_t size, const char *format, ...) {
  RETURN_WITH_ARGUMENTS(vsnprintf(to, size, format, arguments));
}

PUBLIC int vasprintf(char **to, const char *format, va_list arguments) {
  int length = vsnprintf(NULL, 0, format, arguments);
  *to = length < 0 ? NULL : malloc(length + 1UL);
  return *to ? vsprintf(*to, format, arguments) : -1;
}

PUBLIC int asprintf(char **to, const char *format, ...) {
  RETURN_WITH_ARGUMENTS(vasprintf(to, format, arguments));
}

static void print_bytes(const void *data, size_t size, const char *ending) {
  char buffer[BUFSIZ + 1];
  struct sink sink = {.buffer = buffer, .capacity = BUFSIZ, .is_console = true};
  put_text(&sink, data, size);
  put_text(&sink, ending, strlen(ending));
  drain(&sink);
}

PUBLIC ssize_t write(int descriptor, const void *data, size_t size) {
  if (descriptor != STDOUT_FILENO && descriptor != STDERR_FILENO) return fail(EBADF);
  print_bytes(data, size, "");
  return size;
}

PUBLIC size_t fwrite(const void *data, size_t size, size_t count, FILE *stream) {
  if (!can_use(stream, false)) return 0;
  print_bytes(data, size * count, "");
  return size ? count : 0;
}

PUBLIC int puts(const char *text) {
  print_bytes(text, strlen(text), "\n");
  return 0;
}

PUBLIC int fputs(const char *text, FILE *stream) {
  return fwrite(text, 1, strlen(text), stream) == strlen(text) ? 0 : EOF;
}

PUBLIC int fputc(int character, FILE *stream) {
  unsigned char byte = character;
  return fwrite(&byte, 1, 1, stream) ? byte : EOF;
}

PUBLIC int putc(int character, FILE *stream) { return fputc(character, stream); }
PUBLIC int putchar(int character) { return fputc(character, stdout); }

PUBLIC int fflush(FILE *stream) {
  (void)stream;
  return 0;
}

PUBLIC int setvbuf(FILE *stream, char *buffer, int mode, size_t size) {
  (void)stream, (void)buffer, (void)mode, (void)size;
  return 0;
}

PUBLIC void setbuf(FILE *stream, char *buffer) { (void)stream, (void)buffer; }

PUBLIC int feof(FILE *stream) { return stream->has_ended; }
PUBLIC int ferror(FILE *stream) { return stream->has_failed; }
PUBLIC void clearerr(FILE *stream) { stream->has_ended = stream->has_failed = false; }
PUBLIC int fileno(FILE *stream) { return stream->descriptor; }

PUBLIC int fclose(FILE *stream) {
  stream->descriptor = -1;
  return 0;
}

PUBLIC FILE *tmpfile(void) { return errno = ENOSYS, NULL; }
PUBLIC FILE *fopen(const char *path, const char *mode) { return (void)path, (void)mode, tmpfile(); }
PUBLIC FILE *freopen(const char *path, const char *mode, FILE *stream) {
  return path ? fopen(path, mode) : stream;
}
PUBLIC int remove(const char *path) { return (void)path, fail(ENOSYS); }
PUBLIC int rename(const char *from, const char *to) { return (void)from, (void)to, fail(ENOSYS); }
PUBLIC long ftell(FILE *stream) { return (void)stream, fail(ESPIPE); }
PUBLIC int fseek(FILE *stream, long offset, int origin) {
  return (void)offset, (void)origin, ftell(stream);
}
PUBLIC void rewind(FILE *stream) { clearerr(stream), ftell(stream); }
