/* OSF's and macOS's untyped messages. A use of what has no meaning here says what to write. */
#pragma once
#include <machvm/message.h>

/* Programs leave room for it. This kernel writes none. */
typedef struct {
  natural_t machvm_room[2];
} mach_msg_trailer_t, mach_msg_max_trailer_t;
#define MAX_TRAILER_SIZE 8

#define MACHVM_UNTYPED(instead) \
  _Pragma("GCC error \"machvm's messages are typed: in place of a body and descriptors, put a mach_msg_type_t before each item (see Messages in docs/c.md)\"") instead

/* Enough of each that no other error follows. */
typedef struct {
  natural_t msgh_descriptor_count, disposition, type, deallocate, copy, size, count;
  mach_port_t name;
  void *address;
} machvm_untyped_t;
#define mach_msg_body_t MACHVM_UNTYPED(machvm_untyped_t)
#define mach_msg_base_t mach_msg_body_t
#define mach_msg_descriptor_t mach_msg_body_t
#define mach_msg_type_descriptor_t mach_msg_body_t
#define mach_msg_port_descriptor_t mach_msg_body_t
#define mach_msg_ool_descriptor_t mach_msg_body_t
#define mach_msg_ool_descriptor64_t mach_msg_body_t
#define mach_msg_ool_ports_descriptor_t mach_msg_body_t
#define NDR_record_t mach_msg_body_t
#define MACH_MSG_PORT_DESCRIPTOR MACHVM_UNTYPED(0)
#define MACH_MSG_OOL_DESCRIPTOR MACHVM_UNTYPED(0)
#define MACH_MSG_OOL_PORTS_DESCRIPTOR MACHVM_UNTYPED(0)
#define MACH_MSG_VIRTUAL_COPY MACHVM_UNTYPED(0)
#define MACH_MSG_PHYSICAL_COPY MACHVM_UNTYPED(0)
