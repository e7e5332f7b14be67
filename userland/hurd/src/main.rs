//! The arguments name send rights, in the order of the fields of `Given`.

#![no_std]
#![no_main]

use machvm_hurd_init::Given;
use machvm_rt::{Code, Result, SendRight};

machvm_rt::main!(main);

fn main() -> Result<i32> {
    let mut arguments = machvm_rt::arguments().skip(1);
    let mut next_port = || {
        let name = arguments.next().and_then(|name| name.parse().ok());
        // SAFETY: the kernel gave this task a send right for each argument.
        name.map(|name| unsafe { SendRight::from_name(name) }).ok_or(Code::KERN_INVALID_ARGUMENT)
    };
    let given = Given {
        privileged_host: next_port()?,
        device_master: next_port()?,
        kernel: next_port()?.into(),
        file_server: next_port()?.into(),
        exec_server: next_port()?.into(),
    };
    machvm_hurd_init::run(given).map(i32::from)
}
