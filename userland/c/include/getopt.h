/* Long options. They end at the first operand, as POSIX's short ones do. */
#pragma once
#include <unistd.h>

#pragma machvm count : no_argument required_argument optional_argument
struct option {
  const char *name;
  int has_arg, *flag, val;
};

int getopt_long(int count, char *const *words, const char *letters, const struct option *options,
                int *found);
