/* printf's formats. Floating-point numbers are converted exactly and rounded half to even. */
#include "../internal.h"

/* Where characters go. `buffer` has room for `capacity` of them and a terminator. */
struct sink {
  char *buffer;
  size_t capacity, used, total;
  /* Whether a full buffer is printed, or cuts the text short. */
  bool is_console;
  bool has_failed;
};

static void drain(struct sink *sink) {
  sink->buffer[sink->used] = 0;
  /* GNU Mach has the first of these too, and a trace shows its text. */
  if (strlen(sink->buffer) < sink->used)
    mach_print_bytes(sink->buffer, sink->used);
  else if (sink->used)
    mach_print(sink->buffer);
  sink->used = 0;
}

static void put_character(struct sink *sink, char character) {
  sink->total++;
  if (sink->is_console && sink->used == sink->capacity) drain(sink);
  if (sink->used < sink->capacity) sink->buffer[sink->used++] = character;
}

static void put_text(struct sink *sink, const char *text, size_t length) {
  while (length--) put_character(sink, *text++);
}

static void put_repeated(struct sink *sink, char character, long count) {
  while (count-- > 0) put_character(sink, character);
}

struct conversion {
  bool left, zeros, alternate;
  /* What a number that is not negative starts with. */
  const char *sign;
  /* No precision is a negative one. */
  long width, precision;
  char letter;
};

/* Writes what precedes a body of `length` characters. Returns how many blanks must follow it. */
static long open_field(struct sink *sink, const struct conversion *conversion, const char *prefix,
                       long length) {
  long padding = conversion->width - length - (long)strlen(prefix);
  if (!conversion->left && !conversion->zeros) put_repeated(sink, ' ', padding);
  put_text(sink, prefix, strlen(prefix));
  if (!conversion->left && conversion->zeros) put_repeated(sink, '0', padding);
  return conversion->left ? padding : 0;
}

static void format_text(struct sink *sink, struct conversion conversion, const char *prefix,
                        const char *text, size_t length) {
  conversion.zeros = false;
  long blanks = open_field(sink, &conversion, prefix, length);
  put_text(sink, text, length);
  put_repeated(sink, ' ', blanks);
}

static void format_wide(struct sink *sink, struct conversion conversion, const wchar_t *text,
                        size_t count) {
  size_t limit = conversion.precision < 0 ? SIZE_MAX : (size_t)conversion.precision, length = 0;
  char bytes[MB_LEN_MAX];
  for (size_t i = 0; i < count; length += encode(bytes, text[i++])) {
    bool ends = length == limit || (!text[i] && count == SIZE_MAX);
    if (!ends && !encode(bytes, text[i])) sink->has_failed = true, errno = EILSEQ;
    if (ends || sink->has_failed || length + encode(bytes, text[i]) > limit) {
      count = i;
      break;
    }
  }
  conversion.zeros = false;
  long blanks = open_field(sink, &conversion, "", length);
  for (size_t i = 0; i < count; i++) put_text(sink, bytes, encode(bytes, text[i]));
  put_repeated(sink, ' ', blanks);
}

static void format_integer(struct sink *sink, struct conversion conversion, const char *prefix,
                           uint64_t value) {
  char letter = conversion.letter, digits[64];
  unsigned int base = letter == 'o' ? 8 : strchr("xXp", letter) ? 16 : strchr("bB", letter) ? 2 : 10;
  char marker[] = {'0', letter == 'p' ? 'x' : letter, 0};
  if (letter == 'p' || ((base == 16 || base == 2) && conversion.alternate && value)) prefix = marker;
  long length = 0;
  for (; value; value /= base) {
    char digit = "0123456789abcdef"[value % base];
    digits[sizeof digits - ++length] = letter == 'X' ? toupper(digit) : digit;
  }
  long zeros = (conversion.precision < 0 ? 1 : conversion.precision) - length;
  if (zeros <= 0) zeros = base == 8 && conversion.alternate;
  if (conversion.precision >= 0) conversion.zeros = false;
  long blanks = open_field(sink, &conversion, prefix, zeros + length);
  put_repeated(sink, '0', zeros);
  put_text(sink, digits + sizeof digits - length, length);
  put_repeated(sink, ' ', blanks);
}

/* Digits are worked out nine at a time. */
enum { GROUP_DIGITS = 9, GROUP_BASE = 1000000000 };

