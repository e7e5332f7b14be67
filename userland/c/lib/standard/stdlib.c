/* Numbers from text, sorting, and the rest of <stdlib.h> that needs no kernel. */
#include "../internal.h"

#include <inttypes.h>
#include <locale.h>

static int digit_value(char character) {
  if (isdigit(character)) return character - '0';
  return isalpha(character) ? tolower(character) - 'a' + 10 : INT_MAX;
}

static unsigned long parse_integer(const char *text, char **end, int base, bool is_signed) {
  if (end) *end = (char *)text;
  if (base < 0 || base == 1 || base > 36) {
    errno = EINVAL;
    return 0;
  }
  while (isspace(*text)) text++;
  bool negative = *text == '-';
  if (negative || *text == '+') text++;
  if ((base == 0 || base == 16) && text[0] == '0' && tolower(text[1]) == 'x' && isxdigit(text[2]))
    base = 16, text += 2;
  if (base == 0) base = *text == '0' ? 8 : 10;

  unsigned long value = 0, limit = is_signed ? (unsigned long)LONG_MAX + negative : ULONG_MAX;
  bool overflowed = false;
  for (int digit; (digit = digit_value(*text)) < base;) {
    overflowed |= value > (limit - digit) / base;
    value = value * base + digit;
    text++;
    if (end) *end = (char *)text;
  }
  if (!overflowed) return negative ? -value : value;
  errno = ERANGE;
  return limit;
}

PUBLIC long strtol(const char *text, char **end, int base) {
  return parse_integer(text, end, base, true);
}
PUBLIC unsigned long strtoul(const char *text, char **end, int base) {
  return parse_integer(text, end, base, false);
}
PUBLIC long long strtoll(const char *text, char **end, int base) { return strtol(text, end, base); }
PUBLIC unsigned long long strtoull(const char *text, char **end, int base) {
  return strtoul(text, end, base);
}
PUBLIC intmax_t strtoimax(const char *text, char **end, int base) {
  return strtol(text, end, base);
}
PUBLIC uintmax_t strtoumax(const char *text, char **end, int base) {
  return strtoul(text, end, base);
}
PUBLIC int atoi(const char *text) { return strtol(text, NULL, 10); }
PUBLIC unsigned int atoh(const char *text) { return strtoul(text, NULL, 16); }
PUBLIC long atol(const char *text) { return strtol(text, NULL, 10); }
PUBLIC long long atoll(const char *text) { return strtol(text, NULL, 10); }

PUBLIC int abs(int value) { return value < 0 ? -value : value; }
PUBLIC long labs(long value) { return value < 0 ? -value : value; }
PUBLIC long long llabs(long long value) { return labs(value); }
PUBLIC intmax_t imaxabs(intmax_t value) { return labs(value); }

#define DIVISION(name, type) \
  PUBLIC name##_t name(type left, type right) { return (name##_t){left / right, left % right}; }
DIVISION(div, int)
DIVISION(ldiv, long)
DIVISION(lldiv, long long)
DIVISION(imaxdiv, intmax_t)

static uint64_t random_state = 1;

PUBLIC void srand(unsigned int seed) { random_state = seed; }

/* Knuth's linear congruential generator. Only its high bits are good. */
PUBLIC int rand(void) {
  random_state = random_state * 6364136223846793005 + 1442695040888963407;
  return random_state >> 33;
}

PUBLIC void srandom(unsigned int seed) { srand(seed); }
PUBLIC long random(void) { return rand(); }

PUBLIC int system(const char *command) { return command ? fail(ENOSYS) : 0; }
PUBLIC int getpagesize(void) { return PAGE_SIZE; }

PUBLIC char *setlocale(int category, const char *name) {
  bool is_ours = !name || !*name || !strcmp(name, "C") || !strcmp(name, "POSIX") ||
                 !strcmp(name, "C.UTF-8");
  return is_ours && between(category, 0, LC_ALL) ? "C" : NULL;
}

PUBLIC struct lconv *localeconv(void) {
  static struct lconv it = {".", "", "", "", "", "", "", "", "", "", .int_frac_digits = CHAR_MAX};
  memset(&it.frac_digits, CHAR_MAX, &it.int_n_sign_posn - &it.int_frac_digits);
  return &it;
}

PUBLIC char *getenv(const char *name) {
  size_t length = strlen(name);
  for (char **entry = environ; entry && *entry; entry++)
    if (!strncmp(*entry, name, length) && (*entry)[length] == '=') return *entry + length + 1;
  return NULL;
}

typedef int comparison_t(const void *, const void *);

static void swap_bytes(char *left, char *right, size_t size) {
  while (size--) {
    char byte = left[size];
    left[size] = right[size], right[size] = byte;
  }
}

static void sift_down(char *heap, size_t root, size_t count, size_t size, comparison_t *compare) {
  for (size_t child; (child = 2 * root + 1) < count; root = child) {
    if (child + 1 < count && compare(heap + child * size, heap + (child + 1) * size) < 0) child++;
    if (compare(heap + root * size, heap + child * size) >= 0) return;
    swap_bytes(heap + root * size, heap + child * size, size);
  }
}

/* Heapsort: no recursion, no memory and no quadratic case. */
PUBLIC void qsort(void *array, size_t count, size_t size, comparison_t *compare) {
  for (size_t root = count / 2; root--;) sift_down(array, root, count, size, compare);
  while (count-- > 1) {
    swap_bytes(array, (char *)array + count * size, size);
    sift_down(array, 0, count, size, compare);
  }
}

PUBLIC void *bsearch(const void *key, const void *array, size_t count, size_t size,
                     comparison_t *compare) {
  for (size_t low = 0, high = count; low < high;) {
    size_t middle = low + (high - low) / 2;
    char *element = (char *)array + middle * size;
    int order = compare(key, element);
    if (order == 0) return element;
    if (order < 0)
      high = middle;
    else
      low = middle + 1;
  }
  return NULL;
}
