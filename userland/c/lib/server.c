/* Serving a port: the receive loop. */
#include "internal.h"

typedef boolean_t demux_t(mach_msg_header_t *, mach_msg_header_t *);

/* Also the least room that a reply gets: a thread's state must fit. */
enum { DEFAULT_MESSAGE_SIZE = 16 << 10 };

static void begin_reply(const mach_msg_header_t *request, mach_msg_header_t *reply,
                        kern_return_t code) {
  *reply = (mach_msg_header_t){.msgh_bits = MACH_MSGH_BITS_REMOTE(request->msgh_bits),
                               .msgh_size = sizeof *reply,
                               .msgh_remote_port = request->msgh_remote_port,
                               .msgh_id = request->msgh_id + 100};
  append_item(reply, return_code_kind.type, &code, sizeof code);
}

PUBLIC void mig_reply_setup(const mach_msg_header_t *request, mach_msg_header_t *reply) {
  begin_reply(request, reply, MIG_BAD_ID);
}

/* Fills in the reply to a request, and says whether it is to be sent. */
static bool answer(demux_t *demux, mach_msg_header_t *request, mach_msg_header_t *reply) {
  begin_reply(request, reply, KERN_SUCCESS);
  bool known = demux(request, reply);
  mig_reply_header_t *start = (mig_reply_header_t *)reply;
  if (!known && start->RetCode == KERN_SUCCESS) begin_reply(request, reply, MIG_BAD_ID);
  /* A reply of the program's own design may have anything where the code would be. */
  bool has_code = is_of_kind(reply, next_item(reply, NULL), &return_code_kind);
  if (has_code && start->RetCode == MIG_NO_REPLY) return false;
  if (has_code && start->RetCode == MIG_DESTROY_REQUEST) {
    mach_msg_destroy(request);
    return false;
  }
  if (has_code && start->RetCode != KERN_SUCCESS) {
    request->msgh_remote_port = MACH_PORT_NULL;
    mach_msg_destroy(request);
  }
  if (MACH_PORT_VALID(reply->msgh_remote_port)) return true;
  destroy_message(reply, true);
  return false;
}

static mach_msg_return_t serve_in(mach_msg_header_t *request, mach_msg_header_t *reply,
                                  demux_t *demux, mach_msg_size_t size, mach_port_t port,
                                  mach_msg_option_t option, mach_msg_timeout_t timeout, bool once) {
  for (bool replying = false, last = false; replying || !last;) {
    mach_msg_option_t step = last ? 0 : MACH_RCV_MSG | option;
    if (replying) {
      /* The reply goes out and the next request comes in by one trap, in one buffer. */
      mach_msg_header_t *spare = request;
      request = reply, reply = spare;
      step |= MACH_SEND_MSG;
      /* A client with a full reply port must not hold up the others. */
      if (MACH_MSGH_BITS_REMOTE(request->msgh_bits) != MACH_MSG_TYPE_MOVE_SEND_ONCE)
        step |= MACH_SEND_TIMEOUT;
    }
    mach_msg_return_t code = mach_msg(request, step, replying ? request->msgh_size : 0, size, port,
                                      timeout, MACH_PORT_NULL);
    replying = false;
    if (code == MACH_SEND_INVALID_DEST || code == MACH_SEND_NO_BUFFER) {
      destroy_message(request, true);
    } else if (code == MACH_SEND_TIMED_OUT) {
      mach_msg_destroy(request);
    } else if (code == MACH_RCV_TOO_LARGE && !(option & MACH_RCV_LARGE)) {
      continue;
    } else if (code != MACH_MSG_SUCCESS) {
      return code;
    } else if (!last) {
      replying = answer(demux, request, reply);
      last = once;
    }
  }
  return MACH_MSG_SUCCESS;
}

PUBLIC mach_msg_return_t machvm_serve(demux_t *demux, mach_msg_size_t size, mach_port_t port,
                                      mach_msg_option_t option, mach_msg_timeout_t timeout,
                                      boolean_t once) {
  if (!size) size = DEFAULT_MESSAGE_SIZE;
  vm_size_t room = size < DEFAULT_MESSAGE_SIZE ? DEFAULT_MESSAGE_SIZE : round_page(size);
  vm_address_t buffers = 0;
  mach_msg_return_t code = vm_allocate(mach_task_self(), &buffers, 2 * room, TRUE);
  if (code != KERN_SUCCESS) return code;
  code = serve_in((mach_msg_header_t *)buffers, (mach_msg_header_t *)(buffers + room), demux, size,
                  port, option, option & MACH_RCV_TIMEOUT ? timeout : 0, once);
  mig_deallocate(buffers, 2 * room);
  return code;
}

PUBLIC mach_msg_return_t mach_msg_server(demux_t *demux, mach_msg_size_t size, mach_port_t port) {
  return machvm_serve(demux, size, port, MACH_MSG_OPTION_NONE, 0, false);
}

PUBLIC mach_msg_return_t mach_msg_server_once(demux_t *demux, mach_msg_size_t size,
                                              mach_port_t port) {
  return machvm_serve(demux, size, port, MACH_MSG_OPTION_NONE, 0, true);
}

PUBLIC mach_msg_return_t mach_msg_server_timeout(demux_t *demux, mach_msg_size_t size,
                                                 mach_port_t port, mach_msg_option_t option,
                                                 mach_msg_timeout_t timeout) {
  return machvm_serve(demux, size, port, option, timeout, false);
}
