//! A virtual processor: its state at boot, its one interrupt, and its registers after a crash.
//!
//! It starts in ring 3, in long mode, with every table and entry point where the kernel will put
//! it, because some hosts interpret ring 0 an instruction at a time.

use kvm_bindings::{
    KVM_INTERNAL_ERROR_DELIVERY_EV, KVM_INTERNAL_ERROR_EMULATION, KVM_INTERNAL_ERROR_SIMUL_EX,
    KVMIO, Msrs, kvm_dtable, kvm_interrupt, kvm_msr_entry, kvm_regs, kvm_segment, kvm_xcrs,
};
use kvm_ioctls::{VcpuExit, VcpuFd, VmFd};
use machvm_abi::hypercall::{helper, layout, processor as fixed};
use vmm_sys_util::errno;
use vmm_sys_util::ioctl::{_IOC_WRITE, ioctl_expr, ioctl_with_ref};

use super::error::{Error, kvm_call, retry};
use super::features::Features;

/// Protection, native floating-point errors, write protection and paging.
const CR0: u64 = 0x8001_0033;
/// Physical address extension, `fxsave` and SIMD exceptions.
const CR4: u64 = 0x620;
/// `syscall`, long mode enabled and active, and no-execute.
const EFER: u64 = 0xd01;

const MSR_STAR: u32 = 0xc000_0081;
const MSR_LSTAR: u32 = 0xc000_0082;
const MSR_CSTAR: u32 = 0xc000_0083;
const MSR_FMASK: u32 = 0xc000_0084;
/// The flags that `syscall` clears: trap, direction, nested task and alignment check.
const FMASK: u64 = 0x4_4500;
const INTERRUPT_FLAG: u64 = 0x200;

pub(super) struct Processor {
    pub(super) vcpu: VcpuFd,
}

/// What differs between the two processors at their start.
struct Start {
    index: u64,
    registers: kvm_regs,
    root: u64,
    tss: u64,
    idt: u64,
    system_call: u64,
    compatibility_entry: u64,
    cleared_flags: u64,
}

/// Why KVM cannot go on.
pub(super) enum Trouble {
    /// The host is at one of its limits.
    Limit(errno::Error),
    Internal,
    Crash(String),
}

impl Processor {
    /// The kernel's.
    pub(super) fn first(vm: &VmFd, features: &Features, entry: u64) -> Result<Self, Error> {
        // The stack is aligned as after a call.
        let rsp = layout::BOOT_INFORMATION - 8;
        let start = Start {
            index: 0,
            registers: kvm_regs { rip: entry, rsp, rflags: 2, ..Default::default() },
            root: layout::KERNEL_ROOT,
            tss: fixed::TSS,
            idt: fixed::IDT,
            system_call: fixed::NUCLEUS,
            compatibility_entry: fixed::COMPATIBILITY_ENTRY,
            cleared_flags: FMASK | INTERRUPT_FLAG,
        };
        Self::new(vm, features, &start)
    }

    /// It keeps interrupts on in ring 3, which could not turn them on again.
    pub(super) fn helper(vm: &VmFd, features: &Features, root: u64) -> Result<Self, Error> {
        let rflags = INTERRUPT_FLAG | 2;
        let start = Start {
            index: 1,
            registers: kvm_regs { rip: helper::STUB, rflags, ..Default::default() },
            root,
            tss: helper::TSS,
            idt: helper::IDT,
            system_call: helper::STUB,
            compatibility_entry: helper::COMPATIBILITY_ENTRY,
            cleared_flags: FMASK,
        };
        Self::new(vm, features, &start)
    }

    fn new(vm: &VmFd, features: &Features, start: &Start) -> Result<Self, Error> {
        let vcpu = kvm_call("KVM_CREATE_VCPU", || vm.create_vcpu(start.index))?;
        kvm_call("KVM_SET_CPUID2", || vcpu.set_cpuid2(features.cpuid()))?;
        let processor = Self { vcpu };
        processor.set_modes(features, start)?;
        processor.set_system_call(start)?;
        kvm_call("KVM_SET_REGS", || processor.vcpu.set_regs(&start.registers))?;
        Ok(processor)
    }

