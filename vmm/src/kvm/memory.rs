//! The guest's physical memory: what is in it at boot, how it grows, and who may touch it.
//!
//! KVM's cost for a memory slot grows with the slot, so it is told of a few megabytes at boot and
//! of more as the kernel asks. The host writes the kernel's page tables but never reads them.
//!
//! The guest runs only inside `Machine::run`, which holds the [`Memory`] exclusively, so a slice
//! of it is ordinary memory. The exception is [`Shared`], of which no slice is ever made.

use std::io;
use std::ops::{Deref, Range};
use std::sync::Arc;

use kvm_bindings::kvm_userspace_memory_region;
use kvm_ioctls::VmFd;
use machvm_abi::PAGE_SIZE;
use machvm_abi::boot::Plan;
use machvm_abi::hypercall::layout::{
    BOOT_INFORMATION, DOORBELL, KERNEL_ROOT, LARGE_PAGE, SHARED, STACK, TRANSFER, TRANSFER_SIZE,
};
use machvm_abi::hypercall::{BootInformation, Polling, Shared};
use rustix::mm::{Advice, madvise};
use zerocopy::IntoBytes;

use super::error::{Error, kvm_call};
use super::features::{self, Features};
use super::kernel_file::KernelFile;
use super::layout::{GIBIBYTE, HOLE, Layout};
use super::mapping::Mapping;

// The kernel's page tables: one for each level under the root, and a directory for each gibibyte.
const DIRECTORY_POINTERS: u64 = KERNEL_ROOT + PAGE_SIZE;
const FIRST_TABLE: u64 = DIRECTORY_POINTERS + PAGE_SIZE;
const DIRECTORIES: u64 = FIRST_TABLE + PAGE_SIZE;
const MAPPABLE: u64 = (STACK - DIRECTORIES) / PAGE_SIZE * GIBIBYTE;

/// Present, writable, for ring 3, accessed and dirty.
const ENTRY: u64 = 0x67;
const LARGE: u64 = 0x80;

pub struct Memory {
    mapping: Arc<Mapping>,
    layout: Layout,
    size: u64,
    slots: u32,
}

impl Memory {
    /// Lays out a guest with `size` bytes, whose physical addresses have `address_bits`. Also
    /// returns the kernel's entry point.
    pub fn load(
        kernel: &[u8],
        size: u64,
        plan: &Plan<'_>,
        address_bits: u32,
    ) -> Result<(Self, u64), Error> {
        let kernel = KernelFile::parse(kernel).map_err(Error::BadKernel)?;
        let unencodable = |error| Error::host("encoding the boot plan", error);
        let measure = postcard::ser_flavors::Size::default();
        let plan_size: usize =
            postcard::serialize_with_flavor(plan, measure).map_err(unencodable)?;
        let plan_range = kernel.end..kernel.end + plan_size as u64;
        let layout = Layout::new(plan_range.clone(), size, MAPPABLE.min(1 << address_bits))?;
        let mapping = Mapping::new(layout.span())
            .map_err(|error| Error::no_addresses(layout.span(), error))?;
        let mut memory = Self { mapping: Arc::new(mapping), layout, size, slots: 0 };

        memory.choose_page_sizes();
        for (address, bytes) in kernel.segments {
            memory.write(address, bytes);
        }
        postcard::to_slice(plan, memory.bytes(plan_range)).map_err(unencodable)?;
        Ok((memory, kernel.entry))
    }

    /// One large page costs less than the faults on a tenth of its small ones. The kernel's page
    /// tables and a small program's frames are fewer than that.
    fn choose_page_sizes(&mut self) {
        let Layout { heap, pages, low_end, .. } = self.layout;
        let (kernel, heap) = match heap.start < HOLE.start {
            true => (STACK..heap.end, 0..0),
            false => (STACK..low_end, heap.start..heap.end),
        };
        let first_frames = pages.start..pages.start + LARGE_PAGE;
        for (range, advice) in [
            (0..STACK, Advice::LinuxNoHugepage),
            (kernel, Advice::LinuxHugepage),
            (heap, Advice::LinuxHugepage),
            (first_frames.end..pages.end, Advice::LinuxHugepage),
            (first_frames, Advice::LinuxNoHugepage),
        ] {
            // A host without transparent huge pages refuses, which costs only time.
            _ = self.advise(range, advice);
        }
    }

