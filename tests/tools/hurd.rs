//! `machvm hurd`, on images whose whole Hurd is one program of ours.

use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};

use crate::support::{Host, program};

/// With the file `image`, which has `name` as its file server.
fn host_with(name: &str) -> Host {
    let host = Host::new();
    let empty = "hurd/proc hurd/auth servers/exec servers/startup";
    empty.split(' ').for_each(|path| host.write(&format!("root/{path}"), ""));
    for server in ["root/hurd/ext2fs.static", "root/hurd/exec.static"] {
        host.write(server, fs::read(program(name)).unwrap());
    }
    host.shell("PATH=$PATH:/sbin mke2fs -q -t ext2 -o hurd -d root image 4M", &[]).exits(0);
    host
}

#[test]
fn a_command_has_its_arguments_three_streams_the_share_and_its_status() {
    let host = host_with("kit/mock_hurd");
    let mut large: Vec<u8> = (0..=250).cycle().take(300_000).collect();
    host.write("work/large", &large);
    host.write("work/sub/small", "from the share");
    symlink("sub", host.path("work/relative")).unwrap();
    symlink("/etc", host.path("work/absolute")).unwrap();

    let script = r#"cd work; printf 'in\0put ' | MACHVM_HURD=../image "$0" hurd "$@""#;
    let run = host.shell(script, &["command", "--verbose", "", "${host-port}"]).exits(42);
    assert_eq!(run.stdout, "in\0put from the share");
    assert_eq!(run.stderr, "command\0--verbose\0\0${host-port}\0");
    large.splice(..2, *b"ab");
    large.splice(large.len() - 2.., *b"bz");
    assert!(fs::read(host.path("work/made/link")).unwrap() == large);
    assert_eq!(fs::metadata(host.path("work/made/moved")).unwrap().mode(), 0o100_640);
}

#[test]
fn a_signal_and_a_missing_command_have_a_shells_statuses() {
    let host = host_with("kit/mock_hurd");
    let run =
        host.run(&["hurd", "--image", "image", "--no-share", "--verbose", "killed"]).exits(137);
    assert_eq!((&*run.stdout, &*run.stderr), ("", "the mock boots\n proc.\nkilled\0"));
    host.run(&["hurd", "--image", "image", "missing"]).fails_with(127, &["missing", "PATH"]);
}

#[test]
fn a_boot_that_fails_shows_its_messages() {
    let run = host_with("programs/greeter").run(&["hurd", "--image", "image", "true"]).exits(125);
    assert!(
        run.stdout.is_empty()
            && run.stderr.starts_with("hello\nmachvm: the Hurd's server ext2fs has died"),
        "{}",
        run.stderr
    );
}

#[test]
fn what_cannot_be_used_is_refused_in_one_line() {
    let host = host_with("programs/greeter");
    host.write("packed.xz", [&b"\xfd7zXZ\0"[..], &[0; 4096]].concat());
    host.shell(r#"MACHVM_HURD= "$0" hurd true"#, &[]).fails_with(125, &["--image", "MACHVM_HURD"]);
    host.run(&["hurd", "--image", "packed.xz"]).fails_with(125, &["packed.xz", "compressed"]);
    host.run(&["hurd", "--image", "root/hurd/exec.static"]).fails_with(125, &["no ext2"]);
    host.shell("PATH=$PATH:/sbin debugfs -w -R 'ssv state 0' image", &[]).exits(0);
    host.run(&["hurd", "--image", "image", "--write"]).fails_with(125, &["e2fsck"]);
}

#[test]
fn machvm_test_runs_each_program_on_the_hurd_and_its_dump_names_programs() {
    let host = host_with("kit/mock_hurd");
    host.write("elsewhere/killed", "");
    let script = r#""$0" test --hurd --image image --failure-marker /killed elsewhere/killed"#;
    let report = host.shell(script, &[]).exits(1).stdout;
    assert!(report.contains(r#"printed "/killed""#), "{report}");
    let tasks = host.run(&["ps", "machvm-failures/killed.dump"]).exits(0).stdout;
    assert!(tasks.contains("PROGRAM") && tasks.contains("/hurd/ext2fs.static"), "{tasks}");
}
