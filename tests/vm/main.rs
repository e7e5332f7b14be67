//! End-to-end tests that must pass on every KVM. Once `prepare_programs` has run they need no
//! compiler.

#[path = "../support/mod.rs"]
mod support;

mod abuse;
mod bad_guests;
mod bad_input;
mod boot_scripts;
mod c_kit;
mod conformance;
mod demo;
mod detach;
mod disks;
mod doctor;
mod dump;
mod explanations;
mod gdb;
mod inspection;
mod isolation;
mod library;
mod limits;
mod machine;
mod names;
mod paging;
mod run;
mod rust;
mod signals;
mod streams;
mod test_runner;
mod top;
mod trace;

#[test]
fn prepare_programs() {
    support::programs::prepare();
    support::rust::prepare();
}
