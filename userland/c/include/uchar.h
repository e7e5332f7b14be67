/* UTF-16 and UTF-32. */
#pragma once
#include <wchar.h>

#ifndef __cplusplus
typedef uint16_t char16_t;
typedef uint32_t char32_t;
#endif

size_t mbrtoc16(char16_t *to, const char *bytes, size_t size, mbstate_t *state);
size_t mbrtoc32(char32_t *to, const char *bytes, size_t size, mbstate_t *state);
size_t c16rtomb(char *to, char16_t unit, mbstate_t *state);
size_t c32rtomb(char *to, char32_t character, mbstate_t *state);
