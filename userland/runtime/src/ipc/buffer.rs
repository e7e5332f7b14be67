//! A message as it lies in memory, and the rights and pages that it owns.
//!
//! A buffer owns whatever the items from its cursor on would move, and releases that when it is
//! dropped. The kernel returns a message that it could not queue in the same form as one that was
//! received, so one rule covers a message that is unsent, returned, unread or half read.

use core::mem;

use machvm_abi::constants::*;
use machvm_abi::message::{self, Descriptor, Disposition, Header, Name};
use machvm_abi::routines::Kind;
use smallvec::SmallVec;
use zerocopy::{FromBytes, IntoBytes};

use crate::sys::trap;
use crate::{Code, Pages, ReceiveRight, Result, Task, stubs};

/// A message up to this size needs no heap, which locking and forking depend on.
pub(super) const SMALL: usize = 256;

/// Up to this many rights in a message are released without counting the references first.
const FEW_RIGHTS: u32 = 64;

/// A header and items.
pub struct Buffer {
    pub(super) bytes: SmallVec<[u8; SMALL]>,
    cursor: usize,
    /// Why an item could not be added. Such a message is never sent.
    pub(super) error: Option<Code>,
}

/// An item that has left its buffer. Whoever has it owns the rights in it.
pub struct Item<'a> {
    pub(super) descriptor: Descriptor,
    inline: &'a mut [u8],
    pub(super) pages: Option<Pages>,
}

impl Item<'_> {
    pub(super) fn data(&self) -> &[u8] {
        self.pages.as_deref().unwrap_or(self.inline)
    }

    /// The names of an item that holds rights.
    pub(super) fn names(&self) -> impl ExactSizeIterator<Item = Name> {
        let names = self.data().chunks_exact(usize::from(self.descriptor.bits / 8));
        names.map(|bytes| Name::read_from_prefix(bytes).map_or(Name::NULL, |(name, _)| name))
    }

    pub(super) fn name(&self) -> Name {
        self.names().next().unwrap_or(Name::NULL)
    }

    /// Releases the rights. `many` is for a message that may have filled a reference count.
    pub(super) fn release(mut self, many: bool) {
        match self.descriptor.disposition() {
            Some(Disposition::MoveSend) if many => {
                match &mut self.pages {
                    Some(pages) => pages.as_chunks_mut::<4>().0.sort_unstable(),
                    None => self.inline.as_chunks_mut::<8>().0.sort_unstable(),
                }
                let mut names = self.names().filter(|name| name.is_valid()).peekable();
                while let Some(name) = names.next() {
                    let repeats = core::iter::from_fn(|| names.next_if_eq(&name)).count();
                    _ = release_references(name, repeats + 1);
                }
            }
            Some(how) => self.names().for_each(|name| release(name, how)),
            None => {}
        }
    }
}

/// Releases the right that `how` would have moved, if any.
pub(super) fn release(name: Name, how: Disposition) {
    match how {
        _ if !name.is_valid() => {}
        Disposition::MoveReceive => drop(ReceiveRight::own(name)),
        Disposition::MoveSend | Disposition::MoveSendOnce => {
            trap::deallocate_right(Task::current().port().raw(), name);
        }
        Disposition::CopySend | Disposition::MakeSend | Disposition::MakeSendOnce => {}
    }
}

/// The kernel stops counting references at a limit. Releasing all that arrived would then take
/// those that this task had before, so a name that is near the limit is left alone.
fn release_references(name: Name, count: usize) -> Result<()> {
    let task = Task::current().port();
    let count = i32::try_from(count).map_err(|_| Code::KERN_UREFS_OVERFLOW)?;
    let release = |right| match stubs::mach_port_get_refs(task, name, right)? {
        held if held >= MACH_PORT_UREFS_MAX - 2 * FEW_RIGHTS => Ok(()),
        _ => stubs::mach_port_mod_refs(task, name, right, -count),
    };
    release(MACH_PORT_RIGHT_SEND).or_else(|_| release(MACH_PORT_RIGHT_DEAD_NAME))
}

/// CMU's stubs send a string as one element of a fixed size. This is that string as an array.
fn as_characters(kind: Kind, found: Descriptor) -> Descriptor {
    if !matches!(kind, Kind::Key | Kind::Value) || found.count != 1 || !found.bits.is_multiple_of(8)
    {
        return found;
    }
    let (count, flags) = (u32::from(found.bits / 8), found.flags & !Descriptor::LONG_FORM);
    Descriptor { bits: 8, count, flags, ..found }
}

