/* For stubs from a MIG that lays messages out for 32-bit Mach, as every one before 2023 does.
 * `machvm cc` puts this before such a file, whose messages are then converted as they come and go.
 */
#pragma once
#include <mach.h>

typedef struct {
  mach_msg_bits_t msgh_bits;
  mach_msg_size_t msgh_size;
  mach_port_t msgh_remote_port;
  __extension__ union {
    mach_port_t msgh_local_port;
    natural_t msgh_protected_payload;
  };
  mach_port_seqno_t msgh_seqno;
  mach_msg_id_t msgh_id;
#ifdef MACHVM_PADDED_HEADER
  /* The first MIGs for x86-64 count on this size, though on 32-bit Mach's items. */
  natural_t machvm_padding[2];
#endif
} machvm_narrow_header_t;

typedef struct {
  unsigned int msgt_name : 8, msgt_size : 8, msgt_number : 12;
  unsigned int msgt_inline : 1, msgt_longform : 1, msgt_deallocate : 1, msgt_unused : 1;
} machvm_narrow_type_t;

typedef struct {
  machvm_narrow_type_t msgtl_header;
  unsigned short msgtl_name, msgtl_size;
  natural_t msgtl_number;
} machvm_narrow_type_long_t;

typedef struct {
  machvm_narrow_header_t Head;
  machvm_narrow_type_t RetCodeType;
  kern_return_t RetCode;
} machvm_narrow_reply_t;

typedef void (*machvm_narrow_routine_t)(machvm_narrow_header_t *, machvm_narrow_header_t *);
typedef boolean_t machvm_narrow_demux_t(machvm_narrow_header_t *, machvm_narrow_header_t *);

/* Stands for a reply port that machvm_narrow_msg borrows: CMU's stubs never give theirs back. */
#define MACHVM_ANY_REPLY_PORT 1984999999

/* The first argument of each is the size of the header. */
mach_msg_return_t machvm_narrow_msg(size_t start, machvm_narrow_header_t *message,
                                    mach_msg_option_t option, mach_msg_size_t send_size,
                                    mach_msg_size_t receive_size, mach_port_name_t receive_name,
                                    mach_msg_timeout_t timeout, mach_port_name_t notify);
boolean_t machvm_narrow_serve(size_t start, machvm_narrow_demux_t *demux,
                              mach_msg_header_t *request, mach_msg_header_t *reply);

#ifndef MACHVM_LIBRARY
typedef uint32_t unsigned32_t;
#define mach_msg_header_t machvm_narrow_header_t
#define mach_msg_type_t machvm_narrow_type_t
#define mach_msg_type_long_t machvm_narrow_type_long_t
#define mig_reply_header_t machvm_narrow_reply_t
#define mig_routine_t machvm_narrow_routine_t
#define mach_msg(...) machvm_narrow_msg(sizeof(mach_msg_header_t), __VA_ARGS__)
#define mig_get_reply_port() MACHVM_ANY_REPLY_PORT
#define mig_put_reply_port(...) ((void)0)
#define mig_dealloc_reply_port(...) ((void)0)
#endif
