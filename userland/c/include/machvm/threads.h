/* What C Threads, POSIX's threads and ISO C's have in common. */
#pragma once

struct cthread;

typedef struct {
  /* Free, held, or held with waiters. */
  unsigned int state;
  /* Only a recursive one keeps the other two. */
  int is_recursive, depth;
  struct cthread *owner;
} machvm_mutex_t;
#define MACHVM_MUTEX(is_recursive) {0, is_recursive, 0, 0}

/* Counts the signals, above a bit that says whether a thread has ever waited. */
typedef unsigned int machvm_condition_t;
