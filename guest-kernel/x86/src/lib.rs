//! The x86-64 machine under the Mach personality: the nucleus, page tables, frames, the heap and
//! the guest's end of the hypercall channel.
//!
//! All the Rust here runs in ring 3 with interrupts off, on one stack, with physical memory mapped
//! one to one. Nothing can interrupt it, and a second processor runs only tasks, which is why its
//! statics need no locks.

#![no_std]
#![cfg(feature = "freestanding")]
#![allow(clippy::cast_possible_truncation, reason = "`usize` has 64 bits, and tables split words")]

extern crate alloc;

mod channel;
mod clock;
mod devices;
mod extended;
mod global;
mod heap;
mod host;
mod machine;
mod nucleus;
mod page;
mod pages;
mod polling;
mod release;
mod runtime;
mod space;
mod task;
mod tlb;

pub use machine::{X86, boot};
