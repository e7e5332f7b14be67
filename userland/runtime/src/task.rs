//! Tasks: their life, their ports and their memory.

use alloc::vec::Vec;

use machvm_abi::constants::*;
use machvm_abi::message::Name;

use crate::sys::start;
use crate::{Code, ExceptionKind, Ledger, Pages, Result, SendRight, Thread, stubs};

/// Makes a type stand for a send right to an object of its kind.
macro_rules! port_of_object {
    ($type:ident) => {
        impl $type {
            /// The right that stands for it, to put in a message or a slot.
            pub fn port(&self) -> &$crate::SendRight {
                &self.0
            }
        }

        /// Nothing is checked: calls on a port of another kind fail.
        impl From<$crate::SendRight> for $type {
            fn from(port: $crate::SendRight) -> Self {
                Self(port)
            }
        }

        impl From<$type> for $crate::SendRight {
            fn from(object: $type) -> Self {
                object.0
            }
        }
    };
}
pub(crate) use port_of_object;

/// A right to control a task. Dropping it leaves the task as it is.
#[derive(Debug, PartialEq, Eq)]
pub struct Task(pub(crate) SendRight);

port_of_object!(Task);

/// A right that the kernel keeps for a task, and that its children inherit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[repr(i32)]
pub enum SpecialPort {
    /// What `mach_host_self` returns.
    Host = TASK_HOST_PORT,
    /// Whatever the parent wants its child to start from.
    Bootstrap = TASK_BOOTSTRAP_PORT,
}

/// As much of a name as the kernel takes.
pub(crate) fn clip(name: &str) -> &[u8] {
    &name.as_bytes()[..name.floor_char_boundary(63)]
}

impl Task {
    /// The calling task.
    pub fn current() -> &'static Task {
        &start::ports().task
    }

    /// Sets the name that `machvm ps` shows.
    pub fn set_name(&self, name: &str) -> Result<()> {
        stubs::task_set_name(&self.0, clip(name))
    }

    /// Stops its threads until as many calls of [`resume`](Self::resume).
    pub fn suspend(&self) -> Result<()> {
        stubs::task_suspend(&self.0)
    }

    /// Undoes one [`suspend`](Self::suspend).
    pub fn resume(&self) -> Result<()> {
        stubs::task_resume(&self.0)
    }

    /// Destroys it with its threads, rights and memory.
    pub fn terminate(&self) -> Result<()> {
        stubs::task_terminate(&self.0)
    }

    /// Its threads.
    pub fn threads(&self) -> Result<Vec<Thread>> {
        Ok(stubs::task_threads(&self.0)?.into_iter().map(Thread).collect())
    }

    /// `mach_ports_lookup`: the name server, the environment, the service server and a spare slot.
    pub fn registered_ports(&self) -> Result<[SendRight; 4]> {
        let mut ports = stubs::mach_ports_lookup(&self.0)?.into_iter();
        Ok(core::array::from_fn(|_| ports.next().unwrap_or_default()))
    }

    /// `mach_ports_register`: replaces all four slots, with null after the last of `ports`.
    pub fn register_ports(&self, ports: &[&SendRight]) -> Result<()> {
        let names: Vec<Name> = ports.iter().map(|port| port.raw()).collect();
        stubs::mach_ports_register(&self.0, &names)
    }

    /// Replaces one registered port and keeps the others.
    pub fn register_port(&self, slot: usize, port: &SendRight) -> Result<()> {
        let ports = self.registered_ports()?;
        let mut ports = ports.each_ref();
        *ports.get_mut(slot).ok_or(Code::KERN_INVALID_ARGUMENT)? = port;
        self.register_ports(&ports)
    }

    /// One of its special ports.
    pub fn special_port(&self, which: SpecialPort) -> Result<SendRight> {
        stubs::task_get_special_port(&self.0, which as i32)
    }

    /// Replaces one of its special ports.
    pub fn set_special_port(&self, which: SpecialPort, port: &SendRight) -> Result<()> {
        stubs::task_set_special_port(&self.0, which as i32, port)
    }

    /// The ledger that pays for its threads, ports, names, queued messages and page tables.
    pub fn wired_ledger(&self) -> Result<Ledger> {
        stubs::task_get_special_port(&self.0, TASK_WIRED_LEDGER_PORT).map(Ledger::from)
    }

    /// The ledger that pays for its pages.
    pub fn paged_ledger(&self) -> Result<Ledger> {
        stubs::task_get_special_port(&self.0, TASK_PAGED_LEDGER_PORT).map(Ledger::from)
    }

    /// Its security token.
    pub fn security_token(&self) -> Result<[u32; 2]> {
        stubs::task_get_security_token(&self.0)?.try_into().map_err(|_| Code::MIG_TYPE_ERROR)
    }

    /// Has its threads' program counters sent to `port`, in [batches](crate::Message::samples).
    /// A null port stops that.
    pub fn sample(&self, port: &SendRight) -> Result<()> {
        stubs::task_sample(&self.0, port)
    }

    /// Has these [`Exception`](crate::Exception)s of its threads, and of its later children, sent
    /// to `handler`.
    pub fn set_exception_port(&self, kinds: &[ExceptionKind], handler: &SendRight) -> Result<()> {
        let mask = ExceptionKind::mask(kinds);
        stubs::task_set_exception_ports(&self.0, mask, handler, EXCEPTION_DEFAULT, 0)
    }

    /// Maps zeroed pages wherever there is room, and returns their address.
    pub fn allocate(&self, size: u64) -> Result<u64> {
        stubs::vm_allocate(&self.0, 0, size, true)
    }

    /// Maps zeroed pages from the page of `address` on, if none is mapped yet.
    pub fn allocate_at(&self, address: u64, size: u64) -> Result<()> {
        stubs::vm_allocate(&self.0, address, size, false).map(drop)
    }

    /// Maps part of a memory object for reading and writing, wherever there is room, and returns
    /// the address. The object's [pager](crate::PagerRequest) hears of no change to a `private` one.
    pub fn map(&self, object: &SendRight, offset: u64, size: u64, private: bool) -> Result<u64> {
        let (access, most) = (VM_PROT_DEFAULT, VM_PROT_ALL);
        let inheritance = if private { VM_INHERIT_COPY } else { VM_INHERIT_SHARE };
        stubs::vm_map(&self.0, 0, size, 0, true, object, offset, private, access, most, inheritance)
    }

    /// A copy of part of its memory.
    pub fn read(&self, address: u64, size: u64) -> Result<Pages> {
        stubs::vm_read(&self.0, address, size)
    }
}
