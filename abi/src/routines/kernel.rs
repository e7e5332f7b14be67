//! The routines that the kernel serves.

/// Hands the declarations of the kernel's routines to the macro `$callback`.
#[macro_export]
macro_rules! kernel_routines {
    ($callback:ident) => {
        $callback! {
            // Tasks.

            /// OSF's `task_create`: the child draws on the given wired and paged ledgers.
            Call 2001 task_create_with_ledgers(
                parent: Task | KERN_INVALID_TASK, ledgers: Ports, inherit_memory: Boolean
            ) -> (child: Send);
            /// Creates a task with no threads that inherits the parent's ports.
            Call 2007 task_create(
                parent: Task | KERN_INVALID_TASK, inherit_memory: Boolean
            ) -> (child: Send);
            /// Destroys a task with its threads, rights and memory.
            Call 2008 task_terminate(task: Task | KERN_INVALID_ARGUMENT) -> ();
            /// Reads the system-call emulation vector.
            Call 2009 task_get_emulation_vector(
                task: Task | EML_BAD_TASK
            ) -> (start: Integer, vector: Addresses);
            /// Sets part of the system-call emulation vector.
            Call 2010 task_set_emulation_vector(
                task: Task | EML_BAD_TASK, start: Integer, vector: Addresses
            ) -> ();
            /// Lists a task's threads.
            Call 2011 task_threads(task: Task | KERN_INVALID_ARGUMENT) -> (threads: Ports);
            /// Reads a task's sizes, times or event counts.
            Call 2012 task_info(
                task: Task | KERN_INVALID_ARGUMENT, flavor: Integer, capacity: Capacity
            ) -> (info: Words);
            /// Creates a task with a given security token.
            Call 2013 task_create_security_token(
                parent: Task | KERN_INVALID_TASK, host_security: Send, token: Token, ledgers: Ports,
                inherit_memory: Boolean
            ) -> (child: Send);
            /// Replaces a task's registered ports.
            Call 2033 mach_ports_register(task: Task | KERN_INVALID_ARGUMENT, ports: Ports) -> ();
            /// Returns a task's registered ports.
            Call 2034 mach_ports_lookup(task: Task | KERN_INVALID_ARGUMENT) -> (ports: Ports);
            /// Adds one to a task's suspend count.
            Call 2056 task_suspend(task: Task | KERN_INVALID_ARGUMENT) -> ();
            /// Takes one from a task's suspend count.
            Call 2057 task_resume(task: Task | KERN_INVALID_ARGUMENT) -> ();
            /// Returns one of a task's special ports.
            Call 2058 task_get_special_port(
                task: Task | KERN_INVALID_ARGUMENT, which: Integer
            ) -> (port: Send);
            /// Replaces one of a task's special ports.
            Call 2059 task_set_special_port(
                task: Task | KERN_INVALID_ARGUMENT, which: Integer, port: Send
            ) -> ();
            /// Sets one entry of the system-call emulation vector.
            Call 2070 task_set_emulation(
                task: Task | EML_BAD_TASK, entry: Address, number: Integer
            ) -> ();
            /// Sends sampled program counters to a port, or stops for null.
            Call 2678 task_sample(task: Task | KERN_INVALID_ARGUMENT, port: Send) -> ();
            /// Sets a task's handler for some exceptions.
            Call 2681 task_set_exception_ports(
                task: Task | KERN_INVALID_ARGUMENT, mask: Natural, port: Send, behavior: Integer,
                flavor: Integer
            ) -> ();
            /// Returns a task's handlers, equal ones merged.
            Call 2683 task_get_exception_ports(
                task: Task | KERN_INVALID_ARGUMENT, mask: Natural
            ) -> (masks: Words, ports: PortList, behaviors: Words, flavors: Words);
            /// Sets a task's handler and returns those that it replaces.
            Call 2685 task_swap_exception_ports(
                task: Task | KERN_INVALID_ARGUMENT, mask: Natural, port: Send, behavior: Integer,
                flavor: Integer
            ) -> (masks: Words, ports: PortList, behaviors: Words, flavors: Words);
            /// Names a task.
            OneWay 4202 task_set_name(task: Task | KERN_INVALID_ARGUMENT, name: Text) -> ();
            /// Marks a task whose unhandled exception ends the machine.
            OneWay 4211 task_set_essential(
                task: Task | KERN_INVALID_ARGUMENT, essential: Boolean
            ) -> ();
            /// Terminates a task. The first task's status becomes machvm's.
            Call 5200 task_exit(task: Task | KERN_INVALID_ARGUMENT, status: Integer) -> ();
            /// Reads a task's security token.
            Call 5201 task_get_security_token(task: Task | KERN_INVALID_ARGUMENT) -> (token: Token);
            /// Gives a task without a bootstrap port its name server, except under a boot script.
            Call 5210 task_default_bootstrap_port(task: Task | KERN_INVALID_ARGUMENT) -> ();
            /// Opens the console for a task that no ledger confines.
            Call 5211 task_open_console(task: Task | KERN_INVALID_ARGUMENT) -> (console: Send);
            /// Tells inspection of a name that is checked in, or with a null `name` checked out.
            /// Only the built-in servers may.
            Call 5213 task_label_port(task: Task | KERN_INVALID_ARGUMENT, label: Key, name: Name) -> ();

            // Threads.

            /// Destroys a thread.
            Call 2016 thread_terminate(thread: Thread | KERN_INVALID_ARGUMENT) -> ();
            /// Reads another thread's registers.
            Call 2017 thread_get_state(
                thread: Thread | KERN_INVALID_ARGUMENT, flavor: Integer, capacity: Capacity
            ) -> (state: Words);
            /// Writes another thread's registers.
            Call 2018 thread_set_state(
                thread: Thread | KERN_INVALID_ARGUMENT, flavor: Integer, state: Words
            ) -> ();
            /// Reads a thread's times or scheduling.
            Call 2019 thread_info(
                thread: Thread | KERN_INVALID_ARGUMENT, flavor: Integer, capacity: Capacity
            ) -> (info: Words);
            /// Creates a suspended thread.
            Call 2061 thread_create(task: Task | KERN_INVALID_ARGUMENT) -> (thread: Send);
            /// Adds one to a thread's suspend count.
            Call 2062 thread_suspend(thread: Thread | KERN_INVALID_ARGUMENT) -> ();
            /// Takes one from a thread's suspend count.
            Call 2063 thread_resume(thread: Thread | KERN_INVALID_ARGUMENT) -> ();
            /// Interrupts whatever another thread waits for.
            Call 2064 thread_abort(thread: Thread | KERN_INVALID_ARGUMENT) -> ();
            /// Returns one of a thread's special ports.
            Call 2067 thread_get_special_port(
                thread: Thread | KERN_INVALID_ARGUMENT, which: Integer
            ) -> (port: Send);
            /// Replaces one of a thread's special ports.
            Call 2068 thread_set_special_port(
                thread: Thread | KERN_INVALID_ARGUMENT, which: Integer, port: Send
            ) -> ();
            /// Sets a thread's handler for some exceptions.
            Call 2680 thread_set_exception_ports(
                thread: Thread | KERN_INVALID_ARGUMENT, mask: Natural, port: Send,
                behavior: Integer, flavor: Integer
            ) -> ();
            /// Returns a thread's handlers, equal ones merged.
            Call 2682 thread_get_exception_ports(
                thread: Thread | KERN_INVALID_ARGUMENT, mask: Natural
            ) -> (masks: Words, ports: PortList, behaviors: Words, flavors: Words);
            /// Sets a thread's handler and returns those that it replaces.
            Call 2684 thread_swap_exception_ports(
                thread: Thread | KERN_INVALID_ARGUMENT, mask: Natural, port: Send,
                behavior: Integer, flavor: Integer
            ) -> (masks: Words, ports: PortList, behaviors: Words, flavors: Words);
            /// The size in bytes of the extended floating-point state.
            Call 3809 i386_get_xstate_size(host: Host | KERN_INVALID_ARGUMENT) -> (size: Size);
            /// Destroys a thread and frees its name, reply port and stack.
            OneWay 4201 thread_terminate_release(
                thread: Thread | KERN_INVALID_ARGUMENT, task: Send, thread_name: Name,
                reply_port: Name, address: Address, size: Size
            ) -> ();
            /// Names a thread.
            OneWay 4213 thread_set_name(thread: Thread | KERN_INVALID_ARGUMENT, name: Text) -> ();
            /// Reads a thread's name.
            Call 4214 thread_get_name(thread: Thread | KERN_INVALID_ARGUMENT) -> (name: Text);
            /// Waits on a word of memory if it has the given value.
            Call 4204 gsync_wait(
                task: Task | KERN_INVALID_TASK, address: Address, low: Natural, high: Natural,
                milliseconds: Natural, flags: Integer
            ) -> ();
            /// Wakes threads that wait on a word of memory.
            OneWay 4205 gsync_wake(
                task: Task | KERN_INVALID_TASK, address: Address, value: Natural, flags: Integer
            ) -> ();
            /// Moves waiting threads to another word.
            OneWay 4206 gsync_requeue(
                task: Task | KERN_INVALID_TASK, source: Address, destination: Address,
                wake_one: Boolean, flags: Integer
            ) -> ();

            // Virtual memory.

            /// Allocates zero-filled memory.
            Call 2021 vm_allocate(
                task: Task | KERN_INVALID_ARGUMENT, address: Address, size: Size, anywhere: Boolean
            ) -> (address: Address);
            /// Frees whatever is mapped in a range.
            Call 2023 vm_deallocate(
                task: Task | KERN_INVALID_ARGUMENT, address: Address, size: Size
            ) -> ();
            /// Sets a range's current or maximum protection.
            Call 2024 vm_protect(
                task: Task | KERN_INVALID_ARGUMENT, address: Address, size: Size,
                set_maximum: Boolean, protection: Integer
            ) -> ();
            /// Sets what a child gets of a range.
            Call 2025 vm_inherit(
                task: Task | KERN_INVALID_ARGUMENT, address: Address, size: Size,
                inheritance: Integer
            ) -> ();
            /// Copies memory out of a task.
            Call 2026 vm_read(
                task: Task | KERN_INVALID_ARGUMENT, address: Address, size: Size
            ) -> (data: Bytes);
            /// Copies memory into a task.
            Call 2027 vm_write(
                task: Task | KERN_INVALID_ARGUMENT, address: Address, data: Bytes
            ) -> ();
            /// Copies memory within a task.
            Call 2028 vm_copy(
                task: Task | KERN_INVALID_ARGUMENT, source: Address, size: Size,
                destination: Address
            ) -> ();
            /// Describes the region at or after an address.
            Call 2029 vm_region(
                task: Task | KERN_INVALID_ARGUMENT, address: Address
            ) -> (
                address: Address, size: Size, protection: Integer, maximum: Integer,
                inheritance: Integer, shared: Boolean, object: Send, offset: Address
            );
            /// Reads the machine's paging counters.
            Call 2030 vm_statistics(
                task: Task | KERN_INVALID_ARGUMENT
            ) -> (statistics: VmStatistics);
            /// Maps zero-filled memory or a memory object.
            Call 2089 vm_map(
                task: Task | KERN_INVALID_ARGUMENT, address: Address, size: Size, mask: Address,
                anywhere: Boolean, object: Send, offset: Address, copy: Boolean,
                protection: Integer, maximum: Integer, inheritance: Integer
            ) -> (address: Address);
            /// Reads or sets a range's cache attributes.
            Call 2099 vm_machine_attribute(
                task: Task | KERN_INVALID_ARGUMENT, address: Address, size: Size,
                attribute: Natural, value: Integer
            ) -> (value: Integer);
            /// Makes a range resident, or releases it.
            Call 2636 vm_wire(
                host: Host | KERN_INVALID_HOST, task: Send, address: Address, size: Size,
                access: Integer
            ) -> ();
            /// Returns a memory object for part of another, with less access.
            Call 4010 memory_object_create_proxy(
                task: Task | KERN_INVALID_TASK, maximum: Integer, objects: PortList, offsets: Longs,
                starts: Longs, sizes: Longs
            ) -> (proxy: Send);
            /// Returns a memory object for part of a region.
            Call 4011 vm_region_create_proxy(
                task: Task | KERN_INVALID_ARGUMENT, address: Address, maximum: Integer, size: Size
            ) -> (proxy: Send);
            /// Reads the counters of the page cache.
            Call 4200 vm_cache_statistics(
                task: Task | KERN_INVALID_ARGUMENT
            ) -> (statistics: CacheStatistics);
            /// Makes a task's present or future memory resident.
            Call 4207 vm_wire_all(
                host: PrivilegedHost | KERN_INVALID_HOST, task: Send, flags: Integer
            ) -> ();
            /// Writes a range back to its pager.
            Call 4209 vm_msync(
                task: Task | KERN_INVALID_ARGUMENT, address: Address, size: Size, flags: Integer
            ) -> ();
            /// Allocates memory whose frames are in a row.
            Call 4210 vm_allocate_contiguous(
                host: PrivilegedHost | KERN_INVALID_HOST, task: Send, size: Size, lowest: Address,
                highest: Address, alignment: Size
            ) -> (address: Address, physical: Address);
            /// The physical addresses of a range's resident pages.
            Call 4212 vm_pages_phys(
                host: PrivilegedHost | KERN_INVALID_HOST, task: Send, address: Address, size: Size
            ) -> (pages: Longs);
            /// Limits the size of a task's address space.
            Call 4215 vm_set_size_limit(
                host: Host | KERN_INVALID_HOST, task: Send, current: Size, maximum: Size
            ) -> ();
            /// Reads the limits on a task's address space.
            Call 4216 vm_get_size_limit(
                task: Task | KERN_INVALID_TASK
            ) -> (current: Size, maximum: Size);

            // Pagers.

            /// Answers requests for pages with zeros.
            OneWay 2039 memory_object_data_unavailable(
                control: MemoryControl | KERN_INVALID_ARGUMENT, offset: Address, size: Size
            ) -> ();
            /// Reads what a pager has said of its object.
            Call 2040 memory_object_get_attributes(
                control: MemoryControl | KERN_INVALID_ARGUMENT
            ) -> (ready: Boolean, may_cache: Boolean, copy_strategy: Integer);
            /// Registers the default pager, unless given null, and returns the one before.
            Call 2041 vm_set_default_memory_manager(
                host: PrivilegedHost | KERN_INVALID_HOST, manager: Send
            ) -> (manager: Send);
            /// Locks an object's pages, has them returned, or flushes them.
            OneWay 2044 memory_object_lock_request(
                control: MemoryControl | KERN_INVALID_ARGUMENT, offset: Address, size: Size,
                should_return: Integer, should_flush: Boolean, lock: Integer, reply_to: ReplyTo
            ) -> ();
            /// Answers requests for pages with an error.
            OneWay 2090 memory_object_data_error(
                control: MemoryControl | KERN_INVALID_ARGUMENT, offset: Address, size: Size,
                error: Integer
            ) -> ();
            /// Parts an object from its pager.
            OneWay 2092 memory_object_destroy(
                control: MemoryControl | KERN_SUCCESS, reason: Integer
            ) -> ();
            /// Gives the kernel pages of an object.
            OneWay 2093 memory_object_data_supply(
                control: MemoryControl | KERN_INVALID_ARGUMENT, offset: Address, data: Pages,
                lock: Integer, precious: Boolean, reply_to: ReplyTo
            ) -> ();
            /// Says that a pager will answer requests for an object's pages.
            OneWay 2094 memory_object_ready(
                control: MemoryControl | KERN_INVALID_ARGUMENT, may_cache: Boolean,
                copy_strategy: Integer
            ) -> ();
            /// Changes whether an object may be cached, and how it is copied.
            OneWay 2095 memory_object_change_attributes(
                control: MemoryControl | KERN_INVALID_ARGUMENT, may_cache: Boolean,
                copy_strategy: Integer, reply_to: ReplyTo
            ) -> ();
            /// Has an object's pages returned to its pager, or flushes them.
            Call 4208 vm_object_sync(
                object: MemoryName | KERN_INVALID_ARGUMENT, offset: Address, size: Size,
                should_flush: Boolean, should_return: Boolean, should_iosync: Boolean
            ) -> ();

            // Port name spaces.

            /// Lists a task's names and their types.
            Call 3200 mach_port_names(
                task: Task | KERN_INVALID_TASK
            ) -> (names: Names, types: Naturals);
            /// The rights under a name.
            Call 3201 mach_port_type(
                task: Task | KERN_INVALID_TASK, name: Name
            ) -> (types: Natural);
            /// Moves rights to another name.
            Call 3202 mach_port_rename(
                task: Task | KERN_INVALID_TASK, old_name: Name, new_name: Name
            ) -> ();
            /// Creates a receive right, port set or dead name under a given name.
            Call 3203 mach_port_allocate_name(
                task: Task | KERN_INVALID_TASK, right: Natural, name: Name
            ) -> ();
            /// Creates a receive right, port set or dead name.
            Call 3204 mach_port_allocate(
                task: Task | KERN_INVALID_TASK, right: Natural
            ) -> (name: Name);
            /// Destroys all rights under a name.
            Call 3205 mach_port_destroy(task: Task | KERN_INVALID_TASK, name: Name) -> ();
            /// Releases one reference to a send right, send-once right or dead name.
            Call 3206 mach_port_deallocate(task: Task | KERN_INVALID_TASK, name: Name) -> ();
            /// Counts the references to a right.
            Call 3207 mach_port_get_refs(
                task: Task | KERN_INVALID_TASK, name: Name, right: Natural
            ) -> (references: Natural);
            /// Changes the references to a right.
            Call 3208 mach_port_mod_refs(
                task: Task | KERN_INVALID_TASK, name: Name, right: Natural, delta: Integer
            ) -> ();
            /// Sets how many messages a port queues.
            Call 3210 mach_port_set_qlimit(
                task: Task | KERN_INVALID_TASK, name: Name, limit: Natural
            ) -> ();
            /// Sets a port's make-send count.
            Call 3211 mach_port_set_mscount(
                task: Task | KERN_INVALID_TASK, name: Name, count: Natural
            ) -> ();
            /// Lists a port set's members.
            Call 3212 mach_port_get_set_status(
                task: Task | KERN_INVALID_TASK, name: Name
            ) -> (members: Names);
            /// Moves a port into a set, or out of one for null.
            Call 3213 mach_port_move_member(
                task: Task | KERN_INVALID_TASK, member: Name, set: Name
            ) -> ();
            /// Asks for a dead-name, no-senders or port-destroyed notification.
            Call 3214 mach_port_request_notification(
                task: Task | KERN_INVALID_TASK, name: Name, id: Integer, sync: Natural,
                notify: SendOnce
            ) -> (previous: SendOnce);
            /// Gives a task a right under a given name.
            Call 3215 mach_port_insert_right(
                task: Task | KERN_INVALID_TASK, name: Name, right: AnyRight
            ) -> ();
            /// Takes a right from a task.
            Call 3216 mach_port_extract_right(
                task: Task | KERN_INVALID_TASK, name: Name, disposition: Natural
            ) -> (right: AnyRight);
            /// Reads a port's counts and requests.
            Call 3217 mach_port_get_receive_status(
                task: Task | KERN_INVALID_TASK, name: Name
            ) -> (status: PortStatus);
            /// Sets a port's sequence number.
            Call 3218 mach_port_set_seqno(
                task: Task | KERN_INVALID_TASK, name: Name, sequence: Natural
            ) -> ();
            /// Has messages arrive with a payload in place of the port's name.
            Call 3221 mach_port_set_protected_payload(
                task: Task | KERN_INVALID_TASK, name: Name, payload: Address
            ) -> ();
            /// Has messages arrive with the port's name again.
            Call 3222 mach_port_clear_protected_payload(
                task: Task | KERN_INVALID_TASK, name: Name
            ) -> ();
            /// Marks a port as a user-space device's.
            Call 3223 mach_port_set_ktype(
                host: PrivilegedHost | KERN_INVALID_HOST, task: Send, name: Name, right: Natural,
                ktype: Natural
            ) -> ();
            /// Numbers for the ledgers that confine a port's receiver, outermost first, then for it.
            Call 5212 mach_port_get_receiver(
                task: Task | KERN_INVALID_TASK, name: Name
            ) -> (lineage: Longs);

            // The host, its clock and its processor.

            /// Sets a task's security token.
            Call 2014 host_security_set_task_token(
                host_security: HostSecurity | KERN_INVALID_SECURITY, task: Send, token: Token
            ) -> ();
            /// Lists the processors' control ports.
            Call 2600 host_processors(
                host: PrivilegedHost | KERN_INVALID_ARGUMENT
            ) -> (processors: Ports);
            /// The default processor set's name port.
            Call 2606 processor_set_default(host: Host | KERN_INVALID_ARGUMENT) -> (set: Send);
            /// The set that a processor is in.
            Call 2612 processor_get_assignment(
                processor: Processor | KERN_INVALID_ARGUMENT
            ) -> (set: Send);
            /// The set that a thread runs on.
            Call 2615 thread_get_assignment(thread: Thread | KERN_INVALID_ARGUMENT) -> (set: Send);
            /// The set that a task runs on.
            Call 2618 task_get_assignment(task: Task | KERN_INVALID_ARGUMENT) -> (set: Send);
            /// Sets a thread's priority.
            Call 2620 thread_priority(
                thread: Thread | KERN_INVALID_ARGUMENT, priority: Integer, set_maximum: Boolean
            ) -> ();
            /// Sets the best priority that a thread may take.
            Call 2621 thread_max_priority(
                thread: Thread | KERN_INVALID_ARGUMENT, set: Send, priority: Integer
            ) -> ();
            /// Sets the priority of a task's new threads.
            Call 2622 task_priority(
                task: Task | KERN_INVALID_ARGUMENT, priority: Integer, change_threads: Boolean
            ) -> ();
            /// Sets the best priority that new threads may take.
            Call 2623 processor_set_max_priority(
                set: ProcessorSet | KERN_INVALID_ARGUMENT, priority: Integer,
                change_threads: Boolean
            ) -> ();
            /// Sets a thread's scheduling policy.
            Call 2624 thread_policy(
                thread: Thread | KERN_INVALID_ARGUMENT, policy: Integer, quantum: Integer
            ) -> ();
            /// Allows a scheduling policy.
            Call 2625 processor_set_policy_enable(
                set: ProcessorSet | KERN_INVALID_ARGUMENT, policy: Integer
            ) -> ();
            /// Forbids a scheduling policy.
            Call 2626 processor_set_policy_disable(
                set: ProcessorSet | KERN_INVALID_ARGUMENT, policy: Integer, change_threads: Boolean
            ) -> ();
            /// Lists all tasks.
            Call 2627 processor_set_tasks(
                set: ProcessorSet | KERN_INVALID_ARGUMENT
            ) -> (tasks: Ports);
            /// Lists all threads.
            Call 2628 processor_set_threads(
                set: ProcessorSet | KERN_INVALID_ARGUMENT
            ) -> (threads: Ports);
            /// Lists the processor sets' name ports.
            Call 2629 host_processor_sets(host: Host | KERN_INVALID_ARGUMENT) -> (sets: Ports);
            /// A processor set's control port.
            Call 2630 host_processor_set_priv(
                host: PrivilegedHost | KERN_INVALID_ARGUMENT, name: Send
            ) -> (set: Send);
            /// Ends a thread's priority depression.
            Call 2631 thread_depress_abort(thread: Thread | KERN_INVALID_ARGUMENT) -> ();
            /// Sets the time of day.
            Call 2632 host_set_time(host: PrivilegedHost | KERN_INVALID_HOST, time: Time) -> ();
            /// Shifts the time of day gradually.
            Call 2633 host_adjust_time(
                host: PrivilegedHost | KERN_INVALID_HOST, adjustment: Time
            ) -> (previous: Time);
            /// Reads the time of day.
            Call 2634 host_get_time(host: Host | KERN_INVALID_HOST) -> (time: Time);
            /// Ends the machine with status 0.
            Call 2635 host_reboot(host: PrivilegedHost | KERN_INVALID_HOST, options: Integer) -> ();
            /// Keeps the calling thread's kernel state resident.
            Call 2637 thread_wire(
                host: PrivilegedHost | KERN_INVALID_ARGUMENT, thread: Send, wired: Boolean
            ) -> ();
            /// Reads the machine's size, scheduling or load.
            Call 2638 host_info(
                host: Host | KERN_INVALID_ARGUMENT, flavor: Integer, capacity: Capacity
            ) -> (info: Words);
            /// Describes a processor.
            Call 2639 processor_info(
                processor: ProcessorName | KERN_INVALID_ARGUMENT, flavor: Integer,
                capacity: Capacity
            ) -> (host: Send, info: Words);
            /// Describes a processor set.
            Call 2640 processor_set_info(
                set: ProcessorSetName | KERN_INVALID_ARGUMENT, flavor: Integer, capacity: Capacity
            ) -> (host: Send, info: Words);
            /// Reads the time of day.
            Call 2643 host_get_time64(host: Host | KERN_INVALID_HOST) -> (time: Time64);
            /// Sets the time of day.
            Call 2644 host_set_time64(host: PrivilegedHost | KERN_INVALID_HOST, time: Time64) -> ();
            /// Shifts the time of day gradually.
            Call 2645 host_adjust_time64(
                host: PrivilegedHost | KERN_INVALID_HOST, adjustment: Time64
            ) -> (previous: Time64);
            /// The kernel's name and version.
            Call 2646 host_get_kernel_version(
                host: Host | KERN_INVALID_ARGUMENT
            ) -> (version: Version);
            /// The time since boot.
            Call 2647 host_get_uptime64(host: Host | KERN_INVALID_HOST) -> (uptime: Time64);
            /// Lists the name ports of a set's processors.
            Call 2648 processor_set_processors(
                set: ProcessorSetName | KERN_INVALID_ARGUMENT
            ) -> (processors: Ports);
            /// Sets the best priority that a task's threads may take.
            Call 2649 task_max_priority(
                host: Host | KERN_INVALID_HOST, task: Send, maximum: Integer, set_priority: Boolean,
                change_threads: Boolean
            ) -> ();
            /// Has every new task announced to a port.
            Call 4203 register_new_task_notification(
                host: PrivilegedHost | KERN_INVALID_HOST, notification: AnySend
            ) -> ();
            /// The port that authorises setting security tokens.
            Call 5202 host_get_security_port(
                host: PrivilegedHost | KERN_INVALID_HOST
            ) -> (host_security: Send);

            // Routines that GNU Mach refuses on a machine with one processor.

            /// Fails: the processor always runs.
            Call 2603 processor_start(processor: Processor | KERN_INVALID_ARGUMENT) -> ();
            /// Fails: the processor always runs.
            Call 2604 processor_exit(processor: Processor | KERN_INVALID_ARGUMENT) -> ();
            /// Fails: there is one processor set.
            Call 2608 processor_set_create(host: Host | KERN_FAILURE) -> (set: Send, name: Send);
            /// Fails: there is one processor set.
            Call 2609 processor_set_destroy(set: ProcessorSet | KERN_FAILURE) -> ();
            /// Fails: there is one processor set.
            Call 2611 processor_assign(
                processor: Processor | KERN_FAILURE, set: Send, wait: Boolean
            ) -> ();
            /// Fails: there is one processor set.
            Call 2613 thread_assign(thread: Thread | KERN_FAILURE, set: Send) -> ();
            /// Fails: there is one processor set.
            Call 2614 thread_assign_default(thread: Thread | KERN_FAILURE) -> ();
            /// Fails: there is one processor set.
            Call 2616 task_assign(
                task: Task | KERN_FAILURE, set: Send, assign_threads: Boolean
            ) -> ();
            /// Fails: there is one processor set.
            Call 2617 task_assign_default(task: Task | KERN_FAILURE, assign_threads: Boolean) -> ();
            /// Fails: the processor takes no commands.
            Call 2641 processor_control(
                processor: Processor | KERN_INVALID_ARGUMENT, command: Words
            ) -> ();
            /// Fails: x86 needs no restartable atomic sequences.
            Call 2071 task_ras_control(
                task: Task | KERN_FAILURE, start: Address, end: Address, flavor: Integer
            ) -> ();

            // Devices.

            /// Opens a device by its name.
            Call 2800 device_open(
                master: DeviceMaster | D_INVALID_OPERATION, mode: Natural, name: DeviceName
            ) -> (device: Send);
            /// Closes a device.
            Call 2801 device_close(device: Device | D_NO_SUCH_DEVICE) -> ();
            /// Writes out-of-line data.
            Call 2802 device_write(
                device: Device | D_NO_SUCH_DEVICE, mode: Natural, record: Size, data: Bytes
            ) -> (written: Integer);
            /// Writes up to 128 bytes.
            Call 2803 device_write_inband(
                device: Device | D_NO_SUCH_DEVICE, mode: Natural, record: Size, data: Characters
            ) -> (written: Integer);
            /// Reads into new memory.
            Call 2804 device_read(
                device: Device | D_NO_SUCH_DEVICE, mode: Natural, record: Size, wanted: Integer
            ) -> (data: Bytes);
            /// Reads up to 128 bytes.
            Call 2805 device_read_inband(
                device: Device | D_NO_SUCH_DEVICE, mode: Natural, record: Size, wanted: Integer
            ) -> (data: Characters);
            /// Opens a device by its name.
            Call 2806 device_open_new(
                master: DeviceMaster | D_INVALID_OPERATION, mode: Natural, name: NewDeviceName
            ) -> (device: Send);
            /// Returns a memory object for `vm_map`.
            Call 2809 device_map(
                device: Device | D_NO_SUCH_DEVICE, protection: Integer, offset: Address, size: Size,
                unmap: Integer
            ) -> (object: Send);
            /// Changes a device's settings.
            Call 2810 device_set_status(
                device: Device | D_NO_SUCH_DEVICE, flavor: Natural, status: Words
            ) -> ();
            /// Reads a device's settings.
            Call 2811 device_get_status(
                device: Device | D_NO_SUCH_DEVICE, flavor: Natural, capacity: Capacity
            ) -> (status: Words);
            /// Has the host's service answer `head` and `body`. `split` bytes come back inline.
            Call 5203 device_call(
                device: Device | D_NO_SUCH_DEVICE, head: Record, body: Bytes, split: Natural
            ) -> (head: Record, body: Bytes);

            // Ledgers.

            /// Moves part of a ledger's limit to a new ledger.
            Call 5000 ledger_create(
                parent: Ledger | KERN_INVALID_LEDGER, ledger_ledger: Send, transfer: Long
            ) -> (ledger: Send);
            /// Reads the bytes in use and the limit; all ones is no limit.
            Call 5002 ledger_read(
                ledger: Ledger | KERN_INVALID_LEDGER
            ) -> (balance: Long, limit: Long);
            /// Returns a ledger's limit and balance to its parent.
            Call 5004 ledger_terminate(ledger: Ledger | KERN_INVALID_LEDGER) -> ();
            /// Moves limit from a ledger to its child, or back if negative.
            Call 5005 ledger_transfer(
                parent: Ledger | KERN_INVALID_LEDGER, child: Send, amount: Long
            ) -> ();
        }
    };
}
