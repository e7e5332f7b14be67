//! The invariants of a map, as checks for the tests.

use alloc::rc::Rc;

use machvm_abi::constants::{VM_PROT_READ, VM_PROT_WRITE};

use super::{Backing, Map, SharedMemory};
use crate::machine::Frame;
use crate::tests::{Census, Host};

impl SharedMemory<Host> {
    pub(crate) fn audit(self: &Rc<Self>, census: &mut Census) {
        if census.is_new(self) {
            self.pages.borrow().values().for_each(|page| census.page(page));
            self.origin.iter().for_each(|(view, _)| view.audit(census));
        }
    }
}

impl Map<Host> {
    pub(crate) fn audit(&self, census: &mut Census) {
        assert_eq!(self.charge.bytes(), self.cost(), "a map's charge is out of date");
        census.charge(&self.charge);
        self.regions.audit();
        for region in self.regions.iter() {
            match &region.backing {
                Some((Backing::View(view), _)) => view.audit(census),
                Some((Backing::Shared(memory), _)) => memory.audit(census),
                Some((Backing::Object(object), _)) => object.audit_hold(census),
                None => {}
            }
            if let Some((object, _)) = region.object() {
                census.objects.get_mut(&object.id).unwrap()[1] -= 1;
            }
        }
        for (address, page) in &self.pages {
            assert!(self.regions.at(*address).is_some_and(|region| region.shared().is_none()));
            census.page(page);
        }
        for (address, mapping) in &self.hardware.space().mappings {
            let region = self.regions.at(*address).expect("a mapping has no region");
            assert!(region.attributes.allows(VM_PROT_READ));
            let (page, in_place) = self.present(region, *address).expect("a mapping has no page");
            assert!(!mapping.writable || region.attributes.allows(VM_PROT_WRITE) && in_place);
            assert_eq!(page.frame().physical_address(), mapping.frame, "the wrong frame is mapped");
        }
    }
}
