//! Fills an empty map with a program and its stack, as GNU Mach does for a boot module.

use alloc::vec::Vec;

use machvm_abi::Code;
use machvm_abi::boot::Image;
use zerocopy::IntoBytes;

use super::{Attributes, Map, Placement, page_end, page_start};
use crate::machine::Machine;

/// What a first thread has for its stack, below its arguments.
const STACK_SIZE: u64 = 1 << 20;

impl<M: Machine> Map<M> {
    pub(crate) fn load_program(&mut self, machine: &mut M, image: &Image<'_>) -> Result<(), Code> {
        let mut segments: Vec<_> =
            image.segments.iter().filter(|segment| segment.size != 0).collect();
        segments.sort_unstable_by_key(|segment| segment.address);
        let mut mapped = 0;
        for segment in segments {
            let end = segment.address.checked_add(segment.size).filter(|end| *end <= M::USER_LIMIT);
            let (start, end) =
                (page_start(segment.address), page_end(end.ok_or(Code::KERN_INVALID_ADDRESS)?));
            // A page that it shares with an earlier segment gets the protection of both.
            self.change(machine, start..mapped.min(end), |it| it.protection |= segment.protection)?;
            let address = start.max(mapped);
            if address < end {
                let attributes =
                    Attributes { protection: segment.protection, ..Attributes::DEFAULT };
                self.enter(
                    machine,
                    Placement::At { address, mask: 0 },
                    end - address,
                    attributes,
                    None,
                )?;
                mapped = end;
            }
            self.poke(machine, segment.address, segment.data)?;
        }
        Ok(())
    }

    /// Makes a stack at the top of the space, with `argc`, `argv` and `envp` on it, and returns the
    /// stack pointer. The strings follow `envp` directly, which is how glibc knows a boot task.
    pub(crate) fn create_stack<'a>(
        &mut self,
        machine: &mut M,
        arguments: impl ExactSizeIterator<Item = &'a [u8]>,
        environment: impl Iterator<Item = &'a [u8]>,
    ) -> Result<u64, Code> {
        let count = arguments.len() as u64;
        let mut strings = Vec::new();
        // The offset of each string, and `None` for the null that ends each list.
        let entries = arguments.map(Some).chain([None]).chain(environment.map(Some)).chain([None]);
        let mut place = |text: &[u8]| {
            let offset = strings.len() as u64;
            strings.extend(text.iter().chain(&[0]));
            offset
        };
        let offsets: Vec<Option<u64>> = entries.map(|text| text.map(&mut place)).collect();
        let vector_size = 8 * (1 + offsets.len() as u64);
        let pointer = (M::USER_LIMIT - strings.len() as u64 - vector_size) & !15;
        let strings_at = pointer + vector_size;
        let pointers =
            offsets.into_iter().map(|offset| offset.map_or(0, |offset| strings_at + offset));
        let vector: Vec<u64> = [count].into_iter().chain(pointers).collect();

        let address = page_start(pointer) - STACK_SIZE;
        self.enter(
            machine,
            Placement::At { address, mask: 0 },
            M::USER_LIMIT - address,
            Attributes::DEFAULT,
            None,
        )?;
        self.poke(machine, strings_at, &strings)?;
        self.poke(machine, pointer, vector.as_bytes())?;
        Ok(pointer)
    }
}
