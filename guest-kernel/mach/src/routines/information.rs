//! The `*_info` and `*_statistics` routines. Each returns a C structure as 32-bit words.

use alloc::vec::Vec;

use machvm_abi::constants::*;
use machvm_abi::{Code, PAGE_SIZE};
use zerocopy::{Immutable, IntoBytes};

use crate::Kernel;
use crate::arena::{TaskKey, ThreadKey};
use crate::clock::{SECOND, Time};
use crate::convert::saturated;
use crate::ipc::{Object, Right};
use crate::machine::Machine;
use crate::task::scheduler::{PRIORITIES, QUANTUM_MILLISECONDS};
use crate::vm::Usage;

/// `CPU_TYPE_X86_64` and `CPU_SUBTYPE_AT386`.
const PROCESSOR_TYPE: [u32; 2] = [21, 1];
/// Processor usage is in thousandths.
const USAGE_SCALE: u64 = 1000;
/// The time that the kernel takes counts as the caller's user time.
const SYSTEM_TIME: Time = Time(0);

/// A structure, built field by field.
#[derive(Default)]
struct Fields(Vec<u8>);

impl Fields {
    fn of(field: impl IntoBytes + Immutable) -> Self {
        Fields::default().and(field)
    }

    fn and(mut self, field: impl IntoBytes + Immutable) -> Self {
        self.0.extend_from_slice(field.as_bytes());
        self
    }

    /// The whole structure, or `refusal` if the caller has no room for it.
    fn whole(self, capacity: u32, refusal: Code) -> Result<Vec<u8>, Code> {
        if self.0.len() / 4 <= capacity as usize { Ok(self.0) } else { Err(refusal) }
    }

    /// Adds fields that older callers have no room for. Those get as many words as they ask for.
    fn and_if_room(
        self,
        capacity: u32,
        newer: impl IntoBytes + Immutable,
    ) -> Result<Vec<u8>, Code> {
        let mut bytes = Fields(self.whole(capacity, Code::KERN_INVALID_ARGUMENT)?).and(newer).0;
        bytes.truncate(capacity as usize * 4);
        Ok(bytes)
    }
}

impl<M: Machine> Kernel<M> {
    pub(super) fn task_info(
        &self,
        task: TaskKey,
        flavor: i32,
        capacity: u32,
    ) -> Result<Vec<u8>, Code> {
        let task = &self.tasks[task];
        match flavor {
            TASK_BASIC_INFO => {
                let times =
                    [task.past_cpu_time.into(), SYSTEM_TIME, self.clock.time_at(task.created)];
                Fields::of(task.suspend_count)
                    .and(task.priority)
                    .and([task.map.regions.size, task.map.resident_size()])
                    .and(times.map(Time::coarse))
                    .and_if_room(capacity, times.map(Time::precise))
            }
            TASK_EVENTS_INFO => {
                let (paging, reactivations) = (task.map.counters, 0);
                Fields::of([
                    paging.faults,
                    paging.zero_fills,
                    reactivations,
                    paging.page_ins,
                    paging.copies,
                ])
                .and([task.messages_sent, task.messages_received])
                .whole(capacity, Code::KERN_INVALID_ARGUMENT)
            }
            TASK_SECURITY_TOKEN => {
                Fields::of(task.token).whole(capacity, Code::KERN_INVALID_ARGUMENT)
            }
            TASK_THREAD_TIMES_INFO => {
                let times = [self.live_cpu_time(task).into(), SYSTEM_TIME];
                Fields::of(times.map(Time::coarse)).and_if_room(capacity, times.map(Time::precise))
            }
            _ => Err(Code::KERN_INVALID_ARGUMENT),
        }
    }

    pub(super) fn thread_info(
        &self,
        key: ThreadKey,
        flavor: i32,
        capacity: u32,
    ) -> Result<Vec<u8>, Code> {
        let (thread, now) = (&self.threads[key], self.machine.now());
        let priority = if thread.depressed { *PRIORITIES.end() } else { thread.priority };
        match flavor {
            THREAD_BASIC_INFO => {
                let state = match thread.suspend_count | self.tasks[thread.task].suspend_count {
                    0 if thread.wait.is_none() => TH_STATE_RUNNING,
                    0 => TH_STATE_WAITING,
                    _ if thread.halted => TH_STATE_HALTED,
                    _ => TH_STATE_STOPPED,
                };
                let age = (now - thread.created) / USAGE_SCALE;
                let usage = thread.cpu_time.checked_div(age).unwrap_or(0).min(USAGE_SCALE);
                let asleep =
                    if state == TH_STATE_RUNNING { 0 } else { (now - thread.last_ran) / SECOND };
                let (system, flags) = match self.kernel_task == Some(thread.task) {
                    true => (self.scheduler.idle_time.into(), TH_FLAGS_IDLE),
                    false => (SYSTEM_TIME, 0),
                };
                let times = [thread.cpu_time.into(), system, self.clock.time_at(thread.created)];
                let ([user, system, creation], padding) = (times.map(Time::coarse), 0);
                Fields::of([user, system])
                    .and(saturated(usage))
                    .and([priority, priority, state, flags])
                    .and([thread.suspend_count, saturated(asleep), padding])
                    .and(creation)
                    .and_if_room(capacity, times.map(Time::precise))
            }
            THREAD_SCHED_INFO => {
                let policy = thread.fixed_quantum.map_or(POLICY_TIMESHARE, |_| POLICY_FIXEDPRI);
                let (undepressed, last_processor) =
                    (if thread.depressed { thread.priority } else { -1 }, 0);
                Fields::of(policy)
                    .and(thread.fixed_quantum.unwrap_or(0))
                    .and([priority, thread.maximum_priority, priority])
                    .and([thread.depressed.into(), undepressed, last_processor])
                    // GNU Mach returns the last field even to a caller that has no room for it.
                    .whole(capacity.saturating_add(1), Code::KERN_INVALID_ARGUMENT)
            }
            _ => Err(Code::KERN_INVALID_ARGUMENT),
        }
    }

