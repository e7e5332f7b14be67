//! The requests and their replies, from the ABI's table.

#![allow(non_camel_case_types, reason = "a request is named for its routine")]

use machvm_abi::message::Descriptor;
use machvm_abi::routines::Kind;
use machvm_rt::internal::foreign::Buffer;
use machvm_rt::internal::{As, argument, result};
use machvm_rt::{Code, Encode, Message, Result};

use crate::variables::{LONGEST_KEY, LONGEST_STRING};

macro_rules! protocol {
    ($($(#[doc = $doc:literal])* Call $id:literal $name:ident(
        $target:ident: Server $(, $argument:ident: $kind:ident)*
    ) -> ($($result:ident: $result_kind:ident),*);)*) => {
        pub(crate) enum Request {
            $($name { $($argument: result::$kind),* },)*
        }

        impl Request {
            /// Reads a message whose id is in `ids`, and which has exactly its routine's items.
            pub(crate) fn decode(
                message: &mut Message,
                ids: core::ops::Range<i32>,
            ) -> Result<Request> {
                let request = match Some(message.id()).filter(|id| ids.contains(id)) {
                    $(Some($id) => Request::$name { $($argument: message.take_as(Kind::$kind)?),* },)*
                    _ => return Err(Code::MIG_BAD_ID),
                };
                if message.is_empty() { Ok(request) } else { Err(Code::MIG_BAD_ARGUMENTS) }
            }
        }

        /// Answers for the routines that have results.
        pub(crate) mod reply {
            use super::*;
            $(protocol!(@reply $name $($result: $result_kind)*);)*
        }
    };
    (@reply $name:ident) => {};
    (@reply $name:ident $($result:ident: $kind:ident)+) => {
        pub(crate) fn $name(to: &mut Message, $($result: argument::$kind<'_>),+) -> Result<()> {
            to.reply(($(As(Kind::$kind, $result),)+))
        }
    };
}

machvm_abi::server_routines!(protocol);

/// An environment's string for a client whose strings have a fixed size, as CMU's have.
pub(crate) struct Padded<'a>(Descriptor, &'a [u8]);

impl Padded<'_> {
    /// If the client's key, which came in this form, was such a string.
    pub(crate) fn like(key: Descriptor, value: &[u8]) -> Option<Padded<'_>> {
        let size = u16::try_from(LONGEST_STRING).ok()?;
        let form = match key.bits {
            8 if key.data_size() == LONGEST_KEY as u64 => Descriptor { count: size.into(), ..key },
            8 => return None,
            _ => Descriptor { bits: size * 8, ..key },
        };
        Some(Padded(form, value))
    }
}

impl Encode for Padded<'_> {
    fn encode(self, buffer: &mut Buffer) {
        buffer.put(self.0, self.1);
    }
}
