/* Memory, the end of a task, numbers from text, sorting and the environment. */
#ifndef MACHVM_STDLIB_H
#define MACHVM_STDLIB_H

#include <stddef.h>

#define EXIT_SUCCESS 0
#define EXIT_FAILURE 1
#define RAND_MAX 0x7fffffff
#define MB_CUR_MAX ((size_t)4)
#define alloca(size) __builtin_alloca(size)

void *malloc(size_t size);
void *calloc(size_t count, size_t size);
void *realloc(void *memory, size_t size);
void *aligned_alloc(size_t alignment, size_t size);
int posix_memalign(void **memory, size_t alignment, size_t size);
void free(void *memory);

/* These end the calling task. The first task's status becomes machvm's. */
void exit(int status) __attribute__((__noreturn__));
void _Exit(int status) __attribute__((__noreturn__));
void abort(void) __attribute__((__noreturn__));
int atexit(void (*handler)(void));
void quick_exit(int status) __attribute__((__noreturn__));
int at_quick_exit(void (*handler)(void));
/* There is no shell, so it fails. */
int system(const char *command);

/* Reads the environment that the program started with, not the environment manager's. */
char *getenv(const char *name);

int atoi(const char *text);
long atol(const char *text);
long strtol(const char *text, char **end, int base);
unsigned long strtoul(const char *text, char **end, int base);
__extension__ long long atoll(const char *text);
__extension__ long long strtoll(const char *text, char **end, int base);
__extension__ unsigned long long strtoull(const char *text, char **end, int base);
double atof(const char *text);
float strtof(const char *text, char **end);
double strtod(const char *text, char **end);
long double strtold(const char *text, char **end);

int mblen(const char *bytes, size_t size);
int mbtowc(wchar_t *to, const char *bytes, size_t size);
int wctomb(char *to, wchar_t character);
size_t mbstowcs(wchar_t *to, const char *text, size_t size);
size_t wcstombs(char *to, const wchar_t *text, size_t size);

#define MACHVM_DIVISION(name, type) \
  __extension__ typedef struct {    \
    type quot, rem;                 \
  } name##_t;                       \
  __extension__ name##_t name(type dividend, type divisor)
MACHVM_DIVISION(div, int);
MACHVM_DIVISION(ldiv, long);
MACHVM_DIVISION(lldiv, long long);

int abs(int value);
long labs(long value);
__extension__ long long llabs(long long value);
int rand(void);
void srand(unsigned int seed);
long random(void);
void srandom(unsigned int seed);

void qsort(void *array, size_t count, size_t size, int (*compare)(const void *, const void *));
void *bsearch(const void *key, const void *array, size_t count, size_t size,
              int (*compare)(const void *, const void *));

#endif
