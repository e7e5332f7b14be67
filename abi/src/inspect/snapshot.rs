//! The state of a Mach system at one moment.

use alloc::boxed::Box;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use super::{Bytes, Exception, LedgerId, Message, PortId, TaskId, ThreadId};
use crate::Registers;
use crate::constants::TASK_PORT_REGISTER_MAX;

/// Lists are in order of id, name or address.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Snapshot {
    /// In nanoseconds.
    pub uptime: u64,
    /// The machine's memory, in bytes.
    pub memory: u64,
    pub free_memory: u64,
    pub first_task: Option<TaskId>,
    pub tasks: Vec<Task>,
    /// Live ports, as [`Detail::names`](super::Detail::names) selects them.
    pub ports: Vec<Port>,
    pub ledgers: Vec<Ledger>,
    /// What is checked in with the name server.
    #[serde(default)]
    pub checked_in: Vec<(Bytes, PortLink)>,
    /// The names that the first task waits to be checked in before it starts.
    #[serde(default)]
    pub awaited: Vec<Bytes>,
}

/// A port as a right to it shows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PortLink {
    /// Zero for a port that was dead before the right got here.
    pub port: PortId,
    pub receiver: Receiver,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Receiver {
    Task {
        task: TaskId,
        name: u32,
    },
    Kernel(Object),
    /// The receive right is in a message to this port.
    InTransit(Option<PortId>),
    Dead,
}

/// What a kernel port stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Object {
    Task(TaskId),
    Thread(ThreadId),
    Ledger(LedgerId),
    Host,
    PrivilegedHost,
    HostSecurity,
    Processor,
    ProcessorName,
    ProcessorSet,
    ProcessorSetName,
    DeviceMaster,
    Console,
    Time,
    /// Memory for `vm_map`: a device's, or a proxy.
    MemoryObject,
    /// Where the answer to this thread's exception goes.
    ExceptionReply(ThreadId),
    /// Where the pager of the memory object with this id sends its answers.
    MemoryControl(u64),
    /// What `vm_region` calls the memory object with this id. Zero is all memory without a pager.
    MemoryName(u64),
    /// A disk, by its place among the machine's, and its partition or zero.
    Disk {
        disk: u32,
        slice: u8,
    },
    /// A byte stream beside the console, under `machvm hurd`.
    Stream(u8),
    /// The host's file service, under `machvm hurd`.
    Service,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Task {
    pub id: TaskId,
    /// The task that it was created from, which may have gone.
    pub parent: Option<TaskId>,
    pub name: Bytes,
    /// The program that it was loaded from or inherited.
    pub image: Option<u32>,
    /// A server that has not been used yet, and so has no thread or memory.
    pub dormant: bool,
    pub suspend_count: u32,
    pub threads: Vec<Thread>,
    pub registered: [Option<PortLink>; TASK_PORT_REGISTER_MAX],
    /// Where `registered` came from. The array is always replaced or inherited as a whole.
    pub registered_by: Origin,
    /// The special ports that are set.
    pub special: Vec<(Special, PortLink)>,
    pub token: [u32; 2],
    pub wired_ledger: LedgerId,
    pub paged_ledger: LedgerId,
    /// In bytes.
    pub virtual_size: u64,
    pub resident_size: u64,
    /// In nanoseconds, with that of threads that have gone.
    pub cpu_time: u64,
    pub messages_sent: u64,
    pub messages_received: u64,
    pub name_count: u64,
    pub names: Vec<Entry>,
    pub regions: Vec<Region>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Origin {
    /// The kernel filled the slots when it started the task.
    Boot,
    /// Copied from this task at creation.
    Inherited(TaskId),
    /// This task called `mach_ports_register`.
    Set(TaskId),
}

/// A right that the kernel keeps for a task or a thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Special {
    Kernel,
    Host,
    Bootstrap,
    WiredLedger,
    PagedLedger,
    Sample,
    /// The handler of the exceptions in `mask`.
    Exception {
        mask: u32,
        behavior: i32,
        flavor: i32,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Thread {
    pub id: ThreadId,
    pub name: Bytes,
    pub suspend_count: u32,
    pub priority: i32,
    /// In nanoseconds.
    pub cpu_time: u64,
    /// `None` if it runs whenever neither it nor its task is suspended.
    pub wait: Option<Wait>,
    /// Nanoseconds until the wait times out.
    pub timeout: Option<u64>,
    /// Its exception handlers.
    pub special: Vec<(Special, PortLink)>,
    pub context: Option<Box<Context>>,
}

/// Enough for a backtrace.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Context {
    pub registers: Registers,
    /// Up to 32 KiB, from `rsp` upwards.
    pub stack: Bytes,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Wait {
    /// For room in the port's queue.
    Send {
        port: PortLink,
        id: i32,
    },
    /// For a message. `call` is the request that this same `mach_msg` sent with `port` as its reply
    /// port: where it went, and its id.
    Receive {
        port: PortId,
        name: u32,
        call: Option<(PortLink, i32)>,
    },
    ReceiveSet {
        name: u32,
        members: u64,
    },
    /// In `gsync_wait`.
    Word {
        address: u64,
    },
    /// For the handler's answer.
    Exception {
        exception: Exception,
        handler: PortLink,
    },
    /// In `thread_switch`, or for a moment while the cache gives way.
    Sleep,
    /// For a pager to supply or unlock the page at [`Paged::offset`], or to call its object ready.
    Page(Paged),
}

/// A place in a memory object that has, or had, a pager.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Paged {
    /// The object's id, which is also that in [`Region::shared`].
    pub object: u64,
    /// In bytes.
    pub offset: u64,
    /// Dead once the pager has gone, and `None` if the kernel pages it from a disk.
    pub pager: Option<PortLink>,
}

/// A name in a task's space.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    pub name: u32,
    /// `MACH_PORT_TYPE_*` bits.
    pub types: u32,
    /// Of the send right or dead name; otherwise one.
    pub references: u32,
    /// `None` for a port set or a dead name.
    pub port: Option<PortLink>,
    /// Where a dead-name notification would go.
    pub dead_name_request: Option<PortLink>,
    /// Of a port set, by name.
    pub members: Vec<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Port {
    pub id: PortId,
    pub receiver: Receiver,
    /// A name counts once, whatever its references.
    pub send_rights: u64,
    pub send_once_rights: u64,
    pub make_send_count: u32,
    pub sequence: u32,
    pub queue_limit: u32,
    pub queue: Vec<Message>,
    /// Senders that wait for room, with the messages that they hold.
    pub blocked: Vec<(ThreadId, Message)>,
    /// The receiver's name for the set that it is in.
    pub set: Option<u32>,
    pub protected_payload: Option<u64>,
    pub no_senders_request: Option<PortLink>,
    pub port_destroyed_request: Option<PortLink>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Region {
    pub start: u64,
    pub size: u64,
    /// `VM_PROT_*` bits.
    pub protection: i32,
    pub maximum_protection: i32,
    /// One of the `VM_INHERIT_*` constants.
    pub inheritance: i32,
    pub wired: bool,
    /// The id of the shared memory that it maps, and the offset in it. `None` if it is private.
    pub shared: Option<(u64, u64)>,
    pub resident_pages: u64,
    /// Resident pages that would be copied if written.
    pub copy_on_write_pages: u64,
    /// Where the page at `start` comes from, shared or as a copy.
    #[serde(default)]
    pub paged: Option<Paged>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ledger {
    pub id: LedgerId,
    pub parent: Option<LedgerId>,
    /// In bytes.
    pub balance: u64,
    pub limit: Option<u64>,
}
