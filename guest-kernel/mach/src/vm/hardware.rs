//! Page tables, and the list by which an object finds those that may map its pages.

use alloc::collections::BTreeMap;
use alloc::rc::Rc;
use core::cell::{Ref, RefCell};
use core::ops::Range;

use crate::machine::{AddressSpace, Machine};

/// A map's page tables, which the objects that it maps can reach too.
pub(crate) struct Hardware<M: Machine>(Rc<RefCell<M::AddressSpace>>);

impl<M: Machine> Hardware<M> {
    pub(super) fn new() -> Self {
        Hardware(Rc::default())
    }

    pub(super) fn alias(&self) -> Self {
        Hardware(self.0.clone())
    }

    pub(crate) fn space(&self) -> Ref<'_, M::AddressSpace> {
        self.0.borrow()
    }

    pub(crate) fn table_memory(&self) -> u64 {
        self.space().table_memory()
    }

    pub(super) fn map(&self, address: u64, frame: &M::Frame, writable: bool) -> bool {
        self.0.borrow_mut().map(address, frame, writable)
    }

    pub(super) fn unmap(&self, range: Range<u64>) {
        self.0.borrow_mut().unmap(range.start, range.end);
    }

    pub(super) fn write_protect(&self, range: Range<u64>) {
        self.0.borrow_mut().write_protect(range.start, range.end);
    }

    pub(super) fn clear(&self) {
        self.0.take();
    }
}

/// A region, as the object beneath it knows it.
pub(super) struct Mapper<M: Machine> {
    pub(super) hardware: Hardware<M>,
    pub(super) address: u64,
    pub(super) offsets: Range<u64>,
    /// Whether it maps the object itself, and not a view.
    pub(super) shared: bool,
    pub(super) wired: bool,
}

impl<M: Machine> Mapper<M> {
    fn key(&self) -> (u64, usize, u64) {
        (self.offsets.start, Rc::as_ptr(&self.hardware.0).addr(), self.address)
    }

    /// Where it maps `offsets`, which overlap its own.
    fn addresses(&self, offsets: &Range<u64>) -> Range<u64> {
        let address = |offset| self.address + (offset - self.offsets.start);
        address(offsets.start.max(self.offsets.start))..address(offsets.end.min(self.offsets.end))
    }
}

pub(super) struct Mappers<M: Machine> {
    by_offset: BTreeMap<(u64, usize, u64), Mapper<M>>,
    /// No mapper is larger, which bounds the search for those that cover an offset.
    largest: u64,
}

impl<M: Machine> Mappers<M> {
    pub(super) fn new() -> Self {
        Mappers { by_offset: BTreeMap::new(), largest: 0 }
    }

    pub(super) fn add(&mut self, mapper: Mapper<M>) {
        self.largest = self.largest.max(mapper.offsets.end - mapper.offsets.start);
        self.by_offset.insert(mapper.key(), mapper);
    }

    pub(super) fn remove(&mut self, mapper: &Mapper<M>) {
        self.by_offset.remove(&mapper.key());
        if self.by_offset.is_empty() {
            self.largest = 0;
        }
    }

    fn overlapping(&self, offsets: &Range<u64>) -> impl Iterator<Item = &Mapper<M>> {
        let near = (offsets.start.saturating_sub(self.largest), 0, 0)..(offsets.end, 0, 0);
        let mappers = self.by_offset.range(near).map(|(_, mapper)| mapper);
        mappers.filter(|mapper| mapper.offsets.end > offsets.start)
    }

    pub(super) fn unmap(&self, offsets: Range<u64>) {
        self.overlapping(&offsets).for_each(|it| it.hardware.unmap(it.addresses(&offsets)));
    }

    pub(super) fn write_protect(&self, offsets: Range<u64>) {
        let writers = self.overlapping(&offsets).filter(|mapper| mapper.shared);
        writers.for_each(|it| it.hardware.write_protect(it.addresses(&offsets)));
    }

    pub(super) fn wire(&self, offset: u64) -> bool {
        self.overlapping(&(offset..offset + 1)).any(|mapper| mapper.shared && mapper.wired)
    }

    #[cfg(test)]
    pub(super) fn len(&self) -> usize {
        self.by_offset.len()
    }
}