    pub(super) fn host_info(
        &self,
        _host: Object,
        flavor: i32,
        capacity: u32,
    ) -> Result<Vec<u8>, Code> {
        let fields = match flavor {
            HOST_BASIC_INFO => Fields::of([1u32; 2]).and(self.machine.memory()).and(PROCESSOR_TYPE),
            HOST_PROCESSOR_SLOTS => {
                return Fields::of(0u32).whole(capacity, Code::KERN_INVALID_ARGUMENT);
            }
            HOST_SCHED_INFO => Fields::of([QUANTUM_MILLISECONDS; 2]),
            HOST_LOAD_INFO => Fields::of([self.scheduler.load, self.scheduler.mach_factor]),
            _ => return Err(Code::KERN_INVALID_ARGUMENT),
        };
        fields.whole(capacity, Code::KERN_FAILURE)
    }

    pub(super) fn processor_info(
        &mut self,
        _processor: Object,
        flavor: i32,
        capacity: u32,
    ) -> Result<(Option<Right>, Vec<u8>), Code> {
        if flavor != PROCESSOR_BASIC_INFO {
            return Err(Code::KERN_FAILURE);
        }
        let (running, slot, is_master) = (1u32, 0, 1);
        let info = Fields::of(PROCESSOR_TYPE)
            .and([running, slot, is_master])
            .whole(capacity, Code::KERN_FAILURE)?;
        Ok((self.send_to(self.host.name), info))
    }

    pub(super) fn processor_set_info(
        &mut self,
        _set: Object,
        flavor: i32,
        capacity: u32,
    ) -> Result<(Option<Right>, Vec<u8>), Code> {
        let scheduler = &self.scheduler;
        let fields = match flavor {
            PROCESSOR_SET_BASIC_INFO => {
                Fields::of([1, self.tasks.len(), self.threads.len()].map(saturated))
                    .and([scheduler.load[0], scheduler.mach_factor[0]])
            }
            PROCESSOR_SET_SCHED_INFO => {
                Fields::of([scheduler.policies, scheduler.maximum_priority])
            }
            _ => return Err(Code::KERN_INVALID_ARGUMENT),
        };
        let info = fields.whole(capacity, Code::KERN_FAILURE)?;
        Ok((self.send_to(self.host.name), info))
    }

    /// The pages of objects that are only cached are inactive, all other pages are active, and the
    /// kernel's own memory is wired.
    pub(super) fn vm_statistics(&self, _: TaskKey) -> Result<Vec<u32>, Code> {
        let mut paging = self.past_paging;
        self.tasks.values().for_each(|task| paging += task.map.counters);
        let pages: u64 = self.ledgers.values().map(|object| object.ledger.pages()).sum();
        let (inactive, traffic) = (self.pagers.usage().inactive, self.pagers.traffic());
        let (free, reactivations) = (self.machine.free_memory() / PAGE_SIZE, 0);
        let wired = (self.machine.memory() / PAGE_SIZE).saturating_sub(free + pages);
        let fields = [
            &[PAGE_SIZE, free, pages - inactive, inactive, wired][..],
            &[paging.zero_fills, reactivations, paging.page_ins, traffic.page_outs],
            &[paging.faults, paging.copies, traffic.lookups, traffic.hits],
        ];
        Ok(fields.concat().into_iter().map(saturated).collect())
    }

    /// Only pagers' pages are cached, so none counts as temporary, and there is no slab allocator.
    pub(super) fn vm_cache_statistics(&self, _: TaskKey) -> Result<Vec<u32>, Code> {
        let Usage { objects, active, inactive, dirty, laundry } = self.pagers.usage();
        let fields = [objects, active + inactive, 0, 0, active, inactive, dirty, laundry, 0, 0, 0];
        Ok(fields.map(saturated).into())
    }
}
