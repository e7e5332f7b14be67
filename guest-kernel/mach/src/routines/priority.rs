//! Routines that set priorities and scheduling policies. A lower priority is a better one.

use machvm_abi::Code;
use machvm_abi::constants::*;
use machvm_abi::routines::Target;

use super::{SendRight, check, stands_for};
use crate::Kernel;
use crate::arena::{TaskKey, ThreadKey};
use crate::ipc::Object;
use crate::machine::Machine;
use crate::task::scheduler::{PRIORITIES, QUANTUM_MILLISECONDS};

/// In milliseconds. A thread with a longer quantum would keep all others from running.
const LONGEST_QUANTUM: u32 = 1000;

fn check_priority(priority: i32) -> Result<(), Code> {
    check(PRIORITIES.contains(&priority))
}

fn check_policy(policy: i32) -> Result<(), Code> {
    check(matches!(policy, POLICY_TIMESHARE | POLICY_FIXEDPRI))
}

impl<M: Machine> Kernel<M> {
    pub(super) fn thread_priority(
        &mut self,
        key: ThreadKey,
        priority: i32,
        set_maximum: bool,
    ) -> Result<(), Code> {
        check_priority(priority)?;
        let thread = &mut self.threads[key];
        if priority < thread.maximum_priority {
            return Err(Code::KERN_FAILURE);
        }
        thread.priority = priority;
        if set_maximum {
            thread.maximum_priority = priority;
        }
        if !thread.depressed {
            self.rerank(key);
        }
        Ok(())
    }

    pub(super) fn thread_max_priority(
        &mut self,
        thread: ThreadKey,
        set: SendRight,
        priority: i32,
    ) -> Result<(), Code> {
        self.require(set, Target::ProcessorSet, Code::KERN_INVALID_ARGUMENT)?;
        check_priority(priority).map(|()| self.limit_priority(thread, priority))
    }

    fn limit_priority(&mut self, thread: ThreadKey, maximum: i32) {
        let thread = &mut self.threads[thread];
        (thread.maximum_priority, thread.priority) = (maximum, thread.priority.max(maximum));
    }

    /// Every thread that may take the priority does, even if the call fails for another.
    pub(super) fn task_priority(
        &mut self,
        task: TaskKey,
        priority: i32,
        change_threads: bool,
    ) -> Result<(), Code> {
        check_priority(priority)?;
        self.tasks[task].priority = priority;
        let threads =
            change_threads.then(|| self.tasks[task].threads.clone()).into_iter().flatten();
        let refusals = threads.filter(|it| self.thread_priority(*it, priority, false).is_err());
        if refusals.count() == 0 { Ok(()) } else { Err(Code::KERN_FAILURE) }
    }

    /// Only the privileged host port can make the maximum better.
    pub(super) fn task_max_priority(
        &mut self,
        host: Object,
        task: SendRight,
        maximum: i32,
        set_priority: bool,
        change_threads: bool,
    ) -> Result<(), Code> {
        let key: TaskKey = self.object_as(task).ok_or(Code::KERN_INVALID_ARGUMENT)?;
        check_priority(maximum)?;
        let task = &mut self.tasks[key];
        let previous = task.maximum_priority.unwrap_or(self.scheduler.maximum_priority);
        if maximum < previous && !stands_for(host, Target::PrivilegedHost) {
            return Err(Code::KERN_NO_ACCESS);
        }
        let priority = if set_priority { maximum } else { task.priority.max(maximum) };
        task.maximum_priority = Some(maximum);
        for thread in change_threads.then(|| task.threads.clone()).into_iter().flatten() {
            self.limit_priority(thread, maximum);
        }
        self.task_priority(key, priority, change_threads)
    }

    pub(super) fn processor_set_max_priority(
        &mut self,
        _set: Object,
        priority: i32,
        change_threads: bool,
    ) -> Result<(), Code> {
        check_priority(priority)?;
        self.scheduler.maximum_priority = priority;
        for thread in self.threads.keys() {
            if change_threads && self.threads[thread].maximum_priority < priority {
                self.limit_priority(thread, priority);
            }
        }
        Ok(())
    }

    pub(super) fn thread_policy(
        &mut self,
        thread: ThreadKey,
        policy: i32,
        quantum: i32,
    ) -> Result<(), Code> {
        check_policy(policy)?;
        let thread = &mut self.threads[thread];
        if self.scheduler.policies & policy == 0 && thread.fixed_quantum.is_none() {
            return Err(Code::KERN_FAILURE);
        }
        let quantum = u32::try_from(quantum).unwrap_or(0).min(LONGEST_QUANTUM);
        thread.fixed_quantum =
            (policy == POLICY_FIXEDPRI).then(|| quantum.next_multiple_of(QUANTUM_MILLISECONDS));
        Ok(())
    }

    pub(super) fn processor_set_policy_enable(
        &mut self,
        _set: Object,
        policy: i32,
    ) -> Result<(), Code> {
        check_policy(policy).map(|()| self.scheduler.policies |= policy)
    }

    pub(super) fn processor_set_policy_disable(
        &mut self,
        _set: Object,
        policy: i32,
        change_threads: bool,
    ) -> Result<(), Code> {
        if policy != POLICY_FIXEDPRI {
            return Err(Code::KERN_INVALID_ARGUMENT);
        }
        if change_threads && self.scheduler.policies & policy != 0 {
            self.threads
                .keys()
                .into_iter()
                .for_each(|thread| self.threads[thread].fixed_quantum = None);
        }
        self.scheduler.policies &= !policy;
        Ok(())
    }

    pub(crate) fn thread_depress_abort(&mut self, thread: ThreadKey) -> Result<(), Code> {
        if self.threads[thread].depressed {
            self.rerank(thread);
        }
        Ok(())
    }
}