    /// What an exit means that is no hypercall. A signal's means nothing.
    pub(super) fn trouble(exit: errno::Result<VcpuExit<'_>>) -> Option<Trouble> {
        Some(Trouble::Crash(match exit {
            Ok(VcpuExit::Intr) => return None,
            Ok(VcpuExit::InternalError) => return Some(Trouble::Internal),
            Err(error) => match error.errno() {
                libc::EINTR => return None,
                libc::EAGAIN | libc::ENOMEM => return Some(Trouble::Limit(error)),
                _ => format!("KVM_RUN failed: {error}"),
            },
            Ok(VcpuExit::Shutdown) => "triple fault".into(),
            Ok(VcpuExit::FailEntry(code, _)) => format!("KVM could not enter it ({code:#x})"),
            Ok(VcpuExit::MmioRead(address, _) | VcpuExit::MmioWrite(address, _)) => {
                format!("access to {address:#x}, where there is no memory")
            }
            Ok(other) => format!("unexpected exit from KVM: {other:x?}"),
        }))
    }

    /// Turns the trouble that this processor has just had, if any, into an error.
    pub(super) fn judge(&mut self, trouble: Option<Trouble>) -> Result<(), Error> {
        let reason = match trouble {
            None => return Ok(()),
            Some(Trouble::Limit(error)) => {
                return Err(Error::Host { action: "KVM_RUN", error: error.into() });
            }
            Some(Trouble::Internal) => self.internal_error(),
            Some(Trouble::Crash(reason)) => reason,
        };
        Err(Error::Crashed { reason, registers: self.registers() })
    }

    /// Enters KVM once without running the guest. Newer kernels make a thread on the first entry,
    /// and some fail with `ENOMEM` if a signal comes meanwhile, so it precedes any kick. Call
    /// it on the thread that will run the guest: a change of thread costs some kernels milliseconds.
    pub(super) fn finish_first_run(&mut self) -> Result<(), Error> {
        self.vcpu.set_kvm_immediate_exit(1);
        match self.vcpu.run() {
            Err(error) if error.errno() != libc::EINTR => {
                Err(Error::Host { action: "KVM_RUN", error: error.into() })
            }
            _ => Ok(()),
        }
    }

    fn set_modes(&self, features: &Features, start: &Start) -> Result<(), Error> {
        let absent = kvm_segment { unusable: 1, ..Default::default() };
        let user = kvm_segment { limit: !0, present: 1, dpl: 3, s: 1, g: 1, ..Default::default() };

        let mut state = kvm_call("KVM_GET_SREGS", || self.vcpu.get_sregs())?;
        (state.cr0, state.cr3, state.efer) = (CR0, start.root, EFER);
        state.cr4 = CR4 | features.cr4();
        state.cs = kvm_segment { selector: fixed::USER_CODE, type_: 11, l: 1, ..user };
        state.ss = kvm_segment { selector: fixed::USER_DATA, type_: 3, db: 1, ..user };
        [state.ds, state.es, state.fs, state.gs, state.ldt] = [absent; 5];
        let (base, limit) = (start.tss, fixed::TSS_LIMIT.into());
        state.tr = kvm_segment { base, limit, type_: 11, present: 1, ..Default::default() };
        state.gdt = kvm_dtable { base: fixed::GDT, limit: fixed::GDT_LIMIT, ..Default::default() };
        state.idt = kvm_dtable { base: start.idt, limit: fixed::IDT_LIMIT, ..Default::default() };
        kvm_call("KVM_SET_SREGS", || self.vcpu.set_sregs(&state))?;

        if let Some(components) = features.extended_state() {
            let mut controls = kvm_xcrs { nr_xcrs: 1, ..Default::default() };
            controls.xcrs[0].value = components.into();
            kvm_call("KVM_SET_XCRS", || self.vcpu.set_xcrs(&controls))?;
        }
        Ok(())
    }

