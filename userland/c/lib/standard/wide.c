/* Wide strings. Formats and numbers go by way of UTF-8, so a field's width counts bytes. */
#include "../internal.h"

#include <wctype.h>

typedef const wchar_t *text_t;

PUBLIC wchar_t *wmemchr(text_t text, wchar_t wanted, size_t count) {
  for (; count--; text++)
    if (*text == wanted) return (wchar_t *)text;
  return NULL;
}

static size_t wide_length(text_t text, size_t limit) {
  text_t end = wmemchr(text, 0, limit);
  return end ? (size_t)(end - text) : limit;
}

PUBLIC size_t wcslen(text_t text) { return wide_length(text, SIZE_MAX); }
PUBLIC wchar_t *wmemcpy(wchar_t *to, text_t from, size_t count) {
  return wmemmove(to, from, count);
}
PUBLIC wchar_t *wmemmove(wchar_t *to, text_t from, size_t count) {
  return memmove(to, from, count * sizeof *to);
}

PUBLIC wchar_t *wmemset(wchar_t *to, wchar_t character, size_t count) {
  while (count--) to[count] = character;
  return to;
}

PUBLIC int wmemcmp(text_t left, text_t right, size_t count) {
  while (count && *left == *right) left++, right++, count--;
  return !count ? 0 : *left < *right ? -1 : 1;
}

PUBLIC int wcsncmp(text_t left, text_t right, size_t limit) {
  return wmemcmp(left, right, smaller(wide_length(left, limit) + 1, limit));
}
PUBLIC int wcscmp(text_t left, text_t right) { return wcsncmp(left, right, SIZE_MAX); }
PUBLIC int wcscoll(text_t left, text_t right) { return wcscmp(left, right); }

PUBLIC wchar_t *wcscpy(wchar_t *to, text_t from) { return wmemcpy(to, from, wcslen(from) + 1); }
PUBLIC wchar_t *wcsncpy(wchar_t *to, text_t from, size_t size) {
  return wmemcpy(wmemset(to, 0, size), from, wide_length(from, size));
}
PUBLIC wchar_t *wcscat(wchar_t *to, text_t from) { return wcsncat(to, from, SIZE_MAX); }
PUBLIC wchar_t *wcsncat(wchar_t *to, text_t from, size_t limit) {
  limit = wide_length(from, limit);
  wmemcpy(to + wcslen(to), from, limit)[limit] = 0;
  return to;
}
PUBLIC size_t wcsxfrm(wchar_t *to, text_t from, size_t size) {
  return wcslen(wcslen(from) < size ? wcscpy(to, from) : from);
}

PUBLIC wchar_t *wcschr(text_t text, wchar_t wanted) {
  return wmemchr(text, wanted, wcslen(text) + 1);
}

PUBLIC wchar_t *wcsrchr(text_t text, wchar_t wanted) {
  text_t at = text + wcslen(text);
  while (at > text && *at != wanted) at--;
  return wmemchr(at, wanted, 1);
}

PUBLIC wchar_t *wcsstr(text_t text, text_t part) {
  size_t length = wcslen(part);
  while (*text && wcsncmp(text, part, length)) text++;
  return *text || !length ? (wchar_t *)text : NULL;
}

static size_t wide_span(text_t text, text_t set, bool inside) {
  text_t at = text;
  while (*at && !wcschr(set, *at) != inside) at++;
  return at - text;
}

PUBLIC size_t wcsspn(text_t text, text_t set) { return wide_span(text, set, true); }
PUBLIC size_t wcscspn(text_t text, text_t set) { return wide_span(text, set, false); }
PUBLIC wchar_t *wcspbrk(text_t text, text_t set) {
  size_t before = wcscspn(text, set);
  return text[before] ? (wchar_t *)text + before : NULL;
}

PUBLIC wchar_t *wcstok(wchar_t *text, text_t separators, wchar_t **rest) {
  if (text) *rest = text;
  wchar_t *word = *rest + wcsspn(*rest, separators), *end = word + wcscspn(word, separators);
  *rest = end + !!*end, *end = 0;
  return end > word ? word : NULL;
}

#define CLASSES(X) \
  X(alnum) X(alpha) X(blank) X(cntrl) X(digit) X(graph) X(lower) X(print) X(punct) X(space) \
  X(upper) X(xdigit)
#define WIDE_CLASS(class) PUBLIC int isw##class(wint_t character) { return is##class(character); }
CLASSES(WIDE_CLASS)
PUBLIC wint_t towlower(wint_t character) { return tolower(character); }
PUBLIC wint_t towupper(wint_t character) { return toupper(character); }
PUBLIC int iswctype(wint_t character, wctype_t class) { return class && class(character); }
PUBLIC wint_t towctrans(wint_t character, wctrans_t map) {
  return map ? (wint_t)map(character) : character;
}

PUBLIC wctype_t wctype(const char *name) {
#define IF_NAMED(class) !strcmp(name, #class) ? is##class:
  return CLASSES(IF_NAMED) NULL;
}

PUBLIC wctrans_t wctrans(const char *name) {
  return !strcmp(name, "tolower") ? tolower : !strcmp(name, "toupper") ? toupper : NULL;
}

/* Declares the UTF-8 of a wide string, up to anything in it that is no character. */
#define UTF8(name, text)                        \
  char name[MB_LEN_MAX * wcslen(text) + 1];     \
  memset(name, 0, sizeof name), wcstombs(name, text, sizeof name)

