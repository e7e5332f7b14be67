/* Other names for routines, and the calls that GNU, CMU and OSF Mach spell differently. For those,
 * the preprocessor looks at the arguments and picks the function. */
#ifndef MACHVM_DIALECTS_H
#define MACHVM_DIALECTS_H

#include <mach.h>

#define task_get_kernel_port(task, port) task_get_special_port(task, TASK_KERNEL_PORT, port)
#define task_set_kernel_port(task, port) task_set_special_port(task, TASK_KERNEL_PORT, port)
#define task_get_host_port(task, port) task_get_special_port(task, TASK_HOST_PORT, port)
#define task_set_host_port(task, port) task_set_special_port(task, TASK_HOST_PORT, port)
#define task_get_exception_port(task, port) task_get_special_port(task, TASK_EXCEPTION_PORT, port)
#define task_set_exception_port(task, port) task_set_special_port(task, TASK_EXCEPTION_PORT, port)
#define task_get_bootstrap_port(task, port) task_get_special_port(task, TASK_BOOTSTRAP_PORT, port)
#define task_set_bootstrap_port(task, port) task_set_special_port(task, TASK_BOOTSTRAP_PORT, port)
#define task_get_wired_ledger_port(task, port) \
  task_get_special_port(task, TASK_WIRED_LEDGER_PORT, port)
#define task_set_wired_ledger_port(task, port) \
  task_set_special_port(task, TASK_WIRED_LEDGER_PORT, port)
#define task_get_paged_ledger_port(task, port) \
  task_get_special_port(task, TASK_PAGED_LEDGER_PORT, port)
#define task_set_paged_ledger_port(task, port) \
  task_set_special_port(task, TASK_PAGED_LEDGER_PORT, port)
#define thread_get_kernel_port(thread, port) \
  thread_get_special_port(thread, THREAD_KERNEL_PORT, port)
#define thread_set_kernel_port(thread, port) \
  thread_set_special_port(thread, THREAD_KERNEL_PORT, port)
#define thread_get_exception_port(thread, port) \
  thread_get_special_port(thread, THREAD_EXCEPTION_PORT, port)
#define thread_set_exception_port(thread, port) \
  thread_set_special_port(thread, THREAD_EXCEPTION_PORT, port)

#define task_set_security_token(task, host_security, ...) \
  host_security_set_task_token(host_security, task, __VA_ARGS__)
#define host_security_create_task_token(host_security, parent, ...) \
  task_create_security_token(parent, host_security, __VA_ARGS__)
#define host_kernel_version host_get_kernel_version

/* GNU Mach's task_create has three arguments and OSF's five. The preprocessor counts more if the
 * ledgers are a compound literal. */
#define MACHVM_NINTH(a, b, c, d, e, f, g, h, ninth, ...) ninth
#define task_create(...)                                                                \
  MACHVM_NINTH(__VA_ARGS__, task_create_with_ledgers, task_create_with_ledgers,         \
               task_create_with_ledgers, task_create_with_ledgers,                      \
               task_create_with_ledgers, task_create, task_create, task_create, unused) \
  (__VA_ARGS__)

/* The disposition that MIG puts after a proxy's objects may be left out. */
#define MACHVM_THIRTEENTH(a, b, c, d, e, f, g, h, i, j, k, l, thirteenth, ...) thirteenth
#define MACHVM_COPYING_OBJECTS(task, maximum, objects, ...) \
  (memory_object_create_proxy)(task, maximum, objects, MACH_MSG_TYPE_COPY_SEND, __VA_ARGS__)
#define memory_object_create_proxy(...)                                                      \
  MACHVM_THIRTEENTH(__VA_ARGS__, memory_object_create_proxy, MACHVM_COPYING_OBJECTS, unused) \
  (__VA_ARGS__)

/* OSF's server loops have a fourth argument. */
#define MACHVM_FIFTH(a, b, c, d, fifth, ...) fifth
#define mach_msg_server(...)                                     \
  MACHVM_FIFTH(__VA_ARGS__, machvm_serve(__VA_ARGS__, 0, FALSE), \
               mach_msg_server(__VA_ARGS__), unused)
#define mach_msg_server_once(...)                               \
  MACHVM_FIFTH(__VA_ARGS__, machvm_serve(__VA_ARGS__, 0, TRUE), \
               mach_msg_server_once(__VA_ARGS__), unused)

/* Where GNU Mach's exception handlers take a code and a subcode, OSF's take an exception_data_t and
 * its length. A handler declared with that type gets another name, for exc_server to call. */
#define MACHVM_SECOND(first, second, ...) second
#define MACHVM_CHOOSE(...) MACHVM_SECOND(__VA_ARGS__)
#define MACHVM_OSF_exception_data_t ~, MACHVM_OSF_NAME,
#define MACHVM_OSF_const MACHVM_OSF_exception_data_t
#define MACHVM_OSF_NAME(name) name##_with_codes
#define MACHVM_GNU_NAME(name) name
#define MACHVM_HANDLER(name, code) MACHVM_CHOOSE(MACHVM_OSF_##code, MACHVM_GNU_NAME, ~)(name)
#define catch_exception_raise(port, thread, task, exception, code, ...) \
  MACHVM_HANDLER(catch_exception_raise, code)(port, thread, task, exception, code, __VA_ARGS__)
#define catch_exception_raise_state(port, exception, code, ...) \
  MACHVM_HANDLER(catch_exception_raise_state, code)(port, exception, code, __VA_ARGS__)
#define catch_exception_raise_state_identity(port, thread, task, exception, code, ...) \
  MACHVM_HANDLER(catch_exception_raise_state_identity, code)                           \
  (port, thread, task, exception, code, __VA_ARGS__)

kern_return_t catch_exception_raise(mach_port_t port, thread_t thread, task_t task,
                                    exception_type_t exception, exception_data_t codes,
                                    mach_msg_type_number_t code_count);

kern_return_t catch_exception_raise_state(mach_port_t port, exception_type_t exception,
                                          exception_data_t codes, mach_msg_type_number_t code_count,
                                          int *flavor, thread_state_t old_state,
                                          mach_msg_type_number_t old_count,
                                          thread_state_t new_state,
                                          mach_msg_type_number_t *new_count);

kern_return_t catch_exception_raise_state_identity(
    mach_port_t port, thread_t thread, task_t task, exception_type_t exception,
    exception_data_t codes, mach_msg_type_number_t code_count, int *flavor,
    thread_state_t old_state, mach_msg_type_number_t old_count, thread_state_t new_state,
    mach_msg_type_number_t *new_count);

#endif
