//! A thread's registers, in the flavours of `thread_get_state` and `thread_set_state`.

use alloc::vec;
use alloc::vec::Vec;

use machvm_abi::constants::*;
use machvm_abi::{Code, Registers};
use zerocopy::IntoBytes;

use crate::convert::{longs, words};
use crate::machine::{INTERRUPT_FLAG, Machine};
use crate::task::float_state::FLOAT_STATE_SIZE;
use crate::task::thread::Thread;

/// The I/O privilege level, and the nested-task and resume flags.
const SYSTEM_FLAGS: u64 = 3 << 12 | 1 << 14 | 1 << 16;
/// The selectors that tasks have on GNU Mach. They are only reported.
const CODE_SELECTOR: u64 = 0x1f;
const STACK_SELECTOR: u64 = 0x17;
/// The bits of DR7 that arm a breakpoint.
const DEBUG_ENABLES: u32 = 0xff;

impl<M: Machine> Thread<M> {
    /// The size in bytes of a flavour that can be set.
    fn state_size(&self, flavor: i32) -> Result<usize, Code> {
        Ok(match flavor {
            I386_THREAD_STATE | I386_REGS_SEGS_STATE => Registers::STATE_FIELDS * 8,
            I386_FLOAT_STATE => FLOAT_STATE_SIZE,
            I386_XFLOAT_STATE => self.extended_state_size(),
            I386_ISA_PORT_MAP_STATE => 128,
            I386_DEBUG_STATE => size_of_val(&self.debug_registers),
            I386_FSGS_BASE_STATE => 16,
            _ => return Err(Code::KERN_INVALID_ARGUMENT),
        })
    }

    pub(crate) fn state(&self, flavor: i32) -> Result<Vec<u8>, Code> {
        Ok(match flavor {
            THREAD_STATE_FLAVOR_LIST => {
                [I386_THREAD_STATE, I386_FLOAT_STATE, I386_ISA_PORT_MAP_STATE].as_bytes().to_vec()
            }
            I386_THREAD_STATE | I386_REGS_SEGS_STATE => {
                let mut fields = self.registers.thread_state();
                fields[Registers::CODE_SELECTOR_FIELD] = CODE_SELECTOR;
                fields[Registers::STACK_SELECTOR_FIELD] = STACK_SELECTOR;
                fields.as_bytes().to_vec()
            }
            I386_FLOAT_STATE => self.float_state(),
            I386_XFLOAT_STATE => self.extended_state(),
            I386_DEBUG_STATE => self.debug_registers.as_bytes().to_vec(),
            I386_FSGS_BASE_STATE => {
                [self.registers.fs_base, self.registers.gs_base].as_bytes().to_vec()
            }
            // In the map of I/O ports, every port is denied.
            _ => vec![0xff; self.state_size(flavor)?],
        })
    }

    /// Sets a flavour from `state`, which may be longer than it needs to be.
    pub(crate) fn set_state(&mut self, flavor: i32, state: &[u8]) -> Result<(), Code> {
        let state = state.get(..self.state_size(flavor)?).ok_or(Code::KERN_INVALID_ARGUMENT)?;
        match flavor {
            I386_THREAD_STATE | I386_REGS_SEGS_STATE => {
                let in_ring_3 = |field| longs(state).nth(field).is_some_and(|it| it & 3 == 3);
                if flavor == I386_REGS_SEGS_STATE
                    && !(in_ring_3(Registers::CODE_SELECTOR_FIELD)
                        && in_ring_3(Registers::STACK_SELECTOR_FIELD))
                {
                    return Err(Code::KERN_INVALID_ARGUMENT);
                }
                self.registers.set_thread_state(longs(state));
                self.registers.rflags = self.registers.rflags & !SYSTEM_FLAGS | INTERRUPT_FLAG;
            }
            I386_FLOAT_STATE => self.set_float_state(state),
            I386_XFLOAT_STATE => self.set_extended_state(state)?,
            I386_DEBUG_STATE => {
                if words(state).last().is_some_and(|control| control & DEBUG_ENABLES != 0) {
                    return Err(Code::KERN_FAILURE);
                }
                self.debug_registers.as_mut_bytes().copy_from_slice(state);
            }
            I386_FSGS_BASE_STATE => {
                let bases = [&mut self.registers.fs_base, &mut self.registers.gs_base];
                bases.into_iter().zip(longs(state)).for_each(|(base, value)| *base = value);
            }
            // As on GNU Mach, setting the map of I/O ports grants none.
            _ => {}
        }
        Ok(())
    }
}
