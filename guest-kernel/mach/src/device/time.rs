//! The `time` device: a page through which tasks read the clock without a trap.

use zerocopy::IntoBytes;

use super::Driver;
use crate::clock::{Clock, Time};
use crate::ledger::{Headroom, Ledger, Shortage};
use crate::machine::{Frame, Machine};
use crate::vm::Page;

pub(crate) struct TimePage<M: Machine> {
    /// Once it has been asked for.
    pub(super) page: Option<Page<M>>,
}

impl<M: Machine> Default for TimePage<M> {
    fn default() -> Self {
        TimePage { page: None }
    }
}

impl<M: Machine> Driver<M> for TimePage<M> {}

impl<M: Machine> TimePage<M> {
    pub(crate) fn page(&mut self, machine: &mut M, ledger: &Ledger) -> Result<Page<M>, Shortage> {
        if let Some(page) = &self.page {
            return Ok(page.clone());
        }
        let headroom = Headroom(machine.free_memory());
        Ok(self.page.insert(Page::zeroed(machine, ledger, headroom)?).clone())
    }

    /// Whether a task may be reading the page.
    pub(crate) fn is_mapped(&self) -> bool {
        self.page.as_ref().is_some_and(|page| page.has_other_holders())
    }

    /// Brings the page up to date if it may be mapped: a `mapped_time_value_t`.
    #[allow(clippy::cast_possible_truncation, reason = "the old fields have 32 bits")]
    pub(crate) fn publish(&self, clock: &Clock, now: u64) {
        let Some(page) = self.page.as_ref().filter(|_| self.is_mapped()) else { return };
        let time = clock.time_at(now);
        let ([seconds, nanoseconds], [_, microseconds]) = (time.precise(), time.coarse());
        let [up_seconds, up_nanoseconds] = Time::from(now).precise();
        page.frame().write(0, [seconds as i32, microseconds as i32, seconds as i32].as_bytes());
        let wide = [seconds, nanoseconds, seconds, up_seconds, up_nanoseconds, up_seconds];
        page.frame().write(16, wide.as_bytes());
    }
}
