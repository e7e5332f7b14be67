//! One program for three tasks. `Plan::servers` in the ABI says how the kernel starts them.

#![no_std]
#![no_main]

use core::convert::Infallible;

use machvm_rt::{Code, Environment, NameServer, ReceiveRight, Result, SendRight, Service};
use machvm_rt::{SpecialPort, Task};
use machvm_servers::{environment, names, service};

machvm_rt::main!(main);

fn main() -> Result<Infallible> {
    machvm_rt::internal::keep_heap_resident();
    let mut arguments = machvm_rt::arguments();
    let role = arguments.next().unwrap_or_default();
    let mut next_port = || {
        let name = arguments.next().and_then(|name| name.parse().ok());
        // SAFETY: the kernel gave this task a receive right for each argument.
        name.map(|name| unsafe { ReceiveRight::from_name(name) }).ok_or(Code::KERN_INVALID_ARGUMENT)
    };
    match &*role {
        "name-server" => names::serve(&claim(NameServer::current().port())?),
        "environment" => environment::serve(claim(Environment::current().port())?),
        "service" => {
            let held = [next_port()?, next_port()?];
            let (public, private) = (next_port()?, next_port()?);
            service::serve(held, &private, &public)
        }
        _ => Err(Code::KERN_INVALID_ARGUMENT),
    }
}

/// Gets a well-known port's receive right, through the port that only the servers have.
fn claim(port: &SendRight) -> Result<ReceiveRight> {
    Service::from(Task::current().special_port(SpecialPort::Bootstrap)?).check_in(port)
}
