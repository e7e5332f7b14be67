//! Boots Mach programs under KVM and inspects them while they run.
//!
//! A [`Builder`] starts a [`Program`] in a [`Vm`], which runs on threads of its own until it is
//! dropped. A process may have any number of them. A [`Client`] inspects a VM of another process.
//!
//! ```
//! use machvm_vmm::{Builder, Program};
//!
//! let vm = Builder::new(Program::demo()).start()?; // or Program::open("./server")?
//! vm.wait_for_line("still reads COLOR=blue")?;
//! let system = vm.snapshot()?;
//! let task = |name: &str| system.tasks.iter().find(|task| task.name == name.as_bytes()).unwrap();
//! let [parent, first, second, third] = ["parent", "first", "second", "third"].map(task);
//! assert!([first, second, third].iter().all(|child| child.parent == Some(parent.id)));
//! assert_eq!(first.registered[3], None); // created before the parent filled that slot
//! assert_eq!(second.registered, parent.registered);
//! assert_ne!(third.registered[1], parent.registered[1]); // given an environment of its own
//! # Ok::<(), machvm_vmm::Error>(())
//! ```
//!
//! Items that this documentation does not show serve the `machvm` command, and may change with any
//! release.

mod builder;
mod control;
mod disk;
#[doc(hidden)]
pub mod dump;
mod elf;
mod error;
#[doc(hidden)]
pub mod images;
#[doc(hidden)]
pub mod kvm;
mod outcome;
mod program;
#[doc(hidden)]
pub mod sandbox;
mod script;
mod vm;

pub use builder::Builder;
pub use control::client::Client;
pub use disk::{Disk, DiskMode};
pub use error::{Error, ErrorKind};
pub use outcome::Outcome;
pub use program::Program;
pub use vm::Vm;

/// What a [`Snapshot`](inspect::Snapshot) is made of. A later release may add fields and variants.
pub mod inspect {
    pub use machvm_abi::Registers;
    pub use machvm_abi::inspect::{
        Bytes, Context, Entry, Exception, Item, Ledger, LedgerId, Message, Object, Origin, Paged,
        Port, PortId, PortLink, Receiver, Region, Right, RightKind, Snapshot, Special, Task,
        TaskId, Thread, ThreadId, Wait,
    };
}

/// What the hidden methods take and return.
#[doc(hidden)]
pub mod internal {
    pub use crate::control::client::Listing;
    pub use crate::control::directory::check_name;
    pub use crate::control::protocol::{Activity, Batch, Notes, Status};
    pub use crate::elf::load_bias;
    pub use crate::program::{Image, Piece};
    pub use crate::vm::events::{Events, Interest};
    pub use crate::vm::spawn;
}

/// The parsers of untrusted bytes, for fuzzers, beside [`kvm::EventReader`], [`kvm::Devices`] and [`dump`].
#[doc(hidden)]
pub mod parsers {
    pub use crate::control::protocol::{read_call, read_reply};
    pub use crate::elf::parse as program;
    pub use crate::script::parse as boot_script;
}
