//! How long a ledger lasts.
//!
//! A ledger that is not a root goes when it is terminated, or when no task draws on it, no ledger
//! descends from it and nobody holds its port.

use crate::Kernel;
use crate::arena::{LedgerKey, PortKey};
use crate::ipc::Work;
use crate::ledger::Ledger;
use crate::machine::Machine;

impl<M: Machine> Kernel<M> {
    pub(crate) fn port_of_ledger(&self, ledger: &Ledger) -> PortKey {
        self.ledgers[ledger.key()].port
    }

    pub(crate) fn destroy_ledger(&mut self, key: LedgerKey) {
        let Some(object) = self.ledgers.remove(key) else { return };
        object.ledger.terminate();
        self.leave_ledger(&object.ledger);
        self.destroy_port(object.port);
    }

    /// Notes that a task or a ledger no longer draws on `ledger`.
    pub(crate) fn leave_ledger(&mut self, ledger: &Ledger) {
        ledger.remove_user();
        if !ledger.has_users() {
            self.work.push_back(Work::Collect(self.port_of_ledger(ledger)));
        }
    }

    /// Destroys a ledger that nobody holds a right to, unless it is in use or a root.
    pub(crate) fn collect_ledger(&mut self, key: LedgerKey) {
        let ledger = &self.ledgers[key].ledger;
        if !ledger.has_users() && ledger.parent().is_some() {
            self.destroy_ledger(key);
        }
    }
}
