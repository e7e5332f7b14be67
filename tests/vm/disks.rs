//! What becomes of a guest's writes on the host. `disk_user.c` says what its arguments do.

use std::fs;

use rustix::process::Signal;

use crate::support::{Host, PORTS, Running, program};

const SECTOR: usize = 512;
/// The sectors in one transfer of `disk_user.c`: more than the transfer buffer holds.
const SPAN: usize = 600;
const SECTORS: usize = 1000;
/// What an image holds at first.
const BLANK: u8 = 0xee;

fn host_with(images: &[&str]) -> Host {
    let host = Host::new();
    images.iter().for_each(|name| host.write(name, vec![BLANK; SECTORS * SECTOR]));
    host
}

fn command(options: &str, steps: &str) -> Vec<String> {
    let start = ["run", "--bare"].into_iter().chain(options.split(' ')).map(String::from);
    let steps = [PORTS[1]].into_iter().chain(steps.split(' ')).map(String::from);
    start.chain([program("kit/disk_user")]).chain(steps).collect()
}

fn start(host: &Host, options: &str, steps: &str) -> Running {
    Running::start(host.machvm(&[]).args(command(options, steps)))
}

/// Whether the image has been written from each of these sectors on, and nowhere else.
fn was_written(host: &Host, image: &str, starts: &[usize]) -> bool {
    let is_written = |sector| starts.iter().any(|&start| (start..start + SPAN).contains(&sector));
    let sectors = (0..SECTORS).zip((0..=u8::MAX).cycle());
    let expected =
        sectors.flat_map(|(at, byte)| [if is_written(at) { byte } else { BLANK }; SECTOR]);
    fs::read(host.path(image)).unwrap().into_iter().eq(expected)
}

#[test]
fn each_mode_treats_writes_as_it_says_and_no_write_passes_the_end() {
    let host = host_with(&["kept", "fixed", "forgotten"]);
    let options = "--disk kept --disk fixed,ro --disk forgotten,discard";
    let steps = "hd0 w3 w990 w1001 r3 f sd1 w3 r995 wd2 w3 r3 r600 f hd3";
    let run = start(&host, options, steps).finish().exits(0);
    let lines: Vec<_> = run.stdout.lines().collect();
    let kept = ["hd0: 0", "307200 w3: 0", "5120 w990: 0", "w1001: 2507", "307200 of 307200 r3: 0"];
    let fixed = ["f: 0", "sd1: 2509", "w3: 2509", "0 of 2560 r995: 0"];
    // Three sectors were written, and one blank sector happens to hold its number.
    let forgotten = ["wd2: 0", kept[1], kept[4], "2048 of 204800 r600: 0", "f: 0", "hd3: 2502"];
    assert_eq!(lines, [&kept[..], &fixed, &forgotten].concat(), "{run:?}");
    assert!(was_written(&host, "kept", &[3, 990]));
    assert!(was_written(&host, "fixed", &[]) && was_written(&host, "forgotten", &[]));
}

#[test]
fn a_writer_has_its_file_alone_and_loses_nothing_when_it_is_killed() {
    let host = host_with(&["image"]);
    let mut writer = start(&host, "--disk image", "hd0 w7 wait");
    writer.wait_for("w7: 0");
    for option in ["--disk image", "--disk ./image,discard"] {
        start(&host, option, "hd0").finish().fails_with(125, &["image is in use", "a copy"]);
    }
    writer.signal(Signal::KILL);
    writer.finish();
    assert!(was_written(&host, "image", &[7]));
}

#[test]
fn a_write_that_the_host_refuses_is_an_error_to_the_guest_and_one_line_to_the_user() {
    let host = host_with(&["image"]);
    let mut limited = host.command("prlimit");
    limited.args([&format!("--fsize={}", SPAN * SECTOR), crate::support::MACHVM]);
    limited.args(command("--disk image", "hd0 w700 w800 w0"));
    let run = crate::support::finish(&mut limited).exits(0);
    assert_eq!(run.stdout, "hd0: 0\nw700: 2500\nw800: 2500\n307200 w0: 0\n");
    let complaint = run.stderr.strip_prefix("machvm: cannot write the disk image: ").unwrap();
    assert!(
        complaint.ends_with("raise `ulimit -f`\n") && complaint.lines().count() == 1,
        "{run:?}"
    );
    assert!(was_written(&host, "image", &[0]));
}

#[test]
fn a_ramdisk_takes_writes_and_its_file_stays_as_it_was() {
    let host = host_with(&["image"]);
    let user = program("kit/disk_user");
    let task = "${device-port} rd0 w3 r3 $(task-create) $(task-resume)";
    host.write(
        "script",
        format!("module image image $(ramdisk-create)\nmodule {user} user {task}"),
    );
    let run = host.run(&["run", "--boot-script", "script"]);
    run.succeeds_with("rd0: 0\n307200 w3: 0\n307200 of 307200 r3: 0\n");
    assert!(was_written(&host, "image", &[]));
}
