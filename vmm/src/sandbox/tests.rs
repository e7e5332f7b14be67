use std::fs::{self, File};
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, ExitStatus};
use std::sync::mpsc;
use std::{env, process, thread};

use rustix::fs::{AtFlags, CWD, FileType, Mode, OFlags, ResolveFlags};
use rustix::mm::{MapFlags, MprotectFlags, ProtFlags};

use super::*;

/// Runs each of `cases` in a copy of the calling test, in a directory with the files `old`,
/// `open/old` and `shut/old`. A case that returns gives status 42.
fn in_copies(cases: &[fn()]) -> Vec<ExitStatus> {
    const CASE: &str = "MACHVM_TEST_CASE";
    if let Ok(case) = env::var(CASE) {
        cases[case.parse::<usize>().unwrap()]();
        process::exit(42);
    }
    let run = |case: usize| {
        let directory = tempfile::tempdir().unwrap();
        for place in ["", "open", "shut"].map(|name| directory.path().join(name)) {
            fs::create_dir_all(&place).and_then(|()| fs::write(place.join("old"), "")).unwrap();
        }
        let mut copy = Command::new(env::current_exe().unwrap());
        copy.args(["--exact", thread::current().name().unwrap()]).env(CASE, case.to_string());
        let status = copy.current_dir(&directory).output().unwrap().status;
        assert!(directory.path().join("old").exists(), "case {case} removed a file");
        status
    };
    (0..cases.len()).map(run).collect()
}

fn all_work(cases: &[fn()]) {
    let codes: Vec<_> = in_copies(cases).iter().map(ExitStatus::code).collect();
    assert_eq!(codes, vec![Some(42); cases.len()]);
}

fn all_are_stopped(cases: &[fn()]) {
    let signals: Vec<_> = in_copies(cases).iter().map(ExitStatus::signal).collect();
    assert_eq!(signals, vec![Some(libc::SIGSYS); cases.len()]);
}

/// Runs `action` confined, with a dump's files, on a thread from before the filter.
fn confined(action: fn(&OwnFile)) {
    let own = OwnFile::replacing(Path::new("new"), Path::new("dump")).unwrap();
    let (go, wait) = mpsc::channel();
    thread::scope(|scope| {
        let own = &own;
        scope.spawn(move || wait.recv().map(|()| action(own)));
        close(Needs::default(), &[]).unwrap();
        go.send(()).unwrap();
    });
}

fn pinned_page() -> *mut libc::c_void {
    let pinned = own_file::pinned().unwrap();
    pinned.files[0].file.as_ptr().cast_mut().cast()
}

#[test]
fn sockets_programs_and_the_calls_for_disks_and_shares_are_stopped() {
    all_are_stopped(&[
        || confined(|_| _ = std::os::unix::net::UnixDatagram::unbound()),
        || confined(|_| _ = Command::new("/bin/true").status()),
        || confined(|_| _ = rustix::io::pwrite(std::io::stdout(), b"", 0)),
        || confined(|_| _ = open("old", OFlags::RDONLY)),
    ]);
}

#[test]
fn no_other_file_is_removed_or_replaced() {
    all_are_stopped(&[
        || confined(|_| _ = fs::remove_file("old")),
        || confined(|_| _ = rustix::fs::unlinkat(CWD, "old", AtFlags::empty())),
        || confined(|_| _ = fs::rename("old", "dump")),
        || confined(|_| _ = OwnFile::new(Path::new("old")).unwrap().remove()),
    ]);
}

#[test]
fn the_memory_that_names_a_process_s_own_files_cannot_be_changed() {
    fn unmap(_: &OwnFile) {
        // SAFETY: nothing reads the page afterwards.
        _ = unsafe { rustix::mm::munmap(pinned_page(), 1) };
    }
    fn unprotect(_: &OwnFile) {
        // SAFETY: as above.
        _ = unsafe { rustix::mm::mprotect(pinned_page(), 1, MprotectFlags::WRITE) };
    }
    fn cover(_: &OwnFile) {
        let flags = MapFlags::PRIVATE | MapFlags::FIXED;
        // SAFETY: as above.
        _ = unsafe { rustix::mm::mmap_anonymous(pinned_page(), 1, ProtFlags::WRITE, flags) };
    }
    all_are_stopped(&[|| confined(unmap), || confined(unprotect), || confined(cover)]);
}

#[test]
fn threads_start_and_own_files_are_usable_but_no_other_file_opens() {
    all_work(&[|| {
        confined(|own| {
            assert!(thread::spawn(|| File::open("old").is_err()).join().unwrap());
            assert!(File::create_new("other").is_err() && File::create("old").is_err());
            own.create().unwrap().sync_all().unwrap();
            own.put_in_place().unwrap();
            own.create().unwrap();
            own.remove().unwrap();
        });
    }]);
}

fn open(path: &str, flags: OFlags) -> rustix::io::Result<std::os::fd::OwnedFd> {
    rustix::fs::openat2(CWD, path, flags, Mode::empty(), ResolveFlags::empty())
}

fn share(name: &str, writable: bool) -> Share {
    Share { directory: File::open(name).unwrap().into(), writable }
}

fn has_landlock() -> bool {
    use landlock::{AccessFs, CompatLevel, Compatible, Ruleset, RulesetAttr};
    let strict = Ruleset::default().set_compatibility(CompatLevel::HardRequirement);
    strict.handle_access(AccessFs::Refer).is_ok()
}

#[test]
fn shares_are_reached_and_with_landlock_nothing_else_is() {
    all_work(&[|| {
        let own = OwnFile::replacing(Path::new("open/new"), Path::new("open/dump")).unwrap();
        let guarded = has_landlock();
        close(Needs::default(), &[share("open", true), share("shut", false)]).unwrap();
        open("open/old", OFlags::RDWR | OFlags::TRUNC).unwrap();
        open("shut/old", OFlags::RDONLY).unwrap();
        rustix::fs::mkdirat(CWD, "open/inner", Mode::RWXU).unwrap();
        rustix::fs::mknodat(CWD, "open/pipe", FileType::Fifo, Mode::RWXU, 0).unwrap();
        let flags = rustix::fs::RenameFlags::empty();
        rustix::fs::renameat_with(CWD, "open/old", CWD, "open/inner/old", flags).unwrap();
        own.create().and_then(|_| own.put_in_place()).unwrap();
        rustix::fs::chmodat(CWD, "open/dump", Mode::SUID, AtFlags::empty()).unwrap_err();
        assert_eq!(open("old", OFlags::RDONLY).is_err(), guarded);
        assert_eq!(open("shut/old", OFlags::WRONLY).is_err(), guarded);
        assert_eq!(rustix::fs::unlinkat(CWD, "shut/old", AtFlags::empty()).is_err(), guarded);
    }]);
}

#[test]
fn no_share_allows_a_device_and_read_only_ones_allow_no_change() {
    all_are_stopped(&[
        || {
            close(Needs::default(), &[share("open", true)]).unwrap();
            _ = rustix::fs::mknodat(CWD, "open/null", FileType::CharacterDevice, Mode::RWXU, 0x103);
        },
        || {
            close(Needs::default(), &[share("shut", false)]).unwrap();
            _ = rustix::fs::unlinkat(CWD, "shut/old", AtFlags::empty());
        },
    ]);
}