/* Enough for mantissa * 2^exponent, as each factor of two or five adds under 3/4 of a digit. */
static size_t most_groups(int exponent) { return 4 + abs(exponent) / 12; }

/* 0.digits times ten to the `point`, without leading or trailing zeros. */
struct decimal {
  char *digits;
  long length, point;
};

static void trim_zeros(struct decimal *number) {
  while (number->length && number->digits[number->length - 1] == '0') number->length--;
  if (!number->length) number->point = 1;
}

/* Expands mantissa * 2^exponent. Halving is multiplying by five and moving the point. */
static void expand(struct decimal *number, uint64_t mantissa, int exponent) {
  uint32_t groups[most_groups(exponent)];
  size_t count = 0;
  for (; mantissa; mantissa /= GROUP_BASE) groups[count++] = mantissa % GROUP_BASE;
  for (int step = abs(exponent); step--;) {
    uint64_t carry = 0;
    for (size_t i = 0; i < count; i++, carry /= GROUP_BASE) {
      carry += groups[i] * (exponent < 0 ? 5UL : 2UL);
      groups[i] = carry % GROUP_BASE;
    }
    if (carry) groups[count++] = carry;
  }
  number->length = 0;
  while (count--)
    for (uint32_t unit = GROUP_BASE / 10; unit; unit /= 10) {
      char digit = '0' + groups[count] / unit % 10;
      if (number->length || digit != '0') number->digits[number->length++] = digit;
    }
  number->point = number->length + (exponent < 0 ? exponent : 0);
  trim_zeros(number);
}

static char digit_at(const struct decimal *number, long index) {
  return index >= 0 && index < number->length ? number->digits[index] : '0';
}

static void round_to(struct decimal *number, long kept) {
  if (kept >= number->length) return;
  char next = digit_at(number, kept);
  bool is_tie = next == '5' && kept + 1 == number->length;
  bool up = is_tie ? digit_at(number, kept - 1) & 1 : next >= '5';
  number->length = kept < 0 ? 0 : kept;
  if (up) {
    while (number->length && number->digits[number->length - 1] == '9') number->length--;
    if (number->length)
      number->digits[number->length - 1]++;
    else
      number->digits[number->length++] = '1', number->point++;
  }
  trim_zeros(number);
}

/* Writes mantissa * 2^exponent with one hexadecimal digit before the point. */
static void format_hexadecimal(struct sink *sink, struct conversion conversion, const char *sign,
                               uint64_t mantissa, int exponent) {
  int shift = mantissa ? __builtin_clzl(mantissa) : 0;
  exponent = mantissa ? exponent + 63 - shift : 0;
  unsigned __int128 value = (unsigned __int128)(mantissa << shift) << 1;
  long decimals = conversion.precision;
  if (decimals < 0) decimals = (uint64_t)value ? 16 - __builtin_ctzl(value) / 4 : 0;
  if (decimals < 16) {
    int dropped = 64 - 4 * decimals;
    value += (1UL << (dropped - 1)) - 1 + (value >> dropped & 1);
  }
  bool upper = conversion.letter == 'A', has_point = decimals || conversion.alternate;
  char prefix[4], tail[8];
  snprintf(prefix, sizeof prefix, "%s0%c", sign, upper ? 'X' : 'x');
  long length = snprintf(tail, sizeof tail, "%c%+d", upper ? 'P' : 'p', exponent);
  long blanks = open_field(sink, &conversion, prefix, 1 + has_point + decimals + length);
  for (long i = 0; i <= decimals; i++) {
    char digit = "0123456789abcdef"[i <= 16 ? value >> (64 - 4 * i) & 15 : 0];
    put_character(sink, upper ? toupper(digit) : digit);
    if (i == 0 && has_point) put_character(sink, '.');
  }
  put_text(sink, tail, length);
  put_repeated(sink, ' ', blanks);
}

