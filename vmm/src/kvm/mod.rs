//! One KVM virtual machine, and the host's end of the hypercall channel.
//!
//! One thread owns the [`Machine`] and calls [`Machine::run`] in a loop; any other acts through a
//! [`Handle`]. There is no interrupt controller and no emulated device. Nothing that the guest does is
//! trusted: what breaks the protocol ends the machine with an [`Error`].

mod devices;
mod error;
mod events;
mod features;
mod handle;
mod helper;
mod kernel_file;
mod kick;
mod layout;
mod mapping;
mod memory;
mod processor;

use std::time::{Duration, Instant};

use kvm_bindings::{
    KVM_API_VERSION, KVM_CAP_DISABLE_QUIRKS2, KVM_X86_QUIRK_FIX_HYPERCALL_INSN, kvm_enable_cap,
};
use kvm_ioctls::{Kvm, VcpuExit, VmFd};
use machvm_abi::boot::Plan;
use machvm_abi::hypercall::layout::DOORBELL;
use machvm_abi::hypercall::{Hypercall, Polling};
use machvm_abi::inspect::Event;

pub use self::devices::{Devices, Service};
pub use self::error::Error;
pub(crate) use self::error::remedy;
use self::error::{kvm_call, retry};
pub use self::events::EventReader;
use self::features::Features;
pub use self::handle::Handle;
use self::helper::Helper;
pub(crate) use self::mapping::unmap_constant;
pub use self::memory::Memory;
use self::processor::Processor;

/// Why [`Machine::run`] returned.
#[derive(Debug)]
pub enum Exit {
    /// Console output from before the event is ready for [`Handle::take_output`].
    Event(Event),
    /// The guest has nothing to do. Run it again at `until` or after an interrupt.
    Idle { until: Option<Instant> },
    /// The guest runs no task until output is taken.
    ConsoleFull,
    /// [`Handle::interrupt`] was called since this was last returned.
    Kicked,
    /// The guest got an error from a disk, for this reason, which the user has not heard before.
    Complaint(String),
    /// The kernel has given up. The message starts with "panicked at", and is not safe to print.
    Panic { message: String },
}

pub struct Machine {
    // Fields drop in this order: KVM must let go of the memory before it is unmapped.
    helper: Helper,
    processor: Processor,
    vm: VmFd,
    memory: Memory,
    handle: Handle,
    events: EventReader,
    features: Features,
    polling: Polling,
    has_run: bool,
    pub(crate) devices: Devices,
}

impl Machine {
    /// Creates a machine with `memory` bytes that will run the ELF file `kernel` on `plan`.
    pub fn new(kernel: &[u8], memory: u64, plan: &Plan<'_>) -> Result<Self, Error> {
        Self::with_polling(kernel, memory, plan, Polling::Never)
    }

    pub(crate) fn with_polling(
        kernel: &[u8],
        memory: u64,
        plan: &Plan<'_>,
        polling: Polling,
    ) -> Result<Self, Error> {
        let kvm = retry(Kvm::new).map_err(|error| Error::Unavailable(error.into()))?;
        match kvm.get_api_version() {
            ..0 => return Err(Error::Unavailable(std::io::Error::last_os_error())),
            version if version.cast_unsigned() == KVM_API_VERSION => {}
            version => return Err(Error::Version(version)),
        }
        let features = Features::of(&kvm)?;
        let vm = create_vm(&kvm)?;
        let events = EventReader::new(memory);
        let (mut memory, entry) = Memory::load(kernel, memory, plan, features.address_bits())?;
        memory.attach(&vm)?;
        let processor = Processor::first(&vm, &features, entry)?;
        let (helper, polling) = Helper::new(polling, &features);
        memory.describe(processor.kilohertz()?, &features, polling);
        let handle = Handle::new(memory.share())?;
        Ok(Self {
            helper,
            processor,
            vm,
            memory,
            handle,
            events,
            features,
            polling,
            has_run: false,
            devices: Devices::default(),
        })
    }

    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// Runs the guest until it needs the caller. After an error or a panic it cannot go on.
    pub fn run(&mut self) -> Result<Exit, Error> {
        if !std::mem::replace(&mut self.has_run, true) {
            self.processor.finish_first_run()?;
        }
        self.helper.resume();
        loop {
            if self.handle.interrupt_pending() {
                self.processor.offer_interrupt()?;
            }
            match self.handle.kicker().enter(&mut self.processor.vcpu) {
                None => return Ok(Exit::Kicked),
                Some(Ok(VcpuExit::MmioWrite(DOORBELL, &[a, b, c, d, e, f, g, h]))) => {
                    if let Some(exit) = self.serve(u64::from_le_bytes([a, b, c, d, e, f, g, h]))? {
                        return Ok(exit);
                    }
                }
                Some(exit) => {
                    let trouble = Processor::trouble(exit);
                    self.processor.judge(trouble)?;
                }
            }
        }
    }

