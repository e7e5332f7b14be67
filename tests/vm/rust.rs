//! The Rust runtime, its examples, and the three servers as Rust programs see them.

use crate::support::cases::{every_case_of, every_case_passes};
use crate::support::rust::program;
use crate::support::{self, Finished, Host};

/// Runs each case of a module of `tests/rust`, in little memory so that limits come soon.
fn passes(group: &str, memory: &str) {
    every_case_of(&["--memory", memory, &program("cases"), group]);
}

fn process(options: &[&str], arguments: &[&str]) -> Finished {
    Host::new().run(&[&["run"], options, &[&program("cases"), "process"], arguments].concat())
}

fn example(name: &str, output: &[&str]) {
    let run = Host::new().run(&["run", &program(name)]).exits(0);
    assert_eq!(run.stdout.lines().collect::<Vec<_>>(), output);
}

#[test]
fn rights_and_messages_own_what_they_hold() {
    passes("messages", "8M");
}

#[test]
fn children_threads_ledgers_and_exceptions_work() {
    passes("tasks", "32M");
}

#[test]
fn the_name_server_answers_as_documented() {
    passes("names", "8M");
}

#[test]
fn the_environment_manager_answers_as_documented() {
    passes("environment", "32M");
}

#[test]
fn the_service_server_answers_as_documented() {
    passes("service", "8M");
}

#[test]
fn no_bad_request_harms_a_server() {
    every_case_passes(&support::program("kit/bad_requests"));
}

#[test]
fn arguments_and_variables_reach_the_program_and_its_environment() {
    let options = ["--env", "A=1=2", "--env", "EMPTY="];
    process(&options, &["describe", "--flag", "", "é b"]).succeeds_with(
        "[\"--flag\", \"\", \"é b\"]\n2\nSome(\"1=2\") None\n\
         [(\"A\", \"1=2\"), (\"EMPTY\", \"\")]\npassed\n",
    );
}

#[test]
fn each_way_to_end_has_its_status() {
    for (case, status, words) in [
        ("exit", 7, ""),
        ("fail", 1, "error: no access (KERN_NO_ACCESS)\n"),
        ("panic", 101, "\nsomething went wrong\n"),
        ("panic", 101, "src/process.rs:"),
        ("exhaust_the_heap", 101, "memory allocation of"),
        ("overflow_the_stack", 139, ""),
    ] {
        let run = process(&[], &[case]).exits(status);
        assert!(run.stdout.contains(words) && !run.stdout.contains("passed"), "{case}: {run:?}");
    }
}

#[test]
fn long_output_arrives_whole() {
    process(&[], &["print_much"]).succeeds_with(&("0123456789".repeat(500) + "\0é\npassed\n"));
}

#[test]
fn without_servers_a_look_up_fails() {
    assert!(process(&["--bare"], &["look_up"]).exits(1).stdout.contains("MACH_SEND_INVALID_DEST"));
}

#[test]
fn the_example_of_inherited_ports_runs() {
    let output = [
        "child 1 has nothing in its spare slot",
        "the shared port hears from child 2",
        "the private port hears from child 3",
    ];
    example("inherited_ports", &output);
}

#[test]
fn the_example_of_a_named_server_runs() {
    let output = ["42 / 5 = 8, remainder 2", "42 / 0: invalid argument (KERN_INVALID_ARGUMENT)"];
    example("named_server", &output);
}

#[test]
fn the_example_of_a_confined_child_runs() {
    let output = [
        "ports: resource shortage (KERN_RESOURCE_SHORTAGE)",
        "the child was ended by an exception",
        "balances: 0 wired, 0 paged",
    ];
    example("confined_child", &output);
}

#[test]
fn the_example_of_an_exception_handler_runs() {
    let output = [
        "parent: mapping a page at 0x200000000000",
        "child: read 0",
        "parent: declining BadInstruction",
        "parent: the child's exit status is None",
    ];
    example("exception_handler", &output);
}

#[test]
fn the_example_of_a_pager_runs() {
    example("pager", &["page 7 has 7", "page 3 came back with 103"]);
}

#[test]
fn a_token_is_set_with_the_privileged_host_port() {
    process(&[], &["set_a_token", support::PORTS[0]]).succeeds_with("[1, 2]\npassed\n");
}
