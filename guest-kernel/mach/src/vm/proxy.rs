//! Windows on memory, for which a port stands.

use alloc::collections::BTreeMap;
use alloc::rc::Rc;
use core::ops::Range;

use super::SharedMemory;
use crate::arena::PortKey;
use crate::machine::Machine;

pub(crate) struct Proxy<M: Machine> {
    pub(crate) memory: Rc<SharedMemory<M>>,
    /// The offsets in `memory` that can be mapped.
    pub(crate) window: Range<u64>,
    /// The most that a mapping may allow.
    pub(crate) maximum: i32,
}

impl<M: Machine> Proxy<M> {
    /// The `size` bytes at `offset`, as far as there are any, with no more access than `maximum`.
    pub(crate) fn part(&self, offset: u64, size: u64, maximum: i32) -> Self {
        let start = self.window.start.saturating_add(offset).min(self.window.end);
        let window = start..start.saturating_add(size).min(self.window.end);
        Proxy { memory: self.memory.clone(), window, maximum: self.maximum & maximum }
    }
}

/// By the port that stands for each.
pub(crate) struct Proxies<M: Machine>(BTreeMap<PortKey, Proxy<M>>);

impl<M: Machine> Default for Proxies<M> {
    fn default() -> Self {
        Proxies(BTreeMap::new())
    }
}

impl<M: Machine> Proxies<M> {
    pub(crate) fn get(&self, port: PortKey) -> Option<&Proxy<M>> {
        self.0.get(&port)
    }

    pub(crate) fn insert(&mut self, port: PortKey, proxy: Proxy<M>) {
        self.0.insert(port, proxy);
    }

    pub(crate) fn remove(&mut self, port: PortKey) -> Option<Proxy<M>> {
        self.0.remove(&port)
    }
}

#[cfg(test)]
impl Proxies<crate::tests::Host> {
    pub(crate) fn audit(&self, census: &mut crate::tests::Census) {
        self.0.values().for_each(|proxy| proxy.memory.audit(census));
    }
}
