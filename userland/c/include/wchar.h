/* Wide characters, which are Unicode's. As multibyte characters they are UTF-8. */
#pragma once
#include <stdint.h>
#include <stdio.h>

typedef __WINT_TYPE__ wint_t;
typedef struct {
  /* Of an unfinished character: its bits so far, its length and how many bytes it lacks. */
  unsigned int bits;
  unsigned char length, missing;
} mbstate_t;
struct tm;
#define WEOF ((wint_t)-1)

wint_t btowc(int byte);
int wctob(wint_t character), mbsinit(const mbstate_t *state);
size_t mbrlen(const char *bytes, size_t size, mbstate_t *state);
size_t mbrtowc(wchar_t *to, const char *bytes, size_t size, mbstate_t *state);
size_t wcrtomb(char *to, wchar_t character, mbstate_t *state);
size_t mbsrtowcs(wchar_t *to, const char **text, size_t size, mbstate_t *state);
size_t wcsrtombs(char *to, const wchar_t **text, size_t size, mbstate_t *state);

/* Each of the rest is its namesake in <string.h>, <stdlib.h>, <time.h> or <stdio.h>. */
typedef const wchar_t *machvm_wide_t;
size_t wcslen(machvm_wide_t), wcsspn(machvm_wide_t, machvm_wide_t);
size_t wcscspn(machvm_wide_t, machvm_wide_t), wcsxfrm(wchar_t *, machvm_wide_t, size_t);
int wcscmp(machvm_wide_t, machvm_wide_t), wcscoll(machvm_wide_t, machvm_wide_t);
int wcsncmp(machvm_wide_t, machvm_wide_t, size_t), wmemcmp(machvm_wide_t, machvm_wide_t, size_t);
wchar_t *wcscpy(wchar_t *, machvm_wide_t), *wcsncpy(wchar_t *, machvm_wide_t, size_t);
wchar_t *wcscat(wchar_t *, machvm_wide_t);
wchar_t *wcsncat(wchar_t *, machvm_wide_t, size_t), *wcschr(machvm_wide_t, wchar_t);
wchar_t *wcsrchr(machvm_wide_t, wchar_t), *wcspbrk(machvm_wide_t, machvm_wide_t);
wchar_t *wcsstr(machvm_wide_t, machvm_wide_t), *wcstok(wchar_t *, machvm_wide_t, wchar_t **);
wchar_t *wmemchr(machvm_wide_t, wchar_t, size_t);
wchar_t *wmemcpy(wchar_t *, machvm_wide_t, size_t), *wmemmove(wchar_t *, machvm_wide_t, size_t);
wchar_t *wmemset(wchar_t *, wchar_t, size_t);

float wcstof(machvm_wide_t, wchar_t **);
double wcstod(machvm_wide_t, wchar_t **);
long double wcstold(machvm_wide_t, wchar_t **);
long wcstol(machvm_wide_t, wchar_t **, int);
unsigned long wcstoul(machvm_wide_t, wchar_t **, int);
__extension__ long long wcstoll(machvm_wide_t, wchar_t **, int);
__extension__ unsigned long long wcstoull(machvm_wide_t, wchar_t **, int);
size_t wcsftime(wchar_t *, size_t, machvm_wide_t, const struct tm *);

int wprintf(machvm_wide_t, ...), fwprintf(FILE *, machvm_wide_t, ...);
int swprintf(wchar_t *, size_t, machvm_wide_t, ...);
int vwprintf(machvm_wide_t, va_list), vfwprintf(FILE *, machvm_wide_t, va_list);
int vswprintf(wchar_t *, size_t, machvm_wide_t, va_list);
int wscanf(machvm_wide_t, ...), fwscanf(FILE *, machvm_wide_t, ...);
int swscanf(machvm_wide_t, machvm_wide_t, ...);
int vwscanf(machvm_wide_t, va_list), vfwscanf(FILE *, machvm_wide_t, va_list);
int vswscanf(machvm_wide_t, machvm_wide_t, va_list);
wint_t fgetwc(FILE *), getwc(FILE *), getwchar(void), ungetwc(wint_t, FILE *);
wint_t fputwc(wchar_t, FILE *), putwc(wchar_t, FILE *), putwchar(wchar_t);
wchar_t *fgetws(wchar_t *, int, FILE *);
int fputws(machvm_wide_t, FILE *), fwide(FILE *, int);
