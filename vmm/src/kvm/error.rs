//! What can go wrong with a machine, in words that name the remedy where there is one.

use std::io;

use rustix::process::{Resource, getrlimit};
use vmm_sys_util::errno;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("cannot use /dev/kvm: {}", explain(.0))]
    Unavailable(io::Error),
    #[error("/dev/kvm has version {0} of KVM's interface, and machvm knows only version 12")]
    Version(i32),
    #[error("this processor lacks {0}, which the guest kernel needs; use one from 2014 or later")]
    Unsupported(&'static str),
    #[error(
        "KVM does not offer {feature}, which the guest kernel needs; use a processor from 2014 or later, boot the host without \
         `{parameter}`, and if it is a VM give it its own host's processor model"
    )]
    Disabled { feature: &'static str, parameter: &'static str },
    #[error("the kernel file {0}; give a static x86-64 ELF file built as machvm's own kernel is")]
    BadKernel(&'static str),
    #[error("this host can give a guest at most {most} GiB of memory; ask for less")]
    TooMuchMemory { most: u64 },
    #[error("the programs come to 4 GiB or more; start fewer, or smaller ones")]
    ProgramsTooLarge,
    #[error(
        "cannot reserve the {mebibytes} MiB of addresses that this guest needs, about four times \
         its memory: {cause}"
    )]
    NoAddresses { mebibytes: u64, cause: String },
    #[error("{action} failed: {error}{}", remedy(error))]
    Host { action: &'static str, error: io::Error },
    /// `registers` is several lines.
    #[error("the guest crashed: {reason}\n{registers}")]
    Crashed { reason: String, registers: String },
    #[error("the guest kernel broke the hypercall protocol: {0}")]
    Protocol(String),
}

impl Error {
    pub(super) fn host(action: &'static str, error: impl ToString) -> Self {
        Self::Host { action, error: io::Error::other(error.to_string()) }
    }

    pub(super) fn no_addresses(bytes: u64, error: io::Error) -> Self {
        let limits = [(Resource::As, "ulimit -v"), (Resource::Data, "ulimit -d")];
        let limits = limits.map(|(resource, name)| Some((getrlimit(resource).current?, name)));
        let cause = match limits.into_iter().flatten().min() {
            Some((limit, name)) => {
                format!("`{name}` allows {} MiB in all; raise it, or lower --memory", limit >> 20)
            }
            None => format!("{error}; lower --memory, or set vm.overcommit_memory to 0"),
        };
        Self::NoAddresses { mebibytes: bytes.div_ceil(1 << 20), cause }
    }
}

/// What to add to an error that is one of the host's limits.
pub(crate) fn remedy(error: &io::Error) -> &'static str {
    match error.raw_os_error() {
        // KVM_RUN has no other cause for it in a machine without an interrupt controller.
        Some(libc::EAGAIN) => {
            "; the host allows no more threads: raise `ulimit -u`, or the control group's pids.max"
        }
        Some(libc::ENOMEM) => "; the host is short of memory: free some, or raise memory.max",
        Some(libc::EMFILE) => "; raise `ulimit -n`",
        _ => "",
    }
}

fn explain(error: &io::Error) -> String {
    match error.raw_os_error() {
        Some(libc::ENOENT | libc::ENODEV | libc::ENXIO) => "it does not exist; enable \
            virtualization and load kvm_intel or kvm_amd, or give a container --device /dev/kvm"
            .into(),
        Some(libc::EACCES | libc::EPERM) => "permission denied; join its group with \
            `sudo usermod -aG kvm $USER` and log in again, or give a container --device /dev/kvm"
            .into(),
        Some(libc::ENOTTY) => {
            "it is not KVM's device; load kvm_intel or kvm_amd and restore the device".into()
        }
        Some(libc::EBUSY) => "another hypervisor holds the processor; stop that first".into(),
        _ => format!("{error}{}", remedy(error)),
    }
}

/// Repeats a call for as long as a signal interrupts it.
pub(super) fn retry<T>(mut call: impl FnMut() -> errno::Result<T>) -> errno::Result<T> {
    loop {
        match call() {
            Err(error) if error.errno() == libc::EINTR => {}
            result => return result,
        }
    }
}

/// Makes the KVM call named `action`, with [`retry`].
pub(super) fn kvm_call<T>(
    action: &'static str,
    call: impl FnMut() -> errno::Result<T>,
) -> Result<T, Error> {
    retry(call).map_err(|error| Error::Host { action, error: error.into() })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_interrupted_call_is_repeated_and_another_failure_is_not() {
        let mut failures = [libc::EINTR, libc::EINTR, libc::EINVAL].into_iter();
        let result = kvm_call::<()>("KVM_X", || Err(errno::Error::new(failures.next().unwrap())));
        assert!(result.unwrap_err().to_string().starts_with("KVM_X failed: Invalid argument"));
    }

    #[test]
    fn an_absent_or_forbidden_device_gets_one_line_with_the_remedy() {
        for (number, remedy) in [(libc::ENOENT, "load kvm_intel"), (libc::EACCES, "usermod")] {
            let text = Error::Unavailable(io::Error::from_raw_os_error(number)).to_string();
            assert!(text.contains("/dev/kvm") && text.contains(remedy), "{text}");
            assert_eq!(text.lines().count(), 1);
        }
    }
}
