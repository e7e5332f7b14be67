//! The arguments name the privileged host port, the master device port and the suspended task of
//! the Hurd's root file server.

#![no_std]
#![no_main]

use machvm_rt::{Code, Result, SendRight};

machvm_rt::main!(main);

fn main() -> Result<i32> {
    let mut arguments = machvm_rt::arguments().skip(1);
    let mut next_port = || {
        let name = arguments.next().and_then(|name| name.parse().ok());
        // SAFETY: the kernel gave this task a send right for each argument.
        name.map(|name| unsafe { SendRight::from_name(name) }).ok_or(Code::KERN_INVALID_ARGUMENT)
    };
    machvm_hurd_init::run(next_port()?, next_port()?, &next_port()?.into()).map(i32::from)
}
