//! Every probe prints what it printed on GNU Mach.

use std::fs;

use crate::support::{Host, PORTS, finish, program, programs, root};

/// The lines of `printed` that are not those of `expected`, in words.
fn differences(expected: &str, printed: &str) -> Vec<String> {
    let (mut expected, mut printed) = (expected.lines(), printed.lines());
    std::iter::from_fn(|| Some((expected.next(), printed.next())).filter(|it| *it != (None, None)))
        .filter(|(expected, printed)| expected != printed)
        .map(|(expected, printed)| {
            let [expected, printed] = [expected, printed].map(|it| it.unwrap_or("nothing"));
            format!("  GNU Mach {expected}\n  machvm   {printed}\n")
        })
        .collect()
}

#[test]
fn every_probe_prints_what_it_does_on_gnu_mach() {
    let host = Host::new();
    let probes = programs::stems("conformance");
    assert!(probes.iter().any(|probe| probe == "registered_ports"), "{probes:?}");
    let mut report = String::new();
    for probe in probes.iter().filter(|&probe| probe != "bench") {
        let expected = root().join(format!("tests/conformance/{probe}.expected"));
        let expected = fs::read_to_string(expected).unwrap();
        let program = program(&format!("conformance/{probe}"));
        // As on a serial line, the input stays open and empty.
        let (input, _open) = std::io::pipe().unwrap();
        let command = ["run", "--timeout", "60s", &program, PORTS[0], PORTS[1]];
        let run = finish(host.machvm(&command).stdin(input));
        if run.status != 0 || run.stdout != expected {
            let lines = differences(&expected, &run.stdout);
            report += &format!("{probe}: status {}, {} lines differ\n", run.status, lines.len());
            report.extend(lines.into_iter().take(8).chain([run.stderr]));
        }
    }
    assert!(report.is_empty(), "\n{report}");
}
