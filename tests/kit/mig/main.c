/* A client and a server, both from MIG's stubs. */
#include <assert.h>

#include "fixed.h"
#include "store.h"

boolean_t store_server(mach_msg_header_t *request, mach_msg_header_t *reply);

kern_return_t do_store_add(mach_port_t server, const char *label, const int *numbers,
                           natural_t count, vm_size_t start, vm_size_t *sum, int *doubled,
                           natural_t *doubled_count, char *echo) {
  *sum = start, *doubled_count = count;
  for (natural_t i = 0; i < count; i++) *sum += numbers[i], doubled[i] = 2 * numbers[i];
  strcpy(echo, label);
  return server && count ? KERN_SUCCESS : KERN_INVALID_VALUE;
}

kern_return_t do_store_swap(mach_port_t server, vm_offset_t data, natural_t size, mach_port_t port,
                            task_t *task, vm_offset_t *copy, natural_t *copy_size,
                            time_value_t *when) {
  *task = mach_task_self(), *copy = data, *copy_size = size, *when = (time_value_t){1L << 40, 5};
  return port == server ? KERN_SUCCESS : KERN_INVALID_RIGHT;
}

kern_return_t do_store_stop(mach_port_t server, int status) { exit(server ? status : 1); }

static void client(void *argument) {
  mach_port_t port = *(mach_port_t *)argument, task;
  vm_size_t sum, copy;
  numbers_t numbers = {1, 2, 3}, doubled;
  natural_t count = 8;
  label_t echo;
  assert(!store_add(port, "label", numbers, 3, 1L << 33, &sum, doubled, &count, echo));
  assert(sum == (1L << 33) + 6 && count == 3 && doubled[2] == 6 && !strcmp(echo, "label"));
  assert(store_add(port, "", numbers, 0, 0, &sum, doubled, &count, echo) == KERN_INVALID_VALUE);
  time_value_t when;
  assert(!store_swap(port, (vm_offset_t) "bytes", 6, port, &task, &copy, &count, &when));
  assert(task == mach_task_self() && count == 6 && !strcmp((char *)copy, "bytes"));
  assert(when.seconds == 1L << 40 && when.microseconds == 5);

  env_str_val_t value;
  assert(!fixed_set_string(environment_port, "KEY", "value"));
  assert(!fixed_get_string(environment_port, "KEY", value) && !strcmp(value, "value"));
  assert(fixed_get_string(environment_port, "NONE", value) == ENV_VAR_NOT_FOUND);
  store_stop(port, 42);
}

int main(void) {
  mach_port_t port = mach_reply_port();
  mach_port_insert_right(mach_task_self(), port, port, MACH_MSG_TYPE_MAKE_SEND);
  mach_thread_start(mach_task_self(), client, &port, 0, NULL);
  return mach_msg_server(store_server, 0, port);
}
