//! `cargo run` and `cargo test` in a crate that depends on the runtime.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

use crate::support::programs::path_with_machvm;
use crate::support::{Host, finish, root, rust};

/// A script stands in for machvm. The VM tests run the same file.
#[test]
fn cargo_hands_the_program_and_its_arguments_to_machvm_run() {
    let (host, program) = (Host::new(), rust::program("cases"));
    host.write("machvm", "#!/bin/sh\necho \"$1 $(realpath \"$2\") $3\"\nexit 7\n");
    fs::set_permissions(host.path("machvm"), Permissions::from_mode(0o755)).unwrap();
    let mut cargo = rust::cargo("run");
    cargo.env("PATH", format!("{}:{}", host.path("").display(), std::env::var("PATH").unwrap()));
    let run = finish(cargo.args(["--bin", "cases", "--", "--flag"]).stdout(Stdio::piped()));
    let program = fs::canonicalize(program).unwrap();
    assert_eq!(run.exits(7).stdout, format!("run {} --flag\n", program.display()));
}

#[test]
fn the_manual_shows_the_configuration_that_is_tested() {
    let read = |file| fs::read_to_string(root().join(file)).unwrap();
    assert!(read("docs/rust.md").contains(&read("userland/runtime/.cargo/config.toml")));
}

#[test]
fn cargo_test_runs_each_test_in_place_of_main() {
    let host = Host::new();
    host.run(&["run", &rust::program("tested")]).succeeds_with("main\n");
    let test = |arguments: &[&str]| {
        let mut cargo = rust::cargo("test");
        cargo.env("PATH", path_with_machvm());
        cargo.envs(host.machvm(&[]).get_envs().filter_map(|(name, value)| Some((name, value?))));
        cargo.stdout(Stdio::piped()).stderr(Stdio::piped());
        finish(cargo.args(["--bin", "tested", "--"]).args(arguments))
    };
    let all = test(&[]).exits(101).stdout;
    let wanted = [
        "test inner::a_port_is_made ... ok\n",
        "test inner::fails ... error: no access (KERN_NO_ACCESS)\nFAILED\n",
        "test slow ... ignored\n",
        "test result: FAILED. 2 passed; 1 failed; 1 ignored\n",
    ];
    assert!(wanted.iter().all(|line| all.contains(line)), "{all}");
    let some = test(&["--include-ignored", "slow", "port"]).exits(0).stdout;
    assert!(some.ends_with("test result: ok. 2 passed; 0 failed; 0 ignored\n"), "{some}");
}
