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
mod pager;
mod process;
mod security;
mod stubs;
#[allow(unsafe_code)]
mod sys;
mod task;
mod testing;
mod thread;

pub use child::Child;
pub use clients::{Environment, NameServer, Service};
pub use exception::{Exception, ExceptionKind};
pub use ipc::{
    Decode, Encode, Message, Notification, PortSet, ReceiveRight, Reply, SendOnceRight, SendRight,
};
pub use ledger::{Ledger, Usage};
pub use machvm_abi::{Code, Registers};
pub use pager::{MemoryControl, PagerRequest};
pub use process::{Termination, arguments, exit, variable, variables};
pub use security::HostSecurity;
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
    pub use crate::sys::heap::keep_heap_resident;
    pub use crate::sys::start::environment;
    pub use crate::testing::{Test, has_tests, run_tests};
}

/// Makes a function the program's entry point. It returns a [`Termination`].
///
/// Under `cargo test` the crate's [`tests!`] run in its place, if there are any. A library, or a
/// file in `tests/`, names no function.
#[macro_export]
macro_rules! main {
    () => {
        $crate::main!($crate::internal::run_tests);
    };
    ($main:path) => {
        // Only Rust's own harness keeps such a function. A lint for the host has one too.
        #[cfg(panic = "abort")]
        #[test]
        fn machvm_needs_no_harness() {
            ::core::compile_error!(
                "set `harness = false` in Cargo.toml, and use machvm_rt::tests!"
            );
        }

        const _: () = {
            #[unsafe(export_name = "main")]
            extern "C" fn machvm_main() -> i32 {
                if ::core::cfg!(test) && $crate::internal::has_tests() {
                    return $crate::internal::run($crate::internal::run_tests);
                }
                $crate::internal::run($main)
            }
        };
    };
}

/// Declares tests, for a target that has `harness = false` in `Cargo.toml`. Each runs in a child
/// task of its own, and passes if it returns `()` or `Ok`.
///
/// ```no_run
/// machvm_rt::tests! {
///     fn a_port_is_made() -> machvm_rt::Result<()> {
///         machvm_rt::ReceiveRight::new().map(drop)
///     }
///
///     #[should_panic]
///     fn one_is_not_two() {
///         assert_eq!(1, 2);
///     }
/// }
/// ```
#[macro_export]
macro_rules! tests {
    ($($(#[$($attribute:tt)*])* fn $name:ident() $(-> $result:ty)? $body:block)*) => {$(
        #[cfg(test)]
        const _: () = {
            fn $name() $(-> $result)? $body

            #[used]
            #[unsafe(link_section = "machvm_tests")]
            static TEST: ::core::option::Option<$crate::internal::Test> = ::core::option::Option::Some(
                $crate::internal::Test {
                    name: ::core::concat!(::core::module_path!(), "::", ::core::stringify!($name)),
                    attributes: &[$($crate::tests!(@attribute $($attribute)*)),*],
                    run: || $crate::Termination::status($name()),
                },
            );
        };
    )*};
    (@attribute should_panic) => { "should_panic" };
    (@attribute ignore $(= $reason:literal)?) => { "ignore" };
    (@attribute $(test)? $(doc = $text:literal)?) => { "" };
}

/// Prints to the console. Up to 1,024 bytes arrive in one piece.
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
