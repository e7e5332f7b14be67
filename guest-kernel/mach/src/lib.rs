//! The Mach personality: tasks, threads, ports and virtual memory, over a [`machine::Machine`].
//!
//! The kernel is one loop over plain data. There is one stack and there are no locks: a blocked
//! thread is a value that says what it waits for, and between two traps all state is consistent.
//! Nothing recurses over a structure whose depth a task controls.
//!
//! ```text
//! kernel  boot  trap          the loop and its entrances
//! routines/  inspect/         decode, check, call down; the host's view
//! device/                     console, time, disks
//! task/                       tasks, threads, the scheduler, exceptions
//! ipc/                        ports, rights, messages
//! vm/                         maps, faults, pagers, the cache
//! ledger  clock  arena  storage  machine    the ground
//! ```
//!
//! No floor imports from `routines` or `boot`. Tasks and ports refer to each other, by key.

#![cfg_attr(not(test), no_std)]
#![forbid(unsafe_code)]

extern crate alloc;

mod arena;
mod boot;
mod clock;
mod convert;
mod device;
mod inspect;
mod ipc;
mod kernel;
mod ledger;
pub mod machine;
mod routines;
mod storage;
mod task;
#[cfg(test)]
mod tests;
mod trap;
mod vm;

pub use kernel::Kernel;
