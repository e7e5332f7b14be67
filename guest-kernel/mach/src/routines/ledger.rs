//! Routines on ledgers.

use alloc::vec::Vec;

use machvm_abi::Code;
use machvm_abi::message::Name;

use super::SendRight;
use crate::Kernel;
use crate::arena::{LedgerKey, TaskKey};
use crate::ipc::{Holder, Object, Port, Right};
use crate::ledger::{Ledger, LedgerObject};
use crate::machine::Machine;

/// A ledger's books and its place in the arena, beyond its port.
const LEDGER_COST: u64 = 256;
/// How many of a task's ledgers a server is told of.
const LONGEST_LINEAGE: usize = 8;

impl<M: Machine> Kernel<M> {
    pub(super) fn ledger_at(&self, port: SendRight) -> Result<Ledger, Code> {
        let key: LedgerKey = self.object_as(port).ok_or(Code::KERN_INVALID_LEDGER)?;
        Ok(self.ledgers[key].ledger.clone())
    }

    /// `payer` pays for the new ledger itself. If it is null, the caller's wired ledger does.
    pub(super) fn ledger_create(
        &mut self,
        parent: LedgerKey,
        payer: SendRight,
        transfer: i64,
    ) -> Result<Option<Right>, Code> {
        let payer = match payer {
            Some(_) => self.ledger_at(payer)?,
            None => self.tasks[self.caller().task].ledgers.wired.clone(),
        };
        let transfer = u64::try_from(transfer).map_err(|_| Code::KERN_INVALID_ARGUMENT)?;
        let charge = payer.charge(Port::<M>::COST + LEDGER_COST, self.headroom())?;
        self.caller_has_room_for_name()?;
        let (key, parent) = (self.ledgers.next_key(), self.ledgers[parent].ledger.clone());
        let ledger = Ledger::new(key, Some(parent.clone()));
        parent.transfer(&ledger, transfer)?;
        parent.add_user();
        let port = self.create_port(Holder::Kernel(Object::Ledger(key)), charge);
        self.ledgers.insert(LedgerObject { ledger, port });
        Ok(self.send_to(port))
    }

    pub(super) fn ledger_read(&self, ledger: LedgerKey) -> Result<(u64, u64), Code> {
        let ledger = &self.ledgers[ledger].ledger;
        Ok((ledger.balance(), ledger.limit().unwrap_or(u64::MAX)))
    }

    /// A task cannot terminate a ledger that confines it, which would hand it the parent's limit.
    pub(super) fn ledger_terminate(&mut self, key: LedgerKey) -> Result<(), Code> {
        self.ledgers[key].ledger.parent().ok_or(Code::KERN_INVALID_LEDGER)?;
        if self.tasks[self.caller().task].ledgers.each().iter().any(|own| own.descends_from(key)) {
            return Err(Code::KERN_NO_ACCESS);
        }
        self.destroy_ledger(key);
        Ok(())
    }

    pub(super) fn ledger_transfer(
        &mut self,
        parent: LedgerKey,
        child: SendRight,
        amount: i64,
    ) -> Result<(), Code> {
        let child = self.ledger_at(child)?;
        let parent =
            child.parent().filter(|it| it.key() == parent).ok_or(Code::KERN_INVALID_LEDGER)?;
        let (from, to) = if amount < 0 { (child, parent) } else { (parent, child) };
        Ok(from.transfer(&to, amount.unsigned_abs())?)
    }

    /// Lets a server tell its clients apart, and those that share a limit from others. The numbers
    /// are never used again: even for ledgers, odd for the task.
    pub(super) fn mach_port_get_receiver(
        &self,
        task: TaskKey,
        name: Name,
    ) -> Result<Vec<u64>, Code> {
        let port = self.entry(task, name)?.holding.port().and_then(|port| self.ports.get(port));
        let Some(Holder::Task(receiver, _)) = port.map(|port| port.holder) else {
            return Err(Code::KERN_INVALID_RIGHT);
        };
        let confining =
            self.tasks[receiver].ledgers.each().into_iter().find(|it| it.limit().is_some());
        let lineage = core::iter::successors(confining.cloned(), Ledger::parent);
        let mut numbers: Vec<u64> =
            lineage.filter(|it| it.limit().is_some()).map(|it| it.key().id.0 << 1).collect();
        numbers.reverse();
        numbers.truncate(LONGEST_LINEAGE);
        numbers.push(receiver.id.0 << 1 | 1);
        Ok(numbers)
    }
}
