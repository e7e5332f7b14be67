//! The forms that the Hurd's interfaces give to the items of a message.

use alloc::vec::Vec;
use core::marker::PhantomData;

use machvm_abi::constants::*;
use machvm_abi::message::{Descriptor, Disposition};
use machvm_abi::routines::Kind;
use machvm_rt::internal::foreign::{Buffer, Data};
use machvm_rt::{Code, Decode, Encode, Pages, Result, SendRight};
use zerocopy::{FromBytes, IntoBytes};

/// The most bytes of an array that a message has room for in itself.
pub(crate) const INLINE_LIMIT: usize = 2048;
/// The size of a string, with its terminator.
pub(crate) const TEXT_SIZE: u16 = 1024;

fn count(elements: usize) -> u32 {
    u32::try_from(elements).unwrap_or(u32::MAX)
}

/// A `string_t`. What does not fit is cut off.
pub(crate) struct Text<T = Vec<u8>>(pub(crate) T);

impl<T: AsRef<[u8]>> Encode for Text<T> {
    fn encode(self, buffer: &mut Buffer) {
        let bytes = self.0.as_ref();
        let form = Descriptor::inline(MACH_MSG_TYPE_STRING_C, 8, TEXT_SIZE.into());
        buffer.put(form, &bytes[..bytes.len().min(usize::from(TEXT_SIZE) - 1)]);
    }
}

impl Decode for Text {
    fn decode(buffer: &mut Buffer) -> Result<Self> {
        let data = buffer.take_data(MACH_MSG_TYPE_STRING_C)?;
        Ok(Text(data.iter().copied().take_while(|byte| *byte != 0).collect()))
    }
}

pub(crate) struct DeviceName<'a>(pub(crate) &'a str);

impl Encode for DeviceName<'_> {
    fn encode(self, buffer: &mut Buffer) {
        buffer.put(Kind::NewDeviceName.layout().descriptor, self.0.as_bytes());
    }
}

/// An array of any length, whose elements have this type and size.
pub(crate) struct Array<const KIND: u8, const BITS: u16>(pub(crate) Data);

pub(crate) type Characters = Array<MACH_MSG_TYPE_CHAR, 8>;
pub(crate) type Integers = Array<MACH_MSG_TYPE_INTEGER_32, 32>;
pub(crate) type Names = Array<MACH_MSG_TYPE_PORT_NAME, 32>;

impl<const KIND: u8, const BITS: u16> Array<KIND, BITS> {
    pub(crate) fn of(bytes: &[u8]) -> Result<Self> {
        if bytes.len() <= INLINE_LIMIT {
            return Ok(Self(Data::Inline(bytes.to_vec())));
        }
        let mut pages = Pages::new(bytes.len())?;
        pages.copy_from_slice(bytes);
        Ok(Self(Data::OutOfLine(pages)))
    }

    pub(crate) fn empty() -> Self {
        Self(Data::Inline(Vec::new()))
    }
}

impl From<Data> for Characters {
    fn from(data: Data) -> Self {
        Self(data)
    }
}

impl Integers {
    pub(crate) fn values(&self) -> Vec<u32> {
        self.0.as_chunks().0.iter().copied().map(u32::from_le_bytes).collect()
    }
}

impl<const KIND: u8, const BITS: u16> Encode for Array<KIND, BITS> {
    fn encode(self, buffer: &mut Buffer) {
        let form = Descriptor::out_of_line(KIND, BITS, count(self.0.len() / usize::from(BITS / 8)));
        match self.0 {
            Data::OutOfLine(pages) if !pages.is_empty() => buffer.put_pages(form, pages),
            data => {
                buffer.put(Descriptor { flags: form.flags | Descriptor::INLINE, ..form }, &data)
            }
        }
    }
}

impl<const KIND: u8, const BITS: u16> Decode for Array<KIND, BITS> {
    fn decode(buffer: &mut Buffer) -> Result<Self> {
        buffer.take_data(KIND).map(Self)
    }
}

/// An array of send rights that has arrived.
pub(crate) struct Rights(pub(crate) Vec<SendRight>);

impl Decode for Rights {
    fn decode(buffer: &mut Buffer) -> Result<Self> {
        buffer.take_rights().map(Self)
    }
}

/// An array of send rights that a message is to copy.
pub(crate) struct Copies<'a>(Data, PhantomData<&'a SendRight>);

impl<'a> Copies<'a> {
    const KIND: u8 = Disposition::CopySend as u8;

    /// A right takes eight bytes in the message, and four beside it.
    pub(crate) fn of(rights: impl IntoIterator<Item = &'a SendRight>) -> Result<Self> {
        let names: Vec<u32> = rights.into_iter().map(SendRight::name).collect();
        if names.len() * 8 <= INLINE_LIMIT {
            let fields = names.into_iter().flat_map(|name| u64::from(name).to_le_bytes());
            return Ok(Self(Data::Inline(fields.collect()), PhantomData));
        }
        let mut pages = Pages::new(names.as_bytes().len())?;
        pages.copy_from_slice(names.as_bytes());
        Ok(Self(Data::OutOfLine(pages), PhantomData))
    }
}

impl Encode for Copies<'_> {
    fn encode(self, buffer: &mut Buffer) {
        match self.0 {
            inline @ Data::Inline(_) => Array::<{ Copies::KIND }, 64>(inline).encode(buffer),
            pages => Array::<{ Copies::KIND }, 32>(pages).encode(buffer),
        }
    }
}

/// A structure, as 64-bit words.
pub(crate) struct Words<const COUNT: usize>(pub(crate) [u64; COUNT]);

impl<const COUNT: usize> Encode for Words<COUNT> {
    fn encode(self, buffer: &mut Buffer) {
        let form = Descriptor::inline(MACH_MSG_TYPE_INTEGER_64, 64, count(COUNT));
        buffer.put(form, self.0.as_bytes());
    }
}

impl<const COUNT: usize> Decode for Words<COUNT> {
    fn decode(buffer: &mut Buffer) -> Result<Self> {
        let data = buffer.take_data(MACH_MSG_TYPE_INTEGER_64)?;
        FromBytes::read_from_bytes(&data).map(Self).map_err(|_| Code::MIG_BAD_ARGUMENTS)
    }
}

/// A `winsize_t`.
pub(crate) struct Shorts(pub(crate) [u16; 4]);

impl Encode for Shorts {
    fn encode(self, buffer: &mut Buffer) {
        buffer.put(Descriptor::inline(MACH_MSG_TYPE_INTEGER_16, 16, 4), self.0.as_bytes());
    }
}
