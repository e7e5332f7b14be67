//! The helper: a second processor, on which tasks run while the kernel polls on the first.
//!
//! The guest decides when that pays, and the host says whether it has a processor to spare. The
//! helper and its thread are made when they are first wanted. It makes no hypercalls.

use std::fs::File;
use std::io::{Read, Seek};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use kvm_ioctls::{VcpuExit, VmFd};
use machvm_abi::hypercall::Polling;

use super::Error;
use super::features::Features;
use super::kick::Kicker;
use super::processor::Processor;
use crate::vm::lock;

/// How long `Hypercall::AwaitHelper` leaves the processor to others.
const NAP: Duration = Duration::from_micros(50);

pub(super) struct Helper {
    /// `None` if the guest need not ask.
    load: Option<Load>,
    running: Option<(Arc<Control>, JoinHandle<()>)>,
    /// Whether the guest wants it to run.
    is_wanted: bool,
}

struct Control {
    kicker: Kicker,
    orders: Mutex<Orders>,
    changed: Condvar,
}

#[derive(Default)]
struct Orders {
    run: bool,
    interrupt: bool,
    quit: bool,
    failure: Option<Error>,
}

impl Helper {
    /// Returns what the guest is to be told, which is `Never` where polling cannot work.
    pub(super) fn new(wish: Polling, features: &Features) -> (Self, Polling) {
        let wish = if features.runs_ring_3_natively() { wish } else { Polling::Never };
        let load = (wish == Polling::Auto).then(Load::open).flatten();
        let polling = if wish == Polling::Auto && load.is_none() { Polling::Never } else { wish };
        (Self { load, running: None, is_wanted: false }, polling)
    }

    /// Serves `Hypercall::RunHelper`. A host that cannot make the helper has none to spare.
    pub(super) fn run(&mut self, vm: &VmFd, features: &Features, root: u64) -> bool {
        if self.load.as_mut().is_some_and(|load| !load.has_room(self.is_wanted)) {
            return false;
        }
        if self.running.is_none() {
            self.running = start(vm, features, root);
        }
        self.is_wanted = self.running.is_some();
        self.resume();
        self.is_wanted
    }

    pub(super) fn stop(&mut self) {
        self.pause();
        self.is_wanted = false;
    }

    /// Keeps the helper still while the first processor does not run.
    pub(super) fn pause(&self) {
        if self.is_wanted {
            self.tell(|orders| std::mem::take(&mut orders.run));
        }
    }

    pub(super) fn resume(&self) {
        if self.is_wanted {
            self.tell(|orders| !std::mem::replace(&mut orders.run, true));
        }
    }

    pub(super) fn interrupt(&self) {
        self.tell(|orders| !std::mem::replace(&mut orders.interrupt, true));
    }

    /// Serves `Hypercall::AwaitHelper`.
    pub(super) fn wait(&self) -> Result<(), Error> {
        thread::sleep(NAP);
        let failure = self.running.as_ref().and_then(|(it, _)| lock(&it.orders).failure.take());
        failure.map_or(Ok(()), Err)
    }

    /// `change` returns whether it changed anything.
    fn tell(&self, change: impl FnOnce(&mut Orders) -> bool) {
        if let Some((control, _)) = &self.running
            && change(&mut lock(&control.orders))
        {
            control.kicker.kick();
            control.changed.notify_one();
        }
    }
}

impl Drop for Helper {
    fn drop(&mut self) {
        self.tell(|orders| !std::mem::replace(&mut orders.quit, true));
        _ = self.running.take().map(|(_, thread)| thread.join());
    }
}

fn start(vm: &VmFd, features: &Features, root: u64) -> Option<(Arc<Control>, JoinHandle<()>)> {
    let mut processor = Processor::helper(vm, features, root).ok()?;
    let (orders, changed) = Default::default();
    let control = Arc::new(Control { kicker: Kicker::new().ok()?, orders, changed });
    let own = Arc::clone(&control);
    let thread = crate::vm::spawn("helper", move || {
        let failure = own.serve(&mut processor).err();
        lock(&own.orders).failure = failure;
    });
    Some((control, thread.ok()?))
}

impl Control {
    fn serve(&self, processor: &mut Processor) -> Result<(), Error> {
        loop {
            let idle = |orders: &mut Orders| !orders.run && !orders.quit;
            let waited = self.changed.wait_while(lock(&self.orders), idle);
            let mut orders = waited.unwrap_or_else(PoisonError::into_inner);
            if orders.quit {
                return Ok(());
            }
            orders.interrupt = orders.interrupt && !processor.offer_interrupt()?;
            processor.vcpu.get_kvm_run().request_interrupt_window = orders.interrupt.into();
            drop(orders);
            match self.kicker.enter(&mut processor.vcpu) {
                None | Some(Ok(VcpuExit::IrqWindowOpen)) => {}
                Some(exit) => {
                    let trouble = Processor::trouble(exit);
                    processor.judge(trouble)?;
                }
            }
        }
    }
}

/// How many of the host's threads want a processor.
struct Load {
    file: File,
    /// Whether the last look found too many.
    was_full: bool,
}

impl Load {
    fn open() -> Option<Self> {
        Some(Self { file: File::open("/proc/loadavg").ok()?, was_full: false })
    }

    /// The count is of one instant, so a helper that runs is not stopped for one bad look.
    fn has_room(&mut self, helper_runs: bool) -> bool {
        let processors = rustix::thread::sched_getaffinity(None).map_or(1, |set| set.count());
        let mut text = [0; 128];
        let length = self.file.rewind().and_then(|()| self.file.read(&mut text)).unwrap_or(0);
        let wanted = runnable(&text[..length]).map(|count| count + u32::from(!helper_runs));
        let is_full = wanted.is_none_or(|wanted| wanted > processors);
        let was_full = std::mem::replace(&mut self.was_full, is_full);
        !is_full || (helper_runs && !was_full)
    }
}

/// From the text of `/proc/loadavg`, as in `0.20 0.18 0.12 1/80 11206`.
fn runnable(text: &[u8]) -> Option<u32> {
    str::from_utf8(text).ok()?.split(' ').nth(3)?.split_once('/')?.0.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_busy_host_starts_no_helper_and_stops_one_at_the_second_look() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut load = Load { file: file.reopen().unwrap(), was_full: false };
        let processors = rustix::thread::sched_getaffinity(None).unwrap().count();
        let mut look = |runnable: u32, helper_runs| {
            std::fs::write(&file, format!("0.20 0.18 0.12 {runnable}/80 11206\n")).unwrap();
            load.has_room(helper_runs)
        };
        assert!(!look(processors, false) && look(processors - 1, false) && look(processors, true));
        assert!(look(processors + 1, true) && !look(processors + 1, true));
    }
}
