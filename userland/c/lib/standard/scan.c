/* scanf's formats. */
#include "../internal.h"

/* A string, or else a stream. */
struct source {
  const char *text;
  FILE *stream;
  size_t total;
  /* How much more the present conversion may take. */
  size_t width;
};

static int peek(struct source *from) {
  if (!from->width) return EOF;
  if (from->stream) return ungetc(fgetc(from->stream), from->stream);
  return from->text[from->total] ? (unsigned char)from->text[from->total] : EOF;
}

static int take(struct source *from) {
  from->width--;
  return from->stream ? (from->total++, fgetc(from->stream)) : from->text[from->total++];
}

static void skip_spaces(struct source *from) {
  while (isspace(peek(from))) take(from);
}

/* The text of a number. A longer one does not match. */
struct numeral {
  struct source *from;
  size_t length;
  char text[1100];
};

/* Takes the next character if it is in `set`, in either case. */
static bool accept(struct numeral *it, const char *set) {
  int next = peek(it->from);
  if (next <= 0 || !strchr(set, tolower(next)) || it->length + 1 == sizeof it->text) return false;
  it->text[it->length++] = take(it->from);
  return true;
}

static void accept_digits(struct numeral *it, int base) {
  while (accept(it, &"fedcba9876543210"[16 - base])) {}
}

static bool accept_word(struct numeral *it, const char *word) {
  while (*word && accept(it, (char[]){*word, 0})) word++;
  return !*word;
}

static void accept_real(struct numeral *it) {
  size_t start = it->length;
  if (accept_word(it, "infinity") || it->length > start) return;
  if (accept_word(it, "nan") || it->length > start) {
    if (!accept(it, "(")) return;
    while (accept(it, "_0123456789abcdefghijklmnopqrstuvwxyz")) {}
    accept(it, ")");
    return;
  }
  int base = accept_word(it, "0x") ? 16 : 10;
  accept_digits(it, base);
  if (accept(it, ".")) accept_digits(it, base);
  if (it->length > start && accept(it, base == 16 ? "p" : "e"))
    accept(it, "+-"), accept_digits(it, 10);
}

/* `to` is null for a number that is only to be passed. Returns whether it matched. */
static bool scan_number(struct source *from, char letter, int bits, void *to) {
  struct numeral it = {.from = from};
  char *end;
  accept(&it, "+-");
  if (is_real(letter)) {
    accept_real(&it);
    size_t size = bits == 128 ? 0 : bits / 8;
    long double value = parse_real(it.text, &end, size);
    if (!it.length || *end) return false;
    if (to && size == sizeof(float)) *(float *)to = value;
    if (to && size == sizeof(double)) *(double *)to = value;
    if (to && !size) *(long double *)to = value;
    return true;
  }
  int base = strchr("du", letter) ? 10
             : letter == 'o'      ? 8
             : letter == 'b'      ? 2
             : letter == 'i'      ? 0
                                  : 16;
  if (base % 16 == 0 && accept(&it, "0")) base = accept(&it, "x") ? 16 : base ? base : 8;
  accept_digits(&it, base ? base : 10);
  uint64_t value = parse_integer(it.text, &end, base, letter == 'd' || letter == 'i');
  if (!it.length || *end) return false;
  if (to) store_integer(to, value, letter == 'p' ? 64 : bits);
  return true;
}

/* Reads the set that follows `[`, and returns where it ends. */
static const char *read_set(const char *format, bool set[256]) {
  bool inverts = *format == '^';
  const unsigned char *first = (const unsigned char *)format + inverts, *at = first;
  memset(set, inverts, 256);
  for (; *at && (*at != ']' || at == first); at++) {
    bool is_range = at[1] == '-' && at[2] != ']' && at[2] >= *at;
    memset(set + *at, !inverts, is_range ? at[2] - *at + 1 : 1);
    at += 2 * is_range;
  }
  return (const char *)at + !!*at;
}

/* Takes characters of the set. Returns how many that were. */
static size_t scan_text(struct source *from, const bool set[256], bool is_wide, bool terminates,
                        void *to) {
  size_t count = 0;
  for (mbstate_t state = {0}; peek(from) != EOF && set[peek(from)];) {
    char byte = take(from);
    wchar_t character = byte;
    size_t used = is_wide ? mbrtowc(&character, &byte, 1, &state) : 1;
    if (used == INVALID) return 0;
    from->width += used == UNFINISHED;
    if (used == UNFINISHED) continue;
    if (to) store_integer((char *)to + count * (is_wide ? 4 : 1), character, is_wide ? 32 : 8);
    count++;
  }
  if (to && count && terminates)
    store_integer((char *)to + count * (is_wide ? 4 : 1), 0, is_wide ? 32 : 8);
  return count;
}

static int scan_all(struct source *from, const char *format, va_list given) {
  struct arguments all = {.format = ""};
  va_copy(all.first, given);
  va_copy(all.next, given);
  int stored = 0;
  bool has_converted = false, has_ended = false;
  for (bool matches = true; matches && *format;) {
    from->width = SIZE_MAX;
    if (isspace(*format)) {
      skip_spaces(from), format++;
      continue;
    }
    if (*format != '%' || format[1] == '%') {
      if (*format == '%') skip_spaces(from), format++;
      has_ended = peek(from) == EOF;
      if ((matches = peek(from) == (unsigned char)*format++)) take(from);
      continue;
    }
    format++;
    long position = read_position(&format);
    void *to = *format == '*' ? (format++, NULL) : argument_at(&all, position, 'p', 0).pointer;
    size_t width = read_number(&format);
    int bits = read_bits(&format);
    char letter = *format++;
    if (!letter || !(is_real(letter) || strchr("diuoxXbpsScC[n", letter))) break;
    if (letter == 'n') {
      if (to) store_integer(to, from->total, bits);
      continue;
    }
    bool is_wide = bits == 64 || isupper(letter), set[256];
    letter = tolower(letter);
    if (letter != 'c' && letter != '[') skip_spaces(from);
    if ((has_ended = peek(from) == EOF)) break;
    from->width = width ? width : letter == 'c' ? 1 : SIZE_MAX;
    if (strchr("sc[", letter)) {
      const char *rest = read_set(letter == '[' ? format : letter == 's' ? "^ \t-\r" : "^", set);
      if (letter == '[') format = rest;
      matches = scan_text(from, set, is_wide, letter != 'c', to) && (letter != 'c' || !from->width);
    } else {
      matches = scan_number(from, letter, bits, to);
    }
    has_converted |= matches, stored += matches && to;
  }
  va_end(all.next);
  va_end(all.first);
  return has_ended && !has_converted ? EOF : stored;
}

PUBLIC int vsscanf(const char *text, const char *format, va_list arguments) {
  return scan_all(&(struct source){.text = text}, format, arguments);
}
PUBLIC int vfscanf(FILE *stream, const char *format, va_list arguments) {
  return scan_all(&(struct source){.stream = stream}, format, arguments);
}
PUBLIC int vscanf(const char *format, va_list arguments) {
  return vfscanf(stdin, format, arguments);
}

PUBLIC int scanf(const char *format, ...) { RETURN_WITH_ARGUMENTS(vscanf(format, arguments)); }
PUBLIC int fscanf(FILE *stream, const char *format, ...) {
  RETURN_WITH_ARGUMENTS(vfscanf(stream, format, arguments));
}
PUBLIC int sscanf(const char *text, const char *format, ...) {
  RETURN_WITH_ARGUMENTS(vsscanf(text, format, arguments));
}
