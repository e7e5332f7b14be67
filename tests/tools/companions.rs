//! `--with` programs: starting after them, their names, their failures, and debugging them.

use std::fs;

use serde_json::json;

use crate::support::gdb::{debug, waiting};
use crate::support::mishaps::assert_in_order;
use crate::support::{Host, eventually, program, root, trace};

const SERVER: &str = "./server nap serve 'the shop'";

fn shop() -> Host {
    let host = Host::new();
    for name in ["server", "client"] {
        fs::copy(program("kit/parley"), host.path(name)).unwrap();
    }
    host
}

/// The arguments for a client that makes one call, once its server is there.
fn calling<'a>(before: &[&'a str], id: &'a str) -> Vec<&'a str> {
    let client: &[_] = if before[0] == "test" { &["client", "--"] } else { &["client"] };
    [before, &["--with", SERVER, "--wait-for", "the shop"], client, &["call", "the shop", id]]
        .concat()
}

#[test]
fn a_client_starts_once_its_server_has_checked_in() {
    let host = shop();
    host.run(&calling(&["run"], "1")).succeeds_with("");
    let never = host.run(&calling(&["run", "--wait-for", "absent"], "1")).exits(123).stderr;
    assert!(never.contains("--wait-for absent: nobody") && !never.contains("shop"), "{never}");
    host.run(&["run", "--with", "./server 'a", "client"]).fails_with(125, &["quote"]);
}

#[test]
fn a_server_that_fails_fails_the_test() {
    let host = shop();
    let report = host.run(&calling(&["test"], "13")).exits(1).stdout;
    assert_in_order(&report, &["FAIL", "(server) died of EXC_BAD_ACCESS", " demux at "]);
    let report = host.run(&calling(&["test"], "14")).exits(1).stdout;
    assert_in_order(&report, &["FAIL", "(server) exited with status 134"]);
}

#[test]
fn ports_shows_the_names_that_are_checked_in() {
    let host = shop();
    host.run(&calling(&["run", "--dump", "d"], "1")).exits(0);
    let names = &host.run(&["ports", "d", "--json"]).json()["checked_in"];
    assert_eq!((&names[0]["name"], &names[0]["receiver"]), (&json!("the shop"), &json!(5)));
    let table = host.run(&["ports", "d", "client"]).exits(0).stdout;
    assert_in_order(&table, &["checked in as \"the shop\"", "CHECKED IN", "the shop", "server"]);
    let holders = host.run(&["ports", "d", "--holders", "the shop"]).exits(0).stdout;
    assert_in_order(&holders, &["of server, checked in as", "name-server", "client"]);
    host.run(&["ports", "d", "--holders", "shop"]).fails_with(1, &["no port shop"]);

    let tasks = &host.run(&["ps", "d", "server", "--json"]).json()["tasks"];
    assert_eq!((tasks.as_array().unwrap().len(), &tasks[0]["program"]), (1, &json!("./server")));
}

#[test]
fn a_deadlock_is_blamed_on_who_owes_the_reply() {
    let report = shop().run(&["run", "client", "tangle"]).exits(123).stderr;
    let cycle = "client waits for child, which waits for client";
    assert_in_order(
        &report,
        &[cycle, "reply right is held by child\n", "client has yet to receive"],
    );
    assert!(!report.contains("name-server"), "{report}");
}

