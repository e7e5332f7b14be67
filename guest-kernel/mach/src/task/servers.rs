//! The three built-in servers, which are loaded when they are first used.

use alloc::string::ToString;
use alloc::vec::Vec;

use machvm_abi::Code;
use machvm_abi::constants::*;
use machvm_abi::message::{Disposition, Name};

use crate::Kernel;
use crate::arena::{PortKey, TaskKey};
use crate::ipc::Work;
use crate::machine::Machine;

/// The servers, in the order of their slots.
const SERVER_NAMES: [&str; 3] = ["name-server", "environment", "service"];

/// The three servers before their first use: see [`machvm_abi::boot::Plan::servers`].
pub(crate) struct Servers {
    image: u32,
    pub(crate) tasks: [TaskKey; 3],
    /// The ports of the three slots, then the other servers' way to the service server, each with
    /// its name in the server that holds it for now.
    ports: [(PortKey, Name); 4],
}

impl<M: Machine> Kernel<M> {
    pub(crate) fn create_servers(&mut self, image: u32) -> Result<Servers, Code> {
        let ledgers = self.system.clone();
        let tasks = SERVER_NAMES.map(|name| self.create_root_task(name.as_bytes(), &ledgers));
        let [name_server, environment, service] = tasks;
        let mut ports = [(PortKey::DEAD, Name::NULL); 4];
        for (port, holder) in ports.iter_mut().zip([name_server, environment, service, service]) {
            let name = self.allocate_right(holder, MACH_PORT_RIGHT_RECEIVE, None)?;
            *port = (self.receive_right(holder, name)?, name);
        }
        for client in [name_server, environment] {
            let right = self.take_right(service, ports[3].1, Disposition::MakeSend)?;
            self.tasks[client].bootstrap_port = Some(right);
        }
        Ok(Servers { image, tasks, ports })
    }

    /// Fills the registered ports of the servers and of `tasks`, if there are servers.
    pub(crate) fn register_servers(&mut self, tasks: &[TaskKey]) {
        let Some(Servers { tasks: servers, ports, .. }) = self.dormant_servers else { return };
        for &task in servers.iter().chain(tasks) {
            for (slot, (port, _)) in ports.into_iter().enumerate().take(MACH_PORTS_SLOTS_USED) {
                self.tasks[task].registered[slot] = Some(self.copy_send(port));
            }
        }
    }

    /// Has the servers started if `port`, which has got a message, is one of theirs.
    pub(crate) fn wake_servers_for(&mut self, port: PortKey) {
        let is_theirs = |servers: &mut Servers| servers.ports.iter().any(|(it, _)| *it == port);
        self.work.extend(self.dormant_servers.take_if(is_theirs).map(Work::StartServers));
    }

    /// If one cannot start, all three are terminated, so that their clients get errors.
    pub(crate) fn start_servers(&mut self, servers: &Servers) {
        let alive = servers.tasks.iter().all(|task| self.tasks.contains(*task));
        if !alive || self.execute_servers(servers).is_err() {
            for task in servers.tasks {
                if self.tasks.contains(task) {
                    self.terminate_task(task, None);
                }
            }
        }
    }

    fn execute_servers(&mut self, servers: &Servers) -> Result<(), Code> {
        let service = servers.tasks[SERVICE_SLOT];
        let mut names = servers.ports.map(|(_, name)| name);
        // Until now the host has seen each port with the server that is going to check it in.
        for slot in [NAME_SERVER_SLOT, ENVIRONMENT_SLOT] {
            let right =
                self.take_right(servers.tasks[slot], names[slot], Disposition::MoveReceive)?;
            names[slot] = self.give_right(service, Some(right))?;
        }
        for (task, name) in servers.tasks.into_iter().zip(SERVER_NAMES) {
            let mut arguments = Vec::from([name.as_bytes().to_vec()]);
            if task == service {
                arguments.extend(names.map(|name| name.0.to_string().into_bytes()));
            }
            self.execute(task, servers.image, &arguments)?;
        }
        Ok(())
    }
}
