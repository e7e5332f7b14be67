//! Windows on memory, for which a port stands.

use alloc::collections::BTreeMap;
use alloc::rc::Rc;
use core::ops::Range;

use super::{Pager, SharedMemory};
use crate::arena::PortKey;
use crate::ipc::Right;
use crate::machine::Machine;

/// What a proxy is a window on. A pager's object comes to be only when it is mapped.
pub(crate) enum Source<M: Machine> {
    Shared(Rc<SharedMemory<M>>),
    /// A proxy that has a port has a send right to the pager's.
    Pager(Pager),
}

pub(crate) struct Proxy<M: Machine> {
    pub(crate) source: Source<M>,
    /// The offsets that can be mapped.
    pub(crate) window: Range<u64>,
    /// The most that a mapping may allow.
    pub(crate) maximum: i32,
}

impl<M: Machine> Proxy<M> {
    /// The `size` bytes at `offset`, as far as there are any, with no more access than `maximum`.
    pub(crate) fn part(&self, offset: u64, size: u64, maximum: i32) -> Self {
        let start = self.window.start.saturating_add(offset).min(self.window.end);
        let window = start..start.saturating_add(size).min(self.window.end);
        let source = match &self.source {
            Source::Shared(memory) => Source::Shared(memory.clone()),
            Source::Pager(pager) => Source::Pager(*pager),
        };
        Proxy { source, window, maximum: self.maximum & maximum }
    }

    pub(crate) fn pager_port(&self) -> Option<PortKey> {
        if let Source::Pager(Pager::Port(port)) = self.source { Some(port) } else { None }
    }
}

/// By the port that stands for each.
pub(crate) struct Proxies<M: Machine>(BTreeMap<PortKey, (Proxy<M>, Option<Right>)>);

impl<M: Machine> Default for Proxies<M> {
    fn default() -> Self {
        Proxies(BTreeMap::new())
    }
}

impl<M: Machine> Proxies<M> {
    pub(crate) fn get(&self, port: PortKey) -> Option<&Proxy<M>> {
        self.0.get(&port).map(|(proxy, _)| proxy)
    }

    pub(crate) fn insert(&mut self, port: PortKey, proxy: Proxy<M>, pager: Option<Right>) {
        self.0.insert(port, (proxy, pager));
    }

    /// Returns the right to its pager.
    pub(crate) fn remove(&mut self, port: PortKey) -> Option<Right> {
        self.0.remove(&port)?.1
    }
}

#[cfg(test)]
impl Proxies<crate::tests::Host> {
    pub(crate) fn audit(&self, census: &mut crate::tests::Census) {
        for (proxy, pager) in self.0.values() {
            census.rights(pager);
            if let Source::Shared(memory) = &proxy.source {
                memory.audit(census);
            }
        }
    }
}