#[test]
fn the_trace_is_filtered_and_names_messages_from_a_list() {
    let host = shop();
    host.write("shop.msgids", "shop 700 buy 0 700 800\n");
    let traced = |filter: &[&'static str]| {
        let options = [&["run", "--trace=-", "--msgids", "shop.msgids"], filter].concat();
        host.run(&calling(&options, "700")).exits(0)
    };
    let failed = traced(&["--trace-failed", "--trace-task", "client"]).stdout;
    assert_eq!(failed.lines().count(), 2, "{failed}");
    assert_in_order(&failed, &["buy(<port ", "reply to client: buy = MIG_BAD_ID"]);

    let port = failed.split("<port ").nth(1).unwrap().split(' ').next().unwrap().to_owned().leak();
    let chosen =
        traced(&["--trace-routine=netname_*", "--trace-routine=sell", "--trace-port", port]);
    assert_in_order(&chosen.stdout, &["netname_check_in(", "netname_look_up = KERN_SUCCESS"]);
    assert!(!chosen.stdout.contains("buy") && !chosen.stdout.contains("netname_look_up("));
    assert_eq!(chosen.stderr, "machvm: no message or trap was sell\n");

    host.write("shop.msgids", "\nbuy 700\n");
    host.run(&["run", "--msgids", "shop.msgids", "client"]).fails_with(125, &["shop.msgids:2"]);
}

#[test]
fn a_failed_send_shows_what_it_was_given_and_what_was_wrong() {
    let host = shop();
    let traced = |format| {
        let words = ["run", "--trace=-", "--trace-failed", format, "client", "send-badly"];
        host.run(&words).exits(0).stdout
    };
    let parts = [
        "INVALID_RIGHT, at item 1 (offset 48): COPY_SEND, 2 of 64 bits; name 888 has no such right",
        "INVALID_TYPE, at item 1 (offset 48): COPY_SEND, 2 of 32 bits; a right takes 64 bits",
        "mach_msg(message 7, 72 bytes, to name 999 (COPY_SEND)) = MACH_SEND_INVALID_DEST\n",
        "name: 777) = KERN_INVALID_NAME",
    ];
    assert_in_order(&traced("--trace-format=text"), &parts);
    let events = trace::events(&traced("--trace-format=json"));
    assert_eq!((&events[0]["id"], &events[0]["item"]["name"]), (&json!(7), &json!(888)));
    assert_eq!(events[2]["destination_name"], 999);
}

#[test]
fn a_wait_for_a_page_names_its_pager_in_every_view() {
    let host = shop();
    let run = host.run(&["run", "--trace=-", "--dump=d", "client", "starve"]).exits(123);
    let wait = "waiting for page 3 from client";
    assert_in_order(&run.stderr, &[wait, "client has yet to receive 1 message", " touch at "]);
    let messages = ["memory_object_init(", "memory_object_ready(", "memory_object_data_request("];
    assert_in_order(&run.stdout, &[&messages[..], &["offset: 0x3000, size: 4096"]].concat());
    assert!(host.run(&["ps", "d", "reader"]).exits(0).stdout.contains(wait));
    assert_in_order(
        &host.run(&["vm", "d", "reader"]).stdout,
        &["PAGER", "client, object ", "+0x1000"],
    );
}

#[test]
fn gdb_debugs_the_program_that_it_has_loaded_or_none() {
    let host = shop();
    // The client differs from the server in where its code is.
    let source = root().join("tests/kit/parley.c");
    host.run(&["cc", "-O2", source.to_str().unwrap(), "-o", "client"]).exits(0);
    let (mut vm, address) = waiting(&host, "gdb.sock", &calling(&["--name=a"], "1"));
    eventually("it is listed", || host.state_of("a").is_some_and(|state| state == "paused"));
    assert_eq!(host.run(&["ps", "a", "server", "--json"]).json()["tasks"][0]["state"], "paused");

    let commands = ["break main", "continue", "disconnect"];
    let wrong = debug(&host, &program("kit/mishaps"), &address, &commands).finish().stdout;
    assert!(wrong.contains("Cannot insert breakpoint 1"), "{wrong}");

    let commands = ["break demux", "continue", "print in->msgh_id", "print answered", "kill"];
    let transcript = debug(&host, "server", &address, &commands).finish().stdout;
    assert_in_order(&transcript, &["Breakpoint 1, demux", "$1 = 1\n", "$2 = 40\n"]);
    assert_in_order(&vm.finish().exits(143).stderr, &["no breakpoint", "gdb debugs ", "/server\n"]);
}
