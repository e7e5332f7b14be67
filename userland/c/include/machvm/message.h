/* Typed messages: a header, then items, each a descriptor and its data padded to eight bytes. */
#ifndef MACHVM_MESSAGE_H
#define MACHVM_MESSAGE_H

#include <machvm/constants.h>
#include <machvm/types.h>

typedef natural_t mach_msg_bits_t, mach_msg_size_t, mach_msg_seqno_t, mach_msg_kind_t;
typedef natural_t mach_msg_timeout_t;
typedef natural_t mach_msg_type_name_t, mach_msg_type_size_t, mach_msg_type_number_t;
typedef integer_t mach_msg_id_t, mach_msg_option_t, mach_msg_options_t;
typedef kern_return_t mach_msg_return_t;

/* A parameter that has MIG's type, and in C also takes the others. It is passed as a pointer is. */
#if defined MACHVM_LIBRARY || defined __cplusplus
#define MACHVM_EITHER(name, type, others) typedef type name
#else
#define MACHVM_EITHER(name, type, others)                   \
  typedef union __attribute__((__transparent_union__)) {    \
    type first;                                             \
    others                                                  \
  } name
#endif

/* Where a routine stores a count: manual pages say `int *`. */
MACHVM_EITHER(machvm_count_pointer_t, mach_msg_type_number_t *, int *second;);
/* Arrays that a routine only reads, though MIG does not say so. */
MACHVM_EITHER(machvm_naturals_t, natural_t *, const natural_t *second; const void *any;);
MACHVM_EITHER(machvm_integers_t, integer_t *, const integer_t *second; const void *any;);
MACHVM_EITHER(machvm_bytes_t, char *, const char *second; const void *any;);
MACHVM_EITHER(machvm_offsets_t, vm_offset_t *, const void *any;);
MACHVM_EITHER(machvm_ports_t, mach_port_t *, const mach_port_t *second; const void *any;);

typedef struct mach_msg_header {
  mach_msg_bits_t msgh_bits;
  mach_msg_size_t msgh_size;
  __extension__ union {
    mach_port_t msgh_remote_port;
    uintptr_t msgh_remote_field;
  };
  __extension__ union {
    mach_port_t msgh_local_port;
    uintptr_t msgh_protected_payload;
  };
  mach_port_seqno_t msgh_seqno;
  mach_msg_id_t msgh_id;
} mach_msg_header_t, mach_msg_user_header_t;

#define msgh_kind msgh_seqno
#define MACH_MSGH_KIND_NORMAL 0
#define MACH_MSGH_KIND_NOTIFICATION 1
#define MACH_MSG_SUCCESS 0
#define MACH_MSG_OPTION_NONE 0
#define MACH_MSG_TIMEOUT_NONE 0
#define MACH_MSG_SIZE_MAX ((mach_msg_size_t)~0)
#define MACH_MSG_USER_ALIGNMENT 8
#define mach_msg_user_align(size) (((vm_offset_t)(size) + 7) & ~(vm_offset_t)7)
#define mach_msg_user_is_misaligned(size) ((vm_offset_t)(size) & 7)

#define MACH_MSGH_BITS_ZERO 0
#define MACH_MSGH_BITS_REMOTE_MASK 0xff
#define MACH_MSGH_BITS_LOCAL_MASK 0xff00
#define MACH_MSGH_BITS(remote, local) ((remote) | (local) << 8)
#define MACH_MSGH_BITS_REMOTE(bits) ((bits) & 0xff)
#define MACH_MSGH_BITS_LOCAL(bits) ((bits) >> 8 & 0xff)
#define MACH_MSGH_BITS_PORTS(bits) ((bits) & 0xffff)
#define MACH_MSGH_BITS_OTHER(bits) ((bits) & ~0xffffU)

typedef struct __attribute__((__aligned__(8))) {
  unsigned int msgt_name : 8, msgt_size : 16, msgt_unused : 5;
  unsigned int msgt_inline : 1, msgt_longform : 1, msgt_deallocate : 1;
  mach_msg_type_number_t msgt_number;
} mach_msg_type_t;

