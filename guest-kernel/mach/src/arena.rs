//! Storage for kernel objects.
//!
//! A key's generation is the object's public id, counted per arena and never reused. So a stale key
//! finds nothing, yet still says which object it stood for: a right to a dead port is just such a
//! key, and no object has to outlive its death.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::ops::{Index, IndexMut};

use machvm_abi::inspect::{LedgerId, PortId, TaskId, ThreadId};

/// Keys are ordered by age.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Key<I> {
    pub(crate) id: I,
    slot: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SetId(u64);

pub(crate) type TaskKey = Key<TaskId>;
pub(crate) type ThreadKey = Key<ThreadId>;
pub(crate) type PortKey = Key<PortId>;
pub(crate) type SetKey = Key<SetId>;
pub(crate) type LedgerKey = Key<LedgerId>;

/// A device needs no arena: its key says which it is.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Device {
    /// The console, or from 1 on a stream beside it.
    Console(u8),
    Time,
    Service,
    /// By its index in the plan, and its partition or zero.
    Disk {
        disk: u32,
        slice: u8,
    },
}

impl Device {
    pub(crate) const CONSOLE: Device = Device::Console(0);
}

impl ThreadKey {
    pub(crate) const LOWEST: ThreadKey = Key { id: ThreadId(0), slot: 0 };
}

impl PortKey {
    /// The port behind a dead name.
    pub(crate) const DEAD: PortKey = Key { id: PortId(0), slot: usize::MAX };
}

pub(crate) trait Id: Copy + Ord {
    fn from_serial(serial: u64) -> Self;
}

macro_rules! ids {
    ($($id:ident),*) => {$(
        impl Id for $id {
            fn from_serial(serial: u64) -> Self {
                $id(serial)
            }
        }
    )*};
}
ids!(TaskId, ThreadId, PortId, SetId, LedgerId);

/// Indexing is for keys that an invariant keeps live; keys that a task may outdate use `get`.
pub(crate) struct Arena<I, T> {
    slots: Vec<Option<(I, Box<T>)>>,
    vacant: Vec<usize>,
    created: u64,
}

impl<I: Id, T> Arena<I, T> {
    pub(crate) const fn new() -> Self {
        Arena { slots: Vec::new(), vacant: Vec::new(), created: 0 }
    }

    /// The key that the next `insert` returns.
    pub(crate) fn next_key(&self) -> Key<I> {
        let slot = self.vacant.last().copied().unwrap_or(self.slots.len());
        Key { id: I::from_serial(self.created + 1), slot }
    }

    pub(crate) fn insert(&mut self, value: T) -> Key<I> {
        let key = self.next_key();
        self.created += 1;
        if self.vacant.pop().is_none() {
            self.slots.push(None);
        }
        self.slots[key.slot] = Some((key.id, Box::new(value)));
        key
    }

    pub(crate) fn remove(&mut self, key: Key<I>) -> Option<Box<T>> {
        let (_, value) = self.slots.get_mut(key.slot)?.take_if(|(id, _)| *id == key.id)?;
        self.vacant.push(key.slot);
        Some(value)
    }

    pub(crate) fn get(&self, key: Key<I>) -> Option<&T> {
        match self.slots.get(key.slot)? {
            Some((id, value)) if *id == key.id => Some(value),
            _ => None,
        }
    }

    pub(crate) fn get_mut(&mut self, key: Key<I>) -> Option<&mut T> {
        match self.slots.get_mut(key.slot)? {
            Some((id, value)) if *id == key.id => Some(value),
            _ => None,
        }
    }

    pub(crate) fn contains(&self, key: Key<I>) -> bool {
        self.get(key).is_some()
    }

    pub(crate) fn len(&self) -> usize {
        self.slots.len() - self.vacant.len()
    }

    /// In no particular order.
    pub(crate) fn values(&self) -> impl Iterator<Item = &T> {
        self.slots.iter().flatten().map(|(_, value)| &**value)
    }

    fn unordered_keys(&self) -> impl Iterator<Item = Key<I>> {
        let slots = self.slots.iter().enumerate();
        slots.filter_map(|(slot, entry)| Some(Key { id: entry.as_ref()?.0, slot }))
    }

    /// Every live key, oldest first.
    pub(crate) fn keys(&self) -> Vec<Key<I>> {
        let mut keys: Vec<_> = self.unordered_keys().collect();
        keys.sort_unstable();
        keys
    }

    /// The key for an id from the host. This searches the arena.
    pub(crate) fn find(&self, id: I) -> Option<Key<I>> {
        self.unordered_keys().find(|key| key.id == id)
    }
}

impl<I: Id, T> Index<Key<I>> for Arena<I, T> {
    type Output = T;

    #[track_caller]
    fn index(&self, key: Key<I>) -> &T {
        self.get(key).expect("a stale key")
    }
}

impl<I: Id, T> IndexMut<Key<I>> for Arena<I, T> {
    #[track_caller]
    fn index_mut(&mut self, key: Key<I>) -> &mut T {
        self.get_mut(key).expect("a stale key")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stale_key_does_not_find_the_object_that_took_its_slot() {
        let mut arena = Arena::<TaskId, _>::new();
        let old = arena.insert("old");
        arena.remove(old);
        let new = arena.insert("new");
        assert_eq!((new.slot, new.id), (old.slot, TaskId(2)));
        assert_eq!((arena.get(old), arena.get(new)), (None, Some(&"new")));
        assert_eq!(arena.remove(old), None);
    }
}
