//! Between the items of a message and the types that handlers take and return.

use alloc::vec::Vec;
use core::slice::IterMut;

use machvm_abi::Code;
use machvm_abi::message::{Descriptor, Item, Name, push_item};
use machvm_abi::routines::Kind;
use zerocopy::{FromBytes, IntoBytes};

use super::{Attachment, Body, Right, SendRight, port_of};
use crate::convert::saturated;
use crate::machine::Machine;
use crate::vm::Snapshot;

/// The items of a body that have yet to be read.
pub(crate) struct Arguments<'a, M: Machine> {
    bytes: &'a [u8],
    offset: usize,
    attachments: IterMut<'a, Attachment<M>>,
}

/// What one item holds.
pub(crate) enum Content<'a, M: Machine> {
    Inline(&'a [u8]),
    Attached(&'a mut Attachment<M>),
}

pub(crate) trait Argument<'a, M: Machine>: Sized {
    fn decode(content: Content<'a, M>) -> Option<Self>;
}

impl<'a, M: Machine> Arguments<'a, M> {
    pub(crate) fn new(body: &'a mut Body<M>) -> Self {
        Arguments { bytes: &body.bytes, offset: 0, attachments: body.attachments.iter_mut() }
    }

    pub(crate) fn next<T: Argument<'a, M>>(&mut self, kind: Kind) -> Result<T, Code> {
        self.next_content(kind).and_then(T::decode).ok_or(Code::MIG_BAD_ARGUMENTS)
    }

    /// A message that is not complex has no attachments, whatever its descriptors claim.
    #[inline(never)]
    fn next_content(&mut self, kind: Kind) -> Option<Content<'a, M>> {
        let item =
            Item::parse(self.bytes, self.offset).ok().filter(|it| kind.accepts(it.descriptor))?;
        self.offset = item.end();
        if item.descriptor.is_plain() {
            Some(Content::Inline(&self.bytes[item.data]))
        } else {
            self.attachments.next().map(Content::Attached)
        }
    }

    pub(crate) fn finish(self) -> Result<(), Code> {
        if self.offset == self.bytes.len() { Ok(()) } else { Err(Code::MIG_BAD_ARGUMENTS) }
    }
}

impl<'a, M: Machine> Argument<'a, M> for &'a [u8] {
    fn decode(content: Content<'a, M>) -> Option<Self> {
        match content {
            Content::Inline(bytes) => Some(bytes),
            Content::Attached(_) => None,
        }
    }
}

impl<'a, M: Machine> Argument<'a, M> for bool {
    fn decode(content: Content<'a, M>) -> Option<Self> {
        u32::decode(content).map(|word| word != 0)
    }
}

impl<'a, M: Machine> Argument<'a, M> for &'a mut Snapshot<M> {
    fn decode(content: Content<'a, M>) -> Option<Self> {
        match content {
            Content::Attached(Attachment::Memory(snapshot)) => Some(snapshot),
            _ => None,
        }
    }
}

/// Rights that a handler may look at, or take out of the request.
impl<'a, M: Machine> Argument<'a, M> for &'a mut [Option<Right>] {
    fn decode(content: Content<'a, M>) -> Option<Self> {
        match content {
            Content::Attached(Attachment::Rights(rights)) => Some(rights),
            _ => None,
        }
    }
}

impl<'a, M: Machine> Argument<'a, M> for &'a mut Option<Right> {
    fn decode(content: Content<'a, M>) -> Option<Self> {
        <&mut [Option<Right>]>::decode(content)?.first_mut()
    }
}

impl<'a, M: Machine> Argument<'a, M> for SendRight {
    fn decode(content: Content<'a, M>) -> Option<Self> {
        <&mut Option<Right>>::decode(content).map(|right| port_of(right))
    }
}

/// The text of a string argument, up to its terminator.
pub(crate) fn text(bytes: &[u8]) -> &[u8] {
    bytes.split(|byte| *byte == 0).next().unwrap_or_default()
}

pub(crate) trait Outcome<M: Machine> {
    fn encode(self, kind: Kind, body: &mut Body<M>);
}

impl<M: Machine> Body<M> {
    /// The start of a reply.
    pub(crate) fn reply(code: Code) -> Self {
        let body = Body { bytes: Vec::with_capacity(64), attachments: Vec::new() };
        body.with(Kind::Integer, code.0)
    }

    /// Appends an item.
    pub(crate) fn with(mut self, kind: Kind, value: impl Outcome<M>) -> Self {
        value.encode(kind, &mut self);
        self
    }

    /// Appends data: inline if its kind has room for it.
    #[inline(never)]
    fn push_data(&mut self, kind: Kind, data: &[u8]) {
        let declared = kind.layout().descriptor;
        let descriptor = Descriptor {
            count: saturated(data.len() * 8 / usize::from(declared.bits)),
            ..declared
        };
        if declared.is_inline() && descriptor.count <= declared.count {
            push_item(&mut self.bytes, descriptor, data);
        } else {
            let flags = descriptor.flags & !Descriptor::INLINE;
            self.push_attachment(
                Descriptor { flags, ..descriptor },
                Attachment::Bytes(data.to_vec()),
            );
        }
    }

    /// Appends an item whose names or address are filled in when it is received.
    fn push_attachment(&mut self, descriptor: Descriptor, attachment: Attachment<M>) {
        let fields = if descriptor.is_inline() { descriptor.count as usize } else { 1 };
        push_item(&mut self.bytes, descriptor, &[]);
        self.bytes.resize(self.bytes.len() + 8 * fields, 0);
        self.attachments.reserve_exact(1);
        self.attachments.push(attachment);
    }
}

macro_rules! plain {
    (both $($plain:ty),*; results $($list:ty),*) => {
        $(impl<'a, M: Machine> Argument<'a, M> for $plain {
            fn decode(content: Content<'a, M>) -> Option<Self> {
                Self::read_from_bytes(<&[u8]>::decode(content)?).ok()
            }
        })*
        plain!(results $($plain,)* $($list),*);
    };
    (results $($plain:ty),*) => {
        $(impl<M: Machine> Outcome<M> for $plain {
            fn encode(self, kind: Kind, body: &mut Body<M>) {
                body.push_data(kind, self.as_bytes());
            }
        })*
    };
}
plain!(both i32, u32, i64, u64, Name, [u32; 2], [i64; 2]; results Vec<u8>, Vec<i32>, Vec<u32>, Vec<u64>, Vec<Name>);

impl<M: Machine> Outcome<M> for bool {
    fn encode(self, kind: Kind, body: &mut Body<M>) {
        u32::from(self).encode(kind, body);
    }
}

impl<M: Machine> Outcome<M> for Option<Right> {
    fn encode(self, kind: Kind, body: &mut Body<M>) {
        let declared = kind.layout().descriptor;
        let kind = self.as_ref().map_or(declared.kind, |right| right.disposition() as u8);
        body.push_attachment(
            Descriptor { kind, ..declared },
            Attachment::Rights(Vec::from([self])),
        );
    }
}

impl<M: Machine> Outcome<M> for Vec<Option<Right>> {
    fn encode(self, kind: Kind, body: &mut Body<M>) {
        let descriptor = Descriptor { count: saturated(self.len()), ..kind.layout().descriptor };
        body.push_attachment(descriptor, Attachment::Rights(self));
    }
}

impl<M: Machine> Outcome<M> for Snapshot<M> {
    fn encode(self, kind: Kind, body: &mut Body<M>) {
        let descriptor = Descriptor { count: saturated(self.size), ..kind.layout().descriptor };
        body.push_attachment(descriptor, Attachment::Memory(self));
    }
}
