/* Segment descriptors and I/O ports, neither of which machvm lets a task have. */
#pragma once
#include <mach.h>

typedef struct descriptor {
  unsigned int low_word, high_word;
} descriptor_t, *descriptor_list_t;
typedef const descriptor_t *const_descriptor_list_t;
typedef unsigned short io_port_t;
typedef mach_port_t io_perm_t;
