//! The numbers that routines take and return, under their traditional names.

macro_rules! constants {
    ($($(#[$doc:meta])* $type:ty { $($name:ident = $value:expr,)* })*) => {
        $($(pub const $name: $type = $value;)*)*

        /// Every constant of this module by name, for generating headers.
        #[allow(clippy::cast_possible_wrap, reason = "no constant needs more than 32 bits")]
        pub const ALL: &[(&str, i64)] = &[$($((stringify!($name), $name as i64),)*)*];
    };
}

constants! {
    /// Bits of a message header.
    u32 {
        MACH_MSGH_BITS_COMPLEX = 0x8000_0000,
        MACH_MSGH_BITS_CIRCULAR = 0x4000_0000,
        MACH_MSGH_BITS_PORTS_MASK = 0xffff,
    }
    /// Types of message items, apart from the dispositions.
    u8 {
        MACH_MSG_TYPE_BOOLEAN = 0,
        MACH_MSG_TYPE_INTEGER_16 = 1,
        MACH_MSG_TYPE_INTEGER_32 = 2,
        MACH_MSG_TYPE_CHAR = 8,
        MACH_MSG_TYPE_BYTE = 9,
        MACH_MSG_TYPE_REAL = 10,
        MACH_MSG_TYPE_INTEGER_64 = 11,
        MACH_MSG_TYPE_STRING_C = 12,
        MACH_MSG_TYPE_PORT_NAME = 15,
        MACH_MSG_TYPE_PROTECTED_PAYLOAD = 23,
    }
    /// Options of `mach_msg`.
    u32 {
        MACH_SEND_MSG = 0x1,
        MACH_RCV_MSG = 0x2,
        MACH_SEND_TIMEOUT = 0x10,
        MACH_SEND_NOTIFY = 0x20,
        MACH_SEND_INTERRUPT = 0x40,
        MACH_SEND_CANCEL = 0x80,
        MACH_RCV_TIMEOUT = 0x100,
        MACH_RCV_NOTIFY = 0x200,
        MACH_RCV_INTERRUPT = 0x400,
        MACH_RCV_LARGE = 0x800,
    }
    /// What ran out, added to the codes of `mach_msg`.
    i32 {
        MACH_MSG_VM_KERNEL = 0x400,
        MACH_MSG_IPC_KERNEL = 0x800,
        MACH_MSG_VM_SPACE = 0x1000,
        MACH_MSG_IPC_SPACE = 0x2000,
        MACH_MSG_MASK = 0x3c00,
    }
    /// Rights, and what `mach_port_type` says of a name.
    u32 {
        MACH_PORT_RIGHT_SEND = 0,
        MACH_PORT_RIGHT_RECEIVE = 1,
        MACH_PORT_RIGHT_SEND_ONCE = 2,
        MACH_PORT_RIGHT_PORT_SET = 3,
        MACH_PORT_RIGHT_DEAD_NAME = 4,
        MACH_PORT_TYPE_SEND = 1 << 16,
        MACH_PORT_TYPE_RECEIVE = 1 << 17,
        MACH_PORT_TYPE_SEND_ONCE = 1 << 18,
        MACH_PORT_TYPE_PORT_SET = 1 << 19,
        MACH_PORT_TYPE_DEAD_NAME = 1 << 20,
        MACH_PORT_TYPE_MAREQUEST = 1 << 30,
        MACH_PORT_TYPE_DNREQUEST = 1 << 31,
        MACH_PORT_QLIMIT_DEFAULT = 5,
        MACH_PORT_QLIMIT_MAX = 16,
        MACH_PORT_UREFS_MAX = 0xffff,
        MACH_PORT_KTYPE_NONE = 0,
        MACH_PORT_KTYPE_USER_DEVICE = 28,
    }
    /// Message ids of notifications.
    i32 {
        MACH_NOTIFY_PORT_DELETED = 65,
        MACH_NOTIFY_MSG_ACCEPTED = 66,
        MACH_NOTIFY_PORT_DESTROYED = 69,
        MACH_NOTIFY_NO_SENDERS = 70,
        MACH_NOTIFY_SEND_ONCE = 71,
        MACH_NOTIFY_DEAD_NAME = 72,
    }
    /// The registered ports. Only three of the four slots have a conventional use.
    usize {
        NAME_SERVER_SLOT = 0,
        ENVIRONMENT_SLOT = 1,
        SERVICE_SLOT = 2,
        MACH_PORTS_SLOTS_USED = 3,
        MACH_PORT_SLOTS_USED = 4,
        TASK_PORT_REGISTER_MAX = 4,
    }
    /// Special ports.
    i32 {
        TASK_KERNEL_PORT = 1,
        TASK_HOST_PORT = 2,
        TASK_EXCEPTION_PORT = 3,
        TASK_BOOTSTRAP_PORT = 4,
        TASK_WIRED_LEDGER_PORT = 5,
        TASK_PAGED_LEDGER_PORT = 6,
        THREAD_KERNEL_PORT = 1,
        THREAD_EXCEPTION_PORT = 3,
    }
    /// Protection, inheritance, wiring and synchronisation of memory.
    i32 {
        VM_PROT_NONE = 0,
        VM_PROT_READ = 1,
        VM_PROT_WRITE = 2,
        VM_PROT_EXECUTE = 4,
        VM_PROT_DEFAULT = 3,
        VM_PROT_ALL = 7,
        VM_PROT_NO_CHANGE = 8,
        VM_PROT_NOTIFY = 0x10,
        VM_INHERIT_SHARE = 0,
        VM_INHERIT_COPY = 1,
        VM_INHERIT_NONE = 2,
        VM_WIRE_NONE = 0,
        VM_WIRE_CURRENT = 1,
        VM_WIRE_FUTURE = 2,
        VM_WIRE_ALL = 3,
        VM_SYNC_ASYNCHRONOUS = 1,
        VM_SYNC_SYNCHRONOUS = 2,
        VM_SYNC_INVALIDATE = 4,
    }
    /// How a pager's object is copied, and which pages it wants back.
    i32 {
        MEMORY_OBJECT_COPY_NONE = 0,
        MEMORY_OBJECT_COPY_CALL = 1,
        MEMORY_OBJECT_COPY_DELAY = 2,
        MEMORY_OBJECT_COPY_TEMPORARY = 3,
        MEMORY_OBJECT_RETURN_NONE = 0,
        MEMORY_OBJECT_RETURN_DIRTY = 1,
        MEMORY_OBJECT_RETURN_ALL = 2,
    }
    /// Exceptions, their machine-dependent codes, and how they are delivered.
    i32 {
        EXC_BAD_ACCESS = 1,
        EXC_BAD_INSTRUCTION = 2,
        EXC_ARITHMETIC = 3,
        EXC_EMULATION = 4,
        EXC_SOFTWARE = 5,
        EXC_BREAKPOINT = 6,
        EXC_I386_INVOP = 1,
        EXC_I386_DIV = 1,
        EXC_I386_INTO = 2,
        EXC_I386_EXTERR = 5,
        EXC_I386_BOUND = 7,
        EXC_I386_SGL = 1,
        EXC_I386_BPT = 2,
        EXC_I386_PGFLT = 14,
        EXCEPTION_DEFAULT = 1,
        EXCEPTION_STATE = 2,
        EXCEPTION_STATE_IDENTITY = 3,
    }
    /// Exception masks: bit n is exception n.
    u32 {
        EXC_MASK_BAD_ACCESS = 1 << 1,
        EXC_MASK_BAD_INSTRUCTION = 1 << 2,
        EXC_MASK_ARITHMETIC = 1 << 3,
        EXC_MASK_EMULATION = 1 << 4,
        EXC_MASK_SOFTWARE = 1 << 5,
        EXC_MASK_BREAKPOINT = 1 << 6,
        EXC_MASK_ALL = 0x7e,
    }
    /// Flavours of thread state. C spells the prefix `i386_`.
    i32 {
        THREAD_STATE_FLAVOR_LIST = 0,
        I386_THREAD_STATE = 1,
        I386_FLOAT_STATE = 2,
        I386_ISA_PORT_MAP_STATE = 3,
        I386_REGS_SEGS_STATE = 5,
        I386_DEBUG_STATE = 6,
        I386_FSGS_BASE_STATE = 7,
        I386_XFLOAT_STATE = 8,
    }
    /// Flavours of the `*_info` routines.
    i32 {
        TASK_BASIC_INFO = 1,
        TASK_EVENTS_INFO = 2,
        TASK_THREAD_TIMES_INFO = 3,
        TASK_SECURITY_TOKEN = 13,
        THREAD_BASIC_INFO = 1,
        THREAD_SCHED_INFO = 2,
        HOST_BASIC_INFO = 1,
        HOST_PROCESSOR_SLOTS = 2,
        HOST_SCHED_INFO = 3,
        HOST_LOAD_INFO = 4,
        PROCESSOR_BASIC_INFO = 1,
        PROCESSOR_SET_BASIC_INFO = 1,
        PROCESSOR_SET_SCHED_INFO = 2,
    }
    /// Scheduling.
    i32 {
        TH_STATE_RUNNING = 1,
        TH_STATE_STOPPED = 2,
        TH_STATE_WAITING = 3,
        TH_STATE_HALTED = 5,
        TH_FLAGS_IDLE = 2,
        POLICY_TIMESHARE = 1,
        POLICY_FIXEDPRI = 2,
        SWITCH_OPTION_NONE = 0,
        SWITCH_OPTION_DEPRESS = 1,
        SWITCH_OPTION_WAIT = 2,
        GSYNC_SHARED = 0x1,
        GSYNC_QUAD = 0x2,
        GSYNC_TIMED = 0x4,
        GSYNC_BROADCAST = 0x8,
        GSYNC_MUTATE = 0x10,
    }
    /// Device modes.
    u32 {
        D_READ = 0x1,
        D_WRITE = 0x2,
        D_NODELAY = 0x4,
        D_NOWAIT = 0x8,
    }
    /// Flavours of a device's status.
    u32 {
        DEV_GET_SIZE = 0,
        DEV_GET_RECORDS = 1,
        DEV_FLUSH_CACHE = 2,
        TTY_STATUS = 0x74_0001,
        TTY_MODEM = 0x74_0002,
        TTY_FLUSH = 0x74_0003,
        TTY_STOP = 0x74_0004,
        TTY_START = 0x74_0005,
        TTY_SET_BREAK = 0x74_0006,
        TTY_CLEAR_BREAK = 0x74_0007,
    }
}