    /// Call this before a long wait between two runs: it keeps the helper still until the next.
    pub(crate) fn rest(&self) {
        self.helper.pause();
    }

    /// Whether the machine may yet make its second processor.
    pub(crate) fn may_poll(&self) -> bool {
        self.polling != Polling::Never
    }

    fn serve(&mut self, word: u64) -> Result<Option<Exit>, Error> {
        let call = Hypercall::decode(word)
            .ok_or_else(|| Error::Protocol(format!("{word:#x} is not a hypercall")))?;
        Ok(match call {
            Hypercall::EventPart { length } => {
                self.events.append(&self.memory.transfer()[..length])?;
                None
            }
            Hypercall::EventEnd { length } => {
                self.events.append(&self.memory.transfer()[..length])?;
                Some(Exit::Event(self.events.finish()?))
            }
            Hypercall::FetchRequest => {
                let chunk = self.handle.next_request_chunk();
                self.memory.transfer()[..chunk.len()].copy_from_slice(&chunk);
                self.handle.set_result(chunk.len() as u64);
                None
            }
            // The kick for this interrupt may be used up, and would not end the caller's wait.
            Hypercall::Idle { .. } | Hypercall::ConsoleFull if self.handle.interrupt_pending() => {
                None
            }
            Hypercall::Idle { nanoseconds } => {
                let sleep = nanoseconds.map(Duration::from_nanos);
                Some(Exit::Idle { until: sleep.and_then(|it| Instant::now().checked_add(it)) })
            }
            Hypercall::ConsoleFull => Some(Exit::ConsoleFull),
            Hypercall::Back { end } => {
                self.handle.set_result(self.memory.back(&self.vm, end)?);
                None
            }
            Hypercall::Release { length } => {
                self.memory.release(length)?;
                None
            }
            Hypercall::Panic { length } => {
                let message = String::from_utf8_lossy(&self.memory.transfer()[..length]);
                Some(Exit::Panic { message: message.into_owned() })
            }
            Hypercall::RunHelper { root } => {
                let runs = self.may_poll() && self.helper.run(&self.vm, &self.features, root);
                self.handle.set_result(runs.into());
                None
            }
            Hypercall::StopHelper => {
                self.helper.stop();
                None
            }
            Hypercall::InterruptHelper => {
                self.helper.interrupt();
                None
            }
            Hypercall::AwaitHelper => self.helper.wait().map(|()| None)?,
            Hypercall::ReadDisk
            | Hypercall::WriteDisk
            | Hypercall::FlushDisk { .. }
            | Hypercall::Service { .. } => {
                self.handle.set_result(self.devices.serve(call, &mut self.memory)?);
                self.devices.take_complaint().map(Exit::Complaint)
            }
        })
    }
}

fn create_vm(kvm: &Kvm) -> Result<VmFd, Error> {
    let vm = retry(|| kvm.create_vm()).map_err(|error| Error::Unavailable(error.into()))?;
    // KVM's document requires both on Intel processors, and others ignore them.
    kvm_call("KVM_SET_TSS_ADDR", || vm.set_tss_address(layout::REAL_MODE_TSS))?;
    kvm_call("KVM_SET_IDENTITY_MAP_ADDR", || vm.set_identity_map_address(layout::IDENTITY_MAP))?;
    refuse_foreign_hypercalls(&vm);
    Ok(vm)
}

/// Has KVM raise an exception for the other maker's hypercall instruction, where it would try to
/// rewrite the task's code. Linux before 5.19 cannot, and no version can for the processor's own.
fn refuse_foreign_hypercalls(vm: &VmFd) {
    let args = [KVM_X86_QUIRK_FIX_HYPERCALL_INSN.into(), 0, 0, 0];
    _ = vm.enable_cap(&kvm_enable_cap { cap: KVM_CAP_DISABLE_QUIRKS2, args, ..Default::default() });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::images::KERNEL;

    #[test]
    fn an_internal_error_of_kvm_gives_its_reason_and_the_registers() {
        let mut machine = Machine::new(KERNEL, 64 << 20, &Plan::default()).unwrap();
        // Ring 0 with no memory under its code, which KVM has no way to run.
        let vcpu = &machine.processor.vcpu;
        let (mut modes, mut registers) = (vcpu.get_sregs().unwrap(), vcpu.get_regs().unwrap());
        (modes.cs.dpl, modes.cs.selector, modes.ss.dpl, modes.ss.selector) = (0, 0x10, 0, 0x18);
        registers.rip = DOORBELL;
        vcpu.set_sregs(&modes).and_then(|()| vcpu.set_regs(&registers)).unwrap();

        let text = machine.run().unwrap_err().to_string();
        assert!(text.contains("an instruction could not be emulated"), "{text}");
        assert!(text.contains("rip 0000000000010000"), "{text}");
    }
}
