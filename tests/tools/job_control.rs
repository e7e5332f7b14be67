//! Runs in the background of a terminal, and under Ctrl-Z.

use std::io::Write;
use std::os::unix::process::CommandExt;
use std::time::Duration;
use std::{fs, thread};

use rustix::process::{Pid, Signal, kill_process_group};

use crate::support::{Host, MACHVM, Running, Terminal, eventually, program};

/// A script that has `terminal` for its own, with `machvm` as `$0` and the puppet as `$1`.
fn script(host: &Host, terminal: &Terminal, script: &str) -> Running {
    let mut command = host.command("setsid");
    command.args(["--ctty", "bash", "-c", script, MACHVM, &program("programs/puppet")]);
    Running::start(command.stdin(terminal.line.try_clone().unwrap()))
}

#[test]
fn the_background_neither_stops_a_run_nor_changes_the_terminal() {
    let (host, terminal) = (Host::new(), Terminal::new());
    // `timeout` moves to a process group of its own, and passes a SIGTERM on.
    let lines = r#"stty tostop
        timeout 1h "$0" run --raw "$1" say up >/dev/tty && echo ended
        timeout 1h "$0" top 2>&1 >/dev/tty
        timeout 1h "$0" run --raw "$1" device '${device-port}' say up cat </dev/tty & echo $! >pid
        wait $!"#;
    let mut shell = script(&host, &terminal, lines);
    shell.wait_for("up");
    eventually("it has a pid", || {
        fs::read_to_string(host.path("pid")).is_ok_and(|it| it.ends_with('\n'))
    });
    assert!(!terminal.is_raw());
    host.shell("kill $(cat pid)", &[]).exits(0);
    let said = shell.finish().exits(143).stdout;
    assert!(said.starts_with("ended\n") && said.contains("in the foreground"), "{said}");
}

#[test]
fn a_job_gets_the_keyboard_when_it_comes_to_the_foreground() {
    let (host, mut terminal) = (Host::new(), Terminal::new());
    let lines = r#"exec 2>/dev/tty; set -m
        "$0" run --raw "$1" device '${device-port}' say up key &
        read; fg >/dev/null"#;
    let mut shell = script(&host, &terminal, lines);
    shell.wait_for("up");
    terminal.keyboard.write_all(b"\n").unwrap();
    eventually("the terminal is raw", || terminal.is_raw());
    terminal.keyboard.write_all(b"k").unwrap();
    assert_eq!(shell.finish().exits(0).stdout, "up\nk");
}

/// Whether a run that `signal` stops for longer than its timeout still ends by itself.
fn outlasts_its_timeout(signal: Signal, seconds: u64) -> bool {
    let host = Host::new();
    let timeout = format!("--timeout={seconds}s");
    let mut command = host.machvm(&["run", &timeout, &program("programs/puppet")]);
    command.args(["device", "${device-port}", "say", "up", "cat"]).process_group(0);
    let mut vm = Running::start(command.stdin(std::process::Stdio::piped()));
    let (mut input, group) = (vm.input(), Pid::from_raw(vm.id().cast_signed()).unwrap());
    let says = |text| {
        eventually("it answers or ends", || vm.stdout().contains(text) || !vm.stderr().is_empty());
    };
    says("up");
    kill_process_group(group, signal).unwrap();
    thread::sleep(Duration::from_millis(seconds * 1100));
    kill_process_group(group, Signal::CONT).unwrap();
    _ = input.write_all(b"again");
    says("again");
    drop(input);
    let run = vm.finish();
    if run.status == 124 {
        return false;
    }
    assert_eq!(run.exits(0).stdout, "up\nagain");
    true
}

/// A slow host may need a longer timeout, but none is long enough if the stop counts.
#[test]
fn time_spent_stopped_does_not_count_towards_a_timeout() {
    for signal in [Signal::TSTP, Signal::STOP] {
        assert!([1, 4, 16, 64].into_iter().any(|limit| outlasts_its_timeout(signal, limit)));
    }
}

#[test]
fn a_boot_scripts_guest_gets_the_keys_of_job_control() {
    let (host, mut terminal) = (Host::new(), Terminal::new());
    let words = "device '${device-port}' say up cat '$(task-create)' '$(task-resume)'";
    host.write("script", format!("module {} p {words}\n", program("programs/puppet")));
    // As a script's `&` leaves it. Ctrl-] must work all the same.
    let mut vm =
        script(&host, &terminal, r#"trap '' INT; exec "$0" run --raw --boot-script script"#);
    vm.wait_for("up");
    terminal.keyboard.write_all(b"\x03\x1a\x1c").unwrap();
    vm.wait_for("\x03\x1a\x1c");
    terminal.keyboard.write_all(b"\x1d").unwrap();
    assert!(vm.finish().exits(130).stderr.contains("Ctrl-]") && !terminal.is_raw());
}
