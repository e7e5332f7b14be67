/* The one body of all stubs: packs a request, waits for the reply, checks it and unpacks it.
 * The stubs and their tables are generated from the ABI's routine table. */
#include "internal.h"

/* How an operand stands for an item. */
enum passing {
  SCALAR,         /* the value itself, or where to store it */
  POLYMORPHIC,    /* the same, with the disposition in `extra` */
  STRUCTURE,      /* an address */
  CAPACITY,       /* a count, cut down to the most that a reply holds */
  STRING,         /* an address; too long is an error */
  CLIPPED_STRING, /* an address; too long is cut short */
  ARRAY,          /* an address, with the count in `extra`, and any disposition above that */
  ELASTIC_ARRAY,  /* a result: the caller's buffer if it fits, and new memory otherwise */
  OUT_OF_LINE,    /* an address, with the count in `extra`, and perhaps DEALLOCATE above that */
};

#define DEALLOCATE (1UL << 32)

struct kind {
  /* As it arrives: with the exact count if `fixed`, and the largest otherwise. */
  mach_msg_type_t type;
  bool fixed;
  enum passing passing;
};

/* For a result, both fields are the addresses of what they would be for an argument. */
struct operand {
  const struct kind *kind;
  uintptr_t value, extra;
};

struct routine {
  mach_msg_id_t id;
  bool one_way;
  uint8_t arguments, results;
  /* The size of the largest request or reply. */
  uint16_t size;
  /* Whether the request uses up a send-once right. */
  bool is_notification;
};

static kern_return_t pack(mach_msg_header_t *request, const struct operand *operand) {
  const struct kind *kind = operand->kind;
  mach_msg_type_t type = kind->type;
  uintptr_t value = operand->value;
  const void *data = (const void *)value;
  size_t size = inline_size(type);
  if (type.msgt_name == MACH_MSG_TYPE_MOVE_SEND) type.msgt_name = MACH_MSG_TYPE_COPY_SEND;
  switch (kind->passing) {
  case SCALAR: data = &value; break;
  case POLYMORPHIC: data = &value, type.msgt_name = operand->extra; break;
  case CAPACITY: data = &value, value = smaller(value, THREAD_STATE_MAX); break;
  case OUT_OF_LINE:
    data = &value, type.msgt_number = operand->extra;
    type.msgt_deallocate = operand->extra >= DEALLOCATE;
    break;
  case STRUCTURE: break;
  case STRING:
  case CLIPPED_STRING: {
    size_t longest = size - 1;
    size = data ? strnlen(data, kind->passing == STRING ? size : longest) : 0;
    if (size > longest) return MIG_ARRAY_TOO_LARGE;
    if (!kind->fixed) type.msgt_number = size + 1;
    break;
  }
  case ARRAY:
  case ELASTIC_ARRAY:
    if ((natural_t)operand->extra > type.msgt_number) return MIG_ARRAY_TOO_LARGE;
    type.msgt_number = operand->extra;
    size = data_size(type);
    if (!MACH_MSG_TYPE_PORT_ANY(type.msgt_name)) break;
    type.msgt_name = operand->extra >> 32;
    append_rights(request, type, data);
    return KERN_SUCCESS;
  }
  append_item(request, type, data, size);
  return KERN_SUCCESS;
}

static bool is_of_kind(const mach_msg_header_t *message, const mach_msg_type_t *item,
                       const struct kind *kind) {
  if (!item || item->msgt_size != kind->type.msgt_size) return false;
  /* In a simple message the kernel has translated nothing: rights and addresses would be forged. */
  if (needs_complex_message(*item) && !(message->msgh_bits & MACH_MSGH_BITS_COMPLEX)) return false;
  if (kind->passing == POLYMORPHIC ? !MACH_MSG_TYPE_PORT_ANY(item->msgt_name)
                                   : item->msgt_name != kind->type.msgt_name)
    return false;
  if (!item->msgt_inline) return kind->passing == OUT_OF_LINE || kind->passing == ELASTIC_ARRAY;
  return kind->type.msgt_inline && (kind->fixed ? item->msgt_number == kind->type.msgt_number
                                                : item->msgt_number <= kind->type.msgt_number);
}

/* Copies up to `room` elements. Rights shrink from eight bytes to four, or are released. */
static void unpack_array(mach_msg_type_t *item, void *to, size_t room) {
  if (!MACH_MSG_TYPE_PORT_ANY(item->msgt_name)) {
    memcpy(to, item + 1, smaller(item->msgt_number, room) * item->msgt_size / 8);
    return;
  }
  const mach_port_name_inlined_t *rights = (const mach_port_name_inlined_t *)(item + 1);
  for (size_t i = 0; i < item->msgt_number; i++) {
    if (i < room)
      ((mach_port_t *)to)[i] = rights[i].name;
    else
      release_right(rights[i].name, item->msgt_name);
  }
}

