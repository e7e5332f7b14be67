/* BSD's complaints. Those without an x add what errno means. */
#pragma once
#include <stdio.h>

void warn(const char *format, ...) MACHVM_FORMAT(1, 2);
void warnx(const char *format, ...) MACHVM_FORMAT(1, 2);
void err(int status, const char *format, ...) MACHVM_FORMAT(2, 3) __attribute__((__noreturn__));
void errx(int status, const char *format, ...) MACHVM_FORMAT(2, 3) __attribute__((__noreturn__));
