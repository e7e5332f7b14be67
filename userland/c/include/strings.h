/* BSD's part of <string.h>. */
#pragma once
#include <string.h>

char *index(const char *text, int character);
char *rindex(const char *text, int character);
int ffs(int bits);