    /// Gives `vm` the memory that the kernel starts with, and builds the kernel's page tables.
    pub(super) fn attach(&mut self, vm: &VmFd) -> Result<(), Error> {
        self.set_entry(KERNEL_ROOT, 0, DIRECTORY_POINTERS);
        self.set_entry(DIRECTORIES, 0, FIRST_TABLE);
        for page in [DOORBELL, KERNEL_ROOT] {
            self.set_entry(FIRST_TABLE, page / PAGE_SIZE, page);
        }
        let Layout { heap, pages, low_end, .. } = self.layout;
        if heap.start < HOLE.start {
            self.add_slot(vm, KERNEL_ROOT..heap.backed)?;
        } else {
            self.add_slot(vm, KERNEL_ROOT..low_end)?;
            self.add_slot(vm, heap.start..heap.backed)?;
        }
        self.add_slot(vm, pages.start..pages.backed)
    }

    pub(super) fn describe(&mut self, kilohertz: u32, features: &Features, polling: Polling) {
        let Layout { ref plan, heap, pages, .. } = self.layout;
        let information = BootInformation {
            memory: self.size,
            plan: plan.start,
            plan_size: plan.end - plan.start,
            heap,
            pages,
            kilohertz: kilohertz.into(),
            extended_state_ends: features::extended_state_ends(),
            has_context_ids: features.has_context_ids().into(),
            polling: polling as u64,
        };
        self.write(BOOT_INFORMATION, information.as_bytes());
    }

    /// Serves `Hypercall::Back`.
    pub(super) fn back(&mut self, vm: &VmFd, end: u64) -> Result<u64, Error> {
        let new = (self.layout.grow(end))
            .ok_or_else(|| Error::Protocol(format!("there can be no memory at {end:#x}")))?;
        if !new.is_empty() {
            self.add_slot(vm, new.clone())?;
        }
        Ok(new.end)
    }

    /// Serves `Hypercall::Release`.
    pub(super) fn release(&mut self, length: usize) -> Result<(), Error> {
        let list = self.transfer()[..length].to_vec();
        let (ranges, []) = list.as_chunks::<16>() else {
            return Err(Error::Protocol("a list of pages to release is cut short".into()));
        };
        for &range in ranges {
            let [start, end]: [u64; 2] = zerocopy::transmute!(range);
            let inside = self.layout.heap.start <= start && self.host(&(start..end)).is_some();
            if !inside || start == end || !(start | end).is_multiple_of(PAGE_SIZE) {
                return Err(Error::Protocol(format!("{start:#x}..{end:#x} cannot be released")));
            }
            self.advise(start..end, Advice::LinuxDontNeed)
                .map_err(|error| Error::Host { action: "releasing the guest's memory", error })?;
        }
        Ok(())
    }

    pub fn transfer(&mut self) -> &mut [u8] {
        self.bytes(TRANSFER..TRANSFER + TRANSFER_SIZE as u64)
    }

    /// Bytes that the guest has named, if they are on its stack or from the transfer buffer on.
    pub fn buffer(&mut self, address: u64, length: u64) -> Option<&mut [u8]> {
        let range = address..address.checked_add(length)?;
        let allowed = TRANSFER <= address || (STACK <= address && range.end <= BOOT_INFORMATION);
        (allowed && self.host(&range).is_some()).then(|| self.bytes(range))
    }

    pub(super) fn share(&self) -> SharedMemory {
        SharedMemory(Arc::clone(&self.mapping))
    }

    fn add_slot(&mut self, vm: &VmFd, range: Range<u64>) -> Result<(), Error> {
        let region = kvm_userspace_memory_region {
            slot: self.slots,
            flags: 0,
            guest_phys_addr: range.start,
            memory_size: range.end - range.start,
            userspace_addr: self.mapped(&range).addr() as u64,
        };
        // SAFETY: the range is inside the mapping, which `Machine` drops after the VM.
        kvm_call("KVM_SET_USER_MEMORY_REGION", || unsafe { vm.set_user_memory_region(region) })?;
        self.slots += 1;

        // These entries were absent, so no translation of them can be cached.
        for index in range.start.div_ceil(LARGE_PAGE)..range.end / LARGE_PAGE {
            self.set_entry(DIRECTORIES, index, (index * LARGE_PAGE) | LARGE);
        }
        for index in range.start / GIBIBYTE..range.end.div_ceil(GIBIBYTE) {
            self.set_entry(DIRECTORY_POINTERS, index, DIRECTORIES + index * PAGE_SIZE);
        }
        Ok(())
    }

