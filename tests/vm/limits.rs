//! A limit of the host is named with its remedy, or makes no difference; so does any memory size.

use crate::support::{Host, program};

#[test]
fn a_timeout_ends_a_spinning_task_though_no_signal_may_be_queued() {
    let script = r#"exec prlimit --sigpending=0 "$0" run --bare --timeout 200ms "$1" spin"#;
    Host::new().shell(script, &[&program("programs/puppet")]).exits(124);
}

#[test]
fn too_few_addresses_are_reported_with_the_need_and_the_remedy() {
    let (host, greeter) = (Host::new(), program("programs/greeter"));
    let script = r#"ulimit -v 1000000; exec "$0" run --memory "$1" "$2""#;
    let words = ["MiB of addresses", "`ulimit -v` allows 976 MiB", "lower --memory"];
    host.shell(script, &["256M", &greeter]).fails_with(125, &words);
    host.shell(script, &["32M", &greeter]).succeeds_with("hello\n");
}

#[test]
fn page_tables_by_the_thousand_fit_wherever_the_areas_lie() {
    // With the first size the pages lie above the hole below 4 GiB, and with the second all does.
    for memory in ["1310M", "1336M"] {
        Host::new().run(&["run", "--bare", "-m", memory, &program("kit/scattered")]).exits(0);
    }
}
