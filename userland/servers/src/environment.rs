//! The environment manager.
//!
//! A connection is a port that leads to an environment. It goes with its last send right, and an
//! environment goes with its last connection.

use alloc::collections::BTreeMap;
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::cell::{RefCell, RefMut};
use core::convert::Infallible;

use machvm_abi::message::Name;
use machvm_abi::routines::Kind;
use machvm_rt::internal::{self, Table};
use machvm_rt::{Code, Message, Notification, PortSet, ReceiveRight, Result, SendRight};

use crate::budget::{Charge, Client, ENTRY, room_for};
use crate::protocol::{Padded, Request, reply};
use crate::rights::Rights;
use crate::variables::{LONGEST_STRING, MOST_VARIABLES, Value, Variables, key};

/// What a connection leads to.
#[derive(Clone)]
struct Access {
    variables: Rc<RefCell<Variables>>,
    writable: bool,
}

impl Access {
    fn to(variables: Variables) -> Access {
        Access { variables: Rc::new(RefCell::new(variables)), writable: true }
    }

    fn write(&self) -> Result<RefMut<'_, Variables>> {
        if self.writable { Ok(self.variables.borrow_mut()) } else { Err(Code::ENV_READ_ONLY) }
    }
}

struct Connection {
    /// `None` once it has been disconnected.
    access: Option<Access>,
    _port: ReceiveRight,
    _charge: Charge,
}

struct Server<'a> {
    ports: &'a PortSet,
    /// By the name of their port.
    connections: BTreeMap<u32, Connection>,
    rights: Rights,
}

/// Serves `port` as an environment that has this task's own variables, as far as they fit.
pub fn serve(port: ReceiveRight) -> Result<Infallible> {
    let mut variables = Variables::default();
    for (name, value) in internal::environment() {
        if let (Ok(name), Ok(value)) = (key(name.into()), Value::string(value.into())) {
            _ = variables.set([(name, value)], &Client::default());
        }
    }
    let ports = PortSet::new()?;
    let mut server =
        Server { ports: &ports, connections: BTreeMap::new(), rights: Rights::default() };
    server.add(port, Access::to(variables), Client::default().force(0))?;
    ports.serve(|message| server.answer(message))
}

impl Server<'_> {
    fn add(&mut self, port: ReceiveRight, access: Access, _charge: Charge) -> Result<()> {
        self.ports.insert(&port)?;
        port.notify_on_no_senders()?;
        let name = port.name();
        self.connections.insert(name, Connection { access: Some(access), _port: port, _charge });
        Ok(())
    }

    fn connect(
        &mut self,
        request: &Message,
        access: impl FnOnce(&Client) -> Result<Access>,
    ) -> Result<SendRight> {
        let client = Client::of(request);
        let connect = || -> Result<SendRight> {
            let (charge, port) = (client.charge(2 * ENTRY)?, ReceiveRight::new()?);
            let right = port.make_send()?;
            self.add(port, access(&client)?, charge).map(|()| right)
        };
        connect().map_err(|_| Code::ENV_NO_MORE_CONN)
    }

    fn answer(&mut self, message: &mut Message) -> Result<()> {
        let port = message.destination();
        if message.notification() == Some(Notification::NoSenders) {
            self.connections.remove(&port);
            return Ok(());
        }
        let form = message.next_form();
        let request = Request::decode(message, 1600..1700)?;
        let connection = self.connections.get_mut(&port).ok_or(Code::ENV_UNKNOWN_PORT)?;
        let access = connection.access.clone().ok_or(Code::ENV_UNKNOWN_PORT)?;
        match request {
            Request::env_copy_conn {} => {
                let copy = |client: &_| access.variables.borrow().try_clone(client).map(Access::to);
                let copy = self.connect(message, copy)?;
                reply::env_copy_conn(message, &copy)
            }
            Request::env_new_conn {} => {
                let empty = self.connect(message, |_| Ok(Access::to(Variables::default())))?;
                reply::env_new_conn(message, &empty)
            }
            Request::env_restrict_conn {} => {
                let read_only =
                    self.connect(message, |_| Ok(Access { writable: false, ..access }))?;
                reply::env_restrict_conn(message, &read_only)
            }
            Request::env_disconnect {} => {
                connection.access = None;
                Ok(())
            }
            Request::env_get_string { name } => {
                let variables = access.variables.borrow();
                let value = variables.get(&key(name)?)?.as_string()?;
                match form.and_then(|form| Padded::like(form, value)) {
                    Some(padded) => message.reply(padded),
                    None => reply::env_get_string(message, value),
                }
            }
            request => self.use_variables(&access, request, message),
        }
    }

    fn use_variables(
        &self,
        access: &Access,
        request: Request,
        message: &mut Message,
    ) -> Result<()> {
        let read = || access.variables.borrow();
        match request {
            Request::env_set_string { name, value } => {
                access.write()?.set([(key(name)?, Value::string(value)?)], &Client::of(message))
            }
            Request::env_set_port { name, port } => {
                access.write()?.set([(key(name)?, self.port_value(port)?)], &Client::of(message))
            }
            Request::env_get_port { name } => {
                reply::env_get_port(message, read().get(&key(name)?)?.as_port()?)
            }
            Request::env_del_string { name } => {
                access.write()?.delete(&key(name)?, Value::as_string)
            }
            Request::env_del_port { name } => access.write()?.delete(&key(name)?, Value::as_port),
            Request::env_list_strings {} => {
                let variables = read();
                let strings = variables.list(Value::as_string);
                room_for_list(strings.clone().count())?;
                let names = Table::new(Kind::Keys, strings.clone().map(|(name, _)| name))?;
                let values = Table::new(Kind::Values, strings.map(|(_, value)| value))?;
                reply::env_list_strings(message, names, values)
            }
            Request::env_list_ports {} => {
                let variables = read();
                let ports = variables.list(Value::as_port);
                room_for_list(ports.clone().count())?;
                let names = Table::new(Kind::Keys, ports.clone().map(|(name, _)| name))?;
                let ports: Vec<Name> = ports.map(|(_, port)| Name(port.name())).collect();
                reply::env_list_ports(message, names, &ports)
            }
            Request::env_set_stlist { names, values } => set_list(
                access,
                message,
                &names,
                values.rows().map(|value| Value::string(value.into())),
            ),
            Request::env_set_ptlist { names, ports } => set_list(
                access,
                message,
                &names,
                ports.into_iter().map(|port| self.port_value(port)),
            ),
            _ => Err(Code::MIG_BAD_ID),
        }
    }

    fn port_value(&self, port: SendRight) -> Result<Value> {
        let is_valid = Name(port.name()).is_valid();
        is_valid.then(|| Value::Port(self.rights.hold(port))).ok_or(Code::ENV_PORT_NULL)
    }
}

fn room_for_list(count: usize) -> Result<()> {
    room_for(count * (ENTRY + LONGEST_STRING))
}

fn set_list(
    access: &Access,
    request: &Message,
    names: &Table,
    values: impl ExactSizeIterator<Item = Result<Value>>,
) -> Result<()> {
    let mut variables = access.write()?;
    if names.rows().len() != values.len() {
        return Err(Code::KERN_INVALID_ARGUMENT);
    }
    if values.len() > MOST_VARIABLES || room_for_list(2 * values.len()).is_err() {
        return Err(Code::ENV_PORT_TABLE_FULL);
    }
    let new = names.rows().zip(values).map(|(name, value)| Ok((name.into(), value?)));
    variables.set(new.collect::<Result<Vec<_>>>()?, &Client::of(request))
}
