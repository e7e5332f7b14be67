//! Private memory that comes to be shared, and what a child inherits.

use alloc::rc::Rc;
use alloc::vec::Vec;

use machvm_abi::Code;
use machvm_abi::constants::*;

use super::map::REGION_COST;
use super::regions::Region;
use super::{Access, Attributes, Backing, Map, MemoryId, SharedMemory, Snapshot};
use crate::ledger::Ledgers;
use crate::machine::Machine;

impl MemoryId {
    /// Advances to a new id, and returns that.
    pub(crate) fn next(&mut self) -> MemoryId {
        self.0 += 1;
        *self
    }
}

impl<M: Machine> Map<M> {
    /// The region at `address`, which becomes shared memory with the next of `ids` if it is private.
    pub(crate) fn share(
        &mut self,
        machine: &mut M,
        address: u64,
        ids: &mut MemoryId,
    ) -> Access<&Region<M>, M> {
        let private = self.regions.at(address).filter(|region| region.shared().is_none());
        if let Some(range) = private.map(Region::range) {
            let resident: Vec<u64> = self.pages.range(range.clone()).map(|(at, _)| *at).collect();
            for address in resident {
                self.resident_page(machine, address, true)?;
            }
            for region in self.regions.extract(range.clone()) {
                let pages = self.pages.extract_if(region.range(), |_, _| true);
                let pages = pages.map(|(address, page)| (address - region.start, page)).collect();
                let mut memory = SharedMemory::new(ids.next(), pages, self.paged.clone());
                if let Some((Backing::View(view), offset)) = &region.backing {
                    // Another sharer's write could not revoke a mapping of the view's page.
                    self.hardware.unmap(range.clone());
                    memory.origin = Some((view.clone(), *offset));
                }
                let backing = Some((Backing::Shared(Rc::new(memory)), 0));
                self.regions.insert(Region { backing, ..region });
            }
            self.recharge();
        }
        Ok(self.regions.at(address).ok_or(Code::KERN_INVALID_ADDRESS)?)
    }

    /// A child's map: each region shared, copied or left out as its inheritance says.
    pub(crate) fn inherit(
        &mut self,
        machine: &mut M,
        ledgers: &Ledgers,
        ids: &mut MemoryId,
    ) -> Access<Self, M> {
        let mut child = Map::new(ledgers, self.size_limit, self.maximum_size_limit);
        for region in self.regions.parts(&(0..M::USER_LIMIT)) {
            let mut attributes = Attributes { wired: false, ..region.attributes };
            match attributes.inheritance {
                VM_INHERIT_SHARE => {
                    let backing = self.share(machine, region.start, ids)?.backing.clone();
                    child.may_grow(machine, REGION_COST)?;
                    if let Some((Backing::Object(_), _)) = backing {
                        attributes.inherited = true;
                        self.change(machine, region.range(), |it| it.inherited = true)?;
                    }
                    child.regions.insert(Region { attributes, backing, ..region });
                    child.recharge();
                }
                VM_INHERIT_COPY => {
                    let mut copy = Snapshot::zeros(0, region.size());
                    self.copy_region(machine, &region, &mut copy, 0)?;
                    child.afford(machine, &mut copy)?;
                    let (range, attributes) =
                        (region.range(), Attributes { inherited: false, ..attributes });
                    child.regions.insert(Region { attributes, backing: None, ..region });
                    child.install(range.clone(), range.start, &copy);
                }
                _ => {}
            }
        }
        Ok(child)
    }
}
