/* GNU's complaints. `code` is an errno, one of Mach's codes, or 0; a `status` but 0 exits. */
#pragma once
#include <stdio.h>

extern unsigned int error_message_count;
void error(int status, int code, const char *format, ...) MACHVM_FORMAT(3, 4);
void error_at_line(int status, int code, const char *file, unsigned int line, const char *format,
                   ...) MACHVM_FORMAT(5, 6);
