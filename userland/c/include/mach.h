/* The whole Mach interface, and the C basics that go with it. Every traditional header name
 * (<mach/message.h>, <servers/netname.h>, ...) leads here. */
#ifndef MACHVM_MACH_H
#define MACHVM_MACH_H

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <machvm/constants.h>
#include <machvm/inert.h>
#include <machvm/info.h>
#include <machvm/message.h>
#include <machvm/routines.h>
#include <machvm/state.h>
#include <machvm/traps.h>
#include <machvm/types.h>
#include <machvm/untyped.h>

/* Fills the variables below for the calling task. It runs before main and at the start of a thread
 * that mach_thread_start puts in another task; a child's thread that was started otherwise calls it
 * before it reads them. */
int mach_init(void);

extern mach_port_t mach_task_self_, bootstrap_port;
extern mach_port_t name_server_port, environment_port, service_port;
extern vm_size_t vm_page_size;

/* The caller's task port, without a trap and without a new reference. The function of the same
 * name, (mach_task_self)(), is the trap. */
mach_port_t machvm_task_self(void);
#define mach_task_self(...) machvm_task_self(__VA_ARGS__)
#define current_task() machvm_task_self()

/* Runs entry(argument) in a new thread of `task`: the caller's own, or one that inherited its
 * memory (KERN_INVALID_ADDRESS otherwise).
 * The thread gets a new stack of `stack_size` bytes (256 KiB for 0), and ends and frees it when
 * `entry` returns. `thread` receives the thread's port, unless it is null. */
kern_return_t mach_thread_start(task_t task, void (*entry)(void *), void *argument,
                                vm_size_t stack_size, thread_t *thread);

/* mach_msg_trap, restarted when it is interrupted unless the options ask to be told. */
mach_msg_return_t mach_msg(mach_msg_header_t *message, mach_msg_option_t option,
                           mach_msg_size_t send_size, mach_msg_size_t receive_size,
                           mach_port_name_t receive_name, mach_msg_timeout_t timeout,
                           mach_port_name_t notify);
/* These two take the size, and the port to receive from, out of the header. */
mach_msg_return_t mach_msg_send(mach_msg_header_t *message);
mach_msg_return_t mach_msg_receive(mach_msg_header_t *message);
/* Releases the rights and the memory that a received message carries. */
void mach_msg_destroy(mach_msg_header_t *message);

/* Receives requests, has `demux` fill in a reply that starts as mig_reply_header_t does, and sends
 * it. A request that fails is destroyed. A `max_size` of 0 is 16 KiB. */
mach_msg_return_t mach_msg_server(boolean_t (*demux)(mach_msg_header_t *, mach_msg_header_t *),
                                  mach_msg_size_t max_size, mach_port_t port);
/* The same for one request. */
mach_msg_return_t mach_msg_server_once(boolean_t (*demux)(mach_msg_header_t *, mach_msg_header_t *),
                                       mach_msg_size_t max_size, mach_port_t port);
/* The same with further options of mach_msg, such as MACH_RCV_TIMEOUT. */
mach_msg_return_t mach_msg_server_timeout(
    boolean_t (*demux)(mach_msg_header_t *, mach_msg_header_t *), mach_msg_size_t max_size,
    mach_port_t port, mach_msg_option_t option, mach_msg_timeout_t timeout);
/* What the first two become when they are given options as a fourth argument, as in OSF. */
mach_msg_return_t machvm_serve(boolean_t (*demux)(mach_msg_header_t *, mach_msg_header_t *),
                               mach_msg_size_t max_size, mach_port_t port, mach_msg_option_t option,
                               mach_msg_timeout_t timeout, boolean_t once);

/* They call the program's handlers, which <mach/exc_server.h> and its like declare. */
boolean_t exc_server(mach_msg_header_t *request, mach_msg_header_t *reply);
boolean_t memory_object_server(mach_msg_header_t *request, mach_msg_header_t *reply);
boolean_t notify_server(mach_msg_header_t *request, mach_msg_header_t *reply);
boolean_t prof_server(mach_msg_header_t *request, mach_msg_header_t *reply);

/* A reply port that is the caller's alone until it is put back or deallocated. */
mach_port_t mig_get_reply_port(void);
void mig_put_reply_port(mach_port_t port);
void mig_dealloc_reply_port(mach_port_t port);
/* Starts a reply to `request` that says MIG_BAD_ID. */
void mig_reply_setup(const mach_msg_header_t *request, mach_msg_header_t *reply);
void mig_allocate(vm_address_t *address, vm_size_t size);
void mig_deallocate(vm_address_t address, vm_size_t size);
vm_size_t mig_strncpy(char *to, const char *from, vm_size_t size);

/* What a return code means, and its name. The text must not be changed. */
char *mach_error_string(mach_error_t code);
char *mach_error_name(mach_error_t code);
/* The system that a code belongs to, such as "(os/kern)". */
char *mach_error_type(mach_error_t code);
/* Prints `prefix` and what the code means. */
void mach_error(const char *prefix, mach_error_t code);

/* The words for a processor's type and subtype, as host_info gives them. */
void slot_name(cpu_type_t type, cpu_subtype_t subtype, char **type_name, char **subtype_name);
#define host_page_size(host, size) ((void)(host), *(size) = vm_page_size, KERN_SUCCESS)

/* Last, since its macros have the names of functions above. */
#include <machvm/dialects.h>

#endif
