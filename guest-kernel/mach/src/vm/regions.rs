//! The regions of an address space, and the gaps between them.
//!
//! Regions are page aligned, not empty, and do not overlap. Neighbours with equal attributes and
//! nothing beneath them are one region, as on GNU Mach. An object knows each region over it.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::ops::Range;

use machvm_abi::Code;
use machvm_abi::constants::*;

use super::hardware::{Hardware, Mapper};
use super::view::View;
use super::{Hold, MemoryId, SharedMemory};
use crate::machine::Machine;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Attributes {
    pub(crate) protection: i32,
    pub(crate) maximum: i32,
    pub(crate) inheritance: i32,
    pub(crate) wired: bool,
    /// Whether a parent and its child have shared an object through it.
    pub(crate) inherited: bool,
}

impl Attributes {
    /// Those of `vm_allocate` and of memory received in a message.
    pub(crate) const DEFAULT: Attributes = Attributes {
        protection: VM_PROT_DEFAULT,
        maximum: VM_PROT_ALL,
        inheritance: VM_INHERIT_COPY,
        wired: false,
        inherited: false,
    };

    pub(crate) fn allows(self, access: i32) -> bool {
        self.protection & access == access
    }
}

/// What lies beneath a region.
pub(crate) enum Backing<M: Machine> {
    View(Rc<View<M>>),
    Shared(Rc<SharedMemory<M>>),
    Object(Hold<M>),
}

impl<M: Machine> Clone for Backing<M> {
    fn clone(&self) -> Self {
        match self {
            Self::View(view) => Self::View(view.clone()),
            Self::Shared(memory) => Self::Shared(memory.clone()),
            Self::Object(object) => Self::Object(object.clone()),
        }
    }
}

pub(crate) struct Region<M: Machine> {
    pub(crate) start: u64,
    pub(crate) end: u64,
    pub(crate) attributes: Attributes,
    /// With the offset of `start` in it.
    pub(crate) backing: Option<(Backing<M>, u64)>,
}

impl<M: Machine> Region<M> {
    pub(crate) fn size(&self) -> u64 {
        self.end - self.start
    }

    pub(super) fn range(&self) -> Range<u64> {
        self.start..self.end
    }

    /// What lies beneath `address`, and the offset there.
    pub(crate) fn backing_at(&self, address: u64) -> Option<(&Backing<M>, u64)> {
        let (backing, offset) = self.backing.as_ref()?;
        Some((backing, offset + (address - self.start)))
    }

    /// The memory that writes go to and the offset of `start` in it, unless the region is private.
    pub(crate) fn shared(&self) -> Option<(MemoryId, u64)> {
        match self.backing.as_ref()? {
            (Backing::View(_), _) => None,
            (Backing::Shared(memory), offset) => Some((memory.id, *offset)),
            (Backing::Object(object), offset) => Some((object.id, *offset)),
        }
    }

    /// The object that its pages come from, and the offset of `start` in it.
    pub(crate) fn object(&self) -> Option<(&Hold<M>, u64)> {
        match self.backing.as_ref()? {
            (Backing::View(view), offset) => Some((&view.object, *offset)),
            (Backing::Shared(memory), offset) => {
                memory.origin.as_ref().map(|(view, base)| (&view.object, base + offset))
            }
            (Backing::Object(object), offset) => Some((object, *offset)),
        }
    }

    /// The part of the region that lies in `range`, which overlaps it.
    pub(super) fn part(&self, range: &Range<u64>) -> Self {
        let (start, end) = (self.start.max(range.start), self.end.min(range.end));
        let backing = self.backing_at(start).map(|(backing, offset)| (backing.clone(), offset));
        Region { start, end, attributes: self.attributes, backing }
    }

    fn joins(&self, next: &Self) -> bool {
        self.end == next.start
            && self.attributes == next.attributes
            && self.backing.is_none()
            && next.backing.is_none()
    }

