//! A guest kernel that crashes, lies or ignores the host costs the host one VM and nothing more.

use std::io;
use std::process::Command;
use std::sync::mpsc;

use machvm_vmm::{Builder, Outcome, Program};

use crate::support::{Host, Running, eventually, finish, program};

fn misbehaving(host: &Host, how: &str, options: &[&str]) -> Command {
    let mut command = host.machvm(&["run", "--kernel", &program("programs/bad_kernel")]);
    command.args(["--bare", "--memory", "8M", "--env", &format!("MISBEHAVE={how}")]);
    command.args(options).arg(program("programs/greeter"));
    command
}

#[test]
fn a_crash_is_125_with_its_reason_and_registers() {
    let host = Host::new();
    // On AMD, KVM resets the processor at a triple fault, so only the other keeps its registers.
    let cases: [(&str, &[&str]); 2] = [
        ("fault", &["triple fault", "rip ", "cr3 "]),
        ("read-doorbell", &["0x10000, where there is no memory", "r12 000000000000600d"]),
    ];
    for (how, words) in cases {
        let run = finish(&mut misbehaving(&host, how, &[])).exits(125);
        let complete = words.iter().all(|word| run.stderr.contains(word));
        assert!(complete && run.stdout.is_empty(), "{run:?}");
    }
    assert_eq!(host.runtime_files(), [""; 0]);
}

#[test]
fn a_broken_protocol_is_125_with_what_was_wrong() {
    let host = Host::new();
    for (how, problem) in [
        ("unknown-call", "0x63 is not a hypercall"),
        ("long-chunk", "is not a hypercall"),
        ("garbage", "malformed"),
        ("endless-event", "exceeds"),
        ("greedy", "no memory at"),
        ("wild-buffer", "no buffer for a disk"),
    ] {
        finish(&mut misbehaving(&host, how, &[])).fails_with(125, &["protocol", problem]);
    }
}

#[test]
fn a_panic_cannot_drive_the_terminal() {
    let run = finish(&mut misbehaving(&Host::new(), "panic", &[]));
    run.fails_with(125, &["kernel panicked", r"two\nlines\u{1b}[2J"]);
}

#[test]
fn a_kernel_that_ignores_the_host_is_still_timed_out_and_stopped() {
    let host = Host::new();
    let mut timed_out = Running::start(&mut misbehaving(&host, "spin", &["--timeout", "100ms"]));
    let mut stopped = Running::start(&mut misbehaving(&host, "chatter", &["--name", "a"]));
    // This one's thread stays in the host, as it would in a KVM or a file system that hangs.
    let (release, held) = mpsc::channel::<()>();
    let (enter, entered) = mpsc::channel();
    let stuck = Builder::new(Program::demo()).env("MISBEHAVE", "service").service(move |_| {
        _ = (enter.send(()), held.recv());
        Vec::new()
    });
    let stuck = stuck.kernel(program("programs/bad_kernel").as_ref()).unwrap().start().unwrap();
    entered.recv().unwrap();
    stuck.stop();

    eventually("it is listed", || host.state_of("a").is_some());
    host.run(&["stop", "a"]).succeeds_with("");
    stopped.finish().exits(143);
    timed_out.finish().exits(124);
    assert_eq!(stuck.wait(), Ok(Outcome::Stopped));
    drop(release);
}

#[test]
fn a_console_that_claims_gigabytes_is_read_a_ring_at_a_time() {
    let host = Host::new();
    let (_reader, writer) = io::pipe().unwrap();
    let vm = Running::start(misbehaving(&host, "forged-ring", &["--name", "a"]).stdout(writer));
    eventually("the guest is held up", || host.state_of("a").is_some_and(|it| it == "blocked"));
    assert!(vm.anonymous_memory() < 32 << 20);
}
