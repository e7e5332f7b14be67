//! End-to-end tests that run a compiler, a debugger or another tool.

#[path = "../support/mod.rs"]
mod support;

mod backtraces;
mod cargo_runner;
mod cc;
mod classic_programs;
mod companions;
mod dumps;
mod foreign_programs;
mod gdb;
mod hurd;
mod job_control;
mod live_trace;
mod manuals;
mod outputs;