    fn as_mapper(&self, hardware: &Hardware<M>) -> Option<(&Hold<M>, Mapper<M>)> {
        let (object, offset) = self.object()?;
        let mapper = Mapper {
            hardware: hardware.alias(),
            address: self.start,
            offsets: offset..offset + self.size(),
            shared: matches!(self.backing, Some((Backing::Object(_), _))),
            wired: self.attributes.wired,
        };
        Some((object, mapper))
    }
}

/// A size and a start.
type Gap = (u64, u64);

pub(crate) struct Regions<M: Machine> {
    by_start: BTreeMap<u64, Region<M>>,
    /// The gap after each region. Nothing is placed below the lowest region,
    /// which keeps null pointers invalid.
    gaps: BTreeSet<Gap>,
    /// In bytes.
    pub(crate) size: u64,
    /// The part of `size` that can never be accessed, and so does not count against size limits.
    pub(super) reserved_size: u64,
    /// How many have an object beneath them.
    pub(super) paged: u64,
    hardware: Hardware<M>,
}

impl<M: Machine> Drop for Regions<M> {
    fn drop(&mut self) {
        let mappers = self.iter().filter_map(|region| region.as_mapper(&self.hardware));
        mappers.for_each(|(object, mapper)| object.remove_mapper(mapper));
    }
}

impl<M: Machine> Regions<M> {
    pub(super) fn new(hardware: Hardware<M>) -> Self {
        let (by_start, gaps) = Default::default();
        Regions { by_start, gaps, size: 0, reserved_size: 0, paged: 0, hardware }
    }