    fn set_system_call(&self, start: &Start) -> Result<(), Error> {
        let entries = [
            (MSR_STAR, u64::from(fixed::NUCLEUS_CODE) << 32),
            (MSR_LSTAR, start.system_call),
            (MSR_CSTAR, start.compatibility_entry),
            (MSR_FMASK, start.cleared_flags),
        ]
        .map(|(index, data)| kvm_msr_entry { index, data, ..Default::default() });
        let list = Msrs::from_entries(&entries).map_err(|it| Error::host("KVM_SET_MSRS", it))?;
        match entries.get(kvm_call("KVM_SET_MSRS", || self.vcpu.set_msrs(&list))?) {
            Some(refused) => Err(Error::host("KVM_SET_MSRS", format!("{:#x}", refused.index))),
            None => Ok(()),
        }
    }

    pub(super) fn kilohertz(&self) -> Result<u32, Error> {
        match kvm_call("KVM_GET_TSC_KHZ", || self.vcpu.get_tsc_khz())? {
            0 => Err(Error::Unsupported("a time-stamp counter of known rate")),
            rate => Ok(rate),
        }
    }

    /// Injects the interrupt if a task is running, and returns whether it did.
    ///
    /// Otherwise the kernel finds the flag before it runs one, or has only just looked and is caught
    /// by the next tick. Asking KVM for an interrupt window would cost an exit in the common case.
    pub(super) fn offer_interrupt(&mut self) -> Result<bool, Error> {
        // Taking the flag keeps us from injecting twice before KVM has run and set it again.
        if std::mem::take(&mut self.vcpu.get_kvm_run().ready_for_interrupt_injection) == 0 {
            return Ok(false);
        }
        let interrupt = kvm_interrupt { irq: fixed::INTERRUPT_VECTOR.into() };
        // kvm-ioctls has no wrapper for this call, whose argument has four bytes.
        let request = ioctl_expr(_IOC_WRITE, KVMIO, 0x86, 4);
        kvm_call("KVM_INTERRUPT", || {
            // SAFETY: KVM_INTERRUPT on a vCPU only reads a `kvm_interrupt`.
            match unsafe { ioctl_with_ref(&self.vcpu, request, &interrupt) } {
                0 => Ok(true),
                _ => errno::errno_result(),
            }
        })
    }

    /// The reason for the `KVM_EXIT_INTERNAL_ERROR` that has just happened.
    fn internal_error(&mut self) -> String {
        // SAFETY: the member is plain integers, and is the one that this exit fills in.
        let code = unsafe { self.vcpu.get_kvm_run().__bindgen_anon_1.internal.suberror };
        let meaning = match code {
            KVM_INTERNAL_ERROR_EMULATION => "an instruction could not be emulated",
            KVM_INTERNAL_ERROR_SIMUL_EX => "simultaneous exceptions",
            KVM_INTERNAL_ERROR_DELIVERY_EV => "an event could not be delivered",
            _ => "an exit that KVM did not expect",
        };
        format!("KVM internal error {code}: {meaning}")
    }

    /// The registers as lines of text.
    fn registers(&self) -> String {
        let (general, system) =
            match (retry(|| self.vcpu.get_regs()), retry(|| self.vcpu.get_sregs())) {
                (Ok(general), Ok(system)) => (general, system),
                (Err(error), _) | (_, Err(error)) => return format!("no registers: {error}"),
            };
        // After a triple fault AMD's saved state is undefined, so KVM resets the processor.
        let lost = system.cr3 == 0;
        macro_rules! named {
            ($from:ident: $($name:ident)*) => {
                [$(format!("{:>6} {:016x}", stringify!($name), $from.$name)),*]
            };
        }
        let mut cells = named!(general: rip rsp rflags rax rbx rcx rdx rsi rdi rbp).to_vec();
        cells.extend(named!(general: r8 r9 r10 r11 r12 r13 r14 r15));
        cells.extend(named!(system: cr0 cr2 cr3 cr4 efer));
        cells.push(format!("{:>6} {:04x}", "cs", system.cs.selector));
        let mut lines: Vec<_> = cells.chunks(3).map(|row| row.join(" ")).collect();
        lines.extend(lost.then(|| "KVM reset these registers when the guest crashed".into()));
        lines.join("\n")
    }
}
