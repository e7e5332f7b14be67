//! The C kit and the OSF calls, by the cases in `tests/kit`, and the C examples.

use crate::support::cases::{every_case_of, every_case_passes};
use crate::support::{Host, program};

macro_rules! programs {
    ($($name:ident),*) => {
        $(#[test]
        fn $name() {
            every_case_passes(&program(concat!("kit/", stringify!($name))));
        })*
    };
}

programs!(registered_ports, task_create, tokens, sampling, exception_ports, osf_handlers);
programs!(ledgers, confinement, library, messages, standard, threads);

/// A small machine's servers are soon full.
#[test]
fn servers() {
    every_case_of(&["--memory", "8M", &program("kit/servers")]);
}

#[track_caller]
fn example_prints(name: &str, output: &str) {
    Host::new().run(&["run", &program(&format!("examples/{name}"))]).succeeds_with(output);
}

#[test]
fn the_example_child_speaks_through_an_inherited_port() {
    example_prints("inherited_ports", "the child says: hello through slot 3\n");
}

#[test]
fn the_example_client_finds_its_server_by_name() {
    example_prints("named_server", "2 squared is 4\n3 squared is 9\n4 squared is 16\n");
}

#[test]
fn the_example_child_is_stopped_by_its_ledger() {
    let output = "stopped: 1024 of 1024 KiB in use\nterminated: 0 of 1024 KiB in use\n";
    example_prints("confined_child", output);
}

#[test]
fn the_example_handler_supplies_pages_on_demand() {
    let output = "fault at 0x5000000004\nfault at 0x50003d0900\nthe sum is 42\n";
    example_prints("exception_handler", output);
}

#[test]
fn the_example_pager_supplies_pages_and_gets_the_changed_one_back() {
    example_prints("pager", "read \"page 7\"\npage 3 came back as \"page 3, changed\"\n");
}
