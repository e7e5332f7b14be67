/* <string.h> and <ctype.h>. */
#include "../internal.h"

PUBLIC void *memcpy(void *to, const void *from, size_t size) {
  void *cursor = to;
  __asm__ volatile("rep movsb" : "+D"(cursor), "+S"(from), "+c"(size) : : "memory");
  return to;
}

PUBLIC void *memmove(void *to, const void *from, size_t size) {
  if ((uintptr_t)to - (uintptr_t)from >= size) return memcpy(to, from, size);
  while (size--) ((char *)to)[size] = ((const char *)from)[size];
  return to;
}

PUBLIC void *memset(void *to, int byte, size_t size) {
  void *cursor = to;
  __asm__ volatile("rep stosb" : "+D"(cursor), "+c"(size) : "a"(byte) : "memory");
  return to;
}

PUBLIC int memcmp(const void *left, const void *right, size_t size) {
  for (const unsigned char *a = left, *b = right; size--; a++, b++)
    if (*a != *b) return *a - *b;
  return 0;
}

PUBLIC void *memchr(const void *memory, int byte, size_t size) {
  for (const unsigned char *each = memory; size--; each++)
    if (*each == (unsigned char)byte) return (void *)each;
  return NULL;
}

PUBLIC void bcopy(const void *from, void *to, size_t size) { memmove(to, from, size); }
PUBLIC void bzero(void *to, size_t size) { memset(to, 0, size); }
PUBLIC int bcmp(const void *left, const void *right, size_t size) {
  return memcmp(left, right, size);
}

PUBLIC size_t strnlen(const char *text, size_t limit) {
  size_t length = 0;
  while (length < limit && text[length]) length++;
  return length;
}

PUBLIC size_t strlen(const char *text) { return strnlen(text, SIZE_MAX); }

PUBLIC char *stpcpy(char *to, const char *from) {
  while ((*to = *from++)) to++;
  return to;
}

PUBLIC char *strcpy(char *to, const char *from) {
  stpcpy(to, from);
  return to;
}

PUBLIC char *strncpy(char *to, const char *from, size_t size) {
  size_t length = strnlen(from, size);
  memset(to + length, 0, size - length);
  return memcpy(to, from, length);
}

PUBLIC char *strncat(char *to, const char *from, size_t limit) {
  char *end = to + strlen(to);
  while (limit-- && *from) *end++ = *from++;
  *end = 0;
  return to;
}

PUBLIC char *strcat(char *to, const char *from) { return strncat(to, from, SIZE_MAX); }

PUBLIC char *strndup(const char *text, size_t limit) {
  size_t length = strnlen(text, limit);
  char *copy = calloc(length + 1, 1);
  return copy ? memcpy(copy, text, length) : NULL;
}

PUBLIC char *strdup(const char *text) { return strndup(text, SIZE_MAX); }

static int compare_strings(const char *left, const char *right, size_t limit, bool fold) {
  for (; limit--; left++, right++) {
    int a = (unsigned char)*left, b = (unsigned char)*right;
    if (fold) a = tolower(a), b = tolower(b);
    if (a != b || !a) return a - b;
  }
  return 0;
}

PUBLIC int strcmp(const char *left, const char *right) {
  return compare_strings(left, right, SIZE_MAX, false);
}
PUBLIC int strncmp(const char *left, const char *right, size_t limit) {
  return compare_strings(left, right, limit, false);
}
PUBLIC int strcasecmp(const char *left, const char *right) {
  return compare_strings(left, right, SIZE_MAX, true);
}
PUBLIC int strncasecmp(const char *left, const char *right, size_t limit) {
  return compare_strings(left, right, limit, true);
}

PUBLIC int strcoll(const char *left, const char *right) { return strcmp(left, right); }

PUBLIC size_t strxfrm(char *to, const char *from, size_t size) {
  if (strlen(from) < size) strcpy(to, from);
  return strlen(from);
}

PUBLIC char *strchr(const char *text, int character) {
  for (; *text != (char)character; text++)
    if (!*text) return NULL;
  return (char *)text;
}

PUBLIC char *strrchr(const char *text, int character) {
  for (size_t i = strlen(text) + 1; i--;)
    if (text[i] == (char)character) return (char *)text + i;
  return NULL;
}

PUBLIC char *index(const char *text, int character) { return strchr(text, character); }
PUBLIC char *rindex(const char *text, int character) { return strrchr(text, character); }
PUBLIC int ffs(int bits) { return __builtin_ffs(bits); }

PUBLIC char *strstr(const char *text, const char *part) {
  for (size_t length = strlen(part); strncmp(text, part, length); text++)
    if (!*text) return NULL;
  return (char *)text;
}

static size_t span(const char *text, const char *set, bool inside) {
  size_t length = 0;
  while (text[length] && (strchr(set, text[length]) != NULL) == inside) length++;
  return length;
}

PUBLIC size_t strspn(const char *text, const char *set) { return span(text, set, true); }
PUBLIC size_t strcspn(const char *text, const char *set) { return span(text, set, false); }

PUBLIC char *strpbrk(const char *text, const char *set) {
  text += strcspn(text, set);
  return *text ? (char *)text : NULL;
}

PUBLIC char *strtok_r(char *text, const char *separators, char **rest) {
  if (!text && !(text = *rest)) return NULL;
  text += strspn(text, separators);
  *rest = strpbrk(text, separators);
  if (*rest) *(*rest)++ = 0;
  return *text ? text : NULL;
}

PUBLIC char *strtok(char *text, const char *separators) {
  static char *rest;
  return strtok_r(text, separators, &rest);
}

static bool between(int character, int first, int last) {
  return first <= character && character <= last;
}

PUBLIC int isdigit(int c) { return between(c, '0', '9'); }
PUBLIC int islower(int c) { return between(c, 'a', 'z'); }
PUBLIC int isupper(int c) { return between(c, 'A', 'Z'); }
PUBLIC int isalpha(int c) { return islower(c) || isupper(c); }
PUBLIC int isalnum(int c) { return isalpha(c) || isdigit(c); }
PUBLIC int isxdigit(int c) { return isdigit(c) || between(tolower(c), 'a', 'f'); }
PUBLIC int isascii(int c) { return between(c, 0, 0x7f); }
PUBLIC int isblank(int c) { return c == ' ' || c == '\t'; }
PUBLIC int isspace(int c) { return c == ' ' || between(c, '\t', '\r'); }
PUBLIC int iscntrl(int c) { return between(c, 0, 0x1f) || c == 0x7f; }
PUBLIC int isprint(int c) { return between(c, ' ', '~'); }
PUBLIC int isgraph(int c) { return between(c, '!', '~'); }
PUBLIC int ispunct(int c) { return isgraph(c) && !isalnum(c); }
PUBLIC int tolower(int c) { return isupper(c) ? c - 'A' + 'a' : c; }
PUBLIC int toupper(int c) { return islower(c) ? c - 'a' + 'A' : c; }
