//! What KVM offers a guest's processor, and what of that the kernel is given.

use std::arch::x86_64::__cpuid_count;

use kvm_bindings::{CpuId, KVM_MAX_CPUID_ENTRIES, kvm_cpuid_entry2};
use kvm_ioctls::Kvm;

use super::error::{Error, kvm_call};

const CR4_UMIP: u64 = 1 << 11;
const CR4_FSGSBASE: u64 = 1 << 16;
const CR4_PCIDE: u64 = 1 << 17;
const CR4_OSXSAVE: u64 = 1 << 18;
const CR4_SMEP: u64 = 1 << 20;
const CR4_SMAP: u64 = 1 << 21;

/// x87, SSE, AVX and AVX-512.
const EXTENDED_STATE: u32 = 0xe7;

pub(super) struct Features(CpuId);

impl Features {
    /// Fails if the guest kernel could not run.
    pub(super) fn of(kvm: &Kvm) -> Result<Self, Error> {
        let offered = || kvm.get_supported_cpuid(KVM_MAX_CPUID_ENTRIES);
        let features = Self(kvm_call("KVM_GET_SUPPORTED_CPUID", offered)?);
        features.check(usable_by_this_process())?;
        Ok(features)
    }

    /// PVM lists neither XSAVE nor FSGSBASE and refuses their bits in CR4, but runs ring 3 under
    /// the host's. So a feature that KVM omits is missing only if `host_cr4` lacks it too.
    fn check(&self, host_cr4: u64) -> Result<(), Error> {
        let needed = [(CR4_OSXSAVE, "XSAVE", "noxsave"), (CR4_FSGSBASE, "FSGSBASE", "nofsgsbase")];
        match needed.into_iter().find(|(bit, ..)| (self.cr4() | host_cr4) & bit == 0) {
            Some((_, feature, parameter)) => Err(Error::Disabled { feature, parameter }),
            None => Ok(()),
        }
    }

    pub(super) fn cpuid(&self) -> &CpuId {
        &self.0
    }

    fn leaf(&self, function: u32) -> kvm_cpuid_entry2 {
        let mut entries = self.0.as_slice().iter().copied();
        entries.find(|entry| entry.function == function && entry.index == 0).unwrap_or_default()
    }

    /// The bits of CR4 that are set where KVM offers them.
    pub(super) fn cr4(&self) -> u64 {
        let (basic, extended) = (self.leaf(1), self.leaf(7));
        let optional = [
            (basic.ecx, 17, CR4_PCIDE),
            (basic.ecx, 26, CR4_OSXSAVE),
            (extended.ebx, 0, CR4_FSGSBASE),
            (extended.ebx, 7, CR4_SMEP),
            (extended.ebx, 20, CR4_SMAP),
            (extended.ecx, 2, CR4_UMIP),
        ];
        optional.iter().filter(|(word, bit, _)| word >> bit & 1 != 0).map(|(.., cr4)| cr4).sum()
    }

    /// Whether this is a KVM like PVM, where ring 3 runs under the host's CR4.
    pub(super) fn runs_ring_3_natively(&self) -> bool {
        self.cr4() & (CR4_OSXSAVE | CR4_SMEP | CR4_PCIDE) == 0
    }

    pub(super) fn has_context_ids(&self) -> bool {
        self.cr4() & CR4_PCIDE != 0
    }

    /// The value for XCR0, where KVM lets it be set.
    pub(super) fn extended_state(&self) -> Option<u32> {
        (self.cr4() & CR4_OSXSAVE != 0).then(|| self.leaf(0xd).eax & EXTENDED_STATE)
    }

    /// How many bits a guest's physical address may have.
    pub(super) fn address_bits(&self) -> u32 {
        (self.leaf(0x8000_0008).eax & 0xff).clamp(36, 52)
    }
}

/// Which of XSAVE and FSGSBASE the host's kernel has turned on, as bits of CR4. The processor's own
/// `cpuid` lists FSGSBASE either way.
fn usable_by_this_process() -> u64 {
    const HWCAP2_FSGSBASE: u64 = 2;
    // SAFETY: this call has no preconditions.
    let has_bases = unsafe { libc::getauxval(libc::AT_HWCAP2) } & HWCAP2_FSGSBASE != 0;
    let has_xsave = __cpuid_count(1, 0).ecx & 1 << 27 != 0;
    u64::from(has_bases) * CR4_FSGSBASE + u64::from(has_xsave) * CR4_OSXSAVE
}

/// For `BootInformation::extended_state_ends`.
pub(super) fn extended_state_ends() -> [u32; 32] {
    // `cpuid` is slow in a virtual machine, so ask only about components that exist.
    let present = __cpuid_count(0xd, 0).eax;
    let mut ends = [0; 32];
    for (component, end) in (0..).zip(&mut ends) {
        if component >= 2 && present & 1 << component != 0 {
            let place = __cpuid_count(0xd, component);
            *end = place.ebx + place.eax;
        }
    }
    ends
}

#[cfg(test)]
mod tests {
    use super::*;

    fn offering(leaf_1_ecx: u32, leaf_7_ebx: u32) -> Features {
        let entries = [
            kvm_cpuid_entry2 { function: 1, ecx: leaf_1_ecx, ..Default::default() },
            kvm_cpuid_entry2 { function: 7, ebx: leaf_7_ebx, ..Default::default() },
        ];
        Features(CpuId::from_entries(&entries).unwrap())
    }

    #[test]
    fn a_feature_is_missing_only_if_neither_kvm_nor_the_host_has_it() {
        offering(1 << 26, 1).check(0).unwrap();
        offering(0, 0).check(CR4_OSXSAVE | CR4_FSGSBASE).unwrap();
        let text = offering(1 << 26, 0).check(CR4_OSXSAVE).unwrap_err().to_string();
        assert!(text.contains("FSGSBASE") && text.contains("`nofsgsbase`"), "{text}");
    }

    #[test]
    fn protections_are_turned_on_where_they_are_offered() {
        assert_eq!(offering(0, 0).cr4(), 0);
        assert_eq!(offering(0, 1 << 7 | 1 << 20).cr4(), CR4_SMEP | CR4_SMAP);
    }
}
