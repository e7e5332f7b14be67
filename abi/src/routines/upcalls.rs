//! The messages that the kernel sends to tasks.

/// Hands the declarations of the kernel's own messages to the macro `$callback`.
#[macro_export]
macro_rules! upcall_routines {
    ($callback:ident) => {
        $callback! {
            /// A name with a dead-name request went before its port died.
            OneWay 65 mach_notify_port_deleted(notify: Server, name: Name) -> ();
            /// A message that was forced into a full queue has left it.
            OneWay 66 mach_notify_msg_accepted(notify: Server, name: Name) -> ();
            /// A receive right was about to be destroyed, and is handed over instead.
            OneWay 69 mach_notify_port_destroyed(notify: Server, right: Receive) -> ();
            /// A port's last send right has gone.
            OneWay 70 mach_notify_no_senders(notify: Server, make_send_count: Natural) -> ();
            /// A send-once right was destroyed unused.
            OneWay 71 mach_notify_send_once(notify: Server) -> ();
            /// A name's port has died.
            OneWay 72 mach_notify_dead_name(notify: Server, name: Name) -> ();
            /// An object has been mapped, and waits for `memory_object_ready`.
            OneWay 2200 memory_object_init(
                object: Server, control: Send, name: Send, page_size: Size
            ) -> ();
            /// The kernel has done with an object.
            OneWay 2201 memory_object_terminate(
                object: Server, control: Receive, name: Receive
            ) -> ();
            /// The kernel needs a page.
            OneWay 2203 memory_object_data_request(
                object: Server, control: Send, offset: Address, size: Size, access: Integer
            ) -> ();
            /// The kernel needs an access to a page that its lock forbids.
            OneWay 2204 memory_object_data_unlock(
                object: Server, control: Send, offset: Address, size: Size, access: Integer
            ) -> ();
            /// `memory_object_lock_request` has been carried out.
            OneWay 2206 memory_object_lock_completed(
                object: Server, control: Send, offset: Address, size: Size
            ) -> ();
            /// `memory_object_data_supply` has been carried out, as far as `error_offset`.
            OneWay 2207 memory_object_supply_completed(
                object: Server, control: Send, offset: Address, size: Size, result: Integer,
                error_offset: Address
            ) -> ();
            /// Dirty or precious pages come back.
            OneWay 2208 memory_object_data_return(
                object: Server, control: Send, offset: Address, data: Bytes, dirty: Boolean,
                kernel_copy: Boolean
            ) -> ();
            /// `memory_object_change_attributes` has been carried out.
            OneWay 2209 memory_object_change_completed(
                object: Server, may_cache: Boolean, copy_strategy: Integer
            ) -> ();
            /// An exception, with behaviour `EXCEPTION_DEFAULT`.
            Call 2400 exception_raise(
                handler: Server, thread: Send, task: Send, exception: Integer, code: Integer,
                subcode: Long
            ) -> ();
            /// An exception, with behaviour `EXCEPTION_STATE`.
            Call 2402 exception_raise_state(
                handler: Server, exception: Integer, code: Integer, subcode: Long, flavor: Integer,
                state: Words
            ) -> (flavor: Integer, state: Words);
            /// An exception, with behaviour `EXCEPTION_STATE_IDENTITY`.
            Call 2403 exception_raise_state_identity(
                handler: Server, thread: Send, task: Send, exception: Integer, code: Integer,
                subcode: Long, flavor: Integer, state: Words
            ) -> (flavor: Integer, state: Words);
            /// A batch of program counters, for `task_sample`.
            OneWay 2450 receive_samples(port: Server, samples: Longs) -> ();
            /// A task was created.
            OneWay 4400 mach_notify_new_task(notify: Server, task: Send, parent: Send) -> ();
        }
    };
}
