//! No output overwrites an input, and `-` is standard output.

use std::fs;
use std::os::unix::fs::symlink;

use crate::support::{Host, program};

#[test]
fn no_output_overwrites_an_input_by_any_of_its_names() {
    let (host, original) = (Host::new(), fs::read(program("programs/puppet")).unwrap());
    for name in ["p", "other", "disk", "other.log"] {
        host.write(name, &original);
    }
    host.write("script", "module p p '$(task-create)' '$(task-resume)'\n");
    symlink("p", host.path("soft")).unwrap();
    fs::hard_link(host.path("p"), host.path("hard")).unwrap();
    host.run(&["run", "--dump=d", "p"]).exits(0);
    host.run(&["run", "--detach", "--name=a", "--disk=disk,ro", "p", "idle"]).exits(0);

    for (status, line) in [
        (125, "run --dump p ./p"),
        (125, "run --trace=soft p"),
        (125, "run --trace=hard --with p other"),
        (125, "run --trace=disk --disk disk,discard p"),
        (125, "run --dump script --boot-script script"),
        (125, "run --dump p --boot-script script"),
        (1, "test --junit p p"),
        (1, "test --junit p --with soft other"),
        (1, "test --dumps . other other.log"),
        (1, "dump a hard"),
        (1, "trace a -o disk"),
        (1, "graph a -o p"),
        (1, "graph d -o ./d"),
    ] {
        host.run(&Vec::from_iter(line.split(' '))).fails_with(status, &["is an input"]);
    }
    host.shell(r#""$0" run --trace=other p <other"#, &[]).fails_with(125, &["is an input"]);
    host.run(&["run", "--dump=new", "--trace=./new", "p"]).fails_with(125, &["two outputs"]);
    host.run(&["graph", "d", "-o", "g.png"]).fails_with(1, &["dot -Tpng"]);
    for name in ["p", "other", "disk", "other.log"] {
        assert!(fs::read(host.path(name)).unwrap() == original, "{name}");
    }
    assert!(!host.path("new").exists() && !host.path("g.png").exists());
}

#[test]
fn a_dash_is_a_standard_stream() {
    let host = Host::new();
    let puppet = program("programs/puppet");
    let piped = host.shell(r#""$0" run --dump - "$1" say hello | "$0" graph - -o -"#, &[&puppet]);
    assert!(piped.stdout.starts_with("digraph") && piped.stderr == "hello\n", "{piped:?}");
    let tested = host.run(&["test", "--junit", "-", &puppet]).exits(0);
    roxmltree::Document::parse(&tested.stdout).unwrap();
    assert!(tested.stderr.contains("1 passed") && !host.path("-").exists());
}

#[test]
fn a_word_that_is_no_subcommand_gets_a_suggestion() {
    let host = Host::new();
    assert!(host.run(&["rnu"]).exits(2).stderr.contains("'run'"));
    assert!(host.run(&["./prog"]).exits(2).stderr.contains("machvm run ./prog"));
}