/* `room` is what the caller's count said before the call. */
static kern_return_t unpack(mach_msg_type_t *item, const struct operand *result, natural_t room) {
  void *to = (void *)result->value;
  natural_t *extra = (natural_t *)result->extra;
  size_t size = inline_size(*item);
  switch (result->kind->passing) {
  case STRING:
  case CLIPPED_STRING: {
    /* A server's longest string fills the traditional array, leaving no room for a terminator. */
    size_t capacity = data_size(result->kind->type) - (result->kind->passing == STRING);
    size = strnlen((char *)(item + 1), smaller(size, capacity));
    if (size < capacity) ((char *)to)[size] = 0;
    break;
  }
  case ARRAY:
    unpack_array(item, to, room);
    *extra = item->msgt_number;
    return item->msgt_number > room ? MIG_ARRAY_TOO_LARGE : KERN_SUCCESS;
  case ELASTIC_ARRAY:
    *extra = item->msgt_number;
    if (!item->msgt_inline) break;
    if (item->msgt_number > room) mig_allocate(to, size);
    to = *(void **)to;
    if (!to && size) return KERN_RESOURCE_SHORTAGE;
    break;
  case OUT_OF_LINE: *extra = item->msgt_number; break;
  case POLYMORPHIC: *extra = item->msgt_name; break;
  default: break;
  }
  if (item->msgt_inline && MACH_MSG_TYPE_PORT_ANY(item->msgt_name)) size = sizeof(mach_port_t);
  memcpy(to, item + 1, size);
  return KERN_SUCCESS;
}

/* Sends a request and receives its reply in the same buffer. */
static kern_return_t exchange(mach_msg_header_t *message, mach_msg_size_t size) {
  mach_msg_id_t wanted = message->msgh_id + 100;
  mach_port_t port = take_reply_name();
  kern_return_t code;
  message->msgh_bits |= MACH_MSGH_BITS(0, MACH_MSG_TYPE_MAKE_SEND_ONCE);
  for (bool created = false;; created = true) {
    if (port == MACH_PORT_NULL) return KERN_RESOURCE_SHORTAGE;
    message->msgh_local_port = port;
    code = mach_msg(message, MACH_SEND_MSG | MACH_RCV_MSG, message->msgh_size, size, port, 0,
                    MACH_PORT_NULL);
    if (code != MACH_SEND_INVALID_REPLY || created) break;
    port = create_reply_port(port);
  }
  if (code == KERN_SUCCESS && message->msgh_id != wanted) {
    code = message->msgh_id == MACH_NOTIFY_SEND_ONCE ? MIG_SERVER_DIED : MIG_REPLY_MISMATCH;
    mach_msg_destroy(message);
  }
  if ((code & ~MACH_MSG_MASK) == MACH_RCV_BODY_ERROR && code & MACH_MSG_MASK) {
    /* Whether a limit stops the routine or only its results is a matter of a few bytes. */
    mach_msg_destroy(message);
    mig_put_reply_port(port);
    return KERN_RESOURCE_SHORTAGE;
  }
  /* After any other failure a reply or a notification may still come, and mislead the next call. */
  if (code == KERN_SUCCESS || code == MIG_SERVER_DIED || code == MACH_SEND_INVALID_DEST ||
      code == MACH_SEND_NO_BUFFER)
    mig_put_reply_port(port);
  else
    mig_dealloc_reply_port(port);
  return code;
}

static const struct kind return_code_kind = {{MACH_MSG_TYPE_INTEGER_32, 32, 0, 1, 0, 0, 1}, true,
                                             SCALAR};

/* Whether the items after `item` are of the operands' kinds, and the message has no others. */
static bool items_match(mach_msg_header_t *message, mach_msg_type_t *item,
                        const struct operand *operands, size_t count) {
  for (size_t i = 0; i < count; i++)
    if (!is_of_kind(message, item = next_item(message, item), operands[i].kind)) return false;
  return !next_item(message, item);
}

static kern_return_t unpack_reply(mach_msg_header_t *reply, const struct operand *results,
                                  size_t count) {
  mach_msg_type_t *item = next_item(reply, NULL);
  kern_return_t code = MIG_TYPE_ERROR;
  if (is_of_kind(reply, item, &return_code_kind)) code = ((mig_reply_header_t *)reply)->RetCode;
  if (code == KERN_SUCCESS && !items_match(reply, item, results, count)) code = MIG_TYPE_ERROR;
  if (code != KERN_SUCCESS) {
    mach_msg_destroy(reply);
    return code;
  }
  natural_t room = 0;
  for (size_t i = 0; i < count; i++) {
    const struct operand *result = &results[i];
    bool is_array = result->kind->passing == ARRAY || result->kind->passing == ELASTIC_ARRAY;
    /* Arrays may share a count, which the first of them overwrites. */
    if (is_array && (i == 0 || result->extra != result[-1].extra))
      room = *(natural_t *)result->extra;
    kern_return_t outcome = unpack(item = next_item(reply, item), result, room);
    if (outcome != KERN_SUCCESS) code = outcome;
  }
  return code;
}

/* `operands` are the routine's arguments, then its results. */
static __attribute__((noinline)) kern_return_t call_routine(struct routine routine,
                                                            mach_port_t target,
                                                            const struct operand *operands) {
  uint64_t buffer[routine.size / sizeof(uint64_t)];
  mach_msg_header_t *message = (mach_msg_header_t *)buffer;
  int how = routine.is_notification ? MACH_MSG_TYPE_MOVE_SEND_ONCE : MACH_MSG_TYPE_COPY_SEND;
  *message = (mach_msg_header_t){.msgh_bits = MACH_MSGH_BITS(how, 0),
                                 .msgh_size = sizeof *message,
                                 .msgh_remote_field = target,
                                 .msgh_protected_payload = MACH_PORT_NULL,
                                 .msgh_id = routine.id};
  for (size_t i = 0; i < routine.arguments; i++) {
    kern_return_t code = pack(message, &operands[i]);
    if (code != KERN_SUCCESS) return code;
  }
  if (routine.one_way) return mach_msg_send(message);
  kern_return_t code = exchange(message, routine.size);
  if (code != KERN_SUCCESS) return code;
  return unpack_reply(message, operands + routine.arguments, routine.results);
}
