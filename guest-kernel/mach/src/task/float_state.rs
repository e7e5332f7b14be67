//! Floating-point and vector state: between the `xsave` image that the machine keeps, and GNU
//! Mach's `i386_float_state` (an `fnsave` image) and `i386_xfloat_state`.

use alloc::vec;
use alloc::vec::Vec;
use core::ops::Range;

use machvm_abi::Code;
use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout};

use crate::convert::words;
use crate::machine::{DEFAULT_MXCSR, DEFAULT_X87_CONTROL, ExtendedState, Machine};
use crate::task::thread::Thread;

/// `FP_387X` and `FP_XSAVE`: what kind of unit it is, and how its state is saved.
const UNIT_KIND: u32 = 5;
const SAVE_KIND: u32 = 2;
/// What an `i386_xfloat_state` has before its image: the kind of unit, whether the state is
/// initialised, an exception status and the kind of save.
const PREAMBLE: usize = 16;
const X87_IN_USE: u64 = 1;
const SSE_IN_USE: u64 = 2;
/// The part of an `xsave` image that `fxsave` also has.
pub(crate) const LEGACY_AREA: Range<usize> = 0..512;
pub(crate) const FLOAT_STATE_SIZE: usize = size_of::<FloatState>();

/// The start of an `xsave` image.
#[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
struct Image {
    x87: X87,
    mxcsr: U32,
    mxcsr_mask: U32,
    stack: [[u8; 16]; 8],
    vectors: [u8; 256],
    reserved: [u8; 96],
    /// A part that is not in use is in its initial state, whatever the image has for it.
    in_use: U64,
}

#[derive(Default, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
struct X87 {
    control: U16,
    status: U16,
    /// A bit for each physical register that is not empty.
    occupied: U16,
    opcode: U16,
    instruction: [U32; 2],
    operand: [U32; 2],
}

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
struct FloatState {
    unit_kind: U32,
    initialized: U32,
    control: [U16; 2],
    status: [U16; 2],
    /// Two bits for each physical register: valid, zero, special or empty.
    tags: [U16; 2],
    instruction: U32,
    code_selector: U16,
    opcode: U16,
    operand: [U32; 2],
    stack: [[u8; 10]; 8],
    exception_status: U32,
}

const EMPTY: u16 = 3;

/// The tag of a register that is not empty.
fn tag_of(register: &[u8; 16]) -> u16 {
    let value = u128::from_le_bytes(*register);
    match ((value >> 64) & 0x7fff, value & u128::from(u64::MAX)) {
        (0, 0) => 1,
        (1..0x7fff, significand) if significand >> 63 == 1 => 0,
        _ => 2,
    }
}

impl<M: Machine> Thread<M> {
    /// Its image, with the x87 and SSE parts spelt out even if they are not in use.
    pub(crate) fn float_image(&self) -> Vec<u8> {
        let mut bytes = self.extended.bytes().to_vec();
        let image = Self::start_of(&mut bytes);
        if image.in_use.get() & X87_IN_USE == 0 {
            image.x87 = X87 { control: DEFAULT_X87_CONTROL.into(), ..X87::default() };
            image.stack.zero();
        }
        if image.in_use.get() & SSE_IN_USE == 0 {
            image.vectors.zero();
        }
        image.in_use |= U64::new(X87_IN_USE | SSE_IN_USE);
        bytes
    }

    pub(crate) fn set_float_image(&mut self, image: &[u8]) {
        self.extended.set_bytes(image);
        self.has_float_state = true;
    }

    fn start_of(image: &mut [u8]) -> &mut Image {
        Image::mut_from_prefix(image).expect("an xsave image has a header").0
    }

    fn reset_float_state(&mut self) {
        (self.extended, self.has_float_state) = (M::ExtendedState::default(), false);
    }

    pub(crate) fn x87_status(&self) -> u32 {
        Self::start_of(&mut self.float_image()).x87.status.get().into()
    }

    pub(crate) fn simd_status(&self) -> u32 {
        Self::start_of(&mut self.float_image()).mxcsr.get()
    }

    pub(crate) fn x87_control(&self) -> u16 {
        Self::start_of(&mut self.float_image()).x87.control.get()
    }

    /// Gives a new thread its creator's rounding, precision and masks.
    pub(crate) fn inherit_x87_control(&mut self, control: u16) {
        if control != DEFAULT_X87_CONTROL {
            let mut image = self.float_image();
            Self::start_of(&mut image).x87.control = control.into();
            self.set_float_image(&image);
        }
    }

    pub(crate) fn float_state(&self) -> Vec<u8> {
        let mut state = FloatState::new_zeroed();
        if self.has_float_state {
            let mut bytes = self.float_image();
            let Image { x87, stack, .. } = &*Self::start_of(&mut bytes);
            (state.unit_kind, state.initialized) = (UNIT_KIND.into(), 1.into());
            (state.control[0], state.status[0], state.opcode) =
                (x87.control, x87.status, x87.opcode);
            (state.instruction, state.operand[0]) = (x87.instruction[0], x87.operand[0]);
            let top = usize::from(x87.status.get() >> 11);
            for (physical, register) in state.stack.iter_mut().enumerate() {
                register.copy_from_slice(&stack[physical][..10]);
                let occupied = x87.occupied.get() >> physical & 1 == 1;
                let tag =
                    if occupied { tag_of(&stack[physical.wrapping_sub(top) % 8]) } else { EMPTY };
                state.tags[0] |= U16::new(tag << (2 * physical));
            }
        }
        state.as_bytes().to_vec()
    }

    /// Sets the x87 state, and resets all the rest.
    pub(crate) fn set_float_state(&mut self, state: &[u8]) {
        self.reset_float_state();
        let Some(state) = FloatState::ref_from_bytes(state).ok().filter(|it| it.initialized != 0)
        else {
            return;
        };
        let mut bytes = self.float_image();
        let image = Self::start_of(&mut bytes);
        let occupied = (0..8).filter(|physical| state.tags[0].get() >> (2 * physical) & 3 != EMPTY);
        image.x87 = X87 {
            control: state.control[0],
            status: state.status[0],
            occupied: occupied.map(|physical| 1 << physical).sum::<u16>().into(),
            opcode: state.opcode,
            instruction: [state.instruction, U32::ZERO],
            operand: [state.operand[0], U32::ZERO],
        };
        image.mxcsr = DEFAULT_MXCSR.into();
        for (register, value) in image.stack.iter_mut().zip(&state.stack) {
            register[..10].copy_from_slice(value);
        }
        self.set_float_image(&bytes);
    }

    pub(crate) fn extended_state_size(&self) -> usize {
        PREAMBLE + self.extended.bytes().len()
    }

    pub(crate) fn extended_state(&self) -> Vec<u8> {
        match self.has_float_state {
            true => [[UNIT_KIND, 1, 0, SAVE_KIND].as_bytes(), &self.float_image()].concat(),
            false => vec![0; self.extended_state_size()],
        }
    }

    /// `state` has `extended_state_size` bytes.
    pub(crate) fn set_extended_state(&mut self, state: &[u8]) -> Result<(), Code> {
        let (preamble, image) = state.split_at(PREAMBLE);
        match (words(preamble).nth(1), words(preamble).nth(3)) {
            (Some(0), _) => self.reset_float_state(),
            (_, Some(SAVE_KIND)) => self.set_float_image(image),
            _ => return Err(Code::KERN_INVALID_ARGUMENT),
        }
        Ok(())
    }
}