    fn set_entry(&mut self, table: u64, index: u64, target: u64) {
        self.write(table + index * 8, &(target | ENTRY).to_le_bytes());
    }

    fn write(&mut self, address: u64, bytes: &[u8]) {
        self.bytes(address..address + bytes.len() as u64).copy_from_slice(bytes);
    }

    fn bytes(&mut self, range: Range<u64>) -> &mut [u8] {
        assert!(range.end <= SHARED || TRANSFER <= range.start, "other threads use `Shared`");
        // SAFETY: the range is mapped, and nothing else touches it while `self` is borrowed.
        unsafe { &mut *self.mapped(&range) }
    }

    fn advise(&mut self, range: Range<u64>, advice: Advice) -> io::Result<()> {
        let part = self.mapped(&range);
        // SAFETY: the range is inside the mapping. Advice at most zeroes it, as the guest may.
        Ok(unsafe { madvise(part.cast(), part.len(), advice) }?)
    }

    fn mapped(&self, range: &Range<u64>) -> *mut [u8] {
        self.host(range).expect("the layout is all mapped")
    }

    fn host(&self, range: &Range<u64>) -> Option<*mut [u8]> {
        Some(self.mapping.part(self.layout.offset(range)?, range.end - range.start))
    }
}

/// The part of the guest's memory that any thread may use at any time.
pub(super) struct SharedMemory(Arc<Mapping>);

impl Deref for SharedMemory {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        // SAFETY: the address is page aligned and mapped for as long as `self` lives. `Shared` is
        // all atomic integers, so whatever the guest stores there, and whenever, it stays valid.
        unsafe { &*self.0.part(SHARED, size_of::<Shared>() as u64).cast() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::images::KERNEL;

    fn memory(size: u64) -> Memory {
        Memory::load(KERNEL, size, &Plan::default(), 36).unwrap().0
    }

    #[test]
    fn only_whole_pages_of_the_areas_can_be_released() {
        let mut memory = memory(GIBIBYTE);
        let (first, end) = (memory.layout.heap.start, memory.layout.pages.end);
        let second = first + PAGE_SIZE;
        memory.write(second - 1, &[1, 2]);
        let mut release = |words: &[u64]| {
            memory.write(TRANSFER, words.as_bytes());
            memory.release(size_of_val(words))
        };
        for range in [
            [SHARED, second],
            [end - PAGE_SIZE, end + PAGE_SIZE],
            [second, first],
            [end, end],
            [first, second + 1],
            [first, end],
        ] {
            assert!(release(&range).is_err(), "{range:x?}");
        }
        assert!(release(&[first]).is_err());
        release(&[first, second]).unwrap();
        assert_eq!(memory.bytes(second - 1..second + 1), [0, 2]);
    }

    /// The flags of the host's mapping at `address`, among which `hg` asks for large pages and
    /// `nh` forbids them.
    fn host_flags(address: usize) -> String {
        let maps = std::fs::read_to_string("/proc/self/smaps").unwrap();
        let covers = |line: &str| {
            let (start, end) = line.split_once(' ')?.0.split_once('-')?;
            let number = |text| usize::from_str_radix(text, 16).ok();
            Some((number(start)?..number(end)?).contains(&address))
        };
        let mut lines = maps.lines().skip_while(|line| covers(line) != Some(true));
        lines.find_map(|line| line.strip_prefix("VmFlags:")).unwrap().into()
    }

    #[test]
    fn large_pages_can_be_used_but_not_where_a_small_run_touches_little() {
        let has_large_pages = std::fs::exists("/sys/kernel/mm/transparent_hugepage").unwrap();
        for size in [8 << 20, GIBIBYTE, 2 * GIBIBYTE] {
            let memory = memory(size);
            let Layout { heap, pages, .. } = memory.layout;
            for (address, flag) in [
                (KERNEL_ROOT, "nh"),
                (STACK, "hg"),
                (heap.start, "hg"),
                (pages.start, "nh"),
                (pages.start + LARGE_PAGE, "hg"),
            ] {
                let host = memory.mapped(&(address..address + 1)).addr();
                assert_eq!(host as u64 % LARGE_PAGE, address % LARGE_PAGE);
                assert_eq!(host_flags(host).contains(flag), has_large_pages, "{address:#x}");
            }
        }
    }
}
