//! `run --detach`, `list` and `stop`.

use std::fs;

use crate::support::{Host, eventually, program};

#[test]
fn a_detached_vm_outlives_its_deadlock_until_it_is_stopped() {
    let host = Host::new();
    let puppet = program("programs/puppet");
    let started = host.run(&["run", "--detach", "--name", "a", &puppet, "say", "up", "deadlock"]);
    let log = host.path("machvm/a.log");
    assert!(started.stdout.is_empty() && started.stderr.contains(log.to_str().unwrap()));
    eventually("it deadlocks", || host.state_of("a").unwrap() == "deadlocked");
    eventually("it has logged", || fs::read_to_string(&log).unwrap().starts_with("up\n"));
    let table = host.run(&["list"]).exits(0).stdout;
    let row: Vec<_> = table.lines().nth(1).unwrap().split_whitespace().collect();
    assert_eq!([row[0], row[2], row[row.len() - 2]], ["a", "deadlocked", "256M"]);
    assert_eq!(host.run(&["list", "--json"]).json()["vms"][0]["memory_bytes"], 256 << 20);

    host.run(&["stop", "a"]).succeeds_with("");
    assert_eq!(host.runtime_files(), [""; 0]);
    host.run(&["list"]).succeeds_with("");
    host.run(&["stop", "a"]).fails_with(1, &["no VM named a"]);
}

#[test]
fn it_holds_none_of_the_callers_pipes() {
    let script =
        r#"said=$(echo | "$0" run --detach --name a "$1" spin 2>&1 7>&1) && echo returned"#;
    let host = Host::new();
    host.shell(script, &[&program("programs/puppet")]).succeeds_with("returned\n");
    assert_eq!(host.state_of("a").unwrap(), "running");
}

#[test]
fn regular_files_stay_its_input_and_output() {
    let host = Host::new();
    host.write("in", "kept\n");
    let script =
        r#""$0" run --detach --name a "$1" device '${device-port}' cat <in >out && "$0" wait a"#;
    host.shell(script, &[&program("programs/puppet")]).exits(0);
    assert_eq!(fs::read_to_string(host.path("out")).unwrap(), "kept\n");
}

#[test]
fn the_log_and_the_status_of_a_vm_that_ended_by_itself_are_kept() {
    let host = Host::new();
    let puppet = program("programs/puppet");
    host.run(&["run", "--detach", "--name", "a", &puppet, "nap", "100", "exit", "7"]).exits(0);
    for _ in 0..2 {
        host.run(&["wait", "a"]).exits(7);
    }
    let log = fs::read_to_string(host.path("machvm/a.log")).unwrap();
    assert_eq!(log, "machvm: a ended with status 7\n");
    host.run(&["stop", "a"]).fails_with(1, &["ended with status 7"]);
    host.run(&["wait", "b"]).fails_with(1, &["no detached VM"]);

    let mut attached = host.start(&["run", "--name", "a", &puppet, "say", "up", "idle"]);
    attached.wait_for("up");
    host.run(&["wait", "a"]).fails_with(1, &["not detached"]);
}

#[test]
fn a_failed_start_reaches_the_caller() {
    let host = Host::new();
    let puppet = program("programs/puppet");
    host.run(&["run", "--detach", "--memory", "4K", &puppet]).fails_with(125, &["memory"]);
    let crashed = host.run(&["run", "--detach", "--kernel", &puppet, &puppet]).exits(125);
    assert!(crashed.stderr.contains("crashed"), "{crashed:?}");
    assert_eq!(host.runtime_files(), [""; 0]);
}

#[test]
fn the_name_may_be_left_out_only_while_one_vm_runs() {
    let host = Host::new();
    let puppet = program("programs/puppet");
    host.run(&["stop"]).fails_with(1, &["no VM is running"]);
    let mut unnamed = host.start(&["run", &puppet, "say", "up", "spin"]);
    unnamed.wait_for("up");
    host.run(&["run", "--detach", "--name", "b", &puppet, "idle"]).exits(0);
    host.run(&["stop"]).fails_with(1, &["several", "b, ", &format!("puppet-{}", unnamed.id())]);
    host.run(&["stop", "b"]).succeeds_with("");
    host.run(&["stop"]).succeeds_with("");
    unnamed.finish().exits(143);
}

#[test]
fn a_wrong_name_spares_no_other_vm() {
    let host = Host::new();
    host.run(&["run", "--detach", "--name", "a", &program("programs/puppet"), "idle"]).exits(0);
    let run = host.run(&["stop", "x", "a", "y"]).exits(1);
    assert!(run.stderr.contains("named x") && run.stderr.contains("named y"), "{run:?}");
    assert_eq!(host.state_of("a"), None);
}
