/* Floating-point numbers from text. The crate machvm-math rounds the decimal ones. */
#include "../internal.h"

#include <math.h>

double machvm_parse_double(const char *text, size_t length);
float machvm_parse_float(const char *text, size_t length);

/* Reads digits with a point among them, and then an exponent, if they are there. `value` has more
 * bits than any of C's types, and is not zero unless the number is. */
static const char *read_real(const char *text, int base, __float128 *value) {
  unsigned __int128 mantissa = 0;
  long exponent = 0, digits = 0, step = base == 16 ? 4 : 1;
  for (bool is_fraction = false;; text++) {
    int digit = digit_value(*text);
    if (*text == '.' && !is_fraction) {
      is_fraction = true;
      continue;
    }
    if (digit >= base) break;
    digits++;
    bool fits = mantissa >> 108 == 0;
    mantissa = fits ? mantissa * base + digit : mantissa | (base == 16 && digit);
    exponent += step * (!fits - is_fraction);
  }
  if (!digits) return NULL;
  if (tolower(*text) == (base == 16 ? 'p' : 'e')) {
    const char *rest = text + 1 + (text[1] == '-' || text[1] == '+');
    long given = 0, sign = text[1] == '-' ? -1 : 1;
    for (; isdigit(*rest); text = ++rest) given = smaller(given * 10 + *rest - '0', INT_MAX);
    exponent += sign * given;
  }
  /* Beyond this every type has overflowed or underflowed. */
  long limit = base == 16 ? 16600 : 5000;
  exponent = exponent < -limit ? -limit : exponent > limit ? limit : exponent;
  __float128 power = 1, square = 5;
  for (long rest = base == 16 ? 0 : labs(exponent); rest; rest /= 2, square *= square)
    if (rest & 1) power *= square;
  *value = exponent < 0 ? mantissa / power : mantissa * power;
  *value = *value * scale(1, exponent / 2) * scale(1, exponent - exponent / 2);
  if (mantissa && !*value) *value = (__float128)__LDBL_DENORM_MIN__ / 4;
  return text;
}

/* `size` is that of the type that is wanted. */
static long double parse_real(const char *start, char **end, size_t size) {
  const char *text = start, *rest;
  while (isspace(*text)) text++;
  bool negative = *text == '-';
  if (negative || *text == '+') text++;
  long double value = 0;
  if (!strncasecmp(text, "inf", 3)) {
    value = INFINITY, rest = text + (strncasecmp(text, "infinity", 8) ? 3 : 8);
  } else if (!strncasecmp(text, "nan", 3)) {
    const char *tag = text + 4;
    while (text[3] == '(' && (isalnum(*tag) || *tag == '_')) tag++;
    value = NAN, rest = text[3] == '(' && *tag == ')' ? tag + 1 : text + 3;
  } else {
    __float128 exact = 0;
    rest = strncasecmp(text, "0x", 2) ? NULL : read_real(text + 2, 16, &exact);
    bool is_decimal = !rest && (rest = read_real(text, 10, &exact));
    if (size == sizeof(float))
      value = is_decimal ? machvm_parse_float(text, rest - text) : (float)exact;
    else if (size == sizeof(double))
      value = is_decimal ? machvm_parse_double(text, rest - text) : (double)exact;
    else
      value = exact;
    if (isinf(value) || (!value && exact)) errno = ERANGE;
  }
  if (end) *end = (char *)(rest ? rest : start);
  return rest && negative ? -value : value;
}

PUBLIC float strtof(const char *text, char **end) { return parse_real(text, end, sizeof(float)); }
PUBLIC double strtod(const char *text, char **end) { return parse_real(text, end, sizeof(double)); }
PUBLIC long double strtold(const char *text, char **end) { return parse_real(text, end, 0); }
PUBLIC double atof(const char *text) { return strtod(text, NULL); }
