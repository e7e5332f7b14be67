//! `machvm test`: its verdicts, its reports, and the files that a failure leaves.

use std::fs;

use rustix::process::Signal;

use crate::support::{Finished, Host, eventually, program};

/// Tests the puppet, under the name `t`, with `options` and the puppet's `verbs`.
fn test(host: &Host, options: &str, verbs: &str) -> Finished {
    fs::copy(program("programs/puppet"), host.path("t")).unwrap();
    let words = format!("test --junit out/junit.xml {options} t -- {verbs}");
    host.run(&words.split_whitespace().collect::<Vec<_>>())
}

/// Each case of the JUnit report, as its name followed by its problem, if it has one.
fn junit(host: &Host) -> Vec<String> {
    let xml = fs::read_to_string(host.path("out/junit.xml")).unwrap();
    let document = roxmltree::Document::parse(&xml).unwrap();
    let describe = |case: roxmltree::Node<'_, '_>| {
        let problems = case.children().filter_map(|child| {
            Some(format!(" {}: {}", child.tag_name().name(), child.attribute("message")?))
        });
        case.attribute("name").unwrap().to_owned() + &problems.collect::<String>()
    };
    document.descendants().filter(|node| node.has_tag_name("testcase")).map(describe).collect()
}

#[test]
fn a_pass_leaves_no_files_and_clears_those_of_its_last_failure() {
    let host = Host::new();
    assert!(test(&host, "", "say hello").exits(0).stdout.contains("1 passed, 0 failed"));
    assert!(!host.path("machvm-failures").exists());
    test(&host, "", "exit 1").exits(1);
    test(&host, "", "exit 0").exits(0);
    assert_eq!(fs::read_dir(host.path("machvm-failures")).unwrap().count(), 0);
    assert_eq!(junit(&host), ["t"]);
}

#[test]
fn each_way_to_fail_is_named_and_leaves_a_dump_that_opens() {
    let markers = "--success-marker good --failure-marker bad";
    for (options, verbs, reason) in [
        ("", "exit 124", "the first task exited with status 124"),
        ("", "exit 127", "the first task exited with status 127"),
        ("--timeout 200ms", "spin", "the timeout passed"),
        ("", "deadlock", "deadlock"),
        ("", "bad-access", "nobody handled"),
        (markers, "say other", "did not print \"good\""),
        (markers, "say good print b print ad", "printed \"bad\""),
        (markers, "say good exit 3", "the first task exited with status 3"),
    ] {
        let host = Host::new();
        let report = test(&host, options, verbs).exits(1).stdout;
        assert!(report.contains(reason) && report.contains("0 passed, 1 failed"), "{report}");
        assert!(junit(&host)[0].starts_with(&format!("t failure: {reason}")), "{:?}", junit(&host));
        host.run(&["ps", "machvm-failures/t.dump"]).exits(0);
    }
}

#[test]
fn a_program_that_cannot_run_costs_the_others_nothing() {
    let host = Host::new();
    host.write("text", "not a program");
    test(&host, "--success-marker [A=1] --env A=1 missing text", "environment").exits(1);
    let cases = junit(&host);
    assert!(cases[0].starts_with("missing error: ") && cases[1].starts_with("text error: "));
    assert_eq!(cases[2], "t");
}

#[test]
fn binary_output_reaches_the_log_as_it_is_and_neither_report() {
    let host = Host::new();
    let report = test(&host, "", "device ${device-port} flood 2 exit 1").exits(1).stdout;
    assert!(!report.contains(|it: char| it.is_control() && it != '\n'));
    assert_eq!(junit(&host).len(), 1);
    let words: Vec<u8> = (0..1024_u64).flat_map(u64::to_le_bytes).collect();
    assert!(fs::read(host.path("machvm-failures/t.log")).unwrap().starts_with(&words));
}

#[test]
fn a_bad_option_or_report_is_refused_before_any_run() {
    let host = Host::new();
    for options in ["--env novalue", "--jobs 0", "--success-marker="] {
        assert_eq!(test(&host, options, "idle").exits(2).stdout, "");
    }
    host.write("out", "a file where a folder belongs");
    test(&host, "", "idle").fails_with(1, &["out/junit.xml"]);
}

#[test]
fn jobs_run_at_once_and_a_signal_ends_them_with_a_report() {
    let (host, puppet) = (Host::new(), program("programs/puppet"));
    let options = ["test", "--jobs=2", "--timeout=0", "--junit=out/junit.xml"];
    let mut run = host.start(&[&options[..], &[puppet.as_str(); 3], &["--", "idle"]].concat());
    let running = || host.run(&["list", "--json"]).json()["vms"].as_array().unwrap().len();
    eventually("two VMs are up", || running() == 2);
    run.signal(Signal::TERM);
    assert!(run.finish().exits(143).stdout.contains("3 interrupted"));
    assert_eq!(running(), 0);
    assert!(junit(&host).iter().all(|case| case.contains(" skipped: ")));
}

#[test]
fn a_status_can_mean_skipped_and_any_output_can_be_shown() {
    let host = Host::new();
    let report = test(&host, "--skip-status 77 -v", "say why exit 77").exits(0).stdout;
    assert!(report.contains("| why\n") && report.contains("0 failed, 1 skipped"), "{report}");
    assert_eq!(junit(&host), ["t skipped: it exited with status 77"]);
    test(&host, "--skip-status 123", "deadlock").exits(1);
}

#[test]
fn a_childs_fault_is_shown_and_fails_the_test_only_on_request() {
    let (host, mishaps) = (Host::new(), program("kit/mishaps"));
    for (option, status) in [("--bare", 0), ("--fail-on-child-fault", 1)] {
        let report = host.run(&["test", option, &mishaps, "--", "children", "1"]).exits(status);
        assert!(report.stdout.contains("| machvm: task") && report.stdout.contains("(victim)"));
    }
}
