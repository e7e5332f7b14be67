//! Checks the ELF file of a guest kernel, and says what goes where.

use machvm_abi::hypercall::layout::IMAGE;
use object::LittleEndian as LE;
use object::elf::{ET_EXEC, PT_INTERP, PT_LOAD};
use object::read::elf::{FileHeader, ProgramHeader};

use crate::elf::{self, Refusal};

pub(super) struct KernelFile<'a> {
    pub(super) entry: u64,
    /// Each with its address. All lie in [`IMAGE`].
    pub(super) segments: Vec<(u64, &'a [u8])>,
    /// Where the last segment ends in memory.
    pub(super) end: u64,
}

impl<'a> KernelFile<'a> {
    /// An error completes a sentence about the file.
    pub(super) fn parse(file: &'a [u8]) -> Result<Self, &'static str> {
        const TRUNCATED: &str = "is truncated";
        const NOT_FIXED: &str = "is not an executable with fixed addresses";
        let header = elf::header(file).map_err(|refusal| match refusal {
            Refusal::Truncated => TRUNCATED,
            Refusal::ThirtyTwoBit | Refusal::OtherArchitecture => "is not for x86-64",
            Refusal::Unlinked | Refusal::NotExecutable => NOT_FIXED,
            _ => "is not an ELF file",
        })?;
        if header.e_type(LE) != ET_EXEC {
            return Err(NOT_FIXED);
        }
        let mut kernel = Self { entry: header.e_entry(LE), segments: Vec::new(), end: 0 };
        let mut holds_entry = false;
        for segment in header.program_headers(LE, file).map_err(|_| TRUNCATED)? {
            if segment.p_type(LE) == PT_INTERP {
                return Err("is dynamically linked");
            }
            if segment.p_type(LE) != PT_LOAD {
                continue;
            }
            let start = segment.p_paddr(LE);
            let end = start.saturating_add(segment.p_memsz(LE).max(segment.p_filesz(LE)));
            if start != segment.p_vaddr(LE) || start < IMAGE.start || end > IMAGE.end {
                return Err("has a segment outside the addresses for a kernel");
            }
            kernel.segments.push((start, segment.data(LE, file).map_err(|()| TRUNCATED)?));
            holds_entry |= (start..end).contains(&kernel.entry);
            kernel.end = kernel.end.max(end);
        }
        if holds_entry { Ok(kernel) } else { Err("has no code at its entry point") }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::images::KERNEL;

    #[test]
    fn a_bad_kernel_file_is_refused_with_its_fault() {
        let changed = |offset: usize, byte| {
            let mut kernel = KERNEL.to_vec();
            kernel[offset] = byte;
            kernel
        };
        for (kernel, fault) in [
            (b"#!/bin/sh".to_vec(), "not an ELF file"),
            (KERNEL[..40].to_vec(), "truncated"),
            (KERNEL[..KERNEL.len() / 2].to_vec(), "truncated"),
            (changed(4, 1), "not for x86-64"),
            (changed(16, 3), "fixed addresses"),
            (changed(31, 0x80), "no code at its entry point"),
            (changed(39, 0xff), "truncated"),
            (changed(64 + 31, 0xff), "outside the addresses"),
        ] {
            let text = KernelFile::parse(&kernel).err().expect("it was accepted");
            assert!(text.contains(fault), "{text}");
        }
    }
}
