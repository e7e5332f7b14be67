/* printf's and scanf's conversions for the integers of <stdint.h>, and the widest's functions. */
#pragma once
#include <stddef.h>
#include <stdint.h>

#pragma machvm formats hh: 8 LEAST8 FAST8
#pragma machvm formats h: 16 LEAST16 FAST16
#pragma machvm formats : 32 LEAST32 FAST32
#pragma machvm formats l: 64 LEAST64 FAST64 PTR MAX

typedef struct {
  intmax_t quot, rem;
} imaxdiv_t;

intmax_t imaxabs(intmax_t value);
imaxdiv_t imaxdiv(intmax_t dividend, intmax_t divisor);
intmax_t strtoimax(const char *text, char **end, int base);
uintmax_t strtoumax(const char *text, char **end, int base);
intmax_t wcstoimax(const wchar_t *text, wchar_t **end, int base);
uintmax_t wcstoumax(const wchar_t *text, wchar_t **end, int base);
