//! The network name server, for a network of one machine. Its port is the bootstrap port too.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::convert::Infallible;

use machvm_abi::message::Name;
use machvm_rt::internal::foreign::task_label_port;
use machvm_rt::{
    Code, Message, NameServer, Notification, ReceiveRight, Result, SendRight, Service, Task,
};

use crate::budget::{Charge, Client, ENTRY};
use crate::protocol::{Request, reply};
use crate::rights::{Held, Rights};
use crate::variables::key;

const VERSION: &str = concat!("machvm name server ", env!("CARGO_PKG_VERSION"));

struct Entry {
    port: Rc<Held>,
    signature: Rc<Held>,
    charge: Charge,
}

#[derive(Default)]
struct Server {
    entries: BTreeMap<Vec<u8>, Entry>,
    /// Each entry's port and name, so that a port's death costs only as much as it has names.
    by_port: BTreeSet<(u32, Vec<u8>)>,
    rights: Rights,
}

/// Serves `port`. Deaths are reported to the same port, so a look-up never overtakes one.
pub fn serve(port: &ReceiveRight) -> Result<Infallible> {
    let mut server = Server::default();
    port.serve(|message| server.answer(port, message))
}

impl Server {
    fn answer(&mut self, notify: &ReceiveRight, message: &mut Message) -> Result<()> {
        if let Some(Notification::DeadName(port)) = message.notification() {
            self.remove_names_of(&port);
            return Ok(());
        }
        match Request::decode(message, 1040..1100)? {
            Request::netname_check_in { name, signature, port } => {
                self.check_in(key(name)?, signature, port, message, notify)
            }
            Request::netname_look_up { host, name } => {
                if !matches!(key(host)?[..], [] | [b'*']) {
                    return Err(Code::NETNAME_NO_SUCH_HOST);
                }
                let entry = self.entries.get(&key(name)?).ok_or(Code::NETNAME_NOT_CHECKED_IN)?;
                reply::netname_look_up(message, &entry.port)
            }
            Request::netname_check_out { name, signature } => {
                let name = key(name)?;
                self.check_owner(&name, &signature)?;
                self.remove(name).map(drop).ok_or(Code::NETNAME_NOT_CHECKED_IN)
            }
            Request::netname_version {} => reply::netname_version(message, VERSION.as_bytes()),
            Request::bootstrap_look_up { name } => {
                let port = self.find_service(&key(name)?).ok_or(Code::BOOTSTRAP_UNKNOWN_SERVICE)?;
                reply::bootstrap_look_up(message, port)
            }
            Request::bootstrap_register { name, port } if port.is_null() => {
                self.withdraw(key(name)?, &Client::of(message))
            }
            Request::bootstrap_register { name, port } => {
                self.register(key(name)?, port, message, notify)
            }
            Request::bootstrap_check_in { name } => {
                let port = ReceiveRight::new().map_err(|_| Code::BOOTSTRAP_NO_MEMORY)?;
                match self.register(key(name)?, port.make_send()?, message, notify) {
                    Err(Code::BOOTSTRAP_NAME_IN_USE) => Err(Code::BOOTSTRAP_SERVICE_ACTIVE),
                    outcome => outcome.and_then(|()| reply::bootstrap_check_in(message, port)),
                }
            }
            _ => Err(Code::MIG_BAD_ID),
        }
    }

    /// The first environment is not among the system's ports: a right to this server would then be
    /// one to that, whatever a parent has put in a child's slot.
    fn find_service(&self, name: &[u8]) -> Option<&SendRight> {
        match name {
            b"name-server" | b"NetMessage" => Some(NameServer::current().port()),
            b"service" => Some(Service::current().port()),
            _ => self.entries.get(name).map(|entry| &**entry.port),
        }
    }

    /// Publishes a port under a new name, with the port itself as the signature.
    fn register(
        &mut self,
        name: Vec<u8>,
        port: SendRight,
        request: &Message,
        notify: &ReceiveRight,
    ) -> Result<()> {
        if self.find_service(&name).is_some()
            || matches!(&name[..], b"environment" | b"EnvironmentManager")
        {
            return Err(Code::BOOTSTRAP_NAME_IN_USE);
        }
        self.check_in(name, port.try_clone()?, port, request, notify).map_err(|code| match code {
            Code::KERN_RESOURCE_SHORTAGE => Code::BOOTSTRAP_NO_MEMORY,
            _ => Code::KERN_INVALID_ARGUMENT,
        })
    }

    fn withdraw(&mut self, name: Vec<u8>, client: &Client) -> Result<()> {
        let entry = self.entries.get(&name).ok_or(Code::BOOTSTRAP_UNKNOWN_SERVICE)?;
        if client.task().is_none() || client.task() != entry.charge.client.task() {
            return Err(Code::BOOTSTRAP_NOT_PRIVILEGED);
        }
        self.remove(name);
        Ok(())
    }

    fn check_owner(&self, name: &[u8], signature: &SendRight) -> Result<()> {
        match self.entries.get(name) {
            Some(entry) if **entry.signature != *signature => Err(Code::NETNAME_NOT_YOURS),
            _ => Ok(()),
        }
    }

    fn check_in(
        &mut self,
        name: Vec<u8>,
        signature: SendRight,
        port: SendRight,
        request: &Message,
        notify: &ReceiveRight,
    ) -> Result<()> {
        if !Name(port.name()).is_valid() {
            return Err(Code::NETNAME_INVALID_PORT);
        }
        self.check_owner(&name, &signature)?;
        let (client, cost) = (Client::of(request), 2 * (ENTRY + name.len()));
        // A replacement needs no room of its own.
        client.may_add(if self.entries.contains_key(&name) { 0 } else { cost })?;
        if self.first_name_of(&port).is_none() {
            port.notify_on_death(notify)?;
        }
        let (port, signature) = (self.rights.hold(port), self.rights.hold(signature));
        self.remove(name.clone());
        label(&name, Name(port.name()));
        self.by_port.insert((port.name(), name.clone()));
        self.entries.insert(name, Entry { port, signature, charge: client.force(cost) });
        Ok(())
    }

    fn remove(&mut self, name: Vec<u8>) -> Option<Entry> {
        let entry = self.entries.remove(&name)?;
        label(&name, Name::NULL);
        self.by_port.remove(&(entry.port.name(), name));
        Some(entry)
    }

    fn first_name_of(&self, port: &SendRight) -> Option<&Vec<u8>> {
        let (found, name) = self.by_port.range((port.name(), Vec::new())..).next()?;
        (*found == port.name()).then_some(name)
    }

    fn remove_names_of(&mut self, port: &SendRight) {
        while let Some(name) = self.first_name_of(port) {
            self.remove(name.clone());
        }
    }
}

/// Tells the host what a name stands for. Clients are served even if that fails.
fn label(name: &[u8], port: Name) {
    _ = task_label_port(Task::current().port(), name, port);
}
