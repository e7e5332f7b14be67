//! The kinds of arguments and results, and how each lies in a message.

use crate::constants::*;
use crate::message::{Descriptor, Disposition};

/// The kind of an argument or a result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Integer,
    Natural,
    Boolean,
    /// How many words the caller has room for in the routine's `Words` result.
    Capacity,
    Address,
    Size,
    /// A signed 64-bit number.
    Long,
    /// A port name as a number, carrying no right.
    Name,
    /// A send right: copied into a request, moved in a reply or an upcall.
    Send,
    /// A send right, by a disposition that the caller chooses.
    AnySend,
    /// A send-once right, by a disposition that the caller chooses.
    SendOnce,
    Receive,
    /// Any right, by a disposition that the sender chooses.
    AnyRight,
    /// Where word of a request's completion goes: null, or mostly a send-once right that is made.
    ReplyTo,
    /// Seconds and microseconds, 64 bits each; the upper half of the second is padding.
    Time,
    /// Seconds and nanoseconds, 64 bits each.
    Time64,
    /// A security token: two 32-bit words.
    Token,
    PortStatus,
    VmStatistics,
    CacheStatistics,
    /// Up to 1024 inline 32-bit words.
    Words,
    /// Up to 256 inline 64-bit words. More go out of line.
    Longs,
    /// Up to 128 inline bytes.
    Characters,
    /// Up to 4096 inline bytes.
    Record,
    /// Up to 32 inline send rights.
    PortList,
    /// A name of up to 63 bytes, and its terminator.
    Text,
    /// The kernel's version, padded to 512 bytes.
    Version,
    /// A device's name, padded to 128 bytes, as a single element.
    DeviceName,
    /// A device's name, padded to 128 bytes.
    NewDeviceName,
    /// A server's key of up to 80 bytes, and its terminator.
    Key,
    /// An environment string of up to 2048 bytes, and its terminator.
    Value,
    /// Out-of-line bytes.
    Bytes,
    /// The same, where the caller chooses whether to deallocate them.
    Pages,
    /// Out-of-line send rights.
    Ports,
    /// Out-of-line port names, carrying no rights.
    Names,
    /// Out-of-line 32-bit words.
    Naturals,
    /// Out-of-line 64-bit words.
    Addresses,
    /// Out-of-line keys, each padded to 80 bytes.
    Keys,
    /// Out-of-line environment strings, each padded to 2048 bytes.
    Values,
}

/// How a [`Kind`] arrives.
#[derive(Clone, Copy, Debug)]
pub struct Layout {
    /// With the exact count if `fixed`, and the largest otherwise.
    pub descriptor: Descriptor,
    pub fixed: bool,
}

impl Kind {
    pub const fn layout(self) -> Layout {
        const SEND: u8 = Disposition::MoveSend as u8;
        const fn fixed(kind: u8, bits: u16, count: u32) -> Layout {
            Layout { descriptor: Descriptor::inline(kind, bits, count), fixed: true }
        }
        const fn up_to(kind: u8, bits: u16, count: u32) -> Layout {
            Layout { descriptor: Descriptor::inline(kind, bits, count), fixed: false }
        }
        const fn out_of_line(kind: u8, bits: u16) -> Layout {
            Layout { descriptor: Descriptor::out_of_line(kind, bits, u32::MAX), fixed: false }
        }
        const fn long_form(mut layout: Layout) -> Layout {
            layout.descriptor.flags |= Descriptor::LONG_FORM;
            layout
        }
        match self {
            Self::Integer | Self::Natural | Self::Capacity => {
                fixed(MACH_MSG_TYPE_INTEGER_32, 32, 1)
            }
            Self::Boolean => fixed(MACH_MSG_TYPE_BOOLEAN, 32, 1),
            Self::Address | Self::Size | Self::Long => fixed(MACH_MSG_TYPE_INTEGER_64, 64, 1),
            Self::Name => fixed(MACH_MSG_TYPE_PORT_NAME, 32, 1),
            Self::Send | Self::AnySend | Self::AnyRight => fixed(SEND, 64, 1),
            Self::SendOnce | Self::ReplyTo => fixed(Disposition::MoveSendOnce as u8, 64, 1),
            Self::Receive => fixed(Disposition::MoveReceive as u8, 64, 1),
            Self::Time | Self::Time64 => fixed(MACH_MSG_TYPE_INTEGER_64, 64, 2),
            Self::Token => fixed(MACH_MSG_TYPE_INTEGER_32, 32, 2),
            Self::PortStatus => fixed(MACH_MSG_TYPE_INTEGER_32, 32, 9),
            Self::VmStatistics => fixed(MACH_MSG_TYPE_INTEGER_32, 32, 13),
            Self::CacheStatistics => fixed(MACH_MSG_TYPE_INTEGER_32, 32, 11),
            Self::Words => up_to(MACH_MSG_TYPE_INTEGER_32, 32, 1024),
            Self::Longs => long_form(up_to(MACH_MSG_TYPE_INTEGER_64, 64, 256)),
            Self::Characters => up_to(MACH_MSG_TYPE_CHAR, 8, 128),
            Self::Record => up_to(MACH_MSG_TYPE_CHAR, 8, 4096),
            Self::PortList => up_to(SEND, 64, 32),
            Self::Text => up_to(MACH_MSG_TYPE_STRING_C, 8, 64),
            Self::Version => fixed(MACH_MSG_TYPE_STRING_C, 8, 512),
            Self::DeviceName => long_form(fixed(MACH_MSG_TYPE_STRING_C, 1024, 1)),
            Self::NewDeviceName => fixed(MACH_MSG_TYPE_STRING_C, 8, 128),
            Self::Key => up_to(MACH_MSG_TYPE_STRING_C, 8, 81),
            Self::Value => up_to(MACH_MSG_TYPE_STRING_C, 8, 2049),
            Self::Bytes | Self::Pages => out_of_line(MACH_MSG_TYPE_BYTE, 8),
            Self::Ports => out_of_line(SEND, 32),
            Self::Names => out_of_line(MACH_MSG_TYPE_PORT_NAME, 32),
            Self::Naturals => out_of_line(MACH_MSG_TYPE_INTEGER_32, 32),
            Self::Addresses => out_of_line(MACH_MSG_TYPE_INTEGER_64, 64),
            Self::Keys => out_of_line(MACH_MSG_TYPE_STRING_C, 80 * 8),
            Self::Values => out_of_line(MACH_MSG_TYPE_STRING_C, 2048 * 8),
        }
    }

    /// Whether a received item is of this kind.
    pub const fn accepts(self, found: Descriptor) -> bool {
        let Layout { descriptor: wanted, fixed } = self.layout();
        let kind = match self {
            Self::AnyRight | Self::ReplyTo => found.disposition().is_some(),
            _ => found.kind == wanted.kind,
        };
        let flags = match self {
            Self::Longs => found.flags | Descriptor::INLINE | Descriptor::LONG_FORM,
            _ => found.flags,
        };
        let count = if fixed {
            found.count == wanted.count
        } else {
            found.count <= wanted.count || !found.is_inline()
        };
        kind && count
            && found.bits == wanted.bits
            && flags & !Descriptor::DEALLOCATE == wanted.flags
    }
}
