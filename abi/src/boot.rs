//! What the host asks the kernel to start. The host has already parsed the programs.

use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Plan<'a> {
    #[serde(borrow)]
    pub images: Vec<Image<'a>>,
    /// The first of these is the first task: the machine ends with it.
    pub tasks: Vec<Task<'a>>,
    /// The index of the image that holds the three servers, or `None` to leave them out.
    ///
    /// Their tasks and ports exist from the start; the image is loaded into each when a message is
    /// first sent to one of the ports. `argv[0]` is `name-server`, `environment` or `service`. All
    /// three have the first task's registered ports and environment. `service` gets four more
    /// arguments: the decimal names of the receive rights for slots 0, 1 and 2, and for the port
    /// that the other two have as their bootstrap port. It serves only that last port until both
    /// have checked in, so that no other task can claim their ports first.
    pub servers: Option<u32>,
    /// `NAME=VALUE` strings, for every task's `envp`.
    pub environment: Vec<&'a serde_bytes::Bytes>,
    /// Nanoseconds since 1970 at boot.
    pub time_of_day: u64,
    /// Report a deadlock but stay up.
    pub outlive_deadlock: bool,
    /// Trace from the first instruction.
    pub trace: bool,
    /// Start as if a debugger had sent [`Request::Pause`](crate::inspect::Request::Pause).
    pub paused: bool,
    /// Hypercalls know each by its index here.
    pub disks: Vec<Disk>,
    /// Make a task that stands for the kernel, as the Hurd expects.
    pub kernel_task: bool,
    /// The host has a service, and takes the console's output in frames.
    pub hosted: bool,
}

/// In [`Piece::TaskPort`], the task of [`Plan::kernel_task`].
pub const KERNEL_TASK: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Disk {
    /// In bytes, which need not make whole sectors.
    pub size: u64,
    pub read_only: bool,
    /// It came from a boot script, and is named apart from the others.
    pub ramdisk: bool,
}

/// A program. [`inspect::Task::image`](crate::inspect::Task::image) is its index in the plan.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Image<'a> {
    pub entry: u64,
    #[serde(borrow)]
    pub segments: Vec<Segment<'a>>,
}

/// A range of a program's memory. It need not be page aligned, and may share a page with another.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Segment<'a> {
    pub address: u64,
    /// At least the length of `data`. The rest is zero.
    pub size: u64,
    /// `VM_PROT_*` bits.
    pub protection: i32,
    #[serde(with = "serde_bytes")]
    pub data: &'a [u8],
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Task<'a> {
    #[serde(with = "serde_bytes")]
    pub name: &'a [u8],
    pub image: u32,
    /// `argv`. Each argument is its pieces joined.
    #[serde(borrow)]
    pub arguments: Vec<Vec<Piece<'a>>>,
    /// Whether it starts with a suspend count of one, for another task to resume.
    pub suspended: bool,
}

/// Text, or the decimal name of a send right that the task is given.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Piece<'a> {
    Text(#[serde(with = "serde_bytes")] &'a [u8]),
    HostPort,
    DevicePort,
    /// The port of the task at this index in [`Plan::tasks`], or of [`KERNEL_TASK`].
    TaskPort(u32),
}
