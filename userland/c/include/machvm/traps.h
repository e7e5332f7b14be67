/* The kernel's traps. Each syscall_* does what the routine of the same name does. */
#ifndef MACHVM_TRAPS_H
#define MACHVM_TRAPS_H

#include <machvm/message.h>
#include <machvm/state.h>

mach_msg_return_t mach_msg_trap(mach_msg_header_t *message, mach_msg_option_t option,
                                mach_msg_size_t send_size, mach_msg_size_t receive_size,
                                mach_port_name_t receive_name, mach_msg_timeout_t timeout,
                                mach_port_name_t notify);
mach_port_t mach_reply_port(void);
mach_port_t mach_thread_self(void);
mach_port_t mach_task_self(void);
mach_port_t mach_host_self(void);
void mach_print(const char *text);
kern_return_t mach_print_bytes(const void *data, vm_size_t size);

boolean_t swtch(void);
boolean_t swtch_pri(int priority);
kern_return_t thread_switch(thread_t thread, int option, mach_msg_timeout_t milliseconds);
kern_return_t thread_set_self_state(int flavor, thread_state_t state, natural_t count);
kern_return_t evc_wait(unsigned int counter);
kern_return_t evc_wait_clear(unsigned int counter);

kern_return_t syscall_device_write_request(device_t device, mach_port_t reply, dev_mode_t mode,
                                           recnum_t record, vm_offset_t data, vm_size_t count);
kern_return_t syscall_device_writev_request(device_t device, mach_port_t reply, dev_mode_t mode,
                                            recnum_t record, io_buf_vec_t *vector, vm_size_t count);
kern_return_t syscall_vm_map(task_t task, vm_address_t *address, vm_size_t size, vm_address_t mask,
                             boolean_t anywhere, memory_object_t object, vm_offset_t offset,
                             boolean_t copy, vm_prot_t protection, vm_prot_t maximum,
                             vm_inherit_t inheritance);
kern_return_t syscall_vm_allocate(task_t task, vm_address_t *address, vm_size_t size,
                                  boolean_t anywhere);
kern_return_t syscall_vm_deallocate(task_t task, vm_address_t address, vm_size_t size);
kern_return_t syscall_task_create(task_t parent, boolean_t inherit_memory, task_t *child);
kern_return_t syscall_task_terminate(task_t task);
kern_return_t syscall_task_suspend(task_t task);
kern_return_t syscall_task_set_special_port(task_t task, int which, mach_port_t port);
kern_return_t syscall_mach_port_allocate(task_t task, mach_port_right_t right,
                                         mach_port_name_t *name);
kern_return_t syscall_mach_port_allocate_name(task_t task, mach_port_right_t right,
                                              mach_port_name_t name);
kern_return_t syscall_mach_port_deallocate(task_t task, mach_port_name_t name);
kern_return_t syscall_mach_port_insert_right(task_t task, mach_port_name_t name, mach_port_t right,
                                             mach_msg_type_name_t disposition);
kern_return_t syscall_thread_depress_abort(thread_t thread);

#endif