    pub(super) fn len(&self) -> u64 {
        self.by_start.len() as u64
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Region<M>> {
        self.by_start.values()
    }

    fn before(&self, address: u64) -> Option<&Region<M>> {
        self.by_start.range(..address).next_back().map(|(_, region)| region)
    }

    pub(crate) fn at(&self, address: u64) -> Option<&Region<M>> {
        self.before(address.checked_add(1)?).filter(|region| address < region.end)
    }

    pub(crate) fn at_or_after(&self, address: u64) -> Option<&Region<M>> {
        self.overlapping(address..u64::MAX).next()
    }

    /// The regions that overlap `range`, in order.
    pub(crate) fn overlapping(&self, range: Range<u64>) -> impl Iterator<Item = &Region<M>> {
        let first = self.at(range.start).map_or(range.start, |region| region.start);
        let end = if range.is_empty() { first } else { range.end };
        self.by_start.range(first..end).map(|(_, region)| region)
    }

    /// Whatever lies in `range`, cut off at its ends.
    pub(super) fn parts(&self, range: &Range<u64>) -> Vec<Region<M>> {
        self.overlapping(range.clone()).map(|region| region.part(range)).collect()
    }

    /// Checks that all of `range` is mapped and allows `access`.
    pub(crate) fn check(&self, range: Range<u64>, access: i32) -> Result<(), Code> {
        let mut covered = range.start;
        for region in self.overlapping(range.clone()) {
            if region.start > covered {
                break;
            }
            if !region.attributes.allows(access) {
                return Err(Code::KERN_PROTECTION_FAILURE);
            }
            covered = region.end;
        }
        if covered >= range.end { Ok(()) } else { Err(Code::KERN_INVALID_ADDRESS) }
    }

    /// The tightest place for `size` bytes at an address with none of the low bits in `mask`.
    pub(super) fn find_room(&self, size: u64, mask: u64) -> Option<u64> {
        if self.by_start.is_empty() {
            return (size <= M::USER_LIMIT).then_some(0);
        }
        let slack = super::page_start(mask);
        let (_, start) = self.gaps.range((size.checked_add(slack)?, 0)..).next()?;
        Some((start + slack) & !mask)
    }

    /// The gaps on either side of a region that is not in the tree, and the one that it would split.
    fn gaps_around(&self, region: &Region<M>) -> ([Option<Gap>; 2], Option<Gap>) {
        let gap = |start: u64, end: u64| (start < end).then_some((end - start, start));
        let previous = self.before(region.start).map(|previous| previous.end);
        let next = self.by_start.range(region.end..).next().map_or(M::USER_LIMIT, |(at, _)| *at);
        let sides = [previous.and_then(|end| gap(end, region.start)), gap(region.end, next)];
        (sides, previous.and_then(|end| gap(end, next)))
    }

    fn link(&mut self, region: Region<M>) {
        let (sides, whole) = self.gaps_around(&region);
        whole.map(|gap| self.gaps.remove(&gap));
        self.gaps.extend(sides.into_iter().flatten());
        self.size += region.size();
        if region.attributes.maximum == VM_PROT_NONE {
            self.reserved_size += region.size();
        }
        if let Some((object, mapper)) = region.as_mapper(&self.hardware) {
            object.add_mapper(mapper);
            self.paged += 1;
        }
        self.by_start.insert(region.start, region);
    }

    fn unlink(&mut self, start: u64) -> Option<Region<M>> {
        let region = self.by_start.remove(&start)?;
        let (sides, whole) = self.gaps_around(&region);
        for gap in sides.into_iter().flatten() {
            self.gaps.remove(&gap);
        }
        self.gaps.extend(whole);
        self.size -= region.size();
        if region.attributes.maximum == VM_PROT_NONE {
            self.reserved_size -= region.size();
        }
        if let Some((object, mapper)) = region.as_mapper(&self.hardware) {
            object.remove_mapper(mapper);
            self.paged -= 1;
        }
        Some(region)
    }

    /// Adds a region where there is none, joining it to its neighbours if they are alike.
    pub(super) fn insert(&mut self, mut region: Region<M>) {
        if let Some(start) =
            self.before(region.start).filter(|it| it.joins(&region)).map(|it| it.start)
        {
            self.unlink(start);
            region.start = start;
        }
        if let Some(end) =
            self.by_start.get(&region.end).filter(|it| region.joins(it)).map(|it| it.end)
        {
            self.unlink(region.end);
            region.end = end;
        }
        self.link(region);
    }

    /// How many ends of `range` fall inside a region.
    pub(super) fn cuts(&self, range: &Range<u64>) -> u64 {
        let inside = |address| self.at(address).is_some_and(|region| region.start < address);
        u64::from(inside(range.start)) + u64::from(inside(range.end))
    }

    /// Removes and returns whatever lies in `range`, cutting regions at its ends.
    pub(super) fn extract(&mut self, range: Range<u64>) -> Vec<Region<M>> {
        let starts: Vec<u64> = self.overlapping(range.clone()).map(|region| region.start).collect();
        let mut parts = Vec::with_capacity(starts.len());
        for start in starts {
            let Some(region) = self.unlink(start) else { continue };
            if region.start < range.start {
                self.link(region.part(&(region.start..range.start)));
            }
            if range.end < region.end {
                self.link(region.part(&(range.end..region.end)));
            }
            parts.push(region.part(&range));
        }
        parts
    }
}

#[cfg(test)]
impl<M: Machine> Regions<M> {
    pub(super) fn audit(&self) {
        let mut gaps = BTreeSet::new();
        for region in self.iter() {
            let next = self.by_start.range(region.start + 1..).next().map(|(_, next)| next);
            let end = next.map_or(M::USER_LIMIT, |next| next.start);
            assert!(region.start < region.end && region.end <= end);
            assert!((region.start | region.end).is_multiple_of(machvm_abi::PAGE_SIZE));
            assert!(next.is_none_or(|next| !region.joins(next)));
            gaps.extend((region.end < end).then_some((end - region.end, region.end)));
        }
        assert_eq!(self.gaps, gaps);
        let reserved = self.iter().filter(|region| region.attributes.maximum == VM_PROT_NONE);
        assert_eq!(self.reserved_size, reserved.map(Region::size).sum());
        assert_eq!(self.size, self.iter().map(Region::size).sum());
    }
}