/* A number is ASCII, and so ends at the same index in both strings. */
#define WIDE_NUMBER(Type, name, parameters, ...)      \
  PUBLIC Type wcsto##name parameters {                \
    UTF8(bytes, text);                                \
    char *rest;                                       \
    Type value = strto##name(__VA_ARGS__);            \
    if (end) *end = (wchar_t *)text + (rest - bytes); \
    return value;                                     \
  }
#define WIDE_REAL(Type, name) WIDE_NUMBER(Type, name, (text_t text, wchar_t **end), bytes, &rest)
#define WIDE_INTEGER(Type, name) \
  WIDE_NUMBER(Type, name, (text_t text, wchar_t **end, int base), bytes, &rest, base)
WIDE_REAL(float, f)
WIDE_REAL(double, d)
WIDE_REAL(long double, ld)
WIDE_INTEGER(long, l)
WIDE_INTEGER(unsigned long, ul)
WIDE_INTEGER(long long, ll)
WIDE_INTEGER(unsigned long long, ull)
WIDE_INTEGER(intmax_t, imax)
WIDE_INTEGER(uintmax_t, umax)

PUBLIC size_t wcsftime(wchar_t *to, size_t size, text_t format, const struct tm *parts) {
  UTF8(narrow, format);
  char text[32 * sizeof narrow];
  strftime(text, sizeof text, narrow, parts);
  size_t length = mbstowcs(to, text, size);
  return length < size ? length : 0;
}

/* Writes to the stream if there is one, and otherwise to the array. */
static int print_wide(FILE *stream, wchar_t *to, size_t size, text_t format, va_list arguments) {
  UTF8(narrow, format);
  char *text;
  int bytes = vasprintf(&text, narrow, arguments);
  if (bytes < 0) return -1;
  size_t length = mbstowcs(to, text, size);
  if (to && length >= size) length = INVALID, wmemset(to + size - !!size, 0, !!size);
  if (stream && bytes && !fwrite(text, bytes, 1, stream)) length = INVALID;
  free(text);
  return length;
}

PUBLIC int vswprintf(wchar_t *to, size_t size, text_t format, va_list arguments) {
  return to ? print_wide(NULL, to, size, format, arguments) : -1;
}
PUBLIC int vfwprintf(FILE *stream, text_t format, va_list arguments) {
  return print_wide(stream, NULL, 0, format, arguments);
}
PUBLIC int vswscanf(text_t text, text_t format, va_list arguments) {
  UTF8(bytes, text);
  UTF8(narrow, format);
  return vsscanf(bytes, narrow, arguments);
}
PUBLIC int vfwscanf(FILE *stream, text_t format, va_list arguments) {
  UTF8(narrow, format);
  return vfscanf(stream, narrow, arguments);
}
PUBLIC int vwprintf(text_t format, va_list arguments) {
  return vfwprintf(stdout, format, arguments);
}
PUBLIC int vwscanf(text_t format, va_list arguments) { return vfwscanf(stdin, format, arguments); }

PUBLIC int wprintf(text_t format, ...) { RETURN_WITH_ARGUMENTS(vwprintf(format, arguments)); }
PUBLIC int wscanf(text_t format, ...) { RETURN_WITH_ARGUMENTS(vwscanf(format, arguments)); }
PUBLIC int fwprintf(FILE *stream, text_t format, ...) {
  RETURN_WITH_ARGUMENTS(vfwprintf(stream, format, arguments));
}
PUBLIC int fwscanf(FILE *stream, text_t format, ...) {
  RETURN_WITH_ARGUMENTS(vfwscanf(stream, format, arguments));
}
PUBLIC int swprintf(wchar_t *to, size_t size, text_t format, ...) {
  RETURN_WITH_ARGUMENTS(vswprintf(to, size, format, arguments));
}
PUBLIC int swscanf(text_t text, text_t format, ...) {
  RETURN_WITH_ARGUMENTS(vswscanf(text, format, arguments));
}

PUBLIC wint_t fputwc(wchar_t character, FILE *stream) {
  return fprintf(stream, "%lc", (wint_t)character) < 0 ? WEOF : (wint_t)character;
}
PUBLIC int fputws(text_t text, FILE *stream) { return fprintf(stream, "%ls", text); }
PUBLIC wint_t putwc(wchar_t character, FILE *stream) { return fputwc(character, stream); }
PUBLIC wint_t putwchar(wchar_t character) { return fputwc(character, stdout); }

PUBLIC wint_t fgetwc(FILE *stream) {
  wchar_t character;
  return fscanf(stream, "%lc", &character) == 1 ? (wint_t)character : WEOF;
}
PUBLIC wint_t getwc(FILE *stream) { return fgetwc(stream); }
PUBLIC wint_t getwchar(void) { return fgetwc(stdin); }

PUBLIC wint_t ungetwc(wint_t character, FILE *stream) {
  char bytes[MB_LEN_MAX];
  size_t left = encode(bytes, character), length = left;
  while (left && ungetc((unsigned char)bytes[left - 1], stream) != EOF) left--;
  return length && !left ? character : WEOF;
}

PUBLIC wchar_t *fgetws(wchar_t *to, int size, FILE *stream) {
  int count = 0;
  for (wint_t next = 0; count + 1 < size && next != '\n' && (next = fgetwc(stream)) != WEOF;)
    to[count++] = next;
  return count || size == 1 ? (to[count] = 0, to) : NULL;
}

/* Any stream takes both kinds of character, so this only remembers. */
PUBLIC int fwide(FILE *stream, int mode) {
  return stream->orientation ? stream->orientation : (stream->orientation = mode);
}
