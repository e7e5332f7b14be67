/* Services by name, through the bootstrap port. A program that includes this starts with one. */
#pragma once
#include <mach.h>

#define BOOTSTRAP_SUCCESS 0
#define BOOTSTRAP_MAX_NAME_LEN 128
typedef char name_t[BOOTSTRAP_MAX_NAME_LEN];
typedef const char *const_name_t;

#include <machvm/bootstrap_routines.h>
#define bootstrap_strerror mach_error_string

#ifndef MACHVM_LIBRARY
__attribute__((__weak__)) char machvm_wants_bootstrap_port = 1;
#endif
