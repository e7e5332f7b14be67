//! Starts the kernel and the tasks that the host planned.

use alloc::collections::VecDeque;
use alloc::string::ToString;
use alloc::vec::Vec;

use machvm_abi::Code;
use machvm_abi::boot::{self, Piece, Plan};
use machvm_abi::inspect::{self, End};

use crate::Kernel;
use crate::arena::{Arena, TaskKey};
use crate::clock::Clock;
use crate::device::Devices;
use crate::inspect::Debugger;
use crate::ipc::{Holder, Object, Port};
use crate::kernel::{HostPorts, Life};
use crate::ledger::{Ledger, LedgerObject, Ledgers};
use crate::machine::Machine;
use crate::task::scheduler::Scheduler;
use crate::vm::Pagers;

impl<M: Machine> Kernel<M> {
    /// A kernel whose tasks are ready to run. If one cannot start, the first step says so.
    pub fn new(machine: M, plan: Plan<'static>) -> Self {
        let (mut ports, mut ledgers) = (Arena::new(), Arena::new());
        let mut root = |payer: Option<&Ledger>| {
            let key = ledgers.next_key();
            let ledger = Ledger::new(key, None);
            let charge = payer.unwrap_or(&ledger).force(Port::<M>::COST);
            let port = ports.insert(Port::new(Holder::Kernel(Object::Ledger(key)), charge));
            ledgers.insert(LedgerObject { ledger: ledger.clone(), port });
            ledger
        };
        let wired = root(None);
        let user = Ledgers { paged: root(Some(&wired)), wired };
        let wired = root(None);
        let system = Ledgers { paged: root(Some(&wired)), wired };
        let mut single = |object| {
            let charge = system.wired.force(Port::<M>::COST);
            ports.insert(Port::new(Holder::Kernel(Object::Single(object)), charge))
        };
        let host = HostPorts {
            name: single(inspect::Object::Host),
            privileged: single(inspect::Object::PrivilegedHost),
            security: single(inspect::Object::HostSecurity),
            processor: single(inspect::Object::Processor),
            processor_name: single(inspect::Object::ProcessorName),
            processor_set: single(inspect::Object::ProcessorSet),
            processor_set_name: single(inspect::Object::ProcessorSetName),
            device_master: single(inspect::Object::DeviceMaster),
        };
        let mut kernel = Kernel {
            machine,
            life: Life::Running,
            tasks: Arena::new(),
            threads: Arena::new(),
            ports,
            sets: Arena::new(),
            ledgers,
            proxies: Default::default(),
            pagers: Pagers::new(),
            tallies: Default::default(),
            first_task: None,
            kernel_task: None,
            dormant_servers: None,
            host,
            system,
            new_task_request: None,
            past_paging: Default::default(),
            scheduler: Scheduler::new(),
            clock: Clock::new(plan.time_of_day),
            storage: Default::default(),
            devices: Devices::new(plan.hosted),
            word_waiters: Default::default(),
            samples: Default::default(),
            trace: plan.trace.then(Vec::new),
            debugger: Debugger::new(plan.paused),
            inspection: Default::default(),
            caller: None,
            reply: None,
            progress: Default::default(),
            work: VecDeque::new(),
            plan,
        };
        if let Err((task, code)) = kernel.start_tasks(&user) {
            let reason = match code {
                Code::KERN_RESOURCE_SHORTAGE | Code::KERN_NO_SPACE => {
                    "it does not fit in the machine's memory"
                }
                _ => "it has a segment outside the addresses that a task can use",
            };
            kernel.end(End::CannotStart { task, reason: reason.to_string() });
        }
        kernel.scheduler.wake(kernel.machine.now());
        kernel
    }

    /// Returns the index of a task that could not start.
    fn start_tasks(&mut self, ledgers: &Ledgers) -> Result<(), (u32, Code)> {
        let kernel_task = self.plan.kernel_task.then(|| self.create_kernel_task());
        self.kernel_task = kernel_task.transpose().map_err(|code| (0, code))?;
        let servers = self.plan.servers.map(|image| self.create_servers(image));
        self.dormant_servers = servers.transpose().map_err(|code| (0, code))?;
        let planned = core::mem::take(&mut self.plan.tasks);
        let tasks: Vec<_> =
            planned.iter().map(|it| self.create_root_task(it.name, ledgers)).collect();
        self.first_task = tasks.first().copied();
        self.register_servers(&tasks);
        for ((index, planned), &task) in (0..).zip(&planned).zip(&tasks) {
            self.start_task(task, planned, &tasks).map_err(|code| (index, code))?;
        }
        Ok(())
    }

    fn start_task(
        &mut self,
        task: TaskKey,
        planned: &boot::Task<'_>,
        all: &[TaskKey],
    ) -> Result<(), Code> {
        let mut arguments = Vec::new();
        for pieces in &planned.arguments {
            let mut argument = Vec::new();
            for piece in pieces {
                let port = match piece {
                    Piece::Text(text) => {
                        argument.extend_from_slice(text);
                        continue;
                    }
                    Piece::HostPort => Some(self.host.privileged),
                    Piece::DevicePort => Some(self.host.device_master),
                    Piece::TaskPort(boot::KERNEL_TASK) => {
                        self.kernel_task.map(|it| self.tasks[it].port)
                    }
                    Piece::TaskPort(index) => {
                        all.get(*index as usize).map(|it| self.tasks[*it].port)
                    }
                };
                let right = self.copy_optional(port);
                argument.extend(self.give_right(task, right)?.0.to_string().bytes());
            }
            arguments.push(argument);
        }
        self.tasks[task].suspend_count = planned.suspended.into();
        self.execute(task, planned.image, &arguments)
    }
}
