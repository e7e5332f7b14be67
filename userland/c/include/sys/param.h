/* BSD's small macros. */
#pragma once
#include <limits.h>
#include <sys/types.h>

#define NBBY 8
#define MIN(left, right) ((right) < (left) ? (right) : (left))
#define MAX(left, right) ((right) > (left) ? (right) : (left))
#define howmany(size, unit) (((size) + (unit) - 1) / (unit))
#define roundup(size, unit) (howmany(size, unit) * (unit))
