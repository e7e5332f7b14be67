//! Return codes, each declared once with its traditional name and its meaning.

use core::fmt;

/// A `kern_return_t`: the outcome of a trap, a kernel routine or a server routine.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Code(pub i32);

macro_rules! codes {
    ($($name:ident = $value:literal, $meaning:literal;)*) => {
        impl Code {
            $(#[doc = $meaning] pub const $name: Code = Code($value);)*

            /// Every known code, with its name and its meaning.
            pub const ALL: &[(Code, &str, &str)] = &[$((Code::$name, stringify!($name), $meaning)),*];
        }
    };
}

codes! {
    KERN_SUCCESS = 0, "success";
    KERN_INVALID_ADDRESS = 1, "invalid address";
    KERN_PROTECTION_FAILURE = 2, "protection failure";
    KERN_NO_SPACE = 3, "no space available";
    KERN_INVALID_ARGUMENT = 4, "invalid argument";
    KERN_FAILURE = 5, "failure";
    KERN_RESOURCE_SHORTAGE = 6, "resource shortage";
    KERN_NOT_RECEIVER = 7, "not the receiver";
    KERN_NO_ACCESS = 8, "no access";
    KERN_MEMORY_FAILURE = 9, "memory failure";
    KERN_MEMORY_ERROR = 10, "memory error";
    KERN_NOT_IN_SET = 12, "not in a port set";
    KERN_NAME_EXISTS = 13, "name exists";
    KERN_ABORTED = 14, "aborted";
    KERN_INVALID_NAME = 15, "invalid name";
    KERN_INVALID_TASK = 16, "invalid task";
    KERN_INVALID_RIGHT = 17, "invalid right";
    KERN_INVALID_VALUE = 18, "invalid value";
    KERN_UREFS_OVERFLOW = 19, "too many user references";
    KERN_INVALID_CAPABILITY = 20, "invalid capability";
    KERN_RIGHT_EXISTS = 21, "right exists under another name";
    KERN_INVALID_HOST = 22, "invalid host";
    KERN_MEMORY_PRESENT = 23, "memory already present";
    KERN_WRITE_PROTECTION_FAILURE = 24, "write protection failure";
    KERN_TERMINATED = 26, "object terminated";
    KERN_TIMEDOUT = 27, "timed out";
    KERN_INTERRUPTED = 28, "interrupted";
    KERN_INVALID_LEDGER = 33, "invalid ledger";
    KERN_INVALID_SECURITY = 35, "invalid security port";
    EML_BAD_TASK = 0x8001, "not a task";
    MACH_SEND_INVALID_DATA = 0x1000_0002, "send: the message buffer is unreadable";
    MACH_SEND_INVALID_DEST = 0x1000_0003, "send: invalid destination port";
    MACH_SEND_TIMED_OUT = 0x1000_0004, "send: timed out";
    MACH_SEND_WILL_NOTIFY = 0x1000_0005, "send: queued, a notification will follow";
    MACH_SEND_NOTIFY_IN_PROGRESS = 0x1000_0006, "send: a notification is already pending";
    MACH_SEND_INTERRUPTED = 0x1000_0007, "send: interrupted";
    MACH_SEND_MSG_TOO_SMALL = 0x1000_0008, "send: the message is too small";
    MACH_SEND_INVALID_REPLY = 0x1000_0009, "send: invalid reply port";
    MACH_SEND_INVALID_RIGHT = 0x1000_000a, "send: invalid port right in the body";
    MACH_SEND_INVALID_NOTIFY = 0x1000_000b, "send: invalid notify port";
    MACH_SEND_INVALID_MEMORY = 0x1000_000c, "send: invalid out-of-line memory";
    MACH_SEND_NO_BUFFER = 0x1000_000d, "send: no memory for the message";
    MACH_SEND_NO_NOTIFY = 0x1000_000e, "send: no memory for the notification";
    MACH_SEND_INVALID_TYPE = 0x1000_000f, "send: invalid type descriptor";
    MACH_SEND_INVALID_HEADER = 0x1000_0010, "send: invalid header";
    MACH_RCV_INVALID_NAME = 0x1000_4002, "receive: invalid name";
    MACH_RCV_TIMED_OUT = 0x1000_4003, "receive: timed out";
    MACH_RCV_TOO_LARGE = 0x1000_4004, "receive: the message is too large";
    MACH_RCV_INTERRUPTED = 0x1000_4005, "receive: interrupted";
    MACH_RCV_PORT_CHANGED = 0x1000_4006, "receive: the port moved into a set";
    MACH_RCV_INVALID_NOTIFY = 0x1000_4007, "receive: invalid notify port";
    MACH_RCV_INVALID_DATA = 0x1000_4008, "receive: the message buffer is unwritable";
    MACH_RCV_PORT_DIED = 0x1000_4009, "receive: the port died or was sent away";
    MACH_RCV_IN_SET = 0x1000_400a, "receive: the port is in a set";
    MACH_RCV_HEADER_ERROR = 0x1000_400b, "receive: no room for the header's rights";
    MACH_RCV_BODY_ERROR = 0x1000_400c, "receive: no room for the body's rights or memory";
    MIG_TYPE_ERROR = -300, "the reply has the wrong types";
    MIG_REPLY_MISMATCH = -301, "the reply has the wrong id";
    MIG_REMOTE_ERROR = -302, "the server failed";
    MIG_BAD_ID = -303, "unknown routine";
    MIG_BAD_ARGUMENTS = -304, "the request has the wrong types";
    MIG_NO_REPLY = -305, "no reply is to be sent";
    MIG_EXCEPTION = -306, "the server raised an exception";
    MIG_ARRAY_TOO_LARGE = -307, "the array is too large";
    MIG_SERVER_DIED = -308, "the server died";
    D_IO_ERROR = 2500, "device: input or output error";
    D_WOULD_BLOCK = 2501, "device: would block";
    D_NO_SUCH_DEVICE = 2502, "device: no such device";
    D_ALREADY_OPEN = 2503, "device: already open";
    D_DEVICE_DOWN = 2504, "device: shut down";
    D_INVALID_OPERATION = 2505, "device: invalid operation";
    D_INVALID_RECNUM = 2506, "device: invalid record number";
    D_INVALID_SIZE = 2507, "device: invalid size";
    D_NO_MEMORY = 2508, "device: no memory";
    D_READ_ONLY = 2509, "device: read only";
    NETNAME_NOT_YOURS = 1000, "name server: the name is not yours";
    NETNAME_NOT_CHECKED_IN = 1001, "name server: not checked in";
    NETNAME_NO_SUCH_HOST = 1002, "name server: no such host";
    NETNAME_HOST_NOT_FOUND = 1003, "name server: host not found";
    NETNAME_INVALID_PORT = 1004, "name server: invalid port";
    BOOTSTRAP_NOT_PRIVILEGED = 1100, "bootstrap: not privileged";
    BOOTSTRAP_NAME_IN_USE = 1101, "bootstrap: the name is in use";
    BOOTSTRAP_UNKNOWN_SERVICE = 1102, "bootstrap: unknown service";
    BOOTSTRAP_SERVICE_ACTIVE = 1103, "bootstrap: the service is active";
    BOOTSTRAP_NO_MEMORY = 1105, "bootstrap: no memory";
    ENV_VAR_NOT_FOUND = 0x0800_4001, "environment: variable not found";
    ENV_WRONG_VAR_TYPE = 0x0800_4002, "environment: wrong variable type";
    ENV_UNKNOWN_PORT = 0x0800_4003, "environment: unknown port";
    ENV_READ_ONLY = 0x0800_4004, "environment: read only";
    ENV_NO_MORE_CONN = 0x0800_4005, "environment: no more connections";
    ENV_PORT_TABLE_FULL = 0x0800_4006, "environment: table full";
    ENV_PORT_NULL = 0x0800_4007, "environment: null port";
}

impl Code {
    /// The code's traditional name and its meaning, if it is known.
    pub fn describe(self) -> Option<(&'static str, &'static str)> {
        let (_, name, meaning) = Self::ALL.iter().find(|(code, ..)| *code == self)?;
        Some((name, meaning))
    }

    /// `Ok` for success, and the code as an error otherwise.
    pub fn into_result(self) -> Result<(), Code> {
        if self == Self::KERN_SUCCESS { Ok(()) } else { Err(self) }
    }

    /// The code that stands for `result`.
    pub fn of<T>(result: Result<T, Code>) -> Code {
        result.err().unwrap_or(Self::KERN_SUCCESS)
    }
}

impl fmt::Debug for Code {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.describe() {
            Some((name, _)) => formatter.write_str(name),
            None => write!(formatter, "{:#x}", self.0),
        }
    }
}

impl fmt::Display for Code {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.describe() {
            Some((name, meaning)) => write!(formatter, "{meaning} ({name})"),
            None => write!(formatter, "unknown error {:#x}", self.0),
        }
    }
}

impl core::error::Error for Code {}
