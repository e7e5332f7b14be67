//! Traps: the number goes in `rax`, arguments in `rdi`, `rsi`, `rdx`, `r10`, `r8`, `r9`, and any
//! further ones on the stack, above a return address. The result comes back in `rax`.

macro_rules! traps {
    ($($constant:ident = $number:literal $name:ident($($argument:ident),*);)*) => {
        $(#[doc = concat!("`", stringify!($name), "(", stringify!($($argument),*), ")`")]
        pub const $constant: i32 = $number;)*

        /// Every trap: its number, its name and its arguments' names.
        pub const ALL: &[(i32, &str, &[&str])] =
            &[$(($number, stringify!($name), &[$(stringify!($argument)),*])),*];
    };
}

traps! {
    EVC_WAIT = -17 evc_wait(counter);
    EVC_WAIT_CLEAR = -18 evc_wait_clear(counter);
    MACH_MSG = -25 mach_msg_trap(message, option, send_size, receive_size, name, timeout, notify);
    REPLY_PORT = -26 mach_reply_port();
    THREAD_SELF = -27 mach_thread_self();
    TASK_SELF = -28 mach_task_self();
    HOST_SELF = -29 mach_host_self();
    PRINT = -30 mach_print(text);
    WRITE = -31 mach_print_bytes(data, size);
    DEVICE_WRITEV = -39 syscall_device_writev_request(device, reply, mode, record, vector, count);
    DEVICE_WRITE = -40 syscall_device_write_request(device, reply, mode, record, data, count);
    SWTCH_PRI = -59 swtch_pri(priority);
    SWTCH = -60 swtch();
    THREAD_SWITCH = -61 thread_switch(thread, option, milliseconds);
    VM_MAP = -64 syscall_vm_map(
        task, address, size, mask, anywhere, object, offset, copy, protection, maximum, inheritance
    );
    VM_ALLOCATE = -65 syscall_vm_allocate(task, address, size, anywhere);
    VM_DEALLOCATE = -66 syscall_vm_deallocate(task, address, size);
    TASK_CREATE = -68 syscall_task_create(parent, inherit_memory, child);
    TASK_TERMINATE = -69 syscall_task_terminate(task);
    TASK_SUSPEND = -70 syscall_task_suspend(task);
    TASK_SET_SPECIAL_PORT = -71 syscall_task_set_special_port(task, which, port);
    PORT_ALLOCATE = -72 syscall_mach_port_allocate(task, right, name);
    PORT_DEALLOCATE = -73 syscall_mach_port_deallocate(task, name);
    PORT_INSERT_RIGHT = -74 syscall_mach_port_insert_right(task, name, right, disposition);
    PORT_ALLOCATE_NAME = -75 syscall_mach_port_allocate_name(task, right, name);
    THREAD_DEPRESS_ABORT = -76 syscall_thread_depress_abort(thread);
    THREAD_SET_SELF_STATE = -77 thread_set_self_state(flavor, state, count);
}
