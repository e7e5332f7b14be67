/* Standard input. It has one buffer and no lock, so one thread reads at a time. */
#include "../internal.h"

PUBLIC ssize_t read(int descriptor, void *data, size_t size) {
  if (descriptor != STDIN_FILENO) return fail(EBADF);
  if (!size) return 0;
  /* A name that was kept would mean nothing in a child. */
  device_t console;
  if (task_open_console(mach_task_self(), &console)) return fail(EACCES);
  io_buf_ptr_t bytes;
  mach_msg_type_number_t count;
  kern_return_t code = device_read(console, 0, 0, smaller(size, 64 << 10), &bytes, &count);
  mach_port_deallocate(mach_task_self(), console);
  if (code) return fail(EIO);
  memcpy(data, bytes, count);
  mig_deallocate((vm_address_t)bytes, count);
  return count;
}

/* The start of the buffer is kept for ungetc. */
enum { PUSHBACK = 8 };
static unsigned char input[PUSHBACK + 4096];
static size_t input_next, input_end;

PUBLIC int fgetc(FILE *stream) {
  if (!can_use(stream, true) || stream->has_ended) return EOF;
  if (input_next == input_end) {
    ssize_t count = read(STDIN_FILENO, input + PUSHBACK, sizeof input - PUSHBACK);
    stream->has_ended = !count, stream->has_failed |= count < 0;
    if (count <= 0) return EOF;
    input_next = PUSHBACK, input_end = PUSHBACK + count;
  }
  return input[input_next++];
}

PUBLIC int getc(FILE *stream) { return fgetc(stream); }
PUBLIC int getchar(void) { return fgetc(stdin); }

PUBLIC int ungetc(int character, FILE *stream) {
  if (input_next == input_end) input_next = input_end = PUSHBACK;
  if (character == EOF || !can_use(stream, true) || !input_next) return EOF;
  stream->has_ended = false;
  return input[--input_next] = character;
}

/* Reads up to `size` bytes, and with `is_line` not past a newline. */
static size_t read_bytes(char *to, size_t size, FILE *stream, bool is_line) {
  size_t count = 0;
  for (int byte = 0; count < size && !(is_line && byte == '\n') && (byte = fgetc(stream)) != EOF;)
    to[count++] = byte;
  return count;
}

PUBLIC size_t fread(void *data, size_t size, size_t count, FILE *stream) {
  return size ? read_bytes(data, size * count, stream, false) / size : 0;
}

PUBLIC char *fgets(char *to, int size, FILE *stream) {
  size_t count = size > 0 ? read_bytes(to, size - 1, stream, true) : 0;
  if (!count && size != 1) return NULL;
  to[count] = 0;
  return to;
}

PUBLIC char *gets(char *to) {
  if (!fgets(to, INT_MAX, stdin)) return NULL;
  to[strcspn(to, "\n")] = 0;
  return to;
}

PUBLIC long getline(char **line, size_t *size, FILE *stream) {
  if (!*line) *size = 0;
  for (size_t length = 0;;) {
    if (length + 2 > *size) {
      char *longer = realloc(*line, 2 * length + 128);
      if (!longer) return -1;
      *line = longer, *size = 2 * length + 128;
    }
    size_t count = read_bytes(*line + length, *size - length - 1, stream, true);
    (*line)[length += count] = 0;
    if (!count || (*line)[length - 1] == '\n') return length ? (long)length : -1;
  }
}
