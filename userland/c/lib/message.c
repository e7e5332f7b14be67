/* Sending and receiving, and walking the items of a message. */
#include "internal.h"

PUBLIC mach_msg_return_t mach_msg(mach_msg_header_t *message, mach_msg_option_t option,
                                  mach_msg_size_t send_size, mach_msg_size_t receive_size,
                                  mach_port_name_t receive_name, mach_msg_timeout_t timeout,
                                  mach_port_name_t notify) {
  for (;;) {
    mach_msg_return_t code =
        mach_msg_trap(message, option, send_size, receive_size, receive_name, timeout, notify);
    if (code == MACH_RCV_INTERRUPTED && !(option & MACH_RCV_INTERRUPT))
      option &= ~MACH_SEND_MSG;
    else if (code != MACH_SEND_INTERRUPTED || option & MACH_SEND_INTERRUPT)
      return code;
  }
}

PUBLIC mach_msg_return_t mach_msg_send(mach_msg_header_t *message) {
  return mach_msg(message, MACH_SEND_MSG, message->msgh_size, 0, MACH_PORT_NULL, 0, MACH_PORT_NULL);
}

PUBLIC mach_msg_return_t mach_msg_receive(mach_msg_header_t *message) {
  return mach_msg(message, MACH_RCV_MSG, 0, message->msgh_size, message->msgh_local_port, 0,
                  MACH_PORT_NULL);
}

static size_t data_size(mach_msg_type_t type) {
  return ((size_t)type.msgt_size * type.msgt_number + 7) / 8;
}

/* The bytes that follow the descriptor in the message, before padding. */
static size_t inline_size(mach_msg_type_t type) {
  return type.msgt_inline ? data_size(type) : sizeof(vm_address_t);
}

static bool needs_complex_message(mach_msg_type_t type) {
  return !type.msgt_inline || MACH_MSG_TYPE_PORT_ANY(type.msgt_name);
}

/* The item after `previous`, or the first for null. Null unless it lies wholly in the message. */
static mach_msg_type_t *next_item(mach_msg_header_t *message, mach_msg_type_t *previous) {
  size_t offset = sizeof *message;
  if (previous)
    offset = (char *)(previous + 1) - (char *)message + round_up(inline_size(*previous), 8);
  if (offset + sizeof *previous > message->msgh_size) return NULL;
  mach_msg_type_t *item = (mach_msg_type_t *)((char *)message + offset);
  return offset + sizeof *item + inline_size(*item) <= message->msgh_size ? item : NULL;
}

/* Appends an item whose data starts with `size` bytes from `data` and is zero after them. */
static void append_item(mach_msg_header_t *message, mach_msg_type_t type, const void *data,
                        size_t size) {
  mach_msg_type_t *item = (mach_msg_type_t *)((char *)message + message->msgh_size);
  size_t padded = round_up(inline_size(type), 8);
  *item = type;
  memmove(item + 1, data, size);
  memset((char *)(item + 1) + size, 0, padded - size);
  message->msgh_size += sizeof *item + padded;
  if (needs_complex_message(type)) message->msgh_bits |= MACH_MSGH_BITS_COMPLEX;
}

/* Appends inline rights, which grow from four bytes to eight. */
static void append_rights(mach_msg_header_t *message, mach_msg_type_t type,
                          const mach_port_t *names) {
  uint64_t *rights = (uint64_t *)((char *)message + message->msgh_size + sizeof type);
  type.msgt_size = 64;
  append_item(message, type, names, 0);
  for (size_t i = 0; i < type.msgt_number; i++) rights[i] = names[i];
}

static void release_right(mach_port_t name, mach_msg_type_name_t disposition) {
  if (!MACH_PORT_VALID(name)) return;
  if (disposition == MACH_MSG_TYPE_MOVE_RECEIVE)
    mach_port_mod_refs(mach_task_self(), name, MACH_PORT_RIGHT_RECEIVE, -1);
  else if (MACH_MSG_TYPE_PORT_ANY_RIGHT(disposition))
    mach_port_deallocate(mach_task_self(), name);
}

/* How to give a send right to a port that the caller either receives from or can send to. */
static mach_msg_type_name_t send_disposition(mach_port_t name) {
  mach_port_type_t type = 0;
  mach_port_type(mach_task_self(), name, &type);
  return type & MACH_PORT_TYPE_RECEIVE ? MACH_MSG_TYPE_MAKE_SEND : MACH_MSG_TYPE_COPY_SEND;
}

/* An `outgoing` message was built but never left, so it owns only memory that it would give up. */
static void destroy_message(mach_msg_header_t *message, bool outgoing) {
  release_right(message->msgh_remote_port, MACH_MSGH_BITS_REMOTE(message->msgh_bits));
  if (!(message->msgh_bits & MACH_MSGH_BITS_COMPLEX)) return;
  for (mach_msg_type_t *item = NULL; (item = next_item(message, item));) {
    char *data = item->msgt_inline ? (char *)(item + 1) : *(char **)(item + 1);
    if (!data) continue;
    if (MACH_MSG_TYPE_PORT_ANY(item->msgt_name))
      for (size_t i = 0; i < item->msgt_number; i++)
        release_right(*(mach_port_t *)(data + i * item->msgt_size / 8), item->msgt_name);
    if (!item->msgt_inline && (!outgoing || item->msgt_deallocate))
      mig_deallocate((vm_address_t)data, data_size(*item));
  }
}

PUBLIC void mach_msg_destroy(mach_msg_header_t *message) { destroy_message(message, false); }

/* A task's environment is the one in its own slot, which no server can know. */
static bool find_environment(const char *name, mach_port_t *port) {
  if (!name || (strcmp(name, "environment") && strcmp(name, "EnvironmentManager"))) return false;
  if (mach_port_mod_refs(mach_task_self(), environment_port, MACH_PORT_RIGHT_SEND, 1)) return false;
  *port = environment_port;
  return MACH_PORT_VALID(*port);
}

PUBLIC void mig_allocate(vm_address_t *address, vm_size_t size) {
  if (vm_allocate(mach_task_self(), address, size, TRUE) != KERN_SUCCESS) *address = 0;
}

PUBLIC void mig_deallocate(vm_address_t address, vm_size_t size) {
  if (size) vm_deallocate(mach_task_self(), address, size);
}

PUBLIC vm_size_t mig_strncpy(char *to, const char *from, vm_size_t size) {
  if (!size) return 0;
  size_t length = strnlen(from, size - 1);
  memcpy(to, from, length);
  to[length] = 0;
  return length;
}
