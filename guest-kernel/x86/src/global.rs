//! Mutable statics for a kernel with one thread of control.

use core::cell::{RefCell, RefMut};

pub(crate) struct Global<T>(RefCell<T>);

// SAFETY: the kernel runs on one processor, with interrupts off.
unsafe impl<T> Sync for Global<T> {}

impl<T> Global<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(RefCell::new(value))
    }

    #[inline]
    #[track_caller]
    pub(crate) fn borrow(&self) -> RefMut<'_, T> {
        self.0.borrow_mut()
    }
}