/* On x86-64 the long form is the same eight bytes under other names. */
typedef struct {
  __extension__ union {
    mach_msg_type_t msgtl_header;
    __extension__ struct {
      unsigned int msgtl_name : 8, msgtl_size : 16, msgtl_unused : 5;
      unsigned int msgtl_inline : 1, msgtl_longform : 1, msgtl_deallocate : 1;
      mach_msg_type_number_t msgtl_number;
    };
  };
} mach_msg_type_long_t;

/* An inline right takes 64 bits, and its descriptor must say so. */
typedef struct {
  __extension__ union {
    mach_port_name_t name;
    uintptr_t kernel_port_do_not_use;
  };
} mach_port_name_inlined_t;

#define MACH_MSG_TYPE_UNSTRUCTURED MACH_MSG_TYPE_BOOLEAN
#define MACH_MSG_TYPE_BIT MACH_MSG_TYPE_BOOLEAN
#define MACH_MSG_TYPE_INTEGER_8 MACH_MSG_TYPE_BYTE
#define MACH_MSG_TYPE_INTEGER_T MACH_MSG_TYPE_INTEGER_32
#define MACH_MSG_TYPE_STRING MACH_MSG_TYPE_STRING_C
#define MACH_MSG_TYPE_MOVE_RECEIVE 16
#define MACH_MSG_TYPE_MOVE_SEND 17
#define MACH_MSG_TYPE_MOVE_SEND_ONCE 18
#define MACH_MSG_TYPE_COPY_SEND 19
#define MACH_MSG_TYPE_MAKE_SEND 20
#define MACH_MSG_TYPE_MAKE_SEND_ONCE 21
#define MACH_MSG_TYPE_PORT_RECEIVE MACH_MSG_TYPE_MOVE_RECEIVE
#define MACH_MSG_TYPE_PORT_SEND MACH_MSG_TYPE_MOVE_SEND
#define MACH_MSG_TYPE_PORT_SEND_ONCE MACH_MSG_TYPE_MOVE_SEND_ONCE
#define MACH_MSG_TYPE_LAST MACH_MSG_TYPE_PROTECTED_PAYLOAD
#define MACH_MSG_TYPE_POLYMORPHIC ((mach_msg_type_name_t)-1)

#define MACHVM_WITHIN(type, first, last) ((natural_t)(type) - (first) <= (last) - (first))
#define MACH_MSG_TYPE_PORT_ANY(type) \
  MACHVM_WITHIN(type, MACH_MSG_TYPE_MOVE_RECEIVE, MACH_MSG_TYPE_MAKE_SEND_ONCE)
#define MACH_MSG_TYPE_PORT_ANY_SEND(type) \
  MACHVM_WITHIN(type, MACH_MSG_TYPE_MOVE_SEND, MACH_MSG_TYPE_MAKE_SEND_ONCE)
#define MACH_MSG_TYPE_PORT_ANY_RIGHT(type) \
  MACHVM_WITHIN(type, MACH_MSG_TYPE_MOVE_RECEIVE, MACH_MSG_TYPE_MOVE_SEND_ONCE)

/* How every reply starts. */
typedef struct {
  mach_msg_header_t Head;
  mach_msg_type_t RetCodeType;
  kern_return_t RetCode;
} mig_reply_header_t, mig_reply_error_t;

/* As a server's return code: destroy the request, its reply right too, and send nothing. */
#define MIG_DESTROY_REQUEST (-309)

typedef void (*mig_routine_t)(mach_msg_header_t *, mach_msg_header_t *);

/* Notifications. */

#define MACH_NOTIFY_FIRST 64
#define MACH_NOTIFY_LAST 77

typedef struct {
  mach_msg_header_t not_header;
  mach_msg_type_t not_type;
  mach_port_name_t not_port;
} mach_port_deleted_notification_t, mach_msg_accepted_notification_t,
    mach_port_destroyed_notification_t, mach_dead_name_notification_t;

typedef struct {
  mach_msg_header_t not_header;
  mach_msg_type_t not_type;
  mach_port_mscount_t not_count;
} mach_no_senders_notification_t;

typedef struct {
  mach_msg_header_t not_header;
} mach_send_once_notification_t;

/* What task_sample sends: `type.msgt_number` program counters. */
#define MACH_SAMPLE_ID 2450
typedef vm_address_t *sample_array_t;
typedef struct {
  mach_msg_header_t header;
  mach_msg_type_t type;
  vm_address_t samples[256];
} mach_sample_message_t;

#endif
