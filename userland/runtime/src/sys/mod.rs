//! What touches the machine: traps, raw memory, the lock, and the first instructions of tasks and threads.
//!
//! All of the runtime's `unsafe` is under this module.

#[cfg(panic = "abort")]
mod freestanding;
pub(crate) mod heap;
pub(crate) mod mutex;
pub(crate) mod pages;
mod raw;
pub(crate) mod start;
pub(crate) mod tests;
pub(crate) mod trap;
