//! The names that are checked in with the name server, which tells the kernel of each.
//!
//! So a snapshot has them without waking anyone, and the first task can be held back for one. The
//! name server's own budget bounds how many there are.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;

use machvm_abi::Code;
use machvm_abi::inspect::{Bytes, PortLink};
use machvm_abi::message::Name;

use crate::Kernel;
use crate::arena::{PortKey, TaskKey};
use crate::machine::Machine;

#[derive(Default)]
pub(super) struct Labels {
    ports: BTreeMap<Vec<u8>, PortKey>,
    /// While there are any, the first task has one suspension more.
    awaited: BTreeSet<Vec<u8>>,
}

impl<M: Machine> Kernel<M> {
    pub(crate) fn label_port(
        &mut self,
        task: TaskKey,
        label: &[u8],
        name: Name,
    ) -> Result<(), Code> {
        if self.plan.servers.is_none() || self.tasks[task].image != self.plan.servers {
            return Err(Code::KERN_NO_ACCESS);
        }
        if name == Name::NULL {
            self.inspection.labels.ports.remove(label);
            return Ok(());
        }
        let port = self.entry(task, name)?.holding.port().unwrap_or(PortKey::DEAD);
        let Labels { ports, awaited } = &mut self.inspection.labels;
        ports.insert(label.to_vec(), port);
        if let Some(first) = self.first_task.filter(|_| awaited.remove(label) && awaited.is_empty())
        {
            // Another task may have resumed it already.
            self.set_task_suspend_count(first, self.tasks[first].suspend_count.saturating_sub(1));
        }
        Ok(())
    }

    pub(super) fn await_labels(&mut self, labels: Vec<Bytes>) -> Option<()> {
        let Labels { ports, awaited } = &mut self.inspection.labels;
        let was_free = awaited.is_empty();
        awaited
            .extend(labels.into_iter().map(Bytes::into_vec).filter(|it| !ports.contains_key(it)));
        if was_free && !awaited.is_empty() {
            let first = self.first_task?;
            self.set_task_suspend_count(first, self.tasks[first].suspend_count.checked_add(1)?);
        }
        Some(())
    }

    pub(super) fn checked_in(&self) -> Vec<(Bytes, PortLink)> {
        let labels = self.inspection.labels.ports.iter();
        labels.map(|(label, port)| (label.clone().into(), self.link(*port))).collect()
    }

    pub(super) fn awaited_labels(&self) -> Vec<Bytes> {
        self.inspection.labels.awaited.iter().cloned().map(Bytes::from).collect()
    }
}
