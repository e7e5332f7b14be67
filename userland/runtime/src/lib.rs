//! Write Mach programs for machvm in Rust.
//!
//! ```no_run
//! #![no_std]
//! #![no_main]
//!
//! use machvm_rt::{Child, NameServer, ReceiveRight, Result, SendRight, println};
//!
//! machvm_rt::main!(main);
//!
//! fn main() -> Result<()> {
//!     let inbox = ReceiveRight::new()?;
//!     NameServer::current().check_in("inbox", &SendRight::null(), &inbox.make_send()?)?;
//!     Child::spawn("child", || NameServer::current().look_up("inbox")?.send(1, 42))?;
//!     println!("{}", inbox.receive()?.take::<i32>()?);
//!     Ok(())
//! }
//! ```
//!
//! A right is a value, and dropping it releases it. `alloc` works. A program is built for
//! `x86_64-unknown-linux-gnu` with this in `.cargo/config.toml`:
//!
//! ```toml
//! build.target = "x86_64-unknown-linux-gnu"
//!
//! [target.x86_64-unknown-linux-gnu]
//! runner = "machvm run"
//! rustflags = "-Cpanic=abort -Crelocation-model=static -Clink-arg=-nostartfiles -Clink-arg=-static"
//! ```
//!
//! Without `panic=abort` the crate links `std`, so that checks and lints need no special flags, and
//! the program only says how it should have been built.

#![no_std]
#![deny(unsafe_code)]
#![warn(missing_docs)]

extern crate alloc;
#[cfg(not(panic = "abort"))]
extern crate std;

mod child;
mod clients;
mod console;
mod exception;
mod ipc;
mod ledger;
mod process;
mod stubs;
#[allow(unsafe_code)]
mod sys;
mod task;
mod thread;

pub use child::Child;
pub use clients::{Environment, NameServer, Service};
pub use exception::{Exception, ExceptionKind};
pub use ipc::{
    Decode, Encode, Message, Notification, PortSet, ReceiveRight, Reply, SendOnceRight, SendRight,
};
pub use ledger::{Ledger, Usage};
pub use machvm_abi::{Code, Registers};
pub use process::{Termination, arguments, exit, variable, variables};
pub use sys::mutex::{Mutex, MutexGuard};
pub use sys::pages::Pages;
pub use task::{SpecialPort, Task};
pub use thread::{JoinHandle, Thread, sleep, spawn, uptime};

/// Every error is a Mach return code.
pub type Result<T> = core::result::Result<T, Code>;

/// For this crate's macros and for machvm's own servers. It may change with any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::console::print;
    pub use crate::ipc::{As, Table, foreign};
    pub use crate::process::run;
    pub use crate::stubs::{argument, mach_port_names, result, vm_statistics};
    pub use crate::sys::start::environment;
}

/// Makes a function the program's entry point. It returns a [`Termination`].
#[macro_export]
macro_rules! main {
    ($main:path) => {
        const _: () = {
            #[unsafe(export_name = "main")]
            extern "C" fn machvm_main() -> i32 {
                $crate::internal::run($main)
            }
        };
    };
}

/// Prints to the console. Up to 1,024 bytes arrive in one piece; zero bytes are left out.
#[macro_export]
macro_rules! print {
    ($($argument:tt)*) => {
        $crate::internal::print(::core::format_args!($($argument)*))
    };
}

/// Like [`print!`], with a newline.
#[macro_export]
macro_rules! println {
    () => { $crate::print!("\n") };
    ($($argument:tt)*) => { $crate::print!("{}\n", ::core::format_args!($($argument)*)) };
}
