//! Starts the machine, and presents it to the personality.

use alloc::vec::Vec;
use core::sync::atomic::Ordering::Relaxed;

use machvm_abi::Registers;
use machvm_abi::boot::Plan;
use machvm_abi::hypercall::Hypercall;
use machvm_abi::inspect::{Event, Request};
use machvm_mach::machine::{DiskError, Input, Machine, Trap};

use crate::channel::{self, Channel};
use crate::extended::{self, ExtendedState};
use crate::host::{self, shared};
use crate::pages::{self, Frame};
use crate::space::{self, AddressSpace};
use crate::{clock, devices, nucleus, polling, release, task};

pub struct X86 {
    channel: Channel,
}

/// Makes the machine and reads what it is to start.
///
/// # Safety
///
/// Call it once, before anything else.
pub unsafe fn boot() -> (X86, Plan<'static>) {
    clock::initialize();
    pages::initialize();
    nucleus::install();
    space::initialize();
    extended::initialize();
    let plan = postcard::from_bytes(host::plan()).expect("the host's boot plan is malformed");
    (X86 { channel: Channel::default() }, plan)
}

impl Machine for X86 {
    type Frame = Frame;
    type AddressSpace = AddressSpace;
    type ExtendedState = ExtendedState;

    const USER_LIMIT: u64 = space::USER_LIMIT;

    fn run(
        &mut self,
        space: &AddressSpace,
        registers: &mut Registers,
        extended: &mut ExtendedState,
    ) -> Trap {
        let trap = if self.channel.is_congested() {
            self.channel.drain();
            Trap::Interrupt
        } else if shared().interrupt.get() {
            Trap::Interrupt
        } else {
            task::run(space, registers, extended)
        };
        // The personality looks for requests and input next, so it sees whatever set the flag.
        if trap == Trap::Interrupt {
            shared().interrupt.set(false);
            release::surplus_over(pages::free_memory());
        }
        trap
    }

    fn defer_ticks(&mut self, nanoseconds: u64) {
        shared().quiet.store(nanoseconds, Relaxed);
    }

    fn idle(&mut self, deadline: Option<u64>) {
        polling::stop();
        release::surplus_over(deadline.map_or(0, |_| pages::free_memory()));
        if self.channel.is_congested() {
            self.channel.drain();
        } else if !shared().interrupt.get() {
            let nanoseconds = deadline.map(|deadline| deadline.saturating_sub(self.now()));
            host::call(Hypercall::Idle { nanoseconds });
        }
        shared().interrupt.set(false);
    }

    fn now(&self) -> u64 {
        clock::now()
    }

    fn allocate_frame(&mut self) -> Option<Frame> {
        Frame::allocate()
    }

    fn memory(&self) -> u64 {
        host::information().memory
    }

    fn free_memory(&self) -> u64 {
        pages::free_memory()
    }

    fn write_console(&mut self, bytes: &[u8]) {
        self.channel.write_console(bytes);
    }

    fn read_console(&mut self, into: &mut [u8]) -> Input {
        channel::read_console(into)
    }

    fn read_disk(&mut self, disk: u32, offset: u64, into: &mut [u8]) -> Result<(), DiskError> {
        devices::read_disk(disk, offset, into)
    }

    fn write_disk(&mut self, disk: u32, offset: u64, from: &[u8]) -> Result<(), DiskError> {
        devices::write_disk(disk, offset, from)
    }

    fn flush_disk(&mut self, disk: u32) -> Result<(), DiskError> {
        devices::flush_disk(disk)
    }

    fn call_service(&mut self, request: &[u8]) -> Vec<u8> {
        devices::call_service(request)
    }

    fn next_request(&mut self) -> Option<Request> {
        channel::next_request()
    }

    fn report(&mut self, event: &Event) {
        self.channel.report(event);
    }
}
