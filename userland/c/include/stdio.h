/* The three streams, all of which are the console. No output stays buffered after a call. */
#ifndef MACHVM_STDIO_H
#define MACHVM_STDIO_H

#include <stdarg.h>
#include <stddef.h>

#define EOF (-1)
#define BUFSIZ 512
#define _IOFBF 0
#define _IOLBF 1
#define _IONBF 2
#pragma machvm count : SEEK_SET SEEK_CUR SEEK_END FOPEN_MAX
#pragma machvm count : FILENAME_MAX=1024 L_tmpnam=1024 TMP_MAX=0

typedef struct machvm_file FILE;
typedef long fpos_t;
extern FILE *const stdin, *const stdout, *const stderr;

#define MACHVM_FORMAT(text, first) __attribute__((__format__(__printf__, text, first)))
int printf(const char *format, ...) MACHVM_FORMAT(1, 2);
int fprintf(FILE *stream, const char *format, ...) MACHVM_FORMAT(2, 3);
int sprintf(char *to, const char *format, ...) MACHVM_FORMAT(2, 3);
int snprintf(char *to, size_t size, const char *format, ...) MACHVM_FORMAT(3, 4);
int vprintf(const char *format, va_list arguments) MACHVM_FORMAT(1, 0);
int vfprintf(FILE *stream, const char *format, va_list arguments) MACHVM_FORMAT(2, 0);
int vsprintf(char *to, const char *format, va_list arguments) MACHVM_FORMAT(2, 0);
int vsnprintf(char *to, size_t size, const char *format, va_list arguments) MACHVM_FORMAT(3, 0);

int puts(const char *text);
int fputs(const char *text, FILE *stream);
int putchar(int character);
int putc(int character, FILE *stream);
int fputc(int character, FILE *stream);
size_t fwrite(const void *data, size_t size, size_t count, FILE *stream);

void perror(const char *prefix);

#define MACHVM_SCAN(text, first) __attribute__((__format__(__scanf__, text, first)))
int scanf(const char *format, ...) MACHVM_SCAN(1, 2);
int fscanf(FILE *stream, const char *format, ...) MACHVM_SCAN(2, 3);
int sscanf(const char *text, const char *format, ...) MACHVM_SCAN(2, 3);
int vscanf(const char *format, va_list arguments) MACHVM_SCAN(1, 0);
int vfscanf(FILE *stream, const char *format, va_list arguments) MACHVM_SCAN(2, 0);
int vsscanf(const char *text, const char *format, va_list arguments) MACHVM_SCAN(2, 0);

int getchar(void);
int getc(FILE *stream);
int fgetc(FILE *stream);
int ungetc(int character, FILE *stream);
char *fgets(char *to, int size, FILE *stream);
char *gets(char *to);
size_t fread(void *data, size_t size, size_t count, FILE *stream);

int feof(FILE *stream);
int ferror(FILE *stream);
void clearerr(FILE *stream);
int fileno(FILE *stream);
int fclose(FILE *stream);

/* There are no files, so these fail. */
FILE *fopen(const char *path, const char *mode);
FILE *freopen(const char *path, const char *mode, FILE *stream);
FILE *tmpfile(void);
int remove(const char *path);
int rename(const char *from, const char *to);
int fseek(FILE *stream, long offset, int origin);
long ftell(FILE *stream);
void rewind(FILE *stream);

/* Programs that do not ask for these often have their own. */
#if defined _GNU_SOURCE || defined _DEFAULT_SOURCE || defined _POSIX_C_SOURCE || \
    defined _XOPEN_SOURCE
long getline(char **line, size_t *size, FILE *stream);
int asprintf(char **to, const char *format, ...) MACHVM_FORMAT(2, 3);
int vasprintf(char **to, const char *format, va_list arguments) MACHVM_FORMAT(2, 0);
#endif

/* With no buffering, these have nothing to do. */
int fflush(FILE *stream);
int setvbuf(FILE *stream, char *buffer, int mode, size_t size);
void setbuf(FILE *stream, char *buffer);

#endif
