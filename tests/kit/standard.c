/* The rest of the standard C library. It is compiled without optimisation, so the calls are made.
 */
#pragma GCC diagnostic ignored "-Wformat"
#pragma GCC diagnostic ignored "-Wformat-extra-args"

#include <complex.h>
#include <errno.h>
#include <fenv.h>
#include <float.h>
#include <getopt.h>
#include <inttypes.h>
#include <limits.h>
#include <signal.h>
#include <sys/resource.h>
#include <uchar.h>
#include <wctype.h>

#include "check.h"

static char text[400];

static const char *formatted(const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  int length = vsnprintf(text, sizeof text, format, arguments);
  EQUAL(length, strlen(text));
  va_end(arguments);
  return text;
}

static void same(const char *found, const char *wanted, int line) {
  if (strcmp(found, wanted)) printf("\"%s\" is not \"%s\"\n", found, wanted);
  compare(strcmp(found, wanted), 0, "the difference", line);
}

#define SAME(found, wanted) same(found, wanted, __LINE__)
#define FORMATS(wanted, ...) SAME(formatted(__VA_ARGS__), wanted)

/* Keeps a number from the compiler, which would work the answer out itself. */
static double id(double number) { return number; }

CASE(every_conversion_of_printf_and_scanf_takes_its_argument) {
  short count[] = {-1, -1};
  FORMATS("ab0x1.8p+1 0X2.0P-1 -0x0p+0", "ab%hn%a %.1A %a", count, 3., .99, -0.);
  CHECK(count[0] == 2 && count[1] == -1);
  FORMATS("0b101 é|é| ü 1e+400 9", "%#b %ls|%.3ls|%3lc %Lg %w8d", 5, L"é", L"éé", L'ü', 1e400L,
          265);
  FORMATS("b  1.5 a", "%3$s %2$*4$.1f %1$s", "a", 1.5, "b", 4);
  errno = ERANGE;
  FORMATS("Numerical result out of range 1", "%m %d", 1);
  SAME(strerror(KERN_INVALID_ARGUMENT), "invalid argument");

  int a, b, end;
  int8_t small;
  double real;
  float single;
  char word[8], set[8], letters[3] = "";
  wchar_t wide[4];
  EQUAL(sscanf(" 0x1f,-017 % 7 1.5e2 inf", "%i,%i %% %" SCNd8 "%lf%f", &a, &b, &small, &real,
               &single),
        5);
  CHECK(a == 31 && b == -15 && small == 7 && real == 150 && isinf(single));
  EQUAL(sscanf("words a-c]x yéz 123", "%4s%*s %[]a-c-]%2c%ls%2d%n", word, set, letters, wide, &a,
               &end),
        5);
  FORMATS("word a-c] x  yéz 12 19", "%s %s %s %ls %d %d", word, set, letters, wide, a, end);
  CHECK(sscanf(" ", "%d", &a) == EOF && sscanf("x", "%d", &a) == 0 &&
        sscanf("1", "%d%d", &a, &b) == 1);
}

