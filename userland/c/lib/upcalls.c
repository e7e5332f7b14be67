/* The demultiplexers for what the kernel sends: exceptions, samples and notifications. They call
 * the handlers that the program defines, and refuse a message for which it has none. */
#include "internal.h"

#include <mach/exc_server.h>
#include <mach/notify_server.h>
#include <mach/prof_server.h>

#pragma weak catch_exception_raise
#pragma weak catch_exception_raise_state
#pragma weak catch_exception_raise_state_identity
#pragma weak catch_exception_raise_with_codes
#pragma weak catch_exception_raise_state_with_codes
#pragma weak catch_exception_raise_state_identity_with_codes
#pragma weak receive_samples
#pragma weak do_mach_notify_port_deleted
#pragma weak do_mach_notify_msg_accepted
#pragma weak do_mach_notify_port_destroyed
#pragma weak do_mach_notify_no_senders
#pragma weak do_mach_notify_send_once
#pragma weak do_mach_notify_dead_name

/* Starts the reply, and returns what a demultiplexer does: whether it knew the request. */
static boolean_t conclude(const mach_msg_header_t *request, mach_msg_header_t *reply,
                          kern_return_t code) {
  begin_reply(request, reply, code);
  return code != MIG_BAD_ID;
}

/* Unpacks a request if it has just these items, and returns the last of them. */
static mach_msg_type_t *take_items(mach_msg_header_t *request, const struct operand *operands,
                                   size_t count) {
  if (!items_match(request, NULL, operands, count)) return NULL;
  mach_msg_type_t *item = NULL;
  while (count--) unpack(item = next_item(request, item), operands++, THREAD_STATE_MAX);
  return item;
}

/* An exception message, unpacked. */
struct exception {
  mach_port_t port;
  thread_t thread;
  task_t task;
  integer_t type, code, flavor;
  long_integer_t subcode;
  thread_state_t old_state, new_state;
  natural_t old_count, new_count;
};

/* Calls whichever handler the program has for a message with this id. */
static kern_return_t catch_exception(mach_msg_id_t id, struct exception *it) {
  exception_data_type_t codes[] = {it->code, it->subcode};
#define IDENTITY it->thread, it->task
#define GNU_CODES it->type, it->code, it->subcode
#define OSF_CODES it->type, codes, LENGTH(codes)
#define STATES &it->flavor, it->old_state, it->old_count, it->new_state, &it->new_count
#define TRY(routine, handler, ...) \
  if (id == ID_##routine && handler) return (handler)(it->port, __VA_ARGS__)
  TRY(exception_raise, catch_exception_raise, IDENTITY, GNU_CODES);
  TRY(exception_raise, catch_exception_raise_with_codes, IDENTITY, OSF_CODES);
  TRY(exception_raise_state, catch_exception_raise_state, GNU_CODES, STATES);
  TRY(exception_raise_state, catch_exception_raise_state_with_codes, OSF_CODES, STATES);
  TRY(exception_raise_state_identity, catch_exception_raise_state_identity, IDENTITY, GNU_CODES,
      STATES);
  TRY(exception_raise_state_identity, catch_exception_raise_state_identity_with_codes, IDENTITY,
      OSF_CODES, STATES);
  return MIG_BAD_ID;
}

PUBLIC boolean_t exc_server(mach_msg_header_t *request, mach_msg_header_t *reply) {
  mach_msg_id_t id = request->msgh_id;
  bool has_state = id == ID_exception_raise_state || id == ID_exception_raise_state_identity;
  if (!has_state && id != ID_exception_raise) return conclude(request, reply, MIG_BAD_ID);

  thread_state_data_t new_state;
  struct exception it = {.port = request->msgh_local_port, .new_state = new_state};
  const struct operand all[] = {{&kind_Send, (uintptr_t)&it.thread, 0},
                                {&kind_Send, (uintptr_t)&it.task, 0},
                                {&kind_Integer, (uintptr_t)&it.type, 0},
                                {&kind_Integer, (uintptr_t)&it.code, 0},
                                {&kind_Long, (uintptr_t)&it.subcode, 0},
                                {&kind_Integer, (uintptr_t)&it.flavor, 0},
                                {&kind_Words, (uintptr_t)new_state, (uintptr_t)&it.new_count}};
  const struct operand *first = id == ID_exception_raise_state ? all + 2 : all;
  const struct operand *end = has_state ? all + LENGTH(all) : all + 5;
  mach_msg_type_t *item = take_items(request, first, end - first);
  if (!item) return conclude(request, reply, MIG_BAD_ARGUMENTS);
  it.old_state = (thread_state_t)(item + 1), it.old_count = it.new_count;

  kern_return_t outcome = catch_exception(id, &it);
  boolean_t known = conclude(request, reply, outcome);
  if (has_state && outcome == KERN_SUCCESS) {
    pack(reply, &(struct operand){&kind_Integer, it.flavor, 0});
    pack(reply, &(struct operand){&kind_Words, (uintptr_t)new_state,
                                  smaller(it.new_count, THREAD_STATE_MAX)});
  }
  return known;
}

PUBLIC boolean_t prof_server(mach_msg_header_t *request, mach_msg_header_t *reply) {
  if (request->msgh_id != MACH_SAMPLE_ID || !receive_samples)
    return conclude(request, reply, MIG_BAD_ID);
  mach_sample_message_t *batch = (mach_sample_message_t *)request;
  if (!items_match(request, NULL, &(struct operand){&kind_Longs, 0, 0}, 1) ||
      !batch->type.msgt_inline)
    return conclude(request, reply, MIG_BAD_ARGUMENTS);
  return conclude(
      request, reply,
      receive_samples(request->msgh_local_port, batch->samples, batch->type.msgt_number));
}

PUBLIC boolean_t notify_server(mach_msg_header_t *request, mach_msg_header_t *reply) {
  mach_port_t port = request->msgh_local_port;
  kern_return_t (*handler)(mach_port_t, natural_t) = NULL;
  struct operand operand = {&kind_Name, 0, 0};
  switch (request->msgh_id) {
  case MACH_NOTIFY_PORT_DELETED: handler = do_mach_notify_port_deleted; break;
  case MACH_NOTIFY_MSG_ACCEPTED: handler = do_mach_notify_msg_accepted; break;
  case MACH_NOTIFY_DEAD_NAME: handler = do_mach_notify_dead_name; break;
  case MACH_NOTIFY_PORT_DESTROYED:
    handler = do_mach_notify_port_destroyed, operand.kind = &kind_Receive;
    break;
  case MACH_NOTIFY_NO_SENDERS:
    handler = do_mach_notify_no_senders, operand.kind = &kind_Natural;
    break;
  case MACH_NOTIFY_SEND_ONCE:
    if (!do_mach_notify_send_once) break;
    if (next_item(request, NULL)) return conclude(request, reply, MIG_BAD_ARGUMENTS);
    return conclude(request, reply, do_mach_notify_send_once(port));
  }
  if (!handler) return conclude(request, reply, MIG_BAD_ID);
  if (!items_match(request, NULL, &operand, 1)) return conclude(request, reply, MIG_BAD_ARGUMENTS);
  natural_t value = ((mach_dead_name_notification_t *)request)->not_port;
  return conclude(request, reply, handler(port, value));
}