/// Whether the kernel acts on an item, as it does only in a complex message.
fn is_complex(descriptor: Descriptor) -> bool {
    !descriptor.is_plain()
}

impl Buffer {
    pub(super) fn new(id: i32) -> Buffer {
        let bytes = SmallVec::from_slice(Header { id, ..Header::default() }.as_bytes());
        Buffer { bytes, cursor: Header::SIZE, error: None }
    }

    pub(super) fn header(&self) -> Header {
        Header::read_from_prefix(&self.bytes).map(|(header, _)| header).unwrap_or_default()
    }

    pub(super) fn edit_header(&mut self, edit: impl FnOnce(&mut Header)) {
        let mut header = self.header();
        edit(&mut header);
        self.bytes[..Header::SIZE].copy_from_slice(header.as_bytes());
    }

    /// Appends an item. `data` is followed by zeroes if the descriptor says that there is more.
    pub(super) fn push(&mut self, descriptor: Descriptor, data: &[u8]) {
        if is_complex(descriptor) {
            self.edit_header(|header| header.bits |= MACH_MSGH_BITS_COMPLEX);
        }
        let size = if descriptor.is_inline() { index(descriptor.data_size()) } else { 8 };
        self.bytes.extend_from_slice(&descriptor.to_bytes());
        let end = self.bytes.len() + size.next_multiple_of(8);
        self.bytes.extend_from_slice(data);
        self.bytes.resize(end, 0);
    }

    /// Gives up the items without releasing them: the kernel has taken them.
    pub(super) fn disown(&mut self) {
        self.cursor = usize::MAX;
    }

    /// Takes on the message that the kernel has put here.
    pub(super) fn adopt(&mut self) {
        self.bytes.truncate(Header::SIZE.max(self.header().size as usize));
        self.cursor = Header::SIZE;
    }

    pub(super) fn is_read(&self) -> bool {
        self.cursor >= self.bytes.len()
    }

    /// Takes the next item, if it is of this kind.
    pub(super) fn take(&mut self, kind: Kind) -> Result<Item<'_>> {
        let accepts = |found| kind.accepts(found) || kind.accepts(as_characters(kind, found));
        self.take_if(accepts).ok_or(Code::MIG_BAD_ARGUMENTS)
    }

    /// The next item's descriptor.
    pub(super) fn next_form(&self) -> Option<Descriptor> {
        message::Item::parse(&self.bytes, self.cursor).ok().map(|item| item.descriptor)
    }

    pub(super) fn take_if(&mut self, wanted: impl FnOnce(Descriptor) -> bool) -> Option<Item<'_>> {
        let item = message::Item::parse(&self.bytes, self.cursor).ok()?;
        let descriptor = item.descriptor;
        // In a simple message the sender chose the names and addresses freely.
        if !wanted(descriptor) || is_complex(descriptor) && !self.is_complex() {
            return None;
        }
        self.cursor = item.end();
        let inline = &mut self.bytes[item.data];
        let pages = descriptor.deallocates().then(|| {
            let address = usize::read_from_bytes(inline).unwrap_or(0);
            Pages::of_item(address, index(descriptor.data_size()))
        });
        let inline = if descriptor.is_inline() { inline } else { &mut [] };
        Some(Item { descriptor, inline, pages })
    }

    fn is_complex(&self) -> bool {
        self.header().bits & MACH_MSGH_BITS_COMPLEX != 0
    }

    /// Releases the items that have not been taken.
    pub(super) fn clear(&mut self) {
        if self.is_read() || !self.is_complex() {
            return self.disown();
        }
        let rights = message::items(&self.bytes[self.cursor..]).flatten().map(|it| it.descriptor);
        let count = rights.filter(|it| it.disposition().is_some()).map(|it| u64::from(it.count));
        let many = count.sum::<u64>() > FEW_RIGHTS.into();
        while let Some(item) = self.take_if(|_| true) {
            item.release(many);
        }
    }

    /// Takes the reply right out of a received header.
    pub(super) fn take_remote(&mut self) -> Option<(Name, Disposition)> {
        let how = Disposition::from_type(self.header().remote_type().into())?;
        let mut name = Name::NULL;
        self.edit_header(|header| name = Name::from_field(mem::take(&mut header.remote)));
        name.is_valid().then_some((name, how))
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        self.clear();
    }
}

fn index(size: u64) -> usize {
    usize::try_from(size).unwrap_or(usize::MAX)
}