/* Not inlined, so that other formats get by on a small stack. */
static __attribute__((noinline)) void format_real(struct sink *sink, struct conversion conversion,
                                                  long double value) {
  union extended parts = {value};
  const char *sign = parts.is_negative ? "-" : conversion.sign;
  bool upper = isupper(conversion.letter);
  if (!__builtin_isfinite(value)) {
    const char *word = value != value ? (upper ? "NAN" : "nan") : (upper ? "INF" : "inf");
    return format_text(sink, conversion, sign, word, 3);
  }
  int zeros = value ? __builtin_ctzl(parts.mantissa) : 0;
  int power = value ? (parts.exponent ? parts.exponent : 1) - 16383 - 63 + zeros : 0;
  if (tolower(conversion.letter) == 'a')
    return format_hexadecimal(sink, conversion, sign, parts.mantissa >> zeros, power);
  char digits[most_groups(power) * GROUP_DIGITS];
  struct decimal number = {.digits = digits};
  expand(&number, parts.mantissa >> zeros, power);

  char style = tolower(conversion.letter);
  long decimals = conversion.precision < 0 ? 6 : conversion.precision;
  bool scientific = style == 'e';
  if (style == 'g') {
    long significant = decimals ? decimals : 1;
    round_to(&number, significant);
    scientific = number.point < -3 || number.point > significant;
    if (!conversion.alternate) significant = number.length;
    decimals = significant - (scientific ? 1 : number.point);
    if (decimals < 0) decimals = 0;
  } else {
    round_to(&number, decimals + (scientific ? 1 : number.point));
  }

  char exponent[8] = "";
  if (scientific)
    snprintf(exponent, sizeof exponent, "%c%+03d", upper ? 'E' : 'e', (int)number.point - 1);
  long point = scientific ? 1 : number.point, whole = point > 0 ? point : 1;
  bool has_point = decimals || conversion.alternate;
  long length = whole + has_point + decimals + strlen(exponent);
  long blanks = open_field(sink, &conversion, sign, length);
  for (long i = point - whole; i < point; i++) put_character(sink, digit_at(&number, i));
  if (has_point) put_character(sink, '.');
  for (long i = point; i < point + decimals; i++) put_character(sink, digit_at(&number, i));
  put_text(sink, exponent, strlen(exponent));
  put_repeated(sink, ' ', blanks);
}

/* A conversion as it is written. Its width, precision and value may each take an argument. */
struct directive {
  struct conversion conversion;
  /* Which argument, from 1: or NONE, or NEXT. */
  long width_at, precision_at, value_at;
  /* Of an integer. A long double has 128, and a wide character 64. */
  int bits;
};

enum { NONE = -1, NEXT = 0 };

static long read_number(const char **format) {
  long amount = 0;
  while (isdigit(**format)) amount = smaller(amount * 10 + *(*format)++ - '0', INT_MAX);
  return amount;
}

/* Reads POSIX's `N$`, if it is there. */
static long read_position(const char **format) {
  const char *rest = *format;
  long position = read_number(&rest);
  return *rest == '$' ? (*format = rest + 1, position) : NEXT;
}

static long read_amount(const char **format, long *at) {
  *at = **format == '*' ? (++*format, read_position(format)) : NONE;
  return read_number(format);
}

/* Reads a length, such as `hh`, for scanf too. */
static int read_bits(const char **format) {
  int bits = 32;
  if (**format == 'w') return *format += 1 + ((*format)[1] == 'f'), smaller(read_number(format), 64);
  for (; **format && strchr("hlqjzZtL", **format); ++*format)
    bits = **format == 'L' ? 128 : **format != 'h' ? 64 : bits > 16 ? 16 : 8;
  return bits;
}

static bool is_real(char letter) { return letter && strchr("aefg", tolower(letter)); }

/* Reads what follows a percent sign, and returns where that ends. */
static const char *read_directive(const char *format, struct directive *it) {
  *it = (struct directive){{.sign = "", .precision = -1}, .precision_at = NONE};
  struct conversion *conversion = &it->conversion;
  it->value_at = read_position(&format);
  for (; *format && strchr("-0#+ 'I", *format); format++) {
    conversion->left |= *format == '-';
    conversion->zeros |= *format == '0';
    conversion->alternate |= *format == '#';
    if (*format == '+') conversion->sign = "+";
    if (*format == ' ' && !*conversion->sign) conversion->sign = " ";
  }
  conversion->width = read_amount(&format, &it->width_at);
  if (*format == '.') format++, conversion->precision = read_amount(&format, &it->precision_at);
  it->bits = read_bits(&format);
  char letter = conversion->letter = *format;
  if (!letter || !(is_real(letter) || strchr("diuoxXbBpsScCn", letter))) it->value_at = NONE;
  return format + !!letter;
}

