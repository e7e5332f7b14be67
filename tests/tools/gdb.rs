//! `run --gdb`: signals, deadlocks, coming and going, and the socket.

use std::fs;
use std::os::unix::net::UnixListener;

use rustix::process::Signal;

use crate::support::gdb::{debug, gdb, session, waiting};
use crate::support::mishaps::assert_in_order;
use crate::support::{Host, finish, program};

#[test]
fn faults_are_signals_in_a_child_and_in_the_first_task() {
    let (transcript, run) = session(
        &["children", "1", "crash"],
        &["continue", "backtrace", "continue", "backtrace", "continue"],
    );
    let signal = "received signal SIGSEGV";
    let parts =
        [signal, " in machvm_run_thread ", signal, " in main ", "terminated with signal SIGSEGV"];
    assert_in_order(&transcript, &parts);
    assert_in_order(&run.exits(139).stderr, &["(victim)", "(mishaps)"]);
}

#[test]
fn a_thread_goes_on_after_an_int3_and_after_a_fault_that_gdb_mends() {
    let commands = ["continue", "continue", "set $rax = &progress", "signal 0"];
    let (transcript, run) = session(&["trap", "crash", "exit", "5"], &commands);
    assert_in_order(&transcript, &["signal SIGTRAP", "signal SIGSEGV", "exited with code 05"]);
    run.exits(5);
}

#[test]
fn stepping_into_a_blocking_call_survives_another_threads_breakpoint() {
    let commands = [
        "break await",
        "continue",
        "break square",
        "set scheduler-locking on",
        "next",
        "set scheduler-locking off",
        "continue",
        "continue",
    ];
    let (transcript, run) = session(&["converse", "kid"], &commands);
    assert_in_order(&transcript, &["hit Breakpoint 2, square", "exited normally"]);
    run.exits(0);
}

#[test]
fn a_deadlock_stops_in_gdb_before_it_ends_the_run() {
    let (transcript, run) =
        session(&["embrace"], &["continue", "thread apply all backtrace", "continue"]);
    let parts = ["signal SIGSTOP", " in call_parent ", " in embrace ", "exited with code 0173"];
    assert_in_order(&transcript, &parts);
    run.exits(123);
}

#[test]
fn gdb_interrupts_a_spinning_thread_over_the_loopback_interface() {
    let host = Host::new();
    let (mut vm, address) = waiting(&host, "localhost:0", &[&program("kit/mishaps"), "spin"]);
    let mut debugger =
        gdb(&host, &address, &["continue", "backtrace", "set var lock = 1", "continue"]);
    vm.wait_for("spinning");
    debugger.signal(Signal::INT);
    assert_in_order(&debugger.finish().stdout, &["signal SIGINT", " in main ", "exited normally"]);
    vm.finish().exits(0);
}

#[test]
fn a_second_gdb_finds_the_vm_as_the_first_left_it_and_can_kill_it() {
    let host = Host::new();
    let (mut vm, address) =
        waiting(&host, "gdb.sock", &[&program("kit/mishaps"), "squares", "spin"]);
    gdb(&host, &address, &["break square", "continue", "disconnect"]).finish().exits(0);
    let second = gdb(&host, &address, &["break square", "detach"]).finish().exits(0);
    assert!(second.stdout.contains("square (number=1)"), "{second:?}");
    vm.wait_for("9\nspinning");
    let third = gdb(&host, &address, &["kill"]).finish().exits(0);
    assert!(third.stdout.contains("killed]"), "{third:?}");
    vm.finish().exits(143);
}

#[test]
fn gdb_can_turn_to_another_program() {
    let host = Host::new();
    let words = ["--with", &program("kit/mishaps"), &program("programs/puppet"), "idle"];
    let (mut vm, address) = waiting(&host, "gdb.sock", &words);
    let commands = ["monitor program 1", "break main", "continue", "kill"];
    let transcript = gdb(&host, &address, &commands).finish().stdout;
    assert_in_order(&transcript, &["  0 ", "puppet\n* 1 ", "Breakpoint 1, main ("]);
    vm.finish().exits(143);
}

#[test]
fn a_position_independent_program_has_symbols_in_gdb_and_in_backtraces() {
    let host = Host::new();
    host.write("p.c", "void fall(int n) { __builtin_trap(); }\nvoid _start(void) { fall(7); }");
    finish(host.command("gcc").args(["-g", "-nostdlib", "-static-pie", "p.c", "-o", "p"])).exits(0);
    let (mut vm, address) = waiting(&host, "gdb.sock", &["p"]);
    let transcript = debug(&host, "p", &address, &["break fall", "continue", "detach"]).finish();
    assert!(transcript.stdout.contains("Breakpoint 1, fall (n=7)"), "{transcript:?}");
    assert_in_order(&vm.finish().exits(132).stderr, &["fall at p.c:1", "_start at p.c:2"]);
}

#[test]
fn a_timeout_ends_a_vm_that_no_gdb_came_to() {
    let host = Host::new();
    let run =
        host.run(&["run", "--gdb", "gdb.sock", "-t", "100ms", &program("kit/mishaps"), "squares"]);
    assert_eq!(run.exits(124).stdout, "");
    assert!(!host.path("gdb.sock").exists());
}

#[test]
fn a_dead_socket_is_replaced_and_any_other_file_is_left_alone() {
    let host = Host::new();
    host.write("notes", "mine");
    let _live = UnixListener::bind(host.path("live")).unwrap();
    for name in ["notes", "live"] {
        host.run(&["run", "--gdb", name, &program("kit/mishaps")])
            .fails_with(125, &["cannot listen", name]);
    }
    assert_eq!(fs::read(host.path("notes")).unwrap(), b"mine");

    drop(UnixListener::bind(host.path("dead")).unwrap());
    let (mut vm, address) = waiting(&host, "dead", &[&program("kit/mishaps")]);
    gdb(&host, &address, &["continue"]).finish().exits(0);
    vm.finish().exits(0);
}
