/* Messages as 32-bit Mach lays them out, for the stubs of an old MIG: see <machvm/narrow.h>.
 * Items are padded to four bytes, a right takes 32 bits, and a long descriptor twelve bytes. */
#include "internal.h"

#include <machvm/narrow.h>

/* No item more than doubles. */
#define WIDE_BUFFER(name, narrow_size)            \
  uint64_t name##_words[(narrow_size) / 4 + 8];   \
  mach_msg_header_t *name = (void *)name##_words

static bool has_inline_rights(mach_msg_type_t type) {
  return type.msgt_inline && MACH_MSG_TYPE_PORT_ANY(type.msgt_name);
}

/* The items lie from `start` to `size`. */
static void widen(mach_msg_header_t *to, const machvm_narrow_header_t *from, size_t start,
                  size_t size) {
  *to = (mach_msg_header_t){.msgh_bits = from->msgh_bits,
                            .msgh_size = sizeof *to,
                            .msgh_remote_field = from->msgh_remote_port,
                            .msgh_protected_payload = from->msgh_local_port,
                            .msgh_id = from->msgh_id};
  for (const char *at = (const char *)from + start; at < (const char *)from + size;) {
    const machvm_narrow_type_long_t *found = (const void *)at;
    machvm_narrow_type_t head = found->msgtl_header;
    bool is_long = head.msgt_longform;
    mach_msg_type_t type = {.msgt_name = is_long ? found->msgtl_name : head.msgt_name,
                            .msgt_size = is_long ? found->msgtl_size : head.msgt_size,
                            .msgt_number = is_long ? found->msgtl_number : head.msgt_number,
                            .msgt_inline = head.msgt_inline,
                            .msgt_longform = is_long,
                            .msgt_deallocate = head.msgt_deallocate};
    const char *data = at + (is_long ? sizeof *found : sizeof head);
    size_t length = inline_size(type);
    at = data + round_up(length, 4);
    if (at > (const char *)from + size) break;
    if (has_inline_rights(type) && type.msgt_size == 32)
      append_rights(to, type, (const mach_port_t *)data);
    else
      append_item(to, type, data, length);
  }
}

/* `to` has room for half as much again as `from`. Returns false if `from` is not all items. */
static bool make_narrow(machvm_narrow_header_t *to, size_t start, mach_msg_header_t *from) {
  char *at = (char *)to + start, *end = (char *)(from + 1);
  for (mach_msg_type_t *item = NULL; (item = next_item(from, item));) {
    mach_msg_type_t type = *item;
    end = (char *)(item + 1) + inline_size(type);
    bool has_rights = has_inline_rights(type) && type.msgt_size == 64;
    if (has_rights) type.msgt_size = 32;
    bool is_long = type.msgt_longform || type.msgt_size > 255 || type.msgt_number > 4095;
    machvm_narrow_type_long_t form = {{0, 0, 0, type.msgt_inline, is_long, type.msgt_deallocate, 0},
                                      type.msgt_name, type.msgt_size, type.msgt_number};
    if (!is_long) {
      form.msgtl_header.msgt_name = type.msgt_name, form.msgtl_header.msgt_size = type.msgt_size;
      form.msgtl_header.msgt_number = type.msgt_number;
    }
    size_t head = is_long ? sizeof form : sizeof form.msgtl_header;
    char *data = (char *)memcpy(at, &form, head) + head;
    memcpy(data, item + 1, inline_size(type));
    if (has_rights) unpack_array(item, data, type.msgt_number);
    at = data + round_up(inline_size(type), 4);
  }
  *to = (machvm_narrow_header_t){from->msgh_bits,         at - (char *)to,  from->msgh_remote_port,
                                 {from->msgh_local_port}, from->msgh_seqno, from->msgh_id};
  return end + 8 > (char *)from + from->msgh_size;
}

#define NARROW_BUFFER(name, wide)                           \
  uint32_t name##_words[(wide)->msgh_size / 8 * 3 + 4];     \
  machvm_narrow_header_t *name = (void *)name##_words

PUBLIC mach_msg_return_t machvm_narrow_msg(size_t start, machvm_narrow_header_t *message,
                                           mach_msg_option_t option, mach_msg_size_t send_size,
                                           mach_msg_size_t receive_size,
                                           mach_port_name_t receive_name,
                                           mach_msg_timeout_t timeout, mach_port_name_t notify) {
  WIDE_BUFFER(wide, send_size > receive_size ? send_size : receive_size);
  if (option & MACH_SEND_MSG) widen(wide, message, start, send_size);
  bool borrows = receive_name == MACHVM_ANY_REPLY_PORT;
  if (borrows) wide->msgh_local_port = receive_name = mig_get_reply_port();
  mach_msg_return_t code = mach_msg(wide, option, wide->msgh_size, sizeof wide_words, receive_name,
                                    timeout, notify);
  if (borrows) (code ? mig_dealloc_reply_port : mig_put_reply_port)(receive_name);
  if (code || !(option & MACH_RCV_MSG)) return code;
  NARROW_BUFFER(reply, wide);
  if (!make_narrow(reply, start, wide) || reply->msgh_size > receive_size)
    return mach_msg_destroy(wide), MIG_TYPE_ERROR;
  memcpy(message, reply, reply->msgh_size);
  return code;
}

PUBLIC boolean_t machvm_narrow_serve(size_t start, machvm_narrow_demux_t *demux,
                                     mach_msg_header_t *request, mach_msg_header_t *reply) {
  NARROW_BUFFER(narrow, request);
  /* No stub accepts a message that is shorter than its header. */
  if (!make_narrow(narrow, start, request)) narrow->msgh_size = 0;
  machvm_narrow_header_t *answer = (void *)reply;
  boolean_t is_known = demux(narrow, answer);
  WIDE_BUFFER(wide, answer->msgh_size);
  widen(wide, answer, start, answer->msgh_size);
  memcpy(reply, wide, wide->msgh_size);
  return is_known;
}
