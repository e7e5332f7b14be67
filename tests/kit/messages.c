/* Typed messages that are built by hand, the server loop, and notifications. */
#include <mach/notify_server.h>

#include "check.h"

#define INLINE(name, bits, count) \
  (mach_msg_type_t){.msgt_name = name, .msgt_size = bits, .msgt_number = count, .msgt_inline = TRUE}

struct parcel {
  mach_msg_header_t header;
  mach_msg_type_t number_type;
  int number;
  mach_msg_type_t right_type;
  mach_port_name_inlined_t right;
  mach_msg_type_long_t memory_type;
  char *memory;
};

static void send_parcel(mach_port_t to, mach_port_t reply_port, mach_port_t right) {
  struct parcel parcel = {
      .header = {.msgh_bits = MACH_MSGH_BITS_COMPLEX |
                              MACH_MSGH_BITS(MACH_MSG_TYPE_COPY_SEND, MACH_MSG_TYPE_MAKE_SEND_ONCE),
                 .msgh_size = sizeof parcel,
                 .msgh_remote_port = to,
                 .msgh_local_port = reply_port,
                 .msgh_id = 500},
      .number_type = INLINE(MACH_MSG_TYPE_INTEGER_32, 32, 1),
      .number = -7,
      .right_type = INLINE(MACH_MSG_TYPE_COPY_SEND, 64, 1),
      .right = {.name = right},
      .memory_type = {.msgtl_name = MACH_MSG_TYPE_CHAR, .msgtl_size = 8, .msgtl_number = 9,
                      .msgtl_longform = TRUE},
      .memory = "far away"};
  OK(mach_msg_send(&parcel.header));
}

CASE(a_message_carries_data_a_right_and_memory_and_destroying_it_releases_them) {
  mach_port_t port = new_port(), right = new_port();
  send_parcel(port, MACH_PORT_NULL, right);
  struct parcel parcel = {.header = {.msgh_size = sizeof parcel, .msgh_local_port = port}};
  OK(mach_msg_receive(&parcel.header));
  CHECK(parcel.number == -7 && parcel.right.name == right && !strcmp(parcel.memory, "far away"));
  EQUAL(parcel.right_type.msgt_name, MACH_MSG_TYPE_PORT_SEND);
  EQUAL(send_references(right), 2);
  mach_msg_destroy(&parcel.header);
  EQUAL(send_references(right), 1);
  vm_address_t page = trunc_page(parcel.memory);
  OK(vm_allocate(SELF, &page, vm_page_size, FALSE));
}

CASE(the_server_loop_answers_and_destroys_a_request_that_nobody_knows) {
  mach_port_t port = new_port(), right = new_port();
  mig_reply_header_t reply = {.Head = {.msgh_size = sizeof reply, .msgh_local_port = new_port()}};
  send_parcel(port, reply.Head.msgh_local_port, right);
  EQUAL(mach_msg_server(exc_server, 0, port, MACH_RCV_TIMEOUT), MACH_RCV_TIMED_OUT);
  OK(mach_msg_receive(&reply.Head));
  CHECK(reply.Head.msgh_id == 600 && reply.RetCode == MIG_BAD_ID);
  CHECK(!has_other_senders(right));
}

static mach_port_name_t died;

kern_return_t do_mach_notify_dead_name(mach_port_t port, mach_port_name_t name) {
  died = name;
  return MACH_PORT_VALID(port) ? KERN_SUCCESS : KERN_FAILURE;
}

CASE(notify_server_calls_the_programs_handler) {
  mach_port_t port = new_port(), previous;
  task_t child = child_of(SELF);
  OK(mach_port_request_notification(SELF, child, MACH_NOTIFY_DEAD_NAME, 0, port,
                                    MACH_MSG_TYPE_MAKE_SEND_ONCE, &previous));
  OK(task_terminate(child));
  OK(mach_msg_server_once(notify_server, 0, port, MACH_MSG_OPTION_NONE));
  CHECK(died == child && previous == MACH_PORT_NULL);
}

static void drop_a_request(void *port) {
  uint64_t request[64] = {0};
  OK(mach_msg((void *)request, MACH_RCV_MSG, 0, sizeof request, *(mach_port_t *)port, 0, 0));
  mach_msg_destroy((void *)request);
}

CASE(a_stub_reports_a_server_that_drops_its_request_and_the_next_call_works) {
  mach_port_t port = new_port();
  OK(mach_thread_start(SELF, drop_a_request, &port, 0, NULL));
  EQUAL(env_del_string(port, "name"), MIG_SERVER_DIED);
  EQUAL(send_references(port), 1);
}

CASE(stubs_unpack_strings_structures_and_short_arrays) {
  kernel_debug_name_t name;
  OK(thread_set_name(mach_thread_self(), "worker"));
  OK(thread_get_name(mach_thread_self(), name));
  CHECK(!strcmp(name, "worker"));
  vm_statistics_data_t statistics;
  OK(vm_statistics(SELF, &statistics));
  EQUAL(statistics.pagesize, vm_page_size);
  host_info_data_t info;
  mach_msg_type_number_t count = HOST_INFO_MAX;
  OK(host_info(mach_host_self(), HOST_BASIC_INFO, info, &count));
  CHECK(count == HOST_BASIC_INFO_COUNT && ((host_basic_info_t)info)->avail_cpus == 1);
}

CASE(a_notification_is_sent_to_a_send_once_right) {
  mach_port_t port = new_port(), once;
  OK(mach_port_extract_right(SELF, port, MACH_MSG_TYPE_MAKE_SEND_ONCE, &once, &(natural_t){0}));
  OK(mach_notify_no_senders(once, 7));
  mach_no_senders_notification_t found = {
      {.msgh_size = sizeof found, .msgh_local_port = port}, {0}, 0};
  OK(mach_msg_receive(&found.not_header));
  CHECK(found.not_header.msgh_id == MACH_NOTIFY_NO_SENDERS && found.not_count == 7 &&
        !type_of(once));
}

CASE(a_proxy_is_made_of_inline_rights_with_or_without_their_disposition) {
  mach_port_t object[] = {mach_reply_port(), -1}, proxy;
  vm_offset_t zero = 0, size = vm_page_size;
  OK(memory_object_create_proxy(SELF, VM_PROT_READ, object, MACH_MSG_TYPE_MAKE_SEND, 1, &zero, 1,
                                &zero, 1, &size, 1, &proxy));
  OK(memory_object_create_proxy(SELF, VM_PROT_READ, &proxy, 1, &zero, 1, &zero, 1, &size, 1,
                                object));
  CHECK(MACH_PORT_VALID(*object) && *object != proxy);
}
