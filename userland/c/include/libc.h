/* CMU's header for the whole C library, with its own additions. */
#pragma once
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>
#include <unistd.h>

/* Print, and exit or abort. */
void quit(int status, const char *format, ...) MACHVM_FORMAT(2, 3) __attribute__((__noreturn__));
void panic(const char *format, ...) MACHVM_FORMAT(1, 2) __attribute__((__noreturn__));
/* atoi for hexadecimal. */
unsigned int atoh(const char *text);