CASE(numbers_are_read_and_worked_out_to_the_last_bit) {
  char *end;
  CHECK(strtod("2.2250738585072011e-308", NULL) == 0x0.fffffffffffffp-1022);
  CHECK(strtod(" -0x1.00000000000008001p1x", &end) == -0x1.0000000000001p1 && *end == 'x');
  CHECK(strtof("1.00000005960464477539063", NULL) > 1 &&
        strtold("21.7916666666666666661", NULL) == 21.7916666666666666661L);
  CHECK(strtod("1e+", &end) == 1 && *end == 'e' && isnan(atof("nan(1)")) && atof("0.0.9") == 0 &&
        !errno);
  CHECK(atof("1e999") == HUGE_VAL && errno == ERANGE && isnan(sqrt(id(-1))) && errno == EDOM);
  FORMATS("-0.852200849767189 1024 2.30259 24 -3", "%.15g %g %g %g %g", sin(id(1e22)),
          pow(id(2), 10), logf(id(10)), tgamma(id(5)), round(id(-2.5)));
  int exponent, quotient;
  CHECK(frexp(id(12), &exponent) == .75 && exponent == 4 && ldexp(id(1), -1074) == DBL_TRUE_MIN);
  CHECK(remquo(id(-7), 2, &quotient) == 1 && quotient == -4 && floorl(id(-.5)) == -1);
  CHECK(nextafterl(id(1), 0) == 1 - LDBL_EPSILON / 2 && fmodl(id(1e300), 7) == fmod(id(1e300), 7));
  CHECK(csqrt(id(-4)) == 2 * I && cabs(csin(casin(id(2) + I)) - (2 + I)) < 1e-14);
  CHECK(lrint(id(2.5)) == 2 && !fesetround(FE_UPWARD) && lrint(id(2.5)) == 3);
  CHECK(!feclearexcept(FE_ALL_EXCEPT) && isinf(1 / id(0)) &&
        fetestexcept(FE_ALL_EXCEPT) == FE_DIVBYZERO);
  CHECK(div(-7, 2).rem == -1 && strtoimax("-z", NULL, 36) == -35);
}

static int signals;
static void count_signal(int number) { signals += number; }

CASE(calendars_clocks_wide_characters_options_and_signals) {
  struct tm day = {.tm_year = 120, .tm_mon = 11, .tm_mday = 32, .tm_hour = 13, .tm_sec = -1};
  EQUAL(mktime(&day), 1609505999);
  strftime(text, sizeof text, "%F %r %j %G-W%V-%u %U %B %%", &day);
  SAME(text, "2021-01-01 12:59:59 PM 001 2020-W53-5 00 January %");
  SAME(ctime(&(time_t){-2203891201}), "Wed Feb 28 23:59:59 1900\n");
  struct timeval now;
  CHECK(!strftime(text, 4, "%Y", &day) && !gettimeofday(&now, NULL) && now.tv_sec > 1600000000);
  CHECK(time(NULL) >= now.tv_sec);
  for (clock_t start = clock(); clock() == start;) CHECK(start >= 0);

  wchar_t wide[16], *rest;
  CHECK(mbstowcs(wide, "aé€😀", 16) == 4 && wide[3] == 0x1f600 && wcstombs(text, wide, 99) == 10);
  CHECK(mblen("\xc0\x80", 2) == -1 && mblen("\xed\xa0\x80", 3) == -1 && errno == EILSEQ);
  char16_t units[2];
  mbstate_t state = {0};
  CHECK(mbrtoc16(units, "😀", 4, &state) == 4 && mbrtoc16(units + 1, "", 1, &state) == (size_t)-3);
  CHECK(!c16rtomb(text, units[0], &state) && c16rtomb(text, units[1], &state) == 4 &&
        !memcmp(text, "😀", 4));
  CHECK(swprintf(wide, 16, L"%d,%ls", 12, L"é") == 4 && wcstol(wide, &rest, 10) == 12);
  CHECK(!wcscmp(wcstok(rest, L",", &rest), L"é") && swprintf(wide, 2, L"%d", 12) < 0);
  CHECK(iswctype(towupper(L'a'), wctype("upper")) && !iswalpha(L'é'));

  char *words[] = {"name", "-ab1", "-b", "2", "-x", "--siz=3", "--flag", "--", "-a", NULL};
  struct option options[] = {{"size", required_argument, NULL, 's'}, {"flag", 0, NULL, 'f'}, {0}};
  char story[40] = "";
  for (int letter; (letter = getopt_long(9, words, ":ab:", options, NULL)) != -1;)
    strcat(story, formatted("%c%s ", letter, optarg ? optarg : ""));
  FORMATS("a b1 b2 ? s3 f 8", "%s%d", story, optind);

  CHECK(signal(SIGUSR1, count_signal) == SIG_DFL && !raise(SIGUSR1) && signals == SIGUSR1);
  CHECK(!fopen("file", "r") && errno == ENOSYS);
}
