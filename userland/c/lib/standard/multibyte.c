/* Between UTF-8 and wide characters. */
#include "../internal.h"

#include <uchar.h>

#define INVALID ((size_t)-1)
#define UNFINISHED ((size_t)-2)

/* Returns how many bytes it took, or 0 for what is no character. */
static size_t encode(char *to, uint32_t character) {
  if (character > 0x10ffff || character >> 11 == 0xd800 >> 11) return 0;
  size_t length = 1 + (character > 0x7f) + (character > 0x7ff) + (character > 0xffff);
  for (size_t i = length; --i; character >>= 6) to[i] = 0x80 | (character & 0x3f);
  *to = (length > 1 ? 0xff00 >> length : 0) | character;
  return length;
}

static size_t refuse_sequence(mbstate_t *state) {
  *state = (mbstate_t){0};
  return fail(EILSEQ);
}

PUBLIC size_t mbrtowc(wchar_t *to, const char *bytes, size_t size, mbstate_t *state) {
  static mbstate_t own;
  if (!state) state = &own;
  if (!bytes) to = NULL, bytes = "", size = 1;
  for (size_t used = 0; used < size;) {
    unsigned char byte = bytes[used++];
    int ones = __builtin_clz(~((unsigned int)byte << 24));
    if ((ones == 1) != (state->missing > 0) || ones > 4) return refuse_sequence(state);
    if (ones != 1) *state = (mbstate_t){0, ones ? ones : 1, ones ? ones : 1};
    state->bits = state->bits << 6 | (byte & 0x7f >> ones);
    if (--state->missing) continue;
    wchar_t character = state->bits;
    if (encode((char[MB_LEN_MAX]){0}, character) != state->length) return refuse_sequence(state);
    *state = (mbstate_t){0};
    if (to) *to = character;
    return character ? used : 0;
  }
  return UNFINISHED;
}

PUBLIC size_t wcrtomb(char *to, wchar_t character, mbstate_t *state) {
  (void)state;
  size_t length = to ? encode(to, character) : 1;
  return length ? length : (size_t)fail(EILSEQ);
}

PUBLIC size_t mbsrtowcs(wchar_t *to, const char **text, size_t size, mbstate_t *state) {
  const char *copy = *text;
  if (!to) text = &copy, size = SIZE_MAX;
  for (size_t count = 0; count < size; count++) {
    size_t used = mbrtowc(to ? to + count : NULL, *text, MB_LEN_MAX, state);
    if (used == INVALID) return used;
    if (!used) return *text = NULL, count;
    *text += used;
  }
  return size;
}

PUBLIC size_t wcsrtombs(char *to, const wchar_t **text, size_t size, mbstate_t *state) {
  const wchar_t *copy = *text;
  if (!to) text = &copy, size = SIZE_MAX;
  for (size_t count = 0;; ++*text) {
    char bytes[MB_LEN_MAX];
    size_t length = wcrtomb(bytes, **text, state);
    if (length == INVALID) return length;
    if (length > size - count) return count;
    if (to) memcpy(to + count, bytes, length);
    if (!**text) return *text = NULL, count;
    count += length;
  }
}

PUBLIC int mbsinit(const mbstate_t *state) { return !state || (!state->missing && !state->bits); }
PUBLIC wint_t btowc(int byte) { return isascii(byte) ? (wint_t)byte : WEOF; }
PUBLIC int wctob(wint_t character) { return character < 0x80 ? (int)character : EOF; }

PUBLIC size_t mbrlen(const char *bytes, size_t size, mbstate_t *state) {
  return mbrtowc(NULL, bytes, size, state);
}
PUBLIC int mbtowc(wchar_t *to, const char *bytes, size_t size) {
  size_t used = mbrtowc(to, bytes, size, &(mbstate_t){0});
  return used == UNFINISHED ? fail(EILSEQ) : (int)used;
}
PUBLIC int mblen(const char *bytes, size_t size) { return mbtowc(NULL, bytes, size); }
PUBLIC int wctomb(char *to, wchar_t character) {
  return to ? (int)wcrtomb(to, character, NULL) : 0;
}
PUBLIC size_t mbstowcs(wchar_t *to, const char *text, size_t size) {
  return mbsrtowcs(to, &text, size, &(mbstate_t){0});
}
PUBLIC size_t wcstombs(char *to, const wchar_t *text, size_t size) {
  return wcsrtombs(to, &text, size, NULL);
}

PUBLIC size_t mbrtoc32(char32_t *to, const char *bytes, size_t size, mbstate_t *state) {
  return mbrtowc((wchar_t *)to, bytes, size, state);
}
PUBLIC size_t c32rtomb(char *to, char32_t character, mbstate_t *state) {
  return wcrtomb(to, character, state);
}

/* Between the halves of a surrogate pair, a state has bits but misses no byte. */
PUBLIC size_t mbrtoc16(char16_t *to, const char *bytes, size_t size, mbstate_t *state) {
  static mbstate_t own;
  if (!state) state = &own;
  wchar_t unit = state->bits;
  size_t used = -3;
  if (unit && !state->missing)
    state->bits = 0;
  else if ((used = mbrtowc(&unit, bytes, size, state)) >= UNFINISHED)
    return used;
  if (unit > 0xffff) state->bits = 0xdc00 | (unit & 0x3ff), unit = 0xd7c0 + (unit >> 10);
  if (to && bytes) *to = unit;
  return used;
}

PUBLIC size_t c16rtomb(char *to, char16_t unit, mbstate_t *state) {
  static mbstate_t own;
  if (!state) state = &own;
  wchar_t first = state->bits;
  state->bits = to && !first && unit >> 10 == 0xd800 >> 10 ? unit : 0;
  if (state->bits) return 0;
  if (to && first && unit >> 10 != 0xdc00 >> 10) return refuse_sequence(state);
  return wcrtomb(to, first ? (first - 0xd7c0) << 10 | (unit & 0x3ff) : unit, NULL);
}
