//! The page cache gives way: files of 16 MiB, on a machine with 6.

use std::fs;

use crate::support::{Host, PORTS, program};

const PAGES: usize = 4096;
const REPORT: &str = "4096 pages are right; most were paged out: 1, and in again: 1\n";

#[test]
fn a_pager_s_file_that_is_larger_than_memory_is_written_and_read_back() {
    let program = program("kit/large_files");
    Host::new().run(&["run", "--memory", "6M", &program]).succeeds_with(REPORT);
}

#[test]
fn so_is_a_mapped_disk_which_has_every_write_once_the_machine_has_ended() {
    let (host, program) = (Host::new(), program("kit/large_files"));
    host.write("disk", vec![0; PAGES << 12]);
    let command = ["run", "--memory", "6M", "--disk", "disk", &program, PORTS[1], "disk"];
    host.run(&command).succeeds_with(REPORT);
    let disk = fs::read(host.path("disk")).unwrap();
    let words = disk.chunks(1 << 12).map(|page| i64::from_le_bytes(page[..8].try_into().unwrap()));
    assert!(words.eq((1..).take(PAGES - 1).chain([-1])));
}