union argument {
  uint64_t integer;
  void *pointer;
  long double real;
};

/* A width or a precision is an integer, whose letter is any other. */
static union argument next_argument(va_list *arguments, char letter, int bits) {
  if (!is_real(letter)) return (union argument){va_arg(*arguments, uint64_t)};
  if (bits == 128) return (union argument){.real = va_arg(*arguments, long double)};
  return (union argument){.real = va_arg(*arguments, double)};
}

struct arguments {
  const char *format;
  va_list first, next;
};

/* A numbered argument is found by passing those before it, as the types that the format gives. */
static union argument argument_at(struct arguments *all, long position, char letter, int bits) {
  if (position == NEXT) return next_argument(&all->next, letter, bits);
  va_list rest;
  va_copy(rest, all->first);
  for (long passed = 1; passed < position; passed++) {
    struct directive it = {.value_at = NONE};
    for (const char *at = all->format; it.value_at != passed && (at = strchr(at, '%'));)
      at = read_directive(at + 1, &it);
    next_argument(&rest, it.value_at == passed ? it.conversion.letter : 'd', it.bits);
  }
  union argument found = next_argument(&rest, letter, bits);
  va_end(rest);
  return found;
}

static void store_integer(void *to, uint64_t value, int bits) {
  memcpy(to, &value, smaller(bits, 64) / 8);
}

/* Formats the conversion whose percent sign is at `start`, and returns where it ends. */
static const char *format_one(struct sink *sink, const char *start, struct arguments *all) {
  struct directive it;
  const char *end = read_directive(start + 1, &it);
  struct conversion conversion = it.conversion;
  char letter = conversion.letter;
  if (it.width_at != NONE) conversion.width = (int)argument_at(all, it.width_at, 'd', 0).integer;
  if (conversion.width < 0) conversion.left = true, conversion.width = -conversion.width;
  if (it.precision_at != NONE)
    conversion.precision = (int)argument_at(all, it.precision_at, 'd', 0).integer;
  union argument value = {0};
  if (it.value_at != NONE) value = argument_at(all, it.value_at, letter, it.bits);
  bool is_wide = it.bits == 64 || isupper(letter);

  if (!letter) return end;
  if (strchr("diuoxXbB", letter)) {
    int bits = it.bits ? smaller(it.bits, 64) : 32;
    bool is_signed = letter == 'd' || letter == 'i';
    bool negative = is_signed && value.integer >> (bits - 1) & 1;
    const char *sign = negative ? "-" : is_signed ? conversion.sign : "";
    uint64_t magnitude = (negative ? -value.integer : value.integer) & UINT64_MAX >> (64 - bits);
    format_integer(sink, conversion, sign, magnitude);
  } else if (letter == 'p') {
    format_integer(sink, conversion, "", value.integer);
  } else if (tolower(letter) == 's' && is_wide && value.pointer) {
    format_wide(sink, conversion, value.pointer, SIZE_MAX);
  } else if (tolower(letter) == 's' || letter == 'm') {
    const char *text = letter == 'm' ? strerror(errno) : value.pointer ? value.pointer : "(null)";
    size_t limit = conversion.precision < 0 ? SIZE_MAX : (size_t)conversion.precision;
    format_text(sink, conversion, "", text, strnlen(text, limit));
  } else if (tolower(letter) == 'c' && is_wide) {
    format_wide(sink, conversion, &(wchar_t){value.integer}, 1);
  } else if (letter == 'c') {
    format_text(sink, conversion, "", &(char){value.integer}, 1);
  } else if (letter == 'n') {
    store_integer(value.pointer, sink->total, it.bits);
  } else if (is_real(letter)) {
    format_real(sink, conversion, value.real);
  } else {
    put_text(sink, start, letter == '%' ? 1 : end - start);
  }
  return end;
}

static int format_all(struct sink *sink, const char *format, va_list given) {
  struct arguments all = {.format = format};
  va_copy(all.first, given);
  va_copy(all.next, given);
  while (*format) {
    if (*format == '%')
      format = format_one(sink, format, &all);
    else
      put_character(sink, *format++);
  }
  va_end(all.next);
  va_end(all.first);
  return sink->has_failed ? -1 : sink->total > INT_MAX ? fail(EOVERFLOW) : (int)sink->total;
}
